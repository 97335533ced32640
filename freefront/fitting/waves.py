"""The travelling waves of the fitted laws, as quantities that can be profiled."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from freefront.errors import SolveError
from freefront.fitting.prediction import IncompleteTrial
from freefront.fitting.problem import FitProblem
from freefront.model.problem import Array

if TYPE_CHECKING:
    from freefront.phaseplane import Wave

MEASURES = ("speed", "front_density")
_STEP = 1e-5  # of a parameter: waves are found to about its square
_NEARBY = 0.02  # in a coordinate: a gradient from so near misplaces an end by about its square


def waves_at(fit_problem: FitProblem, z: Array) -> Sequence["Wave"]:
    """Return the travelling waves at z, slowest first. A front that cannot move has none."""
    from freefront.phaseplane import waves_of

    problem = fit_problem.problem(z)
    if (velocity := problem.equations.front.velocity) is None or velocity.is_zero:
        return ()
    try:
        return waves_of(problem.equations, problem.region.outward).waves
    except SolveError as error:
        raise IncompleteTrial(str(error)) from error


def same_wave(fit_problem: FitProblem, z: Array, index: int, count: int) -> "Wave":
    """Return a wave by its place in the order, which holds until a pair is born or dies."""
    if len(waves := waves_at(fit_problem, z)) != count:
        raise IncompleteTrial("The number of travelling waves changes.")
    return waves[index]


class WaveQuantity:
    """A wave's speed or front density, with its gradient."""

    def __init__(self, fit_problem: FitProblem, index: int, count: int, measure: str) -> None:
        self._fit_problem, self._which, self._measure = fit_problem, (index, count), measure
        self._known: tuple[Array, Array] | None = None

    def __call__(self, z: Array) -> tuple[float, Array]:
        value = self._value(z)
        if self._known is None or abs(z - self._known[0]).max() > _NEARBY:
            steps = self._fit_problem.space.steps(z, _STEP)
            moved = np.array([self._value(at) for at in z + np.diag(steps)])
            self._known = z, (moved - value) / steps
        return value, self._known[1]

    def _value(self, z: Array) -> float:
        return float(getattr(same_wave(self._fit_problem, z, *self._which), self._measure))
