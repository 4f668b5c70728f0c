"""This module carries the light from the LED's pin to the detector.

Times are in nanoseconds, by the sending chip's crystal.
"""

import itertools
import random
from collections.abc import Callable, Iterator

import numpy as np

from ppmlink.channel.fading import dimming
from ppmlink.channel.options import Channel
from ppmlink.emulator.optics.detector import Detector

# Light cannot arrive before it is sent. All light is therefore delayed by this many slots, and a
# slip or an early edge shortens that delay.
_SLIP_SLOTS = 32
_EDGE_SLOTS = 2
_DIMMED_AT_ONCE = 1 << 15


class Light:
    """The light path applies inversions, blockage, fading, slips and edge timing to each slot.

    Each step of light goes to `arrive`, or by default straight to the detector.
    """

    def __init__(
        self,
        channel: Channel,
        detector: Detector,
        seed: np.random.SeedSequence,
        clock_ratio: float,
        arrive: Callable[[float, float], None] | None = None,
    ) -> None:
        self._channel, self._clock_ratio = channel, clock_ratio
        self._arrive = arrive or detector.step
        self._random = random.Random(int(seed.generate_state(1, np.uint64)[0]))
        self._inversions = tuple(
            channel.flip + other - 2 * channel.flip * other
            for other in (channel.false_pulse, channel.miss)
        )
        self.blocked = channel.blocked
        self._slip_slots = _SLIP_SLOTS if channel.slip else 0
        self._edge_slots = _EDGE_SLOTS if channel.jitter or channel.stretch < 0 else 0
        self._edge_delays = [detector.edge_delay(rising=lit) for lit in (False, True)]
        entropy = seed.entropy
        assert isinstance(entropy, int)
        self._factors = _factors(channel, entropy)
        self._slot_ns = 0.0
        self._slot_time: float | None = None
        self._led = self._lit = False
        # These are the current slot's pin level, light, fading factor and delay.
        self._sent = (False, 0.0, 0.0, 0.0)

    def slot(self, time: float, led: bool) -> None:
        """Begin a slot at `time`, whether or not the pin's level has changed."""
        channel, chance = self._channel, self._random.random
        if self._slot_time is not None:
            self._slot_ns = time - self._slot_time
        self._slot_time = time
        self._led = lit = led
        inversion = self._inversions[led]
        if inversion and chance() < inversion:
            lit = not lit
        factor = next(self._factors)
        if self.blocked or not factor:
            lit = False
        if channel.slip and chance() < channel.slip:
            step = self._random.choice((-1, 1))
            self.slip(step if 0 <= self._slip_slots + step <= 2 * _SLIP_SLOTS else -step)

        late: float = self._edge_slots
        if lit != self._lit:
            self._lit = lit
            time += self._edge_delays[lit]
            late += 0 if lit else channel.stretch
            if channel.jitter:
                late = max(0, late + self._random.gauss(0, channel.jitter))
        delay = (late + self._slip_slots) * self._slot_ns
        self._sent = (led, lit * factor, factor, delay)
        self._arrive((time + delay) * self._clock_ratio, lit * factor)

    def chop(self, time: float, led: bool) -> None:
        """Handle a further write to the pin within a slot, as a carrier makes."""
        if led != self._led:
            first, light, factor, delay = self._sent
            self._led = led
            if led != first:
                light = factor * (led and not self.blocked)
            self._arrive((time + delay) * self._clock_ratio, light)

    def slip(self, slots: int) -> None:
        """Delay all light from now on by this many more slots."""
        self._slip_slots += slots

    def steady(self, time: float, led: bool) -> None:
        """Handle a level on the pin that was set by something other than a slot."""
        if led != self._led:
            self._led = led
            self._rest(time)

    def idle(self, time: float) -> None:
        """Keep noise and flicker going while no slots are being sent."""
        self._rest(time)

    def _rest(self, time: float) -> None:
        self._slot_time, self._slot_ns = None, 0
        self._lit = self._led and not self.blocked
        self._arrive(time * self._clock_ratio, self._lit)


def _factors(channel: Channel, seed: int) -> Iterator[float]:
    """Yield each slot's factor from blockage and fading. One seed gives the model's factors."""
    for start in itertools.count(0, _DIMMED_AT_ONCE):
        factors = dimming(channel, seed, start, _DIMMED_AT_ONCE)
        yield from itertools.repeat(1.0) if factors is None else factors.astype(float).tolist()
