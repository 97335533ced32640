"""Whether a solution becomes infinite in a finite time, and when.

A run can only see a solution grow fast. That it goes on for ever must come from the laws.
"""

import math
from typing import NamedTuple

import numpy as np

from freefront.model.law import Law
from freefront.model.problem import Array, Variables
from freefront.model.records import BlowUp

_LARGEST = 1e300
_SAMPLES = 4000  # over the logarithm of the density, crowded at its start
_FIRST_SAMPLE = 1e-7
_CONVERGING_POWER = 1.2  # of log u: a per-capita rate that grows slower leaves time without end


def time_to_infinity(rate: Law, name: str, at: Variables) -> float:
    """Return how long a density takes to become infinite at this per-capita rate (Osgood's
    integral).
    """
    u = float(at[name])
    logs = np.append(0.0, np.geomspace(_FIRST_SAMPLE, math.log(_LARGEST / u), _SAMPLES))
    rates: Array = rate.at({**at, name: u * np.exp(logs)}) + 0 * logs
    (ends,) = np.nonzero(~((rates > 0) & (rates < math.inf)))
    if ends.size:  # it stops growing there, unless that is only the arithmetic overflowing
        overflows = ends[0] and (rates[ends[0]] == math.inf or rates[ends[0] - 1] > _LARGEST**0.1)
        if not overflows:
            return math.inf
        logs, rates = logs[: ends[0]], rates[: ends[0]]
    if len(logs) < 2:
        return 0.0
    sizes = np.maximum(logs[-2:] + math.log(u), _FIRST_SAMPLE)
    power = math.log(rates[-1] / rates[-2]) / (math.log(sizes[1] / sizes[0]) or _FIRST_SAMPLE)
    if not power > _CONVERGING_POWER:
        return math.inf
    return float(np.trapezoid(1 / rates, logs) + sizes[1] / rates[-1] / (power - 1))


_DOUBLINGS = 7  # before a blow-up is believed
_SHRINKING = 0.9  # the most that each interval between doublings may be of the one before
_CONVERGING = 0.99  # with a larger ratio, a sum of steps is too sensitive to extrapolate
_SETBACK = 0.7  # a size that falls to this share of its last doubling starts the count again
_TIME_DIGITS = 1e-11  # intervals shorter than this share of the time are lost in its round-off
_SHORT_OF_WALL = 1e-4  # of the clearance: the front must stop within this, or it may yet arrive
_AT_WALL = 0.2  # of the clearance: how far off an extrapolation over all of it may be


class _Doubling(NamedTuple):
    """The time and place at which a growing size had a certain value."""

    time: float
    position: float
    size: float


class BlowUpDetector:
    """Notes each doubling of a size that may become infinite, such as density or speed.

    In blow-up the doublings come in geometrically shrinking intervals, whose sum gives its time
    and place. Exponential growth, with even intervals, never qualifies.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance = max(tolerance, 10 * _TIME_DIGITS)
        self._doublings: list[_Doubling] = []
        self._last: _Doubling | None = None

    def update(self, time: float, position: float, size: float, clearance: float) -> BlowUp | None:
        """Return the blow-up, once it is known to the tolerance and falls well short of the wall.

        `clearance` is the distance from the front to the wall or centre that it could reach.
        """
        self._note(_Doubling(time, position, size))
        found = self._foreseen()
        margin = max(_SHORT_OF_WALL, 10 * self._tolerance) * clearance
        return found if found and abs(found.position - position) < margin else None

    def at_wall(self, clearance: float) -> BlowUp | None:
        """Return the blow-up, if it is known to the tolerance and comes just as that clearance runs
        out.
        """
        if not (self._last and (found := self._foreseen())):
            return None
        travel = found.position - self._last.position
        wall = self._last.position + math.copysign(clearance, travel)
        return (
            BlowUp(found.time, wall)
            if abs(abs(travel) - clearance) < _AT_WALL * clearance
            else None
        )

    def _foreseen(self) -> BlowUp | None:
        if not self._last or len(self._doublings) <= _DOUBLINGS:
            return None
        time, recent = self._last.time, self._doublings[-4:]
        times = [sample.time for sample in recent]
        if times[-1] - times[0] < _TIME_DIGITS * time:
            when = time  # the intervals are already lost in its round-off
        elif max(_ratio(*times[:3]), _ratio(*times[1:])) > _SHRINKING:
            return None
        else:
            when = _limit(*times[1:])
        if when - time > self._tolerance * time:
            return None
        return BlowUp(max(when, time), _limit(*(sample.position for sample in recent[1:])))

    def _note(self, now: _Doubling) -> None:
        last, self._last = self._last, now
        if last is None or not 0 < _SETBACK * self._doublings[-1].size < now.size:
            self._doublings = [now]
            return
        while (size := 2 * self._doublings[-1].size) <= now.size:
            # The time is not taken to converge, which would feign a blow-up within one interval.
            share = math.log(size / last.size) / math.log(now.size / last.size)
            time = last.time + share * (now.time - last.time)
            share = (1 - last.size / size) / (1 - last.size / now.size)  # as the way left falls
            position = last.position + share * (now.position - last.position)
            self._doublings.append(_Doubling(time, position, size))


def _ratio(a: float, b: float, c: float) -> float:
    return (c - b) / (b - a) if b != a else math.inf


def _limit(a: float, b: float, c: float) -> float:
    """Return where a sequence ends if its steps go on shrinking in the same ratio."""
    ratio = _ratio(a, b, c)
    return c + (c - b) * ratio / (1 - ratio) if 0 < ratio < _CONVERGING else c
