"""The picture of a run: its saved states, and the front and the variables against time."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from freefront.plots.fronts import plot_front, plot_speed
from freefront.plots.levels import plot_contours
from freefront.plots.outlines import plot_fronts_and_area, plot_outlines
from freefront.plots.profiles import plot_profiles, require_1d
from freefront.plots.style import INVADING, RECEDING, in_units, new_figure, own_axes, time_legend
from freefront.plots.variables import mark_events, plot_variables, variable_grid
from freefront.results.record import RunRecord
from freefront.results.sizes import typical_speed

_MOST_IN_A_COLUMN = 4  # species
_PANEL_HEIGHT = 1.9  # inches


def run_figure(result: RunRecord) -> Figure:
    if result.outlines and not result.case.problem.has_front:
        figure, part = _with_variables(result, 10, 5.8)
        panels = part.subplot_mosaic("fp;fs", width_ratios=(3, 2))
        _add_lengths(result, plot_contours(result, panels["f"]))
        position, speed = panels["p"], panels["s"]
    elif result.outlines:
        figure, part = _with_variables(result, 10, 5.8)
        spare = plot_fronts_and_area(result, part)
        _add_lengths(result, next(axes for axes in part.axes if axes is not spare))
        place = spare.get_subplotspec()
        assert place
        spare.remove()
        position, speed = place.subgridspec(2, 1).subplots(sharex=True)  # type: ignore[misc]
    elif result.profiles:
        figure, position, speed = _profiles_figure(result)
    else:
        figure, part = _with_variables(result, 10, 3.9)
        position, speed = part.subplots(1, 2)
    problem, history = result.case.problem, result.history
    at_rest = -problem.tolerance * typical_speed(problem, history.time, history.position)
    colour = INVADING if result.final.speed >= at_rest else RECEDING
    plot_front(result, position, color=colour)
    plot_speed(result, speed, color=colour)
    mark_events(result, [position, speed], has_legend=True)
    if result.outlines or result.profiles:
        position.set_xlabel("")
    return figure


def _with_variables(
    result: RunRecord, width: float, height: float
) -> tuple[Figure, Figure | SubFigure]:
    """Return a figure with any variables drawn at its foot, and the part of this size above."""
    if not (below := _PANEL_HEIGHT * variable_grid(result)[0]):
        return (figure := new_figure(width, height)), figure
    figure = new_figure(width, height + below)
    grid = figure.add_gridspec(2, 1, height_ratios=(height, below))
    part = figure.add_subfigure(grid[0])
    plot_variables(result, figure.add_subfigure(grid[1]))
    return figure, part


def species_grid(count: int) -> tuple[int, int]:
    """Return the rows and columns that give each species a panel, and so its own scale."""
    across = -(-count // _MOST_IN_A_COLUMN)
    return -(-count // across), across


def _profiles_figure(result: RunRecord) -> tuple[Figure, Axes, Axes]:
    down, across = species_grid(count := len(result.species))
    figure, part = _with_variables(result, 6.5 + 4 * across, max(4.6, _PANEL_HEIGHT * down))
    halves = part.add_gridspec(1, 2, width_ratios=(1.5 + 5 * across, 4))
    left, right = part.add_subfigure(halves[0]), part.add_subfigure(halves[1])
    panels: list[Axes] = []
    for index, name in enumerate(result.species):
        axes = left.add_subplot(down, across, index + 1, sharex=panels[0] if panels else None)
        panels.append(plot_profiles(result, axes, name))
        if index:
            axes.set_title("", loc="left")
        if index < count - across:
            axes.set_xlabel("")
    curves = panels[0].get_legend_handles_labels()
    title = in_units("time", result.case.units.time)
    left.legend(*curves, title=title, frameon=False, fontsize="small", loc="outside right center")
    position, speed = right.subplots(2, 1, sharex=True)
    return figure, position, speed


def plot_states(result: RunRecord, axes: Axes | None, name: str) -> Axes:
    """Draw one species' profiles or, in 2D, the fronts."""
    if result.outlines:
        plot = plot_outlines if result.case.problem.has_front else plot_contours
        return _add_lengths(result, plot(result, own_axes(axes)))
    require_1d(result, "a picture of profiles")
    time_legend(axes := plot_profiles(result, own_axes(axes), name), result.case.units.time)
    return axes


def _add_lengths(result: RunRecord, axes: Axes) -> Axes:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_label_text(in_units(axis.get_label_text(), result.case.units.length))
    return axes
