"""How much error each part of a meshed solution may carry. This is what `tolerance` means."""

import math
from typing import NamedTuple

import numpy as np

from freefront.fem.meshed.forms import POSITION
from freefront.fem.meshed.solution import Solution
from freefront.meshes.axis import grid
from freefront.meshes.spine_adaptation import (
    envelope,
    in_cells,
    kinks,
    no_finer,
    roughness,
    worst_on_axis,
)
from freefront.model.equations import Equations, Stefan
from freefront.model.problem import Array, Problem

# Multiples of the tolerance. Errors of single steps add up, so each gets less. A cell's error is
# well below its highest coefficient, so that gets more.
_STEP_SHARE = 0.1
_CELL_SHARE = 10.0
_SMALL_RIPPLE = 0.1  # a lower ripple has the tolerance cut in proportion to its height
_KINK = 0.1  # of the steepest slope: a larger jump in slope is not resolved
_UNCONTROLLED = 1e100


class Verdict(NamedTuple):
    allowed: Array
    """The error that one step may make in each unknown."""
    excesses: list[Array]
    """For each axis, each cell's error over what it is allowed."""
    of_front: float
    """The worst of these in the shape of the front alone."""
    corner: tuple[int, int] | None
    """An axis and its cell where the front is too sharp for the narrowest cell allowed."""

    @property
    def worst(self) -> float:
        return max(float(excess.max()) for excess in self.excesses)


class Accuracy:
    """Error control for a dimensionless problem, given samples of its first front and density."""

    def __init__(self, problem: Problem, fronts: Array, densities: Array) -> None:
        equations, region = problem.equations, problem.region
        self.tolerance = problem.tolerance
        self._smoothed = equations.front.surface_tension > 0
        self._diffusivity = float(equations.diffusivity(densities).max())
        with np.errstate(all="ignore"):
            growth = float(equations.reaction.derivative()(np.float64(0)))
        growth = growth if 0 < growth < math.inf else 0.0
        self._tail_decay = 1.5 * math.sqrt(growth / self._diffusivity)
        self._faint = 1e-12 * float(densities.max() or 1.0)
        self._faintest_ripple = float(np.clip(1e-4 * np.ptp(fronts), 1e-7, 1e-3))
        first_output = math.sqrt(self._diffusivity * min(problem.times[0], 1.0))
        layer = self._diffusivity / (_haste(equations, densities) or 1e-300)
        self.first_length = 0.1 * min(first_output, region.room(region.front), layer)
        self.settling_time = self.first_length**2 / self._diffusivity
        """Before this, layers that rough initial data set off are not fully resolved."""
        self.grain = 0.0
        """Cells are no narrower than this until diffusion has had time to cross one."""

    def judge(self, now: Solution) -> Verdict:
        """Collective."""
        size = self._sizes(now)
        lengths = np.minimum(now.room, now.front.slant)  # to measure errors in L against
        height = _ripple_height(now, size)
        ripple = min(max(height, self._faintest_ripple) / _SMALL_RIPPLE, 1.0)
        excesses = self._density_excesses(now, size * now.stretch, ripple)
        of_front, corner = 0.0, None
        for index in range(1, len(excesses)):
            excess = self._front_excess(now, index, lengths, ripple)
            widths = now.mesh.axes[index].widths / self._narrowest(now, index)
            sharp = excess * (widths < 1.5)
            if sharp.max() > 1 and not (self._smoothed and now.time < self.settling_time):
                corner = index, int(np.argmax(sharp))
            excess = no_finer(now.mesh.axes[index], excess, widths)
            excesses[index] = np.maximum(excesses[index], excess)
            of_front = max(of_front, excess.max())
        share = _STEP_SHARE * self.tolerance * (ripple if height > self._faintest_ripple else 1)
        allowed = self._allowed(now, size, lengths, max(share, 1e-12))
        return Verdict(allowed, excesses, of_front, corner)

    def _allowed(self, now: Solution, size: Array, lengths: Array, share: float) -> Array:
        depth = now.mesh.depth
        leeway = np.minimum(self._leeway(now, 0), max(1e-3 / share, 1))
        leeway = np.append(np.repeat(leeway, depth.degree), leeway[-1])
        allowed = np.full_like(now.table, _UNCONTROLLED)  # the other fields follow from these two
        allowed[:, : depth.size] = share * leeway * size * now.stretch
        allowed[:, depth.size + POSITION] = (share * lengths + 1e-14 * abs(now.L))[now.mesh.spines]
        return allowed.ravel()

    def _sizes(self, now: Solution) -> Array:
        """The density that an error at each node is measured against.

        It is the local density, since a faint tail grows into tomorrow's bulk and must be right in
        proportion. Where the density falls faster than any tail that matters, or to zero, it is
        an exponential envelope instead.
        """
        mesh, u = now.mesh, abs(now.u)
        peak = max(map(abs, now.density_range))
        if peak < self._faint:
            return np.full_like(u, self._faint)  # dying out: further digits are of no interest

        def fall(index: int, highest: Array) -> Array:
            axis = mesh.axes[index]
            decay = max(self._tail_decay * _reach(now, index), 4 / axis.length)
            return envelope(axis, axis.nodes, -np.log(highest / peak + 1e-200), decay)

        by_spine = mesh.whole(u.max(axis=1))
        along = [fall(i, mesh.by_node(by_spine, i).max(axis=1)) for i in range(1, len(mesh.axes))]
        falls = np.sum(grid(along), axis=0)[mesh.spines, None]
        falls = falls + fall(0, mesh.largest(u.max(axis=0, initial=0.0)))
        # A spike at the front must not excuse errors in the bulk behind it.
        mean = np.average(now.along_mean(u), weights=mesh.depth.node_weights)
        return np.maximum(u, np.minimum(peak * np.exp(-falls.clip(max=400)), abs(mean)))

    def _density_excesses(self, now: Solution, size: Array, ripple: float) -> list[Array]:
        mesh, scale = now.mesh, _lowest(in_cells(now.mesh, size))
        whole = in_cells(mesh, now.m) / scale
        uneven = in_cells(mesh, now.m - now.along_mean(now.m)) / scale
        loose, tight = self._for_cells(1.0), self._for_cells(ripple)
        errors = [np.maximum(roughness(whole, 0) / loose, roughness(uneven, 0) / tight)]
        errors += [roughness(whole, index) / tight for index in range(1, len(mesh.axes))]
        excesses = [worst_on_axis(mesh, error, index) for index, error in enumerate(errors)]
        if now.time * self._diffusivity < self.grain**2:
            for index, axis in enumerate(mesh.axes):
                widths = _reach(now, index) * axis.widths / self.grain
                excesses[index] = no_finer(axis, excesses[index], widths)
        return [excess / self._leeway(now, index) for index, excess in enumerate(excesses)]

    def _front_excess(self, now: Solution, index: int, lengths: Array, ripple: float) -> Array:
        """The error in the front's position or slope, in each cell of an axis."""
        mesh, axis = now.mesh, now.mesh.axes[index]
        spines = mesh.column_spines[:, None]
        errors = roughness(now.L[spines] / _lowest(lengths[spines]), index - 1)
        jumps, steepest = kinks(axis, mesh.by_node(now.L, index))
        gentlest = ripple * _SMALL_RIPPLE * lengths.min() / axis.length
        return np.maximum(
            worst_on_axis(mesh, errors, index) / self._for_cells(ripple),
            jumps / (_KINK * max(steepest, gentlest) + 1e-11 * abs(now.L).max() / axis.widths),
        )

    def _for_cells(self, ripple: float) -> float:
        return max(_CELL_SHARE * self.tolerance * ripple, 1e-12)

    def _narrowest(self, now: Solution, index: int) -> float:
        """A front that needs narrower cells than this has a cusp."""
        length = min(now.room.max(), 1.0) / _reach(now, index)
        width = 0.03 * self.tolerance**0.25 * min(length, now.mesh.axes[index].length / 10)
        if self._smoothed:  # a corner at the start is soon rounded, and a later one is never sharp
            return width * (5 if now.time < self.settling_time else 0.01)
        return width

    def _leeway(self, now: Solution, index: int) -> Array:
        """A massless error in a thin layer has diffused away before anyone looks."""
        widths = _reach(now, index) * now.mesh.axes[index].widths
        thickness = np.maximum(widths, math.sqrt(self._diffusivity * now.time))
        return np.maximum((self.first_length / thickness) ** 2, 1.0)


def _haste(equations: Equations, densities: Array) -> float:
    """About how fast the front can set off. The layer behind it is D over this thick."""
    front = equations.front
    if isinstance(front, Stefan):
        return float(abs(front.kappa * (densities - front.density)).max())
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(abs(front.velocity(densities)), posinf=0.0).max())


def _ripple_height(now: Solution, size: Array) -> float:
    """How much the front or the density varies along the front, in its own units."""
    uneven = (abs(now.u - now.along_mean(now.u)) / size).max(initial=0.0)
    in_density = now.mesh.largest(np.array([uneven]))[0]
    return float(max(np.ptp(now.L) / 2 / min(now.room.min(), 1.0), in_density))


def _reach(now: Solution, index: int) -> float:
    """The most that a unit of an axis measures, on a spine or at the front."""
    return float((now.shape.spread(now.L) if index else now.shape.gap(now.L)).max())


def _lowest(cells: Array) -> Array:
    return cells.min(axis=tuple(range(2, cells.ndim)), keepdims=True)
