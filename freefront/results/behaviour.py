"""Say what a solution was doing, from its laws and the last part of its history.

A label is given only where a longer run could not take it back. Otherwise it is `undecided`.
"""

import math
from typing import Any

import numpy as np

from freefront.model.problem import Array, Problem
from freefront.model.records import Behaviour, Outcome
from freefront.results.record import History
from freefront.results.sizes import typical_mass, typical_speed

_WINDOW = 0.25  # the last part of the run that is judged
_LEAST_WINDOW = 3.0  # natural times; a trend seen for less is scaled up to this
_EVEN_SPEED, _EVEN_ROUND_SPEED = 0.01, 0.05  # a round front's drifts as its curvature changes
_STILL = 1e-3  # the change, or the speed in natural units, of a solution that is at rest
_DIFFUSION_TIME = (
    0.3  # natural times: before this, diffusion may not have reached where anything is read
)
_LEFT_BEHIND = 1e-2  # of the peak: a front with less density has lost touch with the bulk
_KEEPING_UP = 0.05  # unless that density changes by less than this, or the bulk's speed differs so
_NOISE = 1e-12  # of the peak
_LOST = 1e-3  # of the largest mass
_FALLING = 0.8  # over the window
_SHRUNK = 0.2  # of the most that the peak or the region's width has been


def classify(problem: Problem, history: History, outcome: Outcome) -> Behaviour:
    """Return the behaviour that a run's history shows by its end."""
    if outcome is Outcome.BLOW_UP:
        return Behaviour.BLOW_UP
    if len(history) < 3 or outcome is Outcome.FAILED:
        return Behaviour.UNDECIDED
    trend, speed = _Trend(problem, history), history.speed[-1]
    moving = Behaviour.INVADING if speed > 0 else Behaviour.RECEDING
    if _is_extinct(problem, history, trend):
        return Behaviour.EXTINCT
    if outcome is Outcome.REACHED_WALL:
        return moving
    is_round = problem.region.round or problem.region.meshed
    is_even = trend.settled(history.speed, _EVEN_ROUND_SPEED if is_round else _EVEN_SPEED)
    if is_even and abs(speed) > trend.noise * trend.speed:
        if _outruns(problem, history, trend):
            return Behaviour.OUTRUNNING
        return moving if _keeps_up(problem, history, trend) else Behaviour.UNDECIDED
    if _is_steady(problem, history, trend):
        return Behaviour.STEADY
    if outcome is Outcome.STOPPED and (trend.of(history.speed) * speed > 0).all():
        return moving
    return Behaviour.UNDECIDED


class _Trend:
    """The last part of a run, over which its columns are tested for change."""

    def __init__(self, problem: Problem, history: History) -> None:
        end, window = history.time[-1], _WINDOW * (history.time[-1] - problem.start)
        self._history_times = history.time
        self._times = np.linspace(end - window, end, 9)
        self._scaling = max(_LEAST_WINDOW * problem.scales.time / window, 1.0)
        self.speed = typical_speed(problem, history.time, history.position)
        self.noise = min(10 * problem.tolerance, _STILL / 10)

    def of(self, values: Array) -> Array:
        return np.interp(self._times, self._history_times[1:], values[1:])

    def settled(self, values: Array, share: float) -> bool:
        """Return whether the values changed by less than `share`, and not ever faster."""
        recent = self.of(values)
        change = np.ptp(recent) * self._scaling / (abs(recent[-1]) or 1.0)
        quickening = np.ptp(recent[4:]) > 1.5 * np.ptp(recent[:5])
        return bool(change < (share / 100 if quickening else share))

    def at_rest(self, values: Array, size: float) -> bool:
        """Return whether the values hardly change against this size, and ever less if at all."""
        recent = self.of(values)
        change = np.ptp(recent) * self._scaling / (size or 1.0)
        slowing = np.ptp(recent[4:]) < 0.9 * np.ptp(recent[:5])
        return bool(change < (_STILL if slowing else self.noise))

    def falling(self, values: Array) -> bool:
        recent = self.of(values)
        return bool(recent[-1] < _FALLING * recent[0] and recent[-1] <= recent[-2])


def _width(problem: Problem, history: History) -> Array:
    return abs(history.position - history.extra.get("rear_position", problem.region.wall))


def _is_extinct(problem: Problem, history: History, trend: _Trend) -> bool:
    mass, peak, width = abs(history.mass), history.peak_density, _width(problem, history)
    first = problem.equations.species[0]
    if first.is_signed or first.is_steady:  # no population, and zero is a value like any other
        return False
    if not mass.any():
        return True
    if mass[-1] > _LOST * mass.max():
        return False
    if peak[-1] < _SHRUNK * min(peak.max(), problem.scales.density):
        is_noise = history.mass.min() < 0  # which rises and falls by chance
        regrowing = not is_noise and trend.of(mass)[-1] > trend.of(mass)[-2] / _FALLING
        return trend.falling(mass) or bool(peak[-1] < _LOST**3 * peak.max() and not regrowing)
    # Or the region itself withers away, ever more slowly, rather than running into the wall.
    is_slow = abs(history.speed[-1]) < _STILL * problem.scales.speed
    return bool(width[-1] < _SHRUNK * width.max() and is_slow)


def _is_steady(problem: Problem, history: History, trend: _Trend) -> bool:
    if history.time[-1] - problem.start < _DIFFUSION_TIME * problem.scales.time:
        return False
    length = min(_width(problem, history)[-1], 10 * problem.scales.length)
    (first, *others), last = problem.equations.species, history[-1]
    mass, peak = last.mass, last.peak_density
    if first.is_signed:
        mass = max(abs(mass), typical_mass(problem, last, first.name))
        peak = max(abs(peak), problem.scales.density)
    columns = [(history.position, length), (history.mass, mass)]
    columns += [(history.peak_density, peak), (history.density, peak)]
    if "rear_position" in history.extra:
        columns.append((history.extra["rear_position"], length))
    for species in others:
        masses = history.extra[f"mass_{species.name}"]
        least = typical_mass(problem, last, species.name) if species.is_signed else 0.0
        columns.append((masses, max(abs(masses).max(), least)))
    for values in (history.extra[name] for name in problem.equations.named_scalars):
        if np.isfinite(values).all():
            columns.append((values, abs(values).max()))
    return all(trend.at_rest(values, abs(size)) for values, size in columns)


def _is_left_behind(problem: Problem, history: History) -> bool:
    """Return whether the density at the front has all but vanished.

    A front that is moved by the slope cannot leave its population, whatever its density.
    """
    if problem.equations.species[0].is_signed:
        return False
    is_faint = abs(history.density[-1]) < _LEFT_BEHIND * history.peak_density[-1]
    return bool(is_faint) and not problem.equations.front.follows_gradient


def _keeps_up(problem: Problem, history: History, trend: _Trend) -> bool:
    if not _is_left_behind(problem, history):
        return True
    is_resolved = history.density[-1] > _NOISE * history.peak_density[-1]
    if is_resolved and trend.settled(history.density, _KEEPING_UP):
        return True
    return bool(abs(history.level_speed[-1] / history.speed[-1] - 1) < _KEEPING_UP / 10)


def _outruns(problem: Problem, history: History, trend: _Trend) -> bool:
    """Return whether the front is faster than its population can spread, even when empty."""
    equations = problem.equations
    species, front = equations.species[0], equations.front
    if (
        species.is_signed
        or species.is_steady
        or species.is_carried
        or species.vector_drift
        or front.follows_gradient
    ):
        return False
    if history.speed[-1] < 0 or trend.falling(history.peak_density):
        return False
    at = _empty_front(problem, history)
    with np.errstate(all="ignore"):
        speed = min(history.speed[-1], front.speed(at))
        growth = species.diffusivity.at(at) * species.reaction.derivative(species.name).at(at)
        pulled = 2 * math.sqrt(max(growth, 0.0)) + problem.region.outward * species.drift.at(at)
    if not speed > pulled:
        return False
    from freefront.phaseplane.spreading import spreading_speed  # slow to import

    is_left = _is_left_behind(problem, history)
    if (spreading := spreading_speed(equations, problem.region.outward)) is not None:
        is_sealed = all(condition.is_sealed for condition in front.conditions)
        return bool(speed > spreading) and (is_left or is_sealed)
    return is_left and not history.level_speed[-1] > (1 - _KEEPING_UP) * speed


def _empty_front(problem: Problem, history: History) -> dict[str, Any]:
    """Return the last variables at the front, had the first species all but left it."""
    (first, *others), last = problem.equations.names, history[-1]
    at: dict[str, Any] = {name: np.mean(at) for name, at in problem.samples["front"].items()}
    at |= {name: last.extra[f"density_{name}"] for name in others}
    at |= {name: last.extra[name] for name in problem.equations.named_scalars}
    return at | {
        first: np.float64(problem.scales.density * _NOISE**4),
        "x": last.position,
        "t": last.time,
    }
