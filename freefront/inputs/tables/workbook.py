"""A sheet of an Excel workbook as rows of text, which are then read as a text file's are."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

from freefront.errors import InputError, suggestion
from freefront.inputs.tables.numerals import is_number
from freefront.inputs.text import MAX_BYTES

_MAX_CELLS = 10_000_000  # each is an object of a few hundred bytes


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheet(data: bytes, wanted: str | int | None) -> tuple[str, list[list[str]]]:
    """The sheet's name and its cells. With none named, it is the only one that holds numbers."""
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
    _mark_unsaved_formulas(rows, sheet, data)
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
    return [list(map(_text, row)) for row in sheet.iter_rows(values_only=True)]


def _text(value: Any) -> str:
    text = "" if value is None else str(value)
    # A stored 1.234 is no thousand, and a fourth decimal says so.
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." else text


def _mark_unsaved_formulas(rows: list[list[str]], sheet: Any, data: bytes) -> None:
    """Scripts save formulas without their values, which must not pass for missing ones."""
    cells = (cell for row in sheet.iter_rows() for cell in row)
    if empty := [cell for cell in cells if cell.value is None and cell.data_type == "n"]:
        formulas = _load(data, values=False)[sheet.title]
        for cell in empty:
            if (typed := formulas.cell(cell.row, cell.column)).data_type == "f":
                text = getattr(typed.value, "text", typed.value)
                rows[cell.row - 1][cell.column - 1] = str(text)
