"""What a user says about a data file: where it is, and how to read it."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from freefront.errors import InputError, suggestion
from freefront.model.values import Values

type Column = str | int
"""A heading, or a place counted from 1."""


@dataclass(frozen=True)
class Range:
    """Numbers from `low` to `high`, both included."""

    low: float
    high: float


type Choice = Range | tuple[str, ...]
"""The cells that select a row: numbers in a range, or any of some words."""

_EXAMPLES = {
    "columns": '{ x = "Position" }',
    "where": "{ Time = 0 }",
    "scale": "{ x = 0.001 }",
}
_KEYS = ("path", *_EXAMPLES, "sheet")


@dataclass(frozen=True)
class TableFile:
    path: str | PathLike[str]
    columns: Mapping[str, tuple[Column, ...]] = field(default_factory=dict)
    """Where each quantity is. Several columns are replicates."""
    where: Mapping[str, Choice] = field(default_factory=dict)
    """By heading, and in the file's own units."""
    scale: Mapping[str, float] = field(default_factory=dict)
    """By quantity: the factor that brings it into the case's units."""
    sheet: Column | None = None
    from_flags: bool = False
    """Whether advice should be spelt for the command line."""

    @classmethod
    def of(cls, given: Any, *, from_flags: bool = False) -> "TableFile":
        """Check a key's value: a path, or a table of path, columns, where, scale and sheet."""
        if isinstance(given, TableFile):
            return given
        given = given if isinstance(given, Mapping) else {"path": given}
        for key, value in given.items():
            if key not in _KEYS:
                raise InputError(f"'{key}' is an unknown key. {suggestion(str(key), _KEYS)}")
            if key in _EXAMPLES and not isinstance(value, Mapping):
                raise InputError(f"{key} must be a table, as in {key} = {_EXAMPLES[key]}.")
        if not isinstance(path := given.get("path"), str | PathLike):
            found = "path is missing" if path is None else f"{path!r} is not a file name"
            raise InputError(f'{found}. Give one in quotes, such as "data.csv".')
        if (sheet := given.get("sheet")) is not None and not _is_column(sheet):
            raise InputError(f"sheet = {sheet!r} is neither a name nor a number from 1. Give one.")
        columns, where, scale = (
            {str(name): check(name, value) for name, value in given.get(key, {}).items()}
            for key, check in zip(_EXAMPLES, _CHECKS, strict=True)
        )
        if len({len(each) for each in columns.values()} - {1}) > 1:
            raise InputError("the lists in columns differ in length. Give one for each replicate.")
        return cls(path, columns, where, scale, sheet, from_flags)

    @property
    def headings(self) -> list[str]:
        """Those that the file is said to have."""
        named = (column for each in self.columns.values() for column in each)
        return [column for column in (*named, *self.where) if isinstance(column, str)]

    def spelt(self, key: str, pairs: Mapping[str, str]) -> str:
        """How this user would give a setting."""
        if self.from_flags:
            return f"--{key} {','.join(f'{name}={value}' for name, value in pairs.items())}"
        return f"{key} = {{ {', '.join(f'{name} = {value}' for name, value in pairs.items())} }}"


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _is_column(value: Any) -> bool:
    return bool(value.strip()) if isinstance(value, str) else type(value) is int and value > 0


def _columns(name: str, value: Any) -> tuple[Column, ...]:
    if not (columns := _listed(value)) or not all(map(_is_column, columns)):
        raise InputError(
            f"columns.{name} = {value!r} names no column. Give a heading in quotes, a number "
            "from 1, or a list of them."
        )
    return tuple(columns)


def _choice(name: str, value: Any) -> Choice:
    items = _listed(value)
    if items and all(isinstance(item, str | bool) for item in items):
        return tuple(map(str, items))
    numeric = all(isinstance(item, numbers.Real) and abs(item) <= math.inf for item in items)  # type: ignore[operator]
    if numeric and len(items) in (1, 2) and items[0] <= items[-1]:
        return Range(float(items[0]), float(items[-1]))
    raise InputError(
        f"where.{name} = {value!r} selects nothing. Give a word, a number, a list of words, or "
        "two ascending numbers for a range."
    )


def _factor(name: str, value: Any) -> float:
    try:
        if factor := Values().number("", value):
            return factor
    except InputError:
        pass
    raise InputError(f'scale.{name} = {value!r} is no factor. Give one such as 0.001 or "1/24".')


_CHECKS: tuple[Any, ...] = (_columns, _choice, _factor)
