"""Following the true alignment of a test pattern through noise, slips and darkness.

The tracker has two states. While searching, it probes the latest slots for the pattern, at growing
intervals. Once it has proven an alignment, a `SlipMonitor` checks each frame, and an alarm starts
another search. If that search proves a different alignment, the slip is located and the frames on
either side are settled under their own alignments.

An alignment is given up only for a better one, never because frames look bad: that would take the
worst frames out of the error rates. Each decision is made at a slot that the earlier slots fix, so
nothing depends on how the stream is divided among calls.
"""

from dataclasses import dataclass

import numpy as np

from ppmlink.arrays import Slots
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import SyncRule
from ppmlink.scoring.reference.alignment import Alignment
from ppmlink.scoring.reference.change_points import (
    AlignmentFit,
    SlotErrorRates,
    first_near_slip,
    fit_within,
    locate_change,
    locate_start,
    worst_part,
)
from ppmlink.scoring.reference.locate import Locator, Probe, correlate, evidence_bits
from ppmlink.scoring.reference.monitor import SlipMonitor
from ppmlink.scoring.reference.segments import Segment, SegmentBuffer

# This covers the 50,000 slots by which `Scorer` lets a sender be late, with a margin.
REACH_SLOTS = 56_000
"""How far from a guess the pattern is looked for by correlation."""
# A search waits at most this long between attempts. The value is empirical: a shorter wait spends
# more time on failed attempts, and a longer one delays the counts.
_LONGEST_STEP_SLOTS = 1 << 14
# The noise is measured afresh at least this often. The value is empirical: each measurement costs a
# search, but the monitor's limit goes stale without one.
_LONGEST_MONITOR_SLOTS = 1 << 19
# Once a search has failed for long, only one attempt in this many uses the costly methods.
_THOROUGH_EVERY = 16
# Odds of 8 to 1 are enough to keep the present alignment. The value is empirical: a higher one
# drops noisy frames, and a lower one scores frames after a slip.
_FAINT_BITS = 3
# Chance gives this evidence about once in 10^6. That is enough to confirm one given alignment,
# though not for a search, which tries 10^5.
_CONFIRMING_BITS = 20


def lead_in_frames(scheme: Scheme) -> int:
    """Return the number of frames that go uncounted when the pattern starts, and after a gap."""
    # One window may straddle the start and the next one locks; the third is a margin for noise.
    return 3 * SyncRule.of(scheme).window


def look_ahead_frames(scheme: Scheme) -> int:
    """Return how many frames must follow a frame before it is settled, on a steady link."""
    # The synchronizer needs a window, and a slip of whole frames shows only in the payload.
    return (
        max(SyncRule.of(scheme).window, 64 // (scheme.symbols_per_frame * scheme.payload_bits)) + 1
    )


@dataclass
class _Search:
    """The state of a search for the pattern, which started at the slot `began`."""

    began: int
    since: int
    """Probes reach no further back than this slot."""
    due: int
    """The next attempt looks at the slots before this one."""
    attempts: int = 0
    failures: int = 0
    """How many attempts in a row have seen a marker but no pattern."""
    marker_seen: bool = False


class ReferenceTracker:
    """Settles an unbroken stream of slots, which begins at slot `start`, into segments.

    `guess` is roughly where the pattern should be. With `from_origin`, the sender started at the
    guess's first frame, and what follows counts even if the beam was blocked at first. A
    `punctual` sender cannot be late, so darkness at the start is settled sooner.
    """

    def __init__(
        self,
        scheme: Scheme,
        order: int,
        *,
        start: int = 0,
        guess: Alignment | None = None,
        from_origin: bool = False,
        wait_for_pattern: bool = False,
        punctual: bool = False,
    ) -> None:
        self.guess = guess
        """The alignment last held, or else the first guess."""
        self.signal_start = start
        """The slot at which the pattern began to arrive."""
        self.found = False
        """Whether `guess` is proven."""
        self._scheme, self._n = scheme, scheme.frame_slots
        self._from_origin, self._wait = from_origin, wait_for_pattern
        self._locator = Locator(scheme, order)
        self._buffer = SegmentBuffer(self._n, start)
        self._lead_in = lead_in_frames(scheme) * self._n
        self._guard = look_ahead_frames(scheme) * self._n
        # The shortest probe holds a group of 32 symbols for proof, and three 31-bit PRBS states.
        symbols = max(34, 96 // scheme.payload_bits)
        self._probe_slots = max(self._lead_in, (symbols // scheme.symbols_per_frame + 2) * self._n)
        # Slots wait at most this long for a probe to succeed. The 8 is empirical: a longer wait
        # finds weaker signals, and delays the counts.
        self._hold = REACH_SLOTS + 8 * self._probe_slots
        self._dark_hold = self._hold - REACH_SLOTS * punctual
        self._noise = SlotErrorRates(0, 0)
        self._state: SlipMonitor | _Search = _Search(start, start, start + self._probe_slots)

    def feed(self, slots: Slots) -> list[Segment]:
        """Take more slots, and return what can be settled."""
        buffer, state = self._buffer, self._state
        buffer.append(slots, state.since if isinstance(state, _Search) else state.last_zero)
        while self._advance():
            pass
        if self.guess:
            self.guess.forget(buffer.cursor - self._hold - REACH_SLOTS)
        return self._take()

    def finish(self) -> list[Segment]:
        """End the stream. Frames that are still in look-ahead, or unresolved, are not returned."""
        end = self._buffer.end
        while isinstance(state := self._state, _Search):
            if not self._attempt(state, end):
                if not (self.found or state.marker_seen):
                    self._give_up(end - self._lead_in)
                break
            while self._advance():
                pass
        return self._take()

    def _take(self) -> list[Segment]:
        settled, self._buffer.settled = self._buffer.settled, []
        return settled

    def _advance(self) -> bool:
        """Take one step of monitoring or searching. Return False if more slots are needed."""
        state = self._state
        if isinstance(state, SlipMonitor):
            return self._follow(state)
        if state.due > self._buffer.end:
            return False
        self._attempt(state, state.due)
        return True

    def _follow(self, monitor: SlipMonitor) -> bool:
        """Give the monitor a batch of frames, and settle those well before any sign of a slip."""
        assert self.guess
        start = monitor.position
        # Batches grow with the time since the last alarm, so that little work is thrown away.
        batch = min(monitor.remaining, 4 * monitor.checked + _LONGEST_STEP_SLOTS // self._n + 1)
        stop = start + min(batch, (self._buffer.end - start) // self._n) * self._n
        if stop <= start:
            return False
        alarm = monitor.alarmed_by(
            self._buffer.probe(start, stop).lit, self.guess.slots(start, stop)
        )
        self._buffer.settle(self.guess, monitor.last_zero - self._guard)
        if alarm:
            self._state = _Search(
                monitor.position, monitor.last_zero, monitor.position + self._probe_slots
            )
        return True

    def _attempt(self, search: _Search, end: int) -> bool:
        """Look for the pattern in the slots before `end`, and return whether it was found.

        On success the tracker goes back to monitoring. On failure it settles the slots that have
        waited too long.
        """
        buffer, old = self._buffer, self.guess if self.found else None
        thorough = end - search.began < self._hold or search.attempts % _THOROUGH_EVERY == 0
        fit = self._locate(search, end, thorough=thorough)
        if old and fit:
            # Other slips may have come first, even if they led back to the old alignment.
            stop = fit.stop if fit.alignment is old else self._change_points(old, fit)[1]
            fit = self._brief_slip(old, buffer.probe(buffer.cursor, stop)) or fit
        elif old and thorough and (search.marker_seen or not search.attempts):
            # Slips can follow each other too closely for any probe to hold one alignment.
            probe = buffer.probe(buffer.cursor, end)
            fit = first_near_slip(old, probe, self._noise, by_payload=True)

        if not fit:
            self._wait_longer(search, end)
        elif not old:
            self._begin(fit)
        elif fit.alignment is not old:
            self._change(old, fit)
        else:
            resume = max(fit.stop - self._n, search.since + 1, buffer.cursor)
            self._start_monitor(fit, old.next_start(resume))
        return fit is not None

    def _brief_slip(self, old: Alignment, probe: Probe) -> AlignmentFit | None:
        """Find a slip inside the probe that a later slip has undone or replaced."""
        if near := first_near_slip(old, probe, self._noise):
            return near
        part = worst_part(old, probe, self._noise)
        found = self._locator.near(old, part, self._probe_slots) if part else None
        return fit_within(found, part) if part and found and found.origin != old.origin else None

    def _locate(self, search: _Search, end: int, *, thorough: bool) -> AlignmentFit | None:
        """Search the latest slots, then ever longer spans in case the signal is weak."""
        search.marker_seen = False
        size, start = self._probe_slots, end
        while start > search.since:
            start = max(end - size, search.since)
            probe = self._buffer.probe(start, end)
            if (marker := self._locator.marker_start(probe)) is not None:
                search.marker_seen = True
                if found := self._find(probe, marker, search, thorough=thorough):
                    return fit_within(found, probe)
                if not thorough:
                    break
            size *= 4
        return None

    def _find(
        self, probe: Probe, marker: int, search: _Search, *, thorough: bool
    ) -> Alignment | None:
        """Return a proven alignment for a probe whose marker puts a frame at the slot `marker`.

        The methods are tried from the cheapest: the present alignment, correlation near it,
        correlation over the whole reach, and recovery of the PRBS state.
        """
        guess = self.guess
        if guess and self.found and guess.next_start(probe.start) == marker:
            # Most alarms are noise. One alignment, named beforehand, needs less proof.
            evidence = evidence_bits(guess, probe)
            nearby = correlate(guess, probe, 2 * self._n) if evidence > _FAINT_BITS else None
            if nearby and nearby.origin == guess.origin:
                return guess if evidence > _CONFIRMING_BITS else None
        found = (
            self._locator.near(guess, probe, self._probe_slots) if guess and self.found else None
        )
        if guess and thorough and not found:
            found = self._locator.near(guess, probe, REACH_SLOTS)
        history = min(self._buffer.cursor, search.since)
        if found is None:
            found = self._locator.from_symbols(probe, marker, history)
        elif guess and abs(found.origin - guess.origin) > self._n:
            found = self._locator.unless_outdone(found, probe, marker, history)
        if found and guess and self.found:
            # Seeding rediscovers the alignment that is held, and a short pattern repeats it.
            held, other = (each.slots(probe.start, probe.stop) for each in (guess, found))
            return guess if np.array_equal(held, other) else found
        return found

    def _wait_longer(self, search: _Search, end: int) -> None:
        """After a failed attempt, settle the slots that cannot wait and schedule the next one."""
        buffer, old = self._buffer, self.guess if self.found else None
        expired = end - self._hold
        if old and not search.marker_seen:
            # No frames are arriving at all: the beam is blocked, and the sender goes on.
            buffer.settle(old, end - 2 * self._probe_slots)
        elif old and expired > buffer.cursor:
            faint = evidence_bits(old, buffer.probe(buffer.cursor, end)) > _FAINT_BITS
            buffer.settle(old if faint else None, expired)
        elif not old:
            hopeless = expired if search.marker_seen else end - self._dark_hold
            if hopeless > buffer.cursor:
                self._give_up(hopeless)
        search.since = max(search.since, expired)
        search.attempts += 1
        # Waiting for a marker is cheap, and failing to find the pattern behind one is not.
        search.failures = search.failures + 1 if search.marker_seen else 0
        step = max(self._probe_slots * (2 + search.failures**2) // 4, (expired - search.began) // 4)
        search.due = end + min(step, max(self._probe_slots, _LONGEST_STEP_SLOTS))

    def _give_up(self, stop: int) -> None:
        """Settle the slots before `stop` as unplaced frames, since they show no pattern."""
        if self._buffer.count_from is None and not self._wait:
            self._buffer.count_from = self.signal_start + self._lead_in
        self._buffer.settle(None, stop)

    def _begin(self, fit: AlignmentFit) -> None:
        """Adopt the first alignment, and start the lead-in where the signal began."""
        buffer, new = self._buffer, fit.alignment
        start = locate_start(fit, buffer.probe(buffer.cursor, max(fit.stop, buffer.cursor)))
        if buffer.count_from is None:
            began = start
            if self._from_origin and self.guess and new.pattern is self.guess.pattern:
                began = new.latest_restart(start + self._guard)
            self.signal_start = max(self.signal_start, began)
            buffer.count_from = self.signal_start + self._lead_in
        buffer.pass_over(new.next_start(start), slipped=False)
        self._start_monitor(fit, buffer.cursor)

    def _change_points(self, old: Alignment, fit: AlignmentFit) -> tuple[int, int]:
        probe = self._buffer.probe(self._buffer.cursor, max(fit.stop, self._buffer.cursor))
        return locate_change(old, self._noise, fit, probe)

    def _change(self, old: Alignment, fit: AlignmentFit) -> None:
        """Settle the frames before a slip under `old`, and adopt the new alignment after it."""
        buffer = self._buffer
        cursor = buffer.cursor
        end, start = self._change_points(old, fit)
        buffer.settle(old, end)
        # Advancing by at least one slot keeps two alignments from taking turns for ever.
        start = fit.alignment.next_start(max(start, buffer.cursor, cursor + 1))
        buffer.pass_over(start, slipped=True)
        self._start_monitor(fit, start)

    def _start_monitor(self, fit: AlignmentFit, start: int) -> None:
        self.guess, self.found, self._noise = fit.alignment, True, fit.noise
        # A monitor set in heavy noise would be too lenient once the noise has gone.
        # The fourth power is empirical: it shortens the life sharply as the contrast falls.
        lifetime = max(8 * self._probe_slots, round(_LONGEST_MONITOR_SLOTS * fit.noise.contrast**4))
        self._state = SlipMonitor(self._scheme, fit.noise, start, lifetime // self._n)
