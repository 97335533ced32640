"""Define the boundary conditions, each of which supplies its own terms and unknowns.

The terms are plain arithmetic on a `Trace`, so the same lines serve UFL and numbers. With n the
outward normal, V the boundary's speed along it and J the species' flux, the flux across the moving
boundary is q = J.n - u V.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

from freefront.model.law import ZERO, Law
from freefront.model.scales import Scales


class Trace(Protocol):
    """The values of one species at a boundary, taken from the side where it lives."""

    @property
    def inside(self) -> Any:
        """Return the density on the species' own side."""

    @property
    def outside(self) -> Any:
        """Return the density on the other side, or None if the species does not live there."""

    @property
    def speed(self) -> Any:
        """Return the boundary's outward speed, less that of a flow that alone moves the species."""

    @property
    def advancing(self) -> Any:
        """Return 1 where the boundary's speed is positive, and 0 elsewhere."""

    def value(self, law: Law) -> Any: ...

    def unknown(self, name: str) -> Any:
        """Return the value of one of the condition's own `unknowns`."""

    def curvature(self, test: Any) -> Any:
        """Return the curvature H times a test function. A meshed shape integrates it by parts."""


@dataclass(frozen=True)
class Condition(ABC):
    """The base class of the conditions that one species obeys at one boundary."""

    species: str

    unknowns: ClassVar[tuple[str, ...]] = ()
    fixes_density: ClassVar[bool] = False
    """This says whether its first equation sets the density, so that data may start with a jump."""

    @abstractmethod
    def normal_flux(self, at: Trace) -> Any:
        """Return q, the flux out across the boundary as it moves."""

    def equations(self, at: Trace, *tests: Any) -> Any:
        """Return the sum of one residual for each unknown, each times its test function."""
        return 0

    def density(self, at: Trace) -> Any:
        """Return the density that the laws of this boundary are evaluated with."""
        return at.inside

    def imposed(self, at: Trace) -> Any:
        """Return the numerical density that the condition sets at once, whatever the data are."""
        return at.inside

    @property
    def is_sealed(self) -> bool:
        """Return whether the flux across the boundary is always zero."""
        return False

    def scaled(self, scales: Scales) -> Self:
        return self


@dataclass(frozen=True)
class Neumann(Condition):
    """The condition q = -inflow. With no inflow it is a no-flux wall or mass-conserving front."""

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
    """The condition u = value - surface_tension H, whose Lagrange multiplier is the flux q.

    A slope found from that multiplier is far more accurate than one found by differentiating u.
    """

    value: Law
    surface_tension: Law = ZERO

    unknowns = ("crossing",)
    fixes_density = True

    def normal_flux(self, at: Trace) -> Any:
        return at.unknown("crossing")

    def equations(self, at: Trace, *tests: Any) -> Any:
        return at.inside * tests[0] - self._prescribed(at, tests[0])

    def imposed(self, at: Trace) -> Any:
        return self._prescribed(at, 1.0)

    def _prescribed(self, at: Trace, test: Any) -> Any:
        return at.value(self.value) * test - at.value(self.surface_tension) * at.curvature(test)

    def scaled(self, scales: Scales) -> Self:
        unit = scales.unit(self.species)
        tension = self.surface_tension.scaled(scales, unit * scales.length)
        return replace(self, value=self.value.scaled(scales, unit), surface_tension=tension)


@dataclass(frozen=True)
class Continuous(Condition):
    """The condition that a species on both sides has the same density and flux on each."""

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
    """The condition of a species with no diffusion, which a boundary sweeps over.

    Ground that the boundary newly covers has the density `seeded_density`, unless the species
    already lives on it. If a flow carries the species, the ground moves with that flow.
    """

    seeded_density: Law = ZERO

    def normal_flux(self, at: Trace) -> Any:
        ahead = at.value(self.seeded_density) if at.outside is None else at.outside
        return -at.speed * (at.advancing * ahead + (1 - at.advancing) * at.inside)

    def scaled(self, scales: Scales) -> Self:
        return replace(
            self, seeded_density=self.seeded_density.scaled(scales, scales.unit(self.species))
        )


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
