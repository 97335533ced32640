"""A sweep's output folder: its case, the journal of points solved, the table and the map."""

import csv
import hashlib
import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from freefront.errors import InputError
from freefront.files import head
from freefront.inputs.case import Case
from freefront.inputs.case.files import SWEPT_CASE, portable, to_toml
from freefront.inputs.case.petsc_options import harmless
from freefront.ownership.folder import OutputFolder, OutputKind
from freefront.ownership.pictures import SIGNATURE, is_earlier_picture
from freefront.runs.journal import Journal

FORMAT = 1
TABLE, PICTURE, JOURNAL, CASE = "sweep.csv", "sweep.png", "points.jsonl", SWEPT_CASE
_JOURNAL_START = rb'\{"format": \d+, "point": '

type SweepRow = dict[str, Any]


def point_name(point: SweepRow) -> str:
    """Return a point's name, to twelve digits so that a finer range finds it again."""
    rounded = {k: f"{v + 0.0:.12g}" if isinstance(v, int | float) else v for k, v in point.items()}
    return json.dumps(rounded, sort_keys=True)


class SweepFolder:
    """A sweep's folder. Its journal has a line for each point, so a kill loses at most one."""

    def __init__(self, path: Path, case: Case) -> None:
        signatures = {JOURNAL: _JOURNAL_START, PICTURE: SIGNATURE}
        self.path, self._files = path, OutputFolder(path, OutputKind("sweep", signatures, _earlier))
        self._journal = Journal(self._files, JOURNAL)
        self._tables, self._copies = portable(case)
        self._digest = hashlib.sha256(b"".join(self._copies.values())).hexdigest()

    @contextmanager
    def opened(self, overwrite: bool) -> Iterator[dict[str, SweepRow]]:
        """Claim the folder, and yield the points already solved, by `point_name`."""
        with self._files.claimed():
            inputs = {CASE: to_toml(self._tables).encode(), **self._copies}
            in_place = [name for name in self._copies if self._files.holds(name, inputs[name])]
            if self._holds_case():
                in_place.append(CASE)
            inputs = {name: data for name, data in inputs.items() if name not in in_place}
            self._files.require([JOURNAL, TABLE, PICTURE, *inputs], clearing=overwrite)
            if overwrite:
                # Points must never outlast the case that they belong to.
                self._files.clear(first=[JOURNAL], keep=in_place)
            elif self._has_results() and (inputs or self._data_has_changed()):
                raise InputError(
                    "holds a sweep of a different case. Choose another folder, or add --overwrite.",
                    file=self.path,
                )
            done = self._read()
            for name, data in inputs.items():
                self._files.write(name, data)
            yield done

    def _has_results(self) -> bool:
        return any(map(self._files.owns, (JOURNAL, TABLE, PICTURE)))

    def _holds_case(self) -> bool:
        try:
            saved = tomllib.loads((self.path / CASE).read_text("utf-8-sig"))
            if options := harmless(saved["solver"].pop("petsc", {})):
                saved["solver"]["petsc"] = options
        except (OSError, ValueError, KeyError, AttributeError, TypeError):
            return False
        now = tomllib.loads(to_toml(self._tables))
        return saved == now and [*saved.get("species", ())] == [*now.get("species", ())]

    def _data_has_changed(self) -> bool:
        """Return whether the data differ from the journal's, for a case that reads them here."""
        found = re.search(rb'"data": "(\w+)"', head(self.path / JOURNAL, 2**16))
        return bool(found and found[1].decode() != self._digest)

    def _read(self) -> dict[str, SweepRow]:
        with self._journal.entries() as entries:
            if any(entry["format"] != FORMAT for entry in entries):
                raise InputError(
                    "was written by a later release. Upgrade freefront.", file=self._journal.path
                )
            return {point_name(entry["point"]): entry["result"] for entry in entries}

    def add(self, point: SweepRow, row: SweepRow) -> None:
        """Record in the journal that a point has been solved."""
        entry = {"format": FORMAT, "point": point, "result": row}
        if self._copies:
            entry["data"] = self._digest
        self._journal.append(entry)

    def write_table(self, keys: list[str], columns: Sequence[str], rows: list[SweepRow]) -> None:
        from freefront.plots.style import save_figure
        from freefront.plots.sweeps import sweep_figure

        names = [*keys, *columns]
        lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
        with (
            self._files.writing(TABLE) as path,
            path.open("w", newline="", encoding="utf-8") as file,
        ):
            csv.writer(file, lineterminator="\n").writerows(map(_cell, line) for line in lines)
        if rows:
            with self._files.writing(PICTURE) as path:
                save_figure(sweep_figure(keys, rows), path)


def _cell(value: Any) -> Any:
    """Return a cell, with an apostrophe if a spreadsheet would take it for a formula or a date."""
    if not isinstance(value, str) or re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", value):
        return value
    return f"'{value}" if re.match(r"\s*[-+=@]|[\t\r]|\d+([-/]\d+)+$", value) else value


def _earlier(path: Path) -> Iterator[str]:
    """Yield the files of release 0.1.0, but not its copies of data, which may be originals."""
    if head(path / CASE).startswith(b"format = 1\n"):
        table = re.match(rb".*,outcome,behaviour,.*,solve_seconds,message\n", head(path / TABLE))
        if table or re.match(_JOURNAL_START, head(path / JOURNAL)):
            yield CASE
        if table:
            yield TABLE
        if table and is_earlier_picture(path / PICTURE):
            yield PICTURE
