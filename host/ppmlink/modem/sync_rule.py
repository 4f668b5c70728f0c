"""The synchronizer's parameters, which are derived here from a scheme's marker.

docs/how-it-works.md explains the algorithm. The host computes these numbers and uploads them to the
board, so that both synchronize alike. The fields of `SyncRule` are named as on the wire.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppmlink.arrays import cyclic_correlation
from ppmlink.errors import InputError
from ppmlink.modem.layout import guard_lead
from ppmlink.modem.scheme import Scheme

STEPS = 16
"""The fixed-point scale: soft slots, weights and mean mismatches are counted in sixteenths."""

# A block is made long enough for frames * zeros * ones / (zeros + ones) to reach this number. It
# then gives a lock with up to 25% of its slots flipped.
_WINDOW_SLOTS = 48
# A block is also made long enough for the true shift to lead all others by this score when there is
# no noise. Three blocks then tell the shifts apart with 33% of the slots flipped.
_WINDOW_LEAD = 16
_LEAST_FRAMES, _MOST_WINDOW = 2, 96
# These are the log-likelihood ratios, in bits, of an error-free shortest window and of a trigger.
# Random slots imitate the first at one position in 10^12, and the second at one in 10^6.
_SHORTEST_BITS, _TRIGGER_BITS = 40, 20
# The weights of ones and zeros are optimal at this flip probability, and nearly so at any other.
_WEIGHTS_FLIP = 0.2
# A board counts in bytes and sums in 16 bits. It decodes frames of up to 1024 slots, and a hunt
# may keep three quarters of its ring waiting.
_MOST_FRAMES, _MOST_SUM, _BOARD_FRAME_SLOTS, _BOARD_SLOTS = 255, 65_535, 1024, 98_303
# Audits are at most this many longest windows apart, so they cost little beside decoding.
_AUDIT_IN_LONGEST = 16
# The CUSUM's limit is this log-likelihood ratio, in nats. Noise reaches it once in 10^4 frames.
_ALARM_NATS = 7
# With guard sync, a block is long enough for every wrong shift to meet this many pulses on average,
# and for its levels to be measured. The longest window has this many blocks.
_GUARD_PULSES, _LEAST_GUARD_BLOCK_SLOTS, _GUARD_BLOCKS = 16, 1024, 16
_MOST_GUARD_BLOCK_SLOTS = 1 << 21  # This bounds the memory that waiting frames take.


class CusumSettings(NamedTuple):
    """The settings of the CUSUM that monitors a lock, in sixteenths of a mismatch."""

    level: int
    """The mean mismatches in a frame at the true alignment."""
    allowance: int
    """The amount that is subtracted from each frame's mismatches before they are added to the sum.
    """
    limit: int
    """The sum at which an alarm is raised."""
    noisy: bool
    """Whether the allowance is so large that it could hide a slip if the noise were to fall."""


@dataclass(frozen=True)
class SyncRule:
    """The parameters by which both the host and the board synchronize. Lengths are in frames."""

    window: int
    """The length of a block, the standard window, which locks with up to 25% of its slots flipped.
    """
    shortest: int
    """The length of the shortest window, which holds 40 bits of evidence if it has no mismatch."""
    longest: int
    """The length of the longest window, which is 1, 2, 4 or 6 blocks."""
    cue: int
    """The length of a trigger: this many error-free markers in a row start a window of their own.
    """
    rise: int
    """The number of mismatches that a wrong alignment is assumed to add to each frame."""
    one_weight: int
    """The score that a lit one adds to a shift. A lit zero subtracts `STEPS - one_weight`."""
    data_share: int
    """The greatest mean level of the data slots that a lock accepts.

    It is given in sixteenths of the way from the zeros' level to the ones', and is halfway from the
    brightest symbols' to the ones'.
    """
    ones: int
    zeros: int

    @staticmethod
    def of(scheme: Scheme) -> "SyncRule":
        """Return the rule for a scheme that has a marker or guard sync."""
        if scheme.sync_kind == "none":
            raise InputError(
                'sync.kind "none" has no marker to synchronize on, so only the model can run it; '
                "use `ppmlink simulate`, or a scheme with a marker"
            )
        return _rule(scheme) if scheme.ones else _guard_rule(scheme)

    @property
    def audit(self) -> int:
        """The greatest number of frames between two verifications of a noisy link."""
        return _AUDIT_IN_LONGEST * self.longest if self.ones else self.window

    @property
    def short_lengths(self) -> list[int]:
        """The window lengths from `shortest` up to one block, growing by half each time."""
        lengths = [self.shortest]
        while lengths[-1] < self.window:
            lengths.append(min(lengths[-1] + (lengths[-1] + 1) // 2, self.window))
        return lengths

    @property
    def block_lengths(self) -> list[int]:
        """The lengths of a hunt's scheduled windows: a block, half the longest, and the longest."""
        half = max(self.longest // 2, self.window)
        return sorted({self.window, half, self.longest})

    def cusum_settings(self, level: int) -> CusumSettings:
        """Return the CUSUM's settings for a mean of `level` sixteenths of a mismatch in a frame.

        Let m be that mean, N the number of marker slots, R = `rise`, and c = 1 - 2m/N the contrast.
        A slip adds Rc mismatches to a frame, so the allowance lies halfway, at m + Rc/2. The limit
        is 3R/2 + 7m(1 - m/N)/(Rc), where m(1 - m/N) is the variance of a frame's mismatches. A link
        with m up to 5R/8 counts as clean and is given m = R/2, so that its CUSUM never needs tuning
        again.
        """
        marker = self.ones + self.zeros
        noisy = 8 * level > 5 * STEPS * self.rise
        level = min(level, 7 * marker) if noisy else STEPS * self.rise // 2
        rise = self.rise * (STEPS * marker - 2 * level)
        limit = 3 * STEPS * self.rise // 2 + _ALARM_NATS * level * (STEPS * marker - level) // rise
        return CusumSettings(level, level + max(1, rise // (2 * marker)), limit, noisy)


@lru_cache(maxsize=32)
def _rule(scheme: Scheme) -> SyncRule:
    """Derive the parameters from the marker, within the limits of the board's memory."""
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
        cue=math.ceil(_TRIGGER_BITS / frame_bits),
        rise=min(scheme.index, fewer) or max(1, fewer // 2),
        one_weight=one_weight,
        data_share=STEPS // 2 - (ones - round(scheme.peak_duty * n)) * STEPS // (2 * data),
        ones=ones,
        zeros=zeros,
    )


@lru_cache(maxsize=32)
def _guard_rule(scheme: Scheme) -> SyncRule:
    """Derive the lengths of the windows in sync_guard.py. Only the host runs that synchronizer."""
    n, lead = scheme.frame_slots, guard_lead(scheme.codewords, scheme.guard_slots)
    window = math.ceil(max(_GUARD_PULSES / lead, _LEAST_GUARD_BLOCK_SLOTS / n))
    if window * n > _MOST_GUARD_BLOCK_SLOTS:
        raise InputError(
            f"the guard slots of {scheme.name!r} show its alignment only after {window} symbols, "
            "which is more than the receiver holds; use fewer slots in a symbol, or a marker"
        )
    unused = dict.fromkeys(("cue", "rise", "one_weight", "data_share", "ones"), 0)
    longest = _GUARD_BLOCKS * window
    return SyncRule(window, window, longest, zeros=scheme.guard_slots, **unused)


def _one_weight(data_duty: float) -> int:
    """Return the weight of a marker's one, in sixteenths, if `data_duty` of the data is lit.

    At a wrong shift a marker slot mostly lands on data, so it gives evidence to the extent that it
    differs from data. When data is mostly dark, a one therefore weighs more than a zero.
    """
    lit = _WEIGHTS_FLIP + (1 - 2 * _WEIGHTS_FLIP) * data_duty
    share = (1 - math.log(lit / (1 - lit)) / math.log(1 / _WEIGHTS_FLIP - 1)) / 2
    return min(max(round(STEPS * share), 2), STEPS - 2)


def _least_lead(scheme: Scheme, one_weight: int) -> float:
    """Return the true shift's mean lead over the next best, in a clean frame of random data."""
    n = scheme.frame_slots
    mean, weights = np.zeros((2, n))
    mean[scheme.data_slots] = scheme.codewords.mean(axis=0)
    mean[list(scheme.ones)] = 1
    weights[list(scheme.ones)], weights[list(scheme.zeros)] = one_weight, one_weight - STEPS
    scores = cyclic_correlation(mean, weights) / STEPS
    # The lead is rounded so that the FFT's rounding errors cannot change a window's length.
    return max(round(float(scores[0] - scores[1:].max()), 6), 1 / STEPS)
