"""Turn a sheet of an Excel workbook into rows of text, to be read as a text file's are."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from freefront.errors import InputError, suggestion
from freefront.inputs.tables.numerals import is_formula, is_number, unambiguous
from freefront.inputs.text import MAX_BYTES

_MAX_CELLS = 10_000_000  # each is an object of a few hundred bytes
_MOST_TRUE_ZEROS = 2  # in a sheet with no other formulas. LibreOffice keeps a script's zeros


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheet(
    data: bytes, wanted: str | int | None, *, trusting: bool = False
) -> tuple[str, list[list[str]]]:
    """Return a sheet's name and cells. With none named, it is the only one that holds numbers.

    A formula that no spreadsheet has evaluated is given as its text, unless `trusting`.
    """
    sheets = _load(data, values=True).worksheets
    if wanted is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        filled = [sheet for sheet in shown if len(shown) > 1 and _holds_table(sheet)]
        if len(filled) > 1:
            names = ", ".join(repr(sheet.title) for sheet in filled)
            raise InputError(f"the sheets {names} all hold numbers. Say which with sheet.")
        if not shown:
            raise InputError("it has no sheet of cells. Save the data in one.")
        sheet = (filled or shown)[0]
    else:
        sheet = _named(sheets, wanted)
    rows = _cells(sheet)
    if not trusting:
        _mark_unevaluated_formulas(rows, sheet.title, data)
    for merged in sheet.merged_cells.ranges:  # a label that spans rows belongs to each of them
        top, column = merged.min_row - 1, merged.min_col - 1
        beside_numbers = top < len(rows) and any(map(is_number, rows[top]))
        for row in rows[top + 1 : merged.max_row] if beside_numbers else ():
            row[column] = rows[top][column]
    return sheet.title, rows


def _load(data: bytes, *, values: bool) -> Any:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions
                return openpyxl.load_workbook(io.BytesIO(data), data_only=values, keep_links=False)
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"this workbook is damaged ({error!s:.80}). Save it again.") from error
    raise InputError(f"it unpacks to more than {MAX_BYTES // 10**6} MB. Keep fewer rows.")


def _named(sheets: Sequence[Any], wanted: str | int) -> Any:
    by_name = {sheet.title.strip().casefold(): sheet for sheet in sheets}
    by_place = {str(place): sheet for place, sheet in enumerate(sheets, 1)}
    known = by_name | by_place if isinstance(wanted, int) else by_place | by_name
    if (key := str(wanted).strip().casefold()) not in known:
        fix = suggestion(str(wanted), [sheet.title for sheet in sheets])
        raise InputError(f"it has no sheet {wanted!r}. {fix}")
    return known[key]


def _holds_table(sheet: Any) -> bool:
    return sum(sum(map(is_number, row)) >= 2 for row in _cells(sheet)) >= 2


def _cells(sheet: Any) -> list[list[str]]:
    if sheet.max_row * sheet.max_column > _MAX_CELLS:
        raise InputError(
            f"the sheet {sheet.title!r} spans more than {_MAX_CELLS:,} cells. Copy the data to a "
            "new workbook, or save it as CSV."
        )
    return [list(map(unambiguous, row)) for row in sheet.iter_rows(values_only=True)]


def _mark_unevaluated_formulas(rows: list[list[str]], title: str, data: bytes) -> None:
    """Put the text of each formula that was never evaluated in place of what is stored for it.

    Some libraries store nothing, which would pass for a missing value. Others store 0.
    """
    if not any(cell in ("", "0", "0.0") for row in rows for cell in row):
        return
    formulas = dict(_formulas(_load(data, values=False)[title]))
    stored = {(row, column): rows[row][column] for row, column in formulas}
    blank = [place for place, value in stored.items() if value in ("", "0", "0.0")]
    if not blank:
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.namelist()
        book = archive.read("xl/workbook.xml")
        program = archive.read("docProps/app.xml") if "docProps/app.xml" in parts else b""
    # A library asks for a calculation on opening, and leaves out Excel's order of calculation.
    is_pending = re.search(rb"""fullCalcOnLoad=["'](1|true)""", book)
    is_placeholder = len(blank) == len(stored) and "xl/calcChain.xml" not in parts
    if b"LibreOffice" in program and len(blank) <= _MOST_TRUE_ZEROS:
        is_placeholder = False
    if not (is_pending or is_placeholder):
        sheet = _load(data, values=True)[title]  # an evaluated "" is typed as text
        cells = {(row, column): sheet.cell(row + 1, column + 1) for row, column in blank}
        blank = [at for at, cell in cells.items() if cell.value is None and cell.data_type == "n"]
    for row, column in blank:
        rows[row][column] = formulas[row, column]


def _formulas(sheet: Any) -> Iterator[tuple[tuple[int, int], str]]:
    """Yield the row and column, from 0, and the text of each cell that a formula fills."""
    from openpyxl.utils import range_boundaries

    for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
        text = str(getattr(cell.value, "text", cell.value))
        left, top, right, bottom = range_boundaries(getattr(cell.value, "ref", cell.coordinate))
        for row in range(top - 1, min(bottom, sheet.max_row)):  # an array formula fills a range
            for column in range(left - 1, min(right, sheet.max_column)):
                yield (row, column), text if is_formula(text) else f"=({text.lstrip('=')})"
