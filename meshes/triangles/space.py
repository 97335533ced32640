"""Partition a TriangleMesh among the MPI ranks, and build a DOLFINx function space on it.

The unknowns say where the cells are, so DOLFINx holds only copies of the reference triangle.
"""

import math
from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from freefront.meshes.cellwise import joined_space
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.model.problem import Array

_REFERENCE = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])


@cache
def numbers_element(count: int) -> ufl.AbstractFiniteElement:
    return basix.ufl.element("DG", "triangle", 0, shape=(count,))


@cache
def cell_element(fields: int, numbers: int) -> ufl.AbstractFiniteElement:
    """Return the mixed element of `fields` quadratic fields and then `numbers` cell constants."""
    field = basix.ufl.element("Lagrange", "triangle", 2, discontinuous=True)
    number = basix.ufl.element("DG", "triangle", 0)
    return basix.ufl.mixed_element([field] * fields + [number] * numbers)


@dataclass(frozen=True, eq=False)
class Strip(TriangleMesh):
    """The submesh of one rank's cells, which keeps all the vertices of the whole mesh.

    Operations that combine values from several cells are collective.
    """

    comm: MPI.Comm

    def _round_vertices(self, values: Array) -> Array:
        sums = super()._round_vertices(values)
        self.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def largest(self, values: Array) -> float:
        """Return the maximum of cell values over all the ranks, counting NaN as infinite."""
        own = float(values.max(initial=-np.inf))
        return self.comm.allreduce(math.inf if math.isnan(own) else own, MPI.MAX)

    def largest_by_arc(self, values: Array) -> Array:
        """Return, for each arc, the largest value among the cells that follow it."""
        found = np.zeros(len(self.bulges) + 1)
        np.maximum.at(found, self.topology.followed, values)
        self.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return found

    def mean(self, at_vertices: Array) -> float:
        return float(np.average(at_vertices, weights=self._areas_round_vertices))


class Partition:
    """A division of the cells into one strip for each rank. Each cell has a row of `unknowns`."""

    def __init__(self, comm: MPI.Comm, mesh: TriangleMesh, unknowns: np.ndarray) -> None:
        self.comm, middles = comm, mesh.corners.mean(axis=1)
        along = max(middles.real, middles.imag, key=np.ptp)
        strips = np.array_split(np.argsort(along, kind="stable"), comm.size)
        self.cells = np.sort(strips[comm.rank])
        self._topology = mesh.topology.of_cells(self.cells)
        self._unknowns, self._owners = unknowns[self.cells], np.empty(unknowns.max() + 1, np.int32)
        for rank, strip in enumerate(strips):
            self._owners[unknowns[strip]] = rank
        self._numbers = np.argsort(np.argsort(self._owners, kind="stable"))
        self._counts = np.bincount(self._owners, minlength=comm.size).tolist()
        self.owned = np.flatnonzero(self._owners == comm.rank)

    def strip(self, mesh: TriangleMesh) -> Strip:
        """Return this rank's strip of the mesh, at the mesh's present position."""
        return Strip(self._topology, mesh.points, mesh.bulges, self.comm)

    def whole(self, own: np.ndarray) -> np.ndarray:
        """Gather all the unknowns from each rank's own. Every rank must call this method."""
        if self.comm.size == 1:
            return own
        by_rank = np.empty(len(self._numbers))
        self.comm.Allgatherv(own, (by_rank, self._counts))
        return by_rank[self._numbers]

    def function_space(self, element: ufl.AbstractFiniteElement) -> dolfinx.fem.FunctionSpace:
        """Return the space whose cells are `cells` and whose owned unknowns are `owned`, in order.

        Every rank must call this method.
        """
        ghosts = np.unique(self._unknowns[self._owners[self._unknowns] != self.comm.rank])
        index_map = dolfinx.common.IndexMap(
            self.comm, len(self.owned), self._numbers[ghosts], self._owners[ghosts], tag=1
        )
        local = np.empty(len(self._numbers), dtype=np.int32)
        local[np.append(self.owned, ghosts)] = np.arange(len(self.owned) + len(ghosts))
        corners = np.tile(_REFERENCE, (len(self.cells), 1, 1))
        return joined_space(element, corners, local[self._unknowns], index_map, self.comm)


def cell_function(domain: dolfinx.mesh.Mesh, table: np.ndarray) -> dolfinx.fem.Function:
    """Return a piecewise constant function whose value in each cell is a row of the table."""
    space = dolfinx.fem.functionspace(domain, numbers_element(table.shape[1]))
    function = dolfinx.fem.Function(space)
    function.x.array.reshape(table.shape)[space.dofmap.list[:, 0]] = table
    return function
