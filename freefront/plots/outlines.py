"""The fronts of a 2D run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.plots.style import coloured, label, new_figure, time_legend
from freefront.results.result import Result


def outlines_figure(result: Result) -> tuple[Figure, Axes]:
    """The picture of a 2D run, and the axes left empty in it for the speed."""
    figure = new_figure(10, 3.9)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plot_outlines(result, left)
    return figure, right


def plot_outlines(result: Result, axes: Axes) -> Axes:
    is_round = result.case.problem.region.round
    # Beside the distance that it travels, a small ripple would look like a straight line.
    height, travel = max(np.ptp(o.x) for o in result.outlines), np.ptp(result.history.position)
    centred = not is_round and 1e-8 * travel < height < 0.02 * travel
    for outline, colour in coloured(result.outlines):
        points = np.arange(len(outline.x) + is_round) % len(outline.x)
        x = outline.x - centred * result.at(outline.time).position
        axes.plot(x[points], outline.y[points], color=colour, label=f"{outline.time:.5g}")
    if is_round:
        axes.set_aspect("equal", adjustable="datalim")
    label(axes, "$x$, less its mean" if centred else "$x$", "$y$", "The front")
    time_legend(axes)
    return axes
