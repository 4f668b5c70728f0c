"""Following the pulse height of a recording through fades.

Soft recovery scales thousands of slots by one pulse height, so a fade can put every pulse under
the midpoint. The receiver copes with that, but darkness, mismatches and missed pulses are all
judged at the midpoint. Here the levels are measured afresh every few frames, and divided out.
"""

import math

import numpy as np

from ppmlink.arrays import Slots
from ppmlink.modem.levels import BlindLevels
from ppmlink.modem.scheme import Scheme

# The levels are measured on blocks of whole frames with at least this many slots and pulses.
_BLOCK_SLOTS, _BLOCK_PULSES = 128, 16
# Gaussian noise that is split into two levels puts them about 2.6 sigmas apart. Real pulses must
# stand further out, or darkness would be amplified until it looked like light.
_CLEAR_SIGMAS = 3.8
# Pulse heights within this factor of the common one count as steady, and are left as they are.
_STEADY_FACTOR = 1.3


def follow_fades(scheme: Scheme, slots: Slots) -> Slots:
    """Rescale soft slots so that dark is 0 and lit is 1 all along them.

    Darkness, and pulses lost in noise, take the levels of the clear blocks on either side.
    """
    n = scheme.frame_slots
    size = n * math.ceil(max(_BLOCK_SLOTS, _BLOCK_PULSES / scheme.duty) / n)
    if len(slots) < 2 * size:
        return slots
    # The blocks overlap a little, so that the last one ends with the slots.
    starts = np.linspace(0, len(slots) - size, math.ceil(len(slots) / size)).astype(np.intp)
    blocks = np.lib.stride_tricks.sliding_window_view(slots, size)[starts]
    dark, height = BlindLevels(scheme).of_rows(blocks)
    lit = blocks > dark + height / 2
    sigma = (blocks - dark - height * lit).std(axis=1)
    dark, height = dark.ravel(), height.ravel()
    # What is left of hum or drift has two levels too, but changes between them only rarely.
    changes = np.count_nonzero(np.diff(lit, axis=1), axis=1)
    clear = (height > _CLEAR_SIGMAS * sigma) & (changes > size * scheme.duty / 2)
    log_height = np.log(height[clear])
    if not clear.any() or np.abs(log_height).max() < math.log(_STEADY_FACTOR):
        return slots
    places, centres = np.arange(len(slots)), starts[clear] + size / 2
    scale = np.exp(-np.interp(places, centres, log_height))
    return np.asarray((slots - np.interp(places, centres, dark[clear])) * scale, np.float32)
