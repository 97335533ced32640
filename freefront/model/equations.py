"""The equations: u_t = div(D(u) grad u) + R(u), and the condition at the front."""

from collections.abc import Mapping
from dataclasses import dataclass

from freefront.errors import InputError
from freefront.model.expression import substitute
from freefront.model.formula import parse
from freefront.model.law import Law, LawLike
from freefront.model.values import Number, Values, choice


@dataclass(frozen=True, kw_only=True)
class Model:
    """The `[model]` section. Give `reaction`, or `growth_rate` and `capacity` (both default 1)."""

    diffusivity: LawLike = 1.0
    reaction: LawLike | None = None
    growth_rate: Number | None = None
    capacity: Number | None = None


@dataclass(frozen=True, kw_only=True)
class Front:
    """The `[front]` section: `velocity` if mass-conserving; `kappa` and `density` if Stefan."""

    condition: str = "mass-conserving"
    velocity: LawLike | None = None
    kappa: Number | None = None
    density: Number | None = None
    surface_tension: Number = 0.0


@dataclass(frozen=True)
class Scales:
    """Units of length, time and density."""

    length: float = 1.0
    time: float = 1.0
    density: float = 1.0

    @property
    def speed(self) -> float:
        return self.length / self.time


@dataclass(frozen=True)
class MassConserving:
    """D du/dn = -u V, and V = velocity(u) - surface_tension K."""

    velocity: Law
    surface_tension: float = 0.0

    def scaled(self, scales: Scales) -> "MassConserving":
        return MassConserving(
            self.velocity.scaled(scales.density, scales.speed),
            self.surface_tension / (scales.speed * scales.length),
        )


@dataclass(frozen=True)
class Stefan:
    """u = density - surface_tension K, and V = -kappa du/dn."""

    kappa: float
    density: float = 0.0
    surface_tension: float = 0.0

    def held(self, curvature: float) -> float:
        return self.density - self.surface_tension * curvature

    def scaled(self, scales: Scales) -> "Stefan":
        return Stefan(
            self.kappa * scales.density / (scales.speed * scales.length),
            self.density / scales.density,
            self.surface_tension / (scales.density * scales.length),
        )


@dataclass(frozen=True)
class Equations:
    """The checked laws, with the parameters' values put in. Every solver starts from this."""

    diffusivity: Law
    reaction: Law
    front: MassConserving | Stefan

    @classmethod
    def build(
        cls,
        front: Front,
        model: Model | None = None,
        parameters: Mapping[str, Number] | None = None,
    ) -> "Equations":
        model, values = model or Model(), Values(parameters)
        diffusivity = values.law("model.diffusivity", model.diffusivity)
        if diffusivity.is_constant:
            values.positive("model.diffusivity", diffusivity.expression)
        return cls(diffusivity, _reaction(model, values), _condition(front, values))

    def scaled(self, scales: Scales) -> "Equations":
        return Equations(
            self.diffusivity.scaled(scales.density, scales.speed * scales.length),
            self.reaction.scaled(scales.density, scales.density / scales.time),
            self.front.scaled(scales),
        )


def _reaction(model: Model, values: Values) -> Law:
    if model.reaction is not None:
        if model.growth_rate is not None or model.capacity is not None:
            raise InputError(
                "growth_rate and capacity belong to the logistic law, which this replaces. "
                "Remove them, or remove reaction.",
                key="model.reaction",
            )
        return values.law("model.reaction", model.reaction)
    rate = values.number("model.growth_rate", 1 if model.growth_rate is None else model.growth_rate)
    capacity = values.positive("model.capacity", 1 if model.capacity is None else model.capacity)
    logistic = parse("r*u*(1 - u/K)", ("u", "r", "K"), {})
    return Law(substitute(logistic, {"r": rate, "K": capacity}))


def _condition(front: Front, values: Values) -> MassConserving | Stefan:
    condition = choice("front.condition", front.condition, ("mass-conserving", "stefan"))
    tension = values.non_negative("front.surface_tension", front.surface_tension)
    if condition == "stefan":
        if front.velocity is not None:
            raise InputError(
                "a Stefan front's speed comes from kappa. Remove velocity.", key="front.velocity"
            )
        if front.kappa is None:
            raise InputError("is missing. Add, for example, kappa = 0.5.", key="front.kappa")
        density = values.non_negative("front.density", front.density or 0)
        return Stefan(values.number("front.kappa", front.kappa), density, tension)
    for key in ("kappa", "density"):
        if getattr(front, key) is not None:
            raise InputError(
                'belongs to a Stefan front. Add condition = "stefan", or remove it.',
                key=f"front.{key}",
            )
    if front.velocity is None:
        raise InputError(
            'is missing. Add, for example, velocity = "0.5*u + 1".', key="front.velocity"
        )
    return MassConserving(values.law("front.velocity", front.velocity), tension)
