"""Fit a boundary of parabolic arcs to a polygon, keeping its corners and its area."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from freefront.meshes.axis.adaptation import envelope
from freefront.meshes.triangles.boundary import (
    FRONT,
    SIDE,
    WALL,
    BoundaryCurve,
    BoundaryTopology,
    cross,
    unit,
)
from freefront.model.polygon_domain import ComplexPoints, Dish, points_of
from freefront.model.problem import Array

type SizeFunction = Callable[[ComplexPoints], Array]

GRADE = 0.45
"""This limits how fast the cell size grows with distance, so that neighbours are alike."""
_LEAST_ARCS = 8  # Every ring has at least this many arcs.
_PROBES = np.arange(1, 8) / 8
_STRICTEST = 0.15  # The longest arcs may deviate by this fraction of Resolution.error.
_HALVINGS = 30
_MAX_LENGTH_RATIO = 1.4  # An evenly spread arc may be this many times too long before it is halved.


@dataclass(frozen=True)
class Resolution:
    """The tolerances to which a mesh's boundary follows a front. Angles are in radians."""

    gap: float
    """This is half the width of the thinnest strip, of population or of empty space, that is kept.
    """
    floor: float
    """This is the shortest arc on a converging front, where a shorter one soon meets a corner."""
    error: float
    """This is how far an arc may deviate from the front, to either side."""
    span: float
    """Arcs longer than this may deviate less, in proportion, as smooth fronts are cheap to follow.
    """
    turn: float
    """This is the largest angle that one arc may turn through."""
    corner: float
    """This is the smallest turning angle that is tracked as a corner."""
    fan: float
    """This is the smallest turning angle at which a corner is opened into an arc."""
    min_area: float
    """A colony, a wound or an overlap with less area than this is too small to matter."""

    last_area: float
    """The last wound or colony is gone at this area, from which its end can be foreseen."""

    def allowed(self, lengths: Array) -> Array:
        """Return how far arcs of these lengths may deviate from the front."""
        return self.error * np.clip(self.span / lengths, _STRICTEST, 1.0)


class MeshRequest(NamedTuple):
    """The cell sizes and the treatment of corners that a solution needs of a new mesh."""

    sizes: SizeFunction
    speeds: SizeFunction
    """This function gives the outward speed of the front near some points."""
    sharp: bool
    """This says whether corners persist, as they do with no surface tension."""
    as_drawn: bool = False
    """This says whether even slight corners are kept."""
    tension: float = 0.0
    """Even if corners persist, an arc opens only if its radius exceeds this over its speed."""
    layered: tuple[int, ...] = ()
    """These are the kinds of boundary that may have layers of stretched cells."""
    lengths: SizeFunction | None = None
    """This function gives the length of those cells, whose width is what `sizes` gives."""

    def arc_lengths(self, points: ComplexPoints, kinds: np.ndarray) -> Array:
        sizes = self.sizes(points)
        if self.lengths is None:
            return sizes
        return np.maximum(sizes, self.lengths(points) * np.isin(kinds, self.layered))


class Ring:
    """One closed line of a polygon, with the distances along it at which its arcs start."""

    def __init__(
        self, line: Any, kinds: SizeFunction, resolution: Resolution, request: MeshRequest
    ) -> None:
        points = points_of(shapely.remove_repeated_points(line, resolution.gap / 100))
        self._points, self._request = points, request
        self._along = np.append(0, np.cumsum(abs(np.diff(points))))
        self._swept = np.append(0, np.cumsum(cross(points[:-1] - points[0], np.diff(points)))) / 2
        self.length = float(self._along[-1])
        self._kinds = kinds(points)
        floor = min(resolution.floor / (1 if request.sharp else 4), self.length / (3 * _LEAST_ARCS))
        self._limits = replace(resolution, floor=floor)
        self.breaks = self._find_breaks()
        self.nodes = self._spread(np.array([0.0]), np.array([self.length / _LEAST_ARCS]))
        self._halve_until(1.0)
        lengths = self._lengths()
        wanted = np.minimum(self._wanted(), 2 * np.maximum(lengths, floor))
        self.nodes = self._spread(self.nodes, self._graded(wanted))
        self._halve_until(_MAX_LENGTH_RATIO)

    def at(self, along: Array) -> ComplexPoints:
        return np.interp(along % self.length, self._along, self._points)

    def halve(self, arcs: np.ndarray) -> None:
        middles = (self.nodes + self._lengths() / 2)[arcs]
        self.nodes = np.union1d(self.nodes, middles % self.length)

    def arcs(self) -> tuple[ComplexPoints, Array, np.ndarray]:
        """Return the start point, the bulge and the kind of each arc."""
        starts, lengths = self.at(self.nodes), self._lengths()
        chords, ends = np.roll(starts, -1) - starts, self.nodes + lengths
        areas = self._area_to(ends) - self._area_to(self.nodes)
        areas -= cross(starts - self._points[0], chords) / 2
        middles = (self.nodes + lengths / 2) % self.length
        kinds = self._kinds[np.searchsorted(self._along, middles, side="right") - 1]
        return starts, 1.5 * areas / abs(chords) ** 2, kinds

    def _area_to(self, along: Array) -> Array:
        laps, along = np.divmod(along, self.length)
        return np.interp(along, self._along, self._swept) + laps * self._swept[-1]

    def _lengths(self) -> Array:
        return np.diff(self.nodes, append=self.nodes[0] + self.length)

    def _turns(self, reach: float) -> Array:
        """Return the turning angle at each point, between chords that span `reach` on each side."""
        along, points = self._along[:-1], self._points[:-1]
        return np.angle((self.at(along + reach) - points) / (points - self.at(along - reach)))

    def _converges(self, points: ComplexPoints, turns: Array) -> np.ndarray:
        return self._request.speeds(points) * turns < 0

    def _find_breaks(self) -> Array:
        """Return the distances along the line at which an arc must end.

        They are those of the contact points, and of each corner that has no stronger one nearby.
        """
        limits, points, along = self._limits, self._points[:-1], self._along[:-1]
        exact, broad = abs(self._turns(limits.gap / 4)), self._turns(limits.floor / 2)
        on_front, steps = self._kinds == FRONT, np.diff(self._along)
        strength = np.where(exact > limits.corner, exact + abs(broad), 0.0)
        if len(tight := np.flatnonzero(on_front & (abs(broad) > limits.corner))):
            tight = tight[self._converges(points[tight], broad[tight])]
            strength[tight] = exact[tight] + abs(broad[tight])
        # A smooth curve would miss the corner by this distance.
        height = exact * np.minimum(steps, np.roll(steps, 1)) / 8
        slight = (height > limits.gap) & (self._request.as_drawn | ~on_front)
        strength = np.maximum(strength, exact * slight)
        changes = self._kinds != np.roll(self._kinds, 1)
        # The wall's own corners are kept even close to a contact point, which must slide the right
        # way.
        reaches = np.where(changes | ~on_front, 2 * limits.gap, 2 * limits.floor)
        strength[changes] = 10 + exact[changes]
        kept: list[float] = []
        for index in np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]:
            apart = abs(np.array(kept) - along[index])
            if not (np.minimum(apart, self.length - apart) < reaches[index]).any():
                kept.append(along[index])
        return np.sort(kept)

    def _spread(self, starts: Array, sizes: Array) -> Array:
        """Return nodes that include the breaks and equidistribute the given arc sizes.

        Each size applies from the corresponding entry of `starts` onwards.
        """
        laps = self.length * np.arange(-1, 3)[:, None]
        knots = (starts + laps).ravel()
        counts = np.append(0, np.cumsum(np.diff(knots) / np.tile(sizes, len(laps))[:-1]))
        breaks = self.breaks if len(self.breaks) else np.zeros(1)
        marks = np.interp(np.append(breaks, breaks[0] + self.length), knots, counts)
        parts = np.maximum(np.ceil(np.diff(marks) - 0.2), 1)
        steps = np.append(0, np.cumsum(parts))
        nodes = np.interp(np.interp(np.arange(steps[-1]), steps, marks), counts, knots)
        nodes[steps[:-1].astype(int)] = breaks
        return np.sort(nodes % self.length)

    def _wanted(self) -> Array:
        """Return the length that each arc should have."""
        limits, lengths, (starts, bulges, kinds) = self._limits, self._lengths(), self.arcs()
        chords = np.roll(starts, -1) - starts
        probes = self.at(self.nodes[:, None] + lengths[:, None] * _PROBES)
        local = (probes - starts[:, None]) / chords[:, None]
        misses = abs(local.imag + 4 * bulges[:, None] * local.real * (1 - local.real)).max(axis=1)
        middles, tiny = probes[:, len(_PROBES) // 2], math.ulp(1.0)
        shares = np.minimum(
            np.cbrt(limits.allowed(lengths) / (misses * abs(chords) + tiny)),
            limits.turn / (8 * np.maximum(abs(bulges), misses) + tiny),
        )
        floors = np.full_like(lengths, limits.floor)
        if len(small := np.flatnonzero((lengths * shares < floors) & self._request.sharp)):
            opens = self._request.speeds(middles[small]) * bulges[small] > 0
            floors[small[opens & (kinds[small] == FRONT)]] = 2 * limits.gap
        wanted = np.minimum(
            np.maximum(lengths * shares, floors), self._request.arc_lengths(middles, kinds)
        )
        return np.minimum(wanted, self.length / _LEAST_ARCS)

    def _graded(self, sizes: Array) -> Array:
        return envelope(self.nodes + self._lengths() / 2, sizes, GRADE, self.length)

    def _halve_until(self, max_ratio: float) -> None:
        for _ in range(_HALVINGS):
            if not (long := self._lengths() > max_ratio * self._graded(self._wanted())).any():
                return
            self.halve(long)


def fitted(population: Any, dish: Dish, resolution: Resolution, request: MeshRequest) -> list[Ring]:
    """Fit arcs to each ring of a cleaned polygon.

    Any part of its edge that is within `resolution.gap` of the wall is taken to be on the wall.
    """
    inner = dish.around(population).buffer(-resolution.gap / 2, join_style="mitre")
    shapely.prepare(inner)

    def kinds(points: ComplexPoints) -> np.ndarray:
        """Return the kind of boundary that each segment between these points lies on."""
        middles = (points[:-1] + points[1:]) / 2
        is_side = dish.back is not None and abs(middles.real - dish.back) > resolution.gap
        ends = shapely.contains_xy(inner, points.real, points.imag)
        on_front = ends[:-1] | ends[1:] | shapely.contains_xy(inner, middles.real, middles.imag)
        return np.where(on_front, FRONT, np.where(is_side, SIDE, WALL))

    lines = shapely.get_rings(shapely.get_parts(population))
    return [Ring(line, kinds, resolution, request) for line in lines]


def boundary_of(rings: list[Ring], dish: Dish) -> tuple[BoundaryCurve, np.ndarray]:
    """Return the boundary curve of these rings, and whether each of its vertices is at a break."""
    points, bulges, kinds = map(np.concatenate, zip(*(ring.arcs() for ring in rings), strict=True))
    ends = np.cumsum([len(ring.nodes) for ring in rings])
    following = np.arange(1, len(points) + 1)
    following[ends - 1] = np.append(0, ends[:-1])
    connectivity = BoundaryTopology(following, kinds)
    if dish.circle:
        (centre, radius), on_wall = dish.circle, ~connectivity.on_front
        points = np.where(
            on_wall | connectivity.contacts, centre + radius * unit(points - centre), points
        )
        angles = np.angle((points[following] - centre) / (points - centre))
        bulges = np.where(on_wall, bulge_of_circle(angles), bulges)
    breaks = np.concatenate([np.isin(ring.nodes, ring.breaks) for ring in rings])
    return BoundaryCurve(connectivity, points, bulges), breaks


def bulge_of_circle(angles: Any) -> Any:
    """Return the bulge that matches the area of a circular arc of each angle, by its series."""
    return angles / 8 * (1 + angles**2 / 30 + angles**4 / 840)
