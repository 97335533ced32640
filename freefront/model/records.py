"""What a solver reports, in the user's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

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


class _Columns(NamedTuple):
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
    """The front at one time. On a meshed shape, position, density and speed are means over it.

    Columns that only some cases have, such as `rear_position` and `mass_NAME`, are attributes too,
    but not items of the tuple, whose length never changes. `extra` holds them by name.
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
    """The densities of the species after the first, by name."""


EXTENT = ("area", "perimeter", "fronts")
"""The extra columns of a 2D run: the population's area, and its fronts' length and number."""
CHANGES = ("merged", "pinched", "closed", "vanished", "met-wall", "left-wall")


class Change(NamedTuple):
    """When and about where the fronts of a 2D run changed in number or in kind."""

    time: float
    kind: str
    """One of CHANGES."""
    x: float
    y: float


@dataclass(frozen=True, eq=False)
class FieldPiece:
    """One rank's share of a meshed field at one time.

    Without `cells` it is a grid, and the arrays have a dimension for each coordinate along the
    front, then one for the depth.
    """

    time: float
    points: Array
    """With a last dimension for x, y and z."""
    density: Array
    depth: Array
    """0 on the front, and 1 at the wall or centre, or as far from the front as there is."""
    fronts: Sequence[Array]
    """In 2D, on rank 0: each whole front, as rows of x and y."""
    others: Mapping[str, Array]
    """The densities of the species after the first, by name."""
    cells: NDArray[Any] | None = None
    """The six points of each quadratic triangle, in VTK's order."""
    changes: tuple[Change, ...] = ()
    """All of them so far."""
    smoothing: float = 0.0
    """At the start, how far the front passes from what was drawn, if that is worth saying."""
    lost: float = 0.0
    """The largest share of a species' mass that a colony has held as it vanished."""


type State = Mapping[str, NDArray[Any]]
"""What one rank must store to resume: named arrays of numbers."""
