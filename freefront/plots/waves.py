"""Pictures of a model's travelling waves. Each public function returns a matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.model.problem import Array
from freefront.phaseplane import PhasePlane, Wave, Waves
from freefront.phaseplane.fronts import Stefan, WaveModel
from freefront.plots.style import INVADING, NEUTRAL, PREDICTED, RECEDING, label, new_figure
from freefront.plots.waves_plane import (
    colour_of,
    plot_portrait,
    plot_speed_curve,
    plot_trajectory,
    portrait_figure,
)
from freefront.plots.waves_regimes import regimes_figure
from freefront.plots.waves_theory import series_figure, steady_figure

__all__ = ["portrait_figure", "regimes_figure", "series_figure", "steady_figure", "waves_figure"]

_MOST_WAVES = 6


def waves_figure(found: Waves) -> Figure:
    """How the front picks its waves; then their trajectories, profiles and stability."""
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
    for name in "bcde" if isinstance(found.equations.front, Stefan) else "abcde":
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
    """One wave on its vector field; several, whose fields differ, without."""
    front = equations.front
    for wave in waves:
        plane = PhasePlane.of(equations, wave.capacity)
        if len(waves) == 1 and wave.front_density != wave.capacity:
            stefan_density = front.density if isinstance(front, Stefan) else None
            plot_portrait(plane, wave.speed, axes, wave.front_density, stefan_density)
        else:
            plot_trajectory(plane, wave.speed, axes, wave.front_density, beyond=False)
    label(axes, "density $U$", "$W = dU/dz$", "Phase plane")


def plot_selection(found: Waves, axes: Axes) -> Axes:
    """The curve of all waves, the front's own law, and where they meet."""
    front, waves = found.equations.front, found.waves
    planes = [PhasePlane.of(found.equations, k) for k in {w.capacity for w in waves} or [None]]
    if isinstance(front, Stefan):
        for plane in planes:
            _plot_kappas(plane, front, waves, axes)
        axes.axvline(front.kappa, color=NEUTRAL, lw=1)
        label(axes, r"$\kappa$", "speed $c$", r"Wave speed against $\kappa$")
    else:
        top = max(*(2.5 * p.capacity for p in planes), *(1.3 * w.front_density for w in waves), 0)
        for plane in planes:
            plot_speed_curve(plane, top, axes)
        u, (low, high) = np.linspace(0, top, 600), axes.get_ylim()
        with np.errstate(all="ignore"):
            velocity = front.velocity(u)
        (law,) = axes.plot(u, velocity, color=PREDICTED, label="velocity law $f$")
        reach, span = axes.get_ylim(), high - low
        axes.set_ylim(max(reach[0], low - span), min(reach[1], high + span))
        axes.legend(handles=[law], frameon=False)
        label(axes, "front density $U^*$", "speed $c$", "Speed curve")
    for wave in waves:
        place = front.kappa if isinstance(front, Stefan) else wave.front_density
        mark_wave(wave, place, wave.speed, axes)
    return axes


def _plot_kappas(plane: PhasePlane, front: Stefan, waves: Sequence[Wave], axes: Axes) -> None:
    unit = plane.length / plane.time
    low = min([-1.2 * unit, *(1.3 * wave.speed for wave in waves)])
    high = max([1.2 * unit, *(wave.speed + 0.01 * abs(wave.speed) for wave in waves)])
    for speeds, colour in (
        (np.linspace(low, 0, 25), RECEDING),
        (np.linspace(0, high, 35), INVADING),
    ):
        ends = [plane.truncations(speed, front.density) for speed in speeds]
        axes.plot(
            -speeds / [end[0].gradient if end else np.nan for end in ends], speeds, color=colour
        )
    unit *= plane.length / plane.capacity
    if np.ptp(axes.get_xlim()) > 50 * unit:
        axes.set_xscale("symlog", linthresh=10 ** np.round(np.log10(unit)))
        axes.locator_params(axis="x", numticks=7)


def mark_wave(wave: Wave, x: float, y: float, axes: Axes) -> None:
    """A disc, which is hollow if the wave is unstable."""
    colour = colour_of(wave.speed)
    axes.plot(x, y, "o", color=colour, mfc=colour if wave.stable else "white", zorder=5)


def behind_front(waves: Sequence[Wave], length: float) -> Array:
    """Positions over which the broadest of the waves comes within 0.5% of its capacity."""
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
