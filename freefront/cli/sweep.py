"""Run a case at every combination of some keys' values, into one table and a map.

  freefront sweep invading.toml --vary parameters.alpha=-3..1:20 --vary parameters.beta=-1..3:20
  freefront sweep invading.toml --vary domain.shape=planar,circular,spherical
  mpiexec -n 33 freefront sweep ...      (one rank hands out the points)

A point that fails does not stop the rest, and makes the exit status 1. Run the same command
again to solve only what is missing.
"""

import argparse
import re
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from freefront.cli import options
from freefront.errors import InputError, blaming
from freefront.inputs.case import Case
from freefront.inputs.case.advice import data_notes
from freefront.inputs.case.files import read_case
from freefront.parallel import world
from freefront.runs.progress import Progress
from freefront.runs.sweep_folder import PICTURE, TABLE
from freefront.runs.sweeping import limit_size, run_sweep, tally
from freefront.runs.workers import Workers

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_RANGE = re.compile(rf"({_NUMBER})\.\.({_NUMBER}):(\d{{1,18}})(:log)?")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=VALUES",
        help="a list A,B,C or a range FROM..TO:COUNT, with :log after it for even ratios",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for results (default: CASE-sweep)"
    )
    options.add_overrides(parser)
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    parser.add_argument("--overwrite", action="store_true", help="discard a sweep in DIR")


def execute(arguments: argparse.Namespace) -> int:
    case = read_case(arguments.case, options.overrides(arguments))
    values: dict[str, list[Any]] = {}
    for text in arguments.vary:
        key, rest = options.assignment(text, "--vary", "parameters.alpha=-3..1:20")
        if key in values:
            raise InputError("is varied twice. Give all its values in one list.", key=key)
        values[key] = _values(key, rest)
    if (ranks := world()[1]) == 1:
        return _sweep(case, values, Workers.local(arguments.workers), arguments)
    from mpi4py.futures import MPICommExecutor

    executor: Any
    with MPICommExecutor() as executor:
        if executor is None:
            return 0  # this rank has served as a worker
        pool = Workers(lambda: executor, lambda _: None, ranks - 1)
        return _sweep(case, values, pool, arguments)


def _values(key: str, text: str) -> list[Any]:
    if match := _RANGE.fullmatch(text.replace(" ", "")):
        start, stop, count = float(match[1]), float(match[2]), int(match[3])
        limit_size(count, key)
        if match[4] and start * stop <= 0:
            raise InputError("a :log range cannot reach zero. Give ends of one sign.", key=key)
        spaced = (np.geomspace if match[4] else np.linspace)(start, stop, count)
        noise = 0 if match[4] else 1e-14 * abs(stop - start)
        return [float(f"{value:.12g}") if abs(value) > noise else 0.0 for value in spaced]
    if re.fullmatch(rf"{_NUMBER}((:|\.\.){_NUMBER})+", text):
        raise InputError(
            f"{text!r} could be read two ways. Write a range as FROM..TO:COUNT, as in -3..1:20.",
            key=key,
        )
    listed = options.items(text)
    values = [options.value(item) for item in listed]
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _sweep(
    case: Case, values: dict[str, list[Any]], pool: Workers, arguments: argparse.Namespace
) -> int:
    out = options.output_folder(arguments, "sweep")
    for note in data_notes(case):
        print(note, flush=True)
    solved = 0

    def report(done: int, total: int) -> None:
        nonlocal solved
        solved = done
        progress.update(done / total, f"{done} of {total} points")

    with blaming(file=arguments.case), closing(pool), closing(Progress(1.0)) as progress:
        rows = run_sweep(case, values, out, pool, overwrite=arguments.overwrite, report=report)
    failed = [row for row in rows if row["outcome"] == "failed"]
    print(f"{len(rows)} points: {solved} solved now, {len(rows) - solved} found already done.")
    print("\n".join(tally(rows)))
    for row in failed[:3]:
        print(f"Failed at {', '.join(f'{key} = {row[key]}' for key in values)}: {row['message']}")
    print(f"The table is {out / TABLE}, and the map {out / PICTURE}")
    return 1 if failed else 0
