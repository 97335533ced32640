"""Describe a region's boundary as closed chains of parabolic arcs, with the region on their left.

Points are complex numbers. The arc over a chord c from a is a + s c - 4 s (1 - s) bulge i c, so a
positive bulge is convex.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freefront.model.polygon_domain import ComplexPoints
from freefront.model.problem import Array

FRONT, WALL, SIDE = range(3)
"""These tag the part of the boundary that an arc belongs to. Only a channel has sides."""
_GAUSS = np.polynomial.legendre.leggauss(3)
SHARES, WEIGHTS = (_GAUSS[0] + 1) / 2, _GAUSS[1] / 2
"""These are the points and weights of a Gauss rule along an arc, whose parameter is in [0, 1]."""


def cross(a: ComplexPoints, b: ComplexPoints) -> Array:
    return a.real * b.imag - a.imag * b.real


def dot(a: ComplexPoints, b: ComplexPoints) -> Array:
    return a.real * b.real + a.imag * b.imag


def unit(a: ComplexPoints) -> ComplexPoints:
    return a / abs(a)


@dataclass(frozen=True, eq=False)
class BoundaryTopology:
    """The connectivity of a boundary, in which arc i runs from vertex i to vertex following[i]."""

    following: np.ndarray
    kinds: np.ndarray

    @cached_property
    def preceding(self) -> np.ndarray:
        return np.argsort(self.following)

    @cached_property
    def on_front(self) -> np.ndarray:
        return self.kinds == FRONT

    @cached_property
    def contacts(self) -> np.ndarray:
        """Return whether each vertex is a contact point, where a front meets a wall or a side."""
        return self.on_front != self.on_front[self.preceding]

    @cached_property
    def rings(self) -> list[np.ndarray]:
        """Return the arcs of each closed chain, in order."""
        found, following, left = [], self.following.tolist(), set(range(len(self.kinds)))
        while left:
            ring = [min(left)]
            while (arc := following[ring[-1]]) != ring[0]:
                ring.append(arc)
            found.append(np.array(ring))
            left.difference_update(ring)
        return found

    @cached_property
    def fronts(self) -> list[np.ndarray]:
        """Return the arcs of each front in order: a whole ring, or a chain from wall to wall."""
        found = []
        for ring in self.rings:
            cuts = np.flatnonzero(self.contacts[ring])
            first = cuts[0] if len(cuts) else 0
            chains = np.split(np.roll(ring, -first), cuts[1:] - first)
            found += [chain for chain in chains if self.on_front[chain[0]]]
        return found

    def is_closed(self, chain: np.ndarray) -> bool:
        return bool(self.following[chain[-1]] == chain[0])


@dataclass(frozen=True, eq=False)
class BoundaryCurve:
    """The geometry of a boundary: the position of each vertex, and the bulge of each arc."""

    connectivity: BoundaryTopology
    points: ComplexPoints
    bulges: Array

    @cached_property
    def chords(self) -> ComplexPoints:
        return self.points[self.connectivity.following] - self.points

    @cached_property
    def leaving(self) -> ComplexPoints:
        """Return the unit tangent, at each vertex, of the arc that starts there."""
        return unit(self.chords * (1 - 4j * self.bulges))

    @cached_property
    def arriving(self) -> ComplexPoints:
        """Return the unit tangent, at each vertex, of the arc that ends there."""
        return unit(self.chords * (1 + 4j * self.bulges))[self.connectivity.preceding]

    @cached_property
    def kinks(self) -> Array:
        """Return the angle that a front turns through at each vertex, positive if it is convex.

        A wall acts as a mirror, so at a contact point this is the turn from the front to its image.
        """
        turns = np.angle(self.leaving / self.arriving)
        return np.where(self.connectivity.contacts, np.clip(2 * turns - np.pi, -3.1, 3.1), turns)

    @cached_property
    def turns(self) -> Array:
        """Return the angle that the tangent turns through along each arc."""
        return 2 * np.arctan(4 * self.bulges)

    @cached_property
    def weights(self) -> Array:
        """Return the quadrature weights that integrate values at SHARES over the fronts."""
        lengths = abs(self.chords) * self.connectivity.on_front
        return lengths[:, None] * np.hypot(1, np.outer(4 * self.bulges, 1 - 2 * SHARES)) * WEIGHTS

    def at(self, shares: Array, bulge: float = 1.0) -> ComplexPoints:
        """Return the points at these parameter values in [0, 1], with a row for each arc."""
        rise = np.outer(4j * bulge * self.bulges, shares * (1 - shares))
        return self.points[:, None] + self.chords[:, None] * (shares - rise)

    def polyline(self, parts: int) -> ComplexPoints:
        """Return each arc as the start points of `parts` segments that enclose the same area."""
        return self.at(np.arange(parts) / parts, 1 / (1 - parts**-2))

    def traced(self, chain: np.ndarray, polyline: ComplexPoints) -> ComplexPoints:
        """Return the points of the polyline along a chain of arcs, including both its ends."""
        return np.append(polyline[chain], self.points[self.connectivity.following[chain[-1]]])

    def enclosed(self, chain: np.ndarray) -> float:
        """Return the signed area between a chain and its chord, which is negative round a hole."""
        starts, chords = self.points[chain] - self.points[chain[0]], self.chords[chain]
        return float(
            (cross(starts, chords) / 2 + self.bulges[chain] * abs(chords) ** 2 / 1.5).sum()
        )

    @property
    def smallest_area(self) -> float:
        """Return the least area that any ring encloses."""
        return min(abs(self.enclosed(ring)) for ring in self.connectivity.rings)

    @property
    def area(self) -> float:
        return sum(map(self.enclosed, self.connectivity.rings))
