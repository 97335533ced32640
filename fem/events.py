"""What ends a run early: stop rules, the wall or centre, and blow-up."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from freefront.fem.stepper import Stepper
from freefront.model.problem import Array, StopRules
from freefront.model.records import BlowUp, Ending, Outcome


@dataclass(frozen=True)
class Event:
    """Happens when `distance`, a function of the unknowns, changes sign."""

    distance: Callable[[Array], float]
    ending: Ending


def stop_events(
    rules: StopRules, position: Callable[[Array], float], density: Callable[[Array], float]
) -> list[Event]:
    def event(name: str, measure: Callable[[Array], float], target: float) -> Event:
        message = f"The rule stop.{name} was met."
        return Event(lambda x: measure(x) - target, Ending(Outcome.STOPPED, message))

    measures = {"front_position": position, "front_density": density}
    return [
        event(name, measure, target)
        for name, measure in measures.items()
        if (target := getattr(rules, name)) is not None
    ]


def step_watching(stepper: Stepper, until: float, events: list[Event]) -> Ending | None:
    """Take one step, and go back to the first event in it if there is one."""
    start = stepper.x
    stepper.step(until)
    end = stepper.x
    met = []
    for event in events:
        before, after = event.distance(start), event.distance(end)
        if before != 0 and before * after <= 0:
            met.append((before / (before - after), event))
    if not met:
        return None
    first = min(met, key=lambda pair: pair[0])[1]
    stepper.go_back_to(first.distance)
    return first.ending


class _Sample(NamedTuple):
    time: float
    position: float
    size: float


class BlowUpWatch:
    """Notes each doubling of a size that may become infinite, such as density or speed.

    In blow-up the doublings come in geometrically shrinking intervals, whose sum gives its time
    and place. Exponential growth, with even intervals, never qualifies.
    """

    DOUBLINGS = 7

    def __init__(self, tolerance: float) -> None:
        self._tolerance = max(tolerance, 1e-10)
        self._doublings: list[_Sample] = []
        self._last: _Sample | None = None

    def update(self, time: float, position: float, size: float, room: float) -> BlowUp | None:
        """The blow-up, once it is known to the tolerance and falls well short of the wall.

        `room` is the distance from the front to the wall or centre that it could reach.
        """
        self._note(_Sample(time, position, size))
        if len(self._doublings) <= self.DOUBLINGS:
            return None
        recent = self._doublings[-4:]
        times = [sample.time for sample in recent]
        if times[-1] - times[0] < 1e-11 * time:
            when = time  # the intervals are already lost in its round-off
        elif max(_ratio(*times[:3]), _ratio(*times[1:])) > 0.9:
            return None
        else:
            when = _limit(*times[1:])
        where = _limit(*(sample.position for sample in recent[1:]))
        if when - time > self._tolerance * time:
            return None
        if abs(where - position) < max(1e-4, 10 * self._tolerance) * room:
            return BlowUp(max(when, time), where)
        return None

    def _note(self, now: _Sample) -> None:
        last, self._last = self._last, now
        if last is None or not 0 < 0.7 * self._doublings[-1].size < now.size:
            self._doublings = [now]
            return
        while (size := 2 * self._doublings[-1].size) <= now.size:
            share = math.log(size / last.size) / math.log(now.size / last.size)
            time, position = (a + share * (b - a) for a, b in zip(last[:2], now[:2], strict=True))
            self._doublings.append(_Sample(time, position, size))


def _ratio(a: float, b: float, c: float) -> float:
    return (c - b) / (b - a) if b != a else math.inf


def _limit(a: float, b: float, c: float) -> float:
    """Where a sequence ends if its steps go on shrinking in the same ratio."""
    ratio = _ratio(a, b, c)
    return c + (c - b) * ratio / (1 - ratio) if 0 < ratio < 0.99 else c
