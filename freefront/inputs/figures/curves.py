"""Smooth one closed curve with a low-pass filter along its length, between its real corners."""

import math
from typing import Any, Literal

import numpy as np
import shapely

from freefront.model.polygon_domain import ComplexPoints, points_of, polygons_of, xy
from freefront.model.problem import Array

_SAMPLES = 4  # points in each width of the filter
_MOST_SAMPLES = 200_000  # on one curve, however narrow the filter
_BATCH = 10_000  # points that are Shapely objects at one time
_PASSES = 3  # A ragged curve shortens unevenly, so its length is measured again after each.
_WIDEST = 0.08  # of a curve's length. A wider filter would make a circle of any shape
_CORNER = 0.7  # radians
_ALIKE = 0.75  # A corner turns as much between short chords as long ones, and a bend does not.
_CORNERED = 20.0  # widths: on a shorter curve, a corner cannot be told from a bend
_STRAIGHT = 10.0  # widths: a side this long was drawn straight
_DRAWN, _DRAWN_TURN = 3.0, 0.1  # widths and radians: two such sides meet at a corner that is meant

type Corners = Literal["all", "straight", "none"]
"""The corners that are kept: all real ones, those at the ends of straight sides, or none."""


def lengths_along(points: ComplexPoints) -> Array:
    return np.append(0, np.cumsum(abs(np.diff(points))))


def signed_area(points: ComplexPoints) -> float:
    """Return the area within a closed curve, which is positive if it runs anticlockwise."""
    local = points - points[0]
    return float((local[:-1].conj() * local[1:]).imag.sum() / 2)


def turns(points: ComplexPoints) -> Array:
    """Return the angle through which a closed curve turns at each of its points."""
    steps = np.diff(points)
    return np.angle(steps * np.roll(steps, 1).conj())


class Curve:
    """A closed curve, whose last point is its first. What lies on `frame` is never moved."""

    def __init__(self, ring: Any, frame: Any = None) -> None:
        self.points = points_of(shapely.remove_repeated_points(ring, 1e-9 * ring.length))
        self.along = lengths_along(self.points)
        self.length = float(self.along[-1])
        self.widest = _WIDEST * self.length
        self._on_frame = np.zeros(len(self.points) - 1, bool)
        if frame is not None:
            places = shapely.points(xy(self.points[:-1]))
            self._on_frame = shapely.dwithin(frame, places, 1e-9 * frame.length)

    def smoothed(self, width: float, keeps: Corners = "all") -> list[ComplexPoints]:
        """Return the smoothed stretches from corner to corner, or the whole curve if it has none.

        Ripples shorter than 4 widths are removed, and those longer than 12 are kept.
        """
        width = min(max(width, _SAMPLES * self.length / _MOST_SAMPLES), self.widest)
        if not len(corners := self._corners(width, keeps)):
            return [_filtered(self.points, width, is_closed=True)]
        twice = np.append(self.points[:-1], self.points)
        ends = np.append(corners[1:], corners[0] + len(self.points) - 1)
        stretches = (twice[start : end + 1] for start, end in zip(corners, ends, strict=True))
        return [each if len(each) == 2 else _filtered(each, width) for each in stretches]

    def _turns_over(self, reach: float) -> Array:
        points, along = self.points[:-1], self.along[:-1]
        before, after = (
            np.interp((along + step) % self.length, self.along, self.points)
            for step in (-reach, reach)
        )
        return np.angle((after - points) * (points - before).conj())

    def _corners(self, width: float, keeps: Corners) -> np.ndarray:
        if keeps == "none":
            return np.flatnonzero(self._on_frame)
        sides = np.diff(self.along) / width
        shorter, longer = np.sort([sides, np.roll(sides, 1)], axis=0)
        angles = np.array([self._turns_over(count * width) for count in (1, 2, 4)])
        angles *= np.sign(angles[0])
        is_corner = longer > _STRAIGHT
        if keeps == "all" and self.length > _CORNERED * width:
            is_corner |= angles.min(axis=0) > _ALIKE * angles.max(axis=0)
        found = np.flatnonzero(is_corner & (angles.min(axis=0) > _CORNER))
        is_kept = self._on_frame | ((shorter > _DRAWN) & (abs(turns(self.points)) > _DRAWN_TURN))
        strength = angles[:2].sum(axis=0) + (longer > _STRAIGHT)
        for index in found[np.argsort(-strength[found], kind="stable")]:
            apart = abs(self.along[:-1][is_kept] - self.along[index])
            is_kept[index] |= not (np.minimum(apart, self.length - apart) < 2 * width).any()
        return np.flatnonzero(is_kept)


def distances(points: ComplexPoints, line: Any) -> Array:
    """Return the distance from each point to a line."""
    shapely.prepare(line)
    batches = np.array_split(xy(points), len(points) // _BATCH + 1)
    spokes = (shapely.shortest_line(line, shapely.points(batch)) for batch in batches)
    return np.concatenate([shapely.length(each) for each in spokes])


def rings_of(polygon: Any) -> Any:
    """Return the rings of a figure, each with the figure on its left."""
    return shapely.get_rings(shapely.orient_polygons(polygons_of(polygon)))


def _filtered(points: ComplexPoints, width: float, *, is_closed: bool = False) -> ComplexPoints:
    """Multiply the ripple of each wavenumber k by exp(-(k width)^4), which shrinks no bend."""
    ends = points[[0, -1]]
    for _ in range(_PASSES):
        along = lengths_along(points)
        count = max(math.ceil(_SAMPLES * along[-1] / width), _SAMPLES)
        chord = np.linspace(ends[0], ends[1], count + 1)
        offsets = _evenly_spaced(points, along, count) - chord
        # An open stretch is continued by its own reflection through each end, which so stays put.
        period = offsets[:-1] if is_closed else np.append(offsets[:-1], -offsets[:0:-1])
        k = 2 * np.pi * np.fft.fftfreq(len(period), along[-1] / count)
        period = np.fft.ifft(np.fft.fft(period) * np.exp(-((k * width) ** 4) / _PASSES))
        points = chord + np.append(period, period[0])[: count + 1]
    if not is_closed:
        points[[0, -1]] = ends
    return points


def _evenly_spaced(points: ComplexPoints, along: Array, count: int) -> ComplexPoints:
    """Return the mean of a curve about each of some evenly spaced places, and its two ends.

    Single samples of a staircase would beat with its steps, and make ripples that it never had.
    """
    parts = 2 * _SAMPLES
    places = (np.arange(parts * count) + 0.5) * along[-1] / (parts * count)
    inner = np.interp(places, along, points)[parts // 2 : -parts // 2].reshape(-1, parts)
    return np.concatenate([points[:1], inner.mean(axis=1), points[-1:]])


def joined(stretches: list[ComplexPoints]) -> ComplexPoints:
    """Return the closed curve that the stretches make."""
    return np.concatenate([*(stretch[:-1] for stretch in stretches), stretches[0][:1]])


def refined(stretch: ComplexPoints, parts: int) -> ComplexPoints:
    """Return a smooth stretch with so many sides in place of each, lest they count as corners."""
    from scipy.interpolate import CubicSpline

    if len(stretch) == 2:
        return stretch
    kind = "periodic" if abs(np.angle(_kink(stretch))) < _CORNER / 2 else "natural"
    spline = CubicSpline(np.arange(len(stretch)), stretch, bc_type=kind)
    found = spline(np.arange(parts * (len(stretch) - 1) + 1) / parts)
    found[[0, -1]] = stretch[[0, -1]]
    return found


def _kink(stretch: ComplexPoints) -> complex:
    """Return the turn from a stretch's end to its start, which is a half turn if they are apart."""
    is_closed = stretch[0] == stretch[-1]
    return (stretch[1] - stretch[0]) / (stretch[-1] - stretch[-2]) if is_closed else -1.0
