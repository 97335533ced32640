"""The error in each triangle against what the control allows, and the sizes that would do."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freefront.fem.control.sources import SourceScale
from freefront.fem.control.tolerance import NEGLIGIBLE, UNCONTROLLED, ErrorControl, ErrorEstimate
from freefront.fem.triangles.domain import USUAL_TOLERANCE, TriangleDomain
from freefront.fem.triangles.forms import BULGE
from freefront.fem.triangles.quality import distortion
from freefront.fem.triangles.solution import TriangleSolution, X, Y
from freefront.meshes.triangles.boundary import FRONT, WALL, cross, dot
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.model.expression import evaluate
from freefront.model.features import curved_parts
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem

_INTERPOLATION = 1 / 60  # a quadratic's error, over the jump in its second differences
_AIM = 0.3  # of the error allowed, on a new mesh, so that it lasts
_CHANGE = 0.3, 2.0  # the least and the most that a cell's size is multiplied by at once
_SMALL = 2.0  # layer lengths. An error in a smaller cell touches little, and counts for less
_DENSITY_STEP = 6.0  # times the error allowed in the front's place, which nothing damps
_ABOVE_FLOOR = 2.0  # cells within this factor of the smallest are not worth a new mesh
_RINGING = 0.5  # of its first cells, which a layer must have crossed to be judged
_KINK_SHARE = 0.02  # times a kink and its arc: a sixth of the height that it stands for
_FADING = 4.0  # times D/size^2: the slowest rate at which a pattern within a cell decays
_MOST_LAYER_CELLS = 2000  # along the fronts. A very early saved time would otherwise ask for any
_FRESH = 0.9  # a new mesh holds the errors of the old, so it is not judged until it has moved
_INNER_SHIFT, _MOST_BULGE = 0.01, 0.01  # errors that do no harm: as shares of a cell, and of an arc


class SizeField(NamedTuple):
    """What a new mesh should be like."""

    mesh: TriangleMesh
    changes: Array
    """At each vertex, the factor by which cells should grow."""
    floor: float


def roughness(mesh: TriangleMesh, field: Array) -> Array:
    """The error of a quadratic field in each cell, from how its neighbours curve differently."""
    # The cells run along the last dimension, as NumPy is slow over one of length 3.
    sides, slopes, corners = mesh.sides.T, mesh.slopes(field).T, mesh.topology.cells.T
    steps = sides * (1j * (0.5 / cross(sides[0], sides[1])))
    # Along a step e, the second derivative is mean |e|^2 + Re(conj(shear) e^2).
    mean, shear = dot(slopes, steps).sum(axis=0), (slopes * steps).sum(axis=0)
    parts = [part - mesh.vertex_means(part)[corners] for part in (mean, shear.real, shear.imag)]
    jumps = [abs(parts[0] * abs(e) + parts[1] * e.real + parts[2] * e.imag) for e in sides**2]
    return _INTERPOLATION * np.max(jumps, axis=0).mean(axis=0)


class TriangleErrorEstimator:
    def __init__(
        self, setting: TriangleDomain, problem: Problem, control: ErrorControl, sources: SourceScale
    ) -> None:
        self._setting, self._control, self._sources = setting, control, sources
        laws = list(laws_in(problem.equations.species))
        self.habitat = curved_parts(laws, {"x", *problem.region.along}, also={"t"})
        # Areas and masses are out by the fourth power of a cell's size, and its nodes by the third.
        self._share = problem.tolerance / USUAL_TOLERANCE
        self._cell_tolerance = control.cell_tolerance(self._share**-0.25)

    def layer_cell(self, *, jump: bool) -> float:
        """The size of the cells in which a layer starts, at a boundary or at a jump inside."""
        size = self._control.layer_length * (0.5 if jump else 1.5)
        return max(size, self._setting.plan.fronts.length / _MOST_LAYER_CELLS) * self._share**0.25

    def estimate_error(self, now: TriangleSolution, t: float) -> ErrorEstimate:
        """Collective. Each rank looks at its own cells."""
        mesh, control = now.strip, self._control
        if mesh.largest(-mesh.stretches) >= 0:
            start = now.space.mesh
            detail = SizeField(start, np.ones(len(start.points)), self._floor(now.time))
            return ErrorEstimate(np.ones_like(now.x), math.inf, math.inf, detail)
        least = {name: self._least_scale(now, name) for name in now.densities}
        scales = {
            n: np.maximum(abs(u[: len(least[n])]), least[n]) for n, u in now.densities.items()
        }
        found = [
            roughness(mesh, u) / (scales[name][mesh.topology.cells].mean(axis=1) + NEGLIGIBLE)
            for name, u in now.densities.items()
        ]
        errors = np.max([*found, *self._of_laws(now, t)], axis=0)
        lenience = np.maximum(_SMALL * control.layer_length * self._share**0.25 / mesh.sizes, 1.0)
        falls = [np.ptp(np.log(scale[mesh.topology.cells]), axis=1) for scale in least.values()]
        of_tails = control.tail_error_ratio(np.max(falls, axis=0), order=3)
        error_ratios = np.maximum(errors / lenience / self._cell_tolerance, of_tails)
        worst, detail = self._size_field(now, error_ratios)
        allowed, distorted = self._allowed(now, scales, lenience, errors), distortion(now, t)
        return ErrorEstimate(allowed, max(worst, distorted), distorted, detail)

    def _size_field(self, now: TriangleSolution, error_ratios: Array) -> tuple[float, SizeField]:
        """The worst excess that a new mesh could mend, and what that mesh should be like."""
        mesh, floor = now.strip, self._floor(now.time)
        error_ratios, sizes = mesh.vertex_means(error_ratios), mesh.vertex_sizes
        changes = np.maximum(np.cbrt(_AIM / (error_ratios + NEGLIGIBLE)), floor / sizes)
        worst = float(np.minimum(error_ratios, (sizes / floor / _ABOVE_FLOOR) ** 3).max())
        if now.time and (now.time == now.space.time or self._is_too_early(now.time)):
            worst = min(worst, _FRESH)
        return worst, SizeField(now.mesh, np.clip(changes, *_CHANGE), floor)

    def _is_too_early(self, time: float) -> bool:
        """A layer that is still inside its first cells makes them ring, and those behind them."""
        control = self._control
        diffused = control.diffusivity * (time - control.layers_start)
        return 0 < diffused < (_RINGING * self.layer_cell(jump=True)) ** 2

    def _floor(self, time: float) -> float:
        """No cell is refined below this. A layer that has only begun to form is left unresolved."""
        control, floor = self._control, 2 * self._setting.resolution.floor
        finest, equations = self.layer_cell(jump=True), self._setting.problem.equations
        if not (control.in_layers(time) and all(laws.diffuses for laws in equations.species)):
            return min(floor, finest)
        return self.layer_cell(jump=not time or any(b.fixes_density for b in equations.boundaries))

    def _least_scale(self, now: TriangleSolution, name: str) -> Array:
        """Return the least density that an error at each vertex is measured against."""
        mesh = now.mesh
        at = {n: u[: len(mesh.points)] for n, u in now.densities.items()}
        u = self._sources.coming(
            name,
            now.time,
            at[name],
            lambda: at | self._setting.places(mesh.points),
            lambda end: mesh.depths(FRONT if end == "front" else WALL),
        )
        peak, mean = u.max(), now.strip.mean(u)

        def tail() -> Array:
            if u.min() > mean / 2:
                return u
            slope = self._control.tail_slope(name, abs(mesh.points - mesh.points.mean()).max())
            return peak * np.exp(-mesh.envelope(-np.log(u / peak + NEGLIGIBLE), slope))

        return self._control.least_scale(name, peak, mean, tail) + np.zeros_like(u)

    def _of_laws(self, now: TriangleSolution, t: float) -> Iterator[Array]:
        """A law that its cell does not resolve is integrated wrongly, in proportion to the cell."""
        for part in self.habitat:
            mesh, nodes = now.strip, now.mesh.nodes
            values = evaluate(part, {**self._setting.places(nodes), "t": t})
            values = np.nan_to_num(values + np.zeros(len(nodes)), posinf=0.0, neginf=0.0)
            errors = roughness(mesh, values) / (abs(values).max() + NEGLIGIBLE)
            yield errors * np.minimum(mesh.sizes, 1.0)

    def _allowed(
        self, now: TriangleSolution, scales: dict[str, Array], lenience: Array, errors: Array
    ) -> Array:
        mesh, at, control = now.strip, now.space.layout, self._control
        topology, tolerance = mesh.topology, control.step_tolerance()
        sizes, lenience = mesh.vertex_sizes, mesh.vertex_means(lenience) ** 2
        # The errors that a new mesh inherits die away in the time that diffusion takes over a cell.
        age = control.diffusivity * (now.time - now.space.time) if now.space.time else math.inf
        inherited = mesh.vertex_means(errors) * np.exp(-_FADING * age / sizes**2)
        allowed = np.full(at.size, UNCONTROLLED)
        for name, scale in scales.items():
            factors = np.maximum(control.tolerance_factors(name, now.time, sizes)[1], lenience)
            shares = np.minimum(
                _DENSITY_STEP * tolerance * factors + inherited,
                max(tolerance, 10 * self._cell_tolerance),
            )
            allowed[at[name]] = topology.at_nodes(control.allowed_in_density(name, shares, scale))
        shifts, chords = self._shifts(now, sizes, lenience), abs(now.mesh.rim.chords)
        allowed[at[X]] = allowed[at[Y]] = shifts + control.allowed_in_position(
            0, 1, abs(mesh.points)
        )
        allowed[at[BULGE]] = np.minimum(shifts[: len(chords)] / chords, _MOST_BULGE)
        return allowed[now.space.partition.owned]

    def _shifts(self, now: TriangleSolution, sizes: Array, lenience: Array) -> Array:
        """How far a step may misplace each vertex."""
        rim, control, count = now.mesh.rim, self._control, len(now.mesh.bulges)
        across = control.allowed_in_position(control.step_tolerance(), self._setting.length, 0.0)
        # The tip of a narrow wedge moves far for a small move of its sides.
        on_rim = across * np.sqrt(lenience[:count]) / np.maximum(np.cos(rim.kinks / 2), 0.01)
        # A kink that is being smoothed out is an error already, and need not be followed closely.
        on_rim += _KINK_SHARE * abs(rim.kinks * rim.chords) * ~now.space.corners
        return np.append(on_rim, _INNER_SHIFT * sizes[count:])
