"""Define the quantities that have one value for the whole region, and the events that set them."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

from freefront.model.law import ZERO, Law
from freefront.model.scales import Scales

_SAME_TIME = 1e-12  # of a period: 0.1 + 0.2 is meant to be 0.3


class ScalarKind(StrEnum):
    """The ways in which a scalar's law gives its value."""

    FORMULA = "formula"
    """The law is its value at the front. Other laws hold its text, so it is only reported."""
    INTEGRAL = "integral"
    """The law is integrated over the region inside the front."""
    ODE = "ode"
    """The law is its rate of change, with the densities at the front."""
    MEAN = "mean"
    """The law is averaged over a boundary, as x is to give `front_position`."""


@dataclass(frozen=True)
class Scalar:
    """A quantity with one value at each time, which laws may use by its name."""

    name: str
    kind: ScalarKind
    law: Law
    initial: Law = ZERO
    """This is the constant that an ODE starts from."""
    boundary: str = "front"
    """This names the boundary on which its equation is stated."""
    dimension: int = 0
    """This is the power of length in an integral's measure."""

    @property
    def is_named(self) -> bool:
        """Return whether the user named it, so that it is a column of the results."""
        return self.kind in (ScalarKind.FORMULA, ScalarKind.ODE)

    def scaled(self, scales: Scales) -> "Scalar":
        unit = scales.unit(self.name)
        per = scales.time if self.kind is ScalarKind.ODE else scales.length**self.dimension
        return replace(
            self, law=self.law.scaled(scales, unit / per), initial=self.initial.scaled(scales, unit)
        )


@dataclass(frozen=True)
class ModelEvent:
    """A sudden change of variables or densities, at given times or as a condition turns true."""

    changes: tuple[tuple[str, Law], ...]
    """Each variable or species has its new value, as a law of the values just before."""
    times: tuple[float, ...] = ()
    every: float | None = None
    """With this period, it recurs from the first of `times` until the second."""
    condition: Law | None = None

    def count(self, end: float) -> float:
        """Return how many of its times have come by this one, some perhaps before the start."""
        if self.every is None:
            return sum(time <= end for time in self.times)
        first, last = self.times[0], min(self.times[1], end)
        periods = (last - first) / self.every * (1 + _SAME_TIME) + _SAME_TIME
        return max(math.floor(periods) + 1, 0) if periods < math.inf else math.inf

    def times_within(self, start: float, end: float) -> list[float]:
        """Return its times, in order. One that is an end but for round-off is put on it."""
        if self.every is None:
            return [time for time in self.times if start <= time <= end]
        slack = _SAME_TIME * self.every
        skipped = max(math.ceil((start - self.times[0]) / self.every - _SAME_TIME), 0)
        times = (self.times[0] + self.every * k for k in range(skipped, int(self.count(end))))
        return [start if time < start + slack else min(time, end) for time in times]

    def scaled(self, scales: Scales) -> "ModelEvent":
        return ModelEvent(
            tuple((name, law.scaled(scales, scales.unit(name))) for name, law in self.changes),
            tuple(time / scales.time for time in self.times),
            self.every and self.every / scales.time,
            self.condition and self.condition.scaled(scales, 1.0),
        )
