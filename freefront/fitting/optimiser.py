"""Minimise the negative log-likelihood in a box, by SciPy's bounded least squares."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from freefront.fitting.prediction import IncompleteTrial
from freefront.model.problem import Array

_MOST_TRIALS = 80
_MOST_STALLED = (
    4  # trials in a row that each gain too little, after which more would only do the same
)
_RIDGE = 0.01  # keeps a step out of directions in which nothing changes
_COST_OFFSET = 1e6  # more than a descent gains, as the cost grows only with the misfit's logarithm


class LocalModel(NamedTuple):
    """A point z of the search, with the Gauss-Newton model of the cost about it.

    The cost is minus the log-likelihood. Nearby it changes as half the square of `misfit`.
    """

    z: Array
    cost: float
    jacobian: Array
    residuals: Array

    @classmethod
    def of(cls, z: Array, cost: float, jacobian: Array, residuals: Array) -> "LocalModel":
        """Return the model, keeping only the part of the residuals that parameters can change."""
        orthogonal, triangular = np.linalg.qr(jacobian)
        return cls(z, cost, triangular, orthogonal.T @ residuals)

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "LocalModel":
        z, cost, jacobian, residuals = lists
        return cls(np.array(z), cost, np.array(jacobian), np.array(residuals))

    def misfit(self, step: Array) -> Array:
        """Return the linearised residuals after a step."""
        return self.residuals + self.jacobian @ step

    def cost_change(self, step: Array) -> float:
        """Return the change in the cost that the model predicts for a step."""
        return float(np.sum(self.misfit(step) ** 2 - self.residuals**2) / 2)

    def best_step(self, box: Array, reach: Array | float = 1.0) -> Array:
        """Return the model's best step in the box, at most `reach` in any coordinate."""
        from scipy.optimize import lsq_linear

        size = len(self.z)
        low, high = (box - self.z).clip(-reach, reach)
        matrix = np.vstack([self.jacobian, _RIDGE * np.eye(size)])
        target = np.append(-self.residuals, np.zeros(size))
        return lsq_linear(matrix, target, (low, high), method="bvls").x.clip(low, high)

    def predicted_decrease(self, box: Array) -> float:
        """Return how much lower the model predicts that the cost could still go."""
        return -self.cost_change(self.best_step(box))


type Evaluate = Callable[[Array], LocalModel]


class _Converged(Exception):
    """The signal that stops SciPy's iteration, once it has nothing more to gain."""

    pass


def minimise(evaluate: Evaluate, start: LocalModel, box: Array, gain: float) -> LocalModel:
    """Return the best point found, once no step is predicted to lower the cost by `gain`."""
    from scipy.optimize import least_squares

    objective, origin = _LeastSquares(evaluate, start, box, gain), start.z - 1
    # SciPy's first step is as long as its start is far from zero, and so that is put at one.
    with suppress(_Converged), np.errstate(all="ignore"):
        least_squares(
            lambda x: objective.residuals(origin + x),
            (start.z - origin).clip(*(box - origin)),
            lambda x: objective.jacobian(),
            tuple(box - origin),
            ftol=None,
            xtol=1e-13,
            gtol=None,
            max_nfev=_MOST_TRIALS,
        )
    return objective.best


class _LeastSquares:
    """The cost as SciPy's residuals, whose sum of squares is twice it, plus a constant.

    A last one, with no derivative, makes up the difference. So the steps are those of weighted
    least squares, while each is judged by the likelihood with its levels of noise free.
    """

    def __init__(self, evaluate: Evaluate, start: LocalModel, box: Array, gain: float) -> None:
        self._evaluate, self._box, self._gain = evaluate, box, gain
        self.best = self._last = start
        self._least = start.cost - _COST_OFFSET - start.residuals @ start.residuals
        self._begun, self._stalled = False, 0

    def residuals(self, z: Array) -> Array:
        if self._begun:
            expected = -self.best.cost_change(z - self.best.z)
            if self._stalled >= _MOST_STALLED or (
                self._last is not self.best and expected < self._gain
            ):
                raise _Converged
            try:
                self._record(self._evaluate(z.clip(*self._box)), expected)
            except IncompleteTrial:  # SciPy answers with a shorter step
                self._last = self.best._replace(cost=np.inf)
        self._begun, point = True, self._last
        rest = 2 * (point.cost - self._least) - point.residuals @ point.residuals
        return np.append(point.residuals, np.sqrt(np.maximum(rest, 0.0)))

    def _record(self, point: LocalModel, expected: float) -> None:
        gained, self._last = self.best.cost - point.cost, point
        if gained > 0:
            self.best = point
            self._stalled = self._stalled + 1 if max(gained, expected) < self._gain else 0

    def jacobian(self) -> Array:
        if self._last.predicted_decrease(self._box) < self._gain:
            raise _Converged
        return np.vstack([self._last.jacobian, np.zeros_like(self._last.z)])
