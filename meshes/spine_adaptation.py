"""Measuring how well each axis of a SpineMesh resolves a field, and choosing better cells."""

import math
from collections.abc import Sequence

import numpy as np

from freefront.meshes.axis import Axis
from freefront.meshes.interval import element
from freefront.meshes.spines import SpineMesh
from freefront.model.problem import Array

TARGET = 0.15
"""The share of the allowed error that new cells aim for, so that they last."""
_GROWTH = 0.8  # a cell may be this much wider for each unit of distance from a finer one
_SAVING = 0.3  # the share of an axis's cells that it is worth a new mesh to be rid of
_PARTS = 4  # so that the limit on growth is felt inside a wide cell


def in_cells(mesh: SpineMesh, table: Array) -> Array:
    """A bulk field by column, layer, and then node of the cell along each axis. Collective."""
    values = mesh.rows(table, mesh.column_spines)[..., mesh.depth.cell_nodes]
    return np.moveaxis(values, (-2, -1), (1, 2))


def roughness(cells: Array, axis: int) -> Array:
    """Each cell's highest Legendre coefficient along an axis, from `in_cells` scaled to size 1."""
    degree = cells.shape[-1] - 1
    series = abs(np.moveaxis(cells, 2 + axis, -1) @ element(degree).to_legendre[:, -2:])
    lower, top = np.moveaxis(series.max(axis=tuple(range(2, series.ndim - 1))), -1, 0)
    # Symmetry can make the highest vanish. For a sine wave the one below then predicts it.
    return np.maximum(top, 0.3 * np.minimum(lower, 1) ** (1 / (degree - 1)) * lower)


def worst_on_axis(mesh: SpineMesh, errors: Array, axis: int) -> Array:
    """For each cell of an axis, the largest of the errors by column and layer. Collective."""
    if axis == 0:
        return mesh.largest(errors.max(axis=0, initial=0.0))
    worst = np.zeros(mesh.axes[axis].cells)
    np.maximum.at(worst, mesh.columns[axis - 1], errors.max(axis=1))
    return mesh.largest(worst)


def kinks(axis: Axis, values: Array) -> tuple[Array, float]:
    """The jump in slope in or beside each cell, and the steepest slope. A row for each node."""
    top = np.moveaxis(values[axis.cell_nodes], 1, -1) @ element(axis.degree).to_legendre[:, -1]
    inside = 20 * abs(top) / axis.widths[:, None]  # as for |x|
    jumps = abs(axis.slope_jumps @ values)
    worst = np.maximum(inside, np.maximum(jumps, np.roll(jumps, -1, axis=0))).max(axis=1)
    return worst, float(abs(axis.at_quadrature[1] @ values).max())


def no_finer(axis: Axis, excess: Array, widths: Array) -> Array:
    """The excess, capped so that no cell asks to be narrower than 1 in the units of `widths`."""
    return np.minimum(excess, TARGET * widths**axis.degree)


def wanted_widths(axis: Axis, excess: Array) -> Array:
    """For each part of each cell, the width that evens out the error over what is allowed."""
    change = np.clip((TARGET / np.maximum(excess, 1e-30)) ** (1 / axis.degree), 0.2, 30.0)
    wanted = np.repeat(np.minimum(axis.widths * change, axis.widest), _PARTS)
    fine = axis.subdivided(_PARTS)
    middles = (fine[:-1] + fine[1:]) / 2
    return envelope(axis, middles, wanted, _GROWTH)


def envelope(axis: Axis, points: Array, values: Array, slope: float) -> Array:
    """The largest function below the values that nowhere changes faster than `slope`."""
    copies = 3 if axis.periodic else 1
    slack = slope * (points + axis.length * (np.arange(copies) - copies // 2)[:, None]).ravel()
    values = np.tile(values, copies)
    forwards = np.minimum.accumulate(values - slack) + slack
    backwards = np.minimum.accumulate((values + slack)[::-1])[::-1] - slack
    return np.minimum(forwards, backwards).reshape(copies, -1)[copies // 2]


def cells_wanted(axis: Axis, excess: Array) -> int:
    return math.ceil(_running_count(axis, excess)[-1] - 1e-6)


def adapted(axis: Axis, excess: Array) -> Axis:
    """Cells that even out the error, given each old cell's error over what is allowed."""
    count = _running_count(axis, excess)
    shares = np.linspace(0, count[-1], cells_wanted(axis, excess) + 1)
    return axis.with_edges(np.interp(shares, count, axis.subdivided(_PARTS)))


def _running_count(axis: Axis, excess: Array) -> Array:
    parts = np.diff(axis.subdivided(_PARTS))
    return np.append(0.0, np.cumsum(parts / wanted_widths(axis, excess)))


def refitted(mesh: SpineMesh, excesses: Sequence[Array], saving: float = _SAVING) -> SpineMesh:
    """The mesh with new cells on each axis that is nearly too coarse, or is wasteful."""
    axes = [
        adapted(axis, excess) if excess.max() > 0.5 or wasteful(axis, excess, saving) else axis
        for axis, excess in zip(mesh.axes, excesses, strict=True)
    ]
    return SpineMesh(mesh.comm, axes)


def refined(mesh: SpineMesh, excesses: Sequence[Array]) -> SpineMesh:
    """As `refitted`, but nowhere coarser."""
    return refitted(mesh, [np.maximum(excess, TARGET) for excess in excesses])


def wasteful(axis: Axis, excess: Array, saving: float = _SAVING) -> bool:
    return cells_wanted(axis, excess) < (1 - saving) * axis.cells
