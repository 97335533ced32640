"""Richardson's extrapolation of the finite differences, and an estimate of its error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freefront.checks.differences.laws import roughness
from freefront.checks.differences.solve import GridSolution, solve_on_grid
from freefront.errors import SolveError
from freefront.model.problem import Array, Problem
from freefront.model.records import Outcome

_SLOWEST_ORDER = 0.5  # of convergence, on a solution that is not smooth
_SECOND_ORDER = (1.5, 2.5)  # a measured order between these is taken to be 2
_CLEAR_ORDER = 1.2  # above what a jump that wanders between the nodes gives
_ATOL = 1e-4  # of rtol: a density that much below its peak starts with relative accuracy
_STEPPING = 10.0  # of rtol: the part of the time steps' error that falls too unevenly to measure
_LEAST_RTOL = 1e-12  # round-off allows no less
_TINY = 1e-300


class Convergence(NamedTuple):
    """The sizes of the differences among three grids, each with half the spacing of the last."""

    first: float
    """The difference between the coarse grid and the middle one."""
    second: float
    """The difference between the middle grid and the fine one."""
    remainder: float
    """The difference between the extrapolations of those two pairs."""

    @property
    def order(self) -> float:
        return math.log2((self.first + _TINY) / (self.second + _TINY))

    @property
    def is_second_order(self) -> bool:
        return _SECOND_ORDER[0] < self.order < _SECOND_ORDER[1]

    def error(self, *, is_rough: bool) -> float:
        """Return an estimate of the error of the finer extrapolation.

        On a smooth solution at second order that is its distance from the coarser one. A rough
        solution may hide a slower part, and may owe its order to chance, so the extrapolation is
        then trusted no further than the fine grid. With no clear order, the estimate is what would
        be left if every further doubling gained as little as it may.
        """
        if self.is_second_order and not is_rough:
            return self.remainder
        left = 1 / (2**_SLOWEST_ORDER - 1)
        if _CLEAR_ORDER < self.order < _SECOND_ORDER[1]:
            return max(left * self.remainder, self.second / 3)
        return max(self.remainder, left * max(self.first / 2, self.second))


@dataclass(frozen=True)
class Extrapolation:
    """The columns of `front.csv` at the saved times, each with an estimate of its error."""

    outcome: Outcome
    values: Mapping[str, Array]
    errors: Mapping[str, Array]


def richardson[T: (float, Array)](coarse: T, fine: T) -> T:
    """Return the limit of a second-order method, from one grid and another of half its spacing."""
    return (4 * fine - coarse) / 3


def solve_refined(problem: Problem, nodes: int, time_error: float = 1e-3) -> GridSolution:
    """Solve with time steps that are refined with the grid, so that their error shows there too.

    The relative tolerance of a step is `time_error` over the square of the number of nodes.
    """
    rtol = _rtol(nodes, time_error)
    return solve_on_grid(problem, nodes, rtol, _ATOL * rtol)


def _rtol(nodes: int, time_error: float) -> float:
    return max(time_error / nodes**2, _LEAST_RTOL)


def extrapolate(problem: Problem, cells: int, time_error: float = 0.1) -> Extrapolation:
    """Return the times, positions and masses from grids of 1, 2 and 4 times so many cells."""
    grids = [solve_refined(problem, cells * k + 1, time_error) for k in (1, 2, 4)]
    if len({(grid.outcome, len(grid.readings)) for grid in grids}) > 1:
        raise SolveError("the finite differences end differently on each grid. Use more cells.")
    is_rough, values, errors = bool(roughness(problem)), {}, {}
    stepping = _STEPPING * _rtol(4 * cells + 1, time_error)
    extra = [
        name
        for name in grids[0].readings[0].extra
        if name.removeprefix("density_") not in problem.equations.names
    ]
    for name in ("time", "position", "mass", *extra):
        columns = [np.array([getattr(row, name) for row in grid.readings]) for grid in grids]
        values[name], errors[name] = _with_error(columns, is_rough, stepping)
    return Extrapolation(grids[0].outcome, values, errors)


def _with_error(columns: Sequence[Array], is_rough: bool, stepping: float) -> tuple[Array, Array]:
    """Return a column's extrapolation and its error, estimated from all times together.

    At any one time, two grids may agree by chance.
    """
    coarse, middle, fine = columns
    best = richardson(middle, fine)
    sizes = np.maximum.accumulate(abs(np.array(columns)).max(axis=0)) + _TINY
    gaps = (middle - coarse, fine - middle, best - richardson(coarse, middle))
    convergence = Convergence(*(float(abs(gap / sizes).max()) for gap in gaps))
    return best, (convergence.error(is_rough=is_rough) + stepping) * sizes
