"""Adaptive BDF steps for F(t, x, x') = 0, by PETSc TS with one SNES solve a step."""

import math
import weakref
from collections.abc import Callable, Mapping

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

import numpy as np
from petsc4py import PETSc

from freefront.errors import SolveError
from freefront.fem.solve import compiled_loop
from freefront.fem.solve.compiled_loop import CompiledLoop
from freefront.fem.solve.loop import Loop, PlainLoop, StepRules
from freefront.fem.solve.newton import Clock
from freefront.fem.solve.options import DEFAULTS, changes_to_solvers, configure, refuse_unused
from freefront.fem.solve.order import MOST_GROWTH
from freefront.fem.solve.system import JacobianLag, System
from freefront.model.problem import Array

_REJECTIONS = 40  # in one step: each cuts it up to tenfold, and a rough start needs many
_LEAST_MOVED = 1e-8  # of the time on PETSc's clock: with a shorter step it starts again from zero
_DIFFERENCE = 1e-4  # of a step, over which the rate at an event is found
_LONGEST = 1e200  # and its reciprocal the shortest step. PETSc's own limits are too near


class Stepper:
    """The time steps of one system from one state. On a new mesh, `move` it or make another.

    `allowed` is the absolute error that a step may make in each unknown; update it in place.
    PETSc sees time and the unknowns as changes since the start, so that their digits survive
    steps far smaller than the time itself, as near blow-up. Under MPI all calls are collective.
    `user_options` override PETSc's other options, and PETSc must recognise them. No step is shorter
    than `least_step`, whatever its error, or more than `most_growth` times the one before.
    """

    def __init__(
        self,
        system: System,
        start: Array,
        time: float,
        step: float,
        allowed: Array,
        user_options: Mapping[str, str] | None = None,
        *,
        clock: Clock = Clock(),  # noqa: B008
        least_step: float = 0.0,
        most_growth: float = MOST_GROWTH[0],
    ) -> None:
        self._ts = _integrator(system.matrix.getComm(), step)
        self._destroy = weakref.finalize(self, self._ts.destroy)
        self._destroy.atexit = False  # PETSc may be gone by then
        self._unchecked, self._is_watched = dict(user_options or {}), bool(user_options)
        self._changes = changes_to_solvers(self._unchecked)
        self._ends = np.zeros(0, np.intc)
        chooses_order = not any(name.startswith("ts_") for name in self._changes)
        clock = clock._replace(origin=clock.origin + time)
        rules = StepRules(clock, most_growth, chooses_order, self._is_watched)
        is_compiled = system.addresses and compiled_loop.library()
        self._loop: Loop = (CompiledLoop if is_compiled else PlainLoop)(self._ts, time, rules)
        self._set_state(system, start, allowed, least_step)
        clip = {"ts_adapt_clip": f"0.1,{most_growth}"}
        configure(self._ts, {**DEFAULTS, **clip, **system.options, **self._unchecked})
        self._attach(system)  # only now, as a type of solver comes with its own convergence test

    def _set_state(self, system: System, start: Array, allowed: Array, least_step: float) -> None:
        self._start, self._change = np.array(start), np.zeros(len(start))
        self.allowed, matrix = np.array(allowed), system.matrix
        solution, errors = (
            PETSc.Vec().createWithArray(values, matrix.getSizes()[0], comm=matrix.getComm())
            for values in (self._change, self.allowed)
        )
        self._ts.setSolution(solution)
        self._ts.setTolerances(rtol=0.0, atol=errors)
        self.set_least_step(least_step)

    def _attach(self, system: System) -> None:
        # The user's own solvers may count on a new Jacobian and a full update at every iteration.
        lag = JacobianLag() if self._changes and system.lag.by_updates else system.lag
        self._loop.attach(system, lag, self._start, self._change, self.allowed)

    def set_least_step(self, least_step: float) -> None:
        self._ts.setStepLimits(least_step or 1 / _LONGEST, _LONGEST)

    def close(self) -> None:
        """Let go of the system, as a large one's factors must go before the next are made."""
        self._destroy()
        del self._loop

    @property
    def can_move(self) -> bool:
        """Return whether BDF's past steps can be taken to a new mesh, which petsc4py cannot do."""
        has_digits = self._last_step > _LEAST_MOVED * self._loop.progress.elapsed
        return isinstance(self._loop, CompiledLoop) and has_digits and not self._changes

    def move(
        self,
        system: System,
        start: Array,
        allowed: Array,
        transfer: Callable[[Array], Array],
        least_step: float,
    ) -> None:
        """Go on from `start`, which is x on another mesh, at the same order and pace.

        `transfer` takes rows of changes in the unknowns to that mesh.
        """
        assert isinstance(self._loop, CompiledLoop)
        self._loop.transfer_history(system, lambda rows: transfer(rows - self._change))
        self._set_state(system, start, allowed, least_step)
        self._attach(system)

    @property
    def time(self) -> float:
        return self._loop.progress.time

    @property
    def steps(self) -> int:
        return self._loop.progress.count

    @property
    def x(self) -> Array:
        return self._start + self._change

    @property
    def rate(self) -> Array:
        """Return x' as the last step found it, or zero before the first."""
        return self._loop.rate.copy()

    @property
    def next_step(self) -> float:
        return self._ts.getTimeStep()

    def follow(self, ends: np.ndarray) -> None:
        """Name the unknowns whose changes count against the `event_distance` of `step`."""
        self._ends = ends.astype(np.intc)

    def step(
        self,
        until: float,
        longest: float = math.inf,
        count: int = 1,
        event_distance: float = math.inf,
    ) -> None:
        """Take up to `count` steps, but none past `until` or once the ends have moved so far.

        After a SolveError the stepper cannot go on.
        """
        count, raised = 1 if self._is_watched else count, None
        try:
            self._loop.take_steps(until, longest, count, self._ends, event_distance)
        except PETSc.Error as error:
            if not (raised := error.__cause__):
                raise SolveError(f"PETSc stopped with error {error.ierr}") from error
        if raised:  # by a callback. Outside the handler, or the two would be each other's cause
            raise raised
        if self._is_watched:
            self._ts.monitor(self.steps, self.time)  # only TSSolve would call the user's monitors
        if self._unchecked:
            refuse_unused(self._ts, self._unchecked)
            self._unchecked = {}

    @property
    def _last_step(self) -> float:
        return self._loop.progress.elapsed - self._loop.progress.previous

    def locate(self, distance: Callable[[float, Array], float], bisections: int = 50) -> float:
        """Return the share of the last step at which `distance(time, x)` had just changed sign.

        It bisects, as importing SciPy's root finders would take longer than most runs.
        """

        def gap(share: float) -> float:
            return distance(self._time_at(share), self._start + self._change_at(share))

        before, after, first = 0.0, 1.0, gap(0)
        for _ in range(bisections):
            middle = (before + after) / 2
            before, after = (middle, after) if gap(middle) * first > 0 else (before, middle)
        return after

    def go_back_to(self, share: float) -> None:
        """Move to that share of the last step. No step may follow."""
        low, high = max(share - _DIFFERENCE, 0), min(share + _DIFFERENCE, 1)
        rise = self._change_at(high) - self._change_at(low)
        self._loop.rate[:] = rise / ((high - low) * self._last_step)
        self._change[:], self._loop.progress.time = self._change_at(share), self._time_at(share)

    def _time_at(self, share: float) -> float:
        at = self._loop.progress
        return min(at.start + (at.previous + share * self._last_step), at.time)

    def _change_at(self, share: float) -> Array:
        at, found = self._loop.progress, self._ts.getSolution().duplicate()
        self._ts.interpolate(min(at.previous + share * self._last_step, at.elapsed), found)
        change = found.array_r.copy()
        found.destroy()
        return change


def _integrator(comm: PETSc.Comm, step: float) -> PETSc.TS:
    ts = PETSc.TS().create(comm)
    ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
    ts.setTimeStep(step)
    ts.setMaxSteps(2**31 - 2)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setMaxSNESFailures(-1)
    ts.setMaxStepRejections(_REJECTIONS)
    ts.setErrorIfStepFails(False)
    return ts
