"""Where the finite differences put their nodes.

A grid has one piece, and one more for each jump of a law in x, which keeps it second order. A jump
gets its own node only once it is clear of a moving end by about a cell. Until then it is ignored,
over a distance and for a time that each shrink with the cells, so that error is second order too.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import quad_vec
from scipy.interpolate import CubicSpline

from freefront.checks.differences_scheme import Piece, Scheme
from freefront.errors import SolveError
from freefront.model.expression import Expression, Operation, apply, evaluate, names, parts
from freefront.model.features import margin, switch_tests, switches
from freefront.model.law import ZERO, Law, laws_in, map_laws
from freefront.model.problem import Array, Problem

MAX_NODES = 1_000_001
# In mean cells. A jump this far from a moving end needs a node, may have one, and loses it. The
# three differ so that a new grid always lasts a while.
_NEEDED, _ALLOWED, _LOST = 0.5, 0.375, 0.25
_SAME_PLACE = 1e-9  # of the region: jumps any nearer are one


class Grid:
    """Laid between two ends at one time. It lasts for as long as it `fits`."""

    def __init__(self, problem: Problem, cells: int, t: float, back: float, front: float) -> None:
        self._problem, self._cells, species = problem, cells, problem.equations.species[0]
        written = {part for law in laws_in(species) for part in parts(law.expression)}
        tests = [test for test in switch_tests(laws_in(species), "xt") if test in written]
        self._tests = [test for test in tests if "x" in names(test)]
        self._travelling = [test for test in self._tests if "t" in names(test)]
        room = abs(front - back) + 1
        self._searched = min(back, front) - room, max(back, front) + room
        still = [test for test in self._tests if test not in self._travelling]
        self._still = self._jumps(still)
        # An end must not step over a short stretch where its own laws differ.
        at_ends = switch_tests(laws_in(problem.equations.boundaries), "x")
        self._marks, self._has_jumps = self._jumps(at_ends), bool(self._tests or at_ends)
        self._passed = np.searchsorted(self._marks, [back, front])
        joints = self._joints(t, back, front)
        if (len(joints) + 1) * cells >= MAX_NODES:
            raise SolveError("the laws have too many jumps")
        self.edges = np.array([back, *joints, front])
        self._moves = np.array(
            [problem.equations.back.moves, *(law is not ZERO for law in joints.values()), True]
        )
        self._branches = [
            {test: float(evaluate(test, {"x": (a + b) / 2, "t": t})) for test in self._tests}
            for a, b in pairwise(self.edges)
        ]
        pieces = [self._piece(k) for k in range(len(self._branches))]
        self.scheme = Scheme(problem, pieces, list(joints.values()))

    def _jumps(self, tests: list[Operation]) -> Array:
        return np.array([jump.before for jump in switches(tests, "x", *self._searched)])

    def _joints(self, t: float, back: float, front: float) -> dict[float, Law]:
        """From the back to the front, each with its velocity."""
        (low, high), width = sorted((back, front)), abs(front - back)
        found = [(x, ZERO) for x in self._still if low < x < high]
        for test in self._travelling:
            rate, slope = (margin(test).derivative(name).expression for name in "tx")
            velocity = Law(apply("negative", apply("/", rate, slope)))
            now = Law(test).given({"t": float(t)}).expression
            found[:0] = [(jump.before, velocity) for jump in switches([now], "x", low, high)]
        kept = {back: Law(1.0) if self._problem.equations.back.moves else ZERO, front: Law(1.0)}
        for x, velocity in found:
            least = [
                _SAME_PLACE if velocity is other is ZERO else _ALLOWED / self._cells
                for other in kept.values()
            ]
            if (abs(x - np.array(list(kept))) / width > least).all():
                kept[x] = velocity
        return {x: kept[x] for x in sorted(kept, reverse=bool(front < back))[1:-1]}

    def _piece(self, k: int) -> Piece:
        """Even, as in the paper, unless a held end makes a layer, there and at joints nearby."""
        equations, shares = self._problem.equations, np.linspace(0.0, 1.0, self._cells + 1)
        back, front = equations.back.fixes_density, equations.front.fixes_density
        at_back = back or (front and k > 0)
        at_front = front or (back and k < len(self._branches) - 1)
        if at_back or at_front:
            angles = np.pi / 2 * (shares * (at_back + at_front) - at_back)
            shares = (np.sin(angles) + at_back) / (at_back + at_front)
        laws = map_laws(equations.species[0], partial(_on_branches, self._branches[k]))
        return Piece(laws, shares, self._problem.region.dimension)

    def fits(self, t: float, state: Array) -> bool:
        if not self._has_jumps:
            return True
        edges = np.array(self.scheme.edges(state))
        if (np.searchsorted(self._marks, edges[[0, -1]]) != self._passed).any():
            return False
        cell, (low, high) = abs(edges[-1] - edges[0]) / self._cells, sorted(edges[[0, -1]])
        widths = self._problem.region.outward * self.scheme.widths(state)
        if (widths < _LOST * cell)[self._moves[1:] | self._moves[:-1]].any():
            return False
        inside = self._still[(low < self._still) & (self._still < high), None]
        near = abs(inside - edges[self._moves]).min(axis=1) < _NEEDED * cell
        same = 2 * _SAME_PLACE * abs(self.edges[-1] - self.edges[0])
        placed = (abs(inside - self.edges[~self._moves]) < same).any(axis=1)
        known = self._searched[0] < low and high < self._searched[1]
        return known and (near | placed).all() and self._branches_hold(t, edges, _NEEDED * cell)

    def _branches_hold(self, t: float, edges: Array, clearance: float) -> bool:
        """Whether no travelling jump has come into a piece."""
        for branches, ends in zip(self._branches, pairwise(edges), strict=True):
            low, high = min(ends) + clearance, max(ends) - clearance
            if self._travelling and low < high:
                at = {"x": np.linspace(low, high, self._cells), "t": t}
                if any((evaluate(test, at) != branches[test]).any() for test in self._travelling):
                    return False
        return True

    def of_data(self, density: Callable[[Array], Array]) -> Array:
        """The state, from means under each node's hat. Point values are first order at a jump."""
        x = self.scheme.places(self.scheme.state(np.zeros(self.scheme.nodes), self.edges))

        def moments(s: float) -> Array:
            return np.outer((1 - s, s), density((1 - s) * x[:-1] + s * x[1:]))

        (left, right), _ = quad_vec(moments, 0.0, 1.0, epsrel=1e-7, norm="max", limit=100)
        pieces = zip(self.scheme.pieces, np.diff(self.edges), strict=True)
        h = np.concatenate([width * piece.cells for piece, width in pieces])
        masses = np.append(h * left, 0) + np.append(0, h * right)
        return self.scheme.state(2 * masses / (np.append(h, 0) + np.append(0, h)), self.edges)

    def of_solution(self, old: Scheme, t: float, state: Array) -> Array:
        """The state, from that on another grid."""
        x = self.scheme.places(self.scheme.state(np.zeros(self.scheme.nodes), self.edges))
        known, u = old.densities(t, state), np.empty(len(x))
        pieces = zip(old.pieces, old.spans, old.edges(state), old.widths(state), strict=False)
        for piece, span, start, width in pieces:
            shares = (x - start) / width
            beyond = shares >= (0 if span.start else -np.inf)
            u[beyond] = CubicSpline(piece.shares, known[span])(shares[beyond].clip(0, 1))
        return self.scheme.state(u, self.edges)


def _on_branches(branches: Mapping[Operation, float], law: Law) -> Law:
    """With its comparisons decided, so that it runs smoothly up to a piece's very ends."""

    def decided(part: Expression) -> Expression:
        if not isinstance(part, Operation):
            return part
        return (
            branches[part] if part in branches else apply(part.name, *map(decided, part.operands))
        )

    return Law(decided(law.expression)) if branches else law
