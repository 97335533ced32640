"""The placing of the finite differences' nodes.

Each side of the front has one piece, and one more for each jump of a law in x, which keeps the grid
second order. A jump gets its own node only once it is clear of a moving end by about a cell. Until
then it is ignored, over a distance and for a time that each shrink with the cells, so that error is
second order too.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import quad_vec
from scipy.interpolate import CubicSpline, PchipInterpolator

from freefront.checks.differences.boundaries import moves
from freefront.checks.differences.scheme import GridPiece, Scheme
from freefront.checks.differences.transport import Spacing
from freefront.errors import SolveError
from freefront.model.equations import Interface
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
    """A grid laid at one time, which lasts for as long as it `fits`.

    `ends` are the positions of the back, the front and any far wall.
    """

    def __init__(
        self,
        problem: Problem,
        cells: int,
        t: float,
        ends: Sequence[float],
        upwinded: frozenset[str] = frozenset(),
    ) -> None:
        self._problem = problem
        self._sides = [
            _GridSide(problem, name, cells, t, pair)
            for name, pair in zip(("inside", "beyond"), pairwise(ends), strict=False)
        ]
        pieces: list[GridPiece] = []
        joints: dict[int, Law] = {}
        for side in self._sides:
            joints |= dict(enumerate(side.velocities, start=len(pieces) + 1))
            pieces += side.pieces()
        self.edges = np.concatenate([ends[:1], *(side.edges[1:] for side in self._sides)])
        self.scheme = Scheme(problem, pieces, joints, upwinded)

    def fits(self, t: float, state: Array) -> bool:
        edges, split = self.scheme.edges(state), self.scheme.front.edge
        halves = edges[: split + 1], edges[split:]
        return all(side.fits(t, half) for side, half in zip(self._sides, halves, strict=False))

    def of_data(self) -> Array:
        """Return the state at the start of the run."""
        problem, region = self._problem, self._problem.region
        limits = {"inside": (region.wall, region.front), "beyond": (region.front, region.far_wall)}

        def start(piece: GridPiece, row: int, x: Array) -> Array:
            density, (low, high) = problem.densities[piece.species[row].name], limits[piece.side]
            low, high = sorted((low, high or 0.0))
            return _hat_means(lambda x: density(x.clip(low, high)), x, problem.jumps)

        return self._state(start, [ode.initial.at({}) for ode in self.scheme.odes])

    def of_solution(self, old: Scheme, t: float, state: Array) -> Array:
        """Return the state that interpolates a solution on another grid."""
        known = old.densities(t, state)
        sources = list(zip(old.pieces, old.spans, old.nodes(state), strict=True))

        def interpolated(piece: GridPiece, row: int, x: Array) -> Array:
            # A spline would ripple below zero at a sharp edge.
            curve = PchipInterpolator if piece.species[row].name in old.upwinded else CubicSpline
            u, is_first = np.empty(len(x)), True
            for source, span, nodes in (each for each in sources if each[0].side == piece.side):
                shares = (x - nodes.start) / nodes.width
                past = shares >= (-np.inf if is_first else 0)
                u[past] = curve(source.spacing.shares, known[row, span])(shares[past].clip(0, 1))
                is_first = False
            return u

        return self._state(interpolated, state[old.size : old.first_width].tolist())

    def _state(
        self, density: Callable[[GridPiece, int, Array], Array], odes: Sequence[float]
    ) -> Array:
        scheme = self.scheme
        u = np.zeros(scheme.shape[::-1])
        for piece, span, (a, b) in zip(
            scheme.pieces, scheme.spans, pairwise(self.edges), strict=True
        ):
            for row in piece.species:
                u[row, span] = density(piece, row, a + (b - a) * piece.spacing.shares)
        return scheme.state(u, self.edges, odes)


class _GridSide:
    """The pieces on one side of the front, in order from the back."""

    def __init__(
        self, problem: Problem, name: str, cells: int, t: float, ends: tuple[float, float]
    ) -> None:
        equations, self._problem, self._name, self._cells = problem.equations, problem, name, cells
        self._species = {row: s for row, s in enumerate(equations.species) if s.lives(name)}
        self._ends = equations.back, equations.front
        if name == "beyond":
            self._ends = equations.front, equations.interfaces["far_wall"]
        laws = list(laws_in(tuple(self._species.values())))
        self._tests, floors = _jumps_in_place(laws)
        self._travelling = [test for test in self._tests if "t" in names(test)]
        clearance = abs(ends[1] - ends[0]) + 1
        self._searched = min(ends) - clearance, max(ends) + clearance
        self._fixed_jumps = self._jumps(
            [test for test in self._tests if test not in self._travelling]
        )
        # An end must not step over a short stretch where its own laws differ.
        at_ends = switch_tests(laws_in(equations.boundaries), "x")
        self._boundary_jumps, self._has_jumps = self._jumps(at_ends), bool(self._tests or at_ends)
        self._passed = np.searchsorted(self._boundary_jumps, ends)
        joints = self._joints(t, *ends)
        if (len(joints) + 1) * cells >= MAX_NODES:
            raise SolveError("the laws have too many jumps")
        self.edges, self.velocities = np.array([ends[0], *joints, ends[1]]), list(joints.values())
        first, last = map(moves, self._ends)
        self._moves = np.array([first, *(law is not ZERO for law in self.velocities), last])
        decided = self._tests + floors
        self._branches = [
            {test: float(evaluate(test, {"x": (a + b) / 2, "t": t})) for test in decided}
            for a, b in pairwise(self.edges)
        ]

    def _jumps(self, tests: list[Operation]) -> Array:
        return np.array([jump.before for jump in switches(tests, "x", *self._searched)])

    def _joints(self, t: float, first: float, last: float) -> dict[float, Law]:
        """Return the jumps that get a node, from the first end to the last, with velocities."""
        (low, high), width = sorted((first, last)), abs(last - first)
        found = [(x, ZERO) for x in self._fixed_jumps if low < x < high]
        for test in self._travelling:
            rate, slope = (margin(test).derivative(name).expression for name in "tx")
            velocity = Law(apply("negative", apply("/", rate, slope)))
            now = Law(test).given({"t": float(t)}).expression
            found[:0] = [(jump.before, velocity) for jump in switches([now], "x", low, high)]
        ends = zip((first, last), self._ends, strict=True)
        kept = {x: Law(1.0) if moves(boundary) else ZERO for x, boundary in ends}
        for x, velocity in found:
            least = [
                _SAME_PLACE if velocity is other is ZERO else _ALLOWED / self._cells
                for other in kept.values()
            ]
            if (abs(x - np.array(list(kept))) / width > least).all():
                kept[x] = velocity
        return {x: kept[x] for x in sorted(kept, reverse=bool(last < first))[1:-1]}

    def pieces(self) -> list[GridPiece]:
        return [self._piece(k) for k in range(len(self._branches))]

    def _piece(self, k: int) -> GridPiece:
        """Return piece k.

        Its nodes are even, as in the paper, unless a Dirichlet end makes a layer.
        """
        shares = np.linspace(0.0, 1.0, self._cells + 1)
        first, last = map(self._has_dirichlet, self._ends)
        at_first = first or (last and k > 0)
        at_last = last or (first and k < len(self._branches) - 1)
        # Nothing damps the errors that tiny cells bring to a species that only taxis moves.
        is_carried = any(laws.taxis and not laws.diffuses for laws in self._species.values())
        if (at_first or at_last) and not is_carried:
            low, high = -1 if at_first else 0, 1 if at_last else 0
            angles = np.pi / 2 * (low + shares * (high - low))
            shares = (np.sin(angles) - low) / (high - low)
        decided = partial(_on_branches, self._branches[k])
        species = {row: map_laws(laws, decided) for row, laws in self._species.items()}
        return GridPiece(self._name, Spacing(shares, self._problem.region.dimension), species)

    def _has_dirichlet(self, boundary: Interface) -> bool:
        """Return whether a boundary holds a species that ends there, and is not steady."""
        ending = [
            laws.name
            for laws in self._species.values()
            if not laws.is_steady and (laws.side != "both" or boundary.name != "front")
        ]
        return any(c.fixes_density and c.species in ending for c in boundary.conditions)

    def fits(self, t: float, positions: Sequence[float]) -> bool:
        """Return whether these positions of the edges still put a node on every jump."""
        if not self._has_jumps:
            return True
        edges = np.array(positions)
        if (np.searchsorted(self._boundary_jumps, edges[[0, -1]]) != self._passed).any():
            return False
        cell, (low, high) = abs(edges[-1] - edges[0]) / self._cells, sorted(edges[[0, -1]])
        widths = self._problem.region.outward * np.diff(edges)
        if (widths < _LOST * cell)[self._moves[1:] | self._moves[:-1]].any():
            return False
        inside = self._fixed_jumps[(low < self._fixed_jumps) & (self._fixed_jumps < high), None]
        near = abs(inside - edges[self._moves]).min(axis=1, initial=np.inf) < _NEEDED * cell
        same = 2 * _SAME_PLACE * abs(self.edges[-1] - self.edges[0])
        placed = (abs(inside - self.edges[~self._moves]) < same).any(axis=1)
        known = self._searched[0] < low and high < self._searched[1]
        return known and (near | placed).all() and self._branches_hold(t, edges, _NEEDED * cell)

    def _branches_hold(self, t: float, edges: Array, clearance: float) -> bool:
        """Return whether no travelling jump has come into a piece."""
        for branches, ends in zip(self._branches, pairwise(edges), strict=True):
            low, high = min(ends) + clearance, max(ends) - clearance
            if self._travelling and low < high:
                at = {"x": np.linspace(low, high, self._cells), "t": t}
                if any((evaluate(test, at) != branches[test]).any() for test in self._travelling):
                    return False
        return True


def _jumps_in_place(laws: Sequence[Law]) -> tuple[list[Operation], list[Operation]]:
    """Return the comparisons that switch where a law jumps in x, and the floors that jump there."""
    written = dict.fromkeys(part for law in laws for part in parts(law.expression))
    floors = [
        part
        for part in written
        if isinstance(part, Operation) and part.name == "floor"
        if "x" in names(part) and names(part) <= {"x", "t"}
    ]
    # The laws' other switches are the kinks of min, max and abs, which need no node.
    jumps = {*written, *switch_tests(map(Law, floors), "xt")}
    tests = [test for test in switch_tests(laws, "xt") if test in jumps and "x" in names(test)]
    return tests, floors


def _hat_means(density: Callable[[Array], Array], x: Array, jumps: Sequence[float]) -> Array:
    """Return the mean density under each node's hat. Point values are first order at a jump."""

    def moments(s: float) -> Array:
        return np.outer((1 - s, s), density((1 - s) * x[:-1] + s * x[1:]))

    order = np.argsort(x)
    breaks = np.interp(jumps, x[order], order) % 1
    (left, right), _ = quad_vec(moments, 0, 1, epsrel=1e-7, norm="max", limit=100, points=breaks)
    h = np.diff(x)
    masses = np.append(h * left, 0) + np.append(0, h * right)
    return 2 * masses / (np.append(h, 0) + np.append(0, h))


def _on_branches(branches: Mapping[Operation, float], law: Law) -> Law:
    """Decide a law's comparisons, so that it runs smoothly up to a piece's very ends."""

    def decided(part: Expression) -> Expression:
        if not isinstance(part, Operation):
            return part
        return (
            branches[part] if part in branches else apply(part.name, *map(decided, part.operands))
        )

    return Law(decided(law.expression)) if branches else law
