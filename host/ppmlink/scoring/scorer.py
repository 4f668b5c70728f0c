"""Scoring a pattern test, by comparing a receiver's output with what was sent.

The same slots go to the receiver under test and to a `ReferenceTracker`, which finds the true
frames independently. A `Tally` counts the differences between the two.
"""

from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Integers, is_soft
from ppmlink.errors import InputError
from ppmlink.modem.decode import Decoder
from ppmlink.modem.pattern import DEFAULT_ORDER, Prbs
from ppmlink.modem.receiver import Delivery, Receiver
from ppmlink.modem.scheme import Scheme
from ppmlink.results.counts import Counts
from ppmlink.scoring.locks import LockLog
from ppmlink.scoring.reference.alignment import Alignment, ReferencePattern
from ppmlink.scoring.reference.segments import Segment
from ppmlink.scoring.reference.tracker import ReferenceTracker, lead_in_frames, look_ahead_frames
from ppmlink.scoring.tally import Tally

# Slots are processed in batches of this size to bound the memory. The counts do not depend on it.
_BATCH_SLOTS = 1 << 18
# Generating the pattern through a longer gap would stall the reader, so the pattern is found afresh
# instead.
_LONGEST_BRIDGED_GAP_SLOTS = 1 << 22
# This bounds the memory used if the caller never takes the events.
_MOST_EVENTS_KEPT = 10_000
_EVENT_NAMES = {"lock": "lock_found", "loss": "lock_lost"}


class Scorer:
    """Receives a PRBS test pattern from hard or soft slots, and counts its errors.

    Give the sender's first PRBS `state` if it starts within 50,000 slots of slot 0: the pattern is
    then found even in noise that leaves no symbol readable. Counting stops after exactly `frames`.
    With `wait_for_lock`, nothing counts until the pattern has been found. The counts do not depend
    on how the stream is cut up. If the sender is `punctual`, a dark link is counted sooner.
    """

    def __init__(
        self,
        scheme: Scheme,
        *,
        order: int = DEFAULT_ORDER,
        state: int | None = None,
        frames: int | None = None,
        wait_for_lock: bool = False,
        punctual: bool = False,
        decoder: Decoder | None = None,
    ) -> None:
        self.lead_in_frames = lead_in_frames(scheme)
        self.look_ahead_frames = look_ahead_frames(scheme)
        """`counts` lags by at least this many frames, so a caller should feed until `done`."""
        self.settled_slots = 0
        """How much of the stream `counts` has dealt with, gaps included."""
        self._scheme, self._order, self._limit = scheme, order, frames
        self._waiting = wait_for_lock
        pattern = ReferencePattern(Prbs(order, state), scheme.alphabet)
        self._tracker = ReferenceTracker(
            scheme,
            order,
            guess=None if state is None else Alignment(scheme, pattern, 0),
            from_origin=not wait_for_lock,
            wait_for_pattern=wait_for_lock,
            punctual=punctual,
        )
        self._receiver = Receiver(scheme, decoder=decoder)
        self._tally, self._locks = Tally(scheme), LockLog(scheme)
        # The receiver's frames and the tracker's segments each wait here until the other catches
        # up.
        self._delivered = self._receiver.feed([])
        self._segments: deque[Segment] = deque()
        self._events: deque[tuple[str, int]] = deque(maxlen=_MOST_EVENTS_KEPT)
        self._slots = self._overruns = self._unverified = 0
        self._counts: Counts | None = None
        self._finished = False

    @property
    def counts(self) -> Counts:
        """The totals over the frames that are settled."""
        if self._counts is None:
            counts = self._locks.added_to(self._tally.counts)
            self._counts = replace(
                counts, overruns=self._overruns, frames_unverified=self._unverified
            )
        return self._counts

    @property
    def locked(self) -> bool:
        """Whether the synchronizer holds an alignment, true or not."""
        return self._receiver.locked

    @property
    def alignment(self) -> Alignment | None:
        """The position of the pattern that is being followed, or else where it is expected."""
        return self._tracker.guess

    @property
    def slots_taken(self) -> int:
        """The length of the stream so far, gaps included."""
        return self._slots

    @property
    def done(self) -> bool:
        """Whether `frames` frames have been counted. Later slots and gaps are ignored."""
        return self._limit is not None and self._tally.frames >= self._limit

    def take_events(self) -> list[tuple[str, int]]:
        """Return the (kind, slot) of each event since the last call.

        The kinds are lock_found, lock_lost, false_lock, slip and overrun.
        """
        events = sorted(self._events, key=lambda event: (event[1], event[0]))
        self._events.clear()
        return events

    def feed(self, slots: ArrayLike) -> None:
        """Take more slots: 0 and 1, or floats where dark is 0 and lit is 1."""
        given = np.asarray(slots)
        if given.ndim != 1:
            raise InputError(f"slots have shape {given.shape}; give a flat array")
        for start in range(0, len(given), _BATCH_SLOTS):
            if self.done or self._finished:
                return
            batch = given[start : start + _BATCH_SLOTS]
            batch = batch.astype(np.float32 if is_soft(batch) else np.uint8, copy=False)
            self._slots += len(batch)
            self._delivered = _joined(self._delivered, self._receiver.feed(batch))
            self._segments += self._tracker.feed(batch)
            while self._segments and self._segments[0].stop <= self._receiver.position:
                self._score(self._segments.popleft())

    def gap(self, lost_slots: int) -> None:
        """Note that the instrument lost slots here. The frames around them count nowhere."""
        if self._finished:
            return
        self._drain()
        if self.done:
            return
        self._overruns += 1
        self._events.append(("overrun", self._slots))
        self._slots += lost_slots
        self._receiver.gap(lost_slots)
        self._locks.gap()
        self._waiting &= not self._tracker.found
        guess = self._tracker.guess
        if guess and lost_slots > _LONGEST_BRIDGED_GAP_SLOTS:
            guess = guess.delayed(lost_slots)
        self._tracker = ReferenceTracker(
            self._scheme,
            self._order,
            start=self._slots,
            guess=guess,
            wait_for_pattern=self._waiting,
        )

    def finish(self) -> Counts:
        """End the run. Frames that are still in look-ahead are left out of the counts."""
        if not self._finished:
            self._drain()
            self._finished = True
        return self.counts

    def _drain(self) -> None:
        """Score every frame that can still be settled, at a gap or at the end of the stream."""
        n = self._scheme.frame_slots
        self._segments += [] if self.done else self._tracker.finish()
        while self._segments:
            segment = self._segments.popleft()
            if (decided := (self._receiver.position - segment.start) // n) > 0:
                self._score(segment.first(decided, n))
        if not self.done:
            self._score(Segment(self._slots, self._slots, 0, counted=False))
        self._counts = None

    def _score(self, segment: Segment) -> None:
        """Count one segment of the reference against what the receiver delivered during it."""
        if self.done:
            return
        n = self._scheme.frame_slots
        if segment.counted and self._limit is not None:
            segment = segment.first(self._limit - self._tally.frames, n)
        delivery, self._delivered = _split(self._delivered, segment.stop)
        self._counts, self.settled_slots = None, segment.stop
        if not self._overruns or self._locks.never_locked:
            self._locks.signal_start = self._tracker.signal_start
        self._locks.add(delivery.events, counted=segment.counted)
        self._events += [(_EVENT_NAMES[kind], slot) for kind, slot in delivery.events]
        if segment.slipped:
            self._events.append(("slip", segment.start))
        if segment.counted:
            misaligned = self._tally_frames(segment, delivery)
            self._events += [("false_lock", at) for at in self._locks.add_misaligned(misaligned)]

    def _tally_frames(self, segment: Segment, delivery: Delivery) -> Integers:
        """Tally a segment, and return the positions of the misaligned frames delivered in it."""
        if segment.sent is None:
            self._tally.add_unplaced(segment.frames)
            self._unverified += 0 if segment.slipped else len(delivery.positions)
            return delivery.positions
        starts = segment.start + self._scheme.frame_slots * np.arange(segment.frames)
        return self._tally.add_delivery(delivery, segment.sent, starts, received=segment.received)


def _joined(first: Delivery, second: Delivery) -> Delivery:
    return Delivery(
        np.concatenate([first.positions, second.positions]),
        np.concatenate([first.symbols, second.symbols]),
        np.concatenate([first.ties, second.ties]),
        first.events + second.events,
    )


def _split(whole: Delivery, slot: int) -> tuple[Delivery, Delivery]:
    """Split a delivery into the frames and events that begin before `slot`, and the rest."""
    frames = whole.positions.searchsorted(slot)
    events = sum(event.slot < slot for event in whole.events)
    before, after = (
        Delivery(whole.positions[rows], whole.symbols[rows], whole.ties[rows], whole.events[part])
        for rows, part in (
            (slice(frames), slice(events)),
            (slice(frames, None), slice(events, None)),
        )
    )
    return before, after
