"""Hand independent tasks to local processes or MPI ranks."""

import ctypes
import gc
import itertools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

from freefront.errors import InputError
from freefront.parallel import leave_job

type Task = tuple[Any, ...]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1  # from Linux's prctl.h
_WATCH_SECONDS = 0.5


class Workers:
    """A pool that starts when first needed, and again if one of its processes dies."""

    def __init__(
        self, start: Callable[[], Executor], stop: Callable[[Any], None], count: int
    ) -> None:
        self._start, self._stop, self._count = start, stop, count
        self._executor: Executor | None = None

    @classmethod
    def local(cls, count: int | None) -> "Workers":
        # Unlike multiprocessing, loky neither forks MPI nor runs the user's script again.
        import loky

        if count is not None and count < 1:
            raise InputError(f"{count} is too few. Give 1 or more.", key="workers")
        size = count or loky.cpu_count()
        settings: dict[str, Any] = {"initializer": _prepare_worker, "initargs": (os.getpid(),)}
        settings |= {"env": _ONE_THREAD, "timeout": 30}
        return cls(
            lambda: loky.ProcessPoolExecutor(size, **settings),
            lambda executor: executor.shutdown(kill_workers=True),
            size,
        )

    def map[T](
        self, function: Callable[..., T], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, T | None]]:
        """Yield each task with its value, as they finish. None marks one that kills its process."""
        waiting = iter(tasks)
        running: dict[Future[T], Task] = {}
        while True:
            for task in itertools.islice(waiting, 2 * self._count - len(running)):
                running[self._submit(function, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenExecutor):
                    # All that were under way are lost. One at a time shows which is to blame.
                    self.close()
                    yield from ((task, self._alone(function, task)) for task in running.values())
                    running.clear()
                    break
                yield running.pop(future), future.result()

    def _submit[T](self, function: Callable[..., T], task: Task) -> Future[T]:
        self._executor = self._executor or self._start()
        try:
            return self._executor.submit(function, *task)
        except BrokenExecutor as error:
            lost: Future[T] = Future()
            lost.set_exception(error)
            return lost

    def _alone[T](self, function: Callable[..., T], task: Task) -> T | None:
        try:
            return self._submit(function, task).result()
        except BrokenExecutor:
            self.close()
            return None

    def close(self) -> None:
        if self._executor:
            self._stop(self._executor)
            self._executor = None


def _prepare_worker(parent: int) -> None:
    """Leave interrupts to the parent, leave its MPI job, and arrange to end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with(parent)
    leave_job()
    gc.set_threshold(100_000)  # collecting during the big imports is a tenth of a short task


def _end_with(parent: int) -> None:
    """End this process once its parent has gone, even if that was killed with no warning."""
    if sys.platform == "linux":  # the kernel can end it even in a C call that holds the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    # This serves other systems, and a parent that went before the request above.
    threading.Thread(target=watch, daemon=True).start()
