"""The parts of a fit that a worker does. Besides the study, all values are plain."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.fitting import waves
from freefront.fitting.curves import curves
from freefront.fitting.descent import Evaluate, Point, descend
from freefront.fitting.predicting import Query, Unfinished
from freefront.fitting.profiles import Limit, Profile, Side
from freefront.fitting.study import Study
from freefront.inputs.advice import case_warnings
from freefront.inputs.case import from_tables
from freefront.interrupts import Signals
from freefront.model.problem import Array
from freefront.model.records import Outcome
from freefront.runs.run import Observer, run

_SEARCH_GAIN, _POLISH_GAIN = 0.05, 4e-6  # the latter leaves an estimate 0.003 deviations off
_MESHED_GAIN = 1e-3  # copies solved alone give rougher derivatives, and each trial is dear
_UNSEEN = 0.005  # in the noise's own units: a solver's error this small moves no interval
_TIGHTER = 10.0
_LOOSE = 1e-3  # the tolerance of a search. Its errors are smaller still, and far under most data's
_PICTURE_AIMS = (1.0, 2.08)  # deviations: one sample inside the interval, and one past its end


def screen(study: Study, z: list[float]) -> dict[str, Any]:
    try:
        return {"cost": -study.judged(study.predict(np.array(z), _LOOSE), _LOOSE)[2]}
    except Unfinished as error:
        return {"reached": error.reached, "why": str(error)}


def search(study: Study, z: list[float]) -> Point | str:
    smoothed = _smoothed(study, _LOOSE)
    if smoothed and isinstance(near := _descent(study, smoothed, z, _SEARCH_GAIN), Point):
        z = near.z.tolist()
    return _descent(study, partial(study.point, loosest=_LOOSE), z, _SEARCH_GAIN)


def polish(study: Study, z: list[float]) -> Point | str:
    return _descent(study, study.point, z, _MESHED_GAIN if study.meshed else _POLISH_GAIN)


def _descent(study: Study, evaluate: Evaluate, z: list[float], gain: float) -> Point | str:
    """Or why it could not start."""
    try:
        return descend(evaluate, evaluate(np.array(z)), study.space.box, gain)
    except Unfinished as error:
        return str(error)


def _smoothed(study: Study, loosest: float) -> Evaluate | None:
    """The likelihood with bins in place of the points that a front may pass, if there are any."""
    pairs = zip(map(Query.of, study.series), study.blurs, strict=True)
    queries = [query._replace(bin_width=blur or query.bin_width) for query, blur in pairs]
    return partial(study.point, loosest=loosest, queries=queries) if any(study.blurs) else None


def appraise(study: Study, z: list[float]) -> dict[str, Any]:
    """The fitted values, and the loosest tolerance whose errors the data could not notice."""
    models, loose = study.predict(np.array(z)), _LOOSE
    residuals, levels, top = study.judged(models)
    while loose > study.tolerance:
        with suppress(Unfinished):
            rough, _, rough_top = study.judged(study.predict(np.array(z), loose), loose)
            error = np.linalg.norm((rough - residuals) / levels[study.levels.of_points])
            if max(error, abs(rough_top - top)) < _UNSEEN:
                return {"models": models, "loosest": loose, "top": -rough_top}
        loose /= _TIGHTER
    return {"models": models, "loosest": 0.0, "top": -top}


def rehearse(study: Study, z: list[float]) -> list[str]:
    """What a whole run of each fitted experiment warns of, such as a negative density."""
    found = []
    for changes in study.experiments:
        case = from_tables(study.tables_at(study.space.values(np.array(z)), changes))
        result, known = run(case, None, Observer(), Signals(), alone=True), set(case_warnings(case))
        found += [warning for warning in result.warnings if warning not in known]
        found += [result.message] * (result.outcome in (Outcome.FAILED, Outcome.BLOW_UP))
    return [f"In the fitted case: {warning}" for warning in dict.fromkeys(found)]


def draw(study: Study, best: list[Any]) -> Any:
    return curves(study, Point.from_lists(best), _LOOSE)


def list_waves(study: Study, z: list[float]) -> list[dict[str, Any]]:
    with suppress(SolveError):
        found = waves.waves_at(study, np.array(z))
        return [{name: getattr(wave, name) for name in waves.MEASURES} for wave in found]
    return []


def stability(study: Study, index: int, count: int, z: list[float]) -> bool | None:
    with suppress(SolveError):
        return bool(waves.same_wave(study, np.array(z), index, count).stable)
    return None


def profile(
    study: Study, what: Any, sign: int, start: list[Any], loosest: float, top: float
) -> Side:
    """`what` is a parameter's place, or a wave's place, the number of waves and a measure."""
    unit = np.eye(len(study.space.names))[what] if isinstance(what, int) else None
    quantity = waves.WaveQuantity(study, *what) if unit is None else lambda z: (z @ unit, unit)

    def signed(z: Array) -> tuple[float, Array]:
        value, gradient = quantity(z)
        return sign * float(value), sign * gradient

    aims: Sequence[float] = () if unit is None else _PICTURE_AIMS
    evaluate = partial(study.point, loosest=loosest)
    follow = Profile(evaluate, signed, study.space.box, top, _smoothed(study, loosest))
    try:
        side = follow.side(Point.from_lists(start), aims)
    except Unfinished:
        return Side(Limit.FAILURE, None, [])
    samples = [sample._replace(value=sign * sample.value) for sample in side.samples]
    return side._replace(end=side.end and sign * side.end, samples=samples)
