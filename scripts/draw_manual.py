"""Draw the manual's pictures of the examples, as freefront itself draws them.

python scripts/draw_manual.py              # every example in the gallery, and `compare`
python scripts/draw_manual.py hill compare
"""

import io
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from scipy.io import savemat

import freefront as ff
from freefront.checks.compare import compare
from freefront.checks.differences import solve_on_grid
from freefront.plots.checks import compare_figure

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES, IMAGES = ROOT / "examples", ROOT / "docs" / "images"
DPI, COLOURS = 80, 64  # still sharp on a page, and light in the repository
PAPER_NODES = 10_000


def save_small(figure: Figure, path: Path, dpi: int = DPI) -> None:
    figure.savefig(file := io.BytesIO(), format="png", dpi=dpi)
    pyplot.close(figure)
    picture = Image.open(file).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    # The nearest colour to the background is an average, and so slightly grey.
    palette = np.reshape(picture.getpalette() or [], (-1, 3))
    palette[palette.sum(axis=1).argmax()] = 255
    picture.putpalette(palette.ravel().tolist())
    path.parent.mkdir(exist_ok=True)
    picture.save(path, optimize=True)


def example_figure(name: str) -> Figure:
    case = ff.read_case(EXAMPLES / f"{name}.toml")
    return (ff.fit(case) if case.fit else ff.solve(case)).plot()


def comparison_figure() -> Figure:
    """The receding wave by the paper's scheme, saved as its MATLAB code would save it."""
    case = ff.read_case(EXAMPLES / "receding.toml")
    problem = case.updated({"time.save_every": 0.5}).problem
    profiles = solve_on_grid(problem, PAPER_NODES).profiles
    variables = {
        "t": [profile.time for profile in profiles],
        "rho": np.linspace(0, 1, PAPER_NODES),
        "sol": [np.append(profile.density, profile.x[-1]) for profile in profiles],
    }
    with tempfile.TemporaryDirectory() as folder:
        savemat(path := Path(folder) / "results.mat", variables)
        return compare_figure(compare(ff.solve(case), path))


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    for name in sys.argv[1:] or ["compare", *sorted(p.stem for p in EXAMPLES.glob("*.toml"))]:
        print(name, flush=True)
        if name == "compare":
            save_small(comparison_figure(), IMAGES / "compare.png")
        else:
            save_small(example_figure(name), IMAGES / "gallery" / f"{name}.png")
