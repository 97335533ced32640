"""The finite differences, against the finite elements, reference values and exact solutions."""

import math

import numpy as np
import pytest
from cases import GENERAL, REFERENCE, general, linear, reference_case, stefan
from scipy.optimize import brentq

import freefront as ff
from freefront.checks.differences import solve as grid_solver
from freefront.checks.differences.grid import Grid
from freefront.checks.differences.solve import solve_on_grid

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


def assert_second_order(case, exact, cells=50, within=1e-6):
    """`exact` has the last values of some columns. Errors must fall fourfold, and extrapolate."""
    grids = [solve_on_grid(case.problem, cells * k + 1).readings[-1] for k in (1, 2, 4)]
    errors = np.array([[getattr(g, name) / exact[name] - 1 for name in exact] for g in grids])
    sizes = abs(errors).max(axis=1)
    assert np.log2(sizes[:-1] / sizes[1:]) == pytest.approx([2, 2], abs=0.15)
    assert abs(4 * errors[2] - errors[1]).max() / 3 < within


@pytest.mark.parametrize("name", GENERAL)
def test_general_laws_converge_to_the_reference(name):
    assert_second_order(general(name), GENERAL[name]["rows"][-1], cells=100, within=1e-7)


def test_melting_from_no_width_is_neumanns_solution():
    D, kappa, held, span = 300.0, 4e4, 0.02, 7.0
    number = kappa * held / D
    rate = brentq(lambda a: math.sqrt(math.pi) * a * math.exp(a * a) * math.erf(a) - number, 0, 3)
    changes = {"model__diffusivity": D, "model__reaction": 0, "wall__density": held}
    case = stefan(kappa, density=0, end=2 + span, time__start=2, domain__front=0, **changes)
    L = 2 * rate * math.sqrt(D * span)
    assert_second_order(case, {"position": L, "speed": L / (2 * span)})


@pytest.mark.parametrize("start", [0, 0.1])
def test_a_wall_flux_drives_the_exact_front(start):
    changes = {"model__reaction": 0, "wall__flux": "exp(t)", "time__start": start}
    case = stefan(
        1, end=1, domain__front=start, initial__density=f"exp({start} - x) - 1", **changes
    )
    assert_second_order(case, {"position": 1, "speed": 1, "mass": math.e - 2})


@pytest.mark.parametrize("kappa", [3, -1])
def test_a_stefan_front_leaves_a_jump_as_the_similarity_solution_does(kappa):
    def balance(a):
        return math.sqrt(math.pi) * a * math.exp(a * a) * math.erfc(-a) - kappa * 0.5

    rate = brentq(balance, -2, 2)
    case = stefan(kappa, 0.1, front=12, density=0.6, end=1, model__reaction=0)
    assert_second_order(case, {"position": 12 + 2 * rate, "speed": rate}, cells=100, within=3e-6)


@pytest.mark.parametrize(
    ("dose", "total"),
    [("5*(t > 30)*(t < 30.01)", 0.05), ("50*exp(-((t - 30)/0.001)^2)", 0.05 * math.sqrt(math.pi))],
)
def test_a_short_dose_is_not_stepped_over(dose, total):
    case = linear(0, 0, front=5, density=1, model__reaction=f"-u*{dose}")
    final = solve_on_grid(case.problem, 11).readings[-1]
    assert final.density == pytest.approx(math.exp(-total), rel=1e-6)


def test_a_short_slow_stretch_is_not_stepped_over():
    case = linear(front=5, end=2, front__velocity="1 - 0.9*(x > 5.5)*(x < 5.51)")
    assert solve_on_grid(case.problem, 21).readings[-1].position == pytest.approx(7 - 0.09)


def test_a_rule_for_the_rear_ends_a_run():
    solution = solve_on_grid(linear(0, 2, domain__rear=1, stop__rear_position=-2).problem, 21)
    assert (solution.outcome, solution.readings[-1].time) == ("stopped", pytest.approx(1.5))


def test_a_jump_may_travel_into_the_wall():
    drift, changes = "-0.3*(x < 2.44 - 0.48*t)", {"domain__wall": 2, "shape": "spherical"}
    case = stefan(0.67, 0.14, front=5, end=1.5, model__drift=drift, **changes)
    coarse, fine = (solve_on_grid(case.problem, n, 1e-8).readings[-1].mass for n in (126, 251))
    assert coarse == pytest.approx(fine, rel=1e-4)


def test_a_thin_barrier_between_nodes_is_not_missed():
    changes = {"model__reaction": 0, "wall__density": 2, "front__density": 1}
    case = linear(0, 0, front=1, model__diffusivity="1 - 0.9999*(x > 0.33)*(x < 0.3301)", **changes)
    profile = solve_on_grid(case.problem, 11).profiles[-1]
    assert np.interp(0.2, profile.x, profile.density) == pytest.approx(2 - 0.2 / 1.9999)


LAYERED = {"model__diffusivity": "(0.5 + u)*(1 + 2*(x > 5.4))", "model__drift": "0.4*(x < 5.2)"}
GENERAL_CASES = {
    "a Stefan sphere with tension": lambda: stefan(
        2, 0.2, shape="spherical", front__surface_tension=0.1, **SHORT
    ),
    "two fronts round a ring": lambda: linear(
        shape="circular", domain__rear=4, front__surface_tension=0.3, model__drift=0.4, **SHORT
    ).updated({"time.end": 1}),
    "a slope where nothing crosses": lambda: linear(
        front__velocity="0.6 + 0.3*slope(u)",
        front__flux=0,
        domain__wall=8,
        wall__flux="0.3*(t > 1)",
        **SHORT,
    ),
    "a front that advances over a jump": lambda: linear(**LAYERED, **SHORT),
    "a front that recedes over two": lambda: linear(-0.1, -0.3, front=5.6, end=3, **LAYERED),
    "a held front that leaves a stream": lambda: stefan(3, 0.2, front=5, end=1, **LAYERED),
    "a habitat in stripes": lambda: linear(
        model__diffusivity="1 + floor(x/2.1)", model__reaction="u*(0.5 + mod(x, 2.1) - u)", **SHORT
    ),
    "a habitat that overtakes the front": lambda: linear(
        model__reaction="u*(2*(x < 3 + 2.5*t) - 1 - u)", **SHORT
    ),
}


@pytest.mark.parametrize("name", GENERAL_CASES)
def test_general_cases_converge_to_the_finite_elements(name):
    case = GENERAL_CASES[name]()
    final = ff.solve(case).final
    exact = {"position": final.position, "mass": final.mass, **final.extra}
    assert_second_order(case, exact, cells=100, within=2e-6)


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
    rates = Grid(linear().problem, nodes - 1, 0, [0, L]).scheme.rates(0, np.append(U, L))
    assert rates == pytest.approx([*expected, speed], rel=1e-12)


def test_what_they_cannot_solve_is_an_error(monkeypatch):
    with pytest.raises(ff.InputError, match="for 1D shapes, and this is a disc"):
        solve_on_grid(linear(shape="disc").problem, 101)
    with pytest.raises(ff.SolveError, match="101 nodes failed"):
        solve_on_grid(linear(model__reaction="sqrt(u - 0.4)").problem, 101)
    monkeypatch.setattr(grid_solver, "MAX_STEPS", 5)
    with pytest.raises(ff.SolveError, match="more than 5 steps"):
        solve_on_grid(linear().problem, 101)
