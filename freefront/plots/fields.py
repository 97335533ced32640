"""A meshed run's density, as a picture and an animation in its folder."""

from os import PathLike
from pathlib import Path

from freefront.errors import InputError
from freefront.plots.fields_2d import draw_2d_fields
from freefront.plots.fields_3d import draw_3d_fields
from freefront.results.layout import ANIMATION, FIELD_PICTURE, SERIES, run_folder
from freefront.results.record import RunRecord
from freefront.results.storage import read_record


def render(folder: str | PathLike[str]) -> list[Path]:
    """Draw the last field and an animation of them all into the run's folder."""
    folder = Path(folder)
    if not (folder / SERIES).is_file():
        raise InputError(f"holds no {SERIES}. Give the folder of a 2D or 3D run.", file=folder)
    return write_fields(folder, read_record(folder))


def write_fields(folder: Path, result: RunRecord) -> list[Path]:
    """Draw the fields that this run saved in a folder, and return the two pictures' paths."""
    (output := run_folder(folder)).require([FIELD_PICTURE, ANIMATION])
    with output.writing(FIELD_PICTURE) as picture, output.writing(ANIMATION) as animation:
        if result.case.problem.region.dimension == 2:
            draw_2d_fields(folder, result, picture, animation)
        else:
            draw_3d_fields(folder, picture, animation)
    return [folder / FIELD_PICTURE, folder / ANIMATION]
