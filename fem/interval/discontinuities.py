"""Where a species that does not move has a jump or a kink, which nothing ever smooths.

These are the jumps of its initial data, and each place from which a boundary set off or turned.
"""

from collections.abc import Iterator

import numpy as np

from freefront.fem import layout
from freefront.fem.interval.contacts import value_at_end, with_uniform_pieces
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.slopes import outward_slopes
from freefront.fem.interval.solution import DensitySource, IntervalSolution
from freefront.fem.solve.events import Event
from freefront.model.conditions import NumericTrace
from freefront.model.problem import Problem

_AT_REST = 1e-2  # of the tolerance: a boundary that is slower has not turned


class Discontinuities:
    """The jumps and kinks of a dimensionless problem's immobile species."""

    def __init__(self, problem: Problem) -> None:
        self._problem, equations = problem, problem.equations
        self._immobile = [s.name for s in equations.species if not (s.diffuses or s.is_carried)]
        self._moving = [b.name for b in equations.boundaries if b.moves and self._immobile]
        self.places = list(problem.jumps) if self._immobile else []
        self.headings = dict.fromkeys(self._moving, 0.0)
        """A heading is +1 for a boundary moving out, -1 for one moving in, and 0 until it moves."""

    def __bool__(self) -> bool:
        return bool(self._immobile)

    def _ends(self, mesh: IntervalMesh) -> Iterator[tuple[int, str]]:
        return ((end, b.name) for end, b in enumerate(mesh.boundaries) if b.name in self._moving)

    def note(self, mesh: IntervalMesh, end: int, speed: float, width: float) -> None:
        """Record a discontinuity behind a boundary that has turned, with a sliver of ground
        between.
        """
        name, heading = mesh.boundaries[end].name, self.headings[mesh.boundaries[end].name]
        if _against(heading, speed) > _AT_REST * self._problem.tolerance / 2:
            self.headings[name] = heading = -1.0 if speed < 0 else 1.0
            self.places.append(mesh.ends[end] - heading * mesh.normal(end) * width)

    def speeds(self, now: IntervalSolution) -> Iterator[tuple[int, float]]:
        return ((end, self._speed(now, end)) for end, _ in self._ends(now.mesh))

    def _speed(self, now: IntervalSolution, end: int) -> float:
        """Return a speed from the unknowns alone, which has the sign and the zeros of the true
        one.
        """
        equations, mesh, boundary = self._problem.equations, now.mesh, now.mesh.boundaries[end]
        at = now.at_end(end) | {"x": now.ends[end], "t": self._problem.start + now.time}
        if equations.is_coupled:
            at = equations.with_slopes(at, outward_slopes(now, end, at, None))
            return boundary.speed(at, mesh.curvature(end, at["x"]))
        slopes = dict.fromkeys(equations.names, 0.0)
        for condition in boundary.conditions:
            species, own = (
                equations.of(condition.species),
                layout.condition_unknowns(boundary.name, condition),
            )
            multiplier = now.x[mesh.layout[own[0]][0]] if own else 0.0
            crossing = condition.normal_flux(
                NumericTrace(at[species.name], at, multiplier=multiplier)
            )
            outward = -crossing if species.side == "beyond" else crossing
            carried = at[species.name] * species.drift.at(at) * mesh.normal(end)
            slopes[species.name] = (carried - outward) / (species.diffusivity.at(at) or np.inf)
        return boundary.speed(equations.with_slopes(at, slopes), mesh.curvature(end, at["x"]))

    def events(self, start: IntervalSolution) -> list[Event]:
        def turning(end: int, heading: float) -> Event:
            rest = _AT_REST * self._problem.tolerance
            return Event(
                lambda t, x: rest - _against(heading, self._speed(start.with_values(t, x, x), end))
            )

        return [turning(end, self.headings[name]) for end, name in self._ends(start.mesh)]

    def with_new_ground(
        self, source: DensitySource, mesh: IntervalMesh, values: dict[str, float], sliver: float
    ) -> DensitySource:
        """Return the source, with any sliver that a boundary has gained holding what it finds
        there.
        """
        found: dict[tuple[str, int], float] = {}
        for end, name in self._ends(mesh):
            gained = end if self.headings[name] * (-1) ** (name == "rear") > 0 else end - 1
            if not 0 <= gained < len(mesh.lengths) or abs(mesh.lengths[gained]) > sliver:
                continue
            ahead, at = (
                2 * end - 1 - gained,
                {**values, "x": mesh.ends[end], **mesh.curvature_at(end)},
            )
            for species, span in mesh.pieces.items():
                near = [p for p in (ahead, gained) if p in span]
                at[species] = value_at_end(source, species, near[0], end) if near else 0.0
            for condition in mesh.boundaries[end].conditions:
                if (species := condition.species) in self._immobile:
                    outside = at[species] if ahead in mesh.pieces[species] else None
                    trace = NumericTrace(0.0, at, outside=outside, speed=1.0)
                    found[species, gained] = -condition.normal_flux(trace)
        return with_uniform_pieces(source, found)


def _against(heading: float, speed: float) -> float:
    """Return how fast a boundary moves other than in the way that it is heading."""
    return -heading * speed if heading else abs(speed)
