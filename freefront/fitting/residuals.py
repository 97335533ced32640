"""Test whether the residuals look like the noise that the intervals assume."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from freefront.fitting.noise import LEAST_LOGNORMAL, NoiseModel
from freefront.fitting.problem import FitProblem
from freefront.fitting.result import FittedSeries
from freefront.model.problem import Array

_SIGNIFICANCE = (
    0.002  # for each test, so that a right model is warned of about once in a hundred fits
)
_FEWEST = 8  # values, below which the normal approximations here are too poor
_EXACT = 1e-9  # of the noise: no fit comes so near by chance
_MAD = 1.4826  # a normal variable's deviation, over its median absolute value


def residual_warnings(
    fit_problem: FitProblem, fitted: Sequence[FittedSeries], levels: Array
) -> Iterator[str]:
    """Yield a warning for each way in which the residuals belie the noise model."""
    groups = fit_problem.levels
    for index, (name, noise) in enumerate(zip(groups.names, groups.firsts, strict=True)):
        own = [s for s, group in zip(fitted, groups.of_series, strict=True) if group == index]
        if not noise.absolute and levels[index] <= groups.floors(fit_problem.tolerance)[index]:
            yield (
                f"The model matches the {name} to within the solver's tolerance, so the intervals "
                "reflect that, and not the data's noise. A tighter solver.tolerance narrows them."
            )
            continue
        yield from _reused_start(own)
        fitted_count = len(fit_problem.space.names) * groups.counts[index] / fit_problem.points
        found = _lack_of_fit(own, fitted_count) or _autocorrelation(own)
        if found:
            yield f"The model misses the {name}: {found}. The intervals assume that it does not."
        else:  # which would set off these too
            yield from [*_unequal_variance(own, name, noise)] or _outliers(own)
        if noise.absolute:
            yield from _wrong_error_bars(own, name, fitted_count)
        if noise.law == "lognormal":
            yield from _vanishing_model(own, name)


def _reused_start(own: Sequence[FittedSeries]) -> Iterator[str]:
    """Yield a warning for each series whose first data are also the starting profile."""
    for series in own:
        first = series.data.time == series.data.time.min()
        if abs(series.residuals[first]).max() < _EXACT:
            yield (
                f"The run starts from the measurements at t = {series.data.time.min():g} in "
                f"{series.data.source}, so they fit exactly and make the noise look smaller. Leave "
                "them out with where."
            )


def _replicates(series: FittedSeries) -> tuple[Array, np.ndarray]:
    """Return the distinct pairs of time and place, in order, and the pair of each measurement."""
    data = series.data
    pairs = np.column_stack([data.time, data.time * 0 if data.x is None else data.x])
    distinct, group = np.unique(pairs, axis=0, return_inverse=True)
    return distinct, group.ravel()


def _lack_of_fit(own: Sequence[FittedSeries], fitted_count: float) -> str:
    """Describe any misfit that the F test of the replicates' means and scatter finds."""
    from scipy.special import fdtrc

    between, total, places, points = 0.0, 0.0, 0, 0
    for series in own:
        distinct, group = _replicates(series)
        weights = np.ones(len(group)) if series.data.sd is None else 1 / series.data.sd
        sums = np.bincount(group, weights * series.residuals)
        between += (sums**2 / np.bincount(group, weights**2)).sum()
        total += (series.residuals**2).sum()
        places, points = places + len(distinct), points + len(group)
    if places - fitted_count < 1 or points == places or total - between < 1e-9 * total:
        return ""
    ratio = between / (places - fitted_count) / ((total - between) / (points - places))
    if fdtrc(places - fitted_count, points - places, ratio) > _SIGNIFICANCE:
        return ""
    return (
        f"it is {math.sqrt(ratio):.1f} times as far from the replicates' means as chance explains"
    )


def _autocorrelation(own: Sequence[FittedSeries]) -> str:
    """Describe any tendency of neighbours, in time or along a profile, to err alike."""
    products, squares = [], []
    for series in own:
        distinct, group = _replicates(series)
        means = np.bincount(group, series.residuals) / np.sqrt(np.bincount(group))
        beside = np.diff(distinct[:, 0]) == 0 if series.data.x is not None else slice(None)
        products += (means[1:] * means[:-1])[beside].tolist()
        squares += (means**2).tolist()
    if len(products) < _FEWEST:
        return ""
    correlation = np.mean(products) / np.mean(squares)
    if _tail(correlation * math.sqrt(len(products))) > _SIGNIFICANCE:
        return ""
    return f"neighbouring residuals lie on the same side (correlation {min(correlation, 1):.2f})"


def _unequal_variance(own: Sequence[FittedSeries], name: str, noise: NoiseModel) -> Iterator[str]:
    """Yield a warning if the residuals' size follows the model's, by Spearman's test."""
    from scipy.stats import rankdata  # slow to import

    model, residuals = np.hstack([(series.model, series.residuals) for series in own])
    ranks = [rankdata(abs(values)) for values in (model, residuals)]
    if len(model) < _FEWEST or not np.ptp(ranks, axis=1).all():
        return
    correlation = np.asarray(np.corrcoef(ranks))[0, 1]
    if 2 * _tail(abs(correlation) * math.sqrt(len(model) - 1)) < _SIGNIFICANCE:
        other = "lognormal" if correlation > 0 else "normal"
        fits = noise.law != other and (
            other == "normal" or min(s.data.values.min() for s in own) > 0
        )
        fix = f'Try noise = "{other}".' if fits else "Give error bars, as sd, that follow it."
        way = "grows" if correlation > 0 else "shrinks"
        yield f"The scatter of the {name} {way} with its value, unlike the noise assumed. {fix}"


def _outliers(own: Sequence[FittedSeries]) -> Iterator[str]:
    from scipy.special import stdtr

    sizes = abs(np.concatenate([series.residuals for series in own]))
    usual, worst = _MAD * np.median(sizes), max(own, key=lambda s: abs(s.residuals).max())
    # The median is worth about a third as many values as a mean would be.
    if usual and 2 * len(sizes) * stdtr(len(sizes) / 3, -sizes.max() / usual) < _SIGNIFICANCE:
        line = worst.data.lines[abs(worst.residuals).argmax()]
        yield (
            f"Line {line:.0f} of {worst.data.source} is {sizes.max() / usual:.0f} times the usual "
            "scatter from the fit, and pulls on it. Check that measurement."
        )


def _wrong_error_bars(own: Sequence[FittedSeries], name: str, fitted_count: float) -> Iterator[str]:
    from scipy.special import chdtrc

    squares = np.concatenate([series.residuals for series in own]) ** 2
    free = max(len(squares) - fitted_count, 1)
    if not _SIGNIFICANCE / 2 < chdtrc(free, squares.sum()) < 1 - _SIGNIFICANCE / 2:
        yield (
            f"The scatter of the {name} is {math.sqrt(squares.sum() / free):.2g} times its error "
            'bars. Unless they are right, use error_bars = "relative".'
        )


def _vanishing_model(own: Sequence[FittedSeries], name: str) -> Iterator[str]:
    if any(series.model.min() < LEAST_LOGNORMAL * series.data.values.min() for series in own):
        yield (
            f"The fitted {name} is next to 0 where the data are not, which lognormal noise cannot "
            'explain. Use noise = "normal".'
        )


def _tail(deviations: float) -> float:
    """Return the chance that a normal variable exceeds its mean by so many deviations."""
    return math.erfc(deviations / math.sqrt(2)) / 2
