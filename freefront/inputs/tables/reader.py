"""Open a table as its user says to, whatever its layout, and give it one point a row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from freefront.errors import InputError, blaming
from freefront.inputs.tables import matrix
from freefront.inputs.tables.grid import read_grid
from freefront.inputs.tables.headings import time_in
from freefront.inputs.tables.matching import Matcher
from freefront.inputs.tables.table import Table, TableColumns
from freefront.inputs.tables.table_file import Choice, TableFile


def read_columns(file: Any, wanted: Sequence[str], optional: Sequence[str] = ()) -> TableColumns:
    """Read quantities such as time and position from a path, or from a table that says how."""
    return read_table(file).select(wanted, optional)


def read_table(given: Any, *, lenient: bool = False, loose: bool = False) -> Table:
    """Open a table, for a caller that must look at the headings to know what to select.

    Both options are for the copies in stored results. `lenient` asks no question about the header
    or about formulas, and `loose` matches headings as runs of format 1 did.
    """
    file = TableFile.of(given)
    table, where = _opened(file, lenient=lenient, loose=loose), dict(file.where)
    with blaming(file=file.path):
        times = listed_times(file)
        if file.time is not None:
            table = matrix.with_row_times(table, [file.time] * len(table.rows))
        elif times is not None and _are_times_of_rows(table, len(times)):
            table = matrix.with_row_times(table, times)
        elif file.times is not None:
            labels = {heading: where.pop(heading) for heading in file.labels}
            table = matrix.unstacked(_narrowed(_less_time(table), labels), times)
        return _narrowed(table, where)


def as_matrix(table: Table) -> Table | None:
    """Return a table as a matrix of profiles, if it has a column of x beside headings of time."""
    timed = [column for column, heading in enumerate(table.names) if time_in(heading)]
    rest = table.without(timed)
    if not timed or table.file.columns.keys() - {"x"} or not rest.find("x"):
        return None
    if rest.find("time") or rest.find("density"):
        return None
    with blaming(file=table.file.path):
        columns = tuple(i + 1 for i in matrix.value_columns(table)[1] if i in timed)
        return matrix.unstacked(table.told("density", columns), None) if columns else None


def listed_times(file: TableFile) -> list[float] | None:
    """Return the times that `times` lists, or that the file which it names holds."""
    if not isinstance(file.times, TableFile):
        return list(file.times) if isinstance(file.times, tuple) else None
    table = _narrowed(_opened(source := file.times, is_list=True), source.where)
    if len(table.rows) == 1 and not table.find("time"):
        times = table.values(table.matcher.grid.numeric, complete=True).ravel()
        return (source.scale.get("time", 1.0) * times).tolist()
    return table.select(["time"], complete=True)["time"].tolist()


def _opened(
    file: TableFile, *, lenient: bool = False, loose: bool = False, is_list: bool = False
) -> Table:
    has_own_times = file.time is None and file.times in (None, "header")
    grid = read_grid(file, 2 if has_own_times and not is_list else 1, lenient=lenient)
    return Table(file, Matcher(file, grid, loose), grid.rows)


def _less_time(table: Table) -> Table:
    """Return a matrix without the part of `where` that applies once it has a column of times."""
    file = replace(table.file, where={key: table.file.where[key] for key in table.file.labels})
    return replace(table, file=file, matcher=replace(table.matcher, file=file))


def _narrowed(table: Table, where: Mapping[str, Choice]) -> Table:
    with blaming(file=table.file.path):
        for heading, choice in where.items():
            table = table.narrowed(heading, choice)
    return table


def _are_times_of_rows(table: Table, count: int) -> bool:
    """Return whether listed times belong to a table's rows, or else to a matrix's columns."""
    table = _less_time(table)
    rows, (_, columns) = len(table.rows), matrix.value_columns(table)
    is_matrix = table.file.sd_rows is not None or table.file.quantity is not None
    if count == len(columns) and (is_matrix or count != rows or table.find("x")):
        return False
    if count == rows == len(columns):
        raise InputError(
            f"the {count} times could belong to its rows or to its columns. For columns, name "
            "the one that holds x, as in columns = { x = 1 }. For rows, put the times in the table."
        )
    if count != rows or is_matrix:
        raise InputError(
            f"there are {count} times, for {rows} rows and {len(columns)} columns of values. Give "
            "one time for each row, or for each column."
        )
    return True
