"""What `tolerance` means: how much error each part of a solution may carry, in any geometry."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from freefront.fem.control.samples import DENSITIES, LawSamples
from freefront.fem.control.tails import Tail
from freefront.fem.control.tuning import Tuning
from freefront.fem.physics.ramps import Ramps
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.features import switch_tests
from freefront.model.problem import Array, Problem, Variables
from freefront.model.scalars import Scalar, ScalarKind
from freefront.model.variables import gradients_of

NEGLIGIBLE = 1e-300
"""This stands in for zero under a logarithm or a division."""
UNCONTROLLED = 1e290
"""The error allowed in an unknown that follows from the others."""


class ErrorEstimate(NamedTuple):
    """The estimated errors of a solution, as ratios to those allowed, and what follows from
    them.
    """

    allowed: Array
    """The error that one step may make in each unknown."""
    worst: float
    """The largest of any cell's error over what it is allowed."""
    of_shape: float
    """The same ratio for the shape of the region alone."""
    indicators: Any
    """What the geometry needs to choose a better mesh."""


class ErrorControl:
    """The errors that each part of a dimensionless solution may carry."""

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
        changing = (s for s in self._species.values() if not s.laws.is_steady)
        spreading = [s.diffusivity for s in changing if s.laws.diffuses]
        self.diffusivity = min(spreading, default=1.0)
        self._shortest = min((size for size in self._lengths() if size > 0), default=1.0)
        self.roughest_layer = max(tuning.roughest_layer, tuning.roughest_share * problem.tolerance)
        odes = (s for s in problem.equations.scalars if s.kind is ScalarKind.ODE)
        self._scalar_floors = {s.name: tuning.scalar_floors[_may_regrow(s, samples)] for s in odes}
        self.width = 0.0
        """The population's width, if that is more than the clearance of its front."""
        self.quiet_time = 0.0
        """Nothing is reported before this time."""
        self.start_layers(0.0, problem.region.clearance(problem.region.front))

    def start_layers(self, time: float, clearance: float) -> None:
        """Note that from this time on, data that miss their boundary conditions make layers
        there.
        """
        outputs = (saved - self._problem.start for saved in self._problem.times)
        wait = next((output - time for output in outputs if output > time), math.inf)
        self.layers_start = time
        diffused = math.sqrt(self.diffusivity * wait)
        length = min(self._shortest, diffused, clearance)
        self.layer_length = self.tuning.layer_share * length
        self._first_wait, self._clearance = wait, clearance
        if not time:
            # The front's place is then out by V t0, which counts against the size of the region.
            # Its speed is out by t0/t, which may be a few tolerances.
            length = min(math.sqrt(length * clearance), self.tuning.onset_reach * diffused)
            self.onset_length = (
                self.tuning.onset_share * math.sqrt(self._problem.tolerance) * length
            )
        self.layer_time = self.layer_length**2 / self.diffusivity

    @property
    def settling_time(self) -> float:
        return self.layers_start + self.tuning.settling_share * self.layer_time

    def length_at(self, time: float) -> float:
        """Return the shortest length that matters at this time, or by the first output."""
        diffused = math.sqrt(self.diffusivity * max(time - self.layers_start, self._first_wait))
        return min(diffused, self._shortest, max(self._clearance, self.width))

    def in_layers(self, time: float) -> bool:
        return time - self.layers_start < self.layer_time

    def first_cell(self, *, jump: bool) -> float:
        """Return the width of the cell at a boundary where the density, or only its slope, may
        jump.
        """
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

    def allowed_in_position(self, tolerance: float, clearance: Any, unknown: Any) -> Any:
        """Return the error that a step may make in the place of a boundary with this clearance."""
        return tolerance * np.minimum(clearance, 1.0) + 3 * self.tuning.round_off * abs(unknown)

    def allowed_in_density(self, name: str, tolerance: Any, sizes: Array) -> Array:
        """Return the error that a step may make. Near a species' floor it is no longer relative."""
        return tolerance * sizes + self.tuning.floor_noise[1] * self._species[name].tail.floor

    def allowed_in_scalar(self, name: str, tolerance: float, value: float) -> float:
        """Return the error that a step may make in a scalar. Only an ODE's errors can last."""
        if name not in self._scalar_floors:
            return UNCONTROLLED
        share = max(self.tuning.lasting_share * tolerance, self.tuning.step_range[0])
        return share * (abs(value) + self._scalar_floors[name])

    def tail_error_ratio(self, falls: Array, order: int) -> Array:
        """Return the error ratio of cells across which the logarithm of a tail falls so far."""
        return (falls / self.tuning.fall_per_cell) ** order

    def has_factors(self, name: str, time: float) -> bool:
        laws = self._species[name].laws
        return not laws.is_steady and (self.in_layers(time) or not laws.diffuses)

    def tolerance_factors(self, name: str, time: float, widths: Array) -> tuple[Array, Array]:
        """Return how much looser the tolerances in space and in time are, for cells so wide.

        A massless error in a thin layer diffuses away. By the next output it has shrunk by the
        square of the layer's growth. An error in time acts on the gaps between nodes, about a third
        of a cell, and shrinks by the cube.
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
        """Return how fast, at most, the logarithm of a density that still matters falls with
        distance.
        """
        return max(self._species[name].slope, self.tuning.least_tail_fall / extent)

    def least_scale(self, name: str, peak: float, mean: float, tail: Callable[[], Array]) -> Any:
        """Return the least density that an error at each node is measured against.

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

    def bulk_diffusivity(self, name: str) -> float:
        return self._species[name].diffusivity

    def has_threshold(self, name: str) -> bool:
        """Return whether a boundary's law switches with this density, so that no error there is
        small.
        """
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
        """Yield the lengths over which the solution changes from the start."""
        problem, D, region = self._problem, self.diffusivity, self._problem.region
        yield abs(region.front - (region.far_wall if region.far_wall is not None else math.inf))
        if problem.stop.front_position is not None:
            yield abs(problem.stop.front_position - region.front)
        if problem.stop.rear_position is not None:
            yield abs(problem.stop.rear_position - region.wall)
        for species in self._species.values():
            yield math.sqrt(D / species.fastest_reaction)
            for drift in (species.laws.drift, *species.laws.vector_drift):
                yield D / (_largest(drift.at(species.start)) or NEGLIGIBLE)
        for boundary in problem.equations.boundaries:
            yield from self._boundary_lengths(boundary)

    def _boundary_lengths(self, boundary: Interface) -> Iterator[float]:
        """Yield the lengths that a boundary sets. One that moves at V leaves a layer D/V thick."""
        if boundary.velocity is None:
            return
        equations, given = self._problem.equations, self._problem.samples[boundary.name]
        imposed = boundary.imposed(given)
        # A Stefan front's first layer is self-similar. It sets no length, and a mesh has its onset.
        is_similar = self._problem.region.meshed and equations.kappa(boundary) is not None
        jumps = {n: (imposed[n] - given[n]) * (not is_similar) for n in equations.names}
        at = equations.with_slopes(imposed, jumps)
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
            if problem.region.meshed:  # where it sets the size of the cells at a sharp edge
                densest = _largest(laws.diffusivity.at(start))
                self.diffusivity = max(self.diffusivity, tuning.edge_diffusivity * densest)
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


def _may_regrow(ode: Scalar, samples: LawSamples) -> bool:
    """Return whether a scalar has no source, and may grow in proportion to itself."""
    slope = ode.law.derivative(ode.name)
    decays = slope.variables <= {ode.name} and not slope.at({ode.name: np.float64(0)}) > 0
    return not (decays or samples.of(ode.law, ode.name, np.zeros(1)).any())


def _may_recover(laws: SpeciesLaws, problem: Problem, tail: Tail) -> bool:
    """Return whether anything can change for a population that has all but died out."""
    equations = problem.equations
    if equations.events or equations.variables - {laws.name, *gradients_of(laws.name)}:
        return True
    empty = equations.with_slopes({laws.name: DENSITIES[0]}, {laws.name: 0.0})
    return tail.growth > 0 and any(b.speed(empty) > DENSITIES[-1] for b in equations.boundaries)


def _largest(values: Any) -> float:
    """Return the largest finite size."""
    if isinstance(values, float):
        return abs(values) if math.isfinite(values) else 0.0
    sizes = np.abs(values)
    return float(sizes.max(where=sizes < math.inf, initial=0.0))
