"""Do once what every rank of a script asks for, when it is work for a single process.

The ranks agree through a note in the output folder rather than through MPI, because a script may
as well give each rank different cases, and a different number of them.
"""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from freefront.files import locked
from freefront.ownership.folder import OutputFolder, OutputKind
from freefront.parallel import world

_NOTE, _LOCK = ".freefront-ranks.json", ".freefront-ranks.lock"
_KIND = OutputKind("ranks", {_NOTE: rb'\{"freefront": '})
_STARTED = time.time()


def once_among_ranks[T](
    result: Path, request: object, work: Callable[[], T], recall: Callable[[bool], T]
) -> T:
    """Do the `work`, which ends by writing `result`, on the first rank to make a `request`.

    The others wait, and then `recall` the answer. They are told whether the folder still holds it,
    since the first may by then have gone on to another request.
    """
    rank, size = world()
    if size == 1:
        return work()
    folder, asked = OutputFolder(result.parent, _KIND), _digest(repr((size, request)).encode())
    with suppress(OSError):  # the work will say what is wrong with the folder
        folder.path.mkdir(parents=True, exist_ok=True)
    with locked(folder.path / _LOCK, wait=True):
        done = _done(folder, result)
        entry = next((e for e in done if e["request"] == asked and rank not in e["ranks"]), None)
        answer = recall(entry is done[-1]) if entry else work()
        if not entry:
            done.append(entry := {"request": asked, "ranks": [], "time": time.time()})
        entry["ranks"].append(rank)
        note = {"freefront": _digest(result.read_bytes()), "done": done}
        folder.write(_NOTE, json.dumps(note).encode())
    return answer


def _done(folder: OutputFolder, result: Path) -> list[dict[str, Any]]:
    """Return the last request met here, if its result is unchanged, and this job's earlier ones."""
    try:
        note = json.loads((folder.path / _NOTE).read_bytes())
        *earlier, last = note["done"]
        if note["freefront"] == _digest(result.read_bytes()):
            return [*(entry for entry in earlier if entry["time"] > _STARTED), last]
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return []


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
