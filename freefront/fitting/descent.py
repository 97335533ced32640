"""Descend to the likeliest parameters in a box, by SciPy's bounded least squares."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from freefront.fitting.predicting import Unfinished
from freefront.model.problem import Array

_MOST_TRIALS = 80
_CREEPING = 4  # trials in a row that each gain too little, after which more would only do the same
_RIDGE = 0.01  # keeps a step out of directions in which nothing changes
_HEADROOM = 1e6  # more than a descent gains, as the cost grows only with the misfit's logarithm


class Point(NamedTuple):
    """The cost is minus the log-likelihood. Nearby it changes as half the square of `misfit`."""

    z: Array
    cost: float
    jacobian: Array
    residuals: Array

    @classmethod
    def of(cls, z: Array, cost: float, jacobian: Array, residuals: Array) -> "Point":
        """Keeps only the part of the residuals that the parameters can change."""
        orthogonal, triangular = np.linalg.qr(jacobian)
        return cls(z, cost, triangular, orthogonal.T @ residuals)

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "Point":
        z, cost, jacobian, residuals = lists
        return cls(np.array(z), cost, np.array(jacobian), np.array(residuals))

    def misfit(self, step: Array) -> Array:
        return self.residuals + self.jacobian @ step

    def rise(self, step: Array) -> float:
        return float(np.sum(self.misfit(step) ** 2 - self.residuals**2) / 2)

    def best_step(self, box: Array, reach: Array | float = 1.0) -> Array:
        """By that model, within the box and no further than `reach` in any coordinate."""
        from scipy.optimize import lsq_linear

        size = len(self.z)
        low, high = (box - self.z).clip(-reach, reach)
        matrix = np.vstack([self.jacobian, _RIDGE * np.eye(size)])
        target = np.append(-self.residuals, np.zeros(size))
        return lsq_linear(matrix, target, (low, high), method="bvls").x.clip(low, high)

    def promise(self, box: Array) -> float:
        """How much lower the cost could still go."""
        return -self.rise(self.best_step(box))


type Evaluate = Callable[[Array], Point]


class _Arrived(Exception):
    pass


def descend(evaluate: Evaluate, start: Point, box: Array, gain: float) -> Point:
    """The best point found, once no step promises to lower the cost by `gain`."""
    from scipy.optimize import least_squares

    descent, origin = _Descent(evaluate, start, box, gain), start.z - 1
    # SciPy's first step is as long as its start is far from zero, and so that is put at one.
    with suppress(_Arrived), np.errstate(all="ignore"):
        least_squares(
            lambda x: descent.residuals(origin + x),
            (start.z - origin).clip(*(box - origin)),
            lambda x: descent.jacobian(),
            tuple(box - origin),
            ftol=None,
            xtol=1e-13,
            gtol=None,
            max_nfev=_MOST_TRIALS,
        )
    return descent.best


class _Descent:
    """Shows SciPy residuals whose sum of squares is twice the cost, plus a constant.

    A last one, with no derivative, makes up the difference. So the steps are those of weighted
    least squares, while each is judged by the likelihood with its levels of noise free.
    """

    def __init__(self, evaluate: Evaluate, start: Point, box: Array, gain: float) -> None:
        self._evaluate, self._box, self._gain = evaluate, box, gain
        self.best = self._last = start
        self._least = start.cost - _HEADROOM - start.residuals @ start.residuals
        self._begun, self._idle = False, 0

    def residuals(self, z: Array) -> Array:
        if self._begun:
            expected = -self.best.rise(z - self.best.z)
            if self._idle >= _CREEPING or (self._last is not self.best and expected < self._gain):
                raise _Arrived
            try:
                self._note(self._evaluate(z.clip(*self._box)), expected)
            except Unfinished:  # SciPy answers with a shorter step
                self._last = self.best._replace(cost=np.inf)
        self._begun, point = True, self._last
        rest = 2 * (point.cost - self._least) - point.residuals @ point.residuals
        return np.append(point.residuals, np.sqrt(np.maximum(rest, 0.0)))

    def _note(self, point: Point, expected: float) -> None:
        gained, self._last = self.best.cost - point.cost, point
        if gained > 0:
            self.best = point
            self._idle = self._idle + 1 if max(gained, expected) < self._gain else 0

    def jacobian(self) -> Array:
        if self._last.promise(self._box) < self._gain:
            raise _Arrived
        return np.vstack([self._last.jacobian, np.zeros_like(self._last.z)])
