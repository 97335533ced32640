"""Turn what a fit found into estimates, and say in words what the data determine."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from freefront.fitting.curves import with_bands
from freefront.fitting.problem import FitProblem
from freefront.fitting.procedure import FitAnalysis
from freefront.fitting.profiles import THRESHOLD, EndReason, ProfileSide
from freefront.fitting.residuals import residual_warnings
from freefront.fitting.result import Determination, Estimate, FitResult, FittedSeries, FittedWave
from freefront.fitting.waves import MEASURES
from freefront.inputs.case import Case

_ON_BOUND = 1e-3  # in a coordinate
_ACTIVE_SLOPE = (
    0.02  # the slope of the log-likelihood, in a coordinate, that shows a bound to be holding
)
_MISSED_DECREASE = (
    0.1  # a gain in the log-likelihood that the derivatives promise, and no step delivers
)
_FOLLOWS = 0.1  # of a parameter's move along its profile: another that moves so far makes up for it


def fit_result(case: Case, fit_problem: FitProblem, found: FitAnalysis) -> FitResult:
    """Return the public result of a fit, from its optimum and its profiles."""
    values, models = fit_problem.space.values(found.best.z), [np.array(m) for m in found.models]
    residuals, levels, log_likelihood = fit_problem.likelihood_of(models)
    scaled = np.split(
        residuals / levels[fit_problem.levels.of_points], np.cumsum([*map(len, models)])
    )
    series = tuple(
        FittedSeries(
            noise.series,
            _label(fit_problem, i),
            models[i],
            scaled[i],
            with_bands(found.curves[i], noise, levels[fit_problem.levels.of_series[i]]),
        )
        for i, noise in enumerate(fit_problem.levels.noises)
    )
    return FitResult(
        parameters={name: _parameter(fit_problem, found, i) for i, name in enumerate(values)},
        noise=dict(zip(fit_problem.levels.names, levels.tolist(), strict=True)),
        points=fit_problem.points,
        log_likelihood=log_likelihood,
        aic=2 * (fit_problem.unknowns - log_likelihood),
        waves=tuple(_wave(fit_problem, found, i) for i in range(len(found.waves))),
        warnings=(
            *fit_problem.warnings,
            *_search_warnings(fit_problem, found),
            *residual_warnings(fit_problem, series, levels),
        ),
        case=replace(case, parameters={**case.parameters, **values}),
        series=series,
        bounds=fit_problem.space.bounds,
    )


def _label(fit_problem: FitProblem, index: int) -> str:
    changes = fit_problem.experiments[fit_problem.owners[index]]
    plain = {k: v for k, v in changes.items() if isinstance(v, int | float) or len(str(v)) < 20}
    said = [f"{key.removeprefix('parameters.')} = {value}" for key, value in plain.items()]
    source = fit_problem.series[index].source
    return ", ".join(said[:2] if source == "values" else [source, *said[:2]])


def _estimate(
    estimate: float,
    sides: Sequence[ProfileSide],
    value: Callable[[float], float],
    names: Sequence[str],
) -> Estimate:
    lower, upper = (None if side.end is None else value(side.end) for side in sides)
    verdicts = Determination.DETERMINED, Determination.ONE_SIDED, Determination.UNDETERMINED
    notes = []
    for side, way in zip(sides, ("lower", "upper"), strict=True):
        others = " and ".join(names[i] for i in side.pinned)
        if side.limit == EndReason.OTHER_BOUND:
            notes.append(f"Its {way} end would be set only by a bound of {others}.")
        elif side.limit == EndReason.DATA and others:
            notes.append(f"A bound of {others} narrows its {way} end.")
        elif side.limit == EndReason.JUMP:
            notes.append(f"Its {way} end is at a jump in the likelihood, and may be too near.")
        elif side.limit in (EndReason.FAILURE, EndReason.BETTER_FIT):
            last = value(side.samples[-1].value) if side.samples else estimate
            notes.append(
                f"Its {way} end was not found, as trials beyond {last:.3g} gave no answer."
            )
    samples = sorted({(value(s.value), -s.fall) for side in sides for s in side.samples})
    verdict = verdicts[[lower, upper].count(None)]
    return Estimate(estimate, lower, upper, verdict, " ".join(notes), profile=tuple(samples))


def _parameter(fit_problem: FitProblem, found: FitAnalysis, index: int) -> Estimate:
    space, best, sides = fit_problem.space, found.best, found.sides[index]
    name = space.names[index]

    def value(coordinate: float) -> float:
        return space.values(np.full_like(best.z, coordinate).clip(*space.box))[name]

    result = _estimate(value(best.z[index]), sides, value, space.names)
    if result.verdict is Determination.DETERMINED:
        return result
    slopes = (best.jacobian.T @ best.residuals)[index] * np.array([1, -1])
    held = (abs(space.box[:, index] - best.z[index]) < _ON_BOUND) & (slopes > _ACTIVE_SLOPE)
    if held.any():
        way, bound = ("lower", "upper")[held.argmax()], space.bounds[name][held.argmax()]
        note = f"The data push it past its {way} bound, {bound:g}. Widen that, if it can be."
        return replace(result, verdict=Determination.HELD, note=f"{note} {result.note}".strip())
    partners = tuple(space.names[other] for other in _partners(found, index))
    if partners:
        plain = all(side.limit in (EndReason.BOUND, EndReason.OTHER_BOUND) for side in sides)
        note = f"It trades off with {' and '.join(partners)}. {'' if plain else result.note}"
        return replace(result, note=note.strip(), trades_off_with=partners)
    ends = [
        end
        for end, side in zip(space.bounds[name], sides, strict=True)
        if side.limit == EndReason.BOUND
    ]
    said = ""
    if len(ends) == 2:
        said = "The data allow any value within its bounds."
    elif ends:
        said = f"The data allow values as far as its bound, {ends[0]:g}."
    return replace(result, note=f"{said} {result.note}".strip())


def _partners(found: FitAnalysis, index: int) -> list[int]:
    """Return the other undetermined parameters that move along this one's open profile."""
    places = [
        s.z
        for side in found.sides[index]
        if side.end is None
        for s in side.samples
        if s.fall < THRESHOLD
    ]
    moves = np.ptp([found.best.z, *places], axis=0)
    return [
        other
        for other, move in enumerate(moves)
        if other != index
        and move > max(_FOLLOWS * moves[index], _ON_BOUND)
        and any(side.end is None for side in found.sides[other])
    ]


def _wave(fit_problem: FitProblem, found: FitAnalysis, index: int) -> FittedWave:
    wave, estimates = found.waves[index], []
    for name in MEASURES:
        sides = found.sides[index, len(found.waves), name]
        result = _estimate(wave[name], sides, float, fit_problem.space.names)
        if all(side.limit == EndReason.BOUND and len(side.samples) == 1 for side in sides):
            note, verdict = "No fitted parameter changes it.", Determination.DETERMINED
            result = Estimate(wave[name], wave[name], wave[name], verdict, note)
        estimates.append(result)
    return FittedWave(estimates[0], estimates[1], wave["stable"], wave["certain"])


def _search_warnings(fit_problem: FitProblem, found: FitAnalysis) -> Iterator[str]:
    yield from found.warnings
    if not found.settled:
        yield (
            "The search did not settle, so a better fit may exist and the intervals are rough. "
            "Start again from these estimates, or with more fit.starts."
        )
    elif found.best.predicted_decrease(fit_problem.space.box) > _MISSED_DECREASE:
        fix = ""
        if any(fit_problem.smoothing_widths):
            fix = " If each density is a mean over a bin, give bin_width."
        yield (
            "The likelihood has a kink or a jump at the best fit, as where a front passes a "
            f"measured place, or trials beside it fail. The intervals are approximate.{fix}"
        )
    for optimum in found.other_optima[:1]:
        values = ", ".join(
            f"{name} = {v:.3g}" for name, v in fit_problem.space.values(optimum.z).items()
        )
        yield f"A separate optimum fits about as well: {values}. The intervals span both."
