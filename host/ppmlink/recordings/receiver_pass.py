"""Running the receiver over a recording, to find its timing, polarity and test pattern.

A survey offers several guesses at the slot clock. Each is tried on a short excerpt, and the one
whose frames fit best is then used on the whole recording.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Slots
from ppmlink.modem.pattern import TAPS, Prbs
from ppmlink.modem.scheme import Scheme
from ppmlink.recordings.fades import follow_fades
from ppmlink.recordings.frames import FrameCollector, RecordedSpan
from ppmlink.recordings.recording import Gap, RecordedChannel, Recording, Sampled, Transitions
from ppmlink.recordings.self_check import Verdict, check_frames
from ppmlink.recordings.signal_end import final_signal_end
from ppmlink.recordings.slicing import EdgeTiming, SlotBlock, SoftTiming, Timing, slot_stream
from ppmlink.recordings.survey import Guess, Survey
from ppmlink.recovery.edges import Edges
from ppmlink.recovery.slot_rate import fit_grid
from ppmlink.recovery.timing import LEAST_SAMPLES_PER_SLOT
from ppmlink.scoring.scorer import Scorer

# The time is kept only for slot boundaries at least this many apart, to save memory. The times
# between them are interpolated.
_ANCHOR_SPACING = 16
# These are limits on `data_excess`, with and without an outlier among the marker's slots. Both are
# empirical: lower limits would reject noise that hits the data harder than the marker, and higher
# ones would accept a similar scheme.
_SUSPECT_DATA = 0.02
_FOREIGN_DATA = 0.11
# A multiple of the slot rate yields that many times the frames, so a doubt must outweigh it.
_DOUBT_PENALTY = 10
# A wrong estimate of the period is nearly always a simple fraction or multiple of the true one.
_OTHER_PERIODS = (2, 3, 4, 5, 1 / 2, 1 / 3)
# A count of photons scatters far more in a lit slot than in a dark one, so the best threshold lies
# near 0.3 of a pulse and not midway. This gain puts it at 0.5, and changes no symbol's decision.
_PHOTON_GAIN = 1.7
# One wrong symbol spoils a PRBS seed, so this many places are tried. The number is empirical: more
# would find noisier patterns, and take longer.
_SEEDS_TRIED = 60
# With any alphabet, this many bits tell a pattern that is half right from chance.
_CHECKED_BITS = 400
# This limit is empirical. With fewer bits, random symbols could match one of the seeds.
_LEAST_CHECKED_BITS = 48


class ReceiverPass:
    """One run of the receiver over a channel. The scorer runs too if a PRBS `order` is given."""

    def __init__(
        self,
        recording: Recording,
        channel: RecordedChannel,
        timing: Timing,
        scheme: Scheme,
        *,
        inverted: bool,
        order: int | None = None,
    ) -> None:
        self.timing, self.inverted, self._scheme = timing, inverted, scheme
        self._recording, self._channel, self._order = recording, channel, order
        self.scorer = Scorer(scheme, order=order, wait_for_lock=True) if order else None
        frames = self._collector = FrameCollector(scheme)
        slots, ticks, lost = [np.zeros(0)], [np.zeros(0)], 0.0
        self._gap_slots: list[int] = []
        self._lost_slots = 0
        for item in self._stream():
            if isinstance(item, Gap):
                lost, lost_slots = lost + item.lost, round(item.lost / timing.period)
                if frames.position:
                    self._gap_slots.append(frames.position)
                self._lost_slots += lost_slots
                frames.gap(lost_slots)
                if self.scorer:
                    self.scorer.gap(lost_slots)
                continue
            count = len(item.ticks)
            some = np.append(np.arange(0, count, max(_ANCHOR_SPACING, count // 500)), count - 1)
            slots.append(item.boundaries[some] + frames.position)
            ticks.append(item.ticks[some] + lost)
            frames.feed(item.slots)
            if self.scorer:
                self.scorer.feed(item.slots)
        frames.finish()
        if self.scorer:
            self.scorer.finish()
        self.spans, self._marker_outlier = frames.spans, frames.has_outlier_marker_slot()
        self.unread_bursts, self.unproven = frames.unread_bursts, frames.unproven
        self.frames = sum(len(span.symbols) for span in self.spans)
        self._anchors = np.concatenate(slots), np.concatenate(ticks)

    def leave_out_final_darkness(self) -> None:
        """Score the recording again as if it had stopped where `signal_end` says its signal did."""
        last = self.spans[-1]
        after = self._end_of(last)
        rest = itertools.takewhile(lambda item: not isinstance(item, int), self._slots(after))
        found = final_signal_end(
            self._scheme, after, last.ending, self._collector.position, map(np.asarray, rest)
        )
        if found is None:
            return
        end, ending = found
        self.spans[-1] = dataclasses.replace(last, ending=ending)
        if self._order:
            self.scorer = Scorer(self._scheme, order=self._order, wait_for_lock=True)
            for item in self._slots(0, end):
                if isinstance(item, int):
                    self.scorer.gap(item)
                else:
                    self.scorer.feed(item)
            self.scorer.finish()

    def _stream(self) -> Iterator[SlotBlock | Gap]:
        """Slice the channel from its start."""
        scheme, soft = self._scheme, isinstance(self.timing, SoftTiming)
        gain = _PHOTON_GAIN if isinstance(self._channel, Sampled) and self._channel.counts else 1
        for item in slot_stream(
            self._recording, self._channel, self.timing, inverted=self.inverted, duty=scheme.duty
        ):
            if soft and isinstance(item, SlotBlock):
                yield dataclasses.replace(item, slots=gain * follow_fades(scheme, item.slots))
            else:
                yield item

    def _slots(self, start: int, stop: int | None = None) -> Iterator[Slots | int]:
        """Slice the channel again, from `start` to `stop`. A gap is given as its lost slots."""
        position, stop = 0, self._collector.position if stop is None else stop
        for item in self._stream():
            if position > stop:
                return
            if isinstance(item, Gap):
                lost_slots = round(item.lost / self.timing.period)
                if position >= start:
                    yield lost_slots
                position += lost_slots
            else:
                yield item.slots[max(start - position, 0) : stop - position]
                position += len(item.slots)

    def _end_of(self, span: RecordedSpan) -> int:
        return span.first_slot + len(span.symbols) * self._scheme.frame_slots

    def time_s_of(self, slot: int, ticks_hz: float | None) -> float | None:
        """Return the time at which a slot begins, or None if the recording has no time scale."""
        return float(np.interp(slot, *self._anchors)) / ticks_hz if ticks_hz else None

    def ticks_of(self, span: RecordedSpan) -> tuple[float, float]:
        """Return the ticks at which a span begins and ends, counting the time lost in gaps."""
        bounds = [span.first_slot, self._end_of(span)]
        start_tick, end_tick = np.interp(bounds, *self._anchors).tolist()
        return start_tick, end_tick

    @property
    def period(self) -> float:
        """The slot period in ticks, taken from the decoded frames if they contradict the timing.

        Other signals in the recording can bias the timing's estimate, but not that of the frames.
        """
        n = self._scheme.frame_slots
        # The outer frames are left out, since the recording may cut them.
        inner = [
            (s.first_slot + n, s.first_slot + n * (len(s.symbols) - 1))
            for s in self.spans
            if len(s.symbols) > 2
        ]
        slots = sum(stop - start for start, stop in inner)
        ticks = float(np.diff(np.interp(inner, *self._anchors)).sum()) if inner else 0.0
        # Each span's length is known to about half a slot.
        differs = abs(ticks / self.timing.period - slots) > max(len(inner) / 2, slots / 1000)
        return ticks / slots if differs else self.timing.period

    @property
    def empty_segments(self) -> int:
        """The number of segments without frames. Gaps divide a recording into segments."""
        n = self._scheme.frame_slots
        middles = [s.first_slot + len(s.symbols) * n // 2 for s in self.spans]
        return len(self._gap_slots) + 1 - len(set(np.searchsorted(self._gap_slots, middles)))

    def _total(self, name: str) -> int:
        return sum(getattr(span, name) for span in self.spans)

    @property
    def data_excess(self) -> float:
        """The share of data slots that are wrong, less the share that noise accounts for."""
        scheme, frames = self._scheme, max(self.frames, 1)
        ones, zeros = len(scheme.ones), len(scheme.zeros)
        if not ones:
            return 0.0
        data = scheme.frame_slots - ones - zeros
        lit = (scheme.duty * scheme.frame_slots - ones) / data
        expected = lit * self._total("missed") / ones + (1 - lit) * self._total("false") / zeros
        return (self._total("data_errors") / data - expected) / frames

    @property
    def is_foreign(self) -> bool:
        """Whether the frames are those of a scheme that only resembles this one."""
        limit = _SUSPECT_DATA if self._marker_outlier else _FOREIGN_DATA
        return self.data_excess > limit

    @property
    def misfit(self) -> float:
        """The number of mismatched slots for each pulse that the frames should hold."""
        wrong = sum(map(self._total, ("missed", "false", "data_errors")))
        return wrong / max(self.frames * self._scheme.duty * self._scheme.frame_slots, 1)

    @functools.cached_property
    def verdict(self) -> Verdict:
        """The self-check's finding on whether the frames fit as well as their noise allows."""
        if not self.spans:
            return Verdict()
        seen, pulses = self._collector, self._total("pulses")
        lit = seen.lit_slots - pulses
        slots = seen.position - self._lost_slots - self.frames * self._scheme.frame_slots
        if isinstance(self.timing, SoftTiming):
            # Until the first pulses set the scale of soft slots, noise alone looks like light.
            lit, slots = lit - seen.lit_before, slots - self.spans[0].first_slot
        bounds = [at for s in self.spans for at in (s.first_slot, self._end_of(s))]
        return check_frames(self._scheme, seen.sample.within(bounds), (lit, max(slots, 0)), pulses)

    @property
    def merit(self) -> float:
        """The score by which passes are compared: their frames, discounted for misfit and doubt."""
        if self.is_foreign:
            return 0.0
        # The weight is empirical: many frames that fit badly, against a few that fit well.
        merit = self.frames / (1 + 4 * self.misfit) ** 2
        return merit / _DOUBT_PENALTY if self.verdict.doubts else merit


def best_trial(
    found: Survey, scheme: Scheme, inverted: bool | None, *, rate_given: bool = False
) -> ReceiverPass | None:
    """Try each guess on its excerpt, in both polarities, until one fits well.

    If the best of them leaves doubts, multiples and fractions of its slot rate are tried too,
    unless the user gave the rate.
    """

    def trials(guess: Guess) -> Iterator[ReceiverPass]:
        for flip in (guess.inverted, not guess.inverted) if inverted is None else (inverted,):
            excerpt = guess.excerpt
            yield ReceiverPass(excerpt, excerpt.channels[0], guess.timing, scheme, inverted=flip)

    best, origin = None, found.best
    for guess in itertools.chain(found.guesses(), found.last_resorts()):
        for trial in trials(guess):
            if best is None or (trial.merit, trial.unproven) > (best.merit, best.unproven):
                best, origin = trial, guess
            # Merit of 0.98 a frame is one wrong slot in 400 pulses, and 0.9 is one in 75.
            if best.frames > 100 and best.merit > 0.98 * best.frames:
                return best
        if best and best.merit > 0.9 * best.frames:
            break
    if rate_given or not (best and origin) or (best.merit and not best.verdict.doubts):
        return best
    for guess in _at_other_rates(origin):
        for trial in trials(guess):
            # Each further trial is another chance of a false lock, so it must be beyond doubt.
            if trial.merit > best.merit and not trial.verdict.doubts:
                return trial
    return best


def _at_other_rates(guess: Guess) -> Iterator[Guess]:
    """Yield the same guess with each of the other periods that its excerpt can show."""
    timing, channel = guess.timing, guess.excerpt.channels[0]
    for factor in _OTHER_PERIODS:
        period = timing.period * factor
        if isinstance(timing, EdgeTiming) and isinstance(channel, Transitions):
            # `Survey` has already offered the fractions of a period that edges fit.
            if factor > 1:
                grid = fit_grid(Edges(channel.times[:], channel.starts_high), period)
                yield dataclasses.replace(guess, timing=dataclasses.replace(timing, grid=grid))
        elif isinstance(timing, SoftTiming) and period >= LEAST_SAMPLES_PER_SLOT:
            other = dataclasses.replace(timing, period=period, snr_db=None)
            yield dataclasses.replace(guess, timing=other)


def find_pattern(symbols: NDArray[np.uint16], alphabet: int) -> int | None:
    """Return the order of the PRBS that the symbols follow, apart from errors, or None.

    A few symbols seed a generator of each order, and its output is compared with those that follow.
    """
    width = (alphabet - 1).bit_length()
    symbols = symbols.ravel()
    starts = np.linspace(0, max(len(symbols) - _CHECKED_BITS // width, _SEEDS_TRIED), _SEEDS_TRIED)
    for start in starts.astype(int).tolist():
        seen = symbols[start : start + _CHECKED_BITS // width]
        for order in TAPS:
            used = -(-order // width)
            if (len(seen) - used) * width < _LEAST_CHECKED_BITS:
                continue
            bits = sum(symbol << (width * i) for i, symbol in enumerate(seen[:used].tolist()))
            if not (state := bits & ((1 << order) - 1)):
                continue
            expected = Prbs(order, state).symbols(len(seen), alphabet)[used:]
            # Near its all-zero state a PRBS is mostly zeros, as is many another payload.
            by_chance = max(1 / alphabet, float(np.mean(expected == 0)))
            if np.mean(expected == seen[used:]) > (1 + by_chance) / 2:
                return order
    return None
