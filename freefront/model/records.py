"""What a solver reports, in the user's units, and the interface that a run drives it through."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from freefront.model.problem import Array


class Outcome(StrEnum):
    """Why a run ended."""

    COMPLETED = "completed"
    STOPPED = "stopped"
    REACHED_WALL = "reached-wall"
    BLOW_UP = "blow-up"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


class Behaviour(StrEnum):
    """What the solution was doing when the run ended."""

    STEADY = "steady"
    INVADING = "invading"
    RECEDING = "receding"
    OUTRUNNING = "outrunning"
    BLOW_UP = "blow-up"
    EXTINCT = "extinct"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class BlowUp:
    """When and where the solution becomes infinite, extrapolated from the last steps."""

    time: float
    position: float


@dataclass(frozen=True)
class Ending:
    outcome: Outcome
    message: str = ""
    """What happened and, after a failure, what to try."""
    blow_up: BlowUp | None = None


class Reading(NamedTuple):
    """The front at one time. On a meshed shape, position, density and speed are means over it."""

    time: float
    position: float
    density: float
    speed: float
    mass: float
    mass_error: float
    peak_density: float
    level_position: float = math.nan
    level_speed: float = math.nan


@dataclass(frozen=True, eq=False)
class Profile:
    """The density of a 1D run at one time, at points `x` that ascend and crowd where it varies."""

    time: float
    x: Array
    density: Array


type State = Mapping[str, NDArray[Any]]
"""What one rank must store to resume: named arrays of numbers."""


class Solver(Protocol):
    """Built from a Problem and, to resume, the States of all the ranks that saved it.

    Under MPI every method is collective, and readings and endings are the same on all ranks.
    """

    compile_seconds: float
    """Time that making it spent on compiling or loading forms, which `solve_seconds` leaves out."""

    @property
    def time(self) -> float: ...

    def advance(self, until: float) -> Ending | None:
        """Take a step or a few, landing exactly on `until` rather than passing it.

        An Ending says that the run cannot go on. The solver then holds its last good state.
        """

    def reading(self) -> Reading: ...

    def snapshot(self) -> Any:
        """The solution now: a Profile in 1D, and this rank's piece of the field if meshed."""

    def state(self) -> State: ...
