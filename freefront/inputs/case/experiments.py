"""The entries of `[[fit.data]]`: each is a table of data, and how its case differs."""

from collections.abc import Mapping
from typing import Any

from freefront.errors import InputError
from freefront.inputs.tables.frames import is_frame


def entries(data: Any) -> list[Mapping[str, Any]]:
    listed = list(data) if isinstance(data, list | tuple) else [data]
    # An xarray Dataset is a mapping too, but of its variables.
    return [
        entry if isinstance(entry, Mapping) and not is_frame(entry) else {"path": entry}
        for entry in listed
    ]


def changes_of(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Return an entry's `set` by dotted key, whether or not the TOML had those keys in quotes."""
    if not isinstance(given := entry.get("set", {}), Mapping):
        raise InputError('set must be a table, as in set = { "initial.density" = 0.3 }.')
    return _dotted(given, "")


def _dotted(table: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and "." not in key:
            found |= _dotted(value, f"{prefix}{key}.")
        else:
            found[prefix + key] = value
    return found
