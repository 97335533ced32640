"""Draw Figures 7 to 9, which set finite-element runs beside the phase plane's waves."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from freefront.model.records import Profile
from freefront.paper import cases
from freefront.paper.cases import Experiment
from freefront.paper.layout import WIDTH, add_legend, lettered
from freefront.plots.style import NEUTRAL, PREDICTED, label, new_figure
from freefront.plots.waves_plane import colour_of

_SPEED = "#c0392b"
_GUIDE = (0, (4, 3))


def single_waves() -> Figure:
    return lettered(_rows([cases.INVADING, cases.RECEDING]))


def two_waves() -> Figure:
    return lettered(_rows([cases.TWO_INVADING, cases.TWO_RECEDING, cases.REVERSING]))


def unstable_waves() -> Figure:
    figure = _rows([cases.OUTRUNNING, cases.BLOW_UP])
    _, speeds, crowding, collapse = figure.axes
    _plot_bulk_speed(cases.OUTRUNNING, speeds)
    _frame_blow_up(cases.BLOW_UP, crowding, collapse)
    return lettered(figure)


def _rows(experiments: Sequence[Experiment]) -> Figure:
    figure = new_figure(WIDTH, 0.3 + 2.35 * len(experiments))
    panels = figure.subplots(len(experiments), 2, width_ratios=(3, 2))
    for (left, right), experiment in zip(panels, experiments, strict=True):
        _plot_profiles(experiment, left)
        _plot_speed(experiment, right)
    guides = [("black", "front density $u^*$"), (_SPEED, "wave speed $c$")]
    if any(wave.stable for experiment in experiments for wave in experiment.found.waves):
        guides.insert(0, (PREDICTED, "stable wave's profile"))
    add_legend(figure, [Line2D([], [], color=c, ls=_GUIDE, lw=1, label=name) for c, name in guides])
    return figure


def _shown(experiment: Experiment) -> list[tuple[Profile, float, tuple[float, ...]]]:
    """Return each saved profile with its front's speed, and a colour that darkens with time."""
    result = experiment.result
    profiles = result.profiles[:-1] if result.blow_up else result.profiles
    speeds = [result.at(profile.time).speed for profile in profiles]
    return [
        (profile, speed, colormaps["Purples" if speed > 0 else "Greens"](shade))
        for profile, speed, shade in zip(
            profiles, speeds, np.linspace(0.45, 1, len(profiles)), strict=True
        )
    ]


def _plot_profiles(experiment: Experiment, axes: Axes) -> None:
    shown = _shown(experiment)
    for profile, _, colour in shown:
        x, u = profile.x, profile.density
        axes.plot(x, u, color=colour, label=f"{profile.time:g}")
        axes.plot([x[-1], x[-1]], [0, u[-1]], color=colour, lw=0.6)
        axes.plot(x[-1], u[-1], "o", color=colour, markersize=3.5, clip_on=False, zorder=5)
    for wave in experiment.found.waves:
        axes.axhline(wave.front_density, color="black", ls=_GUIDE, lw=0.6, zorder=1)
        if wave.stable:
            z = np.linspace(-15, 0, 300)
            axes.plot(x[-1] + z, wave.profile(z), color=PREDICTED, ls=(0, (2.5, 2.5)), zorder=4)
    fronts = [profile.x[-1] for profile, _, _ in shown]
    axes.set_xlim(max(min(fronts) - 25, 0), max(fronts) + 0.04 * np.ptp(fronts))
    axes.set_ylim(0, 1.42 * axes.dataLim.ymax)
    axes.legend(
        ncols=len(shown),
        loc="upper center",
        borderaxespad=0,
        handlelength=0.8,
        handletextpad=0.3,
        columnspacing=0.8,
        title="time $t$",
        title_fontsize=9,
        labelspacing=0.2,
    )
    label(axes, "$x$", "$u$", experiment.title)


def _plot_speed(experiment: Experiment, axes: Axes) -> None:
    history = experiment.result.history
    for wave in experiment.found.waves:
        axes.axhline(wave.speed, color=_SPEED, ls=_GUIDE, lw=0.8, zorder=1)
    for sign in (1, -1):
        along = np.ma.masked_where(sign * history.speed < 0, history.speed)
        axes.plot(history.time, history.speed if sign > 0 else along, color=colour_of(sign))
    for profile, speed, colour in _shown(experiment):
        axes.plot(profile.time, speed, "D", color=colour, markersize=3.5, zorder=5)
    axes.margins(y=0.1)
    label(axes, "$t$", r"$\mathrm{d}L/\mathrm{d}t$", "Front speed")


def _plot_bulk_speed(experiment: Experiment, axes: Axes) -> None:
    history = experiment.result.history
    times = np.arange(5.0, 61, 5)
    speeds = np.interp(times, history.time, history.level_speed)
    bulk = axes.plot(times, speeds, "o", color=NEUTRAL, markersize=3, label="where $u = 0.5$")
    axes.axhline(2, color=NEUTRAL, ls=":", lw=0.6, zorder=1)
    axes.legend(handles=bulk, loc="center right", handletextpad=0)


def _frame_blow_up(experiment: Experiment, profiles: Axes, speeds: Axes) -> None:
    result = experiment.result
    assert result.blow_up is not None
    time, place = result.blow_up.time, result.blow_up.position
    profiles.set_xlim(experiment.front - 2, experiment.front + 0.1)
    profiles.plot([place, place], [0, profiles.dataLim.ymax], ":", color=NEUTRAL, lw=0.8)
    profiles.annotate(f"$L^* = {place:.2f}$ ", (place, profiles.dataLim.ymax), ha="right", va="top")
    speeds.set_yscale("asinh", linear_width=0.5)
    speeds.set_yticks([0, -1, -10, -100, -1000], ["$0$", "$-1$", "$-10$", "$-10^2$", "$-10^3$"])
    speeds.minorticks_off()
    speeds.set_ylim(-1e4, 0.8)
    speeds.axvline(time, color=NEUTRAL, ls=":", lw=0.8)
    speeds.annotate(f"blow-up at\n$t = {time:.3f}$", (0.96 * time, -5e3), ha="right")
