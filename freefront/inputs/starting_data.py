"""Read the tables that a run starts from: profiles of density, and outlines of the front."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.copies import is_copy
from freefront.inputs.tables import Table, TableColumns, read_table
from freefront.inputs.tables.headings import CARTESIAN, QUANTITIES, is_foreign
from freefront.inputs.tables.numerals import is_number
from freefront.inputs.tables.species import species_columns
from freefront.inputs.tables.table_file import TableFile
from freefront.model.problem import Array

_BIN_MARGIN = 0.05  # of a bin's width, as centres are written with few digits


@dataclass(frozen=True, eq=False)
class Points:
    """The points of a profile, ascending in x, or of an outline, in the file's order."""

    x: Array
    y: Array
    source: TableColumns
    caveat: str = ""
    """The reason why a new case could not use this table, if it is a stored result's copy."""

    @property
    def averaged(self) -> bool:
        """Return whether some values are means of replicates."""
        return len(np.unique(list(self.source.values.values()), axis=1).T) > len(self.x)


def read_profile(given: Any, species: str | None = None, names: Sequence[str] = ()) -> Points:
    """Read a profile: that of one population, or of one `species` among those with these names."""
    if species is None:
        return _read(given, _profile)
    return _read(
        given,
        lambda table: _profile(_of_species(table, species, names)),
        lambda table: _profile(_of_species(table, species, [species])),
    )


def _of_species(table: Table, name: str, names: Sequence[str]) -> Table:
    """Return the table with a species' own column chosen, or else with the others' hidden."""
    if "density" in table.file.columns:
        return table
    own = species_columns(table, names)
    rest = table.without(own.values())
    if name in own:
        return rest.told("density", (own[name] + 1,))
    if own and len(rest.matcher.left({})) < 2:
        raise table.error(
            f"it has a column for {' and '.join(own)}, and none for {name}. Add one headed "
            f'{name}, or say which to use with columns = {{ density = "..." }}.'
        )
    return rest


def check_species_columns(files: Mapping[str, Any], names: Sequence[str]) -> None:
    """Refuse a column that would start two species, or one that is named for a species and unused.

    `files` holds the table of each species that starts from one. Naming a column in `columns`
    shows that its use is meant.
    """
    given = {name: TableFile.of(each) for name, each in files.items()}
    unasked = {
        name: read_table(file)
        for name, file in given.items()
        if "density" not in file.columns and not is_copy(file.path)
    }
    readers: dict[Hashable, str] = {}
    for name, table in unasked.items():
        file, key = given[name], f"species.{name}.initial"
        for other, column in species_columns(table, names).items():
            if other not in given or given[other].content() != file.content():
                raise InputError(
                    f"{file.path}: nothing reads its column {table.matcher.label(column)}. Start "
                    f"{other} from this table too, or show that you mean to leave it out by "
                    'naming the column for this species, with columns = { density = "..." }.',
                    key=key,
                )
        points = read_profile(file, name, names)
        source = file.frame or Path(file.path).resolve()
        cells = source, table.matcher.grid.sheet, points.source.places["density"]
        rows = points.source.lines.tobytes(), file.where.get("time")
        if (first := readers.setdefault((cells, rows), name)) != name:
            raise InputError(
                f"{file.path}: one column would start both {first} and {name}. Head a column with "
                'the name of each, or if that is meant, say so with columns = { density = "..." }.',
                key=key,
            )


def read_outline(given: Any) -> Points:
    """Read the points of an outline from a table of x and y."""
    return _read(given, _outline)


def _read(given: Any, *readers: Callable[[Table], Points]) -> Points:
    """Read with the first reader. The last is how an earlier release may have read a copy."""
    file = TableFile.of(given)
    try:
        return readers[0](read_table(file))
    except InputError as error:
        if not is_copy(file.path):
            raise
        # A stored result must go on opening, although its table would now be refused.
        for loose in (False, True):
            with suppress(InputError):
                points = readers[-1](read_table(file, lenient=True, loose=loose))
                return replace(points, caveat=str(error))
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
    """Return whether a profile reaches both ends, itself or as the centres of bins."""
    margin = 1e-6 * (high - low)
    if x[0] <= low + margin and x[-1] >= high - margin:
        return True
    if np.count_nonzero((low < x) & (x < high)) < 2:  # bins so wide are in other units
        return False
    widths = np.diff(x)[[0, -1]]
    short = np.array([x[0] - low, high - x[-1]]) / widths - 0.5
    if short.max() <= _BIN_MARGIN and abs(short).min() <= _BIN_MARGIN:
        return True
    edges = [low]  # bins of uneven width
    for centre in x:
        edges.append(2 * centre - edges[-1])
    widths = np.diff(edges)
    return bool(widths.min() > 0 and abs(edges[-1] - high) <= _BIN_MARGIN * widths[-1])


def reading[T](reader: Callable[[TableFile], T], given: Any) -> T:
    """Read a file that a key names, so that an error names both."""
    try:
        return reader(TableFile.of(given))
    except InputError as error:
        raise InputError(str(error)) from error
