"""The helpers that the commands' printed reports share."""

from pathlib import Path

from freefront.errors import InputError
from freefront.results.typesetting import aligned as aligned
from freefront.results.typesetting import wrapped as wrapped

_PICTURES = (".png", ".pdf", ".svg")


def picture_path(path: Path) -> Path:
    """Return the path of a picture, refusing a bad one before the work is done."""
    if path.suffix.lower() not in _PICTURES or path.is_dir():
        raise InputError(f"give a file that ends in {' or '.join(_PICTURES)}.", key="--out")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}. Make it first.", key="--out")
    return path
