"""The meshed weak form, assembled in parallel: one system in the density and the front."""

import weakref
from functools import lru_cache

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np

from freefront.fem.compiling import compile_form
from freefront.fem.laws import Laws
from freefront.fem.meshed.forms import FRONT, Shape, Symbols, front_fields, weak_form
from freefront.fem.weak_form import CompiledForms
from freefront.meshes.spine_space import front_facets, function_space
from freefront.meshes.spines import SpineMesh
from freefront.model.problem import Array

# Newton's method keeps its matrix, and so its factors, until one of these is passed.
_SHIFT_DRIFT = 1.9
_ITERATIONS = 6  # in one solve
_USES = 80
_weak_form = lru_cache(maxsize=8)(weak_form)


def compiled_forms(
    laws: Laws, dimension: int, degree: int, comm: MPI.Comm
) -> CompiledForms[Symbols]:
    form = _weak_form(laws, dimension, degree)
    return CompiledForms(form, compile_form(form.residual, comm), compile_form(form.jacobian, comm))


class MeshedSystem:
    """F(x, x') and its Jacobian, where x is this rank's table of unknowns, flattened."""

    def __init__(
        self, forms: CompiledForms[Symbols], mesh: SpineMesh, shape: Shape, numbers: list[float]
    ) -> None:
        symbols = forms.form.symbols
        space = function_space(mesh, front_fields(symbols.laws))
        domain = space.mesh
        self._unknowns, self._rates = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        functions = {symbols.unknowns: self._unknowns, symbols.rates: self._rates}
        self._shift = dolfinx.fem.Constant(domain, 0.0)
        constants = {
            symbols.numbers: dolfinx.fem.Constant(domain, np.array(numbers)),
            symbols.frame: dolfinx.fem.Constant(domain, np.array(shape[:4])),
            forms.form.shift: self._shift,
        }
        front = {dolfinx.fem.IntegralType.exterior_facet: [(FRONT, front_facets(mesh, domain))]}
        self._residual, self._jacobian = (
            dolfinx.fem.create_form(form, [space] * rank, domain, front, functions, constants)
            for rank, form in ((1, forms.residual), (2, forms.jacobian))
        )
        self._vector = dolfinx.fem.create_vector(space)
        self.matrix = dolfinx.fem.petsc.create_matrix(self._jacobian)
        # Left to itself, petsc4py would keep a parallel matrix until the process ends.
        weakref.finalize(self, self.matrix.destroy).atexit = False
        self._last_shift, self._iterations, self._uses = 0.0, 0, 0

    def residual(self, x: Array, rate: Array, out: Array) -> None:
        self._set(x, rate)
        self._vector.array.fill(0)
        dolfinx.fem.assemble_vector(self._vector.array, self._residual)
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        out[:] = self._vector.array[: len(out)]

    def jacobian(self, x: Array, rate: Array, shift: float) -> None:
        """An old Jacobian conserves mass as exactly as a new one, and costs nothing."""
        self._iterations = self._iterations + 1 if shift == self._last_shift else 1
        self._last_shift, self._uses = shift, self._uses + 1
        drifted = not 1 / _SHIFT_DRIFT < self._shift.value / shift < _SHIFT_DRIFT
        if drifted or self._iterations > _ITERATIONS or self._uses > _USES:
            self._set(x, rate)
            self._shift.value, self._iterations, self._uses = shift, 1, 1
            self.matrix.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(self.matrix, self._jacobian)
            self.matrix.assemble()

    def _set(self, x: Array, rate: Array) -> None:
        for function, values in ((self._unknowns, x), (self._rates, rate)):
            function.x.array[: len(values)] = values
            function.x.scatter_forward()
