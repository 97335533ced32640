"""The style that the paper's figures share: page width, type, panel letters and legends."""

import string
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure

WIDTH = 7.0
"""The full width of a journal's page, in inches."""

STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "hatch.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def lettered(figure: Figure) -> Figure:
    """Put (a), (b), ... before each panel's title."""
    for letter, axes in zip(string.ascii_lowercase, figure.axes, strict=False):
        axes.set_title(f"({letter})  {axes.get_title('left')}", loc="left", fontsize="medium")
    return figure


def add_legend(figure: Figure, handles: Sequence[Artist]) -> None:
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=len(handles),
        columnspacing=1.3,
        handletextpad=0.5,
    )
