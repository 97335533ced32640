"""The names under which a case and its data files are kept beside their results."""

from os import PathLike
from pathlib import Path

SAVED_CASE, SWEPT_CASE = "resolved-case.toml", "swept-case.toml"
STEMS = {"file": "initial-profile", "outline": "initial-outline"}
"""By the key that names the file. A copy ends in .csv, or in .xlsx if it is a workbook."""


def is_copy(path: str | PathLike[str]) -> bool:
    cases = (Path(path).parent / name for name in (SAVED_CASE, SWEPT_CASE))
    return Path(path).stem in STEMS.values() and any(case.exists() for case in cases)
