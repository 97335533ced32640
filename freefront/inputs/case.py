"""A case: everything that the user says about one run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from freefront.errors import InputError, suggestion
from freefront.inputs.posing import pose
from freefront.model.equations import Front, Model
from freefront.model.problem import Problem
from freefront.model.sections import Domain, Initial, Solver, Stop, Time, Track
from freefront.model.values import Number

SECTIONS: Mapping[str, type] = {
    "model": Model,
    "front": Front,
    "domain": Domain,
    "initial": Initial,
    "time": Time,
    "stop": Stop,
    "track": Track,
    "solver": Solver,
}
FILE_KEYS = (("initial", "file"), ("domain", "outline"))
# Setting a key on one side of a group removes those on the others.
_ALTERNATIVES = {
    "initial": ({"density"}, {"file"}, {"wave"}),
    "domain": ({"front"}, {"outline"}),
    "model": ({"reaction"}, {"growth_rate", "capacity"}),
    "front": ({"velocity"}, {"kappa", "density"}),
}

type Tables = dict[str, dict[str, Any]]
"""A case as nested dictionaries, as TOML holds it."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """One argument for each section of a case file. It is checked whole when it is made."""

    parameters: Mapping[str, Number] = field(default_factory=dict)
    model: Model = field(default_factory=Model)
    front: Front = field(default_factory=Front)
    domain: Domain = field(default_factory=Domain)
    initial: Initial = field(default_factory=Initial)
    time: Time = field(default_factory=Time)
    stop: Stop = field(default_factory=Stop)
    track: Track = field(default_factory=Track)
    solver: Solver = field(default_factory=Solver)
    problem: Problem = field(init=False, repr=False, compare=False)
    """What the solvers take. Internal."""

    def __post_init__(self) -> None:
        for name, kind in SECTIONS.items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"must be a freefront.{kind.__name__}(...).", key=name)
        object.__setattr__(self, "parameters", dict(self.parameters))
        sections = {name: getattr(self, name) for name in SECTIONS}
        object.__setattr__(self, "problem", pose(self.parameters, **sections))

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with dotted keys changed, as in {"parameters.alpha": 0.3}. None removes a key."""
        return from_tables(changed(to_tables(self), changes))


def to_tables(case: Case) -> Tables:
    tables = {"parameters": dict(case.parameters)}
    for name in SECTIONS:
        values = vars(getattr(case, name))
        tables[name] = {key: value for key, value in values.items() if value is not None}
    return tables


def from_tables(tables: Tables) -> Case:
    return Case(**to_sections(tables))


def to_sections(tables: Tables) -> dict[str, Any]:
    """The arguments of a Case, once every section and key is known to exist."""
    for name, table in tables.items():
        if name not in ("parameters", *SECTIONS) or not isinstance(table, dict):
            raise InputError(_misplaced(name, table), key=name)
        for key in table if name in SECTIONS else ():
            if key not in _keys(name):
                raise InputError(f"unknown key. {_fix(key, _keys(name))}", key=f"{name}.{key}")
    return {name: SECTIONS.get(name, dict)(**table) for name, table in tables.items()}


def changed(tables: Tables, changes: Mapping[str, Any]) -> Tables:
    known = dict(tables.get("parameters", {}))
    tables = {name: dict(table) for name, table in tables.items()}
    for dotted, value in changes.items():
        name, _, key = dotted.partition(".")
        if not key:
            fix = f"Write parameters.{name}." if name in known else _fix(name, [])
            raise InputError(f"a key needs its section, as in time.end. {fix}", key=dotted)
        table = tables.setdefault(name, {})
        if name == "solver" and key.startswith("petsc."):
            table["petsc"] = table = dict(table.get("petsc", {}))
            key = key.removeprefix("petsc.")
        head, *inner = key.split(".", 2)  # a heading may hold dots
        if inner and (name, head) in FILE_KEYS:
            given = table.get(head, {})
            given = given if isinstance(given, Mapping) else {"path": given}
            key, value = head, _with(given, inner, value)
        if value is None:
            table.pop(key, None)
            continue
        groups = _ALTERNATIVES.get(name, ())
        if own := next((group for group in groups if key in group), None):
            for rival in set().union(*groups) - own:
                if f"{name}.{rival}" not in changes:
                    table.pop(rival, None)
        table[key] = value
    _refuse_idle_parameters(tables, known)
    return tables


def _with(table: Any, keys: list[str], value: Any) -> dict[str, Any]:
    """A copy of a nested table with one value changed, or removed if None."""
    table = dict(table) if isinstance(table, Mapping) else {}
    table[keys[0]] = _with(table.get(keys[0]), keys[1:], value) if keys[1:] else value
    return {key: item for key, item in table.items() if item is not None}


def _refuse_idle_parameters(tables: Tables, known: Mapping[str, Any]) -> None:
    """A misspelt parameter would otherwise change nothing, quietly."""
    words = set(re.findall(r"\w+", repr([list(table.values()) for table in tables.values()])))
    for name in tables.get("parameters", {}).keys() - known.keys() - words:
        fix = suggestion(name, known) if known else "Use it in a formula first."
        raise InputError(f"the case has no such parameter. {fix}", key=f"parameters.{name}")


def _keys(section: str) -> list[str]:
    return [key.name for key in fields(SECTIONS[section])]


def homes(key: str) -> list[str]:
    """The sections that have this key."""
    return [name for name in SECTIONS if key in _keys(name)]


def _fix(key: str, choices: list[str]) -> str:
    if places := [f"[{name}]" for name in homes(key)]:
        return f"It belongs under {' or '.join(places)}."
    return suggestion(key, choices) if choices else ""


def _misplaced(name: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"unknown section. {suggestion(name, ('parameters', *SECTIONS))}"
    if isinstance(value, list) and name in ("parameters", *SECTIONS):
        return f"write this section's heading with single brackets: [{name}]."
    return f"stands above every section heading. {_fix(name, []) or 'Put it under [parameters].'}"
