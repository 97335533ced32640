"""The zeros of a law, and among them the carrying capacities of a reaction."""

from collections.abc import Callable

import numpy as np

from freefront.model.law import Law
from freefront.model.problem import Array

DENSITIES = np.geomspace(1e-12, 1e15, 2701)
"""Where a law is sampled: a hundred points a decade, wide enough for any choice of units."""

_FRACTIONS = np.linspace(0.0, 1.0, 257)


def carrying_capacities(reaction: Law) -> tuple[float, ...]:
    """The stable positive zeros of the reaction, ascending: where it falls through zero."""
    return tuple(zero for zero, falling in zeros(reaction) if falling)


def zeros(law: Law) -> list[tuple[float, bool]]:
    """Each positive density where the law passes through zero, and whether it is falling there."""
    with np.errstate(all="ignore"):
        # With the turning points sampled too, a close pair of zeros cannot hide between samples.
        grid = np.union1d(DENSITIES, sign_changes(law.derivative(), DENSITIES, passes=3))
        roots = sign_changes(law, grid)
        before, at, after = law(roots * np.array([[1 - 1e-7], [1.0], [1 + 1e-7]]))
        # A pole or a jump changes sign too.
        true = (np.sign(before) == -np.sign(after)) & (abs(at) < 0.1 * abs(before - after))
    return list(zip(roots[true].tolist(), (before > 0)[true].tolist(), strict=True))


def sign_changes(function: Callable[[Array], Array], grid: Array, passes: int = 7) -> Array:
    """One point in each interval of an ascending grid over which the function changes sign.

    Every pass narrows all the intervals 256-fold in one call, so seven reach round-off.
    """
    values = function(grid)
    signed = abs(values) > 0  # neither zero nor NaN
    grid, signs = grid[signed], np.sign(values[signed])
    (starts,) = np.nonzero(signs[:-1] != signs[1:])
    if not starts.size:
        return np.empty(0)
    low, high, sign = grid[starts, None], grid[starts + 1, None], signs[starts, None]
    rows = np.arange(starts.size)[:, None]
    for _ in range(passes):
        points = low + (high - low) * _FRACTIONS
        points[:, -1:] = high
        changed = function(points[:, 1:]) * sign <= 0
        changed[:, -1] = True
        last = changed.argmax(axis=1)[:, None]
        low, high = points[rows, last], points[rows, last + 1]
    return high[:, 0]
