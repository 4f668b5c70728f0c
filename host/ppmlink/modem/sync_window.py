"""The statistical tests that decide whether a window of frames shows the marker.

They use only integers, so that firmware/core/window.c reaches exactly the same decisions.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Integers, read_only
from ppmlink.modem.levels import Levels
from ppmlink.modem.sync_rule import STEPS, SyncRule

LOCK_BITS = 38
"""The log-likelihood ratio of a marker against random slots, in bits, that a lock needs."""
LEAST_LEAD = 2
"""The least product of contrast and lead with which a shift stands out.

That product is a quarter of the log-likelihood ratio of the best shift against the next, in nats.
"""
LAST_BITS, LAST_ERROR_FREE_BITS = 26, 16
"""The ratios that replace `LOCK_BITS` at the end of a recording, with and without mismatches.

They can be lower because the last window is one trial and not millions.
"""
# A shift stands out only if the chi-squared of its ones against its zeros reaches this value. It is
# 4.5 standard deviations, which is ample for confirming an alignment that is already known.
_CHI_SQUARED = 20
_LOG_FRACTION_BITS = 20


class Window(NamedTuple):
    """The statistics of some frames that were added slot by slot and correlated with the marker."""

    rule: SyncRule
    frames: int
    unit: int
    """The count of a fully lit slot: 1 for hard slots, and `STEPS` for soft ones."""
    best: int
    """The lowest shift with the highest score."""
    lead: int
    """The best shift's score less the next highest score."""
    ones: int
    zeros: int
    squares: int
    """`ones` and `zeros` add up the per-slot totals under the best shift's ones and zeros.

    `squares` adds up the squares of the same totals.
    """
    data: int
    data_slots: int
    """The number of a frame's slots outside the marker. `data` adds up their totals."""
    contrast_at_zero: int
    """The contrast of shift 0, which is the present alignment when there is a lock."""
    levels: Levels = Levels()
    """The dark level and the amplitude of soft slots at the window's end."""

    @property
    def contrast(self) -> int:
        """The mean of the ones less that of the zeros, times `full_contrast`."""
        return self.ones * self.rule.zeros - self.zeros * self.rule.ones

    @property
    def full_contrast(self) -> int:
        """The value that `contrast` has when every one is lit and every zero is dark."""
        return self.frames * self.unit * self.rule.ones * self.rule.zeros

    @property
    def mismatches(self) -> int:
        """The number of dark ones and lit zeros at the best shift, in sixteenths."""
        dark_ones = self.frames * self.unit * self.rule.ones - self.ones
        return (dark_ones + self.zeros) * STEPS // self.unit

    def stands_out(self) -> bool:
        """Return whether the best shift is significantly better than all others and than chance."""
        rule, contrast, lit = self.rule, self.contrast, self.ones + self.zeros
        slots = self.frames * (rule.ones + rule.zeros)
        spread = rule.ones * rule.zeros * lit * (slots * self.unit - lit)
        return (
            contrast * self.lead >= LEAST_LEAD * STEPS * self.unit * self.full_contrast
            and slots * contrast**2 >= _CHI_SQUARED * spread
        )

    def locks(self, *, last: bool = False) -> bool:
        """Return whether the best shift passes every test for a new lock.

        `last` lowers the thresholds, for a window that the end of a recording cuts short.
        """
        if last and not self.mismatches:
            return (
                self.lead > 0
                and self._has_marker_shape()
                and self._llr_reaches(LAST_ERROR_FREE_BITS)
            )
        bits = LAST_BITS if last else LOCK_BITS
        return self.stands_out() and self._has_marker_shape() and self._llr_reaches(bits)

    def _has_marker_shape(self) -> bool:
        """Return whether the window looks like a marker among data, and not like periodic light.

        Light that flickers in step with the frames is not random, so it can pass the other tests.
        Two things give it away. Slow on/off light makes the data slots as bright as the ones, which
        `rule.data_share` forbids. Flicker lights some ones more than others, so the variance within
        the ones and within the zeros, beyond noise, must not exceed the variance between the two
        groups.
        """
        o, z, frames, contrast = self.rule.ones, self.rule.zeros, self.frames, self.contrast
        data_contrast = o * (self.data * z - self.zeros * self.data_slots)
        # This is the sum of squares within the ones and within the zeros, less what noise explains.
        scatter = frames * o * z * (self.squares - self.unit * (self.ones + self.zeros))
        scatter -= (frames - 1) * (self.ones**2 * z + self.zeros**2 * o)
        # A real link may distort one marker slot, so some scatter is allowed. Flicker also fits
        # other shifts, so the test is three times stricter if the lead is under a quarter of rise *
        # contrast for each frame.
        clear_lead = 4 * self.lead * o * z >= STEPS * self.rule.rise * contrast
        return (
            STEPS * data_contrast <= self.rule.data_share * contrast * self.data_slots
            and (1 if clear_lead else 3) * (o + z) * scatter <= frames * contrast**2
        )

    def _llr_reaches(self, bits: int) -> bool:
        """Return whether the log-likelihood ratio of a marker against random slots reaches `bits`.

        The ratio compares ones and zeros that are lit at two different rates with marker slots that
        are all lit at one rate.
        """
        all_ones = self.frames * self.unit * self.rule.ones
        all_zeros = self.frames * self.unit * self.rule.zeros
        ratio = (
            _entropy(self.ones + self.zeros, all_ones + all_zeros)
            - _entropy(self.ones, all_ones)
            - _entropy(self.zeros, all_zeros)
        )
        return ratio >= bits * self.unit << _LOG_FRACTION_BITS


def most_lit_zeros(rule: SyncRule, frames: int) -> Integers:
    """Return, for each count of lit ones, the most lit zeros that still give `LOCK_BITS`.

    The entry is -1 where no count does. The table errs in favour of a lock, so it can rule windows
    out before the exact tests are run.
    """
    return _most_lit_zeros(frames * rule.ones, frames * rule.zeros, LOCK_BITS)


@lru_cache(maxsize=64)
def _most_lit_zeros(all_ones: int, all_zeros: int, least_bits: int) -> Integers:
    """Build the table of `most_lit_zeros` by a binary search on all of its entries at once."""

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
    """Return slots * H(lit / slots) in fixed-point bits, where H is the binary entropy."""
    return slots * _log2(slots) - lit * _log2(lit) - (slots - lit) * _log2(slots - lit)


def _log2(value: int) -> int:
    """Return log2(value) in fixed point. Each squaring of the mantissa yields one more bit."""
    result = max(value.bit_length() - 1, 0)
    mantissa = (value << 30) >> result
    for _ in range(_LOG_FRACTION_BITS):
        mantissa = mantissa * mantissa >> 30
        carry = mantissa >> 31
        result, mantissa = 2 * result + carry, mantissa >> carry
    return result
