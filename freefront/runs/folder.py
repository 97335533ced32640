"""A run's output folder: claiming it, saving into it as the run goes, and resuming from it."""

import shutil
import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from freefront.errors import InputError
from freefront.files import locked, replacing, write_text
from freefront.inputs.case import Case
from freefront.inputs.casefile import COPIES, portable, read_case, to_toml
from freefront.model.equations import Scales
from freefront.model.records import Profile, State
from freefront.parallel import on_all, on_root
from freefront.results import storage
from freefront.results.result import Result

if TYPE_CHECKING:
    from mpi4py import MPI

CHECKPOINTS = "checkpoint"
OWN_FILES = (
    storage.SUMMARY,  # removed first, so that a half-cleared folder claims nothing
    *storage.TABLES,
    storage.PROFILES,
    storage.OUTLINES,
    storage.PICTURE,
    *COPIES.values(),
    CHECKPOINTS,
    *("fields", "fields.pvd", "fields.png", "fields.gif"),
    storage.CASE,
)
_MAY_CHANGE_ON_RESUME = ("time.", "stop.", "solver.petsc")


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Make a folder if need be, and keep other runs out of it."""
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path / ".lock", wait=False))
        except BlockingIOError:
            raise InputError(
                "another run is writing here. Wait for it, or choose another folder.", file=path
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot be written as a folder ({error.strerror}). Choose another.", file=path
            ) from None
        yield


@dataclass(frozen=True)
class Checkpoint:
    result: Result
    states: list[State]
    scales: Scales


class RunFolder:
    """All methods are collective. Nothing on disk changes until the first `store` or `commit`."""

    def __init__(self, path: Path, case: Case, comm: "MPI.Comm") -> None:
        self.path, self._comm = path, comm
        self._tables, self._copies = portable(case)
        self._scales = case.problem.scales
        self._generation = 0
        self._begun = self._resumed = False

    @contextmanager
    def opened(self, *, overwrite: bool, resume: bool) -> Iterator[Checkpoint | None]:
        with ExitStack() as stack:
            on_root(self._comm, lambda: stack.enter_context(claimed(self.path)))
            self._resumed = on_root(self._comm, lambda: self._inspect(overwrite, resume))
            yield on_all(self._comm, self._checkpoint) if self._resumed else None

    def _inspect(self, overwrite: bool, resume: bool) -> bool:
        """Whether there is a run to go on with. Refuses to lose one that was not given up."""
        present = [name for name in OWN_FILES if (self.path / name).exists()]
        if resume and storage.SUMMARY in present:
            self._refuse_changes()
            return True
        if present and storage.CASE not in present:
            raise InputError(
                f"holds {present[0]}, which a run would replace but freefront did not write. "
                "Move it, or choose another folder with --out.",
                file=self.path,
            )
        if present and not (overwrite or resume):
            raise InputError(
                f"already holds {present[0]}. Choose another folder with --out, replace the "
                "result with --overwrite, or go on from it with --resume.",
                file=self.path,
            )
        return False

    def _refuse_changes(self) -> None:
        # For their messages, if the folder is damaged or from a later release.
        storage.read_summary(self.path)
        read_case(self.path / storage.CASE)
        old, new = (
            {
                f"{name}.{key}": value
                for name, table in tables.items()
                for key, value in table.items()
            }
            for tables in (_tables_in(self.path / storage.CASE), self._tables)
        )
        changes = [key for key in sorted(old | new) if old.get(key) != new.get(key)]
        changes = [key for key in changes if not key.startswith(_MAY_CHANGE_ON_RESUME)]
        changes += [n for n, data in self._copies.items() if not _holds(self.path / n, data)]
        if changes:
            raise InputError(
                "differs from the run saved here, and only [time] and [stop] may change on "
                "resuming. Restore it, or start anew with --overwrite or another --out.",
                key=changes[0],
                file=self.path,
            )

    def _checkpoint(self) -> Checkpoint:
        try:
            saved = storage.read_summary(self.path)["checkpoint"]
            self._generation, self._scales = saved["generation"], Scales(**saved["scales"])
            states: list[State] = []
            for rank in range(saved["ranks"]):
                with np.load(self._state_path(rank), allow_pickle=False) as arrays:
                    states.append(dict(arrays))
        except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"the checkpoint is missing or damaged ({error}). Start anew with --overwrite.",
                file=self.path,
            ) from error
        return Checkpoint(storage.load(self.path), states, self._scales)

    def _state_path(self, rank: int) -> Path:
        return self.path / CHECKPOINTS / f"{self._generation}-rank{rank}.npz"

    def _begin(self) -> None:
        if not self._begun:
            on_root(self._comm, self._lay_out)
            self._begun = True

    def _lay_out(self) -> None:
        for name in () if self._resumed else OWN_FILES:
            if (old := self.path / name).is_dir():
                shutil.rmtree(old)
            else:
                old.unlink(missing_ok=True)
        write_text(self.path / storage.CASE, to_toml(self._tables))
        for name, data in self._copies.items():
            with replacing(self.path / name) as scratch:
                scratch.write_bytes(data)
        (self.path / CHECKPOINTS).mkdir(exist_ok=True)

    def store(self, index: int, snapshot: Any) -> None:
        """Write a meshed run's field at once, since it is too large to keep."""
        if not isinstance(snapshot, Profile):
            from freefront.results.fields import write_piece

            self._begin()
            write_piece(self.path, index, snapshot, self._comm)

    def commit(self, result: Result, state: State, extra: dict[str, Any]) -> None:
        """Save the run so far. Until the summary is replaced, the last commit stands whole."""
        self._begin()
        self._generation += 1
        on_all(self._comm, lambda: self._write_state(state))
        on_root(self._comm, lambda: self._write_result(result, extra))

    def _write_state(self, state: State) -> None:
        with replacing(self._state_path(self._comm.rank)) as scratch:
            np.savez(scratch, allow_pickle=False, **state)

    def _write_result(self, result: Result, extra: dict[str, Any]) -> None:
        if result.case.problem.region.meshed:
            from freefront.results.fields import write_series

            write_series(self.path, result.saved_times)
        checkpoint = {
            "generation": self._generation,
            "ranks": self._comm.size,
            "scales": asdict(self._scales),
        }
        storage.write_result(self.path, result, {**extra, "checkpoint": checkpoint})
        for old in (self.path / CHECKPOINTS).glob("*.npz"):
            if not old.name.startswith(f"{self._generation}-"):
                old.unlink()


def _tables_in(path: Path) -> dict[str, Any]:
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    return {name: table for name, table in tables.items() if isinstance(table, dict)}


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.read_bytes() == data
