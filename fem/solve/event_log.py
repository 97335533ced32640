"""Which of a case's events have happened, and which are due."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from freefront.fem.geometry import CannotContinue, Geometry, Solution
from freefront.fem.solve.events import Event
from freefront.model.build_events import MAX_OCCURRENCES
from freefront.model.expression import Expression, Operation, evaluate, memoized
from freefront.model.features import is_sign_test, margin, margin_size
from freefront.model.law import Law
from freefront.model.problem import Array
from freefront.model.records import Occurrence, State

# A new mesh can put a condition that has just turned back by a little, which must not count as
# turning again. So one that is within this many tolerances has to turn by that much.
_NOISE = 2.0
_CHATTER = 12, 100.0  # so many occurrences within so many tolerances of the run will never end
_MOST_CHATTER = 1e-3  # of the run, whatever the tolerance
_TINY = 1e-300


class EventLog:
    """The record of a run's events. Its methods are collective.

    An event falls due as the steps reach it, and is applied as the next steps begin. So a state
    that is saved in between is from just before it, and knows that it is due.
    """

    def __init__(self, geometry: Geometry[Any], start: Solution, state: State | None) -> None:
        self.geometry, events = geometry, geometry.problem.equations.events
        self._conditions = {n: e.condition for n, e in enumerate(events) if e.condition}
        self._slack = dict.fromkeys(self._conditions, 0.0)
        self._last = self._degrees(start)
        """How true each condition was when the steps last stopped or started."""
        self._past: list[tuple[float, int]] = []
        self.due: list[int] = []
        if state and events:
            self._past = [(time, int(number)) for time, number in state["events"].tolist()]
            self.due, self._noted = state["events_due"].tolist(), float(state["events_noted"])
            self._is_true = dict(zip(self._conditions, state["conditions"].tolist(), strict=True))
        else:
            self.due, self._noted = list(geometry.schedule.events_at(0.0)), 0.0
            self._is_true = {n: degree > 0 for n, degree in self._last.items()}

    def state(self) -> State:
        if not self.geometry.problem.equations.events:
            return {}
        return {
            "events": np.array(self._past).reshape(-1, 2),
            "events_due": np.array(self.due, int),
            "events_noted": np.array(self._noted),
            "conditions": np.array([*self._is_true.values()], bool),
        }

    @property
    def occurrences(self) -> tuple[Occurrence, ...]:
        start, unit = self.geometry.given.start, self.geometry.given.scales.time
        return tuple(Occurrence(start + unit * time, number + 1) for time, number in self._past)

    def warnings_at_start(self, start: Solution) -> Iterator[str]:
        """Yield a message for each event that would change something, had its condition turned."""
        equations = self.geometry.problem.equations
        for number in (number for number, is_true in self._is_true.items() if is_true):
            at = self.geometry.front_values(start, self.geometry.clock_time(0.0))
            changes = equations.events[number].changes
            if any(name in equations.names or law.at(at) != at[name] for name, law in changes):
                yield (
                    f"events.{number + 1}.when already holds at the start, so that event waits "
                    "until it has been false. To have it happen at once too, add an event with "
                    "the starting time."
                )

    def _degrees(self, now: Solution, t: float | None = None) -> dict[int, float]:
        if not self._conditions:
            return {}
        at = self.geometry.front_values(now, self.geometry.clock_time(now.time) if t is None else t)
        return {number: _degree(law.expression, at) for number, law in self._conditions.items()}

    def note(self, now: Solution) -> None:
        """Add the events that fall due at a solution where the steps have stopped."""
        found = list(self.geometry.schedule.events_at(now.time)) if now.time > self._noted else []
        for number, degree in self._degrees(now).items():
            self._last[number] = degree
            if self._sign(number) * degree < -self._slack[number] / 2:
                self._is_true[number] = not self._is_true[number]
                found += [number] * self._is_true[number]
        self.due, self._noted = self.due + sorted(found), now.time

    def _sign(self, number: int) -> float:
        return 1.0 if self._is_true[number] else -1.0

    def refuse_chatter(self, number: int, time: float) -> None:
        """Raise an error if an event that is due would only go on happening for ever."""
        if number not in self._conditions:
            return
        problem, (count, tolerances) = self.geometry.problem, _CHATTER
        span = (problem.times[-1] - problem.start) * min(
            tolerances * count * problem.tolerance, _MOST_CHATTER
        )
        times = [past for past, own in self._past if own == number]
        if len(times) >= MAX_OCCURRENCES or (len(times) >= count and time - times[-count] < span):
            raise CannotContinue(
                f"events.{number + 1} happens again and again, with next to no time between. Leave "
                "a gap between the levels that switch something on and off."
            )

    def record(self, time: float) -> None:
        """Record that the first event that was due has been applied."""
        self._past.append((time, self.due.pop(0)))

    def watches(self, start: Solution) -> list[Event]:
        """Return an event that stops the steps as each condition turns, on a solution's mesh."""
        noise, clock = (
            _NOISE * self.geometry.problem.tolerance,
            self.geometry.schedule.clock(start.time),
        )

        def distance(number: int, time: float, x: Array) -> float:
            at = self.geometry.front_values(start.with_values(time, x, x), clock.at(time))
            degree = _degree(self._conditions[number].expression, at)
            return self._sign(number) * degree + self._slack[number]

        found = []
        for number, degree in self._degrees(start).items():
            held = self._sign(number) * degree
            is_turning = max(abs(held), abs(self._last[number])) < noise
            self._slack[number], self._last[number] = noise * is_turning, degree
            if held < 0 and not is_turning:  # it turned with a jump, and so stops the first step
                found.append(Event(lambda time, x: 1.0 if time == start.time else -1.0))
            else:
                found.append(Event(partial(distance, number)))
        return found


def _degree(condition: Expression, at: Mapping[str, Any]) -> float:
    """Return how true a condition is: above zero if it holds, and near zero only as it turns."""
    if isinstance(condition, Operation) and condition.name == "where":
        test, yes, no = (_degree(operand, at) for operand in condition.operands)
        return max(min(test, yes), min(-test, no))
    if isinstance(condition, Operation) and condition.name == "*":
        return min(_degree(operand, at) for operand in condition.operands)
    sign = 1.0 if evaluate(condition, at) else -1.0
    if not (isinstance(condition, Operation) and condition.name in ("<", "<=")):
        return sign
    gap, size = (abs(law.at(at)) for law in _margin_and_size(condition))
    return sign * (max(gap / size, _TINY) if gap < size else 1.0)


@memoized
def _margin_and_size(test: Operation) -> tuple[Law, Law]:
    return margin(test), Law(1.0) if is_sign_test(test) else margin_size(test)
