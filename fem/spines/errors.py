"""Estimate the error along each axis of a solution on spines, relative to the allowed error."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freefront.fem.control.kinks import MOST_NOISE, NEAR_EDGE, Kinks
from freefront.fem.control.sources import SourceScale
from freefront.fem.control.tolerance import NEGLIGIBLE, UNCONTROLLED, ErrorControl, ErrorEstimate
from freefront.fem.spines.forms import by_depth
from freefront.fem.spines.solution import POSITION, SpineSolution
from freefront.meshes.axis.adaptation import envelope, error_ratio_of_width
from freefront.meshes.axis.axis import grid
from freefront.meshes.spines.adaptation import in_cells, kinks, roughness, worst_on_axis
from freefront.model.equations import Equations
from freefront.model.expression import evaluate
from freefront.model.features import curved_parts, is_polynomial
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem
from freefront.model.scalars import ScalarKind

# A perturbation's growth rate is wanted however small its amplitude is. So below this amplitude, in
# natural lengths, the tolerance is reduced in proportion.
_SMALL_AMPLITUDE = 0.1
# That reduction stops at this fraction of the front's initial unevenness, clipped to this range.
# Any smaller amplitude is round-off.
_MIN_AMPLITUDE, _MIN_AMPLITUDE_RANGE = 1e-4, (1e-7, 1e-3)
_KINK = 0.1  # A jump in slope of more than this fraction of the steepest slope is not resolved.
_SLOPE_NOISE = 1e-11  # Round-off in a slope is this fraction of L over a cell's width.
# A front has a cusp if it needs cells narrower than _CUSP times tolerance^(1/degree) times a
# length. That is the least of the natural length, the distance to the wall, and _CUSP_SPAN of the
# way round.
_CUSP, _CUSP_SPAN = 0.03, 0.1
# These scale the narrowest cell under surface tension, which soon rounds an initial corner and lets
# no later one be sharp.
_ROUNDING, _ROUNDED = 5.0, 0.01
_AT_LIMIT = 1.5  # Cells within this factor of the narrowest cannot usefully be refined again.

# For a kink in a density, a cell may be this many times as wide as a quadratic one. Its error is
# then the second fraction of what its highest coefficient suggests.
_KINK_WIDTH, _KINK_ERROR = 1.5, 0.2


class AxisErrors(NamedTuple):
    """The error ratios along each axis of a mesh of spines, and any unresolved corner."""

    error_ratios: list[Array]
    """For each axis, this holds each cell's error divided by the error that it is allowed."""
    corner: tuple[int, int] | None
    """This is an axis and its cell at which the front is too sharp for the narrowest cell allowed.
    """


class SpineErrorEstimator:
    """The estimator of the spatial error of a dimensionless problem on spines."""

    def __init__(
        self,
        problem: Problem,
        solved: Equations,
        control: ErrorControl,
        sources: SourceScale,
        kinks: Kinks,
    ) -> None:
        """Take the problem as it was written, and its equations as they are solved."""
        self._sources, self._kinks = sources, kinks
        self._control, self._tolerance = control, problem.tolerance
        self._smoothed = problem.equations.front.has_tension
        unevenness = np.ptp(problem.samples["front"]["x"])
        self._min_amplitude = float(np.clip(_MIN_AMPLITUDE * unevenness, *_MIN_AMPLITUDE_RANGE))
        laws = list(laws_in(problem.equations.species))
        self._varying_coefficients = curved_parts(laws, {"x", *problem.region.along}, also={"t"})
        # Nothing but the quadrature resolves these, and their errors show at once.
        instant = [s.law for s in solved.unknown_scalars if s.kind is ScalarKind.INTEGRAL]
        instant += [species.reaction for species in solved.species if species.is_steady]
        self._varying_coefficients += [
            law.expression for law in instant if not is_polynomial(law.expression)
        ]
        self.least_width = 0.0
        """Cells are no narrower than this until diffusion has had time to cross one."""

    def estimate_error(self, now: SpineSolution, t: float) -> ErrorEstimate:
        """Estimate the error of a solution. Every rank must call this method."""
        scales = {name: self._least_scale(now, name) for name in now.densities}
        sizes = {name: np.maximum(abs(u), scales[name]) for name, u in now.densities.items()}
        lengths = np.minimum(
            now.clearance, now.front.slant
        )  # Errors in L are measured against these.
        height = _perturbation_amplitude(now, sizes)
        factor = min(max(height, self._min_amplitude) / _SMALL_AMPLITUDE, 1.0)
        found = [self._density_error_ratios(now, name, sizes[name], factor) for name in sizes]
        noise = {}
        for index, name in enumerate(sizes):
            if name in self._kinks.names:
                found[index], noise[name] = self._excusing_kinks(
                    now, name, sizes[name], found[index], t
                )
        found += [self._tail_error_ratios(now, scale) for scale in scales.values()]
        error_ratios = [
            np.max(each, axis=0)
            for each in zip(*found, *self._coefficient_error_ratios(now, t), strict=True)
        ]
        of_front, corner = 0.0, None
        for index, axis in enumerate(now.mesh.along, start=1):
            error_ratio = self._front_error_ratios(now, index, lengths, factor)
            widths = axis.widths / self._narrowest(now, index)
            sharp = error_ratio * (widths < _AT_LIMIT)
            if sharp.max() > 1 and not (self._smoothed and self._control.in_layers(now.time)):
                corner = index, int(np.argmax(sharp))
            error_ratio = np.minimum(error_ratio, error_ratio_of_width(axis, widths))
            error_ratios[index] = np.maximum(error_ratios[index], error_ratio)
            of_front = max(of_front, error_ratio.max())
        tolerance = self._control.step_tolerance(factor if height > self._min_amplitude else 1.0)
        allowed = self._allowed(now, sizes, lengths, tolerance, noise)
        worst = max(float(error_ratio.max()) for error_ratio in error_ratios)
        return ErrorEstimate(allowed, worst, of_front, AxisErrors(error_ratios, corner))

    def _allowed(
        self,
        now: SpineSolution,
        sizes: dict[str, Array],
        lengths: Array,
        tolerance: float,
        noise: dict[str, Array],
    ) -> Array:
        columns, depth = now.space.layout, now.mesh.depth
        allowed = np.full_like(now.table, UNCONTROLLED)
        for name, size in sizes.items():
            factors = np.empty(depth.size)
            factors[depth.cell_nodes] = self._factors(now, name, 0)[1][:, None]
            shares = tolerance * factors + np.minimum(noise.get(name, 0.0), MOST_NOISE)
            in_density = self._control.allowed_in_density(name, shares, size)
            allowed[:, columns[name]] = in_density * now.stretch
        in_position = self._control.allowed_in_position(tolerance, lengths, now.L)
        allowed[:, columns[POSITION][0]] = in_position[now.mesh.spines]
        own = [
            self._control.allowed_in_scalar(n, tolerance, now.scalars[n])
            for n in now.space.owned_scalars
        ]
        return np.append(allowed, own) if own else allowed.ravel()

    def _least_scale(self, now: SpineSolution, name: str) -> Array:
        """Return the least density that an error at each node is measured against."""
        mesh = now.mesh
        u = self._sources.expected_size(
            name,
            now.time,
            now.densities[name],
            lambda: {**now.places, **now.densities, **now.scalars},
            lambda end: _scale_factor(now, 0) * (mesh.depth.nodes - (end != "front")),
        )
        by_depth, by_spine = mesh.largest(u.max(axis=0, initial=0.0)), mesh.whole(u.max(axis=1))
        peak = by_depth.max()

        def fall(index: int, highest: Array) -> Array:
            axis, scale_factor = mesh.axes[index], _scale_factor(now, index)
            slope = scale_factor * self._control.tail_slope(name, scale_factor * axis.length)
            logs = -np.log(highest / peak + NEGLIGIBLE)
            return envelope(axis.nodes, logs, slope, axis.length if axis.periodic else 0.0)

        def tail() -> Array:
            along = [
                fall(i, mesh.by_node(by_spine, i).max(axis=1)) for i in range(1, len(mesh.axes))
            ]
            falls = np.sum(grid(along), axis=0)[mesh.spines, None] + fall(0, by_depth)
            return peak * (np.exp(-falls) + NEGLIGIBLE)

        mean = np.average(now.along_mean(u), weights=mesh.depth.node_weights)
        return self._control.least_scale(name, peak, mean, tail) + np.zeros_like(u)

    def _density_error_ratios(
        self, now: SpineSolution, name: str, size: Array, factor: float
    ) -> list[Array]:
        mesh, m, control = now.mesh, now.contents[name], self._control
        sizes, *fields = in_cells(mesh, size * now.stretch, m, m - now.along_mean(m))
        scale = _lowest(sizes)
        whole, uneven = (field / scale for field in fields)
        loose, tight = control.cell_tolerance(), control.cell_tolerance(factor)
        errors = [np.maximum(roughness(whole, 0) / loose, roughness(uneven, 0) / tight)]
        errors += [roughness(whole, index) / tight for index in range(1, len(mesh.axes))]
        error_ratios = [worst_on_axis(mesh, error, index) for index, error in enumerate(errors)]
        if now.time * control.diffusivity < self.least_width**2:
            for index, axis in enumerate(mesh.axes):
                widths = _scale_factor(now, index) * axis.widths / self.least_width
                error_ratios[index] = np.minimum(
                    error_ratios[index], error_ratio_of_width(axis, widths)
                )
        return [
            error_ratio / self._factors(now, name, i)[0]
            for i, error_ratio in enumerate(error_ratios)
        ]

    def _excusing_kinks(
        self, now: SpineSolution, name: str, size: Array, error_ratios: list[Array], t: float
    ) -> tuple[list[Array], Array]:
        """Return error ratios that ask for no finer cells at a kink than it needs, and the relative
        error that a step may add at each node.
        """
        mesh, kinks, mobility = now.mesh, self._kinks, np.zeros_like(size)
        if name in kinks.degenerate:
            at = {**now.places, **now.densities, "t": t}
            mobility = kinks.mobility(name, at, lambda own: mesh.largest(np.array([own]))[0])
        scale, whole, mobile = in_cells(mesh, size * now.stretch, now.contents[name], mobility)
        is_near = np.where(_lowest(mobile) < NEAR_EDGE, 1.0, 0.0).reshape(mobile.shape[:2])
        edges, from_outlet, excused = mesh.depth.edges, np.full(mesh.depth.cells, np.inf), []
        for end, boundary in by_depth(now.space.equations).items():
            if boundary.holds(name) and worst_on_axis(mesh, is_near, 0)[-end]:
                from_outlet = np.minimum(
                    from_outlet, _scale_factor(now, 0) * (1 - edges[1:] if end else edges[:-1])
                )
        for index, (axis, error_ratio) in enumerate(zip(mesh.axes, error_ratios, strict=True)):
            size = kinks.cell(name, now.time, np.inf if index else from_outlet)
            widths = _scale_factor(now, index) * axis.widths / size
            capped = np.minimum(error_ratio, error_ratio_of_width(axis, widths / _KINK_WIDTH))
            excused.append(np.where(worst_on_axis(mesh, is_near, index), capped, error_ratio))
        errors = np.zeros(mesh.depth.size)
        of_cells = worst_on_axis(mesh, roughness(whole / _lowest(scale), 0), 0)
        np.maximum.at(errors, mesh.depth.cell_nodes, of_cells[:, None])
        return excused, kinks.noise(name, _KINK_ERROR * errors, mobility)

    def _tail_error_ratios(self, now: SpineSolution, scale: Array) -> list[Array]:
        """Return, for each cell of each axis, the fall of a tail's envelope over that allowed."""
        mesh, found = now.mesh, []
        (logs,) = in_cells(mesh, np.log(scale))
        for index, axis in enumerate(mesh.axes):
            falls = abs(logs.take(0, 2 + index) - logs.take(-1, 2 + index))
            falls = falls.max(axis=tuple(range(2, falls.ndim)))
            found.append(
                self._control.tail_error_ratio(worst_on_axis(mesh, falls, index), axis.degree)
            )
        return found

    def _coefficient_error_ratios(self, now: SpineSolution, t: float) -> Iterator[list[Array]]:
        """Yield the error ratios of each part of the laws that varies in space.

        A law that a cell does not resolve has a quadrature error in proportion to the cell's size.
        """
        mesh = now.mesh
        for part in self._varying_coefficients:
            at = {**now.places, **now.densities, **now.scalars, "t": t}
            values = np.nan_to_num(evaluate(part, at) + 0 * now.stretch, posinf=0.0, neginf=0.0)
            size = mesh.largest(np.array([abs(values).max(initial=NEGLIGIBLE)]))
            (cells,) = in_cells(mesh, np.broadcast_to(values / size, now.stretch.shape))
            yield [
                worst_on_axis(mesh, roughness(cells, index), index)
                * np.minimum(_scale_factor(now, index) * axis.widths, 1.0)
                / self._control.cell_tolerance()
                for index, axis in enumerate(mesh.axes)
            ]

    def _front_error_ratios(
        self, now: SpineSolution, index: int, lengths: Array, factor: float
    ) -> Array:
        """Return the error ratio of the front's position or slope, in each cell of an axis."""
        mesh, axis = now.mesh, now.mesh.axes[index]
        spines = mesh.column_spines[:, None]
        errors = roughness(now.L[spines] / _lowest(lengths[spines]), index - 1)
        jumps, steepest = kinks(axis, mesh.by_node(now.L, index))
        gentlest = factor * _SMALL_AMPLITUDE * lengths.min() / axis.length
        noise = _SLOPE_NOISE * abs(now.L).max() / axis.widths
        return np.maximum(
            worst_on_axis(mesh, errors, index) / self._control.cell_tolerance(factor),
            jumps / (_KINK * max(steepest, gentlest) + noise),
        )

    def _narrowest(self, now: SpineSolution, index: int) -> float:
        axis = now.mesh.axes[index]
        length = min(
            min(now.clearance.max(), 1.0) / _scale_factor(now, index), _CUSP_SPAN * axis.length
        )
        width = _CUSP * math.pow(self._tolerance, 1 / axis.degree) * length
        if self._smoothed:
            return width * (_ROUNDING if now.time < self._control.layer_time else _ROUNDED)
        return width

    def _factors(self, now: SpineSolution, name: str, index: int) -> tuple[Array, Array]:
        widths = _scale_factor(now, index) * now.mesh.axes[index].widths
        return self._control.tolerance_factors(name, now.time, widths)


def _perturbation_amplitude(now: SpineSolution, sizes: dict[str, Array]) -> float:
    """Return the largest relative variation of the front, or of any density, along the front."""
    densities = now.densities.items()
    uneven = max((abs(u - now.along_mean(u)) / sizes[n]).max(initial=0.0) for n, u in densities)
    in_density = now.mesh.largest(np.array([uneven]))[0]
    return float(max(np.ptp(now.L) / 2 / min(now.clearance.min(), 1.0), in_density))


def _scale_factor(now: SpineSolution, index: int) -> float:
    """Return the largest physical length of a unit of an axis, on a spine or at the front."""
    return float((now.shape.spread(now.L) if index else now.shape.gap(now.L)).max())


def _lowest(cells: Array) -> Array:
    return cells.min(axis=tuple(range(2, cells.ndim)), keepdims=True)
