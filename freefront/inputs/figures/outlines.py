"""Make a figure or a front from an outline that was traced on an image."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from freefront.errors import InputError, blaming
from freefront.inputs.figures.calibration import Calibration
from freefront.inputs.figures.image_files import read_image
from freefront.inputs.figures.images import ANY_FRAME
from freefront.inputs.figures.masks import naming, source_of
from freefront.inputs.figures.placement import (
    Figure,
    Placement,
    frame_of,
    is_list,
    is_whole,
    pair,
    tidied,
)
from freefront.inputs.figures.rois import chosen_rois, is_roi, roi_shape
from freefront.inputs.figures.specks import Dropped
from freefront.inputs.figures.tracing import Tracing
from freefront.inputs.starting_data import read_outline, reading
from freefront.inputs.tables.table_file import TableFile
from freefront.model.polygon_domain import PolygonDomain, points_of, polygons_of
from freefront.model.problem import Array, Region
from freefront.model.values import Values

_SLIP = 0.02  # of its area: an outline may make loops this small, as where its ends overlap
_MOST_NEIGHBOURS = 10  # sides whose boxes meet that of each side, on average, in any real tracing
_PARTS = 1024  # of its length, over which its mean radius is found


def polygon_through(points: Array) -> Any:
    """Return the polygon through points, which are rows of x and y in order round it."""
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


def outline_figure(key: str, given: Mapping[str, Any], values: Values, unit: str | None) -> Figure:
    """Return the figure within an outline, placed on its image if the keys name one."""
    size, recorded = _image_frame(key, given, values)
    outline = in_pixels(given, recorded)
    is_drawn = is_roi_file(outline)
    if not is_drawn and (stray := given.keys() & {"labels", "frame"}):
        raise InputError(f"{min(stray)} is for masks and ROIs. Choose a table's rows with where.")
    if "pixel" not in given and not recorded:
        if size or (is_drawn and unit):
            raise InputError("an outline in pixels needs 'pixel' too. Add a pixel's width.")
        given = {**given, "pixel": 1}
    placement = Placement.of(key, given, values, recorded, unit)
    if is_drawn:
        tracing, what = reading(lambda file: _from_rois(file, given, size), outline)
    else:
        tracing, what = Tracing(reading(_from_table, outline), 0.0), "an outline"
    if size:
        polygon = shapely.transform(tracing.polygons, lambda at: at * [1, -1] + [0, size[1]])
        tracing = tracing._replace(polygons=polygon)
        if not polygon.intersects(shapely.box(0, 0, *size)):
            raise InputError(f"it lies outside its image of {size[0]} by {size[1]} pixels.")
    is_scaled = is_drawn or size or placement.pixel != (1, 1)
    return placement.figure(tracing, size, f"{what} in {placement.source}" if is_scaled else "")


def _image_frame(
    key: str, given: Mapping[str, Any], values: Values
) -> tuple[tuple[int, int] | None, Calibration | None]:
    """Return the width and height of the image that an outline was drawn on, and its pixel."""
    if "image_size" in given:
        if "image" in given:
            raise InputError("image_size stands in place of image. Remove one.")
        width, height = pair(f"{key}.image_size", given["image_size"], values)
        if not all(is_whole(count) and count > 0 for count in (width, height)):
            raise InputError("image_size must be the image's width and height, in whole pixels.")
        return (int(width), int(height)), None
    if "image" not in given:
        return None, None
    with naming(source := source_of(given)):
        image = read_image(source, ANY_FRAME)
    return (image.values.shape[1], image.values.shape[0]), image.calibration


def in_pixels(given: Mapping[str, Any], recorded: Calibration | None) -> Any:
    """Return a figure's `outline`, with a scale that brings calibrated coordinates to pixels."""
    outline, calibrated = given["outline"], given.get("calibrated")
    is_open = recorded is not None and recorded[:2] != (1, 1) and not is_roi_file(outline)
    if is_open and not isinstance(calibrated, bool):
        raise InputError(
            f"its image has pixels of {recorded}, so are the outline's x and y in that unit, as "
            "ImageJ saves them, or in pixels? Add calibrated = true for the first, or else false."
        )
    if calibrated and (recorded is None or is_roi_file(outline)):
        raise InputError(
            "calibrated is for a table, on an image that records its pixel. Remove it."
        )
    if not (calibrated and recorded):
        return outline
    scale = TableFile.of(outline).scale
    factors = {"x": scale.get("x", 1) / recorded.width, "y": scale.get("y", 1) / recorded.height}
    return {**(outline if isinstance(outline, Mapping) else {"path": outline}), "scale": factors}


def is_roi_file(outline: Any) -> bool:
    """Return whether the value of `outline` names an ImageJ ROI or a set of them."""
    return reading(lambda file: is_roi(file.content()), outline)


def _from_rois(
    file: TableFile, given: Mapping[str, Any], size: tuple[int, int] | None
) -> tuple[Tracing, str]:
    """Return the union of the chosen ROIs, and what they are in words."""
    labels = given.get("labels")
    if isinstance(labels, str) and labels == "all":
        labels = None
    if labels is not None:
        labels = list(labels) if is_list(labels) else [labels]
    with blaming(file=file.path):
        if file != TableFile(file.path, scale=file.scale) or file.scale.keys() - {"x", "y"}:
            raise InputError("an ROI has no rows or columns. Choose among ROIs with labels.")
        rois = chosen_rois(file.content(), labels, frame_of(given))
        if not rois:
            raise InputError("labels is empty. Name some ROIs, or remove it.")
        shapes = [roi_shape(roi, size) for roi in rois]
    scale = [file.scale.get(axis, 1.0) for axis in "xy"]
    union = shapely.union_all([shape.polygons for shape in shapes])
    smoothing = max(shape.smoothing for shape in shapes) * max(map(abs, scale))
    noun = "ROIs" if len(rois) > 1 else "ROI"
    what = f"{len(rois):,} {noun} of {Path(file.path).name},"
    dropped = reduce(Dropped.plus, (shape.dropped for shape in shapes))
    area = 0.0
    if any(shape.area for shape in shapes) and scale == [1, 1]:  # they follow the pixels
        area = union.area + sum(shape.area - shape.polygons.area for shape in shapes if shape.area)
    polygons = shapely.transform(union, lambda at: at * scale)
    return Tracing(polygons, smoothing, area, dropped.scaled(abs(scale[0] * scale[1]))), what


def _from_table(file: TableFile) -> Any:
    traced = read_outline(file)
    with blaming(file=file.path):
        return polygon_through(np.column_stack([traced.x, traced.y]))


def disc_figure(given: Any, width: float | None) -> Figure:
    """Return the figure within a disc's outline, smoothed over `width` or as it needs."""
    file = TableFile.of(given)
    is_table = not is_roi(file.content())
    tracing = Tracing(_from_table(file), 0.0) if is_table else _from_rois(file, {}, None)[0]
    figure = Placement((1.0, 1.0), (0.0, 0.0), "").figure(tracing, None, "")
    figure = tidied(figure, "domain", {}, Values(), width)
    polygon, *others = polygons_of(figure.polygon)
    if others or polygon.interiors:
        problem = 'it has several outlines. Give it as a figure, with shape = "region".'
        raise InputError(problem, file=file.path)
    return figure._replace(polygon=polygon)


def traced_region(given: Any, wall: float, width: float | None = None) -> Region:
    """Return a disc whose front is an outline, about that outline's centroid."""
    figure = disc_figure(given, width)
    polygon, caveats = figure.polygon, tuple(f"In domain.outline, {c}" for c in figure.caveats)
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
    domain = replace(PolygonDomain.about_centre(polygon, region), drawn=True, caveats=caveats)
    return replace(region, polygon_domain=domain)
