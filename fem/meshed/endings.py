"""What ends a meshed run early, and how to say so."""

import numpy as np

from freefront.fem.meshed.accuracy import Verdict
from freefront.fem.meshed.solution import Solution
from freefront.meshes.axis import grid
from freefront.model.problem import ALONG_FRONT, Problem
from freefront.model.records import Ending, Outcome

STEEPEST = 30.0
"""The tangent of the largest angle between the front's normal and its spine: about 88 degrees."""
_STEEP = 5.0
_PINCHED = 0.1  # of the largest radius: a steep front with a waist like this is closing on itself
_CLOSED = 0.02  # of its starting size: a region or hole as small as this has closed
_NEAR_CENTRE = 0.01  # of the front's unevenness; seen from any nearer, it would overhang


class Endings:
    """For a problem in the user's units. Solutions are dimensionless."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._region = problem, problem.region.scaled(problem.scales.length)
        room = self._region.room(self._region.front)
        self._contact = min(problem.tolerance * room, 1e-3 * min(room, 1.0))

    def clearance(self, now: Solution) -> float:
        """Falls to zero as any part of the front reaches the wall or the centre."""
        clear = now.shape.gap(now.L).min()
        if self._region.round:
            clear = min(clear, now.L.min() - _NEAR_CENTRE * np.ptp(now.L))
        return float(clear) - self._contact

    def arrival(self, now: Solution) -> Ending:
        """The ending once `clearance` is zero."""
        region = self._region
        if not region.round or (region.wall and now.shape.gap(now.L).min() < now.L.min()):
            return Ending(Outcome.REACHED_WALL, "The front reached the wall.")
        return self._at_centre(now)

    def _at_centre(self, now: Solution) -> Ending:
        region = self._region
        sizes = (now.L / region.front) ** region.dimension
        left = np.average(sizes, weights=now.mesh.spine_weights)
        inside = "hole" if region.outward < 0 else "region"
        rest = f"{100 * left:.2g}% of the {inside} left"
        if left < _CLOSED and self.clearance(now) < self._contact:
            detail = f", with {rest}" if left > 1e-4 else ""
            return Ending(Outcome.REACHED_WALL, f"The front reached the centre{detail}.")
        return self.failed(
            now,
            f"the front is about to touch itself or cross the centre, with {rest}. It can be "
            "followed only while it surrounds the centre. Start from a rounder front, or one "
            "centred on where it closes, or raise front.surface_tension.",
        )

    def misshapen(self, now: Solution, verdict: Verdict) -> Ending | None:
        """The ending for a front that overhangs or has a cusp."""
        slopes, mesh = now.front.slopes, now.mesh
        if slopes.max() > (_STEEP if verdict.corner else STEEPEST):
            if self._region.round and now.L.min() < _PINCHED * now.L.max():
                return self._at_centre(now)
            points = grid([axis.quadrature[0] for axis in mesh.along])
            where = self._where({i: along[np.argmax(slopes)] for i, along in enumerate(points)})
            graph = "one radius for each angle" if self._region.round else "one x for each y"
            return self.failed(
                now,
                f"the front is about to overhang near {where}, and only a front with {graph} "
                f"can be followed. {self._smooth_it(now)}",
            )
        if verdict.corner:
            index, cell = verdict.corner
            where = self._where({index - 1: mesh.axes[index].edges[cell : cell + 2].mean()})
            what = "forms a cusp" if now.time else "has a corner"
            return self.failed(now, f"the front {what} near {where}. {self._smooth_it(now)}")
        return None

    def bad_diffusivity(self, now: Solution) -> Ending | None:
        law = self._problem.equations.diffusivity
        u = np.linspace(*now.density_range, 33) * self._problem.scales.density
        if law.is_constant or (D := law(u)).min() > -self._problem.tolerance * abs(D).max():
            return None
        return self.failed(
            now,
            f"the density reached {u[np.argmin(D)]:.6g}, where the diffusivity is not positive. "
            "Give model.diffusivity a law that stays positive.",
        )

    def stuck(self, now: Solution, reason: str) -> Ending:
        """The ending when no step can be taken."""
        low, high = np.array(now.density_range) * self._problem.scales.density
        return self.failed(
            now,
            f"{reason}. The density lay between {low:.3g} and {high:.3g}: check that the laws are "
            "finite and smooth there. If the last outline is jagged, change "
            "front.surface_tension; if not, try another solver.tolerance.",
        )

    def failed(self, now: Solution, reason: str) -> Ending:
        return Ending(
            Outcome.FAILED, f"At t = {now.time * self._problem.scales.time:.6g}, {reason}"
        )

    def _smooth_it(self, now: Solution) -> str:
        verb = "Raise" if self._problem.equations.front.surface_tension else "Add"
        other = "end the run earlier" if now.time else "start from a smoother front"
        return f"{verb} front.surface_tension, or {other}."

    def _where(self, coordinates: dict[int, float]) -> str:
        unit = 1.0 if self._region.round else self._problem.scales.length
        names = ALONG_FRONT[self._region.shape]
        return ", ".join(f"{names[i]} = {value * unit:.4g}" for i, value in coordinates.items())
