"""The front's position and speed against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from freefront.model.problem import Array
from freefront.model.records import Behaviour, Outcome
from freefront.plots.levels import level_name, plot_level, plot_level_speed, position_name
from freefront.plots.style import NEUTRAL, PREDICTED, in_units, label
from freefront.results.record import RunRecord
from freefront.results.sizes import typical_speed

_TYPICAL = np.linspace(0.01, 0.95, 60)  # shares of the run, short of a singular start or end
_SPIKE = 3  # times the largest typical speed: a faster start or end leaves the frame


def time_label(result: RunRecord) -> str:
    return in_units("time t", result.case.units.time)


def plot_front(result: RunRecord, axes: Axes, **style: Any) -> Axes:
    if not result.case.problem.has_front:
        return plot_level(result, axes, **style)
    history, region = result.history, result.case.problem.region
    (line,) = axes.plot(history.time, history.position, **style)
    if "rear_position" in history.extra:
        name = None if "label" in style else "rear"
        line.set_label(style.get("label", "front"))
        axes.plot(
            history.time, history.extra["rear_position"], "--", color=line.get_color(), label=name
        )
    if _has_bulk(result) and np.isfinite(history.level_position).any():
        line.set_label(style.get("label", "front"))
        axes.plot(history.time, history.level_position, color=NEUTRAL, label=_bulk(result))
    kind = "equivalent radius" if region.shape == "region" else position_name(region)
    label(axes, time_label(result), in_units(kind, result.case.units.length), "Front position")
    _finish(axes)
    return axes


def plot_speed(result: RunRecord, axes: Axes, **style: Any) -> Axes:
    if not result.case.problem.has_front:
        return plot_level_speed(result, axes, **style)
    history, region, units = result.history, result.case.problem.region, result.case.units
    earlier = axes.get_ylim() if axes.lines else None
    (line,) = axes.plot(history.time, history.speed, **style)
    others = len(axes.lines)
    if "rear_position" in history.extra and len(history) > 2:
        speeds = -region.outward * np.diff(history.extra["rear_position"]) / np.diff(history.time)
        middles = (history.time[1:] + history.time[:-1]) / 2
        name = None if "label" in style else "rear"
        axes.plot(middles, speeds, "--", color=line.get_color(), label=name)
    if result.behaviour is Behaviour.OUTRUNNING and _has_bulk(result):
        late = history.time > _times(result, 0.02)
        axes.plot(history.time[late], history.level_speed[late], color=NEUTRAL, label=_bulk(result))
    if wave := result.predicted_wave:
        name = "planar wave" if region.round or region.meshed else "stable wave"
        axes.axhline(wave.speed, ls="--", color=PREDICTED, label=f"{name}, {wave.speed:.5g}")
    if len(axes.lines) > others:
        line.set_label(style.get("label", "front"))
    _frame_speeds(result, axes, [each.get_xydata() for each in axes.lines[others - 1 :]])
    if earlier:
        axes.set_ylim(min(earlier[0], axes.get_ylim()[0]), max(earlier[1], axes.get_ylim()[1]))
    title = f"Front speed. Behaviour: {result.behaviour}"
    if result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED):
        title = f"Front speed (run {result.outcome})"
    name = in_units("mean speed" if region.meshed else "outward speed", units.speed)
    label(axes, time_label(result), name, "Front speed" if earlier else title)
    _finish(axes)
    return axes


def _has_bulk(result: RunRecord) -> bool:
    """Return whether to draw the tracked level: if it was asked for, or the front left it."""
    wanted = result.behaviour is Behaviour.OUTRUNNING or result.case.track.level is not None
    return wanted and result.case.problem.level is not None


def _bulk(result: RunRecord) -> str:
    return f"where {level_name(result)}"


def _finish(axes: Axes) -> None:
    if axes.get_xscale() == axes.get_yscale() == "linear":
        axes.ticklabel_format(useOffset=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")


def _times(result: RunRecord, shares: Any) -> Array:
    return result.history.time[0] + shares * np.ptp(result.history.time)


def _frame_speeds(result: RunRecord, axes: Axes, curves: list[Any]) -> None:
    """Keep a singular start or end from flattening the rest, and round-off from filling it."""
    last, curves = result.final.speed, [curve.T for curve in curves if len(curve)]
    speeds = np.concatenate([speed[np.isfinite(speed)] for _, speed in curves])
    typical = np.concatenate([np.interp(_times(result, _TYPICAL), *curve) for curve in curves])
    if len(speeds) < 2 or not len(typical := typical[np.isfinite(typical)]):
        return
    usual = typical_speed(result.case.problem, result.history.time, result.history.position)
    reach = max(float(abs(typical).max()), 1e-3 * usual)
    if result.outcome is Outcome.BLOW_UP and abs(last) > _SPIKE * reach:
        axes.set_yscale("asinh", linear_width=10 ** np.floor(np.log10(reach)), subs=(1,))
        axes.set_ylim(min(2 * speeds.min(), 0), max(2 * speeds.max(), 0))
        axes.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
        return
    low, high = speeds.min(), speeds.max()
    low = low if low > -_SPIKE * reach else typical.min() - reach / 2
    high = high if high < _SPIKE * reach else typical.max() + reach / 2
    margin = max(0.05 * (high - low), (1e-3 * reach - (high - low)) / 2)
    axes.set_ylim(low - margin, high + margin)
    if not low - margin <= last <= high + margin:
        corner = (0.85, 0.9 if last > high else 0.04)
        axes.annotate(
            f"ends at {last:.3g}", corner, xycoords="axes fraction", ha="right", size="small"
        )
