"""The one-window test with the likelihood score, for a known channel or a fitted one."""

import copy
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ppmlink.modem.scheme import Scheme
from ppmlink.results.counts import Spreads
from ppmlink.scoring.bursts import ErrorTimeline
from ppmlink.scoring.window import SlotLlrs, hard_likelihood_test, soft_likelihood_test

# The first fit waits for this many slots, and is renewed each time that their number doubles.
_FIRST_FIT_SLOTS = 1 << 16
# These floors keep the log-likelihood ratios finite. The first is the count given to a kind of slot
# error that has not been seen, and the second is the variance given to noiseless slots.
_UNSEEN_ERRORS, _LEAST_VARIANCE = 0.5, 1e-6


class SeenFrames(NamedTuple):
    """The received slots of frames at their true position, and the pulses sent, a frame a row."""

    received: NDArray[Any]
    pulses: NDArray[np.bool_]
    marker_errors: NDArray[np.intp]

    def rows(self, first: int, end: int | None = None) -> "SeenFrames":
        """Return the frames from `first` up to `end`."""
        return SeenFrames._make(column[first:end] for column in self)


@dataclass(frozen=True)
class _FittedChannel:
    """A channel fitted to the slots so far. Calling it gives their log-likelihood ratios.

    For hard slots, its sums give the rates of missed and false pulses. For soft slots, they give
    two levels and the variance of the Gaussian noise on them.
    """

    pulses: int = 0
    dark_slots: int = 0
    pulse_sum: float = 0.0
    dark_sum: float = 0.0
    squares: float = 0.0

    def including(self, frames: SeenFrames) -> "_FittedChannel":
        levels, lit = frames.received.ravel(), frames.pulses.ravel()
        if levels.dtype.kind == "f":
            levels = levels.astype(np.float64)
            total, on_pulses = float(levels.sum()), float(levels @ lit)
            squares = float(levels @ levels)
        else:
            total = squares = int(np.count_nonzero(levels))
            on_pulses = int(np.count_nonzero(levels & lit.view(np.uint8)))
        pulses = int(np.count_nonzero(lit))
        return _FittedChannel(
            self.pulses + pulses,
            self.dark_slots + lit.size - pulses,
            self.pulse_sum + on_pulses,
            self.dark_sum + total - on_pulses,
            self.squares + squares,
        )

    def __call__(self, slots: NDArray[Any]) -> NDArray[Any]:
        if slots.dtype.kind != "f":
            lit = _log_ratio(self.pulse_sum, self.pulses, self.dark_sum, self.dark_slots)
            missed, right = self.pulses - self.pulse_sum, self.dark_slots - self.dark_sum
            return np.where(slots, lit, _log_ratio(missed, self.pulses, right, self.dark_slots))
        high, low = self.pulse_sum / self.pulses, self.dark_sum / self.dark_slots
        scatter = self.squares - high * self.pulse_sum - low * self.dark_sum
        variance = max(scatter / (self.pulses + self.dark_slots), _LEAST_VARIANCE)
        # An inverted signal must fail, so the slope is never negative.
        return np.asarray((slots - (high + low) / 2) * (abs(high - low) / variance))


def _log_ratio(of_pulses: float, pulses: int, of_dark: float, dark_slots: int) -> float:
    """Return the log-likelihood ratio of a hard value, from its counts in lit and in dark slots."""
    if_lit, if_dark = max(of_pulses, _UNSEEN_ERRORS), max(of_dark, _UNSEEN_ERRORS)
    return math.log(if_lit / pulses * dark_slots / if_dark)


class LikelihoodWindows:
    """Counts the frames that fail the one-window test with the likelihood score.

    Without `llrs`, the channel is fitted to the frames so far. The fit changes only at fixed
    frames, so the counts do not depend on how frames are divided among calls.
    """

    def __init__(self, scheme: Scheme, llrs: SlotLlrs | None) -> None:
        self._scheme, self._llrs = scheme, llrs
        self._timeline = ErrorTimeline(2)
        self._fit = _FittedChannel()
        self._refit_at = -(-_FIRST_FIT_SLOTS // scheme.frame_slots) if llrs is None else None
        self._early: list[SeenFrames] = []
        self._frames = 0

    def add(self, frames: SeenFrames) -> None:
        """Take the next frames."""
        while self._refit_at is not None and len(frames.received):
            room = self._refit_at - self._frames
            part, frames = frames.rows(0, room), frames.rows(room)
            self._fit = self._fit.including(part)
            self._frames += len(part.received)
            if self._llrs is None:
                self._early.append(SeenFrames._make(column.copy() for column in part))
            else:
                self._test(part, self._llrs, self._timeline)
            if self._frames == self._refit_at:
                self._timeline, self._early = self._settled(), []
                self._llrs, self._refit_at = self._fit, 2 * self._frames
        if self._llrs is not None and len(frames.received):
            self._test(frames, self._llrs, self._timeline)

    def extend(self, later: Self) -> None:
        """Append the frames of `later`, keeping the outcomes that its own fit gave them."""
        self._timeline, self._early = self._settled(), []
        if (timeline := later._settled()).frames:
            self._timeline.extend(timeline)

    def totals(self) -> tuple[int, int, Spreads]:
        """Return the numbers of frames tested and failed, and the failures' spread over time."""
        timeline = self._settled()
        return timeline.frames, int(timeline.bins[1].sum()), timeline.spreads([0], [1])[0]

    def _settled(self) -> ErrorTimeline:
        """Return the timeline of all the frames so far.

        Frames that still wait for the first fit are tested with a provisional fit to themselves.
        """
        if not self._early:
            return self._timeline
        self._early = [SeenFrames._make(map(np.concatenate, zip(*self._early, strict=True)))]
        timeline = copy.deepcopy(self._timeline)
        self._test(self._early[0], self._fit, timeline)
        return timeline

    def _test(self, frames: SeenFrames, llrs: SlotLlrs, timeline: ErrorTimeline) -> None:
        if frames.received.dtype.kind == "f":
            failed = soft_likelihood_test(self._scheme).failed(frames.received, llrs)
        else:
            test = hard_likelihood_test(self._scheme, llrs)
            failed = test.failed(frames.received, frames.marker_errors)
        bins, edges = timeline.grow(len(frames.received))
        before = np.array([edges, failed.searchsorted(edges)])
        bins += before[:, 1:] - before[:, :-1]
