"""The reset controller, and the gate that checks each access to a peripheral.

rp2040py's own reset controller resets nothing.
"""

from typing import Any, ClassVar

from ppmlink.emulator.chip.block import Block, ChipInterface
from ppmlink.emulator.chip.watchdog import TICK_HZ, Watchdog

_RESET, _WDSEL, _RESET_DONE = 0x0, 0x4, 0x8
_ALL = 0x1FFFFFF
_PAD_RESET_VALUE = 0x56
# Each block that has a reset, in the order of their bits, and the page of its registers.
# fmt: off
PAGES = {
    "ADC": 0x4004C, "BUSCTRL": 0x40030, "DMA": 0x50000, "I2C0": 0x40044, "I2C1": 0x40048,
    "IO_BANK0": 0x40014, "IO_QSPI": 0x40018, "JTAG": 0, "PADS_BANK0": 0x4001C,
    "PADS_QSPI": 0x40020, "PIO0": 0x50200, "PIO1": 0x50300, "PLL_SYS": 0x40028,
    "PLL_USB": 0x4002C, "PWM": 0x40050, "RTC": 0x4005C, "SPI0": 0x4003C, "SPI1": 0x40040,
    "SYSCFG": 0x40004, "SYSINFO": 0x40000, "TBMAN": 0x4006C, "TIMER": 0x40054, "UART0": 0x40034,
    "UART1": 0x40038, "USBCTRL": 0x50110,
}
# fmt: on
_BITS = {name: 1 << bit for bit, name in enumerate(PAGES)}
_MODELLED = ("ADC", "DMA", "PIO0", "PLL_SYS", "PLL_USB", "PWM", "TIMER", "UART0", "USBCTRL")
# These leave reset only while a clock of their own runs.
_OWN_CLOCKS = {"ADC": "clk_adc", "UART0": "clk_peri", "USBCTRL": "clk_usb"}
# The emulator's timing of these blocks assumes these frequencies.
_NEEDS_HZ = {
    "ADC": {"clk_adc": 48e6},
    "TIMER": {"the tick": TICK_HZ},
    "USBCTRL": {"clk_usb": 48e6},
}
_SLOWEST_FOR_USB_HZ = 1.1 * 48e6  # erratum RP2040-E16


class Gate:
    """A wrapper that checks each access to a peripheral, and first brings it up to date."""

    def __init__(self, chip: ChipInterface, block: Any) -> None:
        self._chip, self.block = chip, block
        self.objection: str | None = None
        """Why the block may not be used at present."""
        self.held = False
        """True while the block is in reset. The vendor's SDK accesses such blocks, to no effect."""

    def read_uint32(self, offset: int) -> int:
        if self.objection:
            (self._chip.caution if self.held else self._chip.object_to)(self.objection)
        self._chip.catch_up()
        return int(self.block.read_uint32(offset))

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        if self.objection:
            (self._chip.caution if self.held else self._chip.object_to)(self.objection)
            if self.held and not self._chip.in_rom:
                return
        self._chip.catch_up()
        self.block.write_uint32_atomic(offset, value, alias)


class Resets(Block):
    """The reset controller. Setting a block's bit returns the block to its power-on state.

    After the bit is cleared, the block can be used only once the firmware has read RESET_DONE.
    """

    RESET_VALUES: ClassVar[dict[int, int]] = {_RESET: _ALL}

    def __init__(self, chip: ChipInterface, watchdog: Watchdog) -> None:
        super().__init__(chip)
        self._watchdog, self._unfinished = watchdog, _ALL

    @property
    def wdsel(self) -> int:
        """The blocks that a watchdog reset reaches."""
        return self.read(_WDSEL)

    def objection(self, name: str) -> str | None:
        """Return the reason that this block may not be used at present, or None if it may."""
        if self._unfinished & _BITS[name]:
            held = self.registers[_RESET] & _BITS[name]
            return f"{name} was used {'while in reset' if held else 'before RESET_DONE'}"
        for clock, needed_hz in _NEEDS_HZ.get(name, {}).items():
            hz = self._watchdog.tick_hz if name == "TIMER" else self.chip.clocks.hz(clock)
            if hz != needed_hz:
                return f"{name} was used with {clock} at {hz / 1e6:g} MHz, not {needed_hz / 1e6:g}"
        if name == "UART0" and not self.chip.clocks.hz("clk_peri"):
            return "UART0 was used with clk_peri stopped"
        if name == "USBCTRL" and self.chip.clocks.system_hz < _SLOWEST_FOR_USB_HZ:
            return "USBCTRL was used with clk_sys less than 10% above clk_usb (erratum E16)"
        return None

    def update_gates(self) -> None:
        """Open or close each block's gate, after a change to resets or clocks."""
        gates = self.chip.mcu.peripherals
        for name, page in PAGES.items():
            if page:
                gates[page].objection = self.objection(name)
                gates[page].held = bool(self.registers[_RESET] & _BITS[name])

    def reset(self) -> None:
        super().reset()
        self._reset_blocks(_ALL)

    def read(self, offset: int) -> int:
        if offset != _RESET_DONE:
            return super().read(offset)
        done = ~self._unfinished & _ALL  # so the first look after a release finds it unfinished
        if self._unfinished != self.registers[_RESET]:
            self._unfinished = self.registers[_RESET]
            self.update_gates()
        return done

    def write(self, offset: int, value: int) -> None:
        before = self.registers[_RESET]
        super().write(offset, value & _ALL)
        entering, leaving = self.registers[_RESET] & ~before, before & ~self.registers[_RESET]
        for name, clock in _OWN_CLOCKS.items():
            if leaving & _BITS[name] and not self.chip.clocks.hz(clock):
                self.chip.object_to(f"{name} was released without {clock}: no RESET_DONE comes")
        for name in ("PLL_SYS", "PLL_USB"):
            pll = self.chip.mcu.peripherals[PAGES[name]].block
            if entering & _BITS[name] and self.chip.clocks.uses(pll):
                self.chip.object_to(f"{name.lower()} was reset while a clock runs from it")
        if leaving & _BITS["USBCTRL"] and self.chip.in_rom:  # It found no program that it accepts.
            self.chip.in_bootsel = True
        self._reset_blocks(entering)

    def _reset_blocks(self, bits: int) -> None:
        chip = self.chip
        self._unfinished |= bits
        for name in _MODELLED:
            if bits & _BITS[name]:
                chip.mcu.peripherals[PAGES[name]].block.reset()
        functions, pads = bits & _BITS["IO_BANK0"], bits & _BITS["PADS_BANK0"]
        for pin in chip.mcu.gpio if functions or pads else ():
            if functions:
                pin.ctrl = 0x1F
            if pads:
                pin.pad_value = _PAD_RESET_VALUE
            pin.check_for_updates()
        self.update_gates()
