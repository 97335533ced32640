"""Draw Figures 2 to 6, which show the phase plane."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from freefront.model.sections import Front
from freefront.paper import cases
from freefront.paper.layout import WIDTH, add_legend, lettered
from freefront.phaseplane import PhasePlane, find_waves
from freefront.plots.style import INVADING, NEUTRAL, PREDICTED, label, new_figure
from freefront.plots.waves import mark_wave, regimes_figure, series_figure
from freefront.plots.waves_plane import colour_of, plot_portrait, plot_speed_curve, plot_trajectory

_STEFAN_ENDS = {0.5: ("#e6b800", "Stefan, $u_f = 0.5$"), 0.0: ("#c0392b", "Stefan, $u_f = 0$")}


def portraits() -> Figure:
    figure, plane = new_figure(WIDTH, 8.2), PhasePlane()
    for (left, right), speed in zip(figure.subplots(4, 2), (0.25, 1.0, -1.0, -3.0), strict=True):
        (wave,) = find_waves(Front(velocity=speed)).waves
        plot_portrait(plane, speed, left, wave.front_density)
        z, colour = np.linspace(-12 if speed > 0 else -6, 0, 400), colour_of(speed)
        right.plot(z, wave.profile(z), color=colour)
        right.plot(0, wave.front_density, "o", color=colour)
        if speed > 0:
            _plot_stefan_ends(plane, speed, wave.front_density, left, right)
        right.set_ylim(np.array([-0.06, 1.08]) * max(wave.front_density, 1))
        right.locator_params(axis="x", nbins=5, integer=True)
        label(left, "$U$", "$W$", f"$c = {speed:g}$")
        label(right, "$z$", "$U$", f"$U^* = {wave.front_density:.4f}$")
    ends = [(colour, name) for colour, name in _STEFAN_ENDS.values()]
    ends = [("black", "equilibrium"), (INVADING, "mass-conserving front"), *ends]
    discs = [Line2D([], [], marker="o", ls="", color=colour, label=name) for colour, name in ends]
    add_legend(figure, [*discs, Line2D([], [], color=NEUTRAL, lw=0.8, label="$W = -cU$")])
    return lettered(figure)


def _plot_stefan_ends(
    plane: PhasePlane, speed: float, front_density: float, portrait: Axes, profile: Axes
) -> None:
    """Draw the same wave, cut off where the Stefan conditions would cut it."""
    (end,) = plane.truncations(speed, 0.0)
    (wave,) = find_waves(Front(condition="stefan", kappa=-speed / end.gradient)).waves
    z = np.linspace(-15, 0, 1500)
    u = wave.profile(z)
    z -= np.interp(-front_density, -u, z)
    profile.plot(z[z > 0], u[z > 0], "--", color=INVADING, lw=0.9)
    for density, (colour, _) in _STEFAN_ENDS.items():
        portrait.plot(*plane.truncations(speed, density)[0], "o", color=colour, zorder=5)
        profile.plot(np.interp(-density, -u, z), density, "o", color=colour)


def families() -> Figure:
    figure, plane = new_figure(WIDTH, 5.6), PhasePlane()
    invading, receding, curve = figure.subplot_mosaic("ab;cc").values()
    plot_speed_curve(plane, 9.0, curve)
    _plot_family(plane, (0.25, 0.5, 1, 1.5, 2, 10), "Purples", invading, curve)
    _plot_family(plane, (-0.5, -1, -2, -3, -4, -5), "Greens", receding, curve)
    invading.set(xlim=(-0.45, 1.05), ylim=(-0.47, 0.55))
    invading.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)
    receding.set(xlim=(-0.3, 9), ylim=(-1.5, 45))
    receding.legend(loc="upper left", handlelength=1.2)
    curve.axhline(2, color=NEUTRAL, ls=":", lw=0.8)
    curve.annotate("$c = 2$", (8.9, 1.85), ha="right", va="top")
    label(invading, "$U$", "$W$", "Invading")
    label(receding, "$U$", "$W$", "Receding")
    label(curve, "front density $U^*$", "speed $c$", "The speed curve")
    return lettered(figure)


def _plot_family(
    plane: PhasePlane, speeds: tuple[float, ...], shades: str, axes: Axes, curve: Axes
) -> None:
    for speed, shade in zip(speeds, np.linspace(0.45, 1, len(speeds)), strict=True):
        ends, colour = plane.front_densities(speed), to_hex(colormaps[shades](shade))
        plot_trajectory(plane, speed, axes, ends[0] if ends else None, colour=colour)
        curve.plot(ends, [speed] * len(ends), "o", color=colour, zorder=5)


def series() -> Figure:
    figure = series_figure()
    figure.set_figwidth(WIDTH)
    return lettered(figure)


def intersections() -> Figure:
    figure, plane = new_figure(WIDTH, 2.7), PhasePlane()
    shown = (cases.INVADING, cases.RECEDING, cases.REVERSING)
    for axes, experiment in zip(figure.subplots(1, 3, sharey=True), shown, strict=True):
        plot_speed_curve(plane, 3.0, axes)
        axes.axline((0, experiment.beta), slope=experiment.alpha, color=PREDICTED)
        for wave in experiment.found.waves:
            point = wave.front_density, wave.speed
            mark_wave(wave, *point, axes)
            offset = (9, -9) if experiment.alpha > 0 else (2, 7) if wave.speed < 0 else (7, 2)
            text = "({:.2f}, {:.2f})".format(*point).replace("-", "\N{MINUS SIGN}")
            axes.annotate(text, point, offset, textcoords="offset points")
        axes.set(xlim=(-0.1, 3), ylim=(-1.8, 2.2))
        label(axes, "$u^*$", "$c$", experiment.title)
        axes.label_outer()
    law = Line2D([], [], color=PREDICTED, label=r"$f = \alpha u + \beta$")
    stable = Line2D([], [], marker="o", ls="", color=NEUTRAL, label="stable wave")
    unstable = Line2D([], [], marker="o", ls="", color=NEUTRAL, mfc="white", label="unstable wave")
    add_legend(figure, [law, stable, unstable])
    return lettered(figure)


def regimes() -> Figure:
    laws = [(experiment.alpha, experiment.beta) for experiment in cases.EXPERIMENTS]
    figure = regimes_figure(PhasePlane(), (-3, 1), (-1, 3), laws)
    (axes,) = figure.axes
    axes.annotate(r"$\beta = 2$", (0.93, 2.05), ha="right")
    axes.annotate(r"$\alpha = -1/\sqrt{2}$", (-0.66, 2.93), va="top")
    axes.annotate(r"$\beta = -\alpha$", (0.42, -0.33))
    return figure
