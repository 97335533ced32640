"""A case's events, as the finite differences meet them."""

from collections.abc import Callable

import numpy as np

from freefront.checks.differences.scheme import Scheme
from freefront.errors import SolveError
from freefront.model.expression import Operation, parts
from freefront.model.law import Law
from freefront.model.problem import Array, Problem
from freefront.model.scalars import ModelEvent

_SAMPLES = (np.arange(512) + 0.5) / 512  # of a control volume, over which a jump is averaged
_SAME_TIME = 1e-12  # relative: an event this near a saved time is at it
_MOST = 2000  # occurrences of events with a condition


class GridEvents:
    """The events of a dimensionless problem, and which of their conditions hold."""

    def __init__(self, problem: Problem) -> None:
        self._events, saved = problem.equations.events, np.array(problem.times)
        self._timed: dict[float, list[int]] = {}
        for number, event in enumerate(self._events):
            for time in event.times_within(problem.start, problem.times[-1]):
                same = saved[abs(saved - time) <= _SAME_TIME * abs(time)]
                self._timed.setdefault(float(same[0]) if len(same) else time, []).append(number)
        self.conditions = {n: e.condition for n, e in enumerate(self._events) if e.condition}
        self._held: tuple[bool, ...] | None = None
        self._count = 0

    def next_time(self, t: float) -> float:
        return min((time for time in self._timed if time > t), default=np.inf)

    def _holding(self, scheme: Scheme, t: float, state: Array) -> tuple[bool, ...]:
        at = scheme.front_values(t, state) if self.conditions else {}
        return tuple(bool(law.at(at)) for law in self.conditions.values())

    def have_turned(self, scheme: Scheme, t: float, state: Array) -> bool:
        return self._holding(scheme, t, state) != self._held

    def applied(
        self,
        scheme: Scheme,
        t: float,
        clock: float,
        state: Array,
        relaxed: Callable[[Array], Array],
    ) -> Array:
        """Return the state after all the events that are due. The laws see the time `clock`."""
        due = self._timed.pop(t, [])
        while True:
            holding = self._holding(scheme, clock, state)
            pairs = zip(self.conditions, holding, self._held or holding, strict=True)
            turned, self._held = [number for number, now, before in pairs if now > before], holding
            self._count += len(turned)
            if self._count > _MOST:
                raise SolveError(f"they met more than {_MOST:,} events.")
            if not (due := sorted(due + turned)):
                return state
            for number in due:
                state = relaxed(_after(self._events[number], scheme, t, state))
            due = []


def _after(event: ModelEvent, scheme: Scheme, t: float, state: Array) -> Array:
    values, old = scheme.front_values(t, state), scheme.densities(t, state)
    odes, u, names = (
        {ode.name: values[ode.name] for ode in scheme.odes},
        old.copy(),
        scheme.equations.names,
    )
    for name, law in event.changes:
        if name in odes:
            odes[name] = law.at(values)
            continue
        for piece, span, nodes in zip(
            scheme.pieces, scheme.spans, scheme.nodes(state), strict=True
        ):
            if (row := names.index(name)) in piece.species:
                at = values | dict(zip(names, old[:, span], strict=True)) | {"x": nodes.x}
                u[row, span] = _in_volumes(law, at, piece.spacing.shares, piece.spacing.faces)
    return scheme.state(u, np.array(scheme.edges(state)), [*odes.values()])


def _in_volumes(law: Law, at: dict[str, Array], shares: Array, faces: Array) -> Array:
    """Return a law at the nodes, or its mean round each if it jumps, which keeps second order."""
    operations = (part for part in parts(law.expression) if isinstance(part, Operation))
    if not any(part.name in ("<", "<=", "floor") for part in operations):
        return law.at(at)
    count = len(_SAMPLES)
    points = faces[:-1, None] + np.outer(np.diff(faces), _SAMPLES)
    fine = {n: np.interp(points, shares, v) if np.ndim(v) else v for n, v in at.items()}
    return (law.at(fine) + 0 * points).sum(axis=1) / count
