"""Set a run against your own results.

FILE is a table of time and front position; a table of profiles (time, x, density); or a MATLAB
.mat file with t, rho and sol, as the paper's code leaves them. The run's case is solved again at
your times, so they need not be the ones that it saved.
"""

import argparse
from pathlib import Path

from freefront.checks.compare import Difference, compare
from freefront.cli.reports import aligned, picture_path
from freefront.plots.checks import compare_figure
from freefront.plots.style import save_figure
from freefront.results.storage import load

_HEADINGS = ("", "largest difference", "at t", "yours", "freefront", "freefront's error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder that a run wrote")
    parser.add_argument("file", type=Path, metavar="FILE", help="your results")
    parser.add_argument(
        "--out", type=Path, metavar="PICTURE", help="where to draw (default: DIR/compare.png)"
    )


def execute(arguments: argparse.Namespace) -> int:
    run = load(arguments.folder)
    picture = picture_path(arguments.out or arguments.folder / "compare.png")
    comparison = compare(run, arguments.file)
    times = comparison.differences[0].times
    span = f", at {len(times):,} times from {times[0]:g} to {times[-1]:g}" if len(times) > 1 else ""
    print(f"Read as {comparison.kind}{span}.", *comparison.notes, "", sep="\n")
    print(aligned([_HEADINGS, *map(_row, comparison.differences)]))
    save_figure(compare_figure(comparison), picture)
    print(f"\nPicture: {picture}")
    return 0


def _row(difference: Difference) -> list[str]:
    worst = difference.worst
    theirs, ours = difference.theirs[worst], difference.ours[worst]
    return [
        difference.quantity,
        f"{theirs - ours:+.2e}",
        f"{difference.times[worst]:.6g}",
        f"{theirs:.10g}",
        f"{ours:.10g}",
        f"{difference.our_error.max():.1e}",
    ]
