"""Give DOLFINx a 2D or 3D mesh as disconnected cells, coupled only by the dofmap.

That map of degrees of freedom can make a field continuous, close a periodic axis, or let many cells
share one scalar unknown.
"""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp
from dolfinx.common import IndexMap

from freefront.model.problem import Array


def domain_of(element: ufl.AbstractFiniteElement) -> ufl.Mesh:
    """Return a UFL mesh of straight-sided cells of the kind that this element is defined on."""
    shape = (element.cell.topological_dimension,)
    return ufl.Mesh(basix.ufl.element("Lagrange", element.cell.cellname, 1, shape=shape))


def joined_space(
    element: ufl.AbstractFiniteElement,
    corners: Array,
    unknowns: np.ndarray,
    numbering: IndexMap,
    comm: MPI.Comm,
) -> dolfinx.fem.FunctionSpace:
    """Return a function space on disconnected cells, with `unknowns` as its dofmap.

    `corners` and `unknowns` have a row for each of this rank's cells, in order. Every rank must
    call this function.
    """
    domain = _disconnected_cells(comm, domain_of(element), corners)
    apart = dolfinx.fem.functionspace(domain, element)
    listed = cpp.graph.AdjacencyList_int32(unknowns.astype(np.int32))
    dofmap = cpp.fem.DofMap(apart.dofmap.dof_layout, numbering, 1, listed, 1)
    joined = cpp.fem.FunctionSpace_float64(domain._cpp_object, apart.element._cpp_object, dofmap)
    return dolfinx.fem.FunctionSpace(domain, element, joined)


def _disconnected_cells(comm: MPI.Comm, domain: ufl.Mesh, corners: Array) -> dolfinx.mesh.Mesh:
    """Return a mesh of cells that share no vertices, in the order given.

    `create_mesh` would reorder them, in a time that grows as the square of their number.
    """
    count, each, dimension = corners.shape
    cells, points = IndexMap(comm, count), IndexMap(comm, count * each)
    vertices = np.arange(count * each, dtype=np.int32).reshape(count, each)
    shape = dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element)
    kind, listed = cpp.mesh.to_type(domain.ufl_cell().cellname), cpp.graph.AdjacencyList_int32
    topology = cpp.mesh.Topology(kind, points, cells, listed(vertices), None)
    places, numbers = corners.reshape(-1, dimension), np.arange(*points.local_range)
    geometry = dolfinx.mesh.create_geometry(points, vertices, shape, places, numbers)
    made = cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(made, domain)
