"""The ordinary differential equations of the finite differences, on one grid.

The grid is a row of pieces, from the wall or rear through the front to any far wall. Each piece has
its own first and last node, so a place where two meet has two nodes. The state holds every species
at every node, node by node; then the pieces' widths; then the position of any rear.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from freefront.checks.differences.boundaries import GridBoundary, speed_through
from freefront.checks.differences.integrator import SparsityPattern
from freefront.checks.differences.transport import (
    Fluxes,
    Nodes,
    Spacing,
    central_rates,
    volume_rates,
)
from freefront.model.equations import SpeciesLaws
from freefront.model.law import Law, laws_in
from freefront.model.problem import Array, Problem

_STENCIL = 3  # nodes from which a slope at a boundary is found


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

    def state(self, u: Array, edges: Array) -> Array:
        """Return the state with these densities, a row for each species, and these edges."""
        rear = [edges[0]] if self._has_rear else []
        state = np.concatenate([u.T.ravel(), np.diff(edges), rear])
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
        return state[self.size : self.size + len(self.pieces)]

    def edges(self, state: Array) -> list[float]:
        """Return the position of the back, and of the far end of each piece."""
        back = state[-1] if self._has_rear else np.float64(self._wall)
        return list(accumulate(self.widths(state), initial=back))

    def nodes(self, state: Array) -> list[Nodes]:
        parts = zip(self.pieces, self.edges(state), self.widths(state), strict=False)
        return [Nodes(piece.spacing, start, width) for piece, start, width in parts]

    def densities(self, t: float, state: Array) -> Array:
        """Return a row for each species, with the densities that are held or shared filled in."""
        u, edges = self.stored(state).copy(), self.edges(state)
        for edge, row, laws in self._shared:
            if laws.diffuses:
                u[row, self.spans[edge].start] = u[row, self.spans[edge].start - 1]
        for boundary in self.boundaries:
            boundary.impose_densities(t, edges[boundary.edge], u)
        return u

    def variables(self, t: float, u: Array, k: int, nodes: Nodes) -> dict[str, Any]:
        """Return the variables of the laws on piece k. A species is 0 where it does not live."""
        here = {laws.name: u[row, self.spans[k]] for row, laws in self.pieces[k].species.items()}
        return self._absent | here | {"t": t, "x": nodes.x if self._needs_x else 0.0}

    def rates(self, t: float, state: Array) -> Array:
        u, edges, nodes = self.densities(t, state), self.edges(state), self.nodes(state)
        variables = [self.variables(t, u, k, each) for k, each in enumerate(nodes)]
        fluxes = list(map(_fluxes, self.pieces, nodes, variables))
        motions = [0.0] * len(edges)
        for edge, law in self.joints.items():
            motions[edge] = law.at({"x": edges[edge], "t": t})
        active = [
            (boundary, boundary.variables(t, edges[boundary.edge], u))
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
        rates[self.size :] = [*moving, motions[0]] if self._has_rear else moving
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
                moved, gains[k, row] = transport(fluxes[k][laws.name], motions[k : k + 2])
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

    def pattern(self) -> SparsityPattern:
        """Return which unknowns each rate depends on."""
        carried = any(laws.taxis or not laws.drift.is_zero for laws in self.equations.species)
        is_limited = self.upwinded or self.pieces[0].spacing.dimension > 1
        reach = 2 if is_limited and (carried or self.moves) else 1
        if self._shared:
            reach += 1
        return SparsityPattern(self.size, (reach + 1) * self.shape[1] - 1, self._dense_columns())

    def _dense_columns(self) -> list[int]:
        """Return the unknowns that any rate may use, as they move the nodes."""
        if not self.moves:
            return []
        count = len(self.pieces) + 1 if self._has_rear else len(self.pieces)
        columns = set(range(self.size, self.size + count))
        for boundary in (each for each in self.boundaries if each.moves):
            depth = _STENCIL if boundary.boundary.follows_gradient else 1
            for contact in boundary.contacts:
                nodes = contact.node + np.arange(depth) * (-1 if contact.end else 1)
                columns.update((nodes * self.shape[1] + contact.row).tolist())
        return sorted(columns)


def _fluxes(piece: GridPiece, nodes: Nodes, at: Mapping[str, Any]) -> dict[str, Fluxes]:
    per_length = piece.spacing.per_cell / nodes.width
    names = [laws.name for laws in piece.species.values()]
    slopes = {name: (at[name][1:] - at[name][:-1]) * per_length for name in names}
    return {laws.name: Fluxes(laws, nodes, at, slopes) for laws in piece.species.values()}
