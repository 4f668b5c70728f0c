"""The signal processing behind the probes.

Nothing here needs to know when the sender started, because each function finds the alignment from
the samples. `find_swing` finds a signal's two levels at the comparator by moving the threshold
through them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, cyclic_correlation, largest_rise
from ppmlink.device.protocol import Limit
from ppmlink.voltages import SUPPLY_V

Waveform = NDArray[np.float64]

CLIPPING_V = 3.1  # Both front ends' amplifiers clip near 3.15 V.
_LEAST_TONE_V = 0.002  # The RP2040's converter is not to be trusted below this.
_SIGNIFICANT = 5  # A tone is significant at this many times the median of the noise spectrum.
_FLICKER_HZ = (40, 2000)
_MOST_CLOCK_OFFSET = 0.025
_PADDING = 16
_BINS_PER_SLOT = 5
# Noise alone passes this many standard deviations less than once in 10^3 searches of 10^6 phases.
_MARKER_SIGMAS = 6


STEP_V = SUPPLY_V / Limit.THRESHOLD_STEPS
_PRECISION = 1 / 16  # The levels are found to this share of the swing.


@dataclass(frozen=True)
class Pulse:
    """The rectangle that best fits a repeating two-level signal."""

    width: float
    """The width as a share of the period: 0 if never lit, and 1 if always lit."""
    mismatch: float
    """The share of samples that disagree with the rectangle."""
    distinct: bool
    """True if there is a clear pulse, rather than noise or one steady level."""


@dataclass(frozen=True)
class Darkness:
    """The ADC's input with the LED off."""

    level_v: float
    noise_v: float
    """The RMS noise, without the flicker."""
    flicker_v: float
    """The amplitude of the strongest tone; 0 if none stands out."""
    flicker_hz: float | None


@dataclass(frozen=True)
class StepResponse:
    """The ADC's input with the LED pulsing."""

    dark_v: float
    signal_v: float
    """The level with the LED on, minus the level with it off."""
    floor_v: float
    """The least signal that could be told from noise."""

    @property
    def seen(self) -> bool:
        return abs(self.signal_v) > self.floor_v

    @property
    def clipped(self) -> bool:
        return max(self.dark_v, self.dark_v + self.signal_v) >= CLIPPING_V


def least_errors(seen: Waveform, sent: Bits) -> int:
    """Return the number of wrong slots in `seen` at its best alignment within `sent`.

    NaN marks a slot that was lost inside the instrument, and is not counted.
    """
    signs = np.nan_to_num(2 * seen - 1)
    size = 1 << (len(sent) - 1).bit_length()
    agreement = cyclic_correlation(2.0 * sent - 1, signs, size)[: len(sent) - len(seen) + 1].max()
    return round((int(np.count_nonzero(signs)) - float(agreement)) / 2)


def fold_pulse(levels: Waveform, periods_per_sample: float, *, one_clock: bool) -> Pulse:
    """Fold comparator samples onto one period, and fit a rectangular pulse to them.

    Each sample votes +1 or -1 at its phase, and the pulse is the interval with the greatest sum.
    Unless both ends share `one_clock`, the period is first refined from the samples.
    """
    times = np.arange(len(levels))
    if not one_clock:
        periods_per_sample = _true_frequency(levels, periods_per_sample)
    # Samples at one phase must vote together, whatever rounding does to them.
    phases, which = np.unique(np.round(times * periods_per_sample, 7) % 1, return_inverse=True)
    votes = np.concatenate([[0], np.cumsum(np.bincount(which, 2 * levels - 1))])
    # Either the lit interval lies within the period, or it wraps round and the dark one does.
    lit_from, lit_to = largest_rise(votes)
    dark_from, dark_to = largest_rise(-votes)
    lit_gain, dark_gain = votes[lit_to] - votes[lit_from], votes[dark_from] - votes[dark_to]
    edges = np.append(phases, phases[0] + 1)
    if lit_gain >= votes[-1] + dark_gain:
        width, inside = edges[lit_to] - edges[lit_from], (lit_from <= which) & (which < lit_to)
    else:
        width = 1 - (edges[dark_to] - edges[dark_from])
        inside = (which < dark_from) | (dark_to <= which)
    distinct = 0.02 < inside.mean() < 0.98 and levels[inside].mean() - levels[~inside].mean() > 0.4
    return Pulse(float(width), float(np.mean(inside != levels)), bool(distinct))


def _true_frequency(levels: Waveform, nominal: float) -> float:
    """Return the pattern's frequency by the receiver's crystal, in cycles per sample.

    It is the peak of a zero-padded spectrum near `nominal`, refined by fitting a parabola.
    """
    shifted = (levels - levels.mean()) * np.exp(-2j * np.pi * nominal * np.arange(len(levels)))
    offsets = np.fft.fftfreq(_PADDING * len(levels))
    strength = np.abs(np.fft.fft(shifted, len(offsets)))
    peak = int(np.where(np.abs(offsets) <= _MOST_CLOCK_OFFSET * nominal, strength, -1).argmax())
    before, top, after = strength.take([peak - 1, peak, peak + 1], mode="wrap")
    bend = 2 * top - before - after
    vertex = np.clip((after - before) / (2 * bend), -1, 1) if bend > 0 else 0.0
    return nominal + float(offsets[peak] + vertex * offsets[1])


def _amplitudes(volts: Waveform) -> Waveform:
    """Return the amplitude spectrum in volts, with the mean removed and a Hann taper."""
    taper = np.hanning(len(volts) + 1)[:-1]
    spectrum = np.fft.rfft((volts - np.average(volts, weights=taper)) * taper)
    return np.asarray(2 * np.abs(spectrum) / taper.sum())


def describe_darkness(volts: Waveform, rate_hz: float) -> Darkness:
    """Split a record into its mean, its strongest low tone and the rest."""
    amplitudes, frequencies_hz = _amplitudes(volts), np.fft.rfftfreq(len(volts), 1 / rate_hz)
    band = np.flatnonzero((frequencies_hz >= _FLICKER_HZ[0]) & (frequencies_hz <= _FLICKER_HZ[1]))
    peak = band[amplitudes[band].argmax()]
    level_v = float(volts.mean())
    if amplitudes[peak] < max(_LEAST_TONE_V, _SIGNIFICANT * float(np.median(amplitudes[band]))):
        return Darkness(level_v, float(volts.std()), 0.0, None)
    rest = np.fft.rfft(volts)
    rest[peak - 1 : peak + 2] = 0
    noise_v = float(np.fft.irfft(rest).std())
    return Darkness(level_v, noise_v, float(amplitudes[peak]), float(frequencies_hz[peak]))


def fold_step(volts: Waveform, lit: int, period: int) -> StepResponse:
    """Return the dark level and step height of a pulse train at the ADC.

    Each period has `period` samples, of which `lit` are lit. Averaging the periods removes flicker.
    """
    periods = len(volts) // period
    volts = volts[: periods * period]
    weights = np.hanning(periods + 2)[1:-1]
    shape = np.average(volts.reshape(periods, period), axis=0, weights=weights)
    turns = np.array([np.roll(shape, -start) for start in range(period)])
    best = turns[np.abs(turns[:, :lit].mean(axis=1) - shape.mean()).argmax()]
    # Medians leave out the samples that fell on an edge.
    lit_v, dark_v = float(np.median(best[:lit])), float(np.median(best[lit:]))
    noise_v = float(np.median(_amplitudes(volts)[periods // 2 : 3 * periods // 2]))
    tone_per_step = 2 / np.pi * np.sin(np.pi * lit / period)
    floor_v = max(_LEAST_TONE_V, float(_SIGNIFICANT * noise_v / tone_per_step))
    return StepResponse(dark_v, lit_v - dark_v, floor_v)


def fold_frames(
    volts: Waveform, slots_per_sample: float, profile: Waveform, most_ppm: float
) -> StepResponse:
    """Return the dark level and pulse height of frames that the ADC samples far too slowly.

    `profile` gives the share of frames in which each slot is lit. Folded onto one frame, the
    samples follow that shape, so correlation finds the frame's phase and the clocks' offset, which
    is at most `most_ppm`. The marker's lit and dark slots then give the two levels.
    """
    template = np.repeat(profile - profile.mean(), _BINS_PER_SLOT)
    slots, swings = slots_per_sample * np.arange(len(volts)), volts - volts.mean()
    # From one offset to the next, the last sample moves by half a slot.
    offsets = np.linspace(-1, 1, 2 * math.ceil(2e-6 * most_ppm * slots[-1]) + 1) * most_ppm * 1e-6

    def fit(offset: float) -> tuple[float, NDArray[np.int64]]:
        bins = (slots * (1 + offset) * _BINS_PER_SLOT).astype(np.int64) % len(template)
        scores = abs(cyclic_correlation(np.bincount(bins, swings, len(template)), template))
        return float(scores.max()), (bins - scores.argmax()) % len(template)

    score, bins = max(map(fit, offsets), key=lambda found: found[0])
    spread = float(template.std()) * math.sqrt(len(volts))
    # The first and last bin of each slot may hold an edge, so they are left out.
    inner = (bins + 1) % _BINS_PER_SLOT > 1
    lit, dark = (
        volts[inner & (profile[bins // _BINS_PER_SLOT] == share)]
        for share in (profile.max(), profile.min())
    )
    if score <= _MARKER_SIGMAS * volts.std() * spread or not (len(lit) and len(dark)):
        floor_v = max(_LEAST_TONE_V, _MARKER_SIGMAS * float(volts.std()) / spread)
        return StepResponse(float(np.median(volts)), 0.0, floor_v)
    height_v = float((lit.mean() - dark.mean()) / np.ptp(profile))
    floor_v = max(_LEAST_TONE_V, _MARKER_SIGMAS * float(dark.std()) / spread)
    return StepResponse(float(dark.mean() - profile.min() * height_v), height_v, floor_v)


@dataclass(frozen=True)
class Swing:
    """The signal's dark and lit levels, as the thresholds between which the comparator switches."""

    low_v: float
    high_v: float

    @property
    def span_v(self) -> float:
        return self.high_v - self.low_v

    @property
    def unbounded(self) -> bool:
        """True if it switches at every threshold, as with a wire in place of a front end."""
        return self.low_v <= 0 and self.high_v >= SUPPLY_V

    def at(self, share: float) -> float:
        """Return the settable threshold nearest to `share` of the way from low to high."""
        return settable(self.low_v + share * self.span_v)


def settable(volts: float) -> float:
    """Return the threshold nearest to `volts` that the PWM can make."""
    return min(max(round(volts / STEP_V), 0) * STEP_V, SUPPLY_V)


def find_swing(share_above: Callable[[float], float], always: float, never: float) -> Swing:
    """Find a signal's low and high levels by bisecting the threshold.

    `share_above(volts)` is the share of the time for which the signal exceeds `volts`. The low
    level is where that share falls below `always`, and the high level is where it falls below
    `never`.
    """
    last = int(Limit.THRESHOLD_STEPS)
    shares = {0: share_above(0.0), last: share_above(SUPPLY_V)}

    def bracket(share: float) -> tuple[int, int]:
        upper = min((level for level in shares if shares[level] < share), default=last)
        if shares[upper] >= share:
            return last, last
        return max((level for level in shares if level < upper), default=0), upper

    while True:
        low, high = bracket(always), bracket(never)
        lower, upper = max(low, high, key=lambda ends: ends[1] - ends[0])
        if upper - lower <= max(1, _PRECISION * (high[0] - low[1])):
            return Swing(sum(low) / 2 * STEP_V, sum(high) / 2 * STEP_V)
        middle = (lower + upper) // 2
        shares[middle] = share_above(middle * STEP_V)
