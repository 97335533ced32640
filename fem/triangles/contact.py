"""Detect fronts that meet each other or the wall, and the changes of topology that follow.

Cells on two sides of a gap are not coupled, so they can overlap a little. That is allowed, as the
corner that a new mesh then has is blunt enough to follow.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from freefront.fem.triangles.domain import TriangleDomain
from freefront.fem.triangles.solution import TriangleSolution
from freefront.meshes.triangles import polygons
from freefront.meshes.triangles.boundary import BoundaryCurve
from freefront.model.polygon_domain import ComplexPoints, xy
from freefront.model.records import Change

# An arc is cut into this many segments to detect an overlap, and to find when it began.
_PARTS, _FINE_PARTS = 6, 32
# A front's end may slide this many Resolution.gap past an inner corner of the wall. A new front is
# due there, and any delay leaves a lasting error.
_MAX_OVERSHOOT = 6.0
_DEEPEST = 0.25  # A point may go past the wall by at most this fraction of the shortest arc.
# Several contacts can come at once. Each has moved the fronts by the first multiple of their error,
# and by the second fraction of the largest.
_APART, _LESSER_CONTACT = 3.0, 0.3
_HALVINGS = 12  # The mesh's lifetime is bisected this many times to find when an overlap began.


class ContactDetector:
    """The detector of overlaps of the fronts with each other and with the wall."""

    def __init__(self, domain: TriangleDomain) -> None:
        self._domain, self._dish = domain, domain.dish.polygon
        self._within = self._dish.buffer(domain.resolution.gap, join_style="mitre")
        shapely.prepare(self._within)

    def _beyond_wall(self, boundary: BoundaryCurve) -> ComplexPoints:
        """Return the points of the fronts that have left the dish.

        A front's end can do so only at a corner of the wall.
        """
        ends = boundary.connectivity.contacts & (self._domain.dish.circle is None)
        points = np.append(
            boundary.polyline(_PARTS)[boundary.connectivity.on_front, 1:], boundary.points[ends]
        )
        return points[~shapely.contains_xy(self._within, points.real, points.imag)]

    def touches(self, boundary: BoundaryCurve) -> bool:
        lines = polygons.as_lines(polygons.rings_of(boundary, _PARTS, 0.0))
        return not lines.is_simple or bool(len(self._beyond_wall(boundary)))

    def overlap(self, boundary: BoundaryCurve, first: BoundaryCurve) -> float:
        """Return the overlap as a fraction of that allowed. `first` is the boundary as meshed."""
        if any(
            boundary.enclosed(ring) * first.enclosed(ring) < 0
            for ring in boundary.connectivity.rings
        ):
            return 2.0  # A hole has turned inside out.
        limits, found = self._domain.resolution, 0.0
        rings = polygons.rings_of(boundary, _PARTS, 0.0)
        if not polygons.as_lines(rings).is_simple:
            pieces, windings = polygons.faces(rings)
            found = shapely.area(pieces[windings > 1]).sum() / limits.min_area
        if len(beyond := self._beyond_wall(boundary)):
            depth = shapely.distance(self._dish, shapely.points(xy(beyond))).max()
            spread = abs(beyond - beyond[0]).max()
            found = max(
                found,
                depth * min(spread, self._domain.length) / limits.min_area,
                depth / (_DEEPEST * limits.floor),
            )
        return found

    def corner_overshoot(self, boundary: BoundaryCurve) -> float:
        """Return how far a front's end has slid past a wall's corner, relative to the limit."""
        if (
            not len(ends := boundary.points[boundary.connectivity.contacts])
            or self._domain.dish.circle
        ):
            return 0.0
        ends = ends[shapely.contains_xy(self._dish, ends.real, ends.imag)]
        distances = shapely.distance(self._dish.boundary, shapely.points(xy(ends)))
        return float(distances.max(initial=0.0) / (_MAX_OVERSHOOT * self._domain.resolution.gap))

    def changes(self, now: TriangleSolution, new: BoundaryCurve | None) -> list[Change]:
        """Return the changes of topology from a solution's fronts to those of a new boundary.

        `new` is None if no front is left.
        """
        old, found = now.mesh.boundary, []
        for before, after in _matched(old, new):
            lines = [old.traced(old.connectivity.fronts[i], old.polyline(_PARTS)) for i in before]
            if not after:
                found += [self._disappearance(now, old.connectivity.fronts[i]) for i in before]
                continue
            assert new
            if kind := _kind(old, before, new, after):
                places = _contacts(np.concatenate(lines), new, self._domain.resolution.error)
                found += [Change(self._first_touch(now, p), kind, p.real, p.imag) for p in places]
        return sorted(found)

    def _disappearance(self, now: TriangleSolution, chain: np.ndarray) -> Change:
        """Return the record of a wound that has closed or a colony that has vanished.

        Its time is extrapolated from the remaining area and the speed.
        """
        boundary, first = now.mesh.boundary, now.space.mesh.boundary
        place = boundary.points[chain].mean()
        gain = (boundary.weights * now.normal_speeds)[chain].sum()
        is_hole, wait = (gain or now.space.speeds[chain].mean()) > 0, 0.0
        if boundary.connectivity.is_closed(chain):
            is_hole, area = first.enclosed(chain) < 0, boundary.enclosed(chain)
            if area * gain < 0:
                # At a steady speed a circle loses area ever more slowly, though a slit does not.
                # Under surface tension the rate is constant, and a Stefan front's falls as 1/log.
                slowing = 4 * math.pi * abs(area) / boundary.weights[chain].sum() ** 2
                if self._domain.is_stefan:
                    slowing = 1 / max(math.log(self._domain.length**2 / abs(area)), 1.0)
                wait = min((1 + slowing * now.space.sharp) * -area / gain, now.time)
        return Change(now.time + wait, "closed" if is_hole else "vanished", place.real, place.imag)

    def _first_touch(self, now: TriangleSolution, place: complex) -> float:
        """Return when the arcs near a place began to overlap each other or the wall.

        If they do not overlap, return the present time.
        """
        boundary, shares = now.mesh.boundary, np.linspace(0, 1, _FINE_PARTS + 1)
        distances = abs(boundary.at(shares) - place).min(axis=1)
        near = boundary.connectivity.on_front & (
            distances < abs(boundary.chords) / 2 + self._domain.resolution.floor
        )

        def touched(back: float) -> bool:
            then = now.mesh_after(-back).boundary
            lines = then.at(shares)
            lines[:, -1] = then.points[then.connectivity.following]
            inner = lines[near & ~then.connectivity.contacts, :-1].ravel()
            beyond = not shapely.contains_xy(self._dish, inner.real, inner.imag).all()
            return beyond or not polygons.as_lines(list(lines[near])).is_simple

        if not touched(0.0):
            return now.time
        touching, clear = 0.0, now.time - now.space.time
        for _ in range(_HALVINGS):
            back = min(math.sqrt(clear * touching) or clear / 16, (touching + clear) / 2)
            touching, clear = (back, clear) if touched(back) else (touching, back)
        return now.time - (touching + clear) / 2


def _kind(
    old: BoundaryCurve, before: list[int], new: BoundaryCurve, after: list[int]
) -> str | None:
    """Return the kind of change by which some fronts became others, if they changed at all."""
    ends = _ends(new, after) - _ends(old, before)
    if ends > 0:
        return "met-wall"
    if len(after) != len(before):
        return "merged" if len(after) < len(before) else "pinched"
    if ends < 0:
        return "left-wall"
    if len(before) == 1:
        return None
    # Fronts from wall to wall have swapped halves, as when the sides of a scratch touch.
    return "merged" if len(new.connectivity.rings) <= len(old.connectivity.rings) else "pinched"


def _ends(boundary: BoundaryCurve, fronts: list[int]) -> int:
    """Return how many of these fronts end on a wall."""
    return sum(
        not boundary.connectivity.is_closed(boundary.connectivity.fronts[index]) for index in fronts
    )


def _labelled(boundary: BoundaryCurve) -> tuple[ComplexPoints, np.ndarray]:
    """Return the midpoint of each arc of the fronts, and the index of the front that it is on."""
    fronts = boundary.connectivity.fronts
    labels = np.repeat(np.arange(len(fronts)), [len(chain) for chain in fronts])
    return boundary.at(np.array([0.5]))[np.concatenate(fronts), 0], labels


def _contacts(points: ComplexPoints, boundary: BoundaryCurve, error: float) -> list[complex]:
    """Return the middle of each stretch of these points that the fronts of a boundary have left."""
    line = boundary.polyline(_FINE_PARTS)
    fronts: Any = polygons.as_lines(
        [boundary.traced(chain, line) for chain in boundary.connectivity.fronts]
    )
    shapely.prepare(fronts)
    gaps = shapely.length(shapely.shortest_line(fronts, shapely.points(xy(points))))
    least, found = max(_APART * error, _LESSER_CONTACT * gaps.max()), list[complex]()
    while not found or gaps.max() > least:
        found.append(middle := complex(points[np.argmax(gaps)]))
        gaps = np.where(abs(points - middle) < _APART * gaps.max() + least, 0.0, gaps)
    return found


def _matched(
    old: BoundaryCurve, new: BoundaryCurve | None
) -> Iterator[tuple[list[int], list[int]]]:
    """Yield groups of old fronts, each with the new fronts that lie along them."""
    count = len(old.connectivity.fronts)
    if new is None:
        yield list(range(count)), []
        return
    polyline, (points, labels) = old.polyline(_PARTS), _labelled(new)
    lines = [
        shapely.linestrings(xy(old.traced(chain, polyline))) for chain in old.connectivity.fronts
    ]
    nearest = shapely.STRtree(lines).nearest(shapely.points(xy(points)))
    size = count + len(new.connectivity.fronts)
    graph = sparse.coo_array((np.ones(len(labels)), (nearest, count + labels)), (size, size))
    groups, group = connected_components(graph, directed=False)
    for number in range(groups):
        members = np.flatnonzero(group == number)
        yield members[members < count].tolist(), (members[members >= count] - count).tolist()
