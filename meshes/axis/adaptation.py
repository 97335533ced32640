"""The one rule by which the cells of an axis are chosen: even out their errors.

An `error_ratio` is each cell's error over what it is allowed.
"""

import math

import numpy as np

from freefront.errors import SolveError
from freefront.meshes.axis.axis import Axis, Function
from freefront.meshes.axis.element import element
from freefront.model.problem import Array

MAX_CELLS = 20_000
_MARGIN = 0.63  # new cells are this share of the widest that would pass, so that they last
_GROWTH = 0.85  # a cell may be this much wider for each unit of distance from a finer one
_FINEST_CUT = 0.2  # a larger excess is too far from its limiting order to predict from
_BOLDEST_RISE = 1e5  # likewise, the most that coarsening may multiply an error by
_PARTS = 4  # cells are weighed in parts, so that the limit on growth is felt inside a wide one
_LEAST_WIDTH = 1e-12  # of its place: a narrower cell's nodes have too few digits apart
_SEARCH_CELLS, _SEARCH_DEGREE = 256, 8  # a function is first sampled at about 2,000 points
_ROUND_OFF = 1e-15


def target(axis: Axis) -> float:
    """The excess that new cells aim for."""
    return _MARGIN**axis.degree


def graded(first: float) -> Array:
    """Edges on [0, 1] that widen geometrically from a cell of about `first` at 0."""
    span = math.log1p(_GROWTH / min(first, 1.0))
    edges = np.expm1(span * _even(math.ceil(span / math.log1p(_GROWTH))))
    return edges / edges[-1]


def _even(cells: int) -> Array:
    """Edges on [0, 1], in a tenth of the time that linspace takes."""
    return np.arange(cells + 1) / cells


def with_layers(edges: Array, first: float, last: float) -> Array:
    """Edges on [0, 1], graded down to cells about so wide at each end, if they are not already."""
    if len(edges) == 2:  # in one cell, the two layers would overlap
        edges = np.linspace(0.0, 1.0, 3)
    near, far = graded(first), graded(last)
    near = near[near < _MARGIN * min(edges[1], 0.5)]
    far = far[far < _MARGIN * min(1 - edges[-2], 0.5)]
    return np.concatenate([near, edges[1:-1], 1 - far[::-1]])


def error_ratio_of_width(axis: Axis, ratios: Array) -> Array:
    """The excess at which adaptation makes each cell so many times narrower."""
    return target(axis) * ratios**axis.degree


def adapted[A: Axis](axis: A, error_ratio: Array, *, coarsen: bool = True) -> A:
    parts, count = _running_count(
        axis, error_ratio if coarsen else np.maximum(error_ratio, target(axis))
    )
    if not count[-1] < MAX_CELLS:
        raise SolveError(f"the solution needs more than {MAX_CELLS:,} cells")
    edges = np.interp(count[-1] * _even(_whole(count[-1])), count, parts)
    if (edges[1:] - edges[:-1] < _LEAST_WIDTH * (edges[1:] + _ROUND_OFF)).any():
        raise SolveError("the solution has a feature too narrow to resolve")
    return axis.with_edges(edges)


def cells_wanted(axis: Axis, error_ratio: Array) -> int:
    return _whole(_running_count(axis, error_ratio)[1][-1])


def _whole(count: float) -> int:
    return math.ceil(count * (1 - 1e-9))  # so that round-off adds no cell


def _running_count(axis: Axis, error_ratio: Array) -> tuple[Array, Array]:
    """Points along the axis, and the number of cells wanted up to each."""
    rise = 1 / np.maximum(error_ratio / target(axis), 1 / _BOLDEST_RISE)
    change = np.maximum(rise ** (1 / axis.degree), _FINEST_CUT)
    wanted = np.repeat(np.minimum(axis.widths * change, axis.widest), _PARTS)
    parts = axis.subdivided(_PARTS)
    wanted = envelope((parts[:-1] + parts[1:]) / 2, wanted, _GROWTH, axis.periodic * axis.length)
    return parts, np.concatenate([[0.0], ((parts[1:] - parts[:-1]) / wanted).cumsum()])


def envelope(points: Array, values: Array, slope: float, period: float = 0.0) -> Array:
    """The largest function below the values that nowhere changes faster than `slope`."""
    if period:
        copies = (points + period * np.array([[-1], [0], [1]])).ravel()
        return envelope(copies, np.tile(values, 3), slope).reshape(3, -1)[1]
    slack = slope * points
    forwards = np.minimum.accumulate(values - slack) + slack
    backwards = np.minimum.accumulate((values + slack)[::-1])[::-1] - slack
    return np.minimum(forwards, backwards)


def smooth_pieces(function: Function, knots: Array) -> Array:
    """Breaks in [0, 1] between which a function is smooth, by bisection round jumps and kinks."""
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
