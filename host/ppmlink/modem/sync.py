"""Finding frames in a stream of slots, and keeping hold of them.

The rule is stated frame by frame in docs/how-it-works.md. Here it runs on batches of frames: each
step assumes that nothing will change, checks the whole batch, and keeps the part before the first
change. Batches start small after a lock and double, so little work is ever thrown away.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Slots, is_soft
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
    "SyncRule",
    "Synchronizer",
]

_FIRST_BATCH_SLOTS = 1 << 14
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
    """From `slot` to the end of the window that decided it."""

    @classmethod
    def at(cls, slot: int, wait_slots: int) -> "Lock":
        """Return the event for a lock whose first frame begins at `slot`."""
        lock = cls("lock", slot)
        lock.wait_slots = wait_slots
        return lock


def moved(event: Event, slots: int) -> Event:
    """Return the same event, that many slots later."""
    if isinstance(event, Lock):
        return Lock.at(event.slot + slots, event.wait_slots)
    return Event(event.kind, event.slot + slots)


class LockedSpan(NamedTuple):
    """Consecutive frames, one to a row, and the slot at which the first begins."""

    position: int
    frames: Slots


@dataclass(frozen=True)
class Aligned:
    """What a synchronizer found in one call."""

    stretches: list[LockedSpan] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


class _Stream:
    """The slots that have arrived but are not yet delivered or passed over."""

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
            found.stretches.append(LockedSpan(self.position, frames))
            self._advance(frames.size)


class IdealSynchronizer(_Stream):
    """For a scheme with no marker: frames begin at slot 0 and follow one another."""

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


class Synchronizer(_Stream):
    """Finds frames by their marker. Its output does not depend on how the stream is cut up."""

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
        """A hunt keeps many frames for its longest window, but will deliver no dark one."""
        if self.locked:
            return self.position
        dark_level = self._pending[:1] if is_soft(self._pending) else 0
        dark = int(np.append(self._pending != dark_level, True).argmax())
        return self.position + max(0, dark - self._n + 1)

    @property
    def state(self) -> tuple[int, ...]:
        """All that, with `settled`, decides what later slots will lead to."""
        phase = (self.position - self._origin) % (self.rule.audit * self._n)
        if self._hunt:
            return phase, len(self._pending), *self._hunt.state
        held = self._cleared, self._ahead, self._cusum, self._checking, self._watch.level
        levels = np.array(self._levels).view(np.int64).tolist()
        timetable = self._due * self._on_timetable, len(self._recent)
        return phase, *held, *timetable, self._errors, self._counted, *levels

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
        """The mismatches and the frames of a noisy link since its last examination."""
        self._recent = self._frames()[:0]
        """The last block of soft frames that were delivered."""

    @property
    def _on_timetable(self) -> bool:
        """Whether the link is measured again at set times, even if no alarm asks for it."""
        return self._watch.noisy or is_soft(self._pending)

    def _deliver(self, frames: Slots, found: Aligned) -> None:
        super()._deliver(frames, found)
        if is_soft(frames):
            block = self.rule.window
            self._recent = np.concatenate([self._recent, frames[-block:]])[-block:]

    def _trust(self, window: Window, cleared: int) -> None:
        """Take the link to be as `window` and the frames before it show, and watch for a change."""
        counted = self._counted + window.frames
        self._watch = self.rule.watch((self._errors + window.mismatches) // counted)
        self._levels = window.levels
        self._errors = self._counted = self._cusum = 0
        self._cleared = cleared
        """Frames that may be delivered."""
        self._ahead = 0
        """Frames after those, which wait for the CUSUM to fall to 0."""
        self._checking = 0
        """After an alarm, the length of the next window."""
        age = (self.position - self._origin) // self._n + cleared
        self._due = self.rule.audit - age % self.rule.audit
        """The frames until a noisy link is examined, or a clean soft one has its levels renewed."""
        if self._watch.noisy:
            self._due = min(4 * counted, self._due)

    def _run(self, *, last: bool) -> Aligned:
        found = Aligned()
        while True:
            frames = self._frames()
            if self._hunt:
                if not self._seek(self._hunt, found, last=last):
                    break
            elif self._cleared and len(frames):
                self._deliver(frames[: self._cleared], found)
                self._cleared = 0
            elif not self._checking and len(frames) > self._ahead:
                self._track(frames)
            elif 0 < self._checking <= len(frames):
                self._check(frames[: self._checking], found, last=False)
            elif last and len(frames):
                self._check(frames, found, last=True)
            else:
                break
        return found

    def _seek(self, hunt: Hunt, found: Aligned, *, last: bool) -> bool:
        lock = hunt.run(self._pending, last=last)
        self._advance(lock.first if lock else hunt.release())
        if lock:
            found.events.append(Lock.at(self.position, lock.decided - lock.first))
            self._hunt = None
            # A lock at the very slot of the last loss must move on, or the two could alternate.
            self._trust(lock.window, cleared=int(self.position == self._origin))
        return lock is not None

    def _track(self, frames: Slots) -> None:
        """Clear the frames up to the CUSUM's last 0, and stop at an alarm."""
        rule, watch = self.rule, self._watch
        if not self._due:
            # Levels that fit need no renewal, but a receiver that starts late can only come to
            # agree with this one if both forget the levels that they first measured.
            self._levels, self._due = self._evidence.levels.of(self._recent), rule.audit
        count = self._due if self._on_timetable else max(1, self._batch_slots // self._n)
        self._batch_slots = min(2 * self._batch_slots, _MOST_BATCH_SLOTS)
        mismatches = self._evidence.mismatches(frames[self._ahead :][:count], self._levels)
        steps, blank = mismatches - watch.allowance, STEPS * min(rule.ones, rule.zeros)
        if blank <= watch.allowance:
            # What may be darkness or steady light never clears a frame.
            steps[mismatches == blank] = 1
        if not self._cusum and not watch.noisy and steps.max() <= 0:
            self._cleared = len(steps)
            self._due -= len(steps) * self._on_timetable
            return
        # Entry i is the CUSUM after i frames.
        cusum = np.concatenate([[0, self._cusum], steps]).cumsum()
        cusum = (cusum - np.minimum.accumulate(cusum))[1:]
        alarms = cusum >= watch.limit
        if self._on_timetable and len(steps) == self._due:
            alarms[-1] |= watch.noisy or cusum[-1] > 0
        clear = np.concatenate([[-self._ahead], np.flatnonzero(cusum == 0), [len(cusum)]])
        alarms[clear[:-1][np.diff(clear) > rule.longest] + rule.longest] = True
        done = int(alarms.argmax()) or len(steps)
        last_clear = int(clear[clear.searchsorted(done, "right") - 1])
        self._cleared, self._ahead = self._ahead + last_clear, done - last_clear
        self._cusum = int(cusum[done])
        self._due -= done * self._on_timetable
        if watch.noisy:
            self._errors += int(mismatches[:done].sum())
            self._counted += done
        if alarms[done]:
            self._checking = rule.shortest
            while self._checking < rule.longest and not self._telling(
                self._checking, rule.shortest
            ):
                self._checking = min(2 * self._checking, rule.longest)

    def _contrast(self) -> tuple[int, int]:
        """The contrast that the link is taken to have, as a fraction."""
        full = STEPS * (self.rule.ones + self.rule.zeros)
        return full - 2 * self._watch.level, full

    def _telling(self, frames: int, clean_frames: int) -> bool:
        """Whether that many frames of this link tell as much as that many clean ones."""
        contrast, full = self._contrast()
        return frames * contrast**2 >= clean_frames * full**2

    def _check(self, frames: Slots, found: Aligned, *, last: bool) -> None:
        """After an alarm: hold the lock, lose it, or wait for a longer window."""
        rule, window = self.rule, self._evidence.window(frames.reshape(-1))
        contrast, full = self._contrast()
        faded = 4 * window.contrast_here * full < contrast * window.full_contrast
        if (
            faded
            and 4 * len(frames) >= 3 * rule.window
            and self._telling(4 * len(frames), rule.window)
        ):
            holds = False
        elif window.stands_out():
            holds = window.best == 0
        elif last:
            holds = self._cusum < self._watch.limit or (window.best == 0 and not faded)
        elif self._checking < rule.longest:
            self._checking = min(2 * self._checking, rule.longest)
            return
        else:
            holds = False
        if holds:
            self._trust(window, cleared=min(self._ahead, len(frames)))
        else:
            found.events.append(Event("loss", self.position))
            self._start_hunt(read=frames.size)
