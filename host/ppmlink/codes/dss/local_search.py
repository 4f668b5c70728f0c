"""Local search for a small marker, among unions of the orbits of a multiplier.

This is a weighted covering search, in which every difference must be covered `index` times. A step
removes the orbits that contribute least until the marker is smaller than the best known, and then
adds the orbit that covers most of the deficit. A difference that stays in deficit gains weight,
which drives the search out of local minima.

With the multiplier 1, each orbit is a single slot. Any other multiplier shrinks the problem and
evens out the counts, since all the differences in one orbit are covered equally often.
"""

import math

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.codes.dss.definition import Dss

_FREE = -1
_NEVER = 1e30


def multipliers(n: int, most_order: int) -> list[int]:
    """Return one generator of each cyclic group of units that has 2 to `most_order` elements."""
    groups: dict[frozenset[int], int] = {}
    for unit in range(2, n):
        if math.gcd(unit, n) == 1:
            powers = [unit]
            while powers[-1] != 1 and len(powers) < most_order:
                powers.append(powers[-1] * unit % n)
            if powers[-1] == 1:
                groups.setdefault(frozenset(powers), unit)
    return list(groups.values())


def _least_in_orbit(n: int, multiplier: int) -> Integers:
    """Return, for each slot x, the least of x * multiplier**i modulo n."""
    least, power = np.arange(n), multiplier
    while power != 1:
        least = np.minimum(least, np.arange(n) * power % n)
        power = power * multiplier % n
    return least


class Walk:
    """A local search that can be resumed. `best` is the smallest valid marker that it has met."""

    def __init__(
        self, n: int, index: int, multiplier: int, start: Dss | None, rng: np.random.Generator
    ) -> None:
        self.multiplier = multiplier
        self.best: Dss | None = None
        self._n, self._rng = n, rng
        least = _least_in_orbit(n, multiplier)
        self._orbit_of = np.unique(least, return_inverse=True)[1]
        self._size = np.bincount(self._orbit_of)
        self._slots = np.split(np.argsort(self._orbit_of, kind="stable"), self._size.cumsum()[:-1])
        # d and -d occur equally often, so they share a class. Class 0 is the difference 0.
        class_of = np.unique(np.minimum(least, least[-np.arange(n)]), return_inverse=True)[1]
        self._deficit = (-(-index * np.bincount(class_of) // 2)).astype(np.int32)
        self._deficit[0] = -(n * n)
        self._class_offset = np.tile(class_of * len(self._size), 2)
        # supply[s, c, o]: the pairs in class c that orbit o makes, or would make, in set s.
        self._supply = np.zeros((2, len(self._deficit), len(self._size)), dtype=np.int32)
        self._set_of = np.full(len(self._size), _FREE)
        self._weight = np.ones(len(self._deficit))
        self._moved_at = np.full(len(self._size), -9)
        self._redundancy = self._step = 0
        if start is None:
            self._scatter(math.isqrt(2 * index * n))
        else:
            for side, slots in enumerate((start.zeros, start.ones)):
                for orbit in np.unique(self._orbit_of[list(slots)]):
                    self._move(orbit, side, 1)

    @property
    def orbits(self) -> int:
        """The number of orbits that the walk can choose from."""
        return len(self._size)

    def _scatter(self, redundancy: int) -> None:
        """Fill both sets about equally with random orbits, until they hold `redundancy` slots."""
        sizes = [0, 0]
        for orbit in self._rng.permutation(self.orbits):
            if self._redundancy >= redundancy:
                return
            side = int(sizes[1] < sizes[0])
            self._move(orbit, side, 1)
            sizes[side] += self._size[orbit]

    def _move(self, orbit: int, side: int, sign: int) -> None:
        """Put an orbit into a set (sign 1), or take it out (sign -1)."""
        self._deficit -= sign * self._supply[side, :, orbit]
        n, slots = self._n, self._slots[orbit]
        # By symmetry, every slot of the orbit makes the same pairs as its first.
        cells = self._class_offset[n - slots[0] : 2 * n - slots[0]] + self._orbit_of
        np.add.at(self._supply[1 - side].ravel(), cells, np.int32(sign * len(slots)))
        self._set_of[orbit] = side if sign > 0 else _FREE
        self._redundancy += sign * len(slots)
        self._moved_at[orbit] = self._step

    def _add(self) -> None:
        """Add the free orbit that covers the most weighted deficit per slot."""
        (short,) = (self._deficit > 0).nonzero()
        self._weight[short] += 1
        useful = np.minimum(self._supply.take(short, axis=1), self._deficit[short, None])
        gain = (self._weight[short] @ useful + self._rng.random(useful.shape[::2])) / self._size
        gain[:, self._moved_at >= self._step - 1] = -1
        gain[:, self._set_of != _FREE] = -_NEVER
        side, orbit = divmod(int(gain.argmax()), self.orbits)
        if self._set_of[orbit] != _FREE:
            # Every slot is in use, so the only way on is to move an orbit to the other set.
            side, orbit = self._drop()
            side = 1 - side
        self._move(orbit, side, 1)

    def _drop(self) -> tuple[int, int]:
        """Remove the orbit whose loss costs least per slot, and return its set and its number."""
        (used,) = (self._set_of != _FREE).nonzero()
        sides = self._set_of[used]
        lost = self._supply[sides, :, used] + np.minimum(self._deficit, 0)
        loss = (np.maximum(lost, 0) @ self._weight + self._rng.random(len(used))) / self._size[used]
        loss[self._moved_at[used] >= self._step - 1] = _NEVER
        pick = loss.argmin()
        self._move(used[pick], sides[pick], -1)
        return int(sides[pick]), int(used[pick])

    def advance(self, steps: int, floor: int) -> None:
        """Take this many steps, stopping early at a marker of `floor` slots."""
        for _ in range(steps):
            self._step += 1
            limit = self.best.redundancy if self.best else self._n + 1
            if limit <= floor:
                return
            while self._redundancy >= limit:
                self._drop()
            if self._deficit.max() > 0:
                self._add()
            else:
                sides = self._set_of[self._orbit_of]
                self.best = Dss.of(self._n, np.flatnonzero(sides == 0), np.flatnonzero(sides == 1))
