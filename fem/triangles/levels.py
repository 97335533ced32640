"""Track a level on triangles: the areas on its two sides, its outline, and when it closes.

Every rank holds the whole solution, so nothing here but an event's distance is collective.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from freefront.fem.geometry import RunEnded
from freefront.fem.readings import Level, LevelExtent
from freefront.fem.solve.events import Event
from freefront.fem.triangles.level_sets import LevelSet
from freefront.fem.triangles.solution import TriangleSolution
from freefront.model.polygon_domain import xy
from freefront.model.problem import Array, Problem
from freefront.model.records import Ending, Outcome, State

_DIFFERENCE = 1e-6  # A level's speed is a finite difference over this fraction of the time so far.
# A level counts as crossed once the density is this many tolerances beyond it on both sides. Less
# may be noise about a start or a wall that is just at the level.
_CLEARLY, _MOST_MARGIN = 10.0, 0.02
_BISECTIONS = 30  # These find an event to a billionth of a step.

type Distance = Callable[[TriangleSolution], float]


class LevelTracker:
    """The tracker of a dimensionless problem's level. If no outline is wanted, it does nothing."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._level = problem, problem.level or 0.0
        self._is_on = problem.outlines_level and problem.level is not None
        self._is_open, self._closing_time = False, math.nan
        self._first_signs: dict[str, float] = {}

    def _set(self, now: TriangleSolution) -> LevelSet:
        return LevelSet(now.mesh, now.densities[self._problem.tracked] - self._level)

    def _note_opening(self, found: LevelSet) -> None:
        margin = min(_CLEARLY * self._problem.tolerance, _MOST_MARGIN) * (abs(self._level) or 1.0)
        if min(found.high, -found.low) > margin:
            self._is_open, self._closing_time = True, math.nan

    def note(self, now: TriangleSolution) -> None:
        """Record whether the level has opened or closed, at a solution that has been accepted."""
        if self._is_on:
            self._note_opening(found := self._set(now))
            if self._is_open and not found.is_crossed:
                self._is_open, self._closing_time = False, now.time

    def measure(self, now: TriangleSolution) -> Level:
        """Return the level's areas, and the position of a flat or round level with the same."""
        if not self._is_on:
            return Level()
        found = self._set(now)
        (above, below), length = found.areas(), float(abs(np.diff(found.segments())).sum())
        extent = LevelExtent(above, below, length, self._closing_time)
        if not found.is_crossed:
            return Level(extent=extent)
        position, speed = self._position(above), math.nan
        if now.time > now.space.time:
            step = _DIFFERENCE * now.time
            later = self._set(replace(now, whole=now.whole + step * now.rates)).areas()[0]
            speed = self._problem.region.outward * (self._position(later) - position) / step
        return Level(position, speed, extent)

    def _position(self, area: float) -> float:
        region = self._problem.region
        if region.width:
            return region.wall + region.outward * area / region.width
        return math.sqrt(max(region.wall**2 + region.outward * area / math.pi, 0.0))

    def curves(self, now: TriangleSolution, given: Problem) -> list[Array]:
        """Return the level's outline as rows of x and y, in the units of the user's problem."""
        centre, length = complex(*given.region.centre), given.scales.length
        return (
            [xy(centre + length * line) for line in self._set(now).curves()] if self._is_on else []
        )

    def events(self, start: TriangleSolution) -> list[Event]:
        """Return the stop rules on areas, and an event that ends a step as the level closes."""
        if not self._is_on:
            return []

        def event(of: Distance, ending: Ending | None = None) -> Event:
            return Event(
                lambda time, x: of(start.with_values(time, x, x)),
                (lambda solution: ending) if ending else None,
                _BISECTIONS,
            )

        found = []
        for side, key in enumerate(("level_area", "open_area")):
            if (target := getattr(self._problem.stop, key)) is not None:
                distance = partial(self._to_area, side, target)
                ending = Ending(Outcome.STOPPED, f"The rule stop.{key} was met.")
                gap = distance(start)
                if start.time and gap * self._first_signs.setdefault(key, np.sign(gap)) < 0:
                    self.note(start)
                    raise RunEnded(ending)  # the transfer to this mesh took it just past
                found.append(event(distance, ending))
        self.note(start)
        return [*found, event(lambda now: min(self._reaches(now)))]

    def _reaches(self, now: TriangleSolution) -> tuple[float, float]:
        """Return how far the density goes above and below an open level, or else any positives."""
        self._note_opening(found := self._set(now))
        return (found.high, -found.low) if self._is_open else (1.0, 1.0)

    def _to_area(self, side: int, target: float, now: TriangleSolution) -> float:
        """Return a distance to a stop rule. An area of 0 is met as the level closes."""
        return self._set(now).areas()[side] - target if target else self._reaches(now)[side]

    def state(self) -> State:
        return {"level": np.array([self._is_open, self._closing_time])} if self._is_on else {}

    def restore(self, state: State) -> None:
        if "level" in state:
            self._is_open, self._closing_time = bool(state["level"][0]), float(state["level"][1])
