"""Adapt the cells of an axis by equidistributing their errors.

An `error_ratio` is each cell's estimated error divided by the error that it is allowed.
"""

import math

import numpy as np

from freefront.errors import SolveError
from freefront.meshes.axis.axis import Axis, Function
from freefront.meshes.axis.element import element
from freefront.model.problem import Array

MAX_CELLS = 20_000
# New cells are this fraction of the widest acceptable width, so that the mesh lasts.
_MARGIN = 0.63
_GROWTH = 0.85  # A cell may be this much wider for each unit of distance from a finer one.
# A cell shrinks by at most this factor at once, as a larger error is not yet in the asymptotic
# range that predicts a width.
_MIN_WIDTH_FACTOR = 0.2
# For the same reason, coarsening may multiply an error by at most this factor.
_MAX_ERROR_GROWTH = 1e5
# Cells are sized in this many parts, so that the limit on growth acts inside a wide one.
_PARTS = 4
# A cell narrower than this fraction of its coordinate has nodes that differ in too few digits.
_LEAST_WIDTH = 1e-12
_SEARCH_CELLS, _SEARCH_DEGREE = 256, 8  # A function is first sampled at about 2,000 points.
_ROUND_OFF = 1e-15


def target(axis: Axis) -> float:
    """Return the error ratio that new cells are sized to have."""
    return _MARGIN**axis.degree


def graded(first: float) -> Array:
    """Return edges on [0, 1] that widen geometrically from a cell of width about `first` at 0."""
    span = math.log1p(_GROWTH / min(first, 1.0))
    edges = np.expm1(span * _even(math.ceil(span / math.log1p(_GROWTH))))
    return edges / edges[-1]


def _even(cells: int) -> Array:
    """Return evenly spaced edges on [0, 1], in a tenth of the time that linspace takes."""
    return np.arange(cells + 1) / cells


def with_layers(edges: Array, first: float, last: float) -> Array:
    """Return edges on [0, 1] that are graded to resolve a boundary layer at each end.

    The end cells have widths of about `first` and `last`, unless they are already narrower.
    """
    if len(edges) == 2:  # In a single cell, the two layers would overlap.
        edges = np.linspace(0.0, 1.0, 3)
    near, far = graded(first), graded(last)
    near = near[near < _MARGIN * min(edges[1], 0.5)]
    far = far[far < _MARGIN * min(1 - edges[-2], 0.5)]
    return np.concatenate([near, edges[1:-1], 1 - far[::-1]])


def error_ratio_of_width(axis: Axis, ratios: Array) -> Array:
    """Return the error ratios at which adaptation makes each cell `ratios` times narrower."""
    return target(axis) * ratios**axis.degree


def adapted[A: Axis](axis: A, error_ratio: Array, *, coarsen: bool = True) -> A:
    parts, count = _running_count(
        axis, error_ratio if coarsen else np.maximum(error_ratio, target(axis))
    )
    if not count[-1] < MAX_CELLS:
        raise SolveError(f"the solution needs more than {MAX_CELLS:,} cells")
    edges = np.interp(count[-1] * _even(_rounded_up(count[-1])), count, parts)
    if (edges[1:] - edges[:-1] < _LEAST_WIDTH * (edges[1:] + _ROUND_OFF)).any():
        raise SolveError("the solution has a feature too narrow to resolve")
    return axis.with_edges(edges)


def cells_wanted(axis: Axis, error_ratio: Array) -> int:
    return _rounded_up(_running_count(axis, error_ratio)[1][-1])


def _rounded_up(count: float) -> int:
    return math.ceil(count * (1 - 1e-9))  # The factor stops round-off from adding a cell.


def _running_count(axis: Axis, error_ratio: Array) -> tuple[Array, Array]:
    """Return points along the axis, and the cumulative number of cells wanted up to each."""
    rise = 1 / np.maximum(error_ratio / target(axis), 1 / _MAX_ERROR_GROWTH)
    change = np.maximum(rise ** (1 / axis.degree), _MIN_WIDTH_FACTOR)
    wanted = np.repeat(np.minimum(axis.widths * change, axis.widest), _PARTS)
    parts = axis.subdivided(_PARTS)
    period = axis.length if axis.periodic else 0.0
    wanted = envelope((parts[:-1] + parts[1:]) / 2, wanted, _GROWTH, period)
    return parts, np.concatenate([[0.0], ((parts[1:] - parts[:-1]) / wanted).cumsum()])


def envelope(points: Array, values: Array, slope: float, period: float = 0.0) -> Array:
    """Return the largest function below the values whose Lipschitz constant is `slope`."""
    if period:
        copies = (points + period * np.array([[-1], [0], [1]])).ravel()
        return envelope(copies, np.tile(values, 3), slope).reshape(3, -1)[1]
    ramp = slope * points
    forwards = np.minimum.accumulate(values - ramp) + ramp
    backwards = np.minimum.accumulate((values + ramp)[::-1])[::-1] - ramp
    return np.minimum(forwards, backwards)


def smooth_pieces(function: Function, knots: Array) -> Array:
    """Return breakpoints in [0, 1] between which a function is smooth.

    They are found by bisecting the cells that hold a jump or a kink.
    """
    breaks = np.union1d(_even(_SEARCH_CELLS), knots) if len(knots) else _even(_SEARCH_CELLS)
    while len(breaks) < _SEARCH_DEGREE * MAX_CELLS:
        axis = Axis(breaks, _SEARCH_DEGREE)
        values = function(axis.nodes)
        if values.min() == values.max():
            return np.concatenate([[0.0], np.sort(knots), [1.0]])
        scaled = values[axis.cell_nodes] / (abs(values).max() or 1.0)
        rough = element(axis.degree).roughness(scaled) * axis.widths > _ROUND_OFF
        if not (rough := rough & (axis.widths > 10 * _ROUND_OFF)).any():
            break
        breaks = np.union1d(breaks, (breaks[:-1] + axis.widths / 2)[rough])
    return breaks
