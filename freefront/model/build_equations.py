"""Check the sections that state the equations, and build the equations from them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import InputError, suggestion
from freefront.model.conditions import Condition, Dirichlet, Immobile, Neumann
from freefront.model.equations import Equations, Interface, SpeciesLaws
from freefront.model.expression import apply, substitute
from freefront.model.formula import GRADIENTS, RESERVED, parse
from freefront.model.law import ZERO, Law
from freefront.model.sections import Front, Model, Species, Wall
from freefront.model.values import Number, Values, choice, flag
from freefront.model.variables import CURVATURE, Gradient, GradientKind, gradients_of, slope_of

MAX_SPECIES = 8
_LOGISTIC = parse("r*u*(1 - u/K)", ("u", "r", "K"), {})
_NOT_SPECIES = (RESERVED - {"u"}) | {"t", "y", "r", "theta", "phi", "erf", "erfc", "heaviside"}


class _Given(NamedTuple):
    """A density or a flux that the user gave for one species at one boundary."""

    kind: str
    key: str
    value: Any


def plain_equations(
    front: Front, model: Model | None = None, parameters: Mapping[str, Number] | None = None
) -> Equations:
    """Return the equations of one population that has a no-flux wall behind it."""
    return EquationBuilder(Values(parameters), model or Model(), {}).equations(front)


class EquationBuilder:
    """The builder of a case's equations, from the sections for its species and its boundaries."""

    def __init__(
        self,
        values: Values,
        model: Model,
        sections: Mapping[str, Species],
        along: Sequence[str] = (),
        centres: Collection[str] = (),
    ) -> None:
        """Read the species. `centres` names any wall that is only the centre of a round shape."""
        self._values, self._sections, self._centres = values, sections, centres
        self._names = values.species = species_names(sections, values)
        self._places = ("x", *along, "t")
        if sections and model != Model():
            raise InputError("each species has its own laws. Move these keys there.", key="model")
        self.species = tuple(map(self._species, sections)) or (self._population(model),)

    def equations(
        self,
        front: Front,
        wall: Wall | None = None,
        rear: Front | None = None,
        *,
        two_fronts: bool = False,
    ) -> Equations:
        wall, boundaries = wall or Wall(), [self._moving("front", front, "front")]
        if two_fronts:
            back = self._moving("rear", _rear_law(front, rear), "rear" if rear else "front")
        else:
            back = self._fixed("wall", _given("wall.", wall.density, wall.flux))
        boundaries.append(back)
        if any(species.lives("beyond") for species in self.species):
            boundaries.append(self._fixed("far_wall", []))
        self._refuse_stray_conditions(boundaries, wall, rear)
        return Equations(self.species, tuple(boundaries))

    def filling_dish(self, wall: Wall) -> Equations:
        """Return the equations of species that fill a dish, with no front.

        The dish's edge is meshed as a front at rest, so that front takes the wall's conditions.
        """
        for given in (
            given for name in self._names for given in self._given_by_species("front", name)
        ):
            raise InputError(
                f"a full dish has no front. For its edge, give wall_{given.kind}.", key=given.key
            )
        equations = self.equations(Front(velocity=0), wall)
        edge = replace(equations.front, conditions=equations.back.conditions)
        unused = Interface("wall", tuple(map(Neumann, self._names)))
        changed = equations.interfaces | {"front": edge, "wall": unused}
        return replace(equations, boundaries=tuple(changed.values()))

    def _law(self, key: str, value: Any, subject: str, *more: str) -> Law:
        """Return a law that may depend on every density, on position and on time."""
        variables = dict.fromkeys((subject, *self._names, *self._places, *more))
        return ZERO if value is None else self._values.law(key, value, list(variables))

    def _population(self, model: Model) -> SpeciesLaws:
        diffusivity = self._law("model.diffusivity", model.diffusivity, "u")
        if diffusivity.is_constant:
            self._values.positive("model.diffusivity", diffusivity.expression)
        drift, vector = self._drift("model.drift", model.drift, "u")
        is_signed = flag("model.signed", model.signed)
        return SpeciesLaws(
            "u", diffusivity, self._reaction(model), drift, is_signed=is_signed, vector_drift=vector
        )

    def _drift(self, key: str, value: Any, subject: str) -> tuple[Law, tuple[Law, ...]]:
        """Return the drift along x, and the Cartesian components of one that is a vector."""
        if not isinstance(value, list | tuple) and np.ndim(value) == 0:
            return self._law(key, value, subject), ()
        if len(self._places) == 2:
            raise InputError(
                "in 1D a drift is along x. Give one number or formula, not a list.", key=key
            )
        if len(value) != (count := len(self._places) - 1):
            raise InputError(
                f"a vector has {count} parts here, along {', '.join('xyz'[:count])}. Give those.",
                key=key,
            )
        parts = (self._law(f"{key}.{n}", part, subject) for n, part in enumerate(value, 1))
        return ZERO, tuple(parts)

    def _reaction(self, model: Model) -> Law:
        if model.reaction is not None:
            if model.growth_rate is not None or model.capacity is not None:
                raise InputError(
                    "growth_rate and capacity belong to the logistic law, which this replaces. "
                    "Remove them, or remove reaction.",
                    key="model.reaction",
                )
            return self._law("model.reaction", model.reaction, "u")
        rate, capacity = (
            self._values.law(f"model.{key}", 1 if value is None else value, self._places)
            for key, value in (("growth_rate", model.growth_rate), ("capacity", model.capacity))
        )
        if capacity.is_constant:
            self._values.positive("model.capacity", capacity.expression)
        written = substitute(_LOGISTIC, {"r": rate.written, "K": capacity.written})
        law = Law(written, tuple(dict(rate.parameters + capacity.parameters).items()))
        self._values.keys[law] = f"model.{'growth_rate' if capacity.is_constant else 'capacity'}"
        return law

    def _species(self, name: str) -> SpeciesLaws:
        section, at = self._sections[name], f"species.{name}"
        drift, vector = self._drift(f"{at}.drift", section.drift, name)
        diffusivity, reaction = (
            self._law(f"{at}.{key}", getattr(section, key), name)
            for key in ("diffusivity", "reaction")
        )
        if diffusivity.is_constant:
            self._values.non_negative(f"{at}.diffusivity", diffusivity.expression)
        side = choice(f"{at}.side", section.side, ("inside", "beyond", "both"))
        is_signed = flag(f"{at}.signed", section.signed)
        is_steady = flag(f"{at}.steady", section.steady)
        if is_steady and diffusivity.is_zero:
            raise InputError(
                "a steady species must diffuse. Give a value above 0, or write it as a formula "
                "under [variables].",
                key=f"{at}.diffusivity",
            )
        taxis = self._taxis(name)
        return SpeciesLaws(
            name, diffusivity, reaction, drift, taxis, side, is_signed, is_steady, vector
        )

    def _taxis(self, name: str) -> tuple[tuple[str, Law], ...]:
        taxis, key = self._sections[name].taxis or {}, f"species.{name}.taxis"
        if not isinstance(taxis, Mapping):
            raise InputError("must be a table, as in taxis = { c = 1.5 }.", key=key)
        for other in taxis:
            if other not in self._names:
                fix = suggestion(str(other), self._names)
                raise InputError(f"there is no species '{other}'. {fix}", key=f"{key}.{other}")
        return tuple((c, self._law(f"{key}.{c}", value, name)) for c, value in taxis.items())

    def _moving(self, name: str, front: Front, section: str) -> Interface:
        self._values.non_negative(f"{section}.surface_tension", front.surface_tension)
        tension = self._values.constant(front.surface_tension)
        stefan = choice(f"{section}.condition", front.condition, ("mass-conserving", "stefan"))
        given = _given(f"{section}.", front.density, front.flux)
        if stefan == "stefan":
            velocity = self._stefan_velocity(front, section)
            if not any(
                g.kind == "density" for g in given + self._given_by_species(name, self._names[0])
            ):
                given.append(_Given("density", f"{section}.condition", 0.0))
        else:
            velocity = self._velocity(front, section)
        conditions = self._conditions(name, given)
        # If the slope of a density with a Dirichlet condition moves the front, surface tension
        # lowers that density (the Gibbs-Thomson condition).
        lowered = tuple(
            replace(condition, surface_tension=tension)
            if isinstance(condition, Dirichlet)
            and velocity.variables.intersection(gradients_of(condition.species))
            else condition
            for condition in conditions
        )
        return Interface(name, lowered, velocity, tension if lowered == conditions else ZERO)

    def _velocity(self, front: Front, section: str) -> Law:
        if front.kappa is not None:
            raise InputError(
                'belongs to a Stefan front. Add condition = "stefan", or remove it.',
                key=f"{section}.kappa",
            )
        if front.velocity is None:
            raise InputError(
                'is missing. Add, for example, velocity = "0.5*u + 1".', key=f"{section}.velocity"
            )
        gradients = [Gradient(kind, name) for kind in GradientKind for name in self._names]
        return self._law(
            f"{section}.velocity", front.velocity, self._names[0], *gradients, CURVATURE
        )

    def _stefan_velocity(self, front: Front, section: str) -> Law:
        if front.velocity is not None:
            raise InputError(
                "a Stefan front's speed comes from kappa. Remove velocity, or remove condition.",
                key=f"{section}.velocity",
            )
        if front.kappa is None:
            raise InputError("is missing. Add, for example, kappa = 0.5.", key=f"{section}.kappa")
        kappa = self._law(f"{section}.kappa", front.kappa, self._names[0], CURVATURE)
        written = apply("*", apply("negative", kappa.written), slope_of(self._names[0]))
        self._values.keys[law := Law(written, kappa.parameters)] = f"{section}.kappa"
        return law

    def _fixed(self, name: str, given: list[_Given]) -> Interface:
        conditions = self._conditions(name, given)
        still = {s.name for s in self.species if s.drift.is_zero and not s.taxis and s.diffuses}
        level = still & {condition.species for condition in conditions if condition.is_sealed}
        # A flow up gradients that are all zero at a wall neither enters nor leaves there.
        sealed = {
            s.name
            for s in self.species
            if s.is_carried and s.drift.is_zero and dict(s.taxis).keys() <= level and s.taxis
        }
        return Interface(
            name, tuple(Neumann(c.species) if c.species in sealed else c for c in conditions)
        )

    def _conditions(self, boundary: str, of_first: list[_Given]) -> tuple[Condition, ...]:
        """Return the condition of each species that meets a boundary.

        `of_first` holds what the boundary's own section gives, which applies to the first species.
        """
        conditions = []
        for species in self.species:
            given = self._given_by_species(boundary, species.name)
            if species is self.species[0]:
                given += of_first
            meets = boundary == "front" or species.lives(_SIDES[boundary])
            if given and (not meets or (boundary == "front" and species.side == "both")):
                raise InputError(
                    f"'{species.name}' does not end at the {boundary.replace('_', ' ')}, as its "
                    f'side is "{species.side}". Remove this, or change the side.',
                    key=given[0].key,
                )
            if len(given) > 1:
                raise InputError(
                    f"the {boundary.replace('_', ' ')} takes one condition, and "
                    f"{given[1].key} is another. Remove one.",
                    key=given[0].key,
                )
            if meets:
                conditions.append(self._condition(boundary, species, *given))
        return tuple(conditions)

    def _condition(
        self, boundary: str, species: SpeciesLaws, given: _Given | None = None
    ) -> Condition:
        name = species.name
        if boundary == "front" and species.side == "both":
            return species.interior_condition()
        if not species.diffuses:
            return self._immobile(boundary, species, given)
        if given is None:
            return Neumann(name)
        if given.kind == "flux":
            return Neumann(name, self._law(given.key, given.value, name, CURVATURE))
        return Dirichlet(name, self._prescribed_density(species, given))

    def _immobile(self, boundary: str, species: SpeciesLaws, given: _Given | None) -> Condition:
        name, moves = species.name, boundary in ("front", "rear")
        if species.is_carried:
            return self._carried(boundary, species, given)
        if given and (given.kind == "flux" or not moves):
            raise InputError(
                f"'{name}' has no diffusion, so only a moving front can set its density, on new "
                "ground. Remove this, or give it a diffusivity.",
                key=given.key,
            )
        if not moves:
            return Neumann(name)
        return Immobile(name, self._prescribed_density(species, given) if given else ZERO)

    def _carried(self, boundary: str, species: SpeciesLaws, given: _Given | None) -> Condition:
        if given and given.kind == "flux":
            raise InputError(
                f"'{species.name}' has no diffusion, so the flow decides what crosses. Give the "
                f"density of what flows in, as {boundary}_density, or give it a diffusivity.",
                key=given.key,
            )
        if boundary in self._centres and not given:
            return Neumann(species.name)
        return Immobile(species.name, self._prescribed_density(species, given) if given else ZERO)

    def _prescribed_density(self, species: SpeciesLaws, given: _Given) -> Law:
        others = [other for other in self._names if other != species.name]
        law = self._values.law(
            given.key, given.value, ["t", *self._places[:-1], *others, CURVATURE]
        )
        if law.is_constant and not species.is_signed and (value := law.at({})) < 0:
            raise InputError(
                f"{value:g} is negative. Give 0 or more. {species.signed_hint}", key=given.key
            )
        return law

    def _given_by_species(self, boundary: str, name: str) -> list[_Given]:
        """Return the conditions that a species' own section gives for a boundary."""
        section = self._sections.get(name, Species())
        density, flux = (getattr(section, f"{boundary}_{kind}") for kind in ("density", "flux"))
        return _given(f"species.{name}.{boundary}_", density, flux)

    def _refuse_stray_conditions(
        self, boundaries: Sequence[Interface], wall: Wall, rear: Front | None
    ) -> None:
        sections = {"wall": wall != Wall(), "rear": rear is not None, "far_wall": False}
        for name in sections.keys() - {boundary.name for boundary in boundaries}:
            keys = [
                given.key
                for species in self._names
                for given in self._given_by_species(name, species)
            ]
            if sections[name]:
                keys.insert(0, name)
            if keys:
                raise InputError(f"this case has no {_ABSENT[name]}", key=keys[0])


_SIDES = {"wall": "inside", "rear": "inside", "far_wall": "beyond"}
_ABSENT = {
    "wall": "wall, as domain.rear takes its place. Remove one of them.",
    "rear": "rear. Say where it starts, as in rear = -2 under [domain].",
    "far_wall": 'species beyond the front. Remove this, or set side = "beyond" or "both".',
}


def _given(prefix: str, density: Any, flux: Any) -> list[_Given]:
    both = (("density", density), ("flux", flux))
    return [_Given(kind, prefix + kind, value) for kind, value in both if value is not None]


def _rear_law(front: Front, rear: Front | None) -> Front:
    """Return the section that governs the rear.

    A [rear] that says how it moves stands alone. Any other overrides those keys of [front].
    """
    changes = {k: v for k, v in vars(rear).items() if v is not None} if rear else {}
    if "velocity" in changes or {"condition", "kappa"} <= changes.keys():
        return Front(**changes)
    if changes.keys() & {"density", "flux"}:
        changes = {"density": None, "flux": None} | changes
    return replace(front, **changes)


def species_names(sections: Mapping[str, Species], values: Values) -> tuple[str, ...]:
    if len(sections) > MAX_SPECIES:
        raise InputError(
            f"there are {len(sections)}, and the limit is {MAX_SPECIES}. Remove some.",
            key="species",
        )
    for name in sections:
        key = f"species.{name}"
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError("a name has only letters, digits and _. Rename it.", key=key)
        if name in _NOT_SPECIES or name in GRADIENTS or name in values.parameters:
            raise InputError(f"'{name}' already has a meaning in formulas. Rename it.", key=key)
    return tuple(sections) or ("u",)
