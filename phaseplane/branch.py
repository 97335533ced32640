"""A one-parameter family of orbits, and every member that moves at the speed a front's law gives.

The family is followed by continuation and interpolated. Where the interpolant comes near to
touching the law, more orbits are computed until the count of crossings is beyond doubt.
"""

import bisect
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from freefront.errors import SolveError
from freefront.model.equilibria import sign_changes
from freefront.model.problem import Array
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.orbit import Orbit
from freefront.phaseplane.piecewise import nodes_of

type Target = Callable[[Any], tuple[Any, Any]]
"""The speed that a front's law asks for at each x, and its derivative."""

ROUND_OFF = 1e-13
"""The relative error of a computed speed. Two curves nearer than this touch."""

_MAX_NODES = 1000
_SAMPLES = np.linspace(-1.0, 1.0, 128, endpoint=False)


@dataclass(eq=False)
class Node:
    """One orbit of the family, with the value and slope of what is interpolated."""

    x: float
    orbit: Orbit
    value: float
    slope: float
    doubt: float = 0.0
    """A generous bound on the error of the interpolated speed, from here to the next node."""


class Branch(ABC):
    """Orbits at ascending values of a parameter x, of which the speed is a function."""

    medium: Medium
    nodes: list[Node]

    @abstractmethod
    def solve(self, x: float, near: Node) -> Node:
        """The orbit at x, continued from one nearby."""

    @abstractmethod
    def reach(self, node: Node) -> float:
        """How far to step from a node."""

    @abstractmethod
    def to_speed(self, x: Any, value: Any, slope: Any) -> tuple[Any, Any]:
        """The speed and its derivative, from the interpolated quantity and its derivative."""

    @property
    def x(self) -> Array:
        return np.array([node.x for node in self.nodes])

    def grid(self) -> Array:
        """Values of x that sample every interval finely."""
        return np.append(nodes_of(self.x, _SAMPLES), self.nodes[-1].x)

    def follow(self, start: Node, limit: float, done: Callable[[Node], bool]) -> None:
        """Extend the family from a node to x = `limit`, until `done`, or as far as it goes."""
        node, shrink, failures = start, 1.0, 0
        while node.x != limit and failures < 16 and not done(node):
            step = shrink * self.reach(node)
            x = min(node.x + step, limit) if limit > node.x else max(node.x - step, limit)
            try:
                new = self.solve(x, node)
            except SolveError:
                shrink, failures = shrink / 3, failures + 1
                continue
            tangent, _ = self.to_speed(x, node.value + node.slope * (x - node.x), node.slope)
            min(node, new, key=_by_x).doubt = abs(tangent - new.orbit.speed) / 4
            bisect.insort(self.nodes, new, key=_by_x)
            node, shrink = new, min(1.0, 1.5 * shrink)

    def copy(self) -> Self:
        """A copy to refine, so that one search never changes the digits of the next."""
        twin = copy.copy(self)
        twin.nodes = [copy.copy(node) for node in self.nodes]
        return twin

    def speeds(self, x: Array) -> tuple[Array, Array]:
        """The speed and its derivative, by cubic Hermite interpolation."""
        knots, values, slopes = np.array([(n.x, n.value, n.slope) for n in self.nodes]).T
        i = np.searchsorted(knots[1:-1], x)
        h = knots[i + 1] - knots[i]
        r, chord = (x - knots[i]) / h, (values[i + 1] - values[i]) / h
        a, b = 3 * chord - 2 * slopes[i] - slopes[i + 1], slopes[i] + slopes[i + 1] - 2 * chord
        value = values[i] + h * r * (slopes[i] + r * (a + r * b))
        return self.to_speed(x, value, slopes[i] + r * (2 * a + 3 * r * b))

    def exact(self, x: float) -> Node:
        """The orbit at any x within the family, which is left as it was."""
        near = min(self.nodes, key=lambda node: abs(node.x - x))
        return near if near.x == x else self._approach(x, near, depth=4)

    def _approach(self, x: float, near: Node, depth: int) -> Node:
        try:
            return self.solve(x, near)
        except SolveError:
            if not depth:
                raise
        return self._approach(x, self._approach((x + near.x) / 2, near, depth - 1), depth - 1)

    def split(self, panels: np.ndarray) -> None:
        """Add an orbit midway along each of the marked intervals."""
        if len(self.nodes) > _MAX_NODES:
            raise SolveError("the front's law runs too close to the speed curve to count waves.")
        x = self.x
        middles = (x[:-1] + x[1:])[panels] / 2
        for middle, expected in zip(middles, self.speeds(middles)[0], strict=True):
            node = self.exact(middle)
            before = self._insert(node)
            # Halving should cut the error sixteenfold, but the midpoint may agree by luck.
            node.doubt = before.doubt = max(abs(node.orbit.speed - expected), before.doubt / 64)

    def _insert(self, node: Node) -> Node:
        index = bisect.bisect(self.nodes, node.x, key=_by_x)
        self.nodes.insert(index, node)
        node.doubt = self.nodes[index - 1].doubt
        return self.nodes[index - 1]

    def doubts(self) -> tuple[Array, Array]:
        """For each interval, the doubt in the interpolated speed and the size of the speed."""
        sizes = np.abs([node.orbit.speed for node in self.nodes]) + self.medium.speed
        return np.array([n.doubt for n in self.nodes[:-1]]), np.maximum(sizes[:-1], sizes[1:])

    def resolve(self, tolerance: float) -> None:
        """Add orbits until the interpolated speed has this relative accuracy everywhere."""
        while (rough := np.divide(*self.doubts()) > tolerance).any():
            self.split(rough)

    def crossings(self, target: Target) -> list[Node]:
        """Every orbit whose speed is the target's. Adds the orbits it needs to the family."""
        self._trim(target)
        if len(self.nodes) < 2:
            return []
        search = _Search(self, target)
        while (doubtful := search.doubtful()).any():
            self.split(doubtful)
        for node in search.near_folds():
            if node.x not in self.x:
                self._insert(node)
        for _ in range(12):
            roots, x = search.roots(), self.x
            # Hermite's error falls as the square of the distance to a node.
            loose = [root for root in roots if abs(x - root).min() > 1e-7]
            if not loose:
                return [self.exact(root) for root in roots]
            for root in loose:
                self._insert(self.exact(root))
        raise SolveError("the search for waves did not settle. Check that the laws are smooth.")

    def _trim(self, target: Target) -> None:
        """Drop an end whose limit is the target's, since noise would cross it again and again."""
        for end in (0, -1):
            while len(self.nodes) > 2:
                node = self.nodes[end]
                if not math.isclose(target(node.x)[0], node.orbit.speed, rel_tol=1e-9):
                    break
                del self.nodes[end]


def _by_x(node: Node) -> float:
    return node.x


@dataclass(frozen=True)
class _Search:
    """The gap between a target and the interpolated family."""

    branch: Branch
    target: Target

    def gap(self, x: Array) -> Array:
        return self.target(x)[0] - self.branch.speeds(x)[0]

    def slope(self, x: Array) -> Array:
        return self.target(x)[1] - self.branch.speeds(x)[1]

    def samples(self) -> tuple[Array, Array]:
        """A fine grid, and the turning points of the gap."""
        grid = self.branch.grid()
        return grid, sign_changes(self.slope, grid, passes=4)

    def doubtful(self) -> np.ndarray:
        """The intervals in which the gap and its slope might both vanish, given the doubt."""
        knots, (grid, turns) = self.branch.x, self.samples()
        doubt, size = self.branch.doubts()
        x = np.append(grid, turns)
        i = np.searchsorted(knots[1:-1], x)
        flat = abs(self.slope(x)) * np.diff(knots)[i] < 4 * doubt[i]
        flat[grid.size :] = True
        near = flat & (abs(self.gap(x)) < doubt[i])
        return (np.bincount(i, near, doubt.size) > 0) & (doubt > 100 * ROUND_OFF * size)

    def round_off(self, x: Array) -> Array:
        return ROUND_OFF * (abs(self.branch.speeds(x)[0]) + self.branch.medium.speed)

    def near_folds(self) -> list[Node]:
        """The orbits at turning points too near the target for interpolation to judge."""
        _, turns = self.samples()
        turns, folds = turns[abs(self.gap(turns)) < 100 * self.round_off(turns)], []
        for x, curvature in zip(turns, self._curvature(turns), strict=True):
            node = self.branch.exact(x)
            _, rise = self.branch.to_speed(x, node.value, node.slope)
            step = (rise - self.target(x)[1]) / curvature
            folds.append(self.branch.exact(x + step) if abs(step) < 1e-4 else node)
        return folds

    def _curvature(self, x: Array) -> Array:
        return (self.slope(x + 1e-4) - self.slope(x - 1e-4)) / 2e-4

    def roots(self) -> list[float]:
        """Where the gap crosses zero, or touches it to within round-off as at a fold."""
        grid, turns = self.samples()
        grid = np.union1d(grid, turns)
        clear = grid[abs(self.gap(grid)) > self.round_off(grid)]
        crossings = sign_changes(self.gap, clear)
        # A law with a jump or a pole may pass the curve without meeting it.
        before, at, after = self.gap(crossings + np.array([[-1e-9], [0.0], [1e-9]]))
        crossings = crossings[abs(at) < 0.1 * abs(after - before) + self.round_off(crossings)]
        touches = turns[abs(self.gap(turns)) <= self.round_off(turns)]
        # Between two points that are clear of the target there is one wave at most.
        roots = np.append(touches, crossings)
        return sorted(dict(zip(np.searchsorted(clear, roots), roots, strict=True)).values())
