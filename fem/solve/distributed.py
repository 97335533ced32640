"""The system of a 2D or 3D mesh, which DOLFINx assembles and PETSc or MUMPS factorises."""

import weakref
from collections.abc import Mapping

from mpi4py import MPI  # noqa: F401 (it must come before DOLFINx)

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from freefront.fem.compat import CoefficientPacker
from freefront.fem.solve.assembly import BoundForms
from freefront.fem.solve.system import JacobianLag, KernelAddresses
from freefront.model.problem import Array

_PATIENT = {"snes_max_it": "12"}  # an old Jacobian needs more iterations than a new one
# Up to so many unknowns on one rank, PETSc's own LU is quicker, as its solves take a third as long.
_SMALL = 12_000
# Scaling and free pivoting would double the time, and mix the bulk's round-off into a faint tail.
# So MUMPS keeps to the diagonal, unless a pivot there all but vanishes.
_MUMPS = {
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": "0",
    "mat_mumps_icntl_8": "0",
    "mat_mumps_cntl_1": "1e-10",
}
# In 2D, ordering by minimum fill is as good as the nested dissection that 3D needs, and quicker.
_MINIMUM_FILL = {"mat_mumps_icntl_7": "2"}


def _lu_options(matrix: PETSc.Mat, dimension: int) -> dict[str, str]:
    if dimension > 2:
        return _MUMPS
    if matrix.getComm().size > 1 or matrix.getSize()[0] > _SMALL:
        return _MUMPS | _MINIMUM_FILL
    ordering = "amd" if PETSc.Sys.hasExternalPackage("amd") else "nd"
    return {"pc_factor_mat_ordering_type": ordering, "pc_factor_zeropivot": "1e-300"}


class DistributedSystem:
    """The equations on a distributed mesh. The unknowns are this rank's own degrees of freedom."""

    # Factorising costs as much as many iterations, and Newton's method converges within these.
    lag = JacobianLag(shift_drift=1.9, most_iterations=6, most_uses=80, lead=1.25)
    addresses: KernelAddresses | None = None

    def __init__(self, forms: BoundForms, user_options: Mapping[str, str]) -> None:
        self._forms = forms
        self._packed = CoefficientPacker(forms.residual, [*forms.functions.values()])
        self._vector = dolfinx.fem.create_vector(forms.space)
        self.matrix = dolfinx.fem.petsc.create_matrix(forms.jacobian)
        solver = _lu_options(self.matrix, forms.space.mesh.topology.dim)
        if any(name.startswith(("pc_", "mat_")) for name in user_options):
            is_lu = user_options.get("pc_type", "lu") == "lu"
            solver = _MUMPS if is_lu else {}
        self.options: Mapping[str, str] = _PATIENT | solver
        # Left to itself, petsc4py would keep a parallel matrix until the process ends.
        weakref.finalize(self, self.matrix.destroy).atexit = False

    def residual(self, t: float, x: Array, xdot: Array, out: Array) -> None:
        self._forms.set(t, x, xdot)
        self._assemble(self._forms.residual, out, self._packed())

    def jacobian(self, t: float, x: Array, xdot: Array, a: float, b: float) -> None:
        self._forms.set(t, x, xdot, a, b)
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._forms.jacobian)
        self.matrix.assemble()

    def parameter_derivative(self, t: float, x: Array, xdot: Array, name: str) -> Array:
        self._forms.set(t, x, xdot)
        self._assemble(self._forms.sensitivity(name), out := np.empty_like(x))
        return out

    def _assemble(self, form: dolfinx.fem.Form, out: Array, coefficients: object = None) -> None:
        self._vector.array.fill(0)
        dolfinx.fem.assemble_vector(self._vector.array, form, coeffs=coefficients)
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        out[:] = self._vector.array[: len(out)]
