"""Decide which column of a table holds each quantity, or say why that cannot be told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from freefront.errors import InputError, suggestion
from freefront.inputs.tables.grid import CellGrid, plain
from freefront.inputs.tables.headings import Quantity, could_hold, is_foreign, words
from freefront.inputs.tables.table_file import Column, TableFile

_MOST_LISTED = 20


@dataclass(frozen=True)
class Matcher:
    """The rules that match quantities to the columns of one table."""

    file: TableFile
    grid: CellGrid
    loose: bool = False
    """Whether any heading that contains a quantity's name is taken, as in format 1."""
    hidden: frozenset[int] = frozenset()
    """The columns that have another use, and are read only if `columns` names them."""

    def heading(self, column: int) -> str:
        return self.grid.names[column] if column < len(self.grid.names) else ""

    def label(self, column: int) -> str:
        return repr(self.heading(column)) if self.heading(column) else f"column {column + 1}"

    def named(self, column: Column) -> int:
        """Return the column that the user means. Its units may be left out."""
        names = self.grid.names
        if isinstance(column, str):
            for spelling in (str, plain, words):
                wanted = spelling(column)
                found = [i for i, name in enumerate(names) if wanted and spelling(name) == wanted]
                if len(found) > 1:
                    places = " and ".join(str(i + 1) for i in found)
                    raise InputError(f"columns {places} all fit {column!r}. Give one's number.")
                if found:
                    return found[0]
        width = self.grid.width
        if str(column).isdecimal() and 0 < int(column) <= width:
            return int(column) - 1
        if not names or isinstance(column, int):
            raise InputError(f"it has no column {column!r}. Give a number from 1 to {width}.")
        raise InputError(f"it has no column {column!r}. {suggestion(column, filter(None, names))}")

    def find(self, name: str, quantity: Quantity) -> list[int]:
        """Return the columns given for a quantity, or the one whose heading says it, or none."""
        if name in self.file.columns:
            return [self.named(column) for column in self.file.columns[name]]
        free = {i: words(heading) for i, heading in self._free().items()}
        if self.loose:
            exact = ([i for i in free if free[i] == [word]] for word in quantity.names)
            within = ([i for i in free if word in free[i]] for word in quantity.names)
            return next(filter(None, (*exact, *within)), [])[:1]
        if not quantity.names:
            ranks = {i: 0 for i in free if free[i] == words(name)}
        else:
            ranks = {i: rank for i in free if (rank := quantity.rank(self.heading(i))) is not None}
        # A bare name wins, unless a longer heading has a better one.
        bare = [i for i in ranks if len(free[i]) == 1] or list(ranks)
        best = min((ranks[i] for i in bare), default=0)
        found = [i for i in ranks if ranks[i] < best or (ranks[i] == best and i in bare)]
        if len(found) > 1:
            fix = self.file.spelt("columns", {name: '"..."'})
            first, second = map(self.label, found[:2])
            raise InputError(f"both {first} and {second} could be {name}. Say which with {fix}.")
        return found

    def match(self, wanted: Mapping[str, Quantity]) -> dict[str, list[int]]:
        """Return each quantity's columns: by heading, or because no other column is left."""
        found = {name: self.find(name, quantity) for name, quantity in wanted.items()}
        flat = [column for columns in found.values() for column in columns]
        if len(set(flat)) < len(flat):
            raise InputError(f"one column would be read twice. {self._advice(wanted)}")
        if all(found.values()):
            return found
        if rest := self._by_elimination(wanted, found) or self._by_order(wanted, found):
            return found | {name: [column] for name, column in rest.items()}
        raise InputError(self._refusal(wanted, found))

    def _free(self) -> dict[int, str]:
        given = {self.named(column) for each in self.file.columns.values() for column in each}
        given |= self.hidden
        return {i: heading for i, heading in enumerate(self.grid.names) if i not in given}

    def left(self, found: Mapping[str, Sequence[int]]) -> list[int]:
        """Return the columns of numbers that nothing has claimed."""
        used = [*self.file.where, *(c for each in self.file.columns.values() for c in each)]
        taken = {*map(self.named, used), *(i for each in found.values() for i in each)}
        return [column for column in self.grid.numeric if column not in taken | self.hidden]

    def _by_elimination(
        self, wanted: Mapping[str, Quantity], found: Mapping[str, Sequence[int]]
    ) -> dict[str, int]:
        """Accept a heading such as "HeLa density" where no other column could be meant."""
        left = [i for i in self.left(found) if not is_foreign(self.heading(i))]
        fits = {
            name: [i for i in left if each.mentioned(h := self.heading(i)) and could_hold(h, each)]
            for name, each in wanted.items()
            if not found[name]
        }
        chosen = {name: columns[0] for name, columns in fits.items() if len(columns) == 1}
        return chosen if len(chosen) == len(fits) and sorted(chosen.values()) == left else {}

    def _by_order(
        self, wanted: Mapping[str, Quantity], found: Mapping[str, Sequence[int]]
    ) -> dict[str, int]:
        """Take the columns in order, if just those wanted are left and no heading forbids it."""
        left, missing = self.left(found), [name for name in wanted if not found[name]]
        if len(left) != len(missing):
            return {}
        chosen = dict(zip(missing, left, strict=True))
        order = [
            chosen[name] if name in chosen else found[name][0]
            for name in wanted
            if name not in self.file.columns
        ]
        for name, column in chosen.items() if not self.loose else ():
            heading, quantity = self.heading(column), wanted[name]
            # Beside a time that we can read, an unknown word is one of the many other things
            # that people measure, sooner than a position in another language.
            vague = name == "position" and heading and found.get("time")
            if not could_hold(heading, quantity) or (
                vague and not quantity.hints & {*words(heading)}
            ):
                return {}
        return chosen if order == sorted(order) else {}

    def _refusal(self, wanted: Mapping[str, Quantity], found: Mapping[str, Sequence[int]]) -> str:
        names = [name for name in self.grid.names if name]
        if not names:
            return (
                f"it has {len(self.grid.numeric)} columns of numbers and no header. Give one "
                f"point a row. {self._advice(wanted)}"
            )
        listed = ", ".join(map(repr, names[:_MOST_LISTED]))
        if len(names) > _MOST_LISTED:
            listed += ", ..."
        missing = [name for name in wanted if not found[name]]
        text = f"its columns are {listed}, and none is clearly {' or '.join(missing)}."
        if len(left := self.left(found)) == 1 and is_foreign(self.heading(left[0])):
            text += f" {self.label(left[0])} is another quantity."
        if "position" in missing and any({"diameter", "diam"} & {*words(n)} for n in names):
            text += f" Halve a diameter with {self.file.spelt('scale', {'position': '0.5'})}."
        return f"{text} {self._advice(wanted)}"

    def _advice(self, wanted: Mapping[str, Quantity]) -> str:
        blanks = {n: '"..."' if self.grid.names else str(i) for i, n in enumerate(wanted, 1)}
        fix = self.file.spelt("columns", blanks)
        return f"Head the ones to use: {', '.join(wanted)}; or name them with {fix}."
