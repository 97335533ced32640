"""Draw every figure into a folder."""

import csv
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from freefront.errors import InputError
from freefront.ownership.folder import OutputFolder, OutputKind
from freefront.paper import analysis, behaviours, runs
from freefront.paper.layout import STYLE
from freefront.paper.numbers import Comparison, comparisons
from freefront.plots.style import save_figure
from freefront.runs.installation import require_dolfinx

FIGURES: dict[str, Callable[[], Figure]] = {
    "02-portraits": analysis.portraits,
    "03-families": analysis.families,
    "04-series": analysis.series,
    "05-intersections": analysis.intersections,
    "06-regimes": analysis.regimes,
    "07-single-waves": runs.single_waves,
    "08-two-waves": runs.two_waves,
    "09-unstable-waves": runs.unstable_waves,
}
"""The figures, by the paper's numbers. Its first is a sketch, and its last is `MAP`."""
MAP = "10-behaviours"
NUMBERS, RUNS = "numbers.csv", "behaviours.csv"
_FORMATS = ("pdf", "png")


def reproduce(
    out: str | PathLike[str],
    *,
    overwrite: bool = False,
    workers: int | None = None,
    report: Callable[[str], None] = lambda line: None,
) -> list[Comparison]:
    """Write the figures as PDF and PNG, and return the paper's numbers beside ours.

    The last figure takes a sweep over `workers` processes. `report` is told of each step.
    """
    folder = OutputFolder(Path(out), OutputKind("paper"))
    edges = behaviours.ALPHA_EDGES, behaviours.DENSITY_EDGES
    if workers is not None and workers < 1:
        raise InputError(f"{workers} is too few. Give 1 or more.", key="workers")
    require_dolfinx()
    with folder.claimed(), matplotlib.style.context(["default", STYLE]):
        _make_room(folder, overwrite)
        for name, draw in FIGURES.items():
            report(_save(draw(), folder, name))
        _write_table(folder, NUMBERS, Comparison._fields, numbers := comparisons())
        report("Simulating the map of behaviours, which takes a minute or two")
        rows = behaviours.simulate(*edges, workers)
        _write_table(folder, RUNS, list(rows[0]), (row.values() for row in rows))
        report(_save(behaviours.behaviour_map(rows, *edges), folder, MAP))
    return numbers


def _pictures(name: str) -> list[str]:
    return [f"figure-{name}.{suffix}" for suffix in _FORMATS]


def _make_room(folder: OutputFolder, overwrite: bool) -> None:
    """Refuse to replace figures or, with `overwrite`, set aside any that were touched up."""
    pictures = [picture for name in (*FIGURES, MAP) for picture in _pictures(name)]
    for name in folder.matching([*pictures, NUMBERS, RUNS]):
        if not overwrite:
            raise InputError(
                f"already holds {name}. Choose another folder, or add --overwrite.",
                file=folder.path,
            )
        if not folder.owns(name):
            folder.set_aside(name)


def _save(figure: Figure, folder: OutputFolder, name: str) -> str:
    for picture in _pictures(name):
        with folder.writing(picture) as scratch:
            save_figure(figure, scratch, dpi=300)
    return f"Wrote {folder.path / picture} and .pdf"


def _write_table(
    folder: OutputFolder, name: str, header: Sequence[str], rows: Iterable[Iterable[Any]]
) -> None:
    with folder.writing(name) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
