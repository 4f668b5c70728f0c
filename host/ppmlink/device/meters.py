"""Derives link time, processor load, clock offset and pulse stretch from a board's statuses.

The receiving board's recovered clock follows the sender's. Each status has a timestamp for a
position in the received stream, so the slots between two statuses, against the receiver's own
timer, give the offset between the two crystals.
"""

import math
from collections import Counter, deque
from typing import Any

from ppmlink.device.timing import SlotClock

_LEAST_STAMPED_US = 20_000
_STAMP_ERROR_US = 1
_PHASE_ERROR_SLOTS = 0.1  # A recovered clock wanders this far about the sender's.
# Two crystals differ by about this much, so an estimate with a larger error says nothing.
_WORST_BOUND_PPM = 100
_LEAST_PULSES = 8
# A lost lock is reported up to `_LATE_STATUSES` statuses late, so that many stay provisional.
# `_MOST_UNREVIEWED` bounds the memory if the caller never calls `review`.
_LATE_STATUSES, _MOST_UNREVIEWED = 2, 1000


def supported_ppm(offset_ppm: float | None, bound_ppm: float) -> float | None:
    """Round a clock offset to the digits that an error of up to `bound_ppm` supports.

    The result is None if the error is too large for the offset to mean anything.
    """
    if offset_ppm is None or bound_ppm > max(_WORST_BOUND_PPM, abs(offset_ppm) / 4):
        return None
    return round(offset_ppm, min(1, -math.floor(math.log10(bound_ppm)))) + 0.0


def phase_bound_ppm(slots: float, spans: int = 1) -> float:
    """Return the error that phase wander puts into an offset timed over `slots` slots.

    Each of the `spans` unbroken spans adds an independent phase error.
    """
    return 1e6 * _PHASE_ERROR_SLOTS * math.sqrt(spans) / slots if slots else math.inf


class Meter:
    """Accumulates one board's statuses, across restarts."""

    def __init__(self, clock: SlotClock) -> None:
        self._clock = clock
        self._last: Any = None
        self._stamped: Any = None
        self._time_us = self._idle_us = self._unseen_us = 0
        self._accepted: Counter[str] = Counter()
        self._provisional: deque[dict[str, int]] = deque()
        self._unbroken = False

    def restart(self) -> None:
        """Note that the board was restarted, so that its counts begin again from zero."""
        self._last = self._stamped = None
        self._unbroken = False

    def add(self, status: Any) -> None:
        """Take the next status of a running board."""
        time_us, idle_us, stretch_sum, pulses = (
            status[name] - (self._last[name] if self._last else 0)
            for name in ("time_us", "idle_us", "stretch_sum", "stretch_count")
        )
        self._last = status
        self._time_us += time_us
        self._idle_us += idle_us
        self._provisional.append(
            {"stretch_sum": stretch_sum, "pulses": pulses} | self._timing_interval(status)
        )
        self._accept_all_but(_MOST_UNREVIEWED)

    def add_unseen(self, status: Any) -> None:
        """Take the status that forces a restart, and count its time as link time only."""
        unseen_us = status.time_us - (self._last.time_us if self._last else 0)
        self._unseen_us += max(0, unseen_us)

    def _timing_interval(self, status: Any) -> dict[str, int]:
        """Return the slots and microseconds since the last timestamp, if pulses arrived in them.

        `spans` is 1 if the interval begins a new unbroken span.
        """
        before = self._stamped
        if not status.stamp_bytes or (before and status.stamp_bytes == before.stamp_bytes):
            return {}
        self._stamped, continues = status, self._unbroken
        # In darkness the receiver's clock runs free, and says nothing about the sender's.
        self._unbroken = before is not None and status.stretch_count > before.stretch_count
        if not self._unbroken:
            return {}
        slots = 8 * (status.stamp_bytes - before.stamp_bytes)
        return {"slots": slots, "us": status.stamp_us - before.stamp_us, "spans": not continues}

    def review(self, *, locked: bool) -> None:
        """Accept the provisional measurements if the receiver stayed `locked`, or discard them.

        Without a lock, the edges that the board timed were probably noise.
        """
        if locked:
            self._accept_all_but(_LATE_STATUSES)
        else:
            self._provisional.clear()
            self._stamped, self._unbroken = None, False

    def _accept_all_but(self, count: int) -> None:
        while len(self._provisional) > count:
            self._accepted.update(self._provisional.popleft())

    def _total(self, name: str) -> int:
        return self._accepted[name] + sum(part.get(name, 0) for part in self._provisional)

    @property
    def time_s(self) -> float:
        """How long the board has run, by its own clock."""
        return (self._time_us + self._unseen_us) / 1e6

    @property
    def cpu_load(self) -> float | None:
        """The share of the running time for which the board's processor was awake."""
        return min(1.0, max(0.0, 1 - self._idle_us / self._time_us)) if self._time_us else None

    @property
    def clock_offset_ppm(self) -> float | None:
        """How much faster the receiver's crystal runs than the sender's."""
        slots, time_us, spans = map(self._total, ("slots", "us", "spans"))
        if time_us < _LEAST_STAMPED_US:
            return None
        offset_ppm = (time_us / 1e6 * self._clock.rate_hz / slots - 1) * 1e6
        bound_ppm = 1e6 * _STAMP_ERROR_US * math.sqrt(spans) / time_us
        return supported_ppm(offset_ppm, bound_ppm + phase_bound_ppm(slots, spans))

    @property
    def pulse_stretch(self) -> float | None:
        """The mean widening of pulses, in slots. The board times one pulse each millisecond."""
        if (pulses := self._total("pulses")) < _LEAST_PULSES:
            return None
        return self._total("stretch_sum") / pulses / 2 / self._clock.period_cycles
