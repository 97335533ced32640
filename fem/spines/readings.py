"""Measurements of a dimensionless solution on spines. All are collective."""

import math

import numpy as np

from freefront.fem.crossings import FLAT, horner, root
from freefront.fem.geometry import Extent, Measures
from freefront.fem.spines.solution import SpineSolution
from freefront.meshes.axis.element import element
from freefront.model.problem import Array

_DIFFERENCE = 1e-6  # of the time so far, over which the level's speed is found


def measure(now: SpineSolution) -> Measures:
    names, at = now.space.equations.names, _at_front(now)
    position = front_position(now)
    level, level_speed = _level(now, position)
    own_peak = np.array([now.densities[names[0]].max(initial=-np.inf)])
    return Measures(
        position=position,
        speed=_front_speed(now, at),
        densities={name: now.front.mean(at[name]) for name in names},
        masses={name: now.mass(name) for name in names},
        ledgers={name: now.ledger(name) for name in names},
        peak_density=float(now.mesh.largest(own_peak)[0]),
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


def _level(now: SpineSolution, position: float) -> tuple[float, float]:
    """Where the density, averaged along the front, first crosses the tracked level, and how fast
    that place moves outward; or NaNs. `position` is the front's."""
    problem, axis, shape = now.space.problem, now.mesh.depth, now.shape
    if (level := problem.level) is None:
        return math.nan, math.nan
    profile = now.along_mean(now.densities[problem.tracked])
    node = int(np.argmax((profile > level) != (profile[0] > level)))
    if node == 0 or abs(profile[node] - profile[node - 1]) < FLAT * abs(level):
        return math.nan, math.nan
    (cell, index), rule = divmod(node - 1, axis.degree), element(axis.degree)

    def series(values: Array) -> list[float]:
        return (values[axis.cell_nodes[cell]] @ rule.to_powers).tolist()

    ends = rule.nodes[index : index + 2].tolist()
    below, above = ends if profile[node] > level else ends[::-1]
    local, slope = root(series(profile), level, below, above, (below + above) / 2)
    half = axis.widths[cell] / 2
    depth = axis.edges[cell] + half * (local + 1)
    place = float(shape.place(position, depth))
    if not (now.time and slope):
        return place, math.nan
    step = _DIFFERENCE * now.time
    later = now.holding(now.time, now.table + step * now.rates, now.rates)
    rise = horner(series(later.along_mean(later.densities[problem.tracked]) - profile), local)[0]
    moved = shape.place(front_position(later), depth - half * rise / slope) - place
    return place, float(shape.outward * moved / step)
