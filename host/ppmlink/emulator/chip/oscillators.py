"""The chip's oscillators.

The crystal and the PLLs are ready only once the firmware has waited to see them so.
"""

import random
from typing import ClassVar

from ppmlink.emulator.chip.block import Block, ChipInterface

CRYSTAL_HZ = 12_000_000

_CTRL, _STATUS, _STARTUP = 0x0, 0x4, 0xC
_DISABLE = 0xD1E
_RESERVED_RANGES = (0xAA1, 0xAA2, 0xAA3)
_SHORTEST_START_S = 1e-3
_READY = 1 << 31  # the crystal's STABLE and a PLL's LOCK

_CS, _PWR, _FBDIV, _PRIM = 0x0, 0x4, 0x8, 0xC
_VCO_OFF, _DIVIDERS_OFF = 1 << 0 | 1 << 5, 1 << 3

_RING_STATUS, _RANDOM_BIT = 0x18, 0x1C
_RING_RUNNING = _READY | 1 << 16 | 1 << 12  # STABLE, DIV_RUNNING and ENABLED


class RingOscillator(Block):
    """The oscillator that the chip starts on. The Pico W's network stack draws random bits from it.

    Its frequency is fixed in `Clocks`, whatever is written here.
    """

    RESET_VALUES: ClassVar[dict[int, int]] = {_CTRL: 0xAA0}

    def __init__(self, chip: ChipInterface, noise: random.Random) -> None:
        super().__init__(chip)
        self._noise = noise

    def read(self, offset: int) -> int:
        enabled = self.registers[_CTRL] >> 12 & 0xFFF != _DISABLE
        if offset == _RING_STATUS:
            return _RING_RUNNING * enabled
        if offset == _RANDOM_BIT:
            return self._noise.getrandbits(1) if enabled else 1
        return super().read(offset)


class Oscillator(Block):
    """An oscillator that is ready at the second read of its status, so firmware must poll it."""

    _polls = 0

    @property
    def ready(self) -> bool:
        """Whether the firmware has seen it stable or locked."""
        return self._polls > 1

    def reset(self) -> None:
        super().reset()
        self._polls = 0

    def _poll(self, *, running: bool) -> int:
        """Count one read of the status register, and return its STABLE or LOCK bit."""
        self._polls += running
        return _READY * self.ready


class Crystal(Oscillator):
    """The Pico's 12 MHz crystal."""

    RESET_VALUES: ClassVar[dict[int, int]] = {_CTRL: _DISABLE << 12, _STARTUP: 0xC4}

    @property
    def hz(self) -> float:
        """The frequency, which is zero until the crystal is ready."""
        return CRYSTAL_HZ * self.ready

    @property
    def _enabled(self) -> bool:
        return self.registers[_CTRL] >> 12 & 0xFFF != _DISABLE

    def read(self, offset: int) -> int:
        return self._poll(running=self._enabled) if offset == _STATUS else super().read(offset)

    def write(self, offset: int, value: int) -> None:
        super().write(offset, value)
        if not self._enabled:
            self._polls = 0
        elif self.registers[_CTRL] & 0xFFF in _RESERVED_RANGES:
            self.chip.object_to("the crystal's range must be 1 to 15 MHz")
        elif (self.registers[_STARTUP] & 0x3FFF) * 256 < _SHORTEST_START_S * CRYSTAL_HZ:
            self.chip.object_to("the crystal is given less than 1 ms to start")
        self.chip.clocks.check()


class Pll(Oscillator):
    """A phase-locked loop, which multiplies the crystal's frequency."""

    RESET_VALUES: ClassVar[dict[int, int]] = {_CS: 1, _PWR: 0x2D, _FBDIV: 0, _PRIM: 0x77000}

    @property
    def hz(self) -> float:
        """The frequency, which is zero until the PLL is locked and its post-dividers are on."""
        if not self.ready or self.registers[_PWR] & _DIVIDERS_OFF or not self._post_divider:
            return 0
        return self._reference_hz * self.registers[_FBDIV] / self._post_divider

    @property
    def _reference_hz(self) -> float:
        divider = self.registers[_CS] & 0x3F
        return self.chip.clocks.hz("xosc") / divider if divider else 0

    @property
    def _post_divider(self) -> int:
        return (self.registers[_PRIM] >> 16 & 7) * (self.registers[_PRIM] >> 12 & 7)

    @property
    def _powered(self) -> bool:
        return not self.registers[_PWR] & _VCO_OFF

    def read(self, offset: int) -> int:
        lock = self._poll(running=self._powered) if offset == _CS else 0
        return super().read(offset) & ~_READY | lock

    def write(self, offset: int, value: int) -> None:
        hz = self.hz
        super().write(offset, value)
        if offset in (_CS, _FBDIV) or not self._powered:
            self._polls = 0
        if self._powered and (rule := self._broken_rule()):
            self.chip.object_to(rule)
        if self.hz != hz and self.chip.clocks.uses(self):
            self.chip.object_to("a PLL was changed while a clock runs from it")

    def _broken_rule(self) -> str | None:
        feedback = self.registers[_FBDIV]
        vco_mhz = self._reference_hz * feedback / 1e6
        if not self.chip.clocks.hz("xosc"):
            return "a PLL was powered before the crystal was STABLE"
        if self._reference_hz < 5e6 or not 16 <= feedback <= 320 or not 750 <= vco_mhz <= 1600:
            return (
                f"a PLL is out of range, with feedback divider {feedback} and its VCO at "
                f"{vco_mhz:g} MHz"
            )
        if not self.registers[_PWR] & _DIVIDERS_OFF and not self.ready:
            return "a PLL's post-dividers were powered before LOCK"
        return None if self._post_divider else "a PLL is out of range, with a post-divider of 0"
