"""The data that a run produces, with no means to solve, save or draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from freefront.inputs.case import Case
from freefront.model.problem import Array
from freefront.model.records import Behaviour, BlowUp, Change, Occurrence, Outcome, Profile, Reading
from freefront.results.states import SavedStates

if TYPE_CHECKING:
    from freefront.phaseplane import Wave


@dataclass(frozen=True, eq=False)
class History:
    """The front through the run, as one array for each field of a Reading, extra ones too."""

    time: Array
    position: Array
    density: Array
    speed: Array
    mass: Array
    mass_error: Array
    peak_density: Array
    level_position: Array
    level_speed: Array
    extra: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(self.extra)

    @classmethod
    def of(cls, readings: list[Reading]) -> "History":
        # A run that an earlier release began may lack some columns at first.
        names = [*readings[-1].extra]
        rows = [(*each, *(each.extra.get(name, math.nan) for name in names)) for each in readings]
        columns, fixed = np.array(rows, dtype=float).T.copy(), len(Reading._fields)
        columns.flags.writeable = False
        extra = dict(zip(names, columns[fixed:], strict=True))
        return cls(**dict(zip(Reading._fields, columns, strict=False)), extra=extra)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, row: int) -> Reading:
        names = (*Reading._fields, *self.extra)
        return Reading(**{name: float(getattr(self, name)[row]) for name in names})


@dataclass(frozen=True, eq=False)
class Outline:
    """The points along each 2D front in turn, at one time. `curve` numbers the fronts, from 0."""

    time: float
    x: Array
    y: Array
    curve: NDArray[np.int_] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        curve = np.zeros(len(self.x)) if self.curve is None else self.curve
        vars(self).update(curve=np.asarray(curve, dtype=int))

    @classmethod
    def of(cls, time: float, curves: Sequence[Array]) -> "Outline":
        x, y = np.vstack(curves).T
        return cls(time, x, y, np.repeat(np.arange(len(curves)), [len(each) for each in curves]))

    @property
    def curves(self) -> list[Array]:
        """The points of each front, as rows of x and y."""
        return np.split(np.column_stack([self.x, self.y]), np.flatnonzero(np.diff(self.curve)) + 1)


@dataclass(frozen=True, eq=False)
class SpeciesResult:
    """The values of one species through a run. The arrays go with `history.time`."""

    name: str
    front_density: Array = field(repr=False)
    mass: Array = field(repr=False)
    profiles: tuple[Profile, ...] = field(repr=False)
    """The species' density at each saved time in 1D, on its own side of the front."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RunRecord:
    """The data of a run: what it computed, and why it ended.

    The run loop, storage and pictures all work on this. Users get its subclass `Result`, whose
    methods call on those layers.
    """

    case: Case
    outcome: Outcome
    behaviour: Behaviour
    message: str
    blow_up: BlowUp | None
    warnings: tuple[str, ...]
    solve_seconds: float
    saved_times: tuple[float, ...]
    history: History
    profiles: tuple[Profile, ...]
    """The density at each saved time, in 1D."""
    outlines: tuple[Outline, ...]
    """The front at each saved time, in 2D."""
    states: SavedStates
    """The solver's saved states, from which `density` goes on. They are internal."""
    changes: tuple[Change, ...] = field(default=(), repr=False)
    """The times in 2D when fronts merged, pinched off, closed, vanished, or met or left a wall."""
    notes: tuple[str, ...] = ()
    """A sentence for each change that the solver made to a law."""
    events: tuple[Occurrence, ...] = ()
    """The `time` of each event that happened, and which `event` of the case it was, from 1."""
    level_outlines: tuple[Outline, ...] = ()
    """The tracked level at each saved time at which it is crossed, if it is outlined."""

    @property
    def closing_time(self) -> float | None:
        """The time since which an outlined level has been crossed nowhere, if it has closed."""
        time = self.final.extra.get("closing_time", math.nan)
        return None if math.isnan(time) else time

    @property
    def final(self) -> Reading:
        return self.history[-1]

    def at(self, time: float) -> Reading:
        """Return the front at a saved time."""
        row = int(np.argmin(abs(self.history.time - time)))
        if not math.isclose(self.history.time[row], time, rel_tol=1e-12):
            raise KeyError(
                f"t = {time:g} was not saved: add it to time.save. "
                f"The run ended at t = {self.final.time:g} ({self.outcome})."
            )
        return self.history[row]

    @cached_property
    def species(self) -> Mapping[str, SpeciesResult]:
        """The values of each species by name. A case with no `[species]` has only "u"."""
        found = {}
        for index, laws in enumerate(self.case.problem.equations.species):
            suffix = f"_{laws.name}" if index else ""
            density, mass = (getattr(self.history, kind + suffix) for kind in ("density", "mass"))
            profiles = tuple(self._own(profile, laws.name, laws.side) for profile in self.profiles)
            found[laws.name] = SpeciesResult(laws.name, density, mass, profiles)
        return found

    @property
    def variables(self) -> Mapping[str, Array]:
        """The values of the case's variables, by name. The arrays go with `history.time`."""
        return {name: self.history.extra[name] for name in self.case.variables}

    def _own(self, profile: Profile, name: str, side: str) -> Profile:
        """Return a species' part of a profile.

        With a far wall, half the points lie on each side.
        """
        region, part = self.case.problem.region, slice(None)
        if region.far_wall is not None and side != "both":
            half, is_low = len(profile.x) // 2, (side == "inside") == (region.outward > 0)
            part = slice(half) if is_low else slice(half, None)
        density = profile.others.get(name, profile.density)
        return Profile(profile.time, profile.x[part], density[part])

    @cached_property
    def waves(self) -> tuple["Wave", ...]:
        """The model's planar travelling waves, from the phase plane, slowest first."""
        from freefront.phaseplane import waves_of

        return waves_of(self.case.problem.equations, self.case.problem.region.outward).waves

    @cached_property
    def predicted_wave(self) -> "Wave | None":
        """The stable wave whose speed is nearest the front's last, if the phase plane finds one."""
        if self.behaviour is Behaviour.EXTINCT or not self.case.problem.has_front:
            return None
        try:
            nearest = sorted(self.waves, key=lambda wave: abs(wave.speed - self.final.speed))
            return next((wave for wave in nearest if wave.stable), None)
        except Exception:  # it is only for comparison, and must not cost the run its results
            return None

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields, without the cached values, which are large or hold local functions."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__}
