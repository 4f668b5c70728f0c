"""The hunt is the synchronizer's search for the frame alignment when it has no lock.

This module decides which windows are examined and in what order; sync_window.py judges each. The
stream is divided into tiles of `rule.longest` frames, and each tile into blocks of `rule.window`
frames. At the end of every block the hunt examines that block, and any half tile or whole tile that
ends there. These long windows find a weak signal.

Short windows find a strong signal sooner. They grow through `rule.short_lengths`, from the start of
the hunt and from every trigger. A trigger is a run of `rule.cue` frames whose markers have no
mismatch. Its windows keep growing for as long as their contrast is at least 1/2.
"""

from typing import NamedTuple

import numpy as np

from ppmlink.arrays import Slots
from ppmlink.modem.evidence import MarkerEvidence
from ppmlink.modem.sync_window import Window

_FIRST_BATCH_SLOTS = 1 << 14
_MOST_BATCH_SLOTS = 1 << 19


class Acquisition(NamedTuple):
    """The result of a hunt that locked."""

    window: Window
    """The window that gave the lock."""
    first: int
    """The slot at which the first frame to deliver begins."""
    decided: int
    """The end of the slots that had to be read for the decision."""


class Hunt:
    """The state of one hunt. Its slot numbers count from the first that may still be delivered."""

    def __init__(self, evidence: MarkerEvidence, frame_slots: int, read: int = 0) -> None:
        self._evidence, self._rule, self._n = evidence, evidence.rule, frame_slots
        self._read = read
        """The end of the furthest window that has been examined."""
        self._tile = 0
        """The slot at which the present tile begins. It is 0 only for the first tile."""
        self._examined = 0
        """The number of frames of that tile that have been examined."""
        self._scan = 0
        """No trigger begins before this slot."""
        self._trigger_stage = 0
        """0 if no trigger is being followed, or else the number of its next window, from 1."""
        self._batch_slots = _FIRST_BATCH_SLOTS

    @property
    def state(self) -> tuple[int, ...]:
        """The internal state, which determines what the hunt will make of later slots."""
        return self._tile, self._examined, self._scan, self._trigger_stage, self._read

    def run(self, slots: Slots, *, last: bool) -> Acquisition | None:
        """Hunt until a lock, or return None at the end of `slots`.

        `last` says that the recording ends there, so unfinished windows are examined too.
        """
        while True:
            if self._trigger_stage:
                frames = self._rule.short_lengths[self._trigger_stage - 1]
                if self._scan + frames * self._n > len(slots) and not last:
                    return None
                if found := self._follow_trigger(slots, frames):
                    return found
                continue
            self._skip_empty_blocks(slots)
            lengths = self._next_lengths()
            end = self._tile + self._next_end_frame() * self._n
            if self._trigger_stage or self._seek_trigger(slots, min(end, len(slots))):
                continue
            if end > len(slots):
                return self._examine_last(slots) if last else None
            for frames in lengths:
                if found := self._examine(slots, end - frames * self._n, frames)[1]:
                    return found
            self._move_to(end)

    def release(self) -> int:
        """Return how many leading slots can no longer be delivered, and renumber from their end."""
        slots = max(0, self._tile - self._rule.window * self._n)
        self._tile -= slots
        self._scan -= slots
        self._read -= slots
        return slots

    def _next_end_frame(self) -> int:
        """Return how many frames into the tile the next scheduled window ends."""
        if self._tile == 0 and self._examined < self._rule.window:
            return next(frames for frames in self._rule.short_lengths if frames > self._examined)
        return self._examined + self._rule.window

    def _next_lengths(self) -> list[int]:
        """Return the lengths, in frames, of all the scheduled windows that end next."""
        end_frame = self._next_end_frame()
        return [frames for frames in self._rule.block_lengths if end_frame % frames == 0] or [
            end_frame
        ]

    def _move_to(self, end: int) -> None:
        """Record that all scheduled windows up to slot `end` have been examined."""
        tiles, self._examined = divmod((end - self._tile) // self._n, self._rule.longest)
        self._tile += tiles * self._rule.longest * self._n
        self._read = max(self._read, end)

    def _seek_trigger(self, slots: Slots, end: int) -> bool:
        """Scan for a trigger that ends by slot `end`, and return whether there is one."""
        trigger = self._evidence.first_trigger(slots[self._scan : end])
        if trigger is None:
            self._scan = max(self._scan, end - self._rule.cue * self._n + 1)
        else:
            self._scan, self._trigger_stage = self._scan + trigger, 1
        return trigger is not None

    def _skip_empty_blocks(self, slots: Slots) -> None:
        """Skip, in batches, the blocks that hold no trigger and end no window that could lock.

        This only saves time in noise and darkness. It does not change where the hunt locks.
        """
        block, trigger_slots = self._rule.window * self._n, self._rule.cue * self._n
        while self._tile or self._examined >= self._rule.window:
            tile, done = self._tile, self._examined // self._rule.window
            count = min((len(slots) - tile) // block, done + 1 + self._batch_slots // block)
            if count <= done:
                return
            # Triggers are sought one block further, which saves `run` a search of its own.
            reach = min(tile + (count + 1) * block, len(slots))
            if (trigger := self._evidence.first_trigger(slots[self._scan : reach])) is not None:
                reach = self._scan + trigger + trigger_slots - 1
            untriggered = min(count, max(done, (reach - tile) // block))
            stops = self._evidence.candidate_blocks(slots[tile : tile + untriggered * block])[done:]
            passed = done + int(stops.argmax()) if stops.any() else untriggered
            end = tile + passed * block
            self._scan = max(self._scan, min(reach, end + block) - trigger_slots + 1)
            self._move_to(end)
            self._trigger_stage = int(trigger is not None and passed == (reach - tile) // block)
            if self._trigger_stage or passed < count:
                self._batch_slots = max(self._batch_slots // 2, _FIRST_BATCH_SLOTS)
                return
            self._batch_slots = min(2 * self._batch_slots, _MOST_BATCH_SLOTS)

    def _follow_trigger(self, slots: Slots, frames: int) -> Acquisition | None:
        """Examine the next window from a trigger, and drop the trigger if the contrast is low."""
        whole = min(frames, (len(slots) - self._scan) // self._n)
        window, found = self._examine(slots, self._scan, whole)
        if (
            whole < frames
            or frames == self._rule.window
            or 2 * window.contrast < window.full_contrast
        ):
            passed = [self._rule.cue, *self._rule.short_lengths][self._trigger_stage - 1]
            self._scan, self._trigger_stage = self._scan + passed * self._n, 0
        else:
            self._trigger_stage += 1
        return found

    def _examine_last(self, slots: Slots) -> Acquisition | None:
        """Examine the windows that the end of a recording cuts short, the shortest first."""
        whole = (len(slots) - self._tile) // self._n
        for frames in sorted({whole % length for length in self._rule.block_lengths} - {0}):
            start = self._tile + (whole - frames) * self._n
            if found := self._examine(slots, start, frames, last=True)[1]:
                return found
        return None

    def _examine(
        self, slots: Slots, start: int, frames: int, *, last: bool = False
    ) -> tuple[Window, Acquisition | None]:
        """Return the window of `frames` frames from slot `start`, and its lock if it gives one."""
        n, end = self._n, start + frames * self._n
        window = self._evidence.window(slots[start:end])
        self._read = max(self._read, end)
        if not window.locks(last=last):
            return window, None
        # Estimate the change point at which the signal began. It is the frame that maximizes the
        # sum, over it and all later frames, of their contrast less 3/4 of the window's. It lies at
        # most one block before the present tile.
        first = max(0, self._tile - self._rule.window * n) + (start + window.best) % n
        earlier = slots[first : first + (end - first) // n * n].reshape(-1, n)
        excess = 4 * frames * self._evidence.contrasts(earlier, window.levels) - 3 * window.contrast
        skipped = int(np.append(0, excess).cumsum().argmin())
        return window, Acquisition(window, first + skipped * n, self._read)
