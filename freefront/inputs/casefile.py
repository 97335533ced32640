"""Case files: TOML in, and the resolved case out."""

import numbers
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
from freefront.inputs.copies import COPIES, SAVED_CASE, SWEPT_CASE
from freefront.inputs.petsc_options import harmless, screened
from freefront.inputs.table_file import TableFile
from freefront.inputs.text import read_bytes, read_text
from freefront.inputs.toml import parse_toml
from freefront.inputs.workbook import is_workbook
from freefront.model.expression import to_text
from freefront.model.tracing import trace

FORMAT = 1


def read_case(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, with dotted keys such as "time.end" overridden."""
    with blaming(file=path):
        return from_tables(read_tables(path, overrides))


def read_tables(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Tables:
    tables = parse_toml(read_text(path))
    version = tables.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"this release reads format {FORMAT}, not {version!r}. Upgrade freefront.", key="format"
        )
    to_sections(tables)
    if "petsc" in (solver := tables.get("solver", {})):
        saved = Path(path).name in (SAVED_CASE, SWEPT_CASE)
        solver["petsc"] = screened(solver["petsc"], path, overrides or {}, saved=saved)
    tables = changed(tables, overrides or {})
    for section, key in FILE_KEYS:
        given = tables.get(section, {}).get(key)
        if isinstance(name := given.get("path") if isinstance(given, Mapping) else given, str):
            name = Path(name.replace("\\", "/")).expanduser()
            tables[section][key] = _moved(given, str(Path(path).absolute().parent / name))
    return tables


def _moved(given: Any, path: str) -> Any:
    """A data file at another path, and read in the same way."""
    if not isinstance(given, Mapping):
        return path
    return {key: value for key, value in given.items() if value is not None} | {"path": path}


def portable(case: Case) -> tuple[Tables, dict[str, bytes]]:
    """The case with defaults filled in and no Python in it, and the data files it then needs."""
    tables, files = to_tables(case), {}
    tables["solver"]["tolerance"] = case.problem.tolerance
    tables["solver"]["petsc"] = harmless(case.solver.petsc)
    if callable(density := case.initial.density) and not case.problem.region.meshed:
        try:
            tables["initial"]["density"] = to_text(trace(density, ["x"]))
        except InputError:
            tables["initial"] = {"file": COPIES["file"]}
            files[COPIES["file"]] = _tabulated(case)
    for section, key in FILE_KEYS:
        if (source := getattr(getattr(case, section), key)) is not None:
            data = read_bytes(TableFile.of(source).path)
            copy = COPIES[key + ".xlsx" * is_workbook(data)]
            tables[section][key], files[copy] = _moved(source, copy), data
    for name, table in tables.items():
        tables[name] = _plain({k: v for k, v in table.items() if _set(v)}, name, case.formulas)
    return {name: table for name, table in tables.items() if table}, files


def to_toml(tables: Tables) -> str:
    return tomli_w.dumps({"format": FORMAT, **tables})


def _set(value: Any) -> bool:
    return not isinstance(value, Mapping) or bool(value)


def _plain(value: Any, key: str, formulas: Mapping[str, str]) -> Any:
    if isinstance(value, str | bool | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Mapping):
        return {str(k): _plain(item, f"{key}.{k}", formulas) for k, item in value.items()}
    if isinstance(value, Iterable):
        return [_plain(item, key, formulas) for item in value]
    return formulas[key]


def _tabulated(case: Case) -> bytes:
    region = case.problem.region
    x = np.linspace(region.wall, region.front, 4001)
    rows = zip(x.tolist(), case.problem.density(x).tolist(), strict=True)
    return "".join(["x,density\n", *(f"{a!r},{b!r}\n" for a, b in rows)]).encode()
