"""Junctions that follow a level of the density, so that a sharp feature stays put in the mesh.

At a sharp edge, where D all but vanishes, and where a law switches with the density, the solution
needs cells far too fine to be carried through. Seen from a junction that moves with it, the feature
hardly changes, and steps can be long (the freezing method of Beyn and Thuemmler, 2004).
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from freefront.fem.control.tails import Tail
from freefront.fem.control.tolerance import ErrorControl
from freefront.fem.interval.levels import level_after
from freefront.fem.interval.mesh import DEGREE
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.physics.ramps import Threshold
from freefront.fem.physics.regularising import RegularisedLaws
from freefront.model.equations import SpeciesLaws
from freefront.model.expression import substitute
from freefront.model.features import Variation, is_polynomial, switch_tests, switches
from freefront.model.formula import parse
from freefront.model.law import Law
from freefront.model.problem import Array, Problem, Variables

# The gain is no greater than it need be, so that a level which vanishes does no harm.
_FOLLOWING = parse("gain*(u - level)", ("gain", "u", "level"), {})
# How far a junction lags behind its level: of the density at an edge, and of a ramp's width.
_EDGE_LAG, _SWITCH_LAG = 1e-4, 0.05
_RANGE = (1e-4, 100.0)  # of the natural density, over which switches are looked for
_STEEP = 0.01  # of the natural density: a smooth law that changes within this is taken to switch
_FIRM = 3e-4  # of a level: the least that a gentle slope changes the density by, across a piece
_FIRM_IF_STEADY = 3e-6  # a steady species has no error from time steps to move its junction
_PLATEAU = 1e-4  # of a level: where the density has less slope, it crosses by chance
# At an edge, log D rises by this much or more, with each unit of the rise in under this length.
_RISE, _SHARP = 1.0, 0.1
_FAINT = 1e-5  # of the peak: a step this low is not worth following
_RIPPLE = 0.3  # a logarithm that both rises and falls by this between nodes nearby has no step
_WORTH = 15  # cells that an edge must have still to cross, to repay the cost of a junction
_MOST = 40  # noisy data can cross a level very often, and most such crossings soon vanish


class LevelNodes:
    """The levels of a dimensionless problem's densities that junctions should follow."""

    def __init__(
        self,
        given: Problem,
        regularised: RegularisedLaws,
        tails: Mapping[str, Tail],
        control: ErrorControl,
        *,
        has_switches: bool,
    ) -> None:
        """Find the levels. Without `has_switches`, only ramps and steep laws are followed."""
        self._control, problem, ramps = control, regularised.problem, regularised.ramps.thresholds
        self._diffusing = [
            s.name for s in given.equations.species if not is_polynomial(s.diffusivity.expression)
        ]
        self._firmness = {
            s.name: _FIRM_IF_STEADY if s.is_steady else _FIRM for s in given.equations.species
        }
        self._ramp_width = regularised.ramps.width
        self._lower_corners = {r.corners[0] for r in ramps if len(r.corners) == 2}
        self._least_speed = 1 / (given.times[-1] - given.start)
        self._levels = {
            s.name: _switching_levels(s, [r for r in ramps if r.species == s.name], has_switches)
            for s in given.equations.species
            if s.diffuses
        }
        self._sharp = [s for s in problem.equations.species if tails[s.name].is_degenerate]

    def __bool__(self) -> bool:
        return bool(self._sharp) or any(self._levels.values())

    def found(self, now: IntervalSolution, variables: Variables) -> Iterator[tuple[float, Law]]:
        """Yield the place of each junction, and its outward velocity."""
        crossings = [each for species in self._sharp for each in _edges(now, species, variables)]
        crossings = [*self._worth_following(now, crossings), *self._switches(now)]
        for name, node, level in crossings[:_MOST]:
            u, (place, speed, _) = now.densities[name], level_after(now, name, node, level)
            if math.isfinite(place):
                rise = u[min(node + 2, len(u) - 1)] - u[max(node - 1, 0)]
                speed = max(self._least_speed, abs(speed))  # in this order, NaN is dropped
                is_switch = level in self._levels.get(name, ())
                width = self._ramp_width * max(abs(level), 1.0)
                lag = _SWITCH_LAG * width if is_switch else _EDGE_LAG * level
                gain = math.copysign(speed / lag, rise)
                yield place, Law(substitute(_FOLLOWING, {"gain": gain, "u": name, "level": level}))

    def _worth_following(
        self, now: IntervalSolution, edges: list[tuple[str, int, float]]
    ) -> Iterator[tuple[str, int, float]]:
        """Yield the edges that have many cells to cross before they meet another, or an end."""
        mesh, offsets = now.mesh, now.node_offsets
        nodes = [mesh.nodes[name].start + node for name, node, _ in edges]
        marks = np.sort([offsets[0], *offsets[nodes], offsets[-1]])
        for edge, node in zip(edges, nodes, strict=True):
            u, index = now.densities[edge[0]], marks.searchsorted(offsets[node]).clip(1)
            ahead = marks[index + 1 if u[edge[1] + 1] < u[edge[1]] else index - 1]
            cell = (
                offsets[min(node + DEGREE // 2, len(offsets) - 1)]
                - offsets[max(node - DEGREE // 2, 0)]
            )
            if abs(ahead - offsets[node]) > _WORTH * cell:
                yield edge

    def _switches(self, now: IntervalSolution) -> Iterator[tuple[str, int, float]]:
        for name, levels in self._levels.items():
            # A rough start crosses levels by chance, and a reaction has yet to do anything.
            if now.time < self._control.settling_time and name not in self._diffusing:
                continue
            for level in levels:
                nodes, slopes = _firm_crossings(now, name, level, self._firmness[name])
                if level in self._lower_corners:  # on a steep slope, one junction serves both
                    nodes = nodes[slopes < self._ramp_width**0.25]
                yield from ((name, node, level) for node in nodes.tolist())

    def are_missing(self, now: IntervalSolution) -> bool:
        """Return whether a law switches with the density between two nodes inside a piece."""
        if not any(self._levels.values()):
            return False
        mesh = now.mesh
        nodes = [mesh.nodes[name].start + node for name, node, _ in self._switches(now)]
        beside = np.add.outer(mesh.first_nodes, range(-1 - DEGREE // 2, DEGREE // 2))
        return len(nodes) <= _MOST and not np.isin(nodes, beside).all()


def _firm_crossings(
    now: IntervalSolution, name: str, level: float, firmness: float
) -> tuple[np.ndarray, Array]:
    """Return the node before each well-defined crossing of a level, and the slope there."""
    u, offsets = now.densities[name], now.node_offsets[now.mesh.nodes[name]]
    nodes = np.flatnonzero(np.diff(u > level))
    before, after = np.maximum(nodes - 1, 0), np.minimum(nodes + 2, len(u) - 1)
    slopes = abs(u[after] - u[before]) / (offsets[after] - offsets[before])
    gaps = np.diff([offsets[0], *(offsets[nodes] + offsets[nodes + 1]) / 2, offsets[-1]])
    # An error in the density moves the junction, which stretches its pieces and adds to the error.
    clearance = np.minimum(gaps[:-1], gaps[1:])
    is_firm = (slopes > _PLATEAU * abs(level)) & (
        (slopes * clearance > firmness * abs(level)) | (slopes > _STEEP * abs(level))
    )
    return nodes[is_firm], slopes[is_firm]


def _switching_levels(
    given: SpeciesLaws, ramps: list[Threshold], has_switches: bool
) -> list[float]:
    laws, name = (given.diffusivity, given.reaction), given.name
    if all(is_polynomial(law.expression) for law in laws):
        return []
    tests = switch_tests(laws, [name]) if has_switches else []
    found = (switch.at for switch in switches(tests, name, *_RANGE))
    levels = [level for level in found if not any(ramp.covers(level) for ramp in ramps)]
    levels += [level for ramp in ramps for level in ramp.corners]
    steep = Variation(laws, name, *_RANGE).steep_places(_STEEP)
    # Nearer zero it is a law such as log(u), and errors there are relative to the density anyway.
    return levels + [level for level in steep if level > _STEEP / 2]


def _edges(
    now: IntervalSolution, species: SpeciesLaws, variables: Variables
) -> Iterator[tuple[str, int, float]]:
    """Yield the node before each sharp edge, and the density there."""
    nodes, u = now.mesh.nodes[species.name], now.densities[species.name]
    found = [node for node, _ in _steep_runs(now, nodes, species.diffusivity.at(variables)[nodes])]
    # Where D is at its least on both sides, a step in the density still stands all but still.
    for node, run in _steep_runs(now, nodes, sizes := abs(u) + _FAINT * u.max()):
        near = range(max(run.start - DEGREE, 0), run.stop + DEGREE)
        rises = np.diff(np.log(sizes[near.start : near.stop + 1]))
        is_ripple = min(rises.max(), -rises.min()) > _RIPPLE  # as runs ahead of a young edge
        if not (is_ripple or any(other in near for other in found)):
            found.append(node)
    for node in found:
        if min(u[node : node + 2]) > 0:
            yield species.name, node, float(u[node] + u[node + 1]) / 2


def _steep_runs(now: IntervalSolution, nodes: slice, values: Array) -> Iterator[tuple[int, range]]:
    """Yield the steepest node and the range of each run over which the logarithm changes
    sharply.
    """
    rises, gaps = np.diff(np.log(values)), np.diff(now.node_offsets[nodes])
    (apart,) = np.nonzero(np.diff(now.mesh.node_pieces[nodes]) == 0)
    slopes = rises[apart] / gaps[apart]
    kinds = np.sign(slopes) * (abs(slopes) > 1 / _SHARP)
    runs = np.split(np.arange(len(apart)), np.flatnonzero(np.diff(kinds)) + 1)
    for index, run in enumerate(runs):
        if not (kinds[run[0]] and abs(rises[apart[run]].sum()) > _RISE):
            continue
        node, (first, *_, last) = int(apart[run[abs(slopes[run]).argmax()]]), now.mesh.boundaries
        # An edge that touches a boundary moves with it, unless it is coming in from a wall.
        touches_first = index == 0 and (first.moves or kinds[run[0]] > 0)
        touches_last = index == len(runs) - 1 and (last.moves or kinds[run[0]] < 0)
        if not (touches_first or touches_last):
            yield node, range(apart[run[0]], apart[run[-1]])
