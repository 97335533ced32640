"""Solve a case file, and write the results and a picture into a folder.

  freefront run invading.toml
  freefront run invading.toml --out slow --set parameters.beta=0.4
  freefront run invading.toml --resume --set time.end=200
  mpiexec -n 4 freefront run fingering.toml

Exit status: 0 if it ran to its end or to an event, 1 failed, 2 bad input, 130 interrupted.
"""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from freefront.cli import options
from freefront.cli.reports import wrapped
from freefront.errors import InputError, SolveError, blaming
from freefront.inputs.case import Case
from freefront.inputs.case.advice import data_notes
from freefront.inputs.case.files import read_case
from freefront.interrupts import Signals
from freefront.model.records import Outcome
from freefront.parallel import world
from freefront.results.layout import PICTURE, run_folder
from freefront.results.record import RunRecord
from freefront.results.summary import describe
from freefront.runs.observers import Observer, ProgressDisplay
from freefront.runs.progress import Progress
from freefront.runs.rerun import comparison_run
from freefront.runs.run import run

_STATUS = {Outcome.FAILED: 1, Outcome.INTERRUPTED: 130}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for results (default: CASE-results)"
    )
    options.add_overrides(parser)
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace a result in DIR")
    existing.add_argument(
        "--resume", action="store_true", help="go on from the result in DIR, if there is one"
    )


def execute(arguments: argparse.Namespace) -> int:
    out, (rank, ranks) = options.output_folder(arguments, "results"), world()
    flags = {"overwrite": arguments.overwrite, "resume": arguments.resume}
    with Signals(owns_process=True) as signals:
        observer = _Display(Progress(1.0, "reading the case")) if rank == 0 else Observer()
        with closing(observer):
            case = read_case(arguments.case, options.overrides(arguments))
            if isinstance(observer, _Display):
                _introduce(case, ranks, observer.display)
            elif not case.problem.region.meshed:
                return 0
            with blaming(file=arguments.case):
                result = run(case, out, observer, signals, **flags)
        signals.deferred = result.outcome is Outcome.INTERRUPTED  # all is saved
        if rank == 0:
            print("\n".join(map(wrapped, describe(result, comparison_run(result)))), flush=True)
            if result.outcome is not Outcome.INTERRUPTED and result.saved_times:
                _draw(result, out)
    return _STATUS.get(result.outcome, 0)


def _introduce(case: Case, ranks: int, display: Progress) -> None:
    if ranks > 1 and not case.problem.region.meshed:
        display.say(f"A 1D case needs one process: it runs once, not on {ranks} ranks.")
    for note in data_notes(case):
        display.say(wrapped(note), is_result=True)
    display.update(0.0, "loading the solver")


def _draw(result: RunRecord, out: Path) -> None:
    from freefront.plots.fields import write_fields
    from freefront.plots.runs import run_figure
    from freefront.plots.style import save_figure

    with run_folder(out).writing(PICTURE) as scratch:
        save_figure(run_figure(result), scratch)
    print(f"Results are in {out}/, with a picture: {out / PICTURE}", flush=True)
    if result.case.problem.region.meshed:
        try:
            print(f"The fields are drawn in {', '.join(map(str, write_fields(out, result)))}")
        except (SolveError, InputError) as error:
            print(wrapped(f"The fields are saved but not drawn: {error}"), file=sys.stderr)


class _Display(ProgressDisplay):
    def warn(self, warning: str) -> None:
        self.display.say(wrapped(f"Warning: {warning}"))
