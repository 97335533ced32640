"""Find every monotone travelling wave of a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import InputError, SolveError
from freefront.model.equations import Equations
from freefront.model.equilibria import carrying_capacities
from freefront.model.problem import Array
from freefront.model.sections import Front, Model
from freefront.model.stating import plain_equations
from freefront.model.values import Number
from freefront.phaseplane.branch import ROUND_OFF, Branch
from freefront.phaseplane.families import StefanBranch, conserving_branch, steady_orbit
from freefront.phaseplane.fronts import MassConserving, Stefan, WaveModel
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.wave import Wave

_MAX_CAPACITIES = 8


@dataclass(frozen=True)
class Waves:
    """The answer to a search."""

    waves: tuple[Wave, ...]
    """Slowest first, by signed speed."""
    reason: str
    """Why there is no wave, if there is none."""
    searched: str
    """The range that was searched, and any part that could not be."""
    complete: bool
    """False if the waves of some carrying capacity could not be searched for."""
    equations: Any = field(repr=False)


class _Part(NamedTuple):
    """The answer for one carrying capacity."""

    waves: tuple[Wave, ...]
    reason: str
    searched: str
    complete: bool = True


def find_waves(
    front: Front, model: Model | None = None, parameters: Mapping[str, Number] | None = None
) -> Waves:
    """The waves for the same `front`, `model` and `parameters` that a case takes."""
    return waves_of(plain_equations(front, model, parameters))


@np.errstate(all="ignore")
def waves_of(given: Equations | WaveModel) -> Waves:
    """The waves of checked equations, such as `case.problem.equations`."""
    try:
        equations = WaveModel.of(given)
    except InputError as error:
        return Waves((), error.problem, "", False, None)
    capacities = carrying_capacities(equations.reaction)
    if not capacities:
        reason = "The reaction has no stable carrying capacity for a wave to leave behind."
        return Waves((), reason, "", True, equations)
    parts = [_from_capacity(equations, capacity) for capacity in capacities[:_MAX_CAPACITIES]]
    if len(capacities) > len(parts):
        rest = f"Capacities above {capacities[len(parts) - 1]:.6g} were not searched."
        parts.append(_Part((), rest, rest, complete=False))
    waves = sorted((wave for part in parts for wave in part.waves), key=lambda wave: wave.speed)
    return Waves(
        tuple(waves),
        "" if waves else " ".join(dict.fromkeys(part.reason for part in parts)),
        " ".join(part.searched for part in parts),
        all(part.complete for part in parts),
        equations,
    )


def _from_capacity(equations: WaveModel, capacity: float) -> _Part:
    medium = Medium(equations.diffusivity, equations.reaction, capacity)
    try:
        medium.check()
        if isinstance(equations.front, Stefan):
            return _stefan(medium, equations.front)
        return _conserving(medium, equations.front)
    except SolveError as error:
        failure = f"Waves with capacity {capacity:.6g} could not be searched for: {error}"
        return _Part((), failure, failure, complete=False)


def _conserving(medium: Medium, front: MassConserving) -> _Part:
    """Waves are where the velocity law meets the speed curve."""
    branch, capacity, slope = (
        conserving_branch(medium),
        medium.capacity,
        front.velocity.derivative(),
    )

    def target(x: Array) -> tuple[Array, Array]:
        u = medium.density(x)
        return front.velocity(u), u * slope(u)

    orbits = [node.orbit for node in branch.crossings(target)]
    if abs(front.velocity(capacity)) < ROUND_OFF * medium.speed and orbits:
        nearest = min(orbits, key=lambda orbit: abs(orbit.extent))
        if abs(nearest.extent) < 1e-5:  # the steady state, whose speed should be exactly zero
            orbits[orbits.index(nearest)] = steady_orbit(medium)
    waves = tuple(Wave(float(o.speed), o.front_density, capacity, o, front) for o in orbits)
    low, high = medium.density(branch.x[[0, -1]])
    searched = f"{_speeds(branch)} and front densities from {low:.3g} to {high:.3g}."
    return _Part(waves, "" if waves else _why_apart(branch, target(branch.x)[0]), searched)


def _speeds(branch: Branch) -> str:
    speeds, _ = branch.speeds(branch.grid())
    return (
        f"Searched monotone waves with capacity {branch.medium.capacity:.6g}, "
        f"speeds from {speeds.min():.6g} to {speeds.max():.6g}"
    )


def _why_apart(branch: Branch, velocities: Array) -> str:
    gaps = velocities - [node.orbit.speed for node in branch.nodes]
    if not np.isfinite(gaps).any():
        return "The velocity law is undefined at every front density that a wave can have."
    if np.nanmin(gaps) > 0:
        return "The velocity law is faster than the wave at every front density searched."
    if np.nanmax(gaps) < 0:
        return "The velocity law is slower than the wave at every front density searched."
    return "The velocity law jumps across the speed curve without meeting it."


def _stefan(medium: Medium, front: Stefan) -> _Part:
    """Waves are where the orbit's slope at the front's density gives back the orbit's speed."""
    capacity, d = medium.capacity, medium.diffusivity(front.density)
    if not 0 < d < np.inf:
        raise SolveError(
            f"the diffusivity is {d:g} at the front's density, so du/dn is not finite there."
        )
    # The shift is the density over which a large kappa bends the profile.
    shift = min(capacity, d / abs(front.kappa)) if front.kappa else capacity
    medium = replace(medium, shift=shift)
    extent = medium.coordinate(front.density)
    if abs(extent) < 1e-14:
        wave = Wave(0.0, front.density, capacity, steady_orbit(medium), front)
        return _Part((wave,), "", f"With capacity {capacity:.6g} a monotone wave is uniform.")
    gain = -front.kappa * (front.density + shift) * extent / d
    branch = StefanBranch(medium, front.density, lambda x: (gain * np.exp(x),) * 2)
    waves = tuple(
        Wave(gain * float(node.orbit.front_y) + 0.0, front.density, capacity, node.orbit, front)
        for node in branch.crossings(branch.target)
    )
    beyond = "; none can be faster." if branch.overtaken(branch.nodes[0]) else "."
    return _Part(waves, "" if waves else _why_no_stefan(branch, front), _speeds(branch) + beyond)


def _why_no_stefan(branch: StefanBranch, front: Stefan) -> str:
    fastest, advances = branch.nodes[0].orbit.speed, branch.target(0.0)[0] >= 0
    if advances and fastest < 0:
        return "This kappa cannot make the front recede, and no advancing wave gets to its density."
    if advances:
        return "No wave in the range searched is steep enough, or flat enough, for this kappa."
    x = branch.grid()
    speeds, _ = branch.speeds(x)
    kappas = (front.kappa * speeds / branch.target(x)[0])[speeds < 0]
    if fastest > 0:
        kappas = np.append(kappas, 0.0)
    return (
        f"With this front density, receding waves need kappa between {kappas.min():.6g} and "
        f"{kappas.max():.6g}, and it is {front.kappa:.6g}."
    )
