"""Densities with kinks that the cells of a 2D or 3D mesh cannot follow.

A degenerate diffusivity makes a sharp edge, and a species that does not diffuse keeps every kink
and jump that it is given. No cell resolves those. But the ripples that they leave have no mass and
no low moments, so their effect on the rest of the solution falls as the cube of the cell's size.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from freefront.fem.control.tolerance import ErrorControl
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem, Variables

NEAR_EDGE, BEYOND_EDGE = 0.25, 0.02
"""Below these fractions of its largest value, a diffusivity marks the foot of a sharp edge, and the
ground that the edge has yet to reach."""
MOST_NOISE = 0.2
"""A step's error in a density with kinks is at most this fraction of the density."""
# At this tolerance, a sharp edge's cells are the first multiple of the shortest length that
# matters. An immobile species gets the second, as its ripples do not diffuse away, and half of that
# if a law is not linear in it, as they then no longer cancel.
_USUAL_TOLERANCE, _EDGE_CELL, _IMMOBILE_CELL = 1e-4, 0.6, 0.3
# A flux through a boundary at which D vanishes makes the slope there infinite. Cells shrink towards
# it, to the first fraction of their size, at the second grade.
_OUTLET_CELL, _OUTLET_GRADE = 0.02, 0.5
# A step's error may be these multiples of a cell's own. An edge's ripples come and go as it passes.
_EDGE_NOISE, _IMMOBILE_NOISE = 4.0, 0.1
_NOISE_BEYOND = 0.05  # Beyond an edge there are only ripples, and they need not be followed.


class Kinks:
    """The species of a dimensionless problem that have kinks, and the errors that those excuse."""

    def __init__(self, problem: Problem, control: ErrorControl) -> None:
        species, self._control = problem.equations.species, control
        self._share = (problem.tolerance / _USUAL_TOLERANCE) ** (1 / 3)
        self._diffusivities = {s.name: s.diffusivity for s in species if s.diffuses}
        self.degenerate = [name for name in self._diffusivities if control.is_degenerate(name)]
        self.immobile = [s.name for s in species if not s.diffuses]
        self._cells = dict.fromkeys(self.degenerate, _EDGE_CELL)
        for name in self.immobile:
            laws = laws_in(problem.equations)
            is_linear = all(name not in law.derivative(name).variables for law in laws)
            self._cells[name] = _IMMOBILE_CELL if is_linear else _IMMOBILE_CELL / 2
        self.names = [*self._cells]

    def cell(self, name: str, time: float, from_outlet: Any = math.inf) -> Any:
        """Return the size of quadratic cells that is fine enough for a species' kinks.

        `from_outlet` is the distance from any boundary that holds it where it does not diffuse.
        """
        size = self._cells[name] * self._share * self._control.length_at(time)
        return np.minimum(size, _OUTLET_CELL * size + _OUTLET_GRADE * from_outlet)

    def mobility(self, name: str, at: Variables, largest: Callable[[float], float]) -> Array:
        """Return a degenerate diffusivity as a fraction of its largest value."""
        D = self._diffusivities[name].at(at)
        return D / largest(float(np.max(D, initial=0.0)))

    def notes(self) -> list[str]:
        """Return a sentence on the ripples of each species that has kinks."""
        return [
            f"Beside {'a kink or jump' if name in self.immobile else 'a sharp edge'}, {name} "
            "ripples by a few hundredths of its peak, and can dip below zero. The ripples have no "
            "mass, but blur its density at a point, and the place of a front that they reach."
            for name in self.names
        ]

    def noise(self, name: str, errors: Array, mobility: Any) -> Array:
        """Return the relative error that kinks excuse in a step, given that of the cells."""
        if name in self.immobile:
            return _IMMOBILE_NOISE * errors
        return _EDGE_NOISE * errors + _NOISE_BEYOND * (mobility < BEYOND_EDGE)
