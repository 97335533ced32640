"""The solver's state at each saved time, from which the solution at any other time is found.

A run with a folder writes its new states with each save, as one file for each rank. The summary
lists those files with their checksums, so that none from another run is ever taken for them.
"""

import hashlib
import io
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from freefront.model.records import State
from freefront.model.scales import Scales

type ByTime = Mapping[float, Sequence[State]]
"""The states of one or more ranks, at each time."""


class StateBatch(NamedTuple):
    """The files that hold the states from one time to another, each with its checksum."""

    first: float
    last: float
    files: tuple[tuple[str, str], ...]

    @classmethod
    def read(cls, entry: Mapping[str, Any]) -> "StateBatch":
        files = tuple((str(name), str(digest)) for name, digest in entry["files"].items())
        return cls(float(entry["first"]), float(entry["last"]), files)

    def entry(self) -> dict[str, Any]:
        return {"first": self.first, "last": self.last, "files": dict(self.files)}


@dataclass(frozen=True, eq=False)
class SavedStates:
    """A run's states, either `held` in memory or `stored` in its folder. The start has none."""

    scales: Scales
    """The units that the states are in."""
    held: ByTime = field(default_factory=dict)
    folder: Path = Path()
    stored: Sequence[StateBatch] = ()

    def latest(self, time: float, after: float = -math.inf) -> tuple[float, Sequence[State]]:
        """Return the last time up to `time` and its states, or none if none is past `after`."""
        best = max((t for t in self.held if after < t <= time), default=after)
        for batch in reversed(self.stored):
            if batch.first <= time and min(batch.last, time) > best and self._is_new(batch):
                found = _read(self.folder, batch.files)
                if times := [t for t in found if best < t <= time]:
                    return max(times), found[max(times)]
        return best, self.held[best] if best > after else ()

    def _is_new(self, batch: StateBatch) -> bool:
        return batch.first not in self.held or batch.last not in self.held

    def all(self) -> ByTime:
        found: dict[float, Sequence[State]] = {}
        for batch in filter(self._is_new, self.stored):
            found |= _read(self.folder, batch.files)
        return dict(sorted({**found, **self.held}.items()))


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def packed(states: ByTime) -> bytes:
    """Return a file of all the numbers in one array, since many small arrays are slow to zip."""
    flat = [(time, state) for time, parts in states.items() for state in parts]
    contents = [
        [time, [[name, array.dtype.str, array.shape] for name, array in state.items()]]
        for time, state in flat
    ]
    values = np.concatenate([array for _, state in flat for array in state.values()], axis=None)
    text = np.frombuffer(json.dumps(contents, separators=(",", ":")).encode(), np.uint8)
    np.savez(file := io.BytesIO(), allow_pickle=False, contents=text, values=values)
    return file.getvalue()


def _unpacked(data: bytes) -> Iterator[tuple[float, State]]:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        contents, values, end = json.loads(arrays["contents"].tobytes()), arrays["values"], 0
    for time, described in contents:
        state = {}
        for name, kind, shape in described:
            start, end = end, end + math.prod(shape)
            state[name] = values[start:end].astype(kind, copy=False).reshape(shape)
        yield time, state


@lru_cache(maxsize=1)  # times are mostly asked for in order
def _read(folder: Path, files: tuple[tuple[str, str], ...]) -> ByTime:
    found: dict[float, list[State]] = {}
    for name, digest in files:
        data = (folder / name).read_bytes() if (folder / name).is_file() else b""
        if checksum(data) != digest:
            lost = f"{folder / name} is missing or was changed, so that part is solved again."
            warnings.warn(lost, RuntimeWarning, stacklevel=1)
            return {}
        for time, state in _unpacked(data):
            found.setdefault(time, []).append(state)
    return found
