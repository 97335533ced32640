"""Follow the profile likelihood of a quantity from the optimum to one end of its interval.

The profile is the best fit at each value of the quantity, which may be a parameter or any function
of them. One more residual, a stiff quadratic penalty, holds it at that value.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from freefront.fitting.optimiser import Evaluate, LocalModel, minimise
from freefront.fitting.prediction import IncompleteTrial
from freefront.model.problem import Array

DEVIATIONS = 1.959964
"""The standard deviations within which a normal variable lies 95 times in 100."""
THRESHOLD = DEVIATIONS**2 / 2
"""The fall in the log-likelihood at an end of a 95% interval: 1.92."""
BETTER = 0.02
"""A gain in the log-likelihood that no error of the solver explains."""

_GAIN = 0.03  # a descent stops this short of its optimum, and the quadratic model gives the rest
_CLOSE = 0.015  # deviations: from here, interpolation errs by under a thousandth of the interval
_NEAR, _ERROR = 0.2, 0.005  # and so it may from here, if the profile is nearly a parabola
_PENALTY_WIDTH = 0.03  # of a step
_STEPS_ACROSS = 6  # at least, from bound to bound, so that the other parameters can follow
_GROWTH = 4.0  # the most by which a step may exceed the one before
_MOST_SAMPLES, _MOST_FAILURES = 40, 8
_JUMP_GAP = 2e-3  # of the distance from the optimum: a fall within so narrow a gap is a jump
_AT_BOUND = 1e-4  # in a coordinate
_WIDENING = 4.6  # of a bound that is lifted: a hundredfold, for a logarithm
_VISIBLE_FALL = 0.1  # a bound that adds this much to the fall narrows an interval visibly

type ProfiledQuantity = Callable[[Array], tuple[float, Array]]
"""A function that gives a value and its gradient at z. It may raise IncompleteTrial."""


class EndReason(StrEnum):
    """The reason why one side of a profile ended."""

    DATA = "data"
    JUMP = "jump"
    BOUND = "bound"
    OTHER_BOUND = "other bound"
    FAILURE = "failure"
    BETTER_FIT = "better fit"


class ProfileSample(NamedTuple):
    """One value of the quantity, with the best fit z there and its fall in log-likelihood."""

    value: float
    fall: float
    z: Sequence[float]

    @property
    def deviations(self) -> float:
        return math.sqrt(2 * max(self.fall, 0.0))


class ProfileSide(NamedTuple):
    """The profile from the optimum to one end of the interval, which may be None."""

    limit: str
    end: float | None
    samples: list[ProfileSample]
    """The samples, starting at the optimum. If one is a better fit, it is the last."""
    pinned: Sequence[int] = ()
    """The parameters whose bounds add to the fall."""


class _ProfilePoint(NamedTuple):
    """A point of the profile, with the value and gradient of the quantity there."""

    point: LocalModel
    value: float
    gradient: Array

    def penalised(self, target: float, width: float) -> LocalModel:
        """Return the local model with a penalty that holds the quantity near a target."""
        point, stretch = self.point, (self.value - target) / width
        jacobian = np.vstack([point.jacobian, self.gradient / width])
        residuals = np.append(point.residuals, stretch)
        return LocalModel(point.z, point.cost + stretch**2 / 2, jacobian, residuals)


@dataclass
class _Bracket:
    """The samples of a profile so far, and the two between which its end lies."""

    inner: _ProfilePoint
    """The farthest point that is inside the interval."""
    samples: list[ProfileSample]
    outer: float = math.inf
    """The nearest value that is outside the interval."""
    longest: float = math.inf
    failures: int = 0
    limit: EndReason = EndReason.DATA

    @property
    def _jump_gap(self) -> float:
        first, second = (sample.value for sample in self.samples[:2])
        return _JUMP_GAP * (max(self.inner.value, second) - first)

    def step(self, aim: float) -> float:
        """Return the next step in the quantity, towards a fall of `aim` deviations."""
        gone, gap = self.inner.value - self.samples[0].value, self.outer - self.inner.value
        step = _crossing(self.samples, aim) - self.inner.value
        if gap == math.inf:
            return min(step if step > 0 else math.inf, _GROWTH * gone if gone > 0 else math.inf)
        if gap < self._jump_gap / 2:
            return 1.5 * gap  # from so near, to see whether the jump is real
        stalled = len(self.samples) > 5 and len(self.samples) % 2
        return step if 0 < step < gap and not stalled else gap / 2

    def add(
        self, reached: _ProfilePoint, sample: ProfileSample, step: float, aim: float
    ) -> float | None:
        """Add a sample, and return the end of the interval if that is now known."""
        before = max(s.deviations for s in self.samples if s.fall < THRESHOLD)
        self.samples.append(sample)
        # A secant will err over the rest of the way as the last one did over its step.
        miss, surprise = abs(sample.deviations - DEVIATIONS), abs(sample.deviations - aim)
        if miss < _CLOSE or (miss < _NEAR and miss * surprise < _ERROR * (aim - before)):
            end = _crossing(self.samples)
            return end if abs(end - sample.value) < abs(step) else sample.value
        # A profile too steep for the penalty lags its target. A shorter step has a stiffer one.
        lags = sample.value < self.inner.value + step / 2
        self.longest = step / _GROWTH if lags else 1.5 * self.longest
        if sample.fall > THRESHOLD:
            self.outer = sample.value
            if step >= self._jump_gap:
                return None
            self.limit = EndReason.JUMP
            return sample.value
        # It may be past a fall that came only of a poor start for the other parameters.
        self.inner, self.outer = reached, self.outer if sample.value < self.outer else math.inf
        return None


class ProfileTracer:
    """The continuation of a profile towards larger values of a quantity.

    For the other side, change the quantity's sign.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        quantity: ProfiledQuantity,
        box: Array,
        top: float,
        smoothed: Evaluate | None = None,
    ) -> None:
        """Set up the continuation. `smoothed` is a likelihood with no jumps, if this has them."""
        self._smoothed = smoothed
        self._evaluate, self._quantity, self._box, self._top = evaluate, quantity, box, top
        self._reach = np.ptp(box, axis=0) / _STEPS_ACROSS

    def side(self, start: LocalModel, first_aims: Sequence[float] = ()) -> ProfileSide:
        """Return the profile from `start`, visiting the deviations `first_aims` for the picture."""
        first = _ProfilePoint(start, *self._quantity(start.z))
        bracket = _Bracket(
            first, [ProfileSample(first.value, start.cost - self._top, start.z.tolist())]
        )
        while len(samples := bracket.samples) < _MOST_SAMPLES and bracket.failures < _MOST_FAILURES:
            aims = first_aims[len(samples) - 1 :] if bracket.outer == math.inf else ()
            inner, aim = bracket.inner, [*aims, DEVIATIONS][0]
            if (room := self._largest_step(inner)) <= _AT_BOUND * abs(inner.gradient).sum():
                return ProfileSide(EndReason.BOUND, None, samples)
            wanted = bracket.step(aim) if len(samples) > 1 else self._first_step(inner, aim, room)
            step = min(wanted, room, bracket.longest)
            try:
                reached, sample = self._fitted(
                    inner, inner.value + step, _PENALTY_WIDTH * step, self._box
                )
            except IncompleteTrial:
                bracket.longest, bracket.failures = step / 2, bracket.failures + 1
                continue
            if (end := bracket.add(reached, sample, step, aim)) is not None:
                return self._ended(bracket, end, first, reached)
            if sample.fall < -BETTER:
                return ProfileSide(EndReason.BETTER_FIT, None, samples)
        return ProfileSide(EndReason.FAILURE, None, samples)

    def _largest_step(self, at: _ProfilePoint) -> float:
        """Return the most that the quantity can grow in one step."""
        moves = (self._box - at.point.z).clip(-self._reach, self._reach)
        return float((moves * at.gradient).max(axis=0).sum())

    def _first_step(self, at: _ProfilePoint, aim: float, room: float) -> float:
        """Return the first step, as the quadratic model predicts it."""
        step, wanted_fall = room, aim**2 / 2 - (at.point.cost - self._top)
        for _ in range(_MOST_SAMPLES):
            penalised = at.penalised(at.value + step, _PENALTY_WIDTH * step)
            move = penalised.best_step(self._box, self._reach)
            cost = penalised.cost + penalised.cost_change(move)
            if (ratio := (cost - at.point.cost) / max(wanted_fall, _VISIBLE_FALL)) < 1 + _CLOSE:
                break
            step /= math.sqrt(ratio)
        return step

    def _fitted(
        self, near: _ProfilePoint, target: float, width: float, box: Array
    ) -> tuple[_ProfilePoint, ProfileSample]:
        # Only the part that the new target calls for: the rest was tried at `near`, and failed.
        moved, kept = (
            near.penalised(value, width).best_step(box, self._reach)
            for value in (target, near.value)
        )
        guess, penalty = (near.point.z + moved - kept).clip(*box), (target, width, box)
        best = self._minimise_from(self._evaluate, guess, *penalty)
        if self._smoothed and best[1].fall > THRESHOLD:  # perhaps on the wrong side of a jump
            with suppress(IncompleteTrial):
                guess = self._minimise_from(self._smoothed, guess, *penalty)[0].point.z
                other = self._minimise_from(self._evaluate, guess, *penalty)
                best = min(best, other, key=lambda found: found[1].fall)
        return best

    def _minimise_from(
        self, evaluate: Evaluate, guess: Array, target: float, width: float, box: Array
    ) -> tuple[_ProfilePoint, ProfileSample]:
        tried: dict[bytes, _ProfilePoint] = {}

        def penalised(z: Array) -> LocalModel:
            quantity = self._quantity(z)
            reached = tried[z.tobytes()] = _ProfilePoint(evaluate(z), *quantity)
            return reached.penalised(target, width)

        best = minimise(penalised, penalised(guess), box, _GAIN)
        reached, rest = tried[best.z.tobytes()], best.best_step(box)
        if not -best.cost_change(rest) < _GAIN:  # the quadratic model is not to be trusted
            rest = np.zeros_like(rest)
        fall = reached.point.cost - self._top
        # A better fit must be a real one, and not only predicted.
        fall = max(fall + reached.point.cost_change(rest), min(fall, 0.0))
        value = reached.value + float(reached.gradient @ rest)
        return reached, ProfileSample(value, fall, best.z.tolist())

    def _ended(
        self, bracket: _Bracket, end: float, first: _ProfilePoint, last: _ProfilePoint
    ) -> ProfileSide:
        """Return a finished side, after lifting any bounds that other parameters have met.

        That shows whether the fall is owed to the data or to those bounds.
        """
        width = _PENALTY_WIDTH * (end - first.value)
        z = last.point.z + last.penalised(end, width).best_step(self._box)
        at_bound = abs(self._box - z) < _AT_BOUND
        if np.count_nonzero(last.gradient) == 1:
            at_bound &= last.gradient == 0  # the parameter's own bound is no other's
        limit, samples = bracket.limit, bracket.samples
        if not at_bound.any():
            return ProfileSide(limit, end, samples)
        wider, falls = self._box + _WIDENING * at_bound * [[-1], [1]], [0.0, samples[-1].fall]
        for index, reached in enumerate((first, last)):
            with suppress(IncompleteTrial):
                falls[index] = self._fitted(reached, reached.value, width, wider)[1].fall
        fall, pinned = falls[1] - falls[0], np.flatnonzero(at_bound.any(axis=0)).tolist()
        if fall < THRESHOLD / 2:
            return ProfileSide(EndReason.OTHER_BOUND, None, samples, pinned)
        return ProfileSide(
            limit, end, samples, pinned if fall < samples[-1].fall - _VISIBLE_FALL else ()
        )


def _crossing(samples: Sequence[ProfileSample], aim: float = DEVIATIONS) -> float:
    """Return the value at which the fall is `aim` deviations, by the nearest two's secant."""
    a, b = sorted(samples, key=lambda s: (abs(s.deviations - aim), -s.value))[:2]
    if (rise := b.deviations - a.deviations) == 0:
        return math.inf
    return a.value + (aim - a.deviations) * (b.value - a.value) / rise
