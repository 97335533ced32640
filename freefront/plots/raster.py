"""A field on flat cells, as pixels. OpenGL would take longer to start than this takes to finish.

Along each row of pixels, the field is linear between the places where the cells' sides cross it.
Points are x + iy, counted in pixels from the corner of the picture, and lie within it.
"""

import numpy as np
from numpy.typing import NDArray

from freefront.model.problem import Array

type Indices = NDArray[np.intp]
type Points = NDArray[np.complex128]

QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]  # of a quadratic triangle, in VTK's order
_LINES = 4  # to a row of pixels, for a smooth edge


def rasterised(
    points: Points, cells: Indices, values: Array, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """The field at the middle of each pixel, and the share of the pixel that the cells cover."""
    sides, is_outer = _sides(points, cells)
    rim = sides[:, is_outer]
    side, row, share = _crossings(points.imag[sides])
    (x, x_end), (u, u_end) = (each[sides].take(side, axis=1) for each in (points.real, values))
    # The rim's own points colour the pixels that are covered only in part.
    row = np.append(row, points.imag[rim[0]].astype(int))
    places = row * shape[1] + np.append(x + share * (x_end - x), points.real[rim[0]])
    samples, order = np.append(u + share * (u_end - u), values[rim[0]]), np.argsort(places)
    field = np.interp(np.arange(0.5, shape[0] * shape[1]), places[order], samples[order])
    return field.reshape(shape), _cover(points[rim], shape)


def _sides(points: Points, cells: Indices) -> tuple[Indices, NDArray[np.bool_]]:
    """The two ends of each side, and whether it has one cell only, which is then on its left."""
    if cells.shape[1] == 6:
        cells = cells[:, QUARTERS].reshape(-1, 3)
    starts, ends = cells, np.roll(cells, -1, axis=1)
    a, b, c, d = points[cells[:, [0, 1, 2, -1]].T]
    clockwise = ((c - a).conj() * (d - b)).imag < 0  # by the diagonals
    sides = np.where(clockwise[:, None], [ends, starts], [starts, ends]).reshape(2, -1)
    keys = np.minimum(*sides) * len(points) + np.maximum(*sides)
    order = np.argsort(keys)
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return sides.take(order[first], axis=1), np.diff(first, append=len(keys)) == 1


def _crossings(heights: Array) -> tuple[Indices, Indices, Array]:
    """Each side that crosses the middle of a row, the row, and how far along the side that is."""
    rows = np.ceil(heights - 0.5).astype(int)
    beyond, counts = np.maximum(*rows), abs(rows[1] - rows[0])
    side = np.repeat(np.arange(len(counts)), counts)
    row = np.arange(len(side)) + (beyond - counts.cumsum())[side]
    start, end = heights.take(side, axis=1)
    return side, row, (row + 0.5 - start) / (end - start)


def _cover(rim: Points, shape: tuple[int, int]) -> Array:
    """Each crossing of the rim turns the rest of its line on or off. Seams cancel."""
    side, line, share = _crossings(_LINES * rim.imag)
    start, end = rim[:, side]
    column, part = np.divmod(start.real + share * (end - start).real, 1)
    pixel = line // _LINES * shape[1] + column.astype(int)
    step = np.sign((start - end).imag) / _LINES
    steps = np.bincount(
        np.append(pixel, pixel + 1), np.append(step * (1 - part), step * part), shape[0] * shape[1]
    )
    return steps.cumsum().reshape(shape)
