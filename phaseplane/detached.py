"""Find waves on parts of the speed curve that continuation from the capacity does not reach.

Past another zero of the reaction the curve may fold back, or end and start again. There, orbits are
shot at many speeds at once, to about four digits. The balance is traced through that table, and
wherever the velocity law comes near it Newton's method finds the exact wave.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from freefront.errors import SolveError
from freefront.model.problem import Array
from freefront.phaseplane.families import HIGHEST, TOLERANCE, DensityBranch
from freefront.phaseplane.fronts import FrontRelation, FrontState
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.orbit import EndCondition, Orbit, solve_orbit
from freefront.phaseplane.piecewise import Piecewise, nodes_of

_DEPTH = 25.0  # of log U, below the least zero of the reaction
_FINE, _COARSE = 0.005, 0.04  # steps of log U: among the reaction's zeros, and far from them
_SPEEDS = np.sinh(np.union1d(np.arange(-260, 260) * 0.05, np.arange(-140, 140) * 0.025) + 1e-3) / 4
"""The speeds that are shot, in the medium's units: to 50,000 each way, closest near rest."""
_OVERRUN = 3  # rows for which an orbit that has turned back counts as flat
_REFINEMENTS = 4  # of the speeds between two orbits that end far apart, each eightfold
_ERROR = 5e-4  # a generous bound on the table's error, relative to the speed
_MAX_STARTS = 40


class BalanceCurve(NamedTuple):
    """The points at which the balance holds on the edges of the table's cells."""

    fronts: FrontState
    columns: np.ndarray
    """The column of an orbit in the table that reaches each point."""
    cells: np.ndarray
    """The two cells that share each point's edge, in two rows."""


@dataclass(frozen=True, eq=False)
class OrbitTable:
    """The flux |D U'| along orbits, by t in rows and speed in columns. It is NaN past a turn."""

    medium: Medium
    t: Array
    speeds: Array
    flux: Array

    def trace(self, balance: FrontRelation) -> BalanceCurve:
        grids = np.broadcast_arrays(
            self.medium.density(self.t)[:, None], -np.sign(self.t[0]) * self.flux, self.speeds
        )
        miss, width = balance(FrontState(*grids)), self.speeds.size
        parts = []
        for down, across in ((1, 0), (0, 1)):
            first, second = miss[: len(miss) - down, : width - across], miss[down:, across:]
            i, j = np.nonzero(np.sign(first) * np.sign(second) < 0)
            share = first[i, j] / (first[i, j] - second[i, j])
            point = [g[i, j] + share * (g[i + down, j + across] - g[i, j]) for g in grids]
            cell = i * width + j  # the slower of two orbits gets the farther
            parts.append((*point, j, cell, cell - down - across * width))
        u, w, c, columns, *cells = map(np.concatenate, zip(*parts, strict=True))
        return BalanceCurve(FrontState(u, w, c), columns, np.array(cells))

    def guess(self, column: int, extent: float) -> Piecewise:
        """Return log y along one of the table's orbits, as a guess for Newton's method."""
        known = self.flux[:, column] > 0
        t, breaks = self.t[known], np.linspace(0.0, 1.0, 33)
        log_y = np.log(self.flux[known, column] / (self.medium.density(t) * abs(t)))
        return Piecewise.through(breaks, np.interp(abs(extent) * nodes_of(breaks), abs(t), log_y))


@lru_cache(maxsize=4)
def _traced(medium: Medium, side: float, balance: FrontRelation) -> tuple[OrbitTable, BalanceCurve]:
    t, speeds = _rows(medium, side), medium.speed * _SPEEDS
    flux = _shoot(medium, t, speeds)
    for _ in range(_REFINEMENTS):
        (gaps,) = np.nonzero(abs(np.diff(np.isfinite(flux).sum(axis=0))) > _OVERRUN)
        if not gaps.size:
            break
        more = (speeds[gaps, None] + np.diff(speeds)[gaps, None] * np.arange(1, 8) / 8).ravel()
        order = np.argsort(speeds := np.append(speeds, more))
        speeds, flux = speeds[order], np.hstack([flux, _shoot(medium, t, more)])[:, order]
    table = OrbitTable(medium, t, speeds, flux)
    return table, table.trace(balance)


def _rows(medium: Medium, side: float) -> Array:
    farthest = max(map(abs, medium.zeros_on(side)), default=0.0)
    limit = abs(medium.range_towards(HIGHEST if side > 0 else -farthest - _DEPTH))
    near, middle = np.geomspace(1e-4, 0.1, 140, endpoint=False), farthest + 1.5
    t = np.concatenate([near, np.arange(0.1, middle, _FINE), np.arange(middle, limit, _COARSE)])
    t = np.union1d(t[t < limit], limit * np.append(medium.kinks_within(side * limit), 1.0))
    return side * t


def _shoot(medium: Medium, t: Array, speeds: Array) -> Array:
    """Integrate d(P^2/2) = (-c P +- D R) |dU| for P = |F|, at every speed at once.

    The method is the trapezium rule, which is made more implicit where the equation is stiff.
    """
    u, side = medium.density(t), np.sign(t[0])
    middles, steps = (u[:-1] + u[1:]) / 2, abs(np.diff(u))
    gains = -2 * side * medium.diffusivity(middles) * medium.reaction(middles) * steps
    flux = np.empty((t.size, speeds.size))
    flux[0] = p = medium.leaving(speeds, side) * abs(u[0] - medium.capacity)
    for row, (step, gain) in enumerate(zip(steps, gains, strict=True), 1):
        drag = speeds * step
        explicit = np.minimum(drag, p) / 2
        implicit, rest = drag - explicit, p * (p - 2 * explicit) + gain
        rest[rest <= 0] = np.nan
        root = np.sqrt(implicit**2 + rest)
        flux[row] = p = np.where(implicit > 0, rest / (root + implicit), root - implicit)
    turned = np.isnan(flux)
    return np.where(turned & (turned.cumsum(axis=0) <= _OVERRUN), 0.0, flux)


def _unfollowed(branch: DensityBranch) -> list[tuple[OrbitTable, BalanceCurve, np.ndarray]]:
    """Return each side's table and balance curve, with the points not surely on the branch.

    Below the capacity a density has one speed at most. Above, that holds up to the next zero.
    """
    medium, found = branch.medium, []
    for side in medium.sides:
        sure = abs(branch.nodes[-1 if side > 0 else 0].x)
        zeros = medium.zeros_on(side) if side > 0 else []
        if side in branch.unfinished or zeros:
            table, trace = _traced(medium, side, branch.balance)
            depth = abs(np.log(trace.fronts.density / medium.capacity))
            found.append((table, trace, depth > min([sure, *zeros]) - 2 * _COARSE))
    return found


def detached_fronts(branch: DensityBranch) -> list[FrontState]:
    """Return points of the speed curve that may lie off the branch, to about four digits."""
    return [FrontState(*(v[new] for v in trace.fronts)) for _, trace, new in _unfollowed(branch)]


def detached_orbits(
    branch: DensityBranch, motion: FrontRelation, known: list[Orbit]
) -> tuple[list[Orbit], list[FrontState]]:
    """Return the waves other than the `known`, and places where one may have been missed."""
    orbits, unsure = list(known), []
    for table, trace, new in _unfollowed(branch):
        starts = _starts(trace, motion, new, branch.medium.speed)
        for count, index in enumerate(starts):
            at = FrontState(*(values[index] for values in trace.fronts))
            guess = table.guess(trace.columns[index], branch.medium.coordinate(at.density))
            orbit = _polish(branch, motion, at, guess) if count < _MAX_STARTS else None
            if orbit and not any(_beside(orbit.front, other, 1e-6) for other in orbits):
                orbits.append(orbit)
            if not any(_beside(at, other, 3 * _COARSE) for other in orbits):
                unsure.append(at)
    return orbits[len(known) :], unsure


def _starts(trace: BalanceCurve, motion: FrontRelation, new: np.ndarray, unit: float) -> np.ndarray:
    """Return the points of cells in which the law may meet the curve, first where it must."""
    gaps, size = motion(trace.fronts), abs(trace.fronts.speed) + unit
    _, cells, counts = np.unique(trace.cells, return_inverse=True, return_counts=True)
    low, high = np.full(counts.size, np.inf), np.full(counts.size, -np.inf)
    for row in (cells := cells.reshape(2, -1)):
        np.fmin.at(low, row, gaps)
        np.fmax.at(high, row, gaps)
    # Where the trace ends, the curve may go on a little farther.
    margin = _ERROR * size * np.where(counts[cells] == 1, 4, 1)
    distance = np.maximum(low, -high)[cells]
    (starts,) = np.nonzero((distance < margin).any(axis=0) & new & np.isfinite(gaps))
    return starts[np.argsort((distance.min(axis=0) / size)[starts])]


def _beside(at: FrontState, orbit: Orbit, distance: float) -> bool:
    speeds = abs(at.speed - orbit.speed) / (abs(at.speed) + orbit.medium.speed)
    return max(speeds, abs(math.log(at.density / orbit.front_density))) < distance


def _polish(
    branch: DensityBranch, motion: FrontRelation, at: FrontState, guess: Piecewise
) -> Orbit | None:
    """Solve both relations by Newton's method, in the extent and log y, which fix one orbit."""
    medium, speed = branch.medium, at.speed
    extent = medium.coordinate(at.density)
    point = np.array([extent, np.log(-at.outflow / (at.density * extent))])
    step, size, failures = np.zeros(2), math.inf, 0
    for _ in range(25):
        extent, log_y = point + step
        try:
            orbit = solve_orbit(
                medium, EndCondition.with_y(extent, np.exp(log_y)), speed, guess, TOLERANCE
            )
        except SolveError:
            if not step.any() or (failures := failures + 1) > 4:
                return None
            step /= 4
            continue
        point, speed, guess = point + step, orbit.speed, orbit.log_y
        step = _newton_step(orbit, (branch.balance, motion))
        last, size = size, abs(step).max()
        if size < 1e-12 or max(last, size) < 1e-7:
            return orbit
        if not size < math.inf:
            return None
        step *= min(1.0, 0.2 / size)
    return None


def _newton_step(orbit: Orbit, relations: tuple[FrontRelation, FrontRelation]) -> Array:
    at, by_log_y = orbit.front, orbit.response[0]
    widening = at.outflow * (1 + 1 / orbit.extent)
    farther = FrontState(at.density, widening, -by_log_y * orbit.front_log_slope)
    steeper = FrontState(0.0, at.outflow, by_log_y)
    (a, b, first), (c, d, second) = (
        (relation.change(at, farther), relation.change(at, steeper), relation(at))
        for relation in relations
    )
    return np.array([b * second - d * first, c * first - a * second]) / (a * d - b * c)
