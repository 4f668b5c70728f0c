"""An emulated bench: one board or two, their USB hosts, and the light between them."""

import os
import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rp2040py.gpio_pin import GPIOPinState

from ppmlink import image, uf2
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.emulator.optics.bursts import Bursts
from ppmlink.emulator.optics.detector import Detector
from ppmlink.emulator.optics.light import Light
from ppmlink.emulator.usb.host import UsbHost
from ppmlink.emulator.wiring import Wiring
from ppmlink.errors import InputError, LinkError, option

# The unique ID starts with this, so a host recognises the emulator even through a socket or a pty.
ID_PREFIX = b"EMULATE"
STEP_US = 250
# When this variable is 1, every emulated board is strict, also in programs started from this one.
STRICT_VARIABLE = "PPMLINK_EMULATOR_STRICT"
_IDLE_US = 100
_RECEIVER_LAG_NS = 1000
_START_US = 500_000  # Booting takes 80 ms on the ring oscillator, and enumeration 50 ms.


@dataclass(frozen=True)
class Station:
    """A chip, and the host that it is plugged into."""

    chip: Chip
    host: UsbHost


def _flash(firmware: str | None) -> bytes:
    """Return the flash contents for a UF2 file, or for the bundled firmware."""
    path = Path(firmware) if firmware else image.firmware_path()
    try:
        return uf2.unpack(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"cannot read the firmware {path}: {error.strerror}") from None


class Rig:
    """The emulated bench. Light goes from the first station's LED to the last one's detector."""

    def __init__(self, wiring: Wiring, *, boards: int = 1) -> None:
        if wiring.channel.clock_offset and boards == 1:
            raise InputError(
                f"{option('Channel.clock_offset')} needs two boards, since one has a single clock"
            )
        self.wiring = wiring
        images = (wiring.firmware, wiring.rx_firmware or wiring.firmware)[:boards]
        self.stations = [self._station(_flash(name), number) for number, name in enumerate(images)]
        sender, receiver = self.stations[0].chip, self.stations[-1].chip
        if wiring.hub == "shared" and boards == 2:
            one, other = (station.host.bus for station in self.stations)
            one.neighbour, other.neighbour = other, one
        self._clock_ratio = 1 + wiring.channel.clock_offset * 1e-6
        self._time_ns = 0.0

        light_seed, detector_seed = np.random.SeedSequence(wiring.seed).spawn(2)
        self.detector = detector = Detector(wiring, detector_seed)
        self.light = Light(wiring.channel, detector, light_seed, self._clock_ratio)
        receiver.pins.input_pin, receiver.pins.input_edges = wiring.rx_pin, detector.edges
        receiver.adc.volts = lambda pin, ns: detector.sample(ns) * (pin == wiring.adc_pin)
        self._bursts = Bursts(sender.pio.machines[0], self.light, detector)
        sender.pins.slot_pin, sender.pins.on_slot = wiring.led_pin, self._bursts.write
        steady, clock, high = self._bursts.steady, sender.clock, GPIOPinState.HIGH
        sender.mcu.gpio[wiring.led_pin].add_listener(
            lambda state, _: steady(clock.nanos, state is high)
        )
        self._idle_alarm = sender.clock.create_alarm(self._idle)
        self._idle()

    def _station(self, flash: bytes, number: int) -> Station:
        strict = self.wiring.strict or os.environ.get(STRICT_VARIABLE) == "1"
        unique_id = ID_PREFIX + bytes([number])
        chip = Chip(flash, unique_id=unique_id, noise=random.Random(number), strict=strict)
        wiring = self.wiring
        host = UsbHost(chip, wiring.host, busy=wiring.hub is not None, retry_us=wiring.retry_us)
        return Station(chip, host)

    @property
    def time_s(self) -> float:
        """Emulated time since power-on."""
        return self._time_ns / 1e9

    def run(self, duration_us: float = STEP_US) -> None:
        """Let time pass. The sender goes first, so the light is there when the receiver looks."""
        end = self._time_ns + duration_us * 1000
        sender, receiver = self.stations[0].chip, self.stations[-1].chip
        while self._time_ns < end:
            self._time_ns = min(end, self._time_ns + STEP_US * 1000)
            self.detector.threshold_v = receiver.pwm.volts(self.wiring.threshold_pin)
            sender.run_to(self._time_ns)
            if receiver is not sender:
                receiver.run_to(self._time_ns * self._clock_ratio - _RECEIVER_LAG_NS)

    def await_ports(self) -> None:
        """Run until every board has started and its host has opened the port."""
        for _ in range(_START_US // STEP_US):
            if all(station.host.port for station in self.stations):
                return
            if any(station.chip.in_bootsel for station in self.stations):
                break
            self.run()
        raise LinkError("the emulated board did not appear on USB; is that a ppmlink image?")

    def _idle(self) -> None:
        """Keep the light path up to date while no PIO machine drives the LED."""
        self._idle_alarm.schedule(_IDLE_US * 1000)
        sender = self.stations[0].chip
        if not sender.pio.driven_pins:
            self._bursts.idle(sender.now_ns)
