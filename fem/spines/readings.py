"""Measure a dimensionless solution on spines. Every rank must call each function."""

import numpy as np

from freefront.fem.readings import Extent, FrontSample, Level, Totals
from freefront.fem.spines.solution import SpineSolution
from freefront.meshes.axis.crossings import crossing

_DIFFERENCE = 1e-6  # A level's speed is a finite difference over this fraction of the time so far.


def front_position(now: SpineSolution) -> float:
    return now.front.mean(now.front.positions)


def front_sample(now: SpineSolution) -> FrontSample:
    surface, mesh = now.front, now.mesh

    def normal_speed() -> float:
        rise = mesh.on_front(now.front_speeds() * surface.slant)
        return surface.mean(rise / np.hypot(1, surface.slopes))

    def slopes() -> dict[str, float]:
        down = mesh.depth.evaluation(np.zeros(1), derivative=1).sparse().toarray()[0]
        factor = -surface.slant / now.shape.gap(now.L)
        by_spine = {name: factor * mesh.whole(u @ down) for name, u in now.densities.items()}
        return {name: surface.mean(mesh.on_front(slope)) for name, slope in by_spine.items()}

    return FrontSample(
        variables=now.front_variables(),
        mean=surface.mean,
        curvature=surface.mean_curvature,
        normal_speed=normal_speed if now.time else None,
        slopes=slopes,
        least_jump=now.space.problem.tolerance,
        is_initial=not now.time,
    )


def totals(now: SpineSolution) -> Totals:
    names = now.space.equations.names
    own_peak = np.array([now.densities[names[0]].max(initial=-np.inf)])
    return Totals(
        masses={name: now.mass(name) for name in names},
        balances={name: now.mass_balance(name) for name in names},
        peak_density=float(now.mesh.largest(own_peak)[0]),
        extent=_extent(now) if now.shape.dimension == 2 else None,
    )


def _extent(now: SpineSolution) -> Extent:
    shape, L = now.shape, now.front.positions
    strips = shape.gap(L) * shape.spread((L + shape.wall) / 2)
    return Extent(float((now.mesh.front_weights * strips).sum()), float(now.front.areas.sum()), 1)


def nearest_level(now: SpineSolution, name: str, level: float) -> Level:
    """Return where the density, averaged along the front, first crosses the level behind it."""
    shape, profile = now.shape, now.along_mean(now.densities[name])
    node = int(np.argmax((profile > level) != (profile[0] > level)))
    if not (node and (found := crossing(now.mesh.depth, profile, node - 1, level))):
        return Level()
    place = float(shape.place(front_position(now), found.place))
    if not (now.time and found.slope):
        return Level(place)
    step = _DIFFERENCE * now.time
    later = now.space.solution(now.time, now.table + step * now.rates, now.rates)
    rise = found.value_of(later.along_mean(later.densities[name]) - profile)
    moved = shape.place(front_position(later), found.place - rise / found.slope) - place
    return Level(place, float(shape.outward * moved / step))
