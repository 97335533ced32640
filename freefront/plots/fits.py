"""The picture of a fit: the data with the fitted curves, the residuals, and the profiles."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from freefront.errors import InputError
from freefront.fitting.measurements import densities
from freefront.fitting.profiles import DEVIATIONS, THRESHOLD
from freefront.fitting.result import Determination, Estimate, FitResult, FittedSeries
from freefront.inputs.case import Case
from freefront.model.values import choice
from freefront.plots.style import (
    INVADING,
    NEUTRAL,
    PREDICTED,
    in_units,
    label,
    literal,
    new_figure,
    own_axes,
)

_MOST_PANELS, _ACROSS, _PROFILES_ACROSS = 9, 3, 4
_MOST_SHARING = 6  # series in one panel
_CONFIDENCE, _PREDICTION = 0.4, 0.13  # the opacity of each band
_DEEPEST = 2.6  # of a profile's fall: a little past the threshold
_WIDE = 8.0  # a profile over a larger ratio is drawn on a log scale
_FEW = np.log(100)  # a log scale shorter than this has too few powers of ten to label
_TITLE_LETTERS = 23  # to a line, over the narrowest profile
_NAMES = {"position": "front position", "speed": "front speed", "density": "front density"}


class _ColourGroup(NamedTuple):
    """The data that are drawn in one colour: a series through time, or one profile."""

    series: FittedSeries
    points: np.ndarray
    on_curve: np.ndarray
    name: str

    @property
    def at(self) -> np.ndarray:
        data = self.series.data
        return (data.time if data.x is None else data.x)[self.points]

    def dots(self, colour: Any) -> dict[str, Any]:
        size = 3.5 if len(self.series.data.time) < 300 else 1.5
        return {"color": colour, "markersize": size, "markeredgewidth": 0}


def fit_figure(result: FitResult) -> Figure:
    panels, count = list(_panels(result.series)), len(result.parameters)
    shown, across = panels[:_MOST_PANELS], min(len(panels), _ACROSS)
    down, rows = -(-len(shown) // across), -(-count // _PROFILES_ACROSS)
    figure = new_figure(max(8.6, 4.3 * across), 4.6 * down + 2.3 * rows)
    halves = figure.add_gridspec(2, height_ratios=[2 * down, rows])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    grid = upper.add_gridspec(2 * down, across, height_ratios=[3, 1] * down)
    for index, groups in enumerate(shown):
        row, column = divmod(index, across)
        axes = upper.add_subplot(grid[2 * row, column])
        below = upper.add_subplot(grid[2 * row + 1, column], sharex=axes)
        _draw_data(axes, groups, explain=not index)
        _label_data(axes, groups, result.case)
        _draw_residuals(below, groups)
        label(below, axes.get_xlabel(), "residual / noise")
        axes.set_xlabel("")
        axes.tick_params(labelbottom=False)
    if len(panels) > len(shown):
        upper.suptitle(f"The first {len(shown)} of {len(panels)} sets of data", fontsize="medium")
    for index, (name, estimate) in enumerate(result.parameters.items()):
        axes = lower.add_subplot(rows, -(-count // rows), index + 1)
        _draw_profile(
            axes, name, estimate, result.bounds[name], first=index % -(-count // rows) == 0
        )
    return figure


def plot_data(result: FitResult, axes: Axes | None, panel: int) -> Axes:
    panels = list(_panels(result.series))
    if panel not in range(len(panels)):
        raise InputError(f"give a number from 0 to {len(panels) - 1}.", key="panel")
    _draw_data(axes := own_axes(axes), panels[panel], explain=True)
    _label_data(axes, panels[panel], result.case)
    return axes


def plot_likelihood(result: FitResult, axes: Axes | None, name: str) -> Axes:
    name = choice("parameter", name, result.parameters)
    _draw_profile(axes := own_axes(axes), name, result.parameters[name], result.bounds[name], True)
    return axes


def _panels(fitted: Sequence[FittedSeries]) -> Iterator[list[_ColourGroup]]:
    """Yield the data of each panel. Series of one quantity through time share a panel."""
    shared: dict[str, list[_ColourGroup]] = {}
    for series in fitted:
        data, curve = series.data, series.curve
        if data.x is None:
            whole = _ColourGroup(
                series, np.arange(len(data.time)), np.argsort(curve.time), series.label
            )
            shared.setdefault(data.quantity, []).append(whole)
    for groups in shared.values():
        yield from (groups[i : i + _MOST_SHARING] for i in range(0, len(groups), _MOST_SHARING))
    for series in (series for series in fitted if series.data.x is not None):
        yield [
            _ColourGroup(series, series.data.time == t, series.curve.time == t, f"t = {t:g}")
            for t in np.unique(series.curve.time)
        ]


def _colours(groups: Sequence[_ColourGroup]) -> Any:
    return (
        colormaps["viridis"](np.linspace(0.85, 0, len(groups))) if len(groups) > 1 else [INVADING]
    )


def _draw_residuals(axes: Axes, groups: Sequence[_ColourGroup]) -> None:
    for group, colour in zip(groups, _colours(groups), strict=True):
        axes.plot(group.at, group.series.residuals[group.points], "o", **group.dots(colour))
    axes.axhspan(-DEVIATIONS, DEVIATIONS, color=NEUTRAL, alpha=_PREDICTION, linewidth=0)
    axes.axhline(0, color=NEUTRAL, linewidth=0.8)


def _draw_data(axes: Axes, groups: Sequence[_ColourGroup], explain: bool) -> None:
    colours, first = _colours(groups), groups[0].series
    for group, colour in zip(groups, colours, strict=True):
        _draw_group(axes, group, colour)
    handles: list[Any] = [
        Line2D([], [], color=colour, marker="o", markersize=3, label=literal(group.name or "data"))
        for group, colour in zip(groups, colours, strict=True)
        if len(groups) > 1 or first.data.x is not None
    ]
    shade = NEUTRAL if len(groups) > 1 else INVADING
    if explain:
        handles.append(Patch(color=shade, alpha=_CONFIDENCE, linewidth=0, label="95% confidence"))
    if explain and first.curve.prediction is not None:
        handles.append(Patch(color=shade, alpha=_PREDICTION, linewidth=0, label="95% prediction"))
    if handles:
        axes.legend(
            handles=handles, frameon=False, fontsize="small", ncols=2 if len(handles) > 4 else 1
        )


def _label_data(axes: Axes, groups: Sequence[_ColourGroup], case: Case) -> None:
    series, units = groups[0].series, case.units
    quantity, profile = series.data.quantity, series.data.x is not None
    known = {name: units.of(species) for name, species in densities(case.problem).items()}
    known |= {"speed": units.speed, "area": units.length and f"{units.length}\u00b2"}
    unit = units.length if quantity.endswith(("position", "perimeter")) else known.get(quantity)
    name = (quantity if profile else _NAMES.get(quantity, quantity)).replace("_", " ", 1)
    across = in_units("x", units.length) if profile else in_units("time", units.time)
    title = literal(series.label) if profile or len(groups) == 1 else ""
    label(axes, across, in_units(name, unit), title)


def _draw_group(axes: Axes, group: _ColourGroup, colour: Any) -> None:
    series, points, on = group.series, group.points, group.on_curve
    data, curve = series.data, series.curve
    along = (curve.time if curve.x is None else curve.x)[on]
    for band, alpha in ((curve.prediction, _PREDICTION), (curve.confidence, _CONFIDENCE)):
        if band is not None:
            axes.fill_between(along, *band[:, on], color=colour, alpha=alpha, linewidth=0)
    axes.plot(along, curve.model[on], color=colour, linewidth=1.2)
    bars = None if data.sd is None else data.sd[points]
    axes.errorbar(
        group.at, data.values[points], bars, fmt="o", elinewidth=0.7, **group.dots(colour)
    )


def _draw_profile(
    axes: Axes, name: str, found: Estimate, bounds: tuple[float, float], first: bool
) -> None:
    values, heights = np.array(found.profile or [(found.estimate, 0.0)]).T
    wide = values[0] > 0 and values[-1] > _WIDE * values[0]
    places = np.log(values) if wide else values
    # The signed root of the fall is nearly straight, so a few samples give the whole curve.
    roots = np.sign(values - found.estimate) * np.sqrt(np.maximum(-heights, 0))
    fine = np.linspace(places[0], places[-1], 200)
    axes.plot(
        np.exp(fine) if wide else fine, -(np.interp(fine, places, roots) ** 2), color=INVADING
    )
    axes.plot(found.estimate, 0, "o", color=INVADING, markersize=4)
    axes.axhline(-THRESHOLD, color=NEUTRAL, linestyle=":", linewidth=1)
    for end in (end for end in (found.lower, found.upper) if end is not None):
        axes.plot([end, end], [-_DEEPEST, -THRESHOLD], color=INVADING, linewidth=0.8)
    for bound in bounds if found.verdict is not Determination.DETERMINED else ():
        if np.isclose(values[[0, -1]], bound, rtol=1e-2, atol=1e-3 * np.ptp(values)).any():
            axes.axvline(bound, color=PREDICTED, linestyle="--", linewidth=1)
    axes.set(ylim=(-_DEEPEST, 0.3), xscale="log" if wide else "linear")
    if wide:
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if np.ptp(places) < _FEW else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(3))
    title = f"{name}: {found.verdict}"
    if found.trades_off_with:
        title += f", trades off with {', '.join(found.trades_off_with)}"
    label(
        axes, name, "profile log-likelihood" if first else "", textwrap.fill(title, _TITLE_LETTERS)
    )
