"""The boundaries of the finite differences: how fast each moves, and the flux F at it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from freefront.checks.differences.transport import Fluxes
from freefront.model.conditions import Condition, NumericTrace
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.problem import Array, Problem
from freefront.model.variables import CURVATURE, gradients_of, outflow_of, slope_of

_SECANT_STEPS = 30  # a smooth law needs fewer than ten
_SECANT_PRECISION = 1e-13  # a little above round-off


class SpeciesEnd(NamedTuple):
    """The end of one species at a boundary, on the piece where it lives (the inner, if both)."""

    laws: SpeciesLaws
    condition: Condition
    row: int
    """The row of the species in the array of densities."""
    piece: int
    end: int
    """The index in the piece: 0 for its first node, and -1 for its last."""
    node: int
    passes: bool
    """Whether the species also lives on the other side."""

    @property
    def is_dirichlet(self) -> bool:
        return self.condition.fixes_density and not self.passes


@dataclass(frozen=True)
class _RelativeTrace(NumericTrace):
    """A trace whose speed is relative to a flow, which is known only to within `speed_error`."""

    speed_error: float = 0.0

    @property
    def advancing(self) -> float:
        """A smooth switch, or Newton's method would stall at a front that moves with the flow."""
        return 1 / (1 + (self.speed_error / self.speed) ** 2) if self.speed > 0 else 0.0


class GridBoundary:
    """A boundary at the given edge of the grid, where edge k lies between pieces k - 1 and k."""

    def __init__(
        self, problem: Problem, boundary: Interface, edge: int, spans: Sequence[slice]
    ) -> None:
        self.boundary, self.edge, self.outward = boundary, edge, problem.region.outward
        self.normal = self.outward * (1 if edge else -1)
        self.moves = moves(boundary)
        self._bending = problem.region.dimension - 1
        self._absent = dict.fromkeys(problem.equations.names, 0.0)
        self.contacts = []
        for condition in boundary.conditions:
            row = problem.equations.names.index(condition.species)
            laws, is_front = problem.equations.species[row], boundary.name == "front"
            if edge == 0 or (is_front and laws.side == "beyond"):
                place = edge, 0, spans[edge].start
            else:
                place = edge - 1, -1, spans[edge - 1].stop - 1
            passes = is_front and laws.side == "both"
            self.contacts.append(SpeciesEnd(laws, condition, row, *place, passes))
        self._dirichlet = [contact for contact in self.contacts if contact.is_dirichlet]

    def variables(self, shared: Mapping[str, Any], x: float, u: Array) -> dict[str, Any]:
        """Return the variables of the boundary's laws, given the time and the scalars.

        A species that is not there is 0.
        """
        here = {contact.laws.name: u[contact.row, contact.node] for contact in self.contacts}
        return {
            **self._absent,
            **here,
            **shared,
            "x": x,
            CURVATURE: self._curvature(self.normal, x),
        }

    def impose_densities(self, shared: Mapping[str, Any], x: float, u: Array) -> None:
        """Put the densities that the conditions hold into their nodes."""
        for contact in self._dirichlet:
            curvature = self._curvature(self._normal(contact), x)
            trace = NumericTrace(
                u[contact.row, contact.node], self.variables(shared, x, u), curvature
            )
            u[contact.row, contact.node] = contact.condition.imposed(trace)

    def motion(self, at: dict[str, Any], fluxes: Sequence[Mapping[str, Fluxes]]) -> float:
        """Return dx/dt. A slope that a flux condition ties to the speed is solved for with it."""
        if not self.moves:
            return 0.0
        curvature = self._curvature(self.normal, at["x"])
        if not self.boundary.follows_gradient:
            return self.normal * self.boundary.speed(at, curvature)

        def motion_after(guess: float | None) -> float:
            return self.normal * self.boundary.speed(
                self.with_gradients(at, fluxes, guess), curvature
            )

        is_explicit = all(c.condition.fixes_density or not c.laws.diffuses for c in self.contacts)
        return motion_after(None) if is_explicit else _fixed_point(motion_after, motion_after(None))

    def with_gradients(
        self, at: dict[str, Any], fluxes: Sequence[Mapping[str, Fluxes]], motion: float | None
    ) -> dict[str, Any]:
        found = at | {gradient: 0.0 for name in self._absent for gradient in gradients_of(name)}
        for contact in self.contacts:
            found |= self._gradients(contact, at, fluxes[contact.piece], motion)
        return found

    def flux(self, contact: SpeciesEnd, at: dict[str, Any], f: Fluxes, motion: float) -> float:
        """Return F where a species ends, from what its condition lets cross."""
        normal = self._normal(contact)
        return flux_from(contact.condition, at, f, contact.end, normal, motion)

    def _gradients(
        self, contact: SpeciesEnd, at: dict[str, Any], piece: Mapping[str, Fluxes], motion: Any
    ) -> dict[str, float]:
        """Return a species' slope and outflow: from its nodes, unless a `motion` gives its F."""
        laws, end = contact.laws, contact.end
        f, D = piece[laws.name], laws.diffusivity.at(at)
        spacing, u, drift = f.nodes.spacing, at[laws.name], laws.drift.at(at)
        if laws.name in f.end_slopes and contact.condition.fixes_density:
            diffusive = D * f.end_slopes[laws.name][end]
        elif motion is None or contact.condition.fixes_density or not laws.diffuses:
            # F is continuous, though the boundary may be just past a jump that the piece ignores.
            diffusive = spacing.at_end(f.diffusive, end) + (drift - f.drift_at(end)) * u
        else:
            diffusive = self.flux(contact, at, f, motion) + (drift + f.taxis_at(end)) * u
        slope = diffusive / D if D else spacing.at_end(f.slopes, end)
        return {
            slope_of(laws.name): self.normal * slope,
            outflow_of(laws.name): -self.normal * diffusive,
        }

    def _normal(self, contact: SpeciesEnd) -> float:
        """Return the direction along x that leads out of the contact's piece."""
        return self.outward if contact.end else -self.outward

    def _curvature(self, normal: float, x: float) -> float:
        return normal * self._bending / x if self._bending and x else 0.0


def moves(boundary: Interface) -> bool:
    """Return whether a boundary can move. A front whose velocity is 0 is as good as a wall."""
    velocity = boundary.velocity
    return velocity is not None and not (velocity.is_zero and boundary.surface_tension.is_zero)


def flux_from(
    condition: Condition, at: dict[str, Any], f: Fluxes, end: int, normal: float, motion: float
) -> float:
    """Return F at the end of a piece, given that q = -F n - u V crosses it."""
    motion = 0.0 if f.laws.is_steady else motion  # it sweeps none of a steady species up
    u, relative = f.u[end], speed_through(f, end, motion)
    uncertainty = abs(relative - motion) / len(f.u)
    trace = _RelativeTrace(u, at, speed=normal * relative, speed_error=uncertainty)
    return -normal * condition.normal_flux(trace) - u * motion


def speed_through(f: Fluxes, end: int, motion: float) -> float:
    """Return the velocity of an end, relative to the flow if that alone moves the species."""
    return motion if f.laws.diffuses else motion - f.drift_at(end) - f.taxis_at(end)


def _fixed_point(function: Callable[[float], float], guess: float) -> float:
    """Solve value = function(value) by the secant method, or return NaN."""
    last, value = guess, function(guess)
    last_miss = value - last
    for _ in range(_SECANT_STEPS):
        if abs(value - last) <= _SECANT_PRECISION * (abs(value) + abs(guess)):
            return value
        miss = function(value) - value
        if miss == last_miss:  # at round-off; or the law leaves the speed undetermined
            return value if abs(miss) <= _SECANT_PRECISION else math.nan
        last, last_miss, value = value, miss, value - miss * (value - last) / (miss - last_miss)
    return value if abs(last_miss) <= _SECANT_PRECISION else math.nan
