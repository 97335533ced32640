"""The one reader of users' tables: initial profiles, outlines and results to compare with."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from typing import NamedTuple

import numpy as np

from freefront.errors import InputError, blaming
from freefront.inputs.numerals import is_number, read_numbers
from freefront.inputs.text import read_text
from freefront.model.problem import Array

type Headings = Mapping[str, Sequence[str]]
"""The columns wanted, in their order without a header, each with its headings, best first."""

TIME = ("time", "t", "times", "day", "days", "hour", "hours")
PLACE = ("x", "r", "radius", "position", "distance", "z")
DENSITY = ("density", "u", "u0", "concentration")
FRONT = ("position", "front", "l", "s", "radius", "edge", "x", "r")
_KNOWN = {*TIME, *PLACE, *DENSITY, *FRONT, "y", "theta", "angle", "speed", "mass"}

_SEPARATORS = "\t;|, "
_UNITS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
# Not a spreadsheet's #N/A or #DIV/0!, and not # as the heading of row numbers.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%|//)[#%/ ]*")
_SAMPLE = 200


class _Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


@dataclass(frozen=True)
class Table:
    """A file's cells. `names` is empty if it has no header."""

    path: str | PathLike[str]
    separator: str
    names: Sequence[str]
    rows: Sequence[_Row]

    @property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, less an unnamed first one that counts the rows."""
        cells = (cell for row in self.rows[:_SAMPLE] for cell in enumerate(row.cells))
        columns = sorted({column for column, cell in cells if is_number(cell)})
        counted = self.names and not self.names[0] and len(columns) > 2 and _counts(self.rows)
        return columns[1:] if counted else columns

    def find(self, headings: Sequence[str]) -> int | None:
        """The column under one of these headings, in any letter case and with any units."""
        words = [_words(name) for name in self.names]
        exact = ([i for i, w in enumerate(words) if w == [heading]] for heading in headings)
        within = ([i for i, w in enumerate(words) if heading in w] for heading in headings)
        found = next(filter(None, (*exact, *within)), [None])
        if len(found) > 1:
            first, second = (self.names[i] for i in found[:2] if i is not None)
            raise self.error(f"both {first!r} and {second!r} could be {headings[0]}. Rename one.")
        return found[0]

    def select(self, wanted: Headings) -> Array:
        """The wanted columns, a row of the result for each: by heading, or else by order."""
        found = [self.find(headings) for headings in wanted.values()]
        named = [column for column in found if column is not None]
        if len(set(named)) == len(wanted):
            return self.values(named)
        numeric, listed = self.numeric, ", ".join(wanted)
        if len(numeric) == len(wanted) and all(map(self._may_be, numeric, found)):
            return self.values(numeric)
        if self.names:
            shown = ", ".join(repr(name) for name in self.names[:8])
            raise self.error(f"its columns are {shown}. Head the ones to use: {listed}.")
        raise self.error(
            f"it has {len(numeric)} columns of numbers and no header. Give one point a row, "
            f"under a header that marks the columns to use: {listed}."
        )

    def _may_be(self, column: int, found: int | None) -> bool:
        """Whether taking a column by its place agrees with what the header says."""
        if found is not None:
            return found == column
        return not self.names or _KNOWN.isdisjoint(set(_words(self.names[column])) - {"y"})

    def values(self, columns: Sequence[int]) -> Array:
        def where(index: int) -> str:
            row, column = divmod(index, len(columns))
            return f"line {self.rows[row].line}, column {columns[column] + 1}"

        cells = [row.cells[i] if i < len(row.cells) else "" for row in self.rows for i in columns]
        with blaming(file=self.path):
            return read_numbers(cells, self.separator, where).reshape(-1, len(columns)).T.copy()

    def error(self, problem: str, row: int | None = None) -> InputError:
        key = None if row is None else f"line {self.rows[row].line}"
        return InputError(problem, key=key, file=self.path)


def read_profile(path: str | PathLike[str]) -> tuple[Array, Array]:
    """Positions, ascending, and the density at each."""
    table = read_table(path)
    x, density = table.select({"x": PLACE, "density": DENSITY})
    clock = [i for i, name in enumerate(table.names) if name.casefold() in TIME]
    if clock and np.ptp(table.values(clock)) > 0:
        raise table.error("it holds profiles at several times. Keep the rows of one.")
    order = distinct_order(table, x, density, "x")
    if len(order) < 2:
        raise table.error("a profile needs two or more points. Add rows.")
    return x[order], density[order]


def read_outline(path: str | PathLike[str]) -> tuple[Array, Array]:
    """The points of an outline, in the file's order."""
    table = read_table(path)
    x, y = table.select({"x": ("x",), "y": ("y",)})
    if len(x) < 3:
        raise table.error("an outline needs three or more points. Add rows.")
    return x, y


def distinct_order(table: Table, keys: Array, values: Array, name: str) -> Sequence[int]:
    """The rows in order of `keys`, less exact repeats. Two values for one key are an error."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    if (clashes := np.flatnonzero(values != values[first][group])).size:
        row = int(clashes[0])
        raise table.error(
            f"{name} = {keys[row]:g} is also on line {table.rows[first[group[row]]].line}, with "
            f"another value. Keep one row for each {name}, or write it with more digits.",
            row,
        )
    return first.tolist()


def read_table(path: str | PathLike[str]) -> Table:
    lines = read_text(path).split("\n")
    with blaming(file=path):
        separator = max(_SEPARATORS, key=lambda separator: _fit(lines, separator))
        rows = list(_split(lines, separator))
        start = _first_data(rows)
        names = _header(rows[:start], rows[start], separator)
        data = [row for row in rows[start:] if not row.comment and row.cells != names]
        while not data[-1].numbers:  # notes under the table
            data.pop()
        if names and separator != "," and len(data[0].cells) == len(names) + 1 and _counts(data):
            names = ["", *names]  # R gives its row numbers no heading
        _check_widths(data, names, separator)
    return Table(path, separator, names, data)


def _split(lines: Sequence[str], separator: str) -> Iterator[_Row]:
    """The rows that hold anything. Comments are kept, as NumPy writes its header in one."""
    for number, line in enumerate(lines, start=1):
        text = line.lstrip(" ")
        mark = _COMMENT.match(text)
        text = text[mark.end() :] if mark else text
        cells = [cell.strip() for cell in _cells(text, separator, number)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield _Row(number, cells, bool(mark))


def _cells(text: str, separator: str, number: int) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{error}. Check its quotes.", key=f"line {number}") from error


def _fit(lines: Sequence[str], separator: str) -> tuple[int, int, int]:
    """How well a separator does: most rows of numbers, then most of one width, then least text."""
    rows = (row for row in _split(lines, separator) if not row.comment)
    data = [row for row in islice(rows, _SAMPLE) if row.numbers >= 2]
    widths = Counter(len(row.cells) for row in data)
    text = sum(sum(map(bool, row.cells)) - row.numbers for row in data)
    return len(data), max(widths.values(), default=0), -text


def _first_data(rows: Sequence[_Row]) -> int:
    """Where the numbers start. Above a header that we know, any are part of the title."""
    header = next((i for i, row in enumerate(rows[:_SAMPLE]) if _is_header(row)), None)
    for begin in (0,) if header is None else (header + 1, 0):
        for index in range(begin, len(rows)):
            if not rows[index].comment and rows[index].numbers >= 2:
                return _with_damaged(rows, index, begin)
    raise InputError(
        "it has no row with two or more numbers. Give one point a row, with commas, semicolons, "
        "tabs or spaces between the columns."
    )


def _with_damaged(rows: Sequence[_Row], index: int, begin: int) -> int:
    """Step back over first rows with a missing or mistyped value, so that they are reported."""
    column = next(i for i, cell in enumerate(rows[index].cells) if is_number(cell))
    while index > begin and not (above := rows[index - 1]).comment and above.numbers:
        lead = above.cells[column] if column < len(above.cells) else ""
        if not begin and re.fullmatch(r"(?!n/?an?$|-?inf$)\D+", lead, re.IGNORECASE):
            break  # a setting, such as "alpha, 0.5"
        index -= 1
    return index


def _is_header(row: _Row) -> bool:
    if row.comment:
        return False
    if row.numbers:  # only profiles side by side have numbers, their times, as headings
        return [_words(cell) for cell in row.cells if not is_number(cell)] in ([["x"]], [["r"]])
    return _known(row.cells) >= 2


def _header(above: Sequence[_Row], first: _Row, separator: str) -> list[str]:
    """The names of the columns: the nearest row with the most known headings, if any."""
    candidates = []
    for row in reversed(above):
        cells = row.cells
        if separator == " " and len(cells) != len(first.cells):
            cells = _UNITS.sub(" ", " ".join(cells)).split()
        known, fits = _known(cells), len(cells) == len(first.cells)
        if row.comment or separator == " ":  # as likely prose as a header
            is_candidate = known >= 2 and (fits or not row.comment)
        else:
            is_candidate = known >= 2 or (fits and (not row.numbers or _is_header(row)))
        if is_candidate:
            candidates.append((not row.comment and known > 0, known, row.line, cells))
    if not candidates:
        return []
    *_, line, names = max(candidates)
    if separator == " " and len(names) > len(first.cells):
        raise InputError(
            f"it has {len(names)} words above {len(first.cells)} columns. Give each column a "
            "name of one word, or start the line with # if it is a title.",
            key=f"line {line}",
        )
    return names


def _check_widths(rows: Sequence[_Row], names: Sequence[str], separator: str) -> None:
    """Refuse cells that have slipped: right at a decimal comma, or left over a blank."""
    width = len(names or rows[0].cells)
    for row in rows:
        if any(map(is_number, row.cells[width:])) or (separator == " " and len(row.cells) < width):
            raise InputError(
                f"it has {len(row.cells)} values and the {'header' if names else 'first row'} has "
                f"{width}. Give each column a heading and a value, and put semicolons between "
                "numbers that hold commas.",
                key=f"line {row.line}",
            )


def _counts(rows: Sequence[_Row]) -> bool:
    firsts = [row.cells[0] for row in rows[:_SAMPLE]]
    return any(firsts == [str(i + start) for i in range(len(firsts))] for start in (0, 1))


def _known(cells: Sequence[str]) -> int:
    return sum(not _KNOWN.isdisjoint(_words(cell)) for cell in cells)


def _words(name: str) -> list[str]:
    """A heading's words, less its units: "Cell density (1/mm)" gives cell and density."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _UNITS.sub(" ", name).partition("/")[0])
    return re.findall(r"(?:[a-z0-9]|[^\s\0-\x7f])+", spaced.casefold())
