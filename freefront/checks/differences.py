"""Finite differences for one species in 1D, to check the finite elements against.

On the problem of Weatherley, Jenner and Dallaston this is their scheme. Nothing here but the model
is shared with the finite elements. This module steps through time; `differences_scheme` has the
equations, and `differences_grid` places the nodes.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.integrate import BDF

from freefront.checks.differences_grid import Grid
from freefront.errors import InputError, SolveError
from freefront.model.features import Variation, switch_tests, switches
from freefront.model.law import Law, laws_in, map_laws
from freefront.model.problem import Array, Problem
from freefront.model.records import Outcome, Profile, Reading

MAX_STEPS = 20_000
"""Between two switches in time."""
_STEPS_PER_GRID = 20  # what laying one costs, so that a front stuck on a jump gives up soon
_SPHERE = {1: 1.0, 2: 2 * math.pi, 3: 4 * math.pi}
_LAST_GAP = 1e-6  # of the starting width: a front so near the wall has reached it
_FIRST_INSTANT = 1e-24  # of the run: laws are not asked for sooner, as 1/sqrt(t) has no value at 0
_PLACES = 5  # at which a law in both x and t is searched for what it does in time
_RISE_PER_STEP = 0.4  # of the laws' Variation, so that a pulse takes five steps or more
_SHRINK_PER_STEP = 0.3  # of a piece: SciPy never recovers from a Jacobian taken where it has closed
_NOTHING = 1e-250  # a density at which a law's limit at zero is taken
_HALVINGS = 50  # of a step, to find an event in it to round-off


@dataclass(frozen=True)
class GridSolution:
    """The state at each saved time that was reached, and at the moment of an early end."""

    outcome: Outcome
    readings: tuple[Reading, ...]
    profiles: tuple[Profile, ...]


def beyond_scheme(problem: Problem) -> str:
    """Why the finite differences cannot take a problem, or nothing if they can."""
    if problem.region.meshed:
        return f"They are for 1D shapes, and this is a {problem.region.shape}."
    species, *others = problem.equations.species
    if others:
        return f"They are for one species, and this case has {len(others) + 1}."
    if species.side != "inside" or species.taxis or not species.diffuses:
        return "They are for a species that diffuses, has no taxis and lives inside the front."
    return ""


def solve_on_grid(
    problem: Problem, nodes: int, rtol: float = 1e-9, atol: float = 1e-13
) -> GridSolution:
    """With `nodes` between each two jumps of the laws. `atol` is in the natural units."""
    if reason := beyond_scheme(problem):
        raise InputError(f"finite differences do not apply. {reason}")
    try:
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
            return _Run(problem, nodes - 1, rtol, atol).solution()
    except SolveError as error:
        raise SolveError(f"finite differences on {nodes:,} nodes failed: {error}") from error


def _continued(problem: Problem) -> Problem:
    """A root or a logarithm has no value below zero, where round-off can put a density."""
    (name,) = problem.equations.names

    def continued(law: Law) -> Law:
        is_defined = name not in law.variables or np.isfinite(law.at(below)).all()
        return law if is_defined else law.continued({name: _NOTHING})

    below = dict.fromkeys(problem.equations.variables, 1.0) | {name: np.array([-_NOTHING, 0.0])}
    return replace(problem, equations=map_laws(problem.equations, continued))


class _Integrator(BDF):
    """SciPy's counterpart of MATLAB's ode15s, made to give up rather than crash."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # SciPy asks Newton's method for sqrt(rtol) of the step's tolerance, which on a fine grid
        # is below round-off. This is the fraction that it uses at loose tolerances.
        self.newton_tol = 0.03

    def advance(self, longest: float) -> None:
        self.max_step = longest
        try:
            failure = self.step()
        except RuntimeError as error:  # from the LU factorisation, when a law gives NaN
            failure = f"{str(error).lower()}."
        if failure:
            raise SolveError(failure)


class _Run:
    """Integrates afresh after each switch of a law in time, and on each new grid."""

    def __init__(self, given: Problem, cells: int, rtol: float, atol: float) -> None:
        self.problem = problem = _continued(given.dimensionless())
        self.scales, self.cells, self.rtol, self.atol = given.scales, cells, rtol, atol
        region, self.due, self.steps = problem.region, list(problem.times), 0
        places = np.linspace(region.wall, region.front, _PLACES).tolist()
        in_time = [law for law in laws_in(problem.equations) if "t" in law.variables]
        self.laws = list(dict.fromkeys(law.given({"x": x}) for law in in_time for x in places))
        self.variation = self.laws and Variation(self.laws, "t", problem.start, self.due[-1])
        self.earliest = self.latest = self.t = problem.start
        # A region of no width starts as a sliver. Its error is its width, so that is second order.
        sliver = min(math.sqrt(self.due[0] - problem.start), 1.0) / cells**2
        self.front = region.front if region.front != region.wall else region.wall + sliver
        self.records: list[tuple[Reading, Profile]] = []

    def solution(self) -> GridSolution:
        outcome = None
        for earliest, latest, end in self._spells():
            self.earliest, self.latest, self.steps = earliest, latest, 0
            while outcome is None and self.t < end:
                outcome = self._integrate(self._lay(), end)
        readings, profiles = zip(*self.records, strict=True)
        return GridSolution(outcome or Outcome.COMPLETED, readings, profiles)

    def _spells(self) -> Iterator[tuple[float, float, float]]:
        """Between switches: the first and last times at which to ask the laws, and the end."""
        start, end = self.problem.start, self.problem.times[-1]
        earliest = start + _FIRST_INSTANT * (end - start)
        for switch in switches(switch_tests(self.laws, "t"), "t", start, end):
            if switch.before > earliest:
                yield earliest, switch.before, switch.after
            earliest = max(switch.after, earliest)
        yield earliest, end, end

    def _clock(self, t: float) -> float:
        return min(max(t, self.earliest), self.latest)

    def _lay(self) -> Array:
        problem, t = self.problem, self._clock(self.t)
        if self.t == problem.start:
            self.grid = Grid(problem, self.cells, t, problem.region.wall, self.front)
            low, high = sorted((problem.region.wall, problem.region.front))
            state = self.grid.of_data(lambda x: problem.density(x.clip(low, high)))
            self.sides = self._sides(t, state)
            return state
        old, (then, state) = self.grid.scheme, self.last
        back, *_, front = old.edges(state)
        self.steps += _STEPS_PER_GRID
        self.grid = Grid(problem, self.cells, t, back, front)
        return self.grid.of_solution(old, then, state)

    def _integrate(self, state: Array, end: float) -> Outcome | None:
        """Time is counted from here, as the first steps after a switch may be very short."""
        origin, scheme = self.t, self.grid.scheme

        def rates(elapsed: float, state: Array) -> Array:
            return scheme.rates(self._clock(origin + elapsed), state)

        def holds(elapsed: float, state: Array) -> bool:
            t = self._clock(origin + elapsed)
            return self._sides(t, state) == self.sides and self.grid.fits(t, state)

        solver = _Integrator(rates, 0.0, state, end - origin, **self._options(state))
        going = True
        while going and solver.status == "running":
            solver.advance(self._next_step(solver.y))
            going = holds(solver.t, solver.y)
            elapsed = solver.t if going else _first_failure(holds, solver)
            self.t = end if elapsed == end - origin else origin + elapsed
            while self.due and self.due[0] <= self.t:
                self._record(self.due[0], solver.dense_output()(self.due.pop(0) - origin))
        self.last = self._clock(self.t), solver.dense_output()(elapsed)
        return self._ending()

    def _options(self, state: Array) -> dict[str, Any]:
        scheme, atol = self.grid.scheme, np.full(len(state), self.atol)
        if scheme.joints:  # a thin piece's width need be no more exact than the whole's
            atol[scheme.nodes :] += self.rtol * abs(scheme.widths(state).sum())
        return {"jac_sparsity": scheme.sparsity(), "rtol": self.rtol, "atol": atol}

    def _next_step(self, state: Array) -> float:
        """Count it, and say how long it may be."""
        self.steps += 1
        if self.steps > MAX_STEPS:
            raise SolveError(f"they took more than {MAX_STEPS:,} steps.")
        longest = (self.variation and self.variation.reach(self.t, _RISE_PER_STEP)) or math.inf
        if (scheme := self.grid.scheme).joints:
            growth = scheme.widths(scheme.rates(self._clock(self.t), state)) / scheme.widths(state)
            longest = min(longest, _SHRINK_PER_STEP / max(-growth.min(), 1e-300))
        return longest

    def _sides(self, t: float, state: Array) -> tuple[bool, ...]:
        """Whether the region has closed, and which side of each stop rule the front is on."""
        stop, region, scheme = self.problem.stop, self.problem.region, self.grid.scheme
        back, *_, front = scheme.edges(state)
        closed = (front - back) / (self.front - region.wall) < _LAST_GAP
        if region.round:
            closed = closed or front < _LAST_GAP * self.front or back < _LAST_GAP * region.wall
        position, density = stop.front_position, stop.front_density
        return (
            closed,
            position is not None and front > position,
            stop.rear_position is not None and back > stop.rear_position,
            density is not None and scheme.densities(t, state)[-1] > density,
        )

    def _ending(self) -> Outcome | None:
        sides = self._sides(*self.last)
        if sides == self.sides:
            return None
        self._record(self.t, self.last[1])
        return Outcome.REACHED_WALL if sides[0] else Outcome.STOPPED

    def _record(self, t: float, state: Array) -> None:
        scheme, scales, region = self.grid.scheme, self.scales, self.problem.region
        x, u = scales.length * scheme.places(state), scales.density * scheme.densities(t, state)
        ascending = slice(None, None, int(region.outward))
        profile = Profile(float(t * scales.time), x[ascending], u[ascending])
        weight = _SPHERE[region.dimension] * profile.x ** (region.dimension - 1)
        # On a switch, a slope is still that of the laws before it.
        speed = scheme.speed(self._clock(t) if scheme.front.follows_gradient else t, state)
        reading = Reading(
            time=profile.time,
            position=float(x[-1]),
            density=float(u[-1]),
            speed=float(scales.speed * speed),
            mass=float(np.trapezoid(weight * profile.density, profile.x)),
            mass_error=math.nan,
            peak_density=float(u.max()),
            **({"rear_position": float(x[0])} if scheme.back.boundary.moves else {}),
        )
        self.records.append((reading, profile))


def _first_failure(holds: Callable[[float, Array], bool], solver: _Integrator) -> float:
    """The time in the last step at which something ceased to hold."""
    early, late, state_at = solver.t_old, solver.t, solver.dense_output()
    for _ in range(_HALVINGS):
        middle = (early + late) / 2
        early, late = (middle, late) if holds(middle, state_at(middle)) else (early, middle)
    return late
