"""Finding blocks whose differences are all distinct and unused, on bitmasks.

With λ = 1 a code is a packing: no two pairs of pulses have the same difference. A set of
differences is an integer with a bit for each residue.
"""

import functools
import math
from collections.abc import Iterator

from ppmlink.codes.ooc.definition import Block
from ppmlink.codes.ooc.effort import OocSearch

Placed = tuple[Block, int]
"""A block, and the differences that it and its multiples take."""


class Differences:
    """The differences modulo v, grouped in orbits under negation and a group of multipliers.

    A code that has a block also has its multiples, so a larger group leaves fewer blocks to find.
    """

    def __init__(self, search: OocSearch, multipliers: tuple[int, ...] = (1,)) -> None:
        self._search, self._v, self.multipliers = search, search.v, multipliers
        self._step = 1 + search.v / 2500 + search.k / 8
        self.orbit = functools.lru_cache(maxsize=4096)(self._orbit)
        # A difference in a short orbit would be repeated among the multiples of its block.
        short = {0}
        for factor in (-1, *multipliers[1:], *(-m for m in multipliers[1:])):
            short.update(range(0, self._v, self._v // math.gcd(factor - 1, self._v)))
        self.usable = (1 << self._v) - 1 - sum(1 << d for d in short)

    def _orbit(self, d: int) -> int:
        """Return the mask of ±d times every multiplier."""
        self._search.spend(len(self.multipliers) * self._step / 4)
        mask = 0
        for multiplier in self.multipliers:
            mask |= 1 << (d * multiplier % self._v) | 1 << (-d * multiplier % self._v)
        return mask

    def taken_by(self, block: Block) -> int:
        """Return the mask of the differences that a block and its multiples use."""
        return sum(self.orbit(abs(a - b)) for i, a in enumerate(block) for b in block[:i])

    def multiples(self, block: Block) -> list[Block]:
        """Return the block multiplied by each multiplier."""
        return [tuple(x * m % self._v for x in block) for m in self.multipliers]

    def blocks_with(self, d: int, free: int, start: int = 0) -> Iterator[Placed]:
        """Yield every block {0, d, ...} made of free differences, trying slots from `start` on."""
        left = free ^ self.orbit(d)
        for block, unused in self._extend((0, d), left, left, start):
            yield block, free ^ unused

    def _extend(self, block: Block, slots: int, free: int, start: int) -> Iterator[Placed]:
        """Yield each completion of `block` from `slots`, with the differences that stay free."""
        missing = self._search.k - len(block)
        if not missing:
            yield block, free
            return
        spend, orbit = self._search.spend, self.orbit
        spend(self._step)
        twice = free | free << self._v
        for pulse in block:
            slots &= twice >> (self._v - pulse)
        for _ in range(slots.bit_count() - missing + 1):
            spend(self._step)
            slot = next_bit(slots, start)
            slots ^= 1 << slot
            left = free
            for pulse in block:
                taken = orbit(abs(slot - pulse))
                if not left & taken:
                    break
                left ^= taken
            else:
                yield from self._extend((*block, slot), slots, left, start)


def next_bit(mask: int, start: int) -> int:
    """Return the position of the highest set bit below `start`, or else of the highest of all."""
    return (mask & ((1 << start) - 1) or mask).bit_length() - 1
