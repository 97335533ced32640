"""Define a mesh of triangles with curved boundary edges, and quadratic fields on it.

The boundary's vertices are numbered first, and so are its cells: cell i has arc i from its corner 1
to its corner 2, and no other edge on the boundary. A field has a value at each vertex, then one on
each edge. An inner edge is straight, unless it joins two neighbouring columns of `layers.py`.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import basix
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from freefront.meshes.triangles.boundary import BoundaryCurve, BoundaryTopology, cross
from freefront.model.polygon_domain import ComplexPoints, xy
from freefront.model.problem import Array

# These are the end vertices of a cell's edges, in Basix's order.
_ENDS = np.array([[1, 2], [0, 2], [0, 1]])
_WALK, _CANDIDATES, _NEWTON_STEPS = 12, 12, 4
# A stretched cell is found from this many points along it, and its map is inverted up to this many
# of its widths away.
_MARKERS, _LAYER_REACH = 4, 100.0
SIZE_PER_WIDTH = 1.1
"""A stretched cell has the error of an equilateral one whose side is this times its width."""
# A cell's polynomial is extrapolated beyond it by at most this fraction of the cell.
_OUTSIDE, _ROUND_OFF = 0.25, 1e-9
# The data of this many vertices fit a processor's cache. Within a cluster, vertices keep the order
# in which refinement made them. In that order few are the lowest-numbered vertex of any cell, and
# each one that is costs a patch's unknowns.
_CLUSTER = 512
_CORNERS = np.array([0, 1, 1j])
"""These are the corners of the reference cell, whose points are also complex numbers."""


@cache
def quadrature(degree: int) -> tuple[ComplexPoints, Array]:
    points, weights = basix.make_quadrature(basix.CellType.triangle, degree)
    return points @ np.array([1, 1j]), weights


def basis(local: ComplexPoints) -> Array:
    """Evaluate the six quadratic Lagrange basis functions, along a new last dimension."""
    b, c = local.real, local.imag
    a = 1 - b - c
    at_corners = [share * (2 * share - 1) for share in (a, b, c)]
    return np.stack([*at_corners, 4 * b * c, 4 * a * c, 4 * a * b], axis=-1)


@dataclass(frozen=True, eq=False)
class Topology:
    """The connectivity of a mesh of triangles, which stays fixed as the mesh moves."""

    cells: np.ndarray
    """Each row holds one cell's vertices, in anticlockwise order."""
    connectivity: BoundaryTopology
    columns: np.ndarray | None = None
    """With layers, this is the boundary vertex at the foot of each vertex's column, or else -1."""

    def __post_init__(self) -> None:
        # Arrays derived from it are then column-major too, on which NumPy is several times quicker.
        vars(self)["cells"] = np.asfortranarray(self.cells)

    @cached_property
    def vertices(self) -> int:
        return int(self.cells.max()) + 1

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.sort(self.cells[:, _ENDS], axis=-1)
        keys, of_cells = np.unique(ends @ [self.vertices, 1], return_inverse=True)
        return np.array(np.divmod(keys, self.vertices)).T, of_cells.reshape(-1, 3)

    @property
    def edges(self) -> np.ndarray:
        return self._edges[0]

    @property
    def nodes(self) -> int:
        return self.vertices + len(self.edges)

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        return np.asfortranarray(np.hstack([self.cells, self.vertices + self._edges[1]]))

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Return the cell opposite each corner of each cell, or the cell itself at the boundary."""
        edges, cells = self._edges[1], np.arange(len(self.cells))[:, None]
        totals = np.bincount(edges.ravel(), np.repeat(cells, 3)).astype(int)
        return np.where(np.bincount(edges.ravel())[edges] == 2, totals[edges] - cells, cells)

    @cached_property
    def parts(self) -> np.ndarray:
        """Return the label of the connected component that each vertex is in."""
        graph = sparse.coo_array((np.ones(len(self.edges)), self.edges.T), (self.vertices,) * 2)
        return connected_components(graph, directed=False)[1]

    @cached_property
    def round_vertices(self) -> sparse.csc_array:
        """Return the matrix that sums a value on each cell over the cells round each vertex."""
        starts = np.arange(0, self.cells.size + 1, 3)
        entries = np.ones(self.cells.size), self.cells.ravel(), starts
        return sparse.csc_array(entries, shape=(self.vertices, len(self.cells)))

    @cached_property
    def arcs(self) -> np.ndarray:
        """Return the indices of the arcs that belong to the first cells, in order."""
        return np.arange(len(self.connectivity.kinds))

    @cached_property
    def _bends(self) -> tuple[np.ndarray, np.ndarray]:
        if self.columns is None:
            followed = np.full(len(self.cells), -1)
            followed[: len(self.arcs)] = self.arcs
            return followed, 1 * (followed >= 0)[:, None]
        start, end = (self.columns[self.cells[:, order]] for order in ([1, 2, 0], [2, 0, 1]))
        onward = np.append(self.connectivity.following, -2)
        forward, backward = onward[start] == end, onward[end] == start
        followed = np.where(forward, start, np.where(backward, end, -1)).max(axis=1)
        return followed, 1 * forward - backward

    @property
    def followed(self) -> np.ndarray:
        """Return the arc whose bulge each cell's curved sides have, or -1 if it has none."""
        return self._bends[0]

    @property
    def bends(self) -> np.ndarray:
        """Return 1 for a side that runs along that arc, -1 for one against it, and otherwise 0.

        With no layers only a cell's first side can be curved, and the others are left out.
        """
        return self._bends[1]

    @cached_property
    def in_layers(self) -> np.ndarray:
        """Return whether each cell lies between two columns."""
        return abs(self.bends).sum(axis=1) > 1

    def of_cells(self, cells: np.ndarray) -> "Topology":
        """Return the topology of a subset of the cells, given in ascending order.

        Vertices, edges and arcs keep their numbers.
        """
        part = Topology(self.cells[cells], self.connectivity, self.columns)
        edges, of_cells = self._edges
        arcs = cells[cells < len(self.arcs)]
        vars(part).update(vertices=self.vertices, _edges=(edges, of_cells[cells]), arcs=arcs)
        return part

    def at_nodes(self, at_vertices: Array) -> Array:
        first, second = self.edges.T
        return np.append(at_vertices, (at_vertices[first] + at_vertices[second]) / 2)


@dataclass(frozen=True, eq=False)
class TriangleMesh:
    """A mesh of triangles, given by its topology, its vertices and its boundary arcs' bulges."""

    topology: Topology
    points: ComplexPoints
    bulges: Array

    @classmethod
    def of(
        cls,
        points: ComplexPoints,
        cells: np.ndarray,
        arcs: np.ndarray,
        bulges: Array,
        kinds: np.ndarray,
        columns: np.ndarray | None = None,
    ) -> "TriangleMesh":
        """Build a mesh from cells in any order, and from the two vertices of each arc."""
        inner = np.setdiff1d(cells, arcs)
        order = np.append(arcs[:, 0], inner[_in_clusters(points[inner])])
        numbers = np.empty(len(points), dtype=int)
        numbers[order] = np.arange(len(order))
        cells, following = numbers[cells], numbers[arcs[:, 1]]
        onward = np.append(following, np.full(len(order) - len(arcs), -1))
        cell, corner = np.nonzero(onward[cells] == np.roll(cells, -1, axis=1))
        curved = np.empty((len(arcs), 3), dtype=int)
        curved[cells[cell, corner]] = cells[cell[:, None], (corner[:, None] + [2, 0, 1]) % 3]
        straight = np.delete(cells, cell, axis=0)
        cells = np.vstack([curved, straight[np.argsort(straight.max(axis=1), kind="stable")]])
        if columns is not None:
            columns = np.where(columns < 0, -1, numbers[columns])[order]
            columns[: len(arcs)] = np.arange(len(arcs))
        topology = Topology(cells, BoundaryTopology(following, kinds), columns)
        return cls(topology, points[order], bulges)

    @cached_property
    def boundary(self) -> BoundaryCurve:
        return BoundaryCurve(
            self.topology.connectivity, self.points[: len(self.bulges)], self.bulges
        )

    @cached_property
    def corners(self) -> ComplexPoints:
        return self.points[self.topology.cells]

    @cached_property
    def sides(self) -> ComplexPoints:
        """Return the vector along the side opposite each corner of each cell, anticlockwise."""
        return self.corners[:, [2, 0, 1]] - self.corners[:, [1, 2, 0]]

    @cached_property
    def rises(self) -> ComplexPoints:
        """Return four times the vector from a side's middle to its arc, for each of `bends`."""
        bends, bulges = self.topology.bends, self.bulges[self.topology.followed]
        return (-4j * bulges)[:, None] * bends * self.sides[:, : bends.shape[1]]

    @cached_property
    def sizes(self) -> Array:
        lengths = abs(self.sides)
        found = np.sqrt((lengths**2).mean(axis=1))
        if self.topology.columns is None:
            return found
        widths = SIZE_PER_WIDTH * (lengths * (self.topology.bends == 0)).sum(axis=1)
        return np.where(self.topology.in_layers, widths, found)

    @cached_property
    def areas(self) -> Array:
        bulging = cross(self.rises, self.sides[:, : self.rises.shape[1]]).sum(axis=1)
        return cross(self.sides[:, 0], self.sides[:, 1]) / 2 + bulging / 6

    def vertex_means(self, values: Array) -> Array:
        """Return the area-weighted mean, round each vertex, of one value for each cell."""
        return self._round_vertices(self.areas * values) / self._areas_round_vertices

    @cached_property
    def vertex_sizes(self) -> Array:
        return self.vertex_means(self.sizes)

    def _round_vertices(self, values: Array) -> Array:
        return self.topology.round_vertices @ values

    @cached_property
    def _areas_round_vertices(self) -> Array:
        return self._round_vertices(self.areas)

    @cached_property
    def nodes(self) -> ComplexPoints:
        found = self.topology.at_nodes(self.points)
        cell, side = np.nonzero(self.topology.bends)
        found[self.topology.cell_nodes[cell, 3 + side]] += self.rises[cell, side] / 4
        return found

    def place(self, local: ComplexPoints, cells: np.ndarray | None = None) -> ComplexPoints:
        """Map points of the reference cell into the given cells.

        Without `cells`, all the points are mapped into every cell, with a row for each cell.
        """
        at = (slice(None), None) if cells is None else cells
        first, second = self.sides[:, 2][at], -self.sides[:, 1][at]
        (xi, eta), (rise, *others) = (local.real, local.imag), (r[at] for r in self.rises.T)
        if others:
            first, second = first + others[1] * (1 - xi - eta), second + others[0] * (1 - xi - eta)
        return self.corners[:, 0][at] + xi * (first + rise * eta) + eta * second

    def tangents(
        self, local: ComplexPoints, cells: np.ndarray | slice | None = None
    ) -> tuple[ComplexPoints, ComplexPoints]:
        """Return the derivatives of `place` in the two reference directions."""
        at = (slice(None), None) if cells is None else cells
        (xi, eta), (rise, *others) = (local.real, local.imag), (r[at] for r in self.rises.T)
        first, second = self.sides[:, 2][at] + rise * eta, rise * xi - self.sides[:, 1][at]
        if others:
            first = first - others[0] * eta + others[1] * (1 - 2 * xi - eta)
            second = second + others[0] * (1 - xi - 2 * eta) - others[1] * xi
        return first, second

    @cached_property
    def stretches(self) -> Array:
        """Return the Jacobian determinant at each corner. It is all but linear in a cell."""
        return cross(*self._corner_tangents).T

    @cached_property
    def _corner_tangents(self) -> tuple[ComplexPoints, ComplexPoints]:
        """Return the tangents with a row per corner, as NumPy is slow over a short last axis."""
        return self.tangents(_CORNERS[:, None], slice(None))

    @cached_property
    def qualities(self) -> Array:
        """Return the sine of each cell's largest angle, reduced if its arc bends inwards.

        Small angles do no harm, so they are not penalised.
        """
        lengths = abs(self.sides)
        return self.stretches.min(axis=1) * lengths.max(axis=1) / lengths.prod(axis=1)

    def slopes(self, field: Array) -> ComplexPoints:
        """Return the gradient of a field at the corners of each cell."""
        a, b, c, bc, ac, ab = field[self.topology.cell_nodes].T
        first = np.array([4 * ab - 3 * a - b, a + 3 * b - 4 * ab, a - b + 4 * (bc - ac)])
        second = np.array([4 * ac - 3 * a - c, a - c + 4 * (bc - ab), a + 3 * c - 4 * ac])
        along_first, along_second = self._corner_tangents
        return ((second * along_first - first * along_second) * (1j * (1 / self.stretches.T))).T

    def on_arcs(self, field: Array, shares: Array) -> Array:
        nodes = self.topology.cell_nodes[: len(self.bulges)]
        return field[nodes] @ basis(1 - shares + 1j * shares).T

    def integrals(self, field: Array) -> Array:
        """Return the integral of a field over each cell."""
        local, weights = quadrature(4)
        values = field[self.topology.cell_nodes] @ basis(local).T
        return (values * cross(*self.tangents(local))) @ weights

    def projected(self, values: Array, degree: int) -> Array:
        """Return the L2 projections of functions given at the quadrature points of this degree."""
        (local, weights), nodes = quadrature(degree), self.topology.cell_nodes
        functions, weights = basis(local), weights * cross(*self.tangents(local))
        blocks = weights @ (functions[:, :, None] * functions[:, None, :]).reshape(-1, 36)
        places = np.repeat(nodes, 6, axis=1).ravel(), np.tile(nodes, 6).ravel()
        matrix = sparse.csc_array((blocks.ravel(), places))
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        moments = [np.bincount(nodes.ravel(), (v * weights @ functions).ravel()) for v in values]
        return factors.solve(np.transpose(moments)).T

    def envelope(self, values: Array, slope: float) -> Array:
        """Return the largest function below these vertex values with Lipschitz constant `slope`."""
        count, (a, b), least = len(values), self.topology.edges.T, values.min() - 1
        climbs = np.append(slope * abs(self.points[a] - self.points[b]), values - least)
        ends = np.append(a, np.full(count, count)), np.append(b, np.arange(count))
        graph = sparse.csr_array((climbs, ends), (count + 1, count + 1))
        return dijkstra(graph, directed=False, indices=count)[:-1] + least

    def depths(self, kind: int) -> Array:
        """Return the approximate distance from each vertex to the nearest arc of a kind, if any."""
        arcs = np.flatnonzero(self.topology.connectivity.kinds == kind)
        starts = np.full(len(self.points), abs(self.boundary.chords).sum())
        starts[arcs] = starts[self.topology.connectivity.following[arcs]] = 0.0
        return self.envelope(starts, 1.0)

    @cached_property
    def _markers(self) -> tuple[KDTree, np.ndarray]:
        """Return a search tree of points in the cells, and the cell that each is in."""
        cells, stretched = np.arange(len(self.corners)), np.flatnonzero(self.topology.in_layers)
        points = self.place(np.array((1 + 1j) / 3), cells)
        if len(stretched):
            tips = _CORNERS[abs(self.topology.bends[stretched]).argmin(axis=1)][:, None]
            shares = (np.arange(_MARKERS) + 0.5) / _MARKERS
            local = tips + shares * ((_CORNERS.sum() - tips) / 2 - tips)
            points = np.append(points, self.place(local, stretched[:, None]))
        return KDTree(xy(points)), np.append(cells, np.repeat(stretched, _MARKERS))

    def evaluated(self, fields: Array, points: ComplexPoints) -> Array:
        """Evaluate each field at the points, which may lie a little outside the mesh."""
        cells, local = self._located(points.ravel())
        values = (fields[:, self.topology.cell_nodes[cells]] * basis(local)).sum(axis=-1)
        return values.reshape(len(fields), *points.shape)

    def interpolated(self, at_vertices: Array, points: ComplexPoints) -> Array:
        """Return the piecewise linear function with these values, at points in or near the mesh."""
        cells, local = self._located(points)
        return (at_vertices[self.topology.cells[cells]].T * _shares(_clipped(local, 0.0))).sum(0)

    def _located(self, points: ComplexPoints) -> tuple[np.ndarray, ComplexPoints]:
        """Return the cell of each point, and its reference coordinates there.

        The search walks from the nearest cell. Where that fails, it tries all the cells nearby.
        """
        tree, marked = self._markers
        cells, walking = marked[tree.query(xy(points))[1]], np.arange(len(points))
        for _ in range(_WALK):
            here = cells[walking]
            shares = _shares(self._inverted(points[walking], here))
            onward = self.topology.neighbours[here, shares.argmin(axis=0)]
            moves = (shares.min(axis=0) < -_ROUND_OFF) & (onward != here)
            if not len(walking := walking[moves]):
                break
            cells[walking] = onward[moves]
        local = self._inverted(points, cells)
        margins = np.where(self.topology.in_layers[cells], _OUTSIDE, _ROUND_OFF)
        if len(lost := np.flatnonzero(~(_shares(local).min(axis=0) > -margins))):
            near = marked[tree.query(xy(points[lost]), min(_CANDIDATES, len(marked)))[1]]
            near, sought = np.column_stack([cells[lost], near]), points[lost, None]
            found = self._inverted(sought, near)
            misses = abs(self.place(_clipped(found, 0.0), near) - sought)
            best = np.arange(len(lost)), np.nan_to_num(misses, nan=np.inf).argmin(axis=1)
            cells[lost], local[lost] = near[best], found[best]
        return cells, _clipped(local, _OUTSIDE)

    def _inverted(self, points: ComplexPoints, cells: np.ndarray) -> ComplexPoints:
        """Return the reference coordinates of points in these cells, by Newton's method."""
        local = np.full(cells.shape, (1 + 1j) / 3)
        reach = np.where(self.topology.in_layers[cells], _LAYER_REACH, 1.0)
        for _ in range(_NEWTON_STEPS):
            (first, second), miss = self.tangents(local, cells), points - self.place(local, cells)
            local += (cross(miss, second) + 1j * cross(first, miss)) / cross(first, second)
            local = _clipped(local, reach)
        return local


def _in_clusters(points: ComplexPoints) -> np.ndarray:
    """Return an ordering in which points that are close in space are also close in memory.

    Within a cluster, the points keep their order.
    """
    return np.argsort(np.argsort(KDTree(xy(points)).indices) // _CLUSTER, kind="stable")


def _shares(local: ComplexPoints) -> Array:
    """Return the barycentric coordinates of points of the reference cell, in three rows."""
    return np.array([1 - local.real - local.imag, local.real, local.imag])


def _clipped(local: ComplexPoints, margin: Array | float) -> ComplexPoints:
    shares = np.maximum(_shares(local), -margin)
    return (shares[1] + 1j * shares[2]) / shares.sum(axis=0)
