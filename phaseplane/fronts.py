"""The part of a case's equations that decides its planar travelling waves."""

from dataclasses import dataclass

from freefront.errors import InputError
from freefront.model.conditions import Held
from freefront.model.equations import Equations
from freefront.model.law import Law


@dataclass(frozen=True)
class MassConserving:
    """D du/dn = -u V, and V = velocity(u) - surface_tension K."""

    velocity: Law
    surface_tension: float = 0.0


@dataclass(frozen=True)
class Stefan:
    """u = density - surface_tension K, and V = -kappa du/dn."""

    kappa: float
    density: float = 0.0
    surface_tension: float = 0.0


@dataclass(frozen=True)
class WaveModel:
    diffusivity: Law
    reaction: Law
    front: MassConserving | Stefan

    @classmethod
    def of(cls, equations: "Equations | WaveModel") -> "WaveModel":
        """An InputError says why these equations have no phase plane."""
        if isinstance(equations, WaveModel):
            return equations
        (species, *others), front = equations.species, equations.front
        if others or species.name != "u":
            raise InputError("The phase plane is for one population.")
        if not species.drift.is_zero:
            raise InputError("The phase plane has no drift.")
        if Equations(equations.species, (front,)).variables - {"u", "slope(u)", "outflow(u)"}:
            raise InputError("The laws change with place or time, so no wave keeps its shape.")
        (condition,), kappa = front.conditions, equations.kappa(front)
        assert front.velocity
        if condition.is_sealed and not front.follows_gradient:
            found = MassConserving(front.velocity, front.surface_tension.at({}))
            return cls(species.diffusivity, species.reaction, found)
        if isinstance(condition, Held) and kappa:
            at = equations.with_slopes({"u": condition.value.at({})}, {"u": 0.0})
            if front.velocity.at(at) == 0:
                stefan = Stefan(float(kappa.at(at)), at["u"], condition.surface_tension.at({}))
                return cls(species.diffusivity, species.reaction, stefan)
        raise InputError("The phase plane is for mass-conserving and Stefan fronts.")
