"""Case files: TOML in, and the resolved case out."""

import numbers
import re
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from freefront.errors import InputError, blaming
from freefront.inputs.case import (
    FILE_KEYS,
    Case,
    Tables,
    changed,
    from_tables,
    to_sections,
    to_tables,
)
from freefront.inputs.text import read_text
from freefront.model.expression import to_text
from freefront.model.problem import ALONG_FRONT
from freefront.model.tracing import trace

FORMAT = 1
COPIES = {"file": "initial-profile.csv", "outline": "initial-outline.csv"}
"""The names that a case's data files take beside the resolved case."""
_MAX_CHARACTERS = 1_000_000
_HINTS = {
    r"[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
    r'"[^"]*\\': "Write a path with / in place of \\.",
    r"^\s*%|;\s*$": "Start a comment with #, and leave out semicolons.",
    r"=\s*-?\d+,\d+\s*(#|$)": "Write decimals with a point.",
    r"=\s*-?(\.\d+|\d+\.)\s*(#|$)": "Put a digit on each side of a decimal point, as in 0.5.",
    r"=\s*\[[^,]*\d\s+\d": "Put commas between the items of a list.",
    r"""=\s*[^\s"'\[{][^#]*[^\W\de]|=[^"'#]*[*/^]""": "Put a formula or a word in quotes.",
}


def read_case(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, with dotted keys such as "time.end" overridden."""
    with blaming(file=path):
        return from_tables(read_tables(path, overrides))


def read_tables(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Tables:
    tables = _parse(read_text(path))
    version = tables.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"this release reads format {FORMAT}, not {version!r}. Upgrade freefront.", key="format"
        )
    to_sections(tables)
    tables = changed(tables, overrides or {})
    for section, key in FILE_KEYS:
        if isinstance(name := tables.get(section, {}).get(key), str):
            name = Path(name.replace("\\", "/")).expanduser()
            tables[section][key] = str(Path(path).absolute().parent / name)
    return tables


def _parse(text: str) -> dict[str, Any]:
    if len(text) > _MAX_CHARACTERS:
        raise InputError("is too long to be a case file. Put tabulated data in a CSV file.")
    lines = re.split(r"\r\n?|\n", text.replace("\u00a0", " "))
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError("nests its brackets too deeply to be a case file.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else lines[-1]
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line[:200]))
        hint = next(hints, "Write each line as key = value, once, under a [section].")
        if "twice" in str(error) or "overwrite" in str(error):
            hint = "Give each section and key only once."
        raise InputError(f"is not valid TOML: {error} in {line.strip()[:60]!r}. {hint}") from None


def portable(case: Case) -> tuple[Tables, dict[str, bytes]]:
    """The case with defaults filled in and no Python in it, and the data files it then needs."""
    tables, files = to_tables(case), {}
    tables["solver"]["tolerance"] = case.problem.tolerance
    along = ALONG_FRONT.get(case.problem.region.shape, ())
    if callable(density := case.initial.density):
        try:
            tables["initial"]["density"] = to_text(trace(density, ("x", *along)))
        except InputError:
            tables["initial"] = {"file": COPIES["file"]}
            files[COPIES["file"]] = _tabulated(case)
    for section, key in FILE_KEYS:
        if (source := getattr(getattr(case, section), key)) is not None:
            tables[section][key] = COPIES[key]
            files[COPIES[key]] = Path(source).read_bytes()
    for name, table in tables.items():
        variables = along if name == "domain" else ("u",)
        tables[name] = {
            key: _plain(value, variables) for key, value in table.items() if _set(value)
        }
    return {name: table for name, table in tables.items() if table}, files


def to_toml(tables: Tables) -> str:
    return tomli_w.dumps({"format": FORMAT, **tables})


def _set(value: Any) -> bool:
    return not isinstance(value, Mapping) or bool(value)


def _plain(value: Any, variables: tuple[str, ...]) -> Any:
    if isinstance(value, str | bool | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable):
        return [_plain(item, variables) for item in value]
    return to_text(trace(value, variables))


def _tabulated(case: Case) -> bytes:
    region = case.problem.region
    x = np.linspace(region.wall, region.front, 4001)
    rows = zip(x.tolist(), case.problem.density(x).tolist(), strict=True)
    return "".join(["x,density\n", *(f"{a!r},{b!r}\n" for a, b in rows)]).encode()
