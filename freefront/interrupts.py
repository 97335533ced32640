"""Let Ctrl-C and SIGTERM ask a run to stop, and cut it off only if it does not stop soon."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any, Self

_GRACE = 0.6  # seconds in which work may come to a good place to stop


class Signals:
    """A context in which SIGINT and SIGTERM raise KeyboardInterrupt.

    Once `deferred` is set, they are only added to `received`, for the caller to act on.
    `owns_process` says that the process will end with the work, as a command's does.
    """

    def __init__(self, *, owns_process: bool = False) -> None:
        self.received: list[int] = []
        self.deferred, self.owns_process = False, owns_process
        self.on_exit = ExitStack()
        self._previous: dict[int, Any] = {}
        self._is_abandonable = self._is_overdue = False
        self._timer: threading.Timer | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        self._cancel_timer()
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self.on_exit.close()

    @property
    def handled(self) -> set[int]:
        return set(self._previous)

    @property
    def fatal(self) -> set[int]:
        """Return the signals after which the process is going to end."""
        previous = self._previous.items()
        return {n for n, handler in previous if self.owns_process or handler == signal.SIG_DFL}

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """Within this, a deferred signal that is not soon obeyed raises KeyboardInterrupt."""
        self._is_abandonable = True
        try:
            yield
        finally:
            self._is_abandonable = False
            self._cancel_timer()

    def _cancel_timer(self) -> None:
        if timer := self._timer:
            timer.cancel()
            timer.join()
            self._timer = None

    def _remind(self, number: int) -> None:
        self._is_overdue = True
        signal.pthread_kill(threading.main_thread().ident or 0, number)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if self._is_overdue:
            self._is_overdue = False
            if self._is_abandonable:
                raise KeyboardInterrupt
            return
        self.received.append(number)
        # Launchers may pass a signal on twice, so only a third means "now".
        if not self.deferred or len(self.received) > 2:
            raise KeyboardInterrupt
        if self._is_abandonable and not self._timer:
            self._timer = threading.Timer(_GRACE, self._remind, [number])
            self._timer.start()
