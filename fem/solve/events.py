"""What ends a run, or the use of a mesh, at a moment that can be located within a step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from freefront.fem.solve.stepper import Stepper
from freefront.model.problem import Array
from freefront.model.records import Ending

_SAFE = 0.5  # of the distance to an event, which round-off cannot make up

type EventFunction = Callable[[float, Array], float]
"""A function of the time and the unknowns."""


@dataclass(frozen=True)
class Event:
    """Something that happens when `distance` changes sign."""

    distance: EventFunction
    ending: Callable[[Any], Ending] | None = None
    """This gives the ending from the solution there. With none, the run goes on from a new mesh."""
    bisections: int = 50
    """The number of times that the step is halved to find it. The default reaches round-off."""
    is_of_ends: bool = False
    """Whether the distance changes by no more than the ends move in all, as a gap's does."""


class EventDetector:
    """A driver of one stepper, which looks for events in every step that could hold one."""

    def __init__(self, events: list[Event], stepper: Stepper, ends: np.ndarray | None) -> None:
        """Watch for events. `ends` are the unknowns that move the ends, if there are just a few."""
        self._events, self._stepper = events, stepper
        self._distances = self._measure()
        self._can_wait = ends is not None and all(event.is_of_ends for event in events)
        if ends is not None:
            stepper.follow(ends)

    def _measure(self) -> list[float]:
        time, x = self._stepper.time, self._stepper.x
        return [event.distance(time, x) for event in self._events]

    def step(self, until: float, longest: float, count: int) -> Event | None:
        """Take up to `count` steps, and go back to the first event that they meet."""
        before = self._distances
        event_distance = _SAFE * min(map(abs, before), default=math.inf) if self._can_wait else 0.0
        self._stepper.step(until, longest, count, event_distance)
        self._distances = self._measure()
        met = [
            (self._stepper.locate(event.distance, event.bisections), event)
            for event, a, b in zip(self._events, before, self._distances, strict=True)
            if a != 0 and a * b <= 0
        ]
        if not met:
            return None
        fraction, first = min(met, key=lambda pair: pair[0])
        self._stepper.go_back_to(fraction)
        return first
