"""Detect the shapes that spines cannot follow, and the contacts with a wall that end a run."""

import numpy as np

from freefront.fem.geometry import CannotContinue, UnsupportedShape
from freefront.fem.spines.errors import AxisErrors
from freefront.fem.spines.solution import SpineSolution
from freefront.meshes.axis.axis import grid
from freefront.model.problem import Problem
from freefront.model.records import Ending, Outcome

STEEPEST = 30.0
"""This is the tangent of the largest angle between the front's normal and its spine (88 degrees).
"""
_STEEP_IN_2D = 4.0  # Beyond this slope, triangles are quicker than spines.
# Triangles are also quicker beyond this curvature, without and with surface tension.
_MAX_CURVATURE = {False: 8.0, True: 25.0}
# In 2D, a front that comes within this fraction of its largest radius of the centre may pass it.
_OFF_CENTRE = 0.3
_STEEP = 5.0  # A corner on a front as steep as this is the start of an overhang.
# A steep front whose least radius is this fraction of its largest is closing on itself.
_PINCHED = 0.1
# A region or hole has closed once it has shrunk to this fraction of its initial size.
_CLOSED = 0.02
_GONE = 1e-4  # What is left of it is not reported if it is below this fraction.
# A front nearer to the centre than this fraction of its unevenness would overhang as seen from
# there.
_NEAR_CENTRE = 0.01
_CONTACT = 1e-3  # A front touches the wall only within this fraction of the natural length.


class ShapeLimits:
    """The checks that a front's shape can still be followed on spines.

    The problem is in the user's units, and the solutions are dimensionless.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._region = problem, problem.region.scaled(problem.scales.length)
        clearance = self._region.clearance(self._region.front)
        self._contact = min(problem.tolerance * clearance, _CONTACT * min(clearance, 1.0))

    def distance_to_contact(self, now: SpineSolution) -> float:
        """Return a distance that falls to zero as the front reaches the wall or the centre."""
        clear = now.shape.gap(now.L).min()
        if self._region.round:
            clear = min(clear, now.L.min() - _NEAR_CENTRE * np.ptp(now.L))
        return float(clear) - self._contact

    def arrival(self, now: SpineSolution) -> Ending:
        """Return how the run ends once `distance_to_contact` is zero.

        Raise CannotContinue if the front reaches the centre before the region or hole has closed.
        """
        region = self._region
        if not region.round or (region.wall and now.shape.gap(now.L).min() < now.L.min()):
            return Ending(Outcome.REACHED_WALL, "The front reached the wall.")
        left, rest = self._remaining(now)
        if left >= _CLOSED:
            raise self._self_contact_error(now)
        detail = f", with {rest}" if left > _GONE else ""
        return Ending(Outcome.REACHED_WALL, f"The front reached the centre{detail}.")

    def _remaining(self, now: SpineSolution) -> tuple[float, str]:
        region = self._region
        left = np.average(
            (now.L / region.front) ** region.dimension, weights=now.mesh.spine_weights
        )
        return left, f"{100 * left:.2g}% of the {'hole' if region.outward < 0 else 'region'} left"

    def _self_contact_error(self, now: SpineSolution) -> CannotContinue:
        _, rest = self._remaining(now)
        return CannotContinue(
            f"the front is about to touch itself or cross the centre, with {rest}. "
            "It can be followed only while it surrounds the centre. Start from a rounder front, "
            "or one centred on where it closes, or raise front.surface_tension."
        )

    def refuse_shape(self, now: SpineSolution, errors: AxisErrors) -> None:
        """Raise an exception if the front overhangs or has a cusp.

        In 2D it is raised well before then, if triangles can take over.
        """
        slopes, mesh = now.front.slopes, now.mesh
        if self._region.dimension == 2 and self._problem.equations.suits_triangles:
            if (
                errors.corner
                or slopes.max() > _STEEP_IN_2D
                or self._is_lopsided(now)
                or self._has_high_curvature(now)
            ):
                raise UnsupportedShape("the front has a shape that spines cannot follow.")
            return
        if slopes.max() > (_STEEP if errors.corner else STEEPEST):
            if now.L.min() < _PINCHED * now.L.max():
                raise self._self_contact_error(now)
            points = grid([axis.quadrature[0].ravel() for axis in mesh.along])
            where = self._where({i: along[np.argmax(slopes)] for i, along in enumerate(points)})
            raise CannotContinue(
                f"the front is about to overhang near {where}, and only a front with one radius "
                f"for each direction can be followed. {self._smoothing_advice(now)}"
            )
        if errors.corner:
            index, cell = errors.corner
            where = self._where({index - 1: mesh.axes[index].edges[cell : cell + 2].mean()})
            what = "forms a cusp" if now.time else "has a corner"
            raise CannotContinue(f"the front {what} near {where}. {self._smoothing_advice(now)}")

    def _has_high_curvature(self, now: SpineSolution) -> bool:
        """Return whether part of the front bends so much more than the whole as to be a corner."""
        r, along = now.front.positions, now.mesh.along[0].quadrature[0].ravel()
        steps = np.diff(r * np.exp(1j * along) if self._region.round else r + 1j * along)
        bends = abs(np.angle(steps[1:] / steps[:-1])) / abs(steps[1:] + steps[:-1]) * 2
        length = min(now.clearance.max(), 1.0, now.front.areas.sum())
        return bool(
            bends.max() * length > _MAX_CURVATURE[self._problem.equations.front.has_tension]
        )

    def _is_lopsided(self, now: SpineSolution) -> bool:
        """Return whether the front nears the centre unevenly, or starts at a slant to a side.

        A no-flux side is a mirror, in which a slanting front has a corner.
        """
        region = self._region
        if region.round:
            return bool(now.L.min() < _OFF_CENTRE * now.L.max())
        if now.time or self._problem.equations.front.has_tension:
            return False
        assert region.width and region.outline
        step = 1e-6 * region.width
        x = region.outline(np.array([0, step, region.width - step, region.width]))
        return bool(abs(np.diff(x)[::2]).max() > step * np.sqrt(self._problem.tolerance))

    def _smoothing_advice(self, now: SpineSolution) -> str:
        verb = "Raise" if self._problem.equations.front.has_tension else "Add"
        other = "end the run earlier" if now.time else "start from a smoother front"
        return f"{verb} front.surface_tension, or {other}."

    def _where(self, coordinates: dict[int, float]) -> str:
        names = self._region.along
        return ", ".join(f"{names[i]} = {value:.4g}" for i, value in coordinates.items())
