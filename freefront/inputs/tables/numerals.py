"""Read numbers as people write them: with a decimal point or comma, and with grouped digits."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from freefront.errors import InputError
from freefront.model.problem import Array

# Typeset minus signs and spaces, a full-width point, and Fortran's exponent.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019\uff0edD", "--   '.ee")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+"
    return re.compile(
        rf"([-+]?(?=[{decimal}]?\d)(?:{grouped}|\d*))(?:[{decimal}](\d*))?([eE][-+]?\d+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_MISSING = re.compile(
    r"|[-+]?nan|<?na>?|n[/.]?[ad]\.?|null|none|missing|[-\u2013\u2014.?]+|#n/a|#div/0!",
    re.IGNORECASE,
)
DATE_OR_FORMULA = re.compile(r"\b\d{1,4}([-/.])\d\d?\1\d+|\b\d+:\d\d|^\d+ days?, |^=.+")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


class Exact(str):
    """A cell whose number has been read already, so that its file's decimal mark does not apply."""

    @classmethod
    def of(cls, value: float) -> "Exact":
        return cls(repr(float(value)).removesuffix(".0"))


def unambiguous(value: object) -> str:
    """Return a stored value as text. A fourth decimal shows that 1.234 is not a thousand."""
    text = "" if value is None else str(value)
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." else text


def is_formula(cell: str) -> bool:
    """Return whether a cell holds a spreadsheet's formula in place of the number it would give."""
    return cell.startswith("=") and cell[1:2] not in ("", "=", '"', ">")


def read_number(cell: str, decimal: str) -> float:
    """Return the value of a cell that has this decimal mark, or NaN if it is no such number."""
    match = _PATTERNS[decimal].fullmatch(cell.translate(_TYPOGRAPHY))
    if not match or cell.endswith(","):
        return math.nan
    whole, fraction, exponent = match.groups("")
    return float(re.sub("[.,' ]", "", whole) + f".{fraction}{exponent}")


def is_number(cell: str) -> bool:
    return any(not math.isnan(read_number(cell, decimal)) for decimal in ".,")


def is_missing(cell: str) -> bool:
    """Return whether a cell is how people and programs say that nothing was measured."""
    return bool(_MISSING.fullmatch(cell))


def unreadable(cell: str) -> str:
    """Return the reason that a cell is not a number, and the fix."""
    if cell.startswith("="):
        return (
            f"the formula {cell[:40]!r} has no saved value that a spreadsheet has computed. Open "
            "the file in one, recalculate it and save it; or save the values as CSV."
        )
    if DATE_OR_FORMULA.match(cell):
        return f"{cell[:40]!r} is a date or a time of day. Give the time elapsed, as a number."
    found = f"{cell[:40]!r} is not a finite number" if cell else "the value is missing"
    return f"{found}. Give a plain number, or delete the row."


def shown_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of those cells that can be read in only one way."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    fits = ([mark for mark in ".," if not math.isnan(read_number(cell, mark))] for cell in marked)
    return {marks[0] for marks in fits if len(marks) == 1}


def likely_thousand(column: Sequence[str], settled: bool) -> str | None:
    """Return a cell such as 1.000 that would be out of keeping with its column as a decimal.

    A fixed format would give the column's whole numbers decimals too, and a free one would drop
    a last 0. Where other columns have `settled` on the point, it takes hundreds beside it as well.
    """
    dotted = [cell for cell in column if "." in cell]
    if not dotted or not all(map(_GROUPED.fullmatch, dotted)):
        return None
    digits = [len(cell) for cell in column if cell.isdecimal()]
    signs = [bool(digits) and any(cell[-1] == "0" for cell in dotted), 3 in digits]
    return dotted[0] if max(digits, default=0) <= 3 and (all if settled else any)(signs) else None


def two_ways(cell: str) -> str:
    """Return the message for a number that has one value with each decimal mark."""
    low, high = sorted((read_number(cell, mark) for mark in ".,"), key=abs)
    return (
        f"{cell!r} could be {low:g} or {high:g}. Remove any thousands separators, or add a 0 to "
        "the end of this number if it has decimals."
    )


def read_numbers(
    cells: Sequence[str], separator: str, where: Callable[[int], str], others: Iterable[str] = ()
) -> Array:
    """Read cells that share one decimal mark. `where` names the place of a cell, by its index.

    1,234 and 1.234 can each be read in two ways. Another cell, here or among `others`, usually
    settles it. If none does, the mark must be the one that goes with the separator: a comma with
    semicolons, else a point.
    """
    usual, other = (",", ".") if separator == ";" else (".", ",")
    expected = _read_all(cells, usual)
    if np.isfinite(expected).all() and not any(other in cell for cell in cells):
        return expected
    unusual = _read_all(cells, other)
    fits_usual, fits_other = np.isfinite(expected), np.isfinite(unusual)
    if (bad := np.flatnonzero(~fits_usual & ~fits_other)).size:
        raise InputError(unreadable(cells[bad[0]]), key=where(bad[0]))
    if not fits_usual.all() and not fits_other.all():
        first, second = sorted((int(fits_usual.argmin()), int(fits_other.argmin())))
        raise InputError(
            f"{cells[second]!r} and {cells[first]!r} ({where(first)}) have different decimal "
            "marks. Use one throughout.",
            key=where(second),
        )
    if fits_usual.all() and fits_other.all():
        if len(marks := shown_marks(others)) == 1:
            return expected if usual in marks else unusual
        index = int(np.argmax(expected != unusual))
        raise InputError(two_ways(cells[index]), key=where(index))
    return expected if fits_usual.all() else unusual


def _read_all(cells: Sequence[str], decimal: str) -> Array:
    if decimal == ".":
        try:
            return np.array(cells, dtype=float)  # many times faster, for the files that allow it
        except ValueError:
            pass
    return np.array([read_number(cell, decimal) for cell in cells])
