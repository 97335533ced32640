"""Estimate the error of a field in each triangle.

Each estimate has one row or, on a mesh with layers, two: the errors that call for narrower cells,
and those that call for shorter arcs. Only a stretched cell has the second kind.
"""

from dataclasses import replace

import numpy as np

from freefront.meshes.triangles.boundary import cross, dot, unit
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.model.problem import Array

# This is the ratio of a quadratic's interpolation error to the jump in its second differences.
_INTERPOLATION = 1 / 60


def roughness(mesh: TriangleMesh, field: Array) -> Array:
    """Estimate a quadratic field's error in each cell, by recovery of its Hessian.

    The estimate compares each cell's second derivatives with their means round its vertices.
    Stretched cells follow the boundary's curve with no error, so they are straightened first.
    """
    # The cells run along the last dimension, as NumPy is slow over one of length 3.
    sides, slopes, topology = mesh.sides.T, mesh.slopes(field).T, mesh.topology
    if topology.columns is not None:
        turns = np.where(topology.in_layers, unit(mesh.boundary.chords)[topology.followed], 1.0)
        straight = replace(mesh, bulges=0 * mesh.bulges).slopes(field).T
        sides, slopes = sides / turns, np.where(topology.in_layers, straight / turns, slopes)
    steps = sides * (1j * (0.5 / cross(sides[0], sides[1])))
    # Along a step e, the second derivative is mean |e|^2 + Re(conj(shear) e^2).
    mean, shear = dot(slopes, steps).sum(axis=0), (slopes * steps).sum(axis=0)
    parts = [part - _means_at_corners(mesh, part) for part in (mean, shear.real, shear.imag)]
    jumps = [abs(parts[0] * abs(e) + parts[1] * e.real + parts[2] * e.imag) for e in sides**2]
    return _INTERPOLATION * _by_direction(mesh, np.array(jumps)).mean(axis=1)


def variation(mesh: TriangleMesh, at_vertices: Array) -> Array:
    """Return how much some values at the vertices change across each cell."""
    corners = at_vertices[mesh.topology.cells.T]
    return _by_direction(mesh, abs(corners[[1, 2, 0]] - corners[[2, 0, 1]]))


def _means_at_corners(mesh: TriangleMesh, values: Array) -> Array:
    """Return the mean round each corner of each cell, over cells that are stretched if it is."""
    corners, is_stretched = mesh.topology.cells.T, mesh.topology.in_layers
    if mesh.topology.columns is None:
        return mesh.vertex_means(values)[corners]
    stretched, others = (
        (mesh.vertex_means(values * group) / mesh.vertex_means(1.0 * group))[corners]
        for group in (is_stretched, ~is_stretched)
    )
    return np.where(is_stretched, stretched, others)


def _by_direction(mesh: TriangleMesh, of_sides: Array) -> Array:
    """Return the rows of an estimate, given a row for each of a cell's three sides."""
    largest, topology = of_sides.max(axis=0), mesh.topology
    if topology.columns is None:
        return largest[None]
    is_long = np.expand_dims(topology.bends.T != 0, tuple(range(1, of_sides.ndim - 1)))
    across = (of_sides * ~is_long).sum(axis=0)
    # One of the long sides is a diagonal, which has a share of both.
    along = np.maximum(np.where(is_long, of_sides, np.inf).min(axis=0), largest - across)
    return np.where(topology.in_layers, [across, along], [largest, 0 * largest])
