"""How much error each part of a 1D solution may carry. This is what `tolerance` means."""

import math
from typing import NamedTuple

import numpy as np

from freefront.fem.interval.forms import NEGLIGIBLE
from freefront.fem.interval.solution import MOVED, NODES, Moment
from freefront.model.equations import Stefan
from freefront.model.problem import Array, Problem

# Multiples of the tolerance. Errors of single steps add up, so each gets less, and a shrinking
# disc or ball concentrates them. A cell's highest coefficient far exceeds its error, so gets more.
_STEP_SHARE = 0.15
_ROUND_STEP_SHARE = 0.05
_CELL_SHARE = 30.0


class Verdict(NamedTuple):
    allowed: Array
    """The error that one step may make in each unknown."""
    excess: Array
    """Each cell's error over what it is allowed."""


class Accuracy:
    """Error control for a dimensionless problem."""

    def __init__(self, problem: Problem) -> None:
        equations, self._region = problem.equations, problem.region
        share = _ROUND_STEP_SHARE if problem.region.round else _STEP_SHARE
        self._step_tolerance = min(max(share * problem.tolerance, 3e-13), 1e-4)
        self._cell_tolerance = min(_CELL_SHARE * problem.tolerance, 1e-3)
        start = problem.density(np.linspace(problem.region.front, problem.region.wall, 65))
        self._faint = 1e-12 * float(start.max() or 1.0)
        self._diffusivity = float(equations.diffusivity(start).min())
        growth = float(equations.reaction.derivative()(np.float64(0)))
        spread = float(equations.diffusivity(np.float64(0)))
        self.seed_growth = growth if 0 < growth < math.inf else 0.0
        """R'(0), if a small population grows."""
        spread = spread if 0 < spread < math.inf else self._diffusivity
        self._tail_decay = 1.5 * math.sqrt(self.seed_growth / spread)
        self._first_length = 0.5 * _shortest_length(problem, start, self._diffusivity)
        self._lenient_time = self._first_length**2 / self._diffusivity
        self.settling_time = self._lenient_time / 10
        """Before this, layers that rough initial data set off are too coarse to report."""
        # A Stefan front may start with a jump in the density, any other with one in its slope.
        self._roughest = 1e-3
        if isinstance(equations.front, Stefan):
            self.first_cell = 0.3 * self._first_length * math.sqrt(problem.tolerance)
            # A large kappa turns a small error in the density into a large one in the speed.
            self._roughest /= max(abs(equations.front.kappa) * start.max() / spread / 10, 1)
        else:
            self.first_cell = self._first_length * (3 * self._cell_tolerance) ** (1 / 3)

    def judge(self, moment: Moment) -> Verdict:
        mesh, x = moment.frame.mesh, moment.x
        envelope = self._envelope(moment, abs(moment.length))
        size = np.maximum(abs(x[NODES]), envelope * moment.frame.stretch(x[MOVED], mesh.nodes))
        excess = mesh.roughness(x) / (self._cell_tolerance * size[mesh.cell_nodes].min(axis=1))
        allowed = np.full_like(x, 1e100)  # the mass ledger follows from the rest
        allowed[NODES] = self._step_tolerance * size
        room = min(self._region.room(moment.position), 1.0)
        allowed[MOVED] = self._step_tolerance * room + 1e-13 * abs(x[MOVED])
        if moment.time < self._lenient_time:
            in_space, in_time = self._early_leeway(moment)
            excess /= in_space
            allowed[NODES] *= np.append(np.repeat(in_time, mesh.degree), in_time[-1])
        # Errors leak into the next cell some twentyfold smaller, and must stay under the envelope.
        at_edges = np.log(envelope[:: mesh.degree])
        steepness = ((at_edges[1:] - at_edges[:-1]) / 3.5) ** mesh.degree
        return Verdict(allowed, np.maximum(excess, abs(steepness)))

    def _early_leeway(self, moment: Moment) -> tuple[Array, Array]:
        """By cell. A massless error in a thin layer has diffused away before anyone looks."""
        mesh, length = moment.frame.mesh, abs(moment.length)
        diffused = math.sqrt(self._diffusivity * moment.time)
        in_space, in_time = (
            np.maximum(self._first_length / np.maximum(widths, diffused), 1.0) ** power
            for widths, power in ((length * mesh.widths, 2), (length * mesh.widths / 3, 3))
        )
        at_front = length * mesh.edges[:-1] < 10 * self.first_cell
        in_space[at_front] = np.minimum(in_space, 1 + self._roughest / self._cell_tolerance)[
            at_front
        ]
        return in_space, np.minimum(in_time, 1 + self._roughest / self._step_tolerance)

    def _envelope(self, moment: Moment, length: float) -> Array:
        """The least density that an error at each node is measured against.

        Errors are relative to the local density, since a tail of 1e-50 grows into tomorrow's bulk
        and must be right in proportion. Where the density falls faster than any tail that matters,
        or to zero, this exponential envelope stands in for it.
        """
        u, weights = abs(moment.densities), moment.frame.mass_weights
        if u.max() < self._faint:
            return np.full_like(u, self._faint)  # it has died out: further digits are of no use
        reach = max(self._tail_decay * length, 4.0) * moment.frame.mesh.nodes
        logs = np.log(u + NEGLIGIBLE)
        from_front = np.maximum.accumulate(logs + reach) - reach
        from_wall = np.maximum.accumulate((logs - reach)[::-1])[::-1] + reach
        envelope = np.exp(np.maximum(from_front, from_wall))
        # A spike at the front must not excuse errors in the bulk behind it.
        mean = abs(weights @ u / weights.sum()) + NEGLIGIBLE
        return np.minimum(envelope, mean)


def _shortest_length(problem: Problem, start: Array, D: float) -> float:
    """The shortest distance that matters by the time of the first output."""
    region, front, stop, u = problem.region, problem.equations.front, problem.stop, start[0]
    rate = np.nanmax([1.0, *abs(problem.equations.reaction.derivative()(start[start > 0]))])
    lengths = [np.sqrt(D * problem.times[0]), np.sqrt(D / rate), region.room(region.front)]
    if stop.front_position is not None:
        lengths.append(abs(stop.front_position - region.front))
    if not isinstance(front, Stefan):
        layer = D / abs(np.float64(front.velocity(u)))
        lengths += [layer, D / abs(u * front.velocity.derivative()(u))]
        if stop.front_density is not None:
            lengths.append(layer * abs(stop.front_density / u - 1))
    return float(min(length for length in lengths if length > 0))
