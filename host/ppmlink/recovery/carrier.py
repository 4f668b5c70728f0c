"""Finding and removing a carrier, such as the 38 kHz at which an infrared remote control blinks.

With a carrier, each lit slot is a burst of short pulses, which would otherwise be taken for the
slots. In a clean signal the bursts show in the times of the edges, and joining the pulses of each
burst removes the carrier. In a noisy or AC-coupled signal they show as a peak in the spectrum, and
the amplitude at that frequency, the envelope, is the signal without its carrier.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats
from ppmlink.recovery.edges import Edges

# Fewer bursts than this may be a clock that is switched on and off.
_LEAST_BURSTS = 3
# Slots that happen to alternate make bursts of two or three pulses too, but not this many in a row.
_LEAST_SHORT_BURSTS = 20
# Glitches may make this share of the pulses or bursts break the pattern. The limit is empirical.
_MOST_STRAY = 0.05
# A keyed carrier's peak stands this far above the valley at a little over half its frequency, once
# the noise is subtracted from both. With 4 cycles a slot the ratio is about 25, and it grows with
# more. A marker of evenly spaced pulses has a peak too, but the payload fills its valley.
_PEAK_TO_VALLEY = 15
# The envelope is measured over this many cycles, which is the shortest burst that is looked for.
_ENVELOPE_CYCLES = 2


@dataclass(frozen=True)
class Bursts:
    """The shape of a carrier's bursts. Lengths are in the unit of the edges' times."""

    period: float
    lit_high: bool
    pulse: float
    """The length of the lit part of one cycle."""
    bridged: float
    """A dark run that is shorter than this lies inside a burst."""
    certain: bool
    """Whether the edges themselves prove that there is a carrier."""


def measure_bursts(edges: Edges, period: float | None = None) -> Bursts | None:
    """Describe the edges as bursts of a carrier, whose period is estimated unless it is given."""
    runs = np.diff(edges.times)
    if len(runs) < 4:
        return None
    # Both levels are short inside a burst, but only darkness lasts from one burst to the next.
    first = int(runs[::2] @ runs[::2] > runs[1::2] @ runs[1::2])
    pulses, spacings = runs[first::2], np.diff(edges.times[first::2])
    if period is None:
        period = float(np.quantile(spacings, 0.25))
        # Sampling rounds the spacings, and their mean undoes that.
        for _ in range(2):
            period = float(spacings[spacings <= 1.5 * period].mean())
    if not period > 0:
        return None
    within = spacings <= 1.5 * period
    cycles = np.diff(np.flatnonzero(np.concatenate([[True], ~within, [True]])))
    # Where a burst is switched on in mid-cycle, its first spacing is short, and is left out.
    inner = spacings[1:][within[1:] & within[:-1]]
    short = float(np.quantile(cycles, 0.25))
    # Coarse sampling makes the cycles uneven, but so do slots. Long bursts are given more room.
    inner = inner if short >= 4 else spacings[within]
    spread = np.ptp(np.quantile(inner, [0.03, 0.97])) if len(inner) else period
    certain = bool(
        len(cycles) >= (_LEAST_BURSTS if short >= 4 else _LEAST_SHORT_BURSTS)
        and np.mean(cycles == 1) <= (_MOST_STRAY if short < 8 else 0.25)
        and np.mean(pulses > 1.25 * period) <= _MOST_STRAY * len(cycles) / len(pulses)
        and spread <= (0.5 if short >= 8 else 0.25) * period
    )
    if certain:
        period = float(inner.mean())
    # Long bursts leave room to bridge a cycle or two that the sender or the recorder missed.
    bridged = period * float(np.clip(0.4 * short, 1.2, 3))
    pulse = min(float(np.median(pulses)), period)
    return Bursts(period, edges.starts_high == bool(first), pulse, bridged, certain)


def join_pulses(times: Floats, bursts: Bursts) -> Floats:
    """Drop the edges inside each burst. The first of `times` must be the start of a pulse."""
    inside = 2 * np.flatnonzero(times[2::2] - times[1:-1:2] < bursts.bridged)
    return np.delete(times, np.concatenate([inside + 1, inside + 2]))


def keyed_tone_period(samples: NDArray[Any]) -> float | None:
    """Return the period, in samples, of a tone that is switched on and off, or None.

    Hum and the ripple of a lamp are tones too. Their power lies in one narrow line, whereas
    switching spreads much of a carrier's power to the frequencies beside its line.
    """
    values = samples[: 1 << (len(samples).bit_length() - 1)].astype(float)
    if len(values) < 1024:
        return None
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    sums = np.append(0, np.cumsum(power))

    def mean(low: Floats, high: Floats) -> Floats:
        start, stop = low.astype(int), np.minimum(high.astype(int), len(power))
        return np.asarray((sums[stop] - sums[start]) / (stop - start))

    # Under 100 cycles are too few to hold frames, and too few bins for a steady mean.
    bins = np.geomspace(100, 0.95 * len(power), 300)
    peak, valley = mean(0.9 * bins, 1.1 * bins), mean(0.5 * bins, 0.7 * bins)
    noise = np.minimum(np.minimum.accumulate(peak[::-1])[::-1], valley)
    # There is a valley above the carrier too, unless its harmonics alias into it.
    above = mean(np.minimum(1.3 * bins, len(power) - 1), 1.6 * bins)
    valley = np.maximum(valley, above * (bins < len(power) / 4))
    # The valley's mean over 0.2 * bins values scatters, so two sigmas of the noise are forgiven.
    filled = valley - noise * (1 + 6 / np.sqrt(bins))
    stands_out = (peak > 3 * valley) & (peak - noise > _PEAK_TO_VALLEY * filled)
    excess = (peak - noise) * 0.2 * bins
    # The spectrum of plain pulses has side lobes too, which are far weaker than its main lobe.
    stands_out &= excess > (mean(bins / 8, bins / 2) - noise) * 3 / 8 * bins
    for place in sorted(np.flatnonzero(stands_out).tolist(), key=lambda place: -excess[place]):
        start = int(0.9 * bins[place])
        line = start + int(power[start : int(1.1 * bins[place])].argmax())
        beside = excess[place] - power[line - 3 : line + 4].sum()
        least = max(0.2 * excess[place], 0.2 * bins[place] * max(valley[place], 5 * filled[place]))
        if beside > least and abs(line / bins[place] - 1) < 0.05:
            return len(values) / line
    return None


def envelope(samples: NDArray[Any], period: float) -> NDArray[np.float32]:
    """Return the amplitude of the tone of this period, in samples, around each sample."""
    from scipy.ndimage import uniform_filter1d

    width = round(_ENVELOPE_CYCLES * period)
    values = samples.astype(np.float32)
    values -= uniform_filter1d(values, width)
    angles = (2 * np.pi * (np.arange(len(values)) / period % 1)).astype(np.float32)
    parts = (uniform_filter1d(values * wave(angles), width) for wave in (np.cos, np.sin))
    return np.asarray(2 * np.hypot(*parts), np.float32)
