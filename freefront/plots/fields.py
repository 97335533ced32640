"""A meshed run's density, as a picture and an animation in its folder."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from freefront.errors import InputError
from freefront.results.layout import ANIMATION, FIELD_PICTURE, SERIES, run_folder
from freefront.results.record import RunRecord
from freefront.results.storage import read_record


def render(folder: str | PathLike[str]) -> list[Path]:
    """Draw the last field and an animation of them all into the run's folder."""
    folder = Path(folder)
    if not (folder / SERIES).is_file():
        raise InputError(f"holds no {SERIES}. Give the folder of a 2D or 3D run.", file=folder)
    result = read_record(folder)
    return write_fields(folder, result, lambda: flat_pictures(folder, result))


def write_fields(
    folder: Path, result: RunRecord, flat: Callable[[], tuple[bytes, bytes]]
) -> list[Path]:
    """In 2D, `flat` is asked for what `flat_pictures` gives."""
    (output := run_folder(folder)).require([FIELD_PICTURE, ANIMATION])
    with output.writing(FIELD_PICTURE) as picture, output.writing(ANIMATION) as animation:
        if result.case.problem.region.dimension == 2:
            for path, data in zip((picture, animation), flat(), strict=True):
                path.write_bytes(data)
        else:
            from freefront.plots.balls import draw_ball

            draw_ball(folder, picture, animation)
    return [folder / FIELD_PICTURE, folder / ANIMATION]


def flat_pictures(folder: Path, result: RunRecord) -> tuple[bytes, bytes]:
    """The PNG and the GIF of a 2D run. Each species has a panel and a colour scale of its own."""
    from freefront.plots.frames import array_names, encoded, shown
    from freefront.plots.sheet import Sheet, palette

    fields, names = dict(shown(folder)), array_names(result.case.species)
    panels = [list(Sheet(result, fields, *each).frames()) for each in names.items()]
    return encoded(panels, palette())
