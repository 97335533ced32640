"""The densities of a 1D run, along x."""

import numpy as np
from matplotlib.axes import Axes

from freefront.errors import InputError
from freefront.model.records import Behaviour, Outcome, Profile
from freefront.plots.style import NEUTRAL, PREDICTED, coloured, in_units, label, literal
from freefront.results.record import RunRecord

_MARGIN = 0.04  # of the densities' range, so that a dot at zero is whole
_SPIKE = 50  # times the start and the capacity: a higher peak is drawn on a logarithmic scale
_FADED = 0.02  # of the highest peak: a curve below this cannot be told from the axis
_WAVE_REACH = 15  # natural lengths behind the front, over which its wave is drawn
_DECADES = 12  # that a dying population is followed down through


def require_1d(result: RunRecord, picture: str) -> None:
    if result.case.problem.region.meshed:
        raise InputError(f"{picture} needs a 1D run. `freefront plot` draws this one's fields.")


def place_label(result: RunRecord) -> str:
    place = "radius $r$" if result.case.problem.region.round else "position $x$"
    return in_units(place, result.case.units.length)


def density_label(result: RunRecord, name: str) -> str:
    text = literal(name) if result.case.species else "density $u$"
    return in_units(text, result.case.units.of(name))


def plot_profiles(result: RunRecord, axes: Axes, name: str) -> Axes:
    shown = coloured(result.species[name].profiles)
    for profile, colour in shown:
        axes.plot(profile.x, profile.density, color=colour, label=f"{profile.time:.5g}")
        points = front_points(result, name, profile)
        axes.plot(profile.x[points], profile.density[points], "o", color=colour, markersize=4)
    _overlay_wave(result, axes)
    if frame_densities(result, axes, name, [profile for profile, _ in shown]):
        _zoom_to_front(result, axes)
    fronts = (
        "dots mark the fronts"
        if result.case.problem.equations.back.moves
        else "a dot marks the front"
    )
    problem, title = result.case.problem, f"Density ({fronts})"
    if not problem.has_front:
        title = "Density"
        if name == problem.tracked and np.isfinite(result.history.level_position).any():
            axes.axhline(problem.level or 0.0, color=NEUTRAL, linestyle=":", linewidth=1)
    label(axes, place_label(result), density_label(result, name), title)
    return axes


def front_points(result: RunRecord, name: str, profile: Profile) -> list[int]:
    """Return the indices of the points of a species' profile on the front and any rear."""
    if not result.case.problem.has_front:
        return []
    equations = result.case.problem.equations
    inner, outer = (0, -1) if result.case.problem.region.outward > 0 else (-1, 0)
    side = equations.of(name).side
    front = {"inside": outer, "beyond": inner, "both": len(profile.x) // 2}[side]
    return [front, inner] if equations.back.moves and side != "beyond" else [front]


def frame_densities(result: RunRecord, axes: Axes, name: str, profiles: list[Profile]) -> bool:
    """Set limits that no spike or dying population flattens. Return whether it spikes."""
    peaks = np.array([profile.density.max() for profile in profiles])
    lowest, unit = min(p.density.min() for p in profiles), result.case.problem.scales.unit(name)
    highest, can_be_log = peaks.max(), not result.case.problem.equations.of(name).is_signed
    spike, floor = can_be_log and highest > _SPIKE * max(peaks[0], unit), highest / 10**_DECADES
    is_faded = max(np.median(peaks), peaks[-1]) < _FADED * highest and (peaks > floor).sum() > 1
    if spike:
        axes.set_yscale("log")
        axes.set_ylim(max(lowest / 2, (peaks[0] or unit) / 100), 2 * highest)
    elif can_be_log and is_faded:
        axes.set_yscale("log")
        axes.set_ylim(max(peaks[peaks > floor].min() / 30, floor), 3 * highest)
    else:
        low, high = min(lowest, 0.0), max(highest, 0.0) or (0.0 if lowest < 0 else 1.0)
        axes.set_ylim(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
    return bool(spike)


def _zoom_to_front(result: RunRecord, axes: Axes) -> None:
    """Narrow the view to a thin spike at the front, if all that happened lies near it."""
    last, fronts = result.profiles[-1], result.history.position
    reach = 3 * np.ptp(fronts)
    if result.final.density > 0.5 * last.density.max() and 0 < reach < np.ptp(last.x) / 2:
        low, high = axes.get_xlim()
        inside, outside = -reach, 0.05 * reach
        if result.case.problem.region.outward < 0:
            inside, outside = -outside, -inside
        axes.set_xlim(max(fronts.min() + inside, low), min(fronts.max() + outside, high))


def _overlay_wave(result: RunRecord, axes: Axes) -> None:
    if result.behaviour not in (Behaviour.INVADING, Behaviour.RECEDING):
        return
    if result.outcome is Outcome.COMPLETED and (wave := result.predicted_wave):
        x, outward = result.profiles[-1].x, result.case.problem.region.outward
        behind = np.minimum(outward * (x - result.final.position), 0)
        own = np.ptp(x) / 2 if "rear_position" in result.history.extra else np.inf
        near = behind > -min(_WAVE_REACH * result.case.problem.scales.length, own)
        axes.plot(x[near], wave.profile(behind[near]), "--", color=PREDICTED, label="wave")
