"""Find where a field on an axis crosses a level."""

import math
from typing import NamedTuple

from freefront.meshes.axis.axis import Axis
from freefront.meshes.axis.element import element
from freefront.model.problem import Array

FLAT = 1e-9
"""A relative change in density below this is round-off, and neither a jump nor a crossing."""
_ROOT_STEPS, _ROOT_PRECISION = 50, 1e-12


class Crossing(NamedTuple):
    """A point of an axis at which a field has a given value."""

    axis: Axis
    cell: int
    local: float
    """This is the point's reference coordinate in its cell, between -1 and 1."""
    slope: float
    """This is the derivative of the field along the axis, at the point."""

    @property
    def place(self) -> float:
        low, high = self.axis.edges[self.cell : self.cell + 2].tolist()
        return low + (high - low) * (self.local + 1) / 2

    def value_of(self, field: Array) -> float:
        """Return the value of any field of the axis at this point."""
        return _horner(_series(self.axis, self.cell, field), self.local)[0]


def crossing(axis: Axis, field: Array, node: int, level: float) -> Crossing | None:
    """Return the crossing between a node and the next, unless the field is flat there."""
    before, after = field[node : node + 2].tolist()
    if abs(after - before) <= FLAT * abs(level):
        return None
    cell, index = divmod(node, axis.degree)
    low, high = element(axis.degree).nodes[index : index + 2].tolist()
    guess = low + (high - low) * min(max((level - before) / (after - before), 0.0), 1.0)
    under, over = (low, high) if before < after else (high, low)
    local, slope = _root(_series(axis, cell, field), level, under, over, guess)
    return Crossing(axis, cell, local, 2 * slope / axis.widths.item(cell))


def _series(axis: Axis, cell: int, field: Array) -> list[float]:
    """Return the coefficients of a field's polynomial in a cell, with the highest power first."""
    values = field[cell * axis.degree : (cell + 1) * axis.degree + 1]
    return values.dot(element(axis.degree).to_powers).tolist()


def _root(
    series: list[float], level: float, under: float, over: float, point: float
) -> tuple[float, float]:
    """Return where a polynomial equals `level`, and its slope there, by safeguarded Newton steps.

    The iterates stay between `under` and `over`, where the polynomial is below and above the level.
    """
    for _ in range(_ROOT_STEPS):
        value, slope = _horner(series, point)
        under, over = (point, over) if value <= level else (under, point)
        step = (level - value) / slope if slope else math.inf
        if abs(step) < _ROOT_PRECISION:
            break
        point += step
        if not (under < point < over or over < point < under):
            point = (under + over) / 2
    return point, slope


def _horner(series: list[float], point: float) -> tuple[float, float]:
    value = slope = 0.0
    for coefficient in series:
        value, slope = value * point + coefficient, slope * point + value
    return value, slope
