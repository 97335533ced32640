"""The discrete equations F(t, x, x') = 0, as every solver takes them."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from mpi4py import MPI

from petsc4py import PETSc

from freefront.model.problem import Array


class JacobianLag(NamedTuple):
    """The limits within which a Jacobian and its factors are kept. By default they never are."""

    shift_drift: float = 1.0
    """The factor by which the shift, about 1/step, may differ from the one that it was made for."""
    most_iterations: int = 0
    """The most Newton iterations in one step."""
    most_uses: int = 0
    by_updates: bool = False
    """Whether convergence is judged by successive updates, and not by the fall of the residual."""
    lead: float = 1.0
    """When steps have outgrown a Jacobian, the next is made for steps this much longer still."""


class KernelAddresses(NamedTuple):
    """The C functions that give a system's residual and Jacobian, and their first argument."""

    residual: int
    jacobian: int
    context: int


class System(Protocol):
    """The equations on one mesh. Arrays hold this rank's own entries, and calls are collective."""

    matrix: PETSc.Mat
    lag: JacobianLag
    options: Mapping[str, str]
    """The options of PETSc's solvers that suit this matrix."""
    addresses: KernelAddresses | None
    """If given, the compiled loop can step this system without calling Python."""

    def residual(self, t: float, x: Array, xdot: Array, out: Array) -> None:
        """Write F into `out`."""

    def jacobian(self, t: float, x: Array, xdot: Array, a: float, b: float) -> None:
        """Write a dF/dx + b dF/dx' into `matrix`."""

    def parameter_derivative(self, t: float, x: Array, xdot: Array, name: str) -> Array:
        """Return the derivative of F with respect to a named parameter of the laws."""


def scaled_norm(values: Array, allowed: Array, comm: MPI.Comm) -> float:
    """Return the largest entry on any rank, as a multiple of its allowed error."""
    own = float((abs(values) / allowed).max(initial=0.0))
    return comm.allreduce(own, MPI.MAX) if comm.size > 1 else own
