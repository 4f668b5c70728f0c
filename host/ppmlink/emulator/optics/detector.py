"""The detector runs the receiver's `Circuit`, one step of light at a time.

It feeds the comparator and the ADC. Times are in nanoseconds, by the receiving chip's crystal.
"""

import math
import random
from collections import deque

import numpy as np

from ppmlink.channel import likelihood, modules
from ppmlink.channel.effects import Kind, Signal
from ppmlink.channel.options import active_effects, for_energy
from ppmlink.channel.receiver import Circuit
from ppmlink.emulator.wiring import Wiring
from ppmlink.voltages import DEFAULT_THRESHOLD_V, SUPPLY_V

_HISTORY_STEPS = 1 << 14
_OUTPUT_WHEN_STUCK = {"open": False, "stuck-low": False, "stuck-high": True}


class Detector:
    """A detector turns steps of light (0 is dark, 1 a pulse) into volts and comparator edges."""

    def __init__(self, wiring: Wiring, seed: np.random.SeedSequence) -> None:
        channel = wiring.channel
        if wiring.pulses_per_bit is not None:
            channel = for_energy(channel, wiring.pulses_per_bit, wiring.slots_per_bit)
        self._channel = channel
        self._rng = np.random.default_rng(seed)
        self._gauss = random.Random(int(self._rng.integers(1 << 63))).gauss
        circuit = Circuit.of(channel)
        self._dark_count, self._pulse_count = likelihood.count_scale(channel)
        self._blind_slots = 0.0
        self._dark_v, self._pulse_v = circuit.dark_v, circuit.pulse_v
        self._ceiling_v, self._gain = circuit.ceiling_v, circuit.gain
        self._noise_v, self._late_noise_v = circuit.noise_v, circuit.late_noise_v
        self._adc_noise_v, self._hysteresis_v = circuit.adc_noise_v, circuit.hysteresis_v
        self._tau, self._coupling_tau, self._stretch = (
            seconds * 1e9 for seconds in (circuit.pole_s, circuit.coupling_s, circuit.stretch_s)
        )
        self._ambient = channel.ambient * circuit.room_light
        self._flicker = channel.flicker * circuit.room_light
        module = self._module = modules.find(channel.front_end)
        self._delay, self._passed = module.delay_s * 1e9 if module else 0.0, 1.0
        self.tuned = bool(module and module.carrier_hz)
        """Whether the receiver responds only to light that is modulated on a carrier."""
        if wiring.fault == "saturated":
            self._ambient = SUPPLY_V / self._pulse_v
        self._fault = wiring.fault
        self._flicker_per_ns = 2 * math.pi * channel.flicker_hz / 1e9

        self.threshold_v = 0.0
        self.edges: deque[tuple[float, bool]] = deque()
        """The comparator's edges as (time, level), which the chip consumes."""
        self._high = False
        self._inverted = (wiring.fault == "inverted") != bool(module and module.active_low)
        self._mean_v = min(self._dark_v + self._pulse_v * self._ambient, self._ceiling_v)
        self._step = (0.0, self._mean_v, self._mean_v)  # (time, starting volts, final volts)
        self._history = deque([self._step], maxlen=_HISTORY_STEPS)
        # An open input rests where the board pulls it: at the level of darkness.
        stuck = _OUTPUT_WHEN_STUCK | {"open": self._inverted}
        self.edges.append((0, stuck.get(wiring.fault or "", self._inverted)))
        self._stuck = wiring.fault in _OUTPUT_WHEN_STUCK
        # `Light` applies slot errors, blockage and timing effects. Any other needs all of `step`.
        self._ideal = not self._stuck and all(
            effect.acts_on is Signal.BITS or effect.kind is Kind.TIMING
            for effect in active_effects(channel)
        )

    def edge_delay(self, *, rising: bool) -> float:
        """Return the extra delay of a rising or a falling edge, which stretches each pulse."""
        return max(0.0, -self._stretch if rising else self._stretch)

    def tune(self, carrier_hz: float) -> None:
        """Set the carrier's frequency, which decides how much a tuned module's filter passes."""
        assert self._module is not None
        margin = self._module.margin(self._channel.distance)
        self._passed = min(1, margin * self._module.passes(carrier_hz)) / min(1, margin)

    def step(self, time: float, light: float) -> None:
        """Apply this much light from `time` on. That time must not be in the chip's past."""
        light += self._ambient
        if self._ideal:  # This gives the same result as the code below, in a third of the time.
            volts = self._dark_v + self._pulse_v * light
            volts = volts if volts < self._ceiling_v else self._ceiling_v
            last = self._step
            self._step = step = (time if time > last[0] else last[0], volts, volts)
            if volts != last[2]:
                self._history.append(step)
            if (volts > self.threshold_v) != self._high:
                self._high = not self._high
                self.edges.append((step[0], self._high != self._inverted))
            return
        channel = self._channel
        if self._module:
            time, light = time + self._delay, light * self._passed
        if self._flicker:
            light += self._flicker * math.sin(self._flicker_per_ns * time)
        if channel.photons is not None:
            mean = max(0.0, light * channel.photons + channel.background)
            count = self._count_photons(mean) if channel.dead_slots else self._rng.poisson(mean)
            light = (int(count) - self._dark_count) / self._pulse_count
        target_v = self._dark_v + self._pulse_v * light
        if self._noise_v:
            target_v += self._gauss(0, self._noise_v)
        target_v = min(target_v, self._ceiling_v)

        last_time, _, last_target_v = self._step
        time = max(time, last_time)
        start_v = self._volts(self._step, time) if self._tau else target_v
        if self._coupling_tau:
            self._mean_v -= (last_target_v - self._mean_v) * math.expm1(
                (last_time - time) / self._coupling_tau
            )
        self._step = (time, start_v, target_v)
        if self._late_noise_v:
            noise_v = self._gauss(0, self._late_noise_v)
            start_v, target_v = (min(v + noise_v, self._ceiling_v) for v in (start_v, target_v))
        self._history.append((time, start_v, target_v))
        if not self._stuck:
            self._compare(time, start_v, target_v)

    def _count_photons(self, mean: float) -> int:
        """Return the photons that a detector with dead time counts in a step of one slot."""
        count, ready = 0, self._blind_slots
        while mean and (arrival := ready + self._rng.exponential(1 / mean)) < 1:
            count, ready = count + 1, arrival + self._channel.dead_slots
        self._blind_slots = max(0.0, ready - 1)
        return count

    def _compare(self, time: float, start_v: float, target_v: float) -> None:
        """Schedule the edges that a step will cause if it lasts, and cancel those it overtakes."""
        edges = self.edges
        while edges and edges[-1][0] > time:  # The last step did not last long enough for these.
            edges.pop()
            self._high = not self._high
        level_v = self._level_v()
        if (start_v > level_v) != self._high:
            level_v = self._switch(time)
        if (target_v > level_v) != self._high and target_v != level_v:
            time += self._tau * math.log((start_v - target_v) / (level_v - target_v))
            level_v = self._switch(time)
        # AC coupling draws a long step back towards the resting level.
        if self._coupling_tau and (height_v := self._step[2] - self._mean_v):
            lost = (target_v - level_v) / height_v
            if 0 < lost < 1:
                self._switch(max(time, self._step[0] - self._coupling_tau * math.log1p(-lost)))

    def _level_v(self) -> float:
        """Return the voltage at the ADC's pin at which the comparator would switch now."""
        level_v = DEFAULT_THRESHOLD_V if self._module else self.threshold_v
        level_v += -self._hysteresis_v if self._high else self._hysteresis_v
        if self._coupling_tau:
            return self._mean_v + (level_v - self._dark_v) / self._gain
        return level_v

    def _switch(self, time: float) -> float:
        """Toggle the comparator at `time`, and return the voltage at which it switches back."""
        self._high = not self._high
        self.edges.append((time, self._high != self._inverted))
        return self._level_v()

    def _volts(self, step: tuple[float, float, float], time: float) -> float:
        start, start_v, target_v = step
        if not self._tau:
            return target_v
        return target_v + (start_v - target_v) * math.exp(min(0.0, start - time) / self._tau)

    def sample(self, time: float) -> float:
        """Return the voltage at the ADC's pin. Successive calls must not go back in time."""
        if self._fault == "open" or self._module:
            return 0.0
        history = self._history
        while len(history) > 1 and history[1][0] <= time:
            history.popleft()
        volts = self._volts(history[0], time)
        return volts + self._gauss(0, self._adc_noise_v) if self._adc_noise_v else volts
