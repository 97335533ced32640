"""Read one entry of `[[fit.data]]` into a series for each quantity that it measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError, suggestion
from freefront.inputs.tables import Table, TableColumns, read_table
from freefront.inputs.tables.arrays import as_columns
from freefront.inputs.tables.frames import is_frame
from freefront.inputs.tables.headings import is_foreign, quantity, words
from freefront.inputs.tables.species import species_columns, species_given_as_density
from freefront.model.problem import Array, Problem
from freefront.model.records import LEVEL_EXTENT
from freefront.model.values import Values

OWN_KEYS = ("set", "noise", "values", "bin_width")
"""The keys of an entry other than those that say how to read a file."""
_AXES = ("time", "x", "sd")
_ROUND_OFF = 1e-9  # of the run or the region: a datum this far outside it is at its end


@dataclass(frozen=True, eq=False)
class Series:
    """The measurements of one quantity in one experiment, in the case's units."""

    quantity: str
    """A column of a run's readings, such as `position`; with `x`, it is a profile."""
    time: Array
    x: Array | None
    values: Array
    sd: Array | None
    source: str
    lines: Array
    """The line of the source that each measurement is on."""
    bin_width: float = 0.0
    """The width round its x over which each value of a profile is a mean."""

    @property
    def kind(self) -> str:
        return self.quantity if self.x is None else f"{self.quantity} profile"

    def error(self, problem: str, bad: np.ndarray) -> InputError:
        return InputError(f"{self.source}: line {self.lines[bad][0]:.0f}: {problem}")


def densities(problem: Problem) -> dict[str, str]:
    """Return the species behind each name for a density."""
    names = problem.equations.names
    return {"density": names[0]} | {f"density_{name}": name for name in names}


def quantities(problem: Problem) -> list[str]:
    """Return what can be measured of a run. The first species goes by its name too."""
    names, region = problem.equations.names, problem.region
    found = ["position", "speed", "density", "mass", "peak_density"]
    if problem.level is not None:
        found.append("level_position")
    if problem.outlines_level:
        found += LEVEL_EXTENT
    if problem.equations.back.moves:
        found.append("rear_position")
    if region.dimension == 2:
        found += ["area", "perimeter"]
    found += problem.equations.named_scalars
    return found + [f"{kind}_{name}" for name in names for kind in ("density", "mass")]


def read_entry(
    entry: Mapping[str, Any], problem: Problem
) -> tuple[list[Series], list[TableColumns]]:
    """Return an entry's series, and how each of them was read."""
    rest, known = {k: v for k, v in entry.items() if k not in OWN_KEYS}, quantities(problem)
    names = problem.equations.names
    species, values = () if names == ("u",) else names, entry.get("values")
    try:
        if rest.keys() == {"path"} and is_frame(rest["path"]) and values is None:
            values = rest.pop("path")
        if values is not None and not rest and (arrays := _arrays(values, known, species)):
            source, read = "values", _from_arrays(arrays, known)
        else:
            table = read_table(rest if values is None else rest | {"values": values})
            source, read = Path(table.file.path).name, _from_table(table, known, species)
    except InputError as error:
        raise InputError(str(error)) from error  # so that the message names the case's key too
    series = [
        Series(name, c["time"], c.values.get("x"), c[name], c.values.get("sd"), source, c.lines)
        for name, c in read.items()
    ]
    if "bin_width" in entry:
        if series[0].x is None:
            raise InputError("bin_width is for a profile. Name its x in columns, or remove that.")
        width = Values().non_negative("fit.data.bin_width", entry["bin_width"])
        series = [replace(each, bin_width=width) for each in series]
    return [_checked(each, problem) for each in series], [*read.values()]


def _measured(names: Sequence[str], known: Sequence[str]) -> list[str]:
    for name in names:
        if name not in (*_AXES, *known):
            fix = suggestion(str(name), (*_AXES, *known))
            raise InputError(f"'{name}' is not a quantity of this case. {fix}")
    measured = [name for name in names if name in known]
    if "sd" in names and len(measured) > 1:
        raise InputError("sd can belong to one quantity only. Give each its own [[fit.data]].")
    return measured


def _from_table(
    table: Table, known: Sequence[str], species: Sequence[str]
) -> dict[str, TableColumns]:
    for name in (n for n in species if n in table.file.columns and n not in known):
        if "x" in table.file.columns:
            table = table.renamed(name, f"density_{name}")
    if (other := species_given_as_density(table, species)) and other != species[0]:
        raise table.error(
            f"density is that of {species[0]}, but its column is headed by {other}. In columns, "
            f"write density_{other}, or density_{species[0]} if that is meant."
        )
    if not _measured([*table.file.columns], known):
        table = _with_species(table, species)
        given = _measured([*table.file.columns], known)
        measured = _by_heading(table, known, is_profile=bool(given))
    else:
        measured = _measured([*table.file.columns], known)
    file = table.file
    has_x = "x" in file.columns or (
        all(name in ("density", *(f"density_{n}" for n in species or "u")) for name in measured)
        and _has_places(table)
    )
    axes = ["time", "x"] if has_x else ["time"]
    optional = ["sd"] if len(measured) == 1 else []
    table.refuse_others([*axes, *measured, *optional])
    found = {}
    for name in measured:  # one at a time, as each has its own gaps and replicates
        others = set(measured) - {name}
        columns = {key: value for key, value in file.columns.items() if key not in others}
        scale = {key: value for key, value in file.scale.items() if key not in others}
        own = replace(table, file=replace(file, columns=columns, scale=scale))
        found[name] = own.select([*axes, name], optional)
    return found


def _has_places(table: Table) -> bool:
    """Return whether a table has a column that can only be the x of a profile."""
    if "x" in table.file.columns or "x" in map(str.casefold, table.names):
        return True
    if table.file.time is not None:  # a place and a value, at one time
        left = [i for i in table.matcher.left({}) if not is_foreign(table.matcher.heading(i))]
        return len(left) > 1 or bool(table.find("x") and table.file.columns.keys() - {"time"})
    places = table.find("x")
    return bool(places) and words(table.names[places[0]]) == ["x"] and _times_repeat(table)


def _times_repeat(table: Table) -> bool:
    times = table.values(table.find("time")) if table.find("time") else np.zeros(2)
    return len(np.unique(times)) < times.size


def _with_species(table: Table, species: Sequence[str]) -> Table:
    """Return the table with each column that a species heads taken for that species' profile."""
    own = species_columns(table, species)
    rest = table.without(own.values())
    for name, column in own.items():
        if _has_places(rest):
            table = table.told(f"density_{name}", (column + 1,))
        elif table.find(f"density_{name}") != [column] and not (
            name == species[0] and table.find("density") == [column]
        ):
            heading = table.matcher.label(column)
            raise table.error(
                f"{heading} is headed by a species, and would not be used. Say what it holds: "
                f"columns = {{ mass_{name} = {heading} }} for the total, density_{name} for the "
                f"density at the front, or x and density_{name} for a profile. To leave it out, "
                "name the columns that you want."
            )
    return table


def _by_heading(table: Table, known: Sequence[str], is_profile: bool) -> list[str]:
    """Return the quantities that a table's headings say that it holds."""
    found = {name: columns[0] for name in known if (columns := table.find(name))}
    profiles = [name for name in found if name.startswith("density")]
    if is_profile or (_has_places(table) and (profiles or table.file.time is not None)):
        return profiles or ["density"]
    if profiles and (places := table.find("position") or table.find("x")) and _times_repeat(table):
        raise table.error(
            f"{table.matcher.label(places[0])} could be the front's position, or the x of a "
            'profile. Say which with columns = { x = "...", density = "..." } or '
            'columns = { position = "..." }.'
        )
    return [*found] or ["density" if "x" in table.file.columns else "position"]


def _arrays(values: Any, known: Sequence[str], species: Sequence[str]) -> dict[str, Any] | None:
    """Return the arrays of `values` by quantity, or None if it is to be read as a table."""
    if hasattr(values, "coords") and not hasattr(values, "data_vars"):
        values = {values.name: values} if values.name in known else None
    if values is None or not hasattr(values, "keys") or hasattr(values, "iloc"):
        names = [*getattr(values, "columns", ())]
        if "time" not in names or not {*names} <= {*_AXES, *known} or len({*names}) < len(names):
            return None
    arrays = {name: values[name] for name in values}
    if hasattr(values, "data_vars") and not arrays.keys() <= {*_AXES, *known, *species}:
        return None
    for name in (n for n in species if n in arrays and n not in (*_AXES, *known)):
        if "x" in arrays or "x" in getattr(arrays[name], "coords", ()):
            arrays[f"density_{name}"] = arrays.pop(name)
    return arrays


def _from_arrays(arrays: Mapping[str, Any], known: Sequence[str]) -> dict[str, TableColumns]:
    found = {}
    for name in _measured([*arrays], known):
        axes = {key: arrays[key] for key in _AXES if key in arrays}
        own = as_columns(_coordinates(arrays[name], name) | axes | {name: arrays[name]}, name)
        if "time" not in own or any(array.dtype != float for array in own.values()):
            break
        kept = ~np.isnan([array for key, array in own.items() if key != "sd"]).any(axis=0)
        if not kept.any() or np.isinf([*own.values()]).any():
            raise InputError(f"values.{name} is empty, or has an infinite number. Correct it.")
        own = {key: array[kept] for key, array in own.items()}
        found[name] = TableColumns(own, np.arange(1.0, len(kept) + 1)[kept], int((~kept).sum()), "")
    if not found or len(found) < len(_measured([*arrays], known)):
        raise InputError(
            "values needs lists of numbers of one length, as in "
            "values = { time = [1, 2], position = [4.1, 4.6] }."
        )
    return found


def _coordinates(array: Any, name: str) -> dict[str, Any]:
    """Return the times, and for a density the places, with which an array is labelled."""
    if hasattr(array, "coords"):
        labels = dict(array.coords)
    else:
        indexes = array.axes if hasattr(array, "iloc") else ()
        labels = {index.name: index.to_series() for index in indexes if index.nlevels == 1}
    return {
        axis: values
        for axis in (("time", "x") if name.startswith("density") else ("time",))
        for label, values in labels.items()
        if quantity(axis).rank(str(label)) is not None
    }


def _checked(series: Series, problem: Problem) -> Series:
    start, end = problem.start, problem.times[-1]
    if (bad := _outside(series.time, start, end, end - start)).any():
        key = "time.end" if series.time[bad][0] > end else "time.start"
        raise series.error(
            f"the time {series.time[bad][0]:g} is outside the run, from {start:g} to {end:g}. "
            f"Change {key}, choose rows with where, or convert the times with scale.",
            bad,
        )
    if series.sd is not None and (bad := ~(series.sd > 0)).any():
        raise series.error("sd is missing or not positive. Give one, or remove the row.", bad)
    if series.x is not None:
        _check_places(series, series.x, problem)
    return replace(series, time=series.time.clip(start, end))


def _outside(values: Array, low: float, high: float, size: float) -> np.ndarray:
    return (values < low - _ROUND_OFF * size) | (values > high + _ROUND_OFF * size)


def _check_places(series: Series, x: Array, problem: Problem) -> None:
    region = problem.region
    if series.quantity not in densities(problem):
        raise InputError(f"only a density has a profile along x, not {series.quantity}. Remove x.")
    if region.meshed:
        raise InputError(
            f"a {region.shape} has no profile along x. Fit its area, or use a 1D shape."
        )
    back = -region.outward * np.inf if problem.equations.back.moves else region.wall
    ahead = region.outward * np.inf if region.far_wall is None else region.far_wall
    low, high = sorted((back, ahead))
    low = max(low, 0.0) if region.round else low
    if (bad := _outside(x, low, high, abs(region.front - region.wall))).any():
        raise series.error(
            f"x = {x[bad][0]:g} is behind a wall, as the region lies between {low:g} and {high:g}. "
            "Change [domain], choose rows with where, or convert x with scale.",
            bad,
        )
