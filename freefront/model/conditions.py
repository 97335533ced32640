"""What a species does at a boundary. Each condition brings its own terms and unknowns.

The terms are plain arithmetic on a `Trace`, so the same lines serve UFL and numbers. With n the
outward normal, V the boundary's speed along it and J the species' flux, what crosses is
q = J.n - u V.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

from freefront.model.law import ZERO, Law
from freefront.model.scales import Scales


class Trace(Protocol):
    """One species at a boundary, seen from the side where it lives."""

    @property
    def inside(self) -> Any:
        """The density."""

    @property
    def outside(self) -> Any:
        """The density on the other side, or None if the species does not live there."""

    @property
    def speed(self) -> Any: ...

    @property
    def advancing(self) -> Any:
        """1 where the speed is positive, and 0 elsewhere."""

    def value(self, law: Law) -> Any: ...

    def unknown(self, name: str) -> Any:
        """One of the condition's own `unknowns`."""

    def curvature(self, test: Any) -> Any:
        """The curvature H times a test function, which a meshed shape integrates by parts."""

    def relaxed(self, crossing: Any) -> Any:
        """The density, as a method that imposes it weakly wants it taken. Otherwise `inside`."""


@dataclass(frozen=True)
class Condition(ABC):
    species: str

    unknowns: ClassVar[tuple[str, ...]] = ()
    fixes_density: ClassVar[bool] = False
    """Whether its first equation gives the density, so that data may start with a jump there."""

    @abstractmethod
    def normal_flux(self, at: Trace) -> Any:
        """q, the flux out across the boundary as it moves."""

    def equations(self, at: Trace, *tests: Any) -> Any:
        """The sum of one equation for each unknown, each times its test function."""
        return 0

    def density(self, at: Trace) -> Any:
        """The density that the laws of this boundary see."""
        return at.inside

    def imposed(self, at: Trace) -> Any:
        """On numbers: the density that it sets at once, whatever the data start with."""
        return at.inside

    @property
    def is_sealed(self) -> bool:
        """Whether nothing ever crosses."""
        return False

    def scaled(self, scales: Scales) -> Self:
        return self


@dataclass(frozen=True)
class Neumann(Condition):
    """q = -inflow. With none this is a no-flux wall, or a mass-conserving front."""

    inflow: Law = ZERO

    def normal_flux(self, at: Trace) -> Any:
        return -at.value(self.inflow)

    @property
    def is_sealed(self) -> bool:
        return self.inflow.is_zero

    def scaled(self, scales: Scales) -> Self:
        unit = scales.unit(self.species) * scales.speed
        return replace(self, inflow=self.inflow.scaled(scales, unit))


@dataclass(frozen=True)
class Dirichlet(Condition):
    """u = value - surface_tension H. What crosses is the multiplier that holds it there.

    A slope found from that multiplier is far more accurate than one found by differentiating u.
    """

    value: Law
    surface_tension: Law = ZERO

    unknowns = ("crossing",)
    fixes_density = True

    def normal_flux(self, at: Trace) -> Any:
        return at.unknown("crossing")

    def equations(self, at: Trace, *tests: Any) -> Any:
        return self.density(at) * tests[0] - self._held(at, tests[0])

    def density(self, at: Trace) -> Any:
        return at.relaxed(self.normal_flux(at))

    def imposed(self, at: Trace) -> Any:
        return self._held(at, 1.0)

    def _held(self, at: Trace, test: Any) -> Any:
        return at.value(self.value) * test - at.value(self.surface_tension) * at.curvature(test)

    def scaled(self, scales: Scales) -> Self:
        unit = scales.unit(self.species)
        tension = self.surface_tension.scaled(scales, unit * scales.length)
        return replace(self, value=self.value.scaled(scales, unit), surface_tension=tension)


@dataclass(frozen=True)
class Continuous(Condition):
    """The species lives on both sides, with the same density and flux on each."""

    unknowns = ("crossing",)
    fixes_density = True

    def normal_flux(self, at: Trace) -> Any:
        return at.unknown("crossing")

    def equations(self, at: Trace, *tests: Any) -> Any:
        return (at.inside - at.outside) * tests[0]

    def imposed(self, at: Trace) -> Any:
        return (at.inside + at.outside) / 2


@dataclass(frozen=True)
class Immobile(Condition):
    """A species with no diffusion stays put: the boundary leaves it behind, or finds it there.

    New ground holds `fresh`, unless the species already lives on it.
    """

    fresh: Law = ZERO

    def normal_flux(self, at: Trace) -> Any:
        ahead = at.value(self.fresh) if at.outside is None else at.outside
        return -at.speed * (at.advancing * ahead + (1 - at.advancing) * at.inside)

    def scaled(self, scales: Scales) -> Self:
        return replace(self, fresh=self.fresh.scaled(scales, scales.unit(self.species)))


@dataclass(frozen=True)
class NumericTrace:
    """A Trace on numbers or arrays. `variables` holds the place, the time and the densities."""

    inside: Any
    variables: dict[str, Any]
    total_curvature: Any = 0.0
    outside: Any = None
    speed: Any = 0.0
    multiplier: Any = 0.0

    @property
    def advancing(self) -> Any:
        return 1.0 * (self.speed > 0)

    def value(self, law: Law) -> Any:
        return law.at(self.variables)

    def unknown(self, name: str) -> Any:
        return self.multiplier

    def curvature(self, test: Any) -> Any:
        return self.total_curvature * test

    def relaxed(self, crossing: Any) -> Any:
        return self.inside
