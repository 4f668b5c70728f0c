"""Counting errors against the frames that were sent, for a measured link and the model alike."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from ppmlink.channel.theory.sync import marker_signs
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Delivery
from ppmlink.modem.scheme import Scheme
from ppmlink.results.counts import Counts, Structure
from ppmlink.results.summary import confusion_group
from ppmlink.scoring.bursts import ErrorRuns, ErrorTimeline
from ppmlink.scoring.ml_window import LikelihoodWindows, SeenFrames
from ppmlink.scoring.window import SlotLlrs, window_test

# These are the rows of the timeline. The first three count frames: all of them, those delivered,
# and those whose slots were seen. The other five count the errors of each kind.
_SENT, _DELIVERED, _SEEN, _SYNC, _SYMBOL, _WINDOW, _MISSED, _FALSE = range(8)


def lit_slots(slots: NDArray[np.generic]) -> NDArray[np.bool_]:
    """Return slots as booleans. Soft slots are sliced at 0.5, and hard ones are not copied."""
    return np.greater(slots, 0.5) if slots.dtype.kind == "f" else slots.view(np.bool_)


class Tally:
    """The error totals of the counted frames, which are added in the order they were sent.

    Apart from one comparison of the slots, the work is proportional to the number of errors. The
    counts do not depend on how the frames are divided among calls, and a tally can be pickled.
    `llrs` gives the channel's log-likelihood ratios, which the one-window test by likelihood needs.
    Without it, they are fitted to the received slots.
    """

    def __init__(self, scheme: Scheme, llrs: SlotLlrs | None = None) -> None:
        self._scheme = scheme
        self._ml_windows = LikelihoodWindows(scheme, llrs)
        self._in_marker = marker_signs(scheme) != 0
        self._timeline = ErrorTimeline(8)
        self._sync_runs, self._symbol_runs = ErrorRuns(), ErrorRuns()
        self._bit_errors = self._bit_error_squares = self._ties = self._pulses = 0
        self._errors_by_slot = np.zeros(scheme.frame_slots, np.int64)
        self._group_bits = confusion_group(scheme.alphabet).bit_length() - 1
        rows = ((scheme.alphabet - 1) >> self._group_bits) + 1
        self._confusion = np.zeros((rows, rows), np.int64)

    @property
    def frames(self) -> int:
        """The frames added so far."""
        return self._timeline.frames

    def add(
        self,
        sent: NDArray[np.integer],
        decoded: NDArray[np.integer],
        ties: NDArray[np.bool_],
        *,
        delivered: NDArray[np.bool_] | None = None,
        received: NDArray[np.generic] | None = None,
        expected: NDArray[np.uint8] | None = None,
    ) -> None:
        """Count the F frames that carried the symbols `sent[F, S]`.

        `delivered[F]` marks those that the receiver delivered at their true alignment (default:
        all), and `decoded` and `ties` have a row for each marked frame. `received[F, n]` holds
        the uint8 or float slots at every frame's true position; without it there is no window
        test and no count of slot errors. `expected` saves modulating `sent` again.
        """
        frames = len(sent)
        if not frames:
            return
        bins, edges = self._timeline.grow(frames)
        sizes = edges[1:] - edges[:-1]
        lost = np.empty(0, np.intp) if delivered is None else np.flatnonzero(~delivered)
        lost_before = lost.searchsorted(edges)
        lost_per_bin = lost_before[1:] - lost_before[:-1]
        bins[_SENT] += sizes
        bins[_SYNC] += lost_per_bin
        bins[_DELIVERED] += sizes - lost_per_bin
        self._sync_runs.add(lost, frames)

        scored = sent if delivered is None or not len(lost) else sent.compress(delivered, axis=0)
        wrong = self._add_symbols(scored.ravel(), decoded.ravel())
        bins[_SYMBOL] += _per_bin(wrong, (edges - lost_before) * self._scheme.symbols_per_frame)
        self._ties += int(np.count_nonzero(ties))

        if received is not None:
            bins[_SEEN] += sizes
            expected = modulate(self._scheme, sent.ravel()) if expected is None else expected
            self._add_slots(received.reshape(frames, -1), expected.ravel(), bins, edges)

    def add_delivery(
        self,
        delivery: Delivery,
        sent: NDArray[np.integer],
        starts: NDArray[np.int64],
        *,
        slipped: NDArray[np.bool_] | None = None,
        received: NDArray[np.generic] | None = None,
        expected: NDArray[np.uint8] | None = None,
    ) -> NDArray[np.int64]:
        """Score a receiver's output against the true frames, which begin at the slots `starts`.

        A true frame counts as delivered if the receiver delivered a frame at exactly its start.
        `slipped` marks the frames with a clock slip inside them, which have no true alignment and
        are always sync errors. The other arguments are those of `add`, with a row for each frame.
        Return the positions in `delivery` that match no true frame.
        """
        positions, frames = delivery.positions, len(starts)
        slips = [] if slipped is None else np.flatnonzero(slipped).tolist()
        if not slips and np.array_equal(positions, starts):
            self.add(sent, delivery.symbols, delivery.ties, received=received, expected=expected)
            return positions[:0]

        rows = positions.searchsorted(starts)
        delivered = rows < len(positions)
        delivered[delivered] = positions[rows[delivered]] == starts[delivered]
        delivered[slips] = False
        for before, end in zip([-1, *slips], [*slips, frames], strict=True):
            span = slice(before + 1, end)
            taken = rows[span][delivered[span]]
            self.add(
                sent[span],
                delivery.symbols[taken],
                delivery.ties[taken],
                delivered=delivered[span],
                received=None if received is None else received[span],
                expected=None if expected is None else expected[span],
            )
            self.add_unplaced(int(end < frames))
        return np.delete(positions, rows[delivered])

    def add_unplaced(self, frames: int) -> None:
        """Count frames whose true position is unknown. They count only as sync errors."""
        if frames:
            bins, edges = self._timeline.grow(frames)
            bins[[_SENT, _SYNC]] += np.diff(edges)
            self._sync_runs.extend(ErrorRuns(trials=frames, leading=frames, trailing=frames))

    def extend(self, later: Self) -> None:
        """Append the frames of another tally. A burst that crosses the join stays one burst."""
        if not later.frames:
            return
        self._timeline.extend(later._timeline)
        self._ml_windows.extend(later._ml_windows)
        self._sync_runs.extend(later._sync_runs)
        self._symbol_runs.extend(later._symbol_runs)
        self._bit_errors += later._bit_errors
        self._bit_error_squares += later._bit_error_squares
        self._ties += later._ties
        self._pulses += later._pulses
        self._errors_by_slot += later._errors_by_slot
        self._confusion += later._confusion

    @property
    def counts(self) -> Counts:
        """The totals so far. Lock events are counted apart, by `LockLog`."""
        totals = self._timeline.bins.sum(axis=1).tolist()
        sync_runs, sync_squares, sync_classes = self._sync_runs.totals()
        symbol_runs, symbol_squares, symbol_classes = self._symbol_runs.totals()
        sync, symbol, window, missed, false = self._timeline.spreads(
            [_SENT, _DELIVERED, _SEEN, _SEEN, _SEEN], [_SYNC, _SYMBOL, _WINDOW, _MISSED, _FALSE]
        )
        ml_trials, ml_errors, ml_spreads = self._ml_windows.totals()
        return Counts(
            frames_sent=totals[_SENT],
            frames_delivered=totals[_DELIVERED],
            symbols=self._symbol_runs.trials,
            symbol_errors=totals[_SYMBOL],
            bits=self._symbol_runs.trials * self._scheme.label_bits,
            bit_errors=self._bit_errors,
            ties=self._ties,
            window_trials=totals[_SEEN] if self._in_marker.any() else 0,
            window_errors=totals[_WINDOW],
            ml_window_trials=ml_trials,
            ml_window_errors=ml_errors,
            sync_error_runs=sync_runs,
            sync_error_run_squares=sync_squares,
            symbol_error_runs=symbol_runs,
            symbol_error_run_squares=symbol_squares,
            bit_error_squares=self._bit_error_squares,
            sync_spreads=sync,
            symbol_spreads=symbol,
            window_spreads=window,
            ml_window_spreads=ml_spreads,
            missed_spreads=missed,
            false_spreads=false,
            structure=Structure(
                pulses=self._pulses,
                dark_slots=totals[_SEEN] * self._scheme.frame_slots - self._pulses,
                missed_pulses=totals[_MISSED],
                false_pulses=totals[_FALSE],
                errors_by_slot=self._errors_by_slot.copy(),
                burst_lengths=symbol_classes,
                sync_burst_lengths=sync_classes,
                confusion=self._confusion.copy(),
            ),
        )

    def _add_symbols(
        self, sent: NDArray[np.integer], decoded: NDArray[np.integer]
    ) -> NDArray[np.intp]:
        """Count symbol errors, bit errors and confusions. Return the indices of wrong symbols."""
        wrong = np.flatnonzero(sent != decoded)
        self._symbol_runs.add(wrong, len(sent))
        rows, shift = len(self._confusion), self._group_bits
        cells = self._confusion.reshape(-1)
        diagonal = cells[:: rows + 1]
        diagonal += np.bincount(sent >> shift if shift else sent, minlength=rows)
        if len(wrong):
            meant, got = sent[wrong].astype(np.intp), decoded[wrong].astype(np.intp)
            bits = np.bitwise_count(meant ^ got).astype(np.int64)
            self._bit_errors += int(bits.sum())
            self._bit_error_squares += int(bits @ bits)
            diagonal -= np.bincount(meant >> shift, minlength=rows)
            cells += np.bincount((meant >> shift) * rows + (got >> shift), minlength=rows * rows)
        return wrong

    def _add_slots(
        self,
        received: NDArray[np.generic],
        expected: NDArray[np.uint8],
        bins: NDArray[np.int64],
        edges: NDArray[np.int64],
    ) -> None:
        """Count the missed and false pulses, and the failures of both one-window tests."""
        frames, n = received.shape
        pulses = expected.view(np.bool_)
        wrong = np.flatnonzero(lit_slots(received).ravel() != pulses)
        frame = wrong // n
        position = wrong - frame * n
        missed = _per_bin(frame.compress(pulses[wrong]), edges)
        bins[_MISSED] += missed
        bins[_FALSE] += _per_bin(frame, edges) - missed
        self._pulses += int(np.count_nonzero(pulses))
        self._errors_by_slot += np.bincount(position, minlength=n)

        if not self._in_marker.any():
            return
        marker_errors = np.bincount(frame.compress(self._in_marker[position]), minlength=frames)
        bins[_WINDOW] += _per_bin(window_test(self._scheme).failed(received, marker_errors), edges)
        self._ml_windows.add(SeenFrames(received, pulses.reshape(frames, n), marker_errors))


def _per_bin(indices: NDArray[np.intp], edges: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return how many of the sorted `indices` lie between each pair of neighbouring `edges`."""
    before = indices.searchsorted(edges)
    return before[1:] - before[:-1]
