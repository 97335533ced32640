"""Tell when the first row of a table that seems to have no header may be one after all."""

from collections.abc import Sequence

import numpy as np

from freefront.inputs.tables.numerals import is_missing, is_number, read_number
from freefront.model.problem import Array

# A value this many times the range of the rest of its column away from the next is out of place.
_FAR, _VERY_FAR = 2.0, 5.0
# A steep decay also starts far from the rest. Its first drop is then at most this many times what
# the next two drops predict.
_STEEPENING = 3.0


def may_be_header(rows: Sequence[Sequence[str]]) -> bool:
    """Return whether the first row looks more like headings, such as times, than like the rest."""
    first, width = rows[0], len(rows[0])
    numbers = np.array(
        [[*map(_value, row[:width]), *[np.nan] * (width - len(row))] for row in rows]
    )
    if len(rows) < 3:
        return False
    is_numeric = np.isfinite(numbers[1:]).mean(axis=0) > 0.5
    words = [not is_number(cell) and not is_missing(cell) for cell in first]
    if (is_numeric & words).any():
        return True
    values = numbers[:, is_numeric][:, 1:]  # beside x, or the time
    if values.shape[1] == 1:
        return _may_be_lone_time(numbers[:, is_numeric][:, 0], values[:, 0])
    if not values.size or not _could_be_times(values[0]):
        return False
    if any(_is_out_of_place(column) for column in values.T if column[0]):
        return True
    return _is_evenly_spaced(values[0]) and not any(map(_is_evenly_spaced, values[1:]))


def _value(cell: str) -> float:
    return float(np.fmin(read_number(cell, "."), read_number(cell, ",")))


def _may_be_lone_time(x: Array, values: Array) -> bool:
    """Return whether the first of a single column of values may be the time that heads it."""
    if not (values[0] > 0 and round(values[0], 1) == values[0]):  # times are round numbers
        return False
    if not _is_evenly_spaced(x[:3]):
        return _is_out_of_place(values)
    # Its x is in step with the rest, and a scaled density often falls steeply from 1.
    return bool(values[0] > 1) and _is_out_of_place(values, _VERY_FAR)


def _could_be_times(row: Array) -> bool:
    """Return whether a row rises from left to right. Replicates may share a time."""
    steps = np.diff(row)
    return bool(row[0] >= 0 and (steps >= 0).all() and steps.any())


def _is_evenly_spaced(row: Array) -> bool:
    steps = np.diff(row)
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)


def _is_out_of_place(column: Array, far: float = _FAR) -> bool:
    """Return whether a column's first value is far from the rest, and off their trend."""
    column = column[np.isfinite(column)]
    if len(column) < 4 or not (spread := np.ptp(column[1:])):
        return False  # too few to judge by, or a step down to a constant
    first, second, third = abs(np.diff(column[:4]))
    is_on_trend = second > third and first * third <= _STEEPENING * second**2
    return bool(first > far * spread and not is_on_trend)
