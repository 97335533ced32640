"""The sentences that say what a search covered, why it found no wave, and what it may miss."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from freefront.model.equilibria import DENSITIES, sign_changes, zeros
from freefront.model.law import Law
from freefront.model.problem import Array
from freefront.phaseplane.branch import Branch, ContinuationPoint
from freefront.phaseplane.families import HIGHEST, OutflowBranch
from freefront.phaseplane.fronts import FrontRelation, FrontState, WaveFront, WaveModel
from freefront.phaseplane.medium import Medium, pulled_speed

_FAST = 1e3  # in the medium's units: from here on the family follows a power law
_SPARSE = 1e-6  # of the capacity: from here on its speed only creeps towards a limit
_ONWARD = np.linspace(0.0, 40.0, 401)  # how far a power law is continued, in e-folds
_CLEAR_GAP = 1e-3  # of the speed: a generous bound on the error of continuing it
_UNDERFLOW = 1e-150


def searched(medium: Medium, speeds: Array, more: str) -> str:
    text = (
        f"Searched monotone waves with capacity {medium.capacity:.6g}, "
        f"speeds from {speeds.min():.6g} to {speeds.max():.6g}{more}."
    )
    if medium.capacity == min(u for u, falling in zeros(medium.reaction) if falling):
        thresholds = [f"{u:.6g}" for u, falling in zeros(medium.reaction) if not falling]
        if thresholds:
            text += f" Waves that oscillate about density {thresholds[0]} are not listed."
    return text


def why_no_crossing(gaps: Array, parameter: str) -> str:
    if not np.isfinite(gaps).any():
        return f"The velocity law is undefined at every {parameter} that a wave can have."
    if np.nanmin(gaps) > 0:
        return f"The velocity law is faster than the wave at every {parameter} searched."
    if np.nanmax(gaps) < 0:
        return f"The velocity law is slower than the wave at every {parameter} searched."
    return "The velocity law jumps across the speed curve, or passes through a gap in it."


def why_no_kappa(states: FrontState, medium: Medium, front: WaveFront) -> str:
    """Say why a front whose velocity is -kappa du/dn has no wave. Others get ""."""
    if front.kappa is None:
        return ""
    speeds = states.speed + front.drift
    if front.kappa * states.outflow[0] >= 0:
        if speeds.max() >= 0:
            return "No wave in the range searched is steep enough, or flat enough, for this kappa."
        return "This kappa cannot make the front recede, and no advancing wave gets to its density."
    kappas = (speeds * medium.diffusivity(states.density) / states.outflow)[speeds < 0]
    kappas = np.append(kappas, 0.0) if speeds.max() > 0 else kappas
    return (
        f"With this front density, receding waves need kappa between {kappas.min():.6g} and "
        f"{kappas.max():.6g}, and it is {front.kappa:.6g}."
    )


def beyond(branch: Branch, motion: FrontRelation, drift: float) -> list[str]:
    """Say where the law would meet the family, if that were followed past one of its ends."""
    return [
        f"There may be a wave beyond the end of that range, where the speed is "
        f"{node.orbit.speed + drift:.6g} and the front density {node.orbit.front_density:.3g}."
        for node, onward in ((branch.nodes[0], -_ONWARD), (branch.nodes[-1], _ONWARD))
        if _meets_power_law(branch, node, onward, motion) or _meets_limit(node, motion)
    ]


def _meets_power_law(
    branch: Branch, node: ContinuationPoint, onward: Array, motion: FrontRelation
) -> bool:
    unit = branch.medium.speed
    if abs(node.orbit.speed) < _FAST * unit and node.x != HIGHEST:
        return False
    slope = node.slope[:, None]
    states, _ = branch.to_front(node.x + onward, node.value[:, None] + slope * onward, slope)
    gaps = motion(states) / (abs(states.speed) + unit)
    return bool((gaps * np.sign(gaps[0]) < -_CLEAR_GAP).any())


def _meets_limit(node: ContinuationPoint, motion: FrontRelation) -> bool:
    """Return whether the law lies between the family's last speed and its pulled limit.

    A pulled wave's speed nears that limit only as 1/log^2 of the front's density.
    """
    medium, at = node.orbit.medium, node.orbit.front
    if at.density + abs(at.outflow) / medium.speed > _SPARSE * medium.capacity:
        return False
    limit = pulled_speed(medium.diffusivity, medium.reaction, medium.capacity)
    gap = motion(at)
    return bool(limit > 0 and 1e-9 * abs(at.speed) < gap < limit * (1 - 1e-12) - at.speed)


def stalled(branch: OutflowBranch, front: WaveFront) -> list[str]:
    """Say whether continuation failed. A family that runs into another capacity does end there."""
    medium, last = branch.medium, branch.nodes[0].orbit
    low, high = sorted((medium.capacity, branch.density))
    blocked = any(low < u < high and falling for u, falling in zeros(medium.reaction))
    if branch.finished or blocked or branch.overtaken(branch.nodes[0]):
        return []
    if abs(branch.nodes[0].slope[0]) < 1e-6 or last.front_y < 1e-3 * medium.speed:
        return []  # the speed has reached its limit
    return [f"Waves faster than {last.speed + front.drift:.6g} could not be followed."]


def near_misses(places: Sequence[FrontState], front: WaveFront) -> list[str]:
    return [
        f"There may be a wave near speed {at.speed + front.drift:.4g} and front density "
        f"{at.density:.4g}, where the velocity law runs too close to the speed curve to tell."
        for at in places[:1]
    ]


def other_states(model: WaveModel, capacities: Sequence[float]) -> list[str]:
    """Describe the states that a wave could leave behind, but from which none was sought."""
    found = [f"Capacities from {capacities[0]:.6g} up were not searched."] if capacities else []
    if odd := _degenerate_zeros(model.reaction):
        found.append(
            f"Near density {odd[0]:.2g} the reaction jumps or only touches zero, "
            "and no waves from there were sought."
        )
    # What leaves such a state behind must carry it across the front.
    if not model.front.conserves_mass and _has_plateau(model.reaction):
        found.append("The reaction is zero over a range, and no waves from there were sought.")
    return found


@lru_cache(maxsize=64)
def _degenerate_zeros(reaction: Law) -> list[float]:
    """Return the densities at which growth stops, though they are no capacities."""
    u, rates, known = DENSITIES, reaction(DENSITIES), [zero for zero, _ in zeros(reaction)]
    # Round-off and underflow also take a rate to zero, but only from next to nothing.
    usual = np.nanmax(abs(rates[u <= max(known, default=0.0)]), initial=0.0)
    (stops,) = np.nonzero((rates[:-1] > max(1e-9 * usual, _UNDERFLOW)) & (rates[1:] <= 0))
    jumps = [u[i + 1] for i in stops if not any(u[i] <= zero <= 1.01 * u[i + 1] for zero in known)]
    turns = sign_changes(reaction.derivative(), u)
    touches = turns[abs(reaction(turns)) < 1e-13 * abs(reaction(0.9 * turns))]
    return jumps + [turn for turn in touches if not np.isclose(turn, known, 1e-6, 0).any()]


def _has_plateau(reaction: Law) -> bool:
    """Return whether the reaction is zero over a range of densities, and not by underflow."""
    rates = reaction(DENSITIES)
    at_rest = (rates == 0) & (reaction.derivative()(DENSITIES) == 0)
    beside = np.maximum(abs(rates[:-2]), abs(rates[2:]))
    edges = at_rest[1:-1] & (at_rest[:-2] != at_rest[2:])
    return bool(at_rest.all() or (beside[edges] > _UNDERFLOW).any())
