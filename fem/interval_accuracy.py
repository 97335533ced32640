"""How much error each part of a 1D solution may carry. This is what `tolerance` means."""

import math
from typing import NamedTuple

import numpy as np

from freefront.fem.interval_forms import NEGLIGIBLE
from freefront.fem.interval_system import LOST, MOVED, Frame
from freefront.model.equations import Stefan
from freefront.model.problem import Array, Problem

# Multiples of the tolerance. Errors of single steps add up, so each gets less. The front is far
# more accurate than a cell's highest coefficient, so that gets more.
_STEP_SHARE = 0.1
_CELL_SHARE = 10.0


class Verdict(NamedTuple):
    allowed: Array
    """The error that one step may make in each unknown."""
    excess: Array
    """Each cell's error over what it is allowed."""


class Accuracy:
    """Error control for a dimensionless problem."""

    def __init__(self, problem: Problem) -> None:
        equations, region = problem.equations, problem.region
        self._step_tolerance = max(_STEP_SHARE * problem.tolerance, 3e-13)
        self._cell_tolerance = _CELL_SHARE * problem.tolerance
        start = problem.density(np.linspace(region.front, region.wall, 65))
        self._faint = 1e-12 * float(start.max() or 1.0)
        self._diffusivity = float(equations.diffusivity(start).min())
        with np.errstate(all="ignore"):
            growth = float(equations.reaction.derivative()(np.float64(0)))
            spread = float(equations.diffusivity(np.float64(0)))
        self.seed_growth = growth if 0 < growth < math.inf else 0.0
        """R'(0), if a small population grows."""
        spread = spread if 0 < spread < math.inf else self._diffusivity
        self._tail_decay = 1.5 * math.sqrt(self.seed_growth / spread)
        self._first_length = 0.1 * self._shortest_length(problem, float(start[0]))
        self.settling_time = self._first_length**2 / self._diffusivity
        """Before this, layers that rough initial data set off are not fully resolved."""
        mismatch = 1 / 2 if isinstance(equations.front, Stefan) else 1 / 3
        self.first_cell = self._first_length * min(10 * self._cell_tolerance, 1) ** mismatch

    def _shortest_length(self, problem: Problem, density: float) -> float:
        """The shortest distance that matters by the time of the first output."""
        D, front, stop = self._diffusivity, problem.equations.front, problem.stop
        room = abs(problem.region.front - problem.region.wall)
        lengths = [math.sqrt(D * min(problem.times[0], 1.0)), room]
        if problem.region.round:
            lengths.append(problem.region.front)
        if stop.front_position is not None:
            lengths.append(abs(stop.front_position - problem.region.front))
        if not isinstance(front, Stefan) and (speed := abs(float(front.velocity(density)))):
            lengths.append(D / speed)
            if stop.front_density is not None and density > 0:
                lengths.append(D / speed * abs(stop.front_density / density - 1))
        return min(length for length in lengths if length > 0)

    def judge(self, frame: Frame, x: Array, time: float, room: float) -> Verdict:
        mesh, length = frame.mesh, abs(frame.length + x[MOVED])
        stretch = frame.stretch(x[MOVED], mesh.nodes)
        size = self._sizes(frame, abs(x[:MOVED]) / stretch, length) * stretch
        excess = mesh.roughness(x) / (self._cell_tolerance * size[mesh.cell_nodes].min(axis=1))
        allowed = np.empty_like(x)
        allowed[:MOVED] = self._step_tolerance * size
        allowed[MOVED] = self._step_tolerance * min(room, 1.0) + 1e-13 * abs(x[MOVED])
        allowed[LOST:] = 1e100  # the ledger follows from the rest
        if time < self.settling_time:
            leeway = self._early_leeway(length * mesh.widths, time)
            excess /= leeway
            leeway = np.minimum(leeway, max(1e-3 / self._step_tolerance, 1))
            allowed[:MOVED] *= np.append(np.repeat(leeway, mesh.degree), leeway[-1])
        return Verdict(allowed, excess)

    def _sizes(self, frame: Frame, u: Array, length: float) -> Array:
        """The density that an error at each node is measured against.

        It is the local density, since a tail of 1e-50 grows into tomorrow's bulk and must be right
        in proportion. Where the density falls faster than any tail that matters, or to zero, it is
        an exponential envelope instead.
        """
        peak = u.max()
        if peak < self._faint and not (self.seed_growth and u[0] > 1e-6 * peak):
            return np.full_like(u, self._faint)  # dying out: its further digits are of no interest
        reach = max(self._tail_decay * length, 4.0) * frame.mesh.nodes
        logs = np.log(u + NEGLIGIBLE)
        from_front = np.maximum.accumulate(logs + reach) - reach
        from_wall = np.maximum.accumulate((logs - reach)[::-1])[::-1] + reach
        envelope = np.exp(np.maximum(from_front, from_wall))
        # A spike at the front must not excuse errors in the bulk behind it.
        mean = frame.mass_weights @ u / frame.mass_weights.sum()
        return np.maximum(u, np.minimum(envelope, abs(mean) + NEGLIGIBLE))

    def _early_leeway(self, widths: Array, time: float) -> Array:
        """A massless error in a thin layer has diffused away before anyone looks."""
        thickness = np.maximum(widths, math.sqrt(self._diffusivity * time))
        return np.maximum((self._first_length / thickness) ** 2, 1.0)
