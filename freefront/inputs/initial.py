"""Where the population starts, and with what density."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from freefront.errors import InputError, blaming
from freefront.inputs.starting_data import covers, read_profile
from freefront.inputs.table_file import TableFile
from freefront.model.equations import Equations
from freefront.model.expression import evaluate
from freefront.model.problem import ALONG_FRONT, DIMENSIONS, Array, Region
from freefront.model.sections import DataFile, Domain, Initial
from freefront.model.values import Values, choice

type Density = Callable[..., Array]


def starting_region(domain: Domain, values: Values) -> Region:
    shape = choice("domain.shape", domain.shape, DIMENSIONS)
    wall = values.number("domain.wall", domain.wall)
    region = Region(shape, front=0.0, wall=wall, width=_width(domain, shape, values))
    if region.round:
        values.non_negative("domain.wall", wall)
    if domain.outline is not None:
        return _traced_region(domain, region)
    if domain.front is None:
        raise InputError(
            "is missing. Add, for example, front = 25 under [domain].", key="domain.front"
        )
    outline = _function(values, "domain.front", domain.front, ALONG_FRONT.get(shape, ()))
    along = _along_front(region)
    with np.errstate(all="ignore"):
        fronts = outline(*along)
    _check_front(region, fronts)
    if not region.meshed:
        return replace(region, front=float(fronts))
    mean = np.average(fronts, weights=np.sin(along[0]) if shape == "ball" else None)
    return replace(region, front=float(mean if np.ptp(fronts) else fronts[0]), outline=outline)


def _width(domain: Domain, shape: str, values: Values) -> float | None:
    if shape == "channel" and domain.width is None:
        raise InputError("a channel needs one. Add, for example, width = 10.", key="domain.width")
    if shape != "channel" and domain.width is not None:
        raise InputError(
            'only a channel has one. Set shape = "channel", or remove it.', key="domain.width"
        )
    return None if domain.width is None else values.positive("domain.width", domain.width)


def _traced_region(domain: Domain, region: Region) -> Region:
    from freefront.inputs.outline import traced_region

    with blaming(key="domain.outline"):
        if region.shape != "disc":
            raise InputError('only a disc can take one. Set shape = "disc".')
        if domain.front is not None:
            raise InputError("this says where the front is, and so does front. Remove one.")
        return _reading(lambda path: traced_region(path, region.wall), domain.outline)


def _check_front(region: Region, fronts: Array) -> None:
    with blaming(key="domain.front"):
        if not np.isfinite(fronts).all():
            raise InputError("is not finite all along the front. Correct the formula.")
        if fronts.min() <= 0 and (region.round or region.wall == 0):
            raise InputError(f"{fronts.min():g} is not a positive length. Give a value above 0.")
        if fronts.min() <= region.wall <= fronts.max():
            raise InputError(
                f"meets the wall at {region.wall:g}, which leaves no room for the population. "
                "Move one of them."
            )


def _along_front(region: Region) -> tuple[Array, ...]:
    """Points spread along the front, as flat arrays of its coordinates."""
    share = (np.arange(256) + 0.5) / 256
    if region.shape == "ball":
        theta, phi = np.meshgrid(np.pi * (np.arange(16) + 0.5) / 16, 2 * np.pi * share[::8])
        return theta.ravel(), phi.ravel()
    return ((region.width or 2 * np.pi) * share,) if region.meshed else ()


def sample_region(region: Region, knots: tuple[float, ...] = ()) -> tuple[Array, ...]:
    """Points all over the region, as the initial density takes them. The first is at the front."""
    if region.outline is None:
        inside = [x for x in knots if (x - region.wall) * (x - region.front) < 0]
        return (np.append(np.linspace(region.front, region.wall, 2049), inside),)
    along = _along_front(region)
    x = np.linspace(region.outline(*along), region.wall, 129)
    return tuple(np.broadcast_arrays(x, *along))


def initial_density(
    initial: Initial, region: Region, equations: Equations, values: Values
) -> tuple[Density, tuple[float, ...]]:
    """The density, which checks itself wherever it is asked, and where it is not smooth."""
    given = [key for key in ("density", "file", "wave") if getattr(initial, key) is not None]
    if len(given) != 1:
        problem = f"has both {' and '.join(given[:2])}" if given else "is missing or empty"
        raise InputError(
            f"{problem}. Give one of density, file and wave, such as density = 0.5.", key="initial"
        )
    key = f"initial.{given[0]}"
    knots: tuple[float, ...] = ()
    with blaming(key=key):
        if initial.file is not None:
            shape, knots = _from_file(initial.file, region)
        elif initial.wave is not None:
            shape = _from_wave(initial.wave, region, equations)
        else:
            variables = ("x", *ALONG_FRONT.get(region.shape, ()))
            shape = _function(values, key, initial.density, variables)
    factor = 1 + values.number("initial.perturbation", initial.perturbation)
    if factor <= 0:
        raise InputError(
            "would leave no population. Give a value above -1.", key="initial.perturbation"
        )
    points = sample_region(region, knots)
    with np.errstate(all="ignore"):
        sample = shape(*points)
    round_off = 1e-12 * abs(sample[np.isfinite(sample)]).max(initial=0.0)

    def density(x: Array, *along: Array) -> Array:
        with np.errstate(all="ignore"):
            u = shape(x, *along)
        # A curved cell may poke outside the region that the formula was written for.
        floor = -np.inf if along else -round_off
        _refuse_bad_density(key, x, u, floor)
        return factor * u

    _refuse_bad_density(key, points[0], sample, -round_off)
    return density, knots


def _refuse_bad_density(key: str, x: Array, u: Array, floor: float) -> None:
    if (bad := ~np.isfinite(u) | (u < floor)).any():
        raise InputError(
            f"is {u[bad][0]:g} at x = {np.broadcast_to(x, u.shape)[bad][0]:g}. A density must be "
            "finite and not negative; max(0, ...) cuts a formula off at zero.",
            key=key,
        )


def _function(values: Values, key: str, value: Any, variables: tuple[str, ...]) -> Density:
    """A number, formula or callable as a function of arrays."""
    if callable(value) and variables == ("x",):
        return lambda x: _call_on_array(value, x)
    expression = values.expression(key, value, variables)

    def function(*points: Array) -> Array:
        value = evaluate(expression, dict(zip(variables, points, strict=True)))
        return value + np.zeros(np.broadcast_shapes(*map(np.shape, points)))

    return function


def _call_on_array(function: Callable[[Any], Any], x: Array) -> Array:
    try:
        return function(x) + np.zeros(np.shape(x))
    except (TypeError, ValueError):  # written for one number at a time
        return np.vectorize(function, otypes=[float])(x)


def _reading[T](reader: Callable[[TableFile], T], given: Any) -> T:
    """Read a file that a key names, so that an error names both."""
    try:
        return reader(TableFile.of(given))
    except InputError as error:
        raise InputError(str(error)) from error


def _from_file(given: DataFile, region: Region) -> tuple[Density, tuple[float, ...]]:
    from scipy.interpolate import PchipInterpolator  # slow to import

    profile = _reading(read_profile, given)
    path, x, u = TableFile.of(given).path, profile.x, profile.y
    if u.min() < 0:
        raise InputError(
            f"{path}: the density is {u.min():g} at x = {x[u.argmin()]:g}. It must not be negative."
        )
    needed = sample_region(region)[0]
    if not covers(x, needed.min(), needed.max()):
        raise InputError(
            f"{path}: x runs from {x[0]:g} to {x[-1]:g}, but the population lies between "
            f"{needed.min():g} and {needed.max():g}. Add rows, convert x with scale, or change "
            "[domain] to match."
        )
    curve = PchipInterpolator(x, u)  # never overshoots, so never negative
    return lambda at, *along: curve(np.clip(at, x[0], x[-1])), tuple(x.tolist())


def _from_wave(which: str, region: Region, equations: Equations) -> Density:
    from freefront.phaseplane import waves_of

    index = {"slowest": 0, "fastest": -1}[choice("initial.wave", which, ("slowest", "fastest"))]
    found = waves_of(equations)
    if not found.waves:
        raise InputError(f"there is no travelling wave. {found.reason} Give a density instead.")
    wave = found.waves[index]

    def density(x: Array, *along: Array) -> Array:
        front = region.outline(*along) if region.outline else region.front
        behind = np.minimum(region.outward * (x - front), 0.0)
        return wave.profile(behind.ravel()).reshape(behind.shape)

    return density
