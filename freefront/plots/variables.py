"""A case's variables against time, and the marks of its events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from freefront.model.problem import Array
from freefront.plots.fronts import time_label
from freefront.plots.style import INVADING, NEUTRAL, PREDICTED, RECEDING, label, literal
from freefront.results.record import RunRecord

_MOST_ACROSS = 4
_MOST_SHOWN = 12  # variables: front.csv has them all
_MOST_LINES, _TICK = 20, 0.05  # an event that happens more often gets short marks, of this height
_EVENT_COLOURS = (PREDICTED, RECEDING, "#2b7bba", "#c0392b", NEUTRAL)


def _shown(result: RunRecord) -> list[tuple[str, Array]]:
    """Return the variables that change. A formula of a density that the front holds does not."""
    least, found = result.case.problem.tolerance, []
    for name, values in result.variables.items():
        if (
            len(finite := values[np.isfinite(values)])
            and np.ptp(finite) > least * abs(finite).max()
        ):
            found.append((name, values))
    return found[:_MOST_SHOWN]


def variable_grid(result: RunRecord) -> tuple[int, int]:
    """Return the rows and columns that give each variable a panel, and so its own scale."""
    count = len(_shown(result))
    down = -(-count // _MOST_ACROSS)
    return down, -(-count // max(down, 1))


def plot_variables(result: RunRecord, figure: SubFigure) -> None:
    """Draw the variables that change, each in its own panel."""
    grid, times = figure.add_gridspec(*variable_grid(result)), result.history.time
    # A row at an event is from just before it, so the next row's value is drawn from there on.
    before = np.flatnonzero(np.isin(times[:-1], [event.time for event in result.events]))
    for index, (name, values) in enumerate(_shown(result)):
        axes = figure.add_subplot(grid[index])
        curve = (
            np.insert(times, before + 1, times[before]),
            np.insert(values, before + 1, values[before + 1]),
        )
        axes.plot(*curve, color=INVADING)
        axes.ticklabel_format(useOffset=False)
        label(axes, time_label(result), "", literal(name))
        mark_events(result, [axes])


def mark_events(result: RunRecord, panels: Sequence[Axes], *, has_legend: bool = False) -> None:
    """Draw a faint line at each event on axes of time, in that event's own colour."""
    for number in sorted({occurrence.event for occurrence in result.events}):
        times = [time for time, event in result.events if event == number]
        colour = _EVENT_COLOURS[(number - 1) % len(_EVENT_COLOURS)]
        changed = ", ".join(result.case.events[number - 1]["set"])
        is_named = has_legend and number <= len(_EVENT_COLOURS)
        for axes in panels:
            name = f"event {number}: {literal(changed)}" if is_named and axes is panels[0] else None
            style: dict[str, Any] = {
                "color": colour,
                "linewidth": 0.8,
                "alpha": 0.6,
                "zorder": 1,
                "label": name,
            }
            axes.vlines(
                times,
                0,
                1 if len(times) <= _MOST_LINES else _TICK,
                transform=axes.get_xaxis_transform(),
                **style,
            )
    if has_legend and result.events:
        panels[0].legend(fontsize="small", framealpha=0.9, edgecolor="none")
