"""The fitted model between the data, with the uncertainty that the parameters give it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from freefront.fitting.measurements import Series
from freefront.fitting.noise import NoiseModel
from freefront.fitting.optimiser import LocalModel
from freefront.fitting.prediction import IncompleteTrial, Query
from freefront.fitting.problem import FitProblem
from freefront.fitting.profiles import DEVIATIONS
from freefront.fitting.result import Curve
from freefront.model.problem import Array

_TIMES, _MESHED_TIMES, _PLACES = 60, 15, 200
_MOST_PROFILES = 8  # of one series in the picture, spread over its times


def curves(
    fit_problem: FitProblem, best: LocalModel, min_tolerance: float
) -> list[dict[str, Array | None]]:
    """Return each series' `time`, `x`, fitted `model` and linearised standard `error`."""
    problems = [fit_problem.problem(best.z, changes) for changes in fit_problem.experiments]
    count = _MESHED_TIMES if fit_problem.meshed else _TIMES
    queries = [
        _between(series, problems[owner].start, count)
        for series, owner in zip(fit_problem.series, fit_problem.owners, strict=True)
    ]
    trial = None
    with suppress(IncompleteTrial):  # such as a level that is not crossed at first
        trial = fit_problem.trial(best.z, min_tolerance, queries)
    if trial is None:
        queries, trial = [*map(Query.of, fit_problem.series)], fit_problem.trial(best.z)
    # The bounds count as weak data, or a direction that nothing fixes would have no inverse.
    known = np.vstack([best.jacobian, np.diag(2 / np.ptp(fit_problem.space.box, axis=0))])
    spread = np.linalg.inv(np.linalg.qr(known, mode="r"))
    return [
        {
            "time": q.time,
            "x": q.x,
            "model": values,
            "error": np.linalg.norm(spread.T @ slopes, axis=0),
        }
        for q, values, slopes in zip(queries, *trial, strict=True)
    ]


def _between(series: Series, start: float, count: int) -> Query:
    if series.x is None:
        # A front that follows a gradient may set off at any speed.
        first = series.time.min() if series.quantity == "speed" else start
        return Query.of(series)._replace(time=np.linspace(first, series.time.max(), count))
    times = np.unique(series.time)
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_PROFILES).round().astype(int))]
    places = np.linspace(series.x.min(), series.x.max(), _PLACES)
    return Query.of(series)._replace(time=np.repeat(times, _PLACES), x=np.tile(places, len(times)))


def with_bands(curve: Mapping[str, Any], noise: NoiseModel, level: float) -> Curve:
    """Return a fitted curve with its 95% confidence and prediction bands."""
    time, model, error = (np.array(curve[key]) for key in ("time", "model", "error"))
    both = DEVIATIONS * np.array([[-1], [1]])
    scatter = level * np.median(noise.bars)
    if noise.law == "lognormal":
        relative = np.divide(error, model, where=model > error, out=np.ones_like(model))
        prediction = model * np.exp(both * np.hypot(relative, scatter))
    else:
        prediction = None if callable(noise.law) else model + both * np.hypot(error, scatter)
    x = None if curve["x"] is None else np.array(curve["x"])
    return Curve(time, x, model, model + both * error, prediction)
