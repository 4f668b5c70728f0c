"""One RP2040, started from its boot ROM, with cycle-exact PIO timing.

The processor runs ahead of everything else by up to a few microseconds. The rest catches up,
event by event, before the processor touches a peripheral, and time jumps while it sleeps.
"""

import random
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.irq import IRQ
from rp2040py.rp2040 import RP2040

from ppmlink.emulator.chip.adapted import Core, Dma, Pio, Ppb, Timer, keep_bound
from ppmlink.emulator.chip.analogue import Adc, Pwm
from ppmlink.emulator.chip.block import ChipInterface, SiliconError
from ppmlink.emulator.chip.clocks import Clocks
from ppmlink.emulator.chip.faults import FaultLog, HardFaultError
from ppmlink.emulator.chip.flash import Flash
from ppmlink.emulator.chip.oscillators import Crystal, Pll, RingOscillator
from ppmlink.emulator.chip.pins import Pins
from ppmlink.emulator.chip.resets import PAGES, Gate, Resets
from ppmlink.emulator.chip.strict import StrictRunner
from ppmlink.emulator.chip.uart import Uart
from ppmlink.emulator.chip.usb_controller import UsbController
from ppmlink.emulator.chip.watchdog import Watchdog

_QUANTUM_CYCLES = 1000
_ROM_BYTES = 0x4000
_HARD_FAULT = 3
_PSM_WDSEL = 8
_OWN_NAME = b"ppmlink"


class Chip(ChipInterface):
    """The processor with its memory and peripherals.

    Time is kept in `core.cycles`, which `timebase` converts to nanoseconds. It keeps counting
    through a reset.
    """

    dma: Dma
    resets: Resets

    def __init__(
        self, flash: bytes, *, unique_id: bytes, noise: random.Random, strict: bool = False
    ) -> None:
        mcu: Any = RP2040()
        self.mcu, self.clock = mcu, mcu.clock
        mcu.logger = FaultLog(self)
        mcu.on_break = mcu.logger.trap
        mcu.simulator = self  # Otherwise rp2040py runs the PIO in a task of its own.
        self.core = mcu.core = Core(mcu)
        self.dma = mcu.dma = Dma(mcu, self.caution)
        self.pio = mcu.pio[0] = Pio(mcu, "PIO0", IRQ.PIO0_IRQ0, 0)
        self.adc = mcu.adc = Adc(self)
        self.pwm = mcu.pwm = Pwm(self)
        self.uart = mcu.uart[0] = Uart(self)
        self.usb = mcu.usb_ctrl = UsbController(self)
        self.flash = mcu.ssi = Flash(self, unique_id)
        self.crystal = mcu.xosc = Crystal(self)
        self.plls = {"pll_sys": Pll(self), "pll_usb": Pll(self)}
        self.clocks = mcu.clocks = Clocks(self, {"xosc": self.crystal, **self.plls})
        self.timebase = self.clocks.timebase
        self.watchdog = mcu.watchdog = Watchdog(self)
        self.resets = mcu.resets = Resets(self, self.watchdog)
        mcu.timer = Timer(mcu, self.caution)
        mcu.ppb = Ppb(mcu, "PPB")
        blocks = mcu.peripherals | {
            0x18000: self.flash,
            0x40008: self.clocks,
            0x4000C: self.resets,
            0x40024: self.crystal,
            0x40058: self.watchdog,
            0x40060: RingOscillator(self, noise),
            0x40064: self.clocks.regulator,
            PAGES["ADC"]: self.adc,
            PAGES["DMA"]: self.dma,
            PAGES["PIO0"]: self.pio,
            PAGES["PLL_SYS"]: self.plls["pll_sys"],
            PAGES["PLL_USB"]: self.plls["pll_usb"],
            PAGES["PWM"]: self.pwm,
            PAGES["TIMER"]: mcu.timer,
            PAGES["UART0"]: self.uart,
            PAGES["USBCTRL"]: self.usb,
        }
        mcu.peripherals = {page: Gate(self, block) for page, block in blocks.items()}
        self.pins = Pins(mcu, self.pio, self.timebase)
        keep_bound(mcu, *(f"{way}_uint{bits}" for way in ("read", "write") for bits in (8, 16, 32)))
        keep_bound(self.pio, "recompute_due", "check_changed_pins", "notify_due")

        self.in_bootsel = False
        """True once the ROM would start its USB drive. That is not emulated, so the chip idles."""
        self.recovers = False
        """Let a fault reach its handler and the watchdog reset the chip, rather than raise."""
        self._strict = StrictRunner(self, self.flash) if strict else None
        self._asleep = self._catching_up = False

        self._own_image = _OWN_NAME in flash
        mcu.load_bootrom(BOOTROM_B1)
        mcu.flash[: len(flash)] = flash
        mcu.sram[:] = noise.randbytes(len(mcu.sram))
        mcu.usb_dpram[:] = noise.randbytes(len(mcu.usb_dpram))
        self.resets.reset()

    @property
    def now_ns(self) -> float:
        """The time that the peripherals have reached."""
        return float(self.clock.nanos)

    @property
    def in_rom(self) -> bool:
        """Whether the boot ROM's code is running."""
        return bool(self.core.pc < _ROM_BYTES)

    def object_to(self, rule: str) -> None:
        """Raise for a broken rule. The boot ROM is exempt, since it works on the real chip."""
        if not self.in_rom:
            raise SiliconError(rule)

    def caution(self, rule: str) -> None:
        """Raise for a neglected precaution, but only in our image. Other images work without it."""
        if self._own_image:
            self.object_to(rule)

    def reset(self, *, by_watchdog: bool = False) -> None:
        """Restart from the boot ROM, as the RUN pin or the watchdog does."""
        mcu, cycles = self.mcu, self.core.cycles
        self.watchdog.stop()
        if not by_watchdog:
            self.watchdog.reset()
            mcu.psm.write_uint32(_PSM_WDSEL, 0)
        self.clocks.reset()  # while the cycles still tell when
        mcu.reset(preserve_flash=True, from_watchdog=by_watchdog)
        self.resets.reset()
        self.core.cycles = cycles
        self.restart_processor()

    def restart_processor(self) -> None:
        """Restart from the boot ROM as a debugger does, with clocks and peripherals running on."""
        cycles = self.core.cycles
        self.mcu.bootrom[0] = BOOTROM_B1[0]  # rp2040py lets a store through a null pointer in.
        self.core.reset()
        self.core.cycles = cycles
        self._asleep = False
        self.in_bootsel = self.watchdog.asks_for_bootsel
        if self._strict is not None:
            self._strict.clear()

    def run_to(self, time_ns: float) -> None:
        """Run to this time, or an instruction beyond it."""
        core = self.core
        while core.cycles < (cycle := self.timebase.cycle(time_ns)):
            if self._asleep or self.in_bootsel:
                core.cycles = max(core.cycles, self._advance(cycle, until_woken=True))
            else:
                try:
                    self.execute(min(cycle, core.cycles + _QUANTUM_CYCLES))
                except HardFaultError as fault:
                    if not self.recovers or core.ipsr == _HARD_FAULT:
                        raise
                    core.pc = fault.pc
                    core.exception_entry(_HARD_FAULT)
                # rp2040py would run a handler on waking even with interrupts masked.
                self._asleep, core.waiting = core.waiting, False
                self.catch_up()
            self._asleep = self._asleep and not self._interrupt_waits()
            if self.watchdog.fired:
                self.reset(by_watchdog=True)

    def execute(self, cycle: int) -> None:
        """Run the processor alone until `cycle`, or until it sleeps."""
        if self._strict is not None:
            self._strict.execute(cycle)
            return
        core, step = self.core, self.core.execute_instruction
        while core.cycles < cycle and not core.waiting:
            step()

    def catch_up(self) -> None:
        """Bring the peripherals up to the processor's time."""
        if not self._catching_up:
            self._advance(self.core.cycles, until_woken=False)

    def _interrupt_waits(self) -> bool:
        return (
            bool(self.core.pending_interrupts & self.core.enabled_interrupts) or self.watchdog.fired
        )

    def _advance(self, cycle: int, *, until_woken: bool) -> int:
        """Run the PIO, the DMA and the alarms up to `cycle`, and return the cycle reached.

        With `until_woken`, stop early at an interrupt that would wake the processor.
        """
        clock, dma, timebase = self.clock, self.dma, self.timebase
        run_pins, tick, ns = self.pins.run, clock.tick, timebase.ns
        end_ns = ns(cycle)
        self._catching_up = True
        try:
            while True:
                stop = cycle
                now_ns = clock.nanos
                alarm_ns = now_ns + clock.nanos_to_next_alarm
                if alarm_ns < end_ns and clock.has_scheduled_alarm:
                    alarm = timebase.cycle(alarm_ns)
                    stop = min(stop, alarm + (ns(alarm) < alarm_ns))
                dma.holding = True
                stop = run_pins(stop)
                dma.holding = False
                ahead_ns = (end_ns if stop == cycle else ns(stop)) - now_ns
                tick(ahead_ns if ahead_ns > 0 else 0)
                if dma.held:
                    dma.release()
                    tick(0)
                elif stop >= cycle or (until_woken and self._interrupt_waits()):
                    return stop
        finally:
            self._catching_up = False
