"""Adaptive BDF steps for F(x, x') = 0, by PETSc TS with one SNES solve a step."""

import itertools
import math
import weakref
from collections.abc import Callable, Mapping
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from freefront.errors import InputError, SolveError
from freefront.model.problem import Array

OPTIONS = {
    "ts_type": "bdf",
    "ts_bdf_order": "5",
    "ts_adapt_type": "basic",
    "ts_adapt_wnormtype": "infinity",
    "ts_adapt_safety": "0.8",
    # Faster growth makes high-order BDF amplify round-off, which shows in the mass balance.
    "ts_adapt_clip": "0.1,1.5",
    "ts_adapt_dt_min": "1e-200",
    "ts_adapt_dt_max": "1e200",
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_max_it": "8",
    "ksp_type": "preonly",
    "pc_type": "lu",
}
_NEWTON_SHARE = 0.03  # of the error allowed in a step
_REASON = PETSc.SNES.ConvergedReason
_serial_numbers = itertools.count()


class System(Protocol):
    """F(x, x') = 0. Arrays hold this rank's own entries."""

    matrix: PETSc.Mat

    def residual(self, x: Array, rate: Array, out: Array) -> None: ...

    def jacobian(self, x: Array, rate: Array, shift: float) -> None:
        """Assemble dF/dx + shift dF/dx' into `matrix`."""


class Stepper:
    """Steps one system from one state. After a change of mesh, make a new one.

    `allowed` is the absolute error that a step may make in each unknown; update it in place.
    PETSc sees time and the unknowns as changes since the start, so that their digits survive
    steps far smaller than the time itself, as near blow-up. Under MPI all calls are collective.
    `options` override OPTIONS; `user_options` override both, and PETSc must recognise them.
    With `ramp`, the first steps are of order 3, which can lengthen them three times as fast.
    """

    def __init__(
        self,
        system: System,
        start: Array,
        time: float,
        step: float,
        allowed: Array,
        options: Mapping[str, str] | None = None,
        user_options: Mapping[str, str] | None = None,
        *,
        ramp: bool = False,
    ) -> None:
        self.time = self._start_time = time
        self.steps = 0
        self.allowed = np.array(allowed)
        self._elapsed = self._previous = 0.0
        self._change = np.zeros_like(start)
        self._newton = _Newton(system, np.array(start), self.allowed)
        self._ts = _integrator(self._newton, self._change, step)
        self._prefix = f"freefront{next(_serial_numbers)}_"
        self._unchecked = dict(user_options or {})
        self._watched = bool(user_options)
        settings = {**OPTIONS, **(options or {}), **self._unchecked}
        self._full_order, self._slow_steps = settings["ts_bdf_order"], 0
        self._ramping = ramp and not any(name.startswith("ts_") for name in self._unchecked)
        if self._ramping:
            settings["ts_bdf_order"] = "3"
        self.close = weakref.finalize(self, _destroy, self._ts, self._prefix, settings)
        self.close.atexit = False  # PETSc may be gone by then
        _configure(self._ts, self._prefix, settings)
        self._ts.getSNES().setConvergenceTest(self._newton.converged)

    @property
    def x(self) -> Array:
        return self._newton.start + self._change

    @property
    def rate(self) -> Array:
        """x' as the last step found it; zero before the first."""
        return self._newton.rate

    @property
    def next_step(self) -> float:
        return self._ts.getTimeStep()

    def step(self, until: float) -> None:
        """Take one accepted step, at most to `until`. SolveError leaves the last good state."""
        ts, remaining = self._ts, until - self._start_time - self._elapsed
        step = ts.getTimeStep()
        if remaining < 4 * step:  # even steps: a last sliver would unsettle BDF
            # A step held back only by the limit on its growth has accuracy to spare.
            spare = 1.35 if step > 1.49 * (self._elapsed - self._previous) > 0 else 1.01
            step = remaining / max(math.ceil(remaining / (spare * step)), 1)
            ts.setTimeStep(step)
        elif step < 1e-13 * self._elapsed or step < 1e-100:
            raise SolveError("the time step shrank to nothing")
        rate = self._newton.rate
        try:
            ts.step()
        except PETSc.Error as error:
            self._newton.rate = rate
            raise SolveError(f"PETSc stopped with error {error.ierr}") from error
        if ts.getConvergedReason() < 0:
            self._newton.rate = rate
            raise SolveError(_why_no_step(ts))
        self._previous, self._elapsed = self._elapsed, ts.getTime()
        arrived = step == remaining and self._elapsed - self._previous > 0.999 * step
        self.time = until if arrived else min(self._start_time + self._elapsed, until)
        self.steps += 1
        if self._watched:
            ts.monitor(self.steps, self.time)  # only TSSolve would call the user's monitors
        if self._unchecked:
            _refuse_unused(self._prefix, self._unchecked)
            self._unchecked = {}
        if self._ramping:
            self._raise_order_once_limited()

    def _raise_order_once_limited(self) -> None:
        slow = self.next_step < 1.2 * (self._elapsed - self._previous)
        self._slow_steps = self._slow_steps + 1 if slow else 0
        if self._slow_steps == 4:
            self._ramping = False
            _configure(self._ts, self._prefix, {"ts_bdf_order": self._full_order})

    def go_back_to(self, distance: Callable[[Array], float]) -> None:
        """Move to where `distance(x)` changed sign in the last step. No step may follow."""
        vector, span = self._ts.getSolution().duplicate(), self._elapsed - self._previous

        def change(fraction: float) -> Array:
            self._ts.interpolate(min(self._previous + fraction * span, self._elapsed), vector)
            return vector.array_r.copy()

        def gap(fraction: float) -> float:
            return distance(self._newton.start + change(fraction))

        before, fraction, first = 0.0, 1.0, gap(0)
        for _ in range(50):  # importing SciPy's root finders would take longer than most runs
            middle = (before + fraction) / 2
            before, fraction = (middle, fraction) if gap(middle) * first > 0 else (before, middle)
        low, high = max(fraction - 1e-4, 0), min(fraction + 1e-4, 1)
        self._newton.rate = (change(high) - change(low)) / ((high - low) * span)
        self._change[:] = change(fraction)
        self.time = min(self._start_time + (self._previous + fraction * span), self.time)
        vector.destroy()


class _Newton:
    """PETSc's callbacks. Apart from Stepper so that no reference cycle runs through PETSc."""

    def __init__(self, system: System, start: Array, allowed: Array) -> None:
        self.system, self.start, self.allowed = system, start, allowed
        self.rate = np.zeros_like(start)
        self.comm = system.matrix.getComm().tompi4py()
        self._parallel = self.comm.size > 1
        self._norm = math.inf

    def residual(
        self, ts: PETSc.TS, t: float, change: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        self.rate = rate.array_r.copy()
        self.system.residual(self.start + change.array_r, self.rate, out.array_w)

    def jacobian(
        self, ts: PETSc.TS, t: float, change: PETSc.Vec, rate: PETSc.Vec, shift: float, *_: object
    ) -> None:
        self.system.jacobian(self.start + change.array_r, rate.array_r, shift)

    def converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """Stop once the error left, the last update times the contraction, is small."""
        before, self._norm = self._norm, norms[2]
        if not math.isfinite(self._norm):
            return _REASON.DIVERGED_FUNCTION_DOMAIN
        if self._norm == 0:
            return _REASON.CONVERGED_FNORM_ABS
        if iteration == 0:
            return _REASON.ITERATING
        update = (abs(snes.getSolutionUpdate().array_r) / self.allowed).max(initial=0.0)
        if self._parallel:
            update = self.comm.allreduce(update, MPI.MAX)
        if update * min(self._norm / before, 1.0) < _NEWTON_SHARE:
            return _REASON.CONVERGED_SNORM_RELATIVE
        return _REASON.ITERATING


def _integrator(newton: _Newton, change: Array, step: float) -> PETSc.TS:
    matrix = newton.system.matrix
    comm, sizes = matrix.getComm(), matrix.getSizes()[0]
    solution, allowed = (
        PETSc.Vec().createWithArray(array, sizes, comm=comm) for array in (change, newton.allowed)
    )
    ts = PETSc.TS().create(comm)
    ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
    ts.setIFunction(newton.residual, solution.duplicate())
    ts.setIJacobian(newton.jacobian, matrix)
    ts.setSolution(solution)
    ts.setTolerances(rtol=0.0, atol=allowed)
    ts.setTimeStep(step)
    ts.setMaxSteps(2**31 - 2)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setMaxSNESFailures(-1)
    ts.setMaxStepRejections(40)
    ts.setErrorIfStepFails(False)
    return ts


def _configure(ts: PETSc.TS, prefix: str, settings: Mapping[str, str]) -> None:
    database = PETSc.Options(prefix)
    for name, value in settings.items():
        database[name] = value
    ts.setOptionsPrefix(prefix)
    try:
        ts.setFromOptions()
    except PETSc.Error as error:
        lines = [line.partition("] ")[2] for line in str(error).splitlines()]
        detail = " ".join(line for line in lines if line and "() at " not in line)
        raise InputError(
            f"PETSc refused an option: {detail.replace(prefix, '')}. Correct or remove it.",
            key="solver.petsc",
        ) from error


def _refuse_unused(prefix: str, user_options: Mapping[str, str]) -> None:
    for name in user_options:
        if not PETSc.Options().used(prefix + name):
            raise InputError(
                "PETSc made no use of this option. Check its spelling, or remove it.",
                key=f"solver.petsc.{name}",
            )


def _why_no_step(ts: PETSc.TS) -> str:
    reason = ts.getSNES().getConvergedReason()
    if reason > 0:
        return "no time step was small enough to meet the tolerance"
    name = next((name for name, code in vars(_REASON).items() if code == reason), str(reason))
    return f"Newton's method failed at every step size tried ({name})"


def _destroy(ts: PETSc.TS, prefix: str, settings: Mapping[str, str]) -> None:
    database = PETSc.Options(prefix)
    for name in settings:
        del database[name]
    ts.destroy()
