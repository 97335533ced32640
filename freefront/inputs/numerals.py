"""Numbers as people write them in tables: with a decimal point or comma, and grouped digits."""

import math
import re
from collections.abc import Callable, Sequence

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


def read_number(cell: str, decimal: str) -> float:
    """The cell's value given its decimal mark, or NaN."""
    match = _PATTERNS[decimal].fullmatch(cell.translate(_TYPOGRAPHY))
    if not match or cell.endswith(","):
        return math.nan
    whole, fraction, exponent = match.groups("")
    return float(re.sub("[.,' ]", "", whole) + f".{fraction}{exponent}")


def is_number(cell: str) -> bool:
    return any(not math.isnan(read_number(cell, decimal)) for decimal in ".,")


def read_numbers(cells: Sequence[str], separator: str, where: Callable[[int], str]) -> Array:
    """Read cells that share one decimal mark. `where` names the place of a cell, by its index.

    1,234 and 1.234 can each be read in two ways. Another cell usually settles it. If none does,
    the mark must be the one that goes with the separator: a comma with semicolons, else a point.
    """
    usual, other = (",", ".") if separator == ";" else (".", ",")
    expected = _read_all(cells, usual)
    if np.isfinite(expected).all() and not any(other in cell for cell in cells):
        return expected
    unusual = _read_all(cells, other)
    fits_usual, fits_other = np.isfinite(expected), np.isfinite(unusual)
    if (bad := np.flatnonzero(~fits_usual & ~fits_other)).size:
        cell = cells[bad[0]]
        found = f"{cell[:40]!r} is not a finite number" if cell else "the value is missing"
        raise InputError(f"{found}. Give a plain number, or delete the row.", key=where(bad[0]))
    if not fits_usual.all() and not fits_other.all():
        first, second = sorted((int(fits_usual.argmin()), int(fits_other.argmin())))
        raise InputError(
            f"{cells[second]!r} and {cells[first]!r} ({where(first)}) have different decimal "
            "marks. Use one throughout.",
            key=where(second),
        )
    if fits_usual.all() and fits_other.all():
        index = int(np.argmax(expected != unusual))
        raise InputError(
            f"{cells[index]!r} could be {unusual[index]:g} or {expected[index]:g}. Remove any "
            "thousands separators, or add a 0 to the end of this number if it has decimals.",
            key=where(index),
        )
    return expected if fits_usual.all() else unusual


def _read_all(cells: Sequence[str], decimal: str) -> Array:
    if decimal == ".":
        try:
            return np.array(cells, dtype=float)  # many times faster, for the files that allow it
        except ValueError:
            pass
    return np.array([read_number(cell, decimal) for cell in cells])
