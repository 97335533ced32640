"""The choice of BDF's order, from the backward differences of the solution.

The difference of order k + 1 estimates the error of a step at order k, and so the step that each
order would allow (Shampine and Gordon, Computer Solution of Ordinary Differential Equations, 1975).
"""

from mpi4py import MPI

import numpy as np

from freefront.fem.solve.system import scaled_norm
from freefront.model.problem import Array

LOW_ORDER, HIGHEST_ORDER = 3, 6
MOST_GROWTH = (1.5, 1.25, 1.15, 1.05)
"""The most that a step may grow at each order from the low one up, for that order to be stable."""
SAFETY = 0.8
"""The share that is taken of the step that would just pass."""
WOBBLE = 0.65
"""Differences that fall by less than this from one to the next are noise, not the solution."""
SOON, MOST_PATIENCE = 20, 200
"""The steps within which a rise in order proves vain, and the longest wait before another."""


class OrderControl:
    """The choice of order and step on one mesh, which follows the steps as they are taken."""

    def __init__(self, allowed: Array, comm: MPI.Comm, most_growth: float = MOST_GROWTH[0]) -> None:
        self.order, self._allowed, self._comm = LOW_ORDER, allowed, comm
        self._most_growth = (most_growth, *MOST_GROWTH[1:])
        self._table: list[Array] = []
        self._spans: list[float] = []
        self._held = self._patience = 0
        self._risen_from = 0.0

    def next_step(self, x: Array, last: float, proposed: float) -> float:
        """Go to the next order down or up if it allows a longer step, and return the step."""
        self._add_to_table(x, last)
        self._held += 1
        order, known = self.order, len(self._table)
        if self._held > order and known > order + 1:
            lower, own = self._difference(order), self._difference(order + 1)
            growth = self._growth(order, own)
            if order > LOW_ORDER:
                other = self._growth(order - 1, lower)
                if other > growth or own > WOBBLE * lower:
                    self._lower(other * last)
                    return other * last
            if order < HIGHEST_ORDER and known > order + 2 and self._held > self._patience:
                higher = self._difference(order + 2)
                if (other := self._growth(order + 1, higher)) > growth and higher < WOBBLE * own:
                    self.order, self._held, self._risen_from = order + 1, 0, last
                    return other * last
        return min(proposed, self._most_growth[order - LOW_ORDER] * last)

    def _lower(self, step: float) -> None:
        """Wait longer to rise again if the last rise brought nothing, as it may feed a ripple."""
        # The highest order comes and goes in any case, as steps outgrow it.
        was_vain = self.order < HIGHEST_ORDER and self._held < SOON and step < self._risen_from
        if self._risen_from:
            self._patience = min(2 * self._patience + SOON, MOST_PATIENCE) if was_vain else 0
        self.order, self._held, self._risen_from = self.order - 1, 0, 0.0

    def _add_to_table(self, x: Array, step: float) -> None:
        """Update Krogh's modified divided differences, which neither overflow nor underflow."""
        table, spans, scale = [x.copy()], [step], 1.0
        for old, before in zip(self._table[: HIGHEST_ORDER + 1], self._spans, strict=False):
            table.append(table[-1] - scale * old)
            scale *= spans[-1] / before
            spans.append(step + before)
        self._table, self._spans = table, spans

    def _difference(self, count: int) -> float:
        """Return the difference that even steps of the last length would have, over its limit."""
        size = scaled_norm(self._table[count], self._allowed, self._comm)
        for index in range(count):
            size *= (index + 1) * self._spans[0] / self._spans[index]
        return size

    def _growth(self, order: int, difference: float) -> float:
        """Return how much a step may grow, at an order whose next difference is this."""
        constant = (order + 1) * sum(1 / k for k in range(1, order + 1))
        growth = SAFETY * np.divide(constant, difference) ** (1 / (order + 1))
        return float(np.fmin(growth, self._most_growth[order - LOW_ORDER]))
