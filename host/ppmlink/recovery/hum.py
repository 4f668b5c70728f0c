"""Mains hum: a periodic interference at 50 or 60 Hz and its harmonics.

Electrical pick-up has the mains frequency, and lamps flicker at twice that. On a slow link a
harmonic lasts only a few slots, which is too quick for the spline in `baseline` to follow. The hum
is therefore fitted to the samples as a Fourier series, one second at a time. The frequency, its
drift and a drift of the amplitude are fitted too, because no grid keeps its nominal frequency.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from ppmlink.arrays import Floats
from ppmlink.recovery.baseline import fit_baseline

_MAINS_HZ = (50.0, 60.0)
# A public grid normally keeps its frequency within 1%; the rest allows for the sampling clock.
_MAINS_TOLERANCE = 0.015
# This number is empirical. It covers the buzz of a rectifier, and each further one costs time.
_HARMONICS = 25
# The fit runs on block means at this rate or above, which keeps the highest harmonic.
_FIT_RATE_HZ = 4000.0
# A longer fit averages more noise, and a shorter one follows the mains frequency better.
_SEGMENT_S = 1.0
# Fewer than two cycles cannot be told from drift, which is the spline's job.
_LEAST_SEGMENT_S = 2 / min(_MAINS_HZ)
# The spline follows a harmonic unaided if one cycle of it lasts this many slots.
_SPLINE_CYCLE_SLOTS = 250
# A bin of Gaussian noise exceeds 16 times the median power once in 2^16.
_LINE_OVER_MEDIAN = 16.0
# The noise under a harmonic is the median power of this many bins on each side of it.
_NOISE_BINS = 20
# The first estimate of the frequency is close, so Gauss-Newton iteration converges in a few steps.
_REFINEMENTS = 3
# One cycle of the hum is tabulated at this many points.
_TABLE_POINTS = 1 << 14


def fit_room_light(values: Floats, slot_rate_hz: float) -> Floats:
    """Return the hum and baseline that `SlotRecovery` would subtract from slots without pulses."""
    hum = fit_hum(values, slot_rate_hz, slot_rate_hz)
    lines = np.zeros(len(values)) if hum is None else hum
    return lines + fit_baseline(values - lines, caution=3)


def fit_hum(
    samples: NDArray[Any], sample_rate_hz: float | None, slot_rate_hz: float = 0.0
) -> Floats | None:
    """Return the mains hum at each sample, or None if no harmonic stands out of the spectrum.

    If `slot_rate_hz` is given, hum that is slow enough for the spline also gives None.

    A marker repeats, so a signal has spectral lines of its own, and one that falls on a harmonic
    is taken for hum. A caller that knows the pulses should subtract them first.
    """
    if not sample_rate_hz or sample_rate_hz < 4 * max(_MAINS_HZ):
        return None
    duration_s = len(samples) / sample_rate_hz
    needed_above_hz = slot_rate_hz / _SPLINE_CYCLE_SLOTS
    if duration_s < _LEAST_SEGMENT_S or needed_above_hz > _HARMONICS * max(_MAINS_HZ):
        return None
    segments = np.array_split(samples, max(1, round(duration_s / _SEGMENT_S)))
    fits = [_fit_segment(segment, sample_rate_hz, needed_above_hz) for segment in segments]
    if all(fit is None for fit in fits):
        return None
    return np.concatenate(
        [
            np.zeros(len(segment)) if fit is None else fit
            for segment, fit in zip(segments, fits, strict=True)
        ]
    )


def hum_share(hum: Floats, samples: NDArray[Any], sample_rate_hz: float | None) -> float:
    """Return the hum's share of the variance, after averaging over the longest slot, 1 ms."""
    block = max(1, round((sample_rate_hz or 0) / 1000))
    hum_means, means = (
        values[: len(values) // block * block].reshape(-1, block).mean(axis=1, dtype=float)
        for values in (hum, samples)
    )
    return float(hum_means.var() / (means.var() or 1))


def _fit_segment(
    samples: NDArray[Any], sample_rate_hz: float, needed_above_hz: float
) -> Floats | None:
    """Return the hum in about one second of samples, or None if no harmonic needs removing.

    Only a harmonic above `needed_above_hz` calls for the fit. Within the fit, time runs from -1/2
    to 1/2 over the segment's whole blocks, so a frequency is a number of cycles in the segment.
    """
    block = max(1, int(sample_rate_hz / _FIT_RATE_HZ))
    count = len(samples) // block
    values = samples[: count * block].reshape(count, block).mean(axis=1, dtype=float)
    values -= values.mean()
    if not (scale := float(values.std())):
        return None
    values /= scale
    time = (np.arange(count) + 0.5) / count - 0.5
    duration_s = count * block / sample_rate_hz
    nominal_cycles = np.array(_MAINS_HZ) * duration_s
    every = np.arange(1, min(_HARMONICS, int(0.48 * count / nominal_cycles.max())) + 1)

    candidates = _likeliest_cycles(values, nominal_cycles, every)
    trials = [
        (cycles, *_solve(values, time, _harmonic_phasors(cycles * time, every)))
        for cycles in candidates
    ]
    cycles, amplitudes, _, residual = min(trials, key=lambda trial: float(trial[3] @ trial[3]))
    orders = every[_above_noise(amplitudes, cycles * every, residual)]
    if not np.any(orders * cycles > needed_above_hz * duration_s):
        return None

    # The phase, in cycles, and the gain are polynomials in time. Each step fits their corrections.
    amplitudes, phase, gain = amplitudes[orders - 1], np.array([0, cycles, 0]), np.array([1.0, 0])
    for _ in range(_REFINEMENTS):
        waves = _harmonic_phasors(polyval(time, phase), orders)
        shape, slope = (amplitudes @ waves).real, (2j * np.pi * orders * amplitudes @ waves).real
        derivatives = slope * time, slope * time**2, shape * time
        amplitudes, steps, _ = _solve(values, time, waves, *derivatives)
        phase[1:] += steps[:2]
        gain[1] = steps[2]
    # With the strong harmonics fitted well, weak ones can be seen beside them.
    waves = _harmonic_phasors(polyval(time, phase), every) * polyval(time, gain)
    amplitudes, _, residual = _solve(values, time, waves)
    orders = np.union1d(orders, every[_above_noise(amplitudes, phase[1] * every, residual)])
    amplitudes = _solve(values, time, waves[orders - 1])[0]

    # Averaging over a block weakened each harmonic, which the division undoes.
    turns_per_block = cycles * orders / count
    spectrum = np.zeros(_TABLE_POINTS // 2 + 1, complex)
    spectrum[orders] = amplitudes * np.sinc(turns_per_block / block) / np.sinc(turns_per_block)
    table = np.fft.irfft(spectrum) * (scale * _TABLE_POINTS / 2)
    time = (np.arange(len(samples)) + 0.5) / (count * block) - 0.5
    places = np.rint((phase[1] + phase[2] * time) * time * _TABLE_POINTS).astype(np.intp)
    return np.asarray(table[places % _TABLE_POINTS] * (1 + gain[1] * time))


def _likeliest_cycles(values: Floats, nominals: Floats, orders: NDArray[Any]) -> list[float]:
    """Return, near each nominal number of cycles, the one whose harmonics hold the most power."""
    size = 4 << len(values).bit_length()
    power = np.abs(np.fft.rfft(values * np.hanning(len(values)), size)) ** 2
    bins = np.arange(len(power)) * (len(values) / size)
    # Over one second, neighbouring trials differ by half a cycle of the highest harmonic.
    trials = np.outer(nominals, 1 + np.linspace(-_MAINS_TOLERANCE, _MAINS_TOLERANCE, 91))
    # High harmonics count for less, since a line there is more likely the signal's own.
    scores = np.interp(trials[..., None] * orders, bins, power) @ (1 / orders)
    return [float(row[np.argmax(score)]) for row, score in zip(trials, scores, strict=True)]


def _harmonic_phasors(turns: Floats, orders: NDArray[Any]) -> NDArray[Any]:
    """Return a row of unit phasors for each harmonic of a fundamental whose phase is `turns`."""
    fundamental = np.exp(2j * np.pi * turns)
    powers = [fundamental]
    while len(powers) < orders[-1]:
        powers.append(powers[-1] * fundamental)
    return np.stack([powers[order - 1] for order in orders])


def _solve(
    values: Floats, time: Floats, waves: NDArray[Any], *others: Floats
) -> tuple[NDArray[Any], Floats, Floats]:
    """Return the least-squares amplitudes of `waves`, the weights of `others`, and the residual.

    A straight line is fitted with them, so that drifting light does not leak into the harmonics.
    """
    design = np.vstack([waves.real, -waves.imag, *others, time, np.ones(len(time))])
    gram = design @ design.T
    # The small ridge keeps the equations solvable when two rows are alike.
    weights = np.linalg.solve(gram + 1e-9 * len(time) * np.eye(len(gram)), design @ values)
    real, imaginary, rest = np.split(weights, [len(waves), 2 * len(waves)])
    return real + 1j * imaginary, rest[:-2], values - weights @ design


def _above_noise(
    amplitudes: NDArray[Any], cycles: NDArray[Any], residual: Floats
) -> NDArray[np.bool_]:
    """Mark the harmonics that are far stronger than the residual's spectrum around them."""
    power = np.abs(np.fft.rfft(residual)) ** 2
    around = np.rint(cycles).astype(np.intp)[:, None] + np.arange(-_NOISE_BINS, _NOISE_BINS + 1)
    noise = np.median(power[np.abs(around) % len(power)], axis=1)
    return np.asarray(np.abs(amplitudes * len(residual) / 2) ** 2 > _LINE_OVER_MEDIAN * noise)
