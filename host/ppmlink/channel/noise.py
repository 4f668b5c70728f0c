"""These samplers draw rare events, photon counts and Gaussian noise for many slots at once."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

# Below this probability it is quicker to draw the gaps between events than to test every slot.
_SPARSE = 0.15
# Random integers below this resolve the Gaussian's tail too coarsely, so they are drawn again.
_COARSE = 1 << 12
_PIECE = 1 << 15


def events(rng: np.random.Generator, probability: float, size: int) -> NDArray[np.int64]:
    """Return the ascending indices at which independent trials of this probability succeed."""
    if probability <= 0:
        return np.empty(0, np.int64)
    if probability > _SPARSE:
        return np.flatnonzero(rng.random(size) < probability)
    mean_gap = -1 / math.log1p(-max(probability, 1e-300))
    found = [np.empty(0)]
    last = -1.0
    while last < size:
        expected = (size - last) * probability
        gaps = rng.standard_exponential(int(expected + 4 * math.sqrt(expected)) + 4)
        found.append(last + np.cumsum(np.floor(gaps * mean_gap) + 1))
        last = found[-1][-1]
    indices = np.concatenate(found)
    return indices[indices < size].astype(np.int64)


def counts_with_dead_time(
    rng: np.random.Generator, means: NDArray[np.float64], dead_slots: float
) -> NDArray[np.int64]:
    """Return the photons that are counted in each slot, given the mean numbers that arrive.

    The detector is blind for `dead_slots` after each photon that it counts, and those that it
    misses do not extend that time. Every arrival is drawn, in pieces that bound the memory.
    """
    arrivals, ready = rng.poisson(means), 0.0
    ends = np.flatnonzero(np.diff(arrivals.cumsum() // _PIECE)) + 1
    for start, end in itertools.pairwise([0, *ends.tolist(), len(means)]):
        slots = np.repeat(np.arange(end - start), arrivals[start:end])
        times = np.sort(start + slots + rng.random(len(slots)))
        following = np.maximum(times.searchsorted(times + dead_slots), np.arange(len(times)) + 1)
        counted, photon, after = [], int(times.searchsorted(ready)), following.tolist()
        while photon < len(after):
            counted.append(photon)
            photon = after[photon]
        arrivals[start:end] = np.bincount(slots[counted], minlength=end - start)
        ready = times[counted[-1]] + dead_slots if counted else ready
    return arrivals


def gaussian(rng: np.random.Generator, sigma: float, size: int) -> NDArray[np.float32]:
    """Return `size` normal samples of mean 0, drawn by the Box-Muller transform.

    The transform vectorizes, so it is about three times as fast as NumPy's own sampler.
    """
    pairs = (size + 1) // 2
    samples = np.empty(2 * pairs, np.float32)
    for start in range(0, 2 * pairs, 2 * _PIECE):
        _fill_pairs(rng, sigma, samples[start : start + 2 * _PIECE].reshape(2, -1))
    return samples[:size]


def _fill_pairs(rng: np.random.Generator, sigma: float, out: NDArray[np.float32]) -> None:
    """Fill the two rows of `out` with r cos(angle) and r sin(angle), r = sigma sqrt(-2 ln u)."""
    words = np.asarray(rng.bit_generator.random_raw(out.shape[1])).view(np.int32).reshape(2, -1)
    words[0] &= 0x7FFFFFFF
    radius, angle = words.astype(np.float32)
    radius += np.float32(0.5)
    radius *= np.float32(2.0**-31)
    if words[0].min() < _COARSE:
        coarse = np.flatnonzero(words[0] < _COARSE)
        radius[coarse] = (1 - rng.random(coarse.size)) * (_COARSE * 2.0**-31)
    np.log(radius, out=radius)
    radius *= np.float32(-2 * sigma * sigma)
    np.sqrt(radius, out=radius)
    angle *= np.float32(math.pi * 2.0**-31)
    np.cos(angle, out=out[0])
    np.sin(angle, out=out[1])
    out *= radius
