"""The order of elimination, by George's nested dissection: halve the cells again and again.

Parts are numbered as in a heap. The whole is 1, the halves of p are 2p and 2p + 1, and 0 stands
for the border with other ranks. An unknown is eliminated in the least part that has all its cells.
"""

from typing import NamedTuple

import numpy as np

from freefront.model.problem import Array

_FEW_PIVOTS = 8  # a part with fewer is not worth a block of its own, and leaves them to its parent


class Blocks(NamedTuple):
    """As `Tree` in dense.h has them."""

    pivots: np.ndarray
    parents: np.ndarray
    starts: np.ndarray
    members: np.ndarray
    seats: np.ndarray
    order: np.ndarray


def dissected(unknowns: np.ndarray, places: Array, shared: np.ndarray) -> Blocks:
    """`unknowns` and `places` have a row for each cell. Each cut goes by one column of `places`."""
    leaves, homes, depth = _halved(unknowns, places, shared)
    for level in range(depth, 0, -1):
        parts, which, counts = np.unique(homes, return_inverse=True, return_counts=True)
        homes >>= ((counts < _FEW_PIVOTS) & (parts >> level == 1))[which]
    parts, which = np.unique(np.append(homes, 0), return_inverse=True)
    sequence = _children_first(parts, depth)
    blocks = np.argsort(sequence)
    by_order = np.argsort(blocks[which[:-1]], kind="stable")
    order, size = np.argsort(by_order), max(len(homes), 1)

    def block_of(above: np.ndarray) -> np.ndarray:
        """That of each part or, if it has none, of its nearest ancestor."""
        while not (found := parts[at := np.searchsorted(parts, above, "right") - 1] == above).all():
            above = np.where(found, above, above >> 1)
        return blocks[at]

    parents, pivots = block_of(parts[sequence] >> 1), np.bincount(blocks[which])
    pivots[-1] -= 1
    ends = np.cumsum(pivots)
    # A key stands for a block and a member. Those that a block does not eliminate go on up.
    rising = (block_of(leaves)[:, None] * size + order[unknowns]).ravel()
    found = [(len(parts) - 1) * size + order[shared]]
    while len(rising := _distinct(rising)):
        found.append(rising)
        block, member = np.divmod(rising, size)
        rising = (parents[block] * size + member)[member >= ends[block]]
    keys = _distinct(np.concatenate(found))
    block, member = np.divmod(keys, size)
    starts = np.searchsorted(block, np.arange(len(parts) + 1))
    seats = np.searchsorted(keys, parents[block] * size + member) - starts[parents[block]]
    return Blocks(pivots, parents, starts, by_order[member], seats, order)


def _distinct(keys: np.ndarray) -> np.ndarray:
    """Sorted. NumPy's `unique` hashes, which is several times slower here."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _children_first(parts: np.ndarray, depth: int) -> np.ndarray:
    levels = np.frexp(parts)[1] - 1
    return np.lexsort((-levels, (parts + 1) << (depth - levels)))


def _halved(
    unknowns: np.ndarray, places: Array, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """The last part of each cell and of each unknown, and how many cuts deep they go."""
    leaves, homes, depth = np.ones(len(unknowns), np.int64), (~shared).astype(np.int64), 0
    uncut = ~shared
    while len(unknowns):
        parts, which, cells = np.unique(leaves, return_inverse=True, return_counts=True)
        own = np.searchsorted(parts, homes[uncut])
        best = np.where(np.bincount(own, minlength=len(parts)) > 2 * _FEW_PIVOTS, np.inf, 0.0)
        sides, is_cut = np.zeros(len(leaves), bool), np.zeros(len(parts), bool)
        for along in places.T:
            middles = along[np.lexsort((along, which))][np.cumsum(cells) - (cells + 1) // 2]
            side = along >= middles[which]
            cut = np.bincount(own, (_touched(unknowns, side, uncut) == 3), len(parts))
            upper = np.bincount(which, side)
            with np.errstate(divide="ignore"):
                cost = (cut + 1) / np.minimum(upper, cells - upper)
            better = cost < best
            best, sides = np.minimum(cost, best), np.where(better[which], side, sides)
            is_cut |= better
        if not is_cut.any():
            break
        touched = _touched(unknowns, sides, uncut)
        descends = is_cut[own] & (touched != 3)
        homes[uncut] = np.where(descends, 2 * homes[uncut] + (touched == 2), homes[uncut])
        uncut[uncut] = descends
        leaves, depth = np.where(is_cut[which], 2 * leaves + sides, leaves), depth + 1
    return leaves, homes, depth


def _touched(unknowns: np.ndarray, side: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """For each unknown asked for: 1 if its cells are all on the lower side, 2 the upper, else 3."""
    lower, upper = np.zeros((2, len(asked)), np.int8)
    lower[unknowns[~side]], upper[unknowns[side]] = 1, 2
    return (lower + upper)[asked]
