"""The equations of the finite differences, on one grid.

With w the velocity of a node, a the drift and F = D u_x - a u, in d dimensions,

    U_t = F_x + (d - 1) F / x + w u_x + R.

Derivatives are central differences. With D = 1, d = 1, no drift and even nodes these are the
equations of Weatherley, Jenner and Dallaston, ghost nodes included.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from freefront.model.conditions import NumericTrace
from freefront.model.equations import Boundary, SpeciesLaws
from freefront.model.law import Law
from freefront.model.problem import Array, Problem

_STENCIL = 3  # nodes from which the slope at a held end is found
_SECANT_STEPS, _SECANT_PRECISION = 30, 1e-13


class Piece:
    """Nodes that stretch together, with no jump of a law among them. The first is at the back."""

    def __init__(self, laws: SpeciesLaws, shares: Array, dimension: int) -> None:
        self.laws, self.shares, self.d = laws, shares, dimension
        self.cells = np.diff(shares)
        self._per_cell, self._per_pair = 1 / self.cells, 1 / (shares[2:] - shares[:-2])
        used = laws.diffusivity.variables | laws.drift.variables | laws.reaction.variables
        self._needs_x = dimension > 1 or "x" in used

    def fluxes(self, t: float, u: Array, start: float, width: float) -> "_Fluxes":
        at = {self.laws.name: u, "t": t, "x": start + width * self.shares if self._needs_x else 0}
        D, rises = self.laws.diffusivity.at(at), u[1:] - u[:-1]
        diffusive = rises * self._per_cell * ((_between(D) if np.ndim(D) else D) / width)
        carried = None if self.laws.drift.is_zero else self.laws.drift.at(at) * u
        return _Fluxes(at, width, D, rises, diffusive, carried)

    def rates(self, f: "_Fluxes", motions: Sequence[float]) -> tuple[Array, list[float]]:
        """As if F were 0 at both ends, and what each end's rate gains for each unit of its F."""
        flux = f.diffusive if f.carried is None else f.diffusive - _between(f.carried)
        sweep = (motions[1] - motions[0]) * self.shares[1:-1] + motions[0]
        rates, x = np.empty(len(self.shares)), f.at["x"]
        if self.d > 1:
            sweep += (self.d - 1) * (f.D[1:-1] if np.ndim(f.D) else f.D) / x[1:-1]
        change = 2 * (flux[1:] - flux[:-1]) + sweep * (f.rises[1:] + f.rises[:-1])
        rates[1:-1] = change * self._per_pair / f.width
        if self.d > 1 and f.carried is not None:
            rates[1:-1] -= (self.d - 1) * f.carried[1:-1] / x[1:-1]
        gains = []
        for end, side in ((0, -1), (-1, 1)):
            # A ghost node makes the central difference meet the flux at the end.
            h, D = f.width * self.cells[end], f.D[end] if np.ndim(f.D) else f.D
            gain = 2 * side / h
            if self.d > 1 and x[end] == 0:  # at the centre, F / x tends to F_x
                gain *= self.d
            carried = 0.0 if f.carried is None else f.carried[end]
            slope = carried / D if D else f.rises[end] / h
            rates[end] = motions[end] * slope - gain * flux[end]
            gain += (self.d - 1) / x[end] if self.d > 1 and x[end] else 0.0
            gains.append(gain + (motions[end] / D if D else 0.0))
        rates += self.laws.reaction.at(f.at)
        return rates, gains

    def end_flux(self, f: "_Fluxes", end: int) -> float:
        """F at an end, with D u_x extrapolated from the last two cells."""
        before = 1 if end == 0 else -2
        reach = self.cells[end] / (self.cells[end] + self.cells[before])
        diffusive = f.diffusive[end] + reach * (f.diffusive[end] - f.diffusive[before])
        return diffusive if f.carried is None else diffusive - f.carried[end]


class _Fluxes(NamedTuple):
    at: dict[str, Any]
    width: float
    D: Any
    rises: Array
    diffusive: Array
    """D u_x, between the nodes."""
    carried: Array | None
    """a u, at the nodes."""


def _between(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2


class End:
    """The back (index 0) or the front (index -1), as its condition relates flux and speed."""

    def __init__(self, problem: Problem, boundary: Boundary, index: int) -> None:
        self.boundary, self.index, self.equations = boundary, index, problem.equations
        self.laws, (self.condition,) = problem.equations.species[0], boundary.conditions
        self.normal = problem.region.outward * (1 if index else -1)
        self._bending = self.normal * (problem.region.dimension - 1)
        self.fixes_density, self.is_inert = boundary.fixes_density, boundary.is_inert
        self.follows_gradient = boundary.follows_gradient

    def curvature(self, x: float) -> float:
        return self._bending / x if self._bending and x else 0.0

    def variables(self, t: float, x: float, u: float) -> dict[str, Any]:
        at = {self.laws.name: u, "x": x, "t": t}
        return self.boundary.imposed(at, self.curvature(x)) if self.fixes_density else at

    def motion_and_flux(self, at: dict[str, Any], piece: Piece, f: _Fluxes) -> tuple[float, float]:
        """dx/dt, and F. Where the density is fixed, F is not needed."""
        if self.is_inert:
            return 0.0, 0.0
        u = at[self.laws.name]
        crossing = 0.0 if self.fixes_density else self.condition.crossing(NumericTrace(u, at))
        if self.follows_gradient:
            # F is continuous, though the end may be just past a jump that the piece ignores.
            outflow = -self.normal * (piece.end_flux(f, self.index) + self.laws.drift.at(at) * u)
            slope = self.normal * f.rises[self.index] / (f.width * piece.cells[self.index])
            if not self.fixes_density:
                outflow = self._balanced(at, crossing, outflow, slope)
            speed = self._speed(at, outflow, slope)
        else:
            speed = self.boundary.speed(at, self.curvature(at["x"]))
        return self.normal * speed, -self.normal * (crossing + u * speed)

    def _speed(self, at: dict[str, Any], outflow: float, slope: float) -> float:
        """`slope` stands in only where there is no diffusivity to find it from the outflow."""
        name, D = self.laws.name, self.laws.diffusivity.at(at)
        slopes = {f"outflow({name})": outflow, f"slope({name})": -outflow / D if D else slope}
        return self.boundary.speed(at | slopes, self.curvature(at["x"]))

    def _balanced(self, at: dict[str, Any], crossing: float, guess: float, slope: float) -> float:
        """The outflow that meets crossing = outflow + u (a.n - V), where V depends on it."""
        u, drift = at[self.laws.name], self.normal * self.laws.drift.at(at)

        def excess(outflow: float) -> float:
            return outflow + u * (drift - self._speed(at, outflow, slope)) - crossing

        last, last_excess = guess, excess(guess)
        outflow, size = guess - last_excess, abs(guess) + abs(crossing) + abs(u)
        for _ in range(_SECANT_STEPS):
            if abs(outflow - last) <= _SECANT_PRECISION * size:
                return outflow
            now = excess(outflow)
            step = now * (outflow - last) / (now - last_excess)
            last, last_excess, outflow = outflow, now, outflow - step
        return math.nan


class Scheme:
    """The ordinary differential equations for the densities, the pieces' widths and any rear.

    Widths are signed. They are the unknowns, not positions, so that a thin piece keeps its digits.
    `joints` gives the velocity along x of each place where two pieces meet.
    """

    def __init__(self, problem: Problem, pieces: Sequence[Piece], joints: Sequence[Law]) -> None:
        self.pieces, self.joints, self._wall = pieces, joints, problem.region.wall
        self.back = End(problem, problem.equations.back, 0)
        self.front = End(problem, problem.equations.front, -1)
        firsts = [0, *accumulate(len(piece.cells) for piece in pieces)]
        self.spans = [slice(first, last + 1) for first, last in pairwise(firsts)]
        self.nodes, self._has_rear = firsts[-1] + 1, problem.equations.back.moves

    def state(self, u: Array, edges: Array) -> Array:
        return np.concatenate([u, np.diff(edges), edges[: int(self._has_rear)]])

    def widths(self, state: Array) -> Array:
        return state[self.nodes : self.nodes + len(self.pieces)]

    def edges(self, state: Array) -> list[float]:
        """The back, the joints and the front."""
        back = state[-1] if self._has_rear else np.float64(self._wall)
        return list(accumulate(self.widths(state), initial=back))

    def places(self, state: Array) -> Array:
        edges = self.edges(state)
        pieces = zip(self.pieces, edges, self.widths(state), strict=False)
        return np.concatenate([*(a + w * piece.shares[:-1] for piece, a, w in pieces), edges[-1:]])

    def densities(self, t: float, state: Array) -> Array:
        """With what the conditions hold at the ends, where the state has only a placeholder."""
        u = state[: self.nodes]
        for end in (self.back, self.front):
            if end.fixes_density:
                u, x = u.copy(), self.edges(state)[end.index]
                u[end.index] = end.variables(t, x, u[end.index])[end.laws.name]
        return u

    def rates(self, t: float, state: Array) -> Array:
        u, edges, name = self.densities(t, state), self.edges(state), self.front.laws.name
        parts = zip(self.pieces, self.spans, edges, self.widths(state), strict=False)
        fluxes = [piece.fluxes(t, u[span], start, width) for piece, span, start, width in parts]
        (back_motion, back_flux), (front_motion, front_flux) = (
            end.motion_and_flux({name: u[i], "x": edges[i], "t": t}, self.pieces[i], fluxes[i])
            for i, end in ((0, self.back), (-1, self.front))
        )
        joints = [law.at({"x": x, "t": t}) for law, x in zip(self.joints, edges[1:], strict=False)]
        motions = [back_motion, *joints, front_motion]
        rates, before = np.empty(len(state)), 0.0
        for k, (piece, span) in enumerate(zip(self.pieces, self.spans, strict=True)):
            own, (first, last) = piece.rates(fluxes[k], motions[k : k + 2])
            if k:  # F at a joint is what gives its node the same rate from both sides
                own[0] = (before * own[0] - first * rates[span.start]) / (before - first)
            else:
                own[0] = 0.0 if self.back.fixes_density else own[0] + first * back_flux
            rates[span], rates[self.nodes + k], before = own, motions[k + 1] - motions[k], last
        front = self.nodes - 1
        rates[front] = 0.0 if self.front.fixes_density else rates[front] + before * front_flux
        if self._has_rear:
            rates[-1] = back_motion
        return rates

    def speed(self, t: float, state: Array) -> float:
        """Of the front, outwards."""
        return self.front.normal * self.rates(t, state)[self.nodes :].sum()

    def sparsity(self) -> sparse.csc_array:
        """Each rate depends on its neighbours, the widths, and the densities that move an end."""
        size = self.nodes + len(self.pieces) + self._has_rear
        full = np.arange(size) >= self.nodes
        for end, nodes in ((self.back, full), (self.front, full[: self.nodes][::-1])):
            nodes[: end.boundary.moves * (_STENCIL if end.follows_gradient else 1)] = True
        band = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(size, size))
        columns = sparse.csc_array(np.ones((size, 1))) @ sparse.csc_array(1.0 * full[None])
        return sparse.csc_array(band + columns)
