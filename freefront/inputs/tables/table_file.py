"""Check what a user says about a table: where it is, and how to read it."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from freefront.errors import InputError, suggestion
from freefront.inputs.tables.frames import FrozenTable, is_frame, with_frozen_frame
from freefront.inputs.text import read_bytes
from freefront.model.values import Values

type Column = str | int
"""A column is given by its heading, or by its place counted from 1."""


@dataclass(frozen=True)
class ValueRange:
    """The numbers from `low` to `high`, both included."""

    low: float
    high: float


type Choice = ValueRange | tuple[str, ...]
"""A row is selected by a number in a range, or by any of some words."""

_EXAMPLES = {
    "columns": '{ x = "Position" }',
    "where": "{ Time = 0 }",
    "scale": "{ x = 0.001 }",
}
FILE_KEYS = ("path", *_EXAMPLES, "sheet", "header", "time", "times", "quantity", "sd_rows")
"""The keys that say where a table is and how to read it. `values` may replace `path`."""
SD_LAYOUTS = ("alternate", "below")


@dataclass(frozen=True)
class TableFile:
    """A table, and the settings that say how to read it."""

    path: str | PathLike[str]
    """The file's path, or the word by which messages name a data frame."""
    columns: Mapping[str, tuple[Column, ...]] = field(default_factory=dict)
    """The column of each quantity. Several columns are replicates."""
    where: Mapping[str, Choice] = field(default_factory=dict)
    """The values that select rows, by heading and in the file's own units."""
    scale: Mapping[str, float] = field(default_factory=dict)
    """The factor that brings each quantity into the case's units."""
    sheet: Column | None = None
    from_flags: bool = False
    """Whether advice should be spelt for the command line."""
    header: int | bool | None = None
    """The header's line, or else says whether there is a header."""
    time: float | None = None
    """The time of every row."""
    times: "str | tuple[float, ...] | TableFile | None" = None
    """The word "header", or the time of each row or of each column of a matrix."""
    quantity: str | None = None
    """The quantity that a matrix holds, if that is not a density."""
    sd_rows: str | bool | None = None
    """The rows of a matrix that hold standard deviations."""
    frame: FrozenTable | None = None

    @classmethod
    def of(cls, given: Any, *, from_flags: bool = False) -> "TableFile":
        """Check a key's value: a path, a data frame, or a table of one of those and settings."""
        if isinstance(given, TableFile):
            return given
        given = with_frozen_frame(given)
        given = given if isinstance(given, Mapping) else {"path": given}
        for key, value in given.items():
            if key not in (*FILE_KEYS, "values"):
                raise InputError(f"'{key}' is an unknown key. {suggestion(str(key), FILE_KEYS)}")
            if key in _EXAMPLES and not isinstance(value, Mapping):
                raise InputError(f"{key} must be a table, as in {key} = {_EXAMPLES[key]}.")
        if (sheet := given.get("sheet")) is not None and not _is_column(sheet):
            raise InputError(f"sheet = {sheet!r} is neither a name nor a number from 1. Give one.")
        columns, where, scale = (
            {str(name): check(name, value) for name, value in given.get(key, {}).items()}
            for key, check in zip(_EXAMPLES, _CHECKS, strict=True)
        )
        if len({len(each) for each in columns.values()} - {1}) > 1:
            raise InputError("the lists in columns differ in length. Give one for each replicate.")
        path, frame = _source(given)
        layout = _layout(given)
        if frame:
            layout["header"] = 1
        return cls(path, columns, where, scale, sheet, from_flags, frame=frame, **layout)

    def content(self) -> bytes:
        """Return the bytes of the file, or of the data frame as CSV."""
        return self.frame.content if self.frame else read_bytes(self.path)

    @property
    def labels(self) -> list[str]:
        """Return the headings in `where` that the file has, unlike those that `times` adds."""
        is_timed = self.time is not None or self.times is not None
        added = ("time", "x") if self.times is not None else ("time",)
        return [key for key in self.where if not (is_timed and key.casefold() in added)]

    @property
    def headings(self) -> list[str]:
        """Return the headings that the file is said to have."""
        named = (column for each in self.columns.values() for column in each)
        return [column for column in (*named, *self.labels) if isinstance(column, str)]

    def spelt(self, key: str, pairs: Mapping[str, str]) -> str:
        """Return a setting as this user would write it: as a flag, or as a key."""
        if self.from_flags:
            return f"--{key} {','.join(f'{name}={value}' for name, value in pairs.items())}"
        return f"{key} = {{ {', '.join(f'{name} = {value}' for name, value in pairs.items())} }}"

    def setting(self, key: str, value: str) -> str:
        """Return a setting that has one value, as this user would write it."""
        return f"--{key.replace('_', '-')} {value}" if self.from_flags else f"{key} = {value}"


def _source(given: Mapping[str, Any]) -> tuple[str | PathLike[str], FrozenTable | None]:
    if "values" in given and given.get("path") is not None:
        raise InputError("path is for a file, and values stands in place of one. Remove one.")
    if isinstance(path := given.get("values", given.get("path")), FrozenTable):
        return "values", path
    if not isinstance(path, str | PathLike):
        found = "path is missing" if path is None else f"{path!r:.60} is not a file name"
        raise InputError(f'{found}. Give one in quotes, such as "data.csv".')
    return path, None


def _layout(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked values of the keys that say where the header and the times are."""
    header, time, times = (given.get(key) for key in ("header", "time", "times"))
    quantity, sd_rows = given.get("quantity"), given.get("sd_rows")
    if header is not None and not (
        isinstance(header, bool) or (type(header) is int and header > 0)
    ):
        raise InputError(f"header = {header!r} will not do. Give its line from 1, or false.")
    if time is not None and times is not None:
        raise InputError("time and times exclude each other. Choose one of the times with where.")
    if quantity is not None and (times is None or not isinstance(quantity, str)):
        raise InputError('quantity names what a matrix holds, and needs times = "header".')
    if sd_rows is not None and not (sd_rows is False or isinstance(sd_rows, str)):
        raise InputError('sd_rows must be "alternate", "below", the label of those rows, or false.')
    if isinstance(sd_rows, str) and times is None:
        raise InputError('sd_rows is for a matrix. Add times = "header", or list the times.')
    if isinstance(sd_rows, str) and sd_rows.casefold() in SD_LAYOUTS:
        sd_rows = sd_rows.casefold()
    time = None if time is None else _time("time", time)
    found = {"header": header, "time": time, "quantity": quantity, "sd_rows": sd_rows}
    return found | {"times": None if times is None else _times(times)}


def names_file(times: Any) -> bool:
    """Return whether the value of `times` is a file, rather than a list or the word "header"."""
    if isinstance(times, str):
        return times.strip().casefold() != "header"
    return isinstance(times, Mapping | PathLike)


def _times(given: Any) -> str | tuple[float, ...] | TableFile:
    if names_file(given):
        return TableFile.of(given)
    if isinstance(given, str):
        return "header"
    return tuple(_time("times", time) for time in _listed(given))


def _time(key: str, value: Any) -> float:
    try:
        return Values().number("", value)
    except InputError as error:
        raise InputError(f"{key} has {value!r:.40}, which is not a time. Give a number.") from error


def _listed(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray | np.generic) or is_frame(value):
        value = np.asarray(value).tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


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
        return ValueRange(float(items[0]), float(items[-1]))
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
