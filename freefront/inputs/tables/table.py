"""Select rows and columns of a table that has one point a row, and read them as numbers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from freefront.errors import InputError, blaming, suggestion
from freefront.inputs.tables import numerals
from freefront.inputs.tables.grid import Row, plain
from freefront.inputs.tables.headings import Quantity, quantity, time_in
from freefront.inputs.tables.matching import Matcher
from freefront.inputs.tables.table_file import Choice, Column, TableFile, ValueRange
from freefront.model.problem import Array

_ROUND_OFF = 1e-12  # so that Day = 0.3 finds a computed 0.30000000000000004
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class TableColumns:
    """The measurements that a table gives, in the case's units. Replicates stay apart."""

    values: Mapping[str, Array]
    """The values by quantity. Only an optional one holds NaN, where its cell was empty."""
    lines: Array
    """The line of the file that each measurement is on."""
    skipped: int
    """The number of measurements that were left out because a value was missing."""
    used: str
    """The words that say which column each quantity came from."""
    places: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The columns of each quantity, counted from 0."""

    def __getitem__(self, name: str) -> Array:
        return self.values[name]


@dataclass(frozen=True)
class Table:
    """The cells of a file, with the user's settings and the rows that those select."""

    file: TableFile
    matcher: Matcher
    rows: Sequence[Row]
    """The rows that `where` selects."""
    unlabelled: Sequence[Row] = ()
    """The rows that it might have selected, but for a missing value."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """In a table that was rearranged, this says where in the file each quantity came from."""

    @property
    def names(self) -> Sequence[str]:
        return self.matcher.grid.names

    def find(self, name: str) -> list[int]:
        """Return the columns given for a quantity, or the one whose heading says it, or none."""
        with blaming(file=self.file.path):
            return self.matcher.find(name, quantity(name))

    def without(self, columns: Collection[int]) -> "Table":
        """Return the table with these columns hidden, unless `columns` names them."""
        hidden = self.matcher.hidden | {*columns}
        return replace(self, matcher=replace(self.matcher, hidden=hidden))

    def rebuilt(
        self,
        names: Sequence[str],
        rows: Sequence[Row],
        columns: Mapping[str, tuple[Column, ...]],
        sources: Mapping[str, str] | None = None,
    ) -> "Table":
        """Return a rearrangement of this table. With `sources`, none of its columns remain."""
        file = replace(self.file, columns=columns, where={} if sources else self.file.where)
        grid = replace(self.matcher.grid, names=names, rows=rows)
        origin = "the header" if file.times in (None, "header") else "times"
        said = {"time": origin if file.time is None else f"time = {file.time:g}", **(sources or {})}
        return Table(file, replace(self.matcher, file=file, grid=grid), rows, sources=said)

    def told(self, name: str, columns: tuple[Column, ...]) -> "Table":
        """Return the table as if the user had said which columns hold a quantity."""
        file = replace(self.file, columns={**self.file.columns, name: columns})
        return replace(self, file=file, matcher=replace(self.matcher, file=file))

    def renamed(self, old: str, new: str) -> "Table":
        """Return the table with the settings of one quantity given to another."""

        def moved[T](settings: Mapping[str, T]) -> dict[str, T]:
            return {new if name == old else name: value for name, value in settings.items()}

        file = replace(self.file, columns=moved(self.file.columns), scale=moved(self.file.scale))
        matcher = replace(self.matcher, file=file)
        return replace(self, file=file, matcher=matcher, sources=moved(self.sources))

    def select(
        self,
        wanted: Sequence[str] | Mapping[str, Quantity],
        optional: Sequence[str] = (),
        *,
        complete: bool = False,
    ) -> TableColumns:
        """Read some quantities as numbers, in the case's units.

        `wanted` is in the order of a table with no header. `complete` refuses missing values.
        """
        if not isinstance(wanted, Mapping):
            wanted = {name: quantity(name) for name in wanted}
        with blaming(file=self.file.path):
            self.refuse_others([*wanted, *optional])
            found = self._matched(wanted)
            found |= {name: columns for name in optional if (columns := self.find(name))}
            flat = sorted({column for columns in found.values() for column in columns})
            numbers = dict(zip(flat, self.values(flat, complete=complete), strict=True))
            copies = max(map(len, found.values()))
            values = {
                name: self.file.scale.get(name, 1.0)
                * np.concatenate([numbers[i] for i in columns * (copies // len(columns))])
                for name, columns in found.items()
            }
            kept = ~np.isnan([values[name] for name in wanted]).any(axis=0)
            if not kept.any():
                raise InputError(f"no row has a value for {' and '.join(wanted)}. Add some.")
        lines = np.tile([row.line for row in self.rows], copies)[kept]
        skipped = int((~kept).sum()) + copies * len(self.unlabelled)
        values = {name: each[kept] for name, each in values.items()}
        places = {name: tuple(columns) for name, columns in found.items()}
        return TableColumns(values, lines, skipped, self.described(found), places)

    def _matched(self, wanted: Mapping[str, Quantity]) -> dict[str, list[int]]:
        try:
            return self.matcher.match(wanted)
        except InputError as error:
            if sum(time_in(heading) is not None for heading in self.names) > 1:
                fix = self.file.setting("times", '"header"')
                error.problem += f" If the headings are times, add {fix}."
            elif "time" in wanted and not self.sources and "clearly time" in error.problem:
                fix = self.file.setting("time", "12")
                error.problem += f" If it is all at one time, say which, as in {fix}."
            raise

    def _ask_about_header(self, columns: Sequence[int]) -> None:
        """Refuse to read as numbers a first row that may be the header."""
        first = self.matcher.grid.possible_header
        if first and self.rows and self.rows[0].line == first.line:
            if any(numerals.is_missing(first.cell(column)) for column in columns):
                return  # the row is skipped, whichever it is
            yes, no = (self.file.setting("header", str(v).lower()) for v in (first.line, False))
            raise self.error(
                f"is this line a header? It begins {', '.join(first.cells[:4])}, unlike the rows "
                f"below it. If so, add {yes}. If it holds data, add {no}.",
                first.line,
            )

    def refuse_others(self, names: Sequence[str]) -> None:
        """Refuse a setting for a quantity that is not read, which would quietly do nothing."""
        for key, given in (("columns", self.file.columns), ("scale", self.file.scale)):
            for name in given:
                if name not in names and not (name == "time" and self.sources):
                    fix = suggestion(name, names)
                    raise self.error(f"{key} has '{name}', which is not read here. {fix}")

    def described(self, found: Mapping[str, Sequence[int]]) -> str:
        """Return in words which columns and rows were read."""
        parts = [
            f"{name} from "
            + (self.sources.get(name) or " and ".join(map(self.matcher.label, columns)))
            + (f" times {self.file.scale[name]:g}" if name in self.file.scale else "")
            for name, columns in found.items()
        ]
        grid = self.matcher.grid
        if len(self.rows) < len(grid.rows) or self.file.where:
            parts.append(f"in {len(self.rows):,} of {len(grid.rows):,} rows")
        for heading, choice in self.file.where.items():
            column = self.matcher.named(heading)
            spellings = sorted({row.cell(column) for row in self.rows})
            if not isinstance(choice, ValueRange) and len(spellings) > 1:
                parts.append(f"with {heading} as {' or '.join(map(repr, spellings))}")
        return ", ".join(parts) + (f", on sheet {grid.sheet!r}" if grid.sheet else "")

    def values(self, columns: Sequence[int], *, complete: bool = False) -> Array:
        """Return a row of numbers for each column, in the file's units, with NaN where missing."""
        grid = self.matcher.grid
        cells = [row.cell(i) for row in self.rows for i in columns]
        exact = [isinstance(cell, numerals.Exact) for cell in cells]
        given = [
            i
            for i, cell in enumerate(cells)
            if not exact[i] and (complete or not numerals.is_missing(cell))
        ]

        def where(index: int) -> str:
            row, column = divmod(given[index], len(columns))
            return f"line {self.rows[row].line}, column {columns[column] + 1}"

        written = [i for i, is_exact in zip(columns, exact, strict=False) if not is_exact]
        whole = (row.cell(i) for row in grid.rows for i in written)
        numbers = np.full(len(cells), np.nan)
        numbers[exact] = [float(cell) for cell in compress(cells, exact)]
        with blaming(file=self.file.path):
            present = [cells[i] for i in given]
            numbers[given] = numerals.read_numbers(present, grid.separator, where, whole)
            if grid.separator != ";" and not self.matcher.loose:
                self._refuse_likely_thousands(written)
        if written:
            self._ask_about_header(written)
        return numbers.reshape(-1, len(columns)).T.copy()

    def _refuse_likely_thousands(self, columns: Sequence[int]) -> None:
        grid = self.matcher.grid
        cells = {i: [row.cell(i) for row in grid.rows] for i in columns}
        for index, column in cells.items():
            if not numerals.likely_thousand(column, settled=False):
                continue
            marks = numerals.shown_marks(cell for each in cells.values() for cell in each)
            settled = bool(marks) or grid.separator == ","
            if "," not in marks and (cell := numerals.likely_thousand(column, settled)):
                line = grid.rows[column.index(cell)].line
                raise InputError(numerals.two_ways(cell), key=f"line {line}, column {index + 1}")

    def narrowed(self, heading: str, choice: Choice) -> "Table":
        """Return the table with only the rows whose cell under a heading fits a choice."""
        column = self.matcher.named(heading)
        rows = [*self.rows, *self.unlabelled]
        chosen = self._chosen(rows, column, choice)
        kept = [row for row in self.rows if id(row) in chosen]
        if not kept:
            seen = list(dict.fromkeys(row.cell(column) or "a blank" for row in self.rows))
            listed = ", ".join(seen[:_MOST_LISTED])
            if len(seen) > _MOST_LISTED:
                listed += ", ..."
            raise InputError(f"where fits no row: {heading!r} holds {listed}. Change it.")
        unsure = [row for row in self.unlabelled if id(row) in chosen]
        unsure += [r for r in rows if id(r) not in chosen and numerals.is_missing(r.cell(column))]
        return replace(self, rows=kept, unlabelled=unsure)

    def _chosen(self, rows: Sequence[Row], column: int, choice: Choice) -> set[int]:
        """Return the identities of the rows whose cell fits. Those of a matrix share lines."""
        for row in rows:
            if numerals.is_formula(row.cell(column)):
                raise self.error(numerals.unreadable(row.cell(column)), row.line)
        if not isinstance(choice, ValueRange):
            wanted = set(map(plain, choice))
            return {id(row) for row in rows if plain(row.cell(column)) in wanted}
        if choice.low == choice.high:  # such a column may hold words too, as in 0, 5, control
            rows = [row for row in rows if _is_amount(row.cell(column))]
        (numbers,) = replace(self, rows=rows).values([column])
        slack = _ROUND_OFF * abs(numbers)
        inside = (numbers + slack >= choice.low) & (numbers - slack <= choice.high)
        return {id(row) for row, fits in zip(rows, inside, strict=True) if fits}

    def error(self, problem: str, line: int | None = None) -> InputError:
        """Return an error that names this file, and a line of it if one is given."""
        return InputError(problem, key=f"line {line}" if line else None, file=self.file.path)


def _is_amount(cell: str) -> bool:
    """Return whether a cell starts with a number, so that "5 h" is refused and not passed over."""
    return numerals.is_number(cell.partition(" ")[0])
