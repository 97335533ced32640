"""A 1D run between its saved times: a diagram over place and time, and an animation."""

from dataclasses import replace
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from freefront.model.problem import Array
from freefront.ownership.pictures import MARK
from freefront.plots.fronts import time_label
from freefront.plots.levels import has_level, level_name
from freefront.plots.profiles import (
    density_label,
    frame_densities,
    front_points,
    place_label,
    require_1d,
)
from freefront.plots.runs import species_grid
from freefront.plots.style import INVADING, in_units, label, new_figure, own_axes
from freefront.results.record import RunRecord
from freefront.runs.replay import snapshots

_ROWS, _FRAMES = 161, 61  # evenly spaced times
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 301))) / 2  # of a profile's length, crowded at its ends
_SPIKE = 50  # times the usual peak: beyond this, colours are logarithmic
_FRAME_DPI, _FRAME_COLOURS = 90, 32
_FRAME_MILLISECONDS, _LAST_MILLISECONDS = 70, 1500


def _resampled(result: RunRecord, count: int) -> RunRecord:
    """Return the run with its profiles at evenly spaced times."""
    times = np.unique(np.linspace(result.history.time[0], result.final.time, count)).tolist()
    return replace(result, profiles=tuple(snapshots(result, times)))


def space_time_figure(result: RunRecord) -> Figure:
    require_1d(result, "a space-time diagram")
    across, down = species_grid(len(result.species))
    figure, dense = new_figure(1.2 + 4.6 * across, 4.2 * down), _resampled(result, _ROWS)
    first = None
    for index, name in enumerate(result.species, 1):
        axes = _draw(dense, figure.add_subplot(down, across, index, sharex=first), name)
        first = first or axes
    return figure


def plot_space_time(result: RunRecord, axes: Axes | None, name: str) -> Axes:
    require_1d(result, "a space-time diagram")
    return _draw(_resampled(result, _ROWS), own_axes(axes), name)


def _draw(dense: RunRecord, axes: Axes, name: str) -> Axes:
    """Draw the density on points that follow the front, so that its edge is sharp."""
    profiles, history = dense.species[name].profiles, dense.history
    x = np.array([p.x[0] + _SHARES * np.ptp(p.x) for p in profiles])
    u = np.array([np.interp(row, p.x, p.density) for row, p in zip(x, profiles, strict=True)])
    t = np.broadcast_to([[profile.time] for profile in profiles], x.shape)
    norm = _norm(u, is_signed=dense.case.problem.equations.of(name).is_signed)
    colours = axes.pcolormesh(x, t, u, shading="gouraud", norm=norm, rasterized=True)
    marked, title = history.position, "Density (a line marks the front)"
    if not dense.case.problem.has_front:
        marked = history.level_position
        title = f"Density (a line marks {level_name(dense)})" if has_level(dense) else "Density"
    axes.plot(marked, history.time, color="black", linewidth=1)
    if "rear_position" in history.extra:
        axes.plot(history.extra["rear_position"], history.time, color="black", linewidth=1)
    axes.figure.colorbar(colours, ax=axes, label=density_label(dense, name))
    axes.margins(y=0)
    label(axes, place_label(dense), time_label(dense), title)
    return axes


def _norm(u: Array, *, is_signed: bool) -> Normalize:
    usual = float(np.median(u.max(axis=1)))
    if not is_signed and u.max() > _SPIKE * max(usual, u[0].max()) > 0:
        return LogNorm(max(usual, u[0].max()) / 100, u.max(), clip=True)
    low = min(u.min(), 0.0) if u.min() < -1e-3 * u.max() else 0.0
    return Normalize(low, u.max() if u.max() > low else low + 1.0)


def animate(result: RunRecord, path: str | PathLike[str]) -> None:
    """Write a GIF of every species' profile through the run."""
    from PIL import Image

    require_1d(result, "an animation of profiles")
    dense, (down, across) = _resampled(result, _FRAMES), species_grid(len(result.species))
    figure = new_figure(2 + 5 * across, 1.8 + 1.8 * down)
    figure.set_dpi(_FRAME_DPI)
    canvas, curves = FigureCanvasAgg(figure), {}
    for index, name in enumerate(dense.species, 1):
        axes = _animation_axes(dense, figure.add_subplot(down, across, index), name)
        (curves[name],) = axes.plot([], [], "-o", color=INVADING, markersize=5, animated=True)
    clock = figure.suptitle("t", x=0.02, ha="left", fontsize="medium", animated=True)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []  # axes are slow to draw
    for index, now in enumerate(dense.profiles):
        canvas.restore_region(background)
        for name, curve in curves.items():
            profile = dense.species[name].profiles[index]
            curve.set(
                data=(profile.x, profile.density), markevery=front_points(dense, name, profile)
            )
        clock.set_text(in_units(f"t = {now.time:.4g}", result.case.units.time))
        for artist in (*curves.values(), clock):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    first, *rest = (frame.quantize(_FRAME_COLOURS) for frame in frames)
    pauses = [_FRAME_MILLISECONDS] * len(rest) + [_LAST_MILLISECONDS]
    first.save(
        path, "GIF", save_all=True, append_images=rest, duration=pauses, loop=0, comment=MARK
    )


def _animation_axes(dense: RunRecord, axes: Axes, name: str) -> Axes:
    """Label the axes, and set limits that hold every frame."""
    ends = np.array([profile.x[[0, -1]] for profile in dense.profiles])
    margin = 0.03 * np.ptp(ends) or 1.0
    axes.set_xlim(ends.min() - margin, ends.max() + margin)
    frame_densities(dense, axes, name, list(dense.species[name].profiles))
    label(axes, place_label(dense), density_label(dense, name))
    return axes
