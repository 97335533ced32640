"""A 3D run's density, drawn off screen by PyVista, in a process of its own.

Without OpenGL, VTK crashes rather than raising an error.
"""

import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from freefront.errors import SolveError
from freefront.parallel import memory_limit
from freefront.plots.frames import array_names, colour_limits, save_frames, shown, thinned
from freefront.results.layout import SERIES
from freefront.results.storage import read_summary

if TYPE_CHECKING:
    import pyvista

_SIZE = 720  # pixels across the ball
_WINDOW = [_SIZE + 60, _SIZE + 110]
_TOWARDS, _UP = np.array([1.0, 0.8, 0.7]), np.array([0, 0, 1])
_BAR = {"title": "", "color": "black", "fmt": "%.3g", "label_font_size": 14} | {
    "position_x": 0.2,
    "position_y": 0.02,
    "height": 44 / _WINDOW[1],
}
_HOW = (
    "On Debian or Ubuntu, `apt-get install libegl1 libgl1 libgl1-mesa-dri` gives VTK what it "
    f"needs; then run `freefront plot` on the folder. ParaView opens {SERIES} as it is."
)
_MORE_MEMORY = "Run `freefront plot` on the folder where there is more, or open it in ParaView."


def draw_3d_fields(folder: Path, picture: Path, animation: Path) -> None:
    """Write a PNG of the last field and a GIF of them all, or raise SolveError."""
    for _ in shown(folder):  # VTK answers a damaged file with wrong numbers or a crash
        pass
    paths = [path.absolute() for path in (folder, picture, animation)]
    command = [sys.executable, "-P", "-m", __name__, *map(str, paths)]
    drawing = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if drawing.returncode:
        raise SolveError(_why_not_drawn(drawing.returncode, drawing.stderr))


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


def _draw(folder: Path, picture: Path, animation: Path) -> None:
    times, fields = zip(*_read(folder), strict=True)
    names = array_names(read_summary(folder).get("species", ()))
    panels = [list(_frames(times, fields, *each)) for each in names.items()]
    save_frames(panels, picture, animation)


def _read(folder: Path) -> Iterator[tuple[float, "pyvista.DataSet"]]:
    """Yield the times to draw, each with its field, from which a corner is cut out."""
    import pyvista

    reader = pyvista.PVDReader(folder / SERIES)
    for index in thinned(len(reader.time_values)):
        reader.set_active_time_point(index)
        field = reader.read()[0]
        kept = (field.cell_centers().points < 0).any(axis=1)
        yield reader.time_values[index], field.extract_cells(kept).extract_surface(algorithm=None)


def _frames(
    times: Sequence[float], fields: Sequence["pyvista.DataSet"], array: str, name: str
) -> Iterator[Image.Image]:
    """Yield a frame for each field. One view and one colour scale serve for all."""
    import pyvista

    corners = np.array([field.bounds for field in fields]).reshape(-1, 3, 2)
    low, high = corners[..., 0].min(axis=0), corners[..., 1].max(axis=0)
    colours = {"cmap": "viridis", "clim": colour_limits([field[array] for field in fields])}
    plotter = pyvista.Plotter(off_screen=True, window_size=_WINDOW)
    plotter.set_background("white")
    for time, field in zip(times, fields, strict=True):
        plotter.add_mesh(
            field, name="field", scalars=array, ambient=0.4, scalar_bar_args=_BAR, **colours
        )
        caption = f"{name} at t = {time:.4g}; x from {low[0]:.3g} to {high[0]:.3g}"
        plotter.add_text(caption, (30, _WINDOW[1] - 32), name="caption", color="black", font_size=8)
        _aim(plotter, low, high)
        yield Image.fromarray(plotter.screenshot(return_img=True))
    plotter.close()


def _aim(plotter: "pyvista.Plotter", low: np.ndarray, high: np.ndarray) -> None:
    span = (high - low).max()
    middle = (low + high) / 2 - _UP * span * 12 / _SIZE  # leaves room for the colour bar
    plotter.enable_parallel_projection()
    plotter.camera_position = [middle + 3 * span * _TOWARDS, middle, _UP]
    plotter.camera.parallel_scale = span / 2 * _WINDOW[1] / _SIZE
    plotter.reset_camera_clipping_range()
    plotter.render()


if __name__ == "__main__":
    _draw(*map(Path, sys.argv[1:]))
