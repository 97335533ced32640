"""A run's output folder: deciding what may be done there, saving into it, and resuming from it."""

import hashlib
import tomllib
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.case import Case
from freefront.inputs.case.files import portable, read_case, to_toml
from freefront.model.records import Outcome, Profile, State
from freefront.model.scales import Scales
from freefront.ownership.folder import claimed as claimed
from freefront.parallel import on_all, on_root
from freefront.results import storage
from freefront.results.layout import (
    CASE,
    CHECKPOINTS,
    PICTURE,
    STATES,
    SUMMARY,
    result_files,
    run_folder,
)
from freefront.results.record import RunRecord
from freefront.results.states import ByTime, SavedStates, StateBatch, checksum, packed

if TYPE_CHECKING:
    from mpi4py import MPI

_MAY_CHANGE_ON_RESUME = ("time.end", "time.save", "stop.", "units.", "solver.petsc")

type Draw = Callable[[RunRecord, Path], None]
"""A function that saves the picture of a run at a path."""


@dataclass(frozen=True)
class Checkpoint:
    """A stored run, with the solver's state from which it can resume."""

    result: RunRecord
    states: list[State]
    scales: Scales


class RunFolder:
    """The output folder of one run.

    All methods are collective. Nothing on disk changes until the first `reserve`, `store` or
    `commit`.
    """

    def __init__(
        self, path: Path, case: Case, comm: "MPI.Comm", scales: Scales | None = None
    ) -> None:
        self.path, self._files, self._comm = path, run_folder(path), comm
        self._tables, self._copies = portable(case)
        self._digests = {n: hashlib.sha256(data).hexdigest() for n, data in self._copies.items()}
        self._names = result_files(case.problem)
        self._scales = scales or case.problem.scales
        self._batches: list[StateBatch] = []
        self._generation = 0
        self._last_state = {"generation": 0, "ranks": 0}
        """The generation of the checkpoint, and the number of ranks that wrote it."""
        self._begun = self._resumed = False
        self.is_new = False
        """Whether the folder holds no result, not even one that this run is to replace."""
        self._reserved: list[str] | None = None
        """While the folder only says that the run has begun, the inputs that it held before."""

    @contextmanager
    def opened(self, *, overwrite: bool, resume: bool) -> Iterator[Checkpoint | None]:
        with ExitStack() as stack:
            on_root(self._comm, lambda: stack.enter_context(self._files.claimed()))
            self._resumed = on_root(self._comm, lambda: resume and self._can_resume())
            past = on_all(self._comm, self._checkpoint) if self._resumed else None
            on_root(
                self._comm,
                self._require_resumable
                if past
                else lambda: self._require_replaceable(overwrite, resume),
            )
            self.is_new = on_root(self._comm, lambda: not self._results())
            yield past

    def _results(self) -> list[str]:
        return [name for name in self._files.written() if name not in (CASE, *self._copies)]

    def reserve(self, unsolved: RunRecord) -> None:
        """Save that a run has begun, so that a new folder opens however soon it is cut off."""
        inputs = on_root(self._comm, self._in_place)
        self.commit(unsolved, None)
        self._reserved = inputs

    def withdraw(self) -> None:
        """Undo `reserve`, if the run is refused before it has saved anything. Any rank may ask."""
        if self._reserved is not None and self._comm.rank == 0:
            self._files.clear(first=[SUMMARY], keep=self._reserved)

    def _can_resume(self) -> bool:
        if not (self.path / SUMMARY).exists():
            return False
        # For their messages, if the folder is damaged or from a later release.
        checkpoint = storage.read_summary(self.path).get("checkpoint")
        read_case(self.path / CASE)
        if isinstance(checkpoint, dict) and checkpoint.get("ranks") == 0:
            return False  # it failed before it had a state to save
        # The case may read its data from this very folder, where there is no copy to compare with.
        then = checkpoint.get("data", {}) if isinstance(checkpoint, dict) else {}
        edited = [name for name, now in self._digests.items() if then.get(name, now) != now]
        if changes := self._changes(ignoring=_MAY_CHANGE_ON_RESUME) + edited:
            raise InputError(
                "differs from the run saved here, and only the end, the saved times, [stop] and "
                "[units] may change on resuming. Restore it, or start anew with --overwrite or "
                "another --out.",
                key=changes[0],
                file=self.path,
            )
        return True

    def _require_resumable(self) -> None:
        """Refuse to replace a user's file. Numbered files are checked only when written."""
        self._files.require_folders(name.partition("/")[0] for name in self._names if "/" in name)
        case = [] if self._holds_case() else [CASE]
        self._files.require([*(name for name in self._names if "/" not in name), *case])

    def _require_replaceable(self, overwrite: bool, resume: bool) -> None:
        """Refuse to lose a file of the user's, or a result that was not given up."""
        inputs = [name for name in (CASE, *self._copies) if name not in self._in_place()]
        self._files.require([*self._names, *inputs], clearing=True)
        if overwrite or not (results := self._results()):
            return
        if not resume:
            raise InputError(
                f"already holds {SUMMARY if SUMMARY in results else results[0]}. Choose another "
                "folder with --out, replace the result with --overwrite, or go on from it with "
                "--resume.",
                file=self.path,
            )
        # The same run, killed before its first save, may start again.
        if self._changes(ignoring=("solver.petsc",)):
            raise InputError(
                f"holds {results[0]} from a different case, and no checkpoint to go on from. "
                "Choose another folder with --out, or replace the result with --overwrite.",
                file=self.path,
            )

    def _changes(self, ignoring: tuple[str, ...] = ()) -> list[str]:
        """Return the keys and data files in which this case differs from the one saved here."""
        try:
            saved = tomllib.loads((self.path / CASE).read_text(encoding="utf-8-sig"))
        except (OSError, ValueError):
            return [CASE]
        old, new = _dotted(saved), _dotted(tomllib.loads(to_toml(self._tables)))
        keys = [key for key in sorted(old | new) if old.get(key) != new.get(key)]
        files = [name for name, data in self._copies.items() if not self._files.holds(name, data)]
        return [key for key in keys if not key.startswith(ignoring)] + files

    def _holds_case(self) -> bool:
        return set(self._changes()) <= self._copies.keys()

    def _in_place(self) -> list[str]:
        """Return the inputs that need no writing. They may well be the user's own files."""
        copies = [name for name, data in self._copies.items() if self._files.holds(name, data)]
        return [CASE, *copies] if self._holds_case() else copies

    def _checkpoint(self) -> Checkpoint:
        try:
            saved = storage.read_summary(self.path)["checkpoint"]
            self._generation, self._scales = int(saved["generation"]), Scales(**saved["scales"])
            states: list[State] = []
            for rank in range(saved["ranks"]):
                path = self.path / self._state_name(self._generation, rank)
                with np.load(path, allow_pickle=False) as arrays:
                    states.append(dict(arrays))
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"the checkpoint is missing or damaged ({error}). Restore it, or start anew with "
                "--overwrite or another --out.",
                file=self.path,
            ) from error
        result = storage.read_record(self.path)
        self._last_state = {"generation": self._generation, "ranks": len(states)}
        self._batches = list(result.states.stored)
        return Checkpoint(result, states, self._scales)

    @staticmethod
    def _state_name(generation: int, rank: int) -> str:
        return f"{CHECKPOINTS}/{generation}-rank{rank}.npz"

    def _begin(self) -> None:
        self.is_new, self._reserved = False, None
        if not self._begun:
            on_root(self._comm, self._write_inputs)
            self._begun = True

    def _write_inputs(self) -> None:
        in_place, case = self._in_place(), to_toml(self._tables).encode()
        if not self._resumed:
            # Without its summary, a half-cleared folder passes for no result.
            self._files.clear(first=[SUMMARY], keep=in_place)
        if CASE not in in_place:
            self._files.write(CASE, case)
        elif self._files.holds(CASE, case):
            self._files.adopt(CASE)
        for name, data in self._copies.items():
            self._files.write(name, data)

    def store(self, index: int, snapshot: Any) -> None:
        """Write a meshed run's field at once, since it is too large to keep."""
        if not isinstance(snapshot, Profile):
            from freefront.results.fields import write_piece

            self._begin()
            write_piece(self._files, index, snapshot, self._comm)

    def commit(self, result: RunRecord, state: State | None) -> SavedStates:
        """Save the run so far, and return its saved states with where they now are.

        Until the summary is replaced, the last commit stands whole. With no `state`, the last
        checkpoint is kept.
        """
        self._begin()
        self._generation = on_root(self._comm, self._next_generation)
        last_state = self._last_state
        if state is not None:
            self._files.write_on_ranks(
                self._comm,
                self._state_name(self._generation, self._comm.rank),
                lambda scratch: np.savez(scratch, allow_pickle=False, **state),
            )
            last_state = {"generation": self._generation, "ranks": self._comm.size}
        self._store_states(result.states.held)
        on_root(self._comm, lambda: self._write_result(result, last_state))
        self._last_state = last_state
        return replace(result.states, folder=self.path.absolute(), stored=tuple(self._batches))

    def mark_failed(self, result: RunRecord) -> None:
        """Record a failure from this rank alone, when the others cannot be reached.

        The results are those of the last commit, if there was one.
        """
        from mpi4py import MPI

        self._comm = MPI.COMM_SELF
        if self._last_state["ranks"]:
            said = {"outcome": result.outcome, "behaviour": result.behaviour}
            summary = storage.read_summary(self.path) | said | {"message": result.message}
            storage.write_summary(self._files, summary)
        else:
            states = SavedStates(self._scales)
            self.commit(replace(result, saved_times=(), outlines=(), states=states), None)

    def _store_states(self, held: ByTime) -> None:
        """Write the states of the times that were saved since the last commit."""
        last = self._batches[-1].last if self._batches else -np.inf
        if new := {time: states for time, states in held.items() if time > last}:
            data = on_all(self._comm, lambda: packed(new))
            name = f"{CHECKPOINTS}/saved-{self._generation}-rank{self._comm.rank}.npz"
            names = self._files.write_on_ranks(self._comm, name, lambda to: to.write_bytes(data))
            files = zip(names, self._comm.allgather(checksum(data)), strict=True)
            self._batches.append(StateBatch(min(new), max(new), tuple(files)))

    def _next_generation(self) -> int:
        """Return the next generation that no file has in its name, whoever put it there."""
        generation = self._generation + 1
        while any(
            self._files.matching(
                [f"{CHECKPOINTS}/{kind}{generation}-rank*" for kind in ("", "saved-")]
            )
        ):
            generation += 1
        return generation

    def _write_result(self, result: RunRecord, last_state: dict[str, int]) -> None:
        if result.case.problem.region.meshed and result.saved_times:
            from freefront.results.fields import write_series

            write_series(self._files, result.saved_times)
        checkpoint = {
            **last_state,
            "scales": asdict(self._scales),
            "data": self._digests,
            "saved": [batch.entry() for batch in self._batches],
        }
        extra = {}
        if result.outcome is not Outcome.INTERRUPTED:
            wave = result.predicted_wave
            extra["predicted_wave"] = wave and {
                "speed": wave.speed,
                "front_density": wave.front_density,
            }
        storage.write_result(self._files, result, {**extra, "checkpoint": checkpoint})
        kept = {self._state_name(last_state["generation"], r) for r in range(last_state["ranks"])}
        for name in set(self._files.matching([STATES])) - kept:
            self._files.remove(name)

    def draw(self, result: RunRecord, draw: Draw) -> None:
        def write() -> None:
            with self._files.writing(PICTURE) as scratch:
                draw(result, scratch)

        on_root(self._comm, write)


def _dotted(tables: dict[str, Any]) -> dict[str, Any]:
    sections = {name: table for name, table in tables.items() if isinstance(table, dict)}
    species = sections.pop("species", {})
    sections |= {f"species.{name}": own for name, own in species.items() if isinstance(own, dict)}
    order = {"species": list(species)}  # which comes first decides what the columns mean
    order |= {"variables": list(tables.get("variables", ())), "events": tables.get("events", [])}
    return order | {
        f"{name}.{key}": v for name, table in sections.items() for key, v in table.items()
    }
