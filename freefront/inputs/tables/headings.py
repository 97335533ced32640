"""Work out what a column holds from the words of its heading."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from freefront.inputs.tables.numerals import is_number


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\uff08[^\uff08\uff09]*\uff09")
_UNITS = _set(
    "in s sec seconds min mins minutes h hr hrs hour hours d day days week weeks "
    "m cm mm um \u03bcm nm micron microns px pixel pixels au"
)
_SPLIT_UNITS = _set("u \u03bc n mg g ng ug \u03bcg mol mmol hg")  # as `words` parts uM and mmHg
_NEUTRAL = _set("the of mean average avg median measured observed")
_PREPOSITIONS = _set("of from at in to for along")
_LABELS = _set("num numerical exact matlab model sim exp fit data value values profile control")
# A heading with one of these is about a quantity, and is not that quantity.
_STATISTICS = _set(
    "error errors err stderr sd std stdev stddev dev deviation se sem sigma var variance cv ci "
    "iqr uncertainty upper lower residual log log10 log2 ln squared sqrt change delta diff "
    "difference gradient slope derivative fehler"
)
_DEVIATIONS = _set("sd std stdev stddev sigma deviation se sem stderr")
_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "seconds": "s sec secs second seconds",
        "minutes": "min mins minute minutes",
        "hours": "h hr hrs hour hours",
        "days": "d day days",
        "weeks": "wk week weeks",
    }.items()
    for spelling in spellings.split()
}
# As in "12", "12 h", "u(t=1.5)", "Day 3", "SD 12", or R's "X12".
_TIMED = re.compile(
    r"(?:.*?(?<![a-z])(?:t|time|day|hour|week|sd)[\s=_]*|x)?(-?[\d.,]+(?:e[-+]?\d+)?)\D*"
)
_OTHERS = _set(
    "area volume diameter diam perimeter circumference width mass rate flux theta angle "
    "fl\u00e4che durchmesser replicate rep trial well id index"
)


@dataclass(frozen=True)
class Quantity:
    """The words that head a quantity's column."""

    names: Sequence[str]
    """The words that name it, with the best first."""
    qualifiers: frozenset[str] = frozenset()
    """The words that may stand beside a name without changing its meaning."""
    hints: frozenset[str] = frozenset()
    """The words that are too vague to find it by, but show that a column is nothing else."""

    def rank(self, heading: str) -> int | None:
        """Return the place of the best name, if a heading says this quantity and nothing more."""
        first, *rest = words(heading) or [""]
        said = {first, *(word for word in rest if word not in _UNITS or word in self.names)}
        said -= _NEUTRAL | self.qualifiers
        if not said or not said <= set(self.names) or is_statistic(heading):
            return None
        return min(map(self.names.index, said))

    def mentioned(self, heading: str) -> bool:
        """Return whether any word of a heading, other than its units, names this quantity."""
        first, *rest = words(heading) or [""]
        return not {first, *set(rest) - _UNITS}.isdisjoint(self.names)

    def is_subject(self, heading: str) -> bool:
        """Return whether a heading is like "HeLa density", and not like "density ratio"."""
        said = words(heading)
        end = next((i for i, word in enumerate(said) if i and word in _PREPOSITIONS), len(said))
        idle = _NEUTRAL | _UNITS | _LABELS | self.qualifiers
        for word in reversed(said[:end]):
            if word in self.names:
                return True
            if word not in idle and len(word) > 1 and not word.isdecimal():
                return False
        return end < len(said) and self.is_subject(" ".join(said[end + 1 :]))


_FRONT = _set("front edge boundary interface leading")
_BODY = _set("colony spheroid tumour tumor outer")
QUANTITIES: Mapping[str, Quantity] = {
    "time": Quantity(
        ("time", "t", "times", "day", "days", "hour", "hours", "minutes", "timepoint"),
        _set("elapsed point"),
        _set("h hr hrs week weeks frame"),
    ),
    "x": Quantity(
        ("x", "r", "radius", "position", "distance", "z", "pos", "centre", "center"),
        _set("radial coordinate coord bin"),
        _set("location dist depth bin"),
    ),
    "density": Quantity(
        ("density", "u", "u0", "concentration", "dens"),
        _set("cell cells population initial normalised normalized scaled") | _FRONT | {"at"},
        _set("count counts cells number intensity confluence conc"),
    ),
    "position": Quantity(
        ("position", "front", "l", "s", "radius", "edge", "x", "r", "pos"),
        _BODY | _set("boundary interface leading location"),
        _set("distance location length y value"),
    ),
    "speed": Quantity(("speed", "velocity"), _FRONT | _set("wave invasion")),
}
CARTESIAN = {name: Quantity((name,), _set("position pos coordinate coord")) for name in "xy"}
_KNOWN = {name for each in QUANTITIES.values() for name in each.names} | _set("y theta angle mass")


def quantity(name: str) -> Quantity:
    """Return a quantity's words. One with no entry, such as mass, goes by its own name."""
    return QUANTITIES.get(name) or Quantity(())


def words(heading: str) -> list[str]:
    """Return a heading's words without its units: "Cell density (1/mm)" gives cell and density."""
    if rate := re.match(r"d\s*(\w+)\s*/\s*d(\w)\b", heading):
        return ["speed" if rate[2] == "t" and rate[1] in ("L", "s", "R", "x") else "derivative"]
    found = _split(BRACKETED.sub(" ", heading).partition("/")[0].replace("^2", " squared"))
    found = found[: found.index("per")] if "per" in found else found
    return found[:-2] if found[-1:] == ["squared"] and _UNITS & set(found[1:]) else found


def _split(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"(?:[a-z0-9]|[^\s\0-\x7f])+", spaced.casefold())


def is_statistic(heading: str) -> bool:
    """Return whether a heading names a statistic, even in brackets, as "density (s.d.)" does."""
    said = {*words(heading), *_split(heading.replace(".", ""))}
    return not _STATISTICS.isdisjoint(said) or bool(re.search(r"\u00b1|\+/-", heading))


def is_deviation(heading: str) -> bool:
    """Return whether a heading names a standard deviation or a standard error."""
    return not _DEVIATIONS.isdisjoint(_split(heading.replace(".", "")))


def time_in(heading: str) -> tuple[str, str] | None:
    """Return the number and any unit of the time that heads a column of a matrix."""
    text = heading.casefold()
    if not (match := _TIMED.fullmatch(text)) or not is_number(number := match[1].rstrip(",")):
        return None
    said = re.findall(r"[a-z]+", text)
    return number, next((_TIME_UNITS[word] for word in said if word in _TIME_UNITS), "")


def is_density_of(heading: str, species: str) -> bool:
    """Return whether a heading is a species' name, with at most units and words for a density."""
    name, density = "".join(_split(species)), QUANTITIES["density"]
    idle = {*density.names, *_NEUTRAL, *_UNITS, "initial", "conc", "normalised", "normalized"}
    idle -= {"u", "u0"}
    said = words(heading)
    for start in range(len(said)):
        for end in range(start + 1, len(said) + 1):
            # Units follow a name, so "m cells" and "d_cells" are other things.
            before, after = {*said[:start]} - (idle - _UNITS), {*said[end:]} - idle - _SPLIT_UNITS
            if "".join(said[start:end]) == name and not before and not after:
                return not is_statistic(heading) or name in _STATISTICS
    return False


def is_known(heading: str) -> bool:
    """Return whether a heading has the name of any quantity that tables are searched for."""
    return not _KNOWN.isdisjoint(words(heading))


def is_foreign(heading: str) -> bool:
    """Return whether a heading names a statistic, or a quantity that no table is searched for."""
    return is_statistic(heading) or not _OTHERS.isdisjoint(words(heading))


def could_hold(heading: str, wanted: Quantity) -> bool:
    """Return whether nothing in a heading speaks against its holding this quantity."""
    if is_foreign(heading):
        return False
    if wanted.mentioned(heading):
        return wanted.is_subject(heading)
    said = set(words(heading))
    claimed = (each.mentioned(heading) or each.hints & said for each in QUANTITIES.values())
    return bool(wanted.hints & said) or said == {"y"} or not any(claimed)
