"""Recovering the slot timing of a clean two-level signal from its edges."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats

# Enough edges are averaged to bring the RMS phase error down to this, which is small beside the
# half slot that would misplace an edge.
_PHASE_ERROR_SLOTS = 0.02
# These are the fewest and the most edges averaged on each side. Three outvote a stray edge. The 400
# is empirical: more would average jitter better, but would not follow a drifting clock.
_NEIGHBOURS = (3, 400)


@dataclass(frozen=True, eq=False)
class Edges:
    """The times at which a signal changes level. `starts_high` is its level before the first."""

    times: Floats
    starts_high: bool


@dataclass(frozen=True)
class SlotGrid:
    """The slot clock that a signal's edges follow. The period is in the unit of their times."""

    period: float
    stretch: float = 0.0
    """How much longer than whole slots a high run is, in slots."""
    jitter: float = 0.1
    """The RMS distance of an edge from its place, in slots."""
    pause: float = 64.0
    """After this many slots without an edge, the next burst may have a phase of its own."""


class EdgeFinder:
    """A comparator with hysteresis. Sample i lasts from time i to i + 1."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high = low, high
        self._last: NDArray[Any] | None = None
        self._is_high = False
        self._position = 0

    def feed(self, samples: NDArray[Any]) -> Edges:
        """Return the edges that these samples complete."""
        if self._last is None:
            self._last = samples[:1]
            self._is_high = bool(samples[0] > (self._low + self._high) / 2)
        joined = np.concatenate([self._last, samples])
        # Whole-number bounds keep NumPy from converting integer samples to compare them.
        whole = joined.dtype.kind in "iu"
        low, high = (
            (int(np.ceil(self._low)), int(self._high // 1)) if whole else (self._low, self._high)
        )
        zone = (joined > high).view(np.int8) - (joined < low).view(np.int8)
        before = np.flatnonzero((zone[1:] != zone[:-1]) & (zone[1:] != 0))
        rising = zone[before + 1] > 0
        changes = rising != np.append(self._is_high, rising[:-1])
        if not changes.all():
            before, rising = before[changes], rising[changes]
        start, end = joined[before].astype(float), joined[before + 1].astype(float)
        share = ((self._low + self._high) / 2 - start) / (end - start)
        edges = Edges(before + (self._position - 0.5) + np.maximum(share, -1), self._is_high)
        self._is_high ^= bool(len(before) % 2)
        self._last, self._position = samples[-1:], self._position + len(samples)
        return edges


@dataclass(frozen=True, eq=False)
class LevelRuns:
    """Runs of slots that are alternately high and low. `ends` holds the time at which each ends."""

    lengths: NDArray[np.int64]
    ends: Floats
    starts_high: bool


class EdgeSlicer:
    """Turns a stream of edges into runs of slots.

    Each edge goes to the nearest boundary of a clock whose phase is the mean over its neighbours
    in the same burst. One misplaced edge thus costs a slot error, never a slip.
    """

    def __init__(self, grid: SlotGrid, starts_high: bool) -> None:
        self._grid = grid
        self._reach = int(np.clip((grid.jitter / _PHASE_ERROR_SLOTS) ** 2 / 2, *_NEIGHBOURS))
        self._times = np.zeros(0)
        self._settled = 0
        self._is_high = starts_high
        self._boundary = 0.0

    def feed(self, times: Floats) -> LevelRuns:
        """Take more edges, and return the runs that end at those now settled."""
        self._times = np.concatenate([self._times, times])
        return self._settle(len(self._times) - self._reach)

    def flush(self, end: float) -> LevelRuns:
        """Return the remaining runs, the last of which lasts until the time `end`."""
        runs = self._settle(len(self._times))
        last = max(0, round(end / self._grid.period - self._boundary))
        end = (self._boundary + last) * self._grid.period
        return LevelRuns(np.append(runs.lengths, last), np.append(runs.ends, end), runs.starts_high)

    def _settle(self, until: int) -> LevelRuns:
        """Assign the held edges before index `until` to slot boundaries, and return their runs."""
        first, starts_high = self._settled, self._is_high
        if until <= first:
            return LevelRuns(np.zeros(0, np.int64), np.zeros(0), starts_high)
        places = self._times / self._grid.period
        falling = (first + (not starts_high)) % 2
        places[falling::2] -= self._grid.stretch / 2
        places[1 - falling :: 2] += self._grid.stretch / 2
        phase = self._phase(places)[first:until]
        boundaries = np.rint(places[first:until] - phase) + phase
        lengths = np.rint(np.diff(boundaries, prepend=self._boundary)).astype(np.int64)
        self._boundary = float(boundaries[-1])
        if lengths.min() < 0:
            # Stretch correction can put the two edges of a glitch in the wrong order.
            ends = np.maximum.accumulate(np.cumsum(lengths).clip(0))
            self._boundary += float(ends[-1] - lengths.sum())
            lengths = np.diff(ends, prepend=0)
        self._is_high ^= bool((until - first) % 2)
        self._settled = min(until, self._reach)
        self._times = self._times[until - self._settled :]
        return LevelRuns(lengths, boundaries * self._grid.period, starts_high)

    def _phase(self, places: Floats) -> Floats:
        """Return the clock's phase at each edge, in slots: the circular mean of its neighbours."""
        count, reach = len(places), self._reach
        angles = (2 * np.pi * (places - np.floor(places))).astype(np.float32)
        pauses = np.flatnonzero(np.diff(places) > self._grid.pause) + 1
        # Zeros are inserted between bursts, so that each stays out of the others' means. A reach
        # beyond four times the mean burst would add only zeros.
        reach = min(reach, max(_NEIGHBOURS[0], 4 * count // (len(pauses) + 1)))
        kept = np.insert(np.ones(count, bool), np.repeat(pauses, reach), False)
        means = []
        for part in (np.sin(angles), np.cos(angles)):
            spaced = np.zeros(len(kept) + 2 * reach + 1)
            spaced[reach + 1 : -reach][kept] = part
            sums = np.cumsum(spaced)
            means.append((sums[2 * reach + 1 :] - sums[: -2 * reach - 1]).astype(np.float32)[kept])
        return np.asarray(np.arctan2(*means) / (2 * np.pi), float)
