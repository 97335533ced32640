"""Report progress on standard error, as a bar on a terminal and as plain lines in a log."""

import sys
import time


class Progress:
    """A report of how much of a total is done, as a bar or as a line for every tenth."""

    def __init__(self, total: float) -> None:
        self._total = total
        self._bar = None
        self._tenths = 0
        self._last_line = time.monotonic()
        if sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar:24}| {elapsed}  {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, miniters=0)

    def update(self, done: float, note: str) -> None:
        share = min(done / self._total, 1.0)
        if self._bar is not None:
            self._bar.set_description_str(note, refresh=False)
            self._bar.update(min(share - self._bar.n, 1 - self._bar.n))
        elif int(10 * share) > self._tenths or time.monotonic() > self._last_line + 30:
            self._tenths, self._last_line = int(10 * share), time.monotonic()
            self.say(f"{share:4.0%}  {note}")

    def say(self, line: str) -> None:
        if self._bar is not None:
            self._bar.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
