"""End the process soon after a signal, even if it is inside a long call into a library.

That loses nothing that was saved, since a run's folder is whole at every moment.
"""

import signal
from functools import cache
from pathlib import Path
from typing import Any

from freefront.interrupts import Signals

_SECONDS = 1.5  # A run stops within two, and the system takes a moment to end a large one.
_HEADERS = "#include <signal.h>\n#include <sys/time.h>\n#include <unistd.h>\n"
_MESSAGE = b"\nfreefront: interrupted. What was saved before is whole, and --resume goes on.\n"


@cache
def _library() -> Any:
    from freefront.fem.solve.compiling import accelerator

    return accelerator(Path(__file__).with_suffix(".c"), _HEADERS)


def enforce_deadline(signals: Signals, *, is_shared: bool, is_quiet: bool) -> bool:
    """Set the deadline for as long as `signals` lasts, and return whether both signals have one.

    In a script or a notebook, only a signal that would end the process anyway has one. Ctrl-C has
    too if the run `is_shared` among ranks, which cannot be called back one by one.
    """
    numbers = signals.fatal | (signals.handled & {signal.SIGINT} if is_shared else set())
    if not (numbers and (module := _library())):
        return False
    message = module.ffi.from_buffer(b"\0" if is_quiet else _MESSAGE)
    for number in numbers:
        status = 130 if signals.owns_process else 128 + number
        module.lib.enforce(number, _SECONDS, status, message)
    signals.on_exit.callback(module.lib.lift)
    return len(numbers) == 2
