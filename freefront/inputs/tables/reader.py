"""The one reader of users' tables: a file and how to read it in, named columns of numbers out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from freefront.errors import InputError, blaming, suggestion
from freefront.inputs.tables import numerals
from freefront.inputs.tables.grid import Row, plain, read_grid
from freefront.inputs.tables.headings import Quantity, quantity
from freefront.inputs.tables.matching import Matcher
from freefront.inputs.tables.table_file import Choice, Column, Range, TableFile
from freefront.model.problem import Array

_ROUND_OFF = 1e-12  # so that Day = 0.3 finds a computed 0.30000000000000004
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Columns:
    """Measurements in the case's units, an element for each. Replicates stay apart."""

    values: Mapping[str, Array]
    """By quantity. Only an optional one holds NaN, where its cell was empty."""
    lines: Array
    """Where each is in the file."""
    skipped: int
    """Measurements left out because a value was missing."""
    used: str
    """Which column each quantity came from, in words."""

    def __getitem__(self, name: str) -> Array:
        return self.values[name]


def read_columns(file: Any, wanted: Sequence[str], optional: Sequence[str] = ()) -> Columns:
    """Read quantities such as time and position from a path, or from a table that says how."""
    return read_table(file).select(wanted, optional)


def read_table(given: Any, *, loose: bool = False) -> "Table":
    """For a caller that must look at the headings to know what to select."""
    file = TableFile.of(given)
    grid = read_grid(file)
    table = Table(file, Matcher(file, grid, loose), grid.rows)
    with blaming(file=file.path):
        for heading, choice in file.where.items():
            table = table.narrowed(heading, choice)
    return table


@dataclass(frozen=True)
class Table:
    file: TableFile
    matcher: Matcher
    rows: Sequence[Row]
    """Those that `where` selects."""
    unlabelled: Sequence[Row] = ()
    """Those that it might have, but for a missing value."""

    @property
    def names(self) -> Sequence[str]:
        return self.matcher.grid.names

    def find(self, name: str) -> list[int]:
        """The columns given for a quantity, or the one whose heading says it, or none."""
        with blaming(file=self.file.path):
            return self.matcher.find(name, quantity(name))

    def without(self, columns: Collection[int]) -> "Table":
        """With the headings of these columns hidden from `find`."""
        names = ["" if i in columns else name for i, name in enumerate(self.names)]
        grid = replace(self.matcher.grid, names=names)
        return replace(self, matcher=replace(self.matcher, grid=grid))

    def told(self, name: str, columns: tuple[Column, ...]) -> "Table":
        """As if the user had said which columns hold a quantity."""
        file = replace(self.file, columns={**self.file.columns, name: columns})
        return replace(self, file=file, matcher=replace(self.matcher, file=file))

    def select(
        self,
        wanted: Sequence[str] | Mapping[str, Quantity],
        optional: Sequence[str] = (),
        *,
        complete: bool = False,
    ) -> Columns:
        """`wanted` is in the order of a table with no header. `complete` refuses missing values."""
        if not isinstance(wanted, Mapping):
            wanted = {name: quantity(name) for name in wanted}
        with blaming(file=self.file.path):
            self.refuse_others([*wanted, *optional])
            found = self.matcher.match(wanted)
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
        return Columns(values, lines, skipped, self.described(found))

    def refuse_others(self, names: Sequence[str]) -> None:
        """A setting for a quantity that is not read would do nothing, quietly."""
        for key, given in (("columns", self.file.columns), ("scale", self.file.scale)):
            for name in given:
                if name not in names:
                    fix = suggestion(name, names)
                    raise self.error(f"{key} has '{name}', which is not read here. {fix}")

    def described(self, found: Mapping[str, Sequence[int]]) -> str:
        parts = [
            f"{name} from {' and '.join(map(self.matcher.label, columns))}"
            + (f" times {self.file.scale[name]:g}" if name in self.file.scale else "")
            for name, columns in found.items()
        ]
        grid = self.matcher.grid
        if self.file.where:
            parts.append(f"in {len(self.rows):,} of {len(grid.rows):,} rows")
        for heading, choice in self.file.where.items():
            column = self.matcher.named(heading)
            spellings = sorted({row.cell(column) for row in self.rows})
            if not isinstance(choice, Range) and len(spellings) > 1:
                parts.append(f"with {heading} as {' or '.join(map(repr, spellings))}")
        return ", ".join(parts) + (f", on sheet {grid.sheet!r}" if grid.sheet else "")

    def values(self, columns: Sequence[int], *, complete: bool = False) -> Array:
        """A row of the result for each column, in the file's units, with NaN where missing."""
        grid = self.matcher.grid
        cells = [row.cell(i) for row in self.rows for i in columns]
        given = [i for i, cell in enumerate(cells) if complete or not numerals.is_missing(cell)]

        def where(index: int) -> str:
            row, column = divmod(given[index], len(columns))
            return f"line {self.rows[row].line}, column {columns[column] + 1}"

        whole = (row.cell(i) for row in grid.rows for i in columns)
        numbers = np.full(len(cells), np.nan)
        with blaming(file=self.file.path):
            present = [cells[i] for i in given]
            numbers[given] = numerals.read_numbers(present, grid.separator, where, whole)
            if grid.separator != ";" and not self.matcher.loose:
                self._refuse_likely_thousands(columns)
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
        column = self.matcher.named(heading)
        rows = [*self.rows, *self.unlabelled]
        chosen = self._chosen(rows, column, choice)
        kept = [row for row in self.rows if row.line in chosen]
        if not kept:
            seen = list(dict.fromkeys(row.cell(column) or "a blank" for row in self.rows))
            listed = ", ".join(seen[:_MOST_LISTED]) + ", ..." * (len(seen) > _MOST_LISTED)
            raise InputError(f"where fits no row: {heading!r} holds {listed}. Change it.")
        unsure = [row for row in self.unlabelled if row.line in chosen]
        unsure += [r for r in rows if r.line not in chosen and numerals.is_missing(r.cell(column))]
        return replace(self, rows=kept, unlabelled=unsure)

    def _chosen(self, rows: Sequence[Row], column: int, choice: Choice) -> set[int]:
        """The lines of the rows whose cell fits."""
        if not isinstance(choice, Range):
            wanted = set(map(plain, choice))
            return {row.line for row in rows if plain(row.cell(column)) in wanted}
        if choice.low == choice.high:  # such a column may hold words too, as in 0, 5, control
            rows = [row for row in rows if _is_amount(row.cell(column))]
        (numbers,) = replace(self, rows=rows).values([column])
        slack = _ROUND_OFF * abs(numbers)
        inside = (numbers + slack >= choice.low) & (numbers - slack <= choice.high)
        return {row.line for row, fits in zip(rows, inside, strict=True) if fits}

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(problem, key=f"line {line}" if line else None, file=self.file.path)


def _is_amount(cell: str) -> bool:
    """Also "5 h", so that it is refused rather than passed over."""
    return numerals.is_number(cell.partition(" ")[0])
