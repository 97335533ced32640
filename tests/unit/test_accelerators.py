"""The compiled kernels and loop do just what DOLFINx and plain Python do."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases import general, linear, stefan
from each_mesh import needs_compiled_loop
from pytest import approx

import freefront as ff
from freefront.fem.interval import kernels
from freefront.fem.interval.geometry import Interval
from freefront.fem.interval.kernels import KernelSystem
from freefront.fem.interval.system import IntervalSystem
from freefront.fem.solve import compiled_loop, compiling
from freefront.fem.solve.compiled_loop import CompiledLoop
from freefront.fem.solve.loop import PlainLoop
from freefront.fem.solve.stepper import Stepper

CASES = {
    "planar": linear(),
    "round Stefan": stefan(0.7, 0.2, shape="circular", front=4, front__surface_tension=0.1),
    "two fronts": general("two_fronts_in_a_stream"),
    "taxis": general("chemotaxis"),
    "both sides": general("two_phases"),
    "a jump in place": linear(front=5, end=3, model__diffusivity="(0.5 + u)*(1 + 2*(x > 3))"),
    "a switch": linear(front=5, end=3, model__reaction="u*(1 - u) - 0.1*(u > 0.4)"),
}


@pytest.fixture
def plain(monkeypatch):
    def switch_off(*modules):
        for module in modules or (kernels, compiled_loop):
            monkeypatch.setattr(module, "library", lambda: None)

    return switch_off


@pytest.mark.parametrize("name", CASES)
def test_the_kernels_assemble_what_dolfinx_does(name):
    geometry, random = Interval(CASES[name].problem, MPI.COMM_SELF), np.random.default_rng(0)
    start = geometry.start()
    x, rate = start.x + random.uniform(0, 1e-3, len(start.x)), random.normal(size=len(start.x))
    found = []
    for kind in (KernelSystem, IntervalSystem):
        system, out = kind(geometry._form, start.mesh), np.empty_like(x)
        system.residual(0.3, x, rate, out)
        system.jacobian(0.3, x, rate, 0.7, 20.0)
        found.append((out, system.matrix[:, :]))
    for fast, slow in zip(*found, strict=True):
        assert fast == approx(slow, rel=1e-11, abs=1e-13 * abs(slow).max())


@needs_compiled_loop
@pytest.mark.parametrize("name", ["planar", "both sides", "a switch"])
def test_both_loops_take_the_same_steps(name, plain):
    geometry = Interval(CASES[name].problem, MPI.COMM_SELF)
    start = geometry.start()

    def times(kind):
        allowed = geometry.estimate_error(start).allowed
        stepper, found = Stepper(geometry.system(start), start.x, 0.0, 1e-6, allowed), []
        assert isinstance(stepper._loop, kind)
        while stepper.time < 0.5:
            stepper.step(0.5)
            found.append(stepper.time)
        return found, stepper.x

    fast = times(CompiledLoop)
    plain(compiled_loop)
    slow = times(PlainLoop)
    assert len(fast[0]) > 30
    assert fast[0] == approx(slow[0], rel=1e-3)
    assert fast[1] == approx(slow[1], rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("name", ["planar", "both sides", "a jump in place"])
def test_a_run_without_accelerators_has_the_same_answer(name, plain):
    expected = ff.solve(CASES[name])
    plain()
    found = ff.solve(CASES[name])
    assert found.final[:5] == approx(expected.final[:5], rel=1e-6)
    assert found.history.mass_error.max() < 1e-12


def test_copies_give_the_same_derivatives_without_accelerators(plain):
    from freefront.fem.interval.copies import Copies
    from freefront.fem.solve.driver import Driver

    def slope():
        problems = [linear(alpha, end=3).problem for alpha in (0.5, 0.5 + 1e-6)]
        driver = Driver(problems[0], geometry=(copies := Copies(problems)))
        while driver.time < 3:
            driver.advance(3)
        return np.diff([each.position for each in copies.measures(driver.now)])[0] / 1e-6

    expected = slope()
    plain()
    assert slope() == approx(expected, rel=1e-4)
    assert expected > 0.1


def test_code_that_cannot_be_built_leaves_the_plain_version(tmp_path, monkeypatch):
    monkeypatch.setenv("FREEFRONT_CACHE", str(tmp_path))
    (tmp_path / "twice.h").write_text("double twice(double x);")
    (source := tmp_path / "twice.c").write_text("double twice(double x) { return 2 * x; }")
    assert compiling.accelerator(source, "").lib.twice(4) == 8
    assert compiling.accelerator(source, "#include <absent.h>\n") is None
    monkeypatch.setenv("FREEFRONT_ACCELERATOR", "off")
    assert compiling.accelerator(source, "") is None


@pytest.mark.parametrize("option", ["ts_monitor", "snes_monitor", "ksp_converged_reason"])
@pytest.mark.parametrize("is_plain", [False, True])
def test_a_monitor_changes_no_digit(option, is_plain, plain, capfd):
    if is_plain:
        plain(compiled_loop)
    case = linear(-0.5, 3, model__diffusivity="2 + u", end=20)
    watched = ff.solve(replace(case, solver=ff.Solver(petsc={option: True})))
    assert capfd.readouterr().out.count("\n") > 50
    assert np.array_equal(watched.history.mass, ff.solve(case).history.mass)
