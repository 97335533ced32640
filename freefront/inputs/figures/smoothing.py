"""Smooth away what is finer than a figure's own resolution, drop its specks, and keep its area.

A run follows every corner and ripple of its starting front, at a cost. Those that only come from
pixels or from an unsteady hand would make it crawl.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely

from freefront.inputs.figures.curves import (
    Corners,
    Curve,
    distances,
    joined,
    lengths_along,
    refined,
    rings_of,
    signed_area,
    turns,
)
from freefront.inputs.figures.roughness import Pixels, chosen_filter
from freefront.inputs.figures.specks import Dropped, require_few_pieces, without_specks
from freefront.model.polygon_domain import ComplexPoints, points_of, polygons_of, xy
from freefront.model.problem import Array

_UNNOTICED = 2e-5  # of the root of the area: an edge that would move less is left as it is
_SPECK, _RAGGED_SPECK = 25.0, 8.0  # times the square of a pixel, and of a ragged edge's width
_LARGEST_SPECK = 0.01  # of the largest piece, so that a mask of small colonies keeps them
_OF_EDGE = 4.0  # widths. A speck this near a ragged edge is its noise, and counts in the area
_THIN = 0.5  # widths: half that of a ragged edge's necks and inlets that are removed
_BLUR_LOSS = math.pi + 0.5  # square pixels, which tracing takes from any closed curve
_SMOOTH_JOIN = 0.3  # radians: a curve that turns less where it closes has no corner there
_PARTS, _SAG = 8, 1e-5  # The sides of a smooth curve sag by this share of the figure's size.
# A wall is left as straight sides, which a mesh follows exactly. Between a curved wall and its arcs
# there would be slivers, which could pass for wounds.
_WALL_SAG = 3e-3


class Smoothed(NamedTuple):
    """A figure after smoothing, with the width that was used and how far its edge moved."""

    polygon: Any
    width: float = 0.0
    moved: float = 0.0
    dropped: Dropped = Dropped()


@lru_cache(maxsize=64)  # a run or a fit poses its case many times
def smoothed(
    polygon: Any, pixels: Pixels | None, width: float | None, min_area: float | None, is_wall: bool
) -> Smoothed:
    """Return a figure smoothed over `width`, with no piece or hole of less than `min_area`.

    Either one that is None is chosen from the figure itself.
    """
    frame = pixels and pixels.frame
    width, noise, keeps = chosen_filter(polygon, pixels, width)
    band = _OF_EDGE * noise if min_area is None else 0.0
    if min_area is None:
        min_area = _speck_area(polygon, pixels, noise) if width else 0.0
    kept, dropped = without_specks(polygon, min_area, frame)
    require_few_pieces(len(rings_of(kept)), "Raise min_area, or take a part of the image.")
    if not width or kept.is_empty:
        return Smoothed(kept, dropped=dropped)
    area = kept.area + _specks_near(polygon, kept, band)
    area += pixels.area - polygon.area if pixels else 0.0
    found = kept
    if noise:
        rough = [joined(each) for each in _filtered(kept, noise / 2, frame, keeps)]
        found = _without_thin_parts(_assembled(rough, _areas(kept)), _THIN * noise)
        found = kept if found.is_empty else without_specks(found, min_area, frame)[0]
    sag = (_WALL_SAG if is_wall else _SAG) * 2 * found.area / found.length
    curves = [[_finished(s, sag) for s in each] for each in _filtered(found, width, frame, keeps)]
    loss = _BLUR_LOSS * pixels.size**2 if pixels else 0.0
    found = _restored(curves, _areas(found), area, loss, width)
    lost, moved = _compared(kept, found)
    if moved < _UNNOTICED * math.sqrt(area) and not any(lost):
        return Smoothed(kept, dropped=dropped)
    return Smoothed(found, width, moved, dropped.plus(lost))


def _speck_area(polygon: Any, pixels: Pixels | None, noise: float) -> float:
    speck = max(_SPECK * pixels.size**2, _RAGGED_SPECK * noise**2) if pixels else 0.0
    return min(speck, _LARGEST_SPECK * max(part.area for part in polygons_of(polygon)))


def _specks_near(polygon: Any, kept: Any, band: float) -> float:
    """Return the area that was lost with specks and pinholes that are part of a ragged edge."""
    if not band:
        return 0.0
    shapely.prepare(edge := kept.boundary)
    islands, holes = (
        sum(piece.area for piece in polygons_of(a - b) if edge.dwithin(piece, band))
        for a, b in ((polygon, kept), (kept, polygon))
    )
    return islands - holes


def _without_thin_parts(polygon: Any, reach: float) -> Any:
    for distance in (reach, -2 * reach, reach):
        polygon = polygon.buffer(distance, join_style="mitre", mitre_limit=2.0)
    return polygon


def _areas(polygon: Any) -> Array:
    return np.array([signed_area(points_of(ring)) for ring in rings_of(polygon)])


def _filtered(polygon: Any, width: float, frame: Any, keeps: Corners) -> list[list[ComplexPoints]]:
    """Return the smoothed stretches of each of a figure's curves."""
    return [Curve(ring, frame).smoothed(width, keeps) for ring in rings_of(polygon)]


def _restored(
    curves: list[list[ComplexPoints]], owns: Array, area: float, loss: float, width: float
) -> Any:
    """Return the figure within smoothed curves, which are moved to give it this area.

    Each gets back its own area, and `loss` if it has no corner. The rest is shared by length.
    """
    weights = [_mobility(stretches, width) for stretches in curves]
    rings = [joined(stretches) for stretches in curves]
    free = np.array([w @ abs(np.diff(ring)) for w, ring in zip(weights, rings, strict=True)])
    wanted = owns + np.sign(owns) * loss * [each.min() == 1 for each in weights]
    wanted += (area - wanted.sum()) * free / (free.sum() or 1.0)
    return _assembled([*map(_with_area, rings, weights, wanted)], owns)


def _finished(stretch: ComplexPoints, sag: float) -> ComplexPoints:
    line = shapely.linestrings(xy(refined(stretch, _PARTS)))
    return points_of(line.simplify(sag, preserve_topology=False))


def _mobility(stretches: list[ComplexPoints], width: float) -> Array:
    """Return how freely each point may be moved, from 0 at a corner to 1 far from any."""
    if len(stretches) == 1 and abs(turns(stretches[0])[0]) < _SMOOTH_JOIN:
        return np.ones(len(stretches[0]) - 1)
    alongs = [lengths_along(stretch) for stretch in stretches]
    return np.concatenate([np.tanh(s * (1 - s / s[-1]) / (2 * width))[:-1] for s in alongs])


def _with_area(ring: ComplexPoints, mobility: Array, area: float) -> ComplexPoints:
    """Move a curve along its normals until it has this signed area."""
    for _ in range(3 if mobility.any() else 0):
        across = (ring[1:] - np.roll(ring[:-1], 1)) / 2
        shift = (area - signed_area(ring)) / (mobility @ abs(across))
        moved = ring[:-1] - 1j * shift * mobility * np.exp(1j * np.angle(across))
        ring = np.append(moved, moved[0])
    return ring


def _assembled(rings: list[ComplexPoints], areas: Array) -> Any:
    """Return the figure within rings, which are as `rings_of` lists them but may now cross."""
    groups = np.split(np.arange(len(rings)), np.flatnonzero(areas > 0)[1:])
    parts = [shapely.Polygon(xy(rings[i]), [xy(rings[j]) for j in holes]) for i, *holes in groups]
    whole = shapely.MultiPolygon(parts)
    whole = whole if whole.is_valid else shapely.make_valid(whole, method="structure")
    return whole if len(parts := polygons_of(whole)) != 1 else parts[0]


def _compared(before: Any, after: Any) -> tuple[Dropped, float]:
    """Return the pieces and holes that smoothing removed, and how far it moved the other edges."""
    shapely.prepare(after)
    areas, kept = [], [np.empty(0, complex)]
    for ring in rings_of(before):
        area, within = signed_area(points := points_of(ring)), shapely.Polygon(ring)
        if after.disjoint(within) if area > 0 else after.contains(within):
            areas.append(area)
        else:
            kept.append(points)
    moved = distances(np.concatenate(kept), after.boundary).max(initial=0.0)
    return Dropped.of(areas), float(moved)
