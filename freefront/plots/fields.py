"""A meshed run's density, drawn off screen by PyVista as a picture and an animation."""

import math
import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from freefront.errors import InputError, SolveError
from freefront.ownership.pictures import MARK
from freefront.parallel import memory_limit
from freefront.results.fields import listed, require_whole
from freefront.results.layout import ANIMATION, FIELD_PICTURE, SERIES, run_folder
from freefront.results.storage import load, read_summary

if TYPE_CHECKING:
    import pyvista
    from PIL.Image import Image

_MOST_FRAMES = 41
_SIZE = 720  # pixels along the longer side of the region
_LEAST_PIXELS = 120  # along the shorter side, which is stretched if need be
_MARGIN = 110
_HOW = (
    "On Debian or Ubuntu, `apt-get install libegl1 libgl1 libgl1-mesa-dri` gives VTK what it "
    f"needs; then run `freefront plot` on the folder. ParaView opens {SERIES} as it is."
)
_MORE_MEMORY = "Run `freefront plot` on the folder where there is more, or open it in ParaView."


def render(folder: str | PathLike[str]) -> list[Path]:
    """Draw the last field and an animation of them all into the run's folder."""
    folder = Path(folder)
    if not (folder / SERIES).is_file():
        raise InputError(f"holds no {SERIES}. Give the folder of a 2D or 3D run.", file=folder)
    output, times = run_folder(folder), listed(folder / SERIES)
    output.require([FIELD_PICTURE, ANIMATION])
    for index in _thinned(len(times)):
        for piece in listed(times[index]):
            require_whole(piece)
    with output.writing(FIELD_PICTURE) as picture, output.writing(ANIMATION) as animation:
        # Without OpenGL, VTK crashes rather than raising an error, so it gets its own process.
        paths = [path.absolute() for path in (folder, picture, animation)]
        command = [sys.executable, "-P", "-m", __name__, *map(str, paths)]
        drawing = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if drawing.returncode:
            raise SolveError(_why_not_drawn(drawing.returncode, drawing.stderr))
    return [folder / FIELD_PICTURE, folder / ANIMATION]


def _why_not_drawn(status: int, errors: str) -> str:
    last = errors.strip().rpartition("\n")[2]
    if status == -signal.SIGKILL or re.search("MemoryError|bad_alloc|allocate|map segment", errors):
        return f"PyVista ran out of memory{memory_limit()}. {_MORE_MEMORY}"
    if status > 0 and re.search("No space left|quota|File too large", last):
        return f"the pictures could not be written ({last}). Make room, then run `freefront plot`."
    if status > 0 and last and not re.search("GL|render|X11", errors.rpartition("  File ")[2]):
        cause, fix = last, "`freefront doctor` checks the installation."
    else:
        cause, fix = "VTK found no way to render", _HOW
    if limit := memory_limit():  # short of memory, VTK fails just as it does without OpenGL
        return f"PyVista could not draw, probably for lack of memory{limit}. {_MORE_MEMORY}"
    return f"PyVista could not draw ({cause}). {fix}"


def _thinned(count: int) -> list[int]:
    """As many of the saved times as are worth animating."""
    return np.unique(np.linspace(0, count - 1, _MOST_FRAMES).round().astype(int)).tolist()


def _draw(folder: Path, picture: Path, animation: Path) -> None:
    from PIL.Image import Dither
    from PIL.PngImagePlugin import PngInfo

    *earlier, last = frames = list(_tiled(folder))
    (notes := PngInfo()).add_text("Software", MARK)
    last.save(picture, pnginfo=notes)
    palette = last.quantize(255)
    first, *rest = (frame.quantize(palette=palette, dither=Dither.NONE) for frame in frames)
    pauses = [max(80, 3000 // len(frames))] * len(earlier) + [1500]
    first.save(animation, save_all=True, append_images=rest, duration=pauses, loop=0, comment=MARK)


def _tiled(folder: Path) -> Iterator["Image"]:
    """Each species has a panel and a colour scale of its own."""
    from PIL import Image

    first, *others = read_summary(folder).get("species", ["Density"])
    arrays = {"density": first} | {f"density_{name}": name for name in others}
    across = math.ceil(math.sqrt(len(arrays)))
    for panels in zip(*(list(_frames(folder, *each)) for each in arrays.items()), strict=True):
        (width, height), down = panels[0].size, math.ceil(len(panels) / across)
        frame = Image.new("RGB", (across * width, down * height), "white")
        for index, panel in enumerate(panels):
            frame.paste(panel, (index % across * width, index // across * height))
        yield frame


def _frames(folder: Path, array: str, name: str) -> Iterator["Image"]:
    """One view and one colour scale serve for all."""
    import pyvista
    from PIL import Image

    from freefront.plots.sheet import Sheet

    times, fields = zip(*_read(folder), strict=True)
    corners = np.array([field.bounds for field in fields]).reshape(-1, 3, 2)
    low, high = corners[..., 0].min(axis=0), corners[..., 1].max(axis=0)
    solid, limits = high[2] > low[2], _colour_limits(fields, array)
    plotter = pyvista.Plotter(off_screen=True, window_size=_window(high - low, solid))
    plotter.set_background("white")
    sheet = None if solid else Sheet(load(folder), low[:2], high[:2], limits, name)
    for time, field in zip(times, fields, strict=True):
        plotter.add_mesh(
            field, name="field", scalars=array, cmap="viridis", clim=limits, **_style(solid)
        )
        if solid:
            caption = f"{name} at t = {time:.4g}; x from {low[0]:.3g} to {high[0]:.3g}"
            place = (30, plotter.window_size[1] - 32)
            plotter.add_text(caption, place, name="caption", color="black", font_size=8)
        _aim(plotter, low, high, solid)
        pixels = plotter.screenshot(return_img=True)
        yield Image.fromarray(sheet.framed(pixels, time) if sheet else pixels)
    plotter.close()


def _read(folder: Path) -> Iterator[tuple[float, "pyvista.DataSet"]]:
    """The times to draw, with their fields. A ball has a corner cut out."""
    import pyvista

    reader = pyvista.PVDReader(folder / SERIES)
    for index in _thinned(len(reader.time_values)):
        reader.set_active_time_point(index)
        field = reader.read()[0]
        if field.bounds[5] > field.bounds[4]:
            kept = (field.cell_centers().points < 0).any(axis=1)
            field = field.extract_cells(kept).extract_surface(algorithm=None)
        yield reader.time_values[index], field


def _colour_limits(fields: Sequence["pyvista.DataSet"], array: str) -> tuple[float, float]:
    ends = np.array([field.get_data_range(array) for field in fields])
    low, high = ends.min(), ends.max() or 1.0
    low = min(low, 0.0) if low > 0.9 * high else low  # colour would only show up round-off
    unit = 10 ** np.floor(np.log10(high - low) - 0.3) * 0.4  # so that five labels are round
    return np.floor(low / unit + 0.1) * unit, np.ceil(high / unit - 0.01) * unit


def _style(solid: bool) -> dict[str, Any]:
    if not solid:
        return {"lighting": False, "show_scalar_bar": False}
    bar = {"title": "", "color": "black", "fmt": "%.3g", "label_font_size": 14}
    place = {"position_x": 0.2, "position_y": 0.02, "height": 44 / (_SIZE + _MARGIN)}
    return {"ambient": 0.4, "scalar_bar_args": bar | place}


def _window(extent: np.ndarray, solid: bool) -> list[int]:
    """In 2D the field fills it."""
    if solid:
        return [_SIZE + 60, _SIZE + _MARGIN]
    return [max(round(_SIZE * side / extent.max()), _LEAST_PIXELS) for side in extent[:2]]


def _aim(plotter: "pyvista.Plotter", low: np.ndarray, high: np.ndarray, solid: bool) -> None:
    middle, span, (width, height) = (low + high) / 2, (high - low).max(), plotter.window_size
    towards, up = ([1.0, 0.8, 0.7], [0, 0, 1]) if solid else ([0.0, 0.0, 1.0], [0, 1, 0])
    if solid:
        middle = middle - np.array(up) * span * 12 / _SIZE  # leaves room for the colour bar
    else:
        stretch = np.append([width, height] / (high - low)[:2] * span / _SIZE, 1.0)
        plotter.actors["field"].scale, middle = stretch, middle * stretch
    plotter.enable_parallel_projection()
    plotter.camera_position = [middle + 3 * span * np.array(towards), middle, up]
    plotter.camera.parallel_scale = span / 2 * height / _SIZE
    plotter.reset_camera_clipping_range()
    plotter.render()


if __name__ == "__main__":
    _draw(*map(Path, sys.argv[1:]))
