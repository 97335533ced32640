"""The 1D weak form assembled on a mesh: one bordered system in m, L and the mass ledger."""

from dataclasses import replace
from functools import lru_cache

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from freefront.fem.compiling import compile_form
from freefront.fem.interval.forms import FRONT, SCALARS, Symbols, weak_form
from freefront.fem.interval.solution import Frame
from freefront.fem.laws import Laws
from freefront.fem.weak_form import CompiledForms
from freefront.meshes.interval import IntervalMesh
from freefront.model.problem import Array


@lru_cache(maxsize=32)
def compiled_forms(laws: Laws, dimension: int, degree: int) -> CompiledForms[Symbols]:
    form = weak_form(laws, dimension, degree)
    residual, jacobian = (compile_form(f, MPI.COMM_SELF) for f in (form.residual, form.jacobian))
    return CompiledForms(form, _abridged(residual), _abridged(jacobian))


def _abridged(compiled: dolfinx.fem.forms.CompiledForm) -> dolfinx.fem.forms.CompiledForm:
    """With only a list of its inputs for UFL, as `create_form` searches that for each new mesh."""
    inputs = (*compiled.ufl_form.coefficients(), *compiled.ufl_form.constants())
    listing = sum(ufl.inner(symbol, symbol) for symbol in inputs)
    return replace(compiled, ufl_form=listing * ufl.dx(compiled.ufl_form.ufl_domain()))


class IntervalSystem:
    """F(x, x') and its exact Jacobian, assembled by DOLFINx."""

    def __init__(
        self, forms: CompiledForms[Symbols], frame: Frame, numbers: list[float], seed_growth: float
    ) -> None:
        symbols = forms.form.symbols
        mesh = _dolfinx_mesh(frame.mesh, symbols.domain.ufl_coordinate_element())
        space = dolfinx.fem.functionspace(mesh, symbols.space.ufl_element())
        cells = np.asarray(mesh.topology.original_cell_index)
        self._joined = _join_copies(space.dofmap.list, frame.mesh.cell_nodes[cells])
        functions = {
            name: dolfinx.fem.Function(space) for name in (symbols.unknowns, symbols.rates)
        }
        functions[symbols.unknowns].x.array[:] = self._joined
        functions[symbols.rates].x.array[:] = self._joined + self._joined.max() + 1
        place = [frame.front, frame.length, np.sign(frame.length), seed_growth]
        values = {symbols.numbers: numbers, symbols.frame: place, forms.form.shift: np.nan}
        constants = {name: dolfinx.fem.Constant(mesh, np.array(v)) for name, v in values.items()}
        front_facet = np.array([np.argmin(cells), 0], dtype=np.int32)
        front = {dolfinx.fem.IntegralType.exterior_facet: [(FRONT, front_facet)]}
        self._residual, self._jacobian = (
            _Packed(
                dolfinx.fem.create_form(form, [space] * rank, mesh, front, functions, constants)
            )
            for rank, form in ((1, forms.residual), (2, forms.jacobian))
        )
        self._shift = int(np.argmax(np.isnan(self._jacobian.constants)))
        self._vector = np.zeros(len(self._joined))
        self._assembled = dolfinx.fem.create_matrix(self._jacobian.form)
        self._entries = self._assembled.data
        self._slots, self._values, self.matrix = _joined_matrix(self._assembled, self._joined)

    # These call DOLFINx's compiled layer: at this size its Python wrappers cost as much again.

    def residual(self, x: Array, rate: Array, out: Array) -> None:
        self._vector.fill(0)
        dolfinx.cpp.fem.assemble_vector(self._vector, *self._residual.at(x, rate))
        out[:] = np.bincount(self._joined, self._vector)

    def jacobian(self, x: Array, rate: Array, shift: float) -> None:
        self._jacobian.constants[self._shift] = shift
        self._entries.fill(0)
        dolfinx.cpp.fem.assemble_matrix(
            self._assembled._cpp_object, *self._jacobian.at(x, rate), []
        )
        self._values[:] = np.bincount(self._slots, self._entries)
        self.matrix.stateIncrease()  # tells PETSc that the values it shares with us have changed


class _Packed:
    """A form with its data laid out for the kernels, as packing costs more than assembling.

    The form's functions must hold the place of each of their entries in [x, x']. Packing them once
    then shows where to fetch from ever after.
    """

    def __init__(self, form: dolfinx.fem.Form) -> None:
        self.form = form
        self.constants = dolfinx.fem.pack_constants(form)
        coefficients = dolfinx.fem.pack_coefficients(form)
        self._sources = [(data.astype(np.intp), data) for data in coefficients.values()]
        self._arguments = (form._cpp_object, self.constants, coefficients)

    def at(self, x: Array, rate: Array) -> tuple[object, ...]:
        both = np.concatenate((x, rate))
        for source, data in self._sources:
            both.take(source, out=data, mode="clip")
        return self._arguments


def _dolfinx_mesh(mesh: IntervalMesh, coordinate_element: object) -> dolfinx.mesh.Mesh:
    cells = np.arange(mesh.cells)[:, None] + np.arange(2)
    made = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, coordinate_element, mesh.edges[:, None])
    made.topology.create_connectivity(0, 1)
    made.topology.create_connectivity(1, 0)
    return made


def _join_copies(cell_dofs: np.ndarray, cell_nodes: np.ndarray) -> np.ndarray:
    """For each of DOLFINx's degrees of freedom, its place in our unknowns."""
    degree = cell_nodes.shape[1] - 1
    joined = np.empty(cell_dofs.max() + 1, dtype=np.intp)
    joined[cell_dofs[:, :-SCALARS]] = cell_nodes[:, [0, degree, *range(1, degree)]]  # ends first
    joined[cell_dofs[:, -SCALARS:]] = cell_nodes.max() + 1 + np.arange(SCALARS)
    return joined


def _joined_matrix(
    assembled: dolfinx.la.MatrixCSR, joined: np.ndarray
) -> tuple[np.ndarray, Array, PETSc.Mat]:
    """Where each assembled entry goes, the values that it is added to, and a matrix on those."""
    size = int(joined.max()) + 1
    rows = np.repeat(joined, np.diff(assembled.indptr))
    places, slots = np.unique(rows * size + joined[assembled.indices], return_inverse=True)
    starts = np.searchsorted(places, size * np.arange(size + 1)).astype(PETSc.IntType)
    values = np.zeros(len(places))
    csr = (starts, (places % size).astype(PETSc.IntType), values)
    return slots, values, PETSc.Mat().createAIJWithArrays(size, csr, comm=PETSc.COMM_SELF)
