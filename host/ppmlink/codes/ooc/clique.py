"""Clique search for short codes with λ > 1.

Every valid block is listed. Two blocks conflict if their cross-correlation is above λ, so a code is
an independent set of the conflict graph, or a clique of its complement.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from ppmlink.codes.ooc.effort import OocSearch

_MOST_WORDS = 1_500_000
_MOST_BLOCKS_TO_EXHAUST = 1500
_FIRST_TURN_STEPS = 30_000


def can_list(v: int, k: int, lam: int) -> bool:
    """Return True if the words of weight k are few enough to list."""
    # With λ = k - 1 the list is the answer, so a longer one is worth making.
    return math.comb(v, k) <= _MOST_WORDS * (8 if lam == k - 1 and k < 6 else 1)


def choose_blocks(search: OocSearch) -> None:
    """Alternate a tabu search with branch and bound, until the search is over."""
    graph = _ConflictGraph(search, _all_blocks(search.v, search.k, search.lam))
    if search.lam == search.k - 1 or len(graph.blocks) < 2:
        search.turn("enumeration", math.inf, lambda _: graph.offer(list(range(len(graph.blocks)))))
        search.exhausted = True
    steps = _FIRST_TURN_STEPS
    while not search.over:
        search.turn("search", steps, lambda _: graph.tabu_search())
        if len(graph.blocks) <= _MOST_BLOCKS_TO_EXHAUST:
            search.turn("search", steps, lambda _: graph.branch_and_bound())
        steps *= 2


def _all_blocks(v: int, k: int, lam: int) -> NDArray[np.int16]:
    """Return one block from each full orbit whose autocorrelation is at most λ."""
    # The orbit's first member ends with its longest gap, which is at least v/k.
    rest = itertools.combinations(range(1, v - (v - 1) // k), k - 1)
    slots = np.fromiter(itertools.chain.from_iterable(rest), dtype=np.int16).reshape(-1, k - 1)
    blocks = np.pad(slots, ((0, 0), (1, 0)))
    gaps = np.diff(blocks, append=np.int16(v))[:, ::-1]
    for turn in range(1, k):
        lead = gaps - np.roll(gaps, turn, axis=1)
        first = lead[np.arange(len(lead)), (lead != 0).argmax(axis=1)] > 0
        blocks, gaps = blocks[first], gaps[first]
    if lam == k - 1:
        return blocks
    overlaps = np.zeros((len(blocks), v), dtype=np.uint8)
    for i, j in itertools.permutations(range(k), 2):
        overlaps[np.arange(len(blocks)), blocks[:, i] - blocks[:, j]] += 1
    return blocks.compress(overlaps.max(axis=1) <= lam, axis=0)


class _ConflictGraph:
    """The graph that joins two blocks if their cross-correlation is above λ."""

    def __init__(self, search: OocSearch, blocks: NDArray[np.int16]) -> None:
        self._search, self.blocks = search, blocks
        self._conflicts = functools.lru_cache(maxsize=2048)(self._find_conflicts)
        self._chosen = np.zeros(len(blocks), dtype=bool)
        self._clashes = np.zeros(len(blocks), dtype=np.int16)

    def _find_conflicts(self, index: int) -> NDArray[np.bool_]:
        """Return a flag for each block that conflicts with block `index`."""
        v = self._search.v
        self._search.spend(20 + self.blocks.size * (v + 60) / 5000)
        pulses = np.bincount(self.blocks[index], minlength=v).astype(np.uint8)
        shifts = pulses[np.arange(v) - np.arange(v)[:, None]]
        overlaps = shifts.take(self.blocks.T, axis=1).sum(axis=1, dtype=np.uint8)
        return np.asarray(overlaps.max(axis=0) > self._search.lam)

    def offer(self, indices: list[int]) -> None:
        if len(indices) > len(self._search.best):
            self._search.offer([tuple(block) for block in self.blocks[indices].tolist()])

    def tabu_search(self) -> None:
        """Repeatedly add the block that conflicts with the fewest chosen ones, and drop those.

        A dropped block is tabu: it may not return for the next few moves.
        """
        tabu_until = np.zeros(len(self.blocks), dtype=np.int32)
        for move in itertools.count():
            self._search.spend(20 + len(self.blocks) / 500)
            costs = np.where(self._chosen | (tabu_until > move), 1000, self._clashes)
            if self._search.rng.random() < 0.005:
                costs = self._chosen.astype(np.int16)
            cheapest = np.flatnonzero(costs == costs.min())
            added = int(cheapest[self._search.rng.randrange(len(cheapest))])
            conflicts = self._conflicts(added)
            for dropped in np.flatnonzero(conflicts & self._chosen).tolist():
                self._clashes -= self._conflicts(dropped)
                self._chosen[dropped] = False
                tabu_until[dropped] = move + self._search.rng.randrange(3, 12)
            self._clashes += conflicts
            self._chosen[added] = True
            self.offer(np.flatnonzero(self._chosen).tolist())

    def branch_and_bound(self) -> None:
        """Find the largest code. Each clique of conflicting blocks adds at most one block to it."""
        conflicts = [
            int.from_bytes(np.packbits(self._conflicts(i), bitorder="little").tobytes(), "little")
            for i in range(len(self.blocks))
        ]

        def complete(chosen: list[int], open_blocks: int) -> None:
            self.offer(chosen)
            self._search.spend(2 + open_blocks.bit_count() / 3)
            for index, groups in reversed(_partition_into_cliques(open_blocks, conflicts)):
                if len(chosen) + groups <= len(self._search.best):
                    return
                complete([*chosen, index], open_blocks & ~conflicts[index])
                open_blocks ^= 1 << index

        complete([], (1 << len(conflicts)) - 1)
        self._search.exhausted = True


def _partition_into_cliques(blocks: int, conflicts: list[int]) -> list[tuple[int, int]]:
    """Split a bit mask of blocks greedily into cliques, and return (block, clique number) pairs."""
    numbered = []
    groups = 0
    while blocks:
        groups += 1
        joinable = blocks
        while joinable:
            index = joinable.bit_length() - 1
            numbered.append((index, groups))
            blocks ^= 1 << index
            joinable &= conflicts[index] & blocks
    return numbered
