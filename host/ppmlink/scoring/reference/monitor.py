"""A cheap test, made on every frame, of whether the present alignment still fits.

The test is a cumulative sum (CUSUM). Each frame adds the correlation with the pattern that it has
lost, less an allowance for noise, and the sum never falls below zero. After a slip the sum climbs
until it raises an alarm. An alarm only starts a search and decides nothing, so false alarms bias no
rate.
"""

from functools import lru_cache

import numpy as np

from ppmlink.arrays import Flags, cyclic_correlation
from ppmlink.modem.pattern import Prbs, start_state
from ppmlink.modem.scheme import Scheme
from ppmlink.scoring.reference.alignment import Alignment, ReferencePattern
from ppmlink.scoring.reference.change_points import SlotErrorRates

# Sums are whole numbers of this fraction of a pulse, so they do not depend on the batches.
_UNIT = 1 << 16
# Gaussian noise takes the CUSUM to its limit about once in e^14, or 10^6, excursions.
_FALSE_ALARM_NATS = 14
# A clean link has no variance to set the limit by, and one missed pulse must not start a search.
_LEAST_ALARM_PULSES = 2
# This many slots give the pattern's autocorrelation to about 1/sqrt(2^15), or 0.6%.
_SAMPLE_SLOTS = 1 << 15


@lru_cache(maxsize=8)
def _least_loss(scheme: Scheme) -> float:
    """Return the least share of its correlation that a frame loses in a slip of 1 to n slots."""
    n = scheme.frame_slots
    pattern = ReferencePattern(Prbs(31, start_state(31, 0)), scheme.alphabet)
    lit = Alignment(scheme, pattern, 0).slots(0, max(8, _SAMPLE_SLOTS // n) * n)
    centred = lit - lit.mean()
    correlation = cyclic_correlation(centred, centred)
    return max(float(1 - correlation[1 : n + 1].max() / correlation[0]), 1e-3)


class SlipMonitor:
    """A CUSUM of the correlation with the pattern that each frame has lost, in pulses."""

    def __init__(
        self, scheme: Scheme, noise: SlotErrorRates, start: int, lifetime_frames: int
    ) -> None:
        self.position = start
        """The slot at which the next frame to check begins."""
        self.last_zero = start
        """The slot at which the CUSUM was last zero. Nothing before it suggests a slip."""
        self.checked = 0
        self.remaining = lifetime_frames
        """The frames left until an alarm is forced, so that the noise is measured afresh."""
        self._n = n = scheme.frame_slots
        pulses, false_weight = scheme.duty * n, scheme.duty / (1 - scheme.duty)
        # The allowance lies halfway between the mean loss of an aligned frame and that of a frame
        # after the least harmful slip.
        margin = pulses * noise.contrast * _least_loss(scheme) / 2
        variance = pulses * noise.miss * (1 - noise.miss)
        variance += false_weight**2 * (n - pulses) * noise.false * (1 - noise.false)
        self._weights = np.array([round(false_weight * _UNIT), _UNIT], np.float64)
        self._allowed = round((pulses * (1 - noise.contrast) + margin) * _UNIT)
        self._limit = (_LEAST_ALARM_PULSES + _FALSE_ALARM_NATS * variance / (2 * margin)) * _UNIT
        self._cusum = 0

    def alarmed_by(self, lit: Flags, expected: Flags) -> bool:
        """Check whole frames from `position` on, and return whether they raise an alarm.

        Give at most `remaining` frames. Checking stops after the frame that raises the alarm.
        """
        wrong = np.flatnonzero(lit != expected)
        weights = self._weights.take(expected[wrong].view(np.uint8))
        losses = np.bincount(wrong // self._n, weights, len(lit) // self._n).astype(np.int64)
        total = np.cumsum(losses - self._allowed)
        cusum = total - np.minimum(np.minimum.accumulate(total), -self._cusum)
        over = cusum > self._limit
        alarm = bool(over.any())
        if alarm:
            cusum = cusum[: over.argmax() + 1]
        if (last_zero := cusum[::-1] == 0).any():
            self.last_zero = self.position + (len(cusum) - int(last_zero.argmax())) * self._n
        self._cusum = int(cusum[-1])
        self.position += len(cusum) * self._n
        self.checked += len(cusum)
        self.remaining -= len(cusum)
        return alarm or not self.remaining
