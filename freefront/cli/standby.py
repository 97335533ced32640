"""Processes that get ready for their jobs on a spare core, while this one solves.

They write no file, so they can be killed at any moment. A job that none of them answers, for
whatever reason, is done here instead, where its errors are raised as usual.
"""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

_PR_SET_PDEATHSIG = 1
_LOOKS, _PAUSE = 5, 0.004  # seconds: enough to outlast a moment, and too short to notice


class _Line(NamedTuple):
    """One end of the two pipes that a job has."""

    incoming: BinaryIO
    outgoing: BinaryIO

    def send(self, value: object) -> None:
        with self.outgoing:
            self.outgoing.write(pickle.dumps(value))

    def receive(self) -> Any:
        return pickle.load(self.incoming)  # noqa: S301 (only our own fork holds the pipe)

    def close(self) -> None:
        for pipe in self:
            with suppress(OSError):
                pipe.close()


class Standby[T]:
    """`prepare` is run once, and then each job has a process that waits for its argument."""

    def __init__(self, prepare: Callable[[], None], jobs: Sequence[Callable[[T], Any]]) -> None:
        self._prepare, self._jobs = prepare, jobs
        self._lines: list[_Line] = []
        self._child = 0

    def __enter__(self) -> Self:
        with suppress(OSError):  # there is no /proc, or no more processes or pipes are allowed
            if _can_fork():
                self._fork()
        return self

    def __exit__(self, *_: object) -> None:
        if self._child:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(self._child, signal.SIGKILL)
                os.waitpid(self._child, 0)
        for line in self._lines:
            line.close()

    def start(self, argument: T) -> None:
        self._argument = argument
        for line in self._lines:
            with suppress(OSError):
                line.send(argument)

    def answer(self, job: int) -> Any:
        if self._lines:
            with suppress(EOFError, pickle.UnpicklingError):
                return self._lines[job].receive()
        return self._jobs[job](self._argument)

    def _fork(self) -> None:
        ours, theirs = zip(*(_connected() for _ in self._jobs), strict=True)
        try:
            self._child = _forked(lambda: self._serve(theirs, ours))
            self._lines = list(ours)
        finally:
            for line in theirs if self._child else (*theirs, *ours):
                line.close()

    def _serve(self, lines: Sequence[_Line], unused: Sequence[_Line]) -> None:
        for line in unused:
            line.close()
        self._prepare()

        def serve(job: int) -> None:
            for line in (*lines[:job], *lines[job + 1 :]):
                line.close()
            with suppress(Exception):
                lines[job].send(self._jobs[job](lines[job].receive()))
            lines[job].close()

        for job in range(1, len(lines)):
            _forked(lambda job=job: serve(job))  # type: ignore[misc]
        serve(0)
        for _ in lines[1:]:
            os.wait()


def _can_fork() -> bool:
    """Neither MPI nor threads survive a fork, and with no core to spare it only adds work."""
    if sys.platform != "linux" or "mpi4py.MPI" in sys.modules or threading.active_count() > 1:
        return False
    return len(os.sched_getaffinity(0)) > 1 and _has_idle_core()


def _has_idle_core() -> bool:
    """The kernel counts the tasks that are running now. Some run only for a moment."""
    for _ in range(_LOOKS):
        running = Path("/proc/loadavg").read_text().split()[3].partition("/")[0]
        if int(running) < (os.cpu_count() or 1):
            return True
        time.sleep(_PAUSE)
    return False


def _connected() -> tuple[_Line, _Line]:
    (a, b), (c, d) = os.pipe(), os.pipe()
    return _Line(os.fdopen(a, "rb"), os.fdopen(d, "wb")), _Line(
        os.fdopen(c, "rb"), os.fdopen(b, "wb")
    )


def _forked(work: Callable[[], None]) -> int:
    """The id of a child that does the work, and that dies with this process however that ends."""
    parent = os.getpid()
    try:
        if not (child := os.fork()):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
            if os.getppid() == parent:
                work()
    finally:
        if os.getpid() != parent:
            os._exit(0)  # or it would carry on with its parent's work
    return child
