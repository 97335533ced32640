"""Turn the error ratios of a mesh of triangles into the cell sizes of a better one."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from freefront.fem.control.tolerance import NEGLIGIBLE
from freefront.fem.triangles.solution import TriangleSolution
from freefront.meshes.triangles.fitting import GRADE, SizeFunction
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.meshes.triangles.triangulation import interpolated
from freefront.model.problem import Array

AIM = 0.3
"""A new mesh aims for this fraction of the allowed error, so that it lasts."""
TRIANGLE = math.sqrt(3) / 4
"""This is the area of an equilateral cell of unit size."""
# At each remeshing, a cell's size and an arc's length are multiplied by factors in these ranges.
_CHANGE, _LENGTHENING = (0.3, 2.0), (0.3, 3.0)
_LEAST_GROWTH = 1.2  # Cells may grow by this factor even on a mesh that is only to be refined.
_ABOVE_FLOOR = 2.0  # Cells within this factor of the smallest size are not worth a new mesh.
# The first fraction of the vertices may be over their limit, by up to the second factor.
_OUTLIERS, _OUTLYING = 0.02, 2.0
_FEWEST_CELLS = 30
# An arc may be stretched until the slope at the boundary changes by this fraction along it.
_EVEN = 0.1
# So many cells ahead of a sharp edge are as fine as those at it, but for this slight grade.
_CELLS_AHEAD, _SLIGHT_GRADE = 5, 0.05


class SizeField(NamedTuple):
    """The cell sizes that a new mesh should have, relative to those of the present mesh."""

    mesh: TriangleMesh
    changes: Array
    """This is the factor by which the cells at each vertex should grow."""
    floors: Array
    lengthenings: Array | None = None
    """With layers, this is the factor by which each arc and its stretched cells should grow."""
    beyond_edges: np.ndarray | None = None
    """This marks the vertices that a species with a sharp edge has yet to reach."""

    @property
    def cells_needed(self) -> float:
        """Return about how many cells are needed to resolve the densities."""
        topology = self.mesh.topology
        changes = self.changes[topology.cells].mean(axis=1)
        return float((changes ** np.where(topology.in_layers, -1, -2)).sum())

    def sizes(self, *, coarsen: bool) -> Array:
        """Return the size that the errors call for at each vertex.

        Cells that the front's shape made small need not stay so, as a new boundary sets its own.
        """
        mesh = self.mesh
        changes = self.changes if coarsen else np.minimum(self.changes, _LEAST_GROWTH)
        sizes = np.maximum(mesh.vertex_sizes * changes, self.floors)
        sizes = np.minimum(sizes, math.sqrt(mesh.areas.sum() / _FEWEST_CELLS / TRIANGLE))
        return sizes if self.beyond_edges is None else self._ahead_of_edges(sizes)

    def _ahead_of_edges(self, sizes: Array) -> Array:
        """Return sizes that stay as fine as at a sharp edge for some way ahead, so as to last."""
        mesh, is_beyond, ends = self.mesh, self.beyond_edges, self.mesh.topology.edges
        assert is_beyond is not None
        at_edge = np.unique(ends[is_beyond[ends[:, 0]] != is_beyond[ends[:, 1]]])
        level, graded = np.full((2, len(sizes)), sizes.max())
        level[at_edge] = sizes[at_edge]
        graded[at_edge] = sizes[at_edge] * (1 - GRADE * _CELLS_AHEAD)
        band = np.maximum(mesh.envelope(level, _SLIGHT_GRADE), mesh.envelope(graded, GRADE))
        return np.where(is_beyond, np.minimum(sizes, band), sizes)

    def lengths(self, without_layers: Array, *, coarsen: bool) -> Array:
        """Return the length that each arc should have, given those for arcs with no layers."""
        if self.lengthenings is None:
            return without_layers
        mesh, lengths = self.mesh, without_layers.copy()
        arcs = mesh.topology.followed[mesh.topology.in_layers]
        changes = self.lengthenings if coarsen else np.minimum(self.lengthenings, _LEAST_GROWTH)
        lengths[arcs] = np.maximum((abs(mesh.boundary.chords) * changes)[arcs], self.floors[arcs])
        return lengths


class CellSizes(NamedTuple):
    """The sizes of a new mesh's cells, and the lengths of those that may be stretched."""

    sizes: SizeFunction
    lengths: SizeFunction | None = None

    @classmethod
    def of(cls, mesh: TriangleMesh, sizes: Array, lengths: Array | None) -> "CellSizes":
        """Interpolate the sizes at a mesh's vertices, and any lengths of its arcs."""
        if lengths is None:
            return cls(interpolated(mesh.points, sizes))
        # The nearest vertices may all lie in one column, so they are no guide between columns.
        middles = mesh.boundary.at(np.array([0.5]))[:, 0]
        return cls(partial(mesh.interpolated, sizes), interpolated(middles, lengths))


def size_field(now: TriangleSolution, ratios: Array, floors: Array) -> tuple[float, SizeField]:
    """Return the worst error ratio that remeshing could reduce, and the sizes for that mesh.

    Every rank must call this function, with the ratios of its own cells.
    """
    mesh, (across, *along), lengthenings = now.strip, ratios, None
    at_vertices, sizes = mesh.vertex_means(across), mesh.vertex_sizes
    changes = np.clip(np.maximum(_change(at_vertices), floors / sizes), *_CHANGE)
    worst = _worst(at_vertices, sizes / floors)
    if along:
        of_arcs, lengths = mesh.largest_by_arc(along[0])[:-1], abs(mesh.boundary.chords)
        lengthenings = np.clip(_change(of_arcs), *_LENGTHENING)
        worst = max(worst, _worst(of_arcs, lengths / floors[: len(lengths)]))
    return worst, SizeField(now.mesh, changes, floors, lengthenings)


def even_lengths(now: TriangleSolution) -> Array:
    """Return how long each arc could be, to judge by how evenly the densities slope along it.

    An arc with no layers has no other way to gain them.
    """
    mesh, connectivity, count = now.mesh, now.mesh.topology.connectivity, len(now.mesh.bulges)
    slopes = np.array([abs(mesh.slopes(u)[:count, 1:].mean(axis=1)) for u in now.fields])
    before, after = slopes[:, connectivity.preceding], slopes[:, connectivity.following]
    changes = (abs(after - before) / (before + after + NEGLIGIBLE)).max(axis=0)
    return abs(mesh.boundary.chords) * np.minimum(_EVEN / (changes + NEGLIGIBLE), _LENGTHENING[1])


def _change(ratios: Array) -> Array:
    """Return the factors by which sizes should change. An error may be small only by chance, so
    cells grow more warily than they shrink.
    """
    spare = AIM / (ratios + NEGLIGIBLE)
    return np.minimum(np.cbrt(spare), spare**0.25)


def _worst(ratios: Array, above_floor: Array) -> float:
    """Return the ratio by which a mesh is judged, which overlooks a few slight outliers."""
    ratios = np.minimum(ratios, (above_floor / _ABOVE_FLOOR) ** 3)
    rank = int((1 - _OUTLIERS) * len(ratios))
    return float(max(np.partition(ratios, rank)[rank], ratios.max() / _OUTLYING))
