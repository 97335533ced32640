"""Keep MPI ranks in step when one of them does something alone, or fails."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

_WAIT_SECONDS = 5.0  # seconds: ranks that meet the same error do so far closer together than this
_RANKS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# By these, MPICH, Open MPI and Slurm tell a process which job it belongs to.
_MEMBERSHIP = (
    *("PMI_", "PMIX_", "HYDI_", "MPI_LOCAL", "MPIR_CVAR_CH3_INTERFACE", "PRTE_", "OMPI_COMM_"),
    *("OMPI_MCA_orte", "OMPI_MCA_ess", "OMPI_MCA_pmix", "OMPI_APP_", "OMPI_UNIVERSE_SIZE"),
    *("SLURM_STEP", "SLURM_PROCID", "SLURM_SRUN_", "SLURM_PMI"),
)


def world() -> tuple[int, int]:
    """Return this process's rank and the number of ranks. MPI starts only under a launcher."""
    launched = _tasks_launched()
    if launched < 2 and not any(name in os.environ for name in _RANKS):
        return 0, 1
    from mpi4py import MPI

    if launched > MPI.COMM_WORLD.size == 1:
        warnings.warn(
            f"{launched} tasks were launched, but their MPI did not connect them, so each works "
            "alone. To share one job, use the mpiexec of freefront's own environment, or try "
            "srun --mpi=pmi2.",
            RuntimeWarning,
            stacklevel=1,
        )
    return MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size


def _tasks_launched() -> int:
    # A batch script is told the job's number of tasks too, but is task 0 of no step.
    in_step = "SLURM_STEP_ID" in os.environ or os.environ.get("SLURM_PROCID", "0") != "0"
    names = (*_SIZES, "SLURM_NTASKS") if in_step else _SIZES
    sizes = (os.environ.get(name, "") for name in names)
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def leave_job() -> None:
    """Make a child process forget its parent's launcher, lest MPI join it as the parent."""
    for name in [name for name in os.environ if name.startswith(_MEMBERSHIP)]:
        del os.environ[name]


def memory_limit() -> str:
    """Return a phrase that gives this process's limit on memory, or "" if it has none."""
    import resource  # absent on Windows

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    least = min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)
    return f" (ulimit allows {least / 1e6:,.0f} MB)" if least else ""


@cache  # even to ask whether it runs takes a few hundredths of a 1D run
def start_petsc(*, alone: bool = False) -> None:
    """Start PETSc, unless it is running. This is collective unless `alone`."""
    from mpi4py import MPI

    import petsc4py.lib

    is_running = petsc4py.lib.ImportPETSc().Sys.isInitialized()
    # If one rank has started alone then all must, or they would wait for it. A solve names its
    # communicator, so the ranks can still share one.
    alone = alone or MPI.COMM_WORLD.allreduce(is_running, MPI.LOR)
    # Each init adds a collective clean-up at exit, where ranks that had solved different numbers
    # of cases would wait for each other for ever.
    if is_running:
        return
    # PETSc's own handlers would turn SIGTERM into an abort, with nothing saved.
    # A petscrc file in the working folder could make it run code or overwrite files.
    arguments = ["freefront", "-no_signal_handler", "-skip_petscrc", "-options_left", "0"]
    petsc4py.init(arguments, comm=MPI.COMM_SELF if alone else MPI.COMM_WORLD)


def on_all[T](comm: "MPI.Comm", action: Callable[[], T]) -> T:
    """Do something on every rank. If it fails on one, it fails on all."""
    try:
        value, error = action(), None
    except Exception as caught:
        error = caught
    for shared in comm.allgather(error) if comm.size > 1 else [error]:
        if shared is not None:
            raise error or shared
    return value


def on_root[T](comm: "MPI.Comm", action: Callable[[], T]) -> T:
    """Do something on rank 0, and give all ranks its value or its error."""
    value = on_all(comm, action if comm.rank == 0 else lambda: None)
    return comm.bcast(value) if comm.size > 1 else value  # type: ignore[return-value]


@contextmanager
def ending_together(report: Callable[[BaseException], int]) -> Iterator[None]:
    """Turn an error on any rank into one message and the end of all ranks."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD.Dup()  # so that its barrier cannot match a collective of the run
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if not all_arrive(comm):
            abort(comm, report(error))
        sys.exit(comm.bcast(report(error) if comm.rank == 0 else None))


def all_arrive(comm: "MPI.Comm") -> bool:
    """Return whether every rank gets here soon. If not, the others wait for this one elsewhere.

    The ranks give up in order, so that only the first of them acts on it.
    """
    barrier, deadline = comm.Ibarrier(), time.monotonic() + _WAIT_SECONDS + comm.rank / comm.size
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def abort(comm: "MPI.Comm", status: int) -> None:
    """End every rank, once what this one has printed has got out."""
    sys.stderr.flush()
    time.sleep(0.2)  # lets the launcher pass the message on
    comm.Abort(status)
