"""The frames of a 2D field, with axes, a colour bar and labelled fronts."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from PIL import Image
from shapely.plotting import patch_from_polygon

from freefront.model.problem import Array
from freefront.model.records import Outcome
from freefront.plots.frames import array_names, colour_limits, save_frames, shown, triangulation
from freefront.plots.outlines import FAILED, fronts_of, wall_of
from freefront.plots.style import NEUTRAL, in_units, label, literal
from freefront.results.fields import MeshField
from freefront.results.record import Outline, RunRecord

_INCHES, _DPI = 6.2, 100  # of the field's longer side
# In inches. The layout is fixed, since finding one takes as long as several frames.
_LEFT, _RIGHT, _BELOW, _ABOVE, _GAP, _BAR = 1.0, 1.4, 0.6, 0.4, 0.2, 0.22
_THINNEST = 0.25  # of the longer side. A thinner region is stretched
_WHOLE_DISH = 1.5  # times the size of the field. A larger dish would leave the field too small
_MOST_FRONTS = 6
_APART = 0.12  # of the picture: labels that are further apart need not be moved
_BANDS = 40  # of colour. Each costs a pass over the triangles, and these look nearly continuous
_OFFSET = 0.1  # of a band: round-off would mottle a uniform density that lay between two
_COLOURS, _EARLIER = colormaps["viridis"], "#999999"


def draw_2d_fields(folder: Path, result: RunRecord, picture: Path, animation: Path) -> None:
    """Write a PNG of the last field and a GIF of them all. Each species has its own panel."""
    fields, names = dict(shown(folder)), array_names(result.case.species)
    panels = [list(FieldPanel(result, fields, *each).frames()) for each in names.items()]
    save_frames(panels, picture, animation, _palette())


def _palette() -> Image.Image:
    """Return a GIF's colours: the scale, greys, and the blends of lines and labels with it."""
    scale, some = (_COLOURS(np.linspace(0, 1, count))[:, :3] for count in (160, 16))
    greys, red = np.linspace([0, 0, 0], [1, 1, 1], 24), np.linspace(to_rgb(FAILED), [1, 1, 1], 4)
    blends = [
        (some + to_rgb(_EARLIER)) / 2,
        *(1 - share * (1 - some) for share in (0.2, 0.45, 0.7)),
    ]
    image = Image.new("P", (1, 1))
    image.putpalette((255 * np.vstack([greys, scale, *blends, red])).round().astype("u1").tobytes())
    return image


class FieldPanel:
    """The panel that shows one array of a run's fields, with one view and scale for all."""

    def __init__(
        self, result: RunRecord, fields: Mapping[float, MeshField], array: str, name: str
    ) -> None:
        self._result, self._region = result, result.case.problem.region
        self._fields, self._array = fields, array
        self._limits = colour_limits([field.arrays[array] for field in fields.values()])
        x, y, _ = np.concatenate([field.points for field in fields.values()]).T
        low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
        dish = np.reshape(wall_of(self._region).bounds, (2, 2))
        if np.ptp(dish, axis=0).max() < _WHOLE_DISH * (high - low).max() and not self._region.width:
            low, high = np.minimum(low, dish[0]), np.maximum(high, dish[1])
        self._size, margin = high - low, 0.02 * (high - low)
        self._canvas, self._axes, bar = _laid_out(self._size)
        across, up = np.transpose([low - margin, high + margin])
        self._axes.set(xlim=across, ylim=up)
        label(self._axes, *(in_units(each, result.case.units.length) for each in ("x", "y")))
        self._title = self._axes.set_title("t", loc="left", fontsize="medium", animated=True)
        wall = wall_of(self._region) & shapely.box(*(low - self._size), *(high + self._size))
        rim = patch_from_polygon(wall, fill=False, color=NEUTRAL, linewidth=1.5, animated=True)
        self._over: list[Artist] = [self._axes.add_patch(rim)]
        colours = ScalarMappable(Normalize(*self._limits), _COLOURS)
        bar.figure.colorbar(colours, cax=bar, label=f"{literal(name)} (white is empty)")
        self._labels: list[complex] = []
        self._text_layer = RendererAgg(*self._canvas.get_width_height(), _DPI)  # text is slow too

    def frames(self) -> Iterator[Image.Image]:
        """Yield a picture of each field in turn, under the fronts of earlier times."""
        result, canvas = self._result, self._canvas
        stride = -(-(len(result.outlines) - 1) // _MOST_FRONTS) or 1
        waiting = list(result.outlines[:-1:stride]) if result.case.problem.has_front else []
        canvas.draw()
        background = canvas.copy_from_bbox(canvas.figure.bbox)  # axes are slow to draw
        for time, field in self._fields.items():
            while waiting and waiting[0].time < time:
                self._add_front(waiting.pop(0))
            title = in_units(f"t = {time:.4g}", result.case.units.time)
            if result.outcome is Outcome.FAILED and time == result.final.time:
                title += ", where the run failed"
                self._draw(result.outlines[-1], color=FAILED, linestyle="--", linewidth=1.5)
            elif self._labels:
                title += "; thin lines are earlier fronts"
            self._title.set_text(title)
            canvas.restore_region(background)
            self._fill(field)
            for artist in (*self._over, self._title):
                self._axes.draw_artist(artist)
            frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            text_layer = Image.fromarray(np.asarray(self._text_layer.buffer_rgba()))
            frame.paste(text_layer, mask=text_layer)
            yield frame

    def _fill(self, field: MeshField) -> None:
        """Draw the field as filled contours, which is quicker than shading each triangle."""
        low, high = self._limits
        levels = low + (high - low) * (np.arange(_BANDS + 1) - _OFFSET) / _BANDS
        contours = self._axes.tricontourf(
            triangulation(field),
            field.arrays[self._array],
            levels,
            cmap=_COLOURS,
            vmin=low,
            vmax=high,
            extend="both",
        )
        self._axes.draw_artist(contours)
        contours.remove()

    def _draw(self, outline: Outline, **style: object) -> np.ndarray:
        fronts = fronts_of(outline, self._region)
        points = np.concatenate([np.append(front, np.nan) for front in fronts])
        self._over += self._axes.plot(points.real, points.imag, **style)  # type: ignore[arg-type]
        return np.concatenate(fronts)

    def _add_front(self, outline: Outline) -> None:
        """Draw an earlier front, with its label clear of the others and of the picture's edge."""
        points = self._draw(outline, color=_EARLIER, linewidth=0.8)
        (left, _), (low, _) = self._axes.get_xlim(), self._axes.get_ylim()
        shares = (points.real - left) / self._size[0] + 1j * (points.imag - low) / self._size[1]
        room = 0.5 - np.maximum(abs(shares.real - 0.5), abs(shares.imag - 0.5))
        for other in self._labels:
            room = np.minimum(room, abs(shares - other))
        best = int(np.argmax(np.minimum(room, _APART)))
        self._labels.append(shares[best])
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
        place = points[best].real, points[best].imag
        text = self._axes.text(
            *place, f"t = {outline.time:.4g}", size="x-small", ha="center", va="center", bbox=box
        )
        text.draw(self._text_layer)


def _laid_out(size: Array) -> tuple[FigureCanvasAgg, Axes, Axes]:
    """Return a canvas, with axes for a field of this size and for its colour bar."""
    width, height = _INCHES * np.maximum(size / size.max(), _THINNEST)
    whole = np.round([_LEFT + width + _RIGHT, _BELOW + height + _ABOVE], 1)
    figure = Figure(tuple(whole), _DPI, layout="none")  # type: ignore[arg-type]
    places = [[_LEFT, _BELOW, width, height], [_LEFT + width + _GAP, _BELOW, _BAR, height]]
    field, bar = (figure.add_axes(tuple(place / np.tile(whole, 2))) for place in places)
    return FigureCanvasAgg(figure), field, bar
