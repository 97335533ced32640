"""The 1D weak form assembled by DOLFINx: one bordered system in the densities and the ends."""

from collections.abc import Iterator, Mapping
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.common import IndexMap
from petsc4py import PETSc

from freefront.fem.interval.integrals import Integral, ModelForms, equation_rows, integrals_on
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.solve.assembly import BoundForms
from freefront.fem.solve.system import JacobianLag, KernelAddresses
from freefront.meshes.cellwise import joined_space
from freefront.model.equations import Equations
from freefront.model.expression import names
from freefront.model.features import switch_tests
from freefront.model.problem import Array

LAGGED = JacobianLag(shift_drift=1.4, most_iterations=4, most_uses=60, by_updates=True)
"""A new matrix costs as much as four iterations. The time hardly depends on these limits."""


def lag_for(equations: Equations) -> JacobianLag:
    """Return no lag if a law switches with the solution, where an old matrix could stall unseen."""
    tests = switch_tests(equations.laws, equations.variables)
    return JacobianLag() if any(names(test) - {"x", "t"} for test in tests) else LAGGED


class IntervalSystem:
    """The 1D equations. Each piece and each boundary is assembled on a small DOLFINx mesh.

    Those meshes share one numbering of the unknowns. Its last entry takes the values of an element
    that stand for no unknown, such as the motion of a wall.
    """

    # The layout is already a band with a border, and its pivots may be of any size.
    options: Mapping[str, str] = {
        "pc_factor_mat_ordering_type": "natural",
        "pc_factor_zeropivot": "1e-300",
    }
    addresses: KernelAddresses | None = None

    def __init__(self, forms: ModelForms, mesh: IntervalMesh, lag: JacobianLag = LAGGED) -> None:
        self.lag, self._mesh, self._size = lag, mesh, mesh.layout.size
        self._integrals, self._rows = integrals_on(forms, mesh), equation_rows(mesh)
        self.matrix = self._new_matrix()

    def _new_matrix(self) -> PETSc.Mat:
        matrix = PETSc.Mat().createAIJ(self._size, nnz=0, comm=PETSc.COMM_SELF)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        return matrix

    def residual(self, t: float, x: Array, xdot: Array, out: Array) -> None:
        out[:] = self._vector([forms.residual for forms in self._at(t, x, xdot)])

    def jacobian(self, t: float, x: Array, xdot: Array, a: float, b: float) -> None:
        from scipy import sparse  # slow to import

        matrices = (dolfinx.fem.assemble_matrix(f.jacobian) for f in self._at(t, x, xdot, a, b))
        parts = [matrix.to_scipy().tocoo() for matrix in matrices]
        row, column, entry = np.hstack([(part.row, part.col, part.data) for part in parts])
        row, column = np.append(self._rows, -1)[row.astype(int)], column.astype(int)
        # Only its own equation depends on a mass balance, and LU would fill in their columns.
        is_kept = (row >= 0) & ((column < self._mesh.first_balance) | (row == column))
        places = row[is_kept], column[is_kept]
        whole = sparse.csr_array((entry[is_kept], places), shape=self.matrix.getSize())
        indices = (each.astype(PETSc.IntType) for each in (whole.indptr, whole.indices))
        self.matrix.setValuesCSR(*indices, whole.data)
        self.matrix.assemble()

    def parameter_derivative(self, t: float, x: Array, xdot: Array, name: str) -> Array:
        return self._vector([forms.sensitivity(name) for forms in self._at(t, x, xdot)])

    def _vector(self, forms: list[dolfinx.fem.Form]) -> Array:
        total, found = np.zeros(self._size + 1), np.empty(self._size)
        for form in forms:
            dolfinx.fem.assemble_vector(total, form)
        found[self._rows] = total[:-1]
        return found

    def _at(self, t: float, x: Array, xdot: Array, *weights: float) -> Iterator[BoundForms]:
        for forms in self._bound:
            forms.set(t, x, xdot, *weights)
            yield forms

    @cached_property
    def _bound(self) -> list[BoundForms]:
        return [self._bind(integral) for integral in self._integrals]

    def _bind(self, integral: Integral) -> BoundForms:
        compiled, corners = integral.forms.compiled, integral.corners[:, :, :1]
        unknowns = (integral.unknowns % (self._size + 1)).reshape(len(corners), -1)
        numbering = IndexMap(MPI.COMM_SELF, self._size + 1)
        element = compiled.symbols.space.ufl_element()
        space = joined_space(element, corners, unknowns, numbering, MPI.COMM_SELF)
        cells = np.arange(len(corners))
        entities = np.column_stack([cells, integral.facets]) if integral.facets else cells
        # DOLFINx numbers a form's integrals by their order, so the others are given no entities.
        others = {
            each.subdomain_id() for each in compiled.form.integrals_by_type(integral.kind.name)
        }
        own = dict.fromkeys(sorted(others), np.zeros(0)) | {integral.tag: entities.ravel()}
        tagged = {integral.kind: [(tag, listed.astype(np.int32)) for tag, listed in own.items()]}
        return BoundForms(compiled, space, tagged, integral.forms.numbers, integral.inputs)
