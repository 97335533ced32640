"""The parts that the animations of 2D and 3D fields share: times, colours and files."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.tri import Triangulation
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from freefront.model.problem import Array
from freefront.ownership.pictures import MARK
from freefront.results.fields import MeshField, listed, read_field, saved_times
from freefront.results.layout import SERIES

COMPRESSION = 3  # of a PNG. The usual 6 takes twice as long
_MOST_FRAMES = 41
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]  # of a quadratic triangle, in VTK's order
_FACET = 0.004  # of the picture: half of a side that bends so far looks straight beside its arc
_HALVES = [[0, 1, 2], [0, 2, 3]]  # of a quadrilateral


def thinned(count: int) -> list[int]:
    """Return the indices of as many of the saved times as are worth animating."""
    return np.unique(np.linspace(0, count - 1, _MOST_FRAMES).round().astype(int)).tolist()


def shown(folder: Path) -> Iterator[tuple[float, MeshField]]:
    """Yield the saved times that are worth animating, each with its field."""
    times, files = saved_times(folder / SERIES), listed(folder / SERIES)
    for index in thinned(len(files)):
        yield times[index], rounded(read_field(files[index]))


def rounded(field: MeshField) -> MeshField:
    """Return the field with its quadratic triangles cut in four, if they would show facets."""
    if field.cells.shape[1] != 6:
        return field
    nodes = field.points[field.cells]
    rises = nodes[:, 3:] - (nodes[:, :3] + nodes[:, [1, 2, 0]]) / 2
    if abs(rises).max() < _FACET * np.ptp(field.points, axis=0).max():
        return field
    # These are the barycentric coordinates of the cell's nodes, and then of its quarters' nodes.
    shares = np.vstack([np.eye(3), (np.eye(3) + np.eye(3)[[1, 2, 0]]) / 2])
    shares = np.vstack(shares @ shares[_QUARTERS])
    basis = np.hstack([shares * (2 * shares - 1), 4 * shares * shares[:, [1, 2, 0]]])
    points = (basis @ nodes).reshape(-1, 3)
    arrays = {name: (u[field.cells] @ basis.T).ravel() for name, u in field.arrays.items()}
    return MeshField(points, np.arange(len(points)).reshape(-1, 6), arrays)


def array_names(species: Iterable[str]) -> dict[str, str]:
    """Return the caption of each density array of a field, by the array's name."""
    first, *others = list(species) or ["Density"]
    return {"density": first} | {f"density_{name}": name for name in others}


def colour_limits(densities: Sequence[Array]) -> tuple[float, float]:
    """Return round limits for a colour scale that holds all these densities."""
    values = np.concatenate(densities)
    low, high = float(values.min()), float(values.max())
    if high - low <= 0.1 * max(-low, high):  # colour would only show up round-off
        low, high = min(low, 0.0), max(high, 0.0) if low else high or 1.0
    unit = 10 ** np.floor(np.log10(high - low) - 0.3) * 0.4  # so that five labels are round
    return np.floor(low / unit + 0.1) * unit, np.ceil(high / unit - 0.01) * unit


def triangulation(field: MeshField) -> Triangulation:
    """Return the cells of a 2D field as straight triangles, which is what Matplotlib draws."""
    parts = _QUARTERS if field.cells.shape[1] == 6 else _HALVES
    x, y = field.points[:, :2].T
    return Triangulation(x, y, field.cells[:, parts].reshape(-1, 3))


def save_frames(
    species: Sequence[Sequence[Image.Image]],
    picture: Path,
    animation: Path,
    palette: Image.Image | None = None,
) -> None:
    """Write a PNG of the last frame and a GIF of them all, with a panel for each species."""
    *earlier, last = frames = [_tiled(panels) for panels in zip(*species, strict=True)]
    (notes := PngInfo()).add_text("Software", MARK)
    last.save(picture, "PNG", pnginfo=notes, compress_level=COMPRESSION)
    palette = palette or last.quantize(255)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    pauses = [max(80, 3000 // len(frames))] * len(earlier) + [1500]
    playing = {"append_images": rest, "duration": pauses, "loop": 0}
    first.save(animation, "GIF", save_all=True, comment=MARK, **playing)


def _tiled(panels: Sequence[Image.Image]) -> Image.Image:
    if len(panels) == 1:
        return panels[0]
    across, (width, height) = math.ceil(math.sqrt(len(panels))), panels[0].size
    frame = Image.new("RGB", (across * width, math.ceil(len(panels) / across) * height), "white")
    for index, panel in enumerate(panels):
        frame.paste(panel, (index % across * width, index // across * height))
    return frame
