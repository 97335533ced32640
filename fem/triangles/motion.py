"""Decide how a mesh follows its front: which vertices are corners, and how springs move the rest.

A smooth vertex of the boundary has one equation of motion, and the springs slide it along the
boundary. A corner has one equation for each of its two arcs, so it moves as their intersection
does: at V/cos(half its turn), along its bisector. That is right for a shock. A corner that opens
has already been replaced by an arc.
"""

import numpy as np

from freefront.fem.triangles.forms import CellData
from freefront.meshes.triangles.boundary import BoundaryCurve, cross, dot, unit
from freefront.meshes.triangles.fitting import Resolution
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.model.polygon_domain import ComplexPoints, Dish, xy
from freefront.model.problem import Array

# A corner is tracked down to this fraction of Resolution.corner, as fitting arcs can take a little
# off its angle.
_MIN_CORNER = 0.6
_STRAIGHT = 1e-3  # A wall that turns by fewer radians than this has no corner.
# A cell thinner than this fraction of its length may stretch freely across its width.
_SLIVER = 0.3
# The tangential penalty is the first number over the squared distance from a jump in curvature.
# With no such jump, the distance is the second number times the boundary's length.
_TANGENTIAL_PENALTY, _FAR = 500.0, 1e3
# At this fraction of the front's speed, a kink decays as the front moves a seventh of an arc.
_DAMPING = 0.01
# Errors in a Stefan front's speed are as uneven as its cells, so it gets this larger fraction.
# That adds to the speed which it depends on, so it is less beyond the second number of radians.
_STEFAN_DAMPING, _SLIGHT_KINK = 0.1, 0.1
# This scales the springs' equations, so that they do not dominate the residual's norm.
_SPRING_ROWS = 1e-3


def corners_of(
    boundary: BoundaryCurve, dish: Dish, speeds: Array, sharp: bool, limits: Resolution
) -> np.ndarray:
    connectivity = boundary.connectivity
    lasting = (
        sharp & (abs(boundary.kinks) > _MIN_CORNER * limits.corner) & (speeds * boundary.kinks <= 0)
    )
    bends = abs(np.angle(boundary.chords / boundary.chords[connectivity.preceding])) > _STRAIGHT
    return connectivity.contacts | np.where(
        connectivity.on_front, lasting, bends & (dish.circle is None)
    )


def cell_data(
    mesh: TriangleMesh,
    dish: Dish,
    corners: np.ndarray,
    opening: Array,
    limits: Resolution,
    follows_gradient: bool,
) -> Array:
    """Return a row of CellData for each cell.

    `opening` is the speed at each vertex if corners persist, and is otherwise zero.
    """
    boundary, cells = mesh.boundary, mesh.topology.cells
    connectivity, springs = boundary.connectivity, _springs(mesh)
    tangents = unit(boundary.leaving + boundary.arriving)
    walls, curvatures = _wall_normals(boundary, dish)
    on_wall = (
        walls + curvatures * boundary.points,
        walls + curvatures * (boundary.points + boundary.chords),
    )
    leaving = np.where(connectivity.on_front, -1j * boundary.leaving, on_wall[0])
    arriving = np.where(
        connectivity.on_front, -1j * boundary.arriving[connectivity.following], on_wall[1]
    )
    starts = np.where(corners, leaving, -1j * tangents)
    ends = np.where(
        corners[connectivity.following], arriving, -1j * tangents[connectivity.following]
    )

    freedoms = np.tile([1.0, 0.0, 1.0], (len(mesh.points), 1))
    x, y = tangents.real * ~corners, tangents.imag * ~corners
    freedoms[: len(x)] = np.column_stack([x * x, x * y, y * y])
    penalties = _tangential_penalties(mesh, opening)
    stiffness = np.bincount(cells.ravel(), np.repeat(abs(springs).sum(axis=1), 3))
    stiffness[: len(x)] += penalties
    freedoms *= _SPRING_ROWS / stiffness[:, None]

    is_square = connectivity.contacts & (abs(boundary.kinks) < _MIN_CORNER * limits.corner)
    of_stefan = _STEFAN_DAMPING / (1 + abs(boundary.kinks) / _SLIGHT_KINK)
    damping = (of_stefan if follows_gradient else _DAMPING * abs(opening)) * (~corners | is_square)

    def of_arcs(*columns: Array) -> Array:
        table = np.column_stack(columns)
        return np.pad(table, ((0, len(cells) - len(table)), (0, 0)))

    data = CellData(
        bends=np.pad(mesh.topology.bends, ((0, 0), (0, 3 - mesh.topology.bends.shape[1]))),
        springs=springs,
        freedoms=freedoms[cells].reshape(-1, 9),
        tangential_penalty=of_arcs(penalties),
        normals=of_arcs(xy(starts), xy(ends)),
        guides=of_arcs(*_guides(boundary, tangents, walls, curvatures)),
        damping=of_arcs(damping, damping[connectivity.following]),
    )
    return np.hstack(data)


def _springs(mesh: TriangleMesh) -> Array:
    """Return the stiffness of the spring along each side of each cell.

    The springs minimise the sum over the cells of the squared strain, so small cells move rigidly.
    """
    sides = mesh.sides
    areas = cross(sides[:, 0], sides[:, 1])
    thinness = np.minimum(areas / (abs(sides) ** 2).max(axis=1) / _SLIVER, 1.0)
    thinness[mesh.topology.in_layers] = 1.0
    return -dot(sides[:, [1, 2, 0]], sides[:, [2, 0, 1]]) * ((thinness / areas) ** 2)[:, None]


def _tangential_penalties(mesh: TriangleMesh, opening: Array) -> Array:
    """Return penalties that stop vertices sliding near where a growing arc meets a straighter one.

    Sliding over a jump in curvature turns the normal at a rate that coarse arcs cannot follow.
    """
    boundary = mesh.boundary
    before = boundary.connectivity.preceding
    bends = boundary.turns / abs(boundary.chords) * boundary.connectivity.on_front
    tightest = np.where(abs(bends) > abs(bends[before]), bends, bends[before])
    jumps = abs(bends - bends[before]) * (opening * tightest > 0) * ~boundary.connectivity.contacts
    reaches = np.full(len(mesh.points), _FAR * abs(boundary.chords).sum())
    reaches[: len(jumps)] = 1 / np.maximum(jumps, 1 / reaches[0])
    return (
        _TANGENTIAL_PENALTY
        / mesh.envelope(reaches, 1.0)[: len(jumps)] ** 2
        * boundary.connectivity.on_front
    )


def _wall_normals(boundary: BoundaryCurve, dish: Dish) -> tuple[ComplexPoints, Array]:
    """Return a and k for each arc, such that a wall there has the normal a + k X."""
    normals = -1j * unit(boundary.chords)
    if dish.circle is None:
        return normals, np.zeros(len(normals))
    centre, radius = dish.circle
    curvatures = np.sign(dot(normals, boundary.points + boundary.chords / 2 - centre)) / radius
    return -curvatures * centre, curvatures


def _guides(
    boundary: BoundaryCurve, tangents: ComplexPoints, walls: ComplexPoints, curvatures: Array
) -> tuple[Array, Array]:
    """Return the guide directions of CellData, at the start and at the end of each arc.

    A front leaves and meets a wall along the wall's normal.
    """
    connectivity = boundary.connectivity
    of_walls = np.column_stack([xy(walls), curvatures])
    shared = np.column_stack([xy(tangents), 0 * curvatures])
    square = np.where(connectivity.on_front[:, None], -of_walls[connectivity.preceding], of_walls)
    shared = np.where(connectivity.contacts[:, None], square, shared)
    return np.where(connectivity.on_front[:, None], shared, of_walls), shared[
        connectivity.following
    ]
