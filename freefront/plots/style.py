"""The look that all pictures share."""

from os import PathLike

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.ownership.pictures import MARK

# Purple for invading and green for receding, as in the paper.
INVADING = "#6a3d9a"
RECEDING = "#1b8a5a"
PREDICTED = "#e08214"
NEUTRAL = "#555555"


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
