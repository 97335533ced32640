"""Build the DOLFINx function space of a SpineMesh, in which a column's cells share one front."""

from functools import cache

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from freefront.meshes.axis.axis import grid
from freefront.meshes.axis.element import element
from freefront.meshes.cellwise import joined_space
from freefront.meshes.spines.mesh import SpineMesh

_CELLS = {2: basix.CellType.quadrilateral, 3: basix.CellType.hexahedron}
# These are Basix's numbers for the facets at depth 0 and at depth 1.
_FACETS = {2: (1, 2), 3: (2, 3)}


@cache
def spine_element(
    dimension: int, degree: int, bulk_fields: int, flat_fields: int, scalars: int = 0
) -> ufl.AbstractFiniteElement:
    """Return the element of the bulk fields, those that do not vary with depth, and scalars."""
    nodes = (element(degree).nodes + 1) / 2
    along = [nodes] * (dimension - 1)
    bulk, flat = (_nodal([depths, *along], degree) for depths in (nodes, np.array([0.5])))
    scalar = basix.ufl.element("DG", _CELLS[dimension], 0)
    return basix.ufl.mixed_element([bulk] * bulk_fields + [flat] * flat_fields + [scalar] * scalars)


def _nodal(nodes: list[np.ndarray], degree: int) -> ufl.AbstractFiniteElement:
    """Return the Lagrange element on a grid of nodes, with the last coordinate running fastest."""
    dimension, points = len(nodes), np.column_stack(grid(nodes))
    cell, count = _CELLS[dimension], len(points)
    entities = [len(group) for group in basix.topology(cell)[:-1]]
    return basix.ufl.custom_element(
        cell,
        [],
        # Basix lists the polynomials that are constant in depth first.
        np.eye(count, (degree + 1) ** dimension),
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
    mesh: SpineMesh, bulk_fields: int, flat_fields: int, scalars: int = 0
) -> dolfinx.fem.FunctionSpace:
    """Return the space whose owned degrees of freedom are this rank's table, row after row.

    The last rank also owns the scalars, which come after its table.
    """
    mixed = spine_element(len(mesh.axes), mesh.depth.degree, bulk_fields, flat_fields, scalars)
    width = bulk_fields * mesh.depth.size + flat_fields
    ghosts = np.setdiff1d(mesh.column_spines, mesh.spines)
    is_last = mesh.comm.rank == mesh.comm.size - 1
    owned, shared = (
        scalars * is_last,
        width * mesh.first_spines[-1] + np.arange(scalars * (not is_last)),
    )
    index_map = dolfinx.common.IndexMap(
        mesh.comm,
        len(mesh.spines) * width + owned,
        np.append(width * ghosts[:, None] + np.arange(width), shared),
        np.append(np.repeat(mesh.owners(ghosts), width), 0 * shared + mesh.comm.size - 1).astype(
            np.int32
        ),
        tag=1,
    )
    row_of = np.empty(mesh.first_spines[-1], dtype=np.int32)
    row_of[np.append(mesh.spines, ghosts)] = np.arange(len(mesh.spines) + len(ghosts))
    column, layer = _columns_and_layers(mesh)
    spines = mesh.column_spines.reshape(-1, (mesh.depth.degree + 1) ** len(mesh.along))
    bulk = [field * mesh.depth.size + mesh.depth.cell_nodes[layer] for field in range(bulk_fields)]
    entries = np.hstack([*bulk, np.tile(np.arange(width - flat_fields, width), (len(layer), 1))])
    dofs = entries[:, :, None] + width * row_of[spines][column][:, None, :]
    dofs = dofs.reshape(len(layer), mixed.dim - scalars)
    dofs += owned * (dofs >= width * len(mesh.spines))
    first = width * (len(mesh.spines) + len(ghosts) * (not is_last))
    dofs = np.hstack([dofs, np.tile(first + np.arange(scalars), (len(layer), 1))])
    # Basix numbers a cell's corners with the first coordinate running fastest.
    steps = grid([np.arange(2)] * len(mesh.axes))[::-1]
    ways = zip(mesh.axes, _cell_places(mesh).T, steps, strict=True)
    corners = np.stack([axis.edges[at[:, None] + step] for axis, at, step in ways], axis=-1)
    return joined_space(mixed, corners, dofs, index_map, mesh.comm)


def end_facets(mesh: SpineMesh, depth: int) -> np.ndarray:
    """Return the flattened (cell, local facet) pairs of the boundary at depth 0 or 1."""
    cells = np.flatnonzero(_columns_and_layers(mesh)[1] == depth * (mesh.depth.cells - 1))
    facets = np.full_like(cells, _FACETS[len(mesh.axes)][depth])
    return np.column_stack([cells, facets]).astype(np.int32).ravel()


def _cell_places(mesh: SpineMesh) -> np.ndarray:
    """Return the index along each axis of each of this rank's cells."""
    column, layer = _columns_and_layers(mesh)
    return np.column_stack([layer, *(along[column] for along in mesh.columns)])


def _columns_and_layers(mesh: SpineMesh) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.arange(len(mesh.columns[0]) * mesh.depth.cells), mesh.depth.cells)
