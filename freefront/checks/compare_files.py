"""Read a user's own results: a table of the front, a table of profiles, or a MATLAB file."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

from freefront.errors import InputError, blaming
from freefront.inputs.headings import QUANTITIES, could_hold, is_statistic, words
from freefront.inputs.numerals import is_number, read_numbers
from freefront.inputs.table_file import TableFile
from freefront.inputs.tables import Columns, Table, read_table
from freefront.inputs.text import read_bytes
from freefront.model.problem import Array
from freefront.model.records import Profile

_TIMED_HEADING = re.compile(r"(?:.*?(?<![a-z])t(?:ime)?[\s=_]*)?([\d.,]+(?:e[-+]?\d+)?)\D*")
_OF_FRONT = ("position", "density", "speed", "mass")
_OF_PROFILES = ("time", "x", "density")
_EITHER = (("x", "density"), ("position",))
_MATLAB_NAMES = ("t", "rho", "sol")
_SAVE_AGAIN = "Save it with save('results.mat', 't', 'rho', 'sol', '-v7')."


@dataclass(frozen=True, eq=False)
class Results:
    """`front` maps fields of a Reading to their values at `times`, with NaN where none is given."""

    kind: str
    """What the file was taken to hold, in words."""
    times: Array = field(default_factory=lambda: np.empty(0))
    front: Mapping[str, Array] = field(default_factory=dict)
    profiles: Sequence[Profile] = ()
    notes: Sequence[str] = ()
    """How the file was read."""


def read_results(file: TableFile, wall: float, end: float) -> Results:
    """`wall` is where rho = 0, and `end` the time of a profile that states none."""
    if Path(file.path).suffix.lower() == ".mat":
        with blaming(file=file.path):
            if file.columns or file.where or file.scale or file.sheet:
                raise InputError("columns, where, scale and sheet are for tables. Leave them out.")
            return _from_matlab(_load_matlab(read_bytes(file.path)), wall)
    table = read_table(file)
    table.refuse_others(list(dict.fromkeys(_OF_PROFILES + _OF_FRONT)))
    if file.columns.keys() - set(_OF_PROFILES):
        return _front(table)
    if results := _side_by_side(table):
        return results
    if not _has(table, "time") and _has(table, "density"):
        columns = table.select(("x", "density"))
        kind = f"one profile with no time, taken to be at the run's end, t = {end:g}"
        profile = _profile(end, columns["x"], columns["density"])
        return Results(kind, profiles=[profile], notes=_notes(columns, "x"))
    return _stacked(table) if _holds_profiles(table) else _front(table)


def _has(table: Table, name: str) -> bool:
    headings = (heading for heading in table.names if not is_statistic(heading))
    return bool(table.find(name)) or any(map(QUANTITIES[name].mentioned, headings))


def _says_front(table: Table, name: str) -> bool:
    said = {word for column in table.find(name) for word in words(table.matcher.heading(column))}
    return not said.isdisjoint(("front", "edge", "boundary", "interface", "l", "s"))


def _holds_profiles(table: Table) -> bool:
    """Times repeat both along profiles and among replicates of the front."""
    numeric, place = table.matcher.grid.numeric, table.find("x")
    if "x" in table.file.columns:
        return True
    if _says_front(table, "density") or _says_front(table, "position"):
        return False
    clock = table.find("time")[:1] or numeric[:1]
    left = table.matcher.left({"time": clock, "x": place})
    others = [i for i in left if could_hold(table.matcher.heading(i), QUANTITIES["density"])]
    has_density = _has(table, "density")
    if not has_density and (not others if place else len(numeric) != len(_OF_PROFILES)):
        return False
    (times,) = table.values(clock)
    if 2 * len(np.unique(times)) > len(times):
        return False
    if not place or words(table.matcher.heading(place[0])) == ["x"]:
        return True
    # Profiles overlap from one time to the next. Replicates of a moving front do not.
    (x,) = table.values(place)
    groups = [x[rows] for rows in _groups(times) if not np.isnan(x[rows]).all()]
    wide = 2 * max(map(_spread, groups), default=0) >= _spread(x)
    if wide != has_density:
        fixes = (table.file.spelt("columns", dict.fromkeys(each, '"..."')) for each in _EITHER)
        problem = "it could hold profiles, or replicates of the front."
        raise table.error(f"{problem} Say which with {' or '.join(fixes)}.")
    return wide


def _spread(values: Array) -> float:
    return float(np.fmax.reduce(values) - np.fmin.reduce(values))


def _groups(times: Array) -> list[NDArray[np.intp]]:
    """The rows at each time."""
    order = np.argsort(times, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(times[order])) + 1)


def _front(table: Table) -> Results:
    given = table.file.columns.keys() & set(_OF_FRONT)
    found = [name for name in ("position", "density", "speed") if table.find(name)]
    names = [name for name in _OF_FRONT if name in (given or found)]
    # Alone, a plain "density" is more likely the whole population's than the front's.
    if not given and names in ([], ["density"]) and not _says_front(table, "density"):
        names = ["position", *names]
    wanted = names[:1] if len(names) == 1 or names[0] not in found else []
    columns = table.select(("time", *wanted), names[len(wanted) :])
    front = {name: columns[name] for name in names if not np.isnan(columns[name]).all()}
    if not front:
        raise table.error(f"no row has a value for {' or '.join(names)}. Add some.")
    kind = f"the front's {' and '.join(front)}".replace("front's mass", "mass")
    return Results(kind, columns["time"], front, notes=_notes(columns, "time"))


def _stacked(table: Table) -> Results:
    columns = table.select(_OF_PROFILES)
    times, x, density = (columns[name] for name in _OF_PROFILES)
    profiles = [_profile(times[rows[0]], x[rows], density[rows]) for rows in _groups(times)]
    notes = _notes(columns, "time", "x")
    return Results("profiles, one point a row", profiles=profiles, notes=notes)


def _side_by_side(table: Table) -> Results | None:
    """Profiles in columns headed by their times, beside a column of x."""
    matches = enumerate(_TIMED_HEADING.fullmatch(name.casefold()) for name in table.names)
    timed = {column: match[1] for column, match in matches if match and is_number(match[1])}
    headings = {i: time for i, time in timed.items() if not is_statistic(table.names[i])}
    if not headings or table.file.columns.keys() - {"x"}:
        return None
    rest = table.without(timed)
    if not (place := rest.find("x")) or rest.find("time") or rest.find("density"):
        return None
    with blaming(file=table.file.path):
        separator = table.matcher.grid.separator
        times = read_numbers(list(headings.values()), separator, lambda _: "the header")
    scale = [table.file.scale.get(name, 1.0) for name in _OF_PROFILES]
    x, *densities = table.values([place[0], *headings])
    profiles, skipped = [], 0
    for index in np.argsort(times):
        kept = ~np.isnan(x + densities[index])  # the front moves, so a column may stop short
        skipped += int((~kept).sum())
        if kept.any():
            points = (times[index], x[kept], densities[index][kept])
            profiles.append(_profile(*(a * b for a, b in zip(scale, points, strict=True))))
    used = table.described({"x": place, "density": list(headings)})
    notes = [f"Columns: {used}.", *_skipped(skipped)]
    return Results("profiles, one a column", profiles=profiles, notes=notes) if profiles else None


def _notes(columns: Columns, *keys: str) -> list[str]:
    """`keys` are the quantities in which replicates agree."""
    gaps = sum(int(np.isnan(values).sum()) for values in columns.values.values())
    notes = [f"Columns: {columns.used}.", *_skipped(columns.skipped + gaps)]
    _, counts = np.unique([columns[key] for key in keys], axis=1, return_counts=True)
    if counts.max() > 1:
        notes.append(
            f"Replicates: up to {counts.max():,} values share a {' and '.join(keys)}, and each is "
            "compared. --where chooses among them."
        )
    return notes


def _skipped(count: int) -> list[str]:
    return [f"Skipped for a missing value: {count:,} of your measurements."] if count else []


def _profile(time: float, x: Array, density: Array) -> Profile:
    order = np.argsort(x)
    return Profile(float(time), x[order], density[order])


def _load_matlab(data: bytes) -> dict[str, Array]:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"this is a version 7.3 file, which cannot be read. {_SAVE_AGAIN}")
    try:
        variables = loadmat(io.BytesIO(data), variable_names=_MATLAB_NAMES)
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"it is not a readable MATLAB file ({error}). {_SAVE_AGAIN}") from error
    for name in _MATLAB_NAMES:
        if name not in variables:
            raise InputError(f"is missing. {_SAVE_AGAIN}", key=name)
        value = variables[name]
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiu" or not value.size:
            raise InputError("is not an array of real numbers. Save it as one.", key=name)
    return {name: np.asarray(variables[name], dtype=float) for name in _MATLAB_NAMES}


def _from_matlab(variables: Mapping[str, Array], wall: float) -> Results:
    times, rho, sol = variables["t"].ravel(), variables["rho"].ravel(), variables["sol"]
    shape = (len(times), len(rho) + 1)
    if sol.shape not in (shape, shape[::-1]):
        raise InputError(
            f"is {' x '.join(map(str, sol.shape))} and should be {shape[0]} x {shape[1]}: "
            "a row for each t, holding the density at each rho and then L.",
            key="sol",
        )
    if not (np.all(np.diff(rho) > 0) and rho[0] > -1e-6 and abs(rho[-1] - 1) < 1e-6):
        raise InputError("does not rise from 0 to 1. Give x/L at each node.", key="rho")
    if not np.isfinite(times).all():
        raise InputError("holds a time that is not finite. Remove its row.", key="t")
    sol = sol if sol.shape == shape else sol.T
    return Results(
        "the front and profiles",
        times,
        {"position": sol[:, -1], "density": sol[:, -2]},
        [
            _profile(time, wall + rho * (row[-1] - wall), row[:-1])
            for time, row in zip(times, sol, strict=True)
        ],
    )
