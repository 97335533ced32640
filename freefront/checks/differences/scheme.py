"""The ordinary differential equations of the finite differences, on one grid.

The grid is a row of pieces, from the wall or rear through the front to any far wall. Each piece has
its own first and last node, so a place where two meet has two nodes. The state holds every species
at every node, node by node; then the variables that obey ODEs; then the pieces' widths; then the
position of any rear. A steady species is one that changes far faster than anything else.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from freefront.checks.differences.boundaries import GridBoundary, speed_through
from freefront.checks.differences.integrals import integral
from freefront.checks.differences.integrator import SparsityPattern
from freefront.checks.differences.transport import (
    Fluxes,
    Nodes,
    Spacing,
    balanced_slopes,
    central_rates,
    volume_rates,
)
from freefront.model.equations import SpeciesLaws
from freefront.model.law import Law, laws_in
from freefront.model.problem import Array, Problem
from freefront.model.scalars import Scalar, ScalarKind
from freefront.model.variables import POSITIONS

_STENCIL = 3  # nodes from which a slope at a boundary is found
_QUICKNESS = 1e10  # of a steady species, which lags by its own time scale over this
_STEADY_INCREMENT = 1e-7  # of its peak: a smaller change in a steady species drowns in its source
_PASSES = (
    3  # between the integrals and the densities that they hold, each of which gains a cell's share
)


class GridPiece(NamedTuple):
    """A row of nodes that stretch together, with neither the front nor a law's jump among them."""

    side: str
    spacing: Spacing
    species: Mapping[int, SpeciesLaws]
    """The laws of the species that live here, by their row in the array of densities."""


class Scheme:
    """The rates of the densities, of the pieces' widths and of any rear.

    Widths are signed. They are the unknowns, not positions, so that a thin piece keeps its digits.
    `joints` gives the velocity along x of each edge that is not a boundary, by its number.
    `upwinded` names the species whose flow may outdo their diffusion on any grid.
    """

    def __init__(
        self,
        problem: Problem,
        pieces: Sequence[GridPiece],
        joints: Mapping[int, Law],
        upwinded: frozenset[str],
    ) -> None:
        equations = self.equations = problem.equations
        self.pieces, self.joints, self.upwinded = pieces, joints, upwinded
        firsts = [0, *accumulate(len(piece.spacing.shares) for piece in pieces)]
        self.spans = [slice(first, last) for first, last in pairwise(firsts)]
        self.shape = firsts[-1], len(equations.names)
        self.size = firsts[-1] * len(equations.names)
        self.odes = [scalar for scalar in equations.scalars if scalar.kind is ScalarKind.ODE]
        self.first_width = self.size + len(self.odes)
        self.steady_rows = [row for row, laws in enumerate(equations.species) if laws.is_steady]
        self._integrals = [s for s in equations.unknown_scalars if s.kind is ScalarKind.INTEGRAL]
        held = laws_in(
            tuple(c for b in equations.boundaries for c in b.conditions if c.fixes_density)
        )
        self._holds_integral = any(s.name in law.variables for law in held for s in self._integrals)
        self.front = GridBoundary(
            problem, equations.front, sum(piece.side == "inside" for piece in pieces), self.spans
        )
        self.back = GridBoundary(problem, equations.back, 0, self.spans)
        self.boundaries = [self.front, self.back]
        if far_wall := equations.far_wall:
            self.boundaries.append(GridBoundary(problem, far_wall, len(pieces), self.spans))
        self._wall, self._outward = problem.region.wall, problem.region.outward
        self._has_rear = equations.back.moves
        self._absent = dict.fromkeys(equations.names, 0.0)
        self._needs_x = any("x" in law.variables for law in laws_in(equations.species))
        self._shared = [
            (edge, row, laws)
            for edge, (before, after) in enumerate(pairwise(pieces), start=1)
            for row, laws in before.species.items()
            if row in after.species
        ]

    def state(self, u: Array, edges: Array, odes: Sequence[float]) -> Array:
        """Return the state with these densities, a row for each species, edges and variables."""
        rear = [edges[0]] if self._has_rear else []
        state = np.concatenate([u.T.ravel(), odes, np.diff(edges), rear])
        u, volumes = self.stored(state), np.concatenate([n.volumes for n in self.nodes(state)])
        for edge, row, laws in self._shared:
            if laws.diffuses:
                pair = slice(self.spans[edge].start - 1, self.spans[edge].start + 1)
                u[row, pair] = np.average(u[row, pair], weights=volumes[pair])
        return state

    def stored(self, state: Array) -> Array:
        """Return a view of the densities in a state. Those that are not solved for are stale."""
        return state[: self.size].reshape(self.shape).T

    def widths(self, state: Array) -> Array:
        return state[self.first_width : self.first_width + len(self.pieces)]

    def edges(self, state: Array) -> list[float]:
        """Return the position of the back, and of the far end of each piece."""
        back = state[-1] if self._has_rear else np.float64(self._wall)
        return list(accumulate(self.widths(state), initial=back))

    def nodes(self, state: Array) -> list[Nodes]:
        parts = zip(self.pieces, self.edges(state), self.widths(state), strict=False)
        return [Nodes(piece.spacing, start, width) for piece, start, width in parts]

    def densities(self, t: float, state: Array) -> Array:
        """Return a row for each species, with the densities that are held or shared filled in."""
        return self.unpacked(t, state)[0]

    def unpacked(
        self, t: float, state: Array, integrals: Mapping[str, float] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Return the densities, and the time with the scalars. Any `integrals` are kept."""
        u, edges, shared = self.stored(state).copy(), self.edges(state), {"t": t}
        for edge, row, laws in self._shared:
            if laws.diffuses:
                u[row, self.spans[edge].start] = u[row, self.spans[edge].start - 1]
        if self.equations.scalars:
            shared |= {ode.name: state[place] for place, ode in enumerate(self.odes, self.size)}
            shared |= {POSITIONS["front"]: edges[self.front.edge], POSITIONS["rear"]: edges[0]}
            shared |= integrals or {}
        is_open = integrals is None and bool(self._integrals)
        for _ in range(_PASSES if is_open and self._holds_integral else 1):
            if is_open and self._holds_integral:
                self._integrate(self._integrals, shared, u, state)
            for boundary in self.boundaries:
                boundary.impose_densities(shared, edges[boundary.edge], u)
        if is_open and not self._holds_integral:
            self._integrate(self._integrals, shared, u, state)
        return u, shared

    def _integrate(
        self, scalars: Sequence[Scalar], shared: dict[str, Any], u: Array, state: Array
    ) -> None:
        """Put the values of some integrals into `shared`."""
        inside = list(enumerate(self.nodes(state)))[: self.front.edge]
        for scalar in scalars:
            pieces = [(nodes, self.variables(shared, u, k, nodes)) for k, nodes in inside]
            shared[scalar.name] = integral(scalar.law, pieces)

    def variables(
        self, shared: Mapping[str, Any], u: Array, k: int, nodes: Nodes
    ) -> dict[str, Any]:
        """Return the variables of the laws on piece k. A species is 0 where it does not live."""
        here = {laws.name: u[row, self.spans[k]] for row, laws in self.pieces[k].species.items()}
        return {**self._absent, **here, **shared, "x": nodes.x if self._needs_x else 0.0}

    def front_values(self, t: float, state: Array) -> dict[str, Any]:
        """Return all that a variable or an event may use, with the densities at the front."""
        (u, shared), nodes = self.unpacked(t, state), self.nodes(state)
        others = [
            s
            for s in self.equations.scalars
            if s.kind is ScalarKind.INTEGRAL and s.name not in shared
        ]
        self._integrate(others, shared, u, state)
        variables = [self.variables(shared, u, k, each) for k, each in enumerate(nodes)]
        fluxes = list(map(_fluxes, self.pieces, nodes, variables))
        at = self.front.variables(shared, self.edges(state)[self.front.edge], u)
        return self.front.with_gradients(at, fluxes, self.front.motion(at, fluxes))

    def variable_values(self, t: float, state: Array) -> dict[str, float]:
        """Return the values of the user's variables."""
        named = [scalar for scalar in self.equations.scalars if scalar.is_named]
        at = self.front_values(t, state) if named else {}
        return {s.name: at[s.name] if s.kind is ScalarKind.ODE else s.law.at(at) for s in named}

    def local_rates(self, t: float, state: Array) -> Callable[[Array], Array]:
        """Return the rates as a function of the state, with the integrals that this one has."""
        shared = self.unpacked(t, state)[1]
        integrals = {scalar.name: shared[scalar.name] for scalar in self._integrals}
        return lambda changed: self.rates(t, changed, integrals)

    def rates(self, t: float, state: Array, integrals: Mapping[str, float] | None = None) -> Array:
        (u, shared), edges, nodes = (
            self.unpacked(t, state, integrals),
            self.edges(state),
            self.nodes(state),
        )
        variables = [self.variables(shared, u, k, each) for k, each in enumerate(nodes)]
        fluxes = list(map(_fluxes, self.pieces, nodes, variables))
        motions = [0.0] * len(edges)
        for edge, law in self.joints.items():
            motions[edge] = law.at({"x": edges[edge], "t": t})
        active = [
            (boundary, boundary.variables(shared, edges[boundary.edge], u))
            for boundary in self.boundaries
            if not boundary.boundary.is_inert
        ]
        for boundary, at in active:
            motions[boundary.edge] = boundary.motion(at, fluxes)
        rates = np.zeros(len(state))
        changes = self.stored(rates)
        gains = self._bulk(changes, variables, fluxes, motions)
        self._join(changes, gains, fluxes, motions)
        for boundary, at in active:
            for c in boundary.contacts:
                if c.is_dirichlet:
                    changes[c.row, c.node] = 0.0
                elif not c.passes:
                    F = boundary.flux(c, at, fluxes[c.piece][c.laws.name], motions[boundary.edge])
                    changes[c.row, c.node] += gains[c.piece, c.row][c.end] * F
        moving = [after - before for before, after in pairwise(motions)]
        changes[self.steady_rows] *= _QUICKNESS
        if self.odes:
            at = self.front.with_gradients(active[0][1], fluxes, motions[self.front.edge])
            rates[self.size : self.first_width] = [ode.law.at(at) for ode in self.odes]
        rates[self.first_width :] = [*moving, motions[0]] if self._has_rear else moving
        return rates

    def _bulk(
        self,
        changes: Array,
        variables: Sequence[Mapping[str, Any]],
        fluxes: Sequence[Mapping[str, Fluxes]],
        motions: Sequence[float],
    ) -> dict[tuple[int, int], list[float]]:
        """Fill in the rates with F = 0 at every edge, and return what they gain from F there."""
        gains = {}
        for k, (piece, span) in enumerate(zip(self.pieces, self.spans, strict=True)):
            for row, laws in piece.species.items():
                is_central = piece.spacing.dimension == 1 and laws.name not in self.upwinded
                transport = central_rates if is_central else volume_rates
                moved, gains[k, row] = transport(
                    fluxes[k][laws.name], (0.0, 0.0) if laws.is_steady else motions[k : k + 2]
                )
                changes[row, span] = moved + laws.reaction.at(variables[k])
        return gains

    def _join(
        self,
        changes: Array,
        gains: Mapping[tuple[int, int], Sequence[float]],
        fluxes: Sequence[Mapping[str, Fluxes]],
        motions: Sequence[float],
    ) -> None:
        """Add the flux at each edge that a species lives on both sides of."""
        for edge, row, laws in self._shared:
            node, own = self.spans[edge].start, changes[row]
            before, after = gains[edge - 1, row][-1], gains[edge, row][0]
            if laws.diffuses:  # F is what gives both nodes the same rate, and the first stores it
                own[node - 1] = (before * own[node] - after * own[node - 1]) / (before - after)
                own[node] = 0.0
                continue
            inner, outer = fluxes[edge - 1][laws.name], fluxes[edge][laws.name]
            w = motions[edge]
            speed = (speed_through(inner, -1, w) + speed_through(outer, 0, w)) / 2
            met = speed * (outer.u[0] if speed * self._outward > 0 else inner.u[-1])
            own[node - 1] += before * (met - w * inner.u[-1])
            own[node] += after * (met - w * outer.u[0])

    def speed(self, t: float, state: Array) -> float:
        """Return the outward speed of the front."""
        rates = self.rates(t, state)
        back = rates[-1] if self._has_rear else 0.0
        return self.front.normal * (back + self.widths(rates)[: self.front.edge].sum())

    @property
    def moves(self) -> bool:
        travels = any(not law.is_zero for law in self.joints.values())
        return travels or any(boundary.moves for boundary in self.boundaries)

    def pattern(self, state: Array) -> SparsityPattern:
        """Return which unknowns each rate depends on."""
        carried = any(laws.taxis or not laws.drift.is_zero for laws in self.equations.species)
        is_limited = self.upwinded or self.pieces[0].spacing.dimension > 1
        reach = 2 if is_limited and (carried or self.moves) else 1
        if self._shared:
            reach += 1
        least, peaks = np.zeros(len(state)), abs(self.stored(state)).max(axis=1, keepdims=True)
        self.stored(least)[self.steady_rows] = _STEADY_INCREMENT * peaks[self.steady_rows].clip(
            1e-3
        )
        width = (reach + 1) * self.shape[1] - 1
        return SparsityPattern(self.size, width, self._dense_columns(), least)

    def _dense_columns(self) -> list[int]:
        """Return the unknowns that any rate may use, as they move the nodes or are scalars."""
        if not (self.moves or self.odes):
            return []
        count = len(self.pieces) + 1 if self._has_rear else len(self.pieces)
        columns = set(range(self.size, self.first_width + count))
        for boundary in (
            each for each in self.boundaries if each.moves or (self.odes and each is self.front)
        ):
            depth = _STENCIL if boundary.boundary.follows_gradient or self.odes else 1
            for contact in boundary.contacts:
                nodes = contact.node + np.arange(depth) * (-1 if contact.end else 1)
                columns.update((nodes * self.shape[1] + contact.row).tolist())
        return sorted(columns)


def _fluxes(piece: GridPiece, nodes: Nodes, at: Mapping[str, Any]) -> dict[str, Fluxes]:
    per_length = piece.spacing.per_cell / nodes.width
    names = [laws.name for laws in piece.species.values()]
    slopes = {name: (at[name][1:] - at[name][:-1]) * per_length for name in names}
    steady = (
        laws
        for laws in piece.species.values()
        if laws.is_steady and laws.drift.is_zero and not laws.taxis
    )
    ends = {laws.name: balanced_slopes(laws, nodes, at, slopes[laws.name]) for laws in steady}
    return {laws.name: Fluxes(laws, nodes, at, slopes, ends) for laws in piece.species.values()}
