"""The rules that end a run: its limits, the test against a target, and a watchdog.

The target is a bit error ratio, and it is tested while the counts keep arriving. Looking at a 95%
interval again and again would give a wrong verdict far more often than 5% of the time, so the test
is a sequential one. Let x be the fraction of a symbol's bits that are wrong, and p the target. If
the mean of x is at least p, then for any exponential tilt t < 0 the likelihood ratio

    exp(t·Σx) / (1 - p + p·exp(t))^symbols

is a supermartingale, however the bits of one symbol depend on each other. By Ville's inequality, a
mixture of these ratios ever reaches 20 with probability at most 5%, and the link passes when it
does. Tilts above zero give the verdict "fail" in the same way.

The watchdog notices a run that makes no progress, because the link is dead or because the
instrument cannot keep up.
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

_REJECTION_RATIO = 20
# These are the mixture's components, as (tilt, weight). Large tilts settle clear cases early, and
# small ones are needed to settle close cases.
_TILTS = ((8.0, 0.5), (2.0, 0.1), (1.0, 0.1), (0.5, 0.1), (0.25, 0.1), (0.125, 0.1))
# A link with no errors passes about when symbols times target reaches this value.
_CLEAN_EXPECTED_ERRORS = -math.log(sum(w for t, w in _TILTS if t >= 2) / _REJECTION_RATIO)
# A link within about 10% of the target would otherwise keep the test running for ever.
_MOST_EXPECTED_ERRORS, _MOST_EXPECTED_OUTAGES = 1000, 100
# A receiver without lock can only guess.
_LOST_FRAME_BER = 0.5
# A link is dead when it delivers nothing for this many counted frames, this many slots, and this
# many times the longest known outage.
_DEAD_FRAMES, _DEAD_SLOTS = 16, 100_000
_DEAD_OUTAGES = 5
# If frames are not being counted at all, the watchdog waits this many times as long.
_UNCOUNTED_FACTOR = 50
# The instrument is overloaded when it counts no more than this fraction of a span that holds at
# least this many overruns.
_OVERLOAD_FRACTION, _OVERLOAD_OVERRUNS = 0.05, 5


@dataclass(frozen=True)
class Limits:
    """A run stops at the first of these that it reaches; with none, when it is interrupted."""

    frames: int | None = None
    duration_s: float | None = None
    errors: int | None = None
    target_ber: float | None = None
    min_link_time_s: float | None = None
    """The least link time after which the target may be passed."""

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


@dataclass(frozen=True)
class Verdict:
    """The outcome `pass`, `fail` or `inconclusive`, with a reason if `ber` does not show it."""

    outcome: str
    reason: str | None = None


def _rejects(wrong: float, symbols: float, target: float, side: int) -> bool:
    """True if the error ratio is shown to lie above the target (side 1) or below it (side -1).

    `wrong` is Σx, the number of wrong bits divided by the bits in a symbol.
    """
    if side * (wrong - symbols * target) <= 0:
        return False
    likelihood_ratio = 0.0
    for tilt, weight in _TILTS:
        exponent = side * tilt * wrong - symbols * math.log1p(target * math.expm1(side * tilt))
        likelihood_ratio += weight * math.exp(min(exponent, 100))
    return likelihood_ratio >= _REJECTION_RATIO


def _rejects_in_bursts(wrong: float, symbols: int, target: float, side: int, burst: float) -> bool:
    """Apply `_rejects` with every `burst` symbols counted as one independent trial."""
    return _rejects(wrong / burst, symbols / burst, target, side)


@dataclass(frozen=True)
class Target:
    """A bit error ratio to test for, on a channel with these known outages."""

    scheme: Scheme
    ber: float
    outages: Outages = NO_OUTAGES
    least_frames: float = 0
    """The fewest counted frames after which the target may be passed."""

    @cached_property
    def _expected_burst(self) -> float:
        """The expected size of an error burst, from the configured fading, blockage and slips.

        Its unit is that of Σx: one symbol's worth of wrong bits. It applies even before the run has
        seen a burst.
        """
        symbol_slots = self.scheme.frame_slots / self.scheme.symbols_per_frame
        fluctuations = self.outages.symbols + self.outages.sync
        effect = known_effect(fluctuations, symbol_slots, self.ber / _LOST_FRAME_BER)
        return 1 + _LOST_FRAME_BER * (effect - 1)

    def check(self, counts: Counts) -> Verdict | None:
        """Return the verdict on these counts, or None while more counts are needed.

        Half the bits of a frame that is lost to synchronization count as wrong, so a receiver gains
        nothing by losing lock. Where errors come in bursts, each burst is one trial.
        """
        per_frame = self.scheme.symbols_per_frame
        wrong, lost = counts.bit_errors / self.scheme.label_bits, counts.sync_errors * per_frame
        all_wrong, all_symbols = wrong + _LOST_FRAME_BER * lost, counts.symbols + lost
        burst = max(symbol_effect(counts), self._expected_burst)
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
        most = max(_MOST_EXPECTED_ERRORS, _MOST_EXPECTED_OUTAGES * self._expected_burst)
        if counts.symbols * self.ber >= most:
            return Verdict("inconclusive", "the bit error ratio is too close to the target to tell")
        return None

    def progress(self, counts: Counts) -> float | None:
        """Estimate the fraction of the test that is done. After any error it is unknown: None."""
        if counts.bit_errors or counts.sync_errors:
            return None
        clean = counts.symbols * self.ber / _CLEAN_EXPECTED_ERRORS / self._expected_burst
        return min(1.0, clean, counts.frames_sent / self.least_frames if self.least_frames else 1)


class RunWatchdog:
    """Follows a run's totals, and sets `dead` or `overloaded` when the run makes no progress.

    It tolerates overruns for at least `grace_slots`. It tolerates darkness for several times
    `outage_slots`, which is the length of the longest outage that the channel is known to cause.
    """

    def __init__(self, frame_slots: int, *, grace_slots: float, outage_slots: float) -> None:
        self.dead = self.overloaded = False
        self._frame_slots, self._grace_slots = frame_slots, grace_slots
        self._dead_slots = max(
            _DEAD_SLOTS, _DEAD_FRAMES * frame_slots, _DEAD_OUTAGES * outage_slots
        )
        self._last_delivery = self._last_counting = (Counts(), 0.0)

    def update(self, counts: Counts, slot: float) -> None:
        """Take the totals at this slot of link time."""
        if counts.frames_delivered > self._last_delivery[0].frames_delivered:
            self._last_delivery = counts, slot
        counted, elapsed, overruns = self._since(self._last_delivery, counts, slot)
        uncounted = 0 if overruns else elapsed / _UNCOUNTED_FACTOR
        self.dead = max(counted, uncounted) >= self._dead_slots

        counted, elapsed, overruns = self._since(self._last_counting, counts, slot)
        if counted > _OVERLOAD_FRACTION * elapsed:
            self._last_counting = counts, slot
        else:
            self.overloaded = overruns >= _OVERLOAD_OVERRUNS and elapsed >= self._grace_slots

    def _since(
        self, mark: tuple[Counts, float], counts: Counts, slot: float
    ) -> tuple[int, float, int]:
        """Return the slots counted, the slots elapsed and the overruns since `mark`."""
        before, then = mark
        counted = (counts.frames_sent - before.frames_sent) * self._frame_slots
        return counted, slot - then, counts.overruns - before.overruns
