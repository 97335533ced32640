"""Where a polynomial crosses a level. Its series has the highest power first."""

import math

FLAT = 1e-9
"""A smaller relative step in a density is round-off, and no crossing."""
_ROOT_STEPS, _ROOT_PRECISION = 50, 1e-12


def root(series: list[float], level: float, low: float, high: float) -> tuple[float, float]:
    """Newton's method kept inside a bracket. Returns the root and the slope there."""
    rising = horner(series, low)[0] <= level
    point = float(low + high) / 2
    for _ in range(_ROOT_STEPS):
        value, slope = horner(series, point)
        low, high = (point, high) if (value <= level) == rising else (low, point)
        step = (level - value) / slope if slope else math.inf
        if abs(step) < _ROOT_PRECISION:
            break
        point = point + step if low < point + step < high else (low + high) / 2
    return point, slope


def horner(series: list[float], point: float) -> tuple[float, float]:
    value = slope = 0.0
    for coefficient in series:
        value, slope = value * point + coefficient, slope * point + value
    return value, slope
