"""Finding which channel carries a signal, and guessing its slot rate and polarity.

The survey does not know the scheme. `inspect` reports its best guess, and `decode` tries the
guesses in turn with the receiver.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError, option
from ppmlink.recordings.carrier import envelope_of, given_carrier_period, joined_bursts
from ppmlink.recordings.levels import LevelSurvey, survey_levels
from ppmlink.recordings.recording import (
    Gap,
    RecordedChannel,
    Recording,
    Sampled,
    TimeGap,
    Transitions,
    sampled,
)
from ppmlink.recordings.slicing import EdgeTiming, Ending, SoftTiming, Timing, edge_stream
from ppmlink.recovery.baseline import fit_baseline
from ppmlink.recovery.carrier import keyed_tone_period, measure_bursts
from ppmlink.recovery.edges import EdgeFinder, Edges, SlotGrid
from ppmlink.recovery.hum import fit_hum
from ppmlink.recovery.levels import fit_levels
from ppmlink.recovery.noisy_clock import NoisyClock, find_noisy_clocks, measure_clock
from ppmlink.recovery.slot_rate import fit_grid, likely_periods
from ppmlink.recovery.timing import LEAST_SAMPLES_PER_SLOT

# Every guess is tried on an excerpt. Both sizes are empirical: a longer excerpt makes the choice
# surer, and takes more time.
_EXCERPT_EDGES = 60_000
_EXCERPT_SLOTS = 150_000
# An excerpt shortens idle time to this. It is empirical: bursts must stay apart, but slicing
# darkness wastes time.
_LONGEST_IDLE_SLOTS = 20_000
# The search for a noisy clock needs this many samples or edges. The limit is empirical: a lower one
# would admit shorter files, and more chance clocks.
_LEAST_NOISY_SAMPLES = 200
# A two-level signal is averaged only if its pulses then reach 5 sigmas. The limit is empirical: it
# rescues a signal with glitches without overruling good edges.
_GLITCHED_SNR_DB = 14.0
# With fewer samples a slot, the slot rate cannot be told from its alias.
_LEAST_PERIOD = 2.0
# This many unconfirmed periods are tried on the frames. Each costs a soft pass over the excerpt.
_FAINT_PERIODS = 3
# Hum with this share of the variance decides where the signal crosses a threshold.
_HUM_SHARE = 0.8
# The edges of this many slots confirm an estimated period if they fit it this well. The limit is
# empirical: the spectral lines of a marker fit less well, and so does any period below about 14 dB.
_CHECKED_SLOTS, _SURE_FIT = 30_000, 0.3
# Intervals of one length may miss a whole number of slots by this much on average, beyond
# their scatter. The limit is empirical: it allows for edges that depend on their neighbours.
_MOST_BIAS_SLOTS = 0.1


@dataclass(frozen=True, eq=False)
class Guess:
    """One way to slice a channel, and a busy excerpt on which to try it."""

    timing: Timing
    skew: float
    """The skew runs from about -1 to 1, and is positive if the high level is the rarer one."""
    excerpt: Recording

    @property
    def inverted(self) -> bool:
        """Whether light is the low level. Light is taken to be the rarer of the two levels."""
        return self.skew < 0


class Survey:
    """The facts about a channel that need no scheme. Each is worked out when first asked for."""

    def __init__(
        self, recording: Recording, channel: RecordedChannel, slot_rate_hz: float | None
    ) -> None:
        self.recording, self.channel = recording, channel
        self.recorded = channel
        """The channel as the file holds it. `channel` differs if a carrier was removed."""
        self.carrier_period: float | None = None
        self._slot_rate_hz = slot_rate_hz
        self._period = _given_period(recording, channel, slot_rate_hz)

    @property
    def carrier_hz(self) -> float | None:
        """The frequency of the carrier that was removed, if there was one and a time scale."""
        ticks_hz, period = self.recording.ticks_hz, self.carrier_period
        return ticks_hz / period if ticks_hz and period else None

    def without_carrier(self, carrier_hz: float | None) -> "Survey":
        """Return the survey of this channel with its carrier removed, or itself if it has none.

        With `carrier_hz=None` a carrier is looked for, and 0 says that there is none.
        """
        if carrier_hz == 0:
            return self
        recording, channel, levels = self.recording, self.channel, self.levels
        given = None if carrier_hz is None else given_carrier_period(recording, channel, carrier_hz)
        edges = Edges(self.edges.times[:], self.edges.starts_high)
        bursts = measure_bursts(edges)
        if bursts and not (
            bursts.certain and abs(bursts.period / (given or bursts.period) - 1) < 0.1
        ):
            bursts = (
                measure_bursts(edges, given) if given and (not levels or levels.clean) else None
            )
        # No slot is shorter than a cycle, so a given slot rate can rule a supposed carrier out.
        longest = (not given and self._period and self._period / 1.5) or math.inf
        if bursts and self.band and bursts.period < longest:
            return self._demodulated(
                joined_bursts(recording, channel, self.band, bursts), bursts.period
            )
        if (
            isinstance(channel, Sampled)
            and levels
            and len(levels.busiest)
            and (given or not levels.clean)
        ):
            period = given or keyed_tone_period(levels.busiest)
            if period and period < longest:
                found = self._demodulated(envelope_of(channel, period), period)
                # A tone that only wavers has no slots in its envelope.
                if given or (found.best and found.best.timing.period > 1.5 * period):
                    return found
        return self

    def _demodulated(self, channel: RecordedChannel, period: float) -> "Survey":
        found = Survey(self.recording, channel, self._slot_rate_hz)
        found.recorded, found.carrier_period = self.channel, period
        return found

    @functools.cached_property
    def levels(self) -> LevelSurvey | None:
        """The survey of the channel's levels, or None for a logic channel."""
        if isinstance(self.channel, Transitions) or self.channel.logic:
            return None
        return survey_levels(self.channel)

    @property
    def band(self) -> tuple[float, float] | None:
        """The thresholds that slice the channel, if any do."""
        return self.levels.band if self.levels else (0.5, 0.5)

    @functools.cached_property
    def edges(self) -> Transitions:
        """The channel's first edges, with gaps closed up but marked."""
        if isinstance(self.channel, Sampled) and self.channel.is_idle and self.channel.is_idle():
            high = bool(next(self.channel.chunks())[0])
            return Transitions(self.channel.name, np.zeros(0), high, self.recording.samples)
        parts, origin, count, starts_high = [np.zeros(0)], 0.0, 0, None
        gaps = []
        for item in edge_stream(self.recording, self.channel, self.band) if self.band else ():
            if isinstance(item, Ending):
                origin += item.at
            elif isinstance(item, Gap):
                gaps.append(TimeGap(origin, 0))
            else:
                starts_high = item.starts_high if starts_high is None else starts_high
                if item.starts_high != starts_high ^ bool(count % 2):
                    parts.append(np.array([origin]))
                    count += 1
                parts.append(item.times + origin)
                if (count := count + len(item.times)) >= _EXCERPT_EDGES:
                    break
        times = np.concatenate(parts)[:_EXCERPT_EDGES]
        length = times[-1] if count >= _EXCERPT_EDGES else origin
        return Transitions(self.channel.name, times, bool(starts_high), float(length), tuple(gaps))

    @functools.cached_property
    def best(self) -> Guess | None:
        """The likeliest timing, or None if the channel shows no slots."""
        return next(self.guesses(), None)

    @property
    def unsure(self) -> bool:
        """Whether the best timing is an estimate that the signal's edges do not single out.

        Averaging can mistake a spectral line of the marker, or half a slot, for the slot clock. The
        edges of the averaged signal then fit that period badly, or fit a multiple better. Edges
        mislead too if most intervals are alike, but the others then keep missing the grid.
        """
        if self._period or not self.best:
            return False
        period, times = self.best.timing.period, self.edges.times[:]
        if isinstance(self.best.timing, EdgeTiming):
            slots = (times[2:] - times[:-2]) / period
            return _miss_the_grid(slots[slots < self.best.timing.grid.pause])
        samples = self._noisy_levels.busiest[: int(_CHECKED_SLOTS * period)].astype(float)
        samples *= -1 if self.best.inverted else 1
        if _edges_confirm(samples, period):
            return False
        hum = fit_hum(samples, self.recording.sample_rate_hz)
        return hum is None or not _edges_confirm(samples - hum, period)

    def guesses(self) -> Iterator[Guess]:
        """Yield the ways to slice the channel, the likeliest first."""
        if self._edges_are_hum:
            yield from self._soft_guesses
            yield from self._edge_guesses
            return
        if self.levels and not self.levels.clean and self._edge_guesses:
            # Edges give the surer period, and averaging the fewer errors.
            period, rate_hz = self._edge_guesses[0].timing.period, self.recording.sample_rate_hz
            if clock := measure_clock(self.levels.busiest, period, rate_hz, self.levels.resolution):
                yield self._soft_guess(self.levels, clock.period, clock.snr_db, clock.skew / 2)
        yield from self._edge_guesses
        yield from self._soft_guesses

    def last_resorts(self) -> Iterator[Guess]:
        """Yield timings that only decoded frames, and not the waveform, could confirm."""
        if self._period is None and isinstance(self.channel, Sampled) and len(self.edges.times):
            yield self._edge_guess(SlotGrid(1.0, jitter=0.0))
        if self._period is None and len(runs := np.diff(self.edges.times[:])) and runs.min() > 0:
            # A payload that never changes may repeat too soon to show its slots any other way.
            # Runs under 1.5 times the shortest are one slot long too.
            shortest = float(runs[runs < 1.5 * runs.min()].mean())
            yield self._edge_guess(
                fit_grid(Edges(self.edges.times[:], self.edges.starts_high), shortest)
            )
        noisy = (
            self.levels and not self.band and len(self.levels.busiest) and not self._soft_guesses
        )
        if self.levels and noisy and self._period and self._period >= LEAST_SAMPLES_PER_SLOT:
            yield self._soft_guess(self.levels, self._period, None, 0.0)
        if self.levels and not self.band and not self._period:
            # The marker's spectral lines lie mostly below the slot rate, so short periods lead.
            periods = sorted({p for p in self._noisy_search[1] if p >= LEAST_SAMPLES_PER_SLOT})
            for period in periods[:_FAINT_PERIODS]:
                yield self._soft_guess(self.levels, period, None, 0.0)

    @functools.cached_property
    def _edges_are_hum(self) -> bool:
        """Whether the two levels that a threshold separates belong to square-looking mains hum."""
        rate_hz = self.recording.sample_rate_hz
        if not (self.levels and self.band and rate_hz):
            return False
        second = self.levels.busiest[: math.ceil(rate_hz)]
        hum = fit_hum(second, rate_hz)
        return hum is not None and bool(hum.var() > _HUM_SHARE * second.var(dtype=float))

    @functools.cached_property
    def _edge_guesses(self) -> list[Guess]:
        """A guess for each slot period that the edges fit, or for the period that was given."""
        times = self.edges.times[:]
        least = _LEAST_PERIOD if isinstance(self.channel, Sampled) else 0.0
        if self._period:
            periods = [self._period] if len(times) else []
        else:
            periods = [period for period, _ in likely_periods(times, least)]
        edges = Edges(times, self.edges.starts_high)
        # The 5% is room for the error of a period just at the limit.
        grids = (fit_grid(edges, p) if p >= 0.95 * least else SlotGrid(p) for p in periods)
        return [self._edge_guess(grid) for grid in grids]

    def _edge_guess(self, grid: SlotGrid) -> Guess:
        """Return the guess for one grid, with an excerpt whose long idle runs are shortened."""
        edges = self.edges
        runs = np.diff(edges.times[:], prepend=0, append=edges.length)
        surplus = (runs[::2].sum() - runs[1::2].sum()) * (1 if edges.starts_high else -1)
        skew = (grid.stretch * grid.period * len(edges.times) - surplus) / (edges.length or 1)
        # Whole slots are cut out of long idle runs, so that the clock keeps its phase.
        idle = np.maximum(np.floor(runs / grid.period) - _LONGEST_IDLE_SLOTS, 0) * grid.period
        ends = np.cumsum(runs - idle)
        # Slots cost far less from edges than by soft recovery, so this excerpt may be longer.
        count = int(np.searchsorted(ends, 20 * _EXCERPT_SLOTS * grid.period))
        cuts = np.interp(
            [gap.at for gap in edges.gaps], np.append(edges.times[:], edges.length), ends
        )
        ends = ends[: count + 1]
        gaps = tuple(TimeGap(at, 0) for at in cuts.tolist() if at < ends[-1])
        excerpt = Transitions(edges.name, ends[:-1], edges.starts_high, float(ends[-1]), gaps)
        return Guess(
            EdgeTiming(grid, self.band or (0.5, 0.5)), float(skew), self._as_excerpt(excerpt)
        )

    @functools.cached_property
    def _noisy_levels(self) -> LevelSurvey:
        """Unlike `levels`, this also surveys a logic channel, whose glitches may need averaging."""
        assert isinstance(self.channel, Sampled)
        return self.levels or survey_levels(self.channel)

    @functools.cached_property
    def _noisy_search(self) -> tuple[list[NoisyClock], list[float]]:
        """The clocks that averaging reveals, and the periods that it could not confirm."""
        levels, rate_hz = self._noisy_levels, self.recording.sample_rate_hz
        if self._period:
            clock = measure_clock(levels.busiest, self._period, rate_hz, levels.resolution)
            return [clock] if clock else [], []
        if len(levels.busiest) < _LEAST_NOISY_SAMPLES:
            return [], []
        return find_noisy_clocks(levels.busiest, rate_hz, levels.resolution)

    @functools.cached_property
    def _soft_guesses(self) -> list[Guess]:
        """A guess for each of the likeliest clocks that averaging the samples reveals."""
        if isinstance(self.channel, Transitions):
            return []
        two_levels = self.band and not self._edges_are_hum
        if two_levels and len(self.edges.times) < _LEAST_NOISY_SAMPLES:
            return []
        # Only three, since each costs a soft pass over the excerpt.
        clocks = self._noisy_search[0][:3]
        # Averaging helps a two-level signal only against glitches much shorter than its slots.
        if two_levels:
            clocks = [c for c in clocks if c.period >= 4 and c.whole_snr_db > _GLITCHED_SNR_DB]
        levels = self._noisy_levels
        return [self._soft_guess(levels, c.period, c.snr_db, c.skew / 2) for c in clocks]

    def _soft_guess(
        self, levels: LevelSurvey, period: float, snr_db: float | None, skew: float
    ) -> Guess:
        samples = levels.busiest[: int(_EXCERPT_SLOTS * period)]
        counts = isinstance(self.channel, Sampled) and self.channel.counts
        channel = replace(sampled(self.channel.name, samples), counts=counts)
        excerpt = self._as_excerpt(channel, len(samples))
        return Guess(SoftTiming(period, levels.resolution, snr_db), skew, excerpt)

    def _as_excerpt(self, channel: RecordedChannel, samples: int = 1) -> Recording:
        ticks_hz = self.recording.ticks_hz
        return Recording(format="excerpt", channels=(channel,), samples=samples, ticks_hz=ticks_hz)


def survey(
    recording: Recording,
    channel: str | None,
    slot_rate_hz: float | None,
    carrier_hz: float | None = None,
) -> Survey:
    """Survey the named channel, or else the first that carries a signal."""
    if channel is not None:
        return Survey(*recording.channel(channel), slot_rate_hz).without_carrier(carrier_hz)
    if len(recording.traces) == 1:
        return Survey(*recording.traces[0], slot_rate_hz).without_carrier(carrier_hz)
    # A given slot rate would make any channel that moves look like a signal.
    chosen = None
    for part, trace in recording.traces:
        found = Survey(part, trace, None).without_carrier(carrier_hz)
        if found.best:
            chosen = found
            break
        if chosen is None or len(found.edges.times) > len(chosen.edges.times):
            chosen = found
    assert chosen is not None
    if slot_rate_hz is None:
        return chosen
    return Survey(chosen.recording, chosen.recorded, slot_rate_hz).without_carrier(carrier_hz)


def _edges_confirm(light: Floats, period: float) -> bool:
    """Whether the edges of a slot-wide moving average fit this period, and its multiples less."""
    sums, width = np.cumsum(light), round(period)
    level = sums[width:] - sums[:-width]
    baseline = fit_baseline(level[::width], caution=20)
    level -= np.interp(np.arange(len(level)) / width, np.arange(len(baseline)), baseline)
    levels = fit_levels(level, None, 1e-30)
    times = EdgeFinder(*levels.dark + levels.amplitude * np.array([0.4, 0.65])).feed(level).times
    slots = (times[2:] - times[:-2]) / period
    fit, *others = (np.cos(2 * np.pi * slots / multiple).sum() for multiple in (1, 2, 3))
    # If most intervals are alike, any fraction of their length fits well.
    alike = np.bincount(np.rint(slots).astype(np.intp), minlength=1).max() > 0.6 * len(slots)
    return bool(fit > max(_SURE_FIT * len(slots), *others) and not (alike or _miss_the_grid(slots)))


def _miss_the_grid(slots: Floats) -> bool:
    """Whether the intervals of some length, in slots, keep missing their whole number."""
    slots = slots[slots > 1.5]
    whole = np.rint(slots).astype(np.intp)
    counts, errors = np.bincount(whole), np.bincount(whole, slots - whole)
    return bool(np.any(abs(errors) > _MOST_BIAS_SLOTS * counts + np.sqrt(counts) / 2))


def _given_period(
    recording: Recording, channel: RecordedChannel, slot_rate_hz: float | None
) -> float | None:
    """Return the period in ticks of the slot rate that the user gave, or None if none was."""
    if slot_rate_hz is None:
        return None
    if not 0 < slot_rate_hz < math.inf:
        raise InputError(f"{option('slot_rate_hz', slot_rate_hz)} must be a number above zero")
    if recording.ticks_hz is None:
        scale = "sample_rate_hz" if isinstance(channel, Sampled) else "time_unit"
        raise InputError(
            f"the file has no time scale for {option('slot_rate_hz')}; give {option(scale)} too"
        )
    period = recording.ticks_hz / slot_rate_hz
    # One sample a slot must pass although the rates are rounded.
    if isinstance(channel, Sampled) and not 0.999 <= period <= recording.samples:
        raise InputError(
            f"{option('slot_rate_hz', slot_rate_hz)} does not fit the recording; give "
            f"{recording.ticks_hz / recording.samples:g} to {recording.ticks_hz:g}, or leave it out"
        )
    return period
