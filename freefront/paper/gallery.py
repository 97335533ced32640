"""Draw every figure into a folder."""

import csv
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from freefront.errors import InputError
from freefront.files import replacing
from freefront.paper import analysis, behaviours, runs
from freefront.paper.layout import STYLE
from freefront.paper.numbers import Comparison, comparisons
from freefront.plots.style import save_figure
from freefront.runs.folder import claimed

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
"""By the paper's numbers. Its first figure is a sketch, and its last is `MAP`."""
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
    folder, edges = Path(out), (behaviours.ALPHA_EDGES, behaviours.DENSITY_EDGES)
    if workers is not None and workers < 1:
        raise InputError(f"{workers} is too few. Give 1 or more.", key="workers")
    with claimed(folder), matplotlib.style.context(["default", STYLE]):
        if not overwrite:
            _refuse_existing(folder)
        for name, draw in FIGURES.items():
            report(_save(draw(), folder, name))
        _write_table(folder / NUMBERS, Comparison._fields, numbers := comparisons())
        report("Simulating the map of behaviours, which takes a minute or two")
        rows = behaviours.simulate(*edges, workers)
        _write_table(folder / RUNS, list(rows[0]), (row.values() for row in rows))
        report(_save(behaviours.behaviour_map(rows, *edges), folder, MAP))
    return numbers


def _pictures(folder: Path, name: str) -> list[Path]:
    return [folder / f"figure-{name}.{suffix}" for suffix in _FORMATS]


def _refuse_existing(folder: Path) -> None:
    pictures = [path for name in (*FIGURES, MAP) for path in _pictures(folder, name)]
    for path in (*pictures, folder / NUMBERS, folder / RUNS):
        if path.exists():
            raise InputError(
                f"already holds {path.name}. Choose another folder, or add --overwrite.",
                file=folder,
            )


def _save(figure: Figure, folder: Path, name: str) -> str:
    for path in _pictures(folder, name):
        with replacing(path) as scratch:
            save_figure(figure, scratch, dpi=300)
    return f"Wrote {path} and .pdf"


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
