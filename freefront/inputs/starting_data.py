"""The tables that a run starts from: a profile of the density, and an outline of the front."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.copies import is_copy
from freefront.inputs.tables import Columns, Table, read_table
from freefront.inputs.tables.headings import BRACKETED, CARTESIAN, QUANTITIES, is_foreign
from freefront.inputs.tables.numerals import is_number
from freefront.inputs.tables.table_file import TableFile
from freefront.model.problem import Array

_BIN_SLACK = 0.05  # of a bin's width, as centres are written with few digits


@dataclass(frozen=True, eq=False)
class Points:
    """A profile's positions, ascending, and its densities; or an outline, in the file's order."""

    x: Array
    y: Array
    source: Columns

    @property
    def averaged(self) -> bool:
        """Whether some values are means of replicates."""
        return len(np.unique(list(self.source.values.values()), axis=1).T) > len(self.x)


def read_profile(given: Any) -> Points:
    return _read(given, _profile)


def species_column(table: Table, name: str) -> int | None:
    """The place, from 1, of a column headed NAME or density_NAME. Units may follow."""
    bare = [BRACKETED.sub("", heading).strip() for heading in table.names]
    return next((bare.index(each) + 1 for each in (f"density_{name}", name) if each in bare), None)


def of_species(given: Any, name: str) -> TableFile:
    """A table may hold several species, each under its own name."""
    file = TableFile.of(given)
    if "density" in file.columns or not (column := species_column(read_table(file), name)):
        return file
    return replace(file, columns={**file.columns, "density": (column,)})


def read_outline(given: Any) -> Points:
    return _read(given, _outline)


def _read(given: Any, points: Callable[[Table], Points]) -> Points:
    file = TableFile.of(given)
    try:
        return points(read_table(file))
    except InputError:
        # A run of format 1 took headings more loosely, and its own copy must go on opening.
        if is_copy(file.path):
            return points(read_table(file, loose=True))
        raise


def _outline(table: Table) -> Points:
    columns = table.select(CARTESIAN, complete=True)  # a gap may part two curves
    if len(columns["x"]) < 3:
        raise table.error("an outline needs three or more points. Add rows.")
    return Points(columns["x"], columns["y"], columns)


def _profile(table: Table) -> Points:
    columns = table.select(("x", "density"))
    x, first, group, counts = np.unique(
        columns["x"], return_index=True, return_inverse=True, return_counts=True
    )
    _refuse_several_times(table, repeats=len(x) < len(group))
    density = columns["density"][first]
    excess = columns["density"] - density[group]
    # Replicates repeat most places. One repeat is a slip or a jump, and its mean would be neither.
    if excess.any() and np.mean(counts > 1) <= 0.5:
        row = np.flatnonzero(excess)[0]
        raise table.error(
            f"x = {x[group[row]]:g} is also on line {columns.lines[first[group[row]]]}, with "
            "another value. Keep one row for each x, or write it with more digits.",
            columns.lines[row],
        )
    if len(x) < 2:
        raise table.error("a profile needs two or more points. Add rows.")
    return Points(x, density + np.bincount(group, excess) / counts, columns)


def _refuse_several_times(table: Table, repeats: bool) -> None:
    time = QUANTITIES["time"]
    for column, name in enumerate(table.names):
        is_clock = name.casefold() in time.names or (repeats and time.mentioned(name))
        if is_clock and not is_foreign(name) and _varies(table, column):
            key = name if name.isidentifier() else f'"{name}"'
            fix = table.file.spelt("where", {key: table.rows[0].cell(column)})
            raise table.error(f"it holds profiles at several times. Choose one, as in {fix}.")


def _varies(table: Table, column: int) -> bool:
    cells = {row.cell(column) for row in table.rows} - {""}
    if len(cells) > 1 and all(map(is_number, cells)):  # 3 and 3.0 are one time
        return bool(np.nanmin(times := table.values([column])) < np.nanmax(times))
    return len(cells) > 1


def covers(x: Array, low: float, high: float) -> bool:
    """Whether a profile reaches both ends: itself, or as the centres of bins that start at one."""
    slack = 1e-6 * (high - low)
    if x[0] <= low + slack and x[-1] >= high - slack:
        return True
    if np.count_nonzero((low < x) & (x < high)) < 2:  # bins so wide are in other units
        return False
    widths = np.diff(x)[[0, -1]]
    short = np.array([x[0] - low, high - x[-1]]) / widths - 0.5
    if short.max() <= _BIN_SLACK and abs(short).min() <= _BIN_SLACK:
        return True
    edges = [low]  # bins of uneven width
    for centre in x:
        edges.append(2 * centre - edges[-1])
    widths = np.diff(edges)
    return bool(widths.min() > 0 and abs(edges[-1] - high) <= _BIN_SLACK * widths[-1])


def reading[T](reader: Callable[[TableFile], T], given: Any) -> T:
    """Read a file that a key names, so that an error names both."""
    try:
        return reader(TableFile.of(given))
    except InputError as error:
        raise InputError(str(error)) from error
