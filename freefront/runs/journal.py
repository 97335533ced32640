"""The journal from which a sweep or a fit resumes."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from freefront.errors import InputError
from freefront.ownership.folder import OutputFolder


class Journal:
    """A file with a line of JSON for each finished task, so that a kill loses at most one.

    It is only ever added to, so its folder must know it by a signature and not by a checksum.
    """

    def __init__(self, folder: OutputFolder, name: str) -> None:
        self._folder, self._name, self.path = folder, name, folder.path / name

    def append(self, entry: Any) -> None:
        """Add an entry, making the file if it is the first."""
        line = f"{json.dumps(entry)}\n".encode()
        if self._folder.owns(self._name):
            with self.path.open("ab") as file:
                file.write(line)
        else:
            self._folder.write(self._name, line)

    @contextmanager
    def entries(self) -> Iterator[list[Any]]:
        """Yield the entries for the caller to unpack, and report any that it cannot as damage.

        Once the caller has accepted them, a last line that was cut off is removed from the file.
        """
        whole = self.path.read_bytes().rpartition(b"\n")[0] if self.path.exists() else b""
        try:
            yield [json.loads(line) for line in whole.splitlines()]
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError("is damaged. Start anew with --overwrite.", file=self.path) from None
        if whole:
            os.truncate(self.path, len(whole) + 1)
        else:
            self._folder.remove(self._name)
