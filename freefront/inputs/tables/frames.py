"""Turn pandas and xarray objects into CSV text, so that they are read and saved as files are."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from freefront.errors import InputError
from freefront.inputs.tables.numerals import unambiguous


@dataclass(frozen=True, repr=False)
class FrozenTable:
    """A data frame as CSV text with its headings on line 1. Later edits to the frame miss it."""

    content: bytes

    def __repr__(self) -> str:
        return "<data frame>"


def is_frame(given: Any) -> bool:
    """Return whether a value is a pandas or xarray object, without importing either library."""
    is_pandas = hasattr(given, "iloc") and hasattr(given, "reset_index")
    return is_pandas or isinstance(given, FrozenTable) or hasattr(given, "coords")


def with_frozen_frame(given: Any) -> Any:
    """Return the value of a key that names a table, with any data frame in it frozen."""
    if is_frame(given):
        return {"values": frozen(given)}
    if isinstance(given, Mapping) and ("values" in given or is_frame(given.get("path"))):
        return {
            key: frozen(value) if key == "values" or (key == "path" and is_frame(value)) else value
            for key, value in given.items()
        }
    return given


def frozen(given: Any) -> FrozenTable:
    """Return a data frame, a labelled array or a dictionary of columns as CSV text."""
    if isinstance(given, FrozenTable):
        return given
    headings, columns = _of_frame(given) if is_frame(given) else _of_dictionary(given)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(map(_text, row) for row in (headings, *zip(*columns, strict=True)))
    return FrozenTable(text.getvalue().encode())


def _of_frame(frame: Any) -> tuple[list[Any], list[list[Any]]]:
    """Return the headings and columns of a frame. An index that has a name is a column too."""
    if hasattr(frame, "coords"):
        frame = _of_xarray(frame)
    if frame.ndim == 1:
        frame = frame.to_frame("" if frame.name is None else frame.name)
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    headings = [
        " ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns
    ]
    return headings, frame.astype(object).where(frame.notna(), None).to_numpy().T.tolist()


def _of_xarray(given: Any) -> Any:
    if not hasattr(given, "data_vars"):
        given = given.to_dataset(name="value" if given.name is None else given.name)
    if len({frozenset(each.dims) for each in given.data_vars.values()}) != 1 or not given.dims:
        raise InputError(
            "the variables of this dataset have different dimensions, so one table would repeat "
            'some of them. Choose those to read, as in dataset[["radius"]].'
        )
    unlabelled = [name for name in given.dims if name not in given.coords]
    return given.to_dataframe().reset_index().drop(columns=unlabelled)


def _of_dictionary(given: Any) -> tuple[list[Any], list[list[Any]]]:
    from freefront.inputs.tables.arrays import as_columns

    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "values must be a data frame, or lists under their headings, as in "
            "values = { time = [1, 2], position = [4.1, 4.6] }."
        )
    columns = as_columns(given)
    return list(columns), [column.tolist() for column in columns.values()]


def _text(value: Any) -> str:
    return unambiguous(value).replace("\n", " ").replace("\r", " ")
