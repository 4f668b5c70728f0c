"""Estimating the slot period of a signal about which nothing is known.

From one rising edge to the next is a whole number of slots, however much the pulses are
stretched, and likewise for falling edges. The period is the longest that divides these spans.
Only neighbouring edges are compared, so bursts need no common clock.
"""

import math

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.recovery.edges import Edges, SlotGrid

# A single span is divided by any fraction of itself, so it says nothing.
_LEAST_SPANS = 2
# A short run may be 4 slots and a stretch. Empirical: wide pulses, against fractions of a slot.
_SLOTS_IN_SHORT_RUN = 4.5
# Bounds the histogram of spans, and so its FFT, however long the signal pauses.
_LONGEST_SPAN_RUNS = 4000
# 16 bins to the shortest period tried: 72 / 4.5.
_BINS_PER_RUN = 72
# Fractions of a period fit too, so the longest this near the best wins. The share is empirical.
_NEARLY_BEST = 0.65
# Just over a half, so that a period's own fractions are not among its rivals.
_NEAR_PERIOD = 0.55
# A rival must fit this much better. Empirical: scatter in the fit, against a marker's spacing.
_CLEARLY_BETTER = 0.1


def likely_periods(times: Floats, least_period: float) -> list[tuple[float, float]]:
    """Periods that fit the edges, the likeliest first, each with its fit from 0 to 1."""
    spans, runs = times[2:] - times[:-2], np.diff(times)
    if len(spans) < _LEAST_SPANS:
        return []
    # The lower quartile of the high or the low runs: short, but no glitch.
    short = float(min(np.quantile(runs[::2], 0.25), np.quantile(runs[1::2], 0.25)))
    if short <= 0:
        return []
    spans = _within_bursts(spans, short)
    if len(spans) < _LEAST_SPANS:
        return []
    width = short / _BINS_PER_RUN
    shares = np.bincount(np.rint(spans / width).astype(np.intp)) / len(spans)
    # Padding eightfold samples each peak of the fit several times.
    size = max(1 << 14, 8 << len(shares).bit_length())
    # The 1% lets in a period that is just at the limit.
    highest = min(_SLOTS_IN_SHORT_RUN / short, 1.01 / least_period if least_period else math.inf)
    count = int(highest * width * size) + 3
    periods = size * width / np.arange(1, count)
    # A span holds a high and a low run, so one of fewer than two slots counts against a period.
    too_short = np.cumsum(shares)[np.minimum(1.5 * periods / width, len(shares) - 1).astype(int)]
    fit = np.fft.rfft(shares, size)[1:count].real - 2 * too_short
    peaks = np.flatnonzero((fit[1:-1] > fit[:-2]) & (fit[1:-1] >= fit[2:])) + 1
    # Runs of one sample are mostly noise, or a signal with one sample a slot, so they must fit
    # well. Both floors are empirical: a noisy signal's period, against trials of chance peaks.
    floor = 0.45 if short < 0.75 * least_period else 0.08
    # Unrelated spans fit with a sigma of 0.7 / sqrt(count), so this is 4 sigmas above the floor.
    # The cap lets the few clean spans of a single frame pass.
    peaks = peaks[fit[peaks] >= min(0.9, floor + 3 / math.sqrt(len(spans)))]
    if not len(peaks):
        return []
    good = fit[peaks] >= _NEARLY_BEST * fit[peaks].max()
    # A marker's even spacing lets sparse pulses fit periods near the true one, but less well.
    near = periods[peaks] > _NEAR_PERIOD * periods[peaks, None]
    good &= fit[peaks] + _CLEARLY_BETTER >= (near * fit[peaks]).max(axis=1)
    # Only four are returned, since each costs a trial of the receiver.
    order = [*peaks[good], *sorted(peaks[~good], key=lambda peak: -fit[peak])]
    return [(_refine(spans, float(periods[peak])), float(fit[peak])) for peak in order[:4]]


def _within_bursts(spans: Floats, short: float) -> Floats:
    # Longer spans are pauses. Empirical: a sparse code's dark runs, against short pauses.
    longest = min(2.5 * float(np.quantile(spans, 0.85)), _LONGEST_SPAN_RUNS * short)
    return spans[spans <= max(longest, 10 * short)]


def _refine(spans: Floats, period: float) -> float:
    """Total time over total slots. Spans join end to end, so the errors of inner edges cancel."""
    # A better period may round a long span anew, which settles within a round or two.
    for _ in range(3):
        slots = np.rint(spans / period)
        period = float(spans.sum() / max(slots.sum(), 1))
    return period


def fit_grid(edges: Edges, period: float) -> SlotGrid:
    """Measure stretch and jitter, given the period to within about 2%."""
    # Four edges are the fewest that give two spans.
    if len(edges.times) < 4:
        return SlotGrid(period)
    spans = _within_bursts(edges.times[2:] - edges.times[:-2], period)
    if not len(spans):
        return SlotGrid(period)
    # Neighbouring trials differ by 0.13 slot over the longest span. The caps bound the time.
    trials = period * (1 + np.linspace(-0.02, 0.02, int(min(0.3 * spans.max() / period, 500)) | 1))
    if len(trials) > 1:
        fits = np.cos(2 * np.pi * spans[:2000, None] / trials).mean(axis=0)
        period = float(trials[np.argmax(fits)])
    period = _refine(spans, period)
    fit = float(np.cos(2 * np.pi * spans / period).mean())
    # Two edges of Gaussian jitter j give a fit of exp(-(2 pi j)^2); the floor keeps j finite.
    jitter = math.sqrt(math.log(1 / max(fit, 1e-3))) / (2 * np.pi)
    runs = np.diff(edges.times) / period
    sign = np.resize([-1, 1] if edges.starts_high else [1, -1], len(runs))
    # Empirical: cutting a burst at its longest runs, against joining bursts of different phase.
    pause = max(12.0, 1.5 * float(np.quantile(runs, 0.97)))
    inside = runs <= pause
    runs, sign = runs[inside], sign[inside]
    turn = float(np.angle(np.exp(2j * np.pi * sign * runs).sum())) / (2 * np.pi)
    # The phase leaves whole slots open; the wrong choice makes the shortest runs vanish.
    # A stretch of over 0.85 slot would leave no gap between pulses, so is not considered.
    choices = [turn] + ([turn - math.copysign(1, turn)] if abs(turn) > 0.15 else [])
    vanished = [np.mean(runs - sign * choice < 0.5) for choice in choices]
    # The larger stretch must clearly save runs. Empirical: wide pulses, against a few glitches.
    stretch = choices[-1] if vanished[-1] < vanished[0] / 2 - 0.002 else turn
    return SlotGrid(period, stretch, jitter, pause)
