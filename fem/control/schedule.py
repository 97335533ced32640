"""When the laws switch or change quickly in time, so that no step passes over them."""

import bisect
import math
from collections.abc import Iterable, Sequence

import numpy as np

from freefront.fem.solve.newton import Clock
from freefront.model.features import Switch, Variation, switch_tests, switches
from freefront.model.law import Law, laws_in
from freefront.model.problem import Problem

_RISE_PER_STEP = 0.5  # of a law's Variation: a pulse then takes four steps or more
_SAME_TIME = 1e-13  # a switch this near a saved time is put on it, to leave no sliver of a step
_AT_START = 1e-25  # of the run: a switch as early as this has already happened


class Schedule:
    """The switches and pulses of a dimensionless problem's laws, in time elapsed since its
    start.
    """

    def __init__(self, problem: Problem) -> None:
        self._start, self._end, equations = problem.start, problem.times[-1], problem.equations
        conditions = (event.condition for event in equations.events if event.condition)
        laws = _in_time((*equations.laws, *conditions), problem)
        self._switches = self._find(laws)
        self._times = self._landings(self._switches, problem) if self._switches else []
        self._abrupt = self._abrupt_times(problem) if self._switches else set()
        # A law such as 1/sqrt(t) is not asked for at the very start. What it then loses is small.
        self._first = self._start + problem.tolerance**2 * min(problem.times[0] - self._start, 1.0)
        self._variation = Variation(laws, "t", self._first, self._end) if laws else None
        self._clocks = [self._clock_before(index) for index in range(len(self._times) + 1)]
        self._events = self._timed_events(problem) if equations.events else {}
        self._stops = sorted({*self._times, *self._events})

    def _timed_events(self, problem: Problem) -> dict[float, list[int]]:
        """Return the events at each time. A time goes onto any stop that is all but the same."""
        stops = sorted({0.0, *self._times, *(time - self._start for time in problem.times)})
        found: dict[float, list[int]] = {}
        for number, event in enumerate(problem.equations.events):
            for time in event.times_within(self._start, self._end):
                index = bisect.bisect_left(stops, elapsed := time - self._start)
                nearest = min(stops[max(index - 1, 0) : index + 1], key=lambda t: abs(t - elapsed))
                if abs(nearest - elapsed) > _SAME_TIME * max(abs(time), abs(self._start)):
                    stops.insert(index, nearest := elapsed)
                found.setdefault(nearest, []).append(number)
        return found

    def events_at(self, time: float) -> Sequence[int]:
        """Return the numbers of the events that are timed for just this time."""
        return self._events.get(time, ())

    def _find(self, laws: list[Law]) -> list[Switch]:
        return switches(switch_tests(laws, ["t"]), "t", self._start, self._end) if laws else []

    def _abrupt_times(self, problem: Problem) -> set[float]:
        equations = problem.equations
        transport = [(s.diffusivity, s.drift, s.vector_drift, s.taxis) for s in equations.species]
        abrupt = self._find(_in_time(laws_in((*transport, equations.boundaries)), problem))
        places = np.searchsorted([s.after for s in self._switches], [s.before for s in abrupt])
        return {self._times[place] for place in places}

    def _landings(self, found: list[Switch], problem: Problem) -> list[float]:
        times = np.array([switch.at for switch in found])
        for saved in problem.times:
            nearest = np.argmin(abs(times - saved))
            if abs(times[nearest] - saved) < _SAME_TIME * abs(saved):
                times[nearest] = saved
        times -= self._start
        return np.where(times < _AT_START * (self._end - self._start), 0.0, times).tolist()

    def next_switch(self, time: float) -> float:
        index = bisect.bisect_right(self._stops, time)
        return self._stops[index] if index < len(self._stops) else math.inf

    def switches_at(self, time: float) -> bool:
        return time in self._times or time in self._events

    def starts_layers(self, time: float) -> bool:
        """Return whether what a boundary holds or lets through switches at just this time."""
        return time in self._abrupt

    def clock(self, time: float) -> Clock:
        """Return the clock for the steps from this time to the next switch."""
        return self._clocks[bisect.bisect_right(self._times, time)]

    def _clock_before(self, index: int) -> Clock:
        earliest = self._switches[index - 1].after if index else -math.inf
        latest = self._switches[index].before if index < len(self._times) else math.inf
        return Clock(self._start, min(max(earliest, self._first), latest), latest)

    def max_time_step(self, time: float) -> float:
        if not self._variation:
            return math.inf
        return self._variation.reach(self._start + time, _RISE_PER_STEP) or math.inf


def _in_time(laws: Iterable[Law], problem: Problem) -> list[Law]:
    """Return the laws that change in time. One that also depends on place is taken at a few
    places.
    """
    inside, found = problem.samples["inside"], []
    for law in laws:
        if "t" in law.variables:
            places = {n: np.ravel(inside[n]) for n in law.variables & {"x", *problem.region.along}}
            for share in (0.0, 0.5, 1.0) if places else (0.0,):
                at = {n: float(v[int(share * (len(v) - 1))]) for n, v in places.items()}
                found.append(law.given(at))
    return found
