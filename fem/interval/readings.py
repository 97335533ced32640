"""Measurements of a dimensionless 1D solution, given in the user's units."""

import math
from functools import lru_cache

import numpy as np

from freefront.fem.interval.solution import MOVED, Moment, held_density, initial_density
from freefront.meshes.interval import Function, IntervalMesh, element
from freefront.model.equations import Scales, Stefan
from freefront.model.problem import Array, Problem
from freefront.model.records import Profile, Reading

PROFILE_POINTS = 1001
_SURFACES = (1.0, 2 * math.pi, 4 * math.pi)


def measure(now: Moment, problem: Problem, scales: Scales, largest_mass: float) -> Reading:
    region, held = problem.region, held_density(problem, now.position)
    u = now.densities if now.time else initial_density(problem, now.frame.mesh.nodes)
    density = float(u[0]) if held is None or not now.time else held
    level_position, level_rate = _level_crossing(now, problem.level)
    mass_unit = _SURFACES[region.dimension - 1] * scales.length**region.dimension * scales.density
    return Reading(
        now.time * scales.time,
        now.position * scales.length,
        density * scales.density,
        _speed(now, problem, density) * scales.speed,
        now.mass * mass_unit,
        abs(now.mass - now.expected_mass) / (largest_mass or 1.0),
        float(u.max()) * scales.density,
        level_position * scales.length,
        region.outward * level_rate * scales.speed if now.time else math.nan,
    )


def _speed(now: Moment, problem: Problem, density: float) -> float:
    front, region = problem.equations.front, problem.region
    curvature = region.curvature(now.position)
    if not isinstance(front, Stefan):
        return float(front.velocity(density)) - front.surface_tension * curvature
    if now.time:
        return float(region.outward * now.rate[MOVED])
    jump = front.kappa * (density - front.held(curvature))
    if abs(jump) > 1e-9:
        return math.copysign(math.inf, jump)  # the front sets off as sqrt(t)
    length = abs(now.frame.length)
    step = 1e-5 * min(length, 1.0)
    u = initial_density(problem, step / length * np.arange(3.0))
    return float(front.kappa * (4 * u[1] - 3 * u[0] - u[2]) / (2 * step))


@lru_cache(maxsize=1)
def _output_points(mesh: IntervalMesh) -> tuple[Array, Function]:
    """Half are spaced evenly, and half as the cells are."""
    share = mesh.edges + np.linspace(0, 1, len(mesh.edges))
    depths = np.interp(np.linspace(0, 2, PROFILE_POINTS), share, mesh.edges)
    return depths, mesh.sampler(depths)


def profile(now: Moment, problem: Problem, scales: Scales) -> Profile:
    (depths, sample), wall = _output_points(now.frame.mesh), problem.region.wall
    if now.time:
        u = sample(now.x) / now.frame.stretch(now.x[MOVED], depths)
    else:
        u = initial_density(problem, depths)
    if now.time and (held := held_density(problem, now.position)) is not None:
        u[0] = held  # met to round-off, which would show as a tiny negative density
    x = np.append(now.position - depths[:-1] * (now.position - wall), wall)
    order = slice(None, None, -1 if now.position > wall else 1)
    return Profile(now.time * scales.time, x[order] * scales.length, u[order] * scales.density)


def _level_crossing(now: Moment, level: float | None) -> tuple[float, float]:
    """The position of the crossing of `level` nearest the front, and dx/dt there; or NaNs."""
    if level is None:
        return math.nan, math.nan
    frame, mesh, u, rate = now.frame, now.frame.mesh, now.densities, now.rate
    above = u > level
    node = int(np.argmax(above != above[0])) - 1
    if node < 0 or abs(u[node + 1] - u[node]) < 1e-9 * level:
        return math.nan, math.nan
    cell, first = divmod(node, mesh.degree)
    nodes, rule = mesh.cell_nodes[cell], element(mesh.degree)
    series = (u[nodes] @ rule.to_powers).tolist()
    local, slope = _root(series, level, rule.nodes[first], rule.nodes[first + 1])
    depth = mesh.edges[cell] + mesh.widths[cell] * (local + 1) / 2
    length = now.length
    position = now.position - depth * length

    # U = m / stretch, and the stretch grows at the rate g'/g.
    swelling = 1 / length + ((frame.dimension - 1) * (1 - depth) / position if position else 0)
    m_t = _horner((rate[nodes] @ rule.to_powers).tolist(), local)[0]
    U_t = m_t / frame.stretch(now.x[MOVED], depth) - level * swelling * rate[MOVED]
    u_x = -2 * slope / (mesh.widths[cell] * length)
    return float(position), float((1 - depth) * rate[MOVED] - U_t / u_x) if u_x else math.nan


def _root(series: list[float], level: float, low: float, high: float) -> tuple[float, float]:
    """Newton's method kept inside a bracket. Returns the root and the slope there."""
    rising = _horner(series, low)[0] <= level
    point = float(low + high) / 2
    for _ in range(50):
        value, slope = _horner(series, point)
        low, high = (point, high) if (value <= level) == rising else (low, point)
        step = (level - value) / slope if slope else math.inf
        if abs(step) < 1e-12:
            break
        point = point + step if low < point + step < high else (low + high) / 2
    return point, slope


def _horner(series: list[float], point: float) -> tuple[float, float]:
    value = slope = 0.0
    for coefficient in series:
        value, slope = value * point + coefficient, slope * point + value
    return value, slope
