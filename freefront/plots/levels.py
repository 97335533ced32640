"""The pictures of a run with no front, which follow its tracked level instead."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from freefront.model.problem import Array, Region
from freefront.plots.frames import array_names, colour_limits, shown, triangulation
from freefront.plots.outlines import fronts_of
from freefront.plots.profiles import density_label
from freefront.plots.style import NEUTRAL, coloured, in_units, label, literal, time_legend
from freefront.results.fields import MeshField, field_of
from freefront.results.record import RunRecord
from freefront.runs.replay import saved_fields

_SLENDER = 4.0  # a region this much longer than wide, or the reverse, is not drawn to scale
_SETTLED = 0.02  # of the run: before this, the level's speed is that of a rough start


def has_level(result: RunRecord) -> bool:
    return bool(np.isfinite(result.history.level_position).any())


def level_name(result: RunRecord) -> str:
    name = literal(result.case.problem.tracked) if result.case.species else "$u$"
    return f"{name} = {result.case.problem.level:g}"


def position_name(region: Region) -> str:
    """Return what to call the place of a front or a level, on an axis."""
    name = "radius" if region.round else "position"
    return f"mean {name}" if region.meshed else name


def plot_level(result: RunRecord, axes: Axes, **style: Any) -> Axes:
    """Draw where the level is against time or, if it is never crossed, the peak density."""
    history, region, units = result.history, result.case.problem.region, result.case.units
    if not has_level(result):
        name = density_label(result, result.case.problem.equations.names[0])
        return _against_time(result, axes, history.peak_density, name, "Peak density", style)
    if "open_area" in history.extra:
        return _plot_level_area(result, axes, style)
    if region.shape == "region":  # an earlier release stored only the radius
        title = f"Area above {level_name(result)}"
        return _against_time(result, axes, np.pi * history.level_position**2, "area", title, style)
    name, title = in_units(position_name(region), units.length), f"Where {level_name(result)}"
    return _against_time(result, axes, history.level_position, name, title, style)


def _plot_level_area(result: RunRecord, axes: Axes, style: dict[str, Any]) -> Axes:
    """Draw the area above the level, or the open area if that ends as the smaller."""
    above, below = (result.history.extra[name] for name in ("level_area", "open_area"))
    name = level_name(result)
    areas, title = (
        (below, f"Open area, below {name}")
        if below[-1] < above[-1]
        else (above, f"Area above {name}")
    )
    _against_time(result, axes, areas, "area", title, style)
    if (time := result.closing_time) is not None:
        mark: dict[str, Any] = {"color": NEUTRAL, "markerfacecolor": "white", "clip_on": False}
        axes.plot(time, 0, "*", markersize=9, label=f"closed at t = {time:.3g}", **mark)
        axes.legend(frameon=False, fontsize="small")
    return axes


def plot_level_speed(result: RunRecord, axes: Axes, **style: Any) -> Axes:
    """Draw the level's speed against time or, if it is never crossed, the mass."""
    history, state = result.history, f"Behaviour: {result.behaviour}"
    if result.outcome in ("failed", "interrupted"):
        state = f"Run {result.outcome}"
    if not has_level(result):
        first = literal(result.case.problem.equations.names[0])
        name = f"mass of {first}" if result.case.species else "mass"
        _against_time(result, axes, history.mass, name, f"Mass. {state}", style)
        axes.update_datalim([(history.time[0], 0.0)])  # or round-off would fill the frame
        axes.autoscale_view()
        return axes
    is_region = result.case.problem.region.shape == "region"
    name = in_units("growth of its radius" if is_region else "speed", result.case.units.speed)
    _against_time(result, axes, history.level_speed, name, f"Speed of the level. {state}", style)
    _frame_speeds(axes, history.time, history.level_speed)
    return axes


def _frame_speeds(axes: Axes, times: Array, speeds: Array) -> None:
    """Leave out the spikes with which a level sets off, and with which it meets a wall."""
    times, speeds = times[np.isfinite(speeds)], speeds[np.isfinite(speeds)]
    if len(times) > 2:
        middle = times[0] + np.ptp(times) * np.linspace(_SETTLED, 1 - 2 * _SETTLED)
        typical = np.append(np.interp(middle, times, speeds), 0.0)
        if margin := 0.15 * np.ptp(typical):
            axes.set_ylim(typical.min() - margin, typical.max() + margin)


def _against_time(
    result: RunRecord, axes: Axes, values: Array, name: str, title: str, style: dict[str, Any]
) -> Axes:
    axes.plot(times := result.history.time, values, **style)
    if np.ptp(times):  # the level may be crossed for only part of the run
        axes.set_xlim(times[0], times[-1])
    label(axes, in_units("time t", result.case.units.time), name, title)
    axes.ticklabel_format(useOffset=False)
    if "label" in style:
        axes.legend(frameon=False, fontsize="small")
    return axes


def plot_contours(result: RunRecord, axes: Axes) -> Axes:
    """Draw the last field of a 2D run in grey, under the level's contour at the saved times."""
    problem, fields = result.case.problem, list(_fields(result))
    arrays = dict(zip(problem.equations.names, array_names(result.case.species), strict=True))
    array, last = arrays[problem.tracked], fields[-1][1]
    low, high = colour_limits([last.arrays[array]])
    shades: dict[str, Any] = {"cmap": "Greys", "vmin": low, "vmax": high, "shading": "gouraud"}
    if has_level(result):
        shades["vmax"] = high + 2 * (high - low)  # pale, so that the contours stand out
    picture = axes.tripcolor(triangulation(last), last.arrays[array], rasterized=True, **shades)
    bar = axes.figure.colorbar(picture, ax=axes, location="bottom", shrink=0.6, aspect=35)
    bar.ax.set_xlim(low, high)
    bar.set_label(f"{density_label(result, problem.tracked)} at the end")
    for (time, field), colour in coloured(fields):
        u = field.arrays[array]
        if problem.level is not None and u.min() < problem.level < u.max():
            axes.tricontour(triangulation(field), u, [problem.level], colors=[colour])
            axes.plot([], [], color=colour, label=f"{time:.5g}")
    if 1 / _SLENDER < np.divide(*np.ptp(last.points[:, :2], axis=0)) < _SLENDER:
        axes.set_aspect("equal", anchor="C")
    for edge in fronts_of(result.outlines[-1], problem.region):
        axes.plot(edge.real, edge.imag, color=NEUTRAL, linewidth=1, clip_on=False)
    has_contours = bool(axes.get_legend_handles_labels()[0])
    label(axes, "x", "y", f"Where {level_name(result)}" if has_contours else "Density")
    if has_contours:
        time_legend(axes, result.case.units.time)
    return axes


def _fields(result: RunRecord) -> Iterator[tuple[float, MeshField]]:
    """Yield the saved fields: from the run's folder if it has one, which needs no solver."""
    if result.states.stored:
        yield from shown(result.states.folder)
    else:
        yield from ((piece.time, field_of(piece)) for piece in saved_fields(result))
