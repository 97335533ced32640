"""The look that all pictures share."""

import math
from collections.abc import Sequence
from os import PathLike

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.ownership.pictures import MARK

# Purple for invading and green for receding, as in the paper.
INVADING = "#6a3d9a"
RECEDING = "#1b8a5a"
PREDICTED = "#e08214"
NEUTRAL = "#555555"
_MOST_CURVES = 11


def new_figure(width: float, height: float) -> Figure:
    """A figure, sized in inches, that pyplot does not hold on to and that needs no display."""
    return Figure(figsize=(width, height), layout="constrained")


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)


def literal(text: str) -> str:
    """The user's text, which Matplotlib would take for mathematics between two dollar signs."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: str | PathLike[str], dpi: int = 130) -> None:
    marked = {"metadata": {"Software": MARK}} if str(path).lower().endswith(".png") else {}
    figure.savefig(path, dpi=dpi, **marked)  # type: ignore[arg-type]


def coloured[T](states: Sequence[T]) -> list[tuple[T, tuple[float, ...]]]:
    stride = max(math.ceil((len(states) - 1) / (_MOST_CURVES - 1)), 1)
    shown = [*states[:-1:stride], states[-1]]
    colours = colormaps["viridis_r"](np.linspace(0.15, 1, len(shown)))
    return list(zip(shown, map(tuple, colours), strict=True))


def time_legend(axes: Axes) -> None:
    axes.legend(
        title="time", frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5)
    )
