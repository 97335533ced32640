"""The regime map of the linear law f = alpha u + beta."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from freefront.phaseplane import PhasePlane, RegimeMap
from freefront.plots.style import INVADING, PREDICTED, RECEDING, label, new_figure

_FILLS = {"stable_invading": "#cdb9e3", "stable_receding": "#a9dcc3"}
_HATCHES = {"unstable_invading": (INVADING, "////"), "unstable_receding": (RECEDING, "\\\\\\\\")}
_CURVES = {"fold": ("-", "fold"), "oscillation": (":", "onset of oscillation")}


def regimes_figure(
    plane: PhasePlane,
    alpha: tuple[float, float] | None = None,
    beta: tuple[float, float] | None = None,
    laws: ArrayLike = (),
) -> Figure:
    """Draw the regime map between these limits, with a disc at each (alpha, beta) in `laws`.

    The limits default to the paper's, in the model's own units, widened to take in the laws.
    """
    points, speed = np.reshape(laws, (-1, 2)), plane.length / plane.time
    alpha = alpha or _widened(-3 * speed / plane.capacity, speed / plane.capacity, points[:, 0])
    beta = beta or _widened(-speed, 3 * speed, points[:, 1])
    figure = new_figure(7, 4.9)
    axes = figure.add_subplot()
    # Unequal counts keep the grid off the steady line, which belongs to no region.
    regimes = plane.regimes(np.linspace(*alpha, 500), np.linspace(*beta, 601))
    handles = [*_plot_regions(regimes, axes), *_plot_boundaries(plane, regimes, axes)]
    axes.plot(*points.T, "o", color="#c0392b", markeredgecolor="white", zorder=5)
    axes.set(xlim=alpha, ylim=beta)
    label(axes, r"$\alpha$", r"$\beta$")
    axes.spines[:].set_visible(True)
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    return figure


def _widened(low: float, high: float, values: np.ndarray) -> tuple[float, float]:
    margin = np.ptp([low, high, *values]) / 20
    return min([low, *(values - margin)]), max([high, *(values + margin)])


def _plot_regions(regimes: RegimeMap, axes: Axes) -> list[Artist]:
    handles: list[Artist] = []
    grid, inside = (regimes.alpha, regimes.beta), [0.5, 1.5]
    for name, fill in _FILLS.items():
        axes.contourf(*grid, np.sign(getattr(regimes, name)), inside, colors=[fill], alpha=0.9)
        handles.append(Patch(color=fill, label=name.replace("_", " ")))
    for name, (colour, hatch) in _HATCHES.items():
        present = np.sign(getattr(regimes, name))
        region = axes.contourf(*grid, present, inside, colors="none", hatches=[hatch])
        region.set(edgecolor=colour, linewidth=0)
        handles.append(Patch(fc="none", ec=colour, lw=0, hatch=hatch, label=name.replace("_", " ")))
    return [*handles, Patch(fc="white", ec="0.6", label="no wave")]


def _plot_boundaries(plane: PhasePlane, regimes: RegimeMap, axes: Axes) -> list[Line2D]:
    across, handles = regimes.boundaries["steady"][0], []
    reach = 10 * abs(across).max()
    for name, (alpha, beta) in regimes.boundaries.items():
        in_view = (alpha >= across[0]) & (alpha <= across[1])
        in_view &= (beta >= regimes.beta[0]) & (beta <= regimes.beta[-1])
        if name != "steady" and (name not in _CURVES or in_view.any()):
            style, words = _CURVES.get(name, ("-", ""))
            near = np.where(abs(alpha) < reach, alpha, np.nan)
            lines = axes.plot(
                near, beta, style, color="black", lw=1.4 if words else 0.7, label=words
            )
            handles += lines if words else []
    turn = np.clip(plane.stable_slope(plane.capacity), *across)
    for ends, style, name in ((across[1], "-", "stable"), (across[0], "--", "unstable")):
        alpha = np.array([turn, ends])
        handles += axes.plot(
            alpha,
            plane.drift - plane.capacity * alpha,
            style,
            color=PREDICTED,
            lw=2,
            label=f"{name} steady state",
        )
    return handles
