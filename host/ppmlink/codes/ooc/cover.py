"""Searches for tight codes with λ = 1: list the blocks that fit, and pack their differences.

A random walk rarely places the last block when few differences are to spare. Here a set of
differences is a bit mask, so that NumPy tries a block against thousands of others at once.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.codes.ooc.definition import Block
from ppmlink.codes.ooc.effort import OocSearch

Masks = NDArray[Any]
"""Sets of differences as bit masks, held in uint64 or, if they are wider, in Python integers."""
Blocks = NDArray[np.int32]

_MASK_BITS = 64
_MOST_LISTED = 100_000  # by a low estimate; a longer list would take up the usual budget
_MOST_PAIRED = 300  # three blocks among so many are ruled out by one table of all pairs
_MOST_MATCHED = 5000  # and four are found by two such tables
_BLOCKS_EXHAUSTED = 3  # the blocks before these are drawn, since most beginnings lead nowhere
_DRAWS = 16
_ELEMENTS_PER_STEP = 1000


def cover_by_symmetric_blocks(search: OocSearch) -> None:
    """Pack blocks that a multiplier of odd order maps to themselves. There are few of them."""
    v, k, pairs = search.v, search.k, math.comb(search.k, 2)
    spare = (v - 1) // 2 - search.wanted * pairs
    for order in range(3, k + 1, 2):
        roots = (m for m in range(2, v) if pow(m, order, v) == 1)
        for group in sorted({tuple(sorted({pow(m, i, v) for i in range(order)})) for m in roots}):
            by_mask = {}
            for block in _unions_of_orbits(v, k, group):
                search.spend(pairs / 4)
                gaps = {min(b - a, v - b + a) for a, b in itertools.combinations(block, 2)}
                if len(gaps) == pairs and v / 2 not in gaps:
                    by_mask[sum(1 << gap - 1 for gap in gaps)] = block
            masks = np.array(list(by_mask), dtype=object)
            if chosen := _pack(search, masks, (1 << (v - 1) // 2) - 1, spare):
                search.offer([by_mask[mask] for mask in chosen])


def _unions_of_orbits(v: int, k: int, group: tuple[int, ...]) -> Iterator[Block]:
    """Yield each block made of whole orbits of `group`, with slot 0 if one pulse is left over."""
    orbits = sorted({tuple(sorted({x * m % v for m in group})) for x in range(v)})
    count, left = divmod(k, len(group))
    whole = [orbit for orbit in orbits if len(orbit) == len(group)]
    for chosen in itertools.combinations(whole, count) if left <= 1 else ():
        yield tuple(sorted(itertools.chain([0] * left, *chosen)))


def cover_differences(search: OocSearch) -> None:
    """Keep some blocks of the best code, and replace the others by one more."""
    v, k, pairs = search.v, search.k, math.comb(search.k, 2)
    while True:
        search.spend(1 + len(search.best) * pairs * 10)
        kept = search.rng.sample(search.best, len(search.best))
        while kept and _can_list(v, k, len(_free_differences(v, kept)) + pairs):
            kept.pop()
        free, needed = _free_differences(v, kept), len(search.best) + 1 - len(kept)
        if needed < 2 or not _can_list(v, k, len(free)):
            return
        bit_of = np.zeros(v, np.uint64)
        bit_of[free] = bit_of[v - free] = 1 << np.arange(len(free), dtype=np.uint64)
        blocks, masks = _list_blocks(search, bit_of)
        if chosen := _pack(search, masks, (1 << len(free)) - 1, len(free) - needed * pairs):
            rows = np.searchsorted(masks, np.array(chosen, np.uint64))
            search.offer(kept + [tuple(block) for block in blocks[rows].tolist()])
        elif not kept and needed <= _BLOCKS_EXHAUSTED:
            return


def _free_differences(v: int, blocks: list[Block]) -> NDArray[np.int64]:
    """Return the differences below v/2 that none of the blocks uses."""
    taken = [(a - b) % v for block in blocks for a in block for b in block]
    return np.setdiff1d(np.arange(1, (v + 1) // 2), taken)


def _can_list(v: int, k: int, free: int) -> bool:
    """Return True if `free` differences fit in a mask, and allow few enough blocks to list."""
    half = (v - 1) // 2
    fits = math.prod(max(0, free - i) / half for i in range(math.comb(k, 2)))
    return free <= _MASK_BITS and math.comb(v - 1, k - 1) / (2 * k) * fits <= _MOST_LISTED


def _list_blocks(search: OocSearch, bit_of: Masks) -> tuple[Blocks, Masks]:
    """Return one block, with its mask, for each set of free differences that a block can have.

    `bit_of[d]` is the mask bit of difference d, or 0 if d is taken. Each block starts with its
    shortest gap.
    """
    v, k = search.v, search.k
    slots = np.flatnonzero(bit_of).astype(np.int32)
    second = slots[slots * k < v]
    blocks, masks = np.column_stack([np.zeros_like(second), second]), bit_of[second]
    for size in range(2, k):
        lowest = blocks[:, -1] + blocks[:, 1]
        highest = v - (k - size) * (blocks[:, 1] + 1)
        grown = [(np.empty((0, size + 1), np.int32), masks[:0])]
        for slot in slots:
            rows = np.flatnonzero((lowest < slot) & (slot <= highest))
            search.spend(10 * size + (len(masks) + 25 * len(rows)) / _ELEMENTS_PER_STEP)
            taken = masks[rows]
            for column in reversed(range(size)):
                bits = bit_of[slot - blocks[rows, column]]
                unused = bits & ~taken != 0
                rows, taken = rows[unused], (taken | bits)[unused]
            grown.append((np.column_stack([blocks[rows], np.full(len(rows), slot)]), taken))
        blocks, masks = (np.concatenate(parts) for parts in zip(*grown, strict=True))
    masks, first = np.unique(masks, return_index=True)
    return blocks[first], masks


def _pack(search: OocSearch, masks: Masks, free: int, spare: int) -> list[int] | None:
    """Return disjoint masks that leave at most `spare` differences of `free` unused, if found."""
    if (missing := (free.bit_count() - spare) // math.comb(search.k, 2)) <= 0:
        return []
    if missing == 4 and not spare and masks.dtype == np.uint64 and len(masks) <= _MOST_MATCHED:
        return _two_pairs(search, masks, free)
    if missing == 3 and len(masks) <= _MOST_PAIRED:
        search.spend(8 + 2 * len(masks) ** 2 / _ELEMENTS_PER_STEP)
        apart = masks[:, None] & masks == 0
        first, second = np.divmod(np.flatnonzero(apart), len(masks) or 1)
        if not (apart[first] & apart[second]).any():
            return None
    while len(masks) and spare >= 0:
        # The lowest free difference is in one of the masks, or is left out.
        lowest = free & -free
        has_lowest = masks & np.array(lowest, masks.dtype) != 0
        candidates, masks = masks[has_lowest], masks[~has_lowest]
        search.spend(5 + len(has_lowest) / 100)
        places: Sequence[int] = range(len(candidates))
        if missing > _BLOCKS_EXHAUSTED:
            places = search.rng.sample(places, min(_DRAWS, len(places)))
        for place in places:
            search.spend(3 + len(masks) / _ELEMENTS_PER_STEP)
            fitting = masks[masks & candidates[place : place + 1] == 0]
            mask = int(candidates[place])
            if (rest := _pack(search, fitting, free ^ mask, spare)) is not None:
                return [mask, *rest]
        free, spare = free ^ lowest, spare - 1
    return None


def _two_pairs(search: OocSearch, masks: Masks, free: int) -> list[int] | None:
    """Return four masks that use every free difference, found by meeting in the middle.

    Only solutions with the lowest and the highest difference in different masks are found.
    """
    ends = [free & -free, 1 << free.bit_length() - 1]
    end_of = masks & np.uint64(sum(ends))
    middle = masks[end_of == 0]
    halves = []
    for end in ends:
        anchors = masks[end_of == end]
        search.spend(30 + 2 * len(anchors) * len(middle) / _ELEMENTS_PER_STEP)
        rows, columns = np.divmod(np.flatnonzero(anchors[:, None] & middle == 0), len(middle) or 1)
        halves.append((anchors[rows], middle[columns]))
    (a, b), (c, d) = halves
    rests, unions = np.uint64(free) ^ a ^ b, c | d
    search.spend((len(rests) + len(unions)) / 50)
    ordered = np.append(np.sort(unions), np.uint64(0))
    sought = np.sort(rests)
    for shared in sought[ordered[np.searchsorted(ordered[:-1], sought)] == sought][:1]:
        left, right = np.argmax(rests == shared), np.argmax(unions == shared)
        return [int(mask) for mask in (a[left], b[left], c[right], d[right])]
    return None
