"""The paper's finite-difference scheme, against the finite elements and reference values."""

import numpy as np
import pytest
from cases import REFERENCE, linear, reference_case, stefan

import freefront as ff
from freefront.checks import differences
from freefront.checks.differences import solve_on_grid

SHORT = {"front": 5, "end": 3}
CASES = {
    "invading": lambda: reference_case("planar_invading"),
    "receding": lambda: reference_case("planar_receding"),
    "circular": lambda: reference_case("radial_invading_d2"),
    "spherical": lambda: linear(shape="spherical", front__surface_tension=0.5, **SHORT),
    "annulus": lambda: linear(shape="circular", domain__wall=2, **SHORT),
    "hole": lambda: linear(shape="circular", domain__wall=9, front__surface_tension=0.5, **SHORT),
    "wall beyond": lambda: linear(domain__wall=9, density="0.1*x", **SHORT),
    "nonlinear diffusion": lambda: linear(model__diffusivity="0.5 + u^2", **SHORT),
    "a jump at the start": lambda: linear(density="0.2 + 0.8*(x < 3.21)", **SHORT),
    "units": lambda: linear(
        1e4,
        5,
        front=500,
        density=5e-4,
        model__diffusivity=500,
        model__growth_rate=0.05,
        model__capacity=1.7e-3,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_they_converge_to_the_finite_elements_at_second_order(name):
    case = CASES[name]().updated({"solver.tolerance": 1e-9})
    exact = np.array(ff.solve(case).final[1:5])  # position, density, speed and mass
    cells = 600 if name in ("invading", "receding", "circular") else 60
    grids = [solve_on_grid(case.problem, cells * k + 1).readings[-1] for k in (1, 2, 4)]
    errors = np.array([grid[1:5] for grid in grids]) / exact - 1
    sizes = abs(errors).max(axis=1)
    assert np.log2(sizes[:-1] / sizes[1:]) == pytest.approx([2, 2], abs=0.1)
    assert abs(4 * errors[2] - errors[1]).max() / 3 < sizes[2] / 30


@pytest.mark.parametrize("name", ["radial_receding_d2", "closing_hole"])
def test_a_stop_rule_is_met_at_the_reference_time(name):
    solution, row = (
        solve_on_grid(reference_case(name).problem, 501),
        REFERENCE["cases"][name]["rows"][-1],
    )
    assert solution.outcome is ff.Outcome.STOPPED
    assert solution.readings[-1].position == pytest.approx(row["L"], rel=1e-9)
    assert solution.readings[-1].time == pytest.approx(row["t"], rel=1e-3)


def test_a_density_rule_and_the_wall_end_a_run():
    stopped = solve_on_grid(linear(-0.3, -0.2, front=5, stop__front_density=1.5).problem, 101)
    assert stopped.readings[-1].density == pytest.approx(1.5)
    crushed = solve_on_grid(linear(0, -1, front=5).problem, 101)
    assert crushed.outcome is ff.Outcome.REACHED_WALL
    assert crushed.readings[-1].time == pytest.approx(5, rel=1e-5)


def test_the_rates_are_the_papers_formulas():
    nodes, L, h = 6, 3.0, 1 / 5
    U, rho = np.random.default_rng(0).uniform(0.2, 1, nodes), np.linspace(0, 1, nodes)
    speed = 0.5 * U[-1] + 1
    padded = np.concatenate(([U[1]], U, [U[-2] - 2 * h * U[-1] * L * speed]))
    second, first = np.diff(padded, 2) / h**2, (padded[2:] - padded[:-2]) / (2 * h)
    expected = second / L**2 + rho * speed / L * first + U * (1 - U)
    rates = differences._Scheme(linear().problem, nodes).rates(0, np.append(U, L))
    assert rates == pytest.approx([*expected, speed], rel=1e-12)


def test_what_they_cannot_solve_is_an_error(monkeypatch):
    with pytest.raises(ff.InputError, match="mass-conserving"):
        solve_on_grid(stefan(1).problem, 101)
    with pytest.raises(ff.SolveError, match="101 nodes failed"):
        solve_on_grid(linear(model__reaction="sqrt(u - 0.4)").problem, 101)
    monkeypatch.setattr(differences, "MAX_STEPS", 5)
    with pytest.raises(ff.SolveError, match="more than 5 steps"):
        solve_on_grid(linear().problem, 101)
