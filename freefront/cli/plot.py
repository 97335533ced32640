"""Draw the results of a run. No display is needed.

  freefront plot invading-results
  freefront plot invading-results --out figure.pdf
  freefront plot invading-results --kind space-time
  freefront plot invading-results --kind animation

For a 2D or 3D run this also draws the fields, as a picture and an animation in DIR.
"""

import argparse
from pathlib import Path

from freefront.api import Result, load
from freefront.errors import InputError
from freefront.files import replacing
from freefront.results.layout import (
    ANIMATION,
    FIELD_PICTURE,
    PICTURE,
    PROFILE_ANIMATION,
    SPACE_TIME,
    run_folder,
)

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_KINDS = {"run": PICTURE, "space-time": SPACE_TIME, "animation": PROFILE_ANIMATION}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder that a run wrote")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a .png, .pdf, .svg, .eps or .gif file to write (default: a picture in DIR)",
    )
    parser.add_argument(
        "--kind",
        choices=list(_KINDS),
        help="the run's picture (default); or in 1D, density over place and time, or a GIF",
    )


def execute(arguments: argparse.Namespace) -> int:
    result, out = load(arguments.folder), arguments.out
    kind = arguments.kind or ("animation" if out and out.suffix.lower() == ".gif" else "run")
    name, suffixes = _KINDS[kind], (".gif",) if kind == "animation" else _SUFFIXES
    path = out or arguments.folder / name
    if path.suffix.lower() not in suffixes:
        endings = f"one of {', '.join(suffixes)}" if len(suffixes) > 1 else suffixes[0]
        raise InputError(f"end its name with {endings}.", file=path)
    folder = run_folder(arguments.folder)
    fields = result.case.problem.region.meshed and kind == "run"
    if not out:
        folder.require([name])
    if fields:
        folder.require([FIELD_PICTURE, ANIMATION])
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path.resolve()) if out else folder.writing(name) as scratch:
        _draw(result, kind, scratch)
    print(f"Wrote {path}", flush=True)
    if fields:
        from freefront.plots.fields import render

        for picture in render(arguments.folder):
            print(f"Wrote {picture}")
    return 0


def _draw(result: Result, kind: str, path: Path) -> None:
    if kind == "run":
        result.plot(path)
        return
    from freefront.plots.spacetime import animate, space_time_figure
    from freefront.plots.style import save_figure

    if kind == "animation":
        animate(result, path)
    else:
        save_figure(space_time_figure(result), path)
