"""Where a polynomial crosses a level. Its series has the highest power first."""

import math

FLAT = 1e-9
"""A smaller relative step in the density is round-off, and neither a jump nor a crossing."""
_ROOT_STEPS, _ROOT_PRECISION = 50, 1e-12


def root(
    series: list[float], level: float, under: float, over: float, point: float
) -> tuple[float, float]:
    """Newton's method, kept between points under and over the level. Also gives the slope."""
    for _ in range(_ROOT_STEPS):
        value, slope = horner(series, point)
        under, over = (point, over) if value <= level else (under, point)
        step = (level - value) / slope if slope else math.inf
        if abs(step) < _ROOT_PRECISION:
            break
        point += step
        if not (under < point < over or over < point < under):
            point = (under + over) / 2
    return point, slope


def horner(series: list[float], point: float) -> tuple[float, float]:
    value = slope = 0.0
    for coefficient in series:
        value, slope = value * point + coefficient, slope * point + value
    return value, slope
