"""A residual with its exact Jacobian, as the time stepper needs them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import ufl

if TYPE_CHECKING:
    from dolfinx.fem.forms import CompiledForm


class Unknowns(Protocol):
    domain: ufl.Mesh
    space: ufl.FunctionSpace
    unknowns: ufl.Coefficient
    rates: ufl.Coefficient


@dataclass(frozen=True)
class WeakForm[S: Unknowns]:
    symbols: S
    shift: ufl.Constant
    residual: ufl.Form
    jacobian: ufl.Form
    """dF/dx + shift dF/dx'"""


@dataclass(frozen=True, eq=False)
class CompiledForms[S: Unknowns]:
    form: WeakForm[S]
    residual: "CompiledForm"
    jacobian: "CompiledForm"


def with_jacobian[S: Unknowns](s: S, residual: ufl.Form) -> WeakForm[S]:
    shift, change = ufl.Constant(s.domain), ufl.TrialFunction(s.space)
    by_value, by_rate = (ufl.derivative(residual, x, change) for x in (s.unknowns, s.rates))
    return WeakForm(s, shift, residual, by_value + shift * by_rate)
