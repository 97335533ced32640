"""The 1D weak form assembled on a frame: one bordered system in the densities and the ends.

DOLFINx compiles the form. A 1D mesh has so few cells that building DOLFINx's mesh and calling its
assembler would cost more than the arithmetic, so kernels.c runs the form's kernels directly.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from freefront.fem import compiling, layout
from freefront.fem.assembly import CompiledForms
from freefront.fem.callbacks import Callbacks, Reuse, native, pointer
from freefront.fem.interval.forms import SIDES, Contents, weak_form
from freefront.fem.interval.frame import Frame
from freefront.fem.laws import separate
from freefront.model.equations import Boundary, Equations, SpeciesLaws
from freefront.model.expression import names
from freefront.model.features import switch_tests
from freefront.model.law import ZERO
from freefront.model.problem import Array

_CELL, _EXTERIOR_FACET, _INTERIOR_FACET = range(3)  # ufcx_integral_type
# A new matrix costs as much as four iterations. The time hardly depends on these limits.
_LAGGED = Reuse(shift_drift=1.4, most_iterations=4, most_uses=60, by_updates=True)
# The layout is already a band with a border, and its pivots may be of any size.
_OPTIONS: Mapping[str, str] = {
    "pc_factor_mat_ordering_type": "natural",
    "pc_factor_zeropivot": "1e-300",
}


class Part(NamedTuple):
    """A compiled form with the numbers of its laws."""

    contents: Contents
    forms: CompiledForms
    numbers: list[float]

    @classmethod
    def of(cls, contents: Contents, dimension: int, degree: int) -> "Part":
        shape, numbers = separate(contents)
        return cls(contents, compiled_forms(shape, dimension, degree), numbers)

    @classmethod
    def of_equations(cls, equations: Equations, dimension: int, degree: int) -> "Part":
        return cls.of(Contents(equations.species, equations.boundaries), dimension, degree)


@lru_cache(maxsize=64)
def compiled_forms(contents: Contents, dimension: int, degree: int) -> CompiledForms:
    with compiling.stopwatch:
        return CompiledForms.of(*weak_form(contents, dimension, degree), MPI.COMM_SELF)


class _Entities(NamedTuple):
    """The cells or the facet of one integral, each with its unknowns in the element's order."""

    part: Part
    integral: tuple[int, int]
    """Its type and its tag."""
    columns: np.ndarray
    """-1 stands for none."""
    coordinates: Array
    inputs: list[float]
    facets: tuple[int, int] = (0, 1)


def reuse_for(equations: Equations) -> Reuse:
    """None if a law switches with the solution, where an old matrix could stall unseen."""
    tests = switch_tests(equations.laws, equations.variables)
    return Reuse() if any(names(test) - {"x", "t"} for test in tests) else _LAGGED


class IntervalSystem:
    def __init__(self, main: Part, frame: Frame, reuse: Reuse = _LAGGED) -> None:
        self.reuse, self.options = reuse, _OPTIONS
        compiled, size, self._kept = native(), frame.layout.size, list[Any]()
        entities = [_cells(main, frame, piece) for piece in range(len(frame.axes))]
        entities += _facets(main, frame)
        batches = compiled.ffi.new("Batch[]", [self._batch(each) for each in entities])
        most = sum(e.columns.size * e.columns.shape[1] for e in entities)
        sizes = most, size + 1, most, 2 * (most + size)
        slots, starts, columns, work = (np.empty(count, np.intc) for count in sizes)
        fields = [size, len(batches), batches, self._keep(_equation_rows(frame)), self._keep(slots)]
        self._kept.append(batches)
        self.assembler = compiled.ffi.new("Assembler *", fields)
        first_ledger = frame.layout[layout.ledger(frame.species[0].name)][0]
        compiled.lib.lay_out(self.assembler, first_ledger, *map(pointer, (starts, columns, work)))
        indices = (each.astype(PETSc.IntType) for each in (starts, columns[: starts[-1]]))
        csr = *indices, np.zeros(starts[-1])
        self.matrix = PETSc.Mat().createAIJWithArrays(size, csr, comm=PETSc.COMM_SELF)

    def callbacks(self) -> Callbacks:
        lib, address = native().lib, native().ffi.addressof
        functions = address(lib, "assemble_residual"), address(lib, "assemble_jacobian")
        return Callbacks(*functions, self.assembler, [])

    def _keep(self, array: np.ndarray) -> Any:
        self._kept.append(pointer(array))
        return self._kept[-1]

    def _batch(self, e: _Entities) -> list[Any]:
        kernels = [_kernels(e.part.forms, form, e.integral) for form in ("residual", "jacobian")]
        self._kept += kernels
        constants = np.array([0.0, 0.0, *e.part.numbers, *e.inputs])
        sizes = *e.columns.shape, e.coordinates.size // len(e.columns)
        arrays = map(self._keep, (e.columns, e.coordinates, constants))
        return [kernels[0][0], kernels[1][0], *sizes, *arrays, e.facets]


@lru_cache(maxsize=1024)
def _kernels(forms: CompiledForms, which: str, integral: tuple[int, int]) -> tuple[Any, Any]:
    """Those of one integral, for kernels.c, with what must be kept alive."""
    compiled, (kind, tag) = getattr(forms, which), integral
    form, address = compiled.ufcx_form, compiled.module.ffi.cast
    kernels = [
        native().ffi.cast("void *", int(address("uintptr_t", found.tabulate_tensor_float64)))
        for index in range(form.form_integral_offsets[kind], form.form_integral_offsets[kind + 1])
        if form.form_integral_ids[index] == tag and (found := form.form_integrals[index])
    ]
    listed = compiled.ufl_form.coefficients()
    used = (listed[form.original_coefficient_positions[i]] for i in range(form.num_coefficients))
    are_rates = [coefficient is forms.symbols.rates for coefficient in used]
    functions = native().ffi.new("void *[]", kernels)
    fields = [len(kernels), len(are_rates), functions, are_rates]
    return native().ffi.new("Kernels *", fields), functions


def _columns(frame: Frame, piece: int, cells: slice, multipliers: list[int]) -> np.ndarray:
    """For some cells of a piece, the unknown behind each of the mixed element's values."""
    unknowns, degree = frame.layout, frame.degree
    nodes = (
        frame.axes[piece].cell_nodes[cells].take([0, degree, *range(1, degree)], 1)
    )  # ends first
    ends = frame.boundaries[piece : piece + 2]
    scalars = [unknowns[layout.position(b.name)][0] if b.moves else -1 for b in ends]
    for name, span in frame.pieces.items():  # past the front, what crosses counts on its own side
        scalars.append(
            unknowns[layout.ledger(name)][min(max(piece - span.start, 0), len(span) - 1)]
        )
    row = [-1] * len(frame.pieces) * (degree + 1) + scalars + multipliers
    found = np.array([row], np.intc).repeat(len(nodes), 0)
    for index, (name, span) in enumerate(frame.pieces.items()):
        if piece in span:
            first = index * (degree + 1)
            found[:, first : first + degree + 1] = frame.places(name, piece)[nodes]
    return found


def _inputs(frame: Frame, *pieces: int) -> list[float]:
    both = (pieces * 2)[:2]
    return [v for p in both for v in (*frame.ends[p : p + 2], frame.lengths[p], frame.normal(0))]


def _coordinates(edges: Array) -> Array:
    points = np.zeros((len(edges) - 1, 2, 3))
    points[:, 0, 0], points[:, 1, 0] = edges[:-1], edges[1:]
    return points


def _cells(main: Part, frame: Frame, piece: int) -> _Entities:
    columns = _columns(frame, piece, slice(None), [-1] * main.contents.multipliers)
    tag, points = SIDES.index(frame.side(piece)), _coordinates(frame.edges[piece])
    return _Entities(main, (_CELL, tag), columns, points, _inputs(frame, piece))


def _facets(main: Part, frame: Frame) -> Iterator[_Entities]:
    known = [boundary.name for boundary in main.contents.boundaries]
    for end, boundary in enumerate(frame.boundaries):
        if boundary.is_inert:
            continue
        part = main if boundary.name in known else _junction(frame, boundary, frame.side(end))
        own = [frame.layout[name][0] for name in layout.boundary_unknowns(boundary)]
        own += [-1] * (part.contents.multipliers - len(own))
        # The first cell of the piece behind it, and the last of the piece past it.
        cells = [(end, slice(0, 1), 0), (end - 1, slice(-1, None), 1)]
        cells = [cell for cell in cells if 0 <= cell[0] < len(frame.axes)]
        yield _Entities(
            part,
            (
                _INTERIOR_FACET if cells[1:] else _EXTERIOR_FACET,
                known.index(boundary.name) if part is main else 0,
            ),
            np.concatenate([_columns(frame, piece, at, own) for piece, at, _ in cells], axis=1),
            np.concatenate([_coordinates(frame.edges[piece])[at] for piece, at, _ in cells]),
            _inputs(frame, *(piece for piece, _, _ in cells)),
            (cells[0][2], 1),
        )


def _junction(frame: Frame, boundary: Boundary, side: str) -> Part:
    """Its terms need none of the species' laws, so one compiled form serves many models."""
    species = tuple(SpeciesLaws(s.name, ZERO, ZERO, side=s.side) for s in frame.species)
    contents = Contents(species, (replace(boundary, name="junction"),), side)
    return Part.of(contents, frame.dimension, frame.degree)


def _equation_rows(frame: Frame) -> np.ndarray:
    """The row of each unknown's equation.

    LU does not pivot. So an equation that fixes a density takes the row of that density, and its
    multiplier the row that this leaves.
    """
    rows = np.arange(frame.layout.size, dtype=np.intc)
    for end, boundary in enumerate(frame.boundaries):
        for condition in (c for c in boundary.conditions if c.fixes_density):
            name = condition.species
            past = end - 1 in frame.pieces[name]
            node = frame.places(name, end - 1)[-1] if past else frame.places(name, end)[0]
            own = frame.layout[layout.condition_unknowns(boundary.name, condition)[0]][0]
            rows[node], rows[own] = own, node
    return rows
