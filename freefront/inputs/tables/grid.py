"""Find the header and the rows of data in a text file or a workbook."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import NamedTuple

from freefront.errors import InputError, blaming
from freefront.inputs.tables.header import may_be_header
from freefront.inputs.tables.headings import BRACKETED, QUANTITIES, is_known, time_in, words
from freefront.inputs.tables.numerals import (
    DATE_OR_FORMULA,
    is_formula,
    is_missing,
    is_number,
    unreadable,
)
from freefront.inputs.tables.table_file import TableFile
from freefront.inputs.tables.workbook import is_workbook, read_sheet
from freefront.inputs.text import decode_text

_SEPARATORS = "\t;|, "
# Not a spreadsheet's #N/A or #DIV/0!, and not # as the heading of row numbers.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%|//)[#%/ ]*")
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t|])"(?:[^"]|""){0,2000}+"(?![^\n,;\t|])')
_SAMPLE = 200


class Row(NamedTuple):
    """One line of a file, split into cells."""

    line: int
    cells: list[str]
    comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def numbers(self) -> int:
        """Count its numbers. Formulas count too, except a lone one, as in a total."""
        count, formulas = (sum(map(test, self.cells)) for test in (is_number, is_formula))
        is_lone = count + formulas == 1 and len(self.cells) > 1
        return count if is_lone else count + formulas


@dataclass(frozen=True)
class CellGrid:
    """A file's cells. `names` is empty if it has no header, and `separator` in a workbook."""

    names: Sequence[str]
    rows: Sequence[Row]
    separator: str
    sheet: str | None
    possible_header: Row | None = None
    """The first row of data, if it may really be the header."""

    @cached_property
    def width(self) -> int:
        return max(len(self.names), *(len(row.cells) for row in self.rows))

    @cached_property
    def numeric(self) -> list[int]:
        """Return the columns that hold numbers, less an unnamed first one that counts the rows."""
        columns = [
            i
            for i in range(self.width)
            if any(is_number(row.cell(i)) or is_formula(row.cell(i)) for row in self.rows)
        ]
        counted = self.names and not self.names[0] and len(columns) > 2 and _counts(self.rows)
        # Beside times alone, such a column is the x of a matrix.
        counted = counted and not all(map(time_in, self.names[1:])) and any(self.names[:-1])
        return columns[1:] if counted else columns


class _Options(NamedTuple):
    """The settings that decide how a file's bytes become a grid."""

    sheet: str | int | None
    headings: tuple[str, ...]
    header: int | bool | None
    is_matrix: bool
    least_numbers: int
    lenient: bool


def read_grid(file: TableFile, least_numbers: int = 2, *, lenient: bool = False) -> CellGrid:
    """Read a file whose rows of data have at least so many numbers.

    A `lenient` reading trusts the stored values of formulas, and never doubts the first row.
    """
    is_matrix, content = file.times == "header", file.content()
    options = _Options(
        file.sheet, tuple(file.headings), file.header, is_matrix, least_numbers, lenient
    )
    with blaming(file=file.path):
        return _parsed(content, options, file.header is True)


@lru_cache(maxsize=16)  # a fit poses its cases, and so reads their tables, hundreds of times
def _parsed(content: bytes, options: _Options, _header_is_true: bool) -> CellGrid:
    """Parse a file. The last argument keeps header = 1 and header = true apart in the cache."""
    separator, sheet = "", None
    if is_workbook(content):
        sheet, cells = read_sheet(content, options.sheet, trusting=options.lenient)
        rows = list(_of_sheet(cells))
    else:
        lines = _lines(decode_text(content))
        if options.sheet is not None:
            raise InputError("it is text, and only a workbook has sheets. Remove sheet.")
        if options.least_numbers == 1:  # pandas writes a gap in a single column so
            lines = ["NaN" if line == '""' else line for line in lines]
        separator = _separator(lines, options.least_numbers)
        rows = list(_split(lines, separator))
    start, names = _header_and_start(rows, separator, options)
    data = [row for row in rows[start:] if not row.comment and row.cells != names]
    while data and not data[-1].numbers and not all(map(is_missing, data[-1].cells)):
        data.pop()  # notes below the table
    if not data:
        raise InputError("it has a header and no data. Add rows.")
    if names and len(data[0].cells) == len(names) + 1:
        # R gives its row numbers no heading, and the corner of a matrix may have none.
        is_counted = separator not in ("", ",") and _counts(data)
        if is_counted or (options.is_matrix and all(map(time_in, names))):
            names = ["", *names]
    if separator:
        _check_widths(data, names, separator)
    is_settled = options.lenient or options.header is not None or any(map(is_known, names))
    doubted = not is_settled and not all(names or [""])
    doubted = doubted and may_be_header([row.cells for row in data[:_SAMPLE]])
    return CellGrid(names, data, separator, sheet, data[0] if doubted else None)


def _separator(lines: Sequence[str], least_numbers: int) -> str:
    if least_numbers == 1:
        # One column, whose heading may hold spaces and whose numbers may hold decimal commas.
        filled = [line.strip() for line in lines[:_SAMPLE] if line.strip()]
        start = next((i for i, line in enumerate(filled) if is_number(line)), 0)
        is_single = all(
            is_missing(line) or (is_number(line) and " " not in line) for line in filled[start:]
        )
        has_whole = any("," not in line for line in filled[max(start - 1, 0) :])
        if is_single and has_whole:
            return "\t"
    best = max(_SEPARATORS, key=lambda separator: _fit(lines, separator))
    if least_numbers == 1 and not _fit(lines, best)[0]:
        return max(_SEPARATORS, key=lambda each: sum(row.numbers for row in _split(lines, each)))
    return best


def plain(text: str) -> str:
    """Return text without what users need not match: letter case, width, spacing, a full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _stated_header(rows: Sequence[Row], headings: Sequence[str]) -> tuple[int, list[str]] | None:
    """Return where the data start, and the row above that has the headings that the user gave."""
    wanted = {plain(heading) for heading in headings if not is_number(heading)}
    for index, row in enumerate(rows[:_SAMPLE] if wanted else ()):
        if wanted <= set(map(plain, row.cells)):
            below = (i for i in range(index + 1, len(rows)) if not rows[i].comment)
            start = next((i for i in below if rows[i].numbers), None)
            # Not a setting above the table, such as "Day, 3".
            if start and not any(_is_header(other) for other in rows[index + 1 : start + 1]):
                return start, row.cells
    return None


def _header_and_start(
    rows: Sequence[Row], separator: str, options: _Options
) -> tuple[int, list[str]]:
    """Return the index of the first row of data, and the headings."""
    header = options.header
    if header is False:
        return _first_data(rows, options.least_numbers), []
    if type(header) is int:
        index = next((i for i, row in enumerate(rows) if row.line == header), None)
        if index is None:
            raise InputError(f"line {header} is empty. Give header the line of the headings.")
        return _data_below(rows, index), rows[index].cells
    if stated := _stated_header(rows, options.headings):
        return stated
    start = _first_data(rows, options.least_numbers)
    names = _header(rows[:start], rows[start], separator)
    if options.is_matrix and not any(map(time_in, names)):
        index = _row_of_times(rows, start, names)
        if index is not None:
            return _data_below(rows, index), rows[index].cells
    if header and not names:
        return _data_below(rows, start), rows[start].cells
    return start, names


def _row_of_times(rows: Sequence[Row], start: int, names: Sequence[str]) -> int | None:
    """Return the index of a matrix's header, which may have been taken for its first data."""
    first = rows[start]
    for index in reversed(range(start)):
        cells = rows[index].cells
        if len(cells) >= max(len(first.cells) - 1, 2) and any(map(time_in, cells[1:])):
            return index
    is_headed = sum(map(bool, names)) >= len(first.cells) and is_number(first.cells[0])
    return None if is_headed else start


def _data_below(rows: Sequence[Row], header: int) -> int:
    for index in range(header + 1, len(rows)):
        if rows[index].numbers and not rows[index].comment:
            return index
    raise InputError("no row below this header has numbers.", key=f"line {rows[header].line}")


def _lines(text: str) -> list[str]:
    """Split text into lines. A row that a quoted cell carries over several goes on the first."""
    marked = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text)
    rows = (row.split("\r") for row in marked.split("\n"))
    return [line for parts in rows for line in (" ".join(parts), *[""] * (len(parts) - 1))]


def _of_sheet(cells: Sequence[Sequence[str]]) -> Iterator[Row]:
    for number, row in enumerate(cells, start=1):
        if kept := _trimmed(row):
            yield Row(number, kept, kept[0].startswith(("# ", "% ")) and len(kept) == 1)


def _trimmed(cells: Iterable[str]) -> list[str]:
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _split(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """Yield the rows that hold anything. Comments are kept, as NumPy writes its header in one."""
    for number, line in enumerate(lines, start=1):
        text = line.lstrip(" ")
        mark = _COMMENT.match(text)
        text = text[mark.end() :] if mark else text
        if cells := _trimmed(_cells(text, separator, number)):
            yield Row(number, cells, bool(mark))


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
    """Score a separator by its rows of numbers, then its rows of one width, then least text."""
    rows = (row for row in _split(lines, separator) if not row.comment)
    data = [row for row in islice(rows, _SAMPLE) if row.numbers >= 2]
    texts = [sum(map(bool, row.cells)) - row.numbers for row in data]
    if separator == " " and texts[1:] and texts[0] > max(texts[1:]):
        del data[0]  # a header such as "dish 1, dish 2", which only spaces split into numbers
    widths = Counter(len(row.cells) for row in data)
    return len(data), max(widths.values(), default=0), -sum(texts)


def _first_data(rows: Sequence[Row], least_numbers: int) -> int:
    """Return where the numbers start. Any above a known header are part of the title."""
    header = next((i for i, row in enumerate(rows[:_SAMPLE]) if _is_header(row)), None)
    for begin in (0,) if header is None else (header + 1, 0):
        for index in range(begin, len(rows)):
            if not rows[index].comment and rows[index].numbers >= 2:
                return _with_damaged(rows, index, begin)
    if least_numbers == 1:
        first = next((i for i, row in enumerate(rows) if row.numbers and not row.comment), None)
        while first and _is_damaged_number(rows[first - 1]):
            first -= 1
        if first is not None:
            return first
    for row in rows[1:_SAMPLE]:
        if found := next(filter(None, map(DATE_OR_FORMULA.search, row.cells)), None):
            raise InputError(unreadable(found[0]), key=f"line {row.line}")
    raise InputError(
        "it has no row with two or more numbers. Give one point a row, with commas, semicolons, "
        "tabs or spaces between the columns."
    )


def _is_damaged_number(row: Row) -> bool:
    """Return whether a row of one column is a missing or mistyped value, and not a heading."""
    is_numeral = re.fullmatch(r"[-+]?(inf\w*|[\d.,]+\S*)|#\S+", row.cells[0], re.IGNORECASE)
    is_gap = is_missing(row.cells[0]) and any(map(str.isalpha, row.cells[0]))  # a dash is a unit
    return not row.comment and len(row.cells) == 1 and bool(is_numeral or is_gap)


def _with_damaged(rows: Sequence[Row], index: int, begin: int) -> int:
    """Step back over first rows with a missing or mistyped value, so that they are reported."""
    column = next(i for i, cell in enumerate(rows[index].cells) if Row(0, [cell]).numbers)
    while index > begin and not (above := rows[index - 1]).comment and above.numbers:
        lead = above.cell(column)
        if not begin and re.fullmatch(r"(?!n/?an?$|-?inf$)\D+", lead, re.IGNORECASE):
            break  # a setting, such as "alpha, 0.5"
        index -= 1
    return index


def _is_header(row: Row) -> bool:
    if row.comment:
        return False
    if row.numbers:  # only profiles side by side have numbers, their times, as headings
        texts = [cell for cell in row.cells if not is_number(cell)]
        if len(texts) != 1 or (row.numbers == 1 and words(texts[0]) not in (["x"], ["r"])):
            return False
        return QUANTITIES["x"].rank(texts[0]) is not None
    return _known(row.cells) >= 2


def _header(above: Sequence[Row], first: Row, separator: str) -> list[str]:
    """Return the names of the columns, from the nearest row with the most known headings."""
    candidates = []
    for row in reversed(above):
        cells = row.cells
        if separator == " " and len(cells) != len(first.cells):
            cells = BRACKETED.sub(" ", " ".join(cells)).split()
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


def _check_widths(rows: Sequence[Row], names: Sequence[str], separator: str) -> None:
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


def _counts(rows: Sequence[Row]) -> bool:
    firsts = [row.cells[0] for row in rows[:_SAMPLE]]
    return any(firsts == [str(i + start) for i in range(len(firsts))] for start in (0, 1))


def _known(cells: Sequence[str]) -> int:
    return sum(map(is_known, cells))
