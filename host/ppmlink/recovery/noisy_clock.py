"""Finding the slot clock of a signal that is too noisy for one threshold.

Moving averages of many widths suggest periods. Soft recovery is then run at each, and the period
whose slots separate best into dark and lit wins. Its rivals are the fractions of the true period,
which average less noise away, and the spectral lines of the marker, which cut pulses in two.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats
from ppmlink.recovery.baseline import fit_baseline
from ppmlink.recovery.edges import EdgeFinder
from ppmlink.recovery.hum import fit_hum, hum_share
from ppmlink.recovery.levels import fit_levels
from ppmlink.recovery.slot_clock import detect_pulses, peak_offset
from ppmlink.recovery.slot_rate import likely_periods
from ppmlink.recovery.timing import LEAST_SAMPLES_PER_SLOT, SlotRecovery, running_sums

# A period is tried on about this much signal. More would find weaker signals, and take longer.
_TRIAL_SLOTS = 30_000
# A bin of Gaussian noise exceeds 20 times the median power once in 2^20.
_LINE_OVER_MEDIAN = 20.0
# Medians are taken in this many parts of a range, if that leaves enough bins for a steady one.
_NOISE_PARTS, _LEAST_NOISE_BINS = 8, 400
# A clock above this SNR narrows the search. The limit is empirical: a lower one would save time,
# but would trust false clocks.
_CLEAR_SNR_DB = 4.0
# Edges with 0.13 slot of RMS jitter fit this well. The limit is empirical: it admits noisy edges,
# but not chance fits.
_GOOD_FIT = 0.5
# Edges with 0.085 slot of jitter fit this well, and the search then stops. The limit is empirical:
# stopping sooner would save time, but could miss a better period.
_CERTAIN_FIT = 0.75
# A strong signal's harmonic looks like a weak signal, until its real period shows this much more.
_HARMONIC_GAIN_DB = 10.0
# Averaging over two slots halves a lone pulse, and averaging over one slot leaves it whole.
_KEPT_AMPLITUDE = 0.7
# A rival with twice the SNR overrules a fair fit of the edges. The margin is empirical: it exceeds
# the SNR's scatter, yet exposes a period that is only the marker's spacing.
_RIVAL_GAIN_DB = 3.0
# Below the first SNR the two levels overlap, and the fitted SNR scatters by about the second.
_OVERLAPPING_SNR_DB, _SNR_SCATTER_DB = 10.0, 1.5
# Hum with less of the variance than this is too weak to hide a slot clock.
_STRONG_HUM_SHARE = 0.1
# At least this share of a data signal's runs are one slot long. The limit is empirical: it admits
# schemes with few such runs, but not noise on a much slower signal.
_LEAST_SINGLE_RUNS = 0.08
# Pulses below this share of the whole swing are only residue from fitting the baseline.
_FAINTEST_SHARE = 0.015


@dataclass(frozen=True)
class NoisyClock:
    """The slot period of a noisy signal in samples, and the SNR of its slots."""

    period: float
    snr_db: float
    whole_snr_db: float
    """The SNR with each slot averaged from end to end. A multiple of the period cannot match it."""
    amplitude: float
    """The height of the pulses, from the same whole slots."""
    evidence: float
    """The log-likelihood ratio of two levels against one in those slots, per sample."""
    skew: float
    """The skewness of the slots, which is positive if the high level is the rarer one."""


def find_noisy_clocks(
    samples: NDArray[Any], sample_rate_hz: float | None, resolution: float
) -> tuple[list[NoisyClock], list[float]]:
    """Find the clock of a signal that no fixed threshold slices.

    The result is the clocks, the likeliest first, and the periods that were suggested but whose
    pulses were too faint to confirm them. A known marker may still confirm one of those.
    """
    hum = fit_hum(samples, sample_rate_hz)
    if hum is None:
        return _search(samples, samples, None, resolution)
    if hum_share(hum, samples, sample_rate_hz) > _STRONG_HUM_SHARE:
        return _search(samples, samples - hum, sample_rate_hz, resolution)
    # Fitting the hum anew makes a trial several times slower, so weak hum is left in the trials.
    # Only the winner is measured again, so that its SNR does not count the hum as noise.
    clocks, unconfirmed = _search(samples, samples - hum, None, resolution)
    best = [measure_clock(samples, c.period, sample_rate_hz, resolution) or c for c in clocks[:1]]
    return best + clocks[1:], unconfirmed


def _search(
    samples: NDArray[Any], cleaned: NDArray[Any], sample_rate_hz: float | None, resolution: float
) -> tuple[list[NoisyClock], list[float]]:
    """Search for clocks with ever wider moving averages of `cleaned`, the samples without hum.

    Where an average is about a slot wide, its edges and its spectrum suggest periods.
    `measure_clock` then tests each of them on the original `samples`.
    """
    sums = running_sums(cleaned - cleaned.mean())
    clocks: list[NoisyClock] = []
    tried: list[float] = []
    unconfirmed: list[float] = []

    def attempt(period: float) -> NoisyClock | None:
        # Periods within 0.5% lead the clock, with its range of 2%, to the same line.
        if any(abs(period / other - 1) < 0.005 for other in tried):
            return next((c for c in clocks if abs(period / c.period - 1) < 0.005), None)
        tried.append(period)
        clock = measure_clock(samples, period, sample_rate_hz, resolution)
        clocks.extend([clock] if clock else [])
        return clock

    # Fewer than 40 slots cannot show a clock, which limits the width.
    width, widest, certain, best_fit = 1, len(samples) / 40, None, _GOOD_FIT
    clear: NoisyClock | None = None
    while width < widest and best_fit < _CERTAIN_FIT:
        # Four points within the average's width place its edges well enough.
        step = max(1, width // 4)
        used, points = sums[: _TRIAL_SLOTS * 2 * width : step], width // step
        for period, fit in _candidate_periods(used[points:] - used[:-points], points):
            clock = attempt(period * step)
            if not clock:
                unconfirmed.append(period * step)
                continue
            if clear and min(width, clock.period) >= 2 * clear.period:
                # A slower pattern is the real slot if its pulses keep their height, or are far
                # clearer. Otherwise it is made of frames, bursts or flicker.
                lower = clock.amplitude < _KEPT_AMPLITUDE * clear.amplitude
                if lower and clock.whole_snr_db < clear.whole_snr_db + _HARMONIC_GAIN_DB:
                    clocks[:] = [c for c in clocks if c is not clock]
                    continue
                clear = None
            if clock.whole_snr_db > _CLEAR_SNR_DB:
                # Edges tell a slot from its fractions and multiples better than the SNR does.
                if fit > best_fit:
                    certain, best_fit = clock, fit
                clear = clear or clock
                # Any clock that the edges do not vouch for may be a high harmonic of the real one.
                widest = min(widest, 2 * clock.period) if certain else widest
        # Each width suggests periods over a range of 2 or more, so steps of 1.5 miss none.
        width = max(width + 1, int(1.5 * width))
    if certain and best_fit < _CERTAIN_FIT:
        # Sparse pulses fit a marker's spacing fairly well too, but leave it a lower SNR.
        rival_db = max(clock.whole_snr_db for clock in clocks)
        certain = certain if rival_db < certain.whole_snr_db + _RIVAL_GAIN_DB else None
    if clocks and not certain:
        # A weak signal may have shown only a harmonic of its slot rate.
        period = max(clocks, key=_merit).period
        attempt(2 * period)
        attempt(3 * period)
    clocks.sort(key=_merit, reverse=True)
    winner = certain or (_likeliest(clocks) if clocks else None)
    return sorted(clocks, key=lambda clock: clock is not winner), unconfirmed


def _likeliest(clocks: list[NoisyClock]) -> NoisyClock:
    """Choose among clocks that are sorted by merit.

    In a weak signal, a spectral line of the marker can match the slot clock's SNR within the error
    of the fit. The likelihood tells them apart, but it also favours a period's own fractions.
    """
    leader = clocks[0]
    close = [c for c in clocks if c.whole_snr_db > leader.whole_snr_db - _SNR_SCATTER_DB]
    rival = max(close, key=lambda clock: clock.evidence)
    ratio = leader.period / rival.period
    is_fraction = abs(ratio / max(round(ratio), 1) - 1) < 0.01
    # A well-measured SNR is overruled only by twice the evidence, since narrow pulses add some.
    margin = 2 if leader.whole_snr_db > _OVERLAPPING_SNR_DB else 1
    return rival if rival.evidence > margin * leader.evidence and not is_fraction else leader


def _merit(clock: NoisyClock) -> float:
    """Return the score by which clocks are ranked: their SNR, with a bonus for a longer period.

    Where the noise is not white, a fraction of the period shows the same SNR as the period itself.
    """
    return clock.whole_snr_db + math.log(clock.period)


def _candidate_periods(average: Floats, width: int) -> list[tuple[float, float]]:
    """Return the periods near `width` that a moving average suggests, each with its edges' fit."""
    # A high caution, here and below, keeps the baseline out of pulses not yet understood.
    coarse = fit_baseline(average[::width], caution=20)
    level = average - np.interp(np.arange(len(average)), np.arange(len(coarse)) * width, coarse)
    level *= 1 if (level * level) @ level >= 0 else -1
    levels = fit_levels(level, None, 1e-30)
    if levels.amplitude <= 0:
        return []
    # The hysteresis is an eighth of the swing on each side. That is empirical: less would chatter,
    # and more would lose weak pulses.
    middle, band = levels.dark + levels.amplitude / 2, levels.amplitude / 8
    odds = math.log((1 - levels.duty) / levels.duty)
    # The best threshold for rare pulses lies higher, but must stay well below their top.
    threshold = middle + min(levels.sigma**2 * odds / levels.amplitude, 2 * band)
    edges = EdgeFinder(threshold - band, threshold + band).feed(level)
    # The average cancels periods under its width, and 2.5 samples are the fewest for a clock.
    shortest, longest = max(0.9 * width, 2.5), 2 * width + 1.5
    periods = likely_periods(edges.times, 2.0)[:1]
    lines = _strongest_lines((level - middle) ** 2, [shortest, longest])
    if not periods or periods[0][1] < _GOOD_FIT:
        # The marker's lines may outdo the clock's, so each half of the range has its own search.
        limits = [shortest, math.sqrt(shortest * longest), longest]
        for detected in detect_pulses(level):
            lines += _strongest_lines(detected, limits)
    periods += [(period, 0.0) for period in lines]
    # A wider average blurs the slots, and one 6 times narrower leaves them to a later width.
    return [(period, fit) for period, fit in periods if 0.8 * width <= period <= 6 * width]


def _strongest_lines(values: NDArray[Any], limits: list[float]) -> list[float]:
    """Return the period of the strongest line between each two `limits`, if one stands out."""
    size = 2 << len(values).bit_length()
    spectrum = np.fft.rfft(values - values.mean(), size)
    periods = []
    for shortest, longest in itertools.pairwise(limits):
        first = int(size / longest)
        power = np.abs(spectrum[first : int(size / shortest) + 1]) ** 2
        # The noise is coloured, so each part of the range is judged by its own median.
        count = min(_NOISE_PARTS, len(power) // _LEAST_NOISE_BINS + 1)
        medians = [np.median(part[::2]) for part in np.array_split(power, count)]
        noise = np.interp(np.linspace(-0.5, count - 0.5, len(power)), np.arange(count), medians)
        lines = power * (power > _LINE_OVER_MEDIAN * noise)
        if lines.any():
            peak = first + int(np.argmax(lines))
            periods.append(size / (peak + peak_offset(np.abs(spectrum[peak - 1 : peak + 2]))))
    return periods


def measure_clock(
    samples: NDArray[Any], period: float, sample_rate_hz: float | None, resolution: float
) -> NoisyClock | None:
    """Look for a slot clock within 2% of `period` samples, and for pulses that follow it."""
    if period < LEAST_SAMPLES_PER_SLOT:
        return None
    used = samples[: int(2 * _TRIAL_SLOTS * period)].astype(float)
    hum = fit_hum(used, sample_rate_hz)
    cleaned = used if hum is None else used - hum
    width = round(period)
    means = cleaned[: len(used) // width * width].reshape(-1, width).mean(axis=1)
    if len(means) < 2:
        return None
    sign = 1 if _skew(means - fit_baseline(means, caution=20)) >= 0 else -1
    recovery = SlotRecovery(
        period,
        sample_rate_hz=sample_rate_hz,
        full_scale=None,
        resolution=resolution,
        step_slots=2 * _TRIAL_SLOTS,
    )
    recovery.feed(sign * used)
    slots = recovery.flush()
    if recovery.clock_offset_ppm is None or recovery.snr_db is None:
        return None
    if not _looks_like_data(slots, recovery.snr_db):
        return None
    period *= 1 + recovery.clock_offset_ppm / 1e6
    whole = recovery.last_means - recovery.last_means.mean()
    levels = fit_levels(whole, None, resolution / math.sqrt(12 * period))
    if levels.amplitude <= _FAINTEST_SHARE * np.ptp(cleaned):
        return None
    whole_snr_db = 20 * math.log10(levels.amplitude / levels.sigma)
    return NoisyClock(
        period,
        recovery.snr_db,
        whole_snr_db,
        levels.amplitude,
        levels.evidence / len(used),
        sign * _skew(whole),
    )


def _skew(values: Floats) -> float:
    """Return the skewness of values whose mean is zero."""
    return float((values * values) @ values / (len(values) * values.std() ** 3 or 1))


def _looks_like_data(slots: NDArray[np.float32], snr_db: float) -> bool:
    """Return whether the slots resemble data, and not a far slower signal cut into slots.

    A slower signal has spectral lines here too, but it gives long runs, or spikes in both
    directions.
    """
    runs = np.diff(np.flatnonzero(np.diff(slots > 0.5)))
    # Noise on the flanks of one slow pulse can make two single runs.
    if np.count_nonzero(runs == 1) <= max(2, _LEAST_SINGLE_RUNS * len(runs)):
        return False
    # Noise passes 3.5 sigmas in one slot of 4,000. The ratio of 3 below is empirical.
    spike = max(0.5, 3.5 * 10 ** (-snr_db / 20))
    return bool(3 * np.count_nonzero(slots < -spike) <= np.count_nonzero(slots > spike))
