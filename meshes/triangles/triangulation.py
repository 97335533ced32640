"""Fill a polygon with curved triangles of given sizes, by constrained Delaunay refinement."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pythoncdt
import shapely
from scipy.spatial import KDTree

from freefront.errors import SolveError
from freefront.meshes.triangles.boundary import BoundaryCurve, cross
from freefront.meshes.triangles.fans import opening_corners, with_fans
from freefront.meshes.triangles.fitting import (
    GRADE,
    MeshRequest,
    Resolution,
    SizeFunction,
    boundary_of,
    fitted,
)
from freefront.meshes.triangles.layers import Layers
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.meshes.triangles.polygons import as_lines, cleaned
from freefront.model.polygon_domain import ComplexPoints, Dish, xy
from freefront.model.problem import Array

# A cell whose circumradius exceeds this fraction of the wanted size gets a point at its
# circumcentre.
_RADIUS = 0.75
# A point nearer to a chord's middle than this fraction of the chord would make a flat cell.
_CLEARANCE = 0.62
_POOR = 0.35  # A cell of lower quality than this has the arcs beside it halved.
# An arc shorter than this many Resolution.gap is halved only to make a mesh valid, not to improve
# it.
_SHORTEST = 4.0
_COARSER = 3.0, 3.0  # If meshing fails, the gap is widened by these factors in turn.
_ROUNDS, _ATTEMPTS, _SMOOTHINGS = 40, 12, 3


class MeshError(SolveError):
    """No valid mesh was found."""


class NoFront(Exception):
    """The remaining population, or the empty space round it, is too small to mesh."""


def interpolated(points: ComplexPoints, sizes: Array) -> SizeFunction:
    """Return a size function that interpolates the sizes at the nearest few points."""
    tree, logs = KDTree(xy(points)), np.log(sizes)

    def field(at: ComplexPoints) -> Array:
        distances, nearest = tree.query(xy(at), 3)
        weights = 1 / (distances + 1e-3 * sizes[nearest]) ** 2
        return np.exp((weights * logs[nearest]).sum(axis=-1) / weights.sum(axis=-1))

    return field


def triangulated(
    population: Any, dish: Dish, resolution: Resolution, request: MeshRequest
) -> TriangleMesh:
    """Return a mesh of the population's polygon.

    If no mesh fits, some tiny feature of the polygon is in the way, so the polygon is cleaned with
    a wider gap and meshing is tried again.
    """
    for coarser in _COARSER:
        with suppress(MeshError):
            return _triangulated(population, dish, resolution, request)
        resolution = replace(resolution, gap=coarser * resolution.gap)
        population, void = cleaned(population, dish, resolution.gap)
        if population.is_empty or void.is_empty:
            raise NoFront
    return _triangulated(population, dish, resolution, request)


def _triangulated(
    population: Any, dish: Dish, resolution: Resolution, request: MeshRequest
) -> TriangleMesh:
    """Return a mesh, halving arcs until no chords cross and their cells are well shaped."""
    rings, best = fitted(population, dish, resolution, request), None
    first = boundary_of(rings, dish)[0]
    spacings = interpolated(first.points + first.chords / 2, abs(first.chords))
    for _ in range(_ATTEMPTS * (2 if request.layered else 1)):
        boundary, breaks = boundary_of(rings, dish)
        corners = opening_corners(boundary, breaks, resolution, request)
        has_column = _may_have_column(boundary, corners, resolution, request)
        layers = Layers.of(boundary, spacings(boundary.points) * has_column, request.sizes)
        faulty = _crossing(layers.inner)
        if request.layered:
            faulty |= layers.too_long(request.sizes)
        if not faulty.any():
            core = _InteriorMesher(layers.inner, request.sizes).mesh()
            mesh = layers.around(core)
            if mesh.qualities.min() > (best[0].qualities.min() if best else 0):
                best = mesh, corners
            shortest = _SHORTEST * resolution.gap if best else 0.0
            faulty = _beside_poor_cells(core)
            faulty[mesh.topology.followed[mesh.topology.in_layers & (mesh.qualities < _POOR)]] = (
                True
            )
            faulty &= abs(boundary.chords) > shortest
            if not faulty.any():
                break
        ends = np.cumsum([len(ring.nodes) for ring in rings])
        for ring, arcs in zip(rings, np.split(faulty, ends[:-1]), strict=True):
            ring.halve(arcs)
    if best is None:
        raise MeshError("no mesh of triangles fits the front")
    return with_fans(*best, resolution, request)


def _may_have_column(
    boundary: BoundaryCurve, opening: np.ndarray, resolution: Resolution, request: MeshRequest
) -> np.ndarray:
    """Mark the vertices on smooth parts of a layered boundary, with no fan at or beside them."""
    connectivity = boundary.connectivity
    is_layered = np.isin(connectivity.kinds, request.layered) & ~connectivity.contacts
    found = is_layered & is_layered[connectivity.preceding]
    found &= abs(boundary.kinks) < resolution.turn
    for beside in (opening, connectivity.preceding[opening], connectivity.following[opening]):
        found[beside] = False
    return found


def _chords(boundary: BoundaryCurve) -> list[ComplexPoints]:
    return [boundary.points[np.append(ring, ring[0])] for ring in boundary.connectivity.rings]


def _crossing(boundary: BoundaryCurve) -> np.ndarray:
    found = np.zeros(len(boundary.points), dtype=bool)
    if not as_lines(_chords(boundary)).is_simple:
        chords = shapely.linestrings(
            xy(np.column_stack([boundary.points, boundary.points + boundary.chords]))
        )
        found[shapely.STRtree(chords).query(chords, "crosses")[0]] = True
    return found


def _beside_poor_cells(mesh: TriangleMesh) -> np.ndarray:
    """Mark the arc of each poor cell or, if it has none, the longest arc that it touches."""
    connectivity, poor = mesh.topology.connectivity, mesh.qualities < _POOR
    count = len(connectivity.kinds)
    found, corners = poor[:count].copy(), mesh.topology.cells[count:][poor[count:]]
    corners = corners[corners.min(axis=1) < count]
    corners = np.where(corners < count, corners, corners.min(axis=1, keepdims=True))
    arcs = np.hstack([corners, connectivity.preceding[corners]])
    found[arcs[np.arange(len(arcs)), abs(mesh.boundary.chords)[arcs].argmax(axis=1)]] = True
    return found


class _InteriorMesher:
    """The mesher that places vertices inside a boundary, by Delaunay refinement and smoothing."""

    def __init__(self, boundary: BoundaryCurve, sizes: SizeFunction) -> None:
        self._boundary, self._sizes, self._count = boundary, sizes, len(boundary.points)
        self._arcs = np.column_stack([np.arange(self._count), boundary.connectivity.following])
        self._lengths, self._middles = (
            abs(boundary.chords),
            KDTree(xy(boundary.points + boundary.chords / 2)),
        )
        # A lone short arc, as between two corners, gets a thin cell rather than many small ones.
        beside = np.maximum(
            *(
                self._lengths[a]
                for a in (boundary.connectivity.following, boundary.connectivity.preceding)
            )
        )
        self._arc_sizes = np.maximum(self._lengths, beside / 1.5)
        self._inside = shapely.build_area(as_lines(_chords(boundary)))
        shapely.prepare(self._inside)

    def mesh(self) -> TriangleMesh:
        points = self._boundary.points
        for _ in range(_ROUNDS):
            cells = self._delaunay(points)
            if not len(more := self._centres(points[cells])):
                break
            points = np.append(points, more)
        points, cells = self._without_ears(points, self._delaunay(points))
        points = self._smoothed(points, cells)
        points, cells = self._without_ears(points, self._delaunay(points))
        return TriangleMesh.of(
            points, cells, self._arcs, self._boundary.bulges, self._boundary.connectivity.kinds
        )

    def _delaunay(self, points: ComplexPoints) -> np.ndarray:
        strict = pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED
        triangulation = pythoncdt.Triangulation(pythoncdt.VertexInsertionOrder.AUTO, strict, 0.0)
        try:
            triangulation.insert_vertices(xy(points))
            triangulation.insert_edges(self._arcs.astype(np.uintc))
        except RuntimeError as error:
            raise MeshError("the front could not be triangulated") from error
        triangulation.erase_outer_triangles_and_holes()
        return triangulation.triangles_array()["vertices"].astype(int)

    def _clearance_and_size(self, points: ComplexPoints) -> tuple[np.ndarray, Array]:
        """Return whether each point is well inside, and the cell size that nearby arcs allow."""
        distances, arcs = self._middles.query(xy(points), min(6, self._count))
        clear = (distances > _CLEARANCE * self._lengths[arcs]).all(axis=1)
        inside = shapely.contains_xy(self._inside, points.real, points.imag)
        return clear & inside, (self._arc_sizes[arcs] + GRADE * distances).min(axis=1)

    def _centres(self, corners: ComplexPoints) -> ComplexPoints:
        """Return the circumcentres of oversized cells, except any near that of a larger cell."""
        b, c = (corners[:, 1:] - corners[:, :1]).T
        spokes = 0.5j * (abs(c) ** 2 * b - abs(b) ** 2 * c) / cross(b, c)
        spokes = np.where(np.isfinite(spokes), spokes, 0)
        centres, radii = corners[:, 0] + spokes, abs(spokes)
        clear, sizes = self._clearance_and_size(centres)
        wanted = np.flatnonzero(clear & (radii > _RADIUS * np.minimum(sizes, self._sizes(centres))))
        wanted = wanted[np.argsort(-radii[wanted], kind="stable")]
        centres, free = centres[wanted], np.ones(len(wanted), dtype=bool)
        near = KDTree(xy(centres)).query_ball_point(xy(centres), radii[wanted])
        for index, others in enumerate(near):
            if free[index]:
                free[[other for other in others if other > index]] = False
        return centres[free]

    def _smoothed(self, points: ComplexPoints, cells: np.ndarray) -> ComplexPoints:
        """Move each inner point towards the mean of its neighbours, by Laplacian smoothing."""
        counts, moved = np.bincount(cells.ravel()), points.copy()
        for _ in range(_SMOOTHINGS):
            totals = np.zeros_like(points)
            np.add.at(totals, cells, moved[cells].mean(axis=1, keepdims=True))
            moved[self._count :] = (totals / counts)[self._count :]
        return np.where(self._clearance_and_size(moved)[0], moved, points)

    def _without_ears(
        self, points: ComplexPoints, cells: np.ndarray
    ) -> tuple[ComplexPoints, np.ndarray]:
        """Split each cell that has two boundary arcs through the middle of its third side."""
        following, preceding = (
            self._boundary.connectivity.following,
            self._boundary.connectivity.preceding,
        )
        for _ in range(math.ceil(math.log2(self._count))):
            outer = cells[(cells < self._count).all(axis=1)]
            tips = outer[
                (following[outer] == np.roll(outer, -1, axis=1))
                & (preceding[outer] == np.roll(outer, 1, axis=1))
            ]
            if not len(tips):
                return points, cells
            middles = (points[following[tips]] + points[preceding[tips]]) / 2
            cells = self._delaunay(points := np.append(points, np.unique(middles)))
        raise MeshError("the front could not be triangulated")
