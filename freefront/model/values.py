"""Check the values that a user gives for a key, and turn them into numbers and laws."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from freefront.errors import InputError, blaming, suggestion
from freefront.model.expression import Expression
from freefront.model.formula import RESERVED, parse
from freefront.model.law import Law
from freefront.model.tracing import trace

type Number = float | str
"""A number, or a formula of the parameters such as "2*pi"."""


class Values:
    """Reads values, knowing the case's parameters. Each method takes the key to blame."""

    def __init__(self, parameters: Mapping[str, Number] | None = None) -> None:
        self.parameters: dict[str, float] = {}
        for name, value in (parameters or {}).items():
            key = f"parameters.{name}"
            if not isinstance(name, str) or not name.isidentifier():
                raise InputError("a name has only letters, digits and _. Rename it.", key=key)
            if name in RESERVED:
                raise InputError(f"'{name}' already has a meaning in formulas. Rename it.", key=key)
            self.parameters[name] = self.number(key, value)

    def expression(self, key: str, value: Any, variables: Sequence[str]) -> Expression:
        with blaming(key=key):
            if isinstance(value, str):
                return self._parse(value, variables)
            if callable(value) and variables:
                return trace(value, variables)
            if isinstance(value, bool) or not isinstance(value, numbers.Real):
                raise InputError(f"{value!r} is not a number. Give a number or a formula.")
            if not abs(value) < 1e300:  # type: ignore[operator]
                raise InputError(f"{value!s:.30} is not a finite number. Give a finite one.")
            return float(value)

    def _parse(self, text: str, variables: Sequence[str]) -> Expression:
        if clash := sorted(set(variables) & set(self.parameters)):
            raise InputError(f"'{clash[0]}' is a coordinate here. Rename that parameter.")
        return parse(text, variables, self.parameters)

    def law(self, key: str, value: Any) -> Law:
        return Law(self.expression(key, value, ("u",)))

    def number(self, key: str, value: Any) -> float:
        number = self.expression(key, value, ())
        assert isinstance(number, float) and math.isfinite(number)
        return number

    def positive(self, key: str, value: Any) -> float:
        if (number := self.number(key, value)) <= 0:
            raise InputError(f"{number:g} is not positive. Give a value above 0.", key=key)
        return number

    def non_negative(self, key: str, value: Any) -> float:
        if (number := self.number(key, value)) < 0:
            raise InputError(f"{number:g} is negative. Give 0 or more.", key=key)
        return number


def choice(key: str, value: Any, choices: Iterable[str]) -> str:
    """One of a few words, in any letter case."""
    choices = list(choices)
    word = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if word not in choices:
        raise InputError(f"{value!r} is not known. {suggestion(word, choices)}", key=key)
    return word
