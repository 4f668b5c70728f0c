"""This module computes the signal in a `receiver.Circuit` for many slots. Times are in slots."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Flags, Floats, Integers
from ppmlink.channel.receiver import Circuit

# A filter's past input is dropped once its weight has decayed to this.
_NEGLIGIBLE_WEIGHT = 1e-7
# Arrays of this many times fit the processor's cache.
TIMES_AT_ONCE = 1 << 15


class Waveform:
    """A waveform is the amplifier's response to a sequence of steps of light.

    Step k starts near time k. The exact `times` must not decrease, and None means that they are
    whole numbers. `target_v` is the voltage that each step settles to, and `late_v` is the noise
    added to it after the pole.
    """

    def __init__(
        self,
        circuit: Circuit,
        slot_rate_hz: float,
        times: Floats | None,
        target_v: Floats,
        late_v: NDArray[np.float32] | float,
    ) -> None:
        self.circuit, self._times = circuit, times
        self._lengths = np.ones(1) if times is None else np.diff(times, append=times[-1] + 1)
        self._pole = circuit.pole_s * slot_rate_hz
        self._coupling = circuit.coupling_s * slot_rate_hz
        self._clean_v = self._clipped(target_v)
        self._target_v = self._start_v = self._clipped(self._clean_v + late_v)
        if self._pole:
            start_v = _lowpass(self._clean_v, self._lengths, self._pole)
            start_v += late_v
            self._start_v = self._clipped(start_v)

    def _clipped(self, volts: Floats) -> Floats:
        ceiling_v = self.circuit.ceiling_v
        return np.minimum(volts, ceiling_v) if volts.max() > ceiling_v else volts

    def volts(self, times: Floats) -> Floats:
        """Return the voltage at the ADC's pin at these times."""
        volts = np.empty(len(times))
        for first in range(0, len(times), TIMES_AT_ONCE):
            part = slice(first, first + TIMES_AT_ONCE)
            volts[part] = self._volts(*self._locate(times[part]))
        return volts

    def sampled(self, start: float, per_slot: float, count: int) -> Floats:
        """Return `count` voltages at equal intervals from the time `start`, `per_slot` to a slot.

        With even steps and a whole number of samples in each, the samples of every step are the
        same mixtures of its first and its final voltage, so one matrix product gives them all.
        """
        whole, first, last = (
            round(per_slot),
            math.floor(start),
            math.floor(start + count / per_slot),
        )
        if self._times is not None or whole != per_slot or first < 0 or last >= len(self._start_v):
            return self.volts(start + np.arange(count) / per_slot)
        skipped, phase = divmod((start - first) * whole, 1)
        since = (phase + np.arange(whole)) / whole
        left = _decay(since, self._pole) if self._pole else np.zeros(whole)
        ends = np.array([self._start_v[first : last + 1], self._target_v[first : last + 1]])
        return np.asarray(ends.T @ np.array([left, 1 - left])).ravel()[int(skipped) :][:count]

    def _locate(self, times: Floats, slots: Integers | int = 0) -> tuple[Integers, Floats]:
        """Return the step that holds each of `slots + times`, and the time since that step began.

        The two arrays that are returned can be broadcast against each other.
        """
        last = len(self._target_v) - 1
        if self._times is None:
            whole = np.floor(times)
            # Times within one step share its voltages, which are then fetched only once.
            steps = (whole[:1] if whole.min() == whole.max() else whole).astype(np.intp) + slots
            return steps.clip(0, last, out=steps), times - whole
        times = times + slots
        steps = times.astype(np.intp)
        steps.clip(0, last, out=steps)
        # Edges move by little, so walking to the right step is quicker than a binary search.
        while (ended := (self._times.take(steps + 1, mode="clip") <= times) & (steps < last)).any():
            steps += ended
        while (early := ((since := times - self._times.take(steps)) < 0) & (steps > 0)).any():
            steps -= early
        return steps, since.clip(0, np.inf, out=since)

    def _volts(self, steps: Integers, since: Floats) -> Floats:
        target_v = self._target_v.take(steps)
        if not self._pole:
            return np.broadcast_to(target_v, np.broadcast_shapes(steps.shape, since.shape))
        left = _decay(since.astype(np.float32), self._pole).astype(np.float64)
        volts: Floats = (self._start_v.take(steps) - target_v) * left
        volts += target_v
        return volts

    @cached_property
    def _mean_v(self) -> Floats:
        """The running mean that AC coupling subtracts, at the start of each step."""
        return _lowpass(self._clean_v, self._lengths, self._coupling)

    def _inputs(self, steps: Integers, since: Floats) -> list[Floats]:
        """Return the comparator's input at its turning points in each step, up to `since`."""
        start_v, now_v = self._start_v[steps], self._volts(steps, since)
        if not self._coupling:
            return [start_v, now_v]
        mean_v, circuit = self._mean_v[steps], self.circuit
        drooped_v = now_v + (self._clean_v[steps] - mean_v) * (_decay(since, self._coupling) - 1)
        return [circuit.dark_v + circuit.gain * (v - mean_v) for v in (start_v, now_v, drooped_v)]


class Comparator:
    """A comparator slices a waveform. With hysteresis, its output depends on its past."""

    def __init__(self, waveform: Waveform, threshold_v: float) -> None:
        self._waveform, self._threshold_v = waveform, threshold_v
        self._hysteresis_v = waveform.circuit.hysteresis_v
        self._before = np.zeros(len(waveform._target_v), np.bool_)
        if self._hysteresis_v:
            inputs = waveform._inputs(np.arange(len(self._before)), waveform._lengths)
            if_low, if_high = (
                self._state_after(inputs, was) for was in (self._before, ~self._before)
            )
            last_forced = np.maximum.accumulate((if_low == if_high) * np.arange(len(if_low)))
            self._before[1:] = if_low[last_forced[:-1]]

    def read(self, times: Floats, slots: Integers | int = 0) -> Flags:
        """Return whether the output is high at each of `slots + times`, which are broadcast."""
        waveform = self._waveform
        steps, since = waveform._locate(times, slots)
        if self._hysteresis_v or waveform._coupling:
            return self._state_after(waveform._inputs(steps, since), self._before[steps])
        return waveform._volts(steps, since) > self._threshold_v

    def _state_after(self, inputs: list[Floats], high: Flags) -> Flags:
        low_v, high_v = (self._threshold_v + side * self._hysteresis_v for side in (-1, 1))
        for volts in inputs:
            high = (volts > high_v) | (high & (volts > low_v))
        return high


def _decay(time: NDArray[Any], time_constant: float) -> NDArray[Any]:
    """Return exp(-time / time_constant), in the precision of `time`."""
    exponent: NDArray[Any] = time * (-1 / time_constant)
    np.exp(exponent.clip(-50, 0, out=exponent), out=exponent)
    return exponent


def _lowpass(targets: Floats, lengths: Floats, time_constant: float) -> Floats:
    """Return a one-pole filter's output at the start of each step, starting from the mean input.

    Steps may differ in length, so the filter is not time-invariant. The recurrence is solved by a
    prefix scan, in which each pass combines twice as many steps as the last. If all steps are
    equally long, `lengths` holds that one length.
    """
    even = len(lengths) == 1
    mean = float(targets.mean() if even else targets @ lengths / lengths.sum())
    kept, outputs = _decay(lengths, time_constant), np.zeros(len(targets) + 1)
    gained, reach = np.subtract(targets, mean, out=outputs[1:]), 1
    gained *= 1 - kept
    while (
        reach < len(gained)
        and (weights := kept if even else kept[reach:]).max() > _NEGLIGIBLE_WEIGHT
    ):
        gained[reach:] += weights * gained[:-reach]
        weights[:] = weights * (kept if even else kept[:-reach])
        reach *= 2
    outputs += mean
    return outputs[:-1]
