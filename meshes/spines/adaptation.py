"""Measure how well each axis of a SpineMesh resolves a field, and adapt the axes that need it."""

from collections.abc import Sequence

import numpy as np

from freefront.meshes.axis.adaptation import adapted, cells_wanted, target
from freefront.meshes.axis.element import element
from freefront.meshes.spines.axis import SpineAxis
from freefront.meshes.spines.mesh import SpineMesh
from freefront.model.problem import Array

# An axis with this error ratio is adapted along with the others, as it would soon need to be.
_ADAPT_THRESHOLD = 0.5
# This is the ratio of a slope's jump to the top Legendre coefficient for |x| at degree 4.
_KINK_PER_COEFFICIENT = 20


def in_cells(mesh: SpineMesh, *tables: Array) -> list[Array]:
    """Return bulk fields indexed by column, by layer, and then by a cell's node along each axis.

    Every rank must call this function.
    """
    rows = np.moveaxis(mesh.rows(np.stack(tables, axis=1), mesh.column_spines), -2, 0)
    return [np.moveaxis(each[..., mesh.depth.cell_nodes], (-2, -1), (1, 2)) for each in rows]


def roughness(cells: Array, axis: int) -> Array:
    """Estimate each cell's error along an axis, from the output of `in_cells` scaled to size 1."""
    lines = element(cells.shape[-1] - 1).roughness(np.moveaxis(cells, 2 + axis, -1))
    return lines.max(axis=tuple(range(2, lines.ndim)))


def worst_on_axis(mesh: SpineMesh, errors: Array, axis: int) -> Array:
    """Return the largest error in each cell of an axis, from errors indexed by column and layer.

    Every rank must call this function.
    """
    if axis == 0:
        return mesh.largest(errors.max(axis=0, initial=0.0))
    worst = np.zeros(mesh.axes[axis].cells)
    np.maximum.at(worst, mesh.columns[axis - 1], errors.max(axis=1))
    return mesh.largest(worst)


def kinks(axis: SpineAxis, values: Array) -> tuple[Array, float]:
    """Return the jump in slope in or beside each cell, and the steepest slope anywhere.

    `values` has a row for each node of the axis.
    """
    top = np.moveaxis(values[axis.cell_nodes], 1, -1) @ element(axis.degree).to_legendre[:, -1]
    inside = _KINK_PER_COEFFICIENT * abs(top) / axis.widths[:, None]
    jumps = abs(axis.slope_jumps @ values)
    worst = np.maximum(inside, np.maximum(jumps, np.roll(jumps, -1, axis=0))).max(axis=1)
    return worst, float(abs(axis.at_quadrature[1] @ values).max())


def anticipated(mesh: SpineMesh, error_ratios: Sequence[Array]) -> list[Array]:
    """Predict the error ratios after they rise again as far as they have risen on this mesh.

    The time step takes some twenty steps to grow back on a new mesh, so a mesh that lasts repays
    its extra cells.
    """
    aim = target(mesh.depth)
    return [error_ratio * np.clip(error_ratio, aim, 1.0) / aim for error_ratio in error_ratios]


def refitted(mesh: SpineMesh, error_ratios: Sequence[Array], saving: float) -> SpineMesh:
    """Return a mesh in which each axis that is nearly too coarse, or too fine, is adapted.

    An axis is too fine if adapting it would remove more than the fraction `saving` of its cells.
    """
    axes = [
        adapted(axis, error_ratio)
        if error_ratio.max() > _ADAPT_THRESHOLD
        or cells_wanted(axis, error_ratio) < (1 - saving) * axis.cells
        else axis
        for axis, error_ratio in zip(mesh.axes, error_ratios, strict=True)
    ]
    return SpineMesh(mesh.comm, axes)


def refined(mesh: SpineMesh, error_ratios: Sequence[Array]) -> SpineMesh:
    """Return a mesh that is adapted as by `refitted`, but is nowhere coarser than before."""
    return refitted(mesh, [np.maximum(e, target(mesh.depth)) for e in error_ratios], saving=1.0)
