"""The area of a 2D population, and the length and the number of its fronts, as they are stored."""

import math
from dataclasses import replace

import numpy as np

from freefront.model.problem import Region
from freefront.model.records import EXTENT
from freefront.results.record import History, Outline, RunRecord


def saved_extents(result: RunRecord) -> list[np.ndarray]:
    """Return the columns of geometry.csv."""
    history = result.history
    rows = np.isin(history.time, result.saved_times)
    area, perimeter, fronts = (history.extra[name][rows] for name in EXTENT)
    return [history.time[rows], area, perimeter, np.nan_to_num(fronts, nan=1).astype(int)]


def with_extents(history: History, outlines: tuple[Outline, ...], region: Region) -> History:
    """Return the history with its extents. If they were not stored, outlines give them."""
    if EXTENT[0] in history.extra:
        return history
    columns = np.full((len(EXTENT), len(history)), math.nan)
    for outline in outlines:
        columns[:, history.time == outline.time] = np.array(_of(outline, region))[:, None]
    return replace(history, extra={**history.extra, **dict(zip(EXTENT, columns, strict=True))})


def _of(outline: Outline, region: Region) -> tuple[float, float, float]:
    x, y = outline.x, outline.y
    if region.round:
        x, y = np.append(x, x[0]), np.append(y, y[0])
    behind = region.wall * region.width if region.width else math.pi * region.wall**2
    return abs(float(np.trapezoid(x, y)) - behind), np.hypot(np.diff(x), np.diff(y)).sum(), 1.0
