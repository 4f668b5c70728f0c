"""Reading the frames that the receiver cannot deliver: very short bursts, and cut frames.

The darkness around a burst does the work of the synchronizer's window. Whole frames must cover
every pulse, which leaves few alignments, and a burst is read only if exactly one of them fits.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, Integers, Slots
from ppmlink.modem.decode import Decoder
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme

# A clean burst with more frames than this has enough whole ones for the receiver.
_MOST_FRAMES = 6


@dataclass(frozen=True, eq=False)
class Burst:
    """A group of lit slots with darkness around it. Slots `start` to `stop` were recorded."""

    lit: Integers
    start: int
    stop: float
    ending: str


@dataclass(frozen=True, eq=False)
class BurstFrames:
    """A burst cut into frames, one to a row, with their symbols and the number of mismatches."""

    first_slot: int
    frames: Bits
    symbols: NDArray[np.uint16]
    errors: int


class ShortBursts:
    """Collects short bursts from the indices of lit slots. `found` is complete after `end`."""

    def __init__(self, scheme: Scheme) -> None:
        self.found: list[Burst] = []
        self._scheme, self._decoder = scheme, Decoder(scheme)
        # One missed pulse joins two dark runs, and must not split a burst.
        self._pause = 2 * scheme.longest_dark_run + 2
        self._lit: Integers = np.zeros(0, np.int64)

    def feed(self, lit: Integers, start: int) -> None:
        """Take more lit slots. `start` is the first slot after the last gap."""
        lit = np.concatenate([self._lit, lit])
        firsts = np.append(0, np.flatnonzero(np.diff(lit) > self._pause) + 1)
        # A burst with fewer pulses than a marker is taken for interference, not a damaged frame.
        for at in np.flatnonzero(np.diff(firsts) >= len(self._scheme.ones)).tolist():
            if self._is_short(burst := lit[firsts[at] : firsts[at + 1]]):
                self.found.append(Burst(burst.copy(), start, math.inf, "dark"))
        last = lit[firsts[-1] :]
        self._lit = last if not len(last) or self._is_short(last) else last[[0, -1]]

    def end(self, start: int, stop: int, ending: str) -> None:
        """Close the segment of slots from `start` to `stop`, for the reason given by `ending`."""
        if len(self._lit) >= len(self._scheme.ones) and self._is_short(self._lit):
            self.found.append(Burst(self._lit, start, stop, ending))
        self._lit = self._lit[:0]

    def _is_short(self, lit: Integers) -> bool:
        return bool(lit[-1] - lit[0] < _MOST_FRAMES * self._scheme.frame_slots)

    def fit(self, burst: Burst) -> BurstFrames | None:
        """Return the burst's frames if exactly one alignment fits it, and None otherwise."""
        scheme, n = self._scheme, self._scheme.frame_slots
        tolerated = (scheme.min_distance - 1) // 2
        # The first pulse is the marker's first at the latest, unless that one was missed.
        latest = sorted(scheme.ones)[: tolerated + 1][-1]
        fits = []
        for first in range(int(burst.lit[0]) - latest, int(burst.lit[0]) + 1):
            frames = np.zeros(((burst.lit[-1] - first) // n + 1, n), np.uint8)
            frames.flat[burst.lit - first] = 1
            if np.count_nonzero(frames[:, scheme.ones] == 0) > tolerated:
                continue
            symbols, _ = self._decoder.decode(frames)
            errors = np.count_nonzero(frames.ravel() != modulate(scheme, symbols))
            if errors <= tolerated:
                fits.append(BurstFrames(first, frames, symbols.astype(np.uint16), int(errors)))
        return fits[0] if len(fits) == 1 and self._is_unambiguous(fits[0], burst) else None

    def _is_unambiguous(self, fit: BurstFrames, burst: Burst) -> bool:
        """Return whether the recorded slots alone decide every symbol.

        Slots that were not recorded are filled in as dark, and that filling must not choose a
        symbol.
        """
        scheme = self._scheme
        for row, frame in enumerate(fit.frames):
            for slots, symbol in zip(scheme.data_slots, fit.symbols[row], strict=True):
                at = fit.first_slot + row * scheme.frame_slots + slots
                seen = (burst.start <= at) & (at < burst.stop)
                if not seen.all():
                    distances = (scheme.codewords[:, seen] != frame[slots[seen]]).sum(axis=1)
                    if np.count_nonzero(distances <= distances[symbol]) > 1:
                        return False
        return True


def read_cut_frame(
    scheme: Scheme, slots: Slots, offset: int, usual_errors: float
) -> NDArray[np.uint16]:
    """Decode a frame of which only `slots`, from position `offset` on, were recorded.

    The result has one row of symbols, or none if they are uncertain. They are certain if only
    marker slots are missing, if every pulse is present, so that the missing slots were dark, or if
    the pulses that are present belong to one codeword only.
    `usual_errors` is the mean number of mismatches in the neighbouring frames.
    """
    frame = np.zeros((1, scheme.frame_slots), slots.dtype)
    frame[0, list(scheme.ones)] = 1
    frame[0, offset : offset + len(slots)] = slots
    symbols, _ = Decoder(scheme).decode(frame)
    errors = int(np.sum((frame[0] > 0.5) != modulate(scheme, symbols)))
    if offset <= scheme.data_slots.min() and scheme.data_slots.max() < offset + len(slots):
        # The factor of 2 is empirical. It keeps a noisy frame, and rejects what is no frame.
        readable = bool(errors <= 2 * usual_errors)
    else:
        # Flips must be rare, since one could stand in for a pulse that was cut off.
        readable = errors == 0 and usual_errors < 0.01 and np.ptp(scheme.codewords.sum(axis=1)) == 0
        if not readable and usual_errors < 0.01:
            return _only_fit(scheme, frame[0] > 0.5, offset, offset + len(slots))
    return symbols[: int(readable)].astype(np.uint16)


def _only_fit(scheme: Scheme, lit: NDArray[np.bool_], start: int, stop: int) -> NDArray[np.uint16]:
    """Return a row of the only symbols that agree with a frame's slots from `start` to `stop`.

    The result has no rows if none agree, or several. The slot beside the cut is not trusted, since
    only a part of it may have been recorded.
    """
    known = np.zeros(len(lit), bool)
    known[start + (start > 0) : stop - (stop < len(lit))] = True
    places = scheme.data_slots.reshape(scheme.symbols_per_frame, -1)
    fits = np.array([((scheme.codewords == lit[p]) | ~known[p]).all(axis=1) for p in places])
    symbols: NDArray[np.intp] = fits.argmax(axis=1)[None]
    agrees = np.array_equal(modulate(scheme, symbols)[known], lit[known])
    return symbols[: int(agrees and fits.sum() == len(places))].astype(np.uint16)
