"""Surveying a sampled channel's levels, to learn whether a fixed threshold can slice it.

The survey also finds the channel's busiest part, on which the slot clock is then searched for.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ppmlink.recordings.column import Column, chained
from ppmlink.recordings.recording import Sampled, Samples, sampled

# This length is empirical. A block should hold both levels, yet be short beside drift and fades.
_BLOCK_SAMPLES = 4096
# A channel is clean if its levels are this many sigmas apart. Noise must then reach five sigmas to
# keep a pulse from crossing the hysteresis.
_CLEAN_SIGMAS = 15.0
# A channel can be sliced if its levels are this many sigmas apart. Noise must then reach five
# sigmas to cross the far threshold and make a false edge.
_SLICEABLE_SIGMAS = 8.0
# The thresholds lie this share of the swing on each side of the middle. It is empirical: less would
# let slow edges chatter, and more would lose weak pulses.
_HYSTERESIS = 0.15
# This share of the busy blocks may suit the thresholds badly. It is empirical: a few spikes are
# forgiven, but a fade is not.
_MOST_STRAY_BLOCKS = 0.01


@dataclass(frozen=True, eq=False)
class LevelSurvey:
    """The levels and the activity that one pass over a channel found."""

    band: tuple[float, float] | None
    """A comparator's two thresholds, or None if noise, drift or fading would defeat it."""
    clean: bool
    """Whether the comparator would make next to no errors that averaging avoids."""
    busiest: Samples
    """The samples in which the channel is most active, or none if it never changes."""
    busiest_at: int
    resolution: float


def survey_levels(channel: Sampled) -> LevelSurvey:
    """Read the channel once, and judge it by the peak-to-peak range of each block of samples."""
    lows, highs = [], []
    busiest, busiest_at, most, position = np.zeros(0), 0, 0.0, 0
    for chunk in channel.chunks():
        starts = np.arange(0, len(chunk), _BLOCK_SAMPLES)
        lows.append(np.minimum.reduceat(chunk, starts).astype(float))
        highs.append(np.maximum.reduceat(chunk, starts).astype(float))
        ranges = highs[-1] - lows[-1]
        if (activity := float(ranges @ ranges)) > most:
            # The second widest range is used, so that one spike does not set the bar.
            idle, wide = np.quantile(ranges, 0.1), np.sort(ranges)[-2:][0]
            # Under 1.5 times the idle range nothing stands out, and every block counts as busy.
            busy = starts[ranges >= ((idle + wide) / 2 if wide > 1.5 * idle else 0)]
            busiest = chunk[busy[0] : busy[-1] + _BLOCK_SAMPLES]
            busiest_at, most = position + int(busy[0]), activity
        position += len(chunk)
    if not len(busiest):
        return LevelSurvey(None, False, busiest, 0, 1.0)
    # 50,000 samples show a converter's step, and sort quickly. Two levels show no step at all.
    distinct = np.unique(busiest[:: len(busiest) // 50_000 + 1]).astype(float)
    resolution = float(np.diff(distinct).min()) if len(distinct) > 2 else 1e-6 * np.ptp(distinct)
    # A simulator's values may differ by next to nothing, and its square must not underflow.
    resolution = max(resolution, 1e-12 * float(np.ptp(distinct)))
    if channel.counts:
        return LevelSurvey(None, False, busiest, busiest_at, resolution or 1e-30)
    band, clean = _comparator_band(busiest, np.concatenate(lows), np.concatenate(highs))
    return LevelSurvey(band, clean, busiest, busiest_at, resolution or 1e-30)


def match_segments(values: Column, starts: list[int]) -> Column | None:
    """Scale each segment to the levels of the one with the widest swing.

    The result is None if one threshold already serves them all. A segment without two clear levels
    is left as it is.
    """
    parts = [values.part(*rows) for rows in itertools.pairwise([0, *starts, len(values)])]
    bands = [survey_levels(_without_nan(part)).band for part in parts]
    if not (found := [band for band in bands if band]):
        return None
    low, high = max(found, key=lambda band: band[1] - band[0])
    # Thresholds this near to each other are all well inside every segment's swing.
    if all(max(abs(a - low), abs(b - high)) < (high - low) / 4 for a, b in found):
        return None

    def scaled(part: Column, a: float, b: float) -> Column:
        return part.mapped(lambda v: low + (v - a) * ((high - low) / (b - a)))

    return chained([scaled(p, *band) if band else p for p, band in zip(parts, bands, strict=True)])


def _without_nan(values: Column) -> Sampled:
    chunks = sampled("", values).chunks
    return Sampled("", lambda: filter(len, (chunk[~np.isnan(chunk)] for chunk in chunks())))


def _comparator_band(
    samples: Samples, lows: Samples, highs: Samples
) -> tuple[tuple[float, float] | None, bool]:
    """Return the two thresholds that slice the channel, or None, and whether it is clean.

    The levels come from `samples`. They are then checked against the whole channel, for which
    `lows` and `highs` give the extremes of each block.
    """
    # Some 100,000 samples fix the medians. An odd stride does not keep to one phase of a clock.
    values = samples[:: len(samples) // 200_000 * 2 + 1].astype(float)
    # These quantiles ignore rare spikes, yet find pulses that fill one sample in a few thousand.
    dark, lit = np.quantile(values, [0.0002, 0.9998])
    if dark == lit:
        values = samples.astype(float)
        dark, lit = values.min(), values.max()
    # The second round corrects a middle that the noise's tails had pulled aside.
    for _ in range(2):
        above = values > (dark + lit) / 2
        if above.all() or not above.any():
            return None, False
        dark, lit = np.median(values[~above]), np.median(values[above])
    deviation = max(np.median(abs(values[~above] - dark)), np.median(abs(values[above] - lit)))
    swing, middle = float(lit - dark), float(lit + dark) / 2
    # The median deviation of Gaussian noise is 0.675 sigma.
    if swing < _SLICEABLE_SIGMAS * deviation / 0.675:
        return None, False
    # A block that peaks near the middle holds pulses that the threshold might miss. Near is twice
    # the hysteresis, less the 4 sigmas that noise reaches in a block; the floor is empirical.
    margin = max(0.05 * swing, 0.3 * swing - 6 * deviation)
    stray = (abs(highs - middle) < margin) | (abs(lows - middle) < margin)
    # A block that swings like pulses, yet stays on one side, has drifted off the threshold.
    stray |= (highs - lows > 0.6 * swing + 10 * deviation) & ((lows > middle) | (highs < middle))
    # One that swings more than noise does (9 sigmas), but under 0.6 of a pulse, has faded.
    stray |= (highs - lows > 0.15 * swing + 14 * deviation) & (highs - lows < 0.6 * swing)
    if stray.sum() > _MOST_STRAY_BLOCKS * np.count_nonzero(highs - lows > swing / 2):
        return None, False
    band = middle - _HYSTERESIS * swing, middle + _HYSTERESIS * swing
    return band, bool(swing >= _CLEAN_SIGMAS * deviation / 0.675)
