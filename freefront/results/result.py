"""The result of a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from freefront.errors import InputError, suggestion
from freefront.inputs.case import Case
from freefront.model.problem import Array
from freefront.model.records import Behaviour, BlowUp, Change, Outcome, Profile, Reading
from freefront.results import exports
from freefront.results.states import SavedStates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from freefront.phaseplane import Wave


@dataclass(frozen=True, eq=False)
class History:
    """The front through the run: one array for each field of a Reading, the extra ones included."""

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
        rows = [(*reading, *reading.extra.values()) for reading in readings]
        columns, fixed = np.array(rows, dtype=float).T.copy(), len(Reading._fields)
        columns.flags.writeable = False
        extra = dict(zip(readings[0].extra, columns[fixed:], strict=True))
        return cls(**dict(zip(Reading._fields, columns, strict=False)), extra=extra)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, row: int) -> Reading:
        names = (*Reading._fields, *self.extra)
        return Reading(**{name: float(getattr(self, name)[row]) for name in names})


@dataclass(frozen=True, eq=False)
class Outline:
    """Points in order along each 2D front in turn. `curve` numbers the fronts, from 0."""

    time: float
    x: Array
    y: Array
    curve: NDArray[np.int_] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        curve = np.zeros(len(self.x)) if self.curve is None else self.curve
        vars(self).update(curve=np.asarray(curve, dtype=int))

    @property
    def curves(self) -> list[Array]:
        """Each front, as rows of x and y."""
        return np.split(np.column_stack([self.x, self.y]), np.flatnonzero(np.diff(self.curve)) + 1)


@dataclass(frozen=True, eq=False)
class SpeciesResult:
    """One species through a run. The arrays go with `history.time`."""

    name: str
    front_density: Array = field(repr=False)
    mass: Array = field(repr=False)
    profiles: tuple[Profile, ...] = field(repr=False)
    """In 1D, its density at each saved time, on the side of the front where it lives."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """What a run computed, and why it ended. A failed run has one too: look at `outcome`.

    `print` gives its summary. `outcome`, `behaviour`, `message`, `warnings` and `blow_up` say how
    it ended, and `notes` lists each change that the solver made to a law.
    `final`, `at(time)` and `history` hold the front's `position`, `density` and `speed`,
    and the `mass`. `density(x, t)` is the solution anywhere. `profiles`, `outlines` and `fields`
    go with `saved_times`, and `species` holds each species by name.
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
    """In 1D, the density at each saved time."""
    outlines: tuple[Outline, ...]
    """In 2D, the front at each saved time."""
    states: SavedStates
    """What `density` goes on from. Internal."""
    changes: tuple[Change, ...] = field(default=(), repr=False)
    """In 2D, each time that fronts merged, pinched off, closed, vanished, or met or left a wall."""
    notes: tuple[str, ...] = ()
    """A sentence for each change that the solver made to a law."""

    @property
    def final(self) -> Reading:
        return self.history[-1]

    def at(self, time: float) -> Reading:
        """The front at a saved time."""
        row = int(np.argmin(abs(self.history.time - time)))
        if not math.isclose(self.history.time[row], time, rel_tol=1e-12):
            raise KeyError(
                f"t = {time:g} was not saved: add it to time.save. "
                f"The run ended at t = {self.final.time:g} ({self.outcome})."
            )
        return self.history[row]

    @cached_property
    def species(self) -> Mapping[str, SpeciesResult]:
        """Each species by name. A case with no `[species]` has the one species "u"."""
        found = {}
        for index, laws in enumerate(self.case.problem.equations.species):
            suffix = f"_{laws.name}" * (index > 0)
            density, mass = (getattr(self.history, kind + suffix) for kind in ("density", "mass"))
            profiles = tuple(self._own(profile, laws.name, laws.side) for profile in self.profiles)
            found[laws.name] = SpeciesResult(laws.name, density, mass, profiles)
        return found

    def _own(self, profile: Profile, name: str, side: str) -> Profile:
        """With species beyond the front, half of a profile's points are on each side of it."""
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

    def density(
        self,
        *where: ArrayLike,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        t: ArrayLike | None = None,
        species: str | None = None,
    ) -> Any:
        """`density(x, t)`; in 2D `density(x, y, t)`, and in 3D `density(x, y, z, t)`.

        In a circular or spherical shape x is the radius. The arguments may be arrays, which
        broadcast together, and t may be any time of the run. The answer is as accurate as the
        run, and NaN where the species, by default the first, does not live.
        """
        names = [*self._coordinates, "t"]
        given = {k: v for k, v in {"x": x, "y": y, "z": z, "t": t}.items() if v is not None}
        free = [name for name in names if name not in given]
        if len(where) != len(free) or not given.keys() <= set(names):
            raise TypeError(f"for this run, write density({', '.join(names)}).")
        given |= dict(zip(free, where, strict=True))
        name, time = self._named(species), given.pop("t")
        return self.densities_at(given, time)[name][()]

    def densities_at(self, place: Mapping[str, ArrayLike], t: ArrayLike) -> dict[str, Array]:
        """Every species at once, by name, for a place such as {"x": x, "y": y}. See `density`."""
        from freefront.runs.replay import densities

        if place.keys() != set(self._coordinates):
            raise TypeError(f"for this run, a place is given by {', '.join(self._coordinates)}.")
        arrays = (np.asarray(each, float) for each in (t, *map(place.get, self._coordinates)))
        times, *points = np.broadcast_arrays(*arrays)
        found = densities(self, np.column_stack([p.ravel() for p in points]), times.ravel())
        return {name: values.reshape(times.shape) for name, values in found.items()}

    @property
    def _coordinates(self) -> str:
        region = self.case.problem.region
        return "xyz"[: region.dimension if region.meshed else 1]

    def _named(self, species: str | None) -> str:
        names = self.case.problem.equations.names
        if species not in (None, *names):
            raise InputError(f"there is no species '{species}'. {suggestion(str(species), names)}")
        return species or names[0]

    @cached_property
    def fields(self) -> tuple[Any, ...]:
        """In 2D and 3D, the field at each saved time: `time`, `points`, `density` and `others`."""
        from freefront.runs.replay import snapshots

        return tuple(snapshots(self, self.saved_times)) if self.case.problem.region.meshed else ()

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files that `solve(case, folder)` would have, to be loaded or resumed."""
        from freefront.runs.replay import save

        save(self, folder, overwrite)

    def to_dataframe(self) -> Any:
        """`history` as a pandas DataFrame, with the columns of front.csv and diagnostics.csv."""
        return exports.dataframe(self)

    def to_xarray(
        self, x: ArrayLike | None = None, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Any:
        """An xarray Dataset of the densities and the front at each saved time.

        Densities are on the grid that is given, with NaN outside the population. With none, a 1D
        run has the points of its profiles, and any other an even grid.
        """
        grid = {"x": x, "y": y, "z": z}
        return exports.dataset(self, {k: v for k, v in grid.items() if v is not None})

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the saved states, and the front's position and speed.

        With a path, the picture is saved. With none it is pyplot's, for `plt.show()` to show.
        """
        from freefront.plots.runs import run_figure
        from freefront.plots.style import drawn

        return drawn(lambda: run_figure(self), path)

    def plot_front(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the front's position against time, and any rear's. `style` goes to `ax.plot`."""
        from freefront.plots.fronts import plot_front
        from freefront.plots.style import own_axes

        return plot_front(self, own_axes(ax), **style)

    def plot_speed(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the front's speed against time. `style` goes to `ax.plot`."""
        from freefront.plots.fronts import plot_speed
        from freefront.plots.style import own_axes

        return plot_speed(self, own_axes(ax), **style)

    def plot_profiles(self, ax: "Axes | None" = None, species: str | None = None) -> "Axes":
        """Draw one species, by default the first, at the saved times. In 2D, draw the fronts."""
        from freefront.plots.runs import plot_states

        return plot_states(self, ax, self._named(species))

    def plot_space_time(self, ax: "Axes | None" = None, species: str | None = None) -> "Axes":
        """Draw one species of a 1D run in colour, over place and time."""
        from freefront.plots.spacetime import plot_space_time

        return plot_space_time(self, ax, self._named(species))

    def __repr__(self) -> str:
        final = self.final
        found = f"front at {final.position:g} with speed {final.speed:g}"
        if not self.case.problem.has_front:
            found = f"level at {final.level_position:g}, mass {final.mass:g}"
        return (
            f"<Result: {self.outcome} at t = {final.time:g}, {self.behaviour}; {found}; "
            f"{len(self.saved_times)} saved times>"
        )

    def __str__(self) -> str:
        return self._summary

    @cached_property
    def _summary(self) -> str:
        from freefront.results.summary import describe
        from freefront.runs.rerun import second_opinion

        lines = describe(self, second_opinion(self))
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        from freefront.plots.runs import run_figure
        from freefront.plots.style import notebook_view

        return notebook_view(str(self), run_figure(self))

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which is large or holds local functions."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__}
