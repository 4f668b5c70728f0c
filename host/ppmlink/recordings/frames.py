"""The frames in a recording: `measure`'s receiver, run burst by burst, with hindsight.

A live receiver holds its lock through a few bad frames in case the signal returns. Here it is
known whether it did, so the frames that were really darkness or another alignment are dropped.
"""

import bisect
import dataclasses
import math
from collections.abc import Iterable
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

# Random slots show this much marker contrast at about one alignment in 3 x 10^6.
_CERTAIN_SIGMAS = 5.0
# Coin flips form error-free frames with this much redundancy at one alignment in 10^6.
_CERTAIN_BITS = 20
# A marker with less contrast than this has 45% of its slots flipped, and counts as darkness.
_FAINTEST_CONTRAST = 0.1
# Noise in the dark seldom adds up to this many standard deviations of marker contrast.
_FAINT_SIGMAS = 4.0
# With this share of dark slots lit, noise forms bursts of as many pulses as a marker has.
_NOISY_DARK = 0.005
_FRAME_COLUMNS = ("missed", "false", "data_errors", "pulses", "ties")


@dataclass(frozen=True, eq=False)
class RecordedSpan:
    """Frames that follow one another, and why they end: `loss`, `dark`, `gap` or `end`."""

    first_slot: int
    symbols: NDArray[np.uint16]
    ending: str
    missed: int
    """Marker slots that should be lit and are not; `false` counts the opposite."""
    false: int
    data_errors: int
    """Other slots that differ from the decoded symbols' own."""
    pulses: int
    ties: int


def _span(
    first_slot: int, symbols: NDArray[np.uint16], ending: str, table: NDArray[np.int32]
) -> RecordedSpan:
    totals = dict(zip(_FRAME_COLUMNS, table.sum(axis=0, dtype=int).tolist(), strict=True))
    return RecordedSpan(first_slot, symbols, ending, **totals)


def faint_frames(scheme: Scheme, blocks: Iterable[Slots]) -> int:
    """Count the frames for which a marker goes on, too faint for a lock, from the first slot.

    A frame's contrast is the share of the marker's ones that are lit, less that of its zeros.
    It averages zero in darkness, however noisy that is. The signal ends where the running sum of
    the contrast, less the faintest that counts, is highest.
    """
    n, ones, zeros = scheme.frame_slots, list(scheme.ones), list(scheme.zeros)
    rest = np.zeros(0, np.bool_)
    total = highest = 0.0
    frames = end = 0
    for block in blocks:
        lit = np.concatenate([rest, block > 0.5])
        rows, rest = lit[: len(lit) // n * n].reshape(-1, n), lit[len(lit) // n * n :]
        if len(rows):
            contrast = rows[:, ones].mean(axis=1) - rows[:, zeros].mean(axis=1)
            sums = total + np.cumsum(contrast - _FAINTEST_CONTRAST)
            if sums.max() > highest:
                highest, end = float(sums.max()), frames + int(sums.argmax()) + 1
            total, frames = float(sums[-1]), frames + len(rows)
    # A slot has a variance of at most 1/4.
    sigma = math.sqrt(end * (1 / len(ones) + 1 / len(zeros)) / 4) if end else 0.0
    return end if highest + _FAINTEST_CONTRAST * end > _FAINT_SIGMAS * sigma else 0


class FrameCollector:
    """Feed it slots; `stretches` holds what was found once `finish` has been called."""

    def __init__(self, scheme: Scheme) -> None:
        self.stretches: list[RecordedSpan] = []
        self.position = 0
        self.unread_bursts = 0
        """Bursts too short for a lock that gave no frames."""
        self.unproven = False
        """Whether some of those do fit, but are too few to rule out chance."""
        self.sample = FrameSample(scheme.frame_slots)
        self.lit_slots = self.lit_before = 0
        """How many slots were lit: in all, and before the first stretch that was locked on."""
        self._scheme, self._receiver = scheme, Receiver(scheme)
        self._window = 0 if scheme.sync_kind == "none" else SyncRule.of(scheme).window
        self._pad = scheme.longest_dark_run
        # Darkness this long is no part of any frame. Without a marker, position is all there is.
        self._quiet = scheme.frame_slots + 2 * self._pad if self._window else math.inf
        self._held: Slots = np.zeros(0, np.uint8)
        self._fed, self._last_lit, self._in_burst = 0, 0, not self._window
        self._open: list[tuple[NDArray[np.uint16], NDArray[np.int32]]] = []
        self._first_slot = self._next_slot = 0
        self._slot_errors = np.zeros(scheme.frame_slots, np.int64)
        self._frames_seen = 0
        self._head, self._origin = self._held, 0
        self._short = ShortBursts(scheme) if self._window else None
        self._spare_bits = scheme.frame_slots - scheme.symbols_per_frame * scheme.label_bits

    def feed(self, slots: Slots) -> None:
        """Take the next slots."""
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
        else:
            self._pass_on(self.position)
        for burst in np.split(lit, np.flatnonzero(np.diff(lit) > self._quiet) + 1):
            if len(burst):
                self._end_burst_before(int(burst[0]))
                self._begin_burst(int(burst[0]))
                self._last_lit = int(burst[-1])
                self._pass_on(min(self._last_lit + 1 + self._pad, self.position))
        self._end_burst_before(self.position)
        keep_from = self._receiver.position if self._in_burst else self.position - self._pad
        self._held = self._held[max(0, keep_from - self.position + len(self._held)) :]

    def gap(self, lost_slots: int) -> None:
        """The recording has a gap here."""
        self._end("gap", lost_slots)

    def finish(self) -> None:
        """The recording ends here."""
        self._end("end", 0)
        if self._short:
            self._add_short_bursts(self._short)

    def _end(self, ending: str, lost_slots: int) -> None:
        if self._short:
            self._short.end(self._origin, self.position, ending if self._in_burst else "dark")
        if self._in_burst:
            self._pass_on(min(self._last_lit + 1 + self._pad, self.position))
            self._take(self._receiver.flush())
            self._close(ending)
        self.position += lost_slots
        self._head, self._origin = self._head[:0], self.position
        self._receiver.gap(self.position - self._fed)
        self._fed, self._held, self._in_burst = self.position, self._held[:0], not self._window

    def odd_marker_slot(self) -> bool:
        """Whether some marker slot is wrong far more often than its like, as in another scheme."""
        frames = max(self._frames_seen, 1)
        groups = (
            self._slot_errors[list(g)] / frames for g in (self._scheme.ones, self._scheme.zeros)
        )
        # A slot's error rate has a sigma of at most 0.5 / sqrt(frames). The 0.2 is empirical.
        return any(np.ptp(g) > 0.2 + 2 / math.sqrt(frames) for g in groups if len(g))

    def _add_short_bursts(self, short: ShortBursts) -> None:
        n = self._scheme.frame_slots
        firsts = [stretch.first_slot for stretch in self.stretches]
        stops = [-math.inf, *(s.first_slot + n * len(s.symbols) for s in self.stretches)]
        left = [b for b in short.found if stops[bisect.bisect(firsts, b.lit[-1])] <= b.lit[0]]
        fits = {burst: fit for burst in left if (fit := short.fit(burst))}
        sure = sum(len(fit.frames) for fit in fits.values() if not fit.errors)
        sure += sum(len(stretch.symbols) for stretch in self.stretches)
        unread = self._beyond_noise(left)
        self.unread_bursts = len(unread)
        # Among many bursts of another kind, a few fit by chance.
        if 2 * len(fits) < len(left):
            return
        if sure * self._spare_bits < _CERTAIN_BITS:
            self.unproven = bool(fits)
            return
        self.unread_bursts = sum(burst not in fits for burst in unread)
        for burst, fit in fits.items():
            table = self._tabulate(fit.frames, fit.symbols, np.zeros(len(fit.frames), np.int64))
            self.stretches.append(_span(fit.first_slot, fit.symbols, burst.ending, table))
        self.stretches.sort(key=lambda stretch: stretch.first_slot)

    def _beyond_noise(self, bursts: list[Burst]) -> list[Burst]:
        """Leave out the bursts that may be nothing but clusters of noise in the dark."""
        zeros = len(self._scheme.zeros) * sum(len(stretch.symbols) for stretch in self.stretches)
        if sum(stretch.false for stretch in self.stretches) > _NOISY_DARK * zeros:
            return []
        # Until the first pulses set the scale of soft slots, noise alone looks like light.
        start = self.stretches[0].first_slot if self.stretches and is_soft(self._held) else 0
        return [burst for burst in bursts if burst.lit[0] >= start]

    def _begin_burst(self, first_lit: int) -> None:
        if not self._in_burst:
            start = max(self._fed, first_lit - self._pad)
            self._receiver.gap(start - self._fed)
            self._fed, self._in_burst = start, True

    def _end_burst_before(self, slot: int) -> None:
        if self._in_burst and slot - self._last_lit > self._quiet:
            self._pass_on(self._last_lit + 1 + self._pad)
            self._take(self._receiver.flush())
            self._close("dark")
            self._in_burst = False

    def _pass_on(self, until: int) -> None:
        if until > self._fed:
            start = self.position - len(self._held)
            slots, self._fed = self._held[self._fed - start : until - start], until
            self._take(self._receiver.feed(slots))

    def _take(self, delivery: Delivery) -> None:
        n, positions = self._scheme.frame_slots, delivery.positions
        cuts = np.flatnonzero(np.diff(positions) != n) + 1
        for start, stop in zip([0, *cuts], [*cuts, len(positions)], strict=True):
            if start == stop:
                continue
            if self._open and positions[start] != self._next_slot:
                self._close("loss")
            first = int(positions[start]) - self.position + len(self._held)
            if not self._open:
                self._first_slot = int(positions[start])
                if not self.stretches:
                    later = np.count_nonzero(self._held[first:] > 0.5)
                    self.lit_before = self.lit_slots - int(later)
            self._next_slot = int(positions[stop - 1]) + n
            frames = self._held[first : first + (stop - start) * n].reshape(-1, n)
            self.sample.add(positions[start:stop], frames)
            symbols = delivery.symbols[start:stop]
            table = self._tabulate(frames, symbols, delivery.ties[start:stop].sum(axis=1))
            self._open.append((symbols.astype(np.uint16), table))
        if any(kind == "loss" and slot >= self._next_slot for kind, slot in delivery.events):
            self._close("loss")

    def _tabulate(self, frames: Slots, symbols: Samples, ties: Integers) -> NDArray[np.int32]:
        """A row of `_FRAME_COLUMNS` for each frame."""
        hard = (frames > 0.5).view(np.uint8) if is_soft(frames) else frames
        wrong = (hard ^ modulate(self._scheme, symbols).reshape(frames.shape)).astype(np.float32)
        kinds = np.zeros((frames.shape[1], 3), np.float32)
        kinds[:, 2] = 1
        kinds[list(self._scheme.ones)], kinds[list(self._scheme.zeros)] = (1, 0, 0), (0, 1, 0)
        self._slot_errors += (np.ones(len(wrong), np.float32) @ wrong).astype(np.int64)
        self._frames_seen += len(frames)
        pulses = hard.astype(np.float32) @ np.ones(frames.shape[1], np.float32)
        return np.column_stack([wrong @ kinds, pulses, ties]).astype(np.int32)

    def _close(self, ending: str) -> None:
        if not self._open:
            return
        symbols, table = (np.concatenate(parts) for parts in zip(*self._open, strict=True))
        self._open = []
        kept = len(table) - self._bad_tail(table[:, 0] + table[:, 1])
        stretch = _span(self._first_slot, symbols[:kept], ending, table[:kept])
        if kept and self._is_no_accident(stretch):
            self.stretches.append(self._with_cut_frames(stretch))

    def _with_cut_frames(self, stretch: RecordedSpan) -> RecordedSpan:
        """Add a frame that the start or the end of the recording cuts, if it is still readable."""
        n, parts = self._scheme.frame_slots, [stretch.symbols]
        errors = (stretch.missed + stretch.false + stretch.data_errors) / len(stretch.symbols)
        before = stretch.first_slot - self._origin
        after = self.position - stretch.first_slot - n * len(stretch.symbols)
        first_slot = stretch.first_slot
        if n / 2 <= before < n:
            parts.insert(0, read_cut_frame(self._scheme, self._head[:before], n - before, errors))
            first_slot -= n * len(parts[0])
        if stretch.ending in ("end", "gap") and n / 2 <= after < n and after <= len(self._held):
            parts.append(read_cut_frame(self._scheme, self._held[-after:], 0, errors))
        return dataclasses.replace(stretch, first_slot=first_slot, symbols=np.concatenate(parts))

    def _bad_tail(self, errors: NDArray[np.int32]) -> int:
        """How many frames at the end fit the marker clearly worse than the rest."""
        if not self._window:
            return 0
        smaller = min(len(self._scheme.ones), len(self._scheme.zeros))
        # A low quantile, so that the bad frames do not raise the level that they are compared with.
        usual = float(np.quantile(errors[-50 * self._window :], 0.3))
        # A lock outlasts its signal by under three windows. Darkness, or another alignment, is
        # wrong in about `smaller` slots more than usual, so half of that divides the two.
        excess = np.cumsum(errors[::-1][: 3 * self._window] - (usual + max(smaller / 2, 1)))
        return int(np.argmax(excess)) + 1 if excess.max() > 0 else 0

    def _is_no_accident(self, stretch: RecordedSpan) -> bool:
        """A lock on the last few frames of a burst rests on less than a window, so test it."""
        scheme, frames = self._scheme, len(stretch.symbols)
        if not self._window:
            return True
        errors = stretch.missed + stretch.false + stretch.data_errors
        if not errors and frames * self._spare_bits >= _CERTAIN_BITS:
            return True
        ones, zeros = frames * len(scheme.ones), frames * len(scheme.zeros)
        contrast = 1 - stretch.missed / ones - stretch.false / zeros
        duty = stretch.pulses / (frames * scheme.frame_slots)
        duty = min(max(duty, (ones - stretch.missed + stretch.false) / (ones + zeros)), 0.5)
        return contrast > _CERTAIN_SIGMAS * math.sqrt(duty * (1 - duty) * (1 / ones + 1 / zeros))
