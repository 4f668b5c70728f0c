"""Search for long codes with λ > 1: draw a block, and move its pulses until it fits."""

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.codes.ooc.effort import OocSearch

_MOVES_PER_PULSE = 40
_BARRED = 1 << 40


def grow_code(search: OocSearch) -> None:
    """Add blocks one at a time. A new block that conflicts with just one old block replaces it."""
    blocks = list(search.best)
    code = np.array(blocks, dtype=np.int64).reshape(-1, search.k)
    while True:
        block, conflicts = _Draft(search, code).repair()
        if block is None:
            continue
        for conflict in conflicts:
            del blocks[conflict]
        blocks.append(tuple(block))
        code = np.vstack([np.delete(code, conflicts, axis=0), block])
        search.offer(blocks)


class _Draft:
    """A block under construction, with its autocorrelation and its correlation with the code."""

    def __init__(self, search: OocSearch, code: Integers) -> None:
        self._search, self._code = search, code
        self._pulses: list[int] = []
        self._own = np.zeros(search.v, dtype=np.int64)
        self._across = np.zeros((len(code), search.v), dtype=np.uint8)
        self._rows = np.arange(len(code))[:, None]

    def repair(self) -> tuple[list[int] | None, list[int]]:
        """Move pulses until the block fits, and return it with the old blocks that it displaces.

        The block's autocorrelation is at most λ, and it displaces at most one block. It is None if
        no such block was reached.
        """
        search, lam = self._search, self._search.lam
        for _ in range(search.k):
            self._add(self._cheapest_slot([]))
        fallback: tuple[list[int] | None, list[int]] = (None, [])
        recent: list[int] = []
        for _ in range(_MOVES_PER_PULSE * search.k):
            blocks, shifts = np.divmod(np.flatnonzero(self._across > lam), search.v)
            if self._own.max() <= lam and len(conflicts := set(blocks.tolist())) <= 1:
                fallback = (list(self._pulses), list(conflicts))
                if not conflicts:
                    break
            pulses = np.array(self._pulses)
            clashing = (self._code[blocks] + shifts[:, None]).ravel() % search.v
            blame = np.bincount(clashing, minlength=search.v)[pulses]
            blame += (self._own[pulses[:, None] - pulses] > lam).sum(axis=1)
            # The newest pulse is last, and stays: moving it again would undo the move.
            weights = (blame[:-1] ** 4 + 0.01).tolist()
            moved = search.rng.choices(self._pulses[:-1], weights)[0]
            self._remove(moved)
            recent = [*recent[-1:], moved]
            self._add(self._cheapest_slot(recent))
        return fallback

    def _cheapest_slot(self, barred: list[int]) -> int:
        """Return the slot where one more pulse adds least to the overlaps above λ."""
        v, k, lam = self._search.v, self._search.k, self._search.lam
        pulses = np.array(self._pulses, dtype=np.int64)
        blocks, shifts = np.divmod(np.flatnonzero(self._across >= lam), v)
        self._search.spend(
            70 + (v * (k + 2) + 2 * len(blocks) * k) / 250 + self._across.size / 5000
        )
        costs = np.bincount((self._code[blocks] + shifts[:, None]).ravel() % v, minlength=v)
        costs += (self._own >= lam)[np.arange(v) - pulses[:, None]].sum(axis=0)
        # A slot midway between two pulses adds the same difference twice.
        mirrored = np.bincount(pulses, minlength=v)[(2 * np.arange(v) - pulses[:, None]) % v]
        last_place = (self._own == lam - 1)[np.arange(v) - pulses[:, None]]
        costs = 2 * costs + (mirrored * last_place).sum(axis=0)
        costs[self._pulses + barred] = _BARRED
        cheapest = np.flatnonzero(costs == costs.min())
        return int(cheapest[self._search.rng.randrange(len(cheapest))])

    def _add(self, slot: int) -> None:
        self._own += self._differences(slot)
        self._across[self._rows, slot - self._code] += 1
        self._pulses.append(slot)

    def _remove(self, slot: int) -> None:
        self._pulses.remove(slot)
        self._own -= self._differences(slot)
        self._across[self._rows, slot - self._code] -= 1

    def _differences(self, slot: int) -> Integers:
        """Count the differences, of both signs, between `slot` and the block's pulses."""
        steps = np.array(self._pulses, dtype=np.int64) - slot
        return np.bincount(
            np.concatenate([steps, -steps]) % self._search.v, minlength=self._search.v
        )
