"""Let Ctrl-C and SIGTERM ask a run to stop, rather than cut it off mid-step."""

import signal
import threading
from types import FrameType
from typing import Any, Self


class Signals:
    """A context in which SIGINT and SIGTERM raise KeyboardInterrupt.

    Once `deferred` is set, they are only added to `received`, for the caller to act on.
    """

    def __init__(self) -> None:
        self.received: list[int] = []
        self.deferred = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received.append(number)
        # Launchers may pass a signal on twice, so only a third means "now".
        if not self.deferred or len(self.received) > 2:
            raise KeyboardInterrupt
