"""The picture of a run: its saved states, and the front's speed against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.model.records import Behaviour, Outcome
from freefront.plots.outlines import outlines_figure
from freefront.plots.style import (
    INVADING,
    NEUTRAL,
    PREDICTED,
    RECEDING,
    coloured,
    label,
    new_figure,
    time_legend,
)
from freefront.results.result import Result


def run_figure(result: Result) -> Figure:
    if result.outlines:
        figure, right = outlines_figure(result)
        plot_speed(result, right)
        return figure
    figure = new_figure(10, 3.9)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    if result.profiles:
        plot_profiles(result, left)
    else:
        left.plot(result.history.time, result.history.position, color=_colour(result))
        label(left, "time $t$", "mean radius", "Front position")
    plot_speed(result, right)
    return figure


def plot_profiles(result: Result, axes: Axes) -> Axes:
    for profile, colour in coloured(result.profiles):
        axes.plot(profile.x, profile.density, color=colour, label=f"{profile.time:.5g}")
        front = -1 if result.case.problem.region.outward > 0 else 0
        axes.plot(profile.x[front], profile.density[front], "o", color=colour, markersize=4)
    _overlay_wave(result, axes)
    peaks = [profile.density.max() for profile in result.profiles]
    if max(peaks) > 50 * max(peaks[0], result.case.problem.scales.density):
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], peaks[0] / 100))
        _zoom_to_front(result, axes)
    elif min(profile.density.min() for profile in result.profiles) > -1e-3 * max(peaks):
        axes.set_ylim(0, 1.05 * max(peaks) or 1)
    place = "radius $r$" if result.case.problem.region.round else "position $x$"
    label(axes, place, "density $u$", "Density (a dot marks the front)")
    time_legend(axes)
    return axes


def _zoom_to_front(result: Result, axes: Axes) -> None:
    """A spike at the front is thin, and all that happened may lie close to it."""
    last, fronts = result.profiles[-1], result.history.position
    reach = 3 * np.ptp(fronts)
    if result.final.density > 0.5 * last.density.max() and 0 < reach < np.ptp(last.x) / 2:
        low, high = axes.get_xlim()
        inside, outside = -reach, 0.05 * reach
        if result.case.problem.region.outward < 0:
            inside, outside = -outside, -inside
        axes.set_xlim(max(fronts.min() + inside, low), min(fronts.max() + outside, high))


def _overlay_wave(result: Result, axes: Axes) -> None:
    if result.behaviour not in (Behaviour.INVADING, Behaviour.RECEDING):
        return
    if result.outcome is Outcome.COMPLETED and (wave := result.predicted_wave):
        x, outward = result.profiles[-1].x, result.case.problem.region.outward
        behind = np.minimum(outward * (x - result.final.position), 0)
        near = behind > -15 * result.case.problem.scales.length
        axes.plot(x[near], wave.profile(behind[near]), "--", color=PREDICTED, label="wave")


def plot_speed(result: Result, axes: Axes) -> Axes:
    history, region = result.history, result.case.problem.region
    axes.plot(history.time, history.speed, color=_colour(result), label="front")
    if result.behaviour is Behaviour.OUTRUNNING and result.case.problem.level:
        name = f"where $u$ = {result.case.problem.level:g}"
        late = history.time > 0.02 * history.time[-1]
        axes.plot(history.time[late], history.level_speed[late], color=NEUTRAL, label=name)
    if wave := result.predicted_wave:
        name = "planar wave" if region.round or region.meshed else "stable wave"
        axes.axhline(wave.speed, ls="--", color=PREDICTED, label=f"{name}, {wave.speed:.5g}")
    _frame_speeds(result, axes)
    title = f"Front speed: {result.behaviour}"
    if result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED):
        title += f" (run {result.outcome})"
    label(axes, "time $t$", "mean outward speed" if region.meshed else "outward speed", title)
    axes.ticklabel_format(axis="x", useOffset=False)
    if len(axes.lines) > 1:
        axes.legend(frameon=False, fontsize="small")
    return axes


def _frame_speeds(result: Result, axes: Axes) -> None:
    """Keep an infinite start or end from flattening the rest, and round-off from filling it."""
    history, unit = result.history, result.case.problem.scales.speed
    speeds = history.speed[np.isfinite(history.speed)]
    if len(speeds) < 2:
        return
    typical = np.interp(np.linspace(0.01, 0.9, 50) * history.time[-1], history.time, history.speed)
    reach = max(abs(typical[np.isfinite(typical)]).max(initial=0.0), 1e-3 * unit)
    low, high = axes.get_ylim()
    if abs(speeds[-1]) > 20 * reach:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(reach)))
        axes.set_ylim(min(2 * speeds.min(), 0), max(2 * speeds.max(), 0))
        return
    if not np.isfinite(history.speed[0]):
        low, high = max(low, min(-0.05 * reach, 2 * typical.min())), min(high, 2 * reach)
    margin = max(1e-3 * reach - (high - low), 0) / 2
    if low < high:
        axes.set_ylim(low - margin, high + margin)
    axes.ticklabel_format(axis="y", useOffset=False)


def _colour(result: Result) -> str:
    return INVADING if result.final.speed >= 0 else RECEDING
