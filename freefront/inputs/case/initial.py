"""The density that each species starts with."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import InputError, blaming
from freefront.inputs.case.coupling import known_at_start, steady_guess
from freefront.inputs.case.region import sample_side
from freefront.inputs.starting_data import check_species_columns, covers, read_profile, reading
from freefront.inputs.tables.arrays import as_columns, dimensions
from freefront.inputs.tables.frames import is_frame, with_frozen_frame
from freefront.inputs.tables.table_file import TableFile
from freefront.model.equations import Equations, SpeciesLaws
from freefront.model.features import switch_tests, switches
from freefront.model.problem import Array, Region
from freefront.model.sections import Initial, Species
from freefront.model.values import Values, choice
from freefront.model.variables import POSITIONS

type Density = Callable[..., Array]
type Known = Mapping[str, float]
"""The time and the scalars at the start."""

_ROUND_OFF = 1e-12  # of the peak: a formula such as cos(pi/2) may fall this far below zero
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")  # no formula ends so
_TABULATED_POINTS = 4001


class InitialDensity(NamedTuple):
    """One species' density at the start, with the places where it is not smooth."""

    density: Density
    knots: tuple[float, ...] = ()
    """The positions of a table's rows."""
    jumps: tuple[float, ...] = ()
    """The jumps and kinks of a formula, or the ends of an immobile species' empty stretches."""


def initial_densities(
    initial: Initial,
    sections: Mapping[str, Species],
    region: Region,
    equations: Equations,
    values: Values,
    time: float,
) -> dict[str, InitialDensity]:
    """Return each species' initial density, which checks its values wherever it is called."""
    if sections and initial != Initial():
        raise InputError("each species has its own initial. Move this there.", key="initial")
    found, known = {}, known_at_start(equations, region) | {"t": time}
    known |= {POSITIONS["front"]: region.front, POSITIONS["rear"]: region.wall}
    for species in equations.species:
        if sections:
            key, given = f"species.{species.name}.initial", sections[species.name].initial
            if species.is_steady and given is not None:
                raise InputError(
                    "a steady species starts in equilibrium with the rest. Remove this.", key=key
                )
            if species.is_steady:
                given = steady_guess(species, equations, region, time)
            if given is None and not _has_no_width(region, species):
                raise InputError("is missing. Add, for example, initial = 0.5.", key=key)
            with blaming(key=key):
                if is_file(given):
                    start = _from_file(given, region, species, equations.names)
                else:
                    start = _from_density(key, given or 0.0, region, species, values, known)
        else:
            key, start = _of_population(initial, region, equations, values, known)
        found[species.name] = _checked(key, start, region, species, _factor(initial, values))
    files = {name: each.initial for name, each in sections.items() if is_file(each.initial)}
    check_species_columns(files, equations.names)
    return found


def is_file(given: Any) -> bool:
    """Return whether a species' `initial` names a data table, rather than being a formula."""
    named = isinstance(given, str) and given.strip().lower().endswith(_TABLES)
    return named or isinstance(given, Mapping | PathLike)


def immutable_start(key: str, given: Any) -> Any:
    """Return a start in a form that cannot change: arrays as tuples of floats, in order of x.

    A one-dimensional pandas or xarray array is labelled by x. Masked points are left out.
    """
    if is_frame(given) and getattr(given, "ndim", 0) == 1:
        given = dimensions(given)[0].labels, given
    elif is_frame(given) and key == "initial.density":
        raise InputError("a data frame is a table. Give it as initial.file.", key=key)
    if not isinstance(given, tuple | list | np.ndarray):
        with blaming(key=key):
            return with_frozen_frame(given)
    try:
        x, u = given
        sound = np.ndim(x) == np.ndim(u) == 1 and min(len(x), len(u)) > 1
        masked = [np.ma.getmaskarray(each) for each in (x, u) if np.ma.isMaskedArray(each)]
        x, u = as_columns({"x": x, "density": u}, "density").values()
        kept = ~np.any([np.zeros(len(x), bool), *masked], axis=0)
        x, u = x[kept].astype(float), u[kept].astype(float)
        order = np.argsort(x)
        sound = bool(sound and np.isfinite([x, u]).all() and np.diff(x[order]).min() > 0)
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError(
            "as arrays, it must be a pair (x, density) of equal length: two or more finite "
            "values each, with no x repeated.",
            key=key,
        )
    return tuple(x[order].tolist()), tuple(u[order].tolist())


def tabulated(function: Density, region: Region, species: SpeciesLaws) -> tuple[Any, ...]:
    """Return a function that is no formula as a pair of arrays, over where the species lives."""
    low, high = _extent(region, species)
    x = np.linspace(low, high if high > low else low + 1, _TABULATED_POINTS)
    return x.tolist(), _call_on_array(function, x.clip(low, high)).tolist()


def _extent(region: Region, species: SpeciesLaws) -> tuple[float, float]:
    if region.polygon_domain:
        x = sample_side(region, "inside")[0]
        return float(x.min()), float(x.max())
    fronts = sample_side(region, "inside")[0][0] if region.meshed else region.front
    walls = {"inside": region.wall, "beyond": region.far_wall}
    ends = np.hstack([fronts, *(at or 0.0 for side, at in walls.items() if species.lives(side))])
    return float(ends.min()), float(ends.max())


def _has_no_width(region: Region, species: SpeciesLaws) -> bool:
    return region.front == region.wall and species.side == "inside"


def _of_population(
    initial: Initial, region: Region, equations: Equations, values: Values, known: Known
) -> tuple[str, InitialDensity]:
    given = [key for key in ("density", "file", "wave") if getattr(initial, key) is not None]
    if not given and _has_no_width(region, equations.species[0]):
        return "initial", _from_formula("initial", 0.0, region, values, known)
    if len(given) != 1:
        problem = f"has both {' and '.join(given[:2])}" if given else "is missing or empty"
        raise InputError(
            f"{problem}. Give one of density, file and wave, such as density = 0.5.", key="initial"
        )
    key, species = f"initial.{given[0]}", equations.species[0]
    with blaming(key=key):
        if initial.file is not None:
            return key, _from_file(initial.file, region, species)
        if initial.wave is not None:
            return key, InitialDensity(_from_wave(initial.wave, region, equations))
        return key, _from_density(key, initial.density, region, species, values, known)


def _from_density(
    key: str, given: Any, region: Region, species: SpeciesLaws, values: Values, known: Known
) -> InitialDensity:
    if isinstance(given, tuple):
        return _from_points(np.array(given[0]), np.array(given[1]), region, species)
    if callable(given) and not region.meshed:
        return InitialDensity(lambda x: _call_on_array(given, x))
    return _from_formula(key, given, region, values, known)


def _factor(initial: Initial, values: Values) -> float:
    factor = 1 + values.number("initial.perturbation", initial.perturbation)
    if factor <= 0:
        raise InputError(
            "would leave no population. Give a value above -1.", key="initial.perturbation"
        )
    return factor


def _checked(
    key: str, start: InitialDensity, region: Region, species: SpeciesLaws, factor: float
) -> InitialDensity:
    sides = [side for side in ("inside", "beyond") if species.lives(side)]
    points = np.concatenate([sample_side(region, side, start.knots) for side in sides], axis=1)
    with np.errstate(all="ignore"):
        sample = start.density(*points)
    round_off = _ROUND_OFF * abs(sample[np.isfinite(sample)]).max(initial=0.0)
    floor = -np.inf if species.is_signed else -round_off

    def density(x: Array, *along: Array) -> Array:
        with np.errstate(all="ignore"):
            u = start.density(x, *along)
        # A curved cell may poke outside the region that the formula was written for.
        _refuse_bad_density(key, species, x, u, -np.inf if along else floor)
        return factor * u

    _refuse_bad_density(key, species, points[0], sample, floor)
    return start._replace(density=density)


def _refuse_bad_density(key: str, species: SpeciesLaws, x: Array, u: Array, floor: float) -> None:
    if (bad := ~np.isfinite(u) | (u < floor)).any():
        value, place = u[bad][0], np.broadcast_to(x, u.shape)[bad][0]
        rule = "finite and not negative; max(0, ...) cuts a formula off at zero."
        if species.is_signed:
            rule = "finite. Correct it there."
        elif np.isfinite(value):
            rule += f" {species.signed_hint}"
        raise InputError(f"is {value:g} at x = {place:g}. A density must be {rule}", key=key)


def _from_formula(
    key: str, value: Any, region: Region, values: Values, known: Known
) -> InitialDensity:
    coordinates = ("x", *region.along)
    law = values.function(key, value, coordinates, timed=True)
    law = law.given({name: known[name] for name in law.variables & known.keys()})
    if law.variables.difference(coordinates):
        raise InputError("an initial density cannot depend on an integral. Work it out.", key=key)
    ends = [end for end in (region.front, region.wall, region.far_wall) if end is not None]
    jumps = switches(switch_tests([law], "x"), "x", min(ends), max(ends))
    return InitialDensity(law.of(coordinates), jumps=tuple(jump.at for jump in jumps))


def _call_on_array(function: Callable[[Any], Any], x: Array) -> Array:
    try:
        return function(x) + np.zeros(np.shape(x))
    except (TypeError, ValueError):  # written for one number at a time
        return np.vectorize(function, otypes=[float])(x)


def _from_file(
    given: Any, region: Region, species: SpeciesLaws, names: Sequence[str] = ()
) -> InitialDensity:
    name = species.name if names else None
    profile = reading(lambda file: read_profile(file, name, names), given)
    return _from_points(profile.x, profile.y, region, species, f"{TableFile.of(given).path}: ")


def _from_points(
    x: Array, u: Array, region: Region, species: SpeciesLaws, file: str = ""
) -> InitialDensity:
    from scipy.interpolate import PchipInterpolator  # slow to import

    if u.min() < 0 and not species.is_signed:
        raise InputError(
            f"{file}the density is {u.min():g} at x = {x[u.argmin()]:g}. It must not be negative. "
            + species.signed_hint
        )
    low, high = _extent(region, species)
    if not covers(x, low, high):
        fix = "Add rows, convert x with scale," if file else "Add points,"
        raise InputError(
            f"{file}x runs from {x[0]:g} to {x[-1]:g}, but the population lies between "
            f"{low:g} and {high:g}. {fix} or change [domain] to match."
        )
    curve = PchipInterpolator(x, u)  # never overshoots, so it keeps the data's sign
    # Where a species that cannot move starts empty it stays so, and its growth makes a jump there.
    ends = np.flatnonzero(np.diff(u == 0))
    jumps = np.unique(np.where(u[ends] == 0, x[ends], x[ends + 1])).tolist()
    return InitialDensity(
        lambda at, *along: curve(np.clip(at, x[0], x[-1])),
        tuple(x.tolist()),
        () if species.diffuses else tuple(place for place in jumps if low < place < high),
    )


def _from_wave(which: str, region: Region, equations: Equations) -> Density:
    from freefront.phaseplane import waves_of

    index = {"slowest": 0, "fastest": -1}[choice("initial.wave", which, ("slowest", "fastest"))]
    found = waves_of(equations, region.outward)
    if not found.waves:
        raise InputError(f"there is no travelling wave. {found.reason} Give a density instead.")
    wave = found.waves[index]

    def density(x: Array, *along: Array) -> Array:
        if region.polygon_domain:
            points = x * np.exp(1j * along[0]) if region.round else x + 1j * along[0]
            behind = -region.polygon_domain.depths(points)
        else:
            front = region.outline(*along) if region.outline else region.front
            behind = np.minimum(region.outward * (x - front), 0.0)
        return wave.profile(behind.ravel()).reshape(behind.shape)

    return density
