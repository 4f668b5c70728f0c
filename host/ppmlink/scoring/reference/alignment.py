"""A hypothesis about what was sent: which symbols, and where their frames lie."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppmlink.arrays import Bits, Flags, Integers
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import TAPS, Prbs
from ppmlink.modem.scheme import Scheme

# Symbols are generated in batches: large enough to spread the cost of a call, and small enough to
# bound the memory.
_LEAST_BATCH = 1 << 13
_MOST_BATCH = 1 << 20


def run_recurrence(head: Bits, length: int, short_lag: int) -> Bits:
    """Continue `head` along its first axis by b[i] = b[i - len(head)] ^ b[i - short_lag]."""
    long_lag = filled = len(head)
    bits = np.empty((max(length, filled), *head.shape[1:]), np.uint8)
    bits[:filled] = head
    while filled < length:
        if filled >= 2 * long_lag:  # the square of the polynomial gives the same sequence
            long_lag, short_lag = 2 * long_lag, 2 * short_lag
        size = min(short_lag, length - filled)
        far, near = bits[filled - long_lag :][:size], bits[filled - short_lag :][:size]
        bits[filled : filled + size] = far ^ near
        filled += size
    return bits[:length]


def labels_of(bits: Bits, width: int) -> Integers:
    """Join each `width` bits along the first axis into a number, the first bit lowest."""
    labels = bits[::width].astype(np.int64)
    for place in range(1, width):
        labels |= bits[place::width].astype(np.int64) << place
    return labels


class ReferencePattern:
    """The symbols of a PRBS, looked up by index and generated as they are needed.

    The next symbol that `prbs` gives has the number `index`. The symbols before it are found by
    running the recurrence backwards.
    """

    def __init__(self, prbs: Prbs, alphabet: int, index: int = 0) -> None:
        self.first = 0
        """The lowest index that has not been forgotten."""
        self._prbs, self._alphabet = prbs, alphabet
        self._symbols = self._before(index)

    def symbols(self, start: int, stop: int) -> Integers:
        """Return the symbols from index `start`, which is at least `first`, up to `stop`."""
        if (short := stop - self.first - len(self._symbols)) > 0:
            more = self._prbs.symbols(max(short, _LEAST_BATCH), self._alphabet)
            self._symbols = np.concatenate([self._symbols, more])
        return self._symbols[start - self.first : stop - self.first]

    def forget(self, before: int) -> None:
        """Discard the symbols whose index is below `before`."""
        while self.first < before:
            step = min(before - self.first, _MOST_BATCH)
            self.symbols(self.first, self.first + step)
            self._symbols = self._symbols[step:]
            self.first += step

    def _before(self, count: int) -> Integers:
        """Return the `count` symbols that precede the present state of the PRBS."""
        order, width = self._prbs.order, (self._alphabet - 1).bit_length()
        reversed_state = (self._prbs.state >> np.arange(order)[::-1] & 1).astype(np.uint8)
        symbols, tries = np.empty(0, np.int64), count
        while len(symbols) < count:
            bits = run_recurrence(reversed_state, order + tries * width, order - TAPS[order])
            labels = labels_of(bits[order:][::-1], width)
            symbols, tries = labels[labels < self._alphabet], 2 * tries
        return symbols[len(symbols) - count :]


@dataclass(frozen=True, eq=False)
class Alignment:
    """The position of the test pattern in the stream of received slots.

    With n slots and S symbols in a frame, frame k begins at slot `origin + k·n` and carries the
    pattern's symbols from index k·S on.
    """

    scheme: Scheme
    pattern: ReferencePattern
    origin: int

    @property
    def earliest(self) -> int:
        """The slot at which the first frame that can still be looked up begins."""
        frame = -(-self.pattern.first // self.scheme.symbols_per_frame)
        return self.origin + frame * self.scheme.frame_slots

    def delayed(self, slots: int) -> Self:
        """Return the alignment in which the same frames arrive `slots` slots later."""
        return replace(self, origin=self.origin + slots)

    def next_start(self, slot: int) -> int:
        """Return the slot at which the first frame at or after `slot` begins."""
        slot = max(slot, self.earliest)
        return slot + (self.origin - slot) % self.scheme.frame_slots

    def symbols(self, start: int, frames: int) -> Integers:
        """Return a row of symbols for each frame, from the one that begins at slot `start`."""
        per_frame = self.scheme.symbols_per_frame
        index = (start - self.origin) // self.scheme.frame_slots * per_frame
        return self.pattern.symbols(index, index + frames * per_frame).reshape(frames, per_frame)

    def slots(self, start: int, stop: int) -> Flags:
        """Return the slots that a noiseless link would deliver. They are dark before `earliest`."""
        n = self.scheme.frame_slots
        first = self.next_start(start - n + 1)
        frames = max(0, -(-(stop - first) // n))
        lit = modulate(self.scheme, self.symbols(first, frames)).view(np.bool_)
        if first > start:
            lit, first = np.concatenate([np.zeros(min(first, stop) - start, np.bool_), lit]), start
        return lit[start - first : stop - first]

    def forget(self, before: int) -> None:
        """Discard the frames that end before the slot `before`."""
        frame = (before - self.origin) // self.scheme.frame_slots
        self.pattern.forget(frame * self.scheme.symbols_per_frame)

    def latest_restart(self, stop: int) -> int:
        """The last slot up to `stop` at which the pattern begins again as it did at `origin`.

        A short pattern repeats, so its slots alone cannot tell these places apart.
        """
        per_frame, n = self.scheme.symbols_per_frame, self.scheme.frame_slots
        frames = max(0, (stop - self.origin) // n)
        # 64 bits are over twice the longest PRBS state, so a match is no coincidence.
        opening_symbols = 64 // self.scheme.payload_bits + 1
        symbols = self.pattern.symbols(0, frames * per_frame + opening_symbols)
        openings = np.lib.stride_tricks.sliding_window_view(symbols, opening_symbols)[::per_frame]
        return self.origin + n * int(np.flatnonzero((openings == openings[0]).all(axis=1))[-1])
