"""The frame synchronizer finds where frames begin in a stream of slots, and stays locked to them.

It has three states, which docs/how-it-works.md draws and explains. While it hunts (sync_hunt.py),
it adds up windows of frames until one shows the marker at some shift. While it tracks, it counts
the marker mismatches of each frame and feeds them to a cumulative sum (CUSUM). When the CUSUM
raises an alarm, it verifies the alignment with a new window, and then tracks or hunts again.

The rule is defined one frame at a time, as tests/modem/plain_rule.py runs it. For speed, this
module works on batches of frames: each step assumes that the state will not change, checks the
whole batch, and keeps the part before the first change. Batches start small after a lock or an
alarm and then double, so little work is thrown away.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Integers, Slots, is_soft
from ppmlink.errors import InputError
from ppmlink.modem.evidence import MarkerEvidence
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_hunt import Hunt
from ppmlink.modem.sync_rule import STEPS, SyncRule
from ppmlink.modem.sync_window import Window

__all__ = [
    "Aligned",
    "Event",
    "IdealSynchronizer",
    "Lock",
    "LockedSpan",
    "SlotBuffer",
    "SyncRule",
    "Synchronizer",
]

_FIRST_BATCH_SLOTS = 1 << 13
_MOST_BATCH_SLOTS = 1 << 20


class Event(NamedTuple):
    """A lock found or lost.

    Attributes:
        kind: `lock` or `loss`.
        slot: Where the first frame concerned begins, counted from the start of the stream.
    """

    kind: Literal["lock", "loss"]
    slot: int


class Lock(Event):
    """A "lock" event, which also knows how far the receiver had to read for it."""

    wait_slots: int
    """The number of slots from `slot` to the end of the window that decided the lock."""

    @classmethod
    def at(cls, slot: int, wait_slots: int) -> "Lock":
        """Return the event for a lock whose first frame begins at `slot`."""
        lock = cls("lock", slot)
        lock.wait_slots = wait_slots
        return lock


def moved(event: Event, slots: int) -> Event:
    """Return a copy of `event` that lies `slots` slots later in the stream."""
    if isinstance(event, Lock):
        return Lock.at(event.slot + slots, event.wait_slots)
    return Event(event.kind, event.slot + slots)


class LockedSpan(NamedTuple):
    """A span of consecutive frames, one to a row, and the slot at which the first begins."""

    position: int
    frames: Slots


@dataclass(frozen=True)
class Aligned:
    """The frames that a synchronizer delivered in one call, and the locks it found or lost."""

    spans: list[LockedSpan] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


class SlotBuffer:
    """A buffer of the slots that have arrived but are not yet delivered or discarded."""

    def __init__(self, scheme: Scheme) -> None:
        self.position = 0
        """Every frame that begins before this slot has been dealt with."""
        self._n = scheme.frame_slots
        self._pending: Slots = np.empty(0, np.uint8)

    @property
    def settled(self) -> int:
        """No frame that begins before this slot is still to be delivered."""
        return self.position

    def _append(self, slots: ArrayLike) -> None:
        new = np.asarray(slots)
        if new.ndim != 1:
            raise InputError(f"slots have shape {new.shape}; give a flat array")
        if len(new):
            if new.dtype.kind == "i" or (new.dtype.kind == "u" and new.max() > 1):
                new = new > 0
            # Always a copy: the caller may reuse its buffer.
            soft = [part.dtype for part in (new, self._pending) if is_soft(part)]
            kind = np.result_type(np.float32, *soft) if soft else np.uint8
            self._pending = np.concatenate([self._pending, new], dtype=kind, casting="unsafe")

    def _frames(self) -> Slots:
        return self._pending[: len(self._pending) // self._n * self._n].reshape(-1, self._n)

    def _advance(self, slots: int) -> None:
        self._pending = self._pending[slots:]
        self.position += slots

    def _deliver(self, frames: Slots, found: Aligned) -> None:
        if len(frames):
            found.spans.append(LockedSpan(self.position, frames))
            self._advance(frames.size)


class IdealSynchronizer(SlotBuffer):
    """The synchronizer for a scheme with no marker, whose frames follow one another from slot 0."""

    locked = True
    state = ()

    def feed(self, slots: ArrayLike) -> Aligned:
        """Return the frames that `slots` completes."""
        self._append(slots)
        self._advance(min(-self.position % self._n, len(self._pending)))
        found = Aligned()
        self._deliver(self._frames(), found)
        return found

    def flush(self) -> Aligned:
        """Return nothing: whole frames never wait."""
        return Aligned()

    def gap(self, lost_slots: int) -> None:
        """Note that slots were lost here, and with them the frames they belong to."""
        self._advance(len(self._pending) + lost_slots)


class Synchronizer(SlotBuffer):
    """A synchronizer that finds frames by their marker.

    Its output does not depend on how the stream is divided among the calls to `feed`.
    """

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        self.rule = SyncRule.of(scheme)
        self._evidence = MarkerEvidence(scheme)
        self._start_hunt()

    @property
    def locked(self) -> bool:
        """Whether an alignment is held."""
        return self._hunt is None

    @property
    def settled(self) -> int:
        """The slot before which no frame is still to be delivered.

        A hunt buffers many frames for its longest window, but it never delivers a dark one, so
        darkness at the start of the buffer counts as settled.
        """
        if self.locked:
            return self.position
        dark_level = self._pending[:1] if is_soft(self._pending) else 0
        dark = int(np.append(self._pending != dark_level, True).argmax())
        return self.position + max(0, dark - self._n + 1)

    @property
    def state(self) -> tuple[int, ...]:
        """The internal state, which together with `settled` determines all future output."""
        phase = (self.position - self._origin) % (self.rule.audit * self._n)
        if self._hunt:
            return phase, len(self._pending), *self._hunt.state
        held = self._cleared, self._waiting, self._cusum, self._verify_frames, self._settings.level
        levels = np.array(self._levels).view(np.int64).tolist()
        audit = self._frames_to_audit * self._has_audits, len(self._recent)
        return phase, *held, *audit, self._errors, self._counted, *levels

    def feed(self, slots: ArrayLike) -> Aligned:
        """Take more slots, and return all that can be decided so far."""
        self._append(slots)
        return self._run(last=False)

    def flush(self) -> Aligned:
        """End a recording: decide on the frames that still wait for more evidence."""
        return self._run(last=True)

    def gap(self, lost_slots: int) -> None:
        """Note that slots were lost here. Waiting slots are dropped, and hunting starts again."""
        self._advance(len(self._pending) + lost_slots)
        self._start_hunt()

    def _start_hunt(self, read: int = 0) -> None:
        self._hunt: Hunt | None = Hunt(self._evidence, self._n, read)
        self._origin = self.position
        self._batch_slots = _FIRST_BATCH_SLOTS
        self._errors = self._counted = 0
        """A noisy link's mismatches, in sixteenths, and its frames since the last window."""
        self._recent = self._frames()[:0]
        """The last `rule.window` soft frames that were delivered, for renewing the levels."""

    @property
    def _has_audits(self) -> bool:
        """Whether the link is measured again at set times (audits), even without an alarm.

        A noisy link is audited because its CUSUM could miss a slip. A soft link is audited to renew
        its dark and lit levels.
        """
        return self._settings.noisy or is_soft(self._pending)

    def _deliver(self, frames: Slots, found: Aligned) -> None:
        super()._deliver(frames, found)
        if is_soft(frames):
            block = self.rule.window
            joined = frames if len(frames) >= block else np.concatenate([self._recent, frames])
            self._recent = joined[-block:]

    def _start_tracking(self, window: Window, cleared: int) -> None:
        """Enter the tracking state, after `window` has given or confirmed the lock.

        The CUSUM is reset, and tuned to the mean mismatches of the window and of the frames counted
        before it. The first `cleared` frames may be delivered at once.
        """
        counted = self._counted + window.frames
        self._settings = self.rule.cusum_settings((self._errors + window.mismatches) // counted)
        self._levels = window.levels
        self._errors = self._counted = self._cusum = 0
        self._cleared = cleared
        """The number of frames at the start of the buffer that may be delivered."""
        self._waiting = 0
        """The number of frames after those, which wait for the CUSUM to fall to 0."""
        self._verify_frames = 0
        """The length of the next window that verifies the lock, or 0 if there is no alarm."""
        age = (self.position - self._origin) // self._n + cleared
        self._frames_to_audit = self.rule.audit - age % self.rule.audit
        """The frames until a noisy link is verified, or a clean soft one has its levels renewed."""
        if self._settings.noisy:
            self._frames_to_audit = min(4 * counted, self._frames_to_audit)

    def _run(self, *, last: bool) -> Aligned:
        """Step the state machine until it needs more slots. `last` marks the end of a recording."""
        found = Aligned()
        while True:
            frames = self._frames()
            if self._hunt:
                if not self._acquire(self._hunt, found, last=last):
                    break
            elif self._cleared and len(frames):
                self._deliver(frames[: self._cleared], found)
                self._cleared = 0
            elif not self._verify_frames and len(frames) > self._waiting:
                self._track(frames)
            elif 0 < self._verify_frames <= len(frames):
                self._verify(frames[: self._verify_frames], found, last=False)
            elif last and len(frames):
                self._verify(frames, found, last=True)
            else:
                break
        return found

    def _acquire(self, hunt: Hunt, found: Aligned, *, last: bool) -> bool:
        """Continue the hunt over the buffered slots, and return whether it locked."""
        lock = hunt.run(self._pending, last=last)
        self._advance(lock.first if lock else hunt.release())
        if lock:
            found.events.append(Lock.at(self.position, lock.decided - lock.first))
            self._hunt = None
            # A lock at the very slot of the last loss delivers one frame unconditionally. Otherwise
            # lock and loss could alternate there for ever.
            self._start_tracking(lock.window, cleared=int(self.position == self._origin))
        return lock is not None

    def _track(self, frames: Slots) -> None:
        """Run the CUSUM over a batch of frames, and stop at the first alarm.

        A frame with e mismatches gives C = max(0, C + e - allowance). All frames up to the last one
        at which C is 0 are cleared for delivery. An alarm is raised when C reaches its limit, when
        `rule.longest` frames are waiting, or when an audit is due. The first window after an alarm
        is long enough to carry the evidence of `rule.shortest` noiseless frames.
        """
        rule, settings = self.rule, self._settings
        if not self._frames_to_audit:
            # Levels that fit need no renewal, but a receiver that starts late can only come to
            # agree with this one if both forget the levels that they first measured.
            self._levels, self._frames_to_audit = self._evidence.levels.of(self._recent), rule.audit
        count, audited = max(1, self._batch_slots // self._n), self._has_audits
        count = min(count, self._frames_to_audit) if audited else count
        self._batch_slots = min(2 * self._batch_slots, _MOST_BATCH_SLOTS)
        batch = frames[self._waiting : self._waiting + count]
        mismatches = self._evidence.mismatches(batch, self._levels)
        steps, blank = mismatches - settings.allowance, STEPS * min(rule.ones, rule.zeros)
        if blank <= settings.allowance:
            # Darkness or steady light gives exactly this many mismatches, so such a frame must
            # raise the CUSUM even when the allowance would excuse it.
            steps[mismatches == blank] = 1
        if self._cusum or steps[steps.argmax()] > 0:
            done, alarm = self._accumulate(steps)
        else:
            self._cleared, done, alarm = len(steps), len(steps), False
        if audited:
            self._frames_to_audit -= done
            alarm |= not self._frames_to_audit and (settings.noisy or self._cusum > 0)
        if settings.noisy:
            self._errors += int(mismatches[:done].sum())
            self._counted += done
        if alarm:
            self._batch_slots = max(_FIRST_BATCH_SLOTS, 2 * done * self._n)
            self._verify_frames = rule.shortest
            while self._verify_frames < rule.longest and not self._has_evidence_of(
                self._verify_frames, rule.shortest
            ):
                self._verify_frames = min(2 * self._verify_frames, rule.longest)

    def _accumulate(self, steps: Integers) -> tuple[int, bool]:
        """Add `steps` to the CUSUM. Return how many were taken, and whether an alarm ended them."""
        # Entry i is the CUSUM after frame i: the running sum less its running minimum below 0.
        steps[0] += self._cusum
        cusum = steps.cumsum()
        lowest = np.minimum.accumulate(cusum)
        cusum -= np.minimum(lowest, 0, out=lowest)
        over = cusum >= self._settings.limit
        first = int(over.argmax())
        done, alarm = (first + 1, True) if over[first] else (len(steps), False)
        clear, longest = (cusum[:done] == 0).nonzero()[0] + 1, self.rule.longest
        if (
            self._waiting + done - len(clear) >= longest
        ):  # That many frames may have waited in a row.
            ends = np.concatenate([[-self._waiting], clear, [done + 1]])
            if len(overdue := (ends[1:] - ends[:-1] > longest).nonzero()[0]):
                done, alarm, clear = int(ends[overdue[0]]) + longest, True, clear[: overdue[0]]
        last_clear = int(clear[-1]) if len(clear) else -self._waiting
        self._cleared, self._waiting = self._waiting + last_clear, done - last_clear
        self._cusum = int(cusum[done - 1])
        return done, alarm

    def _contrast(self) -> tuple[int, int]:
        """Return the link's expected contrast as a numerator and a denominator.

        It is c = 1 - 2m/N, for m mismatches a frame among N marker slots.
        """
        full = STEPS * (self.rule.ones + self.rule.zeros)
        return full - 2 * self._settings.level, full

    def _has_evidence_of(self, frames: int, clean_frames: int) -> bool:
        """Return whether `frames` frames carry as much evidence as `clean_frames` noiseless ones.

        The evidence in a frame grows as the square of the link's contrast.
        """
        contrast, full = self._contrast()
        return frames * contrast**2 >= clean_frames * full**2

    def _verify(self, frames: Slots, found: Aligned, *, last: bool) -> None:
        """Examine a window after an alarm, and keep the lock, drop it, or ask for a longer window.

        With c the expected contrast and H = `rule.window`, the signal has gone if the present
        alignment (shift 0) shows less than c/4 over at least 3H/4 and H/(4c²) frames. Otherwise a
        shift that stands out decides, and the lock is kept only if it is shift 0. If none stands
        out, the window doubles, and the lock is dropped when even the longest is undecided.
        """
        rule, window = self.rule, self._evidence.window(frames.reshape(-1))
        contrast, full = self._contrast()
        faded = 4 * window.contrast_at_zero * full < contrast * window.full_contrast
        if (
            faded
            and 4 * len(frames) >= 3 * rule.window
            and self._has_evidence_of(4 * len(frames), rule.window)
        ):
            holds = False
        elif window.stands_out():
            holds = window.best == 0
        elif last:
            holds = self._cusum < self._settings.limit or (window.best == 0 and not faded)
        elif self._verify_frames < rule.longest:
            self._verify_frames = min(2 * self._verify_frames, rule.longest)
            return
        else:
            holds = False
        if holds:
            self._start_tracking(window, cleared=min(self._waiting, len(frames)))
        else:
            found.events.append(Event("loss", self.position))
            self._start_hunt(read=frames.size)
