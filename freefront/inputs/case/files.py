"""Read case files, and write a case out with its defaults and data resolved."""

import numbers
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import reduce
from operator import getitem
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from freefront.errors import InputError, blaming
from freefront.inputs.case.definition import (
    Case,
    DataKey,
    Tables,
    changed,
    data_keys,
    from_tables,
    species_initial_keys,
    to_sections,
    to_tables,
)
from freefront.inputs.case.experiments import changes_of, entries
from freefront.inputs.case.initial import tabulated
from freefront.inputs.case.petsc_options import harmless, screened
from freefront.inputs.case.toml import parse_toml
from freefront.inputs.copies import SAVED_CASE, STEMS, SWEPT_CASE, is_stored_case
from freefront.inputs.tables.reader import listed_times
from freefront.inputs.tables.table_file import TableFile, names_file
from freefront.inputs.tables.workbook import is_workbook
from freefront.inputs.text import read_text
from freefront.model.expression import to_text
from freefront.model.sections import Front
from freefront.model.tracing import trace

FORMAT = 1
# These stay integers, as they may need all of 64 bits.
_COUNTED = ("domain.colonies.labels", "domain.wounds.labels", "domain.dish.labels")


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
    if is_stored_case(path) and _is_unsmoothed(tables):
        tables["domain"]["smooth"] = False
    tables = changed(tables, overrides or {})
    if "data" in (fit := tables.get("fit", {})):
        with blaming(key="fit.data"):
            fit["data"] = [_experiment(entry, path) for entry in entries(fit["data"])]
    return _located(tables, path)


def _is_unsmoothed(tables: Tables) -> bool:
    """Return whether a case has traced figures, and does not say how to smooth them.

    A stored case says so, unless its release did not smooth. Its figures then stay as they were.
    """
    domain = tables.get("domain", {})
    listed = [domain.get(name) for name in ("colonies", "wounds", "dish")]
    figures = [f for each in listed for f in (each if isinstance(each, list | tuple) else [each])]
    keys = {key for figure in (domain, *figures) if isinstance(figure, Mapping) for key in figure}
    return "smooth" not in domain and bool(keys & {"outline", "image", "points"})


def unsmoothed(case: Case) -> Case | None:
    """Return the case as the releases that did not smooth would read it, if that could differ."""
    return case.updated({"domain.smooth": False}) if _is_unsmoothed(to_tables(case)) else None


def as_stored(case: Case, path: Path) -> Case:
    """Return the case unsmoothed, if it is to go on from a stored one that is."""
    with suppress(InputError):  # resuming will say what is wrong with it
        if case.problem.region.polygon_domain and _is_unsmoothed(parse_toml(read_text(path))):
            return unsmoothed(case) or case
    return case


def _located(tables: Tables, path: str | PathLike[str]) -> Tables:
    for key in data_keys(tables):
        key.table[key.name] = _beside(path, key.table[key.name])
    return tables


def _beside(case_file: str | PathLike[str], given: Any) -> Any:
    """Return a data file, with its path taken from the case file's folder."""
    if isinstance(given, Mapping) and names_file(given.get("times")):
        given = {**given, "times": _beside(case_file, given["times"])}
    if isinstance(name := given.get("path") if isinstance(given, Mapping) else given, str):
        name = Path(name.replace("\\", "/")).expanduser()
        return _moved(given, str(Path(case_file).absolute().parent / name))
    return given


def _experiment(entry: Mapping[str, Any], path: str | PathLike[str]) -> dict[str, Any]:
    """Return an entry of fit data, with its `set` located and screened as the file is."""
    changes = changes_of(entry)
    for dotted, value in changes.items():
        if (parts := dotted.split("."))[1:]:
            alone = reduce(lambda inner, part: {part: inner}, reversed(parts), value)
            changes[dotted] = reduce(getitem, parts, _located(alone, path))
            screened(alone.get("solver", {}).get("petsc", {}), path, {}, saved=False)
    return dict(_beside(path, entry)) | ({"set": changes} if changes else {})


def _moved(given: Any, path: str) -> Any:
    """Return a data file at another path, and read in the same way."""
    if not isinstance(given, Mapping):
        return path
    return {key: value for key, value in given.items() if value is not None} | {"path": path}


def portable(case: Case) -> tuple[Tables, dict[str, bytes]]:
    """Return the case with defaults filled in and no Python, and the data files that it needs."""
    tables, files = to_tables(case), dict[str, bytes]()
    tables.pop("fit", None)  # no part of a run
    if case.front == Front():  # its defaults would read as if there were one
        del tables["front"]
    if _is_unsmoothed(tables):
        tables["domain"]["smooth"] = True
    elif tables["domain"].get("smooth") is False:
        del tables["domain"]["smooth"]  # which means just that in a stored case
    tables["solver"]["tolerance"] = case.problem.tolerance
    tables["solver"]["petsc"] = harmless(case.solver.petsc)
    for key in list(data_keys(tables)):
        if key.name == "image":
            from freefront.inputs.figures.saving import saved_image  # Shapely is slow to load

            files |= saved_image(key.table, key.stem, case.units.length)
        else:
            key.table[key.name], copied = _saved_table(key.table[key.name], key.stem)
            files |= copied
    files |= _without_python_starts(case, tables)
    events = enumerate(tables.pop("events", ()), 1)
    for name, table in tables.items():
        tables[name] = _plain({k: v for k, v in table.items() if _set(v)}, name, case.formulas)
    tables["events"] = [_plain(event, f"events.{n}", case.formulas) for n, event in events]
    return {name: table for name, table in tables.items() if table}, files


def _saved_table(given: Any, stem: str) -> tuple[Any, dict[str, bytes]]:
    """Return a key's value for the copy of its table or ROIs, and that copy by its name."""
    file = TableFile.of(given)
    data, suffix = file.content(), ".csv"
    if is_workbook(data):
        suffix = ".xlsx"
    elif data.startswith((b"Iout", b"PK\x03\x04")):  # one of ImageJ's ROIs, or a set of them
        suffix = ".zip" if data.startswith(b"PK") else ".roi"
    if file.frame:
        given = {key: value for key, value in given.items() if key != "values"} | {"header": 1}
    if isinstance(file.times, TableFile):
        given = {**given, "times": listed_times(file)}
    return _moved(given, stem + suffix), {stem + suffix: data}


def to_toml(tables: Tables) -> str:
    return tomli_w.dumps({"format": FORMAT, **tables})


def _set(value: Any) -> bool:
    return not isinstance(value, Mapping) or bool(value)


def _plain(value: Any, key: str, formulas: Mapping[str, str]) -> Any:
    if isinstance(value, str | bool | int):
        return value
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value) if key.startswith(_COUNTED) else float(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Mapping):
        return {str(k): _plain(item, f"{key}.{k}", formulas) for k, item in value.items()}
    if isinstance(value, Iterable):
        items = enumerate(value, 1)
        return [
            _plain(item, f"{key}.{n}" if callable(item) else key, formulas) for n, item in items
        ]
    return formulas[key]


def _without_python_starts(case: Case, tables: Tables) -> dict[str, bytes]:
    """Put a formula or a file in place of each start that is a function or a pair of arrays."""
    files, only = {}, DataKey("initial.density", tables["initial"], "density", STEMS["file"])
    keys = list(species_initial_keys(tables)) or [only]
    for key, laws in zip(keys, case.problem.equations.species, strict=True):
        given = key.table.get(key.name)
        if callable(given) and key.dotted not in case.formulas:
            try:
                key.table[key.name] = to_text(trace(given, ["x"]))
            except InputError:
                given = tabulated(given, case.problem.region, laws)
        if isinstance(given, tuple):
            del key.table[key.name]
            key.table["file" if key is only else key.name] = copy = f"{key.stem}.csv"
            rows = (f"{x!r},{u!r}\n" for x, u in zip(*given, strict=True))
            files[copy] = "".join(["x,density\n", *rows]).encode()
    return files
