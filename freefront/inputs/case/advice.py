"""Tell the user of likely mistakes in a valid case, and of how its data were read."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from typing import TYPE_CHECKING, Any

from freefront.errors import InputError
from freefront.inputs.case.definition import (
    FILE_KEYS,
    Case,
    Tables,
    changed,
    data_keys,
    sections_with,
    to_tables,
)
from freefront.inputs.case.experiments import entries
from freefront.inputs.case.initial import is_file
from freefront.inputs.case.lint import likely_mistakes
from freefront.inputs.starting_data import Points, read_outline, read_profile
from freefront.model.formula import names_in
from freefront.model.values import Values

if TYPE_CHECKING:
    from freefront.inputs.figures.placement import Figure

# The key that a parameter's name usually stands for, where that is not the key's own name.
_USUAL_KEYS = {
    **dict.fromkeys(("D", "d", "D0"), "diffusivity"),
    **dict.fromkeys(("r", "lambda", "\u03bb"), "growth_rate"),
    **dict.fromkeys(("K", "k"), "capacity"),
    **dict.fromkeys(("gamma", "\u03b3"), "surface_tension"),
}
_NOT_FORMULAS = {
    "condition",
    "shape",
    "wave",
    "side",
    "grows",
    "petsc",
    "image",
    "labels",
    "units",
    *(key for _, key in FILE_KEYS),
}


def case_warnings(case: Case) -> Iterator[str]:
    tables = to_tables(case)
    yield from unused_parameters(tables, case.formulas.values())
    yield from likely_mistakes(case)
    if case.problem.region.round and "r" in case.parameters:
        for key, text in _formulas(tables):
            if "initial" in key.split(".") and "perturbation" not in key and names_in(text, ["r"]):
                yield (
                    f"In {key}, r is the parameter r = {case.parameters['r']}, and not the radius. "
                    "For the radius, write x."
                )
    if polygon_domain := case.problem.region.polygon_domain:
        yield from polygon_domain.caveats
    for key, points in _data(tables):
        if points.caveat:
            yield f"In {key}, a stored table is read as before, perhaps wrongly. {points.caveat}"
        if count := points.source.skipped:
            yield f"Skipped in {key}, for a missing value: {count:,} of its measurements."
        if points.averaged:
            yield (
                f"In {key}, {len(points.source.lines):,} values at {len(points.x):,} places are "
                "taken as replicates, and averaged. If they are not, choose rows with where."
            )


def sweep_warnings(case: Case, points: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return warnings of the parameters that nothing uses at any point of a sweep."""
    first, *rest = points
    tables = changed(to_tables(case), first)
    texts = {text for point in rest for _, text in _formulas(point)} | {*case.formulas.values()}
    return list(unused_parameters(tables, texts, varied=first))


def data_notes(case: Case) -> list[str]:
    """Return which columns of each table were used, and what was taken from each image."""
    notes = [f"Read {key} with {points.source.used}." for key, points in _data(to_tables(case))]
    return notes + [f"Read {key} as {each.note}." for key, each in _figures(case) if each.note]


def _data(tables: Tables) -> Iterator[tuple[str, Points]]:
    for key in data_keys(tables):
        with suppress(InputError):  # it is an ROI, or it has gone since the case read it
            given = key.table[key.name]
            if key.name == "outline":
                yield key.dotted, read_outline(given)
            elif key.name == "file":
                yield key.dotted, read_profile(given)
            elif key.name == "initial":
                yield (
                    key.dotted,
                    read_profile(given, key.dotted.split(".")[1], [*tables["species"]]),
                )


def _figures(case: Case) -> Iterable[tuple[str, "Figure"]]:
    if case.problem.region.shape != "region":
        return ()
    from freefront.inputs.figures.layout import figures_of  # Shapely is slow to load

    with suppress(InputError):  # a file may have gone since the case read it
        return figures_of(case.domain, Values(case.parameters), case.units.length).items()
    return ()


def _formulas(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield every text that may be a formula, however deep, with its dotted key."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, Mapping) or is_dataclass(value):
        for name, item in (value if isinstance(value, Mapping) else vars(value)).items():
            is_data = name == "initial" and key.startswith("species.") and is_file(item)
            if key in ("species", "variables", "events.set") or not (
                name in _NOT_FORMULAS or is_data
            ):
                yield from _formulas(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _formulas(item, key)


def unused_parameters(
    tables: Tables, texts: Iterable[str] = (), varied: Iterable[str] = ()
) -> Iterator[str]:
    if not (parameters := tables.get("parameters")):
        return
    sections = {name: table for name, table in tables.items() if name != "parameters"}
    sections["fit"] = {"set": [e.get("set") for e in entries(tables.get("fit", {}).get("data"))]}
    pending, used = [*texts, *(text for _, text in _formulas(sections))], set[str]()
    while pending:
        found = names_in(pending.pop(), parameters) - used
        used |= found
        pending += [parameters[name] for name in found if isinstance(parameters[name], str)]
    idle = [name for name in parameters if name not in used]
    for name in idle:
        if f"parameters.{name}" in varied:
            yield f"The sweep varies {name}, but nothing uses it. {_remedy([name])}"
    if rest := [name for name in idle if f"parameters.{name}" not in varied]:
        noun = "parameters" if len(rest) > 1 else "parameter"
        yield f"Nothing uses the {noun} {', '.join(rest)}. {_remedy(rest)}"


def _remedy(names: Iterable[str]) -> str:
    lines: dict[str, list[str]] = {}
    for name in names:
        key = _USUAL_KEYS.get(name, name)
        if home := next(iter(sections_with(key)), None):
            lines.setdefault(home, []).append(f'{key} = "{name}"')
    if not lines:
        return "A parameter acts only through a formula, under [model], [front] or another section."
    places = (f"{', '.join(keys)} under [{home}]" for home, keys in lines.items())
    return f"A parameter acts only through a formula: write, for example, {' and '.join(places)}."
