"""Fit a rim of arcs to a polygon, keeping its corners and its area."""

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
from freefront.model.plan import ComplexPoints, Dish, points_of
from freefront.model.problem import Array

type SizeFunction = Callable[[ComplexPoints], Array]

GRADE = 0.45
"""The most that cells grow in size with distance, so that neighbours are alike."""
_LEAST_ARCS = 8  # on a ring
_PROBES = np.arange(1, 8) / 8
_STRICTEST = 0.15  # of Resolution.error, for the longest arcs
_HALVINGS = 30
_NITSCHE_LENGTH = 1.4  # an evenly spread arc may be this much too long before it is halved


@dataclass(frozen=True)
class Resolution:
    """How closely a rim follows a front. Angles are in radians."""

    gap: float
    """Half the width of the thinnest part that is kept, of the population or between it."""
    floor: float
    """The shortest arc where the front converges, as anything smaller soon runs into a corner."""
    error: float
    """How far an arc may stray from the front, as much to one side as to the other."""
    span: float
    """An arc longer than this may stray less, in proportion: smooth fronts are cheap to follow."""
    turn: float
    """The most that one arc turns."""
    corner: float
    """The least turn that is followed as a corner."""
    fan: float
    """The least turn of a corner that is opened into an arc."""
    min_area: float
    """The area of a colony, a wound or an overlap that is too small to matter."""

    def allowed(self, lengths: Array) -> Array:
        """How far arcs so long may stray."""
        return self.error * np.clip(self.span / lengths, _STRICTEST, 1.0)


class MeshRequest(NamedTuple):
    """What the solution asks of a new mesh."""

    sizes: SizeFunction
    speeds: SizeFunction
    """Outward, of the front near some points."""
    sharp: bool
    """Whether corners last, as they do with no surface tension."""
    as_drawn: bool = False
    """Whether even slight corners are kept."""
    tension: float = 0.0
    """Though corners last, an arc opens only if its radius exceeds this over its speed."""


class Ring:
    """One closed line of a polygon, and the distances along it at which its arcs start."""

    def __init__(
        self, line: Any, kinds: SizeFunction, resolution: Resolution, request: MeshRequest
    ) -> None:
        points = points_of(shapely.remove_repeated_points(line, resolution.gap / 100))
        self._points, self._size_field = points, request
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
        self._halve_until(_NITSCHE_LENGTH)

    def at(self, along: Array) -> ComplexPoints:
        return np.interp(along % self.length, self._along, self._points)

    def halve(self, arcs: np.ndarray) -> None:
        middles = (self.nodes + self._lengths() / 2)[arcs]
        self.nodes = np.union1d(self.nodes, middles % self.length)

    def arcs(self) -> tuple[ComplexPoints, Array, np.ndarray]:
        """Their starts, their bulges and their kinds."""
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
        """At each of the line's points, as seen from so far along it on either side."""
        along, points = self._along[:-1], self._points[:-1]
        return np.angle((self.at(along + reach) - points) / (points - self.at(along - reach)))

    def _converges(self, points: ComplexPoints, turns: Array) -> np.ndarray:
        return self._size_field.speeds(points) * turns < 0

    def _find_breaks(self) -> Array:
        """Where an arc must end: at the wall, and at each corner that no stronger one is near."""
        limits, points, along = self._limits, self._points[:-1], self._along[:-1]
        exact, broad = abs(self._turns(limits.gap / 4)), self._turns(limits.floor / 2)
        on_front, steps = self._kinds == FRONT, np.diff(self._along)
        strength = np.where(exact > limits.corner, exact + abs(broad), 0.0)
        if len(tight := np.flatnonzero(on_front & (abs(broad) > limits.corner))):
            tight = tight[self._converges(points[tight], broad[tight])]
            strength[tight] = exact[tight] + abs(broad[tight])
        height = exact * np.minimum(steps, np.roll(steps, 1)) / 8  # by which a curve would miss it
        slight = (height > limits.gap) & (self._size_field.as_drawn | ~on_front)
        strength = np.maximum(strength, exact * slight)
        changes = self._kinds != np.roll(self._kinds, 1)
        # The wall's own corners are kept close to a contact, which must slide the right way.
        reaches = np.where(changes | ~on_front, 2 * limits.gap, 2 * limits.floor)
        strength[changes] = 10 + exact[changes]
        kept: list[float] = []
        for index in np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]:
            apart = abs(np.array(kept) - along[index])
            if not (np.minimum(apart, self.length - apart) < reaches[index]).any():
                kept.append(along[index])
        return np.sort(kept)

    def _spread(self, starts: Array, sizes: Array) -> Array:
        """Nodes that include the breaks, for arcs of these sizes from each of `starts` onwards."""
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
        """The length that each arc should have."""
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
        if len(small := np.flatnonzero((lengths * shares < floors) & self._size_field.sharp)):
            opens = self._size_field.speeds(middles[small]) * bulges[small] > 0
            floors[small[opens & (kinds[small] == FRONT)]] = 2 * limits.gap
        wanted = np.minimum(np.maximum(lengths * shares, floors), self._size_field.sizes(middles))
        return np.minimum(wanted, self.length / _LEAST_ARCS)

    def _graded(self, sizes: Array) -> Array:
        return envelope(self.nodes + self._lengths() / 2, sizes, GRADE, self.length)

    def _halve_until(self, slack: float) -> None:
        for _ in range(_HALVINGS):
            if not (long := self._lengths() > slack * self._graded(self._wanted())).any():
                return
            self.halve(long)


def fitted(population: Any, dish: Dish, resolution: Resolution, request: MeshRequest) -> list[Ring]:
    """For a cleaned polygon, in which whatever is within a gap of the wall is on it."""
    inner = dish.around(population).buffer(-resolution.gap / 2, join_style="mitre")
    shapely.prepare(inner)

    def kinds(points: ComplexPoints) -> np.ndarray:
        """Of the segments between these points."""
        middles = (points[:-1] + points[1:]) / 2
        is_side = dish.back is not None and abs(middles.real - dish.back) > resolution.gap
        ends = shapely.contains_xy(inner, points.real, points.imag)
        on_front = ends[:-1] | ends[1:] | shapely.contains_xy(inner, middles.real, middles.imag)
        return np.where(on_front, FRONT, np.where(is_side, SIDE, WALL))

    lines = shapely.get_rings(shapely.get_parts(population))
    return [Ring(line, kinds, resolution, request) for line in lines]


def rim_of(rings: list[Ring], dish: Dish) -> tuple[BoundaryCurve, np.ndarray]:
    """Also whether each vertex is at a break."""
    points, bulges, kinds = map(np.concatenate, zip(*(ring.arcs() for ring in rings), strict=True))
    ends = np.cumsum([len(ring.nodes) for ring in rings])
    following = np.arange(1, len(points) + 1)
    following[ends - 1] = np.append(0, ends[:-1])
    links = BoundaryTopology(following, kinds)
    if dish.circle:
        (centre, radius), on_wall = dish.circle, ~links.on_front
        points = np.where(on_wall | links.contacts, centre + radius * unit(points - centre), points)
        angles = np.angle((points[following] - centre) / (points - centre))
        bulges = np.where(on_wall, bulge_of_circle(angles), bulges)
    breaks = np.concatenate([np.isin(ring.nodes, ring.breaks) for ring in rings])
    return BoundaryCurve(links, points, bulges), breaks


def bulge_of_circle(angles: Any) -> Any:
    """Of the arc with the area of a circle's that turns through each angle, by its series."""
    return angles / 8 * (1 + angles**2 / 30 + angles**4 / 840)
