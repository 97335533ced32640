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


def special_case(mesh):
    """Its power is whole, three of its laws are zero, and a mesh rewrites its pattern."""
    return ff.Case(
        parameters={"n": 2.0, "a": 0.0, "q": 0.0, "gamma": 0.0, "r": 0.7, "period": 6.0},
        model=ff.Model(drift="a", reaction="r*u*(1 - (u/300)^n)*(1 + (mod(x, period) < 2))"),
        front=ff.Front(velocity="0.02*u", surface_tension="gamma"),
        wall=ff.Wall(flux="q"),
        domain=replace(DOMAINS[mesh], wall=13),
        initial=ff.Initial(density=255),
        time=ff.Time(end=1),
        solver=ff.Solver(tolerance=1e-2),
    )


def resting_case(mesh):
    """The density is on a ramp. The sink moves only its middle, and the level widens it too."""
    return ff.Case(
        parameters={"sink": 900.0, "level": 7e3, "K": 8.0},
        model=ff.Model(reaction="250 + u/50 - sink*(u/K > level/8)"),
        front=ff.Front(velocity=0.3),
        domain=DOMAINS[mesh],
        initial=ff.Initial(density="where(x < 100, 3e3, 0)"),
        time=ff.Time(end=1),
        solver=ff.Solver(tolerance=1e-2),
    )


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("build", "mesh", "factor", "skipped"),
    [
        (named_case, "interval", 1, ()),
        slow(named_case, "spines", 1, ()),
        slow(named_case, "triangles", 1, ()),
        (special_case, "interval", 1, ("period",)),  # there a junction sits on each jump
        slow(special_case, "spines", 1, ()),
        (resting_case, "interval", 2.35, ()),
    ],
)
@np.errstate(all="ignore")
def test_the_derivative_by_each_parameter_matches_differences(build, mesh, factor, skipped):
    case = build(mesh)
    geometry = geometry_for(case.problem)(case.problem, MPI.COMM_SELF)
    start = geometry.start()
    contents = np.where(start.x > 0, factor, 1) * start.x
    x, rate = contents * (1 + 1e-3 * np.sin(np.arange(len(start.x)))), np.cos(start.x)

    def residual(name, value):
        changed = case.updated({f"parameters.{name}": value}).problem
        changed = replace(changed, scales=case.problem.scales)
        other = type(geometry)(changed, MPI.COMM_SELF)
        other.system(start).residual(0.1, x, rate, out := np.empty_like(x))
        return out

    for name in case.parameters.keys() - skipped:
        value = case.parameters[name]
        low, high = (value * (1 - 1e-6), value * (1 + 1e-6)) if value else (1e-4, 2e-4)
        expected = (residual(name, high) - residual(name, low)) / (high - low)
        found = geometry.system(start).parameter_derivative(0.1, x, rate, name)
        assert abs(expected).max() > 0, name
        assert found == approx(expected, abs=1e-4 * abs(expected).max()), name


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
