"""Find the header and the rows of data in a text file or a workbook."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from freefront.errors import InputError, blaming
from freefront.inputs.tables.headings import BRACKETED, is_known, words
from freefront.inputs.tables.numerals import DATE_OR_FORMULA, is_missing, is_number, unreadable
from freefront.inputs.tables.table_file import TableFile
from freefront.inputs.tables.workbook import is_workbook, read_sheet
from freefront.inputs.text import decode_text, read_bytes

_SEPARATORS = "\t;|, "
# Not a spreadsheet's #N/A or #DIV/0!, and not # as the heading of row numbers.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%|//)[#%/ ]*")
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t|])"(?:[^"]|""){0,2000}+"(?![^\n,;\t|])')
_SAMPLE = 200


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


@dataclass(frozen=True)
class Grid:
    """A file's cells. `names` is empty if it has no header, and `separator` in a workbook."""

    names: Sequence[str]
    rows: Sequence[Row]
    separator: str
    sheet: str | None

    @property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, less an unnamed first one that counts the rows."""
        width = max(len(row.cells) for row in self.rows)
        columns = [i for i in range(width) if any(is_number(row.cell(i)) for row in self.rows)]
        counted = self.names and not self.names[0] and len(columns) > 2 and _counts(self.rows)
        return columns[1:] if counted else columns


def read_grid(file: TableFile) -> Grid:
    content = read_bytes(file.path)
    with blaming(file=file.path):
        return _parsed(content, file.sheet, tuple(file.headings))


@lru_cache(maxsize=16)  # a fit poses its cases, and so reads their tables, hundreds of times
def _parsed(content: bytes, chosen_sheet: str | int | None, headings: Sequence[str]) -> Grid:
    separator, sheet = "", None
    if is_workbook(content):
        sheet, cells = read_sheet(content, chosen_sheet)
        rows = list(_of_sheet(cells))
    else:
        lines = _lines(decode_text(content))
        if chosen_sheet is not None:
            raise InputError("it is text, and only a workbook has sheets. Remove sheet.")
        separator = max(_SEPARATORS, key=lambda separator: _fit(lines, separator))
        rows = list(_split(lines, separator))
    start, names = _stated_header(rows, headings) or _found_header(rows, separator)
    data = [row for row in rows[start:] if not row.comment and row.cells != names]
    while not data[-1].numbers and not all(map(is_missing, data[-1].cells)):  # notes below
        data.pop()
    unnamed = names and len(data[0].cells) == len(names) + 1
    if unnamed and separator not in ("", ",") and _counts(data):
        names = ["", *names]  # R gives its row numbers no heading
    if separator:
        _check_widths(data, names, separator)
    return Grid(names, data, separator, sheet)


def plain(text: str) -> str:
    """Less what a user cannot be asked to match: letter case, width, spacing and a full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _stated_header(rows: Sequence[Row], headings: Sequence[str]) -> tuple[int, list[str]] | None:
    """Where the data start, and the row above them that has the headings that the user gave."""
    wanted = {plain(heading) for heading in headings if not is_number(heading)}
    for index, row in enumerate(rows[:_SAMPLE] if wanted else ()):
        if wanted <= set(map(plain, row.cells)):
            below = (i for i in range(index + 1, len(rows)) if not rows[i].comment)
            start = next((i for i in below if rows[i].numbers), None)
            # Not a setting above the table, such as "Day, 3".
            if start and not any(_is_header(other) for other in rows[index + 1 : start + 1]):
                return start, row.cells
    return None


def _found_header(rows: Sequence[Row], separator: str) -> tuple[int, list[str]]:
    start = _first_data(rows)
    return start, _header(rows[:start], rows[start], separator)


def _lines(text: str) -> list[str]:
    """A row that a quoted cell carries over several lines goes on the first of them."""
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
    """The rows that hold anything. Comments are kept, as NumPy writes its header in one."""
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
    """How well a separator does: most rows of numbers, then most of one width, then least text."""
    rows = (row for row in _split(lines, separator) if not row.comment)
    data = [row for row in islice(rows, _SAMPLE) if row.numbers >= 2]
    texts = [sum(map(bool, row.cells)) - row.numbers for row in data]
    if separator == " " and texts[1:] and texts[0] > max(texts[1:]):
        del data[0]  # a header such as "dish 1, dish 2", which only spaces split into numbers
    widths = Counter(len(row.cells) for row in data)
    return len(data), max(widths.values(), default=0), -sum(texts)


def _first_data(rows: Sequence[Row]) -> int:
    """Where the numbers start. Above a header that we know, any are part of the title."""
    header = next((i for i, row in enumerate(rows[:_SAMPLE]) if _is_header(row)), None)
    for begin in (0,) if header is None else (header + 1, 0):
        for index in range(begin, len(rows)):
            if not rows[index].comment and rows[index].numbers >= 2:
                return _with_damaged(rows, index, begin)
    for row in rows[1:_SAMPLE]:
        if found := next(filter(None, map(DATE_OR_FORMULA.search, row.cells)), None):
            raise InputError(unreadable(found[0]), key=f"line {row.line}")
    raise InputError(
        "it has no row with two or more numbers. Give one point a row, with commas, semicolons, "
        "tabs or spaces between the columns."
    )


def _with_damaged(rows: Sequence[Row], index: int, begin: int) -> int:
    """Step back over first rows with a missing or mistyped value, so that they are reported."""
    column = next(i for i, cell in enumerate(rows[index].cells) if is_number(cell))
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
        return [words(cell) for cell in row.cells if not is_number(cell)] in ([["x"]], [["r"]])
    return _known(row.cells) >= 2


def _header(above: Sequence[Row], first: Row, separator: str) -> list[str]:
    """The names of the columns: the nearest row with the most known headings, if any."""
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
