"""The absolute tolerance of the finite differences' time steps, for faint densities.

A faint density may grow later, through another species or a law that turns in time, and the laws do
not say in advance whether it will. So every density is held to relative accuracy down to a floor
that follows its species' peak, and that sinks as the run goes on.
"""

import math

import numpy as np

from freefront.checks.differences.laws import has_tail, round_off
from freefront.checks.differences.scheme import Scheme
from freefront.model.expression import evaluate
from freefront.model.problem import Array, Problem

# The floor sinks by this factor over the run. A tail that has had little time to form is too steep
# to matter, and costs the most steps to follow.
_DEPTH = 1e-30
# The floor is this much higher for a species that ends at an edge. Each node there rises from zero
# through many decades, which need no accuracy as the edge overtakes them.
_AT_AN_EDGE = 300.0
_FAINTEST_PEAK = 1e-100  # it would take 230 growth times to return from there
# What a step's tolerance must exceed, for each unit of the terms that cancel in a reaction.
# Newton's method asks for a thirtieth of that tolerance.
_NOISE = 300 * np.finfo(float).eps
_NEGATIVE = 1e-6  # of its peak: a density this far below zero is signed, whatever the case says
# While any density is below its floor, a run takes at least one step for each this many cells, up
# to a limit. So the error of what no tolerance controls also falls as the grid is refined.
_CELLS_PER_STEP, _MOST_FORCED_STEPS = 8, 250
# A step near that longest one is spared by the bulk, so the floor sinks by a factor until the faint
# densities limit it. It rises again, more slowly, while steps are short.
_LONG_STEP, _SHORT_STEP = 0.5, 0.05
_SINKING, _RISING, _DEEPEST = 1e-10, 3.0, 1e-100
_STEADY = (
    1e3  # a steady species' floor is so much higher, as its round-off comes from the whole grid
)


class AbsoluteTolerance:
    """The absolute tolerance of each unknown, and the longest step, as a run goes on."""

    def __init__(self, problem: Problem, cells: int, rtol: float, atol: float) -> None:
        self._problem, self._rtol, self._atol = problem, rtol, atol
        species, self._span = problem.equations.species, problem.times[-1] - problem.start
        self._is_signed = np.array([laws.is_signed or laws.is_steady for laws in species])
        self._has_tail = np.array([has_tail(laws, problem) for laws in species])
        self._edges = np.where([laws.diffuses for laws in species], _AT_AN_EDGE, 1.0)
        self._terms = [round_off(laws.reaction.expression) for laws in species]
        self._forced_step = self._span / min(cells / _CELLS_PER_STEP, _MOST_FORCED_STEPS)
        self._floor_factor = 1.0
        self._highest, self._starts_empty = np.zeros(len(species)), None

    def limits(self, scheme: Scheme, t: float, state: Array, step: float) -> tuple[Array, float]:
        """Return `atol` for the next step and its greatest length, given the last `step`."""
        (u, shared), atol = scheme.unpacked(t, state), np.full(len(state), self._atol)
        sizes = abs(u)
        floors = self._floors(t, u.min(axis=1), sizes.max(axis=1))[:, None]
        own = scheme.stored(atol)
        own[:] = floors
        own[scheme.steady_rows] *= _STEADY
        for k, nodes in enumerate(scheme.nodes(state)):
            at = scheme.variables(shared, u, k, nodes)
            for row in scheme.pieces[k].species:
                noise = _NOISE * min(step, 1.0) * evaluate(self._terms[row], at)
                own[row, scheme.spans[k]] += np.fmin(noise, self._atol)
        if len(scheme.pieces) > 1:  # a thin piece's width need be no more exact than the whole's
            atol[scheme.first_width :] += self._rtol * abs(
                scheme.widths(state)[: scheme.front.edge].sum()
            )
        is_faint = (sizes > 0) & (sizes < floors) & ~self._is_signed[:, None]
        if step < _SHORT_STEP * self._forced_step:
            self._floor_factor = min(self._floor_factor * _RISING, 1.0)
        elif step > _LONG_STEP * self._forced_step and is_faint.any():
            self._floor_factor = max(self._floor_factor * _SINKING, _DEEPEST)
        return atol, self._forced_step if is_faint.any() else math.inf

    def _floors(self, t: float, lowest: Array, peaks: Array) -> Array:
        if self._starts_empty is None:
            self._starts_empty = peaks == 0
        self._highest = np.maximum(self._highest, peaks)
        self._is_signed |= (lowest < -_NEGATIVE * peaks) & (lowest < -self._atol / self._rtol)
        # A species that starts from nothing is followed down only once it has passed its peak.
        decline = np.where(self._highest > 0, peaks / self._highest, 1.0)
        sizes = np.where(self._starts_empty, decline, peaks).clip(_FAINTEST_PEAK, 1.0)
        depth = _DEPTH ** ((t - self._problem.start) / self._span)
        # A signed field has the round-off of its peak where it passes through zero.
        signed = np.maximum(self._highest, self._starts_empty).clip(_FAINTEST_PEAK, 1.0)
        unsigned = self._floor_factor * sizes * np.where(self._has_tail, depth, self._edges)
        return self._atol * np.where(self._is_signed, signed, unsigned)
