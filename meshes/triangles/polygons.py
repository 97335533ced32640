"""From a rim that may have run over itself or the wall, to the polygon that it stands for."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from freefront.meshes.triangles.boundary import BoundaryCurve, cross
from freefront.model.plan import ComplexPoints, Dish, points_of, polygons_of, xy

type Speed = Callable[[Any], float]
"""Of a small polygon: how fast the population is gaining area round it."""

_PARTS = 16  # of an arc, which then strays from them by 1/400 of its own height
_PUSH = 1e-3  # of its chord: ten times as far as an arc on a round wall can stray from the wall
_MITRE = 4.0  # gaps. A sharper corner has its tip cut off


def rings_of(rim: BoundaryCurve, parts: int = _PARTS, push: float = _PUSH) -> list[ComplexPoints]:
    """Closed lines. Arcs on the wall are pushed past it, so that clipping puts them on it."""
    links, line = rim.links, rim.polyline(parts)
    line[:, 1:] -= (1j * push * rim.chords * ~links.on_front)[:, None]
    between = ~links.on_front & ~links.contacts
    nearest = np.minimum(abs(rim.chords), abs(rim.chords[links.preceding]))
    line[:, 0] -= 1j * push * nearest * (rim.leaving + rim.arriving) * between
    return [np.append(line[ring], line[ring[0], 0]) for ring in links.rings]


def as_lines(rings: list[ComplexPoints]) -> Any:
    return shapely.multilinestrings([shapely.linestrings(xy(ring)) for ring in rings])


def faces(rings: list[ComplexPoints]) -> tuple[np.ndarray, np.ndarray]:
    """The pieces that closed lines cut the plane into, and how many times they wind round each."""
    pieces = shapely.get_parts(shapely.polygonize([shapely.unary_union(as_lines(rings))]))
    inner = points_of(shapely.point_on_surface(pieces))[:, None]
    starts, ends = (
        np.concatenate([r[part] for r in rings]) for part in (slice(-1), slice(1, None))
    )
    a, b = starts - inner, ends - inner
    left = cross(a, b) > 0
    up, down = (a.imag <= 0) & (b.imag > 0), (a.imag > 0) & (b.imag <= 0)
    return pieces, (up & left).sum(axis=1) - (down & ~left).sum(axis=1)


def covered(rim: BoundaryCurve) -> Any:
    pieces, windings = faces(rings_of(rim))
    return shapely.union_all(pieces[windings > 0])


def round_corners(population: Any, rim: BoundaryCurve, dish: Dish, gap: float) -> Any:
    """A front whose end has slid past an inner corner of the wall has begun to spread round it."""
    ends = rim.points[rim.links.contacts]
    ends = shapely.points(xy(ends[shapely.contains_xy(dish.polygon, ends.real, ends.imag)]))
    spokes = shapely.shortest_line(dish.polygon.boundary, ends)
    spokes = spokes[shapely.length(spokes) > gap]
    discs = shapely.buffer(shapely.get_point(spokes, 0), shapely.length(spokes))
    return shapely.union_all([population, *discs]) if len(discs) else population


def cleaned(
    population: Any, dish: Dish, gap: float, min_area: float = 0.0, speed: Speed = lambda part: 0.0
) -> tuple[Any, Any]:
    """The population and the space that it leaves in the dish, with no part thinner than two gaps.

    A shrinking part of either with less area than `min_area` goes too, unless it is the last.
    """
    space = dish.around(population)
    void = _without_small_parts(
        _opened(space - population, gap), gap, min_area, lambda part: -speed(part)
    )
    population = _without_small_parts(_opened(space - void, gap), gap, min_area, speed)
    return shapely.orient_polygons(population), void


def _opened(geometry: Any, gap: float) -> Any:
    """Without its thin parts, and with its corners as they were."""
    for distance in (-gap, gap):
        geometry = geometry.buffer(distance, join_style="mitre", mitre_limit=_MITRE)
    return geometry


def _without_small_parts(geometry: Any, gap: float, min_area: float, growth: Speed) -> Any:
    parts = [part for part in polygons_of(geometry) if part.area > gap * part.length]
    least = min(min_area, max((part.area for part in parts), default=0.0))
    return shapely.MultiPolygon([part for part in parts if part.area >= least or growth(part) >= 0])
