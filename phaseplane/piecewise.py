"""Piecewise Legendre series: functions known to near round-off from values at Gauss points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from freefront.errors import SolveError
from freefront.model.problem import Array

POINTS = 16
MAX_PANELS = 300
NODES, WEIGHTS = legendre.leggauss(POINTS)
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, POINTS - 1)).astype(float)
"""The matrix that turns the values at `NODES` into Legendre coefficients."""


def nodes_of(breaks: Array, reference: Array = NODES) -> Array:
    """Return the points of [-1, 1] in `reference` mapped to each panel, a row a panel."""
    return breaks[:-1, None] + np.diff(breaks)[:, None] * (reference + 1) / 2


def tails(values: Array, to_series: Array = TO_SERIES) -> Array:
    """Return the size of the last terms of each row's series, which is its likely error."""
    return abs(values @ to_series[-2:].T).max(axis=1)


def bisected(breaks: Array, rough: np.ndarray) -> Array:
    """Return the breaks with each rough panel halved."""
    finer = np.union1d(breaks, (breaks[:-1] + breaks[1:])[rough] / 2)
    if not breaks.size < finer.size <= MAX_PANELS:
        raise SolveError("the wave cannot be resolved. Check that the laws are smooth near it.")
    return finer


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A function that is a Legendre series on each panel between its breaks."""

    breaks: Array
    series: Array
    """A row of Legendre coefficients for each panel."""

    @classmethod
    def through(cls, breaks: Array, values: Array) -> "Piecewise":
        """Return the interpolant of values at `nodes_of(breaks)`."""
        return cls(breaks, values @ TO_SERIES.T)

    def raised(self, by: float) -> "Piecewise":
        series = self.series.copy()
        series[:, 0] += by
        return Piecewise(self.breaks, series)

    def __call__(self, x: Array) -> Array:
        panel = np.searchsorted(self.breaks[1:-1], x)
        left, right = self.breaks[panel], self.breaks[panel + 1]
        series = self.series.T.take(panel, axis=1)
        local = 2 * (x - left) / (right - left) - 1
        return np.asarray(legendre.legval(local, series, tensor=False), dtype=float)


def integral_from_right(
    function: Callable[[Array], Array], breaks: Array, scale: float
) -> Piecewise:
    """Return the antiderivative that is 0 at the last break, to about 1e-12 of `scale`."""
    while True:
        values, half = function(nodes_of(breaks)), np.diff(breaks) / 2
        rough = tails(values) * half > 1e-12 * (scale + abs(values @ WEIGHTS) * half)
        if not rough.any():
            break
        breaks = bisected(breaks, rough)
    series = legendre.legint(values @ TO_SERIES.T, lbnd=-1, axis=1) * half[:, None]
    series[:, 0] -= np.cumsum(series.sum(axis=1)[::-1])[::-1]
    return Piecewise(breaks, series)
