"""Trace the smoothed edge of a set of pixels, a tile at a time so that little memory is needed."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import shapely

from freefront.errors import InputError
from freefront.inputs.figures.curves import distances
from freefront.inputs.figures.images import strips
from freefront.inputs.figures.specks import Dropped
from freefront.model.polygon_domain import polygons_of
from freefront.model.problem import Array

MAX_EDGE = 2_000_000  # sides of pixels. The polygons of a longer edge would outweigh any image
_BLUR = 1.0  # pixels. With less, a slanting edge stays a staircase, and so too long
_REACH = 4  # pixels, beyond which SciPy's Gaussian of that width is zero
_STRAY = 0.1  # pixels, by which the smoothed edge is simplified
_TILE = 1024  # pixels along a side
_OF_EDGE = 8.0  # pixels. A speck this near the edge is its noise, and counts in the area
_NEAR = 1.0  # pixels. A sharp contour with no point this near the smooth edge has vanished


class Tracing(NamedTuple):
    """The traced polygons in units of pixels, and the furthest that smoothing moved their edge."""

    polygons: Any
    smoothing: float
    area: float = 0.0
    """The number of pixels, with any specks far from the edge taken out and pinholes put in."""
    dropped: Dropped = Dropped()


def trace(pixels: np.ndarray) -> Tracing:
    """Trace the true pixels. Their first row lies from y = 0 to 1, and so on upwards."""
    from scipy.ndimage import gaussian_filter

    _require_short_edge(pixels)
    pieces, raw = [], []
    for rows, y in _tiles(pixels.shape[0]):
        for columns, x in _tiles(pixels.shape[1]):
            top, left = max(rows[0] - _REACH, 0), max(columns[0] - _REACH, 0)
            part = pixels[top : rows[-1] + _REACH + 1, left : columns[-1] + _REACH + 1]
            if part.all():
                pieces.append(shapely.box(x[0], y[0], x[-1], y[-1]))
            elif part.any():
                own, sharp = np.ix_(rows - top, columns - left), part.astype(float)
                pieces += _above_half(x, y, gaussian_filter(sharp, _BLUR, mode="nearest")[own])
                raw += _contours(x, y, sharp[own]).lines(0.5)
    parts = polygons_of(shapely.union_all(pieces))
    # Piece by piece is far quicker, but may let two of them cross.
    if not (smooth := shapely.MultiPolygon([*shapely.simplify(parts, _STRAY)])).is_valid:
        smooth = shapely.MultiPolygon(parts).simplify(_STRAY)
    if smooth.is_empty:
        raise InputError("no part of it is more than a pixel wide. Use a finer mask.")
    return _compared(smooth, raw, int(np.count_nonzero(pixels)))


def _require_short_edge(pixels: np.ndarray) -> None:
    length = 0
    for rows in strips(pixels.shape):
        part, lower = pixels[rows], pixels[rows.start + 1 : rows.stop + 1]
        length += int(np.count_nonzero(part[:, 1:] != part[:, :-1]))
        length += int(np.count_nonzero(part[: len(lower)] != lower))
    if length > MAX_EDGE:
        raise InputError(
            f"its edges are {length:,} pixels long, and the limit is {MAX_EDGE:,}. Remove its "
            "specks, or scale it down."
        )


def _tiles(count: int) -> Iterator[tuple[np.ndarray, Array]]:
    """Yield the pixels and places of each tile's points, along one side of an image.

    The points are the pixels' centres and the image's two edges. Neighbouring tiles share one.
    """
    places = np.concatenate([[0], np.arange(count) + 0.5, [count]])
    indices = np.arange(-1, count + 1).clip(0, count - 1)
    for start in range(0, count + 1, _TILE):
        yield indices[start : start + _TILE + 1], places[start : start + _TILE + 1]


def _contours(x: Array, y: Array, values: Array) -> Any:
    from contourpy import contour_generator

    return cast(Any, contour_generator(x, y, values, fill_type="OuterOffset", line_type="Separate"))


def _above_half(x: Array, y: Array, values: Array) -> list[Any]:
    points, offsets = _contours(x, y, values).filled(0.5, 2.0)
    # Rounding in the interpolation must not leave a crack between this tile and the next.
    for each in points:
        for axis, ends in enumerate((x[[0, -1]], y[[0, -1]])):
            for end in ends:
                each[abs(each[:, axis] - end) < 1e-9, axis] = end
    rings = (np.split(each, cuts[1:-1]) for each, cuts in zip(points, offsets, strict=True))
    return [shapely.make_valid(shapely.Polygon(outer, holes)) for outer, *holes in rings]


def _compared(smooth: Any, lines: list[Array], area: int) -> Tracing:
    """Return the tracing, with what vanished of the sharp contours and how far the rest moved."""
    cut = [shapely.linestrings(line.round(6)) for line in lines if (line[0] != line[-1]).any()]
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(cut), directed=True))
    lines = [line for line in lines if (line[0] == line[-1]).all()]
    if not (lines := lines + [shapely.get_coordinates(line) for line in merged]):
        return Tracing(smooth, 0.0, area)
    points, counts = np.concatenate(lines), np.array([len(line) for line in lines])
    gaps, starts = distances(points @ [1, 1j], smooth.boundary), np.cumsum(counts) - counts
    nearest = np.minimum.reduceat(gaps, starts)
    is_gone = nearest > _NEAR
    local = points - np.repeat(points[starts], counts, axis=0)
    swept = np.append(local[:-1, 0] * local[1:, 1] - local[:-1, 1] * local[1:, 0], 0.0)
    # A contour cuts the corners of its pixels, and so lacks half of one.
    areas = abs(np.add.reduceat(swept, starts)[is_gone]) / 2 + 0.5
    areas[shapely.contains_xy(smooth, points[starts[is_gone]])] *= -1
    moved = gaps[np.repeat(~is_gone, counts)].max(initial=0.0)
    strays = float(areas[nearest[is_gone] > _OF_EDGE].sum())
    return Tracing(smooth, float(moved), area - strays, Dropped.of(areas.tolist()))
