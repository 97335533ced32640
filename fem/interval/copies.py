"""A 1D problem and slightly changed copies of it, stepped as one system.

The copies take the lead's cells, steps and Newton iterations, so the errors of all are the same
smooth function of the parameters. Their differences are then derivatives, however loose the
tolerance. This is Bock's internal numerical differentiation.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from freefront.fem.control.schedule import Schedule
from freefront.fem.control.tails import Tail
from freefront.fem.control.tolerance import ErrorControl, ErrorEstimate
from freefront.fem.interval import kernels
from freefront.fem.interval.geometry import Interval
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.readings import Measures
from freefront.fem.solve.system import System
from freefront.meshes.axis.element import gauss
from freefront.model.problem import Array, Problem

_ALIKE = 1e-3  # a copy's cell that differs by more than this share was laid by another choice
_AT_END = 1e-9  # of a piece: a place this little outside it is its end, but for round-off
_BIN_POINTS = 12  # of Gauss's rule: a bin far wider than the profile's features would tell nothing


class CopiesDiverged(Exception):
    """A copy cannot share the lead's cells or steps, and must be solved alone."""


@dataclass(frozen=True, eq=False)
class StackedSolution(IntervalSolution):
    """The lead's solution, with the copies' unknowns after its own, where no error is estimated."""

    copy_meshes: Sequence[IntervalMesh]

    @classmethod
    def of(cls, lead: IntervalSolution, copies: Sequence[IntervalSolution]) -> "StackedSolution":
        if not all(_are_alike(lead.mesh, copy.mesh) for copy in copies):
            raise CopiesDiverged
        x, rate = np.hstack([(solution.x, solution.rate) for solution in (lead, *copies)])
        return cls(lead.time, lead.mesh, x, rate, [copy.mesh for copy in copies])

    def with_values(self, time: float, x: Array, rate: Array) -> "StackedSolution":
        return StackedSolution(time, self.mesh, x, rate, self.copy_meshes)

    def apart(self) -> list[IntervalSolution]:
        meshes = self.mesh, *self.copy_meshes
        rows = zip(meshes, *(v.reshape(len(meshes), -1) for v in (self.x, self.rate)), strict=True)
        return [IntervalSolution(self.time, *row) for row in rows]


def _are_alike(lead: IntervalMesh, copy: IntervalMesh) -> bool:
    if lead.layout.size != copy.layout.size or [*map(len, lead.edges)] != [*map(len, copy.edges)]:
        return False
    pairs = zip(lead.axes, copy.axes, strict=True)
    return all(abs(b.widths / a.widths - 1).max() < _ALIKE for a, b in pairs)


class _Copy(Interval):
    """A changed problem that follows the lead, and has no error control of its own."""

    def __init__(self, problem: Problem, lead: Interval) -> None:
        self._lead, self._estimates = lead, iter(list[ErrorEstimate]())
        shared = {name: getattr(lead.given, name) for name in ("scales", "times", "tolerance")}
        super().__init__(replace(problem, **shared), lead.comm)
        if problem.start != lead.given.start or _stops(self.schedule) != _stops(lead.schedule):
            raise CopiesDiverged

    def new_tails(self) -> dict[str, Tail]:
        return self._lead.tails

    def new_control(self) -> ErrorControl:
        return self._lead.control

    def started_by(self, estimates: Sequence[ErrorEstimate]) -> IntervalSolution:
        self._estimates = iter(estimates)
        return self.start()

    def after_event_by(
        self, now: IntervalSolution, number: int, estimates: Sequence[ErrorEstimate]
    ) -> IntervalSolution:
        self._estimates = iter(estimates)
        return self.after_event(now, number)

    def estimate_error(self, now: IntervalSolution) -> ErrorEstimate:
        if len((estimate := next(self._estimates)).indicators) != len(now.mesh.cell_nodes):
            raise CopiesDiverged
        return estimate


def _stops(schedule: Schedule) -> list[float]:
    times = [-math.inf]
    while times[-1] < math.inf:
        times.append(schedule.next_switch(times[-1]))
    return times


class Copies(Interval):
    """Problems that are stepped together, led by the first. Any method may raise CopiesDiverged."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems[0], MPI.COMM_SELF)
        self._copies = [_Copy(problem, self) for problem in problems[1:]]
        self._first_estimates: list[ErrorEstimate] = []
        if self._copies and any(event.condition for event in problems[0].equations.events):
            raise CopiesDiverged  # each meets a condition at its own time

    def start(self) -> StackedSolution:
        lead = super().start()
        return StackedSolution.of(
            lead, [copy.started_by(self._first_estimates) for copy in self._copies]
        )

    def after_event(self, now: IntervalSolution, number: int) -> StackedSolution:
        (_, own), *others = self._paired(now)
        self._first_estimates = []
        lead, pairs = super().after_event(own, number), zip(self._copies, others, strict=True)
        return StackedSolution.of(
            lead,
            [copy.after_event_by(own, number, self._first_estimates) for copy, (_, own) in pairs],
        )

    def estimate_error(self, now: IntervalSolution) -> ErrorEstimate:
        estimate = super().estimate_error(now)
        if not isinstance(now, StackedSolution):
            self._first_estimates.append(estimate)
        return estimate

    def remeshed(
        self,
        good: IntervalSolution,
        like: IntervalSolution,
        estimate: ErrorEstimate | None,
        *,
        coarsen: bool,
    ) -> IntervalSolution:
        if not (isinstance(good, StackedSolution) and isinstance(like, StackedSolution)):
            return super().remeshed(good, like, estimate, coarsen=coarsen)
        lead, *copies = (
            Interval.remeshed(geometry, own, own_like, estimate, coarsen=coarsen)
            for (geometry, own), own_like in zip(self._paired(good), like.apart(), strict=True)
        )
        return StackedSolution.of(lead, copies)

    def history_transfer(
        self, old: IntervalSolution, new: IntervalSolution
    ) -> Callable[[Array], Array] | None:
        pairs = zip(self._paired(old), self._paired(new), strict=True)
        each = [Interval.history_transfer(geometry, a, b) for (geometry, a), (_, b) in pairs]
        if len(found := [*filter(None, each)]) < len(each):
            return None
        return lambda rows: np.hstack(
            [
                transfer(own)
                for transfer, own in zip(found, np.hsplit(rows, len(found)), strict=True)
            ]
        )

    def system(self, start: IntervalSolution) -> System:
        systems = [Interval.system(*pair) for pair in self._paired(start)]
        return _StackedSystem(systems, next(self._paired(start))[1]) if self._copies else systems[0]

    def measures(self, now: IntervalSolution) -> list[Measures]:
        return [geometry.measure(own) for geometry, own in self._paired(now)]

    def densities(
        self, now: IntervalSolution, name: str, places: Array, width: float = 0.0
    ) -> Array:
        """Return a row of densities for each problem, at the places or over bins so wide."""
        scales, x = self.given.scales, places / self.given.scales.length
        rows = [
            _in_bins(geometry, own, name, x, width / scales.length)
            if width
            else _at_places(geometry, own, name, x, now)
            for geometry, own in self._paired(now)
        ]
        return np.array(rows) * scales.unit(name)

    def backs(self, now: IntervalSolution) -> list[float]:
        """Return the place of each problem's wall or rear, in the user's units."""
        return [own.ends[-1] * self.given.scales.length for _, own in self._paired(now)]

    def _paired(self, now: IntervalSolution) -> Iterator[tuple[Interval, IntervalSolution]]:
        assert isinstance(now, StackedSolution)
        return zip([self, *self._copies], now.apart(), strict=True)


def _density(geometry: Interval, now: IntervalSolution, name: str, piece: int, x: Array) -> Array:
    if now.time:
        return now.density_at(name, piece, (now.ends[piece] - x) / now.lengths[piece])
    return geometry.problem.densities[name](x.clip(*sorted(now.ends[piece : piece + 2])))


def _at_places(
    geometry: Interval, now: IntervalSolution, name: str, x: Array, lead: IntervalSolution
) -> Array:
    """Return densities, taking each place to be on the lead's side of every end, to avoid jumps."""
    found = np.zeros_like(x)
    for piece in now.mesh.pieces[name]:
        here = abs((lead.ends[piece] - x) / lead.lengths[piece] - 0.5) <= 0.5 + _AT_END
        found[here] = _density(geometry, now, name, piece, x[here])
    return found


def _in_bins(geometry: Interval, now: IntervalSolution, name: str, x: Array, width: float) -> Array:
    """Return the mass in each bin over its volume, leaving out what lies behind a fixed end."""
    mesh, (points, weights) = now.mesh, gauss(_BIN_POINTS)
    outer = [(mesh.boundaries[end].velocity, end) for end in (0, len(mesh.lengths))]
    limits = [now.ends[e] if not v or v.is_zero else np.inf * mesh.normal(e) for v, e in outer]
    edges, d = (
        np.array([x - width / 2, x + width / 2]).clip(np.min(limits), np.max(limits)),
        mesh.dimension,
    )
    edges, mass = np.maximum(edges, 0) if d > 1 else edges, np.zeros_like(x)
    for piece in mesh.pieces[name]:
        low, high = edges.clip(*sorted(now.ends[piece : piece + 2]))
        at = low + (high - low) * (points[:, None] + 1) / 2
        u = _density(geometry, now, name, piece, at.ravel()).reshape(at.shape)
        mass += (high - low) / 2 * (weights @ (u * at ** (d - 1)))
    volume = np.diff(edges**d, axis=0)[0] / d
    return np.divide(mass, volume, out=np.zeros_like(x), where=volume > 0)


class _StackedSystem:
    """Systems side by side. Newton's method converges as fast with the lead's Jacobian in all."""

    def __init__(self, systems: Sequence[System], start: IntervalSolution) -> None:
        self._systems, lead, self.addresses = systems, systems[0], None
        self.lag, self.options = lead.lag, lead.options
        if lead.addresses:
            ffi = kernels.library().ffi
            contexts = [each.addresses.context for each in systems if each.addresses]
            self._assemblers = ffi.new("Assembler *[]", [ffi.cast("void *", c) for c in contexts])
            self._stack = ffi.new("Stack *", [len(systems), self._assemblers])
            self.addresses = kernels.addresses_of("stacked", self._stack)
        else:  # its matrix has no pattern until it is first assembled
            lead.jacobian(start.time, start.x, start.rate, 1.0, 1.0)
        starts, columns, _ = lead.matrix.getValuesCSR()
        count, size, entries = len(systems), len(starts) - 1, len(columns)
        blocks, self._entries = np.arange(count)[:, None], np.zeros((count, entries))
        indices = np.append(0, starts[1:] + entries * blocks), (columns + size * blocks).ravel()
        csr = *(each.astype(PETSc.IntType) for each in indices), self._entries.ravel()
        self.matrix = PETSc.Mat().createAIJWithArrays(count * size, csr, comm=PETSc.COMM_SELF)

    def residual(self, t: float, x: Array, xdot: Array, out: Array) -> None:
        for system, own, own_rate, own_out in self._split(x, xdot, out):
            system.residual(t, own, own_rate, own_out)

    def jacobian(self, t: float, x: Array, xdot: Array, a: float, b: float) -> None:
        lead, own, own_rate = next(self._split(x, xdot))
        lead.jacobian(t, own, own_rate, a, b)
        self._entries[:] = lead.matrix.getValuesCSR()[2]
        self.matrix.assemble()

    def parameter_derivative(self, t: float, x: Array, xdot: Array, name: str) -> Array:
        parts = self._split(x, xdot)
        return np.hstack([each.parameter_derivative(t, *own, name) for each, *own in parts])

    def _split(self, *arrays: Array) -> Iterator[tuple[Any, ...]]:
        rows = (array.reshape(len(self._systems), -1) for array in arrays)
        return zip(self._systems, *rows, strict=True)
