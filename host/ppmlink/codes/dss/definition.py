"""The definition of a difference system of sets (DSS) with two sets, and its index.

A frame marker is a set of slots that are always dark and a set that are always lit. If the frame is
misaligned by d slots, each dark-lit pair that lies d apart contradicts the marker. The index is the
least number of such pairs over all nonzero d.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsInt

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import cyclic_correlation
from ppmlink.errors import InputError
from ppmlink.units import checked_whole, whole_numbers

# Above this many zero-one pairs a transform is quicker than listing the pairs.
_MOST_PAIRS_LISTED = 1 << 16


def outer_differences(n: int, zeros: Iterable[int], ones: Iterable[int]) -> NDArray[np.int64]:
    """Count, for each d mod n, the ordered pairs from different sets that differ by d."""
    dark = np.fromiter(zeros, dtype=np.int64) % n
    lit = np.fromiter(ones, dtype=np.int64) % n
    if dark.size * lit.size <= _MOST_PAIRS_LISTED:
        one_way = np.bincount(((dark[:, None] - lit) % n).ravel(), minlength=n)
    else:
        marks = [np.bincount(slots, minlength=n) for slots in (dark, lit)]
        one_way = np.rint(cyclic_correlation(marks[0], marks[1])).astype(np.int64)
    return (one_way + np.roll(one_way[::-1], 1)).astype(np.int64)


def index(n: int, zeros: Iterable[int], ones: Iterable[int]) -> int:
    """Return the fewest marker slots that disagree at any wrong alignment of the frame."""
    return int(outer_differences(n, zeros, ones)[1:].min()) if n > 1 else 0


@whole_numbers
@dataclass(frozen=True)
class Dss:
    """Two disjoint subsets of Z_n: the slots of a frame that are always dark, and always lit.

    Attributes:
        n: Slots in a frame, from 2.
        zeros: The dark slots, counted from 0.
        ones: The lit slots.

    Raises:
        InputError: `n` is under 2, or a slot is repeated or outside the frame.

    Example:
        >>> marker = Dss(26, (1, 2, 3, 4, 5), (0, 6, 11, 16, 21))
        >>> marker.index, marker.redundancy, marker.is_perfect, marker.is_regular
        (2, 10, True, True)
    """

    n: int
    zeros: tuple[int, ...]
    ones: tuple[int, ...]

    def __post_init__(self) -> None:
        slots = self.zeros + self.ones
        if self.n < 2:
            raise InputError(f"a frame of {self.n} slots has no marker; n must be at least 2")
        if len(set(slots)) < len(slots) or not all(0 <= slot < self.n for slot in slots):
            raise InputError(f"zeros and ones must be different slots from 0 to {self.n - 1}")

    @classmethod
    @whole_numbers
    def of(cls, n: int, zeros: Iterable[SupportsInt], ones: Iterable[SupportsInt]) -> "Dss":
        """Build one from any integers, which are reduced modulo n and sorted.

        Args:
            n: Slots in a frame.
            zeros: The dark slots.
            ones: The lit slots.

        Returns:
            The marker.

        Raises:
            InputError: Two slots are equal modulo n.
        """
        dark, lit = (
            tuple(sorted(checked_whole(name, slot) % n for slot in slots))
            for name, slots in (("zeros", zeros), ("ones", ones))
        )
        return cls(n, dark, lit)

    @cached_property
    def index(self) -> int:
        """The fewest times that a nonzero outer difference occurs."""
        return index(self.n, self.zeros, self.ones)

    @property
    def redundancy(self) -> int:
        """The slots that the marker takes."""
        return len(self.zeros) + len(self.ones)

    @property
    def is_perfect(self) -> bool:
        """Whether every nonzero outer difference occurs equally often."""
        return 2 * len(self.zeros) * len(self.ones) == self.index * (self.n - 1)

    @property
    def is_regular(self) -> bool:
        """Whether both sets have the same size."""
        return len(self.zeros) == len(self.ones)

    def swapped(self) -> "Dss":
        """Return the same marker with dark and lit exchanged."""
        return Dss(self.n, self.ones, self.zeros)

    @whole_numbers
    def mapped(self, unit: int, shift: int = 0) -> "Dss":
        """Send slot x to `unit * x + shift`, modulo n.

        Args:
            unit: The multiplier. One that is coprime to n keeps the index.
            shift: Slots to move by.

        Returns:
            The marker in its new slots.

        Raises:
            InputError: Two slots land on the same one.
        """
        dark, lit = ([unit * x + shift for x in slots] for slots in (self.zeros, self.ones))
        return Dss.of(self.n, dark, lit)
