"""The 1D weak form assembled on a mesh: one bordered system in m, L and the mass ledger."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from freefront.fem.compiling import compile_form
from freefront.fem.interval_forms import FRONT, SCALARS, WeakForm, weak_form
from freefront.fem.laws import Laws
from freefront.meshes.interval import IntervalMesh
from freefront.model.problem import Array

MOVED, LOST, GROWN = range(-SCALARS, 0)
"""Where the scalars sit among the unknowns, after the values of m."""


@dataclass(frozen=True, eq=False)
class CompiledForms:
    form: WeakForm
    degree: int
    residual: dolfinx.fem.forms.CompiledForm
    jacobian: dolfinx.fem.forms.CompiledForm


@lru_cache(maxsize=32)
def compiled_forms(laws: Laws, dimension: int, degree: int) -> CompiledForms:
    form = weak_form(laws, dimension, degree)
    residual, jacobian = (compile_form(f, MPI.COMM_SELF) for f in (form.residual, form.jacobian))
    return CompiledForms(form, degree, residual, jacobian)


@dataclass(frozen=True, eq=False)
class Frame:
    """A mesh laid between the wall and the place where the front was when it was made."""

    mesh: IntervalMesh
    front: float
    wall: float
    dimension: int

    @property
    def length(self) -> float:
        return self.front - self.wall

    def volume_element(self, depths: Array) -> Array:
        return abs(self.length) * (self.front - depths * self.length) ** (self.dimension - 1)

    @cached_property
    def mass_weights(self) -> Array:
        return self.mesh.integration_weights(self.volume_element)

    def stretch(self, moved: float, depths: Array | float) -> Array | float:
        """g / g0, which is m / U, once the front has moved."""
        along = 1 + moved / self.length
        if self.dimension == 1 or self.wall == 0:
            return along**self.dimension
        around = 1 + moved * (1 - depths) / (self.front - depths * self.length)
        return along * around ** (self.dimension - 1)

    def densities(self, x: Array) -> Array:
        """U at the nodes."""
        return x[:MOVED] / self.stretch(x[MOVED], self.mesh.nodes)

    def density_at(self, x: Array, depths: Array) -> Array:
        return self.mesh.evaluate(x, depths) / self.stretch(x[MOVED], depths)

    def front_density(self, x: Array) -> float:
        return float(x[0] / self.stretch(x[MOVED], 0.0))

    def position(self, x: Array) -> float:
        return float(self.front + x[MOVED])


class IntervalSystem:
    """F(x, x') and its exact Jacobian, assembled by DOLFINx."""

    def __init__(
        self, forms: CompiledForms, frame: Frame, numbers: list[float], seed_growth: float
    ) -> None:
        symbols = forms.form.symbols
        mesh = _dolfinx_mesh(frame.mesh, symbols.domain.ufl_coordinate_element())
        space = dolfinx.fem.functionspace(mesh, symbols.space.ufl_element())
        unknowns, rates = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        values = {
            symbols.numbers: np.array(numbers),
            symbols.frame: np.array(
                [frame.front, frame.length, np.sign(frame.length), seed_growth]
            ),
            forms.form.shift: np.float64(1),
        }
        constants = {name: dolfinx.fem.Constant(mesh, value) for name, value in values.items()}
        functions = {symbols.unknowns: unknowns, symbols.rates: rates}
        cells = np.asarray(mesh.topology.original_cell_index)
        front_facet = np.array([np.argmin(cells), 0], dtype=np.int32)
        front = {dolfinx.fem.IntegralType.exterior_facet: [(FRONT, front_facet)]}
        self._residual, self._jacobian = (
            dolfinx.fem.create_form(form, [space] * rank, mesh, front, functions, constants)
            for rank, form in ((1, forms.residual), (2, forms.jacobian))
        )
        self._shift = constants[forms.form.shift].value
        self._unknowns, self._rates = unknowns.x.array, rates.x.array
        self._keep = (unknowns, rates, constants)
        self._joined = _join_copies(space.dofmap.list, frame.mesh.cell_nodes[cells])
        self._vector = np.zeros(len(self._joined))
        self._residual_constants = dolfinx.fem.pack_constants(self._residual)
        self._assembled = dolfinx.fem.create_matrix(self._jacobian)
        self._entries = self._assembled.data
        self._slots, self._values, self.matrix = _joined_matrix(self._assembled, self._joined)

    def residual(self, x: Array, rate: Array, out: Array) -> None:
        self._set(x, rate)
        self._vector.fill(0)
        dolfinx.fem.assemble_vector(self._vector, self._residual, self._residual_constants)
        out[:] = np.bincount(self._joined, self._vector)

    def jacobian(self, x: Array, rate: Array, shift: float) -> None:
        self._set(x, rate)
        self._shift[...] = shift
        self._entries.fill(0)
        dolfinx.fem.assemble_matrix(self._assembled, self._jacobian)
        self._values[:] = np.bincount(self._slots, self._entries)
        self.matrix.assemble()  # tells PETSc that the values it shares with us have changed

    def _set(self, x: Array, rate: Array) -> None:
        self._unknowns[:] = x[self._joined]
        self._rates[:] = rate[self._joined]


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
