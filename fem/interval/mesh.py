"""The mesh of a 1D run, and where its unknowns lie.

The region is a line of pieces, from the front (or the far wall) back to the wall or rear. Each has
its own fixed interval, and they meet at the front or at junctions, such as where a law jumps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from freefront.fem import layout
from freefront.meshes.axis.axis import Axis
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.law import Law
from freefront.model.problem import Array
from freefront.model.scalars import Scalar
from freefront.model.variables import CURVATURE

DEGREE = 8
_ROUND_OFF = 4e-16
_WIDEST = 0.5  # with a single cell, one chance coefficient could pass for a resolved piece


class Gaps(NamedTuple):
    """The distances that end a run when one of them closes. Each is linear in the unknowns."""

    names: list[tuple[str, str]]
    """The names of what moves and of what it meets, for each gap."""
    starts: Array
    slopes: Array
    places: np.ndarray

    def at(self, x: Array) -> Array:
        return self.starts + self.slopes.dot(x[self.places])


@dataclass(frozen=True, eq=False)
class IntervalMesh:
    """A 1D mesh as it was laid. The unknowns say how far each end has moved since."""

    species: Sequence[SpeciesLaws]
    dimension: int
    boundaries: Sequence[Interface]
    """The boundary or junction at each end of the pieces."""
    ends: Array
    lengths: Array
    """A length is one end less the next. It is kept beside `ends`, as either alone may be tiny."""
    edges: Sequence[Array]
    degree: int = DEGREE
    scalars: Sequence[Scalar] = ()
    """The scalars that are solved for."""

    @cached_property
    def axes(self) -> list[Axis]:
        # Not a method, or each old mesh would be a cycle that waits for the garbage collector.
        volume = partial(_volume, self.ends, self.lengths, self.dimension)
        return [
            Axis(edges, self.degree, weight=partial(volume, piece), widest=_WIDEST)
            for piece, edges in enumerate(self.edges)
        ]

    @cached_property
    def front(self) -> int:
        """Return the front's index among the ends, which is also that of the piece behind it."""
        return [boundary.name for boundary in self.boundaries].index("front")

    def side(self, piece: int) -> str:
        return "beyond" if piece < self.front else "inside"

    @cached_property
    def pieces(self) -> dict[str, range]:
        """Return the pieces on which each species lives."""
        last = {"beyond": self.front}
        return {
            s.name: range(self.front * (s.side == "inside"), last.get(s.side, len(self.edges)))
            for s in self.species
        }

    @cached_property
    def layout(self) -> layout.Layout:
        """Return the unknowns as a band of densities with a border, in which LU fills in very
        little.
        """
        unknowns = layout.Layout()
        for piece, axis in enumerate(self.axes):
            unknowns.add((name for name, span in self.pieces.items() if piece in span), axis.size)
        for name in layout.scalar_unknowns(self.boundaries):
            unknowns.add([name])
        for scalar in self.scalars:
            unknowns.add([layout.variable(scalar.name)])
        for name, span in self.pieces.items():
            unknowns.add([layout.mass_balance(name)], len(span))
        return unknowns

    @cached_property
    def carrying_taxis(self) -> dict[str, tuple[tuple[str, Law], ...]]:
        """Return the taxis of each species that has no diffusion."""
        return {s.name: s.taxis for s in self.species if s.taxis and not s.diffuses}

    @cached_property
    def scalar_places(self) -> dict[str, int]:
        return {s.name: self.layout[layout.variable(s.name)].item() for s in self.scalars}

    @property
    def first_balance(self) -> int:
        """Return the place of the first mass balance. Only mass balances come after it."""
        return int(self.layout[layout.mass_balance(self.species[0].name)][0])

    @cached_property
    def moving(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends that move, and the places of their unknowns."""
        ends = [end for end, boundary in enumerate(self.boundaries) if boundary.moves]
        places = [self.layout[layout.position(self.boundaries[end].name)][0] for end in ends]
        return np.array(ends), np.array(places)

    def of_ends(self, values: Array) -> Array:
        """Return how far or how fast each end has moved, from the unknowns or from their rates."""
        found, (ends, places) = np.zeros(len(self.ends)), self.moving
        found[ends] = values[places]
        return found

    @cached_property
    def gaps(self) -> Gaps:
        unit, last, found = np.eye(len(self.ends)), len(self.lengths), []
        for end, pieces in ((last, self.lengths[self.front :]), (0, self.lengths[: self.front])):
            if len(pieces):
                centre = self.dimension > 1 and self.ends[end] == 0
                name = "centre" if centre else self.boundaries[end].name.replace("_", " ")
                slope = self.normal(end) * (unit[end] - unit[self.front])
                found.append((("front", name), abs(pieces.sum()), slope))
        inmost = last if self.lengths[0] > 0 else 0
        if self.dimension > 1 and self.boundaries[inmost].moves:
            found.append(
                ((self.boundaries[inmost].name, "centre"), self.ends[inmost], unit[inmost])
            )
        names, starts, slopes = zip(*found, strict=True)
        return Gaps(
            list(names), np.array(starts), np.array(slopes)[:, self.moving[0]], self.moving[1]
        )

    @cached_property
    def first_nodes(self) -> list[int]:
        """Return the number of each piece's first node. The nodes of all pieces are numbered in one
        run.
        """
        return [0, *accumulate(axis.size for axis in self.axes)]

    @cached_property
    def node_pieces(self) -> np.ndarray:
        return np.arange(len(self.axes)).repeat([axis.size for axis in self.axes])

    @cached_property
    def first_cells(self) -> list[int]:
        return [0, *accumulate(axis.cells for axis in self.axes)]

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        return np.concatenate(
            [a.cell_nodes + n for a, n in zip(self.axes, self.first_nodes, strict=False)]
        )

    @cached_property
    def uncertainty(self) -> Array:
        """Return the round-off in the places of each cell's nodes, over the cell's width."""
        pieces = zip(self.axes, self.offsets.tolist(), self.lengths.tolist(), strict=False)
        return np.concatenate(
            [_ROUND_OFF * (abs(far / size) + a.edges[1:]) / a.widths for a, far, size in pieces]
        )

    @cached_property
    def node_weights(self) -> Array:
        return np.concatenate([axis.node_weights for axis in self.axes])

    @cached_property
    def nodes(self) -> dict[str, slice]:
        """Return the nodes of each species."""
        return {
            n: slice(self.first_nodes[p.start], self.first_nodes[p.stop])
            for n, p in self.pieces.items()
        }

    @cached_property
    def cells(self) -> dict[str, slice]:
        return {
            n: slice(self.first_cells[p.start], self.first_cells[p.stop])
            for n, p in self.pieces.items()
        }

    @cached_property
    def species_cell_nodes(self) -> dict[str, np.ndarray]:
        """Return the nodes of each species' cells, counted from that species' first node."""
        return {n: self.cell_nodes[cells] - self.nodes[n].start for n, cells in self.cells.items()}

    @cached_property
    def species_cell_ends(self) -> dict[str, np.ndarray]:
        """Return a row of the first of those nodes in each cell, and a row of the last."""
        return {n: nodes[:, :: self.degree].T for n, nodes in self.species_cell_nodes.items()}

    @cached_property
    def mean_weights(self) -> dict[str, Array]:
        """Return the vectors whose products with the species' densities are their means."""
        weights = {name: self.node_weights[nodes] for name, nodes in self.nodes.items()}
        return {name: own / own.sum() for name, own in weights.items()}

    def places(self, name: str, piece: int) -> np.ndarray:
        """Return the places of a species' unknowns on one piece."""
        first = self.first_nodes[piece] - self.nodes[name].start
        return self.layout[name][first : first + self.axes[piece].size]

    def normal(self, end: int) -> float:
        """Return the sign of x that points out of the piece behind an end, or out of the last
        piece.
        """
        return 1.0 if (self.lengths.item(0) > 0) != (end == len(self.lengths)) else -1.0

    def curvature(self, end: int, place: float) -> float:
        return self.normal(end) * (self.dimension - 1) / place if place else 0.0

    def curvature_at(self, end: int, moved: float = 0.0) -> dict[str, float]:
        """Return the curvature as a variable, if the laws of this end use it."""
        is_used = self.boundaries[end].uses_curvature
        return {CURVATURE: self.curvature(end, self.ends[end] + moved)} if is_used else {}

    @cached_property
    def node_depths(self) -> Array:
        return np.concatenate([axis.nodes for axis in self.axes])

    @cached_property
    def offsets(self) -> Array:
        """Return how far behind the front each end is."""
        sizes = abs(self.lengths).tolist()
        beyond = [-size for size in accumulate(reversed(sizes[: self.front]))]
        return np.array([*reversed(beyond), 0.0, *accumulate(sizes[self.front :])])

    @cached_property
    def offsets_by_length(self) -> Array:
        """Return the matrix that takes the pieces' lengths to the offsets of the ends and the
        nodes.
        """
        pieces = np.arange(len(self.lengths))
        ends = self.normal(0) * (pieces < np.arange(len(self.ends))[:, None])
        ends -= ends[self.front]
        before, after = ends[self.node_pieces], ends[self.node_pieces + 1]
        return np.concatenate([ends, before + self.node_depths[:, None] * (after - before)])


def between(ends: Array, piece: Any, depths: Any) -> Any:
    """Return the places at these depths of a piece, or each of its own piece."""
    return (1 - depths) * ends[piece] + depths * ends[piece + 1]


def _volume(ends: Array, lengths: Array, dimension: int, piece: int, depths: Array) -> Array:
    if dimension == 1:
        return np.full(depths.shape, abs(lengths[piece]))
    return abs(lengths[piece]) * between(ends, piece, depths) ** (dimension - 1)
