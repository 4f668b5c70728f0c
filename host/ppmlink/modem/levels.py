"""The receiver estimates the dark and lit levels of soft slots from the slots themselves.

Fading, a change of range and the gain of an instrument all move these levels. Every estimate here
moves with the slots, so the receiver gives the same frames for any positive gain and any offset.
"""

import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, Slots
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import STEPS, SyncRule

# The decoder's levels are averaged over this many of the synchronizer's blocks. More would steady
# them further, and fewer would follow a fade sooner.
_AVERAGED_BLOCKS = 2
_EIGHTHS = np.array([1, 3, 5, 7]) / 8


class Levels(NamedTuple):
    """The value of a dark slot, and how much a pulse adds to it."""

    dark: float = 0.0
    amplitude: float = 1.0


@np.errstate(all="ignore")
def quantize(slots: Slots, dark: float | Slots, amplitude: float | Slots) -> Bits:
    """Return soft slots in sixteenths, from 0 at a quarter of a pulse to 16 at three quarters.

    Sums of whole numbers do not depend on how the stream was cut up. Noise that is clipped to this
    range also spreads no more widely than hard slots do, so the same thresholds serve both kinds.
    With no amplitude at all, as when most pulses bring no photon, any slot above `dark` is lit.
    """
    steps = slots - dark
    steps *= np.divide(2 * STEPS, amplitude, dtype=steps.dtype)
    steps -= (STEPS - 1) / 2
    steps[np.isnan(steps)] = 0  # A missing slot counts as dark.
    return steps.clip(0.0, float(STEPS), out=steps).astype(np.uint8)


class BlindLevels:
    """Estimates the levels of slots whose alignment is not known.

    The scheme says what share of the slots are lit. The lit level is therefore the mean of that
    share of the brightest slots, and the dark level is the mean of the others. Each mean is taken
    over four quantiles, so that a few wild values cannot move it.
    """

    def __init__(self, scheme: Scheme) -> None:
        lightest_symbol = int(scheme.codewords.sum(axis=1).min())
        fewest_pulses = len(scheme.ones) + scheme.symbols_per_frame * lightest_symbol
        surely_dark, surely_lit = 1 - scheme.peak_duty, fewest_pulses / scheme.frame_slots
        if not scheme.ones:  # Guard sync relies on random data, whose duty is the mean one.
            surely_dark, surely_lit = 1 - scheme.duty, scheme.duty
        self._quantiles = (*surely_dark * _EIGHTHS, *1 - surely_lit * _EIGHTHS)

    @np.errstate(all="ignore")
    def of_rows(self, rows: Slots) -> tuple[Slots, Slots]:
        """Return the dark level and the amplitude of each row of slots, as two columns."""
        ordered = rows.copy()
        ordered.sort()
        quantiles = ordered.take(_ranks(self._quantiles, rows.shape[1]), axis=1)
        means = np.add.reduce(quantiles, axis=2)
        means /= len(_EIGHTHS)
        dark = means[:, :1]
        return dark, means[:, 1:] - dark

    def of(self, slots: Slots) -> Levels:
        """Return the levels of all these slots together."""
        dark, amplitude = self.of_rows(slots.reshape(1, -1))
        return Levels(dark.item(), amplitude.item())


@lru_cache(maxsize=64)
def _ranks(quantiles: tuple[float, ...], size: int) -> NDArray[np.intp]:
    """Return the places of the dark and the lit quantiles among `size` sorted slots."""
    return np.asarray(np.rint(np.reshape(quantiles, (2, -1)) * (size - 1)), np.intp)


def averaged_frames(scheme: Scheme) -> int:
    """Return the number of frames whose markers `GainControl` averages."""
    return _AVERAGED_BLOCKS * SyncRule.of(scheme).window


class GainControl:
    """Scales delivered frames for the decoder, so that dark is 0 and lit is 1.

    Once frames are aligned, their markers are pilots: the ones show the lit level and the zeros
    show the dark level. Each frame is scaled by the mean of its own marker and of those before it.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._pilots = list(scheme.zeros), list(scheme.ones)
        self._span_frames = averaged_frames(scheme)
        self._history: NDArray[np.float64] = np.empty((0, 2))
        """The mean of the zeros and of the ones, in each of the latest frames."""
        self._next_slot = 0

    @property
    def state(self) -> int:
        """A checksum of the history, which determines how later frames are scaled."""
        return zlib.crc32(self._history.tobytes())

    def scaled(self, position: int, frames: Slots) -> NDArray[np.float32]:
        """Return the frames that begin at slot `position`, with dark at 0 and lit at 1."""
        past = self._history if position == self._next_slot else self._history[:0]
        with np.errstate(all="ignore"):
            fresh = [
                frames.take(slots, axis=1).mean(axis=1, dtype=np.float64) for slots in self._pilots
            ]
            pilots = np.concatenate([past, np.column_stack(fresh)])
            self._history, self._next_slot = pilots[-self._span_frames :], position + frames.size
            usable = np.isfinite(pilots).all(axis=1)
            count, dark, lit = (
                self._recent_sums(np.where(usable, column, 0.0))[len(past) :, np.newaxis]
                for column in (usable, *pilots.T)
            )
            middle = np.where(count > 0, (dark + lit) / (2 * count), 0.5)
            # Noise can put the ones below the zeros, and that must not invert the frame.
            amplitude = np.where(lit != dark, np.abs(lit - dark) / count, 1.0)
            return np.asarray((frames - middle) / amplitude + 0.5, np.float32)

    def _recent_sums(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Return the moving sum of `values` over the last `_span_frames` entries."""
        return np.asarray(np.convolve(values, np.ones(self._span_frames))[: len(values)], float)
