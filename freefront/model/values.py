"""Check the values that a user gives for a key, and turn them into numbers and laws."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from freefront.errors import InputError, blaming, suggestion
from freefront.model.expression import Expression, names, to_text
from freefront.model.formula import RESERVED, Integrals, parse
from freefront.model.law import Law
from freefront.model.tracing import required_arguments, trace
from freefront.model.variables import CURVATURE, Gradient

type Number = float | str
"""A Number is a plain number, or a formula of the parameters such as "2*pi"."""


class Definitions(Protocol):
    """The names that a case's laws may use beside their own variables, and what they stand for."""

    @property
    def variables(self) -> Sequence[str]:
        """Return the names that the user gave under `[variables]`."""

    def names(self, variables: Sequence[str]) -> dict[str, str]:
        """Return those that a law of these variables may use."""

    @property
    def integrals(self) -> Integrals: ...

    def expanded(self, written: Expression, variables: Sequence[str]) -> Expression:
        """Return a formula with the text of each named formula in place of its name."""


class Values:
    """A reader of the values in a case, which knows the case's parameters.

    Its methods take the key to name in an error message.
    """

    def __init__(self, parameters: Mapping[str, Number] | None = None) -> None:
        self.round = False
        """This says whether r also names the radius."""
        self.species: Sequence[str] = ()
        self.definitions: Definitions | None = None
        self.formulas: dict[str, str] = {}
        """This holds each Python function, by its key, as the text that a saved case stores."""
        self.keys: dict[Law, str] = {}
        """This holds the first key that gave each law, to name if the law proves invalid."""
        self.parameters: dict[str, float] = {}
        for name, value in (parameters or {}).items():
            key = f"parameters.{name}"
            if not isinstance(name, str) or not name.isidentifier():
                raise InputError("a name has only letters, digits and _. Rename it.", key=key)
            if name in RESERVED:
                raise InputError(f"'{name}' already has a meaning in formulas. Rename it.", key=key)
            self.parameters[name] = self.number(key, value)

    def law(self, key: str, value: Any, variables: Sequence[str] = ("u",)) -> Law:
        """Return the law that a number, a formula or a Python function gives.

        A Python function takes its variables by name, and a lone argument is the first variable. A
        parameter hides a variable of the same name.
        """
        meanings, defined = self.meanings(variables), self.definitions
        with blaming(key=key):
            if callable(value):
                named = [*self.species, *(defined.variables if defined else ())]
                law = self._traced(key, *_by_name(value, meanings, variables[0], named))
            else:
                law = self._law(value, meanings, defined.integrals if defined else None)
            if defined:
                law = self.with_values(defined.expanded(law.written, variables))
        self.keys.setdefault(law, key)
        return law

    def meanings(self, variables: Sequence[str]) -> dict[str, str]:
        """Return each name that a law of these variables may use, and what it stands for."""
        found = {name: name for name in variables if name != CURVATURE} | self._aliases(variables)
        if self.definitions:
            found |= self.definitions.names(variables)
        return found | {name: name for name in self.parameters}

    def function(
        self, key: str, value: Any, coordinates: Sequence[str], timed: bool = False
    ) -> Law:
        """Return a law of position and, if `timed` is true, of t.

        A Python function takes the coordinates in order.
        """
        with blaming(key=key):
            if callable(value) and coordinates:
                return self._traced(key, value, coordinates)
            if isinstance(value, str) and (clash := set(coordinates) & set(self.parameters)):
                raise InputError(f"'{min(clash)}' is a coordinate here. Rename that parameter.")
            if not coordinates:
                return self._law(value, {})
        return self.law(key, value, [*coordinates, "t"] if timed else coordinates)

    def _aliases(self, variables: Sequence[str]) -> dict[str, str]:
        return {"r": "x"} if self.round and "x" in variables else {}

    def _traced(self, key: str, function: Callable[..., Any], variables: Sequence[str]) -> Law:
        law = self.with_values(trace(function, variables))
        self.formulas[key] = to_text(law.written)
        return law

    def _law(
        self, value: Any, meanings: Mapping[str, str], integrals: Integrals | None = None
    ) -> Law:
        if isinstance(value, str):
            # With the parameters' values put in, this catches 1/a where a = 0.
            valued = integrals and Integrals({**integrals.names, **self.parameters}, lambda _: "")
            parse(value, (), {**meanings, **self.parameters}, valued)
            return self.with_values(parse(value, list(self.parameters), meanings, integrals))
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{value!r} is not a number. Give a number or a formula.")
        if not abs(value) < 1e300:  # type: ignore[operator]
            raise InputError(f"{value!s:.30} is not a finite number. Give a finite one.")
        return Law(float(value))

    def with_values(self, written: Expression) -> Law:
        """Return a formula as a law, with the parameters that it names."""
        used = names(written)
        return Law(written, tuple(pair for pair in self.parameters.items() if pair[0] in used))

    def constant(self, value: Any) -> Law:
        """Return a checked number as a law, which keeps the names of its parameters."""
        return self._law(value, {})

    def number(self, key: str, value: Any) -> float:
        with blaming(key=key):
            return float(self._law(value, {}).at({}))

    def positive(self, key: str, value: Any) -> float:
        if (number := self.number(key, value)) <= 0:
            raise InputError(f"{number:g} is not positive. Give a value above 0.", key=key)
        return number

    def non_negative(self, key: str, value: Any) -> float:
        if (number := self.number(key, value)) < 0:
            raise InputError(f"{number:g} is negative. Give 0 or more.", key=key)
        return number


def _by_name(
    function: Callable[..., Any], meanings: Mapping[str, str], subject: str, species: Sequence[str]
) -> tuple[Callable[..., Any], list[str]]:
    """Return the function with only positional arguments, and the variable that each stands for."""
    arguments = required_arguments(function)
    gradients = [meaning for meaning in meanings.values() if isinstance(meaning, Gradient)]
    known: dict[str, str] = {each.kind: each for each in gradients if each.species == subject}
    known |= {name: meaning for name, meaning in meanings.items() if meaning not in gradients}
    known |= {f"{each.kind}_{each.species}": each for each in gradients}
    if len(arguments) < 2 and not any(a.kind is a.KEYWORD_ONLY for a in arguments):
        name = arguments[0].name if arguments else subject
        # In a law of u, a lone argument is u, unless a species or a variable has its name.
        named = subject != "u" or name in species
        return function, [known.get(name, subject) if named else subject]
    for argument in arguments:
        if argument.name not in known:
            raise InputError(
                f"this function takes '{argument.name}', which is no variable or parameter here. "
                f"{suggestion(argument.name, known)}"
            )
    positional = sum(a.kind is not a.KEYWORD_ONLY for a in arguments)

    def in_order(*values: Any) -> Any:
        keywords = {
            a.name: value for a, value in list(zip(arguments, values, strict=True))[positional:]
        }
        return function(*values[:positional], **keywords)

    return in_order, [known[argument.name] for argument in arguments]


def flag(key: str, value: Any) -> bool:
    """Return the value of a key that is true or false, and is false if it is not given."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InputError(f"{value!r:.40} will not do. Give true or false, unquoted.", key=key)
    return bool(value)


def choice(key: str, value: Any, choices: Iterable[str]) -> str:
    """Return the one of `choices` that a value names, in any letter case."""
    choices = list(choices)
    word = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if word not in choices:
        raise InputError(f"{value!r} is not known. {suggestion(word, choices)}", key=key)
    return word
