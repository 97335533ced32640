"""A one-parameter family of orbits, and every member that moves at the speed a front's law gives.

The family is followed by continuation and interpolated. Where the interpolant comes near to
touching the law, more orbits are computed until the count of crossings is beyond doubt.
"""

import bisect
import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from freefront.errors import SolveError
from freefront.model.equilibria import sign_changes
from freefront.model.problem import Array
from freefront.phaseplane.fronts import FrontRelation, FrontState
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.orbit import Orbit
from freefront.phaseplane.piecewise import nodes_of

ROUND_OFF = 1e-13
"""The relative error of a computed speed. Two curves nearer than this touch."""

_MAX_NODES = 1000
_MAX_FAILURES = 16  # each cuts the step to a third, so the last is below 1e-7
_SAMPLES = np.linspace(-1.0, 1.0, 128, endpoint=False)


@dataclass(eq=False)
class ContinuationPoint:
    """One orbit of the family, with the values and slopes of what is interpolated.

    Those are asinh of the speed in the medium's units, and the log of a measure of the outflow.
    """

    x: float
    orbit: Orbit
    value: Array
    slope: Array
    error: Array = field(default_factory=lambda: np.zeros(2))
    """A generous bound on the error of interpolation, from here to the next node."""


class Branch(ABC):
    """A family of orbits at ascending values of a parameter x, which fixes the front's state."""

    medium: Medium
    nodes: list[ContinuationPoint]

    @abstractmethod
    def solve(self, x: float, near: ContinuationPoint) -> ContinuationPoint:
        """Return the orbit at x, continued from one nearby."""

    @abstractmethod
    def reach(self, node: ContinuationPoint) -> float:
        """Return the length of the next continuation step from a node."""

    @abstractmethod
    def to_front(self, x: Any, value: Any, slope: Any) -> tuple[FrontState, FrontState]:
        """Return the front's state and its derivative, from the interpolated values and theirs."""

    def to_speed(self, value: Any, slope: Any) -> tuple[Any, Any]:
        unit = self.medium.speed
        return unit * np.sinh(value[0]), unit * np.cosh(value[0]) * slope[0]

    @property
    def x(self) -> Array:
        return np.array([node.x for node in self.nodes])

    def grid(self) -> Array:
        """Return values of x that sample every interval finely."""
        return np.append(nodes_of(self.x, _SAMPLES), self.nodes[-1].x)

    def follow(
        self, start: ContinuationPoint, limit: float, done: Callable[[ContinuationPoint], bool]
    ) -> bool:
        """Extend the family from a node to x = `limit`, or until `done`.

        Return False if it stalls.
        """
        node, shrink, failures = start, 1.0, 0
        while node.x != limit and not done(node):
            if failures == _MAX_FAILURES or len(self.nodes) > _MAX_NODES / 2:
                return False
            step = shrink * self.reach(node)
            x = min(node.x + step, limit) if limit > node.x else max(node.x - step, limit)
            try:
                new = self.solve(x, node)
            except SolveError:
                shrink, failures = shrink / 3, failures + 1
                continue
            tangent = node.value + node.slope * (x - node.x)
            min(node, new, key=_by_x).error = abs(tangent - new.value) / 4
            bisect.insort(self.nodes, new, key=_by_x)
            node, shrink = new, min(1.0, 1.5 * shrink)
        return True

    def copy(self) -> Self:
        """Return a copy to refine, so that one search never changes the digits of the next."""
        twin = copy.copy(self)
        twin.nodes = [copy.copy(node) for node in self.nodes]
        return twin

    def _interpolated(self, x: Array) -> tuple[Array, Array]:
        """Return values and slopes, by cubic Hermite interpolation."""
        knots = self.x
        values, slopes = np.array([(n.value, n.slope) for n in self.nodes]).transpose(1, 2, 0)
        h, first, last = np.diff(knots), slopes[:, :-1], slopes[:, 1:]
        chord = np.diff(values) / h
        cubics = [values[:, :-1], first, (3 * chord - 2 * first - last) / h]
        cubics.append((first + last - 2 * chord) / h**2)
        i = np.searchsorted(knots[1:-1], x)
        (a, b, c, d), r = np.take(cubics, i, axis=-1), x - knots[i]
        return a + r * (b + r * (c + r * d)), b + r * (2 * c + 3 * r * d)

    def fronts(self, x: Array) -> tuple[FrontState, FrontState]:
        """Return the front's state and its derivative, interpolated."""
        return self.to_front(x, *self._interpolated(x))

    def speeds(self, x: Array) -> tuple[Array, Array]:
        return self.to_speed(*self._interpolated(x))

    def exact(self, x: float) -> ContinuationPoint:
        """Return the orbit at any x within the family, which is left as it was."""
        near = min(self.nodes, key=lambda node: abs(node.x - x))
        return near if near.x == x else self._approach(x, near, depth=4)

    def _approach(self, x: float, near: ContinuationPoint, depth: int) -> ContinuationPoint:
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
        for middle, expected in zip(middles, self._interpolated(middles)[0].T, strict=True):
            node = self.exact(middle)
            before = self._insert(node)
            # Halving should cut the error sixteenfold, but the midpoint may agree by luck.
            node.error = before.error = np.maximum(abs(node.value - expected), before.error / 64)

    def _insert(self, node: ContinuationPoint) -> ContinuationPoint:
        index = bisect.bisect(self.nodes, node.x, key=_by_x)
        self.nodes.insert(index, node)
        node.error = self.nodes[index - 1].error
        return self.nodes[index - 1]

    @property
    def errors(self) -> Array:
        """The error bound of each interpolated value, in each interval."""
        return np.array([node.error for node in self.nodes[:-1]]).T

    def resolve(self, tolerance: float) -> None:
        """Add orbits until the interpolated speed has this relative accuracy everywhere."""
        while (rough := self.errors[0] > tolerance).any():
            self.split(rough)

    def crossings(self, motion: FrontRelation) -> list[ContinuationPoint]:
        """Return every orbit that obeys the relation, adding to the family any that are needed."""
        self._trim(motion)
        if len(self.nodes) < 2:
            return []
        search = _RootSearch(self, motion)
        while (unclear := search.unclear()).any():
            self.split(unclear)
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

    def _trim(self, motion: FrontRelation) -> None:
        """Drop an end whose limit is the law's, since noise would cross it again and again."""
        for end in (0, -1):
            while len(self.nodes) > 2 and self.nodes[end].orbit.extent:
                front = self.nodes[end].orbit.front
                if not abs(motion(front)) <= 1e-9 * abs(front.speed):
                    break
                del self.nodes[end]


def _by_x(node: ContinuationPoint) -> float:
    return node.x


@dataclass(frozen=True)
class _RootSearch:
    """The search for zeros of the gap between a front's law and the interpolated family."""

    branch: Branch
    motion: FrontRelation

    def gap(self, x: Array) -> Array:
        return self.motion(self.branch.fronts(x)[0])

    def slope(self, x: Array) -> Array:
        return self.motion.change(*self.branch.fronts(x))

    def samples(self) -> tuple[Array, Array]:
        """Return a fine grid, and the turning points of the gap."""
        grid = self.branch.grid()
        return grid, sign_changes(self.slope, grid, passes=4)

    def unclear(self) -> np.ndarray:
        """Return the intervals in which the gap and its slope might both vanish, within error."""
        knots, (grid, turns) = self.branch.x, self.samples()
        x = np.append(grid, turns)
        i = np.searchsorted(knots[1:-1], x)
        (at, rates), (of_speed, of_outflow) = self.branch.fronts(x), self.branch.errors[:, i]
        size = np.hypot(at.speed, self.branch.medium.speed)
        error = size * of_speed + abs(self.motion.partial("w", at) * at.outflow) * of_outflow
        flat = abs(self.motion.change(at, rates)) * np.diff(knots)[i] < 4 * error
        flat[grid.size :] = True
        near = flat & (abs(self.motion(at)) < error) & (error > 100 * ROUND_OFF * size)
        return np.bincount(i, near, knots.size - 1) > 0

    def round_off(self, x: Array) -> Array:
        return ROUND_OFF * (abs(self.branch.speeds(x)[0]) + self.branch.medium.speed)

    def near_folds(self) -> list[ContinuationPoint]:
        """Return the orbits at turning points too near the law for interpolation to judge."""
        _, turns = self.samples()
        turns, folds = turns[abs(self.gap(turns)) < 100 * self.round_off(turns)], []
        for x, curvature in zip(turns, self._curvature(turns), strict=True):
            node = self.branch.exact(x)
            step = -self.motion.change(*self.branch.to_front(x, node.value, node.slope)) / curvature
            folds.append(self.branch.exact(x + step) if abs(step) < 1e-4 else node)
        return folds

    def _curvature(self, x: Array) -> Array:
        return (self.slope(x + 1e-4) - self.slope(x - 1e-4)) / 2e-4

    def roots(self) -> list[float]:
        """Return where the gap crosses zero, or touches it to within round-off as at a fold."""
        grid, turns = self.samples()
        grid = np.union1d(grid, turns)
        clear = grid[abs(self.gap(grid)) > self.round_off(grid)]
        crossings = sign_changes(self.gap, clear)
        # A law with a jump or a pole may pass the curve without meeting it.
        before, at, after = self.gap(crossings + np.array([[-1e-9], [0.0], [1e-9]]))
        crossings = crossings[abs(at) < 0.1 * abs(after - before) + self.round_off(crossings)]
        touches = turns[abs(self.gap(turns)) <= self.round_off(turns)]
        # Between two points that are clear of the law there is one wave at most.
        roots = np.append(touches, crossings)
        return sorted(dict(zip(np.searchsorted(clear, roots), roots, strict=True)).values())
