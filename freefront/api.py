"""The functions `solve` and `load`, and the `Result` that they return.

This module lies above the layers that solve, store and draw. They work on a plain `RunRecord`, and
none of them imports it.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from freefront.errors import InputError, suggestion
from freefront.inputs.case import Case
from freefront.model.problem import Array
from freefront.model.records import Outcome
from freefront.results.record import RunRecord
from freefront.results.storage import read_record
from freefront.results.summary import describe
from freefront.runs import exports, replay
from freefront.runs.rerun import comparison_run
from freefront.runs.run import run_once

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(RunRecord):
    """The solution that a run computed, and why it ended. A failed run has one too.

    `print` gives its summary. `outcome`, `behaviour`, `message`, `warnings` and `blow_up` say how
    it ended, and `notes` lists each change that the solver made to a law.
    `final`, `at(time)` and `history` hold the front's `position`, `density` and `speed`,
    and the `mass`. `density(x, t)` is the solution anywhere. `profiles`, `outlines` and `fields`
    go with `saved_times`, and `species` holds each species by name. An outlined level has
    `level_outlines` and a `closing_time`.
    """

    def density(
        self,
        *where: ArrayLike,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        t: ArrayLike | None = None,
        species: str | None = None,
    ) -> Any:
        """Return `density(x, t)`; in 2D `density(x, y, t)`, and in 3D `density(x, y, z, t)`.

        In a circular or spherical shape x is the radius. The arguments may be arrays, which
        broadcast together, and t may be any time of the run. The answer is as accurate as the
        run, and NaN where the species, by default the first, does not live.
        """
        names = [*replay.coordinate_names(self), "t"]
        given = {k: v for k, v in {"x": x, "y": y, "z": z, "t": t}.items() if v is not None}
        free = [name for name in names if name not in given]
        if len(where) != len(free) or not given.keys() <= set(names):
            raise TypeError(f"for this run, write density({', '.join(names)}).")
        given |= dict(zip(free, where, strict=True))
        name, time = self._named(species), given.pop("t")
        return self.densities_at(given, time)[name][()]

    def densities_at(self, place: Mapping[str, ArrayLike], t: ArrayLike) -> dict[str, Array]:
        """Return every species' `density` by name, at a place such as {"x": x, "y": y}."""
        return replay.densities_at(self, place, t)

    def _named(self, species: str | None) -> str:
        names = self.case.problem.equations.names
        if species not in (None, *names):
            raise InputError(f"there is no species '{species}'. {suggestion(str(species), names)}")
        return species or names[0]

    @cached_property
    def fields(self) -> tuple[Any, ...]:
        """The 2D or 3D field at each saved time: its `time`, `points`, `density` and `others`."""
        return replay.saved_fields(self)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files that `solve(case, folder)` would have, to be loaded or resumed."""
        replay.save(self, folder, overwrite, _draw)

    def to_dataframe(self) -> Any:
        """Return `history` as a DataFrame, with the columns of front.csv and diagnostics.csv."""
        return exports.dataframe(self)

    def to_xarray(
        self, x: ArrayLike | None = None, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Any:
        """Return an xarray Dataset of the densities and the front at each saved time.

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
        lines = describe(self, comparison_run(self))
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        from freefront.plots.runs import run_figure
        from freefront.plots.style import notebook_view

        return notebook_view(str(self), run_figure(self))


def solve(
    case: Case,
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
) -> Result:
    """Solve a case, writing files only if `out` names a folder.

    A result already there is kept unless `overwrite`, or continued if `resume`. A run that fails
    gives a warning and returns what it computed. Under mpiexec, all ranks share a meshed case,
    and a 1D case that they all give the same `out` is solved once. Threads take turns.
    """
    result = _result_of(run_once(case, out, overwrite=overwrite, resume=resume, draw=_draw))
    failure = [f"The run failed. {result.message}"] if result.outcome is Outcome.FAILED else []
    for warning in (*result.warnings, *failure):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result


def load(folder: str | PathLike[str]) -> Result:
    """Read the result that a run wrote into a folder."""
    return _result_of(read_record(Path(folder)))


def _result_of(record: RunRecord) -> Result:
    return Result(**record.__getstate__())


def _draw(record: RunRecord, path: Path) -> None:
    _result_of(record).plot(path)
