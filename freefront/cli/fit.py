"""Estimate a case's parameters from measurements, and say what the measurements determine.

  freefront init fitting
  freefront fit fitting.toml
  freefront fit one-model.toml another.toml --out ranked      (ranks them by AIC)

The case's [fit] section names the parameters, their bounds and the data. Ctrl-C keeps what is
done, and --resume goes on from there.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from freefront.cli import options
from freefront.cli.reports import wrapped
from freefront.errors import InputError, blaming
from freefront.fitting.fit import run_fit, worker_pool
from freefront.fitting.folder import CASE, PICTURE, FitFolder, as_begun
from freefront.fitting.problem import FitProblem
from freefront.fitting.result import FORMAT, FitResult
from freefront.fitting.summary import describe, ranking
from freefront.inputs.case import Case
from freefront.inputs.case.files import read_case
from freefront.ownership.folder import OutputFolder, OutputKind
from freefront.runs.progress import Progress
from freefront.runs.workers import Workers

RANKING = "ranking.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", type=Path, nargs="+", metavar="CASE.toml")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for results (default: CASE-fit)"
    )
    options.add_overrides(parser)
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace a fit in DIR")
    existing.add_argument(
        "--resume", action="store_true", help="go on from the fit in DIR, if there is one"
    )


def execute(arguments: argparse.Namespace) -> int:
    paths, planned = arguments.cases, []
    for path in paths:
        case = read_case(path, options.overrides(arguments))
        with blaming(file=path):
            planned.append((case, fit_problem := FitProblem.of(case)))
            fit_problem.require_enough_data()
            _require_same_data(fit_problem, planned[0][1], paths[0])
    if len(paths) > 1:
        return _rank(planned, arguments)
    (case, fit_problem), out = planned[0], arguments.out or Path(f"{paths[0].stem}-fit")
    with blaming(file=paths[0]), worker_pool(arguments.workers) as pool:
        if arguments.resume and (begun := as_begun(case, out)) is not case:
            case, fit_problem = begun, FitProblem.of(begun)
        _fit(case, fit_problem, FitFolder(out, fit_problem), pool, arguments)
    return 0


def _fit(
    case: Case,
    fit_problem: FitProblem,
    folder: FitFolder,
    pool: Workers | None,
    arguments: argparse.Namespace,
) -> FitResult:
    for note in fit_problem.notes:
        print(wrapped(note), flush=True)
    flags = {"overwrite": arguments.overwrite, "resume": arguments.resume}
    with closing(Progress(1.0)) as progress:
        for warning in fit_problem.warnings:
            progress.say(wrapped(f"Warning: {warning}"))
        try:
            result = run_fit(case, fit_problem, folder, pool, progress.update, **flags)
        except KeyboardInterrupt:
            progress.say(f"What was done is kept in {folder.path}/. --resume goes on.")
            raise
    print("\n".join(describe(result)), flush=True)
    for warning in result.warnings[len(fit_problem.warnings) :]:
        print(wrapped(f"Warning: {warning}"), file=sys.stderr)
    print(f"Results are in {folder.path}/, with {CASE} and a picture: {folder.path / PICTURE}")
    return result


def _rank(planned: Sequence[tuple[Case, FitProblem]], arguments: argparse.Namespace) -> int:
    paths, results = arguments.cases, {}
    out, names = arguments.out or Path(f"{paths[0].stem}-ranking"), [path.stem for path in paths]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names, 1)]
    files = OutputFolder(out, OutputKind("ranking"))
    folders = [
        FitFolder(out / name, fit_problem)
        for name, (_, fit_problem) in zip(names, planned, strict=True)
    ]
    with files.claimed(), worker_pool(arguments.workers) as pool:
        files.require([RANKING])
        files.require_folders(names)
        for folder in folders:  # so that the last is not refused after the first has been fitted
            with folder.opened(overwrite=arguments.overwrite, resume=arguments.resume):
                pass
        files.remove(RANKING)
        for path, name, folder, (case, fit_problem) in zip(
            paths, names, folders, planned, strict=True
        ):
            print(f"{path}:")
            with blaming(file=path):
                results[name] = _fit(case, fit_problem, folder, pool, arguments)
            print()
        rows, lines = ranking(results)
        summary = json.dumps({"format": FORMAT, "cases": rows}, indent=2) + "\n"
        files.write(RANKING, summary.encode())
    print("\n".join(lines))
    return 0


def _require_same_data(fit_problem: FitProblem, first: FitProblem, path: Path) -> None:
    own, theirs = (
        np.sort(np.concatenate([s.values for s in e.series])) for e in (fit_problem, first)
    )
    if own.shape != theirs.shape or not np.allclose(own, theirs, rtol=1e-9, atol=0):
        raise InputError(
            f"its measurements differ from those of {path}, and AIC compares only fits to the same "
            "data in the same units. Make them the same, or fit each case alone.",
            key="fit.data",
        )
