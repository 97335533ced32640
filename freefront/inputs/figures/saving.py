"""Prepare the figures of a case to be held by it, and to be saved beside its results."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from freefront.errors import blaming
from freefront.inputs.figures.image_files import read_image
from freefront.inputs.figures.images import ANY_FRAME, FrozenArray
from freefront.inputs.figures.masks import source_of, taken_as_png, with_frozen_image
from freefront.inputs.figures.outlines import in_pixels
from freefront.inputs.tables.frames import is_frame, with_frozen_frame
from freefront.inputs.text import MAX_BYTES, read_bytes
from freefront.model.sections import Domain


def with_frozen_data(domain: Domain) -> Domain:
    """Return a domain with private copies of its arrays and data frames, which cannot change."""
    with blaming(key="domain.outline"):
        changes = {"outline": with_frozen_frame(domain.outline)}
    for name in ("dish", "colonies", "wounds"):
        with blaming(key=f"domain.{name}"):
            if isinstance(given := getattr(domain, name), list | tuple):
                changes[name] = (list if isinstance(given, list) else tuple)(map(_frozen, given))
            else:
                changes[name] = _frozen(given)
    return replace(domain, **changes)


def _frozen(figure: Any) -> Any:
    if not isinstance(figure, Mapping):
        return figure
    keys = {key: value for key, value in figure.items() if value is not None}
    keys = with_frozen_image(keys) if "image" in keys else keys
    if keys.keys() == {"points"} and is_frame(keys["points"]):  # its x and y go by their headings
        keys = {"outline": keys["points"]}
    if "outline" in keys:
        keys["outline"] = with_frozen_frame(keys["outline"])
    return keys


def saved_image(figure: dict[str, Any], stem: str, unit: str | None) -> dict[str, bytes]:
    """Rewrite a figure that has an `image` to need only the file that this returns, if any.

    A file is copied whole. Of an array or a very large stack, only the pixels taken are kept.
    """
    source = source_of(figure)
    if "pixel" not in figure or "outline" in figure:
        image = read_image(source, ANY_FRAME)
        if "pixel" not in figure and image.calibration:
            width, height = image.calibration.converted(unit)
            figure["pixel"] = width if width == height else [width, height]
        if "outline" in figure:
            figure["outline"] = in_pixels(figure, image.calibration)
            figure["image_size"] = [image.values.shape[1], image.values.shape[0]]
            figure.pop("calibrated", None)
            del figure["image"]
            return {}
    if isinstance(source, FrozenArray) or Path(source).stat().st_size > MAX_BYTES:
        data, name = taken_as_png(figure), f"{stem}.png"
        figure.pop("frame", None)
        figure.pop("invert", None)
        figure["labels"] = "all"
    else:
        data, name = read_bytes(source), stem + (Path(source).suffix.lower() or ".png")
    figure["image"] = name
    return {name: data}
