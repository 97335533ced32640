"""What a system offers beyond time steps: derivatives by name, steady fields, named interfaces."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases import general
from pytest import approx

import freefront as ff
from freefront.fem.solve.driver import Driver, geometry_for

PARAMETERS = {"D": 30.0, "K": 700.0, "hill": 1.5, "level": 250.0, "v": 0.02, "gamma": 4.0, "t": 2.0}
DOMAINS = {
    "interval": ff.Domain(shape="circular", front=20),
    "spines": ff.Domain(shape="disc", front="20 + cos(2*theta)"),
    "triangles": ff.Domain(shape="region", colonies=[{"radius": 20}]),
}


def named_case(mesh):
    """Its diffusivity and its switch are both changed by the solver. `t` is a parameter here."""
    return ff.Case(
        parameters=PARAMETERS,
        model=ff.Model(diffusivity="D*(u/K)^hill*t", reaction="u*(1 - u/K)*(1 - 2*(u > level))"),
        front=ff.Front(velocity="v*u", surface_tension="gamma"),
        domain=DOMAINS[mesh],
        initial=ff.Initial(density=255),
        time=ff.Time(end=1),
        solver=ff.Solver(tolerance=1e-2),
    )


@pytest.mark.parametrize(
    "mesh",
    ["interval", *(pytest.param(m, marks=pytest.mark.slow) for m in ("spines", "triangles"))],
)
@np.errstate(all="ignore")
def test_the_derivative_by_each_parameter_matches_differences(mesh):
    case = named_case(mesh)
    geometry = geometry_for(case.problem)(case.problem, MPI.COMM_SELF)
    start = geometry.start()
    x, rate = start.x * (1 + 1e-3 * np.sin(np.arange(len(start.x)))), np.cos(start.x)

    def residual(name, factor):
        changed = case.updated({f"parameters.{name}": factor * PARAMETERS[name]}).problem
        changed = replace(changed, scales=case.problem.scales)
        other = type(geometry)(changed, MPI.COMM_SELF)
        other.system(start).residual(0.1, x, rate, out := np.empty_like(x))
        return out

    for name, value in PARAMETERS.items():
        expected = (residual(name, 1 + 1e-6) - residual(name, 1 - 1e-6)) / (2e-6 * value)
        found = geometry.system(start).parameter_derivative(0.1, x, rate, name)
        assert abs(expected).max() > 0, name
        assert found == approx(expected, abs=1e-4 * abs(expected).max()), name


def test_a_whole_power_has_no_derivative_by_its_exponent():
    law = named_case("interval").updated({"parameters.hill": 2}).problem.dimensionless()
    with pytest.raises(ff.SolveError, match="hill"):
        law.equations.diffusivity.number_derivatives("hill")


def final_reading(problem):
    driver = Driver(problem)
    while driver.time < problem.times[-1]:
        assert not driver.advance(problem.times[-1])
    return driver.reading()


def test_the_order_of_the_interfaces_means_nothing():
    problem = general("two_phases", time__end=1, time__save=[]).problem
    turned = replace(problem.equations, boundaries=problem.equations.boundaries[::-1])
    assert final_reading(replace(problem, equations=turned))[:5] == approx(
        final_reading(problem)[:5], rel=1e-7
    )


@pytest.mark.parametrize(
    ("laws", "velocity", "sinh"),
    [
        # c = 2 cosh(x/3)/cosh(L/3), so L' = 6 tanh(L/3).
        (
            {"initial": "2*cosh(x/3)/cosh(1)", "front_density": 2},
            "-outflow(c)",
            np.sinh(1) * np.e**2,
        ),
        # c = 2 cosh((L - x)/3)/cosh(L/3), so L' = 2/cosh(L/3).
        ({"initial": "2*cosh(1 - x/3)/cosh(1)", "wall_density": 2}, "c", np.sinh(1) + 2 / 3),
    ],
)
def test_a_steady_field_has_no_storage_however_its_region_moves(laws, velocity, sinh):
    case = ff.Case(
        species={"c": ff.Species(diffusivity=9, reaction="-c", **laws)},
        front=ff.Front(velocity=velocity),
        domain=ff.Domain(front=3),
        time=ff.Time(end=1),
    )
    equations = case.problem.equations
    steady = replace(equations, species=(replace(equations.species[0], is_steady=True),))
    final = final_reading(replace(case.problem, equations=steady))
    assert final.position == approx(3 * np.arcsinh(sinh), rel=1e-6)
