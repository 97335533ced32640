"""A disc's starting front from an outline traced on an image."""

from typing import Any

import numpy as np

from freefront.errors import InputError, blaming
from freefront.inputs.starting_data import read_outline
from freefront.inputs.table_file import TableFile
from freefront.model.problem import Array, Region

_RAYS = 4096
_CUTOFFS = (12, 16, 24, 32, 48, 64, 96, 128)
_FIDELITY = (
    0.002,
    0.02,
)  # of the mean radius: how far smoothing may move a clean and a noisy outline
_FEW = 48
_OVERHANG = 0.03  # of the mean radius: the outline may double back this far, as pixels do


def traced_region(given: Any, wall: float) -> Region:
    """The polygon through the points, about its centroid, with corners and pixels smoothed off."""
    traced = read_outline(given)
    with blaming(file=TableFile.of(given).path):
        points = _anticlockwise(traced.x + 1j * traced.y)
        centre = _centroid(points)
        series = _smoothed(_radii(points - centre), _scatter(abs(points - centre)))

        def radius(theta: Array) -> Array:
            return np.polynomial.polynomial.polyval(np.exp(1j * theta), series).real

        radii = radius(np.linspace(0, 2 * np.pi, _RAYS))
        if radii.min() <= wall <= radii.max() or radii.min() <= 0:
            raise InputError(
                f"the outline lies between {radii.min():.4g} and {radii.max():.4g} from its "
                f"centre, and so meets the wall at {wall:g}. Move domain.wall."
            )
    return Region("disc", series[0].real, wall, outline=radius, centre=(centre.real, centre.imag))


def _twice_areas(points: np.ndarray) -> Array:
    """Of the triangles from the first point to each side."""
    spokes = points - points[0]
    return (spokes.conj() * np.roll(spokes, -1)).imag


def _anticlockwise(points: np.ndarray) -> np.ndarray:
    area = _twice_areas(points).sum()
    if abs(area) <= 1e-9 * abs(points - points[0]).max() ** 2:
        raise InputError("the points enclose no area. List them in order round the outline.")
    return points if area > 0 else points[::-1]


def _centroid(points: np.ndarray) -> complex:
    middles = (points[0] + points + np.roll(points, -1)) / 3
    return complex(np.average(middles, weights=_twice_areas(points)))


def _radii(points: np.ndarray) -> Array:
    """The polygon's distance from the origin, at even angles from 0."""
    with np.errstate(all="ignore"):
        turns = np.angle(np.roll(points, -1) / points)
    angles = np.angle(points[0]) + np.append(0, np.cumsum(turns))
    furthest = np.maximum.accumulate(angles)
    sweep = abs(points) * (furthest - angles)[:-1]
    if not abs(turns.sum() - 2 * np.pi) < 1 or sweep.max() > _OVERHANG * abs(points).mean():
        raise InputError(
            "some ray from the outline's centre crosses it more than once, and only a front with "
            "one radius for each angle can be followed. List the points in order, once round, "
            "and trace across any overhang."
        )
    rays = angles[0] + (2 * np.pi * np.arange(_RAYS) / _RAYS - angles[0]) % (2 * np.pi)
    side = np.minimum(np.searchsorted(furthest, rays, side="right") - 1, len(points) - 1)
    start, end = (np.roll(points, -k)[side] * np.exp(-1j * rays) for k in (0, 1))
    share = np.clip(-start.imag / np.maximum((end - start).imag, 1e-300), 0, 1)
    return abs(start + share * (end - start))


def _scatter(radii: Array) -> float:
    """The noise of tracing, as a standard deviation. A few points are taken to be exact."""
    if len(radii) < _FEW:
        return 0.0
    # Fourth differences leave little of a smooth curve, and multiply noise by sqrt(70).
    return float(np.median(abs(np.diff(radii, 4))) / (0.6745 * np.sqrt(70)))


def _smoothed(radii: Array, scatter: float) -> np.ndarray:
    """The shortest Fourier series that stays about as close to the radii as their noise."""
    series = np.fft.rfft(radii) / len(radii)
    series[1:] *= 2
    orders = np.arange(len(series))
    filters = [np.exp(-((orders / cutoff) ** 8)) for cutoff in _CUTOFFS]
    misses = [np.linalg.norm(series * (1 - kept)) / np.sqrt(2) for kept in filters]
    least, most = (share * series[0].real for share in _FIDELITY)
    enough = max(np.clip(1.2 * scatter, least, most), 2 * misses[-1])
    kept = next(kept for kept, miss in zip(filters, misses, strict=True) if miss <= enough)
    return (series * kept)[kept > 1e-16]
