"""Drop a figure's small islands and pinholes, and say so."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import shapely

from freefront.errors import InputError
from freefront.inputs.figures.curves import rings_of
from freefront.model.polygon_domain import PolygonDomain, polygons_of
from freefront.model.problem import Array

MAX_PIECES = 2000
"""So many pieces and holes take 80,000 triangles at the start, and far more as they meet."""


def require_few_pieces(count: int, fix: str, key: str | None = None) -> None:
    """Refuse so many pieces that it would take minutes only to find the mesh too large."""
    if count > MAX_PIECES:
        raise InputError(
            f"{count:,} separate outlines are too many to mesh, and the limit is {MAX_PIECES:,}. "
            f"{fix}",
            key=key,
        )


class Dropped(NamedTuple):
    """The number and the total area of the islands that were dropped and of the holes filled."""

    islands: int = 0
    island_area: float = 0.0
    holes: int = 0
    hole_area: float = 0.0

    @classmethod
    def of(cls, areas: Iterable[float]) -> "Dropped":
        """Count signed areas, of which those of holes are negative."""
        areas = list(areas)
        islands, holes = [a for a in areas if a > 0], [-a for a in areas if a < 0]
        return cls(len(islands), sum(islands), len(holes), sum(holes))

    def plus(self, other: "Dropped") -> "Dropped":
        return Dropped._make(a + b for a, b in zip(self, other, strict=True))

    def scaled(self, area: float) -> "Dropped":
        return self._replace(island_area=area * self.island_area, hole_area=area * self.hole_area)

    def __str__(self) -> str:
        kinds = [(*self[:2], "island", "dropped"), (*self[2:], "hole", "filled")]
        return " and ".join(
            f"{count:,} {noun}s of area {area:.3g} in all were {verb}"
            if count > 1
            else f"1 {noun} of area {area:.3g} was {verb}"
            for count, area, noun, verb in kinds
            if count
        )


def without_specks(polygon: Any, min_area: float, frame: Any = None) -> tuple[Any, Dropped]:
    """Return a figure without its pieces and holes of less than `min_area`, and what they were.

    A gap between the figure and the `frame` of its image is a hole too.
    """
    if not min_area:
        return polygon, Dropped()
    parts, areas = [], []
    for part in polygons_of(polygon):
        if (area := shapely.Polygon(part.exterior).area) < min_area:
            areas.append(area)
            continue
        holes = [shapely.Polygon(ring) for ring in part.interiors]
        areas += [-hole.area for hole in holes if hole.area < min_area]
        large = [hole.exterior for hole in holes if hole.area >= min_area]
        parts.append(shapely.Polygon(part.exterior, large))
    kept = shapely.MultiPolygon(parts)
    if frame is not None and frame.intersects(kept):
        gaps = [gap for gap in polygons_of(shapely.Polygon(frame) - kept) if gap.area < min_area]
        kept, areas = shapely.union_all([kept, *gaps]), areas + [-gap.area for gap in gaps]
    return kept if areas else polygon, Dropped.of(areas)


def missing_from(fronts: Sequence[Array], domain: PolygonDomain) -> Dropped:
    """Return the pieces and holes of a domain along which none of these fronts runs."""
    lines = shapely.MultiLineString([shapely.linestrings(front) for front in fronts])
    shapely.prepare(lines)
    areas = []
    for ring in rings_of(domain.population):
        area = shapely.Polygon(ring).area
        if not lines.dwithin(ring, area / ring.length) and domain.fronts.intersects(ring):
            areas.append(area if ring.is_ccw else -area)
    return Dropped.of(areas)
