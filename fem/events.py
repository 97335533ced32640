"""What ends a run or a mesh's use early: events such as stop rules, and blow-up."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from freefront.fem.stepper import Stepper
from freefront.model.problem import Array, Problem
from freefront.model.records import BlowUp, Ending, Outcome

type Measure = Callable[[float, Array], float]
"""Of the time and the unknowns."""


@dataclass(frozen=True)
class Event:
    """Happens when `distance` changes sign."""

    distance: Measure
    ending: Callable[[Any], Ending] | None = None
    """Of the solution there. With none, the run goes on from a new mesh."""


def stop_events(
    problem: Problem,
    position: Measure,
    densities: Callable[[float, Array], Mapping[str, float]],
    rear: Measure | None = None,
) -> list[Event]:
    """`densities` gives those at the front, by species."""

    def event(key: str, measure: Measure, target: float) -> Event:
        ending = Ending(Outcome.STOPPED, f"The rule stop.{key} was met.")
        return Event(lambda time, x: measure(time, x) - target, lambda solution: ending)

    def density(name: str) -> Measure:
        return lambda time, x: densities(time, x)[name]

    rules = problem.stop
    found = [
        ("front_position", position, rules.front_position),
        ("rear_position", rear, rules.rear_position),
        ("front_density", density(problem.equations.names[0]), rules.front_density),
        *((f"front_density.{name}", density(name), target) for name, target in rules.others),
    ]
    return [event(key, of, target) for key, of, target in found if of and target is not None]


class EventWatch:
    """Looks for events in each step of one stepper."""

    def __init__(self, events: list[Event], stepper: Stepper) -> None:
        self._events, self._stepper = events, stepper
        self._distances = self._measure()

    def _measure(self) -> list[float]:
        time, x = self._stepper.time, self._stepper.x
        return [event.distance(time, x) for event in self._events]

    def after_step(self) -> Event | None:
        """The first event in the last step, if there is one. The stepper then goes back to it."""
        before, self._distances = self._distances, self._measure()
        met = [
            (self._stepper.locate(event.distance), event)
            for event, a, b in zip(self._events, before, self._distances, strict=True)
            if a != 0 and a * b <= 0
        ]
        if not met:
            return None
        fraction, first = min(met, key=lambda pair: pair[0])
        self._stepper.go_back_to(fraction)
        return first


_DOUBLINGS = 7  # before a blow-up is believed
_SHRINKING = 0.9  # the most that each interval between doublings may be of the one before
_CONVERGING = 0.99  # with a larger ratio, a sum of steps is too sensitive to extrapolate
_SETBACK = 0.7  # a size that falls to this share of its last doubling starts the count again
_TIME_DIGITS = 1e-11  # intervals shorter than this share of the time are lost in its round-off
_SHORT_OF_WALL = 1e-4  # of the room left: the front must stop within this, or it may yet arrive


class _Sample(NamedTuple):
    time: float
    position: float
    size: float


class BlowUpWatch:
    """Notes each doubling of a size that may become infinite, such as density or speed.

    In blow-up the doublings come in geometrically shrinking intervals, whose sum gives its time
    and place. Exponential growth, with even intervals, never qualifies.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance = max(tolerance, 10 * _TIME_DIGITS)
        self._doublings: list[_Sample] = []
        self._last: _Sample | None = None

    def update(self, time: float, position: float, size: float, room: float) -> BlowUp | None:
        """The blow-up, once it is known to the tolerance and falls well short of the wall.

        `room` is the distance from the front to the wall or centre that it could reach.
        """
        self._note(_Sample(time, position, size))
        if len(self._doublings) <= _DOUBLINGS:
            return None
        recent = self._doublings[-4:]
        times = [sample.time for sample in recent]
        if times[-1] - times[0] < _TIME_DIGITS * time:
            when = time  # the intervals are already lost in its round-off
        elif max(_ratio(*times[:3]), _ratio(*times[1:])) > _SHRINKING:
            return None
        else:
            when = _limit(*times[1:])
        where = _limit(*(sample.position for sample in recent[1:]))
        if when - time > self._tolerance * time:
            return None
        if abs(where - position) < max(_SHORT_OF_WALL, 10 * self._tolerance) * room:
            return BlowUp(max(when, time), where)
        return None

    def _note(self, now: _Sample) -> None:
        last, self._last = self._last, now
        if last is None or not 0 < _SETBACK * self._doublings[-1].size < now.size:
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
    return c + (c - b) * ratio / (1 - ratio) if 0 < ratio < _CONVERGING else c
