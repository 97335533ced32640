"""The names under which a case and its data files are kept beside their results."""

import re
from os import PathLike
from pathlib import Path

SAVED_CASE, SWEPT_CASE = "resolved-case.toml", "swept-case.toml"
STEMS = {"file": "initial-profile", "outline": "initial-outline"}
"""The stem of a copy's name, by the key that names the file. Its suffix is its format's."""


def is_stored_case(path: str | PathLike[str]) -> bool:
    """Return whether a case file is the one that a run, sweep or fit keeps."""
    name = Path(path).name
    return name in (SAVED_CASE, SWEPT_CASE) or bool(re.fullmatch(r"fitted-(\d+-)?case\.toml", name))


def is_copy(path: str | PathLike[str]) -> bool:
    """Return whether a data file is the copy that a stored run, sweep or fit keeps."""
    path = Path(path)
    if not (
        found := re.match(r"(fitted-(?:\d+-)?)?initial-(profile|outline|dish|\w+-\w+)\.", path.name)
    ):
        return False
    cases = [f"{found[1]}case.toml"] if found[1] else [SAVED_CASE, SWEPT_CASE]
    return any((path.parent / name).exists() for name in cases)
