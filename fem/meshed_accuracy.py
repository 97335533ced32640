"""How much error each part of a meshed solution may carry. This is what `tolerance` means."""

import math
from typing import NamedTuple

import numpy as np

from freefront.fem.meshed_forms import POSITION
from freefront.fem.meshed_solution import Solution
from freefront.meshes import spine_adaptation as adaptation
from freefront.meshes.spine_adaptation import in_cells, roughness, worst_on_axis
from freefront.model.problem import Array, Problem

# Multiples of the tolerance. Errors of single steps add up, so each gets less. A cell's error is
# well below its highest coefficient, so that gets more.
_STEP_SHARE = 0.2
_CELL_SHARE = 10.0
_RIPPLE_LEEWAY = 10.0  # a ripple is resolved to this many tolerances of its own height
_FAINTEST_RIPPLE = 1e-6
_KINK = 0.3  # of the steepest slope: a larger jump in slope is not resolved
_UNCONTROLLED = 1e100


class Verdict(NamedTuple):
    allowed: Array
    """The error that one step may make in each unknown."""
    excesses: list[Array]
    """For each axis, each cell's error over what it is allowed."""
    corner: tuple[int, int] | None
    """An axis and its cell where the front is too sharp for the narrowest cell allowed."""

    @property
    def worst(self) -> float:
        return max(float(excess.max()) for excess in self.excesses)


class Accuracy:
    """Error control for a dimensionless problem whose density starts between `low` and `high`."""

    def __init__(self, problem: Problem, low: float, high: float) -> None:
        equations, region = problem.equations, problem.region
        self.tolerance = problem.tolerance
        self._smoothed = equations.front.surface_tension > 0
        self._diffusivity = float(equations.diffusivity(np.linspace(low, high, 9)).max())
        with np.errstate(all="ignore"):
            growth = float(equations.reaction.derivative()(np.float64(0)))
        growth = growth if 0 < growth < math.inf else 0.0
        self._tail_decay = 1.5 * math.sqrt(growth / self._diffusivity)
        self._faint = 1e-12 * (high or 1.0)
        lengths = [math.sqrt(self._diffusivity * min(problem.times[0], 1.0))]
        lengths += [abs(region.front - region.wall), region.front if region.round else 1.0]
        self.first_length = 0.1 * min(lengths)
        self.settling_time = self.first_length**2 / self._diffusivity
        """Before this, layers that rough initial data set off are not fully resolved."""
        self.grain = 0.0
        """Cells are no narrower than this until diffusion has had time to cross one."""

    def judge(self, now: Solution) -> Verdict:
        mesh, size = now.mesh, self._sizes(now) * now.stretch
        lengths = np.minimum(now.room, 1.0)
        unevenness = now.m - now.along_mean(now.m)
        ripple = self._ripple(now, lengths, (now.u - now.along_mean(now.u)) * now.stretch / size)
        scale = _lowest(in_cells(mesh, size))
        whole, uneven = (in_cells(mesh, field) / scale for field in (now.m, unevenness))
        loose = _CELL_SHARE * self.tolerance
        tight = max(loose * ripple, 1e-12)

        errors = [np.maximum(roughness(whole, 0) / loose, roughness(uneven, 0) / tight)]
        errors += [roughness(whole, axis) / tight for axis in range(1, len(mesh.axes))]
        excesses = [self._early(now, i, worst_on_axis(mesh, e, i)) for i, e in enumerate(errors)]
        corner = None
        for axis in range(1, len(mesh.axes)):
            excess, sharp = self._front_excess(now, axis, lengths, ripple, tight)
            excesses[axis] = np.maximum(excesses[axis], excess)
            corner = corner if sharp is None else (axis, sharp)
        return Verdict(self._allowed(now, size, lengths), excesses, corner)

    def longest_step(self, now: Solution, rate: Solution) -> float:
        """A step in which a ripple changes little. The error test cannot see a small one."""
        height = np.ptp(now.L)
        if not _FAINTEST_RIPPLE < height / min(now.room.min(), 1.0) < 1:
            return math.inf
        return 2 * self.tolerance**0.2 * height / (np.ptp(rate.L) or 1e-300)

    def _allowed(self, now: Solution, size: Array, lengths: Array) -> Array:
        depth, share = now.mesh.depth, max(_STEP_SHARE * self.tolerance, 1e-12)
        allowed = np.full_like(now.table, _UNCONTROLLED)  # the other fields follow from these
        allowed[:, : depth.size] = share * size
        allowed[:, depth.size + POSITION] = (share * lengths + 1e-14 * now.L)[now.mesh.spines]
        if now.time < self.settling_time:
            leeway = np.minimum(self._leeway(now, 0), max(3e-3 / share, 1))
            allowed[:, : depth.size] *= np.append(np.repeat(leeway, depth.degree), leeway[-1])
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
        by_spine = mesh.whole(u.max(axis=1)).reshape([axis.size for axis in mesh.along])
        profiles = [mesh.largest(u.max(axis=0, initial=0.0))]
        profiles += [np.moveaxis(by_spine, i, 0).reshape(n, -1).max(axis=1) for i, n in
                     enumerate(by_spine.shape)]  # fmt: skip
        falls = []
        for index, (axis, profile) in enumerate(zip(mesh.axes, profiles, strict=True)):
            decay = max(self._tail_decay * _reach(now, index), 4 / axis.length)
            falls.append(
                adaptation.envelope(axis, axis.nodes, -np.log(profile / peak + 1e-200), decay)
            )
        along = falls[1] if len(falls) == 2 else np.add.outer(*falls[1:]).ravel()
        envelope = peak * np.exp(-np.minimum(along[mesh.spines, None] + falls[0], 400))
        # A spike at the front must not excuse errors in the bulk behind it.
        mean = float(now.along_mean(u) @ mesh.depth.node_weights / mesh.depth.node_weights.sum())
        return np.maximum(u, np.minimum(envelope, abs(mean) + self._faint))

    def _ripple(self, now: Solution, lengths: Array, unevenness: Array) -> float:
        """The share of the tolerance that variation along the front gets: less if it is slight."""
        in_density = now.mesh.largest(np.array([abs(unevenness).max(initial=0.0)]))[0]
        height = max(np.ptp(now.L) / 2 / lengths.min(), in_density, _FAINTEST_RIPPLE)
        return min(_RIPPLE_LEEWAY * height, 1.0)

    def _front_excess(
        self, now: Solution, index: int, lengths: Array, ripple: float, tolerance: float
    ) -> tuple[Array, int | None]:
        """The front's error in each cell of an axis, and a cell where it has a corner."""
        mesh, axis = now.mesh, now.mesh.axes[index]
        cells = now.L[mesh.column_spines] / _lowest(lengths[mesh.column_spines][:, None])[:, 0]
        excess = worst_on_axis(mesh, roughness(cells[:, None], index - 1), index) / tolerance
        L = np.moveaxis(now.L.reshape([a.size for a in mesh.along]), index - 1, 0)
        jumps, steepest = adaptation.kinks(axis, L.reshape(axis.size, -1))
        least = ripple / _RIPPLE_LEEWAY * lengths.min() / axis.length
        excess = np.maximum(excess, jumps / (_KINK * max(steepest, least)))

        settled = now.time > self.settling_time
        narrowest = (
            0.03 * self.tolerance**0.25 * min(lengths.max() / _reach(now, index), axis.length / 10)
        )
        narrowest *= 0.01 if self._smoothed and settled else 1
        sharp = (excess > 1) & (axis.widths < 1.5 * narrowest) & (settled or not self._smoothed)
        worst = int(np.argmax(excess * sharp)) if sharp.any() else None
        return _no_finer(excess, axis.widths / narrowest, axis.degree), worst

    def _early(self, now: Solution, index: int, excess: Array) -> Array:
        if now.time * self._diffusivity < self.grain**2:
            axis = now.mesh.axes[index]
            excess = _no_finer(excess, _reach(now, index) * axis.widths / self.grain, axis.degree)
        return excess / self._leeway(now, index)

    def _leeway(self, now: Solution, index: int) -> Array:
        """A massless error in a thin layer has diffused away before anyone looks."""
        widths = _reach(now, index) * now.mesh.axes[index].widths
        thickness = np.maximum(widths, math.sqrt(self._diffusivity * now.time))
        return np.maximum((self.first_length / thickness) ** 2, 1.0)


def _reach(now: Solution, index: int) -> float:
    """The most that a unit of an axis measures, on a spine or at the front."""
    return float((now.shape.spread(now.L) if index else now.shape.gap(now.L)).max())


def _lowest(cells: Array) -> Array:
    return cells.min(axis=tuple(range(2, cells.ndim)), keepdims=True)


def _no_finer(excess: Array, widths: Array, degree: int) -> Array:
    """Cap the excess so that no cell asks to be narrower than 1."""
    return np.minimum(excess, adaptation.TARGET * widths**degree)
