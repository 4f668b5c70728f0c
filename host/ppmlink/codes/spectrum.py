"""The exact distance spectrum of a binary code, by the cheapest of three algorithms.

Each `_pairs_by_...` function returns the number of ordered pairs of words at each Hamming distance,
counting the pair of a word with itself.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

_MAX_TRANSFORM_SLOTS = 22
_PAIRS_AT_ONCE = 1 << 22
_PAIRS_PER_SUBSET = 32  # sorting one subset takes about as long as comparing this many pairs


def distance_spectrum(codewords: NDArray[np.uint8]) -> dict[int, float]:
    """Return the mean number of other codewords at each Hamming distance, nearest first.

    The values add up to M - 1. Distance 0 appears only if a codeword is repeated.

    >>> distance_spectrum(np.eye(4, dtype=np.uint8))
    {2: 3.0}
    """
    count = len(codewords)
    if count < 2:
        return {}
    words = codewords[:, codewords.min(axis=0) != codewords.max(axis=0)]
    slots = words.shape[1]
    if 2 * np.count_nonzero(words) > words.size:
        words = words ^ np.uint8(1)
    weights = np.count_nonzero(words, axis=1)
    weight = int(weights[0])

    if slots <= _MAX_TRANSFORM_SLOTS and slots << slots < count * count:
        pairs = _pairs_by_transform(words)
    elif (weights == weight).all() and _PAIRS_PER_SUBSET << weight < count:
        pairs = _pairs_by_subsets(words, weight)
    else:
        pairs = _pairs_by_comparison(words)
    pairs[0] -= count
    return {distance: number / count for distance, number in enumerate(pairs) if number}


def _pairs_by_transform(words: NDArray[np.uint8]) -> list[int]:
    """Count pairs of short words, from the code's XOR autocorrelation (Walsh-Hadamard)."""
    slots = words.shape[1]
    present = np.bincount(words @ (1 << np.arange(slots)), minlength=1 << slots)
    by_difference = _hadamard(_hadamard(present) ** 2) >> slots
    distances = np.bitwise_count(np.arange(1 << slots))
    return [int(pairs) for pairs in np.bincount(distances, weights=by_difference)]


def _hadamard(values: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the unnormalized Walsh-Hadamard transform of 2**k values."""
    for _ in range(len(values).bit_length() - 1):
        values = np.concatenate([values[::2] + values[1::2], values[::2] - values[1::2]])
    return values


def _pairs_by_subsets(words: NDArray[np.uint8], weight: int) -> list[int]:
    """Count pairs of words of one low weight, by inclusion and exclusion.

    For each set of j slots, count the words that light all of it. The squares of those counts add
    up to the sum of C(overlap, j) over all ordered pairs, and these moments give the overlaps.
    """
    count, slots = words.shape
    pulses = np.nonzero(words)[1].reshape(count, weight)
    moments = [count * count]
    # Each subset is named by its rank among those of its size, so that names never overflow.
    names: dict[tuple[int, ...], NDArray[np.int64]] = {(): np.zeros(count, dtype=np.int64)}
    for size in range(1, weight + 1):
        subsets = list(itertools.combinations(range(weight), size))
        keys = np.stack([names[subset[:-1]] * slots + pulses[:, subset[-1]] for subset in subsets])
        _, ranks, through = np.unique(keys, return_inverse=True, return_counts=True)
        names = dict(zip(subsets, ranks.reshape(keys.shape), strict=True))
        moments.append(int(through @ through))
    pairs = [0] * (2 * weight + 1)
    for overlap in range(weight + 1):
        pairs[2 * (weight - overlap)] = sum(
            (-1) ** (size - overlap) * math.comb(size, overlap) * moments[size]
            for size in range(overlap, weight + 1)
        )
    return pairs


def _pairs_by_comparison(words: NDArray[np.uint8]) -> list[int]:
    """Count pairs in any code by correlating all words, a band of rows at a time."""
    count, slots = words.shape
    signs = 1 - 2 * words.astype(np.float32)
    pairs = np.zeros(slots + 1, dtype=np.int64)
    rows = max(1, _PAIRS_AT_ONCE // count)
    for start in range(0, count, rows):
        band = signs[start : start + rows]
        for others, orders in ((band, 1), (signs[start + rows :], 2)):
            distances = (slots - band @ others.T).astype(np.intp) >> 1
            pairs += orders * np.bincount(distances.ravel(), minlength=slots + 1)
    return [int(number) for number in pairs]
