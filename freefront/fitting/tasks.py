"""The parts of a fit that a worker does. Besides the fit problem, all values suit JSON."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.fitting import waves
from freefront.fitting.curves import curves
from freefront.fitting.optimiser import Evaluate, LocalModel, minimise
from freefront.fitting.prediction import IncompleteTrial, Query
from freefront.fitting.problem import FitProblem
from freefront.fitting.profiles import EndReason, ProfileSide, ProfileTracer
from freefront.inputs.case import from_tables
from freefront.inputs.case.advice import case_warnings
from freefront.interrupts import Signals
from freefront.model.problem import Array
from freefront.model.records import Outcome
from freefront.runs.run import Observer, run

_SEARCH_GAIN, _POLISH_GAIN = 0.05, 4e-6  # the latter leaves an estimate 0.003 deviations off
_MESHED_GAIN = 1e-3  # copies solved alone give rougher derivatives, and each trial is dear
_NEGLIGIBLE = 0.005  # in the noise's own units: a solver's error this small moves no interval
_TIGHTER = 10.0
_LOOSE = 1e-3  # the tolerance of a search. Its errors are smaller still, and far under most data's
_PICTURE_AIMS = (1.0, 2.08)  # deviations: one sample inside the interval, and one past its end


def screen(fit_problem: FitProblem, z: list[float]) -> dict[str, Any]:
    """Return the cost at a point, or how far its run got and why it ended."""
    try:
        return {
            "cost": -fit_problem.likelihood_of(fit_problem.predict(np.array(z), _LOOSE), _LOOSE)[2]
        }
    except IncompleteTrial as error:
        return {"reached": error.reached, "why": str(error)}


def search(fit_problem: FitProblem, z: list[float]) -> LocalModel | str:
    """Minimise the cost from a starting point, at a loose tolerance."""
    smoothed = _smoothed(fit_problem, _LOOSE)
    if smoothed and isinstance(
        near := _minimise_from(fit_problem, smoothed, z, _SEARCH_GAIN), LocalModel
    ):
        z = near.z.tolist()
    return _minimise_from(
        fit_problem, partial(fit_problem.point, min_tolerance=_LOOSE), z, _SEARCH_GAIN
    )


def polish(fit_problem: FitProblem, z: list[float]) -> LocalModel | str:
    """Minimise the cost from near an optimum, at the case's own tolerance."""
    return _minimise_from(
        fit_problem, fit_problem.point, z, _MESHED_GAIN if fit_problem.meshed else _POLISH_GAIN
    )


def _minimise_from(
    fit_problem: FitProblem, evaluate: Evaluate, z: list[float], gain: float
) -> LocalModel | str:
    """Return the minimum that is reached from z, or why the search could not start."""
    try:
        return minimise(evaluate, evaluate(np.array(z)), fit_problem.space.box, gain)
    except IncompleteTrial as error:
        return str(error)


def _smoothed(fit_problem: FitProblem, min_tolerance: float) -> Evaluate | None:
    """Return the likelihood with bins in place of any points that a front may pass."""
    pairs = zip(map(Query.of, fit_problem.series), fit_problem.smoothing_widths, strict=True)
    queries = [query._replace(bin_width=blur or query.bin_width) for query, blur in pairs]
    return (
        partial(fit_problem.point, min_tolerance=min_tolerance, queries=queries)
        if any(fit_problem.smoothing_widths)
        else None
    )


def choose_tolerance(fit_problem: FitProblem, z: list[float]) -> dict[str, Any]:
    """Return the fitted values, and the loosest tolerance that the data cannot notice."""
    models, loose = fit_problem.predict(np.array(z)), _LOOSE
    residuals, levels, top = fit_problem.likelihood_of(models)
    while loose > fit_problem.tolerance:
        with suppress(IncompleteTrial):
            rough, _, rough_top = fit_problem.likelihood_of(
                fit_problem.predict(np.array(z), loose), loose
            )
            error = np.linalg.norm((rough - residuals) / levels[fit_problem.levels.of_points])
            if max(error, abs(rough_top - top)) < _NEGLIGIBLE:
                return {"models": models, "loosest": loose, "top": -rough_top}
        loose /= _TIGHTER
    return {"models": models, "loosest": 0.0, "top": -top}


def check_fitted_run(fit_problem: FitProblem, z: list[float]) -> list[str]:
    """Run each fitted experiment whole, and return its warnings."""
    found = []
    for changes in fit_problem.experiments:
        case = from_tables(fit_problem.tables_at(fit_problem.space.values(np.array(z)), changes))
        result, known = run(case, None, Observer(), Signals(), alone=True), set(case_warnings(case))
        found += [warning for warning in result.warnings if warning not in known]
        if result.outcome in (Outcome.FAILED, Outcome.BLOW_UP):
            found.append(result.message)
    return [f"In the fitted case: {warning}" for warning in dict.fromkeys(found)]


def fitted_curves(fit_problem: FitProblem, best: list[Any]) -> Any:
    return curves(fit_problem, LocalModel.from_lists(best), _LOOSE)


def list_waves(fit_problem: FitProblem, z: list[float]) -> list[dict[str, Any]]:
    with suppress(SolveError):
        found = waves.waves_at(fit_problem, np.array(z))
        return [{name: getattr(wave, name) for name in waves.MEASURES} for wave in found]
    return []


def stability(fit_problem: FitProblem, index: int, count: int, z: list[float]) -> bool | None:
    with suppress(SolveError):
        return bool(waves.same_wave(fit_problem, np.array(z), index, count).stable)
    return None


def profile(
    fit_problem: FitProblem,
    what: Any,
    sign: int,
    start: list[Any],
    min_tolerance: float,
    top: float,
) -> ProfileSide:
    """Return one side of the profile of a parameter, or of a wave's speed or density.

    `what` is a parameter's index, or a wave's index, the number of waves and a measure.
    """
    unit = np.eye(len(fit_problem.space.names))[what] if isinstance(what, int) else None
    quantity = (
        waves.WaveQuantity(fit_problem, *what) if unit is None else lambda z: (z @ unit, unit)
    )

    def signed(z: Array) -> tuple[float, Array]:
        value, gradient = quantity(z)
        return sign * float(value), sign * gradient

    aims: Sequence[float] = () if unit is None else _PICTURE_AIMS
    evaluate = partial(fit_problem.point, min_tolerance=min_tolerance)
    follow = ProfileTracer(
        evaluate, signed, fit_problem.space.box, top, _smoothed(fit_problem, min_tolerance)
    )
    try:
        side = follow.side(LocalModel.from_lists(start), aims)
    except IncompleteTrial:
        return ProfileSide(EndReason.FAILURE, None, [])
    samples = [sample._replace(value=sign * sample.value) for sample in side.samples]
    return side._replace(end=side.end and sign * side.end, samples=samples)
