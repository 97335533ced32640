"""The mark inside freefront's pictures, by which they are redrawn with no manifest or lock."""

import os
import re
import struct
from pathlib import Path

from freefront.errors import InputError
from freefront.files import head

MARK = "Drawn by freefront"
SIGNATURE = rb"(?s)(\x89PNG|GIF8).*" + MARK.encode()
# Pictures from before the mark are known by Matplotlib's name and their unusual 130 dots an inch.
_RESOLUTION = b"pHYs" + 2 * struct.pack(">I", round(130 / 0.0254))


def is_earlier_picture(path: Path) -> bool:
    return b"Software\0Matplotlib" in (start := head(path)) and _RESOLUTION in start


def require_picture(path: Path) -> None:
    """Refuse to draw over another's file, at a place that the user did not name."""
    if os.path.lexists(path) and not (re.match(SIGNATURE, head(path)) or is_earlier_picture(path)):
        raise InputError(
            "would be replaced, but freefront did not draw it. Move it, or name the picture with "
            "--out.",
            file=path,
        )
