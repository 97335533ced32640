"""Define the sections of a case as the user gives them.

They are checked by `build_equations.py` and by the `inputs` package.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from freefront.model.law import LawLike
from freefront.model.values import Number

type DataFile = str | PathLike[str] | Mapping[str, Any]
"""A data file is a path, or a dictionary of `path` and any of `columns`, `where`, `scale`, `sheet`.
"""


@dataclass(frozen=True, kw_only=True)
class Model:
    """The `[model]` section. Give `reaction`, or `growth_rate` and `capacity` (both default 1).

    `drift` is a velocity along x, so that the flux is drift u - `diffusivity` du/dx. In 2D or 3D
    it may be a list of its Cartesian components. Each law is a number, a formula such as
    "u*(1 - u)", or a function such as `lambda u, t: ...`. If `signed` is true, u may be negative,
    as a temperature or a pressure may.
    """

    diffusivity: LawLike = 1.0
    reaction: LawLike | None = None
    growth_rate: LawLike | None = None
    capacity: LawLike | None = None
    drift: LawLike | Sequence[LawLike] | None = None
    signed: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Species:
    """A `[species.NAME]` section: one of several densities, in place of `[model]` and `[initial]`.

    Its `diffusivity`, `reaction` and `drift` may use every species' name. `taxis` holds a
    sensitivity for each species that it climbs, as in {"c": 1.5}. `initial` is a formula, a
    function of x, a pair of arrays or a data file. `side` is "inside" the front, "beyond" it, or
    "both". At each boundary give the density held there or the flux inwards, by default 0:
    `front_density` or `front_flux`, `rear_density` or `rear_flux`, `wall_density` or `wall_flux`,
    and `far_wall_density` or `far_wall_flux`. If `signed` is true, it may be negative, as a
    temperature or a pressure may. If `steady` is true, it is always in equilibrium, and has no
    `initial`.
    """

    diffusivity: LawLike = 1.0
    reaction: LawLike = 0.0
    drift: LawLike | Sequence[LawLike] | None = None
    taxis: Mapping[str, LawLike] | None = None
    initial: LawLike | DataFile | Sequence[Any] | None = None
    side: str = "inside"
    front_density: LawLike | None = None
    front_flux: LawLike | None = None
    rear_density: LawLike | None = None
    rear_flux: LawLike | None = None
    wall_density: LawLike | None = None
    wall_flux: LawLike | None = None
    far_wall_density: LawLike | None = None
    far_wall_flux: LawLike | None = None
    signed: bool | None = None
    steady: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Front:
    """The `[front]` section: an outward `velocity`, and what crosses.

    Give the `density` held there, or the `flux` inwards; by default nothing crosses. The
    `condition` "stefan" is short for a held density, 0 by default, and the velocity -`kappa` du/dn.
    `surface_tension` times the curvature comes off a Stefan front's density, or else off the speed.
    """

    condition: str = "mass-conserving"
    velocity: LawLike | None = None
    kappa: LawLike | None = None
    density: LawLike | None = None
    surface_tension: Number = 0.0
    flux: LawLike | None = None


@dataclass(frozen=True, kw_only=True)
class Rear(Front):
    """The `[rear]` section, for a second front. It has the keys of `Front`.

    With a `velocity`, or a `condition` and `kappa`, it stands alone. Otherwise `density`, `flux`,
    `kappa` and `surface_tension` each change that key of the front's law.
    """

    condition: str | None = None  # type: ignore[assignment]
    surface_tension: Number | None = None  # type: ignore[assignment]


@dataclass(frozen=True, kw_only=True)
class Wall:
    """The `[wall]` section: the `density` held there, or the `flux` inwards; by default 0."""

    density: LawLike | None = None
    flux: LawLike | None = None


@dataclass(frozen=True, kw_only=True)
class Domain:
    """The `[domain]` section: the population lies between `front` and a `wall` or a `rear` front.

    `shape` is "planar", "circular" or "spherical", in which species beyond the front end at a
    `far_wall`. Or it is meshed: a "channel" of some `width`, a "disc" or a "ball". There `front`
    may vary along the front, and a disc may take a traced `outline`. A "region" has lists
    of `colonies` and `wounds`, and perhaps a `dish`: figures such as {"radius": 2}.
    A 1D front that starts on the wall `grows` "outward", towards larger x, or else "inward".
    Traced edges are smoothed over the length `smooth`, which by default suits their resolution.
    """

    shape: str = "planar"
    front: Number | Callable[..., Any] | None = None
    wall: Number = 0.0
    rear: Number | None = None
    far_wall: Number | None = None
    width: Number | None = None
    outline: DataFile | None = None
    dish: Mapping[str, Any] | None = None
    colonies: Sequence[Mapping[str, Any]] | None = None
    wounds: Sequence[Mapping[str, Any]] | None = None
    grows: str | None = None
    smooth: Number | bool | None = None


@dataclass(frozen=True, kw_only=True)
class Initial:
    """The `[initial]` section: one of `density`, `file` and `wave`, times (1 + `perturbation`).

    `density` is a formula or function of place, or a pair of arrays (x, density). `file` is a
    table of those. `wave` is the "slowest" or the "fastest" travelling wave.
    """

    density: Number | Callable[..., Any] | Sequence[Any] | None = None
    file: DataFile | None = None
    wave: str | None = None
    perturbation: Number = 0.0


@dataclass(frozen=True, kw_only=True)
class Time:
    """The `[time]` section: the run goes from `start`, by default 0, to `end`.

    `save` lists times at which to keep the solution, and `save_every` spaces them evenly. With
    neither, ten even steps are saved.
    """

    start: Number | None = None
    end: Number | None = None
    save: Sequence[Number] | None = None
    save_every: Number | None = None


@dataclass(frozen=True, kw_only=True)
class Stop:
    """The `[stop]` section: end the run when one of these values is first reached.

    They are `front_position`, `rear_position` and `front_density`. The last is of the first
    species, or is given by name, as in {"c": 0.1}. The tracked level has `level_position` and, in
    2D, the `level_area` above it and the `open_area` below it. `variables` has values of the
    case's variables, by name, which a case file gives as keys of their own.
    """

    front_position: Number | None = None
    front_density: Number | Mapping[str, Number] | None = None
    rear_position: Number | None = None
    level_position: Number | None = None
    level_area: Number | None = None
    open_area: Number | None = None
    variables: Mapping[str, Number] | None = None


@dataclass(frozen=True, kw_only=True)
class Track:
    """The `[track]` section: the `level` whose position is followed, by default half capacity.

    It is a density of the first species, or of one that is named, as in {"c": 0.1}. `outline` says
    whether a 2D run follows the level's whole outline, with its areas and its closing time.
    """

    level: Number | Mapping[str, Number] | None = None
    outline: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Units:
    """The `[units]` section: names for `length`, `time` and `density`, which only label results.

    `density` is that of every species, or is given by species, as in {"n": "cells/mm", "c": "mM"}.
    """

    length: str | None = None
    time: str | None = None
    density: str | Mapping[str, str] | None = None

    @property
    def speed(self) -> str | None:
        return self.length and self.time and f"{self.length}/{self.time}"

    def of(self, species: str) -> str | None:
        """Return the unit of one species' density."""
        return self.density.get(species) if isinstance(self.density, Mapping) else self.density


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The `[solver]` section: the relative `tolerance`, and `petsc` options handed on."""

    tolerance: Number | None = None
    petsc: Mapping[str, str | float | bool] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The `[fit]` section, which only fitting reads: bounds of `parameters`, and the `data`.

    `noise` is "normal", "lognormal", or a function of the model's values and the data that gives
    residuals. `error_bars` are "relative" weights, or the "absolute" size of the noise. The
    search is made from so many `starts`.
    """

    parameters: Mapping[str, Sequence[Number]] = field(default_factory=dict)
    data: Sequence[DataFile] = ()
    noise: str | Callable[..., Any] = "normal"
    error_bars: str = "relative"
    starts: int = 4
