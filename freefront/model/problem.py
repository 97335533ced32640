"""A checked problem, as the solvers take it: numbers and functions, no text."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from freefront.model.equations import Equations
from freefront.model.scales import Scales

if TYPE_CHECKING:
    from freefront.model.plan import ComplexPoints, PolygonDomain

type Array = NDArray[np.float64]

DIMENSIONS = {
    "planar": 1,
    "circular": 2,
    "spherical": 3,
    "channel": 2,
    "disc": 2,
    "ball": 3,
    "region": 2,
}
ALONG_FRONT = {"channel": ("y",), "disc": ("theta",), "ball": ("theta", "phi"), "region": ("y",)}
"""The meshed shapes, each with its coordinates after x. All but a region's run along the front."""


@dataclass(frozen=True)
class Region:
    """Where the population starts: between `wall` and `front`, in x or in radius.

    If there are two fronts, `wall` is where the rear starts. For a meshed shape, `outline` gives
    the front's x or radius from the coordinates along it, and `front` is its mean. `centre` is
    where a disc's radius is measured from. A `plan` takes the place of `outline`, for any shape.
    """

    shape: str
    front: float
    wall: float = 0.0
    width: float | None = None
    outline: Callable[..., Array] | None = None
    centre: tuple[float, float] = (0.0, 0.0)
    far_wall: float | None = None
    """Where the species that live beyond the front end."""
    plan: "PolygonDomain | None" = None
    grows_inward: bool = False
    """Whether a front that starts on the wall leaves it towards smaller x."""
    fills_dish: bool = False
    """Whether the population fills a dish. Its `plan` then has that dish's edge for its front."""

    @property
    def meshed(self) -> bool:
        return self.shape in ALONG_FRONT

    @property
    def round(self) -> bool:
        return self.shape not in ("planar", "channel", "region")

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.shape]

    @property
    def outward(self) -> float:
        """+1 if the front moves out towards larger x, and -1 if the wall is beyond it."""
        is_inward = self.grows_inward if self.front == self.wall else self.front < self.wall
        return -1.0 if is_inward else 1.0

    @property
    def along(self) -> tuple[str, ...]:
        return ALONG_FRONT.get(self.shape, ())

    def places(self, points: "ComplexPoints") -> dict[str, Array]:
        """In 2D: the coordinates that laws use, of points x + iy about the centre."""
        if self.round:
            return {"x": abs(points), "theta": np.angle(points) % (2 * np.pi)}
        return {"x": points.real, "y": points.imag}

    def room(self, position: float) -> float:
        """How far a front is from the wall or, round a hole, from the centre if that is nearer."""
        gap = self.outward * (position - self.wall)
        return min(gap, position) if self.round else gap

    def curvature(self, position: float) -> float:
        """Of a flat or round front; positive where the population is convex."""
        return self.outward * (self.dimension - 1) / position if self.round else 0.0

    def scaled(self, length: float) -> "Region":
        outline, stretch = self.outline, 1.0 if self.round else length
        return Region(
            self.shape,
            self.front / length,
            self.wall / length,
            self.width and self.width / length,
            outline and (lambda *along: outline(*(stretch * a for a in along)) / length),
            (self.centre[0] / length, self.centre[1] / length),
            self.far_wall and self.far_wall / length,
            self.plan and self.plan.scaled(length),
            self.grows_inward,
            self.fills_dish,
        )


@dataclass(frozen=True)
class StopRules:
    """Each rule ends the run when its quantity first reaches the value, from either side."""

    front_position: float | None = None
    front_density: float | None = None
    """Of the first species."""
    rear_position: float | None = None
    others: tuple[tuple[str, float], ...] = ()
    """The densities at the front of other species, each with its name."""

    def scaled(self, scales: Scales) -> "StopRules":
        return StopRules(
            self.front_position and self.front_position / scales.length,
            self.front_density and self.front_density / scales.density,
            self.rear_position and self.rear_position / scales.length,
            tuple((name, density / scales.unit(name)) for name, density in self.others),
        )


type Variables = Mapping[str, Any]
"""Values of the variables that laws use: the place, the time and the densities."""


@dataclass(frozen=True)
class Problem:
    """One run."""

    equations: Equations
    region: Region
    densities: Mapping[str, Callable[..., Array]]
    """At the start, by species. Each takes arrays of x (the radius, if round), then any `along`."""
    times: tuple[float, ...]
    """The saved times after the start, ascending. The last is the end."""
    tolerance: float
    scales: Scales
    """The problem's natural units, rounded to powers of two so that scaling loses no digits."""
    samples: Mapping[str, Variables]
    """The start, at points on each boundary and over each side ("inside", "beyond"), by name."""
    start: float = 0.0
    knots: tuple[float, ...] = ()
    """Values of x at which a table of starting densities has a row."""
    jumps: tuple[float, ...] = ()
    """Values of x at which a formula for one has a jump or a kink."""
    stop: StopRules = StopRules()
    level: float | None = None
    """A density whose position is tracked."""
    level_species: str | None = None
    """Whose density that is, if not the first species'."""
    petsc_options: Mapping[str, str] = field(default_factory=dict)
    has_front: bool = True
    """If not, the boundary that is called the front stands still, and the level is reported."""

    @property
    def density(self) -> Callable[..., Array]:
        """Of the first species."""
        return self.densities[self.equations.names[0]]

    @property
    def tracked(self) -> str:
        """The species that `level` is a density of."""
        return self.level_species or self.equations.names[0]

    def dimensionless(self) -> "Problem":
        """The same problem in units of `scales`."""
        scales, length = self.scales, self.scales.length
        return replace(
            self,
            equations=self.equations.scaled(scales),
            region=self.region.scaled(length),
            densities={name: partial(self._scaled_density, name) for name in self.densities},
            times=tuple(time / scales.time for time in self.times),
            scales=Scales(),
            samples={
                place: {name: values / scales.unit(name) for name, values in variables.items()}
                for place, variables in self.samples.items()
            },
            start=self.start / scales.time,
            knots=tuple(knot / length for knot in self.knots),
            jumps=tuple(jump / length for jump in self.jumps),
            stop=self.stop.scaled(scales),
            level=self.level and self.level / scales.unit(self.tracked),
        )

    def _scaled_density(self, name: str, *place: Array) -> Array:
        units = map(self.scales.unit, ("x", *self.region.along))
        return self.densities[name](*map(np.multiply, units, place)) / self.scales.unit(name)
