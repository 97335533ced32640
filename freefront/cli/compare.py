"""Set a run against your own results.

FILE is a table of time and front position; a table of profiles (time, x, density); or a MATLAB
.mat file with t, rho and sol, as the paper's code leaves them. The run's case is solved again at
your times, so they need not be the ones that it saved. A table is text or an .xlsx workbook.
It may also have the columns rear_position, density_NAME and mass_NAME, and profiles headed NAME.

  freefront compare results mine.csv
  freefront compare results radii.csv --columns time=Day,position=R --where Line=793b,Day=4..14
  freefront compare results matrix.csv --times header --sd-rows alternate
"""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

from freefront.api import load
from freefront.checks.compare import Difference, compare
from freefront.cli import options
from freefront.cli.reports import aligned, picture_path, wrapped
from freefront.errors import InputError
from freefront.inputs.tables.table_file import TableFile
from freefront.ownership.pictures import require_picture
from freefront.plots.checks import compare_figure
from freefront.plots.style import save_figure

_HEADINGS = ("", "largest difference", "at t", "yours", "freefront", "freefront's error", "rms")
_SETTINGS = {
    "columns": ("time=Day", "the heading or number of the column that holds a quantity"),
    "where": ("Line=793b", "keep the rows that hold a word, a number or a range such as 4..14"),
    "scale": ("time=24", "the factor that brings a quantity into the case's units"),
}
_LAYOUT = {
    "header": ("LINE", "the line of the headings, or false if there are none"),
    "time": ("T", "the time of the whole file"),
    "times": ("TIMES", "header, if the columns are headed by times; a list; or a file of times"),
    "quantity": ("NAME", "what a matrix holds (default: density)"),
    "sd_rows": ("ROWS", "a matrix's standard deviations: alternate, below, their label, or false"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder that a run wrote")
    parser.add_argument("file", type=Path, metavar="FILE", help="your results")
    parser.add_argument(
        "--out", type=Path, metavar="PICTURE", help="where to draw (default: DIR/compare.png)"
    )
    for key, (example, meaning) in _SETTINGS.items():
        parser.add_argument(
            f"--{key}",
            action="append",
            default=[],
            metavar="NAME=VALUE,...",
            help=f"{meaning}, as in {example}",
        )
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    for key, (metavar, meaning) in _LAYOUT.items():
        parser.add_argument(f"--{key.replace('_', '-')}", metavar=metavar, help=meaning)
    parser.add_argument(
        "--species", metavar="NAME", help="whose density or mass FILE holds (default: the first)"
    )


def execute(arguments: argparse.Namespace) -> int:
    file, run = _table_file(arguments), load(arguments.folder)
    picture = picture_path(arguments.out or arguments.folder / "compare.png")
    if not arguments.out:
        require_picture(picture)
    comparison = compare(run, file, arguments.species)
    times = np.unique(comparison.differences[0].times)
    span = f", at {len(times):,} times from {times[0]:g} to {times[-1]:g}" if len(times) > 1 else ""
    notes = map(wrapped, (*comparison.reading, *comparison.notes))
    print(f"Read as {comparison.kind}{span}.", *notes, "", sep="\n")
    print(aligned([_HEADINGS, *map(_row, comparison.differences)]))
    save_figure(compare_figure(comparison), picture)
    print(f"\nPicture: {picture}")
    return 0


def _table_file(arguments: argparse.Namespace) -> TableFile:
    given: dict[str, Any] = {"path": arguments.file, "sheet": arguments.sheet}
    for key, (example, _) in _SETTINGS.items():
        given[key] = {}
        for text in getattr(arguments, key):
            for part in re.split(r",(?=[^,=]+=)", text.strip("{} ")):  # a heading may hold commas
                name, value = options.assignment(part, f"--{key}", example)
                if (name := name.strip("\"'")) in given[key]:
                    raise InputError(f"{name} is given twice. Give a list: [a,b].", key=f"--{key}")
                given[key][name] = _setting(key, value)
    for key in _LAYOUT:
        if (text := getattr(arguments, key)) is not None:
            is_list = key == "times" and re.fullmatch(r"[-+.\de ]+(,[-+.\de ]+)+", text)
            given[key] = options.value(f"[{text}]" if is_list else text)
    return TableFile.of(given, from_flags=True)


def _setting(key: str, text: str) -> Any:
    if key == "where" and re.fullmatch(r"[-+.\de]+\.\.[-+.\de]+", text):
        text = f"[{text.replace('..', ',')}]"
    value = options.value(text)
    # As text, 12 is first tried as a heading, and only then as a place.
    return text if key == "columns" and isinstance(value, int | float) else value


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
        f"{difference.typical:.2e}",
    ]
