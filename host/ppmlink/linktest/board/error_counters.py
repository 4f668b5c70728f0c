"""Error counters turn what a session receives into counts. Each place of decoding has one."""

import importlib
from dataclasses import replace
from typing import Any

from ppmlink.device.downlink import Counters, Item, Samples, StreamGap
from ppmlink.device.meters import phase_bound_ppm, supported_ppm
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import TALLY, RxMode
from ppmlink.device.session import Session
from ppmlink.linktest.board.attribution import Attribution
from ppmlink.linktest.board.watcher import Watcher
from ppmlink.recovery.timing import SlotRecovery
from ppmlink.results.counts import Counts
from ppmlink.results.result import RunFields
from ppmlink.scoring.scorer import Scorer
from ppmlink.voltages import ADC8_STEP, ADC_STEPS

_CLIPPING_WARNING_FRACTION = 0.001
_COPIED_TOTALS = (
    *("sync_error_runs", "sync_error_run_squares"),
    *("lock_losses", "false_locks", "frames_unverified"),
)


class ErrorCounter:
    """The base class, which adds up the counts across restarts of the boards.

    A subclass counts from one start to the next, in `_begin`, `_take`, `_end` and `_current`. The
    base class itself counts only overruns, which is all that a lone sender needs.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        self.locked = False
        self.attribution: Attribution | None = None
        """Whose pattern arrives, if the host sees the symbols and also runs the sender."""
        self.watcher: Watcher | None = None
        """Who is shown the received signal, if the host sees it."""
        self._earlier = Counts()
        self._events: list[tuple[str, int]] = []
        self._slots_before = 0
        self._first_counted_slot: int | None = None
        self._begin()

    @property
    def counts(self) -> Counts:
        """The totals of the whole run."""
        counts, plan = self._earlier + self._current(), self.session.plan
        if not counts.overruns or plan.receive == RxMode.OFF:
            return counts
        first = self._first_counted_slot
        if first is None and plan.wait_for_lock:
            return counts
        first = plan.lead_in_frames * self._frame_slots if first is None else first
        frames = (self._settled_slot() - first) // self._frame_slots
        return replace(counts, frames_unobserved=max(1, frames - counts.frames_sent))

    def take(self, item: Item) -> None:
        """Process the next item that the session received."""
        if not (isinstance(item, StreamGap) and item.restarted):
            self._take(item)
            self._note_first_count()
            return
        self._end()
        self._earlier += self._current() + Counts(overruns=1)
        self._slots_before = self._slot_now()
        self._events.append(("overrun", self._slots_before))
        self._begin()

    def finish(self) -> Counts:
        """End the run, and return its final counts."""
        self._end()
        return self.counts

    def take_events(self) -> list[tuple[str, int]]:
        """Return the events since the last call, each as (kind, slot)."""
        events, self._events = self._events, []
        return events

    def result_fields(self) -> RunFields:
        """Return the fields of the result that this counter knows besides the counts."""
        return {}

    @property
    def _frame_slots(self) -> int:
        assert self.session.plan.scheme is not None
        return self.session.plan.scheme.frame_slots

    def _note_first_count(self) -> None:
        """Record the slot at which counting began, from which unobserved frames are reckoned.

        Time spent waiting for a late sender belongs to the lead-in. A delay that an overrun causes
        counts as unobserved.
        """
        if self._first_counted_slot is not None:
            return
        counts = self._earlier + self._current()
        if counts.frames_sent and (self.session.plan.wait_for_lock or not counts.overruns):
            self._first_counted_slot = self._settled_slot() - counts.frames_sent * self._frame_slots

    def _settled_slot(self) -> int:
        """Return the slot of link time up to which the counts are final."""
        return self._slot_now()

    def _frames_left(self) -> int | None:
        limit = self.session.plan.frame_limit
        return limit - self._earlier.frames_sent if limit else None

    def _slot_now(self) -> int:
        return round(self.session.time_s * self.session.plan.clock.rate_hz)

    def _begin(self) -> None:
        """Reset the state, because the boards have started or restarted."""

    def _take(self, item: Item) -> None:
        """Process an item that is not a restart."""

    def _end(self) -> None:
        """Count what is still buffered, because the boards have stopped or will restart."""

    def _current(self) -> Counts:
        """Return the counts since the boards last started."""
        return Counts()


class HostErrorCounter(ErrorCounter):
    """Decodes, on the host, the slots that the board has recovered."""

    def _begin(self) -> None:
        plan = self.session.plan
        assert plan.scheme is not None
        assert plan.expect is not None
        self._skipped = 0
        self._scorer = Scorer(
            plan.scheme,
            order=plan.expect.order,
            state=None if plan.send is None else plan.expect.state,
            frames=self._frames_left(),
            wait_for_lock=plan.wait_for_lock and not self._earlier.frames_sent,
            punctual=plan.send is not None,
        )
        if plan.send is not None:
            self.attribution = self.attribution or Attribution(plan.scheme, plan.expect.order)
            self.attribution.follow(self._scorer)

    def _take(self, item: Item) -> None:
        if isinstance(item, Samples):
            slots = item.values[self._skip(len(item.values)) :]
            self._scorer.feed(slots)
            if self.watcher is not None and len(slots):
                self.watcher.see_slots(slots, self._scorer.slots_taken, self._scorer.alignment)
        elif isinstance(item, StreamGap):
            lost = item.lost or 0
            self._scorer.gap(lost - self._skip(lost))
        self._read_scorer()

    @property
    def _early_slots(self) -> int:
        """The most slots that the receiver can have taken before the sender started."""
        return round(self.session.sender_delay_s * self.session.plan.clock.rate_hz)

    def _skip(self, slots: int) -> int:
        """Return how many of the next `slots` to discard, because the sender had not started."""
        count = min(slots, max(0, self._early_slots - self._skipped))
        self._skipped += count
        self._slots_before += count
        return count

    def _settled_slot(self) -> int:
        return self._slots_before + self._scorer.settled_slots

    def _read_scorer(self) -> None:
        self.locked = self._scorer.locked
        if self.attribution is not None:
            self.attribution.review(self._early_slots)
        self._events += [(kind, self._slots_before + at) for kind, at in self._scorer.take_events()]

    def _end(self) -> None:
        self._scorer.finish()
        self._read_scorer()

    def _current(self) -> Counts:
        return self._scorer.counts

    def result_fields(self) -> RunFields:
        return _timing_fields(self.session)


class SoftErrorCounter(HostErrorCounter):
    """Recovers the slot timing from ADC samples, and decodes with soft decisions on the host."""

    def __init__(self, session: Session) -> None:
        plan = session.plan
        assert plan.scheme is not None
        assert plan.sample_clock is not None
        self._samples_per_slot = plan.sample_clock.rate_hz / plan.clock.rate_hz
        step = ADC8_STEP if plan.receive == RxMode.ADC8 else 1
        self._recovery = SlotRecovery(
            self._samples_per_slot,
            sample_rate_hz=plan.sample_clock.rate_hz,
            duty=plan.scheme.duty,
            full_scale=ADC_STEPS - step,
            resolution=step,
        )
        importlib.import_module("scipy.linalg")  # The recovery would pause for it in mid-run.
        super().__init__(session)

    def _take(self, item: Item) -> None:
        if isinstance(item, Samples):
            slots = self._recovery.feed(item.values)
            if self.watcher is not None:
                centres = self._recovery.last_centres - self._recovery.samples_taken
                self.watcher.see_samples(item.values, centres)
            super()._take(Samples(slots))
        elif isinstance(item, StreamGap):
            super()._take(Samples(self._recovery.flush()))
            super()._take(StreamGap(round((item.lost or 0) / self._samples_per_slot)))

    def _end(self) -> None:
        super()._take(Samples(self._recovery.flush()))
        super()._end()

    def result_fields(self) -> RunFields:
        recovery = self._recovery
        clipped = recovery.clipped_fraction or 0.0
        warning = f"{clipped:.1%} of the ADC's samples were clipped; shade or weaken the light"
        counts = self.counts
        slots = counts.frames_delivered * self._frame_slots
        bound_ppm = phase_bound_ppm(slots, 1 + counts.overruns + counts.lock_losses)
        return {
            "snr_db": recovery.snr_db,
            "clipped_fraction": recovery.clipped_fraction,
            "clock_offset_ppm": supported_ppm(recovery.clock_offset_ppm, bound_ppm),
            "warnings": (warning,) if clipped > _CLIPPING_WARNING_FRACTION else (),
        }


class BoardErrorCounter(ErrorCounter):
    """Converts the totals of a board that decodes and counts by itself."""

    _marker_errors = 0

    def _begin(self) -> None:
        self._counts = Counts()
        self._marker_errors_before = self._marker_errors
        self.session.count_only(self._frames_left() or 0)

    def _take(self, item: Item) -> None:
        if not isinstance(item, Counters):
            return
        before, totals = self._counts, item.totals
        self._counts = _board_counts(totals, self.session.plan, self.session.board_overruns)
        changes = {
            "overrun": self._counts.overruns > before.overruns,
            "false_lock": totals.false_locks > before.false_locks,
            "lock_lost": totals.lock_losses > before.lock_losses,
            "lock_found": totals.locked
            and (not self.locked or totals.lock_losses > before.lock_losses),
        }
        self._events += [(kind, self._slot_now()) for kind, happened in changes.items() if happened]
        self.locked = bool(totals.locked)
        self._marker_errors = self._marker_errors_before + totals.marker_errors

    def _current(self) -> Counts:
        return self._counts

    def result_fields(self) -> RunFields:
        return _timing_fields(self.session) | {"marker_errors": self._marker_errors}


def _timing_fields(session: Session) -> RunFields:
    meter = session.meter
    return {"clock_offset_ppm": meter.clock_offset_ppm, "pulse_stretch": meter.pulse_stretch}


def _board_counts(totals: Any, plan: RunPlan, overruns: int) -> Counts:
    scheme = plan.scheme
    assert scheme is not None
    symbols = totals.tally.frames_delivered * scheme.symbols_per_frame
    # The board cannot tell when a sender that it waited for began.
    timed = totals.has_locked and not plan.wait_for_lock
    return Counts(
        **{field.name: totals.tally[field.name] for field in TALLY.subcons},
        **{name: totals[name] for name in _COPIED_TOTALS},
        symbols=symbols,
        bits=symbols * scheme.label_bits,
        overruns=overruns,
        first_lock_slots=totals.first_lock_slots if timed else None,
        relocks=totals.relocks,
        relock_slots=totals.relock_slots,
        relock_max_slots=totals.relock_max_slots,
    )


ERROR_COUNTERS: dict[str | None, type[ErrorCounter]] = {
    None: ErrorCounter,
    "host": HostErrorCounter,
    "soft": SoftErrorCounter,
    "board": BoardErrorCounter,
}
