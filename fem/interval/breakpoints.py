"""Where a 1D region is cut into pieces: at each jump or kink of a law in x.

A mesh that stretches with the front would drag its cells across such a place. A junction keeps a
vertex on it, so the solution is smooth on every cell, and follows it if it moves in time.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from freefront.fem.interval.contacts import Contacts, Place
from freefront.fem.interval.discontinuities import Discontinuities
from freefront.fem.interval.level_nodes import LevelNodes
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.solution import DensitySource, IntervalSolution
from freefront.fem.interval.switch_nodes import SwitchNodes
from freefront.fem.solve.events import Event
from freefront.model.equations import Interface
from freefront.model.expression import Operation, apply, evaluate, names
from freefront.model.features import Variation, margin, switch_tests, switches
from freefront.model.law import Law, laws_in
from freefront.model.problem import Array, Problem
from freefront.model.scalars import ScalarKind

# A piece is no thinner than this many tolerances. Nearer a boundary, a jump goes without its
# junction, at an error that the cell there must not notice. At a jump that error never fades.
_THINNEST, _THINNEST_AT_JUMP = 0.1, 1e-3
_LEAST = 1e-11  # any thinner, and diffusion drowns its mass in the matrix's round-off
_MAKE, _LEAVE = 2.0, 3.0  # of that: a junction is made, and a boundary has left its place behind
_SHRUNK = 0.2  # a piece that shrinks to this share is laid anew, before it loses its digits
_STEEP = 0.05  # natural lengths: a smooth law that changes within this is treated as a jump
_RISE_PER_CELL = 0.7  # of a law's Variation: under 1, so that a cell cannot hide half a pulse
_CROWDED = 0.3  # of a cell: an old edge nearer than this to a new junction is dropped


class Breakpoints:
    """The places at which the mesh of a dimensionless problem is cut into pieces."""

    def __init__(
        self,
        problem: Problem,
        level_nodes: LevelNodes,
        switch_nodes: SwitchNodes,
        contacts: Contacts,
        width: float,
    ) -> None:
        self._problem, equations = problem, problem.equations
        integrals = tuple(s for s in equations.unknown_scalars if s.kind is ScalarKind.INTEGRAL)
        self._laws = [
            law for law in laws_in((equations.species, integrals)) if "x" in law.variables
        ]
        tests = [t for t in switch_tests(self._laws, "xt") if "x" in names(t)]
        self._fixed_tests = [test for test in tests if "t" not in names(test)]
        self._moving_tests = [test for test in tests if "t" in names(test)]
        self._boundary_tests = switch_tests(equations.boundary_laws, "x")
        self._extent = min(width, 1.0)
        self.discontinuities, self.level_nodes = Discontinuities(problem), level_nodes
        self.switch_nodes, self.contacts = switch_nodes, contacts
        self.has_jumps = bool(self.discontinuities or contacts)
        # In a thinner piece, round-off would swamp a gradient that carries a species.
        is_fine = self.has_jumps and not any(s.taxis and not s.diffuses for s in equations.species)
        self._share = max((_THINNEST_AT_JUMP if is_fine else _THINNEST) * problem.tolerance, _LEAST)
        self._is_idle = not (
            self._laws or self._boundary_tests or self.has_jumps or level_nodes or switch_nodes
        )
        self._range = (0.0, 0.0)
        self._places: list[float] = []
        self._crossings: list[float] = []
        self._variation: Variation | None = None

    @property
    def _thinnest(self) -> float:
        return self._share * self._extent

    def _survey(self, ends: Array) -> None:
        """Search the laws well past where the boundaries are, whenever they near the limit."""
        low, high, region = ends.min(), ends.max(), self._problem.region
        self._extent = max(self._extent, min(high - low, 1.0))
        reach = max(high - low, 1.0)
        if self._range[0] < low - reach / 4 and high + reach / 4 < self._range[1]:
            return
        self._range = low - reach, high + reach
        walls = [region.far_wall, None if self._problem.equations.back.moves else region.wall]
        low, high = (
            end if end in walls else far for end, far in zip((low, high), self._range, strict=True)
        )
        self._span = (max(low, 0.0) if region.round else low), high
        self._variation = Variation(self._laws, "x", *self._span)
        self._places = [s.at for s in switches(self._fixed_tests, "x", *self._span)]
        self._places += self._variation.steep_places(_STEEP)
        self._crossings = [s.at for s in switches(self._boundary_tests, "x", *self._span)]

    def laid(
        self,
        mesh: IntervalMesh,
        t: float,
        speeds: Iterable[tuple[int, float]],
        tracked: Iterable[tuple[float, Law]] = (),
        now: IntervalSolution | None = None,
    ) -> IntervalMesh:
        """Return the same region and cells, cut at the breakpoints that the laws have at this time.

        `speeds` are those of the ends that move, and are asked for only if a species is immobile.
        `now` gives the flows that carry species.
        """
        if self._is_idle:
            return mesh
        self._survey(mesh.ends)
        for end, speed in speeds if self.discontinuities else ():
            self.discontinuities.note(mesh, end, speed, _LEAVE * self._thinnest)
        own = {boundary.name for boundary in self._problem.equations.boundaries}
        kept = [end for end, boundary in enumerate(mesh.boundaries) if boundary.name in own]
        found: list[Place] = [(x, None) for x in self._places + self.discontinuities.places]
        found += self._moving_switches(t)
        if self.contacts:
            found += self.contacts.places(mesh, now, t, found, _LEAVE * self._thinnest)
            tracked = [
                (x, v) for x, v in tracked if all(abs(x - y) > self.sliver for y, _ in found)
            ]
        found += tracked
        boundaries, ends, lengths = [mesh.boundaries[0]], [mesh.ends[0]], []
        for first, last in pairwise(kept):
            between = self._between(found, mesh.ends[first], mesh.ends[last])
            conditions = tuple(
                s.interior_condition() for s in mesh.species if s.lives(mesh.side(first))
            )
            for x, velocity in between:
                own_conditions = self.contacts.sealed(conditions, velocity)
                boundaries.append(Interface(f"junction{len(ends)}", own_conditions, velocity))
                lengths.append(ends[-1] - x)
                ends.append(x)
            lengths.append(
                ends[-1] - mesh.ends[last] if between else mesh.lengths[first:last].sum()
            )
            boundaries.append(mesh.boundaries[last])
            ends.append(mesh.ends[last])
        cut = replace(mesh, boundaries=boundaries, ends=np.array(ends), lengths=np.array(lengths))
        return replace(cut, edges=_edges_of(mesh, cut.offsets, self.sliver))

    def _moving_switches(self, t: float) -> Iterator[tuple[float, Law | None]]:
        for test in self._moving_tests:
            by_time, by_place = (margin(test).derivative(name).expression for name in "tx")
            outward = Law(apply("*", -self._problem.region.outward, apply("/", by_time, by_place)))
            now = Law(test).given({"t": t}).expression
            for switch in switches([now], "x", *self._span):
                if np.isfinite(outward.at({"x": np.float64(switch.at), "t": t})):
                    yield switch.at, outward

    def _between(
        self, found: Sequence[tuple[float, Law | None]], first: float, last: float
    ) -> list[tuple[float, Law | None]]:
        """Return the breakpoints that leave room for a piece, in order from the first end to the
        last.
        """
        outward, gap, kept = self._problem.region.outward, _MAKE * self._thinnest, []
        for x, velocity in sorted(found, key=lambda pair: -outward * pair[0]):
            if min(outward * (first - x), outward * (x - last)) > gap:
                kept.append((x, velocity))
                first = x
        return kept

    def events(self, start: IntervalSolution) -> list[Event]:
        """Return the events at which a piece runs out, or a boundary passes a switch or the
        search's end.
        """
        if self._is_idle:
            return []
        mesh, own = start.mesh, {b.name for b in self._problem.equations.boundaries}
        is_own = np.array([boundary.name in own for boundary in mesh.boundaries])
        least = np.maximum(_SHRUNK * abs(mesh.lengths), self._thinnest)
        least[is_own[:-1] & is_own[1:]] = -np.inf
        outward = self._problem.region.outward

        def spare_length(time: float, x: Array) -> float:
            return float((outward * (mesh.lengths - np.diff(mesh.of_ends(x))) - least).min())

        events = [] if is_own.all() else [Event(spare_length, is_of_ends=True)]
        for end in np.flatnonzero(is_own).tolist():
            events += self._passing(mesh, end)
        return events + self.discontinuities.events(start)

    def _passing(self, mesh: IntervalMesh, end: int) -> Iterator[Event]:
        here, gap, origin = mesh.ends[end], _LEAVE * self._thinnest, self._problem.start
        loose = [
            x for x in self._places + self.discontinuities.places if x not in mesh.ends
        ] + self._crossings
        marks = np.concatenate([np.add.outer(loose, [-gap, gap]), self._range], axis=None) - here
        low, high = marks[marks < -gap / 8].max(), marks[marks > gap / 8].min()

        def within(time: float, x: Array) -> float:
            moved = mesh.of_ends(x)[end]
            return min(moved - low, high - moved)

        def probe(test: Operation, shift: float) -> Event:
            def side(time: float, x: Array) -> float:
                place = here + shift + mesh.of_ends(x)[end]
                return evaluate(test, {"x": place, "t": origin + time}) - 0.5

            return Event(side)

        if mesh.boundaries[end].moves:
            yield Event(within, is_of_ends=True)
        yield from (probe(test, shift) for test in self._moving_tests for shift in (-gap, gap))

    @property
    def sliver(self) -> float:
        """Return more than the width of any piece that a discontinuity has just made or lost."""
        return 2 * _LEAVE * self._thinnest if self.has_jumps else 0.0

    def with_new_ground(
        self, source: DensitySource, mesh: IntervalMesh, values: dict[str, float]
    ) -> DensitySource:
        """Return the source with each new sliver filled. `values` has the time and the scalars."""
        source = self.discontinuities.with_new_ground(source, mesh, values, self.sliver)
        return (
            self.contacts.with_slivers(source, mesh, values, self.sliver)
            if self.contacts
            else source
        )

    def add_jumps(self, places: Sequence[float]) -> None:
        """Note that the densities have changed at once, with jumps at these places and the ends."""
        if self.discontinuities:
            self.discontinuities.places += places
            self.discontinuities.headings = dict.fromkeys(self.discontinuities.headings, 0.0)
        self.contacts.add_jumps(places)

    def are_missing(self, now: IntervalSolution, t: float) -> bool:
        """Return whether a switch that moves has appeared well inside a piece."""
        if not self._moving_tests:
            return False
        mesh, places = now.mesh, now.place(now.node_offsets)
        piece = mesh.node_pieces
        clear = np.minimum(*(abs(places - now.ends[piece + k]) for k in (0, 1)))
        inner = clear > 2 * _LEAVE * self._thinnest
        sides = [evaluate(test, {"x": places[inner], "t": t}) for test in self._moving_tests]
        return bool(((np.diff(sides) != 0) & (np.diff(piece[inner]) == 0)).any())

    def law_ratios(self, now: IntervalSolution, t: float) -> Array | None:
        """Return how much more of a law's change each cell spans than it may."""
        if not self._laws:
            return None
        self._survey(now.ends)
        variation = self._variation
        if any("t" in law.variables for law in self._laws):
            variation = Variation([law.given({"t": t}) for law in self._laws], "x", *self._span)
        if not variation:
            return None
        edges = now.place(now.node_offsets[now.mesh.cell_nodes[:, :: now.mesh.degree]])
        rises = abs(np.diff(variation(edges))) * (abs(np.diff(edges)) > self._thinnest)
        return (rises[:, 0] / _RISE_PER_CELL) ** now.mesh.degree


def _edges_of(old: IntervalMesh, ends: Array, sliver: float) -> list[Array]:
    """Return the old mesh's edges, on the pieces between these offsets."""
    starts = old.offsets
    pieces = zip(starts, abs(old.lengths), old.edges, strict=False)
    every = np.unique(np.concatenate([start + length * edges for start, length, edges in pieces]))
    found = []
    for first, last in pairwise(ends):
        edges = (every - first) / (last - first)
        least = np.maximum(_CROWDED * np.gradient(edges), sliver / (last - first))
        clear = (edges > least) & (1 - edges > least)
        found.append(np.concatenate([[0.0], edges[clear], [1.0]]))
    return found
