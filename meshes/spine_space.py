"""A SpineMesh as DOLFINx sees it: a distributed mesh, and a function space on it.

The elements are cell-wise, and the map of degrees of freedom joins them. That makes the bulk
field continuous, closes the periodic axis, and gives all the cells of a column the same front.
"""

from functools import cache

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from freefront.meshes.axis import grid
from freefront.meshes.element import element
from freefront.meshes.spines import SpineMesh

_CELLS = {2: basix.CellType.quadrilateral, 3: basix.CellType.hexahedron}
_FACETS = {2: (1, 2), 3: (2, 3)}  # basix's numbers for the facets at depth 0 and at depth 1


def coordinate_element(dimension: int) -> ufl.AbstractFiniteElement:
    return basix.ufl.element("Lagrange", _CELLS[dimension], 1, shape=(dimension,))


@cache
def spine_element(
    dimension: int, degree: int, bulk_fields: int, flat_fields: int
) -> ufl.AbstractFiniteElement:
    """The bulk fields, then fields that do not vary with depth."""
    nodes = (element(degree).nodes + 1) / 2
    along = [nodes] * (dimension - 1)
    bulk, flat = (_nodal([depths, *along], degree) for depths in (nodes, np.array([0.5])))
    return basix.ufl.mixed_element([bulk] * bulk_fields + [flat] * flat_fields)


def _nodal(nodes: list[np.ndarray], degree: int) -> ufl.AbstractFiniteElement:
    """Lagrange polynomials on a grid of nodes, with the last coordinate running fastest."""
    dimension, points = len(nodes), np.column_stack(grid(nodes))
    cell, count = _CELLS[dimension], len(points)
    entities = [len(group) for group in basix.topology(cell)[:-1]]
    return basix.ufl.custom_element(
        cell,
        [],
        np.eye(count, (degree + 1) ** dimension),  # basix lists those constant in depth first
        [*([np.zeros((0, dimension))] * n for n in entities), [points]],
        [*([np.zeros((0, 1, 0, 1))] * n for n in entities), [np.eye(count)[:, None, :, None]]],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        True,
        len(nodes[0]) - 1,
        degree,
    )


def function_space(
    mesh: SpineMesh, bulk_fields: int, flat_fields: int
) -> dolfinx.fem.FunctionSpace:
    """Its owned degrees of freedom are this rank's table of unknowns, row after row."""
    domain = _distributed(mesh)
    mixed = spine_element(len(mesh.axes), mesh.depth.degree, bulk_fields, flat_fields)
    cellwise = dolfinx.fem.functionspace(domain, mixed)
    width = bulk_fields * mesh.depth.size + flat_fields
    ghosts = np.setdiff1d(mesh.column_spines, mesh.spines)
    index_map = dolfinx.common.IndexMap(
        mesh.comm,
        len(mesh.spines) * width,
        (width * ghosts[:, None] + np.arange(width)).ravel(),
        np.repeat(mesh.owners(ghosts), width).astype(np.int32),
        tag=1,
    )
    row_of = np.empty(mesh.first_spines[-1], dtype=np.int32)
    row_of[np.append(mesh.spines, ghosts)] = np.arange(len(mesh.spines) + len(ghosts))
    column, layer = _places(mesh, domain)
    spines = mesh.column_spines.reshape(-1, (mesh.depth.degree + 1) ** len(mesh.along))
    bulk = [field * mesh.depth.size + mesh.depth.cell_nodes[layer] for field in range(bulk_fields)]
    entries = np.hstack([*bulk, np.tile(np.arange(width - flat_fields, width), (len(layer), 1))])
    dofs = entries[:, :, None] + width * row_of[spines][column][:, None, :]
    listed = dolfinx.cpp.graph.AdjacencyList_int32(dofs.reshape(-1, mixed.dim).astype(np.int32))
    dofmap = dolfinx.cpp.fem.DofMap(cellwise.dofmap.dof_layout, index_map, 1, listed, 1)
    joined = dolfinx.cpp.fem.FunctionSpace_float64(
        domain._cpp_object, cellwise.element._cpp_object, dofmap
    )
    return dolfinx.fem.FunctionSpace(domain, mixed, joined)


def end_facets(mesh: SpineMesh, domain: dolfinx.mesh.Mesh, depth: int) -> np.ndarray:
    """Pairs of a cell and its facet at depth 0 or 1, flattened."""
    cells = np.flatnonzero(_places(mesh, domain)[1] == depth * (mesh.depth.cells - 1))
    facets = np.full_like(cells, _FACETS[len(mesh.axes)][depth])
    return np.column_stack([cells, facets]).astype(np.int32).ravel()


def cell_places(mesh: SpineMesh, domain: dolfinx.mesh.Mesh) -> np.ndarray:
    """For each of DOLFINx's cells, its number along each axis."""
    column, layer = _places(mesh, domain)
    return np.column_stack([layer, *(along[column] for along in mesh.columns)])


def _places(mesh: SpineMesh, domain: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """For each of DOLFINx's cells, which of this rank's columns it is in, and how deep."""
    column, layer = np.divmod(domain.topology.original_cell_index, mesh.depth.cells)
    return column - mesh.first_columns[mesh.comm.rank], layer


def _distributed(mesh: SpineMesh) -> dolfinx.mesh.Mesh:
    """Each rank supplies its own columns, and keeps them."""
    comm, dimension = mesh.comm, len(mesh.axes)
    shape = [axis.cells + 1 for axis in mesh.axes]
    layers = np.arange(mesh.depth.cells)
    origins = np.ravel_multi_index((layers, *(at[:, None] for at in mesh.columns)), shape)
    corners = np.ravel_multi_index(grid([np.arange(2)] * dimension)[::-1], shape)
    first, last = np.prod(shape) * np.array([comm.rank, comm.rank + 1]) // comm.size
    vertices = np.unravel_index(np.arange(first, last), shape)
    points = np.column_stack([a.edges[at] for a, at in zip(mesh.axes, vertices, strict=True)])
    here = dolfinx.cpp.graph.AdjacencyList_int32(np.full((origins.size, 1), comm.rank, np.int32))
    domain = dolfinx.mesh.create_mesh(
        comm,
        origins.reshape(-1, 1) + corners,
        coordinate_element(dimension),
        points,
        partitioner=lambda *_: here,
    )
    domain.topology.create_connectivity(dimension - 1, dimension)
    domain.topology.create_connectivity(dimension, dimension - 1)
    return domain
