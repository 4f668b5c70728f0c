"""An emulated bench: one board or two, their USB hosts, and the light between them."""

import os
import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ppmlink import image, uf2
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.emulator.optics.path import LightPath
from ppmlink.emulator.usb.host import UsbHost
from ppmlink.emulator.wiring import Wiring
from ppmlink.errors import InputError, LinkError, option

# The unique ID starts with this, so a host recognises the emulator even through a socket or a pty.
ID_PREFIX = b"EMULATE"
DUPLEX_ID = 0xD0  # The last byte of the ID counts from here on a duplex bench.
STEP_US = 250
# When this variable is 1, every emulated board is strict, also in programs started from this one.
STRICT_VARIABLE = "PPMLINK_EMULATOR_STRICT"
_FAR_NUMBER = 2
_RECEIVER_LAG_NS = 1000
# The chips take turns to run a step, so light that goes back to a chip which has had its turn must
# arrive at least a step late.
_RETURN_DELAY_NS = 1100 * STEP_US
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
    """The emulated bench. Light goes from the first station's LED to the last one's detector.

    On a duplex bench, a second path with its own noise leads back. With `facing`, the light comes
    from a far chip instead, which has power but no USB host, and so is not a station.
    """

    def __init__(self, wiring: Wiring, *, boards: int = 1) -> None:
        if wiring.channel.clock_offset and boards == 1 and not wiring.facing:
            raise InputError(
                f"{option('Channel.clock_offset')} needs two boards, since one has a single clock"
            )
        if wiring.duplex and boards == 1:
            raise InputError(
                "duplex needs two boards; run `ppmlink emulate --pair --duplex`, "
                "or add pair=NAME to the emu:// URL"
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

        self.far: Chip | None = None
        """The chip that runs the image `facing`."""
        if wiring.facing:
            self.far = sender = self._chip(_flash(wiring.facing), _FAR_NUMBER)
        chips = [self.far, *(station.chip for station in self.stations)]
        self._before_receiver = [chip for chip in chips[:-1] if chip]

        seed = np.random.SeedSequence(wiring.seed)
        self._forward = LightPath(wiring, sender, receiver, seed, self._clock_ratio)
        self.light, self.detector = self._forward.light, self._forward.detector
        self.back: LightPath | None = None
        """The path from the second station to the first, on a duplex bench."""
        if wiring.duplex:
            # Fading and blockage follow the seed's entropy alone, so this path needs its own.
            seed = np.random.SeedSequence(int(seed.spawn(1)[0].generate_state(1, np.uint64)[0]))
            ratio = 1 / self._clock_ratio
            self.back = LightPath(wiring, receiver, sender, seed, ratio, _RETURN_DELAY_NS)
            if wiring.leak:
                self._forward.leak_into(self.back, _RETURN_DELAY_NS)
                self.back.leak_into(self._forward, _RETURN_DELAY_NS)

    def _chip(self, flash: bytes, number: int) -> Chip:
        strict = self.wiring.strict or os.environ.get(STRICT_VARIABLE) == "1"
        unique_id = ID_PREFIX + bytes([number + DUPLEX_ID * self.wiring.duplex])
        return Chip(flash, unique_id=unique_id, noise=random.Random(number), strict=strict)

    def _station(self, flash: bytes, number: int) -> Station:
        chip, wiring = self._chip(flash, number), self.wiring
        host = UsbHost(chip, wiring.host, busy=wiring.hub is not None, retry_us=wiring.retry_us)
        return Station(chip, host)

    @property
    def time_s(self) -> float:
        """Emulated time since power-on."""
        return self._time_ns / 1e9

    def run(self, duration_us: float = STEP_US) -> None:
        """Let time pass. The sender goes first, so the light is there when the receiver looks."""
        end = self._time_ns + duration_us * 1000
        while self._time_ns < end:
            self._time_ns = now = min(end, self._time_ns + STEP_US * 1000)
            if self.back:
                self.back.run_receiver(now)
            else:
                for chip in self._before_receiver:
                    chip.run_to(now)
            lag_ns = _RECEIVER_LAG_NS if self._before_receiver else 0
            self._forward.run_receiver(now * self._clock_ratio - lag_ns)

    def await_ports(self) -> None:
        """Run until every board has started and its host has opened the port."""
        for _ in range(_START_US // STEP_US):
            if all(station.host.port for station in self.stations):
                return
            if any(station.chip.in_bootsel for station in self.stations):
                break
            self.run()
        raise LinkError("the emulated board did not appear on USB; is that a ppmlink image?")
