"""Estimate each triangle's error relative to that allowed, and the cell sizes that would do."""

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

# This is the ratio of a quadratic's interpolation error to the jump in its second differences.
_INTERPOLATION = 1 / 60
_AIM = 0.3  # A new mesh aims for this fraction of the allowed error, so that it lasts.
_CHANGE = 0.3, 2.0  # A cell's size is multiplied by a factor in this range at each remeshing.
# An error in a cell smaller than this many layer lengths affects little, and counts for less.
_SMALL = 2.0
# A step's error in a density may be this many times that in the front's position, which nothing
# damps.
_DENSITY_STEP = 6.0
_ABOVE_FLOOR = 2.0  # Cells within this factor of the smallest size are not worth a new mesh.
# A boundary layer's error counts once it has crossed this fraction of its first cells.
_LAYER_CROSSED = 0.5
# This times a kink's angle and its arc's length is a sixth of the height that the kink stands for.
_KINK_SHARE = 0.02
# This times D/size^2 is the slowest rate at which a pattern within a cell decays.
_DECAY_RATE = 4.0
# A layer has at most this many cells along the fronts. A very early saved time would otherwise ask
# for any number.
_MOST_LAYER_CELLS = 2000
# A new mesh inherits the errors of the old, so its error ratio is capped here until it has moved.
_NEW_MESH_RATIO = 0.9
# These errors in position do no harm. They are fractions of a cell and of an arc.
_INNER_SHIFT, _MOST_BULGE = 0.01, 0.01


class SizeField(NamedTuple):
    """The cell sizes that a new mesh should have, relative to those of the present mesh."""

    mesh: TriangleMesh
    changes: Array
    """This is the factor by which the cells at each vertex should grow."""
    floor: float


def roughness(mesh: TriangleMesh, field: Array) -> Array:
    """Estimate a quadratic field's error in each cell, by recovery of its Hessian.

    The estimate compares each cell's second derivatives with their means round its vertices.
    """
    # The cells run along the last dimension, as NumPy is slow over one of length 3.
    sides, slopes, corners = mesh.sides.T, mesh.slopes(field).T, mesh.topology.cells.T
    steps = sides * (1j * (0.5 / cross(sides[0], sides[1])))
    # Along a step e, the second derivative is mean |e|^2 + Re(conj(shear) e^2).
    mean, shear = dot(slopes, steps).sum(axis=0), (slopes * steps).sum(axis=0)
    parts = [part - mesh.vertex_means(part)[corners] for part in (mean, shear.real, shear.imag)]
    jumps = [abs(parts[0] * abs(e) + parts[1] * e.real + parts[2] * e.imag) for e in sides**2]
    return _INTERPOLATION * np.max(jumps, axis=0).mean(axis=0)


class TriangleErrorEstimator:
    """The estimator of the spatial error and the distortion of a solution on triangles."""

    def __init__(
        self, domain: TriangleDomain, problem: Problem, control: ErrorControl, sources: SourceScale
    ) -> None:
        self._domain, self._control, self._sources = domain, control, sources
        laws = list(laws_in(problem.equations.species))
        self.varying_coefficients = curved_parts(laws, {"x", *problem.region.along}, also={"t"})
        # Errors in areas and masses scale as the fourth power of a cell's size, and errors at its
        # nodes as the third.
        self._share = problem.tolerance / USUAL_TOLERANCE
        self._cell_tolerance = control.cell_tolerance(self._share**-0.25)

    def layer_cell(self, *, jump: bool) -> float:
        """Return the cell size in which a layer starts, at a boundary or at an interior jump."""
        size = self._control.layer_length * (0.5 if jump else 1.5)
        return (
            max(size, self._domain.polygon_domain.fronts.length / _MOST_LAYER_CELLS)
            * self._share**0.25
        )

    def estimate_error(self, now: TriangleSolution, t: float) -> ErrorEstimate:
        """Estimate a solution's error. Every rank must call this, and examines its own cells."""
        mesh, control = now.strip, self._control
        if mesh.largest(-mesh.stretches) >= 0:
            start = now.space.mesh
            indicators = SizeField(start, np.ones(len(start.points)), self._floor(now.time))
            return ErrorEstimate(np.ones_like(now.x), math.inf, math.inf, indicators)
        least = {name: self._least_scale(now, name) for name in now.densities}
        scales = {
            n: np.maximum(abs(u[: len(least[n])]), least[n]) for n, u in now.densities.items()
        }
        found = [
            roughness(mesh, u) / (scales[name][mesh.topology.cells].mean(axis=1) + NEGLIGIBLE)
            for name, u in now.densities.items()
        ]
        errors = np.max([*found, *self._coefficient_errors(now, t)], axis=0)
        relaxation = np.maximum(_SMALL * control.layer_length * self._share**0.25 / mesh.sizes, 1.0)
        falls = [np.ptp(np.log(scale[mesh.topology.cells]), axis=1) for scale in least.values()]
        of_tails = control.tail_error_ratio(np.max(falls, axis=0), order=3)
        error_ratios = np.maximum(errors / relaxation / self._cell_tolerance, of_tails)
        worst, indicators = self._size_field(now, error_ratios)
        allowed, distorted = self._allowed(now, scales, relaxation, errors), distortion(now, t)
        return ErrorEstimate(allowed, max(worst, distorted), distorted, indicators)

    def _size_field(self, now: TriangleSolution, error_ratios: Array) -> tuple[float, SizeField]:
        """Return the worst error ratio that remeshing could reduce, and the sizes for that mesh."""
        mesh, floor = now.strip, self._floor(now.time)
        error_ratios, sizes = mesh.vertex_means(error_ratios), mesh.vertex_sizes
        changes = np.maximum(np.cbrt(_AIM / (error_ratios + NEGLIGIBLE)), floor / sizes)
        worst = float(np.minimum(error_ratios, (sizes / floor / _ABOVE_FLOOR) ** 3).max())
        if now.time and (now.time == now.space.time or self._is_too_early(now.time)):
            worst = min(worst, _NEW_MESH_RATIO)
        return worst, SizeField(now.mesh, np.clip(changes, *_CHANGE), floor)

    def _is_too_early(self, time: float) -> bool:
        """Return whether a boundary layer is still inside its first cells.

        It then causes spurious oscillations in those cells and in the ones behind them.
        """
        control = self._control
        diffused = control.diffusivity * (time - control.layers_start)
        return 0 < diffused < (_LAYER_CROSSED * self.layer_cell(jump=True)) ** 2

    def _floor(self, time: float) -> float:
        """Return the smallest cell size. A layer that has only begun to form is left unresolved."""
        control, floor = self._control, 2 * self._domain.resolution.floor
        finest, equations = self.layer_cell(jump=True), self._domain.problem.equations
        if not (control.in_layers(time) and all(laws.diffuses for laws in equations.species)):
            return min(floor, finest)
        return self.layer_cell(jump=not time or any(b.fixes_density for b in equations.boundaries))

    def _least_scale(self, now: TriangleSolution, name: str) -> Array:
        """Return the least density that an error at each vertex is measured against."""
        mesh = now.mesh
        at = {n: u[: len(mesh.points)] for n, u in now.densities.items()}
        u = self._sources.expected_size(
            name,
            now.time,
            at[name],
            lambda: at | self._domain.places(mesh.points),
            lambda end: mesh.depths(FRONT if end == "front" else WALL),
        )
        peak, mean = u.max(), now.strip.mean(u)

        def tail() -> Array:
            if u.min() > mean / 2:
                return u
            slope = self._control.tail_slope(name, abs(mesh.points - mesh.points.mean()).max())
            return peak * np.exp(-mesh.envelope(-np.log(u / peak + NEGLIGIBLE), slope))

        return self._control.least_scale(name, peak, mean, tail) + np.zeros_like(u)

    def _coefficient_errors(self, now: TriangleSolution, t: float) -> Iterator[Array]:
        """Yield the error in each cell of each part of the laws that varies in space.

        A law that a cell does not resolve has a quadrature error in proportion to the cell's size.
        """
        for part in self.varying_coefficients:
            mesh, nodes = now.strip, now.mesh.nodes
            values = evaluate(part, {**self._domain.places(nodes), "t": t})
            values = np.nan_to_num(values + np.zeros(len(nodes)), posinf=0.0, neginf=0.0)
            errors = roughness(mesh, values) / (abs(values).max() + NEGLIGIBLE)
            yield errors * np.minimum(mesh.sizes, 1.0)

    def _allowed(
        self, now: TriangleSolution, scales: dict[str, Array], relaxation: Array, errors: Array
    ) -> Array:
        mesh, at, control = now.strip, now.space.layout, self._control
        topology, tolerance = mesh.topology, control.step_tolerance()
        sizes, relaxation = mesh.vertex_sizes, mesh.vertex_means(relaxation) ** 2
        # The errors that a new mesh inherits decay in the time that diffusion takes to cross a
        # cell.
        age = control.diffusivity * (now.time - now.space.time) if now.space.time else math.inf
        inherited = mesh.vertex_means(errors) * np.exp(-_DECAY_RATE * age / sizes**2)
        allowed = np.full(at.size, UNCONTROLLED)
        for name, scale in scales.items():
            factors = np.maximum(control.tolerance_factors(name, now.time, sizes)[1], relaxation)
            shares = np.minimum(
                _DENSITY_STEP * tolerance * factors + inherited,
                max(tolerance, 10 * self._cell_tolerance),
            )
            allowed[at[name]] = topology.at_nodes(control.allowed_in_density(name, shares, scale))
        shifts = self._allowed_displacements(now, sizes, relaxation)
        chords = abs(now.mesh.boundary.chords)
        allowed[at[X]] = allowed[at[Y]] = shifts + control.allowed_in_position(
            0, 1, abs(mesh.points)
        )
        allowed[at[BULGE]] = np.minimum(shifts[: len(chords)] / chords, _MOST_BULGE)
        return allowed[now.space.partition.owned]

    def _allowed_displacements(
        self, now: TriangleSolution, sizes: Array, relaxation: Array
    ) -> Array:
        """Return the error that a time step may make in the position of each vertex."""
        boundary, control, count = now.mesh.boundary, self._control, len(now.mesh.bulges)
        across = control.allowed_in_position(control.step_tolerance(), self._domain.length, 0.0)
        # The tip of a narrow wedge moves far for a small move of its sides.
        on_boundary = (
            across * np.sqrt(relaxation[:count]) / np.maximum(np.cos(boundary.kinks / 2), 0.01)
        )
        # A kink that is being smoothed out is an error already, and need not be followed closely.
        on_boundary += _KINK_SHARE * abs(boundary.kinks * boundary.chords) * ~now.space.corners
        return np.append(on_boundary, _INNER_SHIFT * sizes[count:])
