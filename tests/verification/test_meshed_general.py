"""General laws on spines, against 1D runs and a manufactured solution."""

import subprocess
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases import FREEFRONT, MPIEXEC, linear
from meshed_cases import channel, in_1d
from pytest import approx

import freefront as ff
from freefront.fem.physics import terms
from freefront.fem.solve.stepper import Stepper
from freefront.fem.spines import geometry
from freefront.fem.spines.solution import SpineSpace
from freefront.inputs.case.files import portable, to_toml
from freefront.meshes.spines.mesh import SpineMesh, reference_axes
from freefront.model.conditions import Neumann
from freefront.model.formula import parse
from freefront.model.law import Law

STREAM = {
    "model.diffusivity": "(0.5 + u^2)*(1 + 0.05*x)",
    "model.reaction": "u*(1 + 0.3*sin(x - t) - u) - 5*u*(t > 2)*(t < 2.01)",
    "model.drift": "0.2*cos(t)",
    "front.flux": "-0.1*u",
    "wall.density": "0.5 + 0.2*sin(t)",
    "time.end": 4,
}


def assert_matches_1d(result, rel=1e-4):
    expected, across = in_1d(result.case), result.case.problem.region.width or 1
    assert result.outcome == "completed"
    for time in result.saved_times[1:]:
        found, wanted = result.at(time), expected.at(time)
        assert (found.position, found.mass / across) == approx(
            (wanted.position, wanted.mass), rel=rel
        )
        assert (found.density, found.speed) == approx((wanted.density, wanted.speed), rel=10 * rel)
    assert result.history.mass_error.max() < 1e-11


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_channel_with_laws_in_place_and_time_and_a_held_wall(tmp_path, ranks):
    case = channel(5, width=2).updated(STREAM)
    if ranks == 1:
        return assert_matches_1d(ff.solve(case))
    (tmp_path / "case.toml").write_text(to_toml(portable(case)[0]))
    arguments = [FREEFRONT, "run", "case.toml", "--out", "out"]
    subprocess.run([MPIEXEC, "-n", "2", *arguments], cwd=tmp_path, check=True, timeout=200)
    assert_matches_1d(ff.load(tmp_path / "out"))


def test_a_ring_whose_wall_is_switched_on():
    keys = STREAM | {"wall.density": "0.5 + 0.5*(t > 1)", "time.end": 2}
    assert_matches_1d(ff.solve(linear(shape="disc", front=5, domain__wall=2).updated(keys)))


@pytest.mark.slow
def test_a_shell_with_a_flux_through_its_wall():
    case = linear(shape="ball", front=3, domain__wall=1, end=1, wall__flux="t - u")
    assert_matches_1d(ff.solve(case.updated({"model.capacity": "1 + r/4"})))


def test_laws_that_jump_in_place_are_resolved():
    keys = {"model.diffusivity": "where(x < 6, 1, 0.3)", "model.growth_rate": "1 - (2 < x < 3)"}
    assert_matches_1d(ff.solve(channel(5, width=1, end=2, time__save=[0.5]).updated(keys)))


def test_a_law_along_the_front_is_felt_on_a_flat_one():
    """With no growth, the mass gains just the integral of the source."""
    case = channel(5, 3, args=(0, 0), end=2).updated({"model.reaction": "exp(-((y - 1)/0.1)^2)"})
    assert ff.solve(case).final.mass == approx(7.5 + np.sqrt(np.pi), rel=1e-4)


def test_the_mass_error_shows_a_leak(monkeypatch):
    robin = terms.robin_boundary
    monkeypatch.setattr(terms, "robin_boundary", lambda at: 1.01 * robin(at))
    monkeypatch.setattr(geometry, "_weak_form", geometry.weak_form)
    assert ff.solve(channel(5, end=2)).final.mass_error > 1e-4


def manufactured(case):
    """The equations whose solution is u behind the front L, with D = 0.5 + u^2."""
    known = {}

    def law(text):
        return Law(parse(text, ("x", "y", "t", "u"), known))

    def define(name, text, *derivatives):
        known[name] = law(text).expression
        known.update({f"{name}_{d}": law(name).derivative(d).expression for d in derivatives})

    define("L", "2 + t/2 + 0.2*(1 + t)*cos(y)", "y", "t")
    define("U", "exp(-x/3)*(1 + 0.3*cos(y) + t*x/2)", "x", "y", "t")
    define("P", "0.5*U + U^3/3", "x", "y")  # its gradient is D grad U
    define("Px", "P_x", "x")
    define("Py", "P_y", "y")
    slant = "sqrt(1 + L_y^2)"
    equations = case.problem.equations
    source = law("u*(1 - u) - U*(1 - U) + U_t - Px_x - Py_y")
    species = replace(equations.species[0], reaction=source)
    front = replace(
        equations.front,
        conditions=(Neumann("u", law(f"(P_x - L_y*P_y + U*L_t)/{slant}")),),
        velocity=law(f"L_t/{slant} + u - U"),
    )
    wall = replace(equations.back, conditions=(Neumann("u", law("-P_x")),))
    return replace(equations, species=(species,), boundaries=(front, wall)), law("L"), law("U")


def test_the_order_in_space_is_the_degree():
    """Not one more: with no surface tension, the front's own equation is of first order."""
    case = channel("2 + 0.2*cos(y)", model__diffusivity="0.5 + u^2")
    case = case.updated({"initial.density": "exp(-x/3)*(1 + 0.3*cos(y))"})
    equations, L, U = manufactured(case)
    unscaled = replace(case.problem, equations=equations, scales=type(case.problem.scales)())
    spines, errors, counts = geometry.Spines(unscaled, MPI.COMM_SELF), [], (2, 4, 8)
    for cells in counts:
        edges = [np.linspace(0, length, cells + 1) for length in (1, np.pi)]
        mesh = SpineMesh(MPI.COMM_SELF, reference_axes(unscaled.region, 4, edges))
        start = spines._start.on(mesh)
        allowed = np.full_like(start.x, 1e-9)
        stepper = Stepper(spines.system(start), start.x, 0, 1e-6, allowed)
        while stepper.time < 0.3:
            stepper.step(0.3)
        found = SpineSpace(mesh, spines.problem).solution(0.3, stepper.x)
        at = found.places | {"t": 0.3}
        in_density = found.densities["u"] - U.at(at)
        errors.append(np.sqrt(np.mean(in_density**2)) + abs(found.L - L.at(at)[:, 0]).max())
    assert (-np.diff(np.log2(errors)) > 3.8).all()
    assert errors[-1] < 2e-7
