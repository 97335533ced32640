"""Open each corner that the front moves away from into a tiny arc, which then grows by itself.

The arc's cells are slivers that reach to the vertices nearby, so it needs no fine mesh round it.
"""

import math

import numpy as np

from freefront.meshes.triangles.boundary import FRONT, BoundaryCurve, dot, unit
from freefront.meshes.triangles.fitting import MeshRequest, Resolution, bulge_of_circle
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.model.plan import ComplexPoints

_REACH, _MOST_REACH = 1.5, 0.1  # how far back a corner is cut: in gaps, and as a share of its arcs
_OPENING = 1.5  # times the radius at which surface tension would hold an arc still


def with_fans(
    mesh: TriangleMesh, breaks: np.ndarray, resolution: Resolution, request: MeshRequest
) -> TriangleMesh:
    rim, links = mesh.rim, mesh.topology.links
    corners = np.flatnonzero(
        breaks & (links.on_front | links.contacts) & (abs(rim.kinks) > resolution.fan)
    )
    if not (request.sharp and len(corners)):
        return mesh
    points, cells = mesh.points, mesh.topology.cells.copy()
    arcs = np.column_stack([np.arange(len(links.kinds)), links.following])
    bulges, kinds = rim.bulges, links.kinds
    speeds = request.speeds(rim.points[corners])
    opens = speeds * rim.kinks[corners] > 0
    for vertex, speed in zip(corners[opens], abs(speeds[opens]), strict=True):
        fan, bulge = _fan(rim, vertex, resolution, _OPENING * request.tension / speed)
        numbers = len(points) + np.arange(len(fan))
        points, new = np.append(points, fan), np.column_stack([numbers[:-1], numbers[1:]])
        apexes = _reconnect(points, cells, vertex, numbers, rim)
        arcs[links.preceding[vertex], 1], arcs[vertex, 0] = numbers[0], numbers[-1]
        cells, arcs = np.vstack([cells, np.column_stack([apexes, new])]), np.vstack([arcs, new])
        bulges, kinds = np.append(bulges, [bulge] * len(new)), np.append(kinds, [FRONT] * len(new))
    opened = TriangleMesh.of(points, cells, arcs, bulges, kinds)
    return opened if opened.qualities.min() > 0 else mesh


def _fan(
    rim: BoundaryCurve, vertex: int, resolution: Resolution, least_radius: float
) -> tuple[ComplexPoints, float]:
    """The vertices of the arcs that replace a corner, and their bulge. At a wall it is a half."""
    links, kink = rim.links, rim.kinks[vertex]
    shorter = abs(rim.chords[[vertex, links.preceding[vertex]]]).min()
    reach = max(_REACH * resolution.gap, least_radius * abs(math.tan(kink / 2)))
    reach = min(reach, _MOST_REACH * shorter)
    turn = kink / 2 if links.contacts[vertex] else kink
    count, radius = math.ceil(abs(turn) / resolution.turn), reach / math.tan(kink / 2)
    angles = np.linspace(0, turn, count + 1)
    if links.on_front[links.preceding[vertex]]:
        offsets = rim.arriving[vertex] * (-reach - 1j * radius * np.expm1(1j * angles))
    else:
        offsets = rim.leaving[vertex] * (reach - 1j * radius * np.expm1(-1j * angles[::-1]))
    return rim.points[vertex] + offsets, bulge_of_circle(turn / count)


def _reconnect(
    points: ComplexPoints, cells: np.ndarray, vertex: int, fan: np.ndarray, rim: BoundaryCurve
) -> np.ndarray:
    """Share the cells at a vertex among those of its fan, and give each sliver's far corner."""
    rows, columns = np.nonzero(cells == vertex)
    first, last = (cells[rows, (columns + step) % 3] for step in (1, 2))
    order = [np.flatnonzero(~np.isin(first, last))[0]]  # anticlockwise, from the arc that leaves
    while len(order) < len(rows):
        order.append(np.flatnonzero(first == last[order[-1]])[0])
    spokes, inward = last[order[:-1]], 1j * unit(np.diff(points[fan]))
    if rim.kinks[vertex] > 0:  # the slivers of a convex arc would cross, unless they meet
        inward[:] = inward.mean()
    chosen = dot(inward[:, None], unit(points[spokes] - points[vertex])).argmax(axis=1)
    shares = (chosen >= np.arange(len(rows))[:, None]).sum(axis=1)
    cells[rows[order], columns[order]] = fan[shares]
    return spokes[chosen]
