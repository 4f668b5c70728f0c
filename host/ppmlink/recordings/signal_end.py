"""Deciding where the signal in a recording ends.

A live receiver cannot know that a signal is over. Its lock outlasts the signal by a few frames, and
its scorer takes darkness for a blocked beam. A recording shows what came next, so this module finds
the end with hindsight. The frame collector drops the frames past the end, and the scorer, which
has no rule of its own for this, is given only the slots before it.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Slots
from ppmlink.modem.scheme import Scheme

# A marker with less contrast than this has 45% of its slots flipped, and counts as darkness.
_FAINTEST_CONTRAST = 0.1
# Noise in the dark seldom adds up to this many standard deviations of marker contrast.
_FAINT_SIGMAS = 4.0


def frames_past_signal(scheme: Scheme, window: int, errors: NDArray[np.int32]) -> int:
    """Count the last frames of a span that were delivered after its signal had gone or slipped.

    `errors` holds each frame's marker mismatches, and `window` is the synchronizer's window in
    frames, or 0 without a marker. The change point is the peak of a CUSUM that runs backwards.
    """
    if not scheme.ones:
        return 0
    smaller = min(len(scheme.ones), len(scheme.zeros))
    # The quantile is low so that the bad frames do not raise the level they are compared with.
    usual = float(np.quantile(errors[-50 * window :], 0.3))
    # A lock outlasts its signal by under three windows. Darkness, or another alignment, is
    # wrong in about `smaller` slots more than usual, so half of that divides the two.
    excess = np.cumsum(errors[::-1][: 3 * window] - (usual + max(smaller / 2, 1)))
    return int(np.argmax(excess)) + 1 if excess.max() > 0 else 0


def final_signal_end(
    scheme: Scheme, last_span_end: int, ending: str, recorded_slots: int, rest: Iterable[Slots]
) -> tuple[int, str] | None:
    """Return the slot at which the signal ends for good, and the true ending of its last span.

    `rest` yields the slots from `last_span_end` up to the next gap. A lost lock is a `loss` only if
    a faint signal goes on in them, and is `dark` otherwise. The result is None if there is nothing
    to leave out, because less than a frame follows or the scheme has no marker to judge by.
    """
    if scheme.sync_kind == "none" or recorded_slots - last_span_end < scheme.frame_slots:
        return None
    if ending != "loss":
        return last_span_end, ending
    faint = _faint_frames(scheme, rest) if scheme.ones else 0
    return last_span_end + faint * scheme.frame_slots, "loss" if faint else "dark"


def _faint_frames(scheme: Scheme, blocks: Iterable[Slots]) -> int:
    """Count the frames for which a marker goes on, too faint for a lock, from the first slot.

    A frame's contrast is the share of the marker's ones that are lit, less that of its zeros.
    It averages zero in darkness, however noisy that is. The signal ends where the running sum of
    the contrast, less the faintest that counts, is highest.
    """
    n, ones, zeros = scheme.frame_slots, list(scheme.ones), list(scheme.zeros)
    rest = np.zeros(0, np.bool_)
    total = highest = 0.0
    frames = end = 0
    for block in blocks:
        lit = np.concatenate([rest, block > 0.5])
        rows, rest = lit[: len(lit) // n * n].reshape(-1, n), lit[len(lit) // n * n :]
        if len(rows):
            contrast = rows[:, ones].mean(axis=1) - rows[:, zeros].mean(axis=1)
            sums = total + np.cumsum(contrast - _FAINTEST_CONTRAST)
            if sums.max() > highest:
                highest, end = float(sums.max()), frames + int(sums.argmax()) + 1
            total, frames = float(sums[-1]), frames + len(rows)
    # A slot has a variance of at most 1/4.
    sigma = math.sqrt(end * (1 / len(ones) + 1 / len(zeros)) / 4) if end else 0.0
    return end if highest + _FAINTEST_CONTRAST * end > _FAINT_SIGMAS * sigma else 0
