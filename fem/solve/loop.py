"""The loop over PETSc's time steps, in plain Python. `compiled_loop.py` does the same faster."""

import math
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

import numpy as np
from petsc4py import PETSc

from freefront.errors import SolveError
from freefront.fem.solve.newton import Clock, Newton
from freefront.fem.solve.options import set_order, why_no_step
from freefront.fem.solve.order import OrderControl
from freefront.fem.solve.system import JacobianLag, System
from freefront.model.problem import Array

EVEN_STEPS = 4
"""So many steps before a stop are made equal, as a sliver of a step would unsettle BDF."""
STRETCH, EASY_STRETCH = 1.01, 1.35
"""These say how far a step may be stretched to fit: any step, and one held back by its growth."""
SHORTEST_SHARE, SHORTEST = 1e-13, 1e-100
"""With a shorter step, beside the time on PETSc's clock or at all, the clock could not move."""
SHRANK = "the time step shrank to nothing"


@dataclass
class StepProgress:
    """How far the steps have come. PETSc's clock counts from `start`, the driver's from before."""

    start: float
    time: float
    elapsed: float = 0.0
    previous: float = 0.0
    """The time on PETSc's clock before the last step."""
    count: int = 0


@dataclass(frozen=True)
class StepRules:
    """What holds for all the steps of one TS."""

    clock: Clock
    most_growth: float
    chooses_order: bool
    is_watched: bool
    """Whether PETSc's monitors or viewers may look at the steps."""


class Loop(Protocol):
    """A loop over the steps of one TS, whose solution is the `change` in the unknowns since
    `start`.
    """

    @property
    def progress(self) -> StepProgress: ...

    @property
    def rate(self) -> Array:
        """Return x' as the last step found it."""

    def attach(
        self, system: System, lag: JacobianLag, start: Array, change: Array, allowed: Array
    ) -> None: ...

    def take_steps(
        self, until: float, longest: float, count: int, ends: np.ndarray, reach: float
    ) -> None:
        """Take `count` steps, or fewer if they get to `until` or the `ends` move by `reach`."""


class PlainLoop:
    """The loop that petsc4py runs, on any system and any number of ranks."""

    def __init__(self, ts: PETSc.TS, time: float, rules: StepRules) -> None:
        self._ts, self._rules, self.progress = ts, rules, StepProgress(time, time)
        self._order = 0

    def attach(
        self, system: System, lag: JacobianLag, start: Array, change: Array, allowed: Array
    ) -> None:
        self._change, comm = change, self._ts.getComm().tompi4py()
        self._newton = Newton(system, lag, self._rules.clock, start, allowed)
        self._newton.attach(self._ts)
        self._orders = OrderControl(allowed, comm, self._rules.most_growth)

    @property
    def rate(self) -> Array:
        return self._newton.rate

    def take_steps(
        self, until: float, longest: float, count: int, ends: np.ndarray, reach: float
    ) -> None:
        before = self._change[ends]
        for _ in range(count):
            self._take_step(until, longest)
            if self.progress.time == until or abs(self._change[ends] - before).sum() >= reach:
                return

    def _take_step(self, until: float, longest: float) -> None:
        ts, at = self._ts, self.progress
        remaining = until - at.start - at.elapsed
        step = self._fitted(min(ts.getTimeStep(), longest), remaining)
        ts.setTimeStep(step)
        if self._rules.chooses_order and self._order != self._orders.order:
            set_order(ts, self._orders.order)
            self._order = self._orders.order
        ts.step()
        if ts.getConvergedReason() < 0:
            raise SolveError(why_no_step(ts))
        at.previous, at.elapsed, at.count = at.elapsed, ts.getTime(), at.count + 1
        last = at.elapsed - at.previous
        has_arrived = step == remaining and math.isclose(last, step, rel_tol=1e-3)
        at.time = until if has_arrived else min(at.start + at.elapsed, until)
        if self._rules.chooses_order:
            ts.setTimeStep(self._orders.next_step(self._change, last, ts.getTimeStep()))

    def _fitted(self, step: float, remaining: float) -> float:
        """Return the step, changed so that a few equal ones land on the stop if that is near."""
        at = self.progress
        if remaining < EVEN_STEPS * step:
            last = at.elapsed - at.previous
            is_held_back = last > 0 and step > self._rules.most_growth / STRETCH * last
            stretched = step * (EASY_STRETCH if is_held_back else STRETCH)
            return remaining / max(math.ceil(remaining / stretched), 1)
        if step < max(SHORTEST_SHARE * at.elapsed, SHORTEST):
            raise SolveError(SHRANK)
        return step
