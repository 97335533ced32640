"""Find every monotone travelling wave of a model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import InputError, SolveError
from freefront.model.build_equations import plain_equations
from freefront.model.equations import Equations
from freefront.model.equilibria import carrying_capacities
from freefront.model.sections import Front, Model
from freefront.model.values import Number
from freefront.phaseplane import coverage
from freefront.phaseplane.branch import ROUND_OFF
from freefront.phaseplane.detached import detached_fronts, detached_orbits
from freefront.phaseplane.families import DensityBranch, OutflowBranch, density_branch
from freefront.phaseplane.fronts import FrontState, WaveFront, WaveModel, wave_model
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.orbit import Orbit, uniform_orbit
from freefront.phaseplane.wave import Wave

MAX_CAPACITIES = 8


@dataclass(frozen=True)
class Waves:
    """The travelling waves that a search found, and what it covered."""

    waves: tuple[Wave, ...]
    """The waves, slowest first by signed speed."""
    reason: str
    """The reason why there is no wave, if there is none."""
    searched: str
    """The range that was searched, and any part that could not be."""
    complete: bool
    """Whether it is certain that no monotone wave from a carrying capacity is missing."""
    equations: Any = field(repr=False)
    """The laws, as `PhasePlane.of` takes them, or None if the phase plane does not apply."""


class OrbitSearch(NamedTuple):
    """The orbits that a search from one carrying capacity found, and what it covered."""

    orbits: list[Orbit]
    reason: str
    searched: str
    omissions: list[str]
    """A sentence for each way in which a wave may have been missed."""


def find_waves(
    front: Front, model: Model | None = None, parameters: Mapping[str, Number] | None = None
) -> Waves:
    """Return the waves for the same `front`, `model` and `parameters` that a case takes."""
    return waves_of(plain_equations(front, model, parameters))


def waves_of(given: Equations | WaveModel, outward: float = 1.0, *, rear: bool = False) -> Waves:
    """Return the waves of checked equations, such as `case.problem.equations`, with outward speeds.

    `outward` is -1 if the front faces against x, which matters only if there is drift.
    """
    try:
        model = wave_model(given, outward, rear)
    except InputError as error:
        return Waves((), error.problem, "", False, None)
    return _search(model)


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _search(model: WaveModel) -> Waves:
    capacities = carrying_capacities(model.reaction)
    media = [Medium(model.diffusivity, model.reaction, k) for k in capacities[:MAX_CAPACITIES]]
    parts = [orbits_of(medium, model.front) for medium in media]
    waves = [Wave.of(orbit, model.front) for part in parts for orbit in part.orbits]
    omissions = [text for part in parts for text in part.omissions]
    omissions += coverage.other_states(model, capacities[len(media) :])
    reasons = [part.reason for part in parts if part.reason]
    if not capacities:
        reasons = ["The reaction has no stable carrying capacity for a wave to leave behind."]
    return Waves(
        tuple(sorted(waves, key=lambda wave: wave.speed)),
        "" if waves else " ".join(dict.fromkeys(reasons + omissions)),
        " ".join([part.searched for part in parts if part.searched] + omissions),
        not omissions,
        model,
    )


@np.errstate(all="ignore")
def orbits_of(medium: Medium, front: WaveFront) -> OrbitSearch:
    """Return the orbits that leave one capacity and obey both of the front's relations."""
    try:
        medium.check()
        if front.density is None:
            return _by_density(medium, front)
        return _by_outflow(medium, front, front.density)
    except SolveError as error:
        failure = f"Waves with capacity {medium.capacity:.6g} could not be searched for: {error}"
        return OrbitSearch([], "", "", [failure])


def _by_density(medium: Medium, front: WaveFront) -> OrbitSearch:
    """Return the orbits at which the velocity law meets the speed curve."""
    whole = density_branch(medium, front.balance)
    try:
        return _along(whole, front)
    except SolveError:
        if not (zeros := medium.zeros_on(1)):
            raise
    # Past another zero the curve may fold, which defeats continuation but not the table of orbits.
    return _along(whole.up_to(zeros[0]), front)


def _along(whole: DensityBranch, front: WaveFront) -> OrbitSearch:
    branch, medium, motion = whole.copy(), whole.medium, front.motion
    orbits = [node.orbit for node in branch.crossings(motion)]
    if abs(motion(branch.uniform.front)) < ROUND_OFF * medium.speed:
        # The uniform state is known exactly, and its speed may have to be exactly zero.
        nearest = min(orbits, key=lambda orbit: abs(orbit.extent), default=None)
        orbits = [o for o in orbits if o is not nearest or abs(o.extent) > 1e-5] + [branch.uniform]
    others, unsure = detached_orbits(whole, motion, orbits)
    fronts = [branch.fronts(branch.grid())[0], *detached_fronts(whole)]
    states = FrontState(*map(np.concatenate, zip(*fronts, strict=True)))
    low, high = states.density.min(), states.density.max()
    return OrbitSearch(
        orbits + others,
        coverage.why_no_crossing(motion(states), "front density"),
        coverage.searched(
            medium, states.speed + front.drift, f" and front densities from {low:.3g} to {high:.3g}"
        ),
        coverage.near_misses(unsure, front) + coverage.beyond(whole, motion, front.drift),
    )


def _by_outflow(medium: Medium, front: WaveFront, density: float) -> OrbitSearch:
    """Return the orbits whose outflow at the front's density gives back their own speed."""
    capacity, side = medium.capacity, math.copysign(1.0, density - medium.capacity)
    if not math.isfinite(front.motion(FrontState(density, -side * capacity * medium.speed, 0.0))):
        d = medium.diffusivity(np.float64(density))
        if not 0 < d < math.inf:
            raise SolveError(
                f"the diffusivity is {d:g} at the front's density, so du/dn is not finite there. "
                "Write the velocity in outflow(u)."
            )
    if abs(density - capacity) < 1e-14 * capacity or side not in medium.sides:
        speed = float(front.motion(FrontState(capacity, 0.0, 0.0)))
        exists = math.isfinite(speed) and abs(density - capacity) < 1e-14 * capacity
        searched = f"With capacity {capacity:.6g} a monotone wave is uniform."
        return OrbitSearch([uniform_orbit(medium, speed)] if exists else [], searched, searched, [])
    branch = OutflowBranch(medium, density, front.motion)
    omissions = coverage.beyond(branch, front.motion, front.drift) + coverage.stalled(branch, front)
    last = "; none can be faster" if branch.overtaken(branch.nodes[0]) else ""
    orbits = [node.orbit for node in branch.crossings(front.motion)]
    states, _ = branch.fronts(branch.grid())
    reason = coverage.why_no_crossing(front.motion(states), "outflow")
    return OrbitSearch(
        orbits,
        "" if orbits else coverage.why_no_kappa(states, medium, front) or reason,
        coverage.searched(medium, states.speed + front.drift, last),
        omissions,
    )
