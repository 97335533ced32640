"""The noise models of a fit, which give the measurements' residuals and likelihood."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.fitting.measurements import Series
from freefront.model.problem import Array
from freefront.model.values import choice

# Of the least datum. A model that gives less, such as 0 past its front, is far off but not barred.
LEAST_LOGNORMAL = 1e-9
_RESOLVED = 3.0  # tolerances: a smaller scatter is the solver's, and its logarithm only noise
_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The distribution of one data series' measurement errors."""

    series: Series
    law: str | Callable[[Array, Array], Array]
    absolute: bool
    """Whether the error bars give the level of the noise, which is otherwise estimated."""

    @classmethod
    def of(cls, series: Series, law: Any, absolute: bool) -> "NoiseModel":
        if law == "lognormal" and (bad := series.values <= 0).any():
            raise series.error(
                f"{series.quantity} is {series.values[bad][0]:g}, which lognormal noise cannot "
                'give. Use noise = "normal", or choose rows with where.',
                bad,
            )
        return cls(series, law, absolute and series.sd is not None)

    @cached_property
    def bars(self) -> Array:
        """The error bars on the scale of the residuals, or ones."""
        sd, values = self.series.sd, self.series.values
        if sd is None:
            return np.ones_like(values)
        return sd / values if self.law == "lognormal" else sd

    def residuals(self, model: Array) -> Array:
        """Return the data less the model, in units of the error bars."""
        data = self.series.values
        if callable(self.law):
            try:
                found = self.law(model, data) / self.bars
            except (TypeError, ValueError) as error:
                problem = f"must take arrays (model, data) and give their residuals: {error}"
                raise InputError(problem, key="fit.noise") from error
            return np.where(model == data, 0.0, found)  # where a weight may well make it 0/0
        if self.law == "lognormal":
            return np.log(data / np.maximum(model, LEAST_LOGNORMAL * data.min())) / self.bars
        return (data - model) / self.bars

    @cached_property
    def log_width(self) -> float:
        """The term that makes the likelihood a density in the data, so that laws compare."""
        widths = self.bars * self.series.values if self.law == "lognormal" else self.bars
        return float(np.log(widths).sum())

    @cached_property
    def sizes(self) -> Array:
        """The change in each residual when the model changes by all of its value."""
        with np.errstate(all="ignore"):
            near, at = (self.residuals(self.series.values * f) for f in (1 + _DIFFERENCE_STEP, 1))
        return np.nan_to_num((near - at) / _DIFFERENCE_STEP, posinf=0.0, neginf=0.0)


def noise_law(key: str, given: Any) -> Any:
    """Return a checked noise law: "normal", "lognormal" or the user's function."""
    if callable(given):
        return given
    return choice(
        key, str(given).lower().replace("log-normal", "lognormal"), ("normal", "lognormal")
    )


class NoiseLevels:
    """The grouping of data series that share one level of noise, and their likelihood.

    Series share a level if they have the same quantity and law, and all or none have error bars.
    """

    def __init__(self, noises: Sequence[NoiseModel]) -> None:
        self.noises = noises
        kinds = [(n.series.kind, n.law, n.series.sd is not None) for n in noises]
        distinct = list(dict.fromkeys(kinds))
        self.of_series = [distinct.index(kind) for kind in kinds]
        self.of_points = np.repeat(self.of_series, [len(n.series.values) for n in noises])
        self.counts = np.bincount(self.of_points)
        self.firsts = [noises[kinds.index(kind)] for kind in distinct]
        self.estimated = np.array([not noise.absolute for noise in self.firsts])
        self._sizes = self._root_mean_squares(np.concatenate([n.sizes for n in noises]))

    @property
    def names(self) -> list[str]:
        kinds, found = [noise.series.kind for noise in self.firsts], list[str]()
        for kind, noise in zip(kinds, self.firsts, strict=True):
            law = noise.law if isinstance(noise.law, str) else f"noise function {len(found) + 1}"
            detail = law if noise.series.sd is None else f"{law}, with sd"
            found.append(f"{kind} ({detail})" if kinds.count(kind) > 1 else kind)
        return found

    def residuals(self, models: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate(
                [n.residuals(m) for n, m in zip(self.noises, models, strict=True)]
            )

    def floors(self, tolerance: float) -> Array:
        """Return the least level of noise in each group that the solver's tolerance resolves."""
        return _RESOLVED * tolerance * np.where(self._sizes > 0, self._sizes, 1.0)

    def likeliest(self, residuals: Array, tolerance: float) -> Array:
        """Return each group's maximum-likelihood level, or 1 where error bars fix it."""
        found = np.maximum(self._root_mean_squares(residuals), self.floors(tolerance))
        return np.where(self.estimated, found, 1.0)

    def log_likelihood(self, residuals: Array, levels: Array) -> float:
        misfit = np.sum((residuals / levels[self.of_points]) ** 2) / 2
        widths = self.counts @ np.log(math.sqrt(2 * math.pi) * levels)
        return -float(misfit + widths + sum(noise.log_width for noise in self.noises))

    def _root_mean_squares(self, values: Array) -> Array:
        return np.sqrt(np.bincount(self.of_points, values**2) / self.counts)
