"""Run a case at every combination of some keys' values."""

import csv
import itertools
import json
import math
import os
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.files import replacing, write_text
from freefront.inputs.case import Case, Tables, changed, from_tables, to_sections, to_tables
from freefront.inputs.casefile import portable, to_toml
from freefront.interrupts import Signals
from freefront.results.storage import summarise
from freefront.runs.folder import claimed
from freefront.runs.run import Observer, run
from freefront.runs.workers import Workers

MAX_POINTS = 100_000
FORMAT = 1
TABLE, PICTURE, JOURNAL, CASE = "sweep.csv", "sweep.png", "points.jsonl", "swept-case.toml"
COLUMNS = (
    *("outcome", "behaviour", "time", "front_position", "front_density", "front_speed"),
    *("mass", "mass_error", "level_speed", "blow_up_time", "blow_up_position"),
    *("solve_seconds", "message"),
)

type Row = dict[str, Any]


def sweep(
    case: Case,
    values: Mapping[str, Iterable[Any]],
    out: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> list[Row]:
    """Solve at every combination of the values of some dotted keys, on all local cores.

    Gives a row for each point, the last key changing fastest: the keys' values, then the columns
    of sweep.csv. A point that fails has the outcome "failed" and a message. With `out`, points
    that an earlier sweep of this case left there are not solved again.
    """
    with closing(Workers.local(workers)) as pool:
        return run_sweep(case, values, out, pool, overwrite=overwrite)


def run_sweep(
    case: Case,
    values: Mapping[str, Iterable[Any]],
    out: str | PathLike[str] | None,
    pool: Workers,
    *,
    overwrite: bool,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> list[Row]:
    tables, points = to_tables(case), _points(values)
    to_sections(changed(tables, points[0]))  # a misspelt key would fail at every point
    with ExitStack() as stack:
        journal = _Journal()
        if out is not None:
            stack.enter_context(claimed(Path(out)))
            journal.open(Path(out), case, overwrite)
            stack.callback(lambda: _write_table(Path(out), list(values), journal.rows(points)))
        missing = list({_name(p): p for p in points if _name(p) not in journal.done}.values())
        tasks = ((tables, point) for point in missing)
        for count, ((_, point), row) in enumerate(pool.map(solve_point, tasks), 1):
            journal.add(point, row or _failure("The worker process died, twice."))
            report(count, len(missing))
    return journal.rows(points)


def solve_point(tables: Tables, point: Row) -> Row:
    try:
        result = run(from_tables(changed(tables, point)), None, Observer(), Signals(), alone=True)
    except Exception as error:  # one point's trouble must not stop the rest
        return _failure(str(error) or repr(error))
    summary = summarise(result)
    summary["message"] = " ".join([result.message, *result.warnings]).strip()
    if result.blow_up:
        summary |= {f"blow_up_{key}": float(value) for key, value in vars(result.blow_up).items()}
    return {column: summary.get(column) for column in COLUMNS}


def _failure(message: str) -> Row:
    return dict.fromkeys(COLUMNS) | {
        "outcome": "failed",
        "behaviour": "undecided",
        "message": message,
    }


def limit_size(count: float, key: str | None = None) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"the sweep has {count:,.0f} points and the limit is {MAX_POINTS:,}. Use fewer values.",
            key=key,
        )


def _points(values: Mapping[str, Iterable[Any]]) -> list[Row]:
    axes = {key: list(_axis(key, given)) for key, given in values.items()}
    if not axes or not all(axes.values()):
        raise InputError("a sweep needs a key, and at least one value for each key.")
    limit_size(math.prod(map(len, axes.values())))
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def _axis(key: str, given: Iterable[Any]) -> Iterator[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError("needs a list of values, such as [0.5, 1, 2].", key=key)
    for count, value in enumerate(given, 1):
        limit_size(count, key)
        if callable(value):
            raise InputError(
                "a sweep's values are numbers or text. Write it as a formula.", key=key
            )
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        yield str(plain) if isinstance(plain, PathLike) else plain


def _name(point: Row) -> str:
    """Twelve digits, so that a finer range finds the points of a coarser one."""
    rounded = {k: f"{v + 0.0:.12g}" if isinstance(v, int | float) else v for k, v in point.items()}
    return json.dumps(rounded, sort_keys=True)


class _Journal:
    """The points solved so far; on disk, a line of JSON each, so a kill loses at most one."""

    def __init__(self) -> None:
        self.done: dict[str, Row] = {}
        self._path: Path | None = None

    def open(self, folder: Path, case: Case, overwrite: bool) -> None:
        self._path = folder / JOURNAL
        tables, files = portable(case)
        present = [folder / n for n in (JOURNAL, TABLE, PICTURE, CASE) if (folder / n).exists()]
        if overwrite:
            for path in present:
                path.unlink()
        elif present and not _holds_case(folder, to_toml(tables), files):
            raise InputError(
                "holds a sweep of a different case. Choose another folder, or add --overwrite.",
                file=folder,
            )
        for name, data in files.items():
            (folder / name).write_bytes(data)
        write_text(folder / CASE, to_toml(tables))
        if self._path.exists():
            self._read(self._path)

    def _read(self, path: Path) -> None:
        whole = path.read_bytes().rpartition(b"\n")[0]  # a last line may have been cut off
        try:
            for entry in map(json.loads, whole.splitlines()):
                if entry["format"] != FORMAT:
                    raise InputError(
                        "was written by a later release. Upgrade freefront.", file=path
                    )
                self.done[_name(entry["point"])] = entry["result"]
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError("is damaged. Start anew with --overwrite.", file=path) from None
        os.truncate(path, len(whole) + bool(whole))

    def add(self, point: Row, row: Row) -> None:
        self.done[_name(point)] = row
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps({"format": FORMAT, "point": point, "result": row}) + "\n")

    def rows(self, points: list[Row]) -> list[Row]:
        return [point | self.done[_name(point)] for point in points if _name(point) in self.done]


def _holds_case(folder: Path, text: str, files: Mapping[str, bytes]) -> bool:
    try:
        same = tomllib.loads((folder / CASE).read_text("utf-8")) == tomllib.loads(text)
        return same and all((folder / name).read_bytes() == data for name, data in files.items())
    except (OSError, ValueError):
        return False


def _write_table(folder: Path, keys: list[str], rows: list[Row]) -> None:
    from freefront.plots.style import save_figure
    from freefront.plots.sweeps import sweep_figure

    with replacing(folder / TABLE) as path, path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [*keys, *COLUMNS], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    if rows:
        with replacing(folder / PICTURE) as path:
            save_figure(sweep_figure(keys, rows), path)
