"""Measure where a quadratic field on triangles is above zero: its range, area and outline."""

from functools import cache

import numpy as np
import shapely

from freefront.meshes.triangles.boundary import cross
from freefront.meshes.triangles.mesh import TriangleMesh, basis
from freefront.model.polygon_domain import ComplexPoints, points_of, xy
from freefront.model.problem import Array

# Each side of a cell is cut into this many parts, in which the field is taken to be linear.
_PARTS = 8
_SAME_POINT = 1e-9  # of the mesh's width: two cells find their common point to within round-off
_EDGES = ((0, 1, 5), (0, 2, 4), (1, 2, 3))  # the nodes at each one's ends, and in its middle


class LevelSet:
    """The part of a mesh in which a field is positive."""

    def __init__(self, mesh: TriangleMesh, field: Array) -> None:
        self._mesh, self._values = mesh, field[mesh.topology.cell_nodes]
        self._lows, self._highs = _ranges(self._values)
        self._crossed = np.flatnonzero((self._lows <= 0) & (self._highs > 0))
        self.low, self.high = float(self._lows.min()), float(self._highs.max())

    @property
    def is_crossed(self) -> bool:
        return self.low <= 0 < self.high

    def areas(self) -> tuple[float, float]:
        """Return the area in which the field is positive, and that of the rest."""
        parts, values = _parts(), self._values[self._crossed]
        corners = np.tensordot(values, basis(parts), (1, 2))
        # Each linear piece is raised to the field's own mean, so that its errors cancel.
        middles = basis((parts + np.roll(parts, 1, axis=1)) / 2).mean(axis=1)
        corners += (values @ middles.T - corners.mean(axis=2))[..., None]
        stretches = cross(*self._mesh.tangents(parts.mean(axis=1), self._crossed[:, None]))
        wholes, shares = self._mesh.areas, _positive(corners)
        pieces = wholes[self._crossed, None] * stretches / stretches.sum(axis=1, keepdims=True)
        above = wholes[self._lows > 0].sum() + (pieces * shares).sum()
        return float(above), float(wholes[self._highs <= 0].sum() + (pieces * (1 - shares)).sum())

    def segments(self) -> ComplexPoints:
        """Return the start and end of each piece of the outline, with the positive on its left."""
        corners = np.tensordot(self._values[self._crossed], basis(_parts()), (1, 2))
        cells, parts = np.nonzero((corners > 0).any(axis=2) & (corners <= 0).any(axis=2))
        values, places = corners[cells, parts], _parts()[parts]
        following, is_above = np.roll(values, -1, axis=1), values > 0
        with np.errstate(all="ignore"):
            zeros = places + (np.roll(places, -1, axis=1) - places) * values / (values - following)
        local = np.column_stack(
            [zeros[is_above & (following <= 0)], zeros[~is_above & (following > 0)]]
        )
        return self._mesh.place(local, np.repeat(self._crossed[cells, None], 2, axis=1))

    def curves(self) -> list[ComplexPoints]:
        """Return the outline as lines. One that is closed ends on its first point."""
        grid = _SAME_POINT * abs(self._mesh.points - self._mesh.points[0]).max()
        ends = grid * np.round(self.segments() / grid)
        if not len(ends := ends[ends[:, 0] != ends[:, 1]]):
            return []
        lines = shapely.line_merge(shapely.multilinestrings(xy(ends)), directed=True)
        return [points_of(line) for line in shapely.get_parts(lines)]


@cache
def _parts() -> ComplexPoints:
    """Return the corners, anticlockwise, of the equal small triangles that tile a cell."""
    origins = [i + 1j * j for i in range(_PARTS) for j in range(_PARTS - i)]
    upright = [(z, z + 1, z + 1j) for z in origins]
    inverted = [(z + 1, z + 1 + 1j, z + 1j) for z in origins if z.real + z.imag < _PARTS - 1]
    return np.array(upright + inverted) / _PARTS


@np.errstate(all="ignore")
def _ranges(values: Array) -> tuple[Array, Array]:
    """Return each cell's least and greatest value, which may lie between its nodes."""
    nodes = values.T
    found = [*nodes[:3]]
    slopes, bends = [], []
    for start, end, middle in (nodes[[*edge]] for edge in _EDGES):
        slopes.append(slope := 4 * middle - 3 * start - end)
        bends.append(bend := 4 * (start + end - 2 * middle))
        at = np.nan_to_num(-slope / bend).clip(0, 1)
        found.append(start + at * (slope + at * bend / 2))
    (p, q, _), (a, c, opposite) = slopes, bends
    b = (a + c - opposite) / 2
    s, t = (b * q - c * p) / (a * c - b * b), (b * p - a * q) / (a * c - b * b)
    is_inside = (s > 0) & (t > 0) & (s + t < 1)
    found.append(nodes[0] + np.where(is_inside, (p * s + q * t) / 2, 0.0))
    return np.min(found, axis=0), np.max(found, axis=0)


def _positive(corners: Array) -> Array:
    """Return the share of a triangle in which a linear function with these values is positive."""
    low, middle, high = np.moveaxis(np.sort(corners), -1, 0)
    with np.errstate(all="ignore"):
        near_high = high**2 / ((high - low) * (high - middle))
        near_low = low**2 / ((high - low) * (middle - low))
    return np.select([high <= 0, low >= 0, middle <= 0], [0.0, 1.0, near_high], 1 - near_low)
