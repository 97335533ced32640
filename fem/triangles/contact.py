"""Fronts that meet each other or the wall, and what becomes of them.

Cells on two sides of a gap know nothing of each other, so they can overlap a little. That is
allowed, as the corner that a new mesh then has is blunt enough to follow.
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
from freefront.model.plan import ComplexPoints, xy
from freefront.model.records import Change

_PARTS, _FINE_PARTS = 6, 32  # of an arc, in looking for an overlap, and for when it began
_ASTRAY = 6.0  # gaps. Past an inner corner of the wall a new front is due, and any delay lasts
_DEEPEST = 0.25  # of the shortest arc: how far any point may go past the wall
_HALVINGS = 12  # of a mesh's age, in finding when an overlap began


class ContactDetector:
    def __init__(self, setting: TriangleDomain) -> None:
        self._setting, self._dish = setting, setting.dish.polygon
        self._within = self._dish.buffer(setting.resolution.gap, join_style="mitre")
        shapely.prepare(self._within)

    def _beyond_wall(self, rim: BoundaryCurve) -> ComplexPoints:
        """The points of the fronts that have left the dish. Only a corner lets an end do so."""
        ends = rim.links.contacts & (self._setting.dish.circle is None)
        points = np.append(rim.polyline(_PARTS)[rim.links.on_front, 1:], rim.points[ends])
        return points[~shapely.contains_xy(self._within, points.real, points.imag)]

    def touches(self, rim: BoundaryCurve) -> bool:
        lines = polygons.as_lines(polygons.rings_of(rim, _PARTS, 0.0))
        return not lines.is_simple or bool(len(self._beyond_wall(rim)))

    def overlap(self, rim: BoundaryCurve, first: BoundaryCurve) -> float:
        """As a share of what is allowed. `first` is the rim as it was made."""
        if any(rim.enclosed(ring) * first.enclosed(ring) < 0 for ring in rim.links.rings):
            return 2.0  # a hole has turned inside out
        limits, found = self._setting.resolution, 0.0
        rings = polygons.rings_of(rim, _PARTS, 0.0)
        if not polygons.as_lines(rings).is_simple:
            pieces, windings = polygons.faces(rings)
            found = shapely.area(pieces[windings > 1]).sum() / limits.min_area
        if len(beyond := self._beyond_wall(rim)):
            depth = shapely.distance(self._dish, shapely.points(xy(beyond))).max()
            spread = abs(beyond - beyond[0]).max()
            found = max(
                found,
                depth * min(spread, self._setting.length) / limits.min_area,
                depth / (_DEEPEST * limits.floor),
            )
        return found

    def astray(self, rim: BoundaryCurve) -> float:
        """How far a front's end has slid past a corner of the wall, as a share of the limit."""
        if not len(ends := rim.points[rim.links.contacts]) or self._setting.dish.circle:
            return 0.0
        ends = ends[shapely.contains_xy(self._dish, ends.real, ends.imag)]
        distances = shapely.distance(self._dish.boundary, shapely.points(xy(ends)))
        return float(distances.max(initial=0.0) / (_ASTRAY * self._setting.resolution.gap))

    def changes(self, now: TriangleSolution, new: BoundaryCurve | None) -> list[Change]:
        """How the fronts of a new rim, or of none, differ from those of a solution."""
        old, found = now.mesh.rim, []
        for before, after in _matched(old, new):
            lines = [old.traced(old.links.fronts[i], old.polyline(_PARTS)) for i in before]
            if not after:
                found += [self._gone(now, old.links.fronts[i], is_last=not new) for i in before]
                continue
            assert new
            ends = _ends(new, after) - _ends(old, before)
            if ends or len(after) != len(before):
                kind = "merged" if len(after) < len(before) else "pinched"
                if ends > 0:
                    kind = "met-wall"
                elif ends < 0 and len(after) == len(before):
                    kind = "left-wall"
                place = _furthest(np.concatenate(lines), new)
                found.append(Change(self._first_touch(now, place), kind, place.real, place.imag))
        return sorted(found)

    def _gone(self, now: TriangleSolution, chain: np.ndarray, *, is_last: bool) -> Change:
        """Unless the run ends here, what is left would go in the time that its speed gives."""
        rim, first = now.mesh.rim, now.space.mesh.rim
        place, gain = rim.points[chain].mean(), (rim.weights * now.normal_speeds)[chain].sum()
        is_hole, wait = (gain or now.space.speeds[chain].mean()) > 0, 0.0
        if rim.links.is_closed(chain):
            is_hole, area = first.enclosed(chain) < 0, rim.enclosed(chain)
            if area * gain < 0 and not is_last:  # tension takes area at a steady rate
                wait = min((1 + now.space.sharp) * -area / gain, now.time)
        return Change(now.time + wait, "closed" if is_hole else "vanished", place.real, place.imag)

    def _first_touch(self, now: TriangleSolution, place: complex) -> float:
        """When the arcs near a place began to overlap each other or the wall, if they do."""
        rim, shares = now.mesh.rim, np.linspace(0, 1, _FINE_PARTS + 1)
        distances = abs(rim.at(shares) - place).min(axis=1)
        near = rim.links.on_front & (
            distances < abs(rim.chords) / 2 + self._setting.resolution.floor
        )

        def touched(back: float) -> bool:
            then = now.mesh_after(-back).rim
            lines = then.at(shares)
            lines[:, -1] = then.points[then.links.following]
            inner = lines[near & ~then.links.contacts, :-1].ravel()
            beyond = not shapely.contains_xy(self._dish, inner.real, inner.imag).all()
            return beyond or not polygons.as_lines(list(lines[near])).is_simple

        if not touched(0.0):
            return now.time
        touching, clear = 0.0, now.time - now.space.time
        for _ in range(_HALVINGS):
            back = min(math.sqrt(clear * touching) or clear / 16, (touching + clear) / 2)
            touching, clear = (back, clear) if touched(back) else (touching, back)
        return now.time - (touching + clear) / 2


def _ends(rim: BoundaryCurve, fronts: list[int]) -> int:
    """How many of these fronts end on a wall."""
    return sum(not rim.links.is_closed(rim.links.fronts[index]) for index in fronts)


def _labelled(rim: BoundaryCurve) -> tuple[ComplexPoints, np.ndarray]:
    """The middle of each arc of the fronts, and which front it is on."""
    fronts = rim.links.fronts
    labels = np.repeat(np.arange(len(fronts)), [len(chain) for chain in fronts])
    return rim.at(np.array([0.5]))[np.concatenate(fronts), 0], labels


def _furthest(points: ComplexPoints, rim: BoundaryCurve) -> complex:
    """The point that is least like part of any front of this rim."""
    line = rim.polyline(_PARTS)
    fronts: Any = polygons.as_lines([rim.traced(chain, line) for chain in rim.links.fronts])
    shapely.prepare(fronts)
    gaps = shapely.length(shapely.shortest_line(fronts, shapely.points(xy(points))))
    return complex(points[np.argmax(gaps)])


def _matched(
    old: BoundaryCurve, new: BoundaryCurve | None
) -> Iterator[tuple[list[int], list[int]]]:
    """Groups of old fronts, each with the new fronts that lie along them."""
    count = len(old.links.fronts)
    if new is None:
        yield list(range(count)), []
        return
    polyline, (points, labels) = old.polyline(_PARTS), _labelled(new)
    lines = [shapely.linestrings(xy(old.traced(chain, polyline))) for chain in old.links.fronts]
    nearest = shapely.STRtree(lines).nearest(shapely.points(xy(points)))
    size = count + len(new.links.fronts)
    graph = sparse.coo_array((np.ones(len(labels)), (nearest, count + labels)), (size, size))
    groups, group = connected_components(graph, directed=False)
    for number in range(groups):
        members = np.flatnonzero(group == number)
        yield members[members < count].tolist(), (members[members >= count] - count).tolist()
