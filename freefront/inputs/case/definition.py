"""The class `Case`, which holds all that the user says about one run, and changes to its keys."""

import copy
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from freefront.errors import InputError, blaming, suggestion
from freefront.inputs.case.build_problem import build_problem
from freefront.inputs.case.initial import immutable_start, is_file
from freefront.inputs.copies import STEMS
from freefront.inputs.tables.frames import with_frozen_frame
from freefront.model.build_equations import MAX_SPECIES
from freefront.model.law import LawLike
from freefront.model.problem import Problem
from freefront.model.sections import (
    Domain,
    Fit,
    Front,
    Initial,
    Model,
    Rear,
    Solver,
    Species,
    Stop,
    Time,
    Track,
    Units,
    Wall,
)
from freefront.model.values import Number, Values

SECTIONS: Mapping[str, type] = {
    "model": Model,
    "species": Species,
    "front": Front,
    "rear": Rear,
    "wall": Wall,
    "domain": Domain,
    "initial": Initial,
    "time": Time,
    "stop": Stop,
    "track": Track,
    "units": Units,
    "solver": Solver,
    "fit": Fit,
}
_PLAIN_SECTIONS = ("parameters", "variables", "events")  # these have no class of their own
FILE_KEYS = (("initial", "file"), ("domain", "outline"))
# Setting a key on one side of a pair removes those on the other.
_EXCLUSIVE_KEYS = [
    ({"density", "file"}, {"wave"}),
    ({"density", "kappa"}, {"flux"}),
    ({"density"}, {"file"}),
    ({"front"}, {"outline"}),
    ({"wall"}, {"rear"}),
    ({"reaction"}, {"growth_rate", "capacity"}),
    ({"velocity"}, {"kappa"}),
    *(({f"{end}_density"}, {f"{end}_flux"}) for end in ("front", "rear", "wall", "far_wall")),
]

_BY_NAME = (
    "petsc",
    "taxis",
    "stop.front_density",
    "track.level",
    "units.density",
    "fit.parameters",
)
_LISTED = (("domain", "colonies"), ("domain", "wounds"), ("domain", "dish"), ("fit", "data"))
_REPR = reprlib.Repr(maxstring=200, maxother=200, maxdict=MAX_SPECIES)  # cuts arrays short

type Tables = dict[str, Any]
"""A case as TOML holds it: a dictionary for each section, and a list of them for the events."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """The description of one run, with an argument for each section of a case file.

    It is checked whole when it is made.

    `domain`, `initial` and `time` are needed, and `front`, `model`, `rear`, `wall`, `stop`,
    `track`, `units`, `solver` and `fit` are optional. Each takes the class of that name. With no
    `front`, nothing moves. `parameters` maps names to numbers for formulas to use. `species` maps
    names to `Species`, in place of `model` and `initial`. `variables` maps names to formulas, or to
    ODEs such as {"initial": 0, "rate": "-drug"}. `events` is a list such as
    [{"times": [2, 5], "set": {"drug": "drug + 1"}}].
    """

    parameters: Mapping[str, Number] = field(default_factory=dict)
    model: Model = field(default_factory=Model)
    species: Mapping[str, Species] = field(default_factory=dict)
    front: Front = field(default_factory=Front)
    rear: Front | None = None
    wall: Wall = field(default_factory=Wall)
    domain: Domain = field(default_factory=Domain)
    initial: Initial = field(default_factory=Initial)
    time: Time = field(default_factory=Time)
    stop: Stop = field(default_factory=Stop)
    track: Track = field(default_factory=Track)
    units: Units = field(default_factory=Units)
    solver: Solver = field(default_factory=Solver)
    fit: Fit | None = None
    variables: Mapping[str, LawLike | Mapping[str, LawLike]] = field(default_factory=dict)
    events: Sequence[Mapping[str, Any]] = ()
    problem: Problem = field(init=False, repr=False, compare=False)
    """The problem that the solvers take. It is internal."""
    formulas: Mapping[str, str] = field(init=False, repr=False, compare=False)
    """The text of each law that is a Python function, by dotted key. It is internal."""

    def __post_init__(self) -> None:
        if not isinstance(self.species, Mapping):
            raise InputError('must be as in {"n": freefront.Species(...)}.', key="species")
        if type(self.rear) is Front:  # whose defaults say nothing of the rear
            said = {key: v for key, v in vars(self.rear).items() if v != getattr(Front, key)}
            object.__setattr__(self, "rear", Rear(**said))
        for key, section in _sections(self):
            if not isinstance(section, kind := SECTIONS[key.partition(".")[0]]):
                raise InputError(f"must be a freefront.{kind.__name__}(...).", key=key)
        self._freeze_arrays()
        values = Values(self.parameters)
        given = (name for name in (*SECTIONS, "variables", "events") if name != "fit")
        problem = build_problem(values, **{name: getattr(self, name) for name in given})
        vars(self).update(
            parameters=dict(self.parameters), problem=problem, formulas=values.formulas
        )
        vars(self).update(variables=_copied(self.variables), events=_copied(self.events))

    def _freeze_arrays(self) -> None:
        """Turn arrays into tuples, which compare and cannot change under the case."""
        density = immutable_start("initial.density", self.initial.density)
        species = {
            name: replace(
                section, initial=immutable_start(f"species.{name}.initial", section.initial)
            )
            for name, section in self.species.items()
        }
        with blaming(key="initial.file"):
            file = with_frozen_frame(self.initial.file)
        initial = replace(self.initial, density=density, file=file)
        vars(self).update(initial=initial, species=species)
        if self.domain.outline is not None or str(self.domain.shape).strip().lower() == "region":
            from freefront.inputs.figures.saving import with_frozen_data  # Shapely is slow to load

            vars(self).update(domain=with_frozen_data(self.domain))

    def __repr__(self) -> str:
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        texts = {name: text for name, value in given.items() if (text := _brief(value))}
        return "".join(["Case(\n", *(f"    {name}={text},\n" for name, text in texts.items()), ")"])

    def __getstate__(self) -> bytes:
        """Return the whole case, so that a copy needs neither functions nor data files again."""
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        vars(self).update(cloudpickle.loads(state))

    def __copy__(self) -> "Case":
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        """Return a copy with the same function objects, so that it equals the original."""
        twin = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """Return a copy with dotted keys changed, as in {"parameters.alpha": 0.3}.

        A value of None removes its key.
        """
        return from_tables(changed(to_tables(self), changes))


def _copied(given: Any) -> Any:
    """Return nested tables and lists as dictionaries and tuples that nothing else holds."""
    if isinstance(given, Mapping):
        return {key: _copied(value) for key, value in given.items()}
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(_copied, given)) if is_list else given


def _brief(section: Any) -> str:
    """Return a section as it would be typed with no defaults, or "" if it holds only those."""
    if isinstance(section, Mapping):
        items = [
            f"{k!r}: {_brief(v) or 'Species()' if isinstance(v, Species) else repr(v)}"
            for k, v in section.items()
        ]
        return f"{{{', '.join(items)}}}" if items else ""
    if section is None or isinstance(section, tuple):
        return _REPR.repr(list(section)) if section else ""
    texts = {key: _REPR.repr(value) for key, value in vars(section).items()}
    usual = {key: _REPR.repr(value) for key, value in vars(type(section)()).items()}
    given = [f"{key}={text}" for key, text in texts.items() if text != usual[key]]
    return f"{type(section).__name__}({', '.join(given)})" if given else ""


def _sections(case: Case) -> Iterator[tuple[str, Any]]:
    """Yield the sections that the case has, by dotted name."""
    for name in SECTIONS:
        if name == "species":
            yield from ((f"species.{own}", section) for own, section in case.species.items())
        elif name not in ("rear", "fit") or getattr(case, name) is not None:
            yield name, getattr(case, name)


def to_tables(case: Case) -> Tables:
    tables: Tables = {"parameters": dict(case.parameters)}
    for dotted, section in _sections(case):
        table = {key: value for key, value in vars(section).items() if value is not None}
        table |= table.pop("variables", {})  # under [stop], each is a key of its own
        tables = _with(tables, dotted.split(".", 1), table)
    if case.variables:
        tables["variables"] = dict(case.variables)
    if case.events:
        tables["events"] = list(case.events)
    return tables


class DataKey(NamedTuple):
    """A key that names a data file. Its value is `table[name]`."""

    dotted: str
    table: dict[str, Any]
    name: str
    stem: str
    """The stem of the name of the file's copy beside a result."""


def _figure_files(domain: dict[str, Any]) -> Iterator[DataKey]:
    """Yield the keys that name the figures' files, on copies that a caller may change."""
    for name in ("dish", "colonies", "wounds"):
        if (given := domain.get(name)) is not None:
            domain[name] = given = copy.deepcopy(given)
        figures = enumerate(given, start=1) if isinstance(given, list | tuple) else [(1, given)]
        for number, figure in figures:
            for key in ("image", "outline"):
                if isinstance(figure, dict) and key in figure:
                    place = name if name == "dish" else f"{name}.{number}"
                    stem = f"initial-{place.replace('.', '-')}"
                    yield DataKey(f"domain.{place}.{key}", figure, key, stem)


def data_keys(tables: Tables) -> Iterator[DataKey]:
    for section, key in FILE_KEYS:
        if tables.get(section, {}).get(key) is not None:
            yield DataKey(f"{section}.{key}", tables[section], key, STEMS[key])
    yield from _figure_files(tables.get("domain", {}))
    yield from (key for key in species_initial_keys(tables) if is_file(key.table.get(key.name)))


def species_initial_keys(tables: Tables) -> Iterator[DataKey]:
    for place, (name, table) in enumerate(tables.get("species", {}).items(), 1):
        if isinstance(table, dict):  # numbered, as some file systems take N and n for one name
            yield DataKey(f"species.{name}.initial", table, "initial", f"initial-{place}-{name}")


def from_tables(tables: Tables) -> Case:
    return Case(**to_sections(tables))


def to_sections(tables: Tables) -> dict[str, Any]:
    """Return the arguments of a Case, once every section and key is known to exist."""
    sections: dict[str, Any] = {}
    for name, table in tables.items():
        if name == "events":
            sections[name] = table
        elif name not in (*_PLAIN_SECTIONS, *SECTIONS) or not isinstance(table, dict):
            raise InputError(_misplaced(name, table), key=name)
        elif name == "stop":
            sections[name] = _stop(table, tables.get("variables"))
        elif name == "species":
            sections[name] = {own: _section(f"{name}.{own}", keys) for own, keys in table.items()}
        else:
            sections[name] = dict(table) if name in _PLAIN_SECTIONS else _section(name, table)
    return sections


def _stop(table: Mapping[str, Any], variables: Any) -> Stop:
    """Return the `[stop]` section, in which the name of each variable is a key too."""
    known = [name for name in _keys("stop") if name != "variables"]
    names = [name for name in variables if name not in known] if isinstance(variables, dict) else []
    for key in table:
        if key not in (*known, *names):
            raise InputError(f"unknown key. {_fix(key, known + names)}", key=f"stop.{key}")
    own = {name: table[name] for name in names if name in table}
    return Stop(**{key: table[key] for key in known if key in table}, variables=own or None)


def _section(dotted: str, table: Any) -> Any:
    name = dotted.partition(".")[0]
    if not isinstance(table, dict):
        raise InputError(
            "needs its species. Put it under a heading such as [species.n].", key=dotted
        )
    for key in table:
        if key not in _keys(name):
            raise InputError(f"unknown key. {_fix(key, _keys(name))}", key=f"{dotted}.{key}")
    return SECTIONS[name](**table)


def changed(tables: Tables, changes: Mapping[str, Any]) -> Tables:
    """Return the tables with dotted keys changed, and without any keys that those exclude."""
    known = dict(tables.get("parameters", {}))
    tables = {name: copy.copy(table) for name, table in tables.items()}
    for dotted, value in changes.items():
        name, _, key = dotted.partition(".")
        if name == "events":
            listed = (
                _with_in_list(tables.get(name), key.split("."), value, dotted) if key else value
            )
            tables[name] = listed or []
            continue
        if not key:
            fix = f"Write parameters.{name}." if name in known else _fix(name, [])
            raise InputError(f"a key needs its section, as in time.end. {fix}", key=dotted)
        table = tables.setdefault(name, {})
        if name == "species" and "." in key:
            own, key = key.split(".", 1)
            _require_species(own, table, changes, dotted)
            table[own] = table = dict(table.get(own, {}))
        section = dotted.removesuffix(key)
        key, value = _nested(name, key, table, value)
        if value is None:
            table.pop(key, None)
            continue
        for excluded in _excluded_by(key, table, value) if name not in _PLAIN_SECTIONS else ():
            if section + excluded not in changes:
                table.pop(excluded, None)
        table[key] = value
    _refuse_unused_parameters(tables, known)
    return {
        name: table for name, table in tables.items() if table or name not in ("rear", "events")
    }


def _require_species(
    name: str, known: Mapping[str, Any], changes: Mapping[str, Any], key: str
) -> None:
    """Refuse an unknown species, unless the changes also give its initial density."""
    if name not in known and not any(k.startswith(f"species.{name}.initial") for k in changes):
        fix = suggestion(name, known) if known else "One population's laws are under model."
        raise InputError(f"there is no species '{name}'. {fix}", key=key)


def _nested(section: str, key: str, table: Mapping[str, Any], value: Any) -> tuple[str, Any]:
    """Return a change inside a key's own table as a change to the whole key."""
    head, *inner = key.split(".", 2)  # a heading may hold dots
    given = table.get(head)
    if inner and (section, head) in (*FILE_KEYS, ("species", "initial")):
        is_path = not isinstance(given, Mapping) and (section != "species" or is_file(given))
        return head, _with({"path": given} if is_path else given, inner, value)
    if inner and (section, head) in _LISTED:
        return head, _with_in_list(given, key.split(".")[1:], value, f"{section}.{key}")
    if inner and (section == "variables" or head in _BY_NAME or f"{section}.{head}" in _BY_NAME):
        return head, _with({} if head == "level" else given, inner, value) or None
    return key, value


def _excluded_by(key: str, table: Mapping[str, Any], value: Any) -> set[str]:
    if key == "steady" and value is True:
        return {"initial"}
    found = {
        excluded
        for pair in _EXCLUSIVE_KEYS
        for a, b in (pair, pair[::-1])
        if key in a
        for excluded in b
    }
    # A Stefan front's density goes with its kappa.
    return found | {"density"} if key == "velocity" and "kappa" in table else found


def _with(table: Any, keys: list[str], value: Any) -> dict[str, Any]:
    """Return a copy of a nested table with one value changed, or removed if None."""
    table = dict(table) if isinstance(table, Mapping) else {}
    table[keys[0]] = _with(table.get(keys[0]), keys[1:], value) if keys[1:] else value
    return {key: item for key, item in table.items() if item is not None}


def _with_in_list(given: Any, keys: list[str], value: Any, dotted: str) -> Any:
    """Return figures or data entries with one key changed. Their number, from 1, comes first."""
    items = list(given) if isinstance(given, list | tuple) else [given] if given else []
    place = int(keys.pop(0)) if keys[0].isdecimal() else 1 if len(items) == 1 else 0
    if not 1 <= place <= len(items):
        fix = f"Give its number, from 1 to {len(items)}." if items else "Set the whole key."
        raise InputError(f"the case has no such entry. {fix}", key=dotted)
    if keys:
        item = items[place - 1]
        inner = [keys[0], ".".join(keys[1:])] if keys[1:] else keys  # a heading may hold dots
        keys = inner if keys[0] in ("set", "where") else keys
        value = _with(item if isinstance(item, Mapping) else {"path": item}, keys, value)
    items[place - 1 : place] = [] if value is None else [value]
    return items[0] if items and isinstance(given, Mapping) else items or None


def _refuse_unused_parameters(tables: Tables, known: Mapping[str, Any]) -> None:
    """Refuse a new parameter that no formula uses, since it is probably misspelt."""
    words = set(re.findall(r"\w+", repr([*map(_values, tables.values())])))
    for name in tables.get("parameters", {}).keys() - known.keys() - words:
        fix = suggestion(name, known) if known else "Use it in a formula first."
        raise InputError(f"the case has no such parameter. {fix}", key=f"parameters.{name}")


def _values(table: Any) -> Any:
    return list(table.values()) if isinstance(table, Mapping) else table


def _keys(section: str) -> list[str]:
    return [key.name for key in fields(SECTIONS[section])]


def sections_with(key: str) -> list[str]:
    """Return the sections that have this key."""
    return [
        "species.NAME" if name == "species" else name for name in SECTIONS if key in _keys(name)
    ]


def _fix(key: str, choices: list[str]) -> str:
    if places := [f"[{name}]" for name in sections_with(key)]:
        return f"It belongs under {' or '.join(places)}."
    return suggestion(key, choices) if choices else ""


def _misplaced(name: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"unknown section. {suggestion(name, (*_PLAIN_SECTIONS, *SECTIONS))}"
    if isinstance(value, list) and name in (*_PLAIN_SECTIONS, *SECTIONS):
        return f"write this section's heading with single brackets: [{name}]."
    if isinstance(value, list) and name == "event":
        return "unknown section. Write [[events]]."
    return f"stands above every section heading. {_fix(name, []) or 'Put it under [parameters].'}"
