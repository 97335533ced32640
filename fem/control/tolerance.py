"""What `tolerance` means: how much error each part of a solution may carry, in any geometry."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from freefront.fem.control.samples import DENSITIES, LawSamples
from freefront.fem.control.tails import Tail, tails_of
from freefront.fem.physics.ramps import Ramps
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.features import switch_tests
from freefront.model.problem import Array, Problem, Variables
from freefront.model.variables import gradients_of

NEGLIGIBLE = 1e-300
"""Stands in for zero under a logarithm or a division."""
UNCONTROLLED = 1e290
"""The error allowed in an unknown that follows from the others."""


@dataclass(frozen=True)
class Tuning:
    """The numbers of error control, as the interval's tests set them. A geometry changes a few."""

    step_share: float = 0.15
    """Of the tolerance, for one step. The errors of steps add up."""
    round_step_share: float = 0.05
    """The same in a disc or ball, which concentrates errors as it shrinks."""
    step_range: tuple[float, float] = (3e-13, 1e-4)
    """Tighter meets round-off, and looser leaves Newton's method a poor first guess."""
    loose_tolerance: float = math.inf
    """Above this the share falls as its fourth root, as the steps are of lower order."""
    cell_share: float = 20.0
    """Of the tolerance, for a cell's highest coefficient, which far exceeds its error."""
    cell_range: tuple[float, float] = (1e-12, 1e-3)
    """Tighter meets round-off, and looser is no longer a decaying series."""
    round_off: float = 3e-14
    """Of an unknown, after the arithmetic of a step."""

    fall_per_cell: float = 3.5
    """Errors leak into the next cell only so many e-folds smaller, and must stay under a tail's
    envelope. So its logarithm may fall by no more than this across a cell."""
    least_depth: tuple[float, float] = (1e-30, 1e-87)
    """Of the peak: a smooth tail is followed at least so far, in full accuracy and then roughly.
    That keeps an outrun population smooth for hundreds of growth times."""
    least_tail_fall: float = 4.0
    """With no growth, errors are still relative down to exp(-this) across the region."""
    faint: float = 1e-12
    """Of the starting peak. A population below this that cannot recover needs no more digits."""
    rough_factor: float = 1e3
    """How much looser the tolerance is in a tail too faint to change the answer."""
    floor_noise: tuple[float, float] = (0.2, 0.02)
    """Of a species' floor: a cell's and a step's error there. Noise must not rise through it."""
    free_growth: float = 3.0
    """A seed's errors last while it grows. Past so many e-folds, each step gets a smaller share."""
    lasting_share: float = 0.2
    """Of the tolerance, for a species that does not diffuse, whose errors never fade."""
    ramp_share: float = 1.0
    """Of a cell's error, for a species that can rest on a ramp, whose noise must stay on it."""
    least_diffusivity: float = 0.1
    """Times sqrt(tolerance) of the bulk's D stands in for D = 0. A sharp edge is about so wide."""
    most_diffusivity: float = 0.03
    """But no more than this share of it does."""
    roughest_edge: float = 0.0
    """The limit of `cell_range` for a density with corners, whose series never decays anyway."""

    layer_share: float = 0.5
    """Of the shortest length that matters by the next output. Thinner layers diffuse away."""
    roughest_layer: float = 1e-3
    """The most relative error in such a layer at a boundary, where it moves the front."""
    roughest_share: float = 0.0
    """Or this much of the tolerance, if that is more."""
    jump_cell: float = 0.3
    """A jump starts as a layer this times sqrt(tolerance) of that length, as its error is the
    square of its width."""
    settling_share: float = 0.1
    """Of the time that diffusion takes over that length. Before it, nothing is reported."""

    steps_per_check: int = 6
    """Judging a 1D mesh costs as much as several steps."""
    calm_ratio: float = 0.0
    """Cells with less than this of the error allowed last for twice as many steps."""
    least_checks: int = 40
    """In a run: steps are doubled only within this share of it, as checks give its history."""
    first_step: float = 0.02
    """Of the last step on the mesh before, as BDF starts again from first order."""
    most_growth: float = 1.5
    """The most that a step may grow. More amplifies round-off, which shows in the mass balance."""
    settling_steps: int = 0
    """A finer mesh exposes the errors of the one before, which die away by themselves. To follow
    that would only call for finer meshes still, so for this many steps they are overlooked."""
    rejected_ratio: float = 4.0
    """Steps that end with a cell's error this far over its limit are taken again."""
    attempts: int = 40
    """At refining for one step or one start. Each can cut cells fivefold."""
    steps_per_review: int = 60
    """Between looks at whether a mesh is wasteful, so that a new one has time to repay its cost."""
    saving: float = 0.4
    """The share of the cells that it is worth a new mesh to be rid of."""
    checks_per_approach: int = 40
    least_approach: float = 0.05
    """Of the gap. A front that closes less of it in so many checks is held up by its steps."""
    checks_per_audit: int = 1500
    least_progress: float = 1e-3
    """Of the time so far. A run that gains less in an audit's checks will never end."""

    def tails(self, samples: LawSamples) -> dict[str, Tail]:
        share = self.least_diffusivity * math.sqrt(samples.problem.tolerance)
        # On a mesh that depth is costly, and a front at rest outruns nothing.
        velocity = samples.problem.equations.front.velocity
        is_spared = samples.problem.region.meshed and (velocity is None or velocity.is_zero)
        depth = (1.0, 1.0) if is_spared else self.least_depth
        return tails_of(samples, min(share, self.most_diffusivity), depth)


class ErrorEstimate(NamedTuple):
    allowed: Array
    """The error that one step may make in each unknown."""
    worst: float
    """The largest of any cell's error over what it is allowed."""
    of_shape: float
    """The same for the shape of the region alone."""
    detail: Any
    """What the geometry needs to choose a better mesh."""


class ErrorControl:
    """Error control for a dimensionless problem."""

    def __init__(
        self,
        samples: LawSamples,
        tuning: Tuning,
        tails: Mapping[str, Tail],
        ramps: Ramps,
    ) -> None:
        self._problem = problem = samples.problem
        self._samples, self.tuning, self._ramps = samples, tuning, ramps
        self._species = {
            s.name: _SpeciesScale(s, problem, tuning, tails[s.name])
            for s in problem.equations.species
        }
        e_folds = max(species.e_folds for species in self._species.values())
        share = tuning.round_step_share if problem.region.round else tuning.step_share
        is_degenerate = any(tail.is_degenerate for tail in tails.values())
        if not is_degenerate:
            share /= (1 + problem.tolerance / tuning.loose_tolerance) ** 0.25
        self._roughest_cell = max(tuning.cell_range[1], tuning.roughest_edge * is_degenerate)
        self._step_share = share / max(e_folds / tuning.free_growth, 1.0)
        spreading = [s.diffusivity for s in self._species.values() if s.laws.diffuses]
        self.diffusivity = min(spreading, default=1.0)
        self._shortest = min((size for size in self._lengths() if size > 0), default=1.0)
        self.roughest_layer = max(tuning.roughest_layer, tuning.roughest_share * problem.tolerance)
        self.quiet_time = 0.0
        """Nothing is reported before this, either."""
        self.start_layers(0.0, problem.region.room(problem.region.front))

    def start_layers(self, time: float, room: float) -> None:
        """From this time on, data that miss their boundary conditions make layers there."""
        outputs = (saved - self._problem.start for saved in self._problem.times)
        wait = next((output - time for output in outputs if output > time), math.inf)
        self.layers_start = time
        diffused = math.sqrt(self.diffusivity * wait)
        self.layer_length = self.tuning.layer_share * min(self._shortest, diffused, room)
        self.layer_time = self.layer_length**2 / self.diffusivity

    @property
    def settling_time(self) -> float:
        return self.layers_start + self.tuning.settling_share * self.layer_time

    def in_layers(self, time: float) -> bool:
        return time - self.layers_start < self.layer_time

    def first_cell(self, *, jump: bool) -> float:
        """At a boundary where the density may start with a jump, or else its slope."""
        if jump:
            return self.tuning.jump_cell * self.layer_length * math.sqrt(self._problem.tolerance)
        return self.layer_length * (3 * self.cell_tolerance()) ** (1 / 3)

    def step_tolerance(self, factor: float = 1.0) -> float:
        low, high = self.tuning.step_range
        high *= self._roughest_cell / self.tuning.cell_range[1]
        return min(max(factor * self._step_share * self._problem.tolerance, low), high)

    def cell_tolerance(self, factor: float = 1.0) -> float:
        low, high = self.tuning.cell_range[0], self._roughest_cell
        return min(max(factor * self.tuning.cell_share * self._problem.tolerance, low), high)

    def allowed_in_position(self, tolerance: float, room: Any, unknown: Any) -> Any:
        """Return the error that a step may make in the place of a boundary with so much room."""
        return tolerance * np.minimum(room, 1.0) + 3 * self.tuning.round_off * abs(unknown)

    def allowed_in_density(self, name: str, tolerance: Any, sizes: Array) -> Array:
        """Return the error that a step may make. Near a species' floor it is no longer relative."""
        return tolerance * sizes + self.tuning.floor_noise[1] * self._species[name].tail.floor

    def tail_error_ratio(self, falls: Array, order: int) -> Array:
        """Return the error ratio of cells across which the logarithm of a tail falls so far."""
        return (falls / self.tuning.fall_per_cell) ** order

    def has_factors(self, name: str, time: float) -> bool:
        return self.in_layers(time) or not self._species[name].laws.diffuses

    def tolerance_factors(self, name: str, time: float, widths: Array) -> tuple[Array, Array]:
        """For cells so wide, in space and in time. A massless error in a thin layer diffuses away.

        By the time that anyone looks, it has shrunk by the square of the layer's growth. An error
        in time acts on the gaps between nodes, about a third of a cell, and shrinks by the cube.
        """
        if not self.has_factors(name, time):
            return np.ones_like(widths), np.ones_like(widths)
        if not self._species[name].laws.diffuses:
            return (np.full_like(widths, self.tuning.lasting_share),) * 2
        diffused = math.sqrt(self.diffusivity * (time - self.layers_start))
        in_space = np.maximum(self.layer_length / np.maximum(widths, diffused), 1.0) ** 2
        in_time = np.maximum(self.layer_length / np.maximum(widths / 3, diffused), 1.0) ** 3
        in_time = np.minimum(in_time, 1 + self.roughest_layer / self.step_tolerance())
        if self._species[name].tail.has_sharp_edge:  # ahead of its edge, errors do not diffuse away
            left = min(self.first_cell(jump=True) / (diffused or NEGLIGIBLE), 1.0) ** 2
            return np.maximum(left * in_space, 1.0), np.maximum(left * in_time, 1.0)
        return in_space, in_time

    def tail_slope(self, name: str, extent: float) -> float:
        """How fast, at most, the logarithm of a density that still matters falls with distance."""
        return max(self._species[name].slope, self.tuning.least_tail_fall / extent)

    def least_scale(self, name: str, peak: float, mean: float, tail: Callable[[], Array]) -> Any:
        """The least density that an error at each node is measured against.

        Errors are relative to the local density, since a tail of 1e-50 grows into tomorrow's bulk
        and must be right in proportion. Where the density falls faster than `tail_slope`, or to
        zero, its exponential envelope `tail` stands in for it. That is capped by the mean, so that
        a spike at the front excuses no error in the bulk behind it.
        """
        species, tuning = self._species[name], self.tuning
        if peak < species.faint:
            return species.faint
        envelope = tail()
        rough = np.minimum(tuning.rough_factor * envelope, species.tail.rough)
        noise = tuning.floor_noise[0] * species.tail.floor / self.cell_tolerance()
        return np.minimum(np.maximum(np.maximum(envelope, rough), noise), max(abs(mean), noise))

    def cell_share(self, name: str) -> float:
        """Return the share of `cell_tolerance` that a species gets."""
        return self.tuning.ramp_share if name in self._ramps.species else 1.0

    def is_degenerate(self, name: str) -> bool:
        return self._species[name].tail.is_degenerate

    def has_threshold(self, name: str) -> bool:
        """Whether a boundary's law switches with this density, so that no error there is small."""
        return self._species[name].has_threshold

    def observe(
        self, variables: Callable[[], Variables], largest: Callable[[float], float]
    ) -> None:
        """Examine the laws again if the run has left the states that they were sampled in."""
        samples, equations = self._samples, self._problem.equations
        if len(equations.names) == 1 and "x" not in equations.reaction.variables:
            return
        at = variables()
        reached = {name: largest(_largest(at[name])) for name in ("x", *equations.names)}
        limits = {
            name: max(-r.low, r.high) for name, r in samples.ranges.items() if not r.is_bounded
        }
        limits["x"] = max(map(abs, samples.x_range)) * (1 + self.tuning.round_off) + 1
        if any(reached[name] > limit for name, limit in limits.items()):
            self._samples = LawSamples(self._problem, reached)
            for name, tail in self.tuning.tails(self._samples).items():
                self._species[name].slope = max(self._species[name].slope, tail.slope)

    def _lengths(self) -> Iterator[float]:
        """Those over which the solution changes from the start."""
        problem, D, region = self._problem, self.diffusivity, self._problem.region
        yield abs(region.front - (region.far_wall if region.far_wall is not None else math.inf))
        if problem.stop.front_position is not None:
            yield abs(problem.stop.front_position - region.front)
        if problem.stop.rear_position is not None:
            yield abs(problem.stop.rear_position - region.wall)
        for species in self._species.values():
            yield math.sqrt(D / species.fastest_reaction)
            yield D / (_largest(species.laws.drift.at(species.start)) or NEGLIGIBLE)
        for boundary in problem.equations.boundaries:
            yield from self._boundary_lengths(boundary)

    def _boundary_lengths(self, boundary: Interface) -> Iterator[float]:
        """A boundary that moves at V leaves a layer D/V thick."""
        if boundary.velocity is None:
            return
        equations, given = self._problem.equations, self._problem.samples[boundary.name]
        imposed = boundary.imposed(given)
        at = equations.with_slopes(imposed, {n: imposed[n] - given[n] for n in equations.names})
        layer = self.diffusivity / (_largest(boundary.velocity.at(at)) or NEGLIGIBLE)
        yield layer
        for name in boundary.velocity.variables.intersection(equations.names):
            response = _largest(at[name] * boundary.velocity.derivative(name).at(at))
            yield self.diffusivity / (response or NEGLIGIBLE)
        stop = self._problem.stop
        for name, target in ((equations.names[0], stop.front_density), *stop.others):
            if target and boundary is equations.front:
                yield layer * abs(target / (_largest(at[name]) or NEGLIGIBLE) - 1)


class _SpeciesScale:
    """The sizes of one species' laws, as it starts."""

    def __init__(self, laws: SpeciesLaws, problem: Problem, tuning: Tuning, tail: Tail) -> None:
        self.laws, self.tail, name = laws, tail, laws.name
        self.start = start = problem.samples["inside" if laws.lives("inside") else "beyond"]
        peak, span = float(np.max(abs(start[name]))), problem.times[-1] - problem.start
        self.diffusivity = max(float(np.min(laws.diffusivity.at(start))), tail.least_diffusivity)
        if tail.is_degenerate or not self.diffusivity > 0:
            self.diffusivity = max(self.diffusivity, tail.diffusivity)
        self.slope = tail.slope
        self.has_threshold = bool(switch_tests(problem.equations.boundary_laws, [name]))
        slope = laws.reaction.derivative(name)
        self.fastest_reaction = max(_largest(slope.at(start) * (start[name] > DENSITIES[-1])), 1.0)
        self.e_folds = min(tail.growth * span, -math.log(peak or 1.0))
        self.faint = (
            tuning.faint * (peak or 1.0)
            if not (peak and _may_recover(laws, problem, tail))
            else 0.0
        )


def _may_recover(laws: SpeciesLaws, problem: Problem, tail: Tail) -> bool:
    """Whether anything can change for a population that has all but died out."""
    equations = problem.equations
    if equations.variables - {laws.name, *gradients_of(laws.name)}:
        return True
    empty = equations.with_slopes({laws.name: DENSITIES[0]}, {laws.name: 0.0})
    return tail.growth > 0 and any(b.speed(empty) > DENSITIES[-1] for b in equations.boundaries)


def _largest(values: Any) -> float:
    """The largest finite size."""
    if isinstance(values, float):
        return abs(values) if math.isfinite(values) else 0.0
    sizes = np.abs(values)
    return float(sizes.max(where=sizes < math.inf, initial=0.0))
