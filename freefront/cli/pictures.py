"""The pictures of a run's folder, drawn side by side if there is a second core."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from freefront.cli.standby import Standby
from freefront.errors import SolveError
from freefront.inputs.case import Case
from freefront.plots.fields import flat_pictures, write_fields
from freefront.results.layout import PICTURE, run_folder
from freefront.results.record import RunRecord


class Pictures(Standby[RunRecord]):
    """Enter it before solving, `start` it with the result, and then write each picture."""

    def __init__(self, case: Case, folder: Path) -> None:
        region, self._folder = case.problem.region, folder
        flat = region.meshed and region.dimension == 2
        jobs = [_run_picture, partial(flat_pictures, folder)][: 1 + flat]
        super().__init__(partial(_rehearse, case, flat), jobs)  # type: ignore[arg-type]

    def write_run(self) -> None:
        picture = self.answer(0)
        with run_folder(self._folder).writing(PICTURE) as scratch:
            scratch.write_bytes(picture)

    def write_fields(self, result: RunRecord) -> list[Path]:
        return write_fields(self._folder, result, lambda: self.answer(1))


def _run_picture(result: RunRecord) -> bytes:
    from freefront.plots.runs import run_figure
    from freefront.plots.style import as_png

    return as_png(run_figure(result))


def _rehearse(case: Case, flat: bool) -> None:
    """Do what needs no result: import, load the fonts, and find the waves, which are cached."""
    from freefront.phaseplane import waves_of
    from freefront.plots import runs, style  # noqa: F401

    if flat:
        from PIL import GifImagePlugin  # noqa: F401

        from freefront.plots import sheet  # noqa: F401
    figure = style.new_figure(2, 2)
    style.label(figure.subplots(), "time $t$", "$x$")
    style.as_png(figure)
    with suppress(SolveError):
        waves_of(case.problem.equations, case.problem.region.outward)
