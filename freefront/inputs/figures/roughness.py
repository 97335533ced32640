"""Judge how rough a figure's edge is, and choose the filter that removes only its noise."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely

from freefront.inputs.figures.curves import Corners, Curve, distances, joined, rings_of, turns
from freefront.model.polygon_domain import xy
from freefront.model.problem import Array

_MANY_POINTS = 32  # An outline with fewer was drawn corner by corner.
_ZIGZAG = 0.15  # of the points: at so many, a traced outline turns the other way from the last
_MOST_MOVED = 0.015  # of the root of an outline's area. More would be no mere noise
_JUDGED = 6  # So many of the longest curves choose the width, which keeps a large mask quick.
_RUNG = math.sqrt(2)  # The widths that are tried grow by this factor.
_FIRST_OF_PIXEL, _FIRST_OF_SIDE = 2.0, 0.5  # The first width, which the steps are shorter than.
_WIDEST_RAGGED, _WIDEST = 5.7, 32.0  # pixels or sides
# A filtered edge is smooth, or still ragged, if it turns inwards by so many radians in each width.
_SMOOTH, _RAGGED = 0.01, 0.04
# Smoothing stays within the noise until it moves the edge this many times further than at first, as
# a root mean square and at the worst point.
_WITHIN_NOISE = np.array([1.3, 1.5])
_PIXEL_NOISE = np.array([0.23, 0.75])  # pixels: the same two, which pixels alone stay within


class Pixels(NamedTuple):
    """What is known of a figure that was traced from pixels, in the case's units."""

    size: float
    area: float
    """The area of the pixels, which the first blur has not quite kept."""
    frame: Any = None
    """The edge of the image, along which the figure was cut off."""


class Filter(NamedTuple):
    """How an edge is to be smoothed."""

    width: float = 0.0
    noise: float = 0.0
    """The size of the specks, necks and inlets that are noise too, if the edge has any."""
    keeps: Corners = "all"


class _Trial(NamedTuple):
    """The effect of one filter."""

    moved: Array
    """The root mean square and the greatest distance by which the edge moves."""
    ripples: float
    """The angle through which the edge still turns inwards in each width of its length."""


def chosen_filter(polygon: Any, pixels: Pixels | None, width: float | None) -> Filter:
    """Return the filter of the given width or else the one that suits the figure, if any does."""
    if width == 0:
        return Filter()
    rings = sorted(rings_of(polygon), key=lambda ring: -ring.length)[:_JUDGED]
    curves = [Curve(ring, pixels and pixels.frame) for ring in rings]
    if not (pixels or (curves := [curve for curve in curves if _is_traced(curve)])):
        return Filter(width or 0.0, keeps="none")  # its corners are all that there is to smooth
    if width is None:
        return _automatic(curves, pixels, _MOST_MOVED * math.sqrt(polygon.area))
    is_ragged = _trial(curves, width).ripples > _RAGGED
    return Filter(width, width, "straight") if is_ragged else Filter(width)


def _automatic(curves: list[Curve], pixels: Pixels | None, limit: float) -> Filter:
    """Widen the filter until the ripples are gone, and then while it only removes noise."""
    sides = np.concatenate([np.diff(curve.along) for curve in curves])
    step = pixels.size if pixels else float(np.median(sides))
    width = step * (_FIRST_OF_PIXEL if pixels else _FIRST_OF_SIDE)
    now, floor = _trial(curves, width), step * _PIXEL_NOISE * bool(pixels)
    if pixels:
        limit = math.inf
    elif now.moved[0] > limit:
        return Filter()
    is_noisy = now.moved[0] > floor[0]
    while is_noisy and now.ripples > _SMOOTH and _RUNG * width < _WIDEST_RAGGED * step:
        if (wider := _trial(curves, _RUNG * width)).moved[1] > max(limit, 2 * now.moved[1]):
            break
        if wider.moved[1] > limit and now.ripples < _RAGGED:
            break
        width, now = _RUNG * width, wider
    noise = width if is_noisy and now.moved[1] > 2 * step else 0.0
    if is_noisy and now.ripples > _RAGGED:
        return Filter(width, noise, "straight" if noise else "all")
    allowed = np.maximum(_WITHIN_NOISE * now.moved, floor).clip(max=limit)
    widest = min(_WIDEST * step, curves[0].widest)
    while width < widest and (_trial(curves, _RUNG * width).moved < allowed).all():
        width *= _RUNG
    return Filter(width, noise)


def _is_traced(curve: Curve) -> bool:
    """Return whether a curve's points zigzag about an edge, and are not its exact corners."""
    angles = turns(curve.points)
    angles = angles[abs(angles) > 1e-9]
    return len(angles) >= _MANY_POINTS and bool(np.mean(angles * np.roll(angles, 1) < 0) > _ZIGZAG)


def _trial(curves: list[Curve], width: float) -> _Trial:
    gaps, inward, length = [], 0.0, 0.0
    for curve in curves:
        stretches = curve.smoothed(width)
        points = joined(stretches)
        middles = (curve.points[1:] + curve.points[:-1]) / 2
        gaps.append(distances(np.append(curve.points, middles), shapely.linestrings(xy(points))))
        angles = turns(points)
        angles *= np.sign(angles.sum())
        if len(stretches) > 1:  # corners are no ripples
            angles[np.cumsum([0, *(len(each) - 1 for each in stretches[:-1])])] = 0.0
        inward -= angles[angles < 0].sum()
        length += sum(abs(np.diff(each)).sum() for each in stretches if len(each) > 2)
    found = np.concatenate(gaps)
    moved = np.array([math.sqrt(np.mean(found**2)), found.max()])
    return _Trial(moved, inward * width / (length or 1.0))
