"""Axes, a colour bar and labelled fronts, round a 2D field that PyVista has drawn."""

import numpy as np
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from shapely.plotting import patch_from_polygon

from freefront.model.problem import Array
from freefront.model.records import Outcome
from freefront.plots.outlines import FAILED, fronts_of, wall_of
from freefront.plots.style import NEUTRAL, label, new_figure
from freefront.results.result import Outline, Result

_INCHES, _DPI = 6.0, 100  # of the field's longer side
_MARGINS = 1.9, 1.0  # inches, for the labels
_THINNEST = 0.25  # of the longer side. A thinner region is stretched
_MOST_FRONTS = 6
_APART = 0.12  # of the picture: labels that are further apart need not be moved


class Sheet:
    """The frames of one animation, in order of time. The view runs from `low` to `high`."""

    def __init__(
        self, result: Result, low: Array, high: Array, limits: tuple[float, float], name: str
    ) -> None:
        self._result, self._region, self._size = result, result.case.problem.region, high - low
        width, height = np.maximum(self._size / self._size.max(), _THINNEST)
        self._figure = new_figure(_INCHES * width + _MARGINS[0], _INCHES * height + _MARGINS[1])
        self._figure.set_dpi(_DPI)
        self._canvas, self._axes = FigureCanvasAgg(self._figure), self._figure.subplots()
        extent = low[0], high[0], low[1], high[1]
        self._image = self._axes.imshow(np.ones((1, 1, 3)), extent=extent, aspect="auto")
        self._axes.set_box_aspect(height / width)
        margin = 0.02 * self._size
        self._axes.set(
            xlim=(low[0] - margin[0], high[0] + margin[0]),
            ylim=(low[1] - margin[1], high[1] + margin[1]),
        )
        wall = wall_of(self._region) & shapely.box(*(low - self._size), *(high + self._size))
        self._axes.add_patch(patch_from_polygon(wall, fill=False, color=NEUTRAL, linewidth=1.5))
        colours = ScalarMappable(Normalize(*limits), "viridis")
        self._figure.colorbar(colours, ax=self._axes, label=f"{name} (white is empty)")
        stride = -(-(len(result.outlines) - 1) // _MOST_FRONTS) or 1
        self._waiting, self._labels = list(result.outlines[:-1:stride]), list[complex]()

    def framed(self, pixels: np.ndarray, time: float) -> np.ndarray:
        while self._waiting and self._waiting[0].time < time:
            self._add_front(self._waiting.pop(0))
        self._image.set_data(pixels)
        title = f"t = {time:.4g}" + "; thin lines are earlier fronts" * bool(self._labels)
        if self._result.outcome is Outcome.FAILED and time == self._result.final.time:
            title = f"t = {time:.4g}, where the run failed"
            self._draw(self._result.outlines[-1], color=FAILED, linestyle="--", linewidth=1.5)
        label(self._axes, "$x$", "$y$", title)
        self._canvas.draw()
        self._figure.set_layout_engine("none")  # or the frames would jitter
        return np.array(self._canvas.buffer_rgba())[..., :3]

    def _draw(self, outline: Outline, **style: object) -> np.ndarray:
        fronts = fronts_of(outline, self._region)
        for front in fronts:
            self._axes.plot(front.real, front.imag, **style)  # type: ignore[arg-type]
        return np.concatenate(fronts)

    def _add_front(self, outline: Outline) -> None:
        """Its label goes where it is clear of the others and of the picture's edge."""
        points = self._draw(outline, color="#999999", linewidth=0.8)
        (left, _), (low, _) = self._axes.get_xlim(), self._axes.get_ylim()
        shares = (points.real - left) / self._size[0] + 1j * (points.imag - low) / self._size[1]
        room = 0.5 - np.maximum(abs(shares.real - 0.5), abs(shares.imag - 0.5))
        for other in self._labels:
            room = np.minimum(room, abs(shares - other))
        best = int(np.argmax(np.minimum(room, _APART)))
        self._labels.append(shares[best])
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
        place = points[best].real, points[best].imag
        self._axes.text(
            *place, f"t = {outline.time:.4g}", size="x-small", ha="center", va="center", bbox=box
        )
