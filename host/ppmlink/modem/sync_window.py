"""The verdict on one window of frames, in integers. firmware/core/window.c gives the same."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Integers, read_only
from ppmlink.modem.levels import Levels
from ppmlink.modem.sync_rule import STEPS, SyncRule

LOCK_BITS = 38
"""The log-likelihood ratio of a marker against random slots that a lock needs."""
LEAST_LEAD = 2
"""Contrast times lead: a quarter of the log-likelihood ratio of two shifts, in nats."""
LAST_BITS, LAST_FLAWLESS_BITS = 26, 16
"""The last window of a recording is one trial and not millions, so it needs less."""
# 4.5 standard deviations: ample for an alignment that is already known.
_CHI_SQUARED = 20
_LOG_FRACTION_BITS = 20


class Window(NamedTuple):
    """Frames added slot by slot, and the marker tried at every shift. A lit slot counts `unit`."""

    rule: SyncRule
    frames: int
    unit: int
    best: int
    """The lowest shift with the highest score."""
    lead: int
    """Its score less the next highest."""
    ones: int
    zeros: int
    squares: int
    """The sums under the best shift's ones and zeros, and the sum of their slots' squares."""
    data: int
    data_slots: int
    contrast_here: int
    """The contrast of shift 0."""
    levels: Levels = Levels()
    """The dark level and the amplitude of soft slots at the window's end."""

    @property
    def contrast(self) -> int:
        """The mean of the ones less that of the zeros, times `full_contrast`."""
        return self.ones * self.rule.zeros - self.zeros * self.rule.ones

    @property
    def full_contrast(self) -> int:
        return self.frames * self.unit * self.rule.ones * self.rule.zeros

    @property
    def mismatches(self) -> int:
        """Dark ones and lit zeros, in sixteenths."""
        dark_ones = self.frames * self.unit * self.rule.ones - self.ones
        return (dark_ones + self.zeros) * STEPS // self.unit

    def stands_out(self) -> bool:
        """Whether the best shift is clear of chance, and of every other shift."""
        rule, contrast, lit = self.rule, self.contrast, self.ones + self.zeros
        slots = self.frames * (rule.ones + rule.zeros)
        spread = rule.ones * rule.zeros * lit * (slots * self.unit - lit)
        return (
            contrast * self.lead >= LEAST_LEAD * STEPS * self.unit * self.full_contrast
            and slots * contrast**2 >= _CHI_SQUARED * spread
        )

    def locks(self, *, last: bool = False) -> bool:
        """Whether the best shift may be taken up. `last` is for the end of a recording."""
        if last and not self.mismatches:
            return self.lead > 0 and self._fits() and self._has_bits(LAST_FLAWLESS_BITS)
        bits = LAST_BITS if last else LOCK_BITS
        return self.stands_out() and self._fits() and self._has_bits(bits)

    def _fits(self) -> bool:
        """Light that flickers in step with the frames is not random, but is no signal either."""
        o, z, frames, contrast = self.rule.ones, self.rule.zeros, self.frames, self.contrast
        data_contrast = o * (self.data * z - self.zeros * self.data_slots)
        # The scatter among the ones and among the zeros, less what noise explains.
        scatter = frames * o * z * (self.squares - self.unit * (self.ones + self.zeros))
        scatter -= (frames - 1) * (self.ones**2 * z + self.zeros**2 * o)
        # A link may garble a marker slot. So may flicker, but that fits other shifts as well.
        sure = 4 * self.lead * o * z >= STEPS * self.rule.rise * contrast
        return (
            STEPS * data_contrast <= self.rule.data_share * contrast * self.data_slots
            and (1 if sure else 3) * (o + z) * scatter <= frames * contrast**2
        )

    def _has_bits(self, bits: int) -> bool:
        all_ones = self.frames * self.unit * self.rule.ones
        all_zeros = self.frames * self.unit * self.rule.zeros
        ratio = (
            _entropy(self.ones + self.zeros, all_ones + all_zeros)
            - _entropy(self.ones, all_ones)
            - _entropy(self.zeros, all_zeros)
        )
        return ratio >= bits * self.unit << _LOG_FRACTION_BITS


def most_lit_zeros(rule: SyncRule, frames: int) -> Integers:
    """For each count of lit ones, the most lit zeros that leave enough for a lock; or -1."""
    return _most_lit_zeros(frames * rule.ones, frames * rule.zeros, LOCK_BITS)


@lru_cache(maxsize=64)
def _most_lit_zeros(all_ones: int, all_zeros: int, least_bits: int) -> Integers:
    def entropy(lit: Integers, slots: int) -> NDArray[np.float64]:
        parts = np.maximum([lit, slots - lit], 1e-9)
        return np.asarray(-(parts * np.log2(parts / slots)).sum(axis=0))

    # Each of a slot's four logarithms is rounded down by less than two of its last bits.
    rounding = 4 * (all_ones + all_zeros) / (1 << _LOG_FRACTION_BITS)
    ones, most = np.arange(all_ones + 1), np.full(all_ones + 1, -1)
    for bit in reversed(range((all_zeros + 1).bit_length())):
        zeros = np.minimum(most + (1 << bit), all_zeros)
        bits = entropy(ones + zeros, all_ones + all_zeros)
        bits -= entropy(ones, all_ones) + entropy(zeros, all_zeros)
        enough = (ones * all_zeros > zeros * all_ones) & (bits >= least_bits - rounding)
        most = np.where(enough, zeros, most)
    return read_only(most)


def _entropy(lit: int, slots: int) -> int:
    """Minus the log-likelihood of slots at their own density."""
    return slots * _log2(slots) - lit * _log2(lit) - (slots - lit) * _log2(slots - lit)


def _log2(value: int) -> int:
    """In fixed point, a bit at a time: squaring a number doubles its logarithm."""
    result = max(value.bit_length() - 1, 0)
    mantissa = (value << 30) >> result
    for _ in range(_LOG_FRACTION_BITS):
        mantissa = mantissa * mantissa >> 30
        carry = mantissa >> 31
        result, mantissa = 2 * result + carry, mantissa >> carry
    return result
