"""Turning a stream of light samples into soft slots.

The samples are processed in steps, each with a buffer that reaches behind and ahead of it. A step
removes mains hum, finds the slot clock, averages each slot, subtracts the baseline, and scales the
result by the pulse height. The other modules of this package do the estimating.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.recovery import slot_clock
from ppmlink.recovery.baseline import fit_baseline
from ppmlink.recovery.hum import fit_hum
from ppmlink.recovery.levels import SlotLevels, fit_levels
from ppmlink.voltages import ADC_FULL_SCALE

LEAST_SAMPLES_PER_SLOT = 2.5
"""The manual promises three. The difference is room for clock error and rounded rates."""

# A weak clock line is summed over at most this many past slots. The limit is empirical: more would
# find weaker lines, but would suffer from drift and take longer.
_MEMORY_SLOTS = 1 << 17
# An aperture is the share of a slot that is averaged. The whole slot is best in white noise, and
# only its middle is best with slow or jittering edges.
APERTURES = (1.0, 0.75, 0.45)
# A strong signal keeps its aperture for this many steps. The number is empirical: more would save
# time, but would follow a change later.
_APERTURE_KEPT_STEPS = 4
# Pulses are detected at this log-likelihood ratio (LLR) of two levels against one, which gives odds
# of e^12, or 160,000 to 1, against noise.
_DETECTED_LLR = 12.0
# Below this LLR, past slots join the fit of the levels. The limit is empirical: past slots steady
# the levels, but make them follow a fade later.
_STRONG_LLR = 300.0
# The baseline and the levels are fitted alternately, at most this many times. The number is
# empirical: more passes would leave less flicker, and take longer.
_BASELINE_PASSES = 3
# A pass that moves the baseline by under this share of a pulse is the last: 0.5 flips a slot.
_CONVERGED_SHARE = 0.1
# Two levels on a flat baseline must leave less noise than this share of what the spline leaves.
# A step in the room's light also makes two levels, but leaves just as much.
_FLAT_SIGMA_SHARE = 0.9
# Hum is real if the slots are this much noisier with it than without. The margin is empirical.
_HUM_RAISES_SIGMA = 1.3
_NO_SLOTS = np.zeros(0), np.zeros(0), np.zeros(0)


class SlotRecovery:
    """Turns samples into one float32 a slot, 0 for dark and 1 for lit.

    Every slot of elapsed time comes out, also in darkness, at most `latency_slots` late. The
    output does not depend on how the samples are divided among calls.

    `samples_per_slot` is nominal; the true ratio may differ by 2%. `duty`, the scheme's share of
    lit slots, helps with weak or sparse pulses. `sample_rate_hz` locates mains hum.
    `resolution` is the size of one step of the converter, and `full_scale` its highest reading,
    or None if unknown. A larger `step_slots` is quicker and follows changes of level later.
    With `whole_slots`, the edges of a slot are never left out, since they may hold its photons.
    """

    def __init__(
        self,
        samples_per_slot: float,
        *,
        sample_rate_hz: float | None = 500e3,
        duty: float | None = None,
        full_scale: float | None = ADC_FULL_SCALE,
        resolution: float = 1.0,
        step_slots: int = 4096,
        whole_slots: bool = False,
    ) -> None:
        if not LEAST_SAMPLES_PER_SLOT <= samples_per_slot < math.inf:
            raise InputError(
                f"soft decisions need 3 samples a slot, not {samples_per_slot:.3g}; "
                "lower the slot rate or sample faster"
            )
        self._ratio = samples_per_slot
        self._apertures = range(1 if whole_slots else len(APERTURES))
        self._sample_rate_hz = sample_rate_hz
        self._slot_rate_hz = (sample_rate_hz or 0) / samples_per_slot
        self._duty = duty if duty and duty < 1 else None
        self._full_scale = full_scale
        self._least_sigma = resolution / math.sqrt(12 * samples_per_slot)
        step = slot_clock.decimation(samples_per_slot)
        self._block = step * round(slot_clock.BLOCK_SLOTS * samples_per_slot / step)
        # In noise, the clock line's strength falls with the square of the duty.
        # At least 2,048 slots ahead, and 1,024 behind. Empirical: a steady phase, against latency.
        ahead_slots = min(max(2048, (3 / (duty or 0.04)) ** 2), _MEMORY_SLOTS / 2)
        self._ahead, self._step, self._behind = (
            int(slots / slot_clock.BLOCK_SLOTS) * self._block
            for slots in (ahead_slots, max(step_slots, ahead_slots / 4), 1024)
        )
        self.latency_slots = math.ceil((self._step + self._ahead) / samples_per_slot) + 1
        self.aperture_slots = round(_APERTURE_KEPT_STEPS * self._step / samples_per_slot)
        """The number of slots for which a strong signal keeps its aperture."""
        self.strong = False
        """Whether the latest slots showed their two levels beyond doubt."""
        self.last_centres: Floats = np.zeros(0)
        """Where the slots last returned lie, in samples since the start or the last gap."""
        self.last_means: Floats = np.zeros(0)
        """The mean of each of those slots from end to end, less hum and baseline, but unscaled."""
        self._samples = self._clipped = 0
        self._signal_power = self._noise_power = self._amplitude = 0.0
        self._timed_samples = self._timed_slots = 0.0
        self._period = samples_per_slot
        self._past_values = np.zeros(0)
        self._aperture = self._aperture_steps = 0
        self.gap()

    @property
    def samples_taken(self) -> int:
        """The number of samples since the start or the last gap."""
        return self._end

    @property
    def snr_db(self) -> float | None:
        """20 log10(pulse amplitude / sigma of one slot) while pulses were seen, or None."""
        if not self._signal_power:
            return None
        return 10 * math.log10(self._signal_power / self._noise_power)

    @property
    def clipped_fraction(self) -> float | None:
        """The share of samples at either end of the converter's range."""
        known = self._samples and self._full_scale is not None
        return self._clipped / self._samples if known else None

    @property
    def clock_offset_ppm(self) -> float | None:
        """How fast the sampling clock runs against the sender's, or None if none was seen."""
        if not self._timed_slots:
            return None
        return (self._timed_samples / self._timed_slots / self._ratio - 1) * 1e6

    def feed(self, samples: NDArray[Any]) -> NDArray[np.float32]:
        """Take the next samples, and return the slots that are now settled."""
        self._samples += len(samples)
        if self._full_scale is not None:
            self._clipped += int(np.count_nonzero((samples <= 0) | (samples >= self._full_scale)))
        self._pending.append(np.array(samples))
        self._end += len(samples)
        return self._advance(final=False)

    def flush(self) -> NDArray[np.float32]:
        """End the stream, and return the slots still held back."""
        slots = self._advance(final=True)
        self.gap()
        return slots

    def gap(self) -> None:
        """Samples were lost: start the timing afresh. Call `flush` first to keep held slots."""
        self._pending: list[NDArray[Any]] = []
        self._start = self._done = self._end = 0
        self._past_phasors = np.zeros((2, 0), complex)
        self._last_centre: float | None = None

    def _advance(self, *, final: bool) -> NDArray[np.float32]:
        """Process every step whose look-ahead has arrived, or all that is left if `final`."""
        settled = [_NO_SLOTS]
        while self._end - self._done >= (1 if final else self._step + self._ahead):
            held = np.concatenate(self._pending) if len(self._pending) > 1 else self._pending[0]
            until = self._end if final else self._done + self._step
            settled.append(self._settle(held[: until + self._ahead - self._start], until))
            start = max(0, until - self._behind)
            self._pending = [held[start - self._start :]]
            self._start, self._done = start, until
        slots, self.last_centres, self.last_means = map(np.concatenate, zip(*settled, strict=True))
        return np.asarray(slots, np.float32)

    def _settle(self, buffer: NDArray[Any], until: int) -> tuple[Floats, Floats, Floats]:
        """Return the values, centres and whole-slot means of the new slots up to sample `until`.

        The `buffer` also holds samples on both sides of those slots, which the estimates use.
        """
        hum = fit_hum(buffer, self._sample_rate_hz, self._slot_rate_hz)
        sums = running_sums(buffer if hum is None else buffer - hum)
        centres, timed = self._find_centres(sums, until)
        after = -0.5 if self._last_centre is None else self._last_centre + self._period / 2
        new = slice(*np.searchsorted(centres, [after - self._start, until - self._start - 0.5]))
        if new.start >= new.stop:
            return _NO_SLOTS
        if hum is not None:
            sums = self._refit_hum(buffer, hum, centres)
        values, means, levels = self._measure_slots(sums, centres)
        if levels.evidence < _STRONG_LLR:
            pooled = np.concatenate([self._past_values, values])
            scale = fit_levels(pooled, self._duty, self._least_sigma)
        else:
            scale = levels
        self._past_values = np.concatenate([self._past_values, values[new]])[-_MEMORY_SLOTS // 2 :]
        if scale.evidence >= _DETECTED_LLR:
            self._amplitude = scale.amplitude
            self._signal_power += (new.stop - new.start) * scale.amplitude**2
            self._noise_power += (new.stop - new.start) * scale.sigma**2
        periods = np.diff(centres[max(new.start - 1, 0) : new.stop])
        timed = timed[new.stop - len(periods) : new.stop]
        self._timed_samples += float(periods[timed].sum())
        self._timed_slots += int(timed.sum())
        self._last_centre = self._start + float(centres[new.stop - 1])
        unit = self._unit(self._amplitude, scale.sigma)
        return values[new] / unit, self._start + centres[new], means[new]

    def _find_centres(self, sums: Floats, until: int) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the centre of each slot in the buffer, and whether the signal itself timed it."""
        length = len(sums) - 1
        origin = self._start / self._ratio % 1
        fresh = slot_clock.block_phasors(sums, self._ratio, self._block)
        fresh = fresh[:, (self._done - self._start) // self._block :] * np.exp(-2j * np.pi * origin)
        past = self._past_phasors.shape[1]
        phasors = np.concatenate([self._past_phasors, fresh], axis=1)
        settled = phasors[:, : past + (until - self._done) // self._block]
        self._past_phasors = settled[:, -_MEMORY_SLOTS // slot_clock.BLOCK_SLOTS :]

        line = slot_clock.find_line(phasors, (self._step + 2 * self._ahead) // self._block)
        if line is None:
            anchor = (self._ratio - 1) / 2 if self._last_centre is None else self._last_centre
            first = (anchor - self._start + 0.5) % self._period - 0.5
            centres = np.arange(first, length - 0.5, self._period)
            return centres, np.zeros(len(centres), bool)
        phasors = phasors[:, -max(line.blocks, length // self._block + 1) :]
        phase, seen = slot_clock.follow_phase(phasors, line)
        blocks = np.arange(-len(phase) - 2, 3) + fresh.shape[1]
        times = self._done - self._start + (blocks + 0.5) * self._block + self._ratio / 2 - 1
        beyond = line.turns_per_block * np.arange(1, 4)
        phase = np.concatenate([phase[0] - beyond[1::-1], phase, phase[-1] + beyond])
        turns = origin + times / self._ratio + phase
        first, last = np.interp([-0.5, length - 0.5], times, turns)
        centres = np.interp(np.arange(math.ceil(first), last), turns, times)
        self._period = 1 / (1 / self._ratio + line.turns_per_block / self._block)
        if seen.all():
            return centres, np.ones(len(centres), bool)
        return centres, np.interp(centres, times[2:-3], seen) > 0.5

    def _refit_hum(self, buffer: NDArray[Any], hum: Floats, centres: Floats) -> Floats:
        """Fit the hum again with the pulses subtracted, and return running sums without it.

        The first fit, `hum`, saw the pulses too. They hide weak harmonics, and the marker's own
        spectral lines may have been taken for hum, so the buffer is also tried as it came.
        """

        def slice_slots(samples: NDArray[Any]) -> tuple[SlotLevels, Floats]:
            values = slot_means(running_sums(samples), centres, self._period)
            values -= fit_baseline(values, caution=6)
            levels = fit_levels(values, self._duty, self._least_sigma)
            return levels, values

        cleaned = buffer - hum
        levels, values = slice_slots(cleaned)
        if (untouched := slice_slots(buffer))[0].sigma < _HUM_RAISES_SIGMA * levels.sigma:
            levels, values = untouched
        borders = np.ceil((centres[1:] + centres[:-1]) / 2).astype(np.intp)
        lengths = np.diff(borders, prepend=0, append=len(buffer))
        for _ in range(_BASELINE_PASSES):
            if levels.evidence < _DETECTED_LLR:
                break
            pulses = np.repeat(levels.amplitude * levels.lit_probability(values), lengths)
            refitted = fit_hum(buffer - pulses, self._sample_rate_hz)
            if refitted is None:
                return running_sums(buffer)
            before, cleaned = cleaned, buffer - refitted
            if np.ptp(cleaned - before) < _CONVERGED_SHARE * levels.amplitude:
                break
            levels, values = slice_slots(cleaned)
        return running_sums(cleaned)

    def _measure_slots(self, sums: Floats, centres: Floats) -> tuple[Floats, Floats, SlotLevels]:
        """Return each slot's height above the dark level, and the fitted levels.

        The heights come twice: averaged over the best aperture, and averaged over the whole slot.
        """
        raw = whole = slot_means(sums, centres, self._period)
        # The pulses have not been subtracted yet, so this fit needs more caution than those below.
        baseline = fit_baseline(raw, caution=6)
        choices = [self._aperture] if self._aperture_steps else self._apertures
        best, levels = self._best_aperture(sums, centres, baseline, choices)
        self._aperture = best
        if levels.evidence < _STRONG_LLR and np.ptp(baseline):
            # A baseline that rises with a burst of weak pulses blurs their two levels together.
            flat = fit_levels(raw - raw.mean(), self._duty, self._least_sigma)
            narrower = flat.sigma < _FLAT_SIGMA_SHARE * np.std(raw - baseline)
            if narrower and flat.evidence > levels.evidence:
                baseline, levels = np.full(len(raw), raw.mean()), flat
        self.strong = strong = levels.evidence >= _STRONG_LLR
        self._aperture_steps = (self._aperture_steps + 1) % _APERTURE_KEPT_STEPS if strong else 0
        if best:
            raw = slot_means(sums, centres, self._period * APERTURES[best])
        # With the pulses taken out, their own slow content no longer bends the baseline.
        for _ in range(_BASELINE_PASSES if levels.evidence >= _DETECTED_LLR else 0):
            pulses = levels.amplitude * levels.lit_probability(raw - baseline)
            before, baseline = baseline, fit_baseline(raw - pulses, caution=3)
            levels = fit_levels(raw - baseline, self._duty, self._least_sigma)
            if np.ptp(baseline - before) < _CONVERGED_SHARE * levels.amplitude:
                break
        dark = levels.dark if levels.evidence >= _DETECTED_LLR else 0
        return raw - baseline - dark, whole - baseline - dark, levels

    def _best_aperture(
        self, sums: Floats, centres: Floats, baseline: Floats, choices: Iterable[int]
    ) -> tuple[int, SlotLevels]:
        """Return the index of the aperture that parts the two levels best, and those levels."""
        # Apertures are compared on a few look-aheads' worth of slots, at an odd stride, for speed.
        some = slice(None, None, int(len(centres) * self._ratio / self._ahead / 6) * 2 + 1)
        fits = {}
        for i in choices:
            trial = slot_means(sums, centres[some], self._period * APERTURES[i])
            fits[i] = fit_levels(trial - baseline[some], self._duty, self._least_sigma)
        best = max(fits, key=lambda i: fits[i].evidence - _DETECTED_LLR * i)
        return best, fits[best]

    def read_steady(self, sums: Floats, centres: Floats) -> NDArray[np.float32]:
        """Return what `feed` would for a `strong` signal with known `centres` and a flat baseline.

        `sums` are the samples' running sums. Give about `aperture_slots` centres at a time.
        """
        seen = centres[: round((self._behind + self._step + self._ahead) / self._ratio)]
        best, levels = self._best_aperture(sums, seen, np.zeros(len(seen)), range(len(APERTURES)))
        values = slot_means(sums, centres, self._period * APERTURES[best]) - levels.dark
        return (values / self._unit(levels.amplitude, levels.sigma)).astype(np.float32)

    def _unit(self, amplitude: float, sigma: float) -> float:
        """Return the height that counts as 1."""
        # Darkness must stay small, or the synchronizer would find markers in amplified noise. Both
        # factors are empirical, and larger ones would shrink weak pulses.
        return max(amplitude, 1.5 * sigma, 8 * self._least_sigma)


def running_sums(samples: NDArray[Any]) -> Floats:
    """Return the cumulative sums, in which element i is the sum of the first i samples."""
    # A converter's readings add up exactly either way, but several times faster as integers.
    readings = samples.dtype.kind in "iu" and samples.itemsize <= 2
    sums = np.zeros(len(samples) + 1, np.int64 if readings else np.float64)
    np.cumsum(samples, dtype=sums.dtype, out=sums[1:])
    return sums.astype(np.float64, copy=False)


def slot_means(sums: Floats, centres: Floats, width: float) -> Floats:
    """Return the mean of the samples within `width` around each centre, using at least one."""
    reach = max(width, 1) / 2
    low, high = (np.ceil(centres + side).astype(np.intp) for side in (-reach, reach))
    low.clip(0, len(sums) - 2, out=low)
    np.maximum(high.clip(0, len(sums) - 1, out=high), low + 1, out=high)
    return np.asarray((sums.take(high) - sums.take(low)) / (high - low))
