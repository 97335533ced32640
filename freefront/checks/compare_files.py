"""Read a user's own results: a table of the front, a table of profiles, or a MATLAB file."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

from freefront.errors import InputError, blaming, suggestion
from freefront.inputs.tables import Table, TableColumns, read_table
from freefront.inputs.tables.headings import QUANTITIES, could_hold, is_statistic, words
from freefront.inputs.tables.reader import as_matrix
from freefront.inputs.tables.species import species_columns, species_given_as_density
from freefront.inputs.tables.table_file import TableFile
from freefront.inputs.text import read_bytes
from freefront.model.problem import Array
from freefront.model.records import Profile
from freefront.results.record import RunRecord

_OF_FRONT = ("position", "density", "speed", "mass")
_OF_PROFILES = ("time", "x", "density")
_EITHER = (("x", "density"), ("position",))
_MATLAB_NAMES = ("t", "rho", "sol")
_SAVE_AGAIN = "Save it with save('results.mat', 't', 'rho', 'sol', '-v7')."


@dataclass(frozen=True, eq=False)
class UserResults:
    """A user's results. `front` maps fields of a Reading to values at `times`, or to NaN."""

    kind: str
    """The words that say what the file was taken to hold."""
    times: Array = field(default_factory=lambda: np.empty(0))
    front: Mapping[str, Array] = field(default_factory=dict)
    profiles: Mapping[str, Sequence[Profile]] = field(default_factory=dict)
    """The profiles of each species, by its name."""
    notes: Sequence[str] = ()
    """The sentences that say how the file was read."""


def read_results(file: TableFile, run: RunRecord, species: str | None = None) -> UserResults:
    """Read a file. A density or mass that names no species is of `species`, or of the first."""
    names = run.case.problem.equations.names
    if species not in (None, *names):
        fix = suggestion(str(species), names)
        raise InputError(f"there is no species '{species}'. {fix}", key="--species")
    name = species or names[0]
    if Path(file.path).suffix.lower() == ".mat":
        with blaming(file=file.path):
            if file != TableFile(file.path, from_flags=file.from_flags):
                raise InputError("columns, where, scale and the like are for tables. Remove them.")
            if run.case.problem.equations.back.moves or name != names[0]:
                raise InputError("it holds one population behind one front. Give a table instead.")
            return _from_matlab(
                _load_matlab(read_bytes(file.path)), run.case.problem.region.wall, name
            )
    table, extra = read_table(file), list(run.history.extra)
    table = as_matrix(table) or table
    name = species or species_given_as_density(table, list(run.case.species)) or name
    for each in run.case.species:
        if {"x", f"density_{each}"} <= table.file.columns.keys():
            table, name = table.renamed(f"density_{each}", "density"), each
    table.refuse_others(list(dict.fromkeys([*_OF_PROFILES, *_OF_FRONT, *extra])))
    if not file.columns.keys() - set(_OF_PROFILES):
        named = species_columns(table, list(run.case.species))
        others = [column for own, column in named.items() if species not in (None, own)]
        named = {own: column for own, column in named.items() if column not in others}
        if results := _profiles(table.without(others), run.final.time, name, named):
            return results
    found = _front(table, extra)
    own = {kind: f"{kind}_{name}" for kind in ("density", "mass") if name != names[0]}
    # With a column of its own for that species, the plain one is the first's.
    own = {kind: column for kind, column in own.items() if column not in found.front}
    return replace(found, front={own.get(key, key): v for key, v in found.front.items()})


def _profiles(table: Table, end: float, name: str, named: Mapping[str, int]) -> UserResults | None:
    """Read any profiles. `named` gives each species' column, and `name` takes a plain density."""
    columns = {} if "density" in table.file.columns else named
    rest = table.without(columns.values())
    tables = {name: rest} if not columns or rest.find("density") else {}
    tables |= {n: rest.told("density", (column + 1,)) for n, column in columns.items()}
    first = next(iter(tables.values()))
    if _has(first, "time") or not _has(first, "density"):
        found = [_stacked(own, n) for n, own in tables.items()] if _holds_profiles(first) else []
    else:
        found = [_untimed(own, n, end) for n, own in tables.items()]
    profiles = {n: own for results in found for n, own in results.profiles.items()}
    notes = dict.fromkeys(note for results in found for note in results.notes)
    return UserResults(found[0].kind, profiles=profiles, notes=list(notes)) if found else None


def _untimed(table: Table, name: str, end: float) -> UserResults:
    columns = table.select(("x", "density"))
    kind = f"one profile with no time, taken to be at the run's end, t = {end:g}"
    profile = _profile(end, columns["x"], columns["density"])
    return UserResults(kind, profiles={name: [profile]}, notes=_notes(columns, "x"))


def _has(table: Table, name: str) -> bool:
    shown = (heading for i, heading in enumerate(table.names) if i not in table.matcher.hidden)
    headings = (heading for heading in shown if not is_statistic(heading))
    return bool(table.find(name)) or any(map(QUANTITIES[name].mentioned, headings))


def _says_front(table: Table, name: str) -> bool:
    said = {word for column in table.find(name) for word in words(table.matcher.heading(column))}
    return not said.isdisjoint(("front", "edge", "boundary", "interface", "l", "s"))


def _holds_profiles(table: Table) -> bool:
    """Return whether repeated times are those of profiles, or else of replicates of the front."""
    numeric, place = table.matcher.grid.numeric, table.find("x")
    if "x" in table.file.columns or (table.file.time is not None and _has(table, "density")):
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
    """Return the indices of the rows at each time."""
    order = np.argsort(times, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(times[order])) + 1)


def _front(table: Table, extra: Sequence[str]) -> UserResults:
    """Read a table of the front. `extra` are the run's further columns, such as mass_NAME."""
    given = table.file.columns.keys() & {*_OF_FRONT, *extra}
    found = [name for name in ("position", "density", "speed", *extra) if table.find(name)]
    names = [name for name in (*_OF_FRONT, *extra) if name in (given or found)]
    # Alone, a plain "density" is more likely the whole population's than the front's.
    if not given and names in ([], ["density"]) and not _says_front(table, "density"):
        names = ["position", *names]
    wanted = names[:1] if len(names) == 1 or names[0] not in found else []
    columns = table.select(("time", *wanted), names[len(wanted) :])
    front = {name: columns[name] for name in names if not np.isnan(columns[name]).all()}
    if not front:
        raise table.error(f"no row has a value for {' or '.join(names)}. Add some.")
    kind = f"the front's {' and '.join(front)}".replace("front's mass", "mass")
    return UserResults(kind, columns["time"], front, notes=_notes(columns, "time"))


def _stacked(table: Table, species: str) -> UserResults:
    columns = table.select(_OF_PROFILES)
    times, x, density = (columns[name] for name in _OF_PROFILES)
    profiles = [_profile(times[rows[0]], x[rows], density[rows]) for rows in _groups(times)]
    notes = _notes(columns, "time", "x")
    kind = "profiles, one a column" if "x" in table.sources else "profiles, one point a row"
    return UserResults(kind, profiles={species: profiles}, notes=notes)


def _notes(columns: TableColumns, *keys: str) -> list[str]:
    """Return notes on how columns were read. Replicates agree in the quantities `keys`."""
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


def _from_matlab(variables: Mapping[str, Array], wall: float, species: str) -> UserResults:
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
    profiles = [
        _profile(time, wall + rho * (row[-1] - wall), row[:-1])
        for time, row in zip(times, sol, strict=True)
    ]
    front = {"position": sol[:, -1], "density": sol[:, -2]}
    return UserResults("the front and profiles", times, front, {species: profiles})
