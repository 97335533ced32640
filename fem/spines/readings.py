"""Measurements of a dimensionless solution on spines. All are collective."""

import math

import numpy as np

from freefront.fem.geometry import Extent, Measures
from freefront.fem.spines.solution import SpineSolution
from freefront.model.problem import Array

_DIFFERENCE = 1e-6  # of the time so far, over which the level's speed is found
_FLAT = 1e-9  # a smaller relative step in the density is round-off, and no crossing


def measure(now: SpineSolution) -> Measures:
    names, at = now.space.equations.names, _at_front(now)
    level, level_speed = _level_position(now), math.nan
    if now.time and not math.isnan(level):
        step = _DIFFERENCE * now.time
        later = _level_position(now.holding(now.time, now.table + step * now.rates, now.rates))
        level_speed = now.shape.outward * (later - level) / step
    return Measures(
        position=front_position(now),
        speed=_front_speed(now, at),
        densities={name: now.front.mean(at[name]) for name in names},
        masses={name: now.mass(name) for name in names},
        ledgers={name: now.ledger(name) for name in names},
        peak_density=float(now.mesh.largest(np.array([now.densities[names[0]].max(initial=0)]))[0]),
        level_position=level,
        level_speed=level_speed,
        extent=_extent(now) if now.shape.dimension == 2 else None,
    )


def _extent(now: SpineSolution) -> Extent:
    shape, L = now.shape, now.front.positions
    strips = shape.gap(L) * shape.spread((L + shape.wall) / 2)
    return Extent(float((now.mesh.front_weights * strips).sum()), float(now.front.areas.sum()), 1)


def front_position(now: SpineSolution) -> float:
    return now.front.mean(now.front.positions)


def front_densities(now: SpineSolution) -> dict[str, float]:
    at = _at_front(now)
    return {name: now.front.mean(at[name]) for name in now.space.equations.names}


def _at_front(now: SpineSolution) -> dict[str, Array]:
    """A held density is met only weakly, so it is taken from its law."""
    at = now.front_variables()
    return now.space.equations.front.imposed(at, now.front.mean_curvature) if now.time else at


def _front_speed(now: SpineSolution, at: dict[str, Array]) -> float:
    equations, surface, mesh = now.space.equations, now.front, now.mesh
    front, curvature = equations.front, surface.mean_curvature
    if not front.follows_gradient:
        return surface.mean(front.speed(front.imposed(at, curvature), curvature))
    if now.time:
        rise = mesh.on_front(now.front_speeds() * surface.slant)
        return surface.mean(rise / np.hypot(1, surface.slopes))
    down, slopes = mesh.depth.evaluation(np.zeros(1), derivative=1).sparse().toarray()[0], {}
    for name, u in now.densities.items():
        on_spines = -surface.slant * mesh.whole(u @ down) / now.shape.gap(now.L)
        slopes[name] = surface.mean(mesh.on_front(on_spines))
    means = {name: surface.mean(values) for name, values in at.items()}
    tolerance = now.space.problem.tolerance
    return float(equations.starting_speed(front, means, slopes, curvature, tolerance))


def _level_position(now: SpineSolution) -> float:
    """Where the density, averaged along the front, first crosses the tracked level; or NaN."""
    if (level := now.space.problem.level) is None:
        return math.nan
    axis, u = now.mesh.depth, now.densities[now.space.problem.tracked]
    profile = now.along_mean(u) - level
    node = int(np.argmax((profile > 0) != (profile[0] > 0)))
    if node == 0 or abs(profile[node] - profile[node - 1]) < _FLAT * level:
        return math.nan
    nodes = axis.cell_nodes[(node - 1) // axis.degree]
    curve = np.polynomial.Legendre.fit(axis.nodes[nodes], profile[nodes], axis.degree)
    roots = np.array(curve.roots(), dtype=complex)
    depth = roots[np.argmin(abs(roots - axis.nodes[node - 1 : node + 1].mean()))].real
    return float(now.shape.place(front_position(now), depth))
