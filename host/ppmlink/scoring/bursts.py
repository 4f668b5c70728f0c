"""Measuring how errors cluster, in fixed memory: run lengths, and counts in bins of time."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ppmlink.results.counts import BURST_CLASS_STARTS, Spread, Spreads

_CLASS_STARTS = np.array(BURST_CLASS_STARTS)
# Errors are spread over up to 256 short blocks and 16 long ones, to show clustering on two scales.
_BINS = 256
_BINS_PER_LONG_BLOCK = 16


@dataclass
class ErrorRuns:
    """The runs of consecutive errors in a sequence of trials that arrives in pieces.

    `leading` and `trailing` are the lengths of the runs at the two ends, which a neighbouring piece
    may continue. The runs between them are complete, so only the sum of their squared lengths and a
    histogram are kept.
    """

    trials: int = 0
    leading: int = 0
    trailing: int = 0
    inner_squares: int = 0
    inner_classes: NDArray[np.int64] = field(
        default_factory=lambda: np.zeros(len(_CLASS_STARTS), np.int64)
    )

    def add(self, errors: NDArray[np.intp], trials: int) -> None:
        """Append `trials` more trials, of which those at the sorted indices `errors` failed."""
        if len(errors) in (0, trials):
            self._join(trials, len(errors), len(errors))
            return
        breaks = np.flatnonzero(errors[1:] != errors[:-1] + 1)
        lengths = np.diff(np.concatenate(([-1], breaks, [len(errors) - 1])))
        leading = int(lengths[0]) if errors[0] == 0 else 0
        trailing = int(lengths[-1]) if errors[-1] == trials - 1 else 0
        self._close(lengths[bool(leading) : len(lengths) - bool(trailing)])
        self._join(trials, leading, trailing)

    def extend(self, later: Self) -> None:
        """Append all the trials of `later`."""
        self.inner_squares += later.inner_squares
        self.inner_classes += later.inner_classes
        self._join(later.trials, later.leading, later.trailing)

    def totals(self) -> tuple[int, int, NDArray[np.int64]]:
        """Return the number of runs, the sum of their squared lengths, and their histogram."""
        ends = [self.leading] if self.leading == self.trials else [self.leading, self.trailing]
        classes = self.inner_classes.copy()
        for length in filter(None, ends):
            classes[_CLASS_STARTS.searchsorted(length, "right") - 1] += 1
        return int(classes.sum()), self.inner_squares + sum(end**2 for end in ends), classes

    def _join(self, trials: int, leading: int, trailing: int) -> None:
        """Append a piece, given the runs at its two ends, and merge the runs that meet."""
        all_wrong = leading == trials
        if self.leading == self.trials:
            self.leading += leading
        elif not all_wrong and self.trailing + leading:
            self._close(np.array([self.trailing + leading]))
        self.trailing = self.trailing + trials if all_wrong else trailing
        self.trials += trials

    def _close(self, lengths: NDArray[np.int64]) -> None:
        """Record complete runs of these lengths."""
        # The square of one long outage can overflow 64 bits. Such a run is always recorded alone,
        # so a single length is squared as a Python integer.
        self.inner_squares += int(lengths[0]) ** 2 if len(lengths) == 1 else int(lengths @ lengths)
        classes = _CLASS_STARTS.searchsorted(lengths, "right") - 1
        self.inner_classes += np.bincount(classes, minlength=len(_CLASS_STARTS))


class ErrorTimeline:
    """Several series of counts in 256 bins of time, which double in width as the run grows."""

    def __init__(self, series: int) -> None:
        self.bins = np.zeros((series, _BINS), np.int64)
        self.frames = 0
        self._width = 1

    def grow(self, frames: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Lengthen the timeline by `frames` frames.

        Return a writable view of the bins that the new frames fall in, and the edges of those bins,
        counted in frames from the first new one.
        """
        start = self.frames
        self.frames += frames
        while self.frames > self._width * _BINS:
            self.bins[:, : _BINS // 2] = self.bins[:, ::2] + self.bins[:, 1::2]
            self.bins[:, _BINS // 2 :] = 0
            self._width *= 2
        first, after = start // self._width, -(-self.frames // self._width)
        edges = np.arange(first, after + 1) * self._width - start
        edges[0], edges[-1] = 0, frames
        return self.bins[:, first:after], edges

    def extend(self, later: Self) -> None:
        """Append `later`. Each of its bins is added whole to the bin in which it starts."""
        starts = np.arange(0, later.frames, later._width)
        bins, edges = self.grow(later.frames)
        np.add.at(bins.T, edges.searchsorted(starts, "right") - 1, later.bins.T[: len(starts)])

    def spreads(self, frame_rows: list[int], error_rows: list[int]) -> list[Spreads]:
        """Return the `Spread` over short and long blocks for each pair of frame and error rows."""
        short = self.bins.astype(np.float64)
        long = short.reshape(len(short), -1, _BINS_PER_LONG_BLOCK).sum(axis=2)
        scales = []
        for blocks in (short, long):
            frames, errors = blocks[frame_rows], blocks[error_rows]
            terms = np.array([frames > 0, frames, frames**2, frames * errors, errors**2])
            scales.append([Spread(*map(int, row)) for row in terms.sum(axis=2).T.tolist()])
        return list(zip(*scales, strict=True))
