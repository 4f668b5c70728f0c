"""Quick markers of any length and index, which serve as they are or as a search's start."""

import bisect
from collections.abc import Iterator

import numpy as np

from ppmlink.arrays import cyclic_correlation
from ppmlink.codes.dss.bounds import ceil_sqrt, least_redundancy, pairs_needed
from ppmlink.codes.dss.definition import Dss, outer_differences
from ppmlink.codes.dss.definition import index as index_of

# Completing a comb takes about `index` transforms of n points. Past this it is slow, and a
# random marker is as small.
_MOST_COMB_WORK = 5_000_000


def _comb(n: int, run: int, index: int) -> set[int]:
    """Return the teeth of a comb that gives nearly every difference `index` times with a run.

    The run is the slots 0..run-1, and each tooth outside it gives `run` consecutive differences. A
    lap of the frame gives every difference twice, and half a lap gives it once. Later laps start
    further from the run, so the smallest differences occur too seldom; `_completed` adds them.
    """
    teeth: set[int] = set()
    for lap in range((index + 1) // 2):
        last = n - 1 - lap if 2 * lap + 2 <= index else min(n - 1, n // 2 + run - 1)
        reached = lap
        while reached < (last if 2 * lap + 2 <= index else n // 2):
            tooth = min(reached + run, last)
            while tooth in teeth:
                tooth -= 1
            if tooth <= reached or tooth < run:
                break
            teeth.add(tooth)
            reached = tooth
    return teeth


def _completed(n: int, index: int, zeros: set[int], ones: set[int]) -> Dss | None:
    """Add, one at a time, the slot that supplies the most missing differences."""
    marks = np.zeros((2, n))
    marks[0, list(zeros)] = marks[1, list(ones)] = 1
    while True:
        dark, lit = map(np.flatnonzero, marks)
        missing = np.maximum(index - outer_differences(n, dark, lit), 0)
        missing[0] = 0
        if not missing.any():
            return Dss.of(n, dark, lit)
        gains = np.rint(cyclic_correlation(marks[::-1], missing))
        gains[:, marks.any(axis=0)] = 0
        if not gains.any():
            return None
        marks.flat[gains.argmax()] = 1


def comb_markers(n: int, index: int, count: int) -> Iterator[Dss]:
    """Yield up to `count` markers that extend the run-and-comb construction to any index."""
    balanced = ceil_sqrt(pairs_needed(n, index))
    if n * index > _MOST_COMB_WORK or index > balanced:
        return
    runs = range(max(1, balanced - 20), min(n - 1, balanced + 20) + 1)
    combs = {run: _comb(n, run, index) for run in runs}
    wide_enough = [run for run in runs if run >= balanced // 2]
    wide_enough.sort(key=lambda run: (run + len(combs[run]), -run * len(combs[run])))
    for run in wide_enough[:count]:
        if marker := _completed(n, index, set(range(run)), combs[run]):
            yield marker


def random_marker(n: int, index: int, rng: np.random.Generator) -> Dss | None:
    """Add shuffled slots to the two sets in turn until they have the index, or return None."""
    slots = rng.permutation(n)
    size = bisect.bisect_left(
        range(n + 1),
        index,
        lo=min(n, least_redundancy(n, index)),
        key=lambda size: index_of(n, slots[0:size:2], slots[1:size:2]),
    )
    return Dss.of(n, slots[0:size:2], slots[1:size:2]) if size <= n else None
