"""Adaptive BDF steps for F(t, x, x') = 0, by PETSc TS with one SNES solve a step."""

import math
import weakref
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

import numpy as np
from petsc4py import PETSc

from freefront.errors import InputError, SolveError
from freefront.fem.callbacks import Newton, Reuse, System, handle, native, pointer
from freefront.model.problem import Array

_GROWTH = 1.5  # of a step, at most. More amplifies round-off, which shows in the mass balance
_SAFETY = 0.8  # of the step that would just pass
OPTIONS = {
    "ts_type": "bdf",
    "ts_bdf_order": "5",
    "ts_adapt_type": "basic",
    "ts_adapt_wnormtype": "infinity",
    "ts_adapt_safety": str(_SAFETY),
    "ts_adapt_clip": f"0.1,{_GROWTH}",
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_max_it": "8",
    "ksp_type": "preonly",
    "pc_type": "lu",
}
_REJECTIONS = 40  # in one step: each cuts it up to tenfold, and a rough start needs many
_LEAST_MOVED = 1e-8  # of the time on PETSc's clock: with a shorter step it starts again from zero
_DIFFERENCE = 1e-4  # of a step, over which the rate at an event is found
_LONGEST = 1e200  # and its reciprocal the shortest step. PETSc's own limits are too near
_prefixes: dict[frozenset[tuple[str, str]], str] = {}

type Order = Literal["fixed", "tried", "estimated"]
"""How that of BDF is chosen: see order.c. Estimates go up to order 6, and are for one rank."""


class Clock(NamedTuple):
    """The time that laws see: `origin` plus the time elapsed, kept between two switches."""

    origin: float = 0.0
    earliest: float = -math.inf
    latest: float = math.inf


class Stepper:
    """Steps one system from one state. After a change of mesh, `move` it or make a new one.

    `allowed` is the absolute error that a step may make in each unknown; update it in place.
    PETSc sees time and the unknowns as changes since the start, so that their digits survive
    steps far smaller than the time itself, as near blow-up. Under MPI all calls are collective.
    The system's options and then `options` override OPTIONS. `user_options` override all, and
    PETSc must recognise them. No step is shorter than `least_step`, whatever its error.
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
        clock: Clock = Clock(),  # noqa: B008
        order: Order = "fixed",
        least_step: float = 0.0,
    ) -> None:
        self._ts = _integrator(system.matrix.getComm(), step)
        self._clock = clock._replace(origin=clock.origin + time)
        self._unchecked = dict(user_options or {})
        self._watched = bool(user_options)
        settings = {**OPTIONS, **system.options, **(options or {}), **self._unchecked}
        self._steps = steps = native().ffi.new("Steps *", {"ts": handle(self._ts)})
        steps.start = steps.time = time
        steps.growth, steps.is_quiet = _GROWTH, not user_options
        self._order = "fixed" if any(name.startswith("ts_") for name in self._unchecked) else order
        if self._order == "tried":
            steps.trials.full = int(settings["ts_bdf_order"])
        self._destroy = weakref.finalize(self, self._ts.destroy)
        self._destroy.atexit = False  # PETSc may be gone by then
        self._use(system, start, allowed, least_step)
        _configure(self._ts, settings)
        self._newton.attach()  # only now, as a type of solver comes with its own test

    def _use(self, system: System, start: Array, allowed: Array, least_step: float) -> None:
        self._start, self._change = np.array(start), np.zeros(len(start))
        self.allowed, matrix = np.array(allowed), system.matrix
        solution, errors = (
            PETSc.Vec().createWithArray(values, matrix.getSizes()[0], comm=matrix.getComm())
            for values in (self._change, self.allowed)
        )
        self._ts.setSolution(solution)
        self._ts.setStepLimits(least_step or 1 / _LONGEST, _LONGEST)
        self._ts.setTolerances(rtol=0.0, atol=errors)
        # The user's solvers and monitors may count on a true residual after every update.
        reuse = Reuse() if self._watched and system.reuse.by_updates else system.reuse
        self._newton = Newton(self._ts, system, reuse, self._start, *self._clock)
        self._steps.change, self._steps.ends = pointer(self._change), 0
        if self._order == "estimated":
            estimates = self._steps.estimates
            estimates.table = self._table = pointer(np.zeros(native().lib.DIFFERENCES * len(start)))
            estimates.allowed, estimates.safety = pointer(self.allowed), _SAFETY
            estimates.size, estimates.known = len(start), 0

    def close(self) -> None:
        """Let go of the system, as a large one's factors must go before the next are made."""
        self._destroy()
        vars(self).pop("_newton", None)

    @property
    def can_move(self) -> bool:
        """Not under the user's options, nor once the clock has few digits left for a step."""
        return not self._watched and self._last_step > _LEAST_MOVED * self._steps.elapsed

    def move(
        self,
        system: System,
        start: Array,
        allowed: Array,
        carry: Callable[[Array], Array],
        least_step: float,
    ) -> None:
        """Go on from `start`, which is x on another mesh, at the same order and pace.

        `carry` takes rows of changes in this rank's unknowns to that mesh.
        """
        ffi, lib, like = native().ffi, native().lib, system.matrix.createVecRight()
        rows = np.empty((lib.MOST_PAST, len(self._change)))
        past = ffi.new("Past *", [0, rows.shape[1], pointer(rows), handle(like)])
        _check(lib.take_past(self._steps.ts, past))
        rows = np.ascontiguousarray(carry(rows[: past.count] - self._change))
        past.size, past.rows = rows.shape[1], pointer(rows)
        _check(lib.put_past(past))
        self._use(system, start, allowed, least_step)
        self._newton.attach()

    @property
    def time(self) -> float:
        return self._steps.time

    @property
    def steps(self) -> int:
        return self._steps.count

    @property
    def x(self) -> Array:
        return self._start + self._change

    @property
    def rate(self) -> Array:
        """x' as the last step found it; zero before the first."""
        return self._newton.rate.copy()

    @property
    def next_step(self) -> float:
        return self._ts.getTimeStep()

    def follow(self, places: np.ndarray) -> None:
        """The unknowns whose changes count against the `leeway` of `step`."""
        self._places = self._steps.places = pointer(places.astype(np.intc))
        self._steps.ends = len(places)

    def step(
        self, until: float, longest: float = math.inf, count: int = 1, leeway: float = math.inf
    ) -> None:
        """Take up to `count` accepted steps, but none past `until` or once `leeway` is used up.

        After a SolveError the stepper is spent.
        """
        lib = native().lib
        if code := lib.take_steps(
            self._steps, until, longest, 1 if self._watched else count, leeway
        ):
            self._newton.raise_own_error()
            if code == lib.SHRANK:
                raise SolveError("the time step shrank to nothing")
            if code == lib.REFUSED:
                raise SolveError(_why_no_step(self._ts))
            _check(code)
        if self._watched:
            self._ts.monitor(self.steps, self.time)  # only TSSolve would call the user's monitors
        if self._unchecked:
            _refuse_unused(self._ts.getOptionsPrefix(), self._unchecked)
            self._unchecked = {}

    @property
    def _last_step(self) -> float:
        return self._steps.elapsed - self._steps.previous

    def locate(self, distance: Callable[[float, Array], float], bisections: int = 50) -> float:
        """The share of the last step at which `distance(time, x)` had just changed sign.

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
        self._newton.rate[:] = rise / ((high - low) * self._last_step)
        self._change[:], self._steps.time = self._change_at(share), self._time_at(share)

    def _time_at(self, share: float) -> float:
        return min(self._steps.start + (self._steps.previous + share * self._last_step), self.time)

    def _change_at(self, share: float) -> Array:
        elapsed = min(self._steps.previous + share * self._last_step, self._steps.elapsed)
        self._ts.interpolate(elapsed, self._newton.scratch)
        return self._newton.scratch.array_r.copy()


def _check(code: int) -> None:
    if code:
        raise SolveError(f"PETSc stopped with error {code}") from PETSc.Error(code)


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


def _configure(ts: PETSc.TS, settings: Mapping[str, str]) -> None:
    """Each set of options stays in PETSc's database under a prefix of its own, for the next TS."""
    prefix = _prefixes.setdefault(frozenset(settings.items()), f"freefront{len(_prefixes)}_")
    if "ts_type" not in (database := PETSc.Options(prefix)):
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
    names = vars(PETSc.SNES.ConvergedReason)
    name = next((name for name, code in names.items() if code == reason), str(reason))
    return f"Newton's method failed at every step size tried ({name})"
