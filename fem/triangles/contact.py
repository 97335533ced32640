"""Fronts that meet each other or the wall, and what becomes of them.

Cells on two sides of a gap know nothing of each other, so they can overlap a little. They are let
to, as the corner that a new mesh then has is blunt enough to follow.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from freefront.fem.triangles.setting import Setting
from freefront.fem.triangles.solution import TriangleSolution
from freefront.meshes import polygons
from freefront.meshes.rim import Rim
from freefront.model.plan import Points, xy
from freefront.model.records import Change

_PARTS = 6  # of an arc, in looking for an overlap
_HALVINGS = 12  # of a mesh's age, in finding when an overlap began


class Contact:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._dish = setting, setting.dish.polygon
        self._within = self._dish.buffer(setting.resolution.gap, join_style="mitre")
        shapely.prepare(self._within)

    def _beyond_wall(self, rim: Rim) -> Points:
        """The points of the fronts that have left the dish."""
        links = rim.links
        points = np.append(rim.polyline(_PARTS)[links.on_front], rim.points[links.contacts])
        return points[~shapely.contains_xy(self._within, points.real, points.imag)]

    def touches(self, rim: Rim) -> bool:
        lines = polygons.as_lines(polygons.rings_of(rim, _PARTS, 0.0))
        return not lines.is_simple or bool(len(self._beyond_wall(rim)))

    def overlap(self, rim: Rim, first: Rim) -> float:
        """Against what is let be. `first` is the rim as it was made."""
        if any(rim.enclosed(ring) * first.enclosed(ring) < 0 for ring in rim.links.rings):
            return 2.0  # a hole has turned inside out
        limits, found = self._setting.resolution, 0.0
        rings = polygons.rings_of(rim, _PARTS, 0.0)
        if not polygons.as_lines(rings).is_simple:
            pieces, windings = polygons.faces(rings)
            found = shapely.area(pieces[windings > 1]).sum() / limits.speck
        if len(beyond := self._beyond_wall(rim)):
            depth = shapely.distance(self._dish, shapely.points(xy(beyond))).max()
            spread = abs(beyond - beyond[0]).max()
            found = max(
                found,
                depth * min(spread, self._setting.length) / limits.speck,
                depth / limits.floor * 4,
            )
        return found

    def astray(self, rim: Rim) -> float:
        """How far a front's end has slid past a corner of the wall, against what is let be."""
        if not len(ends := rim.points[rim.links.contacts]) or self._setting.dish.circle:
            return 0.0
        distances = shapely.distance(self._dish.boundary, shapely.points(xy(ends)))
        return float(distances.max() / self._setting.resolution.floor * 4)

    def changes(self, now: TriangleSolution, new: Rim | None) -> list[Change]:
        """How the fronts of a new rim, or of none, differ from those of a solution."""
        old, found = now.mesh.rim, []
        for before, after in _matched(old, new):
            lines = [old.traced(old.links.fronts[i], old.polyline(_PARTS)) for i in before]
            if not after:
                found += [self._gone(now, old.links.fronts[i]) for i in before]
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
                found.append(Change(self._first_touch(now), kind, place.real, place.imag))
        return sorted(found)

    def _gone(self, now: TriangleSolution, chain: np.ndarray) -> Change:
        """What is left of it would go in the time that its size and its speed give."""
        rim, first = now.mesh.rim, now.space.mesh.rim
        place, wait = rim.points[chain].mean(), 0.0
        is_hole = not shapely.dwithin(now.cleaned[1], shapely.Point(xy(place)), 0.0)
        if rim.links.is_closed(chain) and now.time > now.space.time:
            is_hole, step = first.enclosed(chain) < 0, 1e-6 * (now.time - now.space.time)
            area = rim.enclosed(chain)
            shrinking = (area - now.mesh_after(step).rim.enclosed(chain)) / step
            wait = (1 + now.space.sharp) * area / shrinking if area * shrinking > 0 else 0.0
            wait = min(wait, now.time) * bool(now.cleaned[0].area and now.cleaned[1].area)
        return Change(now.time + wait, "closed" if is_hole else "vanished", place.real, place.imag)

    def _first_touch(self, now: TriangleSolution) -> float:
        if not self.touches(now.mesh.rim):
            return now.time
        touching, clear = 0.0, now.time - now.space.time
        for _ in range(_HALVINGS):
            back = min(math.sqrt(clear * touching) or clear / 16, (touching + clear) / 2)
            if self.touches(now.mesh_after(-back).rim):
                touching = back
            else:
                clear = back
        return now.time - (touching + clear) / 2


def _ends(rim: Rim, fronts: list[int]) -> int:
    """How many of these fronts end on a wall."""
    return sum(not rim.links.is_closed(rim.links.fronts[index]) for index in fronts)


def _labelled(rim: Rim, parts: int) -> tuple[Points, np.ndarray]:
    """Points along the fronts, and which front each is on."""
    points, fronts = rim.at((np.arange(parts) + 0.5) / parts), rim.links.fronts
    labels = np.repeat(np.arange(len(fronts)), [parts * len(chain) for chain in fronts])
    return points[np.concatenate(fronts)].ravel(), labels


def _furthest(points: Points, rim: Rim) -> complex:
    """The point that is least like part of any front of this rim."""
    line = rim.polyline(_PARTS)
    fronts: Any = polygons.as_lines([rim.traced(chain, line) for chain in rim.links.fronts])
    shapely.prepare(fronts)
    gaps = shapely.length(shapely.shortest_line(fronts, shapely.points(xy(points))))
    return complex(points[np.argmax(gaps)])


def _matched(old: Rim, new: Rim | None) -> Iterator[tuple[list[int], list[int]]]:
    """Groups of old fronts, each with the new fronts that lie along them."""
    count = len(old.links.fronts)
    if new is None:
        yield list(range(count)), []
        return
    polyline, (points, labels) = old.polyline(_PARTS), _labelled(new, 1)
    lines = [shapely.linestrings(xy(old.traced(chain, polyline))) for chain in old.links.fronts]
    nearest = shapely.STRtree(lines).nearest(shapely.points(xy(points)))
    size = count + len(new.links.fronts)
    graph = sparse.coo_array((np.ones(len(labels)), (nearest, count + labels)), (size, size))
    groups, group = connected_components(graph, directed=False)
    for number in range(groups):
        members = np.flatnonzero(group == number)
        yield members[members < count].tolist(), (members[members >= count] - count).tolist()
