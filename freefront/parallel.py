"""Keeping MPI ranks in step when one of them does something alone, or fails."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

_LAUNCHER_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def world() -> tuple[int, int]:
    """This process's rank, and how many there are. Starts MPI only under a launcher."""
    if not any(name in os.environ for name in _LAUNCHER_VARIABLES):
        return 0, 1
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size


def start_petsc(*, alone: bool = False) -> None:
    """Start PETSc, unless it is running. If `alone`, it does not wait for the other ranks."""
    from mpi4py import MPI

    import petsc4py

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

    comm = MPI.COMM_WORLD.Dup()  # so that the roll call cannot match a collective of the run
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        roll_call, deadline = comm.Ibarrier(), time.monotonic() + 5 + comm.rank / comm.size
        while not roll_call.Test():
            if time.monotonic() > deadline:  # the others are waiting for us somewhere
                status = report(error)
                sys.stderr.flush()
                time.sleep(0.2)  # lets the launcher pass the message on
                comm.Abort(status)
            time.sleep(0.01)
        sys.exit(comm.bcast(report(error) if comm.rank == 0 else None))
