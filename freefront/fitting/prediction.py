"""Solve a problem, and slightly changed copies of it, for just what was measured."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from freefront.errors import InputError, SolveError
from freefront.fitting.measurements import Series, densities
from freefront.model.problem import Array, Problem
from freefront.model.records import LEVEL_EXTENT, Outcome
from freefront.parallel import start_petsc
from freefront.runs.failures import failure_message
from freefront.runs.run import ONE_AT_A_TIME

if TYPE_CHECKING:
    from freefront.fem.solve.driver import Driver

# Rounds of a few steps, besides one for each time. Ordinary runs take under a hundred, and one wild
# trial must not hold up a search. A count, unlike a clock, gives the same answer on every machine.
_MOST_ADVANCES = 4000
_FINAL_AT_WALL = ("position", "area", "perimeter")


class Query(NamedTuple):
    """A quantity to predict, with the times and places at which it is wanted."""

    quantity: str
    time: Array
    x: Array | None
    bin_width: float

    @classmethod
    def of(cls, series: Series) -> "Query":
        return cls(series.quantity, series.time, series.x, series.bin_width)


class IncompleteTrial(SolveError):
    """The error of a trial run that gave no value for some of the data."""

    def __init__(self, why: str, reached: float = 0.0) -> None:
        super().__init__(why)
        self.reached = reached
        """The share of the data's times that the trial covered."""


class _SolverFailure(IncompleteTrial):
    """The error of a trial that ended through the solver's fault, and not the model's."""


def predict_together(problems: Sequence[Problem], queries: Sequence[Query]) -> list[Array] | None:
    """Solve the problems with shared steps, and return an array for each query.

    Each array has a row for each problem. The answer is None if the steps cannot be shared.
    """
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        start_petsc(alone=True)
        from freefront.fem.interval.copies import Copies, CopiesDiverged
        from freefront.fem.solve.driver import Driver

        problems = [_for_queries(problem, queries) for problem in problems]
        try:
            geometry = None if problems[0].region.meshed else Copies(problems)
            return _integrate(Driver(problems[0], geometry=geometry), len(problems), queries)
        except CopiesDiverged:
            return None
        except _SolverFailure:
            if len(problems) > 1:  # perhaps only for a copy, which nothing keeps resolved
                return None
            raise
        except InputError as error:
            if error.key and error.key.startswith("solver"):
                raise  # no other parameters would mend it
            raise IncompleteTrial(str(error)) from error
        except IncompleteTrial:
            raise
        except Exception as error:
            if len(problems) > 1:
                return None
            raise _SolverFailure(
                failure_message(error, problems[0], None, when="In a trial")
            ) from error


def predict_alone(problem: Problem, queries: Sequence[Query]) -> list[Array]:
    """Solve one problem, and return an array of one row for each query."""
    found = predict_together([problem], queries)
    assert found is not None
    return found


def _for_queries(problem: Problem, queries: Sequence[Query]) -> Problem:
    times = np.unique(np.concatenate([query.time for query in queries]))
    if times[0] < problem.start:
        raise IncompleteTrial(
            f"The run starts at t = {problem.start:g}, after the first measurement."
        )
    rules = problem.stop.level_position, problem.stop.level_area, problem.stop.open_area
    tracked = any(query.quantity in ("level_position", *LEVEL_EXTENT) for query in queries)
    tracked = tracked or any(rule is not None for rule in rules)
    later = tuple(times[times > problem.start].tolist()) or problem.times[-1:]
    return replace(problem, times=later, level=problem.level if tracked else None)


def _integrate(driver: "Driver", count: int, queries: Sequence[Query]) -> list[Array]:
    times = np.unique(np.concatenate([query.time for query in queries])).tolist()
    found, start = [np.empty((count, len(query.time))) for query in queries], driver.time
    advances, ending = iter(range(_MOST_ADVANCES + len(times))), None
    for time in times:
        while driver.time < time and not ending:
            ending = driver.advance(time)
            if next(advances, None) is None:
                why = f"The run needs too many steps to get past t = {driver.time:.6g}."
                raise IncompleteTrial(why, (driver.time - start) / (times[-1] - start))
        due = [(q, rows) for q, rows in zip(queries, found, strict=True) if time in q.time]
        if ending and (driver.time < time or ending.outcome is Outcome.FAILED):
            # A wound that has closed stays closed, and that is a measurement like any other.
            closed = ending.outcome is Outcome.REACHED_WALL
            final: tuple[str, ...] = _FINAL_AT_WALL if closed else ()
            if ending.outcome is Outcome.STOPPED and driver.geometry.given.stop.open_area == 0:
                final = () if driver.reading().extra["open_area"] else LEVEL_EXTENT
            if not (final and all(query.quantity in final for query, _ in due)):
                why = f"The run ended at t = {driver.time:.6g} ({ending.outcome}). {ending.message}"
                kind = _SolverFailure if ending.outcome is Outcome.FAILED else IncompleteTrial
                raise kind(why, (driver.time - start) / (times[-1] - start))
        _record(driver, time, due, ended=ending is not None and driver.time < time)
    return found


def _record(driver: "Driver", time: float, due: Sequence[tuple[Query, Array]], ended: bool) -> None:
    geometry: Any = driver.geometry
    problem, readings = geometry.given, list[dict[str, float]]()
    for query, rows in due:
        now = query.time == time
        if query.x is not None:
            name = densities(problem)[query.quantity]
            rows[:, now] = geometry.densities(driver.now, name, query.x[now], query.bin_width)
        else:
            readings = readings or _readings(driver, {query.quantity for query, _ in due})
            # The copies were stopped by the lead's arrival, short of their own or past it.
            rows[:, now] = [[readings[0 if ended else i][query.quantity]] for i in range(len(rows))]
        if not np.isfinite(rows[:, now]).all():
            raise IncompleteTrial(f"The run has no {query.quantity} at t = {time:g}.")


def _readings(driver: "Driver", wanted: set[str]) -> list[dict[str, float]]:
    geometry: Any = driver.geometry
    problem, found = geometry.given, []
    first, meshed = problem.equations.names[0], problem.region.meshed
    for i, measures in enumerate([None] if meshed else geometry.measures(driver.now)):
        reading = driver.reading(measures)._asdict()
        reading |= {f"{kind}_{first}": reading[kind] for kind in ("density", "mass")}
        if wanted - reading.keys():  # the extent of a circular case, which a run does not record
            ends = np.array([reading["position"], geometry.backs(driver.now)[i]])
            reading["area"] = np.pi * np.ptp(ends**2)
            reading["perimeter"] = (
                2 * np.pi * (ends.sum() if problem.equations.back.moves else ends[0])
            )
        found.append(reading)
    return found
