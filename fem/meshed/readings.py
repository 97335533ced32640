"""What a meshed run reports at each step. Problems here are dimensionless."""

import math

import numpy as np

from freefront.fem.meshed.forms import SLOPE
from freefront.fem.meshed.solution import Solution
from freefront.model.equations import Scales, Stefan
from freefront.model.problem import Problem
from freefront.model.records import Reading


def reading_of(
    now: Solution, rate: Solution, problem: Problem, scales: Scales, largest_mass: float
) -> Reading:
    """In the user's units. Collective."""
    level, level_speed = _level_position(now, problem), math.nan
    if now.time and not math.isnan(level):
        step = 1e-6 * now.time
        later = _level_position(now.holding(now.table + step * rate.table), problem)
        level_speed = now.shape.outward * (later - level) / step
    return Reading(
        now.time * scales.time,
        front_position(now) * scales.length,
        front_density(now, problem) * scales.density,
        _front_speed(now, problem) * scales.speed,
        now.mass * scales.density * scales.length**now.shape.dimension,
        abs(now.mass - now.expected_mass) / (largest_mass or 1.0),
        now.density_range[1] * scales.density,
        level * scales.length,
        level_speed * scales.speed,
    )


def front_position(now: Solution) -> float:
    return now.front.mean(now.front.positions)


def front_density(now: Solution, problem: Problem) -> float:
    front = problem.equations.front
    if isinstance(front, Stefan) and now.time:
        return _held(now, front)
    return now.front.mean(now.front_densities)


def _held(now: Solution, front: Stefan) -> float:
    return front.density - front.surface_tension * now.front.mean_curvature


def _front_speed(now: Solution, problem: Problem) -> float:
    front = problem.equations.front
    if not isinstance(front, Stefan):
        speed = now.front.mean(front.velocity(now.front_densities))
        return speed - front.surface_tension * now.front.mean_curvature
    jump = front.kappa * (front_density(now, problem) - _held(now, front))
    if abs(jump) > problem.tolerance:
        return math.copysign(math.inf, jump)  # the front sets off as sqrt(t)
    return front.kappa * now.front.mean(now.mesh.on_front(now.front_field(SLOPE)))


def _level_position(now: Solution, problem: Problem) -> float:
    """Where the density, averaged along the front, first crosses the tracked level; or NaN."""
    if problem.level is None:
        return math.nan
    axis, profile = now.mesh.depth, now.along_mean(now.u) - problem.level
    node = int(np.argmax((profile > 0) != (profile[0] > 0)))
    if node == 0 or abs(profile[node] - profile[node - 1]) < 1e-9 * problem.level:
        return math.nan
    nodes = axis.cell_nodes[(node - 1) // axis.degree]
    curve = np.polynomial.Legendre.fit(axis.nodes[nodes], profile[nodes], axis.degree)
    roots = np.array(curve.roots(), dtype=complex)
    depth = roots[np.argmin(abs(roots - axis.nodes[node - 1 : node + 1].mean()))].real
    return float(now.shape.place(front_position(now), depth))
