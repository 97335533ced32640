"""Convert a boundary that may overlap itself or the wall into the valid polygon it stands for."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from freefront.meshes.triangles.boundary import BoundaryCurve, cross
from freefront.model.polygon_domain import ComplexPoints, Dish, points_of, polygons_of, xy

type Speed = Callable[[Any], float]
"""Such a function gives the rate at which the population gains area round a small polygon."""

# An arc is cut into this many segments, and deviates from them by 1/400 of its own height.
_PARTS = 16
# Wall arcs are pushed out by this fraction of their chord, which is ten times as far as an arc can
# deviate from a round wall.
_PUSH = 1e-3
_MITRE = 4.0  # The tip of a corner is cut off if its mitre is longer than this many Resolution.gap.


def rings_of(
    boundary: BoundaryCurve, parts: int = _PARTS, push: float = _PUSH
) -> list[ComplexPoints]:
    """Return the boundary as closed polylines.

    Arcs on the wall are pushed past it, so that clipping puts them exactly on it.
    """
    connectivity, line = boundary.connectivity, boundary.polyline(parts)
    line[:, 1:] -= (1j * push * boundary.chords * ~connectivity.on_front)[:, None]
    between = ~connectivity.on_front & ~connectivity.contacts
    nearest = np.minimum(abs(boundary.chords), abs(boundary.chords[connectivity.preceding]))
    line[:, 0] -= 1j * push * nearest * (boundary.leaving + boundary.arriving) * between
    return [np.append(line[ring], line[ring[0], 0]) for ring in connectivity.rings]


def as_lines(rings: list[ComplexPoints]) -> Any:
    return shapely.multilinestrings([shapely.linestrings(xy(ring)) for ring in rings])


def faces(rings: list[ComplexPoints]) -> tuple[np.ndarray, np.ndarray]:
    """Return the faces that closed lines cut the plane into, and the winding number of each."""
    pieces = shapely.get_parts(shapely.polygonize([shapely.unary_union(as_lines(rings))]))
    inner, windings = shapely.point_on_surface(pieces), np.zeros(len(pieces), int)
    tree, points = shapely.STRtree(inner), points_of(inner)[:, None]
    for ring in rings:  # A ring winds only round points within its box.
        near = tree.query(shapely.linestrings(xy(ring)))
        a, b = ring[:-1] - points[near], ring[1:] - points[near]
        left = cross(a, b) > 0
        up, down = (a.imag <= 0) & (b.imag > 0), (a.imag > 0) & (b.imag <= 0)
        windings[near] += (up & left).sum(axis=1) - (down & ~left).sum(axis=1)
    return pieces, windings


def covered(boundary: BoundaryCurve) -> Any:
    pieces, windings = faces(rings_of(boundary))
    return shapely.union_all(pieces[windings > 0])


def round_corners(population: Any, boundary: BoundaryCurve, dish: Dish, gap: float) -> Any:
    """Add a disc to the population at each inner corner of the wall that a front has slid past.

    Such a front has begun to spread round the corner.
    """
    ends = boundary.points[boundary.connectivity.contacts]
    ends = shapely.points(xy(ends[shapely.contains_xy(dish.polygon, ends.real, ends.imag)]))
    spokes = shapely.shortest_line(dish.polygon.boundary, ends)
    spokes = spokes[shapely.length(spokes) > gap]
    discs = shapely.buffer(shapely.get_point(spokes, 0), shapely.length(spokes))
    return shapely.union_all([population, *discs]) if len(discs) else population


def cleaned(
    population: Any,
    dish: Dish,
    gap: float,
    min_area: tuple[float, float] = (0.0, 0.0),
    speed: Speed = lambda part: 0.0,
) -> tuple[Any, Any]:
    """Return the population and the empty part of the dish, with no part thinner than two gaps.

    A shrinking part of either is also removed if it has less area than the first `min_area` or,
    if it is the last part, than the second.
    """
    space = dish.around(population)
    void = _without_small_parts(
        _opened(space - population, gap), gap, min_area, lambda part: -speed(part)
    )
    population = _without_small_parts(_opened(space - void, gap), gap, min_area, speed)
    return shapely.orient_polygons(population), void


def _opened(geometry: Any, gap: float) -> Any:
    """Return the morphological opening of a shape, which removes thin parts and keeps corners."""
    for distance in (-gap, gap):
        geometry = geometry.buffer(distance, join_style="mitre", mitre_limit=_MITRE)
    return geometry


def _without_small_parts(
    geometry: Any, gap: float, min_area: tuple[float, float], growth: Speed
) -> Any:
    parts = [part for part in polygons_of(geometry) if part.area > gap * part.length]
    least = min(min_area[0], max([min_area[1], *(part.area for part in parts)]))
    return shapely.MultiPolygon([part for part in parts if part.area >= least or growth(part) >= 0])
