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
from freefront.meshes.triangles.fans import with_fans
from freefront.meshes.triangles.fitting import (
    GRADE,
    MeshRequest,
    Resolution,
    SizeFunction,
    fitted,
    rim_of,
)
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.meshes.triangles.polygons import as_lines, cleaned
from freefront.model.plan import ComplexPoints, Dish, xy
from freefront.model.problem import Array

_RADIUS = 0.75  # of the size wanted: a cell whose circumcircle is larger gets a point at its centre
_CLEARANCE = 0.62  # of a chord, from its middle. A nearer point would make a flat cell
_POOR = 0.35  # a cell of lower quality has the arcs beside it halved
_SHORTEST = 4.0  # gaps. A shorter arc is halved only to make a mesh valid, not to make it good
_COARSER = 3.0, 3.0  # the factors by which the gap is widened, in turn
_ROUNDS, _ATTEMPTS, _SMOOTHINGS = 40, 12, 3


class MeshError(SolveError):
    """No valid mesh was found."""


class NoFront(Exception):
    """What is left of the population, or of the space round it, is too small to mesh."""


def interpolated(points: ComplexPoints, sizes: Array) -> SizeFunction:
    """Sizes anywhere, from those at the nearest few points."""
    tree, logs = KDTree(xy(points)), np.log(sizes)

    def field(at: ComplexPoints) -> Array:
        distances, nearest = tree.query(xy(at), 3)
        weights = 1 / (distances + 1e-3 * sizes[nearest]) ** 2
        return np.exp((weights * logs[nearest]).sum(axis=-1) / weights.sum(axis=-1))

    return field


def triangulated(
    population: Any, dish: Dish, resolution: Resolution, request: MeshRequest
) -> TriangleMesh:
    """If no mesh fits, it is some speck of the polygon that is in the way, and more are removed."""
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
    """Arcs are halved until their chords do not cross, and their cells are sound."""
    rings, best = fitted(population, dish, resolution, request), None
    for _ in range(_ATTEMPTS):
        rim, breaks = rim_of(rings, dish)
        if not (faulty := _crossing(rim)).any():
            mesh = _Filling(rim, request.sizes).mesh()
            if mesh.qualities.min() > (best[0].qualities.min() if best else 0):
                best = mesh, breaks
            shortest = _SHORTEST * resolution.gap if best else 0.0
            faulty = _beside_poor_cells(mesh) & (abs(rim.chords) > shortest)
            if not faulty.any():
                break
        ends = np.cumsum([len(ring.nodes) for ring in rings])
        for ring, arcs in zip(rings, np.split(faulty, ends[:-1]), strict=True):
            ring.halve(arcs)
    if best is None:
        raise MeshError("no mesh of triangles fits the front")
    return with_fans(*best, resolution, request)


def _chords(rim: BoundaryCurve) -> list[ComplexPoints]:
    return [rim.points[np.append(ring, ring[0])] for ring in rim.links.rings]


def _crossing(rim: BoundaryCurve) -> np.ndarray:
    found = np.zeros(len(rim.points), dtype=bool)
    if not as_lines(_chords(rim)).is_simple:
        chords = shapely.linestrings(xy(np.column_stack([rim.points, rim.points + rim.chords])))
        found[shapely.STRtree(chords).query(chords, "crosses")[0]] = True
    return found


def _beside_poor_cells(mesh: TriangleMesh) -> np.ndarray:
    """The arc of each poor cell, or else the longest arc that it touches."""
    links, poor = mesh.topology.links, mesh.qualities < _POOR
    count = len(links.kinds)
    found, corners = poor[:count].copy(), mesh.topology.cells[count:][poor[count:]]
    corners = corners[corners.min(axis=1) < count]
    corners = np.where(corners < count, corners, corners.min(axis=1, keepdims=True))
    arcs = np.hstack([corners, links.preceding[corners]])
    found[arcs[np.arange(len(arcs)), abs(mesh.rim.chords)[arcs].argmax(axis=1)]] = True
    return found


class _Filling:
    """The points inside a rim."""

    def __init__(self, rim: BoundaryCurve, sizes: SizeFunction) -> None:
        self._rim, self._sizes, self._count = rim, sizes, len(rim.points)
        self._arcs = np.column_stack([np.arange(self._count), rim.links.following])
        self._lengths, self._middles = abs(rim.chords), KDTree(xy(rim.points + rim.chords / 2))
        # A lone short arc, as between two corners, gets a thin cell rather than many small ones.
        beside = np.maximum(*(self._lengths[a] for a in (rim.links.following, rim.links.preceding)))
        self._arc_sizes = np.maximum(self._lengths, beside / 1.5)
        self._inside = shapely.build_area(as_lines(_chords(rim)))
        shapely.prepare(self._inside)

    def mesh(self) -> TriangleMesh:
        points = self._rim.points
        for _ in range(_ROUNDS):
            cells = self._delaunay(points)
            if not len(more := self._centres(points[cells])):
                break
            points = np.append(points, more)
        points, cells = self._without_ears(points, self._delaunay(points))
        points = self._smoothed(points, cells)
        points, cells = self._without_ears(points, self._delaunay(points))
        return TriangleMesh.of(points, cells, self._arcs, self._rim.bulges, self._rim.links.kinds)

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

    def _room(self, points: ComplexPoints) -> tuple[np.ndarray, Array]:
        """Whether each point is well inside, and the size that the arcs nearby allow there."""
        distances, arcs = self._middles.query(xy(points), min(6, self._count))
        clear = (distances > _CLEARANCE * self._lengths[arcs]).all(axis=1)
        inside = shapely.contains_xy(self._inside, points.real, points.imag)
        return clear & inside, (self._arc_sizes[arcs] + GRADE * distances).min(axis=1)

    def _centres(self, corners: ComplexPoints) -> ComplexPoints:
        """Of the cells that are too large, less any that is near that of a larger one."""
        b, c = (corners[:, 1:] - corners[:, :1]).T
        spokes = 0.5j * (abs(c) ** 2 * b - abs(b) ** 2 * c) / cross(b, c)
        spokes = np.where(np.isfinite(spokes), spokes, 0)
        centres, radii = corners[:, 0] + spokes, abs(spokes)
        clear, sizes = self._room(centres)
        wanted = np.flatnonzero(clear & (radii > _RADIUS * np.minimum(sizes, self._sizes(centres))))
        wanted = wanted[np.argsort(-radii[wanted], kind="stable")]
        centres, free = centres[wanted], np.ones(len(wanted), dtype=bool)
        near = KDTree(xy(centres)).query_ball_point(xy(centres), radii[wanted])
        for index, others in enumerate(near):
            if free[index]:
                free[[other for other in others if other > index]] = False
        return centres[free]

    def _smoothed(self, points: ComplexPoints, cells: np.ndarray) -> ComplexPoints:
        """Each inner point moves towards the mean of its neighbours."""
        counts, moved = np.bincount(cells.ravel()), points.copy()
        for _ in range(_SMOOTHINGS):
            totals = np.zeros_like(points)
            np.add.at(totals, cells, moved[cells].mean(axis=1, keepdims=True))
            moved[self._count :] = (totals / counts)[self._count :]
        return np.where(self._room(moved)[0], moved, points)

    def _without_ears(
        self, points: ComplexPoints, cells: np.ndarray
    ) -> tuple[ComplexPoints, np.ndarray]:
        """A cell with two arcs is split through the middle of its third side."""
        following, preceding = self._rim.links.following, self._rim.links.preceding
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
