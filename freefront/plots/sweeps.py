"""The map of behaviours that a sweep found."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from freefront.model.problem import Array
from freefront.plots.style import INVADING, PREDICTED, RECEDING, label, literal, new_figure

COLOURS = {
    "invading": INVADING,
    "receding": RECEDING,
    "steady": PREDICTED,
    "outrunning": "#8fb8de",
    "blow-up": "#c0392b",
    "extinct": "#8c7a5b",
    "undecided": "#d9d9d9",
    "failed": "#000000",
}
_MOST_PANELS = 12

type Rows = Sequence[Mapping[str, Any]]


def sweep_figure(keys: Sequence[str], rows: Rows) -> Figure:
    """One key: speed along it. Two: a map. More: a map for each value of the others."""
    keys = [key for key in keys if len({str(row[key]) for row in rows}) > 1] or keys[:1]
    panels: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        panels.setdefault(", ".join(f"{key} = {row[key]}" for key in keys[2:]), []).append(row)
    count = min(len(panels), _MOST_PANELS)
    across = min(count, 3)
    down = -(-count // across)
    figure = new_figure(4.6 * across + 1.6, 4.2 * down)
    for index, (title, part) in enumerate(list(panels.items())[:count], 1):
        axes = figure.add_subplot(down, across, index)
        (plot_speeds if len(keys) == 1 else plot_map)(keys, part, axes)
        title = literal(title) or "Behaviour at the end of each run"
        axes.set_title(title, loc="left", fontsize="medium")
    if count < len(panels):
        figure.suptitle(f"The first {count} of {len(panels)} maps; the table has all the points")
    found = {_kind(row) for row in rows}
    patches = [Patch(color=colour, label=kind) for kind, colour in COLOURS.items() if kind in found]
    figure.legend(handles=patches, loc="outside right center", frameon=False)
    return figure


def plot_map(keys: Sequence[str], rows: Rows, axes: Axes) -> Axes:
    (x, column), (y, line) = (
        np.unique(_places([row[key] for row in rows], axis), return_inverse=True)
        for key, axis in zip(keys, (axes.xaxis, axes.yaxis), strict=False)
    )
    grid = np.full((len(y), len(x)), np.nan)
    grid[line, column] = [list(COLOURS).index(_kind(row)) for row in rows]
    colours = ListedColormap(list(COLOURS.values()))
    edges = _edges(x, axes.xaxis), _edges(y, axes.yaxis)
    axes.pcolormesh(*edges, grid, cmap=colours, vmin=-0.5, vmax=len(COLOURS) - 0.5)
    label(axes, *map(_name, keys[:2]))
    return axes


def plot_speeds(keys: Sequence[str], rows: Rows, axes: Axes) -> Axes:
    places = _places([row[keys[0]] for row in rows], axes.xaxis)
    for place, row in zip(places, rows, strict=True):
        colour = COLOURS[_kind(row)]
        if _kind(row) in ("blow-up", "failed") or row["front_speed"] is None:
            axes.plot(place, 0.03, "v", color=colour, transform=axes.get_xaxis_transform())
        else:
            axes.plot(place, row["front_speed"], "o", color=colour, mec="0.4", mew=0.5)
    axes.update_datalim([(place, 0) for place in places], updatey=False)
    label(axes, _name(keys[0]), "final front speed")
    return axes


def _name(key: str) -> str:
    return literal(key.removeprefix("parameters."))


def _kind(row: Mapping[str, Any]) -> str:
    return "failed" if row["outcome"] == "failed" else row["behaviour"]


def _places(values: list[Any], axis: Axis) -> Array:
    """Where values lie on an axis, which is made logarithmic or labelled to suit them."""
    if not all(isinstance(value, int | float) and np.isfinite(value) for value in values):
        names = list(dict.fromkeys(map(str, values)))
        axis.set_ticks(range(len(names)), [literal(name[:24]) for name in names])
        return np.array([names.index(str(value)) for value in values], dtype=float)
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    if len(distinct) > 2 and distinct[0] > 0 and gaps[-1] > 5 * gaps[0]:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    return np.array(values, dtype=float)


def _edges(centres: Array, axis: Axis) -> Array:
    scale = axis.get_transform()
    flat = scale.transform(centres)
    ends = np.diff(flat)[[0, -1]] if len(flat) > 1 else np.ones(2)
    padded = np.concatenate([[flat[0] - ends[0]], flat, [flat[-1] + ends[1]]])
    return scale.inverted().transform((padded[:-1] + padded[1:]) / 2)
