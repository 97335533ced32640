"""The shapes that spines cannot follow, and the walls that end a run on them."""

import numpy as np

from freefront.fem.geometry import CannotContinue, UnsupportedShape
from freefront.fem.spines.errors import AxisErrors
from freefront.fem.spines.solution import SpineSolution
from freefront.meshes.axis.axis import grid
from freefront.model.problem import Problem
from freefront.model.records import Ending, Outcome

STEEPEST = 30.0
"""The tangent of the largest angle between the front's normal and its spine: about 88 degrees."""
_STEEP_IN_2D = 4.0  # beyond this, triangles are the quicker way
_TIGHT = {False: 8.0, True: 25.0}  # and beyond this curvature, without and with surface tension
_OFF_CENTRE = 0.3  # of the largest radius: in 2D, a front that comes so near the centre may pass it
_STEEP = 5.0  # a corner on a front as steep as this is the start of an overhang
_PINCHED = 0.1  # of the largest radius: a steep front with a waist like this is closing on itself
_CLOSED = 0.02  # of its starting size: a region or hole as small as this has closed
_GONE = 1e-4  # and what is left of one as small as this is not worth a mention
_NEAR_CENTRE = 0.01  # of the front's unevenness; seen from any nearer, it would overhang
_CONTACT = 1e-3  # of the natural length: the furthest from the wall that counts as at it


class ShapeLimits:
    """For a problem in the user's units. Solutions are dimensionless."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._region = problem, problem.region.scaled(problem.scales.length)
        room = self._region.room(self._region.front)
        self._contact = min(problem.tolerance * room, _CONTACT * min(room, 1.0))

    def clearance(self, now: SpineSolution) -> float:
        """Falls to zero as any part of the front reaches the wall or the centre."""
        clear = now.shape.gap(now.L).min()
        if self._region.round:
            clear = min(clear, now.L.min() - _NEAR_CENTRE * np.ptp(now.L))
        return float(clear) - self._contact

    def arrival(self, now: SpineSolution) -> Ending:
        """The ending once `clearance` is zero, unless that is an Obstacle."""
        region = self._region
        if not region.round or (region.wall and now.shape.gap(now.L).min() < now.L.min()):
            return Ending(Outcome.REACHED_WALL, "The front reached the wall.")
        left, rest = self._left(now)
        if left >= _CLOSED:
            raise self._touching(now)
        detail = f", with {rest}" if left > _GONE else ""
        return Ending(Outcome.REACHED_WALL, f"The front reached the centre{detail}.")

    def _left(self, now: SpineSolution) -> tuple[float, str]:
        region = self._region
        left = np.average(
            (now.L / region.front) ** region.dimension, weights=now.mesh.spine_weights
        )
        return left, f"{100 * left:.2g}% of the {'hole' if region.outward < 0 else 'region'} left"

    def _touching(self, now: SpineSolution) -> CannotContinue:
        return CannotContinue(
            f"the front is about to touch itself or cross the centre, with {self._left(now)[1]}. "
            "It can be followed only while it surrounds the centre. Start from a rounder front, "
            "or one centred on where it closes, or raise front.surface_tension."
        )

    def refuse_shape(self, now: SpineSolution, detail: AxisErrors) -> None:
        """A front that overhangs or has a cusp. In 2D, triangles take over well before then."""
        slopes, mesh = now.front.slopes, now.mesh
        if self._region.dimension == 2:
            if (
                detail.corner
                or slopes.max() > _STEEP_IN_2D
                or self._is_lopsided(now)
                or self._is_tight(now)
            ):
                raise UnsupportedShape("the front has a shape that spines cannot follow.")
            return
        if slopes.max() > (_STEEP if detail.corner else STEEPEST):
            if now.L.min() < _PINCHED * now.L.max():
                raise self._touching(now)
            points = grid([axis.quadrature[0].ravel() for axis in mesh.along])
            where = self._where({i: along[np.argmax(slopes)] for i, along in enumerate(points)})
            raise CannotContinue(
                f"the front is about to overhang near {where}, and only a front with one radius "
                f"for each direction can be followed. {self._smooth_it(now)}"
            )
        if detail.corner:
            index, cell = detail.corner
            where = self._where({index - 1: mesh.axes[index].edges[cell : cell + 2].mean()})
            what = "forms a cusp" if now.time else "has a corner"
            raise CannotContinue(f"the front {what} near {where}. {self._smooth_it(now)}")

    def _is_tight(self, now: SpineSolution) -> bool:
        """Whether a part of the front bends so much more than the whole that it has a corner."""
        r, along = now.front.positions, now.mesh.along[0].quadrature[0].ravel()
        steps = np.diff(r * np.exp(1j * along) if self._region.round else r + 1j * along)
        bends = abs(np.angle(steps[1:] / steps[:-1])) / abs(steps[1:] + steps[:-1]) * 2
        length = min(now.room.max(), 1.0, now.front.areas.sum())
        return bool(bends.max() * length > _TIGHT[self._problem.equations.front.has_tension])

    def _is_lopsided(self, now: SpineSolution) -> bool:
        """Whether it nears the centre on one side, or starts at a slant to a channel's side.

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

    def _smooth_it(self, now: SpineSolution) -> str:
        verb = "Raise" if self._problem.equations.front.has_tension else "Add"
        other = "end the run earlier" if now.time else "start from a smoother front"
        return f"{verb} front.surface_tension, or {other}."

    def _where(self, coordinates: dict[int, float]) -> str:
        names = self._region.along
        return ", ".join(f"{names[i]} = {value:.4g}" for i, value in coordinates.items())
