"""The hidden list of the files that a command wrote in a folder, with their checksums.

A file is entered before it takes its name, and earlier versions stay listed. So wherever a kill
falls, whatever freefront left under that name is on the list.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from freefront.errors import InputError
from freefront.files import head, is_plain_file, write_text

_TITLE = '{"format": 1, "about": "The files that freefront wrote here, and so may replace"}'
_START = 32  # bytes: enough to tell a file that was cut short from an unrelated one


class ManifestEntry(NamedTuple):
    """The name, size, checksum and first bytes of one version of a file."""

    name: str
    size: int
    sha256: str
    start: str

    @classmethod
    def of(cls, name: str, path: Path) -> "ManifestEntry":
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(name, path.stat().st_size, digest, head(path, _START).hex())


class Manifest:
    """The list of a command's files in one folder.

    Until there is a list on disk, `earlier` names the files that a release without one wrote.
    """

    def __init__(self, path: Path, earlier: Callable[[], Iterable[str]]) -> None:
        self._path, self._folder = path, path.parent
        self._entries: dict[str, list[ManifestEntry]] = {}
        self._on_disk = os.path.lexists(path)
        self._earlier = set() if self._on_disk else set(earlier())
        for entry in _read(path) if self._on_disk else ():
            self._entries.setdefault(entry.name, []).append(entry)

    @property
    def names(self) -> list[str]:
        return sorted({*self._earlier, *self._entries})

    def matches(self, name: str) -> bool:
        """Return whether the plain file of this name is, byte for byte, one that was entered."""
        path, entries = self._folder / name, self._entries.get(name, ())
        if name in self._earlier:
            return True
        return any(e.size == path.stat().st_size for e in entries) and (
            ManifestEntry.of(name, path) in entries
        )

    def is_cut_short(self, name: str) -> bool:
        """Return whether the plain file of this name starts as an entered one, but is shorter."""
        path = self._folder / name
        size, start = path.stat().st_size, head(path, _START).hex()
        return any(size < e.size and e.start.startswith(start) for e in self._entries.get(name, ()))

    def enter(self, entries: Iterable[ManifestEntry]) -> None:
        self.start()
        entries = list(entries)
        with self._path.open("a", encoding="utf-8") as file:
            file.write(_lines(entries))
            file.flush()
            os.fsync(file.fileno())
        for entry in entries:
            self._entries.setdefault(entry.name, []).append(entry)

    def start(self) -> None:
        """Put the list on disk, before the evidence for an earlier release's files is removed."""
        if not self._on_disk:
            present = (name for name in self._earlier if is_plain_file(self._folder / name))
            self._entries = {
                name: [ManifestEntry.of(name, self._folder / name)] for name in present
            }
            self._write()
            self._earlier, self._on_disk = set(), True

    def tidy(self) -> None:
        """Forget the files that are gone, and versions that cannot be the present one."""
        kept = {}
        for name, (*older, last) in self._entries.items():
            if is_plain_file(path := self._folder / name):
                size = path.stat().st_size
                kept[name] = [*dict.fromkeys([*(e for e in older if e.size == size), last])]
        if kept != self._entries:
            self._entries = kept
            self._write()

    def _write(self) -> None:
        entries = (entry for versions in self._entries.values() for entry in versions)
        write_text(self._path, _TITLE + _lines(entries))


def _lines(entries: Iterable[ManifestEntry]) -> str:
    """Return the entries as text.

    Each starts a new line, so one that is cut off spoils no other.
    """
    return "".join(f"\n{json.dumps(entry._asdict())}" for entry in entries)


def _read(path: Path) -> Iterator[ManifestEntry]:
    if not head(path).startswith(_TITLE.encode()):
        raise InputError(
            "is not a list of files that this release of freefront wrote. Move it, or choose "
            "another folder.",
            file=path,
        )
    for line in path.read_bytes().splitlines()[1:]:
        with suppress(ValueError, TypeError):
            name, size, *digests = ManifestEntry(**json.loads(line))
            # The folder may have come from someone else, so the list must not reach out of it.
            if not (place := PurePosixPath(name)).is_absolute() and ".." not in place.parts:
                yield ManifestEntry(name, int(size), *map(str, digests))
