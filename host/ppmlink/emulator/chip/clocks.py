"""The clock tree: its frequencies as the registers give them, and the order of switching.

The processor and the PIO follow clk_sys. How fast that may be depends on the core's voltage.
"""

from typing import ClassVar

from ppmlink.emulator.chip.block import Block, ChipInterface
from ppmlink.emulator.chip.oscillators import Crystal, Pll
from ppmlink.emulator.chip.timebase import Timebase

_FASTEST_HZ, _FASTEST_AT_1V15_HZ = 133e6, 200e6
_VREG, _VSEL_1V15, _SETTLE_NS = 0x0, 12, 1e6
_RING_OSCILLATOR_HZ = 6.5e6  # typically; nothing can be timed by it

_CONTROL = {"clk_ref": 0x30, "clk_sys": 0x3C, "clk_peri": 0x48, "clk_usb": 0x54, "clk_adc": 0x60}
_CLOCK_AT = {offset: name for name, offset in _CONTROL.items()}
_DIV, _SELECTED = 4, 8
_ENABLE = 1 << 11
_UNDIVIDED = 1 << 8
_AUXILIARY = "auxiliary"
# The choices of each clock's SRC field, which switches cleanly, and of AUXSRC, which glitches.
_SOURCES = {"clk_ref": ("rosc", _AUXILIARY, "xosc", "none"), "clk_sys": ("clk_ref", _AUXILIARY)}
_AUXILIARY_SOURCES = {
    "clk_ref": ("pll_usb",),
    "clk_sys": ("pll_sys", "pll_usb", "rosc", "xosc"),
    "clk_peri": ("clk_sys", "pll_sys", "pll_usb", "rosc", "xosc"),
    "clk_usb": ("pll_usb", "pll_sys", "rosc", "xosc"),
    "clk_adc": ("pll_usb", "pll_sys", "rosc", "xosc"),
}


class Regulator(Block):
    """The core's voltage regulator. Its other registers tell the boot ROM of a power-on reset."""

    RESET_VALUES: ClassVar[dict[int, int]] = {_VREG: 0xB1, 0x4: 0x91, 0x8: 1 << 8}
    _raised_ns = 0.0

    @property
    def fastest_hz(self) -> float:
        """The highest clk_sys that the voltage allows, once it has settled."""
        settled = self.chip.clock.nanos - self._raised_ns >= _SETTLE_NS
        return _FASTEST_AT_1V15_HZ if self._raised and settled else _FASTEST_HZ

    @property
    def _raised(self) -> bool:
        return self.registers[_VREG] >> 4 & 15 >= _VSEL_1V15

    def write(self, offset: int, value: int) -> None:
        if not self._raised:
            self._raised_ns = self.chip.clock.nanos
        super().write(offset, value)
        self.chip.clocks.check()


class Clocks(Block):
    """The clock generators, which check the order in which the firmware switches them.

    While clk_ref or clk_sys is being switched, both its old and its new source must keep running,
    until the firmware has read SELECTED.
    """

    RESET_VALUES: ClassVar[dict[int, int]] = {offset + _DIV: _UNDIVIDED for offset in _CLOCK_AT}

    def __init__(self, chip: ChipInterface, oscillators: dict[str, Crystal | Pll]) -> None:
        super().__init__(chip)
        self._oscillators, self.system_hz = oscillators, _RING_OSCILLATOR_HZ
        self.regulator, self.timebase = Regulator(chip), Timebase(self.system_hz)
        self._leaving: frozenset[tuple[str, str]] = frozenset()  # a clock, and its last source

    def reset(self) -> None:
        super().reset()
        self.regulator.reset()
        self._leaving = frozenset()
        self._run_at(_RING_OSCILLATOR_HZ)

    def _run_at(self, hz: float) -> None:
        if hz and hz != self.system_hz:
            mcu = self.chip.mcu
            self.system_hz = mcu.clk_sys = mcu.ppb.systick_timer.frequency = hz
            self.timebase.change(self.chip.core.cycles, hz)

    def hz(self, name: str) -> float:
        """Return the frequency of a clock or an oscillator, which is zero if it is stopped."""
        if name not in _CONTROL:
            ring_hz = _RING_OSCILLATOR_HZ * (name == "rosc")
            return self._oscillators[name].hz if name in self._oscillators else ring_hz
        divider = self.read(_CONTROL[name] + _DIV) / _UNDIVIDED
        source = self._source(name)
        return self.hz(source) / (divider if divider >= 1 else 2**16) if source else 0

    def uses(self, pll: object) -> bool:
        """True if any clock still runs from this PLL."""
        return any(self._oscillators.get(source) is pll for _, source in self._connections())

    def check(self) -> None:
        """Refuse a clock that is too fast or has a stopped source. Call it after every change."""
        for name, source in self._connections():
            if not self.hz(source):
                self.chip.object_to(f"{name} runs from {source}, which is stopped or not ready")
        self._run_at(self.hz("clk_sys"))
        if self.system_hz > self.regulator.fastest_hz:
            self.chip.object_to(
                f"clk_sys at {self.system_hz / 1e6:g} MHz exceeds 133 MHz, or 200 MHz once the "
                "core has had 1.15 V for 1 ms"
            )
        self.chip.resets.update_gates()

    def read(self, offset: int) -> int:
        name = _CLOCK_AT.get(offset - _SELECTED)
        if name is None:
            return super().read(offset)
        if switching := {pair for pair in self._leaving if pair[0] == name}:
            self._leaving -= switching
            return 0
        return 1 << self._choice(name)

    def write(self, offset: int, value: int) -> None:
        if name := _CLOCK_AT.get(offset):
            before, auxiliary = self._source(name), self._auxiliary(name)
            exposed = self._on_auxiliary(name) or (name, auxiliary) in self._leaving
            super().write(offset, value)
            exposed |= name in _SOURCES and self._on_auxiliary(name)
            if exposed and self._auxiliary(name) != auxiliary:
                self.chip.object_to(f"{name}'s auxiliary source was changed while in use")
            if name in _SOURCES and before and self._source(name) != before:
                self._leaving |= {(name, before)}
        else:
            super().write(offset, value)
        self.check()

    def _choice(self, name: str) -> int:
        return self.read(_CONTROL[name]) % len(_SOURCES[name]) if name in _SOURCES else 0

    def _auxiliary(self, name: str) -> str:
        choice, sources = self.read(_CONTROL[name]) >> 5 & 7, _AUXILIARY_SOURCES[name]
        return sources[choice] if choice < len(sources) else "a pin"

    def _on_auxiliary(self, name: str) -> bool:
        if name in _SOURCES:
            return _SOURCES[name][self._choice(name)] == _AUXILIARY
        return bool(self.read(_CONTROL[name]) & _ENABLE)

    def _source(self, name: str) -> str | None:
        if self._on_auxiliary(name):
            return self._auxiliary(name)
        return _SOURCES[name][self._choice(name)] if name in _SOURCES else None

    def _connections(self) -> list[tuple[str, str]]:
        """Return each clock with its source, and with its old source during a switch."""
        present = [(name, source) for name in _CONTROL if (source := self._source(name))]
        return present + sorted(self._leaving)
