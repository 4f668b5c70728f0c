"""The hunt for an alignment: which windows are examined, and in what order."""

from typing import NamedTuple

import numpy as np

from ppmlink.arrays import Slots
from ppmlink.modem.evidence import MarkerEvidence
from ppmlink.modem.sync_window import Window

_FIRST_BATCH_SLOTS = 1 << 14
_MOST_BATCH_SLOTS = 1 << 19


class Found(NamedTuple):
    """A lock: the window that gave it, the first frame to deliver, and the end of what was read."""

    window: Window
    first: int
    decided: int


class Hunt:
    """One hunt. It counts slots from the first that may still be delivered."""

    def __init__(self, evidence: MarkerEvidence, frame_slots: int, read: int = 0) -> None:
        self._evidence, self._rule, self._n = evidence, evidence.rule, frame_slots
        self._read = read
        self._tile = 0
        """Where the longest window begins; 0 only for the first of them."""
        self._looked = 0
        """How many of its frames have been examined."""
        self._scan = 0
        """No cue begins before this slot."""
        self._cued = 0
        """If one begins there, one more than the number of its windows that have failed."""
        self._batch_slots = _FIRST_BATCH_SLOTS

    @property
    def state(self) -> tuple[int, ...]:
        """All that decides what later slots will lead to."""
        return self._tile, self._looked, self._scan, self._cued, self._read

    def run(self, slots: Slots, *, last: bool) -> Found | None:
        """Go on until a lock, or the end of `slots`, which with `last` is that of a recording."""
        while True:
            if self._cued:
                frames = self._rule.short_lengths[self._cued - 1]
                if self._scan + frames * self._n > len(slots) and not last:
                    return None
                if found := self._follow_cue(slots, frames):
                    return found
                continue
            self._skip_hopeless(slots)
            lengths = self._next_lengths()
            end = self._tile + self._next_look() * self._n
            if self._cued or self._seek_cue(slots, min(end, len(slots))):
                continue
            if end > len(slots):
                return self._examine_last(slots) if last else None
            for frames in lengths:
                if found := self._examine(slots, end - frames * self._n, frames)[1]:
                    return found
            self._move_to(end)

    def release(self) -> int:
        """Return how many slots can no longer be delivered, and count from their end."""
        slots = max(0, self._tile - self._rule.window * self._n)
        self._tile -= slots
        self._scan -= slots
        self._read -= slots
        return slots

    def _next_look(self) -> int:
        if self._tile == 0 and self._looked < self._rule.window:
            return next(frames for frames in self._rule.short_lengths if frames > self._looked)
        return self._looked + self._rule.window

    def _next_lengths(self) -> list[int]:
        look = self._next_look()
        return [frames for frames in self._rule.block_lengths if look % frames == 0] or [look]

    def _move_to(self, end: int) -> None:
        tiles, self._looked = divmod((end - self._tile) // self._n, self._rule.longest)
        self._tile += tiles * self._rule.longest * self._n
        self._read = max(self._read, end)

    def _seek_cue(self, slots: Slots, end: int) -> bool:
        cue = self._evidence.first_cue(slots[self._scan : end])
        if cue is None:
            self._scan = max(self._scan, end - self._rule.cue * self._n + 1)
        else:
            self._scan, self._cued = self._scan + cue, 1
        return cue is not None

    def _skip_hopeless(self, slots: Slots) -> None:
        """Pass over many blocks at once, as far as none has a cue or a promising window."""
        block, cue_slots = self._rule.window * self._n, self._rule.cue * self._n
        while self._tile or self._looked >= self._rule.window:
            tile, done = self._tile, self._looked // self._rule.window
            count = min((len(slots) - tile) // block, done + 1 + self._batch_slots // block)
            if count <= done:
                return
            # Cues are sought one block further, which saves `run` a search of its own.
            reach = min(tile + (count + 1) * block, len(slots))
            if (cue := self._evidence.first_cue(slots[self._scan : reach])) is not None:
                reach = self._scan + cue + cue_slots - 1
            uncued = min(count, max(done, (reach - tile) // block))
            stops = self._evidence.promising_blocks(slots[tile : tile + uncued * block])[done:]
            passed = done + int(stops.argmax()) if stops.any() else uncued
            end = tile + passed * block
            self._scan = max(self._scan, min(reach, end + block) - cue_slots + 1)
            self._move_to(end)
            self._cued = int(cue is not None and passed == (reach - tile) // block)
            if self._cued or passed < count:
                self._batch_slots = max(self._batch_slots // 2, _FIRST_BATCH_SLOTS)
                return
            self._batch_slots = min(2 * self._batch_slots, _MOST_BATCH_SLOTS)

    def _follow_cue(self, slots: Slots, frames: int) -> Found | None:
        """Examine the next window from a cue, and give the cue up if that shows little."""
        whole = min(frames, (len(slots) - self._scan) // self._n)
        window, found = self._examine(slots, self._scan, whole)
        if (
            whole < frames
            or frames == self._rule.window
            or 2 * window.contrast < window.full_contrast
        ):
            passed = [self._rule.cue, *self._rule.short_lengths][self._cued - 1]
            self._scan, self._cued = self._scan + passed * self._n, 0
        else:
            self._cued += 1
        return found

    def _examine_last(self, slots: Slots) -> Found | None:
        """Try what there is of each window that the end of a recording cuts short."""
        whole = (len(slots) - self._tile) // self._n
        for frames in sorted({whole % length for length in self._rule.block_lengths} - {0}):
            start = self._tile + (whole - frames) * self._n
            if found := self._examine(slots, start, frames, last=True)[1]:
                return found
        return None

    def _examine(
        self, slots: Slots, start: int, frames: int, *, last: bool = False
    ) -> tuple[Window, Found | None]:
        n, end = self._n, start + frames * self._n
        window = self._evidence.window(slots[start:end])
        self._read = max(self._read, end)
        if not window.locks(last=last):
            return window, None
        # The signal began where the frames from there on show the most beyond 3/4 of the contrast.
        first = max(0, self._tile - self._rule.window * n) + (start + window.best) % n
        earlier = slots[first : first + (end - first) // n * n].reshape(-1, n)
        excess = 4 * frames * self._evidence.contrasts(earlier, window.levels) - 3 * window.contrast
        skipped = int(np.append(0, excess).cumsum().argmin())
        return window, Found(window, first + skipped * n, self._read)
