"""Draw the manual's pictures of the examples, as freefront itself draws them.

python scripts/draw_manual.py               # the gallery, and the rest that are quick to solve
python scripts/draw_manual.py hill compare
python scripts/draw_manual.py sweep=invading-sweep paper=figures   # from those commands' folders
"""

import io
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from scipy.io import savemat

import freefront as ff
from freefront.checks.check import check
from freefront.checks.compare import compare
from freefront.checks.differences.solve import solve_on_grid
from freefront.phaseplane import find_waves
from freefront.plots.checks import check_figure, compare_figure
from freefront.plots.fields import render
from freefront.plots.style import INVADING, RECEDING, label, new_figure
from freefront.plots.waves import waves_figure

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES, IMAGES = ROOT / "examples", ROOT / "docs" / "images"
DPI, COLOURS = 80, 64  # still sharp on a page, and light in the repository
PAPER_NODES, PAPER_WIDTH = 10_000, 770


def save_small(figure: Figure, path: Path, dpi: int = DPI, colours: int = COLOURS) -> None:
    figure.savefig(file := io.BytesIO(), format="png", dpi=dpi)
    pyplot.close(figure)
    save_picture(Image.open(file), path, colours)


def save_picture(picture: Image.Image, path: Path, colours: int, width: int = 0) -> None:
    picture = picture.convert("RGB")
    picture.thumbnail((width or picture.width, picture.height), Image.Resampling.LANCZOS)
    picture = picture.quantize(colours, Image.Quantize.FASTOCTREE)
    # The nearest colour to the background is an average, and so slightly grey.
    palette = np.reshape(picture.getpalette() or [], (-1, 3))
    palette[palette.sum(axis=1).argmax()] = 255
    picture.putpalette(palette.ravel().tolist())
    path.parent.mkdir(exist_ok=True)
    picture.save(path, optimize=True)


def example(name: str) -> ff.Case:
    return ff.read_case(EXAMPLES / f"{name}.toml")


@cache
def answer(name: str) -> Any:
    return ff.fit(case) if (case := example(name)).fit else ff.solve(case)


def overview_figure() -> Figure:
    """For the top of the README."""
    figure = new_figure(12, 3.1)
    habitat, species, region, fit = figure.subplots(1, 4)
    answer("habitat").plot_space_time(habitat)
    for name, colour in (("invader", INVADING), ("resident", RECEDING)):
        last = answer("competition").species[name].profiles[-1]
        species.plot(last.x, last.density, color=colour, label=name)
        species.fill_between(last.x, last.density, color=colour, alpha=0.15, linewidth=0)
    species.legend(frameon=False, loc="center right")
    answer("merging").plot_profiles(region).get_legend().remove()
    (series,) = answer("fitting").series
    fit.fill_between(series.curve.time, *series.curve.prediction, color=INVADING, alpha=0.2)
    fit.plot(series.curve.time, series.curve.model, color=INVADING)
    fit.plot(series.data.time, series.data.values, "o", color="black", markersize=3)
    label(habitat, "position", "time", "Laws in place and time")
    label(species, "radius", "density", "Several species")
    label(region, "$x$", "$y$", "Any outline in 2D")
    label(fit, "time (day)", "radius (mm)", "Fits to measurements")
    return figure


def comparison_figure() -> Figure:
    """Against the paper's scheme, saved as its MATLAB code would save it."""
    case = example("receding")
    problem = case.updated({"time.save_every": 0.5}).problem
    profiles = solve_on_grid(problem, PAPER_NODES).profiles
    start = np.append(np.full(PAPER_NODES, case.initial.density), problem.region.front)
    variables = {
        "t": [0, *(profile.time for profile in profiles)],
        "rho": np.linspace(0, 1, PAPER_NODES),
        "sol": [start, *(np.append(profile.density, profile.x[-1]) for profile in profiles)],
    }
    with tempfile.TemporaryDirectory() as folder:
        savemat(path := Path(folder) / "results.mat", variables)
        return compare_figure(compare(ff.solve(case), path))


def two_waves_figure() -> Figure:
    return waves_figure(find_waves(ff.Front(velocity="-1.4*u + 1.5", surface_tension=0.1)))


def copy_fields() -> None:
    """As a run draws them, though with fewer frames."""
    with tempfile.TemporaryDirectory() as folder:
        ff.solve(example("fingering"), out := Path(folder, "fingering"))
        shutil.copy(render(out)[0], IMAGES / "fingering.png")
        ff.solve(example("merging").updated({"time.save_every": 0.25}), out := out.with_name("m"))
        shutil.copy(render(out)[1], IMAGES / "merging.gif")


def draw(name: str, folder: str = "") -> None:
    if name == "sweep":
        save_picture(Image.open(Path(folder, "sweep.png")), IMAGES / "sweep.png", 256)
    elif name == "paper":
        for path in Path(folder).glob("figure-*.png"):
            small = IMAGES / path.name.replace("figure", "paper")
            save_picture(Image.open(path), small, COLOURS, PAPER_WIDTH)
    elif name == "fields":
        copy_fields()
    elif name in OTHERS:
        save_small(OTHERS[name](), IMAGES / f"{name}.png", colours=256)
    else:
        save_small(answer(name).plot(), IMAGES / "gallery" / f"{name}.png")


OTHERS = {
    "overview": overview_figure,
    "check": lambda: check_figure(check(example("receding"))),
    "compare": comparison_figure,
    "waves": two_waves_figure,
}

if __name__ == "__main__":
    pyplot.switch_backend("agg")
    gallery = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    for name in sys.argv[1:] or [*OTHERS, "fields", *gallery]:
        print(name, flush=True)
        draw(*name.split("=", 1))
