"""The pictures of `freefront check` and `freefront compare`."""

from collections.abc import Sequence
from itertools import chain, cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from freefront.checks.check import CheckReport
from freefront.checks.compare import RunComparison
from freefront.model.problem import Array
from freefront.model.records import Profile
from freefront.plots.profiles import density_label, place_label
from freefront.plots.style import INVADING, NEUTRAL, PREDICTED, RECEDING, label, new_figure

_MOST_PROFILES = 5
_MOST_MARKERS = 40
_MOST_ACROSS = 3
_NEGLIGIBLE = 1e-3  # of a peak: a density no further below zero than this would not show


def check_figure(report: CheckReport) -> Figure:
    """Draw each species' last profile by every method, and the methods' differences over time."""
    names = report.result.case.problem.equations.names if report.result.profiles else ("",)
    across = min(len(names) + 1, _MOST_ACROSS)
    down = -(-(len(names) + 1) // across)
    figure = new_figure(4 * across + 3, 3.8 * down)
    *panels, right = (figure.add_subplot(down, across, k + 1) for k in range(len(names) + 1))
    for axes, name in zip(panels, names, strict=True):
        if name:
            _last_profile(axes, report, name)
        else:
            axes.plot(report.result.history.time, report.result.history.position, color=INVADING)
            label(axes, "time", "mean front position", "The answer")
    sampler, (answer, second) = report.sampler, report.elements
    _errors(right, sampler.times, sampler.gap(answer, second).by_time, answer.method, INVADING)
    for grid, style in zip(report.grids, (":", "--", "-"), strict=False):
        _errors(
            right, sampler.times, sampler.gap(grid, second).by_time, grid.method, RECEDING, style
        )
    right.axhline(report.limit, color=PREDICTED, label="limit")
    label(right, "time", "largest relative difference", f"Against {second.method}")
    right.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    figure.suptitle(f"Check {report.verdict}", x=0.01, ha="left", fontweight="bold")
    return figure


def _last_profile(axes: Axes, report: CheckReport, name: str) -> None:
    result, profile = report.result, report.result.species[name].profiles[-1]
    axes.plot(profile.x, profile.density, color=INVADING, linewidth=2.5, label="finite elements")
    if report.grids:
        x, density = report.sampler.last_profile(report.grids[-1], name)
        _markers(axes, x, density, "finite differences", RECEDING, is_curve=True)
    if report.wave:
        behind = -abs(profile.x - report.result.final.position)
        axes.plot(
            profile.x,
            report.wave.profile(behind),
            "--",
            color=PREDICTED,
            label="phase plane (flat front)",
        )
    is_signed = result.case.problem.equations.of(name).is_signed
    if not is_signed and profile.density.min() >= -_NEGLIGIBLE * profile.density.max():
        axes.set_ylim(bottom=0, top=1.1 * axes.dataLim.y1 or 1)
    label(axes, place_label(result), density_label(result, name), f"At t = {profile.time:.6g}")
    axes.legend(frameon=False, fontsize="small")


def compare_figure(comparison: RunComparison) -> Figure:
    first = comparison.differences[0]
    has_front = not first.quantity.startswith("profile")
    first_profile = 1 if has_front else 0
    count = 1 + first_profile + len(comparison.profiles)
    down, across = -(-count // _MOST_ACROSS), min(count, _MOST_ACROSS)
    figure = new_figure(4.2 * across + 0.5, 3.8 * down)
    panels = [figure.add_subplot(down, across, index + 1) for index in range(count)]
    if has_front:
        _markers(panels[0], first.times, first.theirs, "yours", NEUTRAL)
        panels[0].plot(first.times, first.ours, color=INVADING, label="freefront")
        label(panels[0], "time", first.quantity, "The front")
    for axes, (name, pairs) in zip(
        panels[first_profile:], comparison.profiles.items(), strict=False
    ):
        _profiles(axes, name, pairs)
    colours = chain((INVADING, RECEDING, PREDICTED, NEUTRAL), cycle(f"C{i}" for i in range(10)))
    for each, colour in zip(comparison.differences, colours, strict=False):
        times, firsts = np.unique(each.times, return_index=True)
        largest = np.maximum.reduceat(abs(each.theirs - each.ours), firsts)  # among replicates
        _errors(panels[-1], times, largest, each.quantity, colour)
        _errors(panels[-1], times, each.our_error[firsts], "", colour, ":")
    panels[-1].plot([], [], ":", color=NEUTRAL, label="freefront's own error")
    label(panels[-1], "time", "absolute difference", "Yours against freefront")
    for axes in (panels[0], panels[-1]):
        axes.legend(frameon=False, fontsize="small")
    return figure


def _profiles(axes: Axes, name: str, pairs: Sequence[tuple[Profile, Profile]]) -> None:
    count = len(pairs)
    shown = np.linspace(0, count - 1, min(count, _MOST_PROFILES)).round().astype(int)
    # Measured profiles overlap, so a shade for each time ties the points to their curve.
    for index, shade in zip(shown, np.linspace(0.8, 0, len(shown)), strict=True):
        (theirs, ours), colour = pairs[index], to_hex(colormaps["viridis"](shade))
        axes.plot(ours.x, ours.density, color=colour, label="" if index else "freefront")
        _markers(axes, theirs.x, theirs.density, "" if index else "yours", colour)
    times = ", ".join(f"{pairs[index][0].time:.3g}" for index in shown)
    label(axes, "x", name, f"At t = {times}")


def _markers(
    axes: Axes, x: Array, y: Array, name: str, colour: str, *, is_curve: bool = False
) -> None:
    # Replicates lie on no one curve.
    thinned = is_curve or len(np.unique(x)) == len(x) > _MOST_MARKERS
    spacing = 0.03 if thinned else 1  # a fraction spaces them along the curve
    axes.plot(
        x, y, "o", color=colour, fillstyle="none", markersize=5, markevery=spacing, label=name
    )


def _errors(
    axes: Axes, times: Array, sizes: Array, name: str, colour: str, style: str = "-"
) -> None:
    shown = times > 0 if times.min() == 0 < times.max() else slice(None)  # all methods start alike
    marker = "." if len(times) <= _MOST_MARKERS else ""
    axes.semilogy(
        times[shown], np.maximum(sizes[shown], 1e-16), marker + style, color=colour, label=name
    )
