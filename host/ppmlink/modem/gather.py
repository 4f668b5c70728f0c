"""These readers extract chosen slots from many hard frames at once.

NumPy spends about as long on a 64-bit word as on one slot picked by index, so the frames are packed
into bits and read a word at a time.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, Flags, Integers, Slots

# A 64-bit load from a byte boundary holds this many slots from any slot on.
_WORD_SLOTS = 57
# A block of this many slots keeps the intermediate arrays in the processor's cache.
_BLOCK_SLOTS = 1 << 18
# The first slots of a pattern are tested at every position. The others are tested in groups, and
# only at the positions that still match.
_FIRST_PROBES, _PROBES_AT_ONCE = 24, 32
# Up to this many slots, one Python integer is quicker than NumPy's many calls.
_FEW_SLOTS = 100_000


def blocks(frames: Slots) -> Iterator[slice]:
    """Cut the rows of `frames` into blocks that fit the cache."""
    step = _block_frames(frames.shape[1])
    return (slice(first, first + step) for first in range(0, len(frames), step))


def _block_frames(frame_slots: int) -> int:
    return max(1, _BLOCK_SLOTS // frame_slots)


class _Words:
    """Reads the `_WORD_SLOTS` slots that begin at each of some offsets into a frame."""

    def __init__(self, frame_slots: int, offsets: Integers) -> None:
        starts = offsets[:, np.newaxis] + frame_slots * np.arange(_block_frames(frame_slots))
        self._bytes = starts >> 3
        self._bits = (starts & 7).astype(np.uint64)

    def read(self, block: Bits) -> NDArray[np.uint64]:
        """Return one row for each offset, and one column for each frame."""
        packed = np.packbits(block.reshape(-1), bitorder="little")
        padded = np.concatenate([packed, np.zeros(7, np.uint8)])
        from_each_byte: NDArray[np.uint64] = np.ndarray(len(packed), "<u8", padded, 0, (1,))
        words = from_each_byte.take(self._bytes[:, : len(block)])
        words >>= self._bits[:, : len(block)]
        return words


class MarkerReader:
    """A counter of marker mismatches, which are the dark ones and lit zeros of a frame."""

    def __init__(self, frame_slots: int, zeros: Sequence[int], ones: Sequence[int]) -> None:
        word, bit = np.divmod(np.array([*ones, *zeros], np.int64), _WORD_SLOTS)
        used, row = np.unique(word, return_inverse=True)
        self._words = _Words(frame_slots, used * _WORD_SLOTS)
        self._mask = np.zeros((len(used), 1), np.uint64)
        self._expected = np.zeros_like(self._mask)
        values = (1 << bit).astype(np.uint64)
        np.bitwise_or.at(self._mask[:, 0], row, values)
        np.bitwise_or.at(self._expected[:, 0], row[: len(ones)], values[: len(ones)])

    def mismatches(self, frames: Bits) -> Integers:
        """Return the number of mismatches in each row of `frames`."""
        counts = np.empty(len(frames), np.int64)
        for block in blocks(frames):
            words = self._words.read(frames[block])
            words ^= self._expected
            words &= self._mask
            wrong = np.bitwise_count(words)
            counts[block] = wrong[0] if len(wrong) == 1 else wrong.sum(axis=0, dtype=np.uint32)
        return counts


class PatternFinder:
    """A search for the first position at which the slots at `offsets` equal `wanted`.

    The offsets are tested in order, so those most likely to rule a position out should come first.
    """

    def __init__(self, offsets: Integers, wanted: Flags) -> None:
        self._offsets, self._wanted = offsets, wanted
        self._probes = list(zip(offsets.tolist(), wanted.tolist(), strict=True))
        self._by_bit: list[list[tuple[int, int]]] = [[] for _ in range(8)]
        for offset, lit in self._probes[:_FIRST_PROBES]:
            self._by_bit[offset % 8].append((offset // 8, lit))

    def first(self, lit: Flags, count: int) -> int | None:
        """Return the lowest of the first `count` starts at which the pattern is found."""
        if not lit.any():
            return None
        search = self._first_of_few if len(lit) <= _FEW_SLOTS else self._first_of_many
        return search(lit, count)

    def _first_of_few(self, lit: Flags, count: int) -> int | None:
        """Search a short buffer, held as one Python integer with a bit for each slot."""
        bits = int.from_bytes(np.packbits(lit, bitorder="little").tobytes(), "little")
        dark_or_lit, agree = (bits ^ (1 << len(lit)) - 1, bits), (1 << count) - 1
        for offset, wanted in self._probes:
            if not (agree := agree & dark_or_lit[wanted] >> offset):
                return None
        return (agree & -agree).bit_length() - 1

    def _first_of_many(self, lit: Flags, count: int) -> int | None:
        """Search a long buffer, held as packed 64-bit words."""
        packed = np.concatenate([np.packbits(lit, bitorder="little"), np.zeros(16, np.uint8)])
        dark_or_lit = ~packed, packed
        # Each bit stands for one starting position that still matches. The offsets are grouped by
        # their remainder modulo 8, so that each group needs only one shift.
        words = np.full(count // 64 + 2, np.iinfo(np.uint64).max, "<u8")
        agree = words.view(np.uint8)
        for probes in reversed(self._by_bit):
            carry = words[1:] << 63
            words >>= 1
            words[:-1] |= carry
            for byte, wanted in probes:
                agree &= dark_or_lit[wanted][byte : byte + len(agree)]
        live = np.flatnonzero(words != 0)
        if not len(live):
            return None
        bits = np.flatnonzero(np.unpackbits(words[live].view(np.uint8), bitorder="little") != 0)
        starts = 64 * live[bits >> 6] + (bits & 63)
        starts = starts[starts < count]
        for first in range(_FIRST_PROBES, len(self._offsets), _PROBES_AT_ONCE):
            if not len(starts):
                break
            some = slice(first, first + _PROBES_AT_ONCE)
            seen = lit[starts[:, np.newaxis] + self._offsets[some]]
            starts = starts[(seen == self._wanted[some]).all(axis=1)]
        return int(starts[0]) if len(starts) else None


class SymbolReader:
    """Collects the slots of each symbol into an integer, slot i in bit i."""

    def __init__(self, frame_slots: int, data_slots: Integers) -> None:
        self._data_slots = data_slots
        first = data_slots[:, 0]
        within = data_slots - first[:, np.newaxis]
        self._words = _Words(frame_slots, first) if within.max() < _WORD_SLOTS else None
        self._word_type = np.uint32 if within.max() < 32 else np.uint64
        # Slots that have the same number of marker slots before them move down together.
        bits = np.arange(data_slots.shape[1])
        skipped = within - bits
        run = np.cumsum(np.diff(skipped, axis=1, prepend=0) > 0, axis=1)
        self._runs = [
            (
                (skipped * (run == number)).max(axis=1, keepdims=True).astype(self._word_type),
                ((run == number) << bits).sum(axis=1, keepdims=True).astype(self._word_type),
            )
            for number in range(run.max() + 1)
        ]

    def patterns(self, block: Bits) -> Integers:
        """Return one row for each frame of a block, and one column for each symbol."""
        if self._words is None:
            slots = block.take(self._data_slots, axis=1)
            return (slots @ (1 << np.arange(slots.shape[-1]))).astype(np.int64)
        words = self._words.read(block)
        words = words.astype(self._word_type, copy=False)
        patterns = words & self._runs[0][1]
        for shift, mask in self._runs[1:]:
            moved = words >> shift
            moved &= mask
            patterns |= moved
        return np.asarray(patterns.T, np.int64)
