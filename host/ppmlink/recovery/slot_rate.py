"""Estimating the slot period of an unknown signal from the times of its edges.

The interval from one rising edge to the next is a whole number of slots, however much the pulses
are stretched, and the same holds for falling edges. The period is the longest one that divides all
these intervals. A period's fit is the mean of cos(2 pi interval / period), which is 1 if it divides
them exactly. Only neighbouring edges are compared, so bursts need no common clock.
"""

import math

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.recovery.edges import Edges, SlotGrid

# A single interval is divided by any fraction of itself, so it says nothing.
_LEAST_INTERVALS = 2
# A signal's short runs may be up to 4 slots long, plus their stretch. The limit is empirical: a
# higher one would admit wider pulses, but also fractions of the true period.
_SLOTS_IN_SHORT_RUN = 4.5
# This limit bounds the histogram of intervals, and so its FFT, however long the signal pauses.
_LONGEST_INTERVAL_RUNS = 4000
# The shortest period that is tried then covers 72 / 4.5 = 16 bins.
_BINS_PER_RUN = 72
# Fractions of a period fit too, so the longest period with this share of the best fit wins. The
# share is empirical.
_NEARLY_BEST = 0.65
# A period's rivals are longer than this share of it, which leaves out its own fractions.
_NEAR_PERIOD = 0.55
# A rival must fit this much better. The margin is empirical: it exceeds the scatter of the fit, yet
# exposes a period that is only the marker's spacing.
_CLEARLY_BETTER = 0.1


def likely_periods(times: Floats, least_period: float) -> list[tuple[float, float]]:
    """Return the periods that fit the edges, the likeliest first, each with its fit from 0 to 1."""
    intervals, runs = times[2:] - times[:-2], np.diff(times)
    if len(intervals) < _LEAST_INTERVALS:
        return []
    # The lower quartile of the high or the low runs is a short run, but not a glitch.
    short = float(min(np.quantile(runs[::2], 0.25), np.quantile(runs[1::2], 0.25)))
    if short <= 0:
        return []
    intervals = _within_bursts(intervals, short)
    if len(intervals) < _LEAST_INTERVALS:
        return []
    width = short / _BINS_PER_RUN
    shares = np.bincount(np.rint(intervals / width).astype(np.intp)) / len(intervals)
    # Padding eightfold samples each peak of the fit several times.
    size = max(1 << 14, 8 << len(shares).bit_length())
    # The 1% lets in a period that is just at the limit.
    highest = min(_SLOTS_IN_SHORT_RUN / short, 1.01 / least_period if least_period else math.inf)
    count = int(highest * width * size) + 3
    periods = size * width / np.arange(1, count)
    # An interval holds a high and a low run, so one of under two slots counts against a period.
    too_short = np.cumsum(shares)[np.minimum(1.5 * periods / width, len(shares) - 1).astype(int)]
    fit = np.fft.rfft(shares, size)[1:count].real - 2 * too_short
    peaks = np.flatnonzero((fit[1:-1] > fit[:-2]) & (fit[1:-1] >= fit[2:])) + 1
    # Runs of one sample are mostly noise, or a signal with one sample a slot, so they must fit
    # well. Both floors are empirical: they admit a noisy signal's period, but few chance peaks.
    floor = 0.45 if short < 0.75 * least_period else 0.08
    # Unrelated intervals fit with a sigma of 0.7 / sqrt(count), so this is 4 sigmas above the
    # floor. The cap lets the few clean intervals of a single frame pass.
    peaks = peaks[fit[peaks] >= min(0.9, floor + 3 / math.sqrt(len(intervals)))]
    if not len(peaks):
        return []
    good = fit[peaks] >= _NEARLY_BEST * fit[peaks].max()
    # A marker's even spacing lets sparse pulses fit periods near the true one, but less well.
    near = periods[peaks] > _NEAR_PERIOD * periods[peaks, None]
    good &= fit[peaks] + _CLEARLY_BETTER >= (near * fit[peaks]).max(axis=1)
    # Only four are returned, since each costs a trial of the receiver.
    order = [*peaks[good], *sorted(peaks[~good], key=lambda peak: -fit[peak])]
    return [(_refine(intervals, float(periods[peak])), float(fit[peak])) for peak in order[:4]]


def _within_bursts(intervals: Floats, short: float) -> Floats:
    """Leave out the intervals that are long enough to be pauses between bursts."""
    # The limit is empirical: it keeps a sparse code's dark runs, but drops short pauses.
    longest = min(2.5 * float(np.quantile(intervals, 0.85)), _LONGEST_INTERVAL_RUNS * short)
    return intervals[intervals <= max(longest, 10 * short)]


def _refine(intervals: Floats, period: float) -> float:
    """Return a better period: the intervals' total time divided by their total number of slots.

    The intervals join end to end, so the timing errors of the inner edges cancel.
    """
    # A better period may round a long interval anew, which settles within a round or two.
    for _ in range(3):
        slots = np.rint(intervals / period)
        period = float(intervals.sum() / max(slots.sum(), 1))
    return period


def fit_grid(edges: Edges, period: float) -> SlotGrid:
    """Measure stretch and jitter, given the period to within about 2%."""
    # Four edges are the fewest that give two intervals.
    if len(edges.times) < 4:
        return SlotGrid(period)
    intervals = _within_bursts(edges.times[2:] - edges.times[:-2], period)
    if not len(intervals):
        return SlotGrid(period)
    # Neighbouring trials differ by 0.13 slot over the longest interval. The caps bound the time.
    trials = period * (
        1 + np.linspace(-0.02, 0.02, int(min(0.3 * intervals.max() / period, 500)) | 1)
    )
    if len(trials) > 1:
        fits = np.cos(2 * np.pi * intervals[:2000, None] / trials).mean(axis=0)
        period = float(trials[np.argmax(fits)])
    period = _refine(intervals, period)
    fit = float(np.cos(2 * np.pi * intervals / period).mean())
    # Two edges of Gaussian jitter j give a fit of exp(-(2 pi j)^2); the floor keeps j finite.
    jitter = math.sqrt(math.log(1 / max(fit, 1e-3))) / (2 * np.pi)
    runs = np.diff(edges.times) / period
    sign = np.resize([-1, 1] if edges.starts_high else [1, -1], len(runs))
    # The pause is empirical. A shorter one would cut a burst at its longest runs, and a longer one
    # would join bursts of different phase.
    pause = max(12.0, 1.5 * float(np.quantile(runs, 0.97)))
    inside = runs <= pause
    runs, sign = runs[inside], sign[inside]
    turn = float(np.angle(np.exp(2j * np.pi * sign * runs).sum())) / (2 * np.pi)
    # The phase leaves whole slots open; the wrong choice makes the shortest runs vanish.
    # A stretch of over 0.85 slot would leave no gap between pulses, so is not considered.
    choices = [turn] + ([turn - math.copysign(1, turn)] if abs(turn) > 0.15 else [])
    vanished = [np.mean(runs - sign * choice < 0.5) for choice in choices]
    # The larger stretch is chosen only if clearly fewer runs vanish with it. The margin is
    # empirical: it recognises wide pulses, and is not swayed by a few glitches.
    stretch = choices[-1] if vanished[-1] < vanished[0] / 2 - 0.002 else turn
    return SlotGrid(period, stretch, jitter, pause)
