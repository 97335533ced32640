"""The 1D solver: adaptive in space and time, for every symmetric shape and front condition."""

import math
import time as clock
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from freefront.errors import SolveError
from freefront.fem.events import BlowUpWatch, Event, step_watching, stop_events
from freefront.fem.interval_accuracy import Accuracy, Verdict
from freefront.fem.interval_readings import level_crossing, profile_depths
from freefront.fem.interval_system import (
    GROWN,
    LOST,
    MOVED,
    SCALARS,
    Frame,
    IntervalSystem,
    compiled_forms,
)
from freefront.fem.laws import separate
from freefront.fem.stepper import Stepper
from freefront.meshes.interval import IntervalMesh
from freefront.meshes.interval_adaptation import adapted, graded, smooth_pieces
from freefront.model.equations import Stefan
from freefront.model.problem import Array, Problem
from freefront.model.records import BlowUp, Ending, Outcome, Profile, Reading, State

DEGREE = 8
OPTIONS = {
    # A band with a border fills in nowhere, and its pivots may be of any size.
    "pc_factor_mat_ordering_type": "natural",
    "pc_factor_zeropivot": "1e-300",
}
_STEPS_PER_CHECK = 5
_CONTACT = 1e-6  # of the starting gap or the natural length: nearer than this is at the wall
_SURFACES = (1.0, 2 * math.pi, 4 * math.pi)


@dataclass(frozen=True, eq=False)
class Moment:
    """The dimensionless solution at one time."""

    time: float
    frame: Frame
    x: Array
    rate: Array
    budget: float
    """The mass there should be, leaving out the growth and loss that `x` holds."""

    @property
    def mass(self) -> float:
        return float(self.frame.mass_weights @ self.x[:MOVED])

    @property
    def expected_mass(self) -> float:
        return float(self.budget + self.x[GROWN] - self.x[LOST])

    def on(self, edges: Array) -> "Moment":
        """The same solution, with the same mass, on a new mesh laid from today's front."""
        old = self.frame
        frame = replace(old, mesh=IntervalMesh(edges, DEGREE), front=old.position(self.x))
        if edges is old.mesh.edges and (old.dimension == 1 or old.wall == 0):
            u = old.densities(self.x)
        else:
            u = frame.mesh.project(
                lambda depths: old.density_at(self.x, depths), old.mesh.edges, frame.volume_element
            )
        x = np.append(u, np.zeros(SCALARS))
        return Moment(self.time, frame, x, np.zeros_like(x), self.expected_mass)


class IntervalSolver:
    def __init__(self, problem: Problem, states: Sequence[State] = ()) -> None:
        self._given, self._problem = problem, problem.dimensionless()
        region = self._problem.region
        laws, self._numbers = separate(self._problem.equations)
        started = clock.perf_counter()
        self._forms = compiled_forms(laws, region.dimension, DEGREE)
        self.compile_seconds = clock.perf_counter() - started
        self._accuracy = Accuracy(self._problem)
        self._watch = BlowUpWatch(problem.tolerance)
        self._contact = _CONTACT * min(self._room(region.front), 1.0)
        self._stepper: Stepper | None = None
        if states:
            self._restore(states[0])
        else:
            self._now = self._initial()
            self._largest_mass, self._step = self._now.mass, self._accuracy.settling_time
        self._start = self._now
        self._verdict = self._judge(self._now)

    @property
    def time(self) -> float:
        return self._now.time * self._given.scales.time

    def advance(self, until: float) -> Ending | None:
        until /= self._given.scales.time
        while True:
            try:
                with np.errstate(all="ignore"):
                    ending = self._advance(until) or self._blow_up() or self._ill_posed()
            except SolveError as error:
                return Ending(Outcome.FAILED, self._explain(error))
            self._largest_mass = max(self._largest_mass, self._now.mass)
            if ending or self._now.time >= min(until, self._accuracy.settling_time):
                return ending

    def _advance(self, until: float) -> Ending | None:
        """Take a few steps. If the mesh was too coarse for them, refine and take them again."""
        self._maintain_mesh()
        for _ in range(40):
            stepper, ending = self._stepper or self._restart(self._now), None
            for _ in range(_STEPS_PER_CHECK):
                ending = step_watching(stepper, until, self._events)
                if ending or stepper.time == until:
                    break
            reached = replace(self._start, time=stepper.time, x=stepper.x, rate=stepper.rate)
            verdict, self._step = self._judge(reached), stepper.next_step
            if verdict.excess.max() < 4:
                self._now, self._verdict = reached, verdict
                stepper.allowed[:] = verdict.allowed
                return ending
            excess = np.maximum(verdict.excess, np.maximum(self._verdict.excess, 0.03))
            self._restart(self._moved_to(adapted(reached.frame.mesh, excess)))
        raise SolveError("no mesh was fine enough")

    def _maintain_mesh(self) -> None:
        """Start afresh if the mesh is about to be too coarse, is wasteful, or has stretched."""
        now, excess, stepper = self._now, self._verdict.excess, self._stepper
        if stepper is None:
            return
        mesh = now.frame.mesh
        room = self._room(now.frame.position(now.x)) / self._room(now.frame.front)
        # The stepper holds changes since its start, whose round-off swamps a density that fell far.
        faded = (2e-15 * abs(self._start.x) > self._verdict.allowed)[:MOVED].any()
        if excess.max() > 1 or not 0.3 < room < 10 or faded:
            self._restart(self._moved_to(adapted(mesh, excess)))
        elif mesh.cells > 24 and stepper.steps % 50 < _STEPS_PER_CHECK < stepper.steps:
            edges = adapted(mesh, excess)
            if len(edges) < 0.6 * mesh.cells:
                self._restart(self._moved_to(edges))

    def _moved_to(self, edges: Array) -> Moment:
        return self._now.on(edges) if self._now.time else self._sampled(edges)

    def _restart(self, start: Moment) -> Stepper:
        if self._stepper:
            self._stepper.close()
        elif start.x[MOVED:].any():  # resuming
            start = start.on(start.frame.mesh.edges)
        self._start, frame = start, start.frame
        self._verdict = self._judge(start)
        self._events = self._events_in(frame)
        self._stepper = Stepper(
            IntervalSystem(self._forms, frame, self._numbers, self._accuracy.seed_growth),
            start.x,
            start.time,
            0.02 * self._step,  # BDF starts again from first order
            self._verdict.allowed,
            OPTIONS,
            self._problem.petsc_options,
        )
        return self._stepper

    def _initial(self) -> Moment:
        region, knots = self._problem.region, np.array(self._problem.knots)
        length = region.front - region.wall
        self._breaks = smooth_pieces(
            self._initial_density, np.clip((region.front - knots) / length, 0, 1)
        )
        edges = graded(self._accuracy.first_cell / abs(length))
        for _ in range(40):
            start = self._sampled(edges)
            excess = self._judge(start).excess
            if excess.max() < 1:
                return start
            edges = adapted(start.frame.mesh, np.maximum(excess, 0.03))
        raise SolveError("the initial density is too rough to resolve. Smooth it.")

    def _initial_density(self, depths: Array) -> Array:
        region = self._problem.region
        return self._problem.density(region.front - depths * (region.front - region.wall))

    def _sampled(self, edges: Array) -> Moment:
        region = self._problem.region
        frame = Frame(IntervalMesh(edges, DEGREE), region.front, region.wall, region.dimension)
        u = frame.mesh.project(
            self._initial_density, self._breaks, frame.volume_element, self._held(region.front)
        )
        x = np.append(u, np.zeros(SCALARS))
        return Moment(0.0, frame, x, np.zeros_like(x), float(frame.mass_weights @ u))

    def _judge(self, moment: Moment) -> Verdict:
        room = self._room(moment.frame.position(moment.x))
        return self._accuracy.judge(moment.frame, moment.x, moment.time, room)

    def _room(self, position: float) -> float:
        """How far the front is from the wall or, round a hole, from the centre if that is nearer."""
        region = self._problem.region
        gap = region.outward * (position - region.wall)
        return min(gap, position) if region.round else gap

    def _curvature(self, position: float) -> float:
        region = self._problem.region
        return region.outward * (region.dimension - 1) / position if region.round else 0.0

    def _held(self, position: float) -> float | None:
        """The density that a Stefan front holds."""
        front = self._problem.equations.front
        if isinstance(front, Stefan):
            return front.density - front.surface_tension * self._curvature(position)
        return None

    def _events_in(self, frame: Frame) -> list[Event]:
        contact, region = self._contact, self._problem.region
        events = stop_events(self._problem.stop, frame.position, frame.front_density)
        wall = "centre" if region.round and region.wall == 0 else "wall"
        places = {wall: region.wall + region.outward * contact}
        if region.round and region.outward < 0:
            places["centre"] = contact
        for name, place in places.items():
            ending = Ending(Outcome.REACHED_WALL, f"The front reached the {name}.")
            events.append(Event(lambda x, at=place: frame.position(x) - at, ending))
        return events

    def _blow_up(self) -> Ending | None:
        now, scales = self._now, self._given.scales
        position = now.frame.position(now.x)
        size = max(now.frame.densities(now.x).max(), abs(now.rate[MOVED]))
        if found := self._watch.update(now.time, position, size, self._room(position)):
            blow_up = BlowUp(found.time * scales.time, found.position * scales.length)
            return Ending(Outcome.BLOW_UP, "The solution becomes infinite in finite time.", blow_up)
        return None

    def _ill_posed(self) -> Ending | None:
        law = self._problem.equations.diffusivity
        if law.is_constant or self._now.time < self._accuracy.settling_time:
            return None
        u = self._now.frame.densities(self._now.x)
        if (D := law(u)).min() > -1e-9:
            return None
        density = u[np.argmin(D)] * self._given.scales.density
        return Ending(
            Outcome.FAILED,
            f"The density reached {density:.6g}, where the diffusivity is not positive. "
            "Give model.diffusivity a law that stays positive.",
        )

    def _explain(self, error: SolveError) -> str:
        u = self._now.frame.densities(self._now.x) * self._given.scales.density
        return (
            f"At t = {self.time:.6g}, {error}. The density lay between {u.min():.3g} and "
            f"{u.max():.3g}: check that the laws are finite and smooth over that range and just "
            "beyond it, and the diffusivity positive. If so, try another solver.tolerance."
        )

    def reading(self) -> Reading:
        now, scales, region = self._now, self._given.scales, self._problem.region
        position, mass = now.frame.position(now.x), now.mass
        if now.time:
            u = now.frame.densities(now.x)
            held = self._held(position)
            density = u[0] if held is None else held
        else:
            u = self._initial_density(now.frame.mesh.nodes)
            density = u[0]
        level_position = level_speed = math.nan
        if self._problem.level is not None:
            level_position, level_speed = level_crossing(
                now.frame, now.x, now.rate, self._problem.level
            )
        mass_unit = _SURFACES[region.dimension - 1] * scales.length**region.dimension
        return Reading(
            self.time,
            position * scales.length,
            float(density) * scales.density,
            self._speed(position, density) * scales.speed,
            mass * mass_unit * scales.density,
            abs(mass - now.expected_mass) / (self._largest_mass or 1.0),
            float(u.max()) * scales.density,
            float(level_position) * scales.length,
            float(region.outward * level_speed) * scales.speed if now.time else math.nan,
        )

    def _speed(self, position: float, density: float) -> float:
        front, region = self._problem.equations.front, self._problem.region
        if not isinstance(front, Stefan):
            return float(front.velocity(density)) - front.surface_tension * self._curvature(
                position
            )
        if self._now.time:
            return float(region.outward * self._now.rate[MOVED])
        jump = front.kappa * (density - self._held(position))
        if abs(jump) > 1e-9:
            return math.copysign(math.inf, jump)  # the front sets off as sqrt(t)
        step = 1e-5 * min(1.0, 1 / abs(region.front - region.wall))
        u = self._initial_density(step * np.arange(3.0))
        slope = (4 * u[1] - 3 * u[0] - u[2]) / (2 * step * abs(region.front - region.wall))
        return float(front.kappa * slope)

    def snapshot(self) -> Profile:
        now, scales = self._now, self._given.scales
        depths = profile_depths(now.frame)
        u = now.frame.density_at(now.x, depths) if now.time else self._initial_density(depths)
        position = now.frame.position(now.x)
        if now.time and (held := self._held(position)) is not None:
            u[0] = held  # met to round-off, which would show as a tiny negative density
        x = position - depths * (position - now.frame.wall)
        x[-1] = now.frame.wall
        order = slice(None, None, -1 if x[0] > x[-1] else 1)
        return Profile(self.time, x[order] * scales.length, u[order] * scales.density)

    def state(self) -> State:
        now = self._now
        return {
            "edges": now.frame.mesh.edges,
            "unknowns": now.x,
            "rates": now.rate,
            "scalars": np.array(
                [now.time, now.frame.front, now.budget, self._largest_mass, self._step]
            ),
        }

    def _restore(self, state: State) -> None:
        region, edges, x = self._problem.region, state["edges"], state["unknowns"]
        time, front, budget, self._largest_mass, self._step = state["scalars"].tolist()
        degree = (len(x) - SCALARS - 1) // (len(edges) - 1)
        frame = Frame(IntervalMesh(edges, degree), front, region.wall, region.dimension)
        self._now = Moment(time, frame, x, state["rates"], budget)
