"""A fit's output folder: the journal from which it resumes, and its results."""

import csv
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.files import head
from freefront.fitting.problem import FitProblem
from freefront.fitting.result import FitResult, summarise
from freefront.inputs.case import Case, from_tables
from freefront.inputs.case.files import portable, to_toml, unsmoothed
from freefront.ownership.folder import OutputFolder, OutputKind
from freefront.ownership.pictures import SIGNATURE
from freefront.runs.journal import Journal

SUMMARY, PICTURE, TABLE, JOURNAL = "fit.json", "fit.png", "fit.csv", "fit-journal.jsonl"
CASE = "fitted-case.toml"
# The release that last changed what a journal's answers mean. It does not follow freefront's own.
_ANSWERS_VERSION = "0.2.0"
_KIND = OutputKind("fit", {JOURNAL: rb'\{"freefront_fit": "', PICTURE: SIGNATURE})


class FitFolder:
    """The output folder of one fit. Nothing on disk changes until a task has been done."""

    def __init__(self, path: Path, fit_problem: FitProblem) -> None:
        self.path, self._files, self._fit_problem = path, OutputFolder(path, _KIND), fit_problem
        self._cases = _case_files(fit_problem, fit_problem.space.values(fit_problem.space.first))
        self.heading = {"freefront_fit": _digest(fit_problem, self._cases)}
        self._journal = Journal(self._files, JOURNAL)
        self._begun = False

    @contextmanager
    def opened(self, *, overwrite: bool, resume: bool) -> Iterator[dict[str, Any]]:
        """Claim the folder, and yield the answers that it holds already, by their tasks' names."""
        with self._files.claimed():
            self._files.require([JOURNAL, SUMMARY, PICTURE, TABLE, *self._cases], clearing=True)
            self._begun = resume and self._files.owns(JOURNAL)
            results = [name for name in self._files.written() if name != JOURNAL or not resume]
            if results and not (overwrite or self._begun):
                going_on = ", or go on from it with --resume" if self._files.owns(JOURNAL) else ""
                raise InputError(
                    f"already holds {SUMMARY if SUMMARY in results else results[0]}. Choose "
                    f"another folder with --out, replace the fit with --overwrite{going_on}.",
                    file=self.path,
                )
            yield self._read() if self._begun else {}

    def _read(self) -> dict[str, Any]:
        with self._journal.entries() as entries:
            if entries[:1] != [self.heading]:
                raise InputError(
                    "holds a fit of another case or other data. Restore them, or start anew with "
                    "--overwrite or another --out.",
                    file=self.path,
                )
            return dict(entries[1:])

    def add(self, name: str, answer: Any) -> None:
        """Record a task's answer in the journal. A new fit's first answer clears the folder."""
        if not self._begun:
            # The case may have read its data from the copies of an earlier fit here.
            read = [name for name in self._cases if self._files.holds(name, self._cases[name])]
            self._files.clear(first=[JOURNAL], keep=[n for n in read if not n.endswith(".toml")])
            self._journal.append(self.heading)
            self._begun = True
        self._journal.append([name, answer])

    def write(self, result: FitResult) -> None:
        values = {name: found.estimate for name, found in result.parameters.items()}
        summary = json.dumps(summarise(result), indent=2) + "\n"
        files = _case_files(self._fit_problem, values) | {
            TABLE: _table(result),
            SUMMARY: summary.encode(),
        }
        for name, data in files.items():
            self._files.write(name, data)
        with self._files.writing(PICTURE) as path:
            result.plot(path)


def as_begun(case: Case, path: Path) -> Case:
    """Return the case unsmoothed, if the fit in a folder was begun by a release that was so."""
    if (path / JOURNAL).is_file() and (earlier := unsmoothed(case)):
        digest = FitFolder(path, FitProblem.of(earlier)).heading["freefront_fit"]
        if digest.encode() in head(path / JOURNAL):
            return earlier
    return case


def _case_files(fit_problem: FitProblem, values: Mapping[str, float]) -> dict[str, bytes]:
    """Return the files of the case and of each experiment, with their starting data."""
    found = {}
    for number, changes in [(0, {}), *enumerate(fit_problem.experiments, 1)]:
        if changes or not number:
            prefix = f"fitted-{number}-" if number else "fitted-"
            tables, copies = portable(from_tables(fit_problem.tables_at(values, changes)))
            found[f"{prefix}case.toml"] = to_toml(_renamed(tables, copies, prefix)).encode()
            found |= {prefix + name: data for name, data in copies.items()}
    return found


def _renamed(value: Any, names: Mapping[str, Any], prefix: str) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, names, prefix) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names, prefix) for item in value]
    return prefix + value if isinstance(value, str) and value in names else value


def _digest(fit_problem: FitProblem, cases: Mapping[str, bytes]) -> str:
    """Return a hash of all that the answers depend on. A noise function counts by its effect."""
    settings = (
        _ANSWERS_VERSION,
        fit_problem.space.bounds,
        fit_problem.starts,
        fit_problem.owners,
        fit_problem.levels.names,
    )
    digest = sha256(repr(settings).encode() + b"".join(cases.values()))
    for noise in fit_problem.levels.noises:
        data = noise.series
        with np.errstate(all="ignore"):
            probe = noise.residuals(data.values * 1.5)
        arrays = data.time, data.x, data.values, probe, np.array([noise.absolute, data.bin_width])
        digest.update(b"".join(array.tobytes() for array in arrays if array is not None))
    return digest.hexdigest()


def _table(result: FitResult) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["series", "quantity", "time", "x", "measured", "fitted", "residual"])
    for number, series in enumerate(result.series, 1):
        data = series.data
        x = [""] * len(data.time) if data.x is None else data.x.tolist()
        columns = (each.tolist() for each in (data.values, series.model, series.residuals))
        rows = zip(data.time.tolist(), x, *columns, strict=True)
        writer.writerows((number, data.quantity, *row) for row in rows)
    return text.getvalue().encode()
