"""What is measured of a solution, from the samples that any mesh can give of its front."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from freefront.model.equations import Equations, Interface
from freefront.model.problem import Problem
from freefront.model.records import EXTENT, LEVEL_EXTENT, Reading
from freefront.model.variables import Gradient

_STEEP = 1e3  # a law that magnifies the density's errors so much is less exact than the steps


class FrontSample(NamedTuple):
    """The front of a dimensionless solution, at points along it. In 1D there is one point."""

    variables: Mapping[str, Any]
    """The place, the time and the densities as the elements have them."""
    mean: Callable[[Any], float]
    """The mean over the front of values at these points."""
    curvature: float
    """The mean curvature."""
    normal_speed: Callable[[], float] | None
    """The mean speed at which the last step moved it, if a step has been taken on this mesh."""
    slopes: Callable[[], Mapping[str, float]]
    """The mean outward slope of each species."""
    least_jump: float
    """A smaller gap between a density and its held value is only the mesh's error."""
    is_initial: bool


class Extent(NamedTuple):
    """The size of a 2D population, and the number of its fronts."""

    area: float
    perimeter: float
    fronts: int


class Totals(NamedTuple):
    """What a mesh sums over the whole region. Masses and their balances are by species."""

    masses: Mapping[str, float]
    balances: Mapping[str, float]
    peak_density: float
    """The largest density of the first species."""
    rear_position: float | None = None
    extent: Extent | None = None


class LevelExtent(NamedTuple):
    """The areas above and below a level, its length, and the time at which it closed."""

    above: float
    below: float
    perimeter: float
    closing_time: float


class Level(NamedTuple):
    """Where the density crosses the tracked level, and how fast that place moves outward."""

    position: float = math.nan
    speed: float = math.nan
    extent: LevelExtent | None = None


class Measures(NamedTuple):
    """All the readings of a dimensionless solution. They are the same on every rank."""

    position: float
    speed: float
    densities: Mapping[str, float]
    """The mean density of each species at the front."""
    totals: Totals
    level: Level
    variables: Mapping[str, float] = {}


class FrontValues(dict[str, Any]):
    """The variables of a law at the front. Slopes and integrals are found only when asked for."""

    def __init__(
        self,
        known: Mapping[str, Any],
        equations: Equations,
        slopes: Callable[[], Mapping[str, float]],
        integral: Callable[[str, "FrontValues"], float],
    ) -> None:
        super().__init__({name: np.float64(value) for name, value in known.items()})
        self._known, self._equations = known, equations
        self._slopes, self._integral = slopes, integral

    def __missing__(self, name: str) -> Any:
        if isinstance(name, Gradient):
            found = self._equations.with_slopes(self._known, self._slopes())
            self.update({key: value for key, value in found.items() if isinstance(key, Gradient)})
        else:
            self[name] = np.float64(self._integral(name, self))
        return self[name]


def front_densities(equations: Equations, front: FrontSample) -> dict[str, float]:
    """Return the means. A held density is taken from its law, as elements meet it only nearly."""
    at, interface = front.variables, equations.front
    if interface.fixes_density and not front.is_initial:
        at = interface.imposed(at, front.curvature)
    return {name: front.mean(at[name]) for name in equations.names}


def front_speed(equations: Equations, front: FrontSample, interface: Interface) -> float:
    """Return the mean speed: from its law, unless that uses a gradient or is on a steep ramp."""
    at, curvature = front.variables, front.curvature
    if not interface.follows_gradient:
        at = interface.imposed(at, curvature) if interface.fixes_density else at
        slopes = interface.ramp_slopes.items()
        is_steep = any(front.mean(abs(at[name] * slope.at(at))) > _STEEP for name, slope in slopes)
        if not (is_steep and front.normal_speed):
            return front.mean(interface.speed(at, curvature))
    if front.normal_speed:
        return front.normal_speed()
    means = {name: front.mean(values) for name, values in at.items()}
    speed = equations.starting_speed(interface, means, front.slopes(), curvature, front.least_jump)
    return float(speed)


def reading_of(found: Measures, problem: Problem, time: float, mass_error: float) -> Reading:
    """Return dimensionless measures in the units of the user's problem."""
    (first, *others), scales, totals = problem.equations.names, problem.scales, found.totals
    volume, extra = scales.length**problem.region.dimension, {}
    for name in others:
        extra[f"density_{name}"] = found.densities[name] * scales.unit(name)
        extra[f"mass_{name}"] = totals.masses[name] * scales.unit(name) * volume
    if totals.rear_position is not None:
        extra["rear_position"] = totals.rear_position * scales.length
    extra |= {name: value * scales.unit(name) for name, value in found.variables.items()}
    if extent := totals.extent:
        sizes = extent.area * volume, extent.perimeter * scales.length, float(extent.fronts)
        extra |= dict(zip(EXTENT, sizes, strict=True))
    if level := found.level.extent:
        closed = problem.start + level.closing_time * scales.time
        found_of = level.above * volume, level.below * volume, level.perimeter * scales.length
        extra |= dict(zip(LEVEL_EXTENT, (*found_of, closed), strict=True))
    return Reading(
        time,
        found.position * scales.length,
        found.densities[first] * scales.density,
        found.speed * scales.speed,
        totals.masses[first] * scales.density * volume,
        mass_error,
        totals.peak_density * scales.density,
        found.level.position * scales.length,
        found.level.speed * scales.speed,
        **extra,
    )
