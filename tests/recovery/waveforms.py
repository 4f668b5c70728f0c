"""Sampled light whose slots, and whose ideal slot statistics, are known by construction."""

import numpy as np

from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme_file import load_scheme

AMPLITUDE = 120
DARK = 1900


def ppm_slots(order, count, rng):
    symbols = rng.integers(order, size=count)
    return symbols, np.eye(order, dtype=np.uint8)[symbols].ravel()


def adc_samples(slots, ratio, rng, *, snr_db, held, ppm=0, flicker=0, flicker_hz=100, rate=500e3):
    """Return the samples, and each slot's value to a receiver with perfect timing and baseline."""
    period = ratio * (1 + ppm * 1e-6)
    index = ((np.arange(int(len(slots) * period) - 1) + rng.random()) / period).astype(int)
    sigma = 10 ** (-snr_db / 20)
    if held:
        light = (slots + rng.normal(0, sigma, len(slots)))[index]
    else:
        light = slots[index] + rng.normal(0, sigma * np.sqrt(period), len(index))
    ideal = np.bincount(index, light, len(slots)) / np.bincount(index, minlength=len(slots))
    light += flicker * np.sin(2 * np.pi * flicker_hz / rate * np.arange(len(index)) + 1)
    return np.clip(np.rint(DARK + AMPLITUDE * light), 0, 4095).astype(np.uint16), ideal


def logic_samples(slots, ratio, *, stretch=0.0, jitter=0.0, rng=None):
    """A comparator's output, with its pulses widened and its edges shaken, in slots."""
    edges = np.flatnonzero(np.diff(slots.astype(int), prepend=0, append=0)).astype(float)
    edges += np.resize([-stretch / 2, stretch / 2], len(edges))
    if jitter:
        edges = np.sort(edges + rng.normal(0, jitter, len(edges)))
    times = (np.arange(round(len(slots) * ratio)) + 0.5) / ratio
    return (np.searchsorted(edges, times) % 2).astype(np.uint8)


HUM_SHAPES = {
    "sine": np.sin,
    "rectified": lambda phase: 2 * np.abs(np.sin(phase)),
    "distorted": lambda phase: np.sin(phase) + np.sin(2 * phase + 1) / 2 + np.sin(5 * phase) / 3,
    "square": lambda phase: sum(np.sin(k * phase) / k for k in range(1, 14, 2)),
}


def mains_phase(count, sample_rate_hz, mains_hz):
    """The phase at each sample, in radians, of a grid whose frequency rises by 0.01 Hz a second."""
    time = np.arange(count) / sample_rate_hz
    return 2 * np.pi * (mains_hz * time + 0.005 * time**2) + 1


def random_frames(scheme, count, rng):
    """Return a list of random symbols that fill `count` frames, and their slots."""
    scheme = load_scheme(scheme)
    symbols = rng.integers(scheme.alphabet, size=count * scheme.symbols_per_frame)
    return symbols.tolist(), modulate(scheme, symbols)
