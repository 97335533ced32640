"""Test a case's answer against a tighter tolerance, finite differences and the phase plane.

The exit status is 0 if the check passes, 1 if it fails, and 3 if the finite differences have not
converged far enough to tell.
"""

import argparse
import textwrap
from itertools import pairwise
from pathlib import Path

from freefront.checks.check import FEWEST_NODES, MOST_NODES, CheckReport, CheckStatus, check
from freefront.cli import options
from freefront.cli.reports import aligned, picture_path
from freefront.errors import InputError
from freefront.files import replacing
from freefront.inputs.case.files import read_case
from freefront.model.records import Outcome
from freefront.ownership.pictures import require_picture
from freefront.parallel import world
from freefront.plots.checks import check_figure
from freefront.plots.style import save_figure

_STATUS = {CheckStatus.PASSED: 0, CheckStatus.FAILED: 1, CheckStatus.INCONCLUSIVE: 3}
_NODE_LIMIT = 1_000_001
_SPECIES_COLUMNS = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file")
    options.add_overrides(parser)
    parser.add_argument(
        "--nodes",
        type=int,
        default=MOST_NODES,
        metavar="N",
        help="the finest finite-difference grid to try (default: %(default)s)",
    )
    parser.add_argument(
        "--out", type=Path, metavar="PICTURE", help="where to draw (default: CASE-check.png)"
    )


def execute(arguments: argparse.Namespace) -> int:
    if not FEWEST_NODES <= arguments.nodes <= _NODE_LIMIT:
        raise InputError(f"give from {FEWEST_NODES} to {_NODE_LIMIT:,}.", key="--nodes")
    case = read_case(arguments.case, options.overrides(arguments))
    picture = picture_path(arguments.out or Path(f"{arguments.case.stem}-check.png"))
    if not arguments.out:
        require_picture(picture)
    report = check(case, arguments.nodes)
    if world()[0] > 0:
        return _STATUS[report.verdict]
    print(_values(report), _findings(report), _conclusion(report), sep="\n\n")
    with replacing(picture.resolve()) as scratch:
        save_figure(check_figure(report), scratch)
    print(f"Picture: {picture}")
    return _STATUS[report.verdict]


def _values(report: CheckReport) -> str:
    """Tabulate the last state by each method. Its time is a result too, if a stop rule set it."""
    quantities = report.sampler.quantities
    rows = [[f"At t = {report.result.final.time:.6g}", *quantities]]
    for sample in (*report.elements, *report.grids):
        rows.append([sample.method, *(f"{value:.10g}" for value in sample.final)])
    if wave := report.wave:
        cells = ["", "", f"{wave.front_density:.10g}", f"{wave.speed:.10g}"]
        blanks = [""] * (len(quantities) - len(cells))
        rows.append(["phase plane, nearest wave", *cells, *blanks])
    rows.append(["estimated error of the first row", *(f"{error:.1e}" for error in report.error)])
    # The species after the first have two columns each, in further tables that fit a terminal.
    first = 1 if report.result.outcome is Outcome.STOPPED else 2
    others = len(rows[0]) - 2 * (len(report.result.case.problem.equations.names) - 1)
    cuts = [first, *range(others, len(rows[0]), _SPECIES_COLUMNS), len(rows[0])]
    tables = ([[row[0], *row[start:stop]] for row in rows] for start, stop in pairwise(cuts))
    return "\n\n".join(map(aligned, tables))


def _findings(report: CheckReport) -> str:
    lines = [f"Differences are relative, and the limit is {report.limit:.2g}."]
    for test, verdict, text in report.findings:
        start = f"{verdict:<13}{test:<20}"
        lines.append(
            textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * len(start))
        )
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in report.result.warnings)])


def _conclusion(report: CheckReport) -> str:
    verdict = report.verdict
    deciding = [finding.test for finding in report.findings if finding.verdict is verdict]
    text = f"{verdict.upper()}: {', '.join(deciding)}."
    if verdict is CheckStatus.PASSED and {"finite differences", "phase plane"}.isdisjoint(deciding):
        return f"{text} No independent method applies to this run."
    return text
