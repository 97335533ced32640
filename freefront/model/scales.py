"""Define the units in which a solver works."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from freefront.model.variables import CURVATURE, POSITIONS, Gradient, GradientKind

_LENGTHS = frozenset({"x", "y", *POSITIONS.values()})


@dataclass(frozen=True)
class Scales:
    """The units of length, time and density that make a problem dimensionless."""

    length: float = 1.0
    time: float = 1.0
    density: float = 1.0
    """This is the unit of the first species' density."""
    others: Mapping[str, float] = field(default_factory=dict)
    """These are the units of the other species' densities and of the scalars, by name."""

    @property
    def speed(self) -> float:
        return self.length / self.time

    def unit(self, variable: str) -> float:
        """Return the unit of any variable that a law may use."""
        if variable in self.others:
            return self.others[variable]
        if isinstance(variable, Gradient):
            is_slope = variable.kind is GradientKind.SLOPE
            return self.unit(variable.species) * (1 / self.length if is_slope else self.speed)
        if variable in _LENGTHS:
            return self.length
        places = {"t": self.time, "theta": 1.0, "phi": 1.0, CURVATURE: 1 / self.length}
        return places.get(variable, self.density)
