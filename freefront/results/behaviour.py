"""Say what a solution was doing, from the last part of its history."""

import math
from typing import Any

import numpy as np

from freefront.model.problem import Array, Problem
from freefront.model.records import Behaviour, Outcome
from freefront.results.result import History

_WINDOW = 0.25  # the last part of the run that is judged
_PATIENCE = 3.0  # natural times; a trend seen for less is scaled up to this


def judge(problem: Problem, history: History, outcome: Outcome) -> Behaviour:
    if outcome is Outcome.BLOW_UP:
        return Behaviour.BLOW_UP
    if len(history) < 3 or outcome is Outcome.FAILED:
        return Behaviour.UNDECIDED
    trend, speed = _Trend(problem, history), history.speed[-1]
    moving = Behaviour.INVADING if speed > 0 else Behaviour.RECEDING
    if _extinct(problem, history, trend):
        return Behaviour.EXTINCT
    if outcome is Outcome.REACHED_WALL:
        return moving
    if _front_is_emptying(problem, history, trend):
        fast = speed > _spreading_speed(problem, history) and trend.settled(history.speed, 0.01)
        return Behaviour.OUTRUNNING if fast else Behaviour.UNDECIDED
    crawl = abs(speed) / problem.scales.speed
    # A round front's speed drifts for ever, as its curvature changes.
    drift = 0.05 if problem.region.round or problem.region.meshed else 0.01
    if crawl > 1e-6 and trend.settled(history.speed, drift):
        return moving
    slowing = abs(speed) <= max(abs(trend.of(history.speed)[0]), 1e-6 * problem.scales.speed)
    if crawl < 1e-3 and slowing and trend.settled(history.mass, 1e-3):
        return Behaviour.STEADY
    if outcome is Outcome.STOPPED and (trend.of(history.speed) * speed > 0).all():
        return moving
    return Behaviour.UNDECIDED


class _Trend:
    def __init__(self, problem: Problem, history: History) -> None:
        end, window = history.time[-1], _WINDOW * (history.time[-1] - problem.start)
        self._history_times = history.time
        self._times = np.linspace(end - window, end, 9)
        self._brevity = max(_PATIENCE * problem.scales.time / window, 1.0)

    def of(self, values: Array) -> Array:
        return np.interp(self._times, self._history_times[1:], values[1:])

    def settled(self, values: Array, share: float) -> bool:
        """Whether the values changed by less than `share`, and not ever faster."""
        recent = self.of(values)
        change = np.ptp(recent) * self._brevity / (abs(recent[-1]) or 1.0)
        quickening = np.ptp(recent[4:]) > 1.5 * np.ptp(recent[:5])
        return bool(change < (share / 100 if quickening else share))

    def falling(self, values: Array) -> bool:
        recent = self.of(values)
        return bool(recent[-1] < 0.8 * recent[0])


def _extinct(problem: Problem, history: History, trend: _Trend) -> bool:
    mass, peak = history.mass, history.peak_density
    if not mass.any():
        return True
    if abs(mass[-1]) > 1e-3 * mass.max():
        return False
    if peak[-1] < 1e-3 * min(peak.max(), problem.scales.density):
        return trend.falling(peak) or bool(peak[-1] < 1e-9 * peak.max())
    # Or the region itself withers away, ever more slowly, rather than running into the wall.
    gap = abs(history.position - history.extra.get("rear_position", problem.region.wall))
    return bool(gap[-1] < 1e-3 * gap.max() and abs(history.speed[-1]) < 1e-3 * problem.scales.speed)


def _front_is_emptying(problem: Problem, history: History, trend: _Trend) -> bool:
    """Whether the density at the front is dwindling away while the bulk lives on."""
    if problem.equations.front.fixes_density or trend.falling(history.peak_density):
        return False
    share = abs(history.density[-1]) / history.peak_density[-1]
    return bool(share < 1e-100 or (share < 1e-2 and trend.falling(history.density)))


def _spreading_speed(problem: Problem, history: History) -> float:
    """2 sqrt(D R') at zero density, plus the drift. The bulk will catch a slower front."""
    species, last = problem.equations.species[0], history[-1]
    at: dict[str, Any] = {
        name: np.mean(values) for name, values in problem.samples["front"].items()
    }
    at |= {name: last.extra[f"density_{name}"] for name in problem.equations.names[1:]}
    at |= {species.name: np.float64(0), "x": last.position, "t": last.time}
    with np.errstate(all="ignore"):
        product = species.diffusivity.at(at) * species.reaction.derivative(species.name).at(at)
        carried = problem.region.outward * species.drift.at(at)
    return carried + (2 * math.sqrt(product) if product > 0 else 0.0)
