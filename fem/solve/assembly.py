"""A residual with its exact derivatives: compiled once, and bound to each mesh for DOLFINx."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from freefront.fem.physics.laws import Inputs, LawNumbers
from freefront.fem.solve.compiling import compile_form, stopwatch
from freefront.model.problem import Array

type Entities = Mapping[dolfinx.fem.IntegralType, Sequence[tuple[int, np.ndarray]]]
"""For each kind of integral, each tag with its cells, or its pairs of a cell and a facet."""


def on_facets(facets: Mapping[int, np.ndarray]) -> Entities:
    """Return the entities of a form whose only tagged integrals are on these outer facets."""
    return {dolfinx.fem.IntegralType.exterior_facet: sorted(facets.items())}


class Symbols:
    """What a form is written in: the unknowns, their rates, their test functions and the inputs."""

    def __init__(self, domain: ufl.Mesh, element: Any, shape: object, own_inputs: int) -> None:
        self.domain, self.space = domain, ufl.FunctionSpace(domain, element)
        self.unknowns, self.rates = ufl.Coefficient(self.space), ufl.Coefficient(self.space)
        self.tests = ufl.TestFunction(self.space)
        self.inputs = Inputs(domain, shape, own_inputs)


@dataclass(frozen=True, eq=False)
class CompiledForms:
    """The residual F of one weak form, and its derivatives. Compiling any of them is collective."""

    symbols: Symbols
    form: ufl.Form
    comm: MPI.Comm

    @cached_property
    def residual(self) -> dolfinx.fem.forms.CompiledForm:
        return self._compiled(self._switched(0.0))

    @cached_property
    def jacobian(self) -> dolfinx.fem.forms.CompiledForm:
        """Return a dF/dx + b dF/dx'."""
        s, (a, b) = self.symbols, self.symbols.inputs.weights
        change = ufl.TrialFunction(s.space)
        form = self._switched(0.0)
        by_value, by_rate = (ufl.derivative(form, x, change) for x in (s.unknowns, s.rates))
        return self._compiled(a * by_value + b * by_rate)

    @cached_property
    def sensitivity(self) -> dolfinx.fem.forms.CompiledForm:
        """Return the derivative of F as the inputs move in their `direction`."""
        inputs = self.symbols.inputs
        distance = ufl.variable(inputs.direction[0])  # which is 0, as no parameter changes the time
        moved = {inputs.constant: inputs.constant + distance * inputs.direction}
        return self._compiled(ufl.diff(ufl.replace(self._switched(1.0), moved), distance))

    def _switched(self, value: float) -> ufl.Form:
        """Return the form with or without the terms that only `sensitivity` needs."""
        switch = self.symbols.inputs.is_differentiating
        is_used = any(constant is switch for constant in self.form.constants())
        return ufl.replace(self.form, {switch: ufl.as_ufl(value)}) if is_used else self.form

    def _compiled(self, form: ufl.Form) -> dolfinx.fem.forms.CompiledForm:
        with stopwatch:
            compiled = compile_form(form, self.comm)
        # To bind a form to each new mesh, DOLFINx searches all of it for what it takes as input.
        inputs = (x[0] if x.ufl_shape else x for x in (*form.coefficients(), *form.constants()))
        return replace(compiled, ufl_form=sum(inputs) * ufl.dx(form.ufl_domain()))


class BoundForms:
    """Compiled forms on one function space, with the functions and the numbers that they read."""

    def __init__(
        self,
        forms: CompiledForms,
        space: dolfinx.fem.FunctionSpace,
        entities: Entities,
        numbers: LawNumbers,
        own_inputs: Sequence[float] = (),
        fixed: Mapping[ufl.Coefficient, dolfinx.fem.Function] | None = None,
    ) -> None:
        self._forms, self.space, self._entities, self._numbers = forms, space, entities, numbers
        self._unknowns, self._rates = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        symbols, values = forms.symbols, Inputs.values(numbers.values, own_inputs)
        self.functions = {symbols.unknowns: self._unknowns, symbols.rates: self._rates}
        self.functions |= fixed or {}
        self._inputs = dolfinx.fem.Constant(space.mesh, values)
        self._direction = dolfinx.fem.Constant(space.mesh, np.zeros_like(values))
        self.residual = self._bound(forms.residual, [space])
        self.jacobian = self._bound(forms.jacobian, [space, space])

    def set(self, t: float, x: Array, xdot: Array, a: float = 0.0, b: float = 0.0) -> None:
        """Give the forms this rank's own unknowns, and the Jacobian's weights. It is collective."""
        self._inputs.value[:3] = t, a, b
        for function, values in ((self._unknowns, x), (self._rates, xdot)):
            function.x.array[: len(values)] = values
            function.x.scatter_forward()

    def sensitivity(self, parameter: str) -> dolfinx.fem.Form:
        """Return the derivative of the residual with respect to a named parameter."""
        slopes = Inputs.values(self._numbers.derivatives(parameter), ())
        self._direction.value[: len(slopes)] = slopes
        return self._bound(self._forms.sensitivity, [self.space])

    def _bound(self, form: dolfinx.fem.forms.CompiledForm, spaces: list[Any]) -> dolfinx.fem.Form:
        inputs = self._forms.symbols.inputs
        constants = {inputs.constant: self._inputs, inputs.direction: self._direction}
        mesh = self.space.mesh
        return dolfinx.fem.create_form(
            form, spaces, mesh, self._entities, self.functions, constants
        )
