"""A dimensionless 1D solution at one time: measured, moved to new meshes, and stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from freefront.fem import layout
from freefront.fem.control.tolerance import NEGLIGIBLE
from freefront.fem.interval.mesh import Frame, between
from freefront.model.problem import Array

type Source = Callable[[str, int, Array], Array]
"""A species' density at depths of one piece of a frame."""


@dataclass(frozen=True, eq=False)
class Moment:
    time: float
    frame: Frame
    x: Array
    rate: Array

    @classmethod
    def projected(
        cls, time: float, frame: Frame, source: Source, breaks: Callable[[int], Array]
    ) -> "Moment":
        """With the source's mass, which is smooth between the breaks of each piece."""
        x = np.zeros(frame.layout.size)
        for piece, axis in enumerate(frame.axes):
            for name in (name for name, span in frame.pieces.items() if piece in span):
                own = partial(source, name, piece)
                x[frame.places(name, piece)] = axis.projected(own, breaks(piece))
        return cls(time, frame, x, np.zeros(len(x)))

    def holding(self, time: float, x: Array, rate: Array) -> "Moment":
        return Moment(time, self.frame, x, rate)

    def with_scalars(self, values: Mapping[str, float]) -> "Moment":
        x = self.x.copy()
        for name in values.keys() & self.frame.layout.places.keys():
            x[self.frame.layout[name][0]] = values[name]
        return replace(self, x=x)

    @cached_property
    def moved(self) -> Array:
        return self.frame.of_ends(self.x)

    @cached_property
    def ends(self) -> Array:
        return self.frame.ends + self.moved

    @cached_property
    def lengths(self) -> Array:
        return self.frame.lengths + self.moved[:-1] - self.moved[1:]

    @cached_property
    def widening(self) -> Array:
        """Each piece's length over what it was when it was laid."""
        return self.lengths / self.frame.lengths

    @cached_property
    def speeds(self) -> Array:
        """Of the ends, along x."""
        return self.frame.of_ends(self.rate)

    @cached_property
    def offsets(self) -> Array:
        """How far behind the front each end is. Near the front these keep more digits than x."""
        return self._all_offsets[: len(self.frame.ends)]

    @cached_property
    def node_offsets(self) -> Array:
        return self._all_offsets[len(self.frame.ends) :]

    @cached_property
    def _all_offsets(self) -> Array:
        return self.frame.offsets_by_length.dot(self.lengths)

    def place(self, offsets: Array) -> Array:
        return self.ends[self.frame.front] - np.sign(self.lengths[0]) * offsets

    @cached_property
    def room(self) -> float:
        return min(self.frame.gaps.at(self.x).tolist())

    @cached_property
    def stretch(self) -> Array:
        return self.stretch_at(self.frame.node_pieces, self.frame.node_depths)

    def stretch_at(self, piece: Any, depths: Any) -> Any:
        """g / g0, which is m / U, at these depths of a piece, or each of its own piece."""
        frame, along = self.frame, self.widening[piece]
        if frame.dimension == 1:
            return along
        laid, place = between(frame.ends, piece, depths), between(self.ends, piece, depths)
        is_centre = laid == 0  # where both are in proportion to the piece's length
        return along * ((place + is_centre * along) / (laid + is_centre)) ** (frame.dimension - 1)

    @cached_property
    def densities(self) -> dict[str, Array]:
        """At each species' own nodes."""
        places = self.frame.layout
        return {n: self.x[places[n]] / self.stretch[at] for n, at in self.frame.nodes.items()}

    @cached_property
    def peaks(self) -> dict[str, float]:
        return {name: float(u[u.argmax()]) for name, u in self.densities.items()}

    def at_end(self, end: int) -> dict[str, float]:
        """Each species' density there: from behind if it lives behind, and 0 if on neither side."""
        found, node = {}, self.frame.first_nodes[end]
        for name, span in self.frame.pieces.items():
            own = node - self.frame.nodes[name].start - (end == span.stop)
            found[name] = self.densities[name][own] if span.start <= end <= span.stop else 0.0
        return found

    def mass(self, name: str) -> float:
        weights = self.frame.node_weights[self.frame.nodes[name]]
        return float(weights.dot(self.x[self.frame.layout[name]]))

    def ledger(self, name: str) -> float:
        return sum(self.x[self.frame.layout[layout.ledger(name)]].tolist())

    def density_at(self, name: str, piece: int, depths: Array) -> Array:
        frame = self.frame
        m = frame.axes[piece].values_at(self.x[frame.places(name, piece)], depths)
        return m / self.stretch_at(piece, depths)

    def carried(self, new: "Moment", changes: Array) -> Array:
        """Rows of changes from this, as changes from the same solution on the same pieces.

        They are small, so interpolation serves. What mass it loses goes back in proportion.
        """
        old, frame = self.frame, new.frame
        found = np.empty((len(changes), frame.layout.size))
        for name in frame.layout.places.keys() - frame.pieces.keys():
            found[:, frame.layout[name]] = changes[:, old.layout[name]]
        for name, span in frame.pieces.items():
            for piece in span:
                before, after = changes[:, old.places(name, piece)], frame.places(name, piece)
                source, axis = old.axes[piece], frame.axes[piece]
                m = source.values_at(before, axis.nodes) / self.stretch_at(piece, axis.nodes)
                lost = before @ source.node_weights - m @ axis.node_weights
                size = abs(new.x[after]) + NEGLIGIBLE
                found[:, after] = m + lost[:, None] * (size / (size @ axis.node_weights))
        return found

    def seen_from(self, frame: Frame, sliver: float = 0.0) -> tuple[Source, Callable[[int], Array]]:
        """As a source for a frame laid at this time, with the breaks between its cells.

        A density may jump at a seam, so a new piece ignores old ones that it overlaps by a sliver.
        """
        if np.array_equal(frame.lengths, self.lengths):
            return self.density_at, lambda piece: self.frame.edges[piece]
        starts, old = frame.offsets, self.offsets
        edges = self.node_offsets[self.frame.cell_nodes[:, 0]]

        def source(name: str, piece: int, depths: Array) -> Array:
            at, span = starts[piece] + depths * abs(frame.lengths[piece]), self.frame.pieces[name]
            margin = min(sliver, abs(frame.lengths[piece]) / 4)
            inner = at.clip(starts[piece] + margin, starts[piece + 1] - margin)
            owners = (np.searchsorted(old, inner) - 1).clip(span.start, span.stop - 1)
            found = np.empty_like(at)
            for owner in np.unique(owners):
                own = (at[owners == owner] - old[owner]) / abs(self.lengths[owner])
                found[owners == owner] = self.density_at(name, owner, own)
            return found

        return source, lambda piece: ((edges - starts[piece]) / abs(frame.lengths[piece])).clip(
            0, 1
        )
