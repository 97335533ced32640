"""What the commands' reports share."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from freefront.errors import InputError

_PICTURES = (".png", ".pdf", ".svg")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def picture_path(path: Path) -> Path:
    """Refuse a bad place for the picture before the work is done, not after."""
    if path.suffix.lower() not in _PICTURES or path.is_dir():
        raise InputError(f"give a file that ends in {' or '.join(_PICTURES)}.", key="--out")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}. Make it first.", key="--out")
    return path
