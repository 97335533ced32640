"""The fronts of a 2D run, and its area against time."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from shapely.plotting import patch_from_polygon

from freefront.model.polygon_domain import Dish, xy
from freefront.model.problem import Region
from freefront.model.records import CHANGES, Outcome
from freefront.plots.style import INVADING, NEUTRAL, coloured, label, time_legend
from freefront.results.record import Outline, RunRecord

_CELLS, FAILED = "#e4dcef", "#d7191c"
_MARKERS = dict(zip(CHANGES, "os*vDd", strict=True))
_OVERSHOOT = 1e-3  # of the picture: how far the end of a front is carried on, to cross its wall
_SLENDER = 4.0  # a channel this much longer than wide, or the reverse, is not drawn to scale


def plot_fronts_and_area(result: RunRecord, figure: Figure | SubFigure) -> Axes:
    """Draw the picture of a 2D run, and return the axes left empty in it for the speed."""
    panels = figure.subplot_mosaic("fa;fs", width_ratios=(3, 2), height_ratios=(1, 2))
    plot_outlines(result, panels["f"])
    plot_area(result, panels["a"])
    return panels["s"]


def plot_outlines(result: RunRecord, axes: Axes) -> Axes:
    region = result.case.problem.region
    # Beside the distance that it travels, a small ripple would look like a straight line.
    height, travel = max(np.ptp(o.x) for o in result.outlines), np.ptp(result.history.position)
    centred = bool(region.width) and 1e-8 * travel < height < 0.02 * travel
    for outline, colour in coloured(result.outlines):
        shift = result.at(outline.time).position if centred else 0.0
        name = f"{outline.time:.5g}"
        style: dict[str, Any] = {"color": colour, "label": name}
        if outline is result.outlines[-1] and result.outcome is Outcome.FAILED:
            style = {"color": FAILED, "label": f"{name}, failed", "linestyle": "--"}
        points = np.concatenate([np.append(c, np.nan) for c in fronts_of(outline, region)])
        axes.plot(points.real - shift, points.imag, **style)
    if result.level_outlines and not centred:
        _plot_last_level(result, axes)
    if not centred:
        _mark_changes(result, axes, lambda change: (change.x, change.y))
    _frame(axes, region, to_scale=not centred)
    _shade(result, axes, shift)
    label(
        axes,
        "x, less its mean" if centred else "x",
        "y",
        "The front (cells are on the shaded side of the last)",
    )
    time_legend(axes, result.case.units.time)
    return axes


def _plot_last_level(result: RunRecord, axes: Axes) -> None:
    last, level = result.level_outlines[-1], result.case.problem.level
    points = np.concatenate([np.vstack([curve, [np.nan] * 2]) for curve in last.curves])
    axes.plot(*points.T, ":", color=NEUTRAL, label=f"{last.time:.5g}, level {level:g}")


def plot_area(result: RunRecord, axes: Axes) -> Axes:
    """Draw the population's area against time, or that of the wounds if it lies round them."""
    history, region = result.history, result.case.problem.region
    areas, title = history.extra["area"], "Area of the population"
    if region.outward < 0 and not region.width:
        areas, title = np.maximum(np.pi * region.wall**2 - areas, 0.0), "Open area"
    known = np.isfinite(areas)
    times, areas = history.time[known], areas[known]
    axes.plot(times, areas, color=INVADING)
    _mark_changes(result, axes, lambda c: (c.time, np.interp(c.time, times, areas)), named=True)
    if result.outcome is Outcome.FAILED:
        axes.plot(times[-1], areas[-1], "X", color=FAILED, markersize=9, label="failed")
    if len(axes.lines) > 1:
        axes.legend(frameon=False, fontsize="small")
    label(axes, "time t", "area", title)
    return axes


def fronts_of(outline: Outline, region: Region) -> list[np.ndarray]:
    """Return each front as points x + iy from end to end, with the population on its left."""
    fronts = [curve @ np.array([1, 1j]) for curve in outline.curves]
    first, *others = fronts
    # One front that is a graph over theta or y is listed in that order, whichever side is which.
    if region.round and first[0] != first[-1]:
        return [np.append(first, first[0])[:: int(region.outward)]]
    if region.width and not others and first[0].imag < first[-1].imag:
        return [first[:: int(region.outward)]]
    return fronts


def wall_of(region: Region) -> Any:
    """Return the dish's polygon, in the case's coordinates."""
    dish = region.polygon_domain.dish if region.polygon_domain else Dish.behind(region)
    return shapely.transform(dish.polygon, lambda points: points + region.centre)


def _mark_changes(result: RunRecord, axes: Axes, place: Any, named: bool = False) -> None:
    for kind, marker in _MARKERS.items():
        if points := [place(change) for change in result.changes if change.kind == kind]:
            style: dict[str, Any] = {
                "markerfacecolor": "white",
                "markersize": 9 if marker == "*" else 5,
            }
            axes.plot(
                *np.transpose(points), marker, color=NEUTRAL, label=kind if named else None, **style
            )


def _frame(axes: Axes, region: Region, to_scale: bool) -> None:
    """Fix the view, so that a wall far from the fronts does not make them small."""
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    if region.width:
        low, high = 0.0, region.width
    else:
        middle, reach = complex(left + right, low + high) / 2, max(right - left, high - low) / 2
        walls = np.reshape(wall_of(region).bounds, (2, 2))
        if np.ptp(walls, axis=0).max() < 4 * reach:
            middle, reach = complex(*walls.mean(axis=0)), 0.52 * np.ptp(walls, axis=0).max()
        left, right, low, high = (
            m + s * reach for m in (middle.real, middle.imag) for s in (-1, 1)
        )
    axes.set(xlim=(left, right), ylim=(low, high))
    if to_scale and 1 / _SLENDER < (right - left) / (high - low) < _SLENDER:
        axes.set_aspect("equal")


def _shade(result: RunRecord, axes: Axes, shift: float) -> None:
    region = result.case.problem.region
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    size, step = (high - low).max(), np.array([shift, 0.0])
    dish = wall_of(region) & shapely.box(*(low + step - size), *(high + step + size))
    if result.final.extra["fronts"] == 0:
        faces = [dish] if result.final.extra["area"] > 0 else []
    else:
        faces = _populated(fronts_of(result.outlines[-1], region), dish, size)
    patches = [(face, {"color": _CELLS, "linewidth": 0}) for face in faces]
    patches.append((dish, {"fill": False, "color": NEUTRAL, "linewidth": 2}))
    for polygon, style in patches:
        moved = shapely.orient_polygons(shapely.transform(polygon, lambda points: points - step))
        axes.add_patch(patch_from_polygon(moved, zorder=0, **style))


def _populated(fronts: list[np.ndarray], dish: Any, size: float) -> list[Any]:
    """Return the pieces of the dish that lie on the left of the fronts."""
    lines, steps = [dish.boundary], np.concatenate([np.diff(front) for front in fronts])
    for front in fronts:
        ends, outwards = front[[0, -1]], front[[0, -1]] - front[[1, -2]]
        if ends[0] != ends[1]:
            ends = ends + _OVERSHOOT * size * outwards / abs(outwards)
        lines.append(shapely.linestrings(xy(np.concatenate([ends[:1], front, ends[1:]]))))
    faces = shapely.get_parts(shapely.polygonize([shapely.unary_union(lines)]))
    middles = np.concatenate([front[:-1] for front in fronts]) + steps / 2

    def count(face: Any, side: complex) -> int:
        return int(shapely.contains_xy(face, xy(middles + 1e-4 * side * steps)).sum())

    return [face for face in faces if count(face, 1j) > count(face, -1j)]
