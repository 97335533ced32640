"""Draw a model's travelling waves. Each public function returns a Matplotlib figure."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.model.problem import Array
from freefront.phaseplane import PhasePlane, Wave, Waves
from freefront.phaseplane.fronts import FrontState, WaveFront, WaveModel
from freefront.plots.style import INVADING, NEUTRAL, PREDICTED, RECEDING, label, new_figure
from freefront.plots.waves_plane import (
    colour_of,
    plot_portrait,
    plot_trajectory,
    portrait_figure,
    split_trajectory,
    steepest,
)
from freefront.plots.waves_regimes import regimes_figure
from freefront.plots.waves_theory import series_figure, steady_figure

__all__ = ["portrait_figure", "regimes_figure", "series_figure", "steady_figure", "waves_figure"]

_MOST_WAVES = 6


def waves_figure(found: Waves) -> Figure:
    """Draw how the front picks its waves, and their trajectories, profiles and stability."""
    shown = found.waves[:_MOST_WAVES]
    if not shown:
        figure = new_figure(5.5, 4)
        plot_selection(found, figure.add_subplot()).set_title("No wave", loc="left")
        return figure
    figure = new_figure(11, 6.6)
    panels = figure.subplot_mosaic("aaabbb;ccddee")
    plot_selection(found, panels["a"])
    _plot_trajectories(found.equations, shown, panels["b"])
    length = PhasePlane.of(found.equations, shown[-1].capacity).length
    z = behind_front(shown, length)
    plot_profiles(shown, z, panels["c"])
    plot_eigenfunctions(shown, z, panels["d"])
    plot_dispersion(shown, np.linspace(0, 6, 61)[1:] / length, panels["e"])
    for name in "abcde" if panels["a"].get_xscale() == "linear" else "bcde":
        panels[name].ticklabel_format(scilimits=(-3, 4))
        panels[name].locator_params(nbins=6)
    more = f"the slowest {len(shown)} of {len(found.waves)}" if found.waves[len(shown) :] else None
    figure.legend(
        handles=panels["c"].lines[::2],
        loc="outside lower center",
        ncols=3,
        frameon=False,
        title=more,
    )
    return figure


def _plot_trajectories(equations: WaveModel, waves: Sequence[Wave], axes: Axes) -> None:
    """Draw one wave on its vector field, or several, whose fields differ, without."""
    reach = 0.0
    for wave in waves:
        plane, end = PhasePlane.of(equations, wave.capacity), wave.front_density
        if len(waves) == 1 and end != wave.capacity:
            plot_portrait(plane, wave.speed, axes, end, equations.front, wave.stable)
        else:
            plot_trajectory(plane, wave.speed, axes, end, beyond=False, stable=wave.stable)
            reach = max(reach, 1.1 * steepest(plane, split_trajectory(plane, wave.speed, end)[0]))
    if reach:
        axes.set_ylim(*np.clip(axes.get_ylim(), -reach, reach))
    label(axes, "density $U$", "$W = dU/dz$", "Phase plane")


def plot_selection(found: Waves, axes: Axes) -> Axes:
    """Draw the curve of all waves, the front's own law, and where they meet."""
    front, waves = found.equations.front, found.waves
    planes = [PhasePlane.of(found.equations, k) for k in {w.capacity for w in waves} or [None]]
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)
    if front.density is None:
        _plot_by_density(planes, front, waves, axes)
        places = [wave.front_density for wave in waves]
    elif front.kappa is None:
        _plot_by_outflow(planes, front, waves, axes)
        places = [wave.outflow for wave in waves]
    else:
        _plot_by_kappa(planes, front, waves, axes)
        places = [front.kappa] * len(waves)
    for wave, place in zip(waves, places, strict=True):
        mark_wave(wave, place, wave.speed, axes)
    return axes


def _plot_by_density(
    planes: Sequence[PhasePlane], front: WaveFront, waves: Sequence[Wave], axes: Axes
) -> None:
    top = max(*(2.5 * p.capacity for p in planes), *(1.3 * w.front_density for w in waves), 0)
    curves = []
    for plane in planes:
        high = max([plane.drift + 10 * plane.length / plane.time, *(w.speed for w in waves)])
        for index, part in enumerate(plane.family(front, high)):
            shown = (part.density <= top) & (part.speed <= high)
            _plot_family(part.density[shown], part.speed[shown], axes, loose=index > 0)
            curves += [] if index else [FrontState(*(values[shown] for values in part))]
    # A law in the outflow has a value only where a wave gives it one.
    u = np.linspace(0, top, 600)
    for at in curves if "w" in front.velocity.variables else [FrontState(u, 0.0, u)]:
        _plot_law(front, at.density, at, axes)
    axes.set_xlim(-0.02 * top, top)
    label(axes, "front density $U^*$", "speed $c$", "Speed curve")


def _plot_by_outflow(
    planes: Sequence[PhasePlane], front: WaveFront, waves: Sequence[Wave], axes: Axes
) -> None:
    for plane in planes:
        if (at := _dirichlet_family(plane, front, waves)) is not None:
            _plot_family(at.outflow, at.speed, axes)
    w = np.linspace(*axes.get_xlim(), 600)
    _plot_law(front, w, FrontState(front.density, w, w), axes)
    label(axes, "outflow at the front", "speed $c$", "Speed curve")


def _plot_by_kappa(
    planes: Sequence[PhasePlane], front: WaveFront, waves: Sequence[Wave], axes: Axes
) -> None:
    for plane in planes:
        if (at := _dirichlet_family(plane, front, waves)) is not None:
            _plot_family(-at.speed / plane.gradient(at.density, at.outflow), at.speed, axes)
    axes.axvline(front.kappa or 0.0, color=NEUTRAL, lw=1)
    unit = planes[0].length ** 2 / (planes[0].time * planes[0].capacity)
    reach = 1e3 * unit + 2 * abs(front.kappa or 0.0)  # kappa has no bound as a wave nears its limit
    if np.ptp(axes.get_xlim()) > 50 * unit:
        axes.set_xscale("symlog", linthresh=10 ** np.round(np.log10(unit)))
        axes.locator_params(axis="x", numticks=7)
        axes.set_xlim(*np.clip(axes.dataLim.intervalx + unit * np.array([-1, 1]), -reach, reach))
    label(axes, r"$\kappa$", "speed $c$", r"Wave speed against $\kappa$")


def _dirichlet_family(
    plane: PhasePlane, front: WaveFront, waves: Sequence[Wave]
) -> FrontState | None:
    """Return the family near rest and the waves, or None for a front at capacity."""
    if math.isclose(front.density or 0.0, plane.capacity, rel_tol=1e-14):
        return None
    unit, speeds = 1.2 * plane.length / plane.time, [wave.speed for wave in waves]
    low = min([plane.drift - unit, *(c - 0.3 * abs(c) for c in speeds)])
    high = max([plane.drift + unit, *(c + 0.01 * abs(c) for c in speeds)])
    (at,) = plane.family(front, high)
    shown = (low <= at.speed) & (at.speed <= high)
    return FrontState(at.density, at.outflow[shown], at.speed[shown])


def _plot_family(places: Array, speeds: Array, axes: Axes, *, loose: bool = False) -> None:
    style: dict[str, Any] = {"ls": "", "marker": ".", "ms": 1.5} if loose else {}
    for part, colour in ((speeds >= 0, INVADING), (speeds <= 0, RECEDING)):
        axes.plot(places, np.where(part, speeds, np.nan), color=colour, **style)


def _plot_law(front: WaveFront, places: Array, at: FrontState, axes: Axes) -> None:
    low, high = axes.get_ylim()
    with np.errstate(all="ignore"):
        velocity = front.motion(at._replace(speed=np.full(places.size, -front.drift)))
    (law,) = axes.plot(places, velocity, color=PREDICTED, label="velocity law $f$")
    reach, span = axes.get_ylim(), high - low
    axes.set_ylim(max(reach[0], low - span), min(reach[1], high + span))
    axes.legend(handles=[law], frameon=False)


def mark_wave(wave: Wave, x: float, y: float, axes: Axes) -> None:
    """Mark a wave with a disc, which is hollow if the wave is unstable."""
    colour = colour_of(wave.speed)
    fill = colour if wave.stable else "white"
    axes.plot(x, y, "o", color=colour, mfc=fill, zorder=5, clip_on=False)


def behind_front(waves: Sequence[Wave], length: float) -> Array:
    """Return positions over which the broadest of the waves comes within 0.5% of its capacity."""
    z = -length * np.geomspace(1e-6, 1e6, 600)
    depths = [
        z[abs(w.profile(z) - w.capacity) > 5e-3 * abs(w.front_density - w.capacity)] for w in waves
    ]
    default = -5 * length
    return np.linspace(min((depth[-1] for depth in depths if depth.size), default=default), 0, 600)


def plot_profiles(waves: Sequence[Wave], z: Array, axes: Axes) -> Axes:
    for wave in waves:
        verdict = "stable" if wave.stable else "unstable"
        name = f"$c$ = {wave.speed:.4g}, $U^*$ = {wave.front_density:.4g}, {verdict}"
        axes.plot(z, wave.profile(z), label=name, **_line(wave))
        mark_wave(wave, 0.0, wave.front_density, axes)
    axes.set_ylim(bottom=0)
    label(axes, "position $z$", "density $U$", "Profile")
    return axes


def plot_eigenfunctions(waves: Sequence[Wave], z: Array, axes: Axes) -> Axes:
    for wave in waves:
        if mode := wave.eigenfunction():
            axes.plot(z, mode(z), label=f"growth rate {wave.growth_rate:.4g}", **_line(wave))
    if axes.lines:
        low, high = axes.get_ylim()
        axes.set_ylim(top=high + 0.1 * len(axes.lines) * (high - low))
        axes.legend(frameon=False, fontsize="small", loc="upper left")
    else:
        note = "None: the bulk's own decay,\n" + f"at rate {-waves[0].growth_rate:.4g}, is slowest"
        axes.text(0.5, 0.5, note, ha="center", va="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    label(axes, "position $z$", "change in density", "Leading eigenfunction")
    return axes


def plot_dispersion(waves: Sequence[Wave], wavenumbers: Array, axes: Axes) -> Axes:
    axes.axhline(0, color="0.8", lw=0.8)
    for wave in waves:
        rates = [wave.transverse_growth_rate(k) for k in wavenumbers]
        axes.plot(wavenumbers, rates, **_line(wave))
    axes.set_xlim(left=0)
    label(axes, "wavenumber $k$", "growth rate", "Ripples along the front")
    return axes


def _line(wave: Wave) -> dict[str, Any]:
    return {"color": colour_of(wave.speed), "linestyle": "-" if wave.stable else "--"}
