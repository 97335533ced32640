"""Follow the profile likelihood of a quantity from the optimum to one end of its interval.

The profile is the best fit at each value of the quantity, which may be a parameter or any function
of them. One more residual, a stiff spring, holds it at that value.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from freefront.fitting.descent import Evaluate, Point, descend
from freefront.fitting.predicting import Unfinished
from freefront.model.problem import Array

DEVIATIONS = 1.959964
"""A normal variable lies within so many of its mean 95 times in 100."""
THRESHOLD = DEVIATIONS**2 / 2
"""The fall in the log-likelihood at an end of a 95% interval: 1.92."""
BETTER = 0.02
"""A gain in the log-likelihood that no error of the solver explains."""

_GAIN = 0.03  # a descent stops this short of its optimum, and the quadratic model gives the rest
_CLOSE = 0.015  # deviations: from here, interpolation errs by under a thousandth of the interval
_NEAR, _ERROR = 0.2, 0.005  # and so it may from here, if the profile is nearly a parabola
_GIVE = 0.03  # of a step: the spring's width
_STEPS_ACROSS = 6  # at least, from bound to bound, so that the other parameters can follow
_GROWTH = 4.0  # the most by which a step may exceed the one before
_MOST_SAMPLES, _MOST_FAILURES = 40, 8
_SHEER = 2e-3  # of the distance from the optimum: a fall within so narrow a gap is a jump
_AT_BOUND = 1e-4  # in a coordinate
_WIDENING = 4.6  # of a bound that is lifted: a hundredfold, for a logarithm
_FELT = 0.1  # a bound that adds this much to the fall narrows an interval visibly

type Quantity = Callable[[Array], tuple[float, Array]]
"""Its value and gradient at some coordinates. It may raise Unfinished."""


class Limit(StrEnum):
    """What ended a profile."""

    DATA = "data"
    JUMP = "jump"
    BOUND = "bound"
    OTHER_BOUND = "other bound"
    FAILURE = "failure"
    BETTER_FIT = "better fit"


class Sample(NamedTuple):
    value: float
    fall: float
    z: Sequence[float]

    @property
    def deviations(self) -> float:
        return math.sqrt(2 * max(self.fall, 0.0))


class Side(NamedTuple):
    limit: str
    end: float | None
    samples: list[Sample]
    """The optimum is first. After a better fit, that is last."""
    pinned: Sequence[int] = ()
    """The parameters whose bounds add to the fall."""


class _Held(NamedTuple):
    """A point of the profile, with the value and gradient of the quantity there."""

    point: Point
    value: float
    gradient: Array

    def pulled(self, target: float, width: float) -> Point:
        point, stretch = self.point, (self.value - target) / width
        jacobian = np.vstack([point.jacobian, self.gradient / width])
        residuals = np.append(point.residuals, stretch)
        return Point(point.z, point.cost + stretch**2 / 2, jacobian, residuals)


@dataclass
class _Path:
    """The samples so far, and where the end lies among them."""

    inner: _Held
    """The farthest that is inside the interval."""
    samples: list[Sample]
    outer: float = math.inf
    """The nearest value that is outside it."""
    longest: float = math.inf
    failures: int = 0
    limit: Limit = Limit.DATA

    @property
    def _sheer(self) -> float:
        first, second = (sample.value for sample in self.samples[:2])
        return _SHEER * (max(self.inner.value, second) - first)

    def step(self, aim: float) -> float:
        gone, gap = self.inner.value - self.samples[0].value, self.outer - self.inner.value
        step = _crossing(self.samples, aim) - self.inner.value
        if gap == math.inf:
            return min(step if step > 0 else math.inf, _GROWTH * gone if gone > 0 else math.inf)
        if gap < self._sheer / 2:
            return 1.5 * gap  # from so near, to see whether the jump is real
        stalled = len(self.samples) > 5 and len(self.samples) % 2
        return step if 0 < step < gap and not stalled else gap / 2

    def add(self, held: _Held, sample: Sample, step: float, aim: float) -> float | None:
        """The end, once it is known."""
        before = max(s.deviations for s in self.samples if s.fall < THRESHOLD)
        self.samples.append(sample)
        # A secant will err over the rest of the way as the last one did over its step.
        miss, surprise = abs(sample.deviations - DEVIATIONS), abs(sample.deviations - aim)
        if miss < _CLOSE or (miss < _NEAR and miss * surprise < _ERROR * (aim - before)):
            end = _crossing(self.samples)
            return end if abs(end - sample.value) < abs(step) else sample.value
        # A profile too steep for the spring stretches it. A shorter step has a stiffer one.
        lags = sample.value < self.inner.value + step / 2
        self.longest = step / _GROWTH if lags else 1.5 * self.longest
        if sample.fall > THRESHOLD:
            self.outer = sample.value
            if step >= self._sheer:
                return None
            self.limit = Limit.JUMP
            return sample.value
        # It may be past a fall that came only of a poor start for the other parameters.
        self.inner, self.outer = held, self.outer if sample.value < self.outer else math.inf
        return None


class Profile:
    """Towards larger values of the quantity. For the other side, change its sign."""

    def __init__(
        self,
        evaluate: Evaluate,
        quantity: Quantity,
        box: Array,
        top: float,
        smoothed: Evaluate | None = None,
    ) -> None:
        """`smoothed` is a likelihood with no jumps, if this one has them."""
        self._smoothed = smoothed
        self._evaluate, self._quantity, self._box, self._top = evaluate, quantity, box, top
        self._reach = np.ptp(box, axis=0) / _STEPS_ACROSS

    def side(self, start: Point, first_aims: Sequence[float] = ()) -> Side:
        """`first_aims` are deviations to visit on the way, for the picture."""
        first = _Held(start, *self._quantity(start.z))
        path = _Path(first, [Sample(first.value, start.cost - self._top, start.z.tolist())])
        while len(samples := path.samples) < _MOST_SAMPLES and path.failures < _MOST_FAILURES:
            aims = first_aims[len(samples) - 1 :] if path.outer == math.inf else ()
            inner, aim = path.inner, [*aims, DEVIATIONS][0]
            if (room := self._room(inner)) <= _AT_BOUND * abs(inner.gradient).sum():
                return Side(Limit.BOUND, None, samples)
            wanted = path.step(aim) if samples[1:] else self._first_step(inner, aim, room)
            step = min(wanted, room, path.longest)
            try:
                held, sample = self._fitted(inner, inner.value + step, _GIVE * step, self._box)
            except Unfinished:
                path.longest, path.failures = step / 2, path.failures + 1
                continue
            if (end := path.add(held, sample, step, aim)) is not None:
                return self._ended(path, end, first, held)
            if sample.fall < -BETTER:
                return Side(Limit.BETTER_FIT, None, samples)
        return Side(Limit.FAILURE, None, samples)

    def _room(self, at: _Held) -> float:
        """The most that the quantity can grow in one step."""
        moves = (self._box - at.point.z).clip(-self._reach, self._reach)
        return float((moves * at.gradient).max(axis=0).sum())

    def _first_step(self, at: _Held, aim: float, room: float) -> float:
        """By the quadratic model."""
        step, rise = room, aim**2 / 2 - (at.point.cost - self._top)
        for _ in range(_MOST_SAMPLES):
            pulled = at.pulled(at.value + step, _GIVE * step)
            cost = pulled.cost + pulled.rise(pulled.best_step(self._box, self._reach))
            if (ratio := (cost - at.point.cost) / max(rise, _FELT)) < 1 + _CLOSE:
                break
            step /= math.sqrt(ratio)
        return step

    def _fitted(self, near: _Held, target: float, width: float, box: Array) -> tuple[_Held, Sample]:
        # Only the part that the new target calls for: the rest was tried at `near`, and failed.
        moved, kept = (
            near.pulled(value, width).best_step(box, self._reach) for value in (target, near.value)
        )
        guess, spring = (near.point.z + moved - kept).clip(*box), (target, width, box)
        found = self._from(self._evaluate, guess, *spring)
        if self._smoothed and found[1].fall > THRESHOLD:  # perhaps on the wrong side of a jump
            with suppress(Unfinished):
                guess = self._from(self._smoothed, guess, *spring)[0].point.z
                found = min(
                    found, self._from(self._evaluate, guess, *spring), key=lambda f: f[1].fall
                )
        return found

    def _from(
        self, evaluate: Evaluate, guess: Array, target: float, width: float, box: Array
    ) -> tuple[_Held, Sample]:
        tried: dict[bytes, _Held] = {}

        def pulled(z: Array) -> Point:
            quantity = self._quantity(z)
            held = tried[z.tobytes()] = _Held(evaluate(z), *quantity)
            return held.pulled(target, width)

        best = descend(pulled, pulled(guess), box, _GAIN)
        held, rest = tried[best.z.tobytes()], best.best_step(box)
        rest *= -best.rise(rest) < _GAIN  # or else the model was not to be trusted
        fall = held.point.cost - self._top
        fall = max(fall + held.point.rise(rest), min(fall, 0.0))  # a better fit must be a real one
        return held, Sample(held.value + float(held.gradient @ rest), fall, best.z.tolist())

    def _ended(self, path: _Path, end: float, first: _Held, last: _Held) -> Side:
        """If other parameters are at their bounds, lift those to see what the fall is owed to."""
        z = last.point.z + last.pulled(end, _GIVE * (end - first.value)).best_step(self._box)
        at_bound = abs(self._box - z) < _AT_BOUND
        if np.count_nonzero(last.gradient) == 1:
            at_bound &= last.gradient == 0  # the parameter's own bound is no other's
        limit, samples = path.limit, path.samples
        if not at_bound.any():
            return Side(limit, end, samples)
        wider, falls = self._box + _WIDENING * at_bound * [[-1], [1]], [0.0, samples[-1].fall]
        for index, held in enumerate((first, last)):
            with suppress(Unfinished):
                width = _GIVE * (end - first.value)
                falls[index] = self._fitted(held, held.value, width, wider)[1].fall
        fall, pinned = falls[1] - falls[0], np.flatnonzero(at_bound.any(axis=0)).tolist()
        if fall < THRESHOLD / 2:
            return Side(Limit.OTHER_BOUND, None, samples, pinned)
        return Side(limit, end, samples, pinned if fall < samples[-1].fall - _FELT else ())


def _crossing(samples: Sequence[Sample], aim: float = DEVIATIONS) -> float:
    """By the secant through the two nearest samples. Deviations grow about linearly."""
    a, b = sorted(samples, key=lambda s: (abs(s.deviations - aim), -s.value))[:2]
    if (rise := b.deviations - a.deviations) == 0:
        return math.inf
    return a.value + (aim - a.deviations) * (b.value - a.value) / rise
