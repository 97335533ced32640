"""Rearrange a table whose times are not in a column of their own, to have one point a row."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from freefront.errors import InputError
from freefront.inputs.tables.grid import Row, plain
from freefront.inputs.tables.headings import is_deviation, is_statistic, time_in
from freefront.inputs.tables.numerals import Exact, is_number, read_numbers
from freefront.inputs.tables.table import Table
from freefront.inputs.tables.table_file import SD_LAYOUTS
from freefront.model.problem import Array

_NO_MEASUREMENT = ("time", "x", "sd")


def with_row_times(table: Table, times: Sequence[float]) -> Table:
    """Return the table with a further column, which holds the given time of each row."""
    if found := table.find("time"):
        raise InputError(
            f"{table.matcher.label(found[0])} already gives the time. Remove time and times, and "
            "choose rows with where."
        )
    width = table.matcher.grid.width
    rows = [
        row._replace(cells=[*map(row.cell, range(width)), Exact.of(time)])
        for row, time in zip(table.rows, times, strict=True)
    ]
    names = [*map(table.matcher.heading, range(width)), "time"]
    return table.rebuilt(names, rows, {**table.file.columns, "time": (width + 1,)})


def measured_in(table: Table) -> str:
    """Return the name of the one quantity that a matrix holds."""
    named = {name for name in table.file.columns if name not in _NO_MEASUREMENT}
    if len(named := named | ({table.file.quantity} if table.file.quantity else set())) > 1:
        raise InputError(f"a matrix holds one quantity, not {' and '.join(sorted(named))}.")
    return next(iter(named), "density")


def value_columns(table: Table) -> tuple[int | None, list[int]]:
    """Return the column of x, if the matrix holds profiles, and the columns of its values."""
    name, grid = measured_in(table), table.matcher.grid
    given = [table.matcher.named(each) for each in table.file.columns.get(name, ())]
    x = None
    if name.startswith("density") or "x" in table.file.columns:
        timed = [i for i, heading in enumerate(grid.names) if time_in(heading)]
        unnamed = (i for i in grid.numeric if i not in given)
        x = next(iter(table.without(timed).find("x") or unnamed), None)
    rest = [i for i in table.matcher.left({}) if i != x]
    return x, given or [i for i in rest if not is_statistic(table.matcher.heading(i))]


def unstacked(table: Table, times: Sequence[float] | None) -> Table:
    """Return a matrix as a table of time, x, value and sd. With no `times`, its header has them."""
    name, (x, columns) = measured_in(table), value_columns(table)
    if not columns:
        raise InputError("it has no column of values beside x. Remove times, or add some.")
    if times is None:
        times = _header_times(table, columns)
    table, deviations = _without_sd_rows(table, x, columns)
    places = [] if x is None else [x]
    numbers = table.values([*places, *columns])
    sd = _sd_columns(table, columns) if deviations is None else deviations.values(columns)
    names = ["time", name] if x is None else ["time", "x", name]
    if sd is not None:
        names.append("sd")
    side = [[Exact.of(value) for value in each] for each in numbers[: len(places)].T]
    blocks = np.stack([numbers[len(places) :], *([] if sd is None else [sd])], axis=-1)
    rows = [
        Row(row.line, [time, *place, *map(Exact.of, values)])
        for time, block in zip(map(Exact.of, times), blocks.tolist(), strict=True)
        for row, place, values in zip(table.rows, side, block, strict=True)
    ]
    sources = {
        name: " and ".join(map(table.matcher.label, columns)),
        "sd": "the cells that go with those",
    }
    sources |= {} if x is None else {"x": table.matcher.label(x)}
    chosen = {key: (place,) for place, key in enumerate(names, 1) if key != "sd"}
    return table.rebuilt(names, rows, chosen, sources)


def _header_times(table: Table, columns: Sequence[int]) -> list[float]:
    found = []
    for column in columns:
        if not (time := time_in(table.matcher.heading(column))):
            raise InputError(
                f"{table.matcher.label(column)} is not headed by a time. List the times, as in "
                f"times = [0, 12, 24], or the columns to read, as in "
                f"{table.file.spelt('columns', {measured_in(table): '[2, 3, 4]'})}."
            )
        found.append(time)
    if len(units := sorted({unit for _, unit in found} - {""})) > 1:
        raise InputError(
            f"the times in its header are in both {units[0]} and {units[1]}. List them in one "
            "unit, as in times = [0, 0.5, 12]."
        )
    separator, texts = table.matcher.grid.separator, [number for number, _ in found]
    others = (cell for row in table.rows for cell in row.cells)
    return read_numbers(texts, separator, lambda _: "the header", others).tolist()


def _sd_columns(table: Table, columns: Sequence[int]) -> Array | None:
    """Return the standard deviations, if `columns` gives them or they are headed "12 h SD"."""
    if given := table.file.columns.get("sd"):
        if len(given) != len(columns):
            raise InputError(f"columns.sd needs a column for each of the {len(columns)} of values.")
        return table.values([table.matcher.named(column) for column in given])
    timed = {i: time[0] for i, name in enumerate(table.names) if (time := time_in(name))}
    found = {time: i for i, time in timed.items() if is_deviation(table.names[i])}
    if not all(timed.get(column) in found for column in columns):
        return None
    return table.values([found[timed[column]] for column in columns])


def _without_sd_rows(
    table: Table, x: int | None, columns: Sequence[int]
) -> tuple[Table, Table | None]:
    """Return the rows of values, and the rows of their standard deviations in the same order."""
    rows, layout = list(table.rows), table.file.sd_rows
    if layout is None:
        _ask_about_sd_rows(table, x, columns)
    if not isinstance(layout, str):
        return table, None
    if layout == "alternate":
        means, deviations = rows[::2], rows[1::2]
    elif layout == "below":
        rows = [row for row in rows if _has_values(row, columns)]  # less a title between the two
        means, deviations = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    else:
        deviations = [row for row in rows if plain(layout) in map(plain, row.cells)]
        means = [row for row in rows if plain(layout) not in map(plain, row.cells)]
    if len(means) != len(deviations):
        raise InputError(
            f"sd_rows = {layout!r} finds {len(means)} rows of values and {len(deviations)} of "
            f"standard deviations. Give one of each: {_choices()}."
        )
    for mean, deviation in zip(means, deviations, strict=True):
        if x is not None and is_number(deviation.cell(x)) and deviation.cell(x) != mean.cell(x):
            raise table.error(
                f"its x is not that of line {mean.line}, whose standard deviations it should "
                "hold. Correct sd_rows, or the order of the rows.",
                deviation.line,
            )
    return replace(table, rows=means), replace(table, rows=deviations)


def _ask_about_sd_rows(table: Table, x: int | None, columns: Sequence[int]) -> None:
    """Refuse rows that may be standard deviations, which would otherwise pass for replicates."""
    rows = [row for row in table.rows if _has_values(row, columns)]
    for row in rows:
        labels = (cell for cell in row.cells if re.search(r"[^\W\de]|\u00b1", cell))
        if label := next(filter(is_statistic, labels), None):
            fix = _sd_setting(table, f'"{label}"')
            problem = f"it is labelled {label!r}. If such rows hold error bars, add {fix}."
            raise table.error(problem, row.line)
    places, half = [row.cell(x) for row in rows] if x is not None else [], len(rows) // 2
    for layout, first, second in (
        ("alternate", places[::2], places[1::2]),
        ("below", places[:half], places[half:]),
    ):
        is_paired = len(first) == len(second) and (first == second or not any(second))
        if first and is_paired and len(set(first)) == len(first):
            yes, no = (_sd_setting(table, text) for text in (f'"{layout}"', "false"))
            raise InputError(
                "it has two rows for each x. If the second holds standard deviations, add "
                f"{yes}. If it is a replicate, add {no}."
            )


def _sd_setting(table: Table, value: str) -> str:
    times = "" if table.file.times else table.file.setting("times", '"header"') + " and "
    return times + table.file.setting("sd_rows", value)


def _has_values(row: Row, columns: Sequence[int]) -> bool:
    return any(is_number(row.cell(column)) for column in columns)


def _choices() -> str:
    return ", ".join(f'"{layout}"' for layout in SD_LAYOUTS) + ", or the word that labels them"
