"""Find the zeros of a law, and among them the carrying capacities of a reaction."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from freefront.model.law import Law
from freefront.model.problem import Array

_EXPONENTS = np.arange(0, 25, 1 / 48), np.arange(25, 100, 1 / 6)
DENSITIES = 10 ** np.unique(np.outer([-1, 1], np.concatenate(_EXPONENTS)))
"""A law is sampled here: finely over the range of any real units, and coarsely far beyond it."""

_FRACTIONS = np.linspace(0.0, 1.0, 257)


def carrying_capacities(reaction: Law) -> tuple[float, ...]:
    """Return the reaction's stable positive zeros, where it falls through zero, ascending."""
    return tuple(zero for zero, falling in zeros(reaction) if falling)


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def zeros(law: Law) -> tuple[tuple[float, bool], ...]:
    """Return each positive density at which the law crosses zero, and whether it falls there.

    It may have a kink there, or fall to zero and stay, as u*max(1 - u, 0) does.
    """
    slope = law.derivative()
    # With the turning points sampled too, a close pair of zeros cannot hide between samples.
    turns = sign_changes(slope, DENSITIES, passes=2)
    grid = np.insert(DENSITIES, np.searchsorted(DENSITIES, turns), turns)
    roots = sign_changes(lambda u: np.where((value := law(u)) == 0, -1.0, value), grid)
    beside = roots * (1 + np.array([[-1e-4], [-1e-7], [0.0], [1e-7]]))
    farther, before, at, after = law(beside)
    # A pole, a jump, underflow and round-off change the sign too.
    true = (np.sign(before) * np.sign(after) < 0) | ((after == 0) & (before > 0))
    true &= abs(at) < 0.1 * abs(before - after)
    true &= (after != 0) | (before < 0.1 * farther)
    true &= np.sign(slope(beside[1])) == -np.sign(before)
    return tuple(zip(roots[true].tolist(), (before > 0)[true].tolist(), strict=True))


def sign_changes(function: Callable[[Array], Array], grid: Array, passes: int = 7) -> Array:
    """Return one point in each interval of an ascending grid where the function changes sign.

    Every pass narrows all the intervals 256-fold in one call, so seven reach round-off.
    """
    values = function(grid)
    signed = abs(values) > 0  # This excludes both zero and NaN.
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
