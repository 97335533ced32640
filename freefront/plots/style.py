"""The look that all pictures share.

The pictures of 2D runs have no mathematics in their labels, since starting Matplotlib's parser for
it would add a tenth to the time that they take.
"""

import base64
import html
import io
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from freefront.ownership.pictures import MARK
from freefront.plots.frames import COMPRESSION

# Purple for invading and green for receding, as in the paper.
INVADING = "#6a3d9a"
RECEDING = "#1b8a5a"
PREDICTED = "#e08214"
NEUTRAL = "#555555"
_MOST_CURVES = 11
_DPI, _NOTEBOOK_DPI = 130, 96
_FOR_PYPLOT = ContextVar("for_pyplot", default=False)


class _NotebookFigure(Figure):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """Show the figure once as a cell's value, even before pyplot has set a notebook up."""
        if self.canvas.manager:
            from matplotlib import pyplot

            if "inline" in pyplot.get_backend():
                pyplot.close(self)
        return {"image/png": _encoded(self)}


def new_figure(width: float, height: float) -> Figure:
    """Return a figure sized in inches. Outside `drawn`, it needs no pyplot and no display."""
    if _FOR_PYPLOT.get():
        from matplotlib import pyplot

        return pyplot.figure(
            figsize=(width, height), layout="constrained", FigureClass=_NotebookFigure
        )
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def drawn(draw: Callable[[], Figure], path: str | PathLike[str] | None = None) -> Figure:
    """Draw a figure for a public `plot`, and save it to a path or else leave it to pyplot."""
    token = _FOR_PYPLOT.set(path is None)
    try:
        figure = draw()
    finally:
        _FOR_PYPLOT.reset(token)
    if path is not None:
        save_figure(figure, path)
    return figure


def own_axes(axes: Axes | None) -> Axes:
    """Return the user's axes, or those of a new figure of pyplot's."""
    return axes or drawn(lambda: new_figure(6.4, 4)).add_subplot()


def notebook_view(text: str, figure: Figure) -> dict[str, str]:
    """Return what a notebook shows for an object: a summary above a picture."""
    picture = _encoded(figure)
    page = f'<pre>{html.escape(text)}</pre><img src="data:image/png;base64,{picture}">'
    return {"text/plain": text, "text/html": page, "image/png": picture}


def _encoded(figure: Figure) -> str:
    return base64.b64encode(as_png(figure, _NOTEBOOK_DPI)).decode()


def in_units(name: str, unit: str | None) -> str:
    return f"{name} ({literal(unit)})" if unit else name


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)


def literal(text: str) -> str:
    """Escape the user's text, in which Matplotlib would take dollar signs for mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: str | PathLike[str], dpi: int = _DPI) -> None:
    if str(path).lower().endswith(".png"):
        Path(path).write_bytes(as_png(figure, dpi))
    else:
        figure.savefig(path, dpi=dpi)


def as_png(figure: Figure, dpi: int = _DPI) -> bytes:
    """Return a figure as a PNG file. `savefig` would draw it twice, once only to lay it out."""
    canvas, own_dpi, file = figure.canvas, figure.dpi, io.BytesIO()
    try:
        agg = FigureCanvasAgg(figure)
        figure.set_dpi(dpi)
        agg.print_png(file, metadata={"Software": MARK}, pil_kwargs={"compress_level": COMPRESSION})
    finally:
        figure.set_dpi(own_dpi)
        figure.set_canvas(canvas)
    return file.getvalue()


def coloured[T](states: Sequence[T]) -> list[tuple[T, tuple[float, ...]]]:
    """Return an evenly spaced selection of states, each with a colour that darkens in time."""
    stride = max(math.ceil((len(states) - 1) / (_MOST_CURVES - 1)), 1)
    shown = [*states[:-1:stride], states[-1]]
    colours = colormaps["viridis_r"](np.linspace(0.15, 1, len(shown)))
    return list(zip(shown, map(tuple, colours), strict=True))


def time_legend(axes: Axes, unit: str | None) -> None:
    axes.legend(
        title=in_units("time", unit),
        frameon=False,
        fontsize="small",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
