"""A complete search for short frames: it finds a marker of a given size, or proves there is none.

The smaller set runs through one representative of each class under x -> unit * x + shift. For
many of them at once, each free slot in turn then joins the larger set or stays free. A branch
ends when it has wasted more pairs than the sizes leave spare, or can no longer reach the index.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.codes.dss.bounds import pairs_needed
from ppmlink.codes.dss.definition import Dss

Masks = NDArray[np.uint64]

MOST_SLOTS = 40
_MOST_SETS_LISTED = 2_000_000
_BRANCHES_AT_ONCE = 1 << 14
_SETS_AT_ONCE = 32


class UndecidedError(Exception):
    """The search ended without an answer, because it was too large or ran out of effort."""


def _subsets(n: int, size: int) -> Masks:
    """Return every subset of range(n) that has `size` elements, as a bit mask."""
    by_size = [np.zeros(int(k == 0), dtype=np.uint64) for k in range(size + 1)]
    for bit in range(n):
        for k in range(size, max(0, size - n + bit), -1):
            by_size[k] = np.concatenate([by_size[k], by_size[k - 1] | (1 << bit)])
    return by_size[size]


def _representatives(n: int, size: int) -> Masks:
    """Return the least mask of each class of subsets of Z_n under x -> unit * x + shift."""
    masks: Masks = (_subsets(n - 1, size - 1) << 1 | 1).view(np.uint64)
    for unit in (u for u in range(1, n) if math.gcd(u, n) == 1):
        image: NDArray[Any] = masks
        if unit > 1:
            image = np.zeros_like(masks)
            for slot in range(n):
                image |= (masks >> slot & 1) << (slot * unit % n)
        for _ in range(n):
            image = image >> 1 | (image & 1) << (n - 1)
            least = masks <= image
            masks, image = masks[least], image[least]
    return masks


def _row_sums(counts: NDArray[np.int8]) -> NDArray[np.int64]:
    """Sum short rows of small counts eight bytes at a time; `sum(axis=1)` is far slower."""
    words = counts.view(np.uint64)
    total = sum((words[:, i] for i in range(1, words.shape[1])), words[:, 0])
    return (total * 0x0101010101010101 >> 56).view(np.int64)


def _find_zeros(
    n: int, index: int, masks: Masks, size: int, spend: Callable[[int], bool]
) -> Dss | None:
    """Return a marker with one of `masks` as its ones and at most `size` zeros, if one exists."""
    lit = (masks[:, None] >> np.arange(n, dtype=np.uint64) & 1).astype(np.int8)
    free = np.nonzero(lit == 0)[1].reshape(len(masks), -1)
    distances = np.arange(1, n // 2 + 1)
    rows, width = np.arange(len(masks))[:, None], -(-len(distances) // 8) * 8
    # supply[j, s, d - 1]: the pairs at distance d between set s and its j-th free slot.
    supply = np.zeros((free.shape[1], len(masks), width), dtype=np.int8)
    supply[..., : len(distances)] = lit[rows, (free.T[..., None] + distances) % n]
    supply[..., : (n - 1) // 2] += lit[rows, (free.T[..., None] - distances[: (n - 1) // 2]) % n]
    later = (supply.sum(axis=0) - supply.cumsum(axis=0)).astype(np.int8)
    wanted = np.zeros((len(masks), width), dtype=np.int8)
    wanted[:, : len(distances)] = np.where(2 * distances == n, (index + 1) // 2, index)

    each = int(lit[0].sum())
    stack = [(0, rows.ravel(), np.zeros(len(masks), dtype=np.int64), wanted)]
    while stack:
        level, which, chosen, wanted = stack.pop()
        if not spend(len(which)):
            raise UndecidedError
        left = size - np.bitwise_count(chosen).astype(np.int64)
        still = np.maximum(wanted - supply[level].take(which, axis=0), 0)
        missing = _row_sums(still)
        if (done := np.flatnonzero(missing == 0)).size:
            row, picks = which[done[0]], int(chosen[done[0]]) | 1 << level
            zeros = [slot for j, slot in enumerate(free[row]) if picks >> j & 1]
            return Dss.of(n, zeros, np.flatnonzero(lit[row]))
        joins = np.flatnonzero(missing <= (left - 1) * each)
        beyond_reach = _row_sums((wanted > later[level].take(which, axis=0)).view(np.int8))
        stays = np.flatnonzero((beyond_reach == 0) & (left < len(supply) - level))
        which = np.concatenate([which[joins], which[stays]])
        chosen = np.concatenate([chosen[joins] | 1 << level, chosen[stays]])
        wanted = np.concatenate([still.take(joins, axis=0), wanted.take(stays, axis=0)])
        if level + 1 < len(supply):
            for start in range(0, len(which), _BRANCHES_AT_ONCE):
                part = slice(start, start + _BRANCHES_AT_ONCE)
                stack.append((level + 1, which[part], chosen[part], wanted[part]))
    return None


def exhaustive_dss(n: int, index: int, redundancy: int, spend: Callable[[int], bool]) -> Dss | None:
    """Return a marker of at most this redundancy, or None if it is proved that there is none.

    `spend` is called with the number of branches about to be tried. If it returns False,
    UndecidedError is raised.
    """
    if n > MOST_SLOTS:
        raise UndecidedError
    for smaller in range(redundancy // 2, 0, -1):
        if smaller * (redundancy - smaller) < pairs_needed(n, index):
            break
        listed = math.comb(n - 1, smaller - 1)
        if listed > _MOST_SETS_LISTED or not spend(listed):
            raise UndecidedError
        masks = _representatives(n, smaller)
        for start in range(0, len(masks), _SETS_AT_ONCE):
            some = masks[start : start + _SETS_AT_ONCE]
            if marker := _find_zeros(n, index, some, redundancy - smaller, spend):
                return marker
    return None
