"""Define the checked equations of the model. Each species obeys

    u_t + div J = R,    J = (drift e_x + sum of taxis_c grad c) u - D grad u,

with a condition at each boundary that it meets. One population is the case of one species.
Any law may use scalars, which have equations of their own, and events change the state at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from freefront.model.conditions import Condition, Continuous, Immobile, NumericTrace
from freefront.model.expression import Operation, apply, parts
from freefront.model.law import ZERO, Law, laws_in
from freefront.model.scalars import ModelEvent, Scalar, ScalarKind
from freefront.model.scales import Scales
from freefront.model.variables import CURVATURE, Gradient, gradients_of, outflow_of, slope_of

_STEEPEST = 1e200  # This stands in for the infinite slope of a jump, so that 0 times it is 0.


@dataclass(frozen=True)
class SpeciesLaws:
    """The coefficients of one species' equation, and the side of the front that it lives on."""

    name: str
    diffusivity: Law
    reaction: Law
    drift: Law = ZERO
    taxis: tuple[tuple[str, Law], ...] = ()
    """These are the species whose gradients it climbs, each with its sensitivity."""
    side: str = "inside"
    """The species lives "inside" the front, "beyond" it, or on "both" sides."""
    is_signed: bool = False
    """This says whether the user allows it to be negative, as a temperature or a pressure may be.
    """
    is_steady: bool = False
    """This says whether it is always in equilibrium, so that its equation has no time derivative.
    """
    vector_drift: tuple[Law, ...] = ()
    """In 2D or 3D, these Cartesian components of a velocity may take the place of `drift`."""

    @property
    def has_flow(self) -> bool:
        """Return whether it has any drift or taxis."""
        return bool(self.taxis or self.vector_drift or not self.drift.is_zero)

    @property
    def diffuses(self) -> bool:
        return not self.diffusivity.is_zero

    @property
    def is_carried(self) -> bool:
        """Return whether it moves only with a flow: by drift or taxis, and with no diffusion."""
        return not self.diffuses and self.has_flow

    def flow(self, normal: float) -> Law:
        """Return the velocity of drift and taxis out of a boundary with this normal along x."""
        total, values = apply("*", normal, self.drift.written), dict(self.drift.parameters)
        for name, sensitivity in self.taxis:
            total = apply("+", total, apply("*", sensitivity.written, slope_of(name)))
            values |= dict(sensitivity.parameters)
        return Law(total, tuple(values.items()))

    @property
    def signed_hint(self) -> str:
        """Return the sentence that tells a user how to allow this species to be negative."""
        return f"If {self.name} may be negative, as a temperature may, give it signed = true."

    def lives(self, side: str) -> bool:
        return self.side in (side, "both")

    def interior_condition(self) -> Condition:
        """Return the species' condition at a boundary that it passes through freely."""
        return Continuous(self.name) if self.diffuses else Immobile(self.name)

    def scaled(self, scales: Scales) -> "SpeciesLaws":
        spreading = scales.speed * scales.length
        return replace(
            self,
            diffusivity=self.diffusivity.scaled(scales, spreading),
            reaction=self.reaction.scaled(scales, scales.unit(self.name) / scales.time),
            drift=self.drift.scaled(scales, scales.speed),
            vector_drift=tuple(law.scaled(scales, scales.speed) for law in self.vector_drift),
            taxis=tuple(
                (c, law.scaled(scales, spreading / scales.unit(c))) for c, law in self.taxis
            ),
        )


@dataclass(frozen=True)
class Interface:
    """A fixed or moving boundary, with the conditions that hold on it.

    If it moves, its outward speed is V = velocity - surface_tension H.
    """

    name: str
    """The name is "front", "rear", "wall" or "far_wall"."""
    conditions: tuple[Condition, ...]
    """There is one condition for each species that meets the boundary."""
    velocity: Law | None = None
    surface_tension: Law = ZERO

    @property
    def inside(self) -> str:
        """Return the region that its normal points out of."""
        return "beyond" if self.name == "far_wall" else "inside"

    @property
    def outside(self) -> str | None:
        """Return the region on its other side, if there can be one."""
        return "beyond" if self.name == "front" else None

    @property
    def moves(self) -> bool:
        return self.velocity is not None

    @cached_property
    def is_inert(self) -> bool:
        """Return whether the boundary adds nothing to the weak form, as with a no-flux wall."""
        return not self.moves and all(condition.is_sealed for condition in self.conditions)

    @cached_property
    def has_terms(self) -> bool:
        """Return whether it adds to the weak form, or would if a parameter changed."""
        return not self.is_inert or not all(law.written == 0.0 for law in laws_in(self.conditions))

    @cached_property
    def fixes_density(self) -> bool:
        return any(condition.fixes_density for condition in self.conditions)

    @cached_property
    def uses_curvature(self) -> bool:
        return any(CURVATURE in law.variables for law in laws_in(self))

    @property
    def has_tension(self) -> bool:
        tensions = (getattr(part, "surface_tension", ZERO) for part in (self, *self.conditions))
        return self.uses_curvature or not all(tension.is_zero for tension in tensions)

    @cached_property
    def follows_gradient(self) -> bool:
        """Return whether the speed depends on a slope or an outflow, as a Stefan front's does."""
        return self.velocity is not None and any(
            isinstance(name, Gradient) for name in self.velocity.variables
        )

    @cached_property
    def ramp_slopes(self) -> dict[str, Law]:
        """Return the derivative of the velocity by each density, if it may hold a ramp."""
        law = self.velocity or ZERO
        if not any(isinstance(p, Operation) and p.name == "min" for p in parts(law.expression)):
            return {}
        return {c.species: law.derivative(c.species) for c in self.conditions}

    def meets(self, species: str) -> bool:
        return any(condition.species == species for condition in self.conditions)

    def holds(self, species: str) -> bool:
        return any(c.species == species and c.fixes_density for c in self.conditions)

    def imposed(self, variables: Mapping[str, Any], curvature: Any = 0.0) -> dict[str, Any]:
        """Return the variables at this boundary, with the densities that its conditions set."""
        found = {CURVATURE: curvature, **variables} if self.uses_curvature else dict(variables)
        for condition in self.conditions:
            u = variables[condition.species]
            found[condition.species] = condition.imposed(NumericTrace(u, found, curvature, u))
        return found

    def speed(self, variables: Mapping[str, Any], curvature: Any = 0.0) -> Any:
        if self.velocity is None:
            return 0.0
        if self.uses_curvature:
            variables = {CURVATURE: curvature, **variables}
        return self.velocity.at(variables) - self.surface_tension.at({}) * curvature

    def scaled(self, scales: Scales) -> "Interface":
        return Interface(
            self.name,
            tuple(condition.scaled(scales) for condition in self.conditions),
            self.velocity and self.velocity.scaled(scales, scales.speed),
            self.surface_tension.scaled(scales, scales.speed * scales.length),
        )


@dataclass(frozen=True)
class Equations:
    """The laws of every species and every boundary, from which each solver starts."""

    species: tuple[SpeciesLaws, ...]
    boundaries: tuple[Interface, ...]
    """The order of the boundaries means nothing, as each is looked up by its name."""
    scalars: tuple[Scalar, ...] = ()
    """An integral comes after any others that it uses."""
    events: tuple[ModelEvent, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(species.name for species in self.species)

    @cached_property
    def interfaces(self) -> dict[str, Interface]:
        """Return the boundaries by their names."""
        return {boundary.name: boundary for boundary in self.boundaries}

    @property
    def front(self) -> Interface:
        return self.interfaces["front"]

    @property
    def back(self) -> Interface:
        """Return the wall, or the rear if there is one."""
        return self.interfaces.get("rear") or self.interfaces["wall"]

    @property
    def far_wall(self) -> Interface | None:
        """Return the far wall, which there is if a species lives beyond the front."""
        return self.interfaces.get("far_wall")

    @property
    def diffusivity(self) -> Law:
        """Return the diffusivity of the first species."""
        return self.species[0].diffusivity

    @property
    def reaction(self) -> Law:
        """Return the reaction term of the first species."""
        return self.species[0].reaction

    @cached_property
    def variables(self) -> frozenset[str]:
        """Return the names of the variables that any law uses."""
        return frozenset().union(*[law.variables for law in self.laws])

    @cached_property
    def laws(self) -> tuple[Law, ...]:
        """Return the laws that the steps follow, leaving out what is only reported or watched."""
        own = (scalar.law for scalar in self.unknown_scalars)
        return *laws_in(self.species), *self.boundary_laws, *own

    @cached_property
    def unknown_scalars(self) -> tuple[Scalar, ...]:
        """Return the scalars that are solved for: the ODEs, and any others that a law uses."""
        if not self.scalars:
            return ()
        used = {scalar.name for scalar in self.scalars if scalar.kind is ScalarKind.ODE}
        used.update(*(law.variables for law in laws_in((self.species, self.boundaries))))
        for _ in self.scalars:
            used.update(*[scalar.law.variables for scalar in self.scalars if scalar.name in used])
        return tuple(scalar for scalar in self.scalars if scalar.name in used)

    @cached_property
    def named_scalars(self) -> tuple[str, ...]:
        """Return the names of the user's variables."""
        return tuple(scalar.name for scalar in self.scalars if scalar.is_named)

    @cached_property
    def is_coupled(self) -> bool:
        """Return whether it has scalars, events, or species that are steady or only carried."""
        special = any(species.is_steady or species.is_carried for species in self.species)
        return bool(special or self.scalars or self.events)

    @cached_property
    def boundary_laws(self) -> tuple[Law, ...]:
        return tuple(laws_in(self.boundaries))

    @cached_property
    def suits_triangles(self) -> bool:
        """Return whether it has nothing that only the interval and spines can solve."""
        has_vector = any(species.vector_drift for species in self.species)
        return not (self.is_coupled or has_vector or any(b.uses_curvature for b in self.boundaries))

    def is_abrupt(self, event: int) -> bool:
        """Return whether an event may change a density, or what a boundary holds or lets in."""
        transport = tuple((s.diffusivity, s.drift, s.vector_drift, s.taxis) for s in self.species)
        used = {name for law in laws_in((transport, self.boundaries)) for name in law.variables}
        is_felt = any(s.is_steady for s in self.species) or any(
            s.name in used for s in self.scalars
        )
        return is_felt or any(name in self.names for name, _ in self.events[event].changes)

    def of(self, name: str) -> SpeciesLaws:
        return self.species[self.names.index(name)]

    def with_slopes(
        self, variables: Mapping[str, Any], slopes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the variables of a velocity law, given each species' outward slope."""
        found = dict(variables)
        for name, slope in slopes.items():
            found[slope_of(name)] = slope
            found[outflow_of(name)] = -self.of(name).diffusivity.at(variables) * slope
        return found

    def kappa(self, boundary: Interface) -> Law | None:
        """Return -dV/d(slope) for the first species, or None unless V is linear in that slope."""
        name, velocity = self.names[0], boundary.velocity
        if velocity is None or not boundary.follows_gradient:
            return None
        slope, outflow = gradients_of(name)
        flux = apply("*", apply("negative", self.diffusivity.expression), slope)
        gain = Law(velocity.expression).given({outflow: flux}).derivative(slope)
        return None if slope in gain.variables else Law(apply("negative", gain.expression))

    def starting_speed(
        self,
        boundary: Interface,
        variables: Mapping[str, Any],
        slopes: Mapping[str, Any],
        curvature: Any,
        least_jump: float,
    ) -> Any:
        """Return a boundary's initial speed, from data that may not meet its conditions.

        A jump between the data and a condition can make the speed infinite.
        """
        imposed, slopes = boundary.imposed(variables, curvature), dict(slopes)
        for name in (name for name in slopes if not self.of(name).is_steady):
            jump = imposed[name] - variables[name]
            if self.of(name).side == "beyond":
                jump = -jump
            slopes[name] = np.where(abs(jump) > least_jump, np.sign(jump) * _STEEPEST, slopes[name])
        speed = boundary.speed(self.with_slopes(imposed, slopes), curvature)
        return np.where(abs(speed) > _STEEPEST**0.5, np.copysign(np.inf, speed), speed)

    def scaled(self, scales: Scales) -> "Equations":
        return Equations(
            tuple(species.scaled(scales) for species in self.species),
            tuple(boundary.scaled(scales) for boundary in self.boundaries),
            tuple(scalar.scaled(scales) for scalar in self.scalars),
            tuple(event.scaled(scales) for event in self.events),
        )
