"""Draw Figure 10, which maps the fate of uniform starts when u = 1 is a steady state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from freefront.api import solve
from freefront.errors import SolveError
from freefront.inputs.case import Case
from freefront.model.problem import Array
from freefront.model.sections import Domain, Front, Initial, Solver, Time
from freefront.paper.layout import WIDTH, add_legend, lettered
from freefront.phaseplane import PhasePlane
from freefront.plots.style import NEUTRAL, label, new_figure
from freefront.runs.sweeping import sweep

type BehaviourRows = Sequence[Mapping[str, Any]]

ALPHA, DENSITY = "parameters.alpha", "initial.density"
# No start lies on an edge, so none is at alpha = -2, alpha = -1 or u = 1, where nothing is decided.
ALPHA_EDGES, DENSITY_EDGES = np.linspace(-2.5, 0, 41), np.geomspace(1 / 8, 16, 29)

_KINDS = {
    "steady": ("A", "#f9d7a8", (-0.4, 0.4)),
    "invading": ("B", "#cdb9e3", (-1.55, 0.7)),
    "outrunning": ("C", "#b5d1ec", (-2.25, 0.4)),
    "blow-up": ("D", "#a9dcc3", (-1.75, 2.0)),
}
"""The paper's letter for each behaviour, its colour, and an (alpha, u0) to illustrate it."""
_OTHER = "#bbbbbb"
_LINES = (("-", "stable wave or steady state"), ("--", "unstable wave or steady state"))


def _case(alpha: float = 0.0, density: float = 1.0) -> Case:
    return Case(
        parameters={"alpha": alpha},
        front=Front(velocity="alpha*(u - 1)"),
        domain=Domain(front=100),
        initial=Initial(density=density),
        time=Time(end=150, save=[150]),
        solver=Solver(tolerance=1e-4),
    )


def simulate(alpha_edges: Array, density_edges: Array, workers: int | None = None) -> BehaviourRows:
    """Solve from the middle of each cell of the map. Undecided runs go on for much longer."""
    alphas = (alpha_edges[:-1] + alpha_edges[1:]) / 2
    densities = np.sqrt(density_edges[:-1] * density_edges[1:])
    rows = _swept(_case(), {ALPHA: alphas, DENSITY: densities}, workers)
    if slow := [point for point, row in rows.items() if row["behaviour"] == "undecided"]:
        values = dict(zip((ALPHA, DENSITY), map(np.unique, zip(*slow, strict=True)), strict=True))
        longer = _swept(_case().updated({"time.end": 3000, "time.save": [3000]}), values, workers)
        rows |= {point: longer[point] for point in slow}
    return list(rows.values())


def _swept(
    case: Case, values: Mapping[str, Array], workers: int | None
) -> dict[tuple[float, float], Mapping[str, Any]]:
    rows = sweep(case, values, workers=workers)
    if failed := [row for row in rows if row["outcome"] == "failed"]:
        alpha, density, message = (failed[0][name] for name in (ALPHA, DENSITY, "message"))
        raise SolveError(f"the run at alpha = {alpha:g} from u = {density:g} failed. {message}")
    return {(row[ALPHA], row[DENSITY]): row for row in rows}


def behaviour_map(rows: BehaviourRows, alpha_edges: Array, density_edges: Array) -> Figure:
    figure = new_figure(WIDTH, 5.2)
    axes, *examples = figure.subplot_mosaic("ma;mb;mc;md", width_ratios=(5, 2)).values()
    kinds = [row["behaviour"] for row in rows]
    grid = np.array([list(_KINDS).index(kind) if kind in _KINDS else len(_KINDS) for kind in kinds])
    colours = ListedColormap([*(colour for _, colour, _ in _KINDS.values()), _OTHER])
    cells = grid.reshape(alpha_edges.size - 1, -1).T
    axes.pcolormesh(
        alpha_edges, density_edges, cells, cmap=colours, vmin=-0.5, vmax=4.5, edgecolors="face"
    )
    _plot_waves(axes)
    for panel, (kind, (letter, _, point)) in zip(examples, _KINDS.items(), strict=True):
        axes.annotate(letter, point, ha="center", va="center", fontsize=13, weight="bold")
        _plot_example(*point, kind, panel)
        label(panel, "$x$" if panel is examples[-1] else "", "$u$", f"{letter}: {kind}")
    axes.set(xlim=alpha_edges[[0, -1]], ylim=density_edges[[0, -1]])
    axes.set_yscale("log", base=2)
    axes.yaxis.set_major_formatter("{x:g}")
    label(axes, r"$\alpha = -\beta$", "initial density $u_0$, or front density $u^*$")
    axes.set_title(f"The outcome of {len(rows):,} runs", loc="left")
    handles: list[Any] = [Line2D([], [], color="black", ls=s, label=n) for s, n in _LINES]
    if grid.max() == len(_KINDS):
        handles.append(Patch(color=_OTHER, label="undecided"))
    add_legend(figure, handles)
    return lettered(figure)


def _plot_waves(axes: Axes) -> None:
    """Draw the waves. That with front density u* belongs to alpha = c/(u* - 1)."""
    plane = PhasePlane()
    crossing = plane.stable_slope(1.0)
    for u in (np.geomspace(1, 0.1, 60)[1:], np.geomspace(1, 20, 60)[1:]):
        alpha = plane.speed(u) / (u - 1)
        style = "-" if alpha[-1] > plane.stable_slope(u[-1]) else "--"
        axes.plot([crossing, *alpha], [1, *u], style, color="black")
    axes.plot([crossing, 0], [1, 1], "-", [-2.5, crossing], [1, 1], "--", color="black")
    axes.axvline(-(0.5**0.5), color=NEUTRAL, ls=":", lw=0.8)
    axes.annotate(r" $\alpha = -1/\sqrt{2}$", (-(0.5**0.5), 0.14))


def _plot_example(alpha: float, density: float, kind: str, axes: Axes) -> None:
    case = _case(alpha, density).updated({"domain.front": 10})
    times: list[float] = [1, 2, 10] if kind == "steady" else [10, 20, 30]
    if kind == "blow-up":
        times = (solve(case).final.time * np.array([0.5, 0.85, 0.96])).tolist()
    profiles = solve(case.updated({"time.end": times[-1], "time.save": times})).profiles
    for profile, shade in zip(profiles, np.linspace(0.75, 0, len(profiles)), strict=True):
        x, u = profile.x, profile.density
        axes.plot([*x, x[-1]], [*u, 0], color=str(shade), lw=1)
        axes.plot(x[-1], u[-1], "o", color=str(shade), markersize=2.5, clip_on=False)
    axes.set_xlim(*((9.3, 10.05) if kind == "blow-up" else (0, None)))
    axes.set_ylim(bottom=0)
    axes.set_facecolor((_KINDS[kind][1], 0.45))
