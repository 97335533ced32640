"""The part of a case's equations that a planar wave needs: bulk laws, and two front relations.

The relations hold between the front's density u, its outflow w = -D du/dn, its speed c and its
curvature k. Here c is measured in the frame that drifts with the population.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import InputError
from freefront.model.conditions import Condition, NumericTrace
from freefront.model.equations import Equations, Interface
from freefront.model.expression import apply
from freefront.model.law import Law, laws_in
from freefront.model.tracing import trace
from freefront.model.variables import gradients_of, outflow_of, slope_of

_VARIABLES = ("u", "w", "c", "k")


class FrontState(NamedTuple):
    """The density, outflow and speed at a front, or their rates of change along a family.

    Each may be a number or an array.
    """

    density: Any
    outflow: Any
    speed: Any


@dataclass(frozen=True)
class FrontRelation:
    """A law in u, w, c and k that is zero at the front."""

    law: Law

    def __call__(self, at: FrontState) -> Any:
        return _on_flat_front(self.law, at)

    def partial(self, variable: str, at: FrontState) -> Any:
        return _on_flat_front(self._partials[variable], at)

    def change(self, at: FrontState, by: FrontState) -> Any:
        """Return the first-order change.

        What is fixed adds nothing, even if the law is singular.
        """
        moving = ((name, step) for name, step in zip("uwc", by, strict=True) if np.any(step))
        return sum((self.partial(name, at) * step for name, step in moving), 0 * at.speed)

    @cached_property
    def _partials(self) -> dict[str, Law]:
        return {name: self.law.derivative(name) for name in _VARIABLES}


def _on_flat_front(law: Law, at: FrontState) -> Any:
    values = dict(zip(_VARIABLES, (*map(np.float64, at), 0.0), strict=True))
    return law.at(values) + np.zeros(np.shape(at.speed))


@dataclass(frozen=True)
class WaveFront:
    """The two relations that hold at a wave's front: its boundary condition and its velocity."""

    balance: FrontRelation
    """The boundary condition. It leaves a family of orbits, with one parameter."""
    velocity: Law
    """The outward speed that the front's law asks for, in u, w and k."""
    drift: float = 0.0
    """The outward speed of the frame in which c is measured."""
    density: float | None = None
    """The density, if the balance fixes it. The family's parameter is then the outflow."""
    kappa: float | None = None
    """The Stefan coefficient, if the velocity is -kappa du/dn and no more."""

    @cached_property
    def motion(self) -> FrontRelation:
        """The excess of the law's speed over the wave's. Its zeros pick waves from the family."""
        return FrontRelation(Law(apply("-", self.velocity.expression, apply("+", "c", self.drift))))

    @property
    def conserves_mass(self) -> bool:
        """Whether nothing crosses the front."""
        return self.balance == CONSERVING.balance

    def moving_at(self, speed: float) -> "WaveFront":
        """Return the same condition, with a constant velocity."""
        return replace(self, velocity=Law(float(speed)), kappa=None)

    def with_density(self, density: float, gain: float) -> "WaveFront":
        """Return the same condition, with a law that holds at this density and any speed."""
        miss = apply("*", gain / density, apply("-", "u", density))
        return replace(
            self, velocity=Law(apply("+", apply("+", "c", self.drift), miss)), kappa=None
        )


_CROSSING = apply("-", "w", apply("*", "u", "c"))
CONSERVING = WaveFront(FrontRelation(Law(_CROSSING)), Law(0.0))
"""The front that nothing crosses. Its family of orbits is the speed curve."""


def dirichlet_front(density: float) -> WaveFront:
    """Return a front whose density is fixed at this value."""
    return WaveFront(FrontRelation(Law(apply("-", "u", density))), Law(0.0), density=density)


@dataclass(frozen=True)
class BulkLaws:
    """The laws behind the front, in `u` whatever the species is called."""

    diffusivity: Law
    reaction: Law
    drift: float
    """The drift along the front's outward normal."""


@dataclass(frozen=True)
class WaveModel(BulkLaws):
    front: WaveFront


def bulk_of(equations: Equations | BulkLaws, outward: float = 1.0) -> BulkLaws:
    """Return the bulk's laws for a front that faces along x, or against it if `outward` is -1.

    An InputError says why the phase plane does not apply.
    """
    if isinstance(equations, BulkLaws):
        return equations
    species, *others = equations.species
    if others:
        raise _refusal(f"follows one species, and this case has {len(equations.species)}")
    if species.is_steady or equations.unknown_scalars or equations.events:
        raise _refusal("takes no steady species, events, or laws with integrals or ODEs")
    if not species.diffuses or species.side != "inside" or species.taxis:
        raise _refusal("follows a species that diffuses, lives inside its front and has no taxis")
    for name in ("diffusivity", "reaction", "drift"):
        _require_uniform(getattr(species, name), species.name, f"the {name}")
    if species.vector_drift:
        raise _refusal("takes a drift along x, and this one is a vector")
    if not species.drift.is_constant:
        raise _refusal("takes a constant drift, and this one depends on the density")
    laws = (law.given({species.name: "u"}) for law in (species.diffusivity, species.reaction))
    diffusivity, reaction = (Law(law.expression) for law in laws)
    return BulkLaws(diffusivity, reaction, outward * species.drift.at({}) + 0.0)


@lru_cache(maxsize=64)
def wave_model(
    equations: Equations | WaveModel, outward: float = 1.0, rear: bool = False
) -> WaveModel:
    """Return the laws of the front's waves, or of the `rear`'s, which faces the other way.

    An InputError says why the phase plane does not apply.
    """
    if isinstance(equations, WaveModel):
        return equations
    bulk, name = bulk_of(equations, -outward if rear else outward), equations.names[0]
    boundary = equations.back if rear else equations.front
    if boundary.velocity is None:
        raise InputError("The case has a wall, and no rear.")
    for law in laws_in(boundary):
        _require_uniform(law, name, f"a law of the {boundary.name}")
    (condition,) = boundary.conditions
    slope = apply("/", apply("negative", "w"), bulk.diffusivity.expression)
    renamed = {name: "u", outflow_of(name): "w", slope_of(name): slope}
    velocity = Law(boundary.velocity.expression).given(renamed).expression
    if not boundary.surface_tension.is_zero:
        velocity = apply("-", velocity, apply("*", boundary.surface_tension.expression, "k"))
    density = float(boundary.imposed({name: 0.0})[name]) if boundary.fixes_density else None
    kappa = None if density is None else _kappa(equations, boundary, density)
    front = WaveFront(_balance(condition, bulk.drift), Law(velocity), bulk.drift, density, kappa)
    return WaveModel(bulk.diffusivity, bulk.reaction, bulk.drift, front)


def _balance(condition: Condition, drift: float) -> FrontRelation:
    """Return the condition's own terms, traced on symbols so that they can be differentiated."""

    def residual(u: Any, w: Any, c: Any, k: Any) -> Any:
        crossing = w - u * c
        at = NumericTrace(u, {condition.species: u}, k, speed=c + drift, multiplier=crossing)
        if condition.unknowns:
            return condition.equations(at, 1.0)
        return crossing if condition.is_sealed else crossing - condition.normal_flux(at)

    return FrontRelation(Law(trace(residual, _VARIABLES)))


@np.errstate(all="ignore")
def _kappa(equations: Equations, boundary: Interface, density: float) -> float | None:
    name, kappa = equations.names[0], equations.kappa(boundary)
    level = equations.with_slopes({name: density}, {name: 0.0})
    if kappa is None or boundary.speed(level) != 0 or not equations.diffusivity.at(level) > 0:
        return None
    return float(kappa.at(level))


def _require_uniform(law: Law, species: str, subject: str) -> None:
    if others := law.variables - {species, *gradients_of(species)}:
        raise InputError(
            f"The phase plane does not apply: {subject} changes with "
            f"{' and '.join(sorted(others))}, so no wave keeps its shape."
        )


def _refusal(reason: str) -> InputError:
    return InputError(f"The phase plane does not apply: it {reason}.")
