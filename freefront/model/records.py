"""Define the records that a solver reports, in the user's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from numpy.typing import NDArray

from freefront.model.problem import Array


class Outcome(StrEnum):
    """The reason that a run ended."""

    COMPLETED = "completed"
    STOPPED = "stopped"
    REACHED_WALL = "reached-wall"
    BLOW_UP = "blow-up"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


class Behaviour(StrEnum):
    """The kind of behaviour that the solution showed when the run ended."""

    STEADY = "steady"
    INVADING = "invading"
    RECEDING = "receding"
    OUTRUNNING = "outrunning"
    BLOW_UP = "blow-up"
    EXTINCT = "extinct"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class BlowUp:
    """The time and place at which the solution is infinite, extrapolated from the last steps."""

    time: float
    position: float


@dataclass(frozen=True)
class Ending:
    """The way in which a run ended, with a message for the user."""

    outcome: Outcome
    message: str = ""
    """This says what happened and, after a failure, what to try."""
    blow_up: BlowUp | None = None


class _Columns(NamedTuple):
    """The columns that every Reading has."""

    time: float
    position: float
    density: float
    speed: float
    mass: float
    mass_error: float
    peak_density: float
    level_position: float = math.nan
    level_speed: float = math.nan


class Reading(_Columns):
    """The measurements of the front at one time.

    On a meshed shape, position, density and speed are means over the front. Columns that only some
    cases have, such as `rear_position` and `mass_NAME`, are attributes too, but not items of the
    tuple, whose length never changes. `extra` holds them by name.
    """

    def __new__(cls, *values: float, **named: float) -> "Reading":
        if not named:
            return super().__new__(cls, *values)
        fields = {name: named.pop(name) for name in cls._fields if name in named}
        reading = super().__new__(cls, *values, **fields)
        vars(reading).update(named)
        return reading

    @property
    def extra(self) -> dict[str, float]:
        return vars(self)

    def _asdict(self) -> dict[str, float]:
        return super()._asdict() | self.extra

    def __repr__(self) -> str:
        return f"Reading({', '.join(f'{k}={v!r}' for k, v in self._asdict().items())})"


@dataclass(frozen=True, eq=False)
class Profile:
    """The density of a 1D run at one time, at points `x` that ascend and crowd where it varies."""

    time: float
    x: Array
    density: Array
    others: Mapping[str, Array] = field(default_factory=dict)
    """These are the densities of the species after the first, by name."""


EXTENT = ("area", "perimeter", "fronts")
"""A 2D run has these extra columns: the population's area, and its fronts' length and number."""
LEVEL_EXTENT = ("level_area", "open_area", "level_perimeter", "closing_time")
"""A run that outlines its level has these too: the areas above and below it, its length, and the
time at which it closed, or NaN.
"""
CHANGES = ("merged", "pinched", "closed", "vanished", "met-wall", "left-wall")


class Change(NamedTuple):
    """The time and approximate place at which a 2D run's fronts changed in number or in kind."""

    time: float
    kind: str
    """The kind is one of CHANGES."""
    x: float
    y: float


class Occurrence(NamedTuple):
    """A time at which one of a case's events happened."""

    time: float
    event: int
    """This is the event's number in the case, from 1."""


@dataclass(frozen=True, eq=False)
class FieldPiece:
    """One rank's share of a meshed field at one time.

    Without `cells` it is a grid, and the arrays have a dimension for each coordinate along the
    front, then one for the depth.
    """

    time: float
    points: Array
    """The last dimension of the points runs over x, y and z."""
    density: Array
    depth: Array
    """The depth is 0 on the front, and 1 at the wall, the centre or the furthest point from it."""
    fronts: Sequence[Array]
    """In 2D and on rank 0, this holds each whole front as rows of x and y."""
    others: Mapping[str, Array]
    """These are the densities of the species after the first, by name."""
    cells: NDArray[Any] | None = None
    """Each row holds the six points of a quadratic triangle, in VTK's order."""
    changes: tuple[Change, ...] = ()
    """These are all the changes in the fronts' topology so far."""
    smoothing: float = 0.0
    """At the start, this is how far the front passes from what was drawn, if that is notable."""
    lost: float = 0.0
    """This is the largest fraction of a species' mass that a colony has held as it vanished."""
    levels: Sequence[Array] = ()
    """This holds each curve of an outlined level, as rows of x and y."""


type State = Mapping[str, NDArray[Any]]
"""A state is the named arrays of numbers that one rank must store to resume a run."""
