"""Draw the paper's series, and its linear solution about the steady state."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.model.problem import Array
from freefront.phaseplane import PhasePlane, series, steady_disturbance
from freefront.plots.style import NEUTRAL, PREDICTED, label, new_figure
from freefront.plots.waves_plane import colour_of, plot_speed_curve, plot_trajectory


def series_figure() -> Figure:
    """Draw the series for fast receding (top) and slow waves (bottom) on the exact curves."""
    figure, plane = new_figure(7.2, 4.8), PhasePlane()
    fast, slow = figure.subplots(2, 3)
    for axes, speed in zip(fast, (-3.0, -5.0), strict=False):
        u = np.linspace(1, 1.15 * plane.front_densities(speed)[0], 100)
        _compare_trajectory(plane, speed, u, series.receding_gradient, "$O(c^{-3})$", axes)
    for axes, speed in zip(slow, (0.5, 0.25), strict=False):
        u = np.linspace(0, 1, 100)
        _compare_trajectory(plane, speed, u, series.slow_gradient, "$O(c)$", axes)
    _compare_curve(plane, (-3.0, -5.0), 9.0, series.receding_speed, "$O(1)$", fast[2])
    _compare_curve(plane, (0.5, 0.25), 3.0, series.slow_speed, "$O((U^*-1)^2)$", slow[2])
    return figure


def _compare_trajectory(
    plane: PhasePlane,
    speed: float,
    u: Array,
    gradient: Callable[[Array, float], Array],
    order: str,
    axes: Axes,
) -> None:
    plot_trajectory(plane, speed, axes, *plane.front_densities(speed))
    w, ends = gradient(u, speed), np.array([0, u[-1]])
    handles = axes.plot(u, w, ls=(0, (3, 3)), color=PREDICTED, label=f"{order} series")
    handles += axes.plot(ends, -speed * ends, color=NEUTRAL, lw=0.8, label="$W = -cU$", zorder=1)
    low, high = min(w.min(), 0), max(w.max(), 0)
    axes.set_xlim(-0.05 * u[-1], 1.05 * u[-1])
    axes.set_ylim(1.4 * low - 0.05 * high, 1.3 * high - 0.65 * low)
    axes.legend(handles=handles, frameon=False, fontsize="small", loc="upper left" if high else 1)
    label(axes, "$U$", "$W$", f"$c = {speed:g}$")


def _compare_curve(
    plane: PhasePlane,
    marked: tuple[float, ...],
    top: float,
    speed_of: Callable[[Array], Array],
    order: str,
    axes: Axes,
) -> None:
    plot_speed_curve(plane, top, axes)
    u = np.linspace(0, top, 100)
    axes.plot(u, speed_of(u), ls=(0, (3, 3)), color=PREDICTED, label=f"{order} series")
    for speed in marked:
        axes.plot(plane.front_densities(speed), speed, "o", color=colour_of(speed))
    axes.legend(frameon=False, fontsize="small", loc="lower left", handlelength=1.4)
    axes.set_ylim(bottom=1.25 * axes.get_ylim()[0])
    label(axes, "$U^*$", "$c$")


def steady_figure(alpha: float) -> Figure:
    """Draw how a small uniform excess of density evolves under the law f = alpha (u - 1)."""
    figure = new_figure(9, 3.6)
    left, right = figure.subplots(1, 2)
    end = 4 / max(abs(alpha**2 - 1), 1.0) if alpha < 0 else 4.0
    z, times = np.linspace(-6, 0, 300), end * np.array([0.025, 0.1, 0.25, 0.5, 0.75, 1.0])
    for time, colour in zip(times, colormaps["viridis_r"](np.linspace(0.15, 1, 6)), strict=True):
        left.plot(z, steady_disturbance(alpha, 1.0, z, time), color=colour, label=f"{time:.3g}")
    left.legend(title="time", frameon=False, fontsize="small")
    label(left, "position $z$", "$(u - 1)/(u_0 - 1)$", rf"Linear solution, $\alpha = {alpha:g}$")
    times = np.linspace(0, end, 200)[1:]
    front = [steady_disturbance(alpha, 1.0, 0.0, time) for time in times]
    right.semilogy(times, front, color=NEUTRAL, label="exact")
    if alpha < 0:
        mode = 2 * np.exp((alpha**2 - 1) * times)
        right.semilogy(times, mode, "--", color=PREDICTED, label=r"$C e^{(\alpha^2 - 1)t}$")
        right.legend(frameon=False)
    label(right, "time $t$", "$(u - 1)/(u_0 - 1)$", "At the front")
    return figure
