"""Read a user's own results: a table of the front, a table of profiles, or a MATLAB file."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from freefront.errors import InputError, blaming
from freefront.inputs.numerals import is_number, read_numbers
from freefront.inputs.tables import DENSITY, FRONT, PLACE, TIME, Table, read_table
from freefront.inputs.text import read_bytes
from freefront.model.problem import Array
from freefront.model.records import Profile

_TIMED_HEADING = re.compile(r"(?:.*?(?<![a-z])t(?:ime)?[\s=_]*)?([\d.,]+(?:e[-+]?\d+)?)\D*")
_MATLAB_NAMES = ("t", "rho", "sol")
_SAVE_AGAIN = "Save it with save('results.mat', 't', 'rho', 'sol', '-v7')."


@dataclass(frozen=True, eq=False)
class Results:
    """`front` maps fields of a Reading to their values at `times`. Profiles have their own."""

    kind: str
    """What the file was taken to hold, in words."""
    times: Array = field(default_factory=lambda: np.empty(0))
    front: Mapping[str, Array] = field(default_factory=dict)
    profiles: Sequence[Profile] = ()


def read_results(path: str | PathLike[str], wall: float, end: float) -> Results:
    """`wall` is where rho = 0, and `end` the time of a profile that states none."""
    if Path(path).suffix.lower() == ".mat":
        with blaming(file=path):
            return _from_matlab(_load_matlab(read_bytes(path)), wall)
    table = read_table(path)
    if profiles := _side_by_side(table):
        return Results("profiles, one a column", profiles=profiles)
    if table.find(TIME) is None and table.find(DENSITY) is not None:
        x, density = table.select({"x": PLACE, "density": DENSITY})
        kind = f"one profile with no time, taken to be at the run's end, t = {end:g}"
        return Results(kind, profiles=[_profile(end, x, density)])
    clock = table.find(TIME)
    (times,) = table.values([table.numeric[0] if clock is None else clock])
    if 2 * len(np.unique(times)) <= len(times):
        return Results("profiles, one point a row", profiles=_stacked(table))
    return _front(table)


def _front(table: Table) -> Results:
    # Under a heading such as "front density", the word front does not mean the position.
    density = table.find(DENSITY)
    others = [name if i != density else "density" for i, name in enumerate(table.names)]
    times, position = replace(table, names=others).select({"time": TIME, "position": FRONT})
    if density is None:
        return Results("the front's position", times, {"position": position})
    front = {"position": position, "density": table.values([density])[0]}
    return Results("the front's position and density", times, front)


def _stacked(table: Table) -> list[Profile]:
    times, x, density = table.select({"time": TIME, "x": PLACE, "density": DENSITY})
    order = np.argsort(times, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
    return [_profile(times[rows[0]], x[rows], density[rows]) for rows in groups]


def _side_by_side(table: Table) -> list[Profile]:
    """Profiles in columns headed by their times, beside a column of x; else none."""
    matches = enumerate(_TIMED_HEADING.fullmatch(name.casefold()) for name in table.names)
    headings = {column: match[1] for column, match in matches if match and is_number(match[1])}
    rest = replace(table, names=["" if i in headings else n for i, n in enumerate(table.names)])
    if not headings or (x := rest.find(PLACE)) is None or rest.find(TIME + DENSITY) is not None:
        return []
    with blaming(file=table.path):
        times = read_numbers(list(headings.values()), table.separator, lambda _: "the header")
    profiles = []
    for time, column in sorted(zip(times, headings, strict=True)):
        # The front moves, so a column may stop short of the others.
        rows = [row for row in table.rows if not _is_blank(row.cells[column : column + 1])]
        if rows:
            profiles.append(_profile(time, *replace(table, rows=rows).values([x, column])))
    return profiles


def _is_blank(cells: Sequence[str]) -> bool:
    return "".join(cells).casefold() in ("", "nan", "na", "#n/a")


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
