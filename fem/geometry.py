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
from freefront.fem.control.tolerance import ErrorControl, ErrorEstimate
from freefront.fem.control.tuning import Tuning
from freefront.fem.physics.coupled_laws import CoupledLaws
from freefront.fem.readings import (
    FrontSample,
    Level,
    Measures,
    Totals,
    front_densities,
    front_speed,
)
from freefront.fem.solve.events import Event
from freefront.fem.solve.steady import SteadyFields
from freefront.fem.solve.system import System
from freefront.model.problem import Array, Problem, Variables
from freefront.model.records import Ending, Outcome, State
from freefront.model.scalars import ScalarKind

if TYPE_CHECKING:
    from freefront.model.polygon_domain import PolygonDomain


class CannotContinue(SolveError):
    """The run cannot go on, for a reason that comes with its own advice."""


class UnsupportedShape(CannotContinue):
    """The front has a shape that this geometry cannot follow, though its successor may."""


class RunEnded(Exception):
    """The run has come to an end that shows only as a new mesh is made."""

    def __init__(self, ending: Ending, last: "Solution | None" = None) -> None:
        self.ending, self.last = ending, last


class PlanarState(NamedTuple):
    """A dimensionless solution, in the terms that any 2D geometry can start from."""

    time: float
    polygon_domain: "PolygonDomain"
    densities: Callable[[Any], Array]
    """This gives the densities at points x + iy, with a first dimension for the species."""
    masses: Mapping[str, float]
    mass_balances: Mapping[str, float]


class Solution(Protocol):
    """A dimensionless solution on one mesh. Its `time` is that elapsed since the start."""

    @property
    def time(self) -> float: ...

    @property
    def x(self) -> Array:
        """Return this rank's unknowns."""

    def with_values(self, time: float, x: Array, rate: Array) -> Self:
        """Return a solution with other values on the same mesh. This is collective."""


class FastestPoint(NamedTuple):
    """The point of the front that moves fastest."""

    position: float
    speed: float
    clearance: float
    """The distance from this point to the wall or centre that it could reach."""


class Geometry[S: Solution](ABC):
    """A kind of mesh, with its forms, error estimate and transfer. Its methods are collective."""

    name: ClassVar[str]
    tuning: ClassVar[Tuning] = Tuning()

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        self.given, self.comm = problem, comm
        self.as_written = prepared = self.prepared_problem(problem.dimensionless())
        self.samples = LawSamples(prepared)
        self.tails = self.new_tails()
        self.regularised = CoupledLaws(self.samples, self.tails, problem.scales)
        self.problem = self.regularised.problem
        self.schedule = Schedule(prepared)
        self.control = self.new_control()
        self.sources = SourceScale(prepared, self.schedule, self.control)
        self._steady = SteadyFields(prepared, self.tails)
        self._has_changed = False
        """Whether an event has changed the solution, which matters if no time has passed."""

    def _is_given(self, now: S) -> bool:
        """Return whether a solution stands for the initial data, which then take its place."""
        return not (now.time or self._has_changed)

    def new_tails(self) -> dict[str, Tail]:
        return self.tuning.tails(self.samples)

    def new_control(self) -> ErrorControl:
        return ErrorControl(self.samples, self.tuning, self.tails, self.regularised.ramps)

    def prepared_problem(self, problem: Problem) -> Problem:
        """Return the dimensionless problem as this geometry solves it."""
        return problem

    def clock_time(self, time: float) -> float:
        """Return what the laws see at this time, just after any switch."""
        clock = self.schedule.clock(time)
        return max(clock.origin + time, clock.earliest)

    def largest(self, value: float) -> float:
        return self.comm.allreduce(value, MPI.MAX) if self.comm.size > 1 else value

    @abstractmethod
    def start(self) -> S:
        """Return the initial data, on a mesh that resolves them."""

    @abstractmethod
    def system(self, start: S) -> System: ...

    @abstractmethod
    def estimate_error(self, now: S) -> ErrorEstimate: ...

    @abstractmethod
    def remeshed(self, good: S, like: S, estimate: ErrorEstimate | None, *, coarsen: bool) -> S:
        """Return the solution `good` on a new mesh, with the same mass.

        The mesh is that of `like`, a solution at the same time, changed as an estimate asks.
        At `control.layers_start`, it resolves the layers that are about to form.
        """

    def history_transfer(self, old: S, new: S) -> Callable[[Array], Array] | None:
        """Return a map of rows of changes in the unknowns to a new mesh, which keeps their mass.

        With none, BDF forgets its past steps and starts again.
        """
        return None

    def max_time_step(self, now: S) -> float:
        """Return the longest time step that cannot invert a cell."""
        return math.inf

    def is_distorted(self, now: S) -> bool:
        """Return whether any cell's shape is poor enough to need remeshing."""
        return False

    @abstractmethod
    def is_over_refined(self, now: S, estimate: ErrorEstimate) -> bool: ...

    @abstractmethod
    def events(self, start: S) -> list[Event]:
        """Return the events on this mesh: stop rules, walls, and whatever calls for a new mesh."""

    def moving_ends(self, start: S) -> np.ndarray | None:
        """Return the places of the unknowns that say how far each end has moved, if ends are
        points.
        """
        return None

    def ending_near_wall(self, now: S) -> Ending | None:
        """Return the ending, if no step can be taken only because a wall is so near."""
        return None

    def refuse_shape(self, now: S, estimate: ErrorEstimate) -> None:  # noqa: B027
        """Raise UnsupportedShape if the front has a shape that this geometry cannot follow."""

    def successor(self, now: S) -> "tuple[Geometry[Any], Solution] | None":
        """Return another geometry with the same solution, for a shape that this one cannot
        follow.
        """
        return None

    @abstractmethod
    def variables(self, now: S) -> Variables:
        """Return the place, the time and the densities, at this rank's nodes."""

    def density_range(self, now: S) -> tuple[float, float]:
        """Return the least and the largest density of any species, each in its own unit."""
        variables = self.variables(now)
        values = np.concatenate([variables[n] for n in self.problem.equations.names], axis=None)
        low, high = (self.largest(float(v.max(initial=-np.inf))) for v in (-values, values))
        return -low, high

    @abstractmethod
    def fastest_point(self, now: S) -> FastestPoint: ...

    def clearance(self, now: S) -> float:
        """Return the width of the region, which no layer in it can exceed."""
        return self.fastest_point(now).clearance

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

    def front_values(self, now: S, t: float, *, has_rates: bool = False) -> Variables:
        """Return all that a variable or an event may use, with the densities at the front."""
        raise NotImplementedError(f"the {self.name} have no variables")

    def after_event(self, now: S, number: int) -> S:
        """Return the solution just after one of the case's events, on a mesh that resolves it."""
        raise NotImplementedError(f"the {self.name} have no events")

    def variable_values(self, now: S, names: Sequence[str], *, has_rates: bool) -> dict[str, float]:
        """Return the values of some of the user's variables."""
        if not names:
            return {}
        at = self.front_values(now, self.problem.start + now.time, has_rates=has_rates)
        return {
            s.name: float(s.law.at(at) if s.kind is ScalarKind.FORMULA else at[s.name])
            for s in self.problem.equations.scalars
            if s.name in names
        }

    def measure(self, now: S) -> Measures:
        problem, equations, front = self.problem, self.problem.equations, self.front_sample(now)
        return Measures(
            self.front_position(now),
            front_speed(equations, front, equations.front),
            front_densities(equations, front),
            self.totals(now),
            Level() if problem.level is None else self.level(now, problem.tracked, problem.level),
            self.variable_values(now, equations.named_scalars, has_rates=True),
        )

    def stop_events(self, start: S) -> list[Event]:
        """Return an event for each stop rule, on the mesh of this solution."""
        rules, equations = self.problem.stop, self.problem.equations

        def density(name: str, now: S) -> float:
            return front_densities(equations, self.front_sample(now))[name]

        def level(now: S) -> float:
            return self.level(now, self.problem.tracked, self.problem.level or 0.0).position

        def variable(name: str, now: S) -> float:
            return self.variable_values(now, [name], has_rates=False)[name]

        rows: list[tuple[str, float | None, Callable[[S], Any]]] = [
            ("front_position", rules.front_position, self.front_position),
            ("level_position", rules.level_position, level),
            ("rear_position", rules.rear_position, lambda now: self.totals(now).rear_position),
            ("front_density", rules.front_density, partial(density, equations.names[0])),
            *((f"front_density.{n}", target, partial(density, n)) for n, target in rules.others),
            *((name, target, partial(variable, name)) for name, target in rules.variables),
        ]
        return [
            _stop_event(start, key, target, of) for key, target, of in rows if target is not None
        ]

    @abstractmethod
    def snapshot(self, now: S, time: float) -> Any:
        """Return a 1D profile, or this rank's piece of a field, in the user's units."""

    @abstractmethod
    def densities_at(self, now: S, points: Array) -> Mapping[str, Array]:
        """Return each species' density at rows of coordinates, or NaN where it does not live.

        The units are the user's, and the solution must be on one rank.
        """

    @abstractmethod
    def state(self, now: S) -> State:
        """Return what this rank must store to resume."""

    @abstractmethod
    def restored(self, time: float, states: Sequence[State]) -> S:
        """Return the solution that was saved in these states, by any number of ranks."""


def _stop_event[S: Solution](start: S, key: str, target: float, of: Callable[[S], float]) -> Event:
    ending = Ending(Outcome.STOPPED, f"The rule stop.{key} was met.")
    return Event(
        lambda time, x: of(start.with_values(time, x, x)) - target,
        lambda solution: ending,
        is_of_ends=key in ("front_position", "rear_position"),
    )
