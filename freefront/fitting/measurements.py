"""Read one entry of `[[fit.data]]` into a series for each quantity that it measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError, suggestion
from freefront.inputs.tables import Columns, Table, read_table
from freefront.model.problem import Array, Problem
from freefront.model.values import Values

OWN_KEYS = ("set", "noise", "values", "bin_width")
"""Those of an entry that do not say how to read a file."""
_AXES = ("time", "x", "sd")
_ROUND_OFF = 1e-9  # of the run or the region: a datum this far outside it is at its end


@dataclass(frozen=True, eq=False)
class Series:
    """Measurements of one quantity in one experiment, in the case's units."""

    quantity: str
    """A column of a run's readings, such as `position`. With `x`, a density along the region."""
    time: Array
    x: Array | None
    values: Array
    sd: Array | None
    source: str
    lines: Array
    """Where each is in the source."""
    bin_width: float = 0.0
    """Of a profile whose values are each a mean around their x."""

    @property
    def kind(self) -> str:
        return self.quantity if self.x is None else f"{self.quantity} profile"

    def error(self, problem: str, bad: np.ndarray) -> InputError:
        return InputError(f"{self.source}: line {self.lines[bad][0]:.0f}: {problem}")


def densities(problem: Problem) -> dict[str, str]:
    """The species behind each name for a density."""
    names = problem.equations.names
    return {"density": names[0]} | {f"density_{name}": name for name in names}


def quantities(problem: Problem) -> list[str]:
    """What can be measured of a run. The first species goes by its name too."""
    names, region = problem.equations.names, problem.region
    found = ["position", "speed", "density", "mass", "peak_density"]
    found += ["level_position"] * (problem.level is not None)
    found += ["rear_position"] * problem.equations.back.moves
    found += ["area", "perimeter"] * (region.dimension == 2)
    return found + [f"{kind}_{name}" for name in names for kind in ("density", "mass")]


def read_entry(entry: Mapping[str, Any], problem: Problem) -> tuple[list[Series], list[Columns]]:
    """Also how each series was read."""
    rest, known = {k: v for k, v in entry.items() if k not in OWN_KEYS}, quantities(problem)
    try:
        if "values" in entry:
            source, read = "values", _given(entry["values"], rest, known)
        else:
            table = read_table(rest)
            source, read = Path(table.file.path).name, _from_table(table, known)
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


def _from_table(table: Table, known: Sequence[str]) -> dict[str, Columns]:
    file = table.file
    measured = _measured([*file.columns], known) or _by_heading(table, known)
    has_x = "x" in file.columns or "x" in map(str.casefold, table.names)
    has_x = "x" in file.columns or (has_x and all(n.startswith("density") for n in measured))
    axes, optional = ["time", "x"][: 1 + has_x], ["sd"] * (len(measured) == 1)
    table.refuse_others([*axes, *measured, *optional])
    found = {}
    for name in measured:  # one at a time, as each has its own gaps and replicates
        others = set(measured) - {name}
        columns = {key: value for key, value in file.columns.items() if key not in others}
        scale = {key: value for key, value in file.scale.items() if key not in others}
        own = replace(table, file=replace(file, columns=columns, scale=scale))
        found[name] = own.select([*axes, name], optional)
    return found


def _by_heading(table: Table, known: Sequence[str]) -> list[str]:
    found = {name: columns[0] for name in known if (columns := table.find(name))}
    if "position" in found and any(name.startswith("density") for name in found):
        if "x" in table.file.columns or table.names[found["position"]].casefold() == "x":
            return [name for name in found if name.startswith("density")]
        times = table.values(table.find("time")) if table.find("time") else np.zeros(2)
        if len(np.unique(times)) < times.size:
            heading = table.matcher.label(found["position"])
            raise table.error(
                f"{heading} could be the front's position, or the x of a profile. Say which with "
                'columns = { x = "...", density = "..." } or columns = { position = "..." }.'
            )
    return [*found] or ["density" if "x" in table.file.columns else "position"]


def _given(values: Any, rest: Mapping[str, Any], known: Sequence[str]) -> dict[str, Columns]:
    if rest:
        raise InputError(
            f"{min(rest)} is for a file, and values stands in place of one. Remove one."
        )
    try:
        arrays = np.broadcast_arrays(*(np.asarray(values[name], dtype=float) for name in values))
    except (TypeError, ValueError, IndexError):
        arrays = ()
    given = {
        name: array.ravel() for name, array in zip(values if arrays else (), arrays, strict=True)
    }
    if not (measured := _measured([*given], known)) or "time" not in given:
        raise InputError(
            "values needs lists of numbers of one length, as in "
            "values = { time = [1, 2], position = [4.1, 4.6] }."
        )
    found = {}
    for name in measured:
        own = {key: given[key] for key in (*_AXES, name) if key in given}
        kept = ~np.isnan([array for key, array in own.items() if key != "sd"]).any(axis=0)
        if not kept.any() or np.isinf([*own.values()]).any():
            raise InputError(f"values.{name} is empty, or has an infinite number. Correct it.")
        own = {key: array[kept] for key, array in own.items()}
        found[name] = Columns(own, np.arange(1.0, len(kept) + 1)[kept], int((~kept).sum()), "")
    return found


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
