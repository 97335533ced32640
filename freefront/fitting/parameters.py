"""The fitted parameters, and the coordinates in which they are searched."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from freefront.errors import InputError, suggestion
from freefront.model.problem import Array
from freefront.model.values import Values

_LINEAR_SPAN = 5.0  # so that a unit step is about as bold as one in a logarithm
_NEAR_ZERO = 1e-3  # of the span: nearer zero, a relative change would drown in round-off
_SEED = 0  # of the scrambling, so that a fit can be repeated
_EXAMPLE = "parameters = { r = [0.01, 10] }"


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The fitted parameters' bounds, and their map to the search's coordinates z.

    A coordinate is a parameter's logarithm if its bounds are positive, and else a multiple of it.
    """

    bounds: Mapping[str, tuple[float, float]]
    guess: Array

    @classmethod
    def of(cls, bounds: Any, parameters: Mapping[str, Any]) -> "ParameterSpace":
        if not isinstance(bounds, Mapping) or not bounds:
            raise InputError(
                f"needs each parameter to fit with its bounds, as in {_EXAMPLE}.",
                key="fit.parameters",
            )
        values = Values(parameters)
        checked = {name: _bounds(name, given, values) for name, given in bounds.items()}
        return cls(checked, np.array([values.parameters[name] for name in checked]))

    @property
    def names(self) -> list[str]:
        return list(self.bounds)

    @property
    def logarithmic(self) -> np.ndarray:
        return self._ends[0] > 0

    @property
    def box(self) -> Array:
        """The coordinates of the lower bounds, and of the upper."""
        return np.array([self.coordinates(end) for end in self._ends])

    @property
    def first(self) -> Array:
        """The coordinates of the first guess, moved within the bounds."""
        return self.coordinates(self.guess.clip(*self._ends))

    @property
    def _ends(self) -> Array:
        return np.array([*self.bounds.values()]).T

    @property
    def _unit(self) -> Array:
        return np.ptp(self._ends, axis=0) / _LINEAR_SPAN

    def coordinates(self, values: Array) -> Array:
        return np.log(values, where=self.logarithmic, out=values / self._unit)

    def values(self, z: Array) -> dict[str, float]:
        z = np.asarray(z)
        values = np.exp(z, where=self.logarithmic, out=z * self._unit)
        return dict(zip(self.bounds, values.tolist(), strict=True))

    def steps(self, z: Array, share: float) -> Array:
        """Return steps that change each parameter by this share, towards its farther bound."""
        sizes = np.where(self.logarithmic, 1.0, np.maximum(abs(z), _NEAR_ZERO * _LINEAR_SPAN))
        return share * sizes * np.where(z > self.box.mean(axis=0), -1, 1)

    def spread(self, count: int) -> Array:
        """Return the first points of a Halton sequence, which fills the box evenly."""
        from scipy.stats import qmc  # slow to import

        low, high = self.box
        return low + (high - low) * qmc.Halton(len(self.bounds), rng=_SEED).random(count)

    def warnings(self) -> Iterator[str]:
        for (name, (low, high)), guess in zip(self.bounds.items(), self.guess, strict=True):
            if not low <= guess <= high:
                yield (
                    f"The first guess {name} = {guess:g} is outside its bounds, so the search "
                    f"starts from {min(max(guess, low), high):g}."
                )


def _bounds(name: str, given: Any, values: Values) -> tuple[float, float]:
    key = f"fit.parameters.{name}"
    if name not in values.parameters:
        fix = suggestion(str(name), values.parameters) if values.parameters else ""
        raise InputError(
            f"the case has no such parameter. Give it a first guess under [parameters], and use it "
            f"in a formula. {fix}".strip(),
            key=key,
        )
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"{given!r} is not two bounds. Write {name} = [0.01, 10].", key=key)
    low, high = (values.number(key, end) for end in given)
    if low > high:
        raise InputError(f"the bounds are reversed. Write [{high:g}, {low:g}].", key=key)
    if math.isclose(low, high):
        raise InputError("the bounds are equal. To hold it fixed, leave it out here.", key=key)
    return low, high
