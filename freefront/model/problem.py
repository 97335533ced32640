"""A checked problem, as the solvers take it: numbers and functions, no text."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from freefront.model.equations import Equations, Scales

type Array = NDArray[np.float64]

DIMENSIONS = {"planar": 1, "circular": 2, "spherical": 3, "channel": 2, "disc": 2, "ball": 3}
ALONG_FRONT = {"channel": ("y",), "disc": ("theta",), "ball": ("theta", "phi")}
"""The meshed shapes, each with the coordinates that run along its front."""


@dataclass(frozen=True)
class Region:
    """Where the population starts: between `wall` and `front`, in x or in radius.

    For a meshed shape, `outline` gives the front's x or radius from the coordinates along it, and
    `front` is its mean. `centre` is where a disc's radius is measured from.
    """

    shape: str
    front: float
    wall: float = 0.0
    width: float | None = None
    outline: Callable[..., Array] | None = None
    centre: tuple[float, float] = (0.0, 0.0)

    @property
    def meshed(self) -> bool:
        return self.shape in ALONG_FRONT

    @property
    def round(self) -> bool:
        return self.shape not in ("planar", "channel")

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.shape]

    @property
    def outward(self) -> float:
        """+1 if the front moves out towards larger x, and -1 if the wall is beyond it."""
        return math.copysign(1.0, self.front - self.wall)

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
        )


@dataclass(frozen=True)
class StopRules:
    """Each rule ends the run when its quantity first reaches the value, from either side."""

    front_position: float | None = None
    front_density: float | None = None


@dataclass(frozen=True)
class Problem:
    """One run. `density` takes arrays of x (the radius, if round), then any `ALONG_FRONT`."""

    equations: Equations
    region: Region
    density: Callable[..., Array]
    times: tuple[float, ...]
    """The saved times after 0, ascending. The last is the end."""
    tolerance: float
    scales: Scales
    """The problem's natural units, rounded to powers of two so that scaling loses no digits."""
    knots: tuple[float, ...] = ()
    """Values of x at which `density` is known not to be smooth."""
    stop: StopRules = StopRules()
    level: float | None = None
    """A density whose position is tracked."""
    petsc_options: Mapping[str, str] = field(default_factory=dict)

    def dimensionless(self) -> "Problem":
        """The same problem in units of `scales`."""
        length, unit = self.scales.length, self.scales.density
        stretch = 1.0 if self.region.round else length

        def density(x: Array, *along: Array) -> Array:
            return self.density(length * x, *(stretch * a for a in along)) / unit

        position, front_density = self.stop.front_position, self.stop.front_density
        return replace(
            self,
            equations=self.equations.scaled(self.scales),
            region=self.region.scaled(length),
            density=density,
            times=tuple(time / self.scales.time for time in self.times),
            scales=Scales(),
            knots=tuple(knot / length for knot in self.knots),
            stop=StopRules(position and position / length, front_density and front_density / unit),
            level=self.level and self.level / unit,
        )
