"""Counting a receiver's lock losses and false locks, and timing how long it takes to lock."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import Event, Lock
from ppmlink.results.counts import Counts


class LockLog:
    """Totals over lock events, which are added in order.

    A time to lock runs to the end of the window that the synchronizer needs to decide on it.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.signal_start = 0
        """The slot from which the first lock is timed."""
        self._n = scheme.frame_slots
        self._locked_at: int | None = None
        self._lost_at: int | None = None
        self._next_misaligned = -1
        self._losses = self._false_locks = 0
        self._relocks = self._relock_slots = self._relock_max_slots = 0

    @property
    def never_locked(self) -> bool:
        """Whether the first lock is still to come."""
        return self._locked_at is None

    def add(self, events: Iterable[Event], *, counted: bool = True) -> None:
        """Take the receiver's events. Unless they are `counted`, they only time the first lock."""
        for event in events:
            slot = event.slot
            if not isinstance(event, Lock):
                self._losses += counted
                self._lost_at = slot if counted else None
                continue
            decided = slot + event.wait_slots
            if self._locked_at is None or self._locked_at <= self.signal_start:
                self._locked_at = decided
            if self._lost_at is not None:
                self._relocks += 1
                self._relock_slots += decided - self._lost_at
                self._relock_max_slots = max(self._relock_max_slots, decided - self._lost_at)
            self._lost_at = None

    def add_misaligned(self, positions: NDArray[np.int64]) -> list[int]:
        """Take the positions of counted frames that were delivered away from the true alignment.

        Each unbroken series of them is one false lock. Returns the slots where new ones begin.
        """
        if not len(positions):
            return []
        continued = np.concatenate(([self._next_misaligned], positions[:-1] + self._n))
        starts: list[int] = positions[positions != continued].tolist()
        self._next_misaligned = int(positions[-1]) + self._n
        self._false_locks += len(starts)
        return starts

    def gap(self) -> None:
        """Note that the instrument lost slots, so that a hunt in progress is not timed."""
        self._lost_at = None

    def added_to(self, counts: Counts) -> Counts:
        """Return `counts` with its lock fields filled in."""
        locked_at = self._locked_at
        return replace(
            counts,
            lock_losses=self._losses,
            false_locks=self._false_locks,
            first_lock_slots=None if locked_at is None else max(0, locked_at - self.signal_start),
            relocks=self._relocks,
            relock_slots=self._relock_slots,
            relock_max_slots=self._relock_max_slots,
        )
