"""Find the columns of a table that are headed by the names of species."""

from collections.abc import Sequence

from freefront.inputs.tables.grid import plain
from freefront.inputs.tables.headings import BRACKETED, QUANTITIES, is_density_of
from freefront.inputs.tables.table import Table


def species_columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    """Return the column, counted from 0, of each species that heads one.

    A column that `columns` or `where` has given another use is not a species' own.
    """
    file, headings = table.file, dict(enumerate(table.names))
    others = [c for key, each in file.columns.items() if "density" not in key for c in each]
    for column in (*others, *file.where):
        headings.pop(table.matcher.named(column), None)
    bare = {i: BRACKETED.sub("", heading).strip() for i, heading in headings.items()}
    exact = {n: [i for i in bare if bare[i] in (n, f"density_{n}")] for n in names}
    found = {}
    for name in names:
        # Letter case alone tells N from n, and the T cells from the time t.
        has_twin = sum(plain(other) == plain(name) for other in names) > 1
        columns = exact[name] or [
            i
            for i, heading in headings.items()
            if not (has_twin or any(i in own for own in exact.values()) or _is_axis(heading, name))
            and is_density_of(heading, name)
        ]
        columns = [i for i in columns if bare[i] == f"density_{name}"] or columns
        if len(columns) > 1:
            first, second = map(table.matcher.label, columns[:2])
            raise table.error(f"both {first} and {second} could be {name}. Say which with columns.")
        if columns:
            found[name] = columns[0]
    return found


def species_given_as_density(table: Table, names: Sequence[str]) -> str | None:
    """Return the species that heads the column which `columns` gives as a plain density."""
    given = [table.matcher.named(column) for column in table.file.columns.get("density", ())]
    own = species_columns(table, names) if given else {}
    return next((name for name, column in own.items() if column in given), None)


def _is_axis(heading: str, name: str) -> bool:
    axes = (QUANTITIES[axis] for axis in ("time", "x", "position"))
    return len(name) == 1 and any(axis.rank(heading) is not None for axis in axes)
