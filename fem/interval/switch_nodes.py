"""Junctions that follow the switches of a coupled problem's laws, whatever they depend on.

A steady species or an integral shows at once the error of a jump inside a cell. So each switch
gets its junction as it appears. `level_nodes.py` still follows those on which a density rests.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.physics.ramps import Threshold
from freefront.fem.solve.events import Event
from freefront.model.expression import Operation, apply, names
from freefront.model.features import is_sign_test, margin, margin_size, switch_tests, switches
from freefront.model.law import Law
from freefront.model.problem import Array, Problem, Variables
from freefront.model.scalars import ScalarKind

_LAG = 0.03  # tolerances: how far a junction at its usual speed is behind its switch
# On each side of a firm crossing, the margin grows to so many tolerances of its size, within these
# limits. One that is less firm has either just appeared, or is noise.
_FIRM, _FIRM_RANGE = 20.0, (2e-6, 2e-3)
_LEAST_SIZE = 1e-3  # of the natural units, for a margin that is near zero with all its variables
_MOST = 20  # more crossings than this are noise
_BISECTIONS = 24  # of a step, to find when a crossing became firm
_SAMPLES = np.linspace(0.0, 1.0, 33)
_PASSES = 5  # each narrows a crossing 32-fold, and a straight line then finds it to round-off


class _Crossing(NamedTuple):
    """A zero of a comparison's margin, between a node and the next."""

    margin: Law
    node: int
    slope: float
    """The margin's slope towards the back."""
    firmness: float
    has_junction: bool


class SwitchNodes:
    """The switches of a dimensionless problem, if it has steady species or solves for scalars."""

    def __init__(self, problem: Problem, resting: Sequence[Threshold]) -> None:
        equations = problem.equations
        laws = [law for s in equations.species for law in (s.reaction, s.diffusivity)]
        laws += [s.law for s in equations.unknown_scalars if s.kind is ScalarKind.INTEGRAL]
        unsigned = {species.name for species in equations.species if not species.is_signed}

        def is_own(test: Operation) -> bool:
            used = names(test)
            if not (used - {"x", "t"} and used & {"x", *equations.names}):
                return False
            near = ((r.species, r.level - r.width, r.level + r.width) for r in resting)
            rests = any(switches([test], *each) for each in near if used == {each[0]})
            return not (rests or (used <= unsigned and is_sign_test(test)))

        self.is_needed = bool(equations.unknown_scalars) or any(
            s.is_steady for s in equations.species
        )
        tests = switch_tests(laws, equations.variables) if self.is_needed else []
        self._margins = [(margin(test), margin_size(test)) for test in tests if is_own(test)]
        self._time = _LAG * problem.tolerance * min(problem.times[-1] - problem.start, 1.0)
        self._firm = min(max(_FIRM * problem.tolerance, _FIRM_RANGE[0]), _FIRM_RANGE[1])

    def __bool__(self) -> bool:
        return bool(self._margins)

    def found(self, now: IntervalSolution, variables: Variables) -> Iterator[tuple[float, Law]]:
        """Yield the place of each junction, and its outward velocity."""
        for law, node, slope, firmness, has_junction in self._crossings(now, variables):
            if firmness > (0.5 if has_junction else 1):
                velocity = apply("*", 1 / (slope * self._time), law.expression)
                yield crossing(now, law, variables, node), Law(velocity)

    def are_missing(self, now: IntervalSolution, variables: Variables) -> bool:
        return any(c.firmness > 1 and not c.has_junction for c in self._crossings(now, variables))

    def events(
        self, start: IntervalSolution, variables: Callable[[IntervalSolution], Variables]
    ) -> list[Event]:
        """Return the event at which a switch appears."""

        def distance(time: float, x: Array) -> float:
            now = start.with_values(time, x, x)
            return -1.0 if self.are_missing(now, variables(now)) else 1.0

        return [Event(distance, bisections=_BISECTIONS)] if self else []

    def excused_cells(self, now: IntervalSolution, variables: Variables) -> np.ndarray:
        """Return the cells with a jump that has a junction, or is too new to have done harm."""
        found = (c for c in self._crossings(now, variables) if c.has_junction or c.firmness < 2)
        nodes = [node for each in found for node in (each.node, each.node + 1)]
        beside = (now.mesh.cell_nodes[:, 0] - 2)[:, None], (now.mesh.cell_nodes[:, -1] + 2)[:, None]
        return np.flatnonzero(((beside[0] <= nodes) & (nodes <= beside[1])).any(axis=1))

    def _crossings(self, now: IntervalSolution, variables: Variables) -> Iterator[_Crossing]:
        mesh = now.mesh
        for law, size in self._margins:
            gaps = law.at(variables)
            nodes = np.flatnonzero(np.diff(gaps > 0))
            if not 0 < len(nodes) <= _MOST:
                continue
            peaks = np.maximum.reduceat(abs(gaps), np.append(0, nodes + 1))
            sizes = np.maximum((size.at(variables) + 0 * gaps)[nodes], _LEAST_SIZE)
            firmness = np.minimum(peaks[:-1], peaks[1:]) / (self._firm * sizes)
            own = [
                mesh.first_nodes[end]
                for end, boundary in enumerate(mesh.boundaries)
                if boundary.velocity and boundary.name.startswith("junction")
                if getattr(boundary.velocity.written, "operands", ())[1:] == (law.expression,)
            ]
            for node, firm in zip(nodes.tolist(), firmness.tolist(), strict=True):
                if node != mesh.first_nodes[mesh.front] - 1:
                    pair = [max(node - 1, 0), min(node + 2, len(gaps) - 1)]
                    slope = np.ptp(gaps[pair]) * np.sign(gaps[node + 1] - gaps[node])
                    has_junction = any(abs(node + 1 - first) <= mesh.degree for first in own)
                    yield _Crossing(
                        law, node, slope / np.ptp(now.node_offsets[pair]), firm, has_junction
                    )


def crossing(now: IntervalSolution, law: Law, values: Mapping[str, Any], node: int) -> float:
    """Return where a law changes sign between a node and the next, given its scalars' values."""
    mesh, piece = now.mesh, now.mesh.node_pieces.item(node)
    if mesh.node_pieces[node + 1] != piece:
        return now.ends.item(piece + 1)
    scalars = {name: values[name] for name in law.variables - {"x", *mesh.pieces}}
    low, high = mesh.node_depths[node : node + 2]
    for _ in range(_PASSES):
        depths = low + (high - low) * _SAMPLES
        gaps = law.at(scalars | now.at_depths(piece, depths))
        changes = np.flatnonzero(np.diff(gaps > 0))
        if not len(changes):  # it lies on the node, but for round-off
            return now.ends.item(piece) - depths[abs(gaps).argmin()] * now.lengths.item(piece)
        (low, high), (first, second) = (v[changes[0] :][:2] for v in (depths, gaps))
    depth = low + (high - low) * first / (first - second)
    return now.ends.item(piece) - depth * now.lengths.item(piece)
