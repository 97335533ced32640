"""The names under which a case and its data files are kept beside their results."""

from os import PathLike
from pathlib import Path

SAVED_CASE, SWEPT_CASE = "resolved-case.toml", "swept-case.toml"
COPIES = {
    "file": "initial-profile.csv",
    "outline": "initial-outline.csv",
    "file.xlsx": "initial-profile.xlsx",
    "outline.xlsx": "initial-outline.xlsx",
}
"""By the key that names the file, with a suffix if it is a workbook."""


def is_copy(path: str | PathLike[str]) -> bool:
    cases = (Path(path).parent / name for name in (SAVED_CASE, SWEPT_CASE))
    return Path(path).name in COPIES.values() and any(case.exists() for case in cases)
