"""A residual with its exact Jacobian: compiled, and assembled by DOLFINx on a distributed mesh."""

import re
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl

from freefront.fem.callbacks import Callbacks, Reuse, python_callbacks
from freefront.fem.compiling import compile_form
from freefront.fem.frontal import solver as frontal
from freefront.fem.laws import Inputs
from freefront.model.problem import Array

_OF_MATRIX = re.compile("pc_|ksp_|mat_|_fd|_mf|jacobian")  # options that need PETSc's own solvers
_MUMPS = {"pc_factor_mat_solver_type": "mumps"}
_PATIENT = {"snes_max_it": "12"}  # an old Jacobian needs more iterations than a new one


class Symbols:
    """What a form is written in: the unknowns, their rates, their test functions and the inputs."""

    def __init__(self, domain: ufl.Mesh, element: Any, shape: object, own_inputs: int) -> None:
        self.domain, self.space = domain, ufl.FunctionSpace(domain, element)
        self.unknowns, self.rates = ufl.Coefficient(self.space), ufl.Coefficient(self.space)
        self.tests = ufl.TestFunction(self.space)
        self.inputs = Inputs(domain, shape, own_inputs)


@dataclass(frozen=True, eq=False)
class CompiledForms:
    symbols: Symbols
    residual: dolfinx.fem.forms.CompiledForm
    jacobian: dolfinx.fem.forms.CompiledForm
    """dF/dx + shift dF/dx'"""

    @classmethod
    def of(cls, s: Symbols, residual: ufl.Form, comm: MPI.Comm) -> "CompiledForms":
        """Collective."""
        change = ufl.TrialFunction(s.space)
        by_value, by_rate = (ufl.derivative(residual, x, change) for x in (s.unknowns, s.rates))
        jacobian = by_value + s.inputs.shift * by_rate
        return cls(s, *(_abridged(compile_form(form, comm)) for form in (residual, jacobian)))


def _abridged(compiled: dolfinx.fem.forms.CompiledForm) -> dolfinx.fem.forms.CompiledForm:
    """To bind a form to each new mesh, DOLFINx searches all of it for what it takes as input."""
    form = compiled.ufl_form
    inputs = (x[0] if x.ufl_shape else x for x in (*form.coefficients(), *form.constants()))
    return replace(compiled, ufl_form=sum(inputs) * ufl.dx(form.ufl_domain()))


class _Packing:
    """A form's coefficients cell by cell, as its kernels read them.

    On a large mesh DOLFINx takes longer to pack them, in fresh memory, than the residual's kernels
    take to run. So it packs only their numbers, once, and the values are then gathered by those.
    """

    def __init__(self, form: dolfinx.fem.Form, functions: Sequence[dolfinx.fem.Function]) -> None:
        self._arrays = [function.x.array for function in functions]
        kept, first = [array.copy() for array in self._arrays], 0
        for array in self._arrays:
            array[:] = first + np.arange(len(array))
            first += len(array)
        self._tables: dict[Any, Array] = dolfinx.fem.pack_coefficients(form)
        self._places = [table.astype(np.intp) for table in self._tables.values()]
        for array, values in zip(self._arrays, kept, strict=True):
            array[:] = values

    def __call__(self) -> dict[Any, Array]:
        values = np.concatenate(self._arrays)
        for table, places in zip(self._tables.values(), self._places, strict=True):
            values.take(places, out=table, mode="wrap")  # which, unlike "raise", makes no copy
        return self._tables


class DistributedSystem:
    """x is this rank's own degrees of freedom.

    `facets` gives each tag's cells and local facets, and `places` some coordinates of each cell.
    """

    # Factorising costs as much as many iterations, and Newton's method converges within these.
    reuse = Reuse(shift_drift=1.9, most_iterations=6, most_uses=80, lead=1.25)

    def __init__(
        self,
        forms: CompiledForms,
        space: dolfinx.fem.FunctionSpace,
        facets: Mapping[int, np.ndarray],
        places: Array,
        inputs: Sequence[float],
        user_options: Mapping[str, str],
        fixed: Mapping[ufl.Coefficient, dolfinx.fem.Function] | None = None,
    ) -> None:
        symbols, mesh = forms.symbols, space.mesh
        self._unknowns, self._rates = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        self._inputs = dolfinx.fem.Constant(mesh, np.array([0.0, 0.0, *inputs]))
        functions = {symbols.unknowns: self._unknowns, symbols.rates: self._rates, **(fixed or {})}
        data = (
            {dolfinx.fem.IntegralType.exterior_facet: sorted(facets.items())},
            functions,
            {symbols.inputs.constant: self._inputs},
        )
        self._residual = dolfinx.fem.create_form(forms.residual, [space], mesh, *data)
        self._jacobian = dolfinx.fem.create_form(forms.jacobian, [space, space], mesh, *data)
        self._packed = _Packing(self._residual, [*functions.values()])
        self._vector = dolfinx.fem.create_vector(space)
        if any(_OF_MATRIX.search(name) for name in user_options):
            self.matrix = dolfinx.fem.petsc.create_matrix(self._jacobian)
            solver = _MUMPS if user_options.get("pc_type", "lu") == "lu" else {}
        else:
            self.matrix, solver = frontal.matrix_for(space, places), frontal.OPTIONS
        self.options: Mapping[str, str] = _PATIENT | solver
        # Left to itself, petsc4py would keep a parallel matrix until the process ends.
        weakref.finalize(self, self.matrix.destroy).atexit = False

    def callbacks(self) -> Callbacks:
        return python_callbacks(self.matrix.getLocalSize()[0], self.residual, self.jacobian)

    def residual(self, t: float, x: Array, rate: Array, out: Array) -> None:
        self._set(t, x, rate)
        self._vector.array.fill(0)
        dolfinx.fem.assemble_vector(self._vector.array, self._residual, coeffs=self._packed())
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        out[:] = self._vector.array[: len(out)]

    def jacobian(self, t: float, x: Array, rate: Array, shift: float) -> None:
        self._set(t, x, rate, shift)
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._jacobian)
        self.matrix.assemble()

    def _set(self, t: float, x: Array, rate: Array, shift: float = 0.0) -> None:
        self._inputs.value[:2] = t, shift
        for function, values in ((self._unknowns, x), (self._rates, rate)):
            function.x.array[: len(values)] = values
            function.x.scatter_forward()
