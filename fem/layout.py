"""The unknowns, by name, and how a checkpoint holds them.

A species' own name stands for its content at the nodes: the density times the mesh's stretch.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from freefront.errors import InputError
from freefront.model.conditions import Condition
from freefront.model.equations import Interface
from freefront.model.problem import Array
from freefront.model.records import State

FORMAT = 3
"""The version of a checkpoint's arrays. Format 1 has no such entry. Format 3 only adds
arrays, for stretched cells, levels and events, which an earlier release must not overlook.
"""
GEOMETRIES = ("interval", "spines", "triangles")
"""A checkpoint gives the place in this list of the one that wrote it."""


def geometry_of(state: State) -> str | None:
    """Return the name of the geometry that wrote a checkpoint. Format 1 does not say."""
    return GEOMETRIES[int(state["geometry"])] if "geometry" in state else None


def position(boundary: str) -> str:
    return f"{boundary}.position"


def mass_balance(species: str) -> str:
    """Return the name of the expected mass: the first, plus what grew, less what crossed."""
    return f"ledger.{species}.mass"


def variable(name: str) -> str:
    """Return the name of a scalar's unknown."""
    return f"variable.{name}"


def curvature_unknown(boundary: str) -> str:
    return f"{boundary}.curvature"


def condition_unknowns(boundary: str, condition: Condition) -> list[str]:
    return [f"{boundary}.{condition.species}.{name}" for name in condition.unknowns]


def boundary_unknowns(boundary: Interface) -> list[str]:
    return [name for c in boundary.conditions for name in condition_unknowns(boundary.name, c)]


def scalar_unknowns(boundaries: Iterable[Interface]) -> list[str]:
    """Return their names, with the conditions' before the positions so that no pivot is zero."""
    boundaries = list(boundaries)
    names = [name for boundary in boundaries for name in boundary_unknowns(boundary)]
    return names + [position(boundary.name) for boundary in boundaries if boundary.moves]


class Layout:
    """The places of named unknowns along the last dimension of an array."""

    def __init__(self) -> None:
        self.places: dict[str, np.ndarray] = {}
        self.size = 0

    def add(self, names: Iterable[str], count: int = 1) -> None:
        """Add `count` entries for each name, interleaved to keep the matrix banded."""
        names = list(names)
        for offset, name in enumerate(names):
            new = self.size + offset + len(names) * np.arange(count)
            self.places[name] = np.append(self.places[name], new) if name in self.places else new
        self.size += len(names) * count

    def __getitem__(self, name: str) -> np.ndarray:
        return self.places[name]

    def named(self, values: Array, prefix: str = "") -> dict[str, Array]:
        return {prefix + name: values.take(places, -1) for name, places in self.places.items()}

    def joined(
        self, named: Mapping[str, Array], prefix: str = "", rows: tuple[int, ...] = ()
    ) -> Array:
        """Return the array that `named` split. An unknown that is left out is zero."""
        values = np.zeros((*rows, self.size))
        for name, places in self.places.items():
            values[..., places] = named.get(prefix + name, 0.0)
        return values


def upgraded(state: State, scale_of_time: float) -> State:
    """Return a checkpoint of any format in the current one."""
    version = int(state.get("format", 1))
    if version > FORMAT:
        raise InputError(f"the checkpoint has format {version}, from a later release. Upgrade.")
    if version > 1:
        return state
    found = _from_interval_1(state) if "moment" in state else _from_spines_1(state)
    time = found.pop("time")
    # Format 1 had one species u, and a clock that began at 0.
    return {**found, "clock": np.array([time * scale_of_time, time, 0.0])}


def _from_interval_1(state: State) -> dict[str, Array]:
    """Convert a 1D checkpoint, which held m, the mass lost, the front's move and the mass grown."""
    time, front, length, budget = state["moment"]
    found = {
        "time": time,
        "largest_masses": state["solver"][:1],
        "step": state["solver"][1],
        "ends": np.array([front, front - length]),
        "lengths": np.array([length]),
        "front_end": np.array(0),
        "edges_0": state["edges"],
    }
    for prefix, values, start in (("x:", state["unknowns"], budget), ("rate:", state["rates"], 0)):
        lost, moved, grown = values[-3:]
        named = {
            "u": values[:-3],
            position("front"): moved,
            mass_balance("u"): start + grown - lost,
        }
        found |= {prefix + name: value for name, value in named.items()}
    return found


def _from_spines_1(state: State) -> dict[str, Array]:
    """Convert a checkpoint of spines. Each held m, L, the mass balance and perhaps a slope."""
    time, largest_mass, step, least_width = state["scalars"]
    found = {key: value for key, value in state.items() if key.startswith(("edges_", "spines"))}
    found |= {"time": time, "largest_masses": np.array([largest_mass]), "step": step}
    size = int(state["degree"]) * (len(state["edges_0"]) - 1) + 1
    for prefix, table in (("x:", state["unknowns"]), ("rate:", state["rates"])):
        parts = np.split(table, size + np.arange(3), axis=1)
        names = ("u", position("front"), mass_balance("u"))
        found |= {prefix + name: part for name, part in zip(names, parts, strict=False)}
    return found | {"least_width": least_width}
