"""A dimensionless 1D solution at one time: made from initial data, moved to new meshes, stored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from freefront.errors import InputError
from freefront.fem.interval.forms import SCALARS
from freefront.meshes.interval import IntervalMesh
from freefront.meshes.interval_adaptation import adapted, graded, smooth_pieces
from freefront.model.equations import Stefan
from freefront.model.problem import Array, Problem, Region
from freefront.model.records import State

DEGREE = 8
NODES = slice(-SCALARS)
LOST, MOVED, GROWN = range(-SCALARS, 0)
"""The order of the unknowns. With the loss before the motion, LU meets no zero pivot."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A mesh laid between the wall and the place where the front was when it was made."""

    mesh: IntervalMesh
    front: float
    length: float
    """front - wall. Kept beside `front`, as either may become tiny while the other does not."""
    dimension: int

    def volume_element(self, depths: Array) -> Array:
        return abs(self.length) * (self.front - depths * self.length) ** (self.dimension - 1)

    @cached_property
    def mass_weights(self) -> Array:
        return self.mesh.integration_weights(self.volume_element)

    def stretch(self, moved: float, depths: Array | float) -> Array | float:
        """g / g0, which is m / U, once the front has moved."""
        along = 1 + moved / self.length
        if self.dimension == 1 or self.front == self.length:
            return along**self.dimension
        around = 1 + moved * (1 - depths) / (self.front - depths * self.length)
        return along * around ** (self.dimension - 1)

    def front_density(self, x: Array) -> float:
        return float(x[0] / self.stretch(x[MOVED], 0.0))

    def position(self, x: Array) -> float:
        return float(self.front + x[MOVED])


@dataclass(frozen=True, eq=False)
class Moment:
    time: float
    frame: Frame
    x: Array
    rate: Array
    budget: float
    """The mass there should be, leaving out the growth and loss that `x` holds."""

    @classmethod
    def at_rest(cls, time: float, frame: Frame, densities: Array, budget: float) -> "Moment":
        x = np.append(densities, np.zeros(SCALARS))
        return cls(time, frame, x, np.zeros_like(x), budget)

    @cached_property
    def position(self) -> float:
        return self.frame.position(self.x)

    @property
    def length(self) -> float:
        return float(self.frame.length + self.x[MOVED])

    @cached_property
    def densities(self) -> Array:
        """U at the nodes, from the front to the wall."""
        return self.x[NODES] / self.frame.stretch(self.x[MOVED], self.frame.mesh.nodes)

    @cached_property
    def mass(self) -> float:
        return float(self.frame.mass_weights @ self.x[NODES])

    @property
    def expected_mass(self) -> float:
        return float(self.budget + self.x[GROWN] - self.x[LOST])

    def density_at(self, depths: Array) -> Array:
        return self.frame.mesh.evaluate(self.x, depths) / self.frame.stretch(self.x[MOVED], depths)

    def on(self, edges: Array) -> "Moment":
        """The same solution, with the same mass, on a new mesh laid from today's front."""
        frame = Frame(IntervalMesh(edges, DEGREE), self.position, self.length, self.frame.dimension)
        u = frame.mesh.project(self.density_at, self.frame.mesh.edges, frame.volume_element)
        return Moment.at_rest(self.time, frame, u, self.expected_mass)

    def state(self) -> State:
        scalars = np.array([self.time, self.frame.front, self.frame.length, self.budget])
        edges = self.frame.mesh.edges
        return {"edges": edges, "unknowns": self.x, "rates": self.rate, "moment": scalars}

    @classmethod
    def from_state(cls, state: State, region: Region) -> "Moment":
        edges, x = state["edges"], state["unknowns"]
        time, front, length, budget = state["moment"].tolist()
        mesh = IntervalMesh(edges, degree=(len(x) - SCALARS - 1) // (len(edges) - 1))
        frame = Frame(mesh, front, length, region.dimension)
        return cls(time, frame, x, state["rates"], budget)


def held_density(problem: Problem, position: float) -> float | None:
    """The density that a Stefan front holds there; None for any other front."""
    front = problem.equations.front
    return front.held(problem.region.curvature(position)) if isinstance(front, Stefan) else None


def initial_density(problem: Problem, depths: Array) -> Array:
    region = problem.region
    return problem.density(region.front - depths * (region.front - region.wall))


class InitialData:
    """The initial density on any mesh whose cells at the front are about `first_cell` wide."""

    def __init__(self, problem: Problem, first_cell: float) -> None:
        self._problem, self._region = problem, problem.region
        self._length = self._region.front - self._region.wall
        self._first_cell = first_cell / abs(self._length)
        held = held_density(problem, self._region.front)
        self._jump = 0.0 if held is None else held - float(initial_density(problem, np.zeros(1))[0])

    def _density(self, depths: Array) -> Array:
        """Meets a Stefan front's density through a thin layer that has no mass of its own.

        The layer is flat at the front, so that even a large kappa sets off at a finite speed.
        """
        squared = (depths / (2 * self._first_cell)) ** 2
        layer = (1 - 2 * squared) * np.exp(-squared)
        return initial_density(self._problem, depths) + self._jump * layer

    @cached_property
    def _breaks(self) -> Array:
        depths = (self._region.front - np.array(self._problem.knots)) / self._length
        return smooth_pieces(partial(initial_density, self._problem), np.clip(depths, 0, 1))

    def on(self, edges: Array) -> Moment:
        region = self._region
        frame = Frame(IntervalMesh(edges, DEGREE), region.front, self._length, region.dimension)
        u = frame.mesh.project(self._density, self._breaks, frame.volume_element)
        return Moment.at_rest(0.0, frame, u, float(frame.mass_weights @ u))

    def resolved(self, excess: Callable[[Moment], Array]) -> Moment:
        """On a mesh graded to the front, refined until no cell's `excess` is above 1."""
        start = self.on(graded(self._first_cell))
        for _ in range(40):
            if (found := excess(start)).max() < 1:
                return start
            start = self.on(adapted(start.frame.mesh, found, coarsen=False))
        raise InputError("is too rough to resolve. Smooth it.", key="initial")
