"""Sample the solutions of different methods alike, so that they can be subtracted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freefront.checks.resampling import density_with_uncertainty, nearest
from freefront.model.problem import Array
from freefront.model.records import Profile, Reading
from freefront.results.record import RunRecord
from freefront.results.sizes import typical_mass

QUANTITIES = ("time", "front position", "front density", "front speed", "mass")
"""The first columns of every sample, which are the first fields of a Reading."""
_MOST_TIMES = 20
_PROFILE_POINTS = 201
_TINY = 1e-300  # stands for a size of 0, by which nothing can be divided


@dataclass(frozen=True, eq=False)
class SampledSolution:
    """One method's solution, with a row for each time.

    A row holds the sampler's `quantities`, and then the densities along the profiles.
    """

    method: str
    values: Array
    uncertainties: Array | float = 0.0
    """The most by which interpolation may have put each value out."""
    quantities: int = len(QUANTITIES)

    @property
    def final(self) -> Array:
        return self.values[-1, : self.quantities]


class Discrepancy(NamedTuple):
    """The largest relative difference between two samples."""

    by_time: Array
    where: str

    @property
    def size(self) -> float:
        return float(self.by_time.max())

    def __str__(self) -> str:
        return f"{self.size:.1e}, in the {self.where}"


class Sampler:
    """A sampler of solutions, which takes its times, points and scales from one run."""

    def __init__(self, result: RunRecord) -> None:
        self._problem, saved = result.case.problem, np.array(result.saved_times)
        elapsed, equations = saved - self._problem.start, self._problem.equations
        # An early end comes at a slightly different time by each method, so it gets room.
        earlier = saved[(elapsed > 0) & (elapsed < 0.999 * elapsed[-1])]
        stride = len(earlier) // _MOST_TIMES + 1
        self.times: Array = np.append(earlier[stride - 1 :: stride], saved[-1])
        self._extra = {"rear_position": "rear position"} if equations.back.moves else {}
        for name in equations.names[1:]:
            self._extra[f"density_{name}"] = f"front density of {name}"
            self._extra[f"mass_{name}"] = f"mass of {name}"
        self._extra |= {name: f"variable {name}" for name in equations.named_scalars}
        self.quantities = (*QUANTITIES, *self._extra.values())
        # Points are shares of the way across, so that each method's lie inside its own front.
        self.shares: list[Array] = []
        self._species: list[str] = []
        if result.profiles:
            readings = [result.at(time) for time in result.saved_times]
            for pair in zip(self._pick(readings), self._pick(result.profiles), strict=True):
                curves = self._curves(*pair)
                self.shares.append(np.array([_shares(curve) for _, curve in curves]))
            self._species = [name for name, _ in curves for _ in self.shares[0][0]]
            self._last_curves = curves
        self._sizes = self._sizes_in(result)

    def of_result(self, result: RunRecord) -> SampledSolution:
        readings = [result.at(time) for time in result.saved_times]
        method = f"finite elements, tolerance {result.case.problem.tolerance:.3g}"
        return self.sample(method, readings, result.profiles)

    def sample(
        self, method: str, readings: Sequence[Reading], profiles: Sequence[Profile]
    ) -> SampledSolution:
        rows, picked = [], self._pick(profiles)
        count = len(
            self._problem.equations.named_scalars
        )  # of which any may have no value at times
        for row, reading in enumerate(self._pick(readings)):
            own = [*reading[: len(QUANTITIES)], *(reading.extra[name] for name in self._extra)]
            own[len(own) - count :] = np.nan_to_num(own[len(own) - count :], posinf=0, neginf=0)
            columns = [(np.array(own), np.zeros(len(own)))]
            for k, (_, curve) in enumerate(self._curves(reading, picked[row]) if picked else ()):
                x = curve.x[0] + self.shares[row][k] * np.ptp(curve.x)
                columns.append(density_with_uncertainty(curve, x))
            rows.append(np.hstack(columns))
        values, uncertainties = np.swapaxes(rows, 0, 1)
        return SampledSolution(method, values, uncertainties, len(self.quantities))

    def gap(self, first: SampledSolution, second: SampledSolution) -> Discrepancy:
        apart = np.maximum(
            abs(first.values - second.values) - first.uncertainties - second.uncertainties, 0
        )
        relative = np.nan_to_num(apart / self._sizes, nan=np.inf)
        row, column = np.unravel_index(relative.argmax(), relative.shape)
        several = len(self._problem.equations.names) > 1
        names = [
            *self.quantities,
            *(f"profile of {n}" if several else "profile" for n in self._species),
        ]
        return Discrepancy(relative.max(axis=1), f"{names[column]} at t = {self.times[row]:.6g}")

    def last_profile(self, sample: SampledSolution, species: str) -> tuple[Array, Array]:
        """Return the places at which a species was last sampled, and its densities there."""
        pairs = zip(self._last_curves, self.shares[-1], strict=True)
        x = np.concatenate([curve.x[0] + shares * np.ptp(curve.x) for (_, curve), shares in pairs])
        is_own = np.array(self._species) == species
        return x[is_own], sample.values[-1, sample.quantities :][is_own]

    def _curves(self, reading: Reading, profile: Profile) -> list[tuple[str, Profile]]:
        """Return each species' profile on each side where it lives, as it may jump at the front."""
        region, species = self._problem.region, self._problem.equations.species
        sides = {"inside": slice(None)}
        if region.far_wall is not None:
            split = int(abs(profile.x - reading.position).argmin()) + 1
            names = ("inside", "beyond")[:: int(region.outward)]
            sides = dict(zip(names, (slice(split), slice(split, None)), strict=True))
        densities = {species[0].name: profile.density, **profile.others}
        return [
            (laws.name, Profile(profile.time, profile.x[part], densities[laws.name][part]))
            for laws in species
            for side, part in sides.items()
            if laws.lives(side)
        ]

    def _pick[T: Reading | Profile](self, states: Sequence[T]) -> list[T]:
        if not states:
            return []
        rows = nearest(np.array([state.time for state in states]), self.times[:-1])
        return [states[row] for row in (*rows, -1)]

    def _sizes_in(self, result: RunRecord) -> Array:
        """Return what each difference is relative to. For most that is the largest value so far."""
        history, problem, scales = result.history, self._problem, self._problem.scales
        rows, (first, *others) = nearest(history.time, self.times), problem.equations.names

        def largest(values: Array, least: float = _TINY) -> Array:
            return np.maximum(np.maximum.accumulate(abs(values))[rows], least)

        columns = {first: (history.peak_density, history.mass)}
        columns |= {n: (history.extra[f"density_{n}"], history.extra[f"mass_{n}"]) for n in others}
        sizes = {}
        for name, (densities, masses) in columns.items():
            sizes[f"density_{name}"] = np.maximum(largest(densities), self._peaks(result, name))
            sizes[f"mass_{name}"] = largest(masses)
            if problem.equations.of(name).is_signed:  # its mass may be zero however large it is
                sizes[f"mass_{name}"] = largest(masses, typical_mass(problem, result.final, name))
        if (rear := history.extra.get("rear_position")) is not None:
            sizes["rear_position"] = largest(rear - rear[0], scales.length)
        for name, values in result.variables.items():
            sizes[name] = np.full(
                len(rows), abs(np.nan_to_num(values, posinf=0, neginf=0)).max() + _TINY
            )
        own = [
            np.maximum(self.times - problem.start, _TINY),
            largest(history.position - history.position[0], scales.length),
            sizes[f"density_{first}"],
            np.maximum(abs(history.speed[rows]), scales.speed),
            sizes[f"mass_{first}"],
            *(sizes[name] for name in self._extra),
        ]
        return np.column_stack(own + [sizes[f"density_{name}"] for name in self._species])

    def _peaks(self, result: RunRecord, name: str) -> Array:
        """Return a species' largest size in the profiles that were saved up to each time."""
        peaks = [
            np.where(p.time <= self.times, abs(p.others.get(name, p.density)).max(), 0.0)
            for p in result.profiles
        ]
        return np.max([0 * self.times, *peaks], axis=0)


def _shares(curve: Profile) -> Array:
    """Return a fixed number of a curve's own points, which crowd where it varies, as shares."""
    points = curve.x[np.linspace(0, len(curve.x) - 1, _PROFILE_POINTS).round().astype(int)]
    return (points - points[0]) / np.ptp(points)
