"""A light path joins one chip's LED to one chip's receiver, which may be the same chip.

Times are in nanoseconds. Each chip has its own crystal, so a path converts between the two.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from rp2040py.gpio_pin import GPIOPinState

from ppmlink.channel.options import Channel
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.emulator.optics.bursts import Bursts
from ppmlink.emulator.optics.detector import Detector
from ppmlink.emulator.optics.light import Light
from ppmlink.emulator.wiring import Wiring

_IDLE_US = 100


class LightPath:
    """The light from `sender`'s LED, the channel, and the detector on `receiver`'s pins.

    `clock_ratio` is the receiver's clock rate over the sender's. All light arrives `delay_ns` late.
    """

    def __init__(
        self,
        wiring: Wiring,
        sender: Chip,
        receiver: Chip,
        seed: np.random.SeedSequence,
        clock_ratio: float,
        delay_ns: float = 0.0,
    ) -> None:
        self._wiring, self._sender, self._receiver = wiring, sender, receiver
        light_seed, detector_seed = seed.spawn(2)
        self.detector = detector = Detector(wiring, detector_seed)
        receiver.pins.input_pin, receiver.pins.input_edges = wiring.rx_pin, detector.edges
        receiver.adc.volts = lambda pin, ns: detector.sample(ns) * (pin == wiring.adc_pin)
        self._mixer = _Mixer(detector) if wiring.leak else None
        arrive = self._mixer.add_far if self._mixer else detector.step
        self.light = Light(
            wiring.channel, detector, light_seed, clock_ratio, _delayed(arrive, delay_ns)
        )
        self._beams: list[Bursts] = []
        self._add_beam(self.light, detector)
        steady, clock, high = self._steady, sender.clock, GPIOPinState.HIGH
        sender.mcu.gpio[wiring.led_pin].add_listener(
            lambda state, _: steady(clock.nanos, state is high)
        )
        self._idle_alarm = sender.clock.create_alarm(self._idle)
        self._idle()

    def leak_into(self, back: "LightPath", delay_ns: float) -> None:
        """Let some of this path's light reach the detector of `back`, on the sender's own board."""
        mixer, share = back._mixer, self._wiring.leak
        assert mixer is not None
        arrive = _delayed(lambda time, light: mixer.add_own(time, share * light), delay_ns)
        echo = Light(Channel(), back.detector, np.random.SeedSequence(0), 1.0, arrive)
        self._add_beam(echo, back.detector)

    def run_receiver(self, time_ns: float) -> None:
        """Run the receiving chip up to this time on its own clock."""
        self.detector.threshold_v = self._receiver.pwm.volts(self._wiring.threshold_pin)
        if self._mixer:
            self._mixer.release(time_ns)
        self._receiver.run_to(time_ns)

    def _add_beam(self, light: Light, detector: Detector) -> None:
        pins = self._sender.pins
        self._beams.append(Bursts(self._sender.pio.machines[0], light, detector))
        pins.slot_pin = self._wiring.led_pin
        pins.on_slot = self._beams[0].write if len(self._beams) == 1 else self._write

    def _write(self, time: float, high: bool) -> None:
        for beam in self._beams:
            beam.write(time, high)

    def _steady(self, time: float, high: bool) -> None:
        for beam in self._beams:
            beam.steady(time, high)

    def _idle(self) -> None:
        """Keep the light path up to date while no PIO machine drives the LED."""
        self._idle_alarm.schedule(_IDLE_US * 1000)
        if not self._sender.pio.driven_pins:
            for beam in self._beams:
                beam.idle(self._sender.now_ns)


class _Mixer:
    """Adds a board's own light to the far board's. The detector needs the steps in time order."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self._far: deque[tuple[float, float]] = deque()
        self._own: deque[tuple[float, float]] = deque()
        self._far_light = self._own_light = self._latest_own = 0.0

    def add_far(self, time: float, light: float) -> None:
        self._far.append((time, light))

    def add_own(self, time: float, light: float) -> None:
        # The detector draws new noise at each step, which the far light's slots already make it do.
        if light != self._latest_own:
            self._latest_own = light
            self._own.append((time, light))

    def release(self, until: float) -> None:
        """Give the detector every step of the sum up to this time."""
        far, own = self._far, self._own
        while True:
            if own and own[0][0] <= until and not (far and far[0][0] < own[0][0]):
                time, self._own_light = own.popleft()
            elif far and far[0][0] <= until:
                time, self._far_light = far.popleft()
            else:
                return
            self._detector.step(time, self._far_light + self._own_light)


def _delayed(
    step: Callable[[float, float], None], delay_ns: float
) -> Callable[[float, float], None]:
    """Return a function like `step`, whose steps of light come `delay_ns` later."""
    return (lambda time, light: step(time + delay_ns, light)) if delay_ns else step
