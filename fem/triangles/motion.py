"""How a mesh follows its front: which vertices are corners, and the springs between the rest.

A smooth vertex of the rim has one equation of motion, and the springs slide it along the rim. A
corner has one for each of its two arcs, so it goes where they both do: at V/cos(half its turn),
along its bisector. That is right for a shock. A corner that opens has been made an arc by then.
"""

import numpy as np

from freefront.fem.triangles.forms import CellData
from freefront.meshes.triangles.boundary import BoundaryCurve, cross, dot, unit
from freefront.meshes.triangles.fitting import Resolution
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.model.plan import ComplexPoints, Dish, xy
from freefront.model.problem import Array

_FAINTEST_CORNER = 0.6  # of Resolution.corner, as fitting arcs can take a little off a turn
_STRAIGHT = 1e-3  # radians: a wall that turns less has no corner
_SLIVER = 0.3  # a cell thinner than this share of its length may stretch freely across
_TETHER, _FAR = 500.0, 1e3  # over the distance squared from a jump in curvature; and no such jump
_DAMPING = 0.01  # of the speed: a kink then fades as the front moves a seventh of an arc
_SPRING_ROWS = 1e-3  # scales their equations, so that they do not swamp the residual's norm


def corners_of(
    rim: BoundaryCurve, dish: Dish, speeds: Array, sharp: bool, limits: Resolution
) -> np.ndarray:
    links = rim.links
    lasting = (
        sharp & (abs(rim.kinks) > _FAINTEST_CORNER * limits.corner) & (speeds * rim.kinks <= 0)
    )
    bends = abs(np.angle(rim.chords / rim.chords[links.preceding])) > _STRAIGHT
    return links.contacts | np.where(links.on_front, lasting, bends & (dish.circle is None))


def cell_data(
    mesh: TriangleMesh, dish: Dish, corners: np.ndarray, opening: Array, limits: Resolution
) -> Array:
    """A row of CellData for each cell. `opening` is the speed at each vertex, if corners last."""
    rim, cells = mesh.rim, mesh.topology.cells
    links, springs = rim.links, _springs(mesh)
    tangents, (walls, curvatures) = unit(rim.leaving + rim.arriving), _wall_normals(rim, dish)
    on_wall = walls + curvatures * rim.points, walls + curvatures * (rim.points + rim.chords)
    leaving = np.where(links.on_front, -1j * rim.leaving, on_wall[0])
    arriving = np.where(links.on_front, -1j * rim.arriving[links.following], on_wall[1])
    starts = np.where(corners, leaving, -1j * tangents)
    ends = np.where(corners[links.following], arriving, -1j * tangents[links.following])

    freedoms = np.tile([1.0, 0.0, 1.0], (len(mesh.points), 1))
    x, y = tangents.real * ~corners, tangents.imag * ~corners
    freedoms[: len(x)] = np.column_stack([x * x, x * y, y * y])
    penalties = _tangential_penalties(mesh, opening)
    stiffness = np.bincount(cells.ravel(), np.repeat(abs(springs).sum(axis=1), 3))
    stiffness[: len(x)] += penalties
    freedoms *= _SPRING_ROWS / stiffness[:, None]

    is_square = links.contacts & (abs(rim.kinks) < _FAINTEST_CORNER * limits.corner)
    damping = _DAMPING * abs(opening) * (~corners | is_square)

    def of_arcs(*columns: Array) -> Array:
        table = np.column_stack(columns)
        return np.pad(table, ((0, len(cells) - len(table)), (0, 0)))

    data = CellData(
        curved=of_arcs(np.ones(len(x))),
        springs=springs,
        freedoms=freedoms[cells].reshape(-1, 9),
        tangential_penalty=of_arcs(penalties),
        normals=of_arcs(xy(starts), xy(ends)),
        guides=of_arcs(*_guides(rim, tangents, walls, curvatures)),
        damping=of_arcs(damping, damping[links.following]),
    )
    return np.hstack(data)


def _springs(mesh: TriangleMesh) -> Array:
    """They make least the sum over cells of the squared strain, so small cells move as a whole."""
    sides = mesh.sides
    areas = cross(sides[:, 0], sides[:, 1])
    thinness = np.minimum(areas / (abs(sides) ** 2).max(axis=1) / _SLIVER, 1.0)
    return -dot(sides[:, [1, 2, 0]], sides[:, [2, 0, 1]]) * ((thinness / areas) ** 2)[:, None]


def _tangential_penalties(mesh: TriangleMesh, opening: Array) -> Array:
    """Where a growing arc meets a straighter one, the vertices all round must not slide.

    Sliding over a jump in curvature turns the normal at a rate that coarse arcs cannot follow.
    """
    rim = mesh.rim
    before, bends = rim.links.preceding, rim.turns / abs(rim.chords) * rim.links.on_front
    tightest = np.where(abs(bends) > abs(bends[before]), bends, bends[before])
    jumps = abs(bends - bends[before]) * (opening * tightest > 0) * ~rim.links.contacts
    reaches = np.full(len(mesh.points), _FAR * abs(rim.chords).sum())
    reaches[: len(jumps)] = 1 / np.maximum(jumps, 1 / reaches[0])
    return _TETHER / mesh.envelope(reaches, 1.0)[: len(jumps)] ** 2 * rim.links.on_front


def _wall_normals(rim: BoundaryCurve, dish: Dish) -> tuple[ComplexPoints, Array]:
    """For each arc, a and k such that a wall there has the normal a + k X."""
    normals = -1j * unit(rim.chords)
    if dish.circle is None:
        return normals, np.zeros(len(normals))
    centre, radius = dish.circle
    curvatures = np.sign(dot(normals, rim.points + rim.chords / 2 - centre)) / radius
    return -curvatures * centre, curvatures


def _guides(
    rim: BoundaryCurve, tangents: ComplexPoints, walls: ComplexPoints, curvatures: Array
) -> tuple[Array, Array]:
    """For the start and the end of each arc. A front leaves and meets a wall along its normal."""
    links = rim.links
    of_walls = np.column_stack([xy(walls), curvatures])
    shared = np.column_stack([xy(tangents), 0 * curvatures])
    square = np.where(links.on_front[:, None], -of_walls[links.preceding], of_walls)
    shared = np.where(links.contacts[:, None], square, shared)
    return np.where(links.on_front[:, None], shared, of_walls), shared[links.following]
