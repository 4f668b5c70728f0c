"""Optical orthogonal codes: the definition, and its checks.

A (v, k, λ) code is a set of blocks, each k of the v slots of a symbol. A block shares at most λ
slots with any cyclic shift of another, and with any shift of itself but the zero shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmlink.arrays import cyclic_correlation

Block = tuple[int, ...]


@dataclass(frozen=True)
class Ooc:
    """A verified optical orthogonal code, and what is known of how good it is.

    Attributes:
        v: Slots in a symbol.
        k: Pulses in a symbol.
        lam: The most pulses that two codewords may share.
        blocks: The lit slots of each block. The codewords are their cyclic shifts.
        bound: The Johnson bound on the number of blocks. An optimal code may fall short of it.
        method: The construction or search that made it.
        proof: Why no code has more blocks, or None if that is not proved.
        stopped_by_clock: The clock ended the search before its count of steps did, so the seed may
            not repeat.
        interrupted: Whether Ctrl-C ended the search, so that this is the best code until then.
    """

    v: int
    k: int
    lam: int
    blocks: tuple[Block, ...]
    bound: int
    method: str
    proof: str | None
    stopped_by_clock: bool = False
    interrupted: bool = False

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no code has more blocks."""
        return self.proof is not None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink ooc`."""
        return {
            "status": "found",
            "v": self.v,
            "k": self.k,
            "lambda": self.lam,
            "blocks": [list(block) for block in self.blocks],
            "bound": self.bound,
            "optimal": self.optimal,
            "method": self.method,
            "proof": self.proof,
            "stopped_by_clock": self.stopped_by_clock,
            "interrupted": self.interrupted,
        }


def johnson_bound(v: int, k: int, lam: int) -> int:
    """Return the Johnson bound on the blocks of a code, ⌊1/k ⌊(v-1)/(k-1) ... ⌊(v-λ)/(k-λ)⌋⌋⌋.

    >>> johnson_bound(16, 3, 1)
    2
    """
    bound = 1
    for i in range(lam, 0, -1):
        bound = bound * (v - i) // (k - i)
    return bound // k


def autocorrelation(v: int, block: ArrayLike) -> NDArray[np.int64]:
    """Return how many slots a block shares with its cyclic shift by 0, 1, ..., v - 1."""
    points = np.asarray(block, dtype=np.int64)
    if len(points) ** 2 <= 16 * v:
        return np.bincount((points[:, None] - points).ravel() % v, minlength=v)
    size = 2 << v.bit_length()  # a transform of prime length is far slower
    word = np.bincount(points)
    linear = cyclic_correlation(word, word, size)
    return np.rint(linear[:v] + linear[-v:]).astype(np.int64)


def correlation(v: int, blocks: Sequence[Sequence[int]]) -> int:
    """Return the worst auto- or cross-correlation of blocks of one weight, which is their λ.

    >>> correlation(16, [(0, 1, 3), (0, 4, 9)])
    1
    """
    points = np.array(blocks, dtype=np.int64)
    if len(points) == 1:
        return int(autocorrelation(v, points[0])[1:].max(initial=0))
    # Each row is a block shifted to put one of its pulses in slot 0. Two shifted blocks that
    # share j slots appear, after a common shift, as two rows that share j slots.
    k = len(blocks[0])
    rows = np.sort((points[:, None, :] - points[:, :, None]).reshape(-1, k) % v, axis=1)
    owner = np.arange(len(rows))
    last = name = np.zeros(len(rows), dtype=np.int64)
    for shared in range(1, k):
        # Grow each subset that still lies in two rows by every later pulse of its row.
        parent, last = np.nonzero(np.arange(k) > last[:, None])
        if len(parent) > 64 * len(rows):
            return _correlation_by_pairs(v, points)
        owner = owner[parent]
        keys = name[parent] * v + rows[owner, last]
        _, name, counts = np.unique(keys, return_inverse=True, return_counts=True)
        repeated = counts[name] > 1
        if not repeated.any():
            return shared
        owner, last, name = owner[repeated], last[repeated], name[repeated]
    return k


def _correlation_by_pairs(v: int, points: NDArray[np.int64]) -> int:
    """Compute `correlation` pair by pair, for heavy blocks that have too many subsets to list."""
    pulses = np.zeros((len(points), v), dtype=np.min_scalar_type(points.shape[1]))
    np.put_along_axis(pulses, points, 1, axis=1)
    twice = np.tile(pulses, 2)
    worst = 0
    for i, block in enumerate(points):
        overlaps = np.zeros_like(pulses[: i + 1])
        for slot in block:
            overlaps += twice[: i + 1, slot : slot + v]
        overlaps[i, 0] = 0
        worst = max(worst, int(overlaps.max()))
    return worst


def is_ooc(v: int, k: int, lam: int, blocks: Sequence[Sequence[int]]) -> bool:
    """Return True if there is at least one block, and the blocks form a (v, k, λ) code."""
    well_formed = all(
        len(block) == len(set(block)) == k and min(block) >= 0 and max(block) < v
        for block in blocks
    )
    return len(blocks) > 0 and well_formed and correlation(v, blocks) <= lam
