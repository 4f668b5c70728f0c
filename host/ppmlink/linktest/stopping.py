"""When a run stops.

Deciding whether a link meets a target bit error ratio, while the counts keep arriving.

Looking at a 95% interval again and again would give a wrong verdict far more often than 5% of
the time. This is a sequential test instead. Let x be the share of a symbol's bits that are
wrong, and p the target. If the mean of x is at least p, then for any stake t < 0

    exp(t·Σx) / (1 - p + p·exp(t))^symbols

is a supermartingale, however the bits of one symbol depend on each other. By Ville's
inequality a mixture of them ever reaches 20 with probability at most 5%, and that is a pass.
Stakes above zero give the fail in the same way.

Noticing a run that gets nowhere: a link that is dead, or an instrument that cannot keep up.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.results.counts import Counts
from ppmlink.results.outages import NO_OUTAGES, Outages, known_effect
from ppmlink.results.summary import symbol_effect
from ppmlink.units import checked_count


@dataclass(frozen=True)
class Limits:
    """A run stops at the first of these that it reaches; with none, when it is interrupted."""

    frames: int | None = None
    duration_s: float | None = None
    errors: int | None = None
    target_ber: float | None = None
    min_link_time_s: float | None = None
    """The target is not passed on less."""

    def __post_init__(self) -> None:
        for name in ("frames", "errors"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked_count(name, count))
        for name in ("duration_s", "min_link_time_s"):
            if (time_s := getattr(self, name)) is not None and not 0 < time_s < math.inf:
                raise InputError(f"{option(name, time_s)} is not usable; give a time above 0")
        if self.min_link_time_s is not None and self.target_ber is None:
            raise InputError(
                f"{option('min_link_time_s')} delays a pass, so it needs {option('target_ber')}; "
                f"for a run of a set length, give {option('duration_s')}"
            )
        if self.target_ber is not None and not 0 < self.target_ber < 0.5:
            raise InputError(
                f"{option('target_ber', self.target_ber)} is out of range; "
                "give a ratio above 0 and below 0.5, like 1e-6"
            )


_ODDS = 20
# (stake, weight). Large stakes settle clear cases soon, and small ones close cases at all.
_STAKES = ((8.0, 0.5), (2.0, 0.1), (1.0, 0.1), (0.5, 0.1), (0.25, 0.1), (0.125, 0.1))
_CLEAN_EXPECTED_ERRORS = -math.log(sum(w for t, w in _STAKES if t >= 2) / _ODDS)
# A link within about 10% of the target would otherwise keep the test running for ever.
_MOST_EXPECTED_ERRORS, _MOST_EXPECTED_OUTAGES = 1000, 100
# A receiver without lock can only guess.
_LOST_FRAME_BER = 0.5


@dataclass(frozen=True)
class Verdict:
    """`pass`, `fail` or `inconclusive`, and the reason where `ber` does not show it."""

    outcome: str
    reason: str | None = None


def _rejects(wrong: float, symbols: float, target: float, side: int) -> bool:
    """Whether the error ratio is shown to lie above the target (side 1) or below it (-1)."""
    if side * (wrong - symbols * target) <= 0:
        return False
    evidence = 0.0
    for stake, weight in _STAKES:
        exponent = side * stake * wrong - symbols * math.log1p(target * math.expm1(side * stake))
        evidence += weight * math.exp(min(exponent, 100))
    return evidence >= _ODDS


def _rejects_in_bursts(wrong: float, symbols: int, target: float, side: int, burst: float) -> bool:
    return _rejects(wrong / burst, symbols / burst, target, side)


@dataclass(frozen=True)
class Target:
    """A bit error ratio to test for, on a channel with these known outages."""

    scheme: Scheme
    ber: float
    outages: Outages = NO_OUTAGES
    least_frames: float = 0
    """A pass rests on at least so many."""

    @cached_property
    def _known_burst(self) -> float:
        """The wrong symbols' worth of bits that known outages bring at a time, seen or not."""
        symbol_slots = self.scheme.frame_slots / self.scheme.symbols_per_frame
        swings = self.outages.symbols + self.outages.sync
        effect = known_effect(swings, symbol_slots, self.ber / _LOST_FRAME_BER)
        return 1 + _LOST_FRAME_BER * (effect - 1)

    def check(self, counts: Counts) -> Verdict | None:
        """The verdict on these counts, or None while more are needed.

        Frames lost to synchronization count as half wrong, so hiding errors by losing lock never
        helps. Where errors come in bursts, a burst is one trial.
        """
        per_frame = self.scheme.symbols_per_frame
        wrong, lost = counts.bit_errors / self.scheme.label_bits, counts.sync_errors * per_frame
        all_wrong, all_symbols = wrong + _LOST_FRAME_BER * lost, counts.symbols + lost
        burst = max(symbol_effect(counts), self._known_burst)
        if _rejects_in_bursts(wrong, counts.symbols, self.ber, 1, burst):
            return Verdict("fail")
        if lost:
            outage_frames = max(counts.sync_error_run_squares / counts.sync_errors, 1)
            burst = max(burst, _LOST_FRAME_BER * outage_frames * per_frame)
            if _rejects_in_bursts(all_wrong, all_symbols, self.ber, 1, burst):
                return Verdict("fail", "frames lost to synchronization count against the target")
        if counts.frames_sent < self.least_frames:
            return None
        if _rejects_in_bursts(all_wrong, all_symbols, self.ber, -1, burst):
            return Verdict("pass")
        most = max(_MOST_EXPECTED_ERRORS, _MOST_EXPECTED_OUTAGES * self._known_burst)
        if counts.symbols * self.ber >= most:
            return Verdict("inconclusive", "the bit error ratio is too close to the target to tell")
        return None

    def progress(self, counts: Counts) -> float | None:
        """About how much of the test is done, or None once errors make its length unknown."""
        if counts.bit_errors or counts.sync_errors:
            return None
        clean = counts.symbols * self.ber / _CLEAN_EXPECTED_ERRORS / self._known_burst
        return min(1.0, clean, counts.frames_sent / self.least_frames if self.least_frames else 1)


# A link is dead when it delivers nothing for this many counted frames and slots...
_DEAD_FRAMES, _DEAD_SLOTS = 16, 100_000
_DEAD_OUTAGES = 5
# ...or, if frames are not even being counted, for this many times as long.
_UNCOUNTED_PATIENCE = 50
# An instrument is swamped when it counts less than this share of a stretch with so many overruns.
_SWAMPED_SHARE, _SWAMPED_OVERRUNS = 0.05, 5


class RunWatchdog:
    """Follows a run's totals. Overruns are borne for `patience_slots` at least, and darkness for
    several times `outage_slots`, the longest that the channel is known to make."""

    def __init__(self, frame_slots: int, *, patience_slots: float, outage_slots: float) -> None:
        self.dead = self.swamped = False
        self._n, self._patience_slots = frame_slots, patience_slots
        self._dead_slots = max(
            _DEAD_SLOTS, _DEAD_FRAMES * frame_slots, _DEAD_OUTAGES * outage_slots
        )
        self._delivering = self._counting = (Counts(), 0.0)

    def update(self, counts: Counts, slot: float) -> None:
        """Take the totals at this slot of link time."""
        if counts.frames_delivered > self._delivering[0].frames_delivered:
            self._delivering = counts, slot
        counted, elapsed, overruns = self._since(self._delivering, counts, slot)
        uncounted = 0 if overruns else elapsed / _UNCOUNTED_PATIENCE
        self.dead = max(counted, uncounted) >= self._dead_slots

        counted, elapsed, overruns = self._since(self._counting, counts, slot)
        if counted > _SWAMPED_SHARE * elapsed:
            self._counting = counts, slot
        else:
            self.swamped = overruns >= _SWAMPED_OVERRUNS and elapsed >= self._patience_slots

    def _since(
        self, mark: tuple[Counts, float], counts: Counts, slot: float
    ) -> tuple[int, float, int]:
        """The slots counted, the slots gone by, and the overruns."""
        before, then = mark
        counted = (counts.frames_sent - before.frames_sent) * self._n
        return counted, slot - then, counts.overruns - before.overruns
