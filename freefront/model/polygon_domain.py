"""Describe a population and its dish as Shapely polygons. Points are complex numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

if TYPE_CHECKING:
    from freefront.model.problem import Array, Region

type ComplexPoints = Any
"""Points in the plane are held as an array of x + iy."""

# A polygon with this many points deviates from its circle by 1e-6 of the radius.
_CIRCLE_POINTS = 2048
_FAR = 1e6  # No front travels this many times a region's size.
_FRONT_POINTS, _HALVINGS = 2048, 24
# A sampled front is refined where it turns by more radians than this, to find its corners.
_SHARP_TURN = 0.01


def xy(points: ComplexPoints) -> "Array":
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def points_of(geometry: Any) -> ComplexPoints:
    return shapely.get_coordinates(geometry) @ np.array([1, 1j])


def polygons_of(geometry: Any) -> list[Any]:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, shapely.Polygon) and part.area > 0]


def circle(centre: complex, radius: float) -> Any:
    """Return a regular polygon that has the circle's centre and area."""
    step = 2 * math.pi / _CIRCLE_POINTS
    reach = radius * math.sqrt(step / math.sin(step))
    return shapely.Polygon(xy(centre + reach * np.exp(1j * step * np.arange(_CIRCLE_POINTS))))


@dataclass(frozen=True, eq=False)
class Dish:
    """The part of the plane that a population may occupy. Its edge is the wall."""

    polygon: Any
    bounded: bool = True
    """If this is false, part of the polygon's edge is no wall, and only stands for infinity."""
    circle: tuple[complex, float] | None = None
    """These are the centre and the radius of the wall, if it is round."""
    back: float | None = None
    """In a channel, this is the x of the wall. The rest of the edge is its no-flux sides."""

    @classmethod
    def open(cls, size: float) -> "Dish":
        return cls(shapely.box(*(_FAR * size * np.array([-1, -1, 1, 1]))), bounded=False)

    @classmethod
    def behind(cls, region: "Region") -> "Dish":
        """Return the dish of a channel, or that of a disc with the origin at its centre."""
        if region.width:
            far = region.wall + region.outward * _FAR * abs(region.front - region.wall)
            strip = shapely.box(min(region.wall, far), 0, max(region.wall, far), region.width)
            return cls(strip, bounded=False, back=region.wall)
        if not region.wall:
            return cls.open(region.front)
        disc, wall = circle(0, region.wall), (0j, region.wall)
        if region.outward < 0:
            return cls(disc, circle=wall)
        return cls(cls.open(region.front).polygon - disc, bounded=False, circle=wall)

    def around(self, geometry: Any) -> Any:
        """Return the dish's polygon or, if it is unbounded, the part of it near this geometry."""
        if self.bounded:
            return self.polygon
        low, high = np.reshape(geometry.bounds, (2, 2))
        margin = (high - low).max()
        return self.polygon & shapely.box(*(low - margin), *(high + margin))

    def scaled(self, length: float) -> "Dish":
        wall = self.circle and (self.circle[0] / length, self.circle[1] / length)
        polygon = shapely.transform(self.polygon, lambda at: at / length)
        return Dish(polygon, self.bounded, wall, self.back and self.back / length)


@dataclass(frozen=True, eq=False)
class PolygonDomain:
    """A 2D domain, given by the polygon that the population occupies and the dish it lies in."""

    population: Any
    dish: Dish
    drawn: bool = False
    """This says whether the user gave the corners one by one, and will look for them in results."""
    caveats: tuple[str, ...] = ()
    """These tell the user how the figures were changed, and of any doubt in reading them."""

    @classmethod
    def of(
        cls, region: "Region", front: Callable[["Array"], "Array"] | None = None
    ) -> "PolygonDomain":
        """Return the domain of any 2D region, with the origin at the region's centre.

        If `front` is given, it replaces the outline of a channel or a disc.
        """
        if not (front := front or (None if region.polygon_domain else region.outline)):
            assert region.polygon_domain
            return region.polygon_domain
        dish, points = Dish.behind(region), _sampled(region, front)
        if region.width:
            points = np.append(points, region.wall + 1j * np.array([region.width, 0]))
            return cls(shapely.Polygon(xy(points)), dish)
        return cls.about_centre(shapely.Polygon(xy(points[:-1])), region)

    @classmethod
    def about_centre(cls, enclosed: Any, region: "Region") -> "PolygonDomain":
        """Return the domain of a disc whose front encloses this polygon."""
        dish = Dish.behind(region)
        return cls(dish.polygon - enclosed if region.outward < 0 else dish.polygon & enclosed, dish)

    @cached_property
    def fronts(self) -> Any:
        """Return the parts of the population's edge that are not on the wall."""
        return self.fronts_beyond(1e-9 * math.sqrt(self.population.area))

    def fronts_beyond(self, distance: float) -> Any:
        """Return the parts of the population's edge that are over `distance` from the wall.

        The lines are oriented to have the population on their left.
        """
        inner = self.dish.around(self.population).buffer(-distance, join_style="mitre")
        shapely.prepare(inner)
        rings = shapely.get_parts(shapely.orient_polygons(self.population).boundary)
        is_cut = ~shapely.contains_properly(inner, rings)  # Cutting is slow, and most need none.
        cut = (
            shapely.get_parts(shapely.multilinestrings(rings[is_cut]) & inner)
            if any(is_cut)
            else []
        )
        lines = [line for line in (*cut, *rings[~is_cut]) if line.length]
        return shapely.MultiLineString(lines)

    @cached_property
    def _walls(self) -> Any:
        """Return the parts of the population's edge that are on the wall."""
        reach, edge = 1e-9 * math.sqrt(self.population.area), self.population.boundary
        inner = self.dish.around(self.population).buffer(-reach, join_style="mitre")
        shapely.prepare(inner)
        rings = shapely.get_parts(edge)
        cut = shapely.MultiLineString([*rings[~shapely.contains_properly(inner, rings)]])
        return cut - (cut & inner).buffer(1e-6 * edge.length, quad_segs=1)

    @cached_property
    def _inner_cells(self) -> Any:
        """Return triangles that fill most of the population.

        A simplified polygon well inside is used, as the triangulation is slow on many points.
        """
        margin = 0.01 * self.population.area / self.population.length
        parts = shapely.simplify(
            shapely.get_parts(self.population), margin, preserve_topology=False
        )
        cores = shapely.buffer(parts, -2 * margin, join_style="mitre")
        return shapely.get_parts(shapely.constrained_delaunay_triangles(cores))

    def points_inside(self, rows: int, columns: int) -> ComplexPoints:
        """Return a table of sample points in the population.

        The first row is on the fronts and the last on any wall. The rest are spread over the area.
        """
        first = _spread_along(self.fronts, columns)
        last = first if self._walls.is_empty else _spread_along(self._walls, columns)
        cells = self._inner_cells
        random, areas = np.random.default_rng(0), shapely.area(cells)
        chosen = random.choice(len(cells), (rows - 2, columns), p=areas / areas.sum())
        corners = points_of(cells).reshape(-1, 4)[chosen, :3]
        inside = (corners * random.dirichlet(np.ones(3), chosen.shape)).sum(axis=-1)
        return np.vstack([first, inside, last])

    def depths(self, points: ComplexPoints) -> "Array":
        """Return the distance from each point to the nearest front."""
        fronts = self.fronts
        shapely.prepare(fronts)
        return shapely.length(shapely.shortest_line(fronts, shapely.points(xy(points))))

    @property
    def size(self) -> float:
        """Return twice the area over the fronts' length: the radius of a round colony or wound."""
        area = self.population.area
        return 2 * min(area, self.dish.polygon.area - area) / self.fronts.length

    def scaled(self, length: float) -> "PolygonDomain":
        population = shapely.transform(self.population, lambda at: at / length)
        return replace(self, population=population, dish=self.dish.scaled(length))


def _spread_along(lines: Any, count: int) -> ComplexPoints:
    """Return the middles of so many equal parts of some lines."""
    parts = shapely.get_parts(shapely.line_merge(lines))
    points, owners = shapely.get_coordinates(parts, return_index=True)
    points = points @ np.array([1, 1j])
    along = np.append(0, np.cumsum(abs(np.diff(points)) * (np.diff(owners) == 0)))
    return np.interp((np.arange(count) + 0.5) / count * along[-1], along, points)


def _sampled(region: "Region", front: Callable[["Array"], "Array"]) -> ComplexPoints:
    along = np.linspace(0, region.width or 2 * math.pi, _FRONT_POINTS + 1)
    for _ in range(_HALVINGS):
        points = front(along) + 1j * along if region.width else front(along) * np.exp(1j * along)
        steps = np.diff(points)
        sharp = np.flatnonzero(abs(np.angle(steps[1:] / steps[:-1])) > _SHARP_TURN)
        if not 0 < len(sharp) < _FRONT_POINTS:
            break
        halves = (along[1:] + along[:-1]) / 2
        along = np.union1d(along, halves[np.union1d(sharp, sharp + 1)])
    return points
