"""Line a boundary with layers of stretched cells, where the density varies mainly with depth.

A column of vertices runs inward from each vertex of the boundary. The cells between two columns are
as long as the arc at their foot, and their long sides bend as it does. The ends of the columns make
an inner boundary, within which the cells are as wide as they are long.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from freefront.meshes.axis.adaptation import envelope
from freefront.meshes.triangles.boundary import BoundaryCurve, unit
from freefront.meshes.triangles.fitting import SizeFunction
from freefront.meshes.triangles.mesh import SIZE_PER_WIDTH, TriangleMesh
from freefront.meshes.triangles.polygons import as_lines, rings_of
from freefront.model.polygon_domain import ComplexPoints, xy
from freefront.model.problem import Array

# A column ends once the wanted size is this fraction of its distance from its neighbours.
_ISOTROPIC = 0.85
# A column keeps clear of others: a point this many times as deep must still be nearest to its foot,
# to within the second factor.
_AHEAD, _NEAREST = 1.3, 0.9
# The depth of the layers changes along the boundary at no more than this slope.
_TAPER = 1.0
_MOST_LAYERS = 60
_LEVEL = 0.3  # Points of two columns are level if they differ by less than this fraction of a step.
# An arc is too long if it is this many times the wanted size at the ends of its columns.
_TOO_LONG = 1.5


@dataclass(frozen=True, eq=False)
class Layers:
    """The columns of a boundary. Each row of `depths` starts with 0 and is padded with infinity."""

    boundary: BoundaryCurve
    depths: Array

    @classmethod
    def of(cls, boundary: BoundaryCurve, spacings: Array, sizes: SizeFunction) -> "Layers":
        """Lay out columns whose steps follow `sizes`, until those are near the given `spacings`.

        A vertex whose spacing is 0 gets no column.
        """
        if not spacings.any():
            return cls(boundary, spacings[:, None])
        edge, inward = as_lines(rings_of(boundary, push=0.0)), _inward(boundary)
        shapely.prepare(edge)
        turns, lengths = boundary.turns, abs(boundary.chords)
        before = boundary.connectivity.preceding
        curvatures = (turns + turns[before]) / (lengths + lengths[before])
        depths = np.full((len(spacings), _MOST_LAYERS + 1), np.inf)
        depths[:, 0], growing = 0.0, np.flatnonzero(spacings)
        for layer in range(_MOST_LAYERS):
            if not len(growing):
                break
            feet, depth = boundary.points[growing], depths[growing, layer]
            size = sizes(feet + depth * inward[growing])
            spacing = spacings[growing] * (1 - depth * curvatures[growing])
            depth = depth + size / SIZE_PER_WIDTH
            ahead = shapely.points(xy(feet + _AHEAD * depth * inward[growing]))
            is_clear = (
                shapely.length(shapely.shortest_line(edge, ahead)) > _NEAREST * _AHEAD * depth
            )
            grows = is_clear & (size < _ISOTROPIC * spacing)
            growing = growing[grows]
            depths[growing, layer + 1] = depth[grows]
        return cls(boundary, _tapered(boundary, depths))

    @property
    def inner(self) -> BoundaryCurve:
        """Return the boundary of what the layers leave to be meshed."""
        outer = self.boundary
        ends = outer.points + _deepest(self.depths) * _inward(outer)
        return BoundaryCurve(outer.connectivity, ends, outer.bulges)

    def too_long(self, sizes: SizeFunction) -> np.ndarray:
        """Mark the arcs whose columns end before the wanted size has grown to their length."""
        inner = self.inner
        wanted = sizes(inner.points)
        wanted = (wanted + wanted[inner.connectivity.following]) / 2
        return abs(inner.chords) > _TOO_LONG * wanted

    def around(self, core: TriangleMesh) -> TriangleMesh:
        """Return the whole mesh, given that of the inner boundary."""
        boundary, following = self.boundary, self.boundary.connectivity.following
        counts = np.isfinite(self.depths).sum(axis=1) - 1
        if not counts.any():
            return core
        feet, layers = np.nonzero(np.arange(self.depths.shape[1]) < counts[:, None])
        # The last vertex of each column is the core's, and has the number of its foot.
        numbers = np.tile(np.arange(len(counts))[:, None], self.depths.shape[1])
        numbers[feet, layers] = len(core.points) + np.arange(len(feet))
        added = boundary.points[feet] + self.depths[feet, layers] * _inward(boundary)[feet]
        columns = np.full(len(core.points), -1)
        columns[: len(counts)] = numbers[:, 0]
        return TriangleMesh.of(
            np.append(core.points, added),
            np.vstack([core.topology.cells, self._cells(numbers)]),
            np.column_stack([numbers[:, 0], numbers[following, 0]]),
            boundary.bulges,
            boundary.connectivity.kinds,
            np.append(columns, numbers[feet, 0]),
        )

    def _cells(self, numbers: np.ndarray) -> np.ndarray:
        """Return the triangles between columns. Each adds the shallower of the next two points."""
        following, steps = self.boundary.connectivity.following, self.depths[:, 1:]
        # Columns that are all but level must not let round-off choose their diagonals.
        gaps = np.diff(np.nan_to_num(self.depths, posinf=0.0))
        both = np.hstack([steps, (steps + _LEVEL * gaps)[following]])
        order = np.argsort(both, axis=1, kind="stable")
        is_second = order >= steps.shape[1]
        second = np.cumsum(is_second, axis=1) - is_second
        first = np.arange(order.shape[1]) - second
        arc, cell = np.nonzero(np.isfinite(np.take_along_axis(both, order, axis=1)))
        i, j, is_second = first[arc, cell], second[arc, cell], is_second[arc, cell]
        tips = numbers[np.where(is_second, following[arc], arc), np.where(is_second, j, i) + 1]
        return np.column_stack([numbers[arc, i], numbers[following[arc], j], tips])


def _inward(boundary: BoundaryCurve) -> ComplexPoints:
    return 1j * unit(boundary.leaving + boundary.arriving)


def _deepest(depths: Array) -> Array:
    return depths.max(axis=1, where=np.isfinite(depths), initial=0.0)


def _tapered(boundary: BoundaryCurve, depths: Array) -> Array:
    """Return the depths without the points that would make one column far longer than the next."""
    limits = _deepest(depths)
    for ring in boundary.connectivity.rings:
        lengths = abs(boundary.chords[ring])
        limits[ring] = envelope(np.cumsum(lengths) - lengths, limits[ring], _TAPER, lengths.sum())
    # The envelope's round-off must not cut off a column's last point.
    return np.where(depths <= limits[:, None] * (1 + 1e-6) + 1e-12, depths, np.inf)
