"""The map of behaviours that a sweep found."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator

from freefront.errors import InputError
from freefront.model.problem import Array
from freefront.plots.style import (
    INVADING,
    PREDICTED,
    RECEDING,
    label,
    literal,
    new_figure,
    own_axes,
)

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
_MOST_MARKED = 10_000  # samples: more would hide the map

type Rows = Sequence[Mapping[str, Any]]


def sweep_figure(keys: Sequence[str], rows: Rows) -> Figure:
    """Draw the speed along one key, a map of two, or a map for each value of any others."""
    keys = _varied(keys, rows)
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
    figure.legend(handles=_patches(rows), loc="outside right center", frameon=False)
    return figure


def plot_sweep(keys: Sequence[str], rows: Rows, axes: Axes | None) -> Axes:
    """Draw a sweep of one key or two on a single pair of axes."""
    if len(keys := _varied(keys, rows)) > 2:
        raise InputError(f"{len(keys)} keys need a map for each value of the last. Use plot().")
    axes = (plot_speeds if len(keys) == 1 else plot_map)(keys, rows, own_axes(axes))
    axes.legend(handles=_patches(rows), frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return axes


def _varied(keys: Sequence[str], rows: Rows) -> Sequence[str]:
    return [key for key in keys if len({str(row[key]) for row in rows}) > 1] or keys[:1]


def _patches(rows: Rows) -> list[Patch]:
    found = {_kind(row) for row in rows}
    return [Patch(color=colour, label=kind) for kind, colour in COLOURS.items() if kind in found]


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
    if len(rows) <= _MOST_MARKED:
        size = min(3.0, 40 / max(len(x), len(y)))
        axes.plot(
            x[column],
            y[line],
            "o",
            ms=size,
            color="white",
            mec="0.2",
            mew=size / 6,
            clip_on=False,
            zorder=3,
        )
    label(axes, *map(_name, keys[:2]))
    return axes


def plot_speeds(keys: Sequence[str], rows: Rows, axes: Axes) -> Axes:
    places = _places([row[keys[0]] for row in rows], axes.xaxis)
    # Where no front moves, as in a case that has none, the tracked level may.
    is_still = not any(row["front_speed"] for row in rows)
    moving = "level" if is_still and any(row.get("level_speed") for row in rows) else "front"
    for place, row in zip(places, rows, strict=True):
        colour, speed = COLOURS[_kind(row)], row[f"{moving}_speed"]
        # At a singular end, the speed is that of an arbitrary moment on the way to infinity.
        if row["outcome"] in ("blow-up", "reached-wall", "failed") or speed is None:
            axes.plot(place, 0.03, "v", color=colour, transform=axes.get_xaxis_transform())
        else:
            axes.plot(place, speed, "o", color=colour, mec="0.4", mew=0.5)
    axes.update_datalim([(place, 0) for place in places], updatey=False)
    label(axes, _name(keys[0]), f"final {moving} speed")
    return axes


def _name(key: str) -> str:
    return literal(key.removeprefix("parameters."))


def _kind(row: Mapping[str, Any]) -> str:
    return "failed" if row["outcome"] == "failed" else row["behaviour"]


def _places(values: list[Any], axis: Axis) -> Array:
    """Return where values lie on an axis, which is made logarithmic or labelled to suit them."""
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
    """Return the cells' edges, midway between samples. Numbers end at the last; names get room."""
    scale = axis.get_transform()
    flat = scale.transform(centres)
    is_range = len(flat) > 1 and not isinstance(axis.get_major_locator(), FixedLocator)
    ends = np.zeros(2) if is_range else np.ones(2)
    padded = np.concatenate([[flat[0] - ends[0]], flat, [flat[-1] + ends[1]]])
    return scale.inverted().transform((padded[:-1] + padded[1:]) / 2)
