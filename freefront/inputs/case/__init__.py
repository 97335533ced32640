"""The `Case`, its file, and the checks that turn it into a `Problem` for the solvers."""

from freefront.inputs.case.definition import (
    SECTIONS,
    Case,
    Tables,
    changed,
    data_keys,
    from_tables,
    to_sections,
    to_tables,
)

__all__ = [
    "SECTIONS",
    "Case",
    "Tables",
    "changed",
    "data_keys",
    "from_tables",
    "to_sections",
    "to_tables",
]
