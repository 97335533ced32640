"""The one way in which a command writes into a folder that may hold the user's own files.

    folder = OutputFolder(path, Kind("sweep"))
    with folder.claimed():
        folder.require(["sweep.csv"], clearing=overwrite)    # decides, and touches nothing
        if overwrite:
            folder.clear()
        with folder.writing("sweep.csv") as scratch:
            ...

Names are relative to the folder, with / between their parts, and at most one folder deep.
"""

import errno
import fnmatch
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from freefront.errors import InputError
from freefront.files import SCRATCH, flush, head, is_plain_file, locked, scratch_for
from freefront.ownership.manifest import Manifest, ManifestEntry
from freefront.parallel import on_all, on_root

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class OutputKind:
    """A command's kind of output. Kinds may share a folder, and leave each other's files alone."""

    name: str
    signatures: Mapping[str, bytes] = field(default_factory=dict)
    """A pattern for the start of each file that is known by that, and not by the manifest."""
    earlier: Callable[[Path], Iterable[str]] = lambda folder: ()
    """A function that finds, by their contents, the files of a release with no manifest."""


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Make a folder if need be, and keep other runs out of it."""
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path / ".lock", wait=False))
            if not os.access(path, os.W_OK | os.X_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        except BlockingIOError:
            raise InputError(
                "another run is writing here. Wait for it, or choose another folder.", file=path
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot be written as a folder ({error.strerror}). Choose another.", file=path
            ) from None
        yield


class OutputFolder:
    """A folder in which a command replaces only its own files, and follows no link.

    Only files with a signature may be written without claiming the folder first.
    """

    def __init__(self, path: Path, kind: OutputKind) -> None:
        self.path, self._kind = path, kind
        self._changed = False

    @cached_property
    def _manifest(self) -> Manifest:
        path = self.path / f".freefront-{self._kind.name}"
        return Manifest(path, lambda: self._kind.earlier(self.path))

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with claimed(self.path):
            try:
                yield
            finally:
                if self._changed:
                    with suppress(OSError):  # housekeeping must not hide why the work ended
                        self._tidy()

    def owns(self, name: str) -> bool:
        """Return whether this is a file that freefront wrote, and that nobody has changed since."""
        if not self._is_plain(name):
            return False
        signature = self._kind.signatures.get(name)
        signed = signature and re.match(signature, head(self.path / name))
        return bool(signed) or self._manifest.matches(name)

    def written(self) -> list[str]:
        """Return the files here that freefront wrote, whether or not they have changed since."""
        signed = filter(self.owns, self._kind.signatures)
        return [*dict.fromkeys([*filter(self._is_plain, self._manifest.names), *signed])]

    def holds(self, name: str, data: bytes) -> bool:
        """Return whether the file of this name holds exactly these bytes."""
        return (self.path / name).is_file() and (self.path / name).read_bytes() == data

    def matching(self, patterns: Iterable[str]) -> Iterator[str]:
        """Yield whatever is here, of any type, under names that match these shell patterns."""
        for pattern in patterns:
            inner, slash, last = pattern.rpartition("/")
            if (folder := self.path / inner).is_dir():
                names = fnmatch.filter(sorted(path.name for path in folder.iterdir()), last)
                yield from (inner + slash + name for name in names)

    def require(self, patterns: Sequence[str], *, clearing: bool = False) -> None:
        """Refuse, unless every name that matches is free or holds freefront's own file.

        If `clearing`, the caller is about to `clear`, which also frees damaged files' names.
        """
        self.require_folders(name.partition("/")[0] for name in patterns if "/" in name)
        for name in self.matching(patterns):
            if not (self.owns(name) or (clearing and self._is_damaged(name))):
                raise self._conflict_error(name)

    def require_folders(self, names: Iterable[str]) -> None:
        for name in names:
            path = self.path / name
            if path.is_symlink() or (path.exists() and not path.is_dir()):
                raise self._conflict_error(name)

    def clear(self, *, first: Sequence[str] = (), keep: Iterable[str] = ()) -> None:
        """Remove freefront's own files, starting with `first`. Damaged ones are set aside."""
        self._manifest.start()
        self._changed = True
        kept = set(keep)
        names = [name for name in dict.fromkeys([*first, *self.written()]) if name not in kept]
        for name in names:
            if self._is_damaged(name):
                self.set_aside(name)
            self.remove(name)
        for inner in {name.partition("/")[0] for name in names if "/" in name}:
            with suppress(OSError):  # it holds something else too
                (self.path / inner).rmdir()
        self._tidy()

    def remove(self, name: str) -> None:
        """Remove a file if it is freefront's own, and otherwise leave it."""
        if self.owns(name):
            (self.path / name).unlink()

    def set_aside(self, name: str) -> None:
        """Free a name by giving what has it a new one."""
        path = self.path / name
        places = (path.with_stem(f"{path.stem}.kept-{count}") for count in itertools.count(1))
        path.rename(place := next(place for place in places if not os.path.lexists(place)))
        warning = f"{path} is not as freefront wrote it, so it is kept as {place.name}."
        warnings.warn(warning, RuntimeWarning, stacklevel=1)

    def adopt(self, name: str) -> None:
        """Take as freefront's own a file that is, byte for byte, what it would have written."""
        if self._is_plain(name) and not self.owns(name):
            self._manifest.enter([ManifestEntry.of(name, self.path / name)])

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path, with the same suffix, that takes the name once it is whole."""
        scratch = self._scratch(name)
        try:
            yield scratch
            self._install([_finished(name, scratch)])
        finally:
            scratch.unlink(missing_ok=True)

    def write(self, name: str, data: bytes) -> None:
        """Write a file. One that holds this already is left as it is, and stays whose it is."""
        if not self.holds(name, data):
            with self.writing(name) as scratch:
                scratch.write_bytes(data)

    def write_on_ranks(
        self, comm: "MPI.Comm", name: str | None, write: Callable[[Path], object]
    ) -> list[str]:
        """Write each rank's own file, if it has one, and return all names. This is collective."""
        with ExitStack() as stack:

            def draft() -> list[tuple[ManifestEntry, str]]:
                if name is None:
                    return []
                stack.callback((scratch := self._scratch(name)).unlink, missing_ok=True)
                write(scratch)
                return [_finished(name, scratch)]

            drafts = [each for found in comm.allgather(on_all(comm, draft)) for each in found]
            on_root(comm, lambda: self._install(drafts))  # the list has one writer
        return [entry.name for entry, _ in drafts]

    def _scratch(self, name: str) -> Path:
        if "/" in name:
            self.require_folders([name.partition("/")[0]])
            (self.path / name).parent.mkdir(exist_ok=True)
        return scratch_for(self.path / name)

    def _install(self, drafts: Sequence[tuple[ManifestEntry, str]]) -> None:
        for entry, _ in drafts:
            path = self.path / entry.name
            # A folder needs no guard, as renaming cannot replace one.
            taken = path.is_symlink() or (path.exists() and not path.is_dir())
            if taken and not self.owns(entry.name):
                raise self._conflict_error(entry.name)
        if listed := [entry for entry, _ in drafts if entry.name not in self._kind.signatures]:
            self._changed = True
            self._manifest.enter(listed)
        for entry, scratch in drafts:
            path = self.path / entry.name
            path.with_name(scratch).replace(path)

    def _tidy(self) -> None:
        """Shorten the list, and remove what killed writers left half written."""
        inners = {name.rpartition("/")[0] for name in self._manifest.names}
        for name in self.matching(["*", *(f"{inner}/*" for inner in inners if inner)]):
            if SCRATCH.fullmatch(name.rpartition("/")[2]) and self._is_plain(name):
                (self.path / name).unlink(missing_ok=True)
        self._manifest.tidy()

    def _is_plain(self, name: str) -> bool:
        linked = any((self.path / inner).is_symlink() for inner in Path(name).parents[:-1])
        return not linked and is_plain_file(self.path / name)

    def _is_damaged(self, name: str) -> bool:
        return self._is_plain(name) and self._manifest.is_cut_short(name) and not self.owns(name)

    def _conflict_error(self, name: str) -> InputError:
        if (self.path / name).is_symlink():
            why = "is a link, which freefront neither follows nor replaces"
        elif name in self._manifest.names:
            why = "has changed since freefront wrote it, and so is not replaced"
        else:
            why = "would be replaced, but freefront did not write it"
        return InputError(
            f"{name} {why}. Move it, or choose another folder with --out.", file=self.path
        )


def _finished(name: str, scratch: Path) -> tuple[ManifestEntry, str]:
    flush(scratch)
    return ManifestEntry.of(name, scratch), scratch.name
