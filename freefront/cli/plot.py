"""Draw the results of a run. No display is needed.

  freefront plot invading-results
  freefront plot invading-results --out figure.pdf

For a 2D or 3D run this also draws the fields with PyVista, as a picture and an animation in DIR.
"""

import argparse
from pathlib import Path

from freefront.errors import InputError
from freefront.files import replacing
from freefront.results.layout import ANIMATION, FIELD_PICTURE, PICTURE, run_folder
from freefront.results.storage import load

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder that a run wrote")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help=f"a .png, .pdf, .svg or .eps file to write (default: DIR/{PICTURE})",
    )


def execute(arguments: argparse.Namespace) -> int:
    result, path = load(arguments.folder), arguments.out or arguments.folder / PICTURE
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"end its name with one of {', '.join(_SUFFIXES)}.", file=path)
    folder, meshed = run_folder(arguments.folder), result.case.problem.region.meshed
    folder.require([PICTURE] * (not arguments.out) + [FIELD_PICTURE, ANIMATION] * meshed)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path.resolve()) if arguments.out else folder.writing(PICTURE) as scratch:
        result.plot(scratch)
    print(f"Wrote {path}", flush=True)
    if meshed:
        from freefront.plots.fields import render

        for picture in render(arguments.folder):
            print(f"Wrote {picture}")
    return 0
