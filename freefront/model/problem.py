"""Define a checked problem as the solvers take it, with numbers and functions and no text."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from freefront.model.equations import Equations
from freefront.model.scales import Scales

if TYPE_CHECKING:
    from freefront.model.polygon_domain import ComplexPoints, PolygonDomain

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
"""These are each meshed shape's coordinates after x. All but a region's run along the front."""


@dataclass(frozen=True)
class Region:
    """The region that the population starts in, between `wall` and `front` in x or in radius.

    If there are two fronts, `wall` is where the rear starts. For a meshed shape, `outline` gives
    the front's x or radius from the coordinates along it, and `front` is its mean. `centre` is
    where a disc's radius is measured from. A `polygon_domain` takes the place of `outline`, for
    any shape.
    """

    shape: str
    front: float
    wall: float = 0.0
    width: float | None = None
    outline: Callable[..., Array] | None = None
    centre: tuple[float, float] = (0.0, 0.0)
    far_wall: float | None = None
    """This is the position at which the species that live beyond the front end."""
    polygon_domain: "PolygonDomain | None" = None
    grows_inward: bool = False
    """This says whether a front that starts on the wall leaves it towards smaller x."""
    fills_dish: bool = False
    """This says whether the population fills a dish, whose edge then stands for the front."""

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
        """Return +1 if the front moves out towards larger x, and -1 if the wall is beyond it."""
        is_inward = self.grows_inward if self.front == self.wall else self.front < self.wall
        return -1.0 if is_inward else 1.0

    @property
    def along(self) -> tuple[str, ...]:
        return ALONG_FRONT.get(self.shape, ())

    def places(self, points: "ComplexPoints") -> dict[str, Array]:
        """Return the coordinates that 2D laws use, for points x + iy about the centre."""
        if self.round:
            return {"x": abs(points), "theta": np.angle(points) % (2 * np.pi)}
        return {"x": points.real, "y": points.imag}

    def clearance(self, position: float) -> float:
        """Return a front's distance from the wall or, round a hole, from the centre if nearer."""
        gap = self.outward * (position - self.wall)
        return min(gap, position) if self.round else gap

    def curvature(self, position: float) -> float:
        """Return a flat or round front's curvature, positive where the population is convex."""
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
            self.polygon_domain and self.polygon_domain.scaled(length),
            self.grows_inward,
            self.fills_dish,
        )


@dataclass(frozen=True)
class StopRules:
    """The values that end a run when their quantity first reaches them, from either side."""

    front_position: float | None = None
    front_density: float | None = None
    """This is the density of the first species at the front."""
    rear_position: float | None = None
    others: tuple[tuple[str, float], ...] = ()
    """These are the densities of other species at the front, each with its species' name."""
    variables: tuple[tuple[str, float], ...] = ()

    _: KW_ONLY
    level_position: float | None = None
    level_area: float | None = None
    open_area: float | None = None

    def scaled(self, scales: Scales) -> "StopRules":
        return StopRules(
            self.front_position and self.front_position / scales.length,
            self.front_density and self.front_density / scales.density,
            self.rear_position and self.rear_position / scales.length,
            tuple((name, density / scales.unit(name)) for name, density in self.others),
            tuple((name, value / scales.unit(name)) for name, value in self.variables),
            level_position=self.level_position and self.level_position / scales.length,
            level_area=self.level_area and self.level_area / scales.length**2,
            open_area=self.open_area and self.open_area / scales.length**2,
        )


type Variables = Mapping[str, Any]
"""This maps the variables that laws use (position, time and densities) to their values."""


@dataclass(frozen=True)
class Problem:
    """Everything that defines one run: its equations, region, initial data, times and tolerance."""

    equations: Equations
    region: Region
    densities: Mapping[str, Callable[..., Array]]
    """These give each species' initial density from arrays of x (or radius), then any `along`.

    A steady species has only a first guess, as it is for the solver to find.
    """
    times: tuple[float, ...]
    """These are the saved times after the start, in ascending order. The last is the end."""
    tolerance: float
    scales: Scales
    """These are the natural units, rounded to powers of two so that scaling loses no digits."""
    samples: Mapping[str, Variables]
    """These sample the initial state on each boundary and each side ("inside", "beyond"), by name.
    """
    start: float = 0.0
    knots: tuple[float, ...] = ()
    """These are the values of x at which a table of initial densities has a row."""
    jumps: tuple[float, ...] = ()
    """These are the values of x at which a formula for an initial density has a jump or a kink."""
    stop: StopRules = StopRules()
    level: float | None = None
    """This is a density whose position is tracked."""
    level_species: str | None = None
    """This names the species that `level` applies to, if it is not the first."""
    petsc_options: Mapping[str, str] = field(default_factory=dict)
    has_front: bool = True
    """If this is false, the boundary called the front stands still, and the level is reported."""
    outlines_level: bool = False
    """This says whether the level's outline and areas are tracked, which is done on triangles."""

    @property
    def density(self) -> Callable[..., Array]:
        """Return the initial density of the first species."""
        return self.densities[self.equations.names[0]]

    @property
    def tracked(self) -> str:
        """Return the name of the species that `level` is a density of."""
        return self.level_species or self.equations.names[0]

    def dimensionless(self) -> "Problem":
        """Return the same problem in units of `scales`."""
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
