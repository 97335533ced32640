"""A front from an outline traced on an image, kept as it was drawn."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from freefront.errors import InputError, blaming
from freefront.inputs.starting_data import read_outline
from freefront.inputs.tables.table_file import TableFile
from freefront.model.plan import Plan, points_of, polygons_of
from freefront.model.problem import Array, Region

_SLIP = 0.02  # of its area: an outline may make loops this small, as where its ends overlap
_MOST_NEIGHBOURS = 10  # sides whose boxes meet that of each side, on average, in any real tracing
_PARTS = 1024  # of its length, over which its mean radius is found


def polygon_through(points: Array) -> Any:
    """The points are rows of x and y, in order round it."""
    drawn = shapely.Polygon(points)
    if drawn.convex_hull.area <= 1e-9 * np.ptp(points, axis=0).max() ** 2:
        raise InputError("the points enclose no area. List them in order round the outline.")
    if drawn.is_valid:
        return drawn
    sides = shapely.linestrings(np.stack([points, np.roll(points, -1, axis=0)], axis=1))
    # Mending a tangle would take minutes, and give nothing that was meant.
    if len(shapely.STRtree(sides).query(sides)[0]) < _MOST_NEIGHBOURS * len(sides):
        parts = sorted(polygons_of(shapely.make_valid(drawn)), key=lambda part: part.area)
        if parts:
            whole, loops = shapely.Polygon(parts[-1].exterior), sum(p.area for p in parts[:-1])
            if abs(whole.area - drawn.area) + loops < _SLIP * whole.area:
                return whole
    raise InputError(
        "the outline crosses itself. List the points in order, once round, and give each "
        "separate outline a figure of its own."
    )


def traced_polygon(given: Any) -> Any:
    traced = read_outline(given)
    with blaming(file=TableFile.of(given).path):
        return polygon_through(np.column_stack([traced.x, traced.y]))


def traced_region(given: Any, wall: float) -> Region:
    """A disc about the outline's centroid."""
    polygon = traced_polygon(given)
    centre = shapely.get_coordinates(polygon.centroid)[0]
    polygon = shapely.transform(polygon, lambda at: at - centre)
    points = points_of(polygon.segmentize(polygon.length / _PARTS))
    nearest, furthest = polygon.exterior.distance(shapely.Point(0, 0)), abs(points).max()
    surrounds = shapely.contains_xy(polygon, 0, 0)
    if wall and nearest * surrounds <= wall <= furthest:
        raise InputError(
            f"the outline lies between {nearest:.4g} and {furthest:.4g} from its centre, and so "
            f"meets the wall at {wall:g}. Move domain.wall.",
            file=TableFile.of(given).path,
        )
    mean = np.average(abs(points[1:] + points[:-1]) / 2, weights=abs(np.diff(points)))
    region = Region("disc", float(mean), wall, centre=(float(centre[0]), float(centre[1])))
    return replace(region, plan=replace(Plan.about_centre(polygon, region), drawn=True))
