"""Report progress on standard error, as a bar on a terminal and as plain lines in a log."""

import sys
import threading
import time
from collections.abc import Callable

_TICK = 0.25  # seconds between redrawings of the bar, however long the work between two updates
# Seconds: a log that has had no line gets one after the first, and then each time after so many
# times as long, up to the last.
_FIRST_LINE, _SLOWING, _LONGEST_SILENCE = 0.45, 5.0, 30.0


class Progress:
    """A report of how much of a total is done, as a bar or as a line for every tenth.

    A thread keeps it alive between updates. With a `delay`, it shows nothing for so many seconds,
    and then no tenths.
    """

    def __init__(self, total: float, note: str = "starting", delay: float = 0.0) -> None:
        self.total = total
        self.activity: Callable[[], str | None] = lambda: None
        """This says what is being done, whenever that is more to the point than the last note."""
        self._share, self._note, self._tenths = 0.0, note, 10 if delay else 0
        self._started, self._delay, self._file = time.monotonic(), delay, sys.stderr
        self._silence = delay or _FIRST_LINE
        self._next_line = self._started + self._silence
        self._bar, self._lock, self._closed = None, threading.RLock(), threading.Event()
        if has_bar():
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar:24}| {elapsed}  {desc}"
            self._bar = tqdm(
                desc=note, total=1.0, bar_format=layout, leave=False, miniters=0, delay=delay
            )
        self._thread = threading.Thread(target=self._keep_alive, daemon=True)
        self._thread.start()

    def update(self, done: float, note: str) -> None:
        self._share, self._note = min(done / self.total, 1.0), note
        if self._bar is None and int(10 * self._share) > self._tenths:
            self._tenths = int(10 * self._share)
            self._write_line(note)

    def _keep_alive(self) -> None:
        while not self._closed.wait(_TICK):
            note = self.activity() or self._note
            if self._bar is not None:
                self._bar.set_description_str(note, refresh=False)
                self._bar.update(min(self._share - self._bar.n, 1 - self._bar.n))
            elif time.monotonic() > self._next_line:
                self._silence = min(_SLOWING * self._silence, _LONGEST_SILENCE)
                seconds = int(time.monotonic() - self._started)
                self._write_line(f"{note}  ({seconds} s)" if seconds else note)

    def _write_line(self, note: str) -> None:
        self._next_line = time.monotonic() + self._silence
        self.say(f"{self._share:4.0%}  {note}")

    def say(self, line: str, *, is_result: bool = False) -> None:
        """Write a line clear of the bar: to standard output if it is part of the result."""
        file = sys.stdout if is_result else self._file
        with self._lock:
            if self._bar is not None:
                self._bar.write(line, file=file)
            else:
                file.write(f"{line}\n")
            file.flush()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        if self._bar is not None:
            self._bar.close()


def has_bar() -> bool:
    """Return whether someone is watching standard error, in a terminal or a notebook."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
