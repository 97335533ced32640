"""Step the finite differences through time, from grid to grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from freefront.checks.differences.events import GridEvents
from freefront.checks.differences.grid import Grid
from freefront.checks.differences.integrator import Integrator
from freefront.checks.differences.laws import can_vanish, evaluable
from freefront.checks.differences.readings import profile_of, reading_of
from freefront.checks.differences.tolerance import AbsoluteTolerance
from freefront.errors import InputError, SolveError
from freefront.model.features import Variation, switch_tests, switches
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem
from freefront.model.records import Outcome, Profile, Reading

MAX_STEPS = 20_000
"""The most steps that may be taken between two switches in time, or two timed events."""
_STEPS_PER_GRID = 20  # what laying one costs, so that a front stuck on a jump gives up soon
_LAST_GAP = 1e-6  # of the starting width: a front so near the wall has reached it
_FIRST_INSTANT = 1e-24  # of the run: laws are not asked for sooner, as 1/sqrt(t) has no value at 0
_PLACES = 5  # at which a law in both x and t is searched for what it does in time
_RISE_PER_STEP = 0.4  # of the laws' Variation, so that a pulse takes five steps or more
_SHRINK_PER_STEP = 0.3  # of a piece: SciPy never recovers from a Jacobian taken where it has closed
_SLIVER = 5.0  # over the cells, squared: in a thinner first region, round-off swamps the slopes
_RELAXING_TIME, _RELAXING_TOLERANCE = 1.0, 1e-4  # only where a steady species ends up matters
_HALVINGS = 50  # of a step, to find an event in it to round-off


@dataclass(frozen=True)
class GridSolution:
    """The state at each saved time that was reached, and at the moment of an early end."""

    outcome: Outcome
    readings: tuple[Reading, ...]
    profiles: tuple[Profile, ...]


def unsupported_reason(problem: Problem) -> str:
    """Say why the finite differences cannot take a problem, or return nothing if they can."""
    if problem.region.meshed:
        return f"They are for 1D shapes, and this is a {problem.region.shape}."
    return ""


def solve_on_grid(
    problem: Problem, nodes: int, rtol: float = 1e-9, atol: float = 1e-13
) -> GridSolution:
    """Solve with `nodes` on each side of the front, and between each two jumps of the laws.

    `atol` is in the natural units. It is lowered for a faint species, and as the run goes on.
    """
    if reason := unsupported_reason(problem):
        raise InputError(f"finite differences do not apply. {reason}")
    try:
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
            return _GridRun(problem, nodes - 1, rtol, atol).solution()
    except SolveError as error:
        raise SolveError(f"finite differences on {nodes:,} nodes failed: {error}") from error


class _GridRun:
    """The loop of one solve, which starts afresh on each new grid and after each switch in time."""

    def __init__(self, given: Problem, cells: int, rtol: float, atol: float) -> None:
        written = given.dimensionless()
        self.scales, self.cells, self.rtol = given.scales, cells, rtol
        region, self.due, self.steps = written.region, list(written.times), 0
        self.problem = problem = evaluable(written, cells)
        self.tolerance = AbsoluteTolerance(written, cells, rtol, atol)
        self.upwinded = frozenset(
            laws.name
            for laws in written.equations.species
            if laws.taxis or can_vanish(laws, written)
        )
        last = region.front if region.far_wall is None else region.far_wall
        places = np.linspace(region.wall, last, _PLACES).tolist()
        in_time = [law for law in laws_in(problem.equations) if "t" in law.variables]
        self.laws = list(dict.fromkeys(law.given({"x": x}) for law in in_time for x in places))
        self.variation = self.laws and Variation(self.laws, "t", problem.start, self.due[-1])
        self.earliest = self.latest = self.t = problem.start
        # A region of no width starts as a sliver. Its error is its width, so that is second order.
        radius = region.wall if region.round and region.wall else math.inf
        length = min(math.sqrt(self.due[0] - problem.start), 1.0, radius / _SLIVER**2)
        sliver = region.outward * length * (_SLIVER / cells) ** 2
        self.front = region.front if region.front != region.wall else region.wall + sliver
        self.far_wall = [] if region.far_wall is None else [region.far_wall]
        self.events = GridEvents(problem)
        self.records: list[tuple[Reading, Profile]] = []

    def solution(self) -> GridSolution:
        outcome = None
        for earliest, latest, end in self._time_intervals():
            self.earliest, self.latest, self.steps = earliest, latest, 0
            while outcome is None and self.t < end:
                state, stop = self._starting_state(), min(end, self.events.next_time(self.t))
                self.last = self._clock(self.t), state
                outcome = self._ending() or self._integrate(state, stop)
                self.steps *= self.t < stop
        readings, profiles = zip(*self.records, strict=True)
        return GridSolution(outcome or Outcome.COMPLETED, readings, profiles)

    def _time_intervals(self) -> Iterator[tuple[float, float, float]]:
        """Yield each span between switches: the first and last times for the laws, and its end."""
        start, end = self.problem.start, self.problem.times[-1]
        earliest = start + _FIRST_INSTANT * (end - start)
        for switch in switches(switch_tests(self.laws, "t"), "t", start, end):
            if switch.before > earliest:
                yield earliest, switch.before, switch.after
            earliest = max(switch.after, earliest)
        yield earliest, end, end

    def _clock(self, t: float) -> float:
        return min(max(t, self.earliest), self.latest)

    def _starting_state(self) -> Array:
        """Return the state from which the next steps go on, after any events that are due."""
        state, t = self._relaxed(self._new_grid()), self._clock(self.t)
        if self.t == self.problem.start:
            self.sides = self._sides(t, state)
        return self.events.applied(self.grid.scheme, self.t, t, state, self._relaxed)

    def _relaxed(self, state: Array) -> Array:
        """Return the state once its steady species have come to rest, with all else held still."""
        scheme, t = self.grid.scheme, self._clock(self.t)
        if not scheme.steady_rows:
            return state
        scheme.stored(is_steady := np.zeros(len(state)))[scheme.steady_rows] = 1.0

        def local_rates(elapsed: float, state: Array) -> Callable[[Array], Array]:
            rates = scheme.local_rates(t, state)
            return lambda changed: is_steady * rates(changed)

        atol = np.full(len(state), _RELAXING_TOLERANCE**2)
        solver = Integrator(
            lambda _, y: is_steady * scheme.rates(t, y),
            state,
            _RELAXING_TIME,
            (_RELAXING_TOLERANCE, atol),
            scheme.pattern(state),
            local_rates,
        )
        while solver.status == "running":
            self._count_step()
            solver.advance(math.inf, atol)
        return solver.y

    def _new_grid(self) -> Array:
        """Lay a new grid, and return the state on it."""
        problem, t = self.problem, self._clock(self.t)
        if self.t == problem.start:
            ends = [problem.region.wall, self.front, *self.far_wall]
            self.grid = Grid(problem, self.cells, t, ends, self.upwinded)
            return self.grid.of_data()
        old, (then, state) = self.grid.scheme, self.last
        edges = old.edges(state)
        self.steps += _STEPS_PER_GRID
        ends = [edges[0], edges[old.front.edge], *self.far_wall]
        self.grid = Grid(problem, self.cells, t, ends, self.upwinded)
        return self.grid.of_solution(old, then, state)

    def _integrate(self, state: Array, end: float) -> Outcome | None:
        """Step on one grid. Time is counted from now, as the first steps may be very short."""
        origin, scheme = self.t, self.grid.scheme

        def rates(elapsed: float, state: Array) -> Array:
            return scheme.rates(self._clock(origin + elapsed), state)

        def holds(elapsed: float, state: Array) -> bool:
            t = self._clock(origin + elapsed)
            is_same = self._sides(t, state) == self.sides and self.grid.fits(t, state)
            return is_same and not self.events.have_turned(scheme, t, state)

        def local_rates(elapsed: float, state: Array) -> Callable[[Array], Array]:
            return scheme.local_rates(self._clock(origin + elapsed), state)

        atol, _ = self.tolerance.limits(scheme, self._clock(origin), state, 0.0)
        solver = Integrator(
            rates, state, end - origin, (self.rtol, atol), scheme.pattern(state), local_rates
        )
        going = True
        while going and solver.status == "running":
            atol, longest = self.tolerance.limits(
                scheme, self._clock(self.t), solver.y, solver.step_size or solver.h_abs
            )
            solver.advance(min(longest, self._next_step(solver.y)), atol)
            going = holds(solver.t, solver.y)
            elapsed = solver.t if going else _first_failure(holds, solver)
            self.t = end if elapsed == end - origin else origin + elapsed
            while self.due and self.due[0] <= self.t:
                self._record(self.due[0], solver.dense_output()(self.due.pop(0) - origin))
        self.last = self._clock(self.t), solver.dense_output()(elapsed)
        return self._ending()

    def _count_step(self) -> None:
        self.steps += 1
        if self.steps > MAX_STEPS:
            raise SolveError(f"they took more than {MAX_STEPS:,} steps.")

    def _next_step(self, state: Array) -> float:
        """Count a step, and return how long the laws and the grid let it be."""
        self._count_step()
        longest = (self.variation and self.variation.reach(self.t, _RISE_PER_STEP)) or math.inf
        if (scheme := self.grid.scheme).joints and scheme.moves:
            growth = scheme.widths(scheme.rates(self._clock(self.t), state)) / scheme.widths(state)
            longest = min(longest, _SHRINK_PER_STEP / max(-growth.min(), 1e-300))
        return longest

    def _sides(self, t: float, state: Array) -> tuple[bool, ...]:
        """Return whether a region has closed, and which side of each stop rule the front is on."""
        stop, region, scheme = self.problem.stop, self.problem.region, self.grid.scheme
        edges, names = scheme.edges(state), self.problem.equations.names
        back, front = edges[0], edges[scheme.front.edge]
        gaps = [(front - back) / (self.front - region.wall)]
        gaps += [(wall - front) / (wall - self.front) for wall in self.far_wall]
        closed = min(gaps) < _LAST_GAP
        if region.round:
            closed = closed or front < _LAST_GAP * self.front or back < _LAST_GAP * region.wall
        rules = [(front, stop.front_position), (back, stop.rear_position)]
        if stop.front_density is not None or stop.others:
            at = scheme.front.variables({}, front, scheme.densities(t, state))
            levels = ((names[0], stop.front_density), *stop.others)
            rules += [(at[name], level) for name, level in levels]
        if stop.variables:
            values = scheme.variable_values(t, state)
            rules += [(values[name], level) for name, level in stop.variables]
        return closed, *(level is not None and value > level for value, level in rules)

    def _ending(self) -> Outcome | None:
        sides = self._sides(*self.last)
        if sides == self.sides:
            return None
        self._record(self.t, self.last[1])
        return Outcome.REACHED_WALL if sides[0] else Outcome.STOPPED

    def _record(self, t: float, state: Array) -> None:
        scheme = self.grid.scheme
        # On a switch, a slope is still that of the laws before it.
        speed = scheme.speed(self._clock(t) if scheme.front.boundary.follows_gradient else t, state)
        reading = reading_of(scheme, t, state, speed, self.scales)
        self.records.append((reading, profile_of(scheme, t, state, self.scales)))


def _first_failure(holds: Callable[[float, Array], bool], solver: Integrator) -> float:
    """Return the time in the last step at which something ceased to hold."""
    early, late, state_at = solver.t_old, solver.t, solver.dense_output()
    for _ in range(_HALVINGS):
        middle = (early + late) / 2
        early, late = (middle, late) if holds(middle, state_at(middle)) else (early, middle)
    return late
