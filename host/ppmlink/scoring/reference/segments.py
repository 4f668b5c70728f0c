"""Holding received slots until their true alignment is known.

A slot is settled once the tracker has decided which frame it belongs to, or that this cannot be
known. Settled slots leave the buffer as segments. A frame is unplaced if its true position is
unknown.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppmlink.arrays import Integers, Slots
from ppmlink.scoring.reference.alignment import Alignment
from ppmlink.scoring.reference.locate import Probe
from ppmlink.scoring.tally import lit_slots


@dataclass(frozen=True, eq=False)
class Segment:
    """Settled slots, from `start` up to `stop`, and the number of frames they stand for."""

    start: int
    stop: int
    frames: int
    counted: bool
    sent: Integers | None = None
    """A row of symbols for each frame; None where the frames have no known true position."""
    received: Slots | None = None
    slipped: bool = False
    """Whether the true alignment changes here."""

    def first(self, frames: int, frame_slots: int) -> Self:
        """Return the segment cut down to at most `frames` frames."""
        if frames >= self.frames:
            return self
        return replace(
            self,
            stop=self.start + frames * frame_slots,
            frames=frames,
            sent=None if self.sent is None else self.sent[:frames],
            received=None if self.received is None else self.received[:frames],
        )


class SegmentBuffer:
    """A queue of slots, which enter at `end` and are settled at `cursor`, each exactly once."""

    def __init__(self, frame_slots: int, start: int) -> None:
        self.cursor = self.end = start
        self.count_from: int | None = None
        """Frames that begin at or after this slot count; none do while it is None."""
        self.settled: list[Segment] = []
        self._n = frame_slots
        self._slots: Slots = np.empty(0, np.uint8)

    def append(self, slots: Slots, keep_from: int) -> None:
        """Take more slots, and discard those before both `keep_from` and `cursor`."""
        self._slots = np.concatenate([self._between(min(keep_from, self.cursor), self.end), slots])
        self.end += len(slots)

    def probe(self, start: int, stop: int) -> Probe:
        """Return the slots from `start` up to `stop`, as hard decisions."""
        return Probe(start, lit_slots(self._between(start, stop)))

    def settle(self, reference: Alignment | None, stop: int) -> None:
        """Settle the whole frames that end by `stop`: as those of `reference`, or as unplaced."""
        frames = max(0, (stop - self.cursor) // self._n)
        lead_in = frames
        if self.count_from is not None:
            lead_in = min(frames, max(0, -(-(self.count_from - self.cursor) // self._n)))
        if lead_in:
            self._emit(Segment(self.cursor, self.cursor + lead_in * self._n, lead_in, False))
        if frames := frames - lead_in:
            segment = Segment(self.cursor, self.cursor + frames * self._n, frames, True)
            if reference:
                received = self._between(segment.start, segment.stop).reshape(frames, self._n)
                segment = replace(
                    segment, sent=reference.symbols(self.cursor, frames), received=received
                )
            self._emit(segment)

    def pass_over(self, stop: int, *, slipped: bool) -> None:
        """Settle everything up to `stop` as unplaced frames, as many as would have fitted."""
        if self.count_from is not None:
            self.settle(None, min(stop, self.count_from + self._n - 1))
        counted = self.count_from is not None and self.cursor >= self.count_from
        frames = (stop - self.cursor + self._n // 2) // self._n
        self._emit(Segment(self.cursor, stop, frames, counted, slipped=slipped))

    def _emit(self, segment: Segment) -> None:
        self.settled.append(segment)
        self.cursor = segment.stop

    def _between(self, start: int, stop: int) -> Slots:
        first = self.end - len(self._slots)
        return self._slots[start - first : stop - first]
