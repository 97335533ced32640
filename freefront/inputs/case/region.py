"""Build the region in which the population starts, from a case's `[domain]`."""

from dataclasses import replace

import numpy as np

from freefront.errors import InputError, blaming
from freefront.inputs.starting_data import reading
from freefront.model.problem import DIMENSIONS, Array, Region
from freefront.model.sections import Domain
from freefront.model.values import Values, choice

# The numbers of points, from the front to the wall, at which data are checked.
_DEPTHS_1D, _DEPTHS_MESHED = 2049, 129
_ALONG = 256
_INSIDE = 4  # floats: data are read this far inside a boundary, as they may jump right on it


def starting_region(domain: Domain, values: Values, unit: str | None = None) -> Region:
    shape = choice("domain.shape", domain.shape, DIMENSIONS)
    region = Region(shape, front=0.0, width=_width(domain, shape, values))
    for key in ("rear", "far_wall"):
        if region.meshed and getattr(domain, key) is not None:
            raise InputError(
                f"a {shape} has no rear, and every species is inside its front. Remove this, or "
                "use a planar, circular or spherical shape.",
                key=f"domain.{key}",
            )
    if region.meshed and domain.grows is not None:
        raise InputError(
            f"is for a front that starts on the wall, which in a {shape} none can. Remove this, "
            "or use a planar, circular or spherical shape.",
            key="domain.grows",
        )
    _refuse_keys_of_other_shapes(domain, shape)
    if shape == "region":
        from freefront.inputs.figures.layout import region_of

        return region_of(domain, values, unit)
    region = replace(region, wall=_back(domain, region, values))
    if domain.outline is not None:
        return _traced_region(domain, region, values)
    if domain.front is None:
        raise InputError(
            "is missing. Add, for example, front = 25 under [domain].", key="domain.front"
        )
    outline = values.function("domain.front", domain.front, region.along).of(region.along)
    along = _along_front(region)
    with np.errstate(all="ignore"):
        fronts = outline(*along)
    _check_front(region, fronts, two_fronts=domain.rear is not None)
    if not region.meshed:
        region = _with_direction(domain, replace(region, front=float(fronts)))
        return _with_far_wall(domain, region, values)
    mean = np.average(fronts, weights=np.sin(along[0]) if shape == "ball" else None)
    return replace(region, front=float(mean if np.ptp(fronts) else fronts[0]), outline=outline)


def _refuse_keys_of_other_shapes(domain: Domain, shape: str) -> None:
    if not isinstance(domain.smooth, bool | None) and shape != "region" and domain.outline is None:
        raise InputError("is for an outline or a region's figures. Remove it.", key="domain.smooth")
    others = ("front", "wall", "outline") if shape == "region" else ("dish", "colonies", "wounds")
    for key in others:
        if (given := getattr(domain, key)) is not None and not (key == "wall" and given == 0):
            fix = 'only a region has this. Set shape = "region", or remove it.'
            if shape == "region":
                fix = "a region is made of colonies, wounds and a dish. Give it as one of those."
            raise InputError(fix, key=f"domain.{key}")


def _back(domain: Domain, region: Region, values: Values) -> float:
    """Return where the wall is, or the rear starts."""
    wall = (values.non_negative if region.round else values.number)("domain.wall", domain.wall)
    if domain.rear is None:
        return wall
    if wall:
        raise InputError("a rear takes the place of the wall. Remove one.", key="domain.rear")
    return (values.positive if region.round else values.number)("domain.rear", domain.rear)


def _with_direction(domain: Domain, region: Region) -> Region:
    """Return the region with the way that its front leaves the wall, as `grows` gives it."""
    if domain.grows is None:
        return region
    way = choice("domain.grows", domain.grows, ("outward", "inward"))
    region = replace(region, grows_inward=way == "inward")
    with blaming(key="domain.grows"):
        if domain.rear is not None:
            raise InputError("is for a front that starts on a wall, not on a rear. Remove it.")
        # One that agrees is let be, so that a sweep can take a layer's thickness down to 0.
        if region.grows_inward != (region.outward < 0):
            raise InputError(
                f"is for a front that starts on the wall, and this one starts at {region.front:g}, "
                f"not {way} of the wall at {region.wall:g}. Remove it, or move the front."
            )
        if region.grows_inward and region.round and region.wall == 0:
            raise InputError("nothing lies inward of the centre. Give domain.wall a radius.")
    return region


def _with_far_wall(domain: Domain, region: Region, values: Values) -> Region:
    if domain.far_wall is None:
        return region
    key = "domain.far_wall"
    far_wall = (values.non_negative if region.round else values.number)(key, domain.far_wall)
    if region.outward * (far_wall - region.front) <= 0:
        fix = "Move it further out."
        if region.front == region.wall != far_wall and domain.rear is None:
            way = "outward" if region.grows_inward else "inward"
            fix = f'Move it to the other side, or set domain.grows = "{way}".'
        raise InputError(
            f"{far_wall:g} is not beyond the front at {region.front:g}. {fix}", key=key
        )
    return replace(region, far_wall=far_wall)


def _width(domain: Domain, shape: str, values: Values) -> float | None:
    if shape == "channel" and domain.width is None:
        raise InputError("a channel needs one. Add, for example, width = 10.", key="domain.width")
    if shape != "channel" and domain.width is not None:
        raise InputError(
            'only a channel has one. Set shape = "channel", or remove it.', key="domain.width"
        )
    return None if domain.width is None else values.positive("domain.width", domain.width)


def _traced_region(domain: Domain, region: Region, values: Values) -> Region:
    from freefront.inputs.figures.outlines import traced_region
    from freefront.inputs.figures.placement import smoothing_width

    width = smoothing_width("domain.smooth", domain.smooth, values)
    with blaming(key="domain.outline"):
        if region.shape != "disc":
            raise InputError('only a disc can take one. Set shape = "disc".')
        if domain.front is not None:
            raise InputError("this says where the front is, and so does front. Remove one.")
        return reading(lambda path: traced_region(path, region.wall, width), domain.outline)


def _check_front(region: Region, fronts: Array, *, two_fronts: bool) -> None:
    with blaming(key="domain.front"):
        if not np.isfinite(fronts).all():
            raise InputError("is not finite all along the front. Correct the formula.")
        if not region.meshed and fronts == region.wall:
            return  # a start of no width
        if fronts.min() <= 0 and (region.round or (region.wall == 0 and not two_fronts)):
            raise InputError(f"{fronts.min():g} is not a positive length. Give a value above 0.")
        if fronts.min() <= region.wall <= fronts.max():
            raise InputError(
                f"meets the wall at {region.wall:g}, which leaves no room for the population. "
                "Move one of them."
            )


def _along_front(region: Region) -> tuple[Array, ...]:
    """Return points spread along the front, as flat arrays of its coordinates."""
    share = (np.arange(_ALONG) + 0.5) / _ALONG
    if region.shape == "ball":
        theta, phi = np.meshgrid(np.pi * (np.arange(16) + 0.5) / 16, 2 * np.pi * share[::8])
        return theta.ravel(), phi.ravel()
    return ((region.width or 2 * np.pi) * share,) if region.meshed else ()


def sample_side(region: Region, side: str, knots: tuple[float, ...] = ()) -> tuple[Array, ...]:
    """Return points all over one side, from the front to the far end, by coordinate."""
    if region.polygon_domain:
        return tuple(
            region.places(region.polygon_domain.points_inside(_DEPTHS_MESHED, _ALONG)).values()
        )
    end = region.wall if side == "inside" or region.far_wall is None else region.far_wall
    along = _along_front(region)
    front = region.outline(*along) if region.outline else region.front
    x = np.linspace(front, end, _DEPTHS_MESHED if along else _DEPTHS_1D)
    for _ in range(_INSIDE):
        x[0], x[-1] = np.nextafter(x[0], end), np.nextafter(x[-1], front)
    if not along:
        x = np.insert(x, 1, [at for at in knots if (at - end) * (at - front) < 0])
    return tuple(np.broadcast_arrays(x, *along))
