"""The solution at any time of a finished run, found by going on from the last saved state."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from freefront.errors import InputError, SolveError
from freefront.inputs.case.files import portable
from freefront.model.problem import Array, StopRules
from freefront.results.layout import SUMMARY
from freefront.results.record import RunRecord
from freefront.runs.folder import Draw, RunFolder
from freefront.runs.installation import require_dolfinx
from freefront.runs.ranks import once_among_ranks
from freefront.runs.run import ONE_AT_A_TIME

if TYPE_CHECKING:
    from freefront.fem.solve.driver import Driver

_SAME_TIME = 1e-12  # relative: 3*0.1 is the saved time 0.3, and no step is as short as that
_EARLY_END = 10  # tolerances, of the run's length: solved again, it may end so much sooner


def drivers(result: RunRecord, times: Sequence[float]) -> Generator["Driver", None, None]:
    """Yield a driver on this process alone, at each of the ascending times in turn."""
    require_dolfinx()
    given, end, states = result.case.problem, result.final.time, result.states
    times = [_within_run(result, time) for time in times]
    # The solver resolves a rough start only as finely as the next saved time needs.
    saved = tuple(sorted({*given.times, *times} - {given.start}))
    problem = replace(given, scales=states.scales, stop=StopRules(), times=saved)
    with ONE_AT_A_TIME:
        from freefront.fem.solve.driver import Driver

        driver = None
        for time in times:
            found = states.latest(time, after=driver.time if driver else given.start)[1]
            driver = Driver(problem, found) if found or not driver else driver
            while driver.time < time - _SAME_TIME * abs(time):
                if ending := driver.advance(time):
                    if time - driver.time > _EARLY_END * given.tolerance * (end - given.start):
                        raise SolveError(f"t = {time:g} was not reached again. {ending.message}")
                    break
            yield driver


def _within_run(result: RunRecord, time: float) -> float:
    start, end = result.case.problem.start, result.final.time
    known = np.array([*result.saved_times, end])
    nearest = float(known[np.argmin(abs(known - time))])
    if abs(nearest - time) <= _SAME_TIME * abs(nearest):
        return nearest
    if not start <= time <= end:
        raise InputError(
            f"t = {time:g} is outside the run, which went from {start:g} to {end:.10g} "
            f"({result.outcome}). Give a time between those."
        )
    return time


def coordinate_names(result: RunRecord) -> str:
    """Return the letters of the coordinates that give a place in this run: x, xy or xyz."""
    region = result.case.problem.region
    return "xyz"[: region.dimension if region.meshed else 1]


def densities_at(
    result: RunRecord, place: Mapping[str, ArrayLike], t: ArrayLike
) -> dict[str, Array]:
    """Return each species' density at places and times, whose arrays broadcast together."""
    names = coordinate_names(result)
    if place.keys() != set(names):
        raise TypeError(f"for this run, a place is given by {', '.join(names)}.")
    arrays = (np.asarray(each, float) for each in (t, *map(place.get, names)))
    times, *points = np.broadcast_arrays(*arrays)
    found = _densities(result, np.column_stack([p.ravel() for p in points]), times.ravel())
    return {name: values.reshape(times.shape) for name, values in found.items()}


def _densities(result: RunRecord, points: Array, times: Array) -> Mapping[str, Array]:
    """Return each species' density at each row of `points`, at that row's own time."""
    found = {name: np.full(len(times), np.nan) for name in result.case.problem.densities}
    order = np.argsort(times, kind="stable")
    distinct, firsts = np.unique(times[order], return_index=True)
    groups = np.split(order, firsts[1:])
    for index, driver in enumerate(drivers(result, distinct.tolist())):
        rows = groups[index][np.isfinite(points[groups[index]]).all(axis=1)]
        for name, values in driver.densities_at(points[rows]).items():
            found[name][rows] = values
    return found


def snapshots(result: RunRecord, times: Sequence[float]) -> list[Any]:
    return [driver.snapshot() for driver in drivers(result, times)]


def saved_fields(result: RunRecord) -> tuple[Any, ...]:
    """Return the field at each saved time of a 2D or 3D run, and nothing for a 1D run."""
    is_meshed = result.case.problem.region.meshed
    return tuple(snapshots(result, result.saved_times)) if is_meshed else ()


def save(result: RunRecord, out: str | PathLike[str], overwrite: bool, draw: Draw) -> None:
    """Write a run as `solve` would have. Of the ranks of one script, the first does so."""
    request = portable(result.case), result.saved_times
    once_among_ranks(
        Path(out, SUMMARY),
        request,
        lambda: _save(result, Path(out), overwrite, draw),
        lambda held: None,
    )


def _save(result: RunRecord, out: Path, overwrite: bool, draw: Draw) -> None:
    from mpi4py import MPI

    # In memory, since they may be in the very folder that is to be replaced.
    states = replace(result.states, held=result.states.all(), stored=())
    result, end = replace(result, states=states), result.final.time
    folder = RunFolder(out, result.case, MPI.COMM_SELF, states.scales)
    times = result.saved_times if result.case.problem.region.meshed else ()
    with folder.opened(overwrite=overwrite, resume=False):
        if not result.saved_times:  # it failed before its first step
            folder.commit(result, None)
            return
        (last,) = (driver.state() for driver in drivers(result, [end]))
        with closing(drivers(result, times)) as each:
            for index, driver in enumerate(each):
                folder.store(index, driver.snapshot())
        folder.commit(result, last)
        folder.draw(result, draw)
