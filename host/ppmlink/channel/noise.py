"""These samplers draw rare events, photon counts and Gaussian noise for many slots at once."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Below this probability it is quicker to draw the gaps between events than to test every slot.
_SPARSE = 0.15
# Random integers below this resolve the Gaussian's tail too coarsely, so they are drawn again.
_COARSE = 1 << 12
_PIECE = 1 << 15
# A table of photon counts has this many cells, and serves for means up to the second number.
_CELLS, _MOST_TABULATED_PHOTONS = 1 << 14, 10_000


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


def photon_counts(
    rng: np.random.Generator, light: NDArray[Any], signal: float, dark: float
) -> NDArray[Any]:
    """Return Poisson counts whose means are `dark + signal * light`, for light of 0 or more.

    Slots that are just dark or lit have only two means, so their counts come from a table of the
    inverse distribution function, indexed by random bits. A few of its cells hold a step from one
    count to the next. A slot that falls in one draws its place within the cell, so the counts have
    exactly the right distribution, also far into the tails.
    """
    if dark + signal > _MOST_TABULATED_PHOTONS:
        return rng.poisson(dark + signal * light.astype(np.float64))
    if light.dtype.kind == "f":  # Independent Poisson counts add up to another.
        counts, lit = photon_counts(rng, np.zeros(len(light), np.uint8), 0, dark), light.nonzero()
        counts[lit] += rng.poisson(signal * light[lit].astype(np.float64))
        return counts
    table, steps = _poisson_table(dark, dark + signal)
    cells = np.asarray(rng.bit_generator.random_raw(-(-len(light) // 4))).view(np.uint16)
    cells = cells[: len(light)] & (_CELLS - 1) | light * np.uint16(_CELLS)
    counts = table.take(cells)
    unsure = np.flatnonzero(counts < 0)
    for row, thresholds in enumerate(steps):
        slots = unsure[light[unsure] == row]
        place = cells[slots] % _CELLS + rng.random(len(slots))
        counts[slots] = thresholds.searchsorted(place, side="right")
    return np.asarray(counts)


@functools.lru_cache(maxsize=8)
def _poisson_table(*means: float) -> tuple[NDArray[np.float32], list[NDArray[Any]]]:
    """Return the count in each cell for each mean in turn, and the places where the count steps up.

    A cell in which it steps holds -1.
    """
    from scipy.special import pdtr

    steps = [_CELLS * pdtr(np.arange(mean + 10 * mean**0.5 + 20), mean) for mean in means]
    table = []
    for thresholds in steps:
        first = thresholds.searchsorted(np.arange(_CELLS), side="right")
        last = thresholds.searchsorted(np.arange(_CELLS) + 1)
        table.append(np.where(first == last, first, -1))
    return np.concatenate(table).astype(np.float32), steps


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
    return np.asarray(arrivals)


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
