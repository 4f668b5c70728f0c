"""Collecting the frames of a recording, by running the receiver of `measure` burst by burst.

A live receiver holds its lock through a few bad frames, in case the signal returns. A recording
shows whether it did, so the frames that were really darkness or another alignment are dropped. The
module `signal_end` decides which those are.
"""

import bisect
import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Integers, Slots, is_soft
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Delivery, Receiver
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import SyncRule
from ppmlink.recordings.recording import Samples
from ppmlink.recordings.self_check import FrameSample
from ppmlink.recordings.short_bursts import Burst, ShortBursts, read_cut_frame
from ppmlink.recordings.signal_end import frames_past_signal

# Random slots show this much marker contrast at about one alignment in 3 x 10^6.
_CERTAIN_SIGMAS = 5.0
# Random slots form error-free frames with this many redundant bits at one alignment in 10^6.
_CERTAIN_BITS = 20
# If this share of the dark slots is lit, noise forms bursts of as many pulses as a marker has.
_NOISY_DARK = 0.005
# Guard sync has no marker to light each frame, so missed pulses can darken this many in a row.
_UNMARKED_DARK_FRAMES = 16
# Guard slots that are lit this often are taken for another signal. Few symbols would be right.
_BRIGHTEST_GUARD = 0.15
_FRAME_COLUMNS = ("missed", "false", "data_errors", "pulses", "ties")


@dataclass(frozen=True, eq=False)
class RecordedSpan:
    """A run of consecutive frames, with the mismatches that were counted in it.

    `ending` says why it ends: a `loss` of lock, `dark` after a burst, a `gap` in the recording, or
    the recording's `end`.
    """

    first_slot: int
    symbols: NDArray[np.uint16]
    ending: str
    missed: int
    """The number of marker slots that should be lit and are not. `false` counts the opposite."""
    false: int
    data_errors: int
    """The number of data slots that differ from the decoded symbols' codewords."""
    pulses: int
    ties: int


def _span_from(
    first_slot: int, symbols: NDArray[np.uint16], ending: str, table: NDArray[np.int32]
) -> RecordedSpan:
    """Return a span whose counts are the sums of `table`, which has a row for each frame."""
    totals = dict(zip(_FRAME_COLUMNS, table.sum(axis=0, dtype=int).tolist(), strict=True))
    return RecordedSpan(first_slot, symbols, ending, **totals)


class FrameCollector:
    """Finds the frames in a stream of slots. `spans` holds them once `finish` has been called."""

    def __init__(self, scheme: Scheme) -> None:
        self.spans: list[RecordedSpan] = []
        self.position = 0
        self.unread_bursts = 0
        """The number of bursts that were too short for a lock and gave no frames."""
        self.unproven = False
        """True if some of those bursts do fit the scheme, but are too few to rule out chance."""
        self.sample = FrameSample(scheme.frame_slots)
        self.lit_slots = self.lit_before = 0
        """The number of lit slots in all, and the number before the first locked span."""
        self._scheme, self._receiver = scheme, Receiver(scheme)
        self._window = 0 if scheme.sync_kind == "none" else SyncRule.of(scheme).window
        self._pad = scheme.longest_dark_run
        # No frame holds a dark run this long, so such a run ends a burst. A scheme without a marker
        # is aligned by counting slots, so its stream is never split.
        self._burst_gap_slots = scheme.frame_slots + 2 * self._pad if self._window else math.inf
        if not scheme.ones:
            self._burst_gap_slots += _UNMARKED_DARK_FRAMES * scheme.frame_slots
        self._held: Slots = np.zeros(0, np.uint8)
        self._fed, self._last_lit, self._in_burst = 0, 0, not self._window
        self._open_span: list[tuple[NDArray[np.uint16], NDArray[np.int32]]] = []
        self._first_slot = self._next_slot = 0
        self._slot_errors = np.zeros(scheme.frame_slots, np.int64)
        self._frames_seen = 0
        self._head, self._origin = self._held, 0
        self._short = ShortBursts(scheme) if scheme.ones else None
        self._redundant_bits = scheme.frame_slots - scheme.symbols_per_frame * scheme.label_bits

    def feed(self, slots: Slots) -> None:
        """Take the next slots, and pass each burst among them to the receiver."""
        lit = np.flatnonzero(slots > 0.5 if is_soft(slots) else slots.view(bool)) + self.position
        self._held = np.concatenate([self._held, slots], dtype=slots.dtype, casting="unsafe")
        if (missing := self._scheme.frame_slots - len(self._head)) > 0:
            self._head = np.concatenate(
                [self._head, slots[:missing]], dtype=slots.dtype, casting="unsafe"
            )
        self.position += len(slots)
        self.lit_slots += len(lit)
        if self._short:
            self._short.feed(lit, self._origin)
        elif not self._window:
            self._feed_receiver(self.position)
        for burst in np.split(lit, np.flatnonzero(np.diff(lit) > self._burst_gap_slots) + 1):
            if len(burst):
                self._end_burst_before(int(burst[0]))
                self._begin_burst(int(burst[0]))
                self._last_lit = int(burst[-1])
                self._feed_receiver(min(self._last_lit + 1 + self._pad, self.position))
        self._end_burst_before(self.position)
        keep_from = self._receiver.position if self._in_burst else self.position - self._pad
        self._held = self._held[max(0, keep_from - self.position + len(self._held)) :]

    def gap(self, lost_slots: int) -> None:
        """Note that `lost_slots` slots are missing from the recording here."""
        self._end("gap", lost_slots)

    def finish(self) -> None:
        """End the recording, and read the bursts that were too short for a lock."""
        self._end("end", 0)
        if self._short:
            self._add_short_bursts(self._short)

    def _end(self, ending: str, lost_slots: int) -> None:
        """Close the current burst and span, and start afresh `lost_slots` slots later."""
        if self._short:
            self._short.end(self._origin, self.position, ending if self._in_burst else "dark")
        if self._in_burst:
            self._feed_receiver(min(self._last_lit + 1 + self._pad, self.position))
            self._collect(self._receiver.flush())
            self._close_span(ending)
        self.position += lost_slots
        self._head, self._origin = self._head[:0], self.position
        self._receiver.gap(self.position - self._fed)
        self._fed, self._held, self._in_burst = self.position, self._held[:0], not self._window

    def has_outlier_marker_slot(self) -> bool:
        """Return whether one marker slot is wrong far more often than others of its level.

        Noise strikes all slots alike, so an outlier suggests the marker of another scheme.
        """
        frames = max(self._frames_seen, 1)
        groups = (
            self._slot_errors[list(g)] / frames for g in (self._scheme.ones, self._scheme.zeros)
        )
        # A slot's error rate has a sigma of at most 0.5 / sqrt(frames). The 0.2 is empirical.
        return any(np.ptp(g) > 0.2 + 2 / math.sqrt(frames) for g in groups if len(g))

    def _add_short_bursts(self, short: ShortBursts) -> None:
        """Add the short bursts that no span covers, if together they rule out a chance fit."""
        n = self._scheme.frame_slots
        firsts = [span.first_slot for span in self.spans]
        stops = [-math.inf, *(s.first_slot + n * len(s.symbols) for s in self.spans)]
        left = [b for b in short.found if stops[bisect.bisect(firsts, b.lit[-1])] <= b.lit[0]]
        fits = {burst: fit for burst in left if (fit := short.fit(burst))}
        clean_frames = sum(len(fit.frames) for fit in fits.values() if not fit.errors)
        clean_frames += sum(len(span.symbols) for span in self.spans)
        unread = self._beyond_noise(left)
        self.unread_bursts = len(unread)
        # Among many bursts of another kind, a few fit by chance.
        if 2 * len(fits) < len(left):
            return
        if clean_frames * self._redundant_bits < _CERTAIN_BITS:
            self.unproven = bool(fits)
            return
        self.unread_bursts = sum(burst not in fits for burst in unread)
        for burst, fit in fits.items():
            table = self._tabulate(fit.frames, fit.symbols, np.zeros(len(fit.frames), np.int64))
            self.spans.append(_span_from(fit.first_slot, fit.symbols, burst.ending, table))
        self.spans.sort(key=lambda span: span.first_slot)

    def _beyond_noise(self, bursts: list[Burst]) -> list[Burst]:
        """Leave out the bursts that may be nothing but clusters of noise in the dark."""
        zeros = len(self._scheme.zeros) * sum(len(span.symbols) for span in self.spans)
        if sum(span.false for span in self.spans) > _NOISY_DARK * zeros:
            return []
        # Until the first pulses set the scale of soft slots, noise alone looks like light.
        start = self.spans[0].first_slot if self.spans and is_soft(self._held) else 0
        return [burst for burst in bursts if burst.lit[0] >= start]

    def _begin_burst(self, first_lit: int) -> None:
        """Skip the receiver ahead to the earliest slot at which this pulse's frame could begin."""
        if not self._in_burst:
            start = max(self._fed, first_lit - self._pad)
            self._receiver.gap(start - self._fed)
            self._fed, self._in_burst = start, True

    def _end_burst_before(self, slot: int) -> None:
        """End the current burst if the darkness up to `slot` is too long to be part of it."""
        if self._in_burst and slot - self._last_lit > self._burst_gap_slots:
            self._feed_receiver(self._last_lit + 1 + self._pad)
            self._collect(self._receiver.flush())
            self._close_span("dark")
            self._in_burst = False

    def _feed_receiver(self, until: int) -> None:
        """Give the receiver the held slots up to slot `until`."""
        if until > self._fed:
            start = self.position - len(self._held)
            slots, self._fed = self._held[self._fed - start : until - start], until
            self._collect(self._receiver.feed(slots))

    def _collect(self, delivery: Delivery) -> None:
        """Add delivered frames to the open span, and close it wherever the lock was lost."""
        n, positions = self._scheme.frame_slots, delivery.positions
        cuts = np.flatnonzero(np.diff(positions) != n) + 1
        for start, stop in zip([0, *cuts], [*cuts, len(positions)], strict=True):
            if start == stop:
                continue
            if self._open_span and positions[start] != self._next_slot:
                self._close_span("loss")
            first = int(positions[start]) - self.position + len(self._held)
            if not self._open_span:
                self._first_slot = int(positions[start])
                if not self.spans:
                    later = np.count_nonzero(self._held[first:] > 0.5)
                    self.lit_before = self.lit_slots - int(later)
            self._next_slot = int(positions[stop - 1]) + n
            frames = self._held[first : first + (stop - start) * n].reshape(-1, n)
            self.sample.add(positions[start:stop], frames)
            symbols = delivery.symbols[start:stop]
            table = self._tabulate(frames, symbols, delivery.ties[start:stop].sum(axis=1))
            self._open_span.append((symbols.astype(np.uint16), table))
        if any(kind == "loss" and slot >= self._next_slot for kind, slot in delivery.events):
            self._close_span("loss")

    def _tabulate(self, frames: Slots, symbols: Samples, ties: Integers) -> NDArray[np.int32]:
        """Count the mismatches, pulses and ties of each frame, as a row of `_FRAME_COLUMNS`."""
        hard = (frames > 0.5).view(np.uint8) if is_soft(frames) else frames
        wrong = (hard ^ modulate(self._scheme, symbols).reshape(frames.shape)).astype(np.float32)
        kinds = np.zeros((frames.shape[1], 3), np.float32)
        kinds[:, 2] = 1
        kinds[list(self._scheme.ones)], kinds[list(self._scheme.zeros)] = (1, 0, 0), (0, 1, 0)
        self._slot_errors += (np.ones(len(wrong), np.float32) @ wrong).astype(np.int64)
        self._frames_seen += len(frames)
        pulses = hard.astype(np.float32) @ np.ones(frames.shape[1], np.float32)
        return np.column_stack([wrong @ kinds, pulses, ties]).astype(np.int32)

    def _close_span(self, ending: str) -> None:
        """Trim the open span to the end of its signal, and keep it unless it may be chance."""
        if not self._open_span:
            return
        symbols, table = (np.concatenate(parts) for parts in zip(*self._open_span, strict=True))
        self._open_span = []
        kept = len(table) - frames_past_signal(
            self._scheme, self._window, table[:, 0] + table[:, 1]
        )
        span = _span_from(self._first_slot, symbols[:kept], ending, table[:kept])
        if kept and self._is_significant(span):
            self.spans.append(self._with_cut_frames(span))

    def _with_cut_frames(self, span: RecordedSpan) -> RecordedSpan:
        """Add a frame that the start or the end of the recording cuts, if it is still readable."""
        n, parts = self._scheme.frame_slots, [span.symbols]
        errors = (span.missed + span.false + span.data_errors) / len(span.symbols)
        before = span.first_slot - self._origin
        after = self.position - span.first_slot - n * len(span.symbols)
        first_slot = span.first_slot
        if n / 2 <= before < n:
            parts.insert(0, read_cut_frame(self._scheme, self._head[:before], n - before, errors))
            first_slot -= n * len(parts[0])
        if span.ending in ("end", "gap") and n / 2 <= after < n and after <= len(self._held):
            parts.append(read_cut_frame(self._scheme, self._held[-after:], 0, errors))
        return dataclasses.replace(span, first_slot=first_slot, symbols=np.concatenate(parts))

    def _fits_guard_slots(self, span: RecordedSpan) -> bool:
        """Return whether a span's data slots hold no more stray light than its guard slots do.

        Any periodic signal has some darkest slots, so a lock alone does not show that the scheme
        and the slot rate are right. Noise would light dark data slots and guard slots alike.
        """
        scheme, frames = self._scheme, len(span.symbols)
        sent = int(scheme.codewords.sum(axis=1)[span.symbols].sum())
        data_slots, guard_slots = frames * scheme.symbol_slots, frames * scheme.guard_slots
        # The mismatches are the stray pulses plus the missed ones, and the surplus of pulses is
        # their difference.
        stray = (span.data_errors + span.pulses - span.false - sent) / 2 / data_slots
        false = span.false / guard_slots
        doubt = _CERTAIN_SIGMAS * math.sqrt(false / guard_slots + false / data_slots)
        return false < _BRIGHTEST_GUARD and stray - false < scheme.duty / 4 + doubt

    def _is_significant(self, span: RecordedSpan) -> bool:
        """Return whether a span's marker contrast is beyond what random slots would show.

        The test is needed because a lock on the last few frames of a burst rests on less than a
        full window.
        """
        scheme, frames = self._scheme, len(span.symbols)
        if not scheme.ones:
            return not self._window or self._fits_guard_slots(span)
        errors = span.missed + span.false + span.data_errors
        if not errors and frames * self._redundant_bits >= _CERTAIN_BITS:
            return True
        ones, zeros = frames * len(scheme.ones), frames * len(scheme.zeros)
        contrast = 1 - span.missed / ones - span.false / zeros
        duty = span.pulses / (frames * scheme.frame_slots)
        duty = min(max(duty, (ones - span.missed + span.false) / (ones + zeros)), 0.5)
        return contrast > _CERTAIN_SIGMAS * math.sqrt(duty * (1 - duty) * (1 / ones + 1 / zeros))
