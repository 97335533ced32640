"""Write files so that a kill, a full disk or a second writer spoils nothing."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

SCRATCH = re.compile(r"\.partial-[0-9a-f]{16}-.+")
"""The pattern of the name of a file that is being written, or whose writer was killed."""


def scratch_for(path: Path) -> Path:
    """Return a name beside `path`, with the same suffix, that no other file has."""
    return path.with_name(f".partial-{os.urandom(8).hex()}-{path.name}")


def flush(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only once it is whole."""
    scratch = scratch_for(path)
    try:
        yield scratch
        flush(scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def is_plain_file(path: Path) -> bool:
    return not path.is_symlink() and path.is_file()


def head(path: Path, size: int = 2048) -> bytes:
    """Return the start of a file, or nothing if it is absent, a link or unreadable."""
    with suppress(OSError):
        if is_plain_file(path):
            with path.open("rb") as file:
                return file.read(size)
    return b""


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[None]:
    """Hold a lock that dies with the process. BlockingIOError says that another has it.

    Where no lock is to be had, as on some cluster file systems, the work goes on without one.
    """
    import fcntl  # absent on Windows, where the phase plane must still import

    with ExitStack() as stack:
        # Another user's lock file may be open only for reading, which is enough on most systems.
        for access in (os.O_RDWR | os.O_CREAT, os.O_RDONLY):
            try:
                descriptor = os.open(path, access | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                break
            except BlockingIOError:
                raise
            except OSError:
                continue
        yield
