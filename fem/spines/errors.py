"""The error along each axis of a solution on spines, against what the control allows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freefront.fem.control.sources import SourceScale
from freefront.fem.control.tolerance import NEGLIGIBLE, UNCONTROLLED, ErrorControl, ErrorEstimate
from freefront.fem.spines.solution import POSITION, SpineSolution
from freefront.meshes.axis.adaptation import envelope, error_ratio_of_width
from freefront.meshes.axis.axis import grid
from freefront.meshes.spines.adaptation import in_cells, kinks, roughness, worst_on_axis
from freefront.model.expression import evaluate
from freefront.model.features import curved_parts
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem

# A ripple's rate of growth is wanted however low it is. So below this height, in natural lengths,
# the tolerance is cut in proportion...
_SMALL_RIPPLE = 0.1
# ...down to this share of the front's first unevenness, within limits. Any less is round-off.
_FAINTEST_RIPPLE, _FAINTEST_RANGE = 1e-4, (1e-7, 1e-3)
_KINK = 0.1  # of the steepest slope: a larger jump in slope is not resolved
_SLOPE_NOISE = 1e-11  # of L over a cell's width
# A front that needs cells narrower than this times tolerance^(1/degree) has a cusp. The length is
# the natural one, or the room, or this share of the way round.
_CUSP, _CUSP_SPAN = 0.03, 0.1
# Surface tension soon rounds a corner at the start, and lets no later one be sharp.
_ROUNDING, _ROUNDED = 5.0, 0.01
_AT_LIMIT = 1.5  # cells within this factor of the narrowest cannot usefully be cut again


class AxisErrors(NamedTuple):
    error_ratios: list[Array]
    """For each axis, each cell's error over what it is allowed."""
    corner: tuple[int, int] | None
    """An axis and its cell where the front is too sharp for the narrowest cell allowed."""


class SpineErrorEstimator:
    """For a dimensionless problem."""

    def __init__(self, problem: Problem, control: ErrorControl, sources: SourceScale) -> None:
        self._sources = sources
        self._control, self._tolerance = control, problem.tolerance
        self._smoothed = problem.equations.front.has_tension
        unevenness = np.ptp(problem.samples["front"]["x"])
        self._faintest = float(np.clip(_FAINTEST_RIPPLE * unevenness, *_FAINTEST_RANGE))
        laws = list(laws_in(problem.equations.species))
        self._habitat = curved_parts(laws, {"x", *problem.region.along}, also={"t"})
        self.least_width = 0.0
        """Cells are no narrower than this until diffusion has had time to cross one."""

    def estimate_error(self, now: SpineSolution, t: float) -> ErrorEstimate:
        """Collective."""
        scales = {name: self._least_scale(now, name) for name in now.densities}
        sizes = {name: np.maximum(abs(u), scales[name]) for name, u in now.densities.items()}
        lengths = np.minimum(now.room, now.front.slant)  # to measure errors in L against
        height = _ripple_height(now, sizes)
        factor = min(max(height, self._faintest) / _SMALL_RIPPLE, 1.0)
        found = [self._density_error_ratios(now, name, sizes[name], factor) for name in sizes]
        found += [self._tail_error_ratios(now, scale) for scale in scales.values()]
        error_ratios = [
            np.max(each, axis=0) for each in zip(*found, *self._of_laws(now, t), strict=True)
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
        tolerance = self._control.step_tolerance(factor if height > self._faintest else 1.0)
        allowed = self._allowed(now, sizes, lengths, tolerance)
        worst = max(float(error_ratio.max()) for error_ratio in error_ratios)
        return ErrorEstimate(allowed, worst, of_front, AxisErrors(error_ratios, corner))

    def _allowed(
        self, now: SpineSolution, sizes: dict[str, Array], lengths: Array, tolerance: float
    ) -> Array:
        columns, depth = now.space.layout, now.mesh.depth
        allowed = np.full_like(now.table, UNCONTROLLED)
        for name, size in sizes.items():
            factors = np.empty(depth.size)
            factors[depth.cell_nodes] = self._factors(now, name, 0)[1][:, None]
            in_density = self._control.allowed_in_density(name, tolerance * factors, size)
            allowed[:, columns[name]] = in_density * now.stretch
        in_position = self._control.allowed_in_position(tolerance, lengths, now.L)
        allowed[:, columns[POSITION][0]] = in_position[now.mesh.spines]
        return allowed.ravel()

    def _least_scale(self, now: SpineSolution, name: str) -> Array:
        """Return the least density that an error at each node is measured against."""
        mesh = now.mesh
        u = self._sources.coming(
            name,
            now.time,
            now.densities[name],
            lambda: now.places | now.densities,
            lambda end: _reach(now, 0) * (mesh.depth.nodes - (end != "front")),
        )
        by_depth, by_spine = mesh.largest(u.max(axis=0, initial=0.0)), mesh.whole(u.max(axis=1))
        peak = by_depth.max()

        def fall(index: int, highest: Array) -> Array:
            axis, reach = mesh.axes[index], _reach(now, index)
            slope = reach * self._control.tail_slope(name, reach * axis.length)
            logs = -np.log(highest / peak + NEGLIGIBLE)
            return envelope(axis.nodes, logs, slope, axis.periodic * axis.length)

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
                widths = _reach(now, index) * axis.widths / self.least_width
                error_ratios[index] = np.minimum(
                    error_ratios[index], error_ratio_of_width(axis, widths)
                )
        return [
            error_ratio / self._factors(now, name, i)[0]
            for i, error_ratio in enumerate(error_ratios)
        ]

    def _tail_error_ratios(self, now: SpineSolution, scale: Array) -> list[Array]:
        """Return how much too far a tail's envelope falls across each cell of each axis."""
        mesh, found = now.mesh, []
        (logs,) = in_cells(mesh, np.log(scale))
        for index, axis in enumerate(mesh.axes):
            falls = abs(logs.take(0, 2 + index) - logs.take(-1, 2 + index))
            falls = falls.max(axis=tuple(range(2, falls.ndim)))
            found.append(
                self._control.tail_error_ratio(worst_on_axis(mesh, falls, index), axis.degree)
            )
        return found

    def _of_laws(self, now: SpineSolution, t: float) -> Iterator[list[Array]]:
        """A law that its cell does not resolve is integrated wrongly, in proportion to the cell."""
        mesh = now.mesh
        for part in self._habitat:
            values = np.nan_to_num(evaluate(part, {**now.places, "t": t}), posinf=0.0, neginf=0.0)
            size = mesh.largest(np.array([abs(values).max(initial=NEGLIGIBLE)]))
            (cells,) = in_cells(mesh, np.broadcast_to(values / size, now.stretch.shape))
            yield [
                worst_on_axis(mesh, roughness(cells, index), index)
                * np.minimum(_reach(now, index) * axis.widths, 1.0)
                / self._control.cell_tolerance()
                for index, axis in enumerate(mesh.axes)
            ]

    def _front_error_ratios(
        self, now: SpineSolution, index: int, lengths: Array, factor: float
    ) -> Array:
        """The error in the front's position or slope, in each cell of an axis."""
        mesh, axis = now.mesh, now.mesh.axes[index]
        spines = mesh.column_spines[:, None]
        errors = roughness(now.L[spines] / _lowest(lengths[spines]), index - 1)
        jumps, steepest = kinks(axis, mesh.by_node(now.L, index))
        gentlest = factor * _SMALL_RIPPLE * lengths.min() / axis.length
        noise = _SLOPE_NOISE * abs(now.L).max() / axis.widths
        return np.maximum(
            worst_on_axis(mesh, errors, index) / self._control.cell_tolerance(factor),
            jumps / (_KINK * max(steepest, gentlest) + noise),
        )

    def _narrowest(self, now: SpineSolution, index: int) -> float:
        axis = now.mesh.axes[index]
        length = min(min(now.room.max(), 1.0) / _reach(now, index), _CUSP_SPAN * axis.length)
        width = _CUSP * math.pow(self._tolerance, 1 / axis.degree) * length
        if self._smoothed:
            return width * (_ROUNDING if now.time < self._control.layer_time else _ROUNDED)
        return width

    def _factors(self, now: SpineSolution, name: str, index: int) -> tuple[Array, Array]:
        widths = _reach(now, index) * now.mesh.axes[index].widths
        return self._control.tolerance_factors(name, now.time, widths)


def _ripple_height(now: SpineSolution, sizes: dict[str, Array]) -> float:
    """How much the front or any density varies along the front, in its own units."""
    densities = now.densities.items()
    uneven = max((abs(u - now.along_mean(u)) / sizes[n]).max(initial=0.0) for n, u in densities)
    in_density = now.mesh.largest(np.array([uneven]))[0]
    return float(max(np.ptp(now.L) / 2 / min(now.room.min(), 1.0), in_density))


def _reach(now: SpineSolution, index: int) -> float:
    """The most that a unit of an axis measures, on a spine or at the front."""
    return float((now.shape.spread(now.L) if index else now.shape.gap(now.L)).max())


def _lowest(cells: Array) -> Array:
    return cells.min(axis=tuple(range(2, cells.ndim)), keepdims=True)
