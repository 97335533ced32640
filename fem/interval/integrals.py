"""The integrals of the 1D weak form on a mesh: their cells, their unknowns and their inputs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx.fem import IntegralType

from freefront.fem import layout
from freefront.fem.interval.forms import SIDES, FormContents, weak_form
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.physics.laws import LawNumbers, separate
from freefront.fem.solve.assembly import CompiledForms
from freefront.fem.solve.compiling import stopwatch
from freefront.model.equations import Equations, Interface, SpeciesLaws
from freefront.model.law import ZERO
from freefront.model.problem import Array


class ModelForms(NamedTuple):
    """Compiled forms, with the numbers of the laws that they are to be used with."""

    contents: FormContents
    compiled: CompiledForms
    numbers: LawNumbers

    @classmethod
    def of(cls, contents: FormContents, dimension: int, degree: int) -> "ModelForms":
        shape, numbers = separate(contents, has_sealed_walls=True)
        return cls(contents, compiled_forms(shape, dimension, degree), numbers)

    @classmethod
    def of_equations(cls, equations: Equations, dimension: int, degree: int) -> "ModelForms":
        contents = FormContents(equations.species, equations.boundaries, equations.unknown_scalars)
        return cls.of(contents, dimension, degree)


@lru_cache(maxsize=64)
def compiled_forms(contents: FormContents, dimension: int, degree: int) -> CompiledForms:
    with stopwatch:
        return CompiledForms(*weak_form(contents, dimension, degree), MPI.COMM_SELF)


class Integral(NamedTuple):
    """The integral over the cells of one piece, or the term at one boundary."""

    forms: ModelForms
    kind: IntegralType
    tag: int
    unknowns: np.ndarray
    """Each row has the unknown behind each of the element's values, or -1 if there is none."""
    corners: Array
    inputs: list[float]
    facets: tuple[int, ...] = ()
    """The end of each cell at which the boundary lies."""


def integrals_on(forms: ModelForms, mesh: IntervalMesh) -> list[Integral]:
    cells = [_cells(forms, mesh, piece) for piece in range(len(mesh.axes))]
    return [*cells, *_facets(forms, mesh)]


def _columns(mesh: IntervalMesh, piece: int, cells: slice, multipliers: list[int]) -> np.ndarray:
    """Return the unknown behind each of the mixed element's values, for some cells of a piece."""
    unknowns, degree = mesh.layout, mesh.degree
    nodes = mesh.axes[piece].cell_nodes[cells].take([0, degree, *range(1, degree)], 1)  # ends first
    ends = mesh.boundaries[piece : piece + 2]
    scalars = [unknowns[layout.position(b.name)][0] if b.moves else -1 for b in ends]
    for name, span in mesh.pieces.items():  # past the front, what crosses counts on its own side
        scalars.append(
            unknowns[layout.mass_balance(name)][min(max(piece - span.start, 0), len(span) - 1)]
        )
    row = [-1] * len(mesh.pieces) * (degree + 1) + scalars + multipliers
    row += mesh.scalar_places.values()
    found = np.array([row], np.intc).repeat(len(nodes), 0)
    for index, (name, span) in enumerate(mesh.pieces.items()):
        if piece in span:
            first = index * (degree + 1)
            found[:, first : first + degree + 1] = mesh.places(name, piece)[nodes]
    return found


def _inputs(mesh: IntervalMesh, *pieces: int) -> list[float]:
    both = (pieces * 2)[:2]
    return [v for p in both for v in (*mesh.ends[p : p + 2], mesh.lengths[p], mesh.normal(0))]


def _coordinates(edges: Array) -> Array:
    points = np.zeros((len(edges) - 1, 2, 3))
    points[:, 0, 0], points[:, 1, 0] = edges[:-1], edges[1:]
    return points


def _cells(main: ModelForms, mesh: IntervalMesh, piece: int) -> Integral:
    columns = _columns(mesh, piece, slice(None), [-1] * main.contents.multipliers)
    tag, points = SIDES.index(mesh.side(piece)), _coordinates(mesh.edges[piece])
    return Integral(main, IntegralType.cell, tag, columns, points, _inputs(mesh, piece))


def _facets(main: ModelForms, mesh: IntervalMesh) -> Iterator[Integral]:
    known = [boundary.name for boundary in main.contents.boundaries]
    for end, boundary in enumerate(mesh.boundaries):
        if not boundary.has_terms:
            continue
        part = main if boundary.name in known else _junction(mesh, boundary, mesh.side(end))
        own = [mesh.layout[name][0] for name in layout.boundary_unknowns(boundary)]
        own += [-1] * (part.contents.multipliers - len(own))
        # The first cell of the piece behind it, and the last of the piece past it.
        cells = [(end, slice(0, 1), 0), (end - 1, slice(-1, None), 1)]
        cells = [cell for cell in cells if 0 <= cell[0] < len(mesh.axes)]
        yield Integral(
            part,
            IntegralType.interior_facet if cells[1:] else IntegralType.exterior_facet,
            known.index(boundary.name) if part is main else 0,
            np.concatenate([_columns(mesh, piece, at, own) for piece, at, _ in cells], axis=1),
            np.concatenate([_coordinates(mesh.edges[piece])[at] for piece, at, _ in cells]),
            _inputs(mesh, *(piece for piece, _, _ in cells)),
            tuple(facet for _, _, facet in cells),
        )


def _junction(mesh: IntervalMesh, boundary: Interface, side: str) -> ModelForms:
    """Return a junction's forms. Most need none of the species' laws, so many models share them."""
    species = tuple(SpeciesLaws(s.name, ZERO, ZERO, side=s.side) for s in mesh.species)
    if any(s.is_steady or s.is_carried for s in mesh.species):
        species = tuple(replace(s, reaction=ZERO) for s in mesh.species)
    scalars = tuple(replace(s, law=ZERO, initial=ZERO) for s in mesh.scalars)
    contents = FormContents(species, (replace(boundary, name="junction"),), scalars, side)
    return ModelForms.of(contents, mesh.dimension, mesh.degree)


def equation_rows(mesh: IntervalMesh) -> np.ndarray:
    """Return the row of each unknown's equation.

    LU does not pivot. So an equation that fixes a density takes the row of that density, and its
    multiplier the row that this leaves. A steady species that passes through needs no such swap.
    """
    steady = {species.name for species in mesh.species if species.is_steady}
    rows = np.arange(mesh.layout.size, dtype=np.intc)
    for end, boundary in enumerate(mesh.boundaries):
        for condition in (c for c in boundary.conditions if c.fixes_density):
            name = condition.species
            past = end - 1 in mesh.pieces[name]
            if name in steady and past and end in mesh.pieces[name]:
                continue
            node = mesh.places(name, end - 1)[-1] if past else mesh.places(name, end)[0]
            own = mesh.layout[layout.condition_unknowns(boundary.name, condition)[0]][0]
            rows[node], rows[own] = own, node
    return rows
