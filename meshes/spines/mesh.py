"""Define the reference mesh of a channel, disc or ball, partitioned among the MPI ranks.

A spine is the line of nodes from a point of the front straight to the wall or centre, and a
column is the stack of cells behind one cell of the front. Ranks own whole spines and whole
columns. The unknowns are a table with a row for each spine: each bulk field from the front to the
wall, then one value of each field that does not vary with depth.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np
from scipy import sparse

from freefront.meshes.axis.axis import grid
from freefront.meshes.spines.axis import SpineAxis, product
from freefront.model.problem import Array, Region

_SAMPLES_AT_ONCE = 1_000_000  # This limits the memory that sampling the initial data takes.


def reference_axes(region: Region, degree: int, edges: Sequence[Array]) -> list[SpineAxis]:
    """Return the depth axis, from 0 at the front to 1 at the wall, then those along the front."""
    taper = region.dimension - 1 if region.round and region.wall == 0 else 0
    axes = [SpineAxis(edges[0], degree, weight=lambda depth: (1 - depth) ** taper)]
    if region.dimension == 3:
        # On wider cells the quadrature error in the sine is large enough to show in the mass
        # balance.
        axes.append(SpineAxis(edges[1], degree, weight=np.sin, widest=math.pi / 4))
    return [*axes, SpineAxis(edges[-1], degree, periodic=region.round)]


def extents(region: Region) -> list[float]:
    """Return the length of each reference axis."""
    along = {"channel": [region.width or 0.0], "disc": [2 * math.pi]}
    return [1.0, *along.get(region.shape, [math.pi, 2 * math.pi])]


@dataclass(frozen=True, eq=False)
class SpineMesh:
    """A tensor-product mesh of a depth axis and one or two axes along the front.

    Methods that take this rank's own values are collective. No property is collective.
    """

    comm: MPI.Comm
    axes: Sequence[SpineAxis]

    @property
    def depth(self) -> SpineAxis:
        return self.axes[0]

    @property
    def along(self) -> Sequence[SpineAxis]:
        return self.axes[1:]

    @property
    def nodes(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    @cached_property
    def first_columns(self) -> np.ndarray:
        """Return the index of each rank's first column, and then the number of columns.

        A rank may own no columns.
        """
        count, ranks = math.prod(axis.cells for axis in self.along), self.comm.size
        return -(-count * np.arange(ranks + 1) // ranks)

    @cached_property
    def first_spines(self) -> np.ndarray:
        count = math.prod(axis.size for axis in self.along)
        return count * self.first_columns // self.first_columns[-1]

    @cached_property
    def spines(self) -> np.ndarray:
        """Return the indices of the spines that this rank owns."""
        return np.arange(*self.first_spines[self.comm.rank :][:2])

    @cached_property
    def columns(self) -> tuple[np.ndarray, ...]:
        """Return, for each axis along the front, its cell in each of this rank's columns."""
        mine = np.arange(*self.first_columns[self.comm.rank :][:2])
        return np.unravel_index(mine, [axis.cells for axis in self.along])

    @cached_property
    def column_spines(self) -> np.ndarray:
        """Return the spines of this rank's columns, with a dimension per axis along the front."""
        nodes = [axis.cell_nodes[at] for axis, at in zip(self.along, self.columns, strict=True)]
        if len(nodes) == 1:
            return nodes[0]
        return nodes[0][:, :, None] * self.along[1].size + nodes[1][:, None, :]

    @cached_property
    def spine_weights(self) -> Array:
        """Return the weights that integrate values on all the spines along the front."""
        return np.prod(grid([axis.node_weights for axis in self.along]), axis=0)

    @cached_property
    def front_weights(self) -> Array:
        """Return the weights of the quadrature points of the whole front."""
        return np.prod(grid([axis.quadrature[1].ravel() for axis in self.along]), axis=0)

    def on_front(self, values: Array) -> Array:
        """Interpolate values on all the spines to the quadrature points of the front."""
        return self._apply([axis.at_quadrature[0] for axis in self.along], values)

    def from_front(self, values: Array) -> Array:
        """Interpolate smooth values at the quadrature points of the front to the spines."""
        return self._apply([axis.from_quadrature for axis in self.along], values)

    def front_gradient(self, values: Array) -> Array:
        """Return the surface gradient on a flat or unit-radius front, at its quadrature points."""
        parts = [
            self._apply([other.at_quadrature[other is axis] for other in self.along], values)
            for axis in self.along
        ]
        if len(parts) == 2:
            parts[1] /= np.sin(grid([axis.quadrature[0].ravel() for axis in self.along])[0])
        return np.array(parts)

    @staticmethod
    def _apply(matrices: list[sparse.csr_array], values: Array) -> Array:
        for matrix in matrices:
            values = (matrix @ values.reshape(matrix.shape[1], -1)).T
        return values.ravel()

    def by_node(self, values: Array, axis: int) -> Array:
        """Reshape values on all the spines to have a row for each node of the given axis."""
        table = values.reshape(self.along[0].size, -1)
        return table if axis == 1 else table.T

    def largest(self, values: Array) -> Array:
        """Replace each entry by its maximum over the ranks, and return the array."""
        self.comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
        return values

    def owners(self, spines: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.first_spines, spines, side="right") - 1

    def rows(self, table: Array, spines: np.ndarray) -> Array:
        """Return the table's rows for any spines, fetched from the ranks that own them."""
        if self.comm.size == 1:
            return table[spines]
        first = self.first_spines[self.comm.rank]
        is_far = (spines < first) | (spines >= first + len(table))
        wanted, places = np.unique(spines[is_far], return_inverse=True)
        asked = self.comm.alltoall(np.split(wanted, wanted.searchsorted(self.first_spines[1:-1])))
        answers = self.comm.alltoall([table[request - first] for request in asked])
        rows = spines - first
        rows[is_far] = len(table) + places
        return np.concatenate([table, *answers])[rows]

    def whole(self, part: Array) -> Array:
        """Gather each rank's own values into an array for every spine of the front."""
        return np.concatenate(self.comm.allgather(part) if self.comm.size > 1 else [part])

    def transferred(self, old: "SpineMesh", table: Array, bulk_fields: int) -> Array:
        """Transfer a table from `old` to this mesh, keeping the integral of each of its fields."""
        down, *along = (a.transfer_from(b) for a, b in zip(self.axes, old.axes, strict=True))
        rows = _combine(product(along)[self.spines], partial(old.rows, table))
        *bulk, flat = np.split(rows, old.depth.size * np.arange(1, bulk_fields + 1), axis=1)
        return np.hstack([*(field @ down.T for field in bulk), flat])

    def smoothly_transferred(self, old: "SpineMesh", values: Array) -> Array:
        """Transfer values on all the spines of `old`, without the kinks between its cells."""
        pairs = zip(self.along, old.along, strict=True)
        return self._apply([a.transfer_from(b, smoothly=True) for a, b in pairs], values)

    def projected(
        self, fields: Callable[[Array, list[Array]], tuple[list[Array], Array]], breaks: Array
    ) -> Array:
        """Project the function `fields(depths, along)` onto this mesh, and return its table.

        The function gives the bulk fields, and those that do not vary with depth. The bulk fields
        need only be smooth between the depths in `breaks`.
        """
        depths, projection = self.depth.projection(breaks)
        down = projection.sparse().T
        points, along = zip(*(axis.projection(axis.edges) for axis in self.along), strict=True)
        places = grid(list(points))

        def rows(wanted: np.ndarray) -> Array:
            parts = np.array_split(wanted, 1 + len(wanted) * len(depths) // _SAMPLES_AT_ONCE)
            sampled = (fields(depths, [p[part, None] for p in places]) for part in parts)
            return np.vstack(
                [np.hstack([*(b @ down for b in bulk), flat]) for bulk, flat in sampled]
            )

        return _combine(product([matrix.sparse() for matrix in along])[self.spines], rows)

    def between_spines(self, table: Array, along: Sequence[Array]) -> Array:
        """Interpolate the table's rows to a grid along the front, which may differ by rank."""
        matrices = [a.evaluation(at).sparse() for a, at in zip(self.along, along, strict=True)]
        return _combine(product(matrices), partial(self.rows, table))


def _combine(matrix: sparse.csr_array, rows: Callable[[np.ndarray], Array]) -> Array:
    """Multiply a table by the matrix, asking `rows` for only the rows that the product needs."""
    needed = np.unique(matrix.indices)
    return matrix[:, needed] @ rows(needed)
