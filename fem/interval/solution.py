"""A dimensionless 1D solution at one time: measured, moved to new meshes, and stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from freefront.fem import layout
from freefront.fem.control.tolerance import NEGLIGIBLE
from freefront.fem.interval.mesh import IntervalMesh, between
from freefront.model.problem import Array

type DensitySource = Callable[[str, int, Array], Array]
"""A function that gives a species' density at depths of one piece of a mesh."""


@dataclass(frozen=True, eq=False)
class IntervalSolution:
    """The unknowns and their rates on a 1D mesh, at one time."""

    time: float
    mesh: IntervalMesh
    x: Array
    rate: Array

    @classmethod
    def projected(
        cls, time: float, mesh: IntervalMesh, source: DensitySource, breaks: Callable[[int], Array]
    ) -> "IntervalSolution":
        """Return the solution with the mass of a source, which is smooth between each piece's
        breaks.
        """
        x = np.zeros(mesh.layout.size)
        for piece, axis in enumerate(mesh.axes):
            for name in (name for name, span in mesh.pieces.items() if piece in span):
                own = partial(source, name, piece)
                x[mesh.places(name, piece)] = axis.projected(own, breaks(piece))
        return cls(time, mesh, x, np.zeros(len(x)))

    def with_values(self, time: float, x: Array, rate: Array) -> "IntervalSolution":
        return IntervalSolution(time, self.mesh, x, rate)

    def with_scalars(self, values: Mapping[str, float]) -> "IntervalSolution":
        x = self.x.copy()
        for name in values.keys() & self.mesh.layout.places.keys():
            x[self.mesh.layout[name][0]] = values[name]
        return replace(self, x=x)

    @cached_property
    def moved(self) -> Array:
        return self.mesh.of_ends(self.x)

    @cached_property
    def ends(self) -> Array:
        return self.mesh.ends + self.moved

    @cached_property
    def lengths(self) -> Array:
        return self.mesh.lengths + self.moved[:-1] - self.moved[1:]

    @cached_property
    def widening(self) -> Array:
        """Return each piece's length over what it was when it was laid."""
        return self.lengths / self.mesh.lengths

    @cached_property
    def speeds(self) -> Array:
        """Return the velocity of each end along x."""
        return self.mesh.of_ends(self.rate)

    @cached_property
    def offsets(self) -> Array:
        """Return how far behind the front each end is. Near the front these keep more digits than
        x.
        """
        return self._all_offsets[: len(self.mesh.ends)]

    @cached_property
    def node_offsets(self) -> Array:
        return self._all_offsets[len(self.mesh.ends) :]

    @cached_property
    def _all_offsets(self) -> Array:
        return self.mesh.offsets_by_length.dot(self.lengths)

    def place(self, offsets: Array) -> Array:
        return self.ends[self.mesh.front] - np.sign(self.lengths[0]) * offsets

    @cached_property
    def clearance(self) -> float:
        return min(self.mesh.gaps.at(self.x).tolist())

    @cached_property
    def stretch(self) -> Array:
        return self.stretch_at(self.mesh.node_pieces, self.mesh.node_depths)

    def stretch_at(self, piece: Any, depths: Any) -> Any:
        """Return g / g0, which is m / U, at these depths of a piece, or each in its own piece."""
        mesh, along = self.mesh, self.widening[piece]
        if mesh.dimension == 1:
            return along
        laid, place = between(mesh.ends, piece, depths), between(self.ends, piece, depths)
        is_centre = laid == 0  # where both are in proportion to the piece's length
        return along * ((place + is_centre * along) / (laid + is_centre)) ** (mesh.dimension - 1)

    @cached_property
    def densities(self) -> dict[str, Array]:
        """Return each species' density at its own nodes."""
        places = self.mesh.layout
        return {n: self.x[places[n]] / self.stretch[at] for n, at in self.mesh.nodes.items()}

    @cached_property
    def peaks(self) -> dict[str, float]:
        return {name: float(u[u.argmax()]) for name, u in self.densities.items()}

    @cached_property
    def scalars(self) -> dict[str, float]:
        return {name: self.x[place] for name, place in self.mesh.scalar_places.items()}

    def locate(self, x: float) -> tuple[int, float]:
        """Return the piece and the depth of a place."""
        behind = self.mesh.normal(0) * (self.ends[self.mesh.front] - x)
        piece = int(self.offsets[1:-1].searchsorted(behind))
        return piece, (behind - self.offsets[piece]) / abs(self.lengths[piece])

    def at_depths(self, piece: int, depths: Array) -> dict[str, Array]:
        """Return x and each density at depths of a piece. A species that is not there is 0."""
        found = {
            name: self.density_at(name, piece, depths) if piece in span else 0 * depths
            for name, span in self.mesh.pieces.items()
        }
        return found | {"x": self.ends[piece] - depths * self.lengths[piece]}

    def at_end(self, end: int) -> dict[str, float]:
        """Return the scalars and each density at an end: from behind if it lives behind, and 0 if
        on neither side.
        """
        found = {**self.scalars, **self.mesh.curvature_at(end, self.moved[end])}
        node = self.mesh.first_nodes[end]
        for name, span in self.mesh.pieces.items():
            own = node - self.mesh.nodes[name].start - (end == span.stop)
            found[name] = self.densities[name][own] if span.start <= end <= span.stop else 0.0
        return found

    def mass(self, name: str) -> float:
        weights = self.mesh.node_weights[self.mesh.nodes[name]]
        return float(weights.dot(self.x[self.mesh.layout[name]]))

    def mass_balance(self, name: str) -> float:
        return sum(self.x[self.mesh.layout[layout.mass_balance(name)]].tolist())

    def density_at(self, name: str, piece: int, depths: Array) -> Array:
        mesh = self.mesh
        m = mesh.axes[piece].values_at(self.x[mesh.places(name, piece)], depths)
        return m / self.stretch_at(piece, depths)

    def density_of_places(self, name: str, x: Array) -> Array:
        """Return a density at places. Where it does not live, it is as at the nearest end."""
        span, ends = self.mesh.pieces[name], self.offsets
        behind = self.mesh.normal(0) * (self.ends[self.mesh.front] - x)
        pieces = (np.searchsorted(ends, behind) - 1).clip(span.start, span.stop - 1)
        found = np.empty(len(x))
        for piece in np.unique(pieces).tolist():
            depths = (behind[pieces == piece] - ends[piece]) / abs(self.lengths[piece])
            found[pieces == piece] = self.density_at(name, piece, depths.clip(0, 1))
        return found

    def carried(self, new: "IntervalSolution", changes: Array) -> Array:
        """Return rows of changes from this solution as changes from its copy on a new mesh.

        They are small, so interpolation serves. What mass it loses goes back in proportion.
        """
        old, mesh = self.mesh, new.mesh
        found = np.empty((len(changes), mesh.layout.size))
        for name in mesh.layout.places.keys() - mesh.pieces.keys():
            found[:, mesh.layout[name]] = changes[:, old.layout[name]]
        for name, span in mesh.pieces.items():
            for piece in span:
                before, after = changes[:, old.places(name, piece)], mesh.places(name, piece)
                source, axis = old.axes[piece], mesh.axes[piece]
                m = source.values_at(before, axis.nodes) / self.stretch_at(piece, axis.nodes)
                lost = before @ source.node_weights - m @ axis.node_weights
                size = abs(new.x[after]) + NEGLIGIBLE
                found[:, after] = m + lost[:, None] * (size / (size @ axis.node_weights))
        return found

    def seen_from(
        self, mesh: IntervalMesh, sliver: float = 0.0
    ) -> tuple[DensitySource, Callable[[int], Array]]:
        """Return this solution as a source for a new mesh, with the breaks between its cells.

        A density may jump between pieces, so a new one ignores old ones that it barely overlaps.
        """
        if np.array_equal(mesh.lengths, self.lengths):
            return self.density_at, lambda piece: self.mesh.edges[piece]
        starts, old = mesh.offsets, self.offsets
        edges = self.node_offsets[self.mesh.cell_nodes[:, 0]]

        def source(name: str, piece: int, depths: Array) -> Array:
            at, span = starts[piece] + depths * abs(mesh.lengths[piece]), self.mesh.pieces[name]
            margin = min(sliver, abs(mesh.lengths[piece]) / 4)
            inner = at.clip(starts[piece] + margin, starts[piece + 1] - margin)
            owners = (np.searchsorted(old, inner) - 1).clip(span.start, span.stop - 1)
            found = np.empty_like(at)
            for owner in np.unique(owners):
                own = (at[owners == owner] - old[owner]) / abs(self.lengths[owner])
                found[owners == owner] = self.density_at(name, owner, own)
            return found

        return source, lambda piece: ((edges - starts[piece]) / abs(mesh.lengths[piece])).clip(0, 1)
