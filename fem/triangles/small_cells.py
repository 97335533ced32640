"""Say how small triangles need ever be, and how much less the errors of small ones count."""

import math

import numpy as np

from freefront.fem.control.tolerance import ErrorControl
from freefront.fem.triangles.domain import USUAL_TOLERANCE, TriangleDomain
from freefront.fem.triangles.solution import TriangleSolution
from freefront.model.problem import Array

# An error in a cell smaller than this many layer lengths affects little, and counts for less.
_SMALL = 2.0
# A wound's time of closing depends on every scale down to its radius. So that size is at most the
# first fraction of the radius, until the radius is the second of the region's length. The smallest
# cells are the third fraction of that size.
_OF_WOUND, _LEAST_WOUND, _WOUND_FLOOR = 0.25, 0.02, 0.5
# A layer starts in cells of so many layer lengths, if the density jumps and if only its slope does.
_LAYER_CELL = {True: 0.5, False: 1.5}
_SHARP_LAYER = 3.0  # A layer that ends at a sharp edge starts in cells this many times larger.
# A boundary layer's error counts once it has crossed this fraction of its first cells.
_LAYER_CROSSED = 0.5
# A layer has at most this many cells along the fronts. A very early saved time would otherwise ask
# for any number.
_MOST_LAYER_CELLS = 2000
# A Stefan front sets off in cells of the first number of onset lengths. Later they are the second
# fraction of the diffusion length. The least size grows with depth at the third.
_ONSET_CELL, _ONSET_GROWTH, _ONSET_GRADE = 1.5, 0.1, 0.05
# Errors in its layer count in full once that is the first fraction of the length that matters. The
# layer reaches the second number of diffusion lengths deep.
_GROWN, _LAYER_DEPTH = 0.4, 4.0


class SmallCells:
    """The rules for a run's smallest cells. `starts_gradually` is as in `WeakConditions`."""

    def __init__(
        self, domain: TriangleDomain, control: ErrorControl, starts_gradually: bool
    ) -> None:
        self._domain, self._control, self._starts_gradually = domain, control, starts_gradually
        self._share = (domain.problem.tolerance / USUAL_TOLERANCE) ** 0.25

    def layer_cell(self, *, jump: bool) -> float:
        """Return the cell size in which a layer starts, at a boundary or at an interior jump."""
        control, domain = self._control, self._domain
        size = control.layer_length * _LAYER_CELL[jump]
        if all(map(control.is_degenerate, domain.problem.equations.names)):
            size *= _SHARP_LAYER
        return max(size, domain.polygon_domain.fronts.length / _MOST_LAYER_CELLS) * self._share

    def onset_cell(self, time: float) -> float:
        """Return the size of the cells at a Stefan front that starts from a jump, or infinity."""
        if not self._starts_gradually:
            return math.inf
        return max(_ONSET_CELL * self._control.onset_length, _ONSET_GROWTH * self._diffused(time))

    def floors(self, now: TriangleSolution) -> Array:
        """Return the smallest size that is worth asking for at each vertex."""
        floor = min(self._floor(now.time), _WOUND_FLOOR * self._wound_size(now))
        floors = np.full(len(now.mesh.points), floor)
        if (at_front := self.onset_cell(now.time)) < floors[0]:
            return np.minimum(floors, at_front + _ONSET_GRADE * now.space.depths)
        return floors

    def _floor(self, time: float) -> float:
        """Return the smallest cell size. A layer that has only begun to form is left unresolved."""
        control, floor = self._control, 2 * self._domain.resolution.floor
        finest, equations = self.layer_cell(jump=True), self._domain.problem.equations
        if not (control.in_layers(time) and all(laws.diffuses for laws in equations.species)):
            return min(floor, finest)
        return self.layer_cell(jump=not time or any(b.fixes_density for b in equations.boundaries))

    def is_too_early(self, time: float) -> bool:
        """Return whether a boundary layer is still inside its first cells.

        It then causes spurious oscillations in those cells and in the ones behind them.
        """
        diffused = self._diffused(time - self._control.layers_start)
        is_inside = 0 < diffused < _LAYER_CROSSED * self.layer_cell(jump=True)
        return is_inside and not self._starts_gradually

    def relaxation(self, now: TriangleSolution) -> Array:
        """Return how many times less an error counts in each of this rank's cells."""
        mesh, control, small = now.strip, self._control, _SMALL * self._control.layer_length
        found = np.maximum(min(small * self._share, self._wound_size(now)) / mesh.sizes, 1.0)
        if not self._starts_gradually:
            return found
        # What is wrong with a young layer shrinks by the square of its growth.
        grown = _GROWN * control.onset_length / math.sqrt(self._domain.problem.tolerance)
        depths = now.space.depths[mesh.topology.cells].mean(axis=1)
        young = np.maximum(depths / _LAYER_DEPTH, self._diffused(now.time) + control.onset_length)
        return np.maximum(found, (grown / young) ** 2)

    def _wound_size(self, now: TriangleSolution) -> float:
        """Return the size of cell that still counts in full as the last front closes."""
        if not self._domain.may_close:
            return math.inf
        radius = now.mesh.boundary.weights.sum() / (2 * math.pi)
        return _OF_WOUND * self._share * max(radius, _LEAST_WOUND * self._domain.length)

    def _diffused(self, wait: float) -> float:
        return math.sqrt(self._control.diffusivity * max(wait, 0.0))
