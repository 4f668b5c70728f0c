"""The constants of the synchronizer. docs/how-it-works.md states the rule that they belong to."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppmlink.arrays import cyclic_correlation
from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme

STEPS = 16
"""Soft slots, weights and mean mismatches are all whole numbers of sixteenths."""

# With window * zeros * ones / (zeros + ones) this large, a window gives a lock up to 25% flips.
_WINDOW_SLOTS = 48
# With this lead over every other shift in a clean window, three tell them apart at 33% flips.
_WINDOW_LEAD = 16
_LEAST_FRAMES, _MOST_WINDOW = 2, 96
# Random slots form a flawless shortest window at one slot in 10^12, and a cue at one in 10^6.
_SHORTEST_BITS, _CUE_BITS = 40, 20
# The weights are the best for this share of flips, and near the best for any other.
_WEIGHTS_FLIP = 0.2
# A board counts in bytes and sums in 16 bits. It decodes frames of up to 1024 slots, and a hunt
# may keep three quarters of its ring waiting.
_MOST_FRAMES, _MOST_SUM, _BOARD_FRAME_SLOTS, _BOARD_SLOTS = 255, 65_535, 1024, 98_303
# Seldom enough to cost little beside decoding.
_AUDIT_IN_LONGEST = 16
# The CUSUM's limit as a log-likelihood ratio, in nats: noise reaches it once in 10^4 frames.
_ALARM_NATS = 7


class Watch(NamedTuple):
    """What a locked receiver expects of each frame's mismatches, in sixteenths."""

    level: int
    allowance: int
    limit: int
    noisy: bool
    """A wrong alignment on a cleaner link could stay within the allowance."""


@dataclass(frozen=True)
class SyncRule:
    """The numbers that the host and the board both synchronize by. Lengths are in frames."""

    window: int
    """A hunt examines the stream in blocks of this length."""
    shortest: int
    longest: int
    """The first and the last length of a window that grows."""
    cue: int
    """This many flawless markers in a row start a window of their own."""
    rise: int
    """The mismatches in a frame that a wrong alignment is taken to add."""
    one_weight: int
    """What a lit one adds to a shift's score; a lit zero takes off the rest of `STEPS`."""
    data_share: int
    """How bright data may be, in sixteenths of the way from the zeros to the ones."""
    ones: int
    zeros: int

    @staticmethod
    def of(scheme: Scheme) -> "SyncRule":
        """Return the rule for a scheme that has a marker."""
        if scheme.sync_kind == "none":
            raise InputError(
                'sync.kind "none" has no marker to synchronize on, so only the model can run it; '
                "use `ppmlink simulate`, or a scheme with a marker"
            )
        return _rule(scheme)

    @property
    def audit(self) -> int:
        """The most frames between two examinations of a noisy link."""
        return _AUDIT_IN_LONGEST * self.longest

    @property
    def short_lengths(self) -> list[int]:
        """The lengths through which a window grows to a block."""
        lengths = [self.shortest]
        while lengths[-1] < self.window:
            lengths.append(min(lengths[-1] + (lengths[-1] + 1) // 2, self.window))
        return lengths

    @property
    def block_lengths(self) -> list[int]:
        """The lengths of the windows that tile a hunt."""
        half = max(self.longest // 2, self.window)
        return sorted({self.window, half, self.longest})

    def watch(self, level: int) -> Watch:
        """Return the CUSUM's settings for frames with `level` sixteenths of a mismatch each."""
        marker = self.ones + self.zeros
        noisy = 8 * level > 5 * STEPS * self.rise
        level = min(level, 7 * marker) if noisy else STEPS * self.rise // 2
        rise = self.rise * (STEPS * marker - 2 * level)
        limit = 3 * STEPS * self.rise // 2 + _ALARM_NATS * level * (STEPS * marker - level) // rise
        return Watch(level, level + max(1, rise // (2 * marker)), limit, noisy)


@lru_cache(maxsize=32)
def _rule(scheme: Scheme) -> SyncRule:
    n, ones, zeros = scheme.frame_slots, len(scheme.ones), len(scheme.zeros)
    marker, data = ones + zeros, n - ones - zeros
    frame_bits = ones * math.log2(marker / ones) + zeros * math.log2(marker / zeros)
    shortest = max(math.ceil(_SHORTEST_BITS / frame_bits), _LEAST_FRAMES)
    one_weight = _one_weight((scheme.duty * n - ones) / data)

    # Inner markers look the same one inner frame later: only the outer one finds the frame.
    outer = scheme.frame or scheme
    z, o = len(outer.zeros), len(outer.ones)
    room = _BOARD_SLOTS // n if n <= _BOARD_FRAME_SLOTS else math.inf
    to_tell_apart = min(_WINDOW_LEAD / _least_lead(scheme, one_weight), room / 8)
    window = max(-(-_WINDOW_SLOTS * (z + o) // (z * o)), int(to_tell_apart), shortest)
    window = min(window, _MOST_WINDOW)
    most = min(_MOST_FRAMES, room - 2 * window, _MOST_SUM * room / _BOARD_SLOTS)
    blocks = next((count for count in (6, 4, 2) if count * window <= most), 1)

    fewer = min(ones, zeros)
    return SyncRule(
        window=window,
        shortest=shortest,
        longest=blocks * window,
        cue=math.ceil(_CUE_BITS / frame_bits),
        rise=min(scheme.index, fewer) or max(1, fewer // 2),
        one_weight=one_weight,
        data_share=STEPS // 2 - (ones - round(scheme.peak_duty * n)) * STEPS // (2 * data),
        ones=ones,
        zeros=zeros,
    )


def _one_weight(data_duty: float) -> int:
    """A marker slot tells as much as it differs from data: where that is dark, ones tell more."""
    lit = _WEIGHTS_FLIP + (1 - 2 * _WEIGHTS_FLIP) * data_duty
    share = (1 - math.log(lit / (1 - lit)) / math.log(1 / _WEIGHTS_FLIP - 1)) / 2
    return min(max(round(STEPS * share), 2), STEPS - 2)


def _least_lead(scheme: Scheme, one_weight: int) -> float:
    """The mean lead of the true shift over the next best, in a clean frame of random data."""
    n = scheme.frame_slots
    mean, weights = np.zeros((2, n))
    mean[scheme.data_slots] = scheme.codewords.mean(axis=0)
    mean[list(scheme.ones)] = 1
    weights[list(scheme.ones)], weights[list(scheme.zeros)] = one_weight, one_weight - STEPS
    scores = cyclic_correlation(mean, weights) / STEPS
    # Rounded, so that the last bits of the transform decide nothing.
    return max(round(float(scores[0] - scores[1:].max()), 6), 1 / STEPS)
