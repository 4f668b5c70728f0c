"""The receiver turns a stream of slots into symbols, by a synchronizer and then a decoder."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Flags, Integers, is_soft
from ppmlink.modem.decode import Decoder
from ppmlink.modem.levels import GainControl
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.modem.sync import Aligned, Event, IdealSynchronizer, LockedSpan, Synchronizer
from ppmlink.modem.sync_guard import GuardSynchronizer
from ppmlink.units import whole_numbers


@dataclass(frozen=True, eq=False)
class Delivery:
    """Decoded frames, one to a row, and the locks found and lost among them.

    Attributes:
        positions: The slot at which each frame begins, counted from the start of the stream.
        symbols: A row for each frame, with a column for each of its symbols.
        ties: For each of those, whether another symbol was just as likely.
        events: The locks and losses, in order.
    """

    positions: Integers
    symbols: Integers
    ties: Flags
    events: tuple[Event, ...]


class Receiver:
    """Decodes a stream of slots that may begin anywhere in a frame.

    The output does not depend on how the stream is cut up. The receiver measures the dark and lit
    levels of soft slots and follows them as they change, so their gain and offset do not matter.
    A scheme with ideal sync is taken to begin on a frame, and to have dark at 0 and lit at 1.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        decoder: One that matches the decisions to an asymmetric channel; by default
            `Decoder(scheme)`. A decoder that you give sees soft slots as they were fed, unscaled.

    Attributes:
        scheme: The loaded scheme.

    Raises:
        InputError: The scheme cannot be loaded.

    Example:
        >>> from ppmlink import modulate
        >>> slots = modulate("paper-26", list(range(16)) * 4)
        >>> delivery = Receiver("paper-26").feed(slots[10:])  # It starts in mid-frame.
        >>> delivery.positions[:3].tolist(), delivery.symbols[:3].tolist()
        ([16, 42, 68], [[1], [2], [3]])
    """

    def __init__(self, scheme: SchemeLike, *, decoder: Decoder | None = None) -> None:
        self.scheme = scheme = load_scheme(scheme)
        self._decoder = decoder or Decoder(scheme)
        self._sync: Synchronizer | GuardSynchronizer | IdealSynchronizer
        if scheme.ones:
            self._sync = Synchronizer(scheme)
        elif scheme.zeros:
            self._sync = GuardSynchronizer(scheme, scale=decoder is None)
        else:
            self._sync = IdealSynchronizer(scheme)
        self._gain = GainControl(scheme) if scheme.ones and decoder is None else None

    @property
    def locked(self) -> bool:
        """Whether an alignment is held."""
        return self._sync.locked

    @property
    def position(self) -> int:
        """No frame that begins before this slot is still to be delivered."""
        return self._sync.settled

    @property
    def state(self) -> tuple[int, ...]:
        """Two receivers of one stream agree from here on if this and `position` are equal."""
        return *self._sync.state, self._gain.state if self._gain else 0

    def feed(self, slots: ArrayLike) -> Delivery:
        """Take the next slots of the stream.

        Args:
            slots: A flat array of 0s and 1s, or of floats that are higher where there is more
                light. Any positive integer counts as a 1.

        Returns:
            The frames that these slots let it decide, which may be none.

        Raises:
            InputError: `slots` is not flat.
        """
        return self._decoded(self._sync.feed(slots))

    def flush(self) -> Delivery:
        """End a recording.

        Returns:
            The frames that can be decided among those that still wait for more evidence.
        """
        return self._decoded(self._sync.flush())

    @whole_numbers
    def gap(self, lost_slots: int) -> None:
        """Note that slots were lost here. Waiting slots are dropped, and hunting starts again.

        Args:
            lost_slots: How many, so that later positions stay true.
        """
        self._sync.gap(lost_slots)

    def _decoded(self, found: Aligned) -> Delivery:
        """Decode the spans that the synchronizer delivered, scaling soft ones to their levels."""
        total, n = sum(len(frames) for _, frames in found.spans), self.scheme.frame_slots
        positions = np.empty(total, np.int64)
        symbols = np.empty((total, self.scheme.symbols_per_frame), np.int64)
        ties = np.empty(symbols.shape, np.bool_)
        done = 0
        for position, frames in _joined(found.spans):
            rows = slice(done, done + len(frames))
            positions[rows] = np.arange(position, position + frames.size, n)
            scaled = (
                self._gain.scaled(position, frames) if self._gain and is_soft(frames) else frames
            )
            symbols[rows], ties[rows] = self._decoder.decode(scaled)
            done += len(frames)
        return Delivery(positions, symbols, ties, tuple(found.events))


def _joined(spans: list[LockedSpan]) -> Iterator[LockedSpan]:
    """Join the spans that follow one another, since a noisy link comes in many short ones."""
    first = 0
    for end, (position, frames) in enumerate(spans, 1):
        if end == len(spans) or spans[end].position != position + frames.size:
            parts = [span.frames for span in spans[first:end]]
            yield LockedSpan(spans[first].position, np.concatenate(parts) if parts[1:] else frames)
            first = end
