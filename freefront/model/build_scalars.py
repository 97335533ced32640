"""Check `[variables]`, and build the scalars that they and the other laws of a case define."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from freefront.errors import InputError, suggestion
from freefront.model.expression import Expression, names, parts, size, substitute
from freefront.model.formula import GRADIENTS, RESERVED, Integrals
from freefront.model.law import Law
from freefront.model.problem import Region
from freefront.model.records import EXTENT, Reading
from freefront.model.scalars import Scalar, ScalarKind
from freefront.model.values import Values
from freefront.model.variables import CURVATURE, POSITIONS, Gradient, GradientKind

MAX_VARIABLES = 32
MAX_INTEGRALS = 16
_MAX_OPERATIONS = 600  # in a law with its named formulas written out: more takes minutes to compile
_ODE_KEYS = ("initial", "rate")
_IN_FORMULAS = {*RESERVED - {"u"}, *GRADIENTS, "t", "y", "r", "theta", "phi", "erf", "erfc"}
_IN_FORMULAS |= {"heaviside", "floor", "mod", "integral", "curvature"}
# A variable is a column of the results, a key of their summary and a key under [stop].
_IN_RESULTS = {
    *Reading._fields,
    *EXTENT,
    *("front_position", "rear_position", "front_density", "front_speed", "level", "extra"),
    *("outcome", "behaviour", "message", "format", "species", "variables", "events", "notes"),
    *("warnings", "changes", "versions", "checkpoint", "saved_times", "solve_seconds", "sd"),
    *("blow_up", "blow_up_time", "blow_up_position", "level_species", "outline_points", "ranks"),
}


class ScalarBuilder:
    """The reader of a case's variables, which also collects the integrals in its other laws."""

    def __init__(
        self, values: Values, given: Mapping[str, Any], region: Region, *, has_rear: bool
    ) -> None:
        if not isinstance(given, Mapping):
            raise InputError('must be a table, as in {"total": "integral(u)"}.', key="variables")
        self._values, self._given, self._region = values, given, region
        self._boundaries = ("front", "rear") if has_rear else ("front",)
        self._formulas: dict[str, Law] = {}
        self._reading: list[str] = []
        """These are the named formulas that are being read, each for the one before."""
        self._integrals: dict[Expression, Scalar] = {}
        self._used_positions: set[str] = set()

    @property
    def variables(self) -> Sequence[str]:
        return list(self._given)

    @cached_property
    def at_points(self) -> list[str]:
        """Return the variables of a law that holds throughout the region."""
        return [*self._values.species, "x", *self._region.along, "t"]

    @cached_property
    def at_front(self) -> list[str]:
        """Return the variables of a law that is taken at the front."""
        gradients = [Gradient(kind, name) for kind in GradientKind for name in self._values.species]
        return [*self.at_points, *gradients, CURVATURE]

    @cached_property
    def _places(self) -> dict[str, str]:
        """Return what the names of places stand for, unless the case has taken them for its own."""
        found = {f"{name}_position": POSITIONS[name] for name in self._boundaries}
        taken = {*self._values.species, *self._values.parameters}
        found["curvature"] = CURVATURE
        return {name: meaning for name, meaning in found.items() if name not in taken}

    def names(self, variables: Sequence[str]) -> dict[str, str]:
        places = (
            name for name, own in self._places.items() if own != CURVATURE or own in variables
        )
        return {name: name for name in (*places, *self._given)}

    @cached_property
    def integrals(self) -> Integrals:
        return Integrals(self._values.meanings(self.at_points), self._integral)

    def _integral(self, written: Expression) -> str:
        integrand = self.expanded(written, self.at_points)
        if integrand not in self._integrals:
            if len(self._integrals) == MAX_INTEGRALS:
                raise InputError(f"a case may have {MAX_INTEGRALS} integrals. Combine some.")
            name, law = f"integral.{len(self._integrals) + 1}", self._values.with_values(integrand)
            dimension = self._region.dimension
            self._integrals[integrand] = Scalar(name, ScalarKind.INTEGRAL, law, dimension=dimension)
        return self._integrals[integrand].name

    def expanded(self, written: Expression, variables: Sequence[str]) -> Expression:
        used = names(written)
        if used.isdisjoint(self._places) and used.isdisjoint(self._given):
            return written
        changes: dict[str, Expression] = {n: self._places[n] for n in used & self._places.keys()}
        self._used_positions |= {name for name in POSITIONS.values() if name in changes.values()}
        for name in sorted(used & self._given.keys()):
            if not isinstance(self._given[name], Mapping):
                changes[name] = self._formula_among(name, variables).written
        whole = substitute(written, changes)
        if size(whole) > _MAX_OPERATIONS:
            raise InputError(
                f"with its variables written out, it has more than {_MAX_OPERATIONS} operations. "
                "Simplify it."
            )
        valued = self._values.with_values(whole).expression
        if any(isinstance(part, float) and not math.isfinite(part) for part in parts(valued)):
            raise InputError("with its variables written out, part of it is not a finite number.")
        return whole

    def _formula_among(self, name: str, variables: Sequence[str]) -> Law:
        law = self._formula(name)
        if unknown := sorted(law.variables.intersection(self.at_front).difference(variables)):
            shown = "curvature" if unknown[0] == CURVATURE else unknown[0]
            raise InputError(
                f"the variable {name} stands for a formula in {shown}, and this key cannot depend "
                "on that. Use another formula here."
            )
        return law

    def _formula(self, name: str) -> Law:
        key = f"variables.{name}"
        if name in self._reading:
            circle = " -> ".join([*self._reading[self._reading.index(name) :], name])
            raise InputError(
                f"is defined by itself ({circle}). Break the circle, or make one of them change "
                'in time, as in { initial = 0, rate = "..." }.',
                key=key,
            )
        if name not in self._formulas:
            self._reading.append(name)
            self._formulas[name] = self._values.law(key, self._given[name], self.at_front)
            self._reading.pop()
        return self._formulas[name]

    def check_names(self) -> None:
        """Refuse a variable whose name is taken. The species must be known by now."""
        if len(self._given) > MAX_VARIABLES:
            raise InputError(
                f"there are {len(self._given)}, and the limit is {MAX_VARIABLES}. Remove some.",
                key="variables",
            )
        species = self._values.species
        columns = {f"{kind}_{name}" for kind in ("mass", "density") for name in species}
        meanings = (
            (species, "is a species"),
            (self._values.parameters, "is a parameter"),
            (_IN_FORMULAS, "has a meaning in formulas"),
            (_IN_RESULTS | columns, "has a meaning in the results"),
        )
        for name in self._given:
            key = f"variables.{name}"
            if not isinstance(name, str) or not name.isidentifier() or name.startswith("__"):
                raise InputError("a name has only letters, digits and _. Rename it.", key=key)
            for taken, meaning in meanings:
                if name in taken:
                    raise InputError(f"'{name}' already {meaning}. Rename it.", key=key)

    def named(self) -> list[Scalar]:
        """Return the scalars that the user named, in their order."""
        return [
            self._ode(name, given)
            if isinstance(given, Mapping)
            else Scalar(name, ScalarKind.FORMULA, self._formula(name))
            for name, given in self._given.items()
        ]

    def _ode(self, name: str, given: Mapping[str, Any]) -> Scalar:
        key = f"variables.{name}"
        for own in given:
            if own not in _ODE_KEYS:
                fix = suggestion(str(own), _ODE_KEYS)
                raise InputError(f"unknown key. {fix}", key=f"{key}.{own}")
        if "initial" not in given:
            raise InputError("is missing. Add, for example, initial = 0.", key=f"{key}.initial")
        self._values.number(f"{key}.initial", given["initial"])
        rate = self._values.law(f"{key}.rate", given.get("rate", 0.0), [name, *self.at_front])
        return Scalar(name, ScalarKind.ODE, rate, self._values.constant(given["initial"]))

    def unnamed(self) -> list[Scalar]:
        """Return the positions and the integrals that the laws read so far have used."""
        positions = [
            Scalar(name, ScalarKind.MEAN, Law("x"), boundary=boundary)
            for boundary, name in POSITIONS.items()
            if name in self._used_positions
        ]
        return [*positions, *self._integrals.values()]
