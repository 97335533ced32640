"""Compute and draw every results figure of the paper, and set its numbers beside ours.

  freefront paper --out figures

The paper is Weatherley, Jenner and Dallaston, "Invading and receding travelling waves of the
Fisher-KPP equation with a mass-conserving, moving boundary".
"""

import argparse
from functools import partial
from pathlib import Path

from freefront.cli.reports import aligned
from freefront.paper import reproduce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("paper-figures"),
        metavar="DIR",
        help="the folder for the figures (default: paper-figures)",
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes for the map (default: one a core)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the figures in DIR")


def execute(arguments: argparse.Namespace) -> int:
    numbers = reproduce(
        arguments.out,
        overwrite=arguments.overwrite,
        workers=arguments.workers,
        report=partial(print, flush=True),
    )
    rows = [["(alpha, beta) and quantity", "paper", "phase plane", "finite elements", ""]]
    for quantity, paper, plane, run, agrees in numbers:
        ours = ["" if value is None else f"{value:.6g}" for value in (plane, run)]
        rows.append([quantity, f"{paper:.4g}", *ours, "agrees" if agrees else "differs"])
    print(f"\n{aligned(rows)}")
    return 0
