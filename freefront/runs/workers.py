"""Hand independent tasks to local processes or MPI ranks."""

import gc
import itertools
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

from freefront.errors import InputError
from freefront.parallel import leave_job

type Task = tuple[Any, ...]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
        settings = {"initializer": _detach, "env": _ONE_THREAD, "timeout": 30}
        return cls(
            lambda: loky.ProcessPoolExecutor(size, **settings),
            lambda executor: executor.shutdown(kill_workers=True),
            size,
        )

    def map[T](
        self, function: Callable[..., T], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, T | None]]:
        """Each task with its value, as they finish. None marks one that kills its process."""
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


def _detach() -> None:
    """A worker leaves interrupts to its parent, and is no part of its parent's MPI job."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    leave_job()
    gc.set_threshold(100_000)  # collecting during the big imports is a tenth of a short task
