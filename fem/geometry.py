"""What the driver asks of a geometry: a mesh, its assembly and its transfer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

from mpi4py import MPI

import numpy as np

from freefront.errors import SolveError
from freefront.fem.control.samples import LawSamples
from freefront.fem.control.schedule import Schedule
from freefront.fem.control.sources import SourceScale
from freefront.fem.control.tails import Tail
from freefront.fem.control.tolerance import ErrorControl, ErrorEstimate, Tuning
from freefront.fem.physics.regularising import RegularisedLaws
from freefront.fem.readings import (
    FrontSample,
    Level,
    Measures,
    Totals,
    front_densities,
    front_speed,
)
from freefront.fem.solve.events import Event
from freefront.fem.solve.system import System
from freefront.model.problem import Array, Problem, Variables
from freefront.model.records import Ending, Outcome, State

if TYPE_CHECKING:
    from freefront.model.plan import PolygonDomain


class CannotContinue(SolveError):
    """A reason that the run cannot go on, with its own advice."""


class UnsupportedShape(CannotContinue):
    """The front has a shape that this geometry cannot follow, though its successor may."""


class RunEnded(Exception):
    """An ending that comes to light only as a new mesh is made."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class PlanarState(NamedTuple):
    """A dimensionless solution, in the terms that any 2D geometry can start from."""

    time: float
    plan: "PolygonDomain"
    densities: Callable[[Any], Array]
    """At points x + iy, with a first dimension for the species."""
    masses: Mapping[str, float]
    mass_balances: Mapping[str, float]


class Solution(Protocol):
    """Dimensionless, on one mesh. `time` is elapsed since the start."""

    @property
    def time(self) -> float: ...

    @property
    def x(self) -> Array:
        """This rank's unknowns."""

    def holding(self, time: float, x: Array, rate: Array) -> Self:
        """Other values on the same mesh. Collective."""


class FastestPoint(NamedTuple):
    position: float
    speed: float
    room: float
    """How far it is from the wall or centre that it could reach."""


class Geometry[S: Solution](ABC):
    """Under MPI every method is collective."""

    name: ClassVar[str]
    tuning: ClassVar[Tuning] = Tuning()

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        self.given, self.comm = problem, comm
        self.as_written = posed = self.posed(problem.dimensionless())
        self.samples = LawSamples(posed)
        self.tails = self.new_tails()
        self.regularised = RegularisedLaws(self.samples, self.tails, problem.scales)
        self.problem = self.regularised.problem
        self.schedule = Schedule(posed)
        self.control = self.new_control()
        self.sources = SourceScale(posed, self.schedule, self.control)

    def new_tails(self) -> dict[str, Tail]:
        return self.tuning.tails(self.samples)

    def new_control(self) -> ErrorControl:
        return ErrorControl(self.samples, self.tuning, self.tails, self.regularised.ramps)

    def posed(self, problem: Problem) -> Problem:
        """The dimensionless problem as this geometry solves it."""
        return problem

    def clock_time(self, time: float) -> float:
        """What the laws see at this time, just after any switch."""
        clock = self.schedule.clock(time)
        return max(clock.origin + time, clock.earliest)

    def largest(self, value: float) -> float:
        return self.comm.allreduce(value, MPI.MAX) if self.comm.size > 1 else value

    @abstractmethod
    def start(self) -> S:
        """The initial data, on a mesh that resolves them."""

    @abstractmethod
    def system(self, start: S) -> System: ...

    @abstractmethod
    def estimate_error(self, now: S) -> ErrorEstimate: ...

    @abstractmethod
    def remeshed(self, good: S, like: S, estimate: ErrorEstimate | None, *, coarsen: bool) -> S:
        """`good` on a new mesh, with the same mass.

        The mesh is that of `like`, a solution at the same time, changed as a verdict on it asks.
        At `control.rough_time`, it resolves the layers that are about to form.
        """

    def history_transfer(self, old: S, new: S) -> Callable[[Array], Array] | None:
        """What takes rows of changes in the unknowns to a new mesh, and keeps their mass.

        With none, BDF forgets its past steps and starts again.
        """
        return None

    def max_time_step(self, now: S) -> float:
        """That the mesh can stand, from a solution that a step has reached."""
        return math.inf

    def is_distorted(self, now: S) -> bool:
        """Whether the mesh should be renewed, though its errors are small."""
        return False

    @abstractmethod
    def is_over_refined(self, now: S, estimate: ErrorEstimate) -> bool: ...

    @abstractmethod
    def events(self, start: S) -> list[Event]:
        """On this mesh: the stop rules, the walls, and whatever calls for a new one."""

    def moving_ends(self, start: S) -> np.ndarray | None:
        """The places of the unknowns that say how far each end has moved, if ends are points."""
        return None

    def ending_near_wall(self, now: S) -> Ending | None:
        """The ending, if no step can be taken only because a wall is so near."""
        return None

    def refuse_shape(self, now: S, estimate: ErrorEstimate) -> None:  # noqa: B027
        """Raise Outgrown if the front has a shape that this geometry cannot follow."""

    def successor(self, now: S) -> "tuple[Geometry[Any], Solution] | None":
        """Another geometry with the same solution, to go on once this one is outgrown."""
        return None

    @abstractmethod
    def variables(self, now: S) -> Variables:
        """The place, the time and the densities, at this rank's nodes."""

    def density_range(self, now: S) -> tuple[float, float]:
        """Return the least and the largest density of any species, each in its own unit."""
        variables = self.variables(now)
        values = np.concatenate([variables[n] for n in self.problem.equations.names], axis=None)
        low, high = (self.largest(float(v.max(initial=-np.inf))) for v in (-values, values))
        return -low, high

    @abstractmethod
    def fastest_point(self, now: S) -> FastestPoint: ...

    def room(self, now: S) -> float:
        """The width of the region, which no layer in it can exceed."""
        return self.fastest_point(now).room

    @abstractmethod
    def front_position(self, now: S) -> float:
        """Return the mean x or radius of the front."""

    @abstractmethod
    def front_sample(self, now: S) -> FrontSample: ...

    @abstractmethod
    def totals(self, now: S) -> Totals: ...

    @abstractmethod
    def level(self, now: S, name: str, level: float) -> Level:
        """Return where a species crosses a level."""

    def measure(self, now: S) -> Measures:
        problem, equations, front = self.problem, self.problem.equations, self.front_sample(now)
        return Measures(
            self.front_position(now),
            front_speed(equations, front, equations.front),
            front_densities(equations, front),
            self.totals(now),
            Level() if problem.level is None else self.level(now, problem.tracked, problem.level),
        )

    def stop_events(self, start: S) -> list[Event]:
        """Return an event for each stop rule, on the mesh of this solution."""
        rules, equations, found = self.problem.stop, self.problem.equations, []

        def add(key: str, target: float | None, of: Callable[[S], Any], *, is_place: bool) -> None:
            def distance(time: float, x: Array) -> float:
                return of(start.holding(time, x, x)) - target

            if target is not None:
                ending = Ending(Outcome.STOPPED, f"The rule stop.{key} was met.")
                found.append(Event(distance, lambda solution: ending, is_of_ends=is_place))

        def density(name: str, now: S) -> float:
            return front_densities(equations, self.front_sample(now))[name]

        add("front_position", rules.front_position, self.front_position, is_place=True)
        add(
            "rear_position",
            rules.rear_position,
            lambda now: self.totals(now).rear_position,
            is_place=True,
        )
        add(
            "front_density",
            rules.front_density,
            partial(density, equations.names[0]),
            is_place=False,
        )
        for name, target in rules.others:
            add(f"front_density.{name}", target, partial(density, name), is_place=False)
        return found

    @abstractmethod
    def snapshot(self, now: S, time: float) -> Any:
        """In the user's units, with this time: a Profile in 1D, or this rank's Piece of a field."""

    @abstractmethod
    def densities_at(self, now: S, points: Array) -> Mapping[str, Array]:
        """By species, at rows of x or of x, y and perhaps z; NaN where a species does not live.

        In the user's units, and only for a solution on one rank.
        """

    @abstractmethod
    def state(self, now: S) -> State:
        """What this rank must store to resume."""

    @abstractmethod
    def restored(self, time: float, states: Sequence[State]) -> S:
        """From the states of all the ranks that saved it, however many they were."""
