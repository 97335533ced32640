"""The states that a run may pass through, sampled so that its laws can be examined beforehand."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from freefront.model.conditions import Dirichlet, Immobile, NumericTrace
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.features import Variation, switch_tests, switches
from freefront.model.law import Law, laws_in
from freefront.model.problem import Array, Problem
from freefront.model.variables import POSITIONS

DENSITIES = np.geomspace(1e-120, 1e-5, 116)
"""The faint densities at which laws are examined. Lower, and the derivative of 1/u overflows."""
STEEP = 1e6
"""A law with a greater slope at zero density is singular there."""
_HEADROOM = 2.0  # a density with no known bound is sampled up to this times its usual size
_SHARES = np.array([0.05, 0.25, 0.5, 1.0])  # of a density's range, at which it is sampled
_SCALAR_SHARES = np.array([0.05, 0.5, 2.0])  # of a scalar's first value, or of its unit
_EVEN_POINTS = 17  # in time or in place; odd, so as not to keep step with a round period
_MOST_POINTS = 64  # more of them, at the switches and pulses of the laws
_MOST_STATES = 400  # beyond this many combinations, a fixed random choice is taken
_ROUND_OFF = 1e-12


class DensityRange(NamedTuple):
    """The densities of one species that may occur."""

    low: float
    high: float
    is_bounded: bool
    """Whether the laws keep the density below `high`. If not, that is only a guess."""


class LawSamples:
    """Samples of the densities, places and times of a dimensionless problem.

    `reached` has the largest size of each density, and of x, that the run has met so far.
    """

    def __init__(self, problem: Problem, reached: Mapping[str, float] | None = None) -> None:
        self.problem, self._reached = problem, reached or {}
        self.span = problem.times[-1] - problem.start
        all_species = problem.equations.species
        self.ranges = {species.name: self._guessed_range(species) for species in all_species}
        self.ranges = {species.name: self._narrowed_range(species) for species in all_species}

    def start(self, species: SpeciesLaws) -> Mapping[str, Any]:
        """Return the variables at the start, over the side where a species lives."""
        return self.problem.samples["inside" if species.lives("inside") else "beyond"]

    def peak(self, species: SpeciesLaws) -> float:
        """Return the largest size of a species' density at the start."""
        return float(np.max(abs(self.start(species)[species.name])))

    def of(self, law: Law, name: str, densities: Array) -> Array:
        """Return a law with a row for each of these densities, and a column for each state."""
        at = self.states(law.variables - {name})
        return law.at(at | {name: densities[:, None]}) + np.zeros((len(densities), 1))

    def states(self, variables: Iterable[str], most: int = _MOST_STATES) -> dict[str, Array]:
        """Return combinations of the values of these variables, as arrays of one length."""
        wanted = sorted(variables)
        places = ("x", *self.problem.region.along)
        axes = [{name: self._values(name)} for name in wanted if name not in places]
        if not set(places).isdisjoint(wanted):
            axes.append(self._places)
        sizes = [len(next(iter(axis.values()))) for axis in axes]
        if math.prod(sizes) > most:
            random = np.random.default_rng(0)
            picks = [random.integers(size, size=most) for size in sizes]
        else:
            picks = [index.ravel() for index in np.indices(sizes)]
        pairs = zip(axes, picks, strict=True)
        return {name: values[pick] for axis, pick in pairs for name, values in axis.items()}

    def stays_above(self, species: SpeciesLaws, level: float) -> bool:
        """Return whether the maximum principle keeps a density from falling below a level."""
        return self._stays(species, level, 1.0)

    def _stays(self, species: SpeciesLaws, level: float, side: float) -> bool:
        """Return whether a density stays above a level (`side` is 1) or below it (`side` is -1)."""
        if level and species.has_flow:
            return False
        name, boundaries = species.name, self.problem.equations.boundaries
        if not all(self._boundary_keeps(b, name, level, side) for b in boundaries):
            return False
        if (side * (self._initial(species) - level) < -_ROUND_OFF).any():
            return False
        # Just past the level, since a sink that switches off may do so on either side of it.
        past = np.array([level - side * _ROUND_OFF * abs(level)])
        return not (side * self.of(species.reaction, name, past) < -STEEP * _ROUND_OFF**1.5).any()

    def _boundary_keeps(self, boundary: Interface, name: str, level: float, side: float) -> bool:
        is_moving = boundary.velocity is not None and not boundary.velocity.is_zero
        for condition in (c for c in boundary.conditions if c.species == name):
            if isinstance(condition, Dirichlet):
                gain = self.of(condition.value, name, np.array([level])) - level
                if not condition.surface_tension.is_zero:
                    return False
            elif isinstance(condition, Immobile):
                gain = is_moving * (
                    self.of(condition.seeded_density, name, np.array([level])) - level
                )
            elif condition.unknowns:  # the species passes through
                continue
            elif is_moving and level:  # the boundary dilutes or crowds the population
                return False
            else:
                at = self.states({v for law in laws_in(condition) for v in law.variables})
                gain = -condition.normal_flux(NumericTrace(level, at | {name: level}))
            if np.any(side * gain < -_ROUND_OFF):
                return False
        return True

    def _initial(self, species: SpeciesLaws) -> Array:
        sides = (side for side in ("inside", "beyond") if species.lives(side))
        return np.concatenate([self.problem.samples[s][species.name] for s in sides], axis=None)

    def _guessed_range(self, species: SpeciesLaws) -> DensityRange:
        size = _HEADROOM * max(self.peak(species), 1.0, self._reached.get(species.name, 0.0))
        is_negative = self._initial(species).min() < -_ROUND_OFF
        return DensityRange(-size if is_negative else 0.0, size, is_bounded=False)

    def _narrowed_range(self, species: SpeciesLaws) -> DensityRange:
        """Narrow the guess as far as the maximum principle allows, or widen it below zero."""
        u, size = self._initial(species), self.ranges[species.name].high
        lows = dict.fromkeys((max(float(u.min()), 0.0), 0.0))
        low = next((level for level in lows if self.stays_above(species, level)), -size)
        for high in dict.fromkeys((float(u.max()), size / _HEADROOM, size)):
            if high > 0 and self._stays(species, high, -1.0):
                return DensityRange(low, high, is_bounded=True)
        return DensityRange(low, size, is_bounded=False)

    def _values(self, name: str) -> Array:
        if name == "t":
            return self._times
        if name in POSITIONS.values():
            return np.array([self.problem.samples["front"][name], *filter(None, self.x_range)])
        if name not in self.ranges:  # a scalar or the curvature, or else a slope or an outflow
            start = self.problem.samples["front"].get(name)
            start = start if start is None else np.mean(start)
            return (
                np.zeros(1) if start is None else np.append(start, _SCALAR_SHARES * (start or 1.0))
            )
        low, high, _ = self.ranges[name]
        return np.concatenate([[0.0], high * _SHARES, low * _SHARES[1:] if low < 0 else []])

    @cached_property
    def _times(self) -> Array:
        return self._telling_points("t", self.problem.start, self.problem.times[-1])

    @cached_property
    def _places(self) -> dict[str, Array]:
        """Return the places of the start, and others as far as a boundary is likely to get."""
        x = self._telling_points("x", *self.x_range)
        inside = self.problem.samples["inside"]
        along = {name: np.ravel(inside[name]) for name in self.problem.region.along}
        if not along:
            return {"x": x}
        picks = np.random.default_rng(0).integers(np.size(inside["x"]), size=_MOST_POINTS + len(x))
        x = np.append(np.ravel(inside["x"])[picks[:_MOST_POINTS]], x)
        return {"x": x} | {name: values[picks] for name, values in along.items()}

    @cached_property
    def x_range(self) -> tuple[float, float]:
        """Return the range of x. A boundary is taken to go as far as a Fisher-KPP wave, or as it
        has.
        """
        region, equations = self.problem.region, self.problem.equations
        x = np.concatenate([at["x"] for at in self.problem.samples.values()], axis=None)
        low, high = float(x.min()), float(x.max())
        reach = max(2 * self.span, _HEADROOM * self._reached.get("x", 0.0))
        for boundary, outward in ((equations.front, 1), (equations.back, -1)):
            if boundary.velocity and not boundary.velocity.is_zero and region.far_wall is None:
                is_up = outward * region.outward > 0
                low, high = (
                    low - reach * (not is_up or bool(region.polygon_domain)),
                    high + reach * is_up,
                )
        return (max(low, 0.0) if region.round else low), high

    def _telling_points(self, variable: str, low: float, high: float) -> Array:
        """Return even points, with one between each two switches and some in each pulse."""
        laws = [law for law in laws_in(self.problem.equations.species) if variable in law.variables]
        even = low + (high - low) * (np.arange(_EVEN_POINTS) + 0.5) / _EVEN_POINTS
        if not (laws and high > low):
            return even
        cuts = [
            switch.at for switch in switches(switch_tests(laws, [variable]), variable, low, high)
        ]
        between = [(a + b) / 2 for a, b in pairwise([low, *cuts, high])]
        variation = Variation(laws, variable, low, high)
        rises = variation.totals[-1] * (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS
        pulses = np.interp(rises, variation.totals, variation.points) if variation else []
        if len(between) > _MOST_POINTS:
            between = [*np.random.default_rng(0).choice(between, _MOST_POINTS, replace=False)]
        return np.concatenate([even, between, pulses])
