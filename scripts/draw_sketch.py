"""Draw the tutorial's sketch of the model: docs/images/sketch.png."""

from typing import Any

import numpy as np
from draw_manual import IMAGES, save_small
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.plots.style import INVADING, NEUTRAL, PREDICTED, RECEDING, label, new_figure

FILL, FRONT = "#e4dcef", 10.0


def arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float], colour: str) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=style)


def note(axes: Axes, x: float, y: float, text: str, colour: str = "black", **style: Any) -> None:
    axes.text(x, y, text, color=colour, **{"ha": "center", "va": "center", **style})


def density(x: Any) -> Any:
    return 1 / (1 + np.exp(0.8 * (x - FRONT) + 0.8))


def draw_population(axes: Axes) -> None:
    x = np.linspace(0, FRONT, 200)
    axes.fill_between(x, density(x), color=FILL)
    axes.plot(x, density(x), color=INVADING, linewidth=2)
    axes.plot([FRONT] * 2, [0, density(FRONT)], "-o", color=INVADING, linewidth=2, markevery=[1])
    axes.plot([0, 14.5], [1, 1], ":", color=NEUTRAL, linewidth=1)
    note(axes, 14.5, 1.05, "the carrying capacity", NEUTRAL, ha="right")
    note(axes, 0.15, 0.12, "Nothing crosses\nthe wall.", NEUTRAL, ha="left")
    for place in (7.4, 8.1, 8.8):
        arrow(axes, (place, density(place) + 0.02), (place, density(place) + 0.16), RECEDING)
    growth = "Growth, $R(u)$: cells divide\nuntil they are crowded."
    note(axes, 9.2, 0.8, growth, RECEDING, ha="left")
    for height in (0.42, 0.54):
        arrow(axes, (6.3, height), (7.7, height), INVADING)
    diffusion = "Diffusion, $D$: cells wander, and so\nspread from dense places to sparse."
    note(axes, 6.1, 0.48, diffusion, INVADING, ha="right")
    arrow(axes, (FRONT, 0.08), (FRONT + 1.3, 0.08), PREDICTED)
    front = "The front moves at speed $V$,\nwhich the cells there set."
    note(axes, FRONT + 0.3, 0.24, front, PREDICTED, ha="left")
    label(axes, "position $x$", "density $u$", "A population with an edge")
    axes.set(xlim=(0, 14.5), ylim=(0, 1.12))
    axes.set_xticks([0, FRONT], ["wall", "front, $L(t)$"])
    axes.set_yticks([0, 1], ["0", "$K$"])


def draw_law(axes: Axes) -> None:
    axes.axhline(0, color=NEUTRAL, linewidth=0.8)
    axes.plot([0, 0.4], [-0.6, 0], color=RECEDING, linewidth=2)
    axes.plot([0.4, 1], [0, 0.9], color=INVADING, linewidth=2)
    note(axes, 0.05, 0.62, "Many cells push\nthe front on.", INVADING, ha="left")
    note(axes, 0.98, -0.38, "With few,\nit recedes.", RECEDING, ha="right")
    label(axes, "density at the front", "speed $V$", r"One front's law: $V = \alpha u + \beta$")
    axes.set(xlim=(0, 1), xticks=[])
    axes.set_yticks([-0.6, 0], [r"$\beta$", "0"])


def draw_edge(axes: Axes, at_front: float, title: str, text: str) -> None:
    x = np.linspace(0, 1, 100)
    u = at_front + (1 - at_front) * np.tanh(2.2 * (1 - x))
    axes.fill_between(x, u, color=FILL)
    axes.plot([*x, 1], [*u, 0], color=INVADING, linewidth=2)
    arrow(axes, (0.55, 0.2), (0.97 if at_front else 1.35, 0.2), INVADING)
    note(axes, 1.75, 0.72, text, ha="right")
    label(axes, "position $x$", "density $u$", title)
    axes.set(xlim=(0, 1.75), ylim=(0, 1.05), yticks=[0])
    axes.set_xticks([1], ["front"])


def sketch() -> Figure:
    figure = new_figure(10, 6.2)
    panels = figure.subplot_mosaic("ppp;lms", height_ratios=(3, 2))
    draw_population(panels["p"])
    draw_law(panels["l"])
    draw_edge(panels["m"], 0.35, "A mass-conserving front", "No cell\ncrosses it.")
    draw_edge(panels["s"], 0.0, "A Stefan front", "Cells that reach\nit are lost, and\nmove it on.")
    return figure


if __name__ == "__main__":
    save_small(sketch(), IMAGES / "sketch.png", dpi=95)
