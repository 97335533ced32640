"""Junctions that follow any other switch of a coupled problem's laws.

`level_nodes.py` follows a law's switch with its own species' density. These follow one with
another density, a scalar or several variables, and the switches of the integrals that laws use.
A steady species or an integral would show at once the error of a jump inside a cell.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from freefront.fem.interval.solution import IntervalSolution
from freefront.model.expression import Operation, apply, names
from freefront.model.features import is_sign_test, margin, margin_size, switch_tests, switches
from freefront.model.law import Law
from freefront.model.problem import Problem, Variables
from freefront.model.scalars import ScalarKind

_LAG = 0.03  # tolerances: how far a junction at its usual speed is behind its switch
_FIRM = 1e-4  # of a margin's size: the least that it changes by between a junction and the next end
_LEAST_SIZE = 1e-3  # of the natural units, for a margin that is near zero with all its variables
_MOST = 20  # more crossings than this are noise
_SAMPLES = np.linspace(0.0, 1.0, 33)
_PASSES = 5  # each narrows a crossing 32-fold, and a straight line then finds it to round-off


class SwitchNodes:
    """The switches of a dimensionless problem that no other junction follows."""

    def __init__(
        self, problem: Problem, followed: Mapping[str, Sequence[float]], width: float
    ) -> None:
        """Find the switches. `followed` has levels with junctions, within `width` of their own."""
        equations = problem.equations
        laws = [law for s in equations.species for law in (s.reaction, s.diffusivity)]
        laws += [s.law for s in equations.unknown_scalars if s.kind is ScalarKind.INTEGRAL]
        unsigned = {species.name for species in equations.species if not species.is_signed}

        def is_own(test: Operation) -> bool:
            used = names(test)
            if not (used - {"x", "t"} and used & {"x", *equations.names}):
                return False
            if len(used) > 1:
                return True
            (name,) = used
            reaches = ((u, 2 * width * max(abs(u), 1.0)) for u in followed.get(name, ()))
            is_followed = any(switches([test], name, u - reach, u + reach) for u, reach in reaches)
            return not (is_followed or (name in unsigned and is_sign_test(test)))

        tests = switch_tests(laws, equations.variables) if equations.is_coupled else []
        self._margins = [(margin(test), margin_size(test)) for test in tests if is_own(test)]
        self._time = _LAG * problem.tolerance * min(problem.times[-1] - problem.start, 1.0)

    def __bool__(self) -> bool:
        return bool(self._margins)

    def found(self, now: IntervalSolution, variables: Variables) -> Iterator[tuple[float, Law]]:
        """Yield the place of each junction, and its outward velocity."""
        for law, node, slope in self._firm_crossings(now, variables):
            gain = 1 / (slope * self._time)
            yield crossing(now, law, variables, node), Law(apply("*", gain, law.expression))

    def are_missing(self, now: IntervalSolution, variables: Variables) -> bool:
        beside = np.add.outer(now.mesh.first_nodes, range(-2, 1))
        return any(node not in beside for _, node, _ in self._firm_crossings(now, variables))

    def _firm_crossings(
        self, now: IntervalSolution, variables: Variables
    ) -> Iterator[tuple[Law, int, float]]:
        """Yield each margin with a node before its zero, and its slope there towards the back."""
        offsets, front = now.node_offsets, now.mesh.first_nodes[now.mesh.front]
        for law, size in self._margins:
            gaps = law.at(variables)
            nodes = np.flatnonzero(np.diff(gaps > 0))
            if not 0 < len(nodes := nodes[nodes != front - 1]) <= _MOST:
                continue
            before, after = np.maximum(nodes - 1, 0), np.minimum(nodes + 2, len(gaps) - 1)
            slopes = (gaps[after] - gaps[before]) / (offsets[after] - offsets[before])
            shares = gaps[nodes] / (gaps[nodes] - gaps[nodes + 1])
            places = offsets[nodes] + shares * (offsets[nodes + 1] - offsets[nodes])
            spans = np.diff([offsets[0], *places, offsets[-1]])
            least = _FIRM * np.maximum((size.at(variables) + 0 * gaps)[nodes], _LEAST_SIZE)
            is_firm = abs(slopes) * np.minimum(spans[:-1], spans[1:]) > least
            for node, slope in zip(nodes[is_firm].tolist(), slopes[is_firm].tolist(), strict=True):
                yield law, node, slope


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
