"""The number of waves that the linear law f = alpha u + beta has, and their stability.

For one alpha, the wave with front density U* belongs to beta = c(U*) - alpha U*. So a whole column
of the map is read off the speed curve, and its boundaries are curves with U* as their parameter.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from freefront.model.expression import apply
from freefront.model.law import Law
from freefront.model.problem import Array
from freefront.phaseplane.branch import Branch, ContinuationPoint
from freefront.phaseplane.fronts import CONSERVING
from freefront.phaseplane.stability import Linearisation
from freefront.phaseplane.wave_profile import WaveProfile

type Counts = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class RegimeMap:
    """The counts of waves, with a row for each `beta` and a column for each `alpha`."""

    alpha: Array
    beta: Array
    stable_invading: Counts
    unstable_invading: Counts
    stable_receding: Counts
    unstable_receding: Counts
    steady: NDArray[np.bool_]
    """The points at which the uniform state stands still. It is not among the counts."""
    boundaries: Mapping[str, tuple[Array, Array]]
    """The curves (alpha, beta) named steady, fold, sparsest, densest and any oscillation."""


def least_stable_slope(branch: Branch, node: ContinuationPoint) -> float:
    """Return the f'(U*) above which this wave is stable.

    An eigenvalue crosses zero where the law is tangent to the speed curve. With strong crowding a
    complex pair may still be growing there, and then the threshold is where that pair crosses.
    """
    tangent = tangent_slope(branch, node)
    if tangent < 0 <= branch.medium.reaction(node.orbit.front_density):
        return tangent  # the gain's residues then share a sign, so no eigenvalue is complex
    shape, unit = WaveProfile(node.orbit), branch.medium.speed / node.orbit.front_density

    def problem(slope: float) -> Linearisation:
        law = Law(apply("*", float(slope), "u"))
        return Linearisation(shape, replace(CONSERVING, velocity=law), 0.0)

    threshold = max((tangent, *problem(0.0).oscillation_onsets()))
    above = problem(threshold + abs(threshold) / 2 + unit).eigenvalue()
    return float(threshold) if above is None or above.real < 0 else math.inf


def regime_map(branch: Branch, alpha: Array, beta: Array, drift: float) -> RegimeMap:
    branch.resolve(1e-6)
    x = branch.grid()
    u, (c, rise) = branch.medium.density(x), branch.speeds(x)
    c = np.where(abs(x) < 1e-12, 0.0, c) + drift
    slope, capacity = rise / u, branch.medium.capacity
    onset = slope + _oscillation_margin(branch, x, _in_view(u, c, alpha, beta))

    steady = np.isclose(beta[:, None], drift - capacity * alpha, 1e-12, 1e-14 * branch.medium.speed)
    counts = np.zeros((4, beta.size, alpha.size), dtype=np.int64)
    for column, a in enumerate(alpha):
        levels = np.where(steady[:, column], drift - capacity * a, beta)
        counts[..., column] = _column(x, c - a * u, (onset > slope) & (a < onset), levels)

    across, down = np.array([alpha.min(), alpha.max()]), np.array([beta.min(), beta.max()])
    boundaries = {
        "steady": (across, drift - capacity * across),
        "fold": (slope, c - slope * u),
        "sparsest": (across, c[0] - across * u[0]),
        "densest": ((c[-1] - down) / u[-1], down),
    }
    if (onset > slope).any():
        onset = np.where(onset > slope, onset, np.nan)
        boundaries["oscillation"] = (onset, c - onset * u)
    stable_in, unstable_in, stable_out, unstable_out = counts
    return RegimeMap(
        alpha, beta, stable_in, unstable_in, stable_out, unstable_out, steady, boundaries
    )


def _oscillation_margin(branch: Branch, x: Array, in_view: NDArray[np.bool_]) -> Array:
    """Return how far the stability threshold lies above the curve's slope, from samples."""
    seen = x[in_view & (x > -12) & (x < 7)]
    if not seen.size:
        return np.zeros_like(x)
    margins: dict[float, float] = {}

    def sample(at: float) -> float:
        node = branch.exact(at)
        margins[at] = min(least_stable_slope(branch, node) - tangent_slope(branch, node), 1e100)
        return 1e-4 * abs(tangent_slope(branch, node))

    def refine(low: float, high: float) -> None:
        if high - low > 2e-3 and (margins[low] or margins[high]):
            tolerance = sample(middle := (low + high) / 2)
            if abs(margins[middle] - (margins[low] + margins[high]) / 2) > tolerance:
                refine(low, middle)
                refine(middle, high)

    coarse = np.arange(seen[0] - 0.1, seen[-1] + 0.2, 0.15).clip(x[0], x[-1]).tolist()
    for at in coarse:
        sample(at)
    for low, high in itertools.pairwise(coarse):
        refine(low, high)
    known, values = np.array(sorted(margins.items())).T
    return np.interp(x, known, values, left=0.0, right=0.0)


def _in_view(u: Array, c: Array, alpha: Array, beta: Array) -> NDArray[np.bool_]:
    """Return the points of the speed curve beside which some law of the map crosses it."""
    high, low = c - alpha.min() * u >= beta.min(), c - alpha.max() * u <= beta.max()
    return np.append((high[:-1] | high[1:]) & (low[:-1] | low[1:]), False)


def tangent_slope(branch: Branch, node: ContinuationPoint) -> float:
    """Return dc/dU* at a node of the speed curve."""
    return float(branch.to_speed(node.value, node.slope)[1] / node.orbit.front_density)


def _column(x: Array, beta_of: Array, oscillates: NDArray[np.bool_], levels: Array) -> list[Counts]:
    """Count how often `beta_of` takes each level: stable and unstable invading, then receding."""
    invading = x[:-1] < 0
    # Each step of the grid owns its end farther from the steady state, so no wave counts twice.
    near = np.where(invading, beta_of[1:], beta_of[:-1])
    far = np.where(invading, beta_of[:-1], beta_of[1:])
    stable = (np.diff(beta_of) < 0) & ~oscillates[1:]
    return [
        _covering(near[kind], far[kind], levels)
        for side in (invading, ~invading)
        for kind in (side & stable, side & ~stable)
    ]


def _covering(near: Array, far: Array, levels: Array) -> Counts:
    """Count how many of the intervals from `near`, left out, to `far` hold each level."""
    up = far > near
    below = np.searchsorted(np.sort(near[up]), levels) - np.searchsorted(np.sort(far[up]), levels)
    starts, ends = np.sort(far[~up]), np.sort(near[~up])
    return below + np.searchsorted(starts, levels, "right") - np.searchsorted(ends, levels, "right")
