"""The sections of a case that say where, from what, how long and how accurately."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from freefront.model.values import Number

type DataFile = str | PathLike[str] | Mapping[str, Any]
"""A path, or a dictionary of `path` and any of `columns`, `where`, `scale` and `sheet`."""


@dataclass(frozen=True, kw_only=True)
class Domain:
    """The `[domain]` section: the population lies between `wall` and `front`.

    On a meshed shape `front` may vary along the front, and a disc may take a traced `outline`.
    """

    shape: str = "planar"
    front: Number | Callable[..., Any] | None = None
    wall: Number = 0.0
    width: Number | None = None
    outline: DataFile | None = None


@dataclass(frozen=True, kw_only=True)
class Initial:
    """The `[initial]` section: one of `density`, `file` and `wave`, times (1 + `perturbation`)."""

    density: Number | Callable[..., Any] | None = None
    file: DataFile | None = None
    wave: str | None = None
    perturbation: Number = 0.0


@dataclass(frozen=True, kw_only=True)
class Time:
    """The `[time]` section. With neither `save` nor `save_every`, ten even steps are saved."""

    end: Number | None = None
    save: Sequence[Number] | None = None
    save_every: Number | None = None


@dataclass(frozen=True, kw_only=True)
class Stop:
    """The `[stop]` section: end the run when the front first reaches one of these values."""

    front_position: Number | None = None
    front_density: Number | None = None


@dataclass(frozen=True, kw_only=True)
class Track:
    """The `[track]` section: the density whose position is followed, by default half capacity."""

    level: Number | None = None


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The `[solver]` section: the relative `tolerance`, and options handed on to PETSc."""

    tolerance: Number | None = None
    petsc: Mapping[str, str | float | bool] = field(default_factory=dict)
