"""Errored seconds, severely errored seconds and availability, after ITU-T G.821.

Seconds are whole seconds of the link's own time in which frames were counted. One is errored
if it holds a bit error, and severely errored if its bit error ratio reaches 1e-3 or a frame
was lost to synchronization. Ten severely errored seconds in a row begin unavailable time, and
ten others in a row begin available time. Errored seconds count only in available time.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict

from ppmlink.results.counts import Counts

SEVERE_BER = 1e-3
_SECONDS_TO_SWITCH = 10
# Counts arrive in whole frames, so a second's worth is never exactly a second long.
_SLACK_S = 0.05
_MOST_ESTIMATED_SHARE = 0.1


class G821Fields(TypedDict, total=False):
    """The part of a result that counts seconds."""

    errored_seconds: int
    severely_errored_seconds: int
    available_seconds: int
    unavailable_seconds: int
    availability: float


class _SecondCounts(NamedTuple):
    """The counts that decide whether a second is errored or severely errored."""

    frames: int = 0
    lost_frames: int = 0
    bits: int = 0
    bit_errors: int = 0


@dataclass(frozen=True)
class Seconds:
    """The seconds classified so far, and the state of G.821's availability rule.

    `up` is true in available time. `streak` counts the latest consecutive seconds that lead towards
    the other state: severely errored ones while up, and all others while down.
    """

    available: int = 0
    unavailable: int = 0
    errored: int = 0
    severe: int = 0
    up: bool = True
    streak: int = 0
    streak_errored: int = 0

    def add(self, count: int, *, errored: bool, severe: bool) -> "Seconds":
        """Return these totals after `count` more seconds of one kind."""
        if not count:
            return self
        new_errored = count if errored or severe else 0
        for_change = severe == self.up
        after = replace(
            self._credit(self.up, count, new_errored, count if severe else 0),
            streak=self.streak + count if for_change else 0,
            streak_errored=self.streak_errored + new_errored if for_change else 0,
        )
        return after._switch() if after.streak >= _SECONDS_TO_SWITCH else after

    def _credit(self, up: bool, count: int, errored: int, severe: int) -> "Seconds":
        """Add seconds to the available or the unavailable time. Negative counts take them back."""
        if not up:
            return replace(self, unavailable=self.unavailable + count)
        return replace(
            self,
            available=self.available + count,
            errored=self.errored + errored,
            severe=self.severe + severe,
        )

    def _switch(self) -> "Seconds":
        """Change state, and move the streak that caused the change into the new state."""
        count, errored = self.streak, self.streak_errored
        moved = self._credit(self.up, -count, -errored, -count)
        moved = moved._credit(not self.up, count, errored, 0)
        return replace(moved, up=not self.up, streak=0, streak_errored=0)


class SecondMeter:
    """Classifies seconds by G.821, from running totals given at least once a link second."""

    def __init__(self) -> None:
        self._seconds = Seconds()
        self._estimated = 0
        self._open_second = 0
        self._at_opening = self._latest = _SecondCounts()
        self._time_s = 0.0

    def update(self, counts: Counts, link_time_s: float) -> None:
        """Take the running totals up to `link_time_s`.

        The new counts go to the second that holds the middle of the interval since the last call.
        If that interval is longer than a second, they are spread evenly over its seconds.
        """
        start_s, self._time_s = self._time_s, max(link_time_s, self._time_s)
        spans_seconds = self._time_s - start_s > 1 + 2 * _SLACK_S
        second = round(start_s) if spans_seconds else math.floor((start_s + self._time_s) / 2)
        self._close_until(second)
        self._latest = _SecondCounts(
            counts.frames_sent, counts.sync_errors, counts.bits, counts.bit_errors
        )
        if spans_seconds:
            self._close_until(math.floor(self._time_s + _SLACK_S))

    def result_fields(self) -> G821Fields:
        """Return the G.821 fields of a result.

        There are none before a whole second has passed, or if over a tenth of the seconds are
        estimated.
        """
        seconds = self._seconds
        if self._time_s + _SLACK_S >= self._open_second + 1:
            seconds = _classified(seconds, self._open_totals(), 1)
        total = seconds.available + seconds.unavailable
        if not total or self._estimated > _MOST_ESTIMATED_SHARE * total:
            return {}
        return {
            "errored_seconds": seconds.errored,
            "severely_errored_seconds": seconds.severe,
            "available_seconds": seconds.available,
            "unavailable_seconds": seconds.unavailable,
            "availability": seconds.available / total,
        }

    def warnings(self) -> list[str]:
        """Return a warning if some of the reported seconds are estimated."""
        if not (self._estimated and self.result_fields()):
            return []
        return [
            f"{self._estimated} G.821 seconds are estimated: their counts arrived together, "
            "and their errors are taken as evenly spread"
        ]

    def _open_totals(self) -> _SecondCounts:
        """Return the counts that have not yet been assigned to a finished second."""
        return _SecondCounts(*(a - b for a, b in zip(self._latest, self._at_opening, strict=True)))

    def _close_until(self, second: int) -> None:
        """Classify every second before the one numbered `second`."""
        if (count := second - self._open_second) <= 0:
            return
        totals = self._open_totals()
        if count > 1 and (totals.bit_errors or 0 < totals.lost_frames < totals.frames):
            self._estimated += count
        self._seconds = _classified(self._seconds, totals, count)
        self._open_second, self._at_opening = second, self._latest


def _classified(seconds: Seconds, totals: _SecondCounts, count: int) -> Seconds:
    """Return `seconds` followed by `count` more, over which `totals` are evenly spread."""
    count = min(count, max(totals.frames, 0))
    if not count:
        return seconds
    errored = min(count, max(totals.bit_errors + totals.lost_frames, 0))
    severe = min(count, max(totals.lost_frames, 0))
    if totals.bit_errors and max(totals.bit_errors, count) >= SEVERE_BER * totals.bits:
        severe = errored
    seconds = seconds.add(severe, errored=True, severe=True)
    seconds = seconds.add(errored - severe, errored=True, severe=False)
    return seconds.add(count - errored, errored=False, severe=False)
