"""A population and its dish in the plane, as Shapely polygons. Points are complex numbers."""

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
"""An array of x + iy."""

_CIRCLE_POINTS = 2048  # it then strays from the circle by 1e-6 of the radius
_FAR = 1e6  # times a region's size: no front gets so far
_FRONT_POINTS, _HALVINGS = 2048, 24
_SHARP_TURN = 0.01  # radians. A sampled front is refined where it turns more, to find its corners


def xy(points: ComplexPoints) -> "Array":
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def points_of(geometry: Any) -> ComplexPoints:
    return shapely.get_coordinates(geometry) @ np.array([1, 1j])


def polygons_of(geometry: Any) -> list[Any]:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, shapely.Polygon) and part.area > 0]


def circle(centre: complex, radius: float) -> Any:
    """A polygon with the circle's area."""
    step = 2 * math.pi / _CIRCLE_POINTS
    reach = radius * math.sqrt(step / math.sin(step))
    return shapely.Polygon(xy(centre + reach * np.exp(1j * step * np.arange(_CIRCLE_POINTS))))


@dataclass(frozen=True, eq=False)
class Dish:
    """Where a population may go. Its edge is the wall."""

    polygon: Any
    bounded: bool = True
    """If not, part of the polygon's edge is only far away."""
    circle: tuple[complex, float] | None = None
    """The centre and radius, if the wall is round."""
    back: float | None = None
    """In a channel, the x of the wall. The rest of the edge is its no-flux sides."""

    @classmethod
    def open(cls, size: float) -> "Dish":
        return cls(shapely.box(*(_FAR * size * np.array([-1, -1, 1, 1]))), bounded=False)

    @classmethod
    def behind(cls, region: "Region") -> "Dish":
        """Of a channel, or of a disc about its own centre."""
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
        """The polygon, or as much of an endless one as matters to this part of it."""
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
    population: Any
    dish: Dish
    drawn: bool = False
    """Whether the user gave its corners one by one, and will look for them in the result."""
    smoothing: float = 0.0
    """The furthest that the edge of a mask was moved, to be rid of its pixels."""

    @classmethod
    def of(
        cls, region: "Region", front: Callable[["Array"], "Array"] | None = None
    ) -> "PolygonDomain":
        """Of any 2D region, about its centre. `front` replaces a channel's or a disc's own."""
        if not (front := front or (None if region.plan else region.outline)):
            assert region.plan
            return region.plan
        dish, points = Dish.behind(region), _sampled(region, front)
        if region.width:
            points = np.append(points, region.wall + 1j * np.array([region.width, 0]))
            return cls(shapely.Polygon(xy(points)), dish)
        return cls.about_centre(shapely.Polygon(xy(points[:-1])), region)

    @classmethod
    def about_centre(cls, enclosed: Any, region: "Region") -> "PolygonDomain":
        """A disc whose front encloses this polygon."""
        dish = Dish.behind(region)
        return cls(dish.polygon - enclosed if region.outward < 0 else dish.polygon & enclosed, dish)

    @cached_property
    def fronts(self) -> Any:
        """The population's edge, where that is not the wall."""
        return self.fronts_beyond(1e-9 * math.sqrt(self.population.area))

    def fronts_beyond(self, distance: float) -> Any:
        """Its edge where that is so far from the wall, with the population on their left."""
        inner = self.dish.around(self.population).buffer(-distance, join_style="mitre")
        return shapely.orient_polygons(self.population).boundary & inner

    def points_inside(self, rows: int, columns: int) -> ComplexPoints:
        """The first row is on the fronts and the last on any wall. The rest are spread over it."""
        shares = (np.arange(columns) + 0.5) / columns
        fronts, edge = self.fronts, self.population.boundary
        wall = edge - fronts.buffer(1e-6 * edge.length, quad_segs=1)
        first, last = (
            points_of(
                shapely.line_interpolate_point(shapely.line_merge(lines), shares, normalized=True)
            )
            for lines in (fronts, fronts if wall.is_empty else wall)
        )
        # Simplified well inside, as this triangulation is slow on thousands of points.
        margin = 0.01 * self.population.area / edge.length
        core = self.population.simplify(margin).buffer(-2 * margin, join_style="mitre")
        cells = shapely.get_parts(shapely.constrained_delaunay_triangles(core))
        random, areas = np.random.default_rng(0), shapely.area(cells)
        chosen = random.choice(len(cells), (rows - 2, columns), p=areas / areas.sum())
        corners = points_of(cells).reshape(-1, 4)[chosen, :3]
        inside = (corners * random.dirichlet(np.ones(3), chosen.shape)).sum(axis=-1)
        return np.vstack([first, inside, last])

    def depths(self, points: ComplexPoints) -> "Array":
        """How far each point is from the nearest front."""
        fronts = self.fronts
        shapely.prepare(fronts)
        return shapely.length(shapely.shortest_line(fronts, shapely.points(xy(points))))

    @property
    def size(self) -> float:
        """The radius of a round colony or wound, and as much for any other shape."""
        area = self.population.area
        return 2 * min(area, self.dish.polygon.area - area) / self.fronts.length

    def scaled(self, length: float) -> "PolygonDomain":
        population = shapely.transform(self.population, lambda at: at / length)
        dish, smoothing = self.dish.scaled(length), self.smoothing / length
        return replace(self, population=population, dish=dish, smoothing=smoothing)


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
