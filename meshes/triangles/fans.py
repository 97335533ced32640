"""Replace each corner that the front moves away from by a tiny arc, as in a rarefaction fan.

The arc then grows by itself. Its cells are slivers that reach to the vertices nearby, so it needs
no fine mesh round it.
"""

import math

import numpy as np

from freefront.meshes.triangles.boundary import FRONT, BoundaryCurve, dot, unit
from freefront.meshes.triangles.fitting import MeshRequest, Resolution, bulge_of_circle
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.model.polygon_domain import ComplexPoints

# A corner is cut back by this many Resolution.gap, and by at most this fraction of its arcs.
_REACH, _MOST_REACH = 1.5, 0.1
# A fan's least radius is this multiple of the radius at which surface tension holds an arc still.
_OPENING = 1.5


def opening_corners(
    boundary: BoundaryCurve, breaks: np.ndarray, resolution: Resolution, request: MeshRequest
) -> np.ndarray:
    """Return the vertices at which the front moves away from a corner."""
    on_front = boundary.connectivity.on_front | boundary.connectivity.contacts
    corners = np.flatnonzero(breaks & on_front & (abs(boundary.kinks) > resolution.fan))
    if not (request.sharp and len(corners)):
        return corners[:0]
    return corners[request.speeds(boundary.points[corners]) * boundary.kinks[corners] > 0]


def with_fans(
    mesh: TriangleMesh, corners: np.ndarray, resolution: Resolution, request: MeshRequest
) -> TriangleMesh:
    if not len(corners):
        return mesh
    boundary, connectivity = mesh.boundary, mesh.topology.connectivity
    points, cells = mesh.points, mesh.topology.cells.copy()
    arcs = np.column_stack([np.arange(len(connectivity.kinds)), connectivity.following])
    bulges, kinds = boundary.bulges, connectivity.kinds
    for vertex, speed in zip(corners, abs(request.speeds(boundary.points[corners])), strict=True):
        fan, bulge = _fan(boundary, vertex, resolution, _OPENING * request.tension / speed)
        numbers = len(points) + np.arange(len(fan))
        points, new = np.append(points, fan), np.column_stack([numbers[:-1], numbers[1:]])
        apexes = _reconnect(points, cells, vertex, numbers, boundary)
        arcs[connectivity.preceding[vertex], 1], arcs[vertex, 0] = numbers[0], numbers[-1]
        cells, arcs = np.vstack([cells, np.column_stack([apexes, new])]), np.vstack([arcs, new])
        bulges, kinds = np.append(bulges, [bulge] * len(new)), np.append(kinds, [FRONT] * len(new))
    if (columns := mesh.topology.columns) is not None:
        columns = np.append(columns, np.arange(len(columns), len(points)))
    opened = TriangleMesh.of(points, cells, arcs, bulges, kinds, columns)
    return opened if opened.qualities.min() > 0 else mesh


def _fan(
    boundary: BoundaryCurve, vertex: int, resolution: Resolution, least_radius: float
) -> tuple[ComplexPoints, float]:
    """Return the vertices of the arcs that replace a corner, and the bulge of those arcs.

    At a wall, only half of the fan is made.
    """
    connectivity, kink = boundary.connectivity, boundary.kinks[vertex]
    shorter = abs(boundary.chords[[vertex, connectivity.preceding[vertex]]]).min()
    reach = max(_REACH * resolution.gap, least_radius * abs(math.tan(kink / 2)))
    reach = min(reach, _MOST_REACH * shorter)
    turn = kink / 2 if connectivity.contacts[vertex] else kink
    count, radius = math.ceil(abs(turn) / resolution.turn), reach / math.tan(kink / 2)
    angles = np.linspace(0, turn, count + 1)
    if connectivity.on_front[connectivity.preceding[vertex]]:
        offsets = boundary.arriving[vertex] * (-reach - 1j * radius * np.expm1(1j * angles))
    else:
        offsets = boundary.leaving[vertex] * (reach - 1j * radius * np.expm1(-1j * angles[::-1]))
    return boundary.points[vertex] + offsets, bulge_of_circle(turn / count)


def _reconnect(
    points: ComplexPoints, cells: np.ndarray, vertex: int, fan: np.ndarray, boundary: BoundaryCurve
) -> np.ndarray:
    """Reassign the cells at a vertex to the vertices of its fan, and return each sliver's apex."""
    rows, columns = np.nonzero(cells == vertex)
    first, last = (cells[rows, (columns + step) % 3] for step in (1, 2))
    # The cells are ordered anticlockwise, from the arc that leaves the vertex.
    order = [np.flatnonzero(~np.isin(first, last))[0]]
    while len(order) < len(rows):
        order.append(np.flatnonzero(first == last[order[-1]])[0])
    spokes, inward = last[order[:-1]], 1j * unit(np.diff(points[fan]))
    if (
        boundary.kinks[vertex] > 0
    ):  # The slivers of a convex arc would cross unless they shared an apex.
        inward[:] = inward.mean()
    chosen = dot(inward[:, None], unit(points[spokes] - points[vertex])).argmax(axis=1)
    shares = (chosen >= np.arange(len(rows))[:, None]).sum(axis=1)
    cells[rows[order], columns[order]] = fan[shares]
    return spokes[chosen]
