"""Hold what stays fixed through a run on triangles: the dish, coordinates and resolution."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import shapely

from freefront.meshes.triangles.boundary import FRONT, WALL
from freefront.meshes.triangles.fitting import Resolution
from freefront.model.equations import Interface
from freefront.model.polygon_domain import ComplexPoints, Dish, PolygonDomain
from freefront.model.problem import Array, Problem

USUAL_TOLERANCE = 1e-4
"""This geometry's constants are given at this tolerance. Each scales by its own power of it."""


@dataclass(frozen=True, eq=False)
class TriangleDomain:
    """The dimensionless domain of a run on triangles, with its origin at the region's centre."""

    problem: Problem
    comm: MPI.Comm

    @cached_property
    def polygon_domain(self) -> PolygonDomain:
        return PolygonDomain.of(self.problem.region)

    @property
    def dish(self) -> Dish:
        return self.polygon_domain.dish

    @property
    def boundaries(self) -> dict[int, Interface]:
        """Return the boundary that each kind of arc belongs to."""
        return {FRONT: self.problem.equations.front, WALL: self.problem.equations.back}

    @cached_property
    def length(self) -> float:
        """Return the length that errors in the front's position are measured against.

        It is the region's size or, in a large region, a length nearer to the natural one.
        """
        size = self.polygon_domain.size
        return min(size, math.sqrt(size))

    @property
    def is_stefan(self) -> bool:
        """Return whether a gradient moves the front, which then smooths itself as it advances."""
        return self.problem.equations.front.follows_gradient

    @property
    def _is_at_rest(self) -> bool:
        front = self.problem.equations.front
        return front.velocity is None or (front.velocity.is_zero and not front.has_tension)

    @cached_property
    def width(self) -> float:
        """Return the population's width, which a small wound does not lessen."""
        population = self.polygon_domain.population
        return max(2 * population.area / population.length, self.polygon_domain.size)

    @property
    def size(self) -> float:
        """Return the length that the layers at the boundaries are measured against."""
        return self.width if self._is_at_rest else self.polygon_domain.size

    @cached_property
    def may_close(self) -> bool:
        """Return whether the run may end with a wound closing or the population vanishing."""
        front, population = self.problem.equations.front, self.polygon_domain.population
        if self._is_at_rest:
            return False
        at = self.problem.equations.with_slopes(
            front.imposed(self.problem.samples["front"]),
            dict.fromkeys(self.problem.equations.names, 0.0),
        )
        has_holes = shapely.get_num_interior_rings(shapely.get_parts(population)).any()
        return bool(self.problem.region.outward < 0 or has_holes or np.all(front.speed(at) < 0))

    @cached_property
    def resolution(self) -> Resolution:
        """Return the tolerances to which the mesh follows the front.

        The error in an area scales as the square of a corner's size, and as the fourth power of an
        arc's.
        """
        length, share = self.length, self.problem.tolerance / USUAL_TOLERANCE
        gap = length * max(1e-4 * min(share, share**0.75), 1e-7)
        min_area = length**2 * 5e-4 * min(share, math.sqrt(share))
        return Resolution(
            gap=gap,
            floor=length * 0.012 * min(share**0.5, share**0.25),
            error=length * 1e-3 * share**0.75,
            span=math.inf if self.is_stefan else length * 0.03 * share**0.25,
            turn=min(0.4 * share**0.25, 0.6),
            corner=1.3 if self.is_stefan else min(0.25 * share**0.25, 0.5),
            fan=min(0.05 * share**0.5, 0.3),
            min_area=min_area,
            last_area=min_area / 16 if self.is_stefan else 200 * gap**2,
        )

    def places(self, points: ComplexPoints) -> dict[str, Array]:
        """Return the coordinates of the points, under the names that the laws use."""
        return self.problem.region.places(points)

    def data(self, points: ComplexPoints) -> Array:
        """Return the initial densities at the points, with a first dimension for the species."""
        place = self.places(points).values()
        return np.array([density(*place) for density in self.problem.densities.values()])

    def speeds(self, points: ComplexPoints, densities: Mapping[str, Array], t: float) -> Array:
        """Return the speed that the front's law gives at the points, with all slopes zero.

        At a corner the slopes either vanish or soon round it off.
        """
        equations = self.problem.equations
        at = equations.front.imposed({**self.places(points), **densities, "t": t})
        level = equations.with_slopes(at, dict.fromkeys(equations.names, 0.0))
        return np.nan_to_num(equations.front.speed(level) + np.zeros(points.shape))

    def keeps_corners(self, speeds: Array) -> bool:
        """Return whether surface tension, if there is any, rounds corners too little to see."""
        front = self.problem.equations.front
        if not front.has_tension:
            return True
        rounded = self.resolution.floor / 8 * abs(speeds).max(initial=0.0)
        return bool(0 < front.surface_tension.at({}) < rounded)
