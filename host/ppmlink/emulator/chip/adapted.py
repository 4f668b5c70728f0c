"""Subclasses of rp2040py's own blocks, with the hooks and corrections that the emulator needs."""

from collections.abc import Callable
from typing import Any

from rp2040py.cortex_m0_core import CortexM0Core
from rp2040py.peripherals.dma import (
    BUSY,
    CHAN_ABORT,
    CHANNEL_REGISTERS_SIZE,
    EN,
    READ_ADDR_REGS,
    RING_SEL,
    RPDMA,
    TRIGGER_REGS,
    WRITE_ADDR_REGS,
    RPDMAChannel,
)
from rp2040py.peripherals.pio import RPPIO
from rp2040py.peripherals.ppb import RPPPB
from rp2040py.peripherals.timer import ALARM_REGS, RPTimer

from ppmlink.emulator.chip.block import SiliconError

# Entering a handler stacks the registers and fetches the vector. Returning unstacks them, which
# costs about the same, less the branch.
_ENTRY_CYCLES, _RETURN_CYCLES = 15, 13
_PIO_CTRL = 0
_FIFOS_AND_FLAGS = range(0x04, 0x30)
_SHIFTCTRL = range(0xD0, 0x130, 0x18)  # of each machine
_FIFO_JOINS = 0b11 << 30
_FIRST_TIMER_REQUEST = 0x3B
_SCR = 0xD10
_ADDRESS_REGISTERS = frozenset((*READ_ADDR_REGS, *WRITE_ADDR_REGS))


def keep_bound(block: object, *methods: str) -> None:
    """Cache the bound methods on the object, which halves the time of an instruction.

    Compiled rp2040py would otherwise bind them afresh at every call.
    """
    for name in methods:
        setattr(block, name, getattr(block, name))


class Core(CortexM0Core):
    """The processor, with the cycles that it takes to enter and leave an interrupt handler."""

    __slots__ = ()

    def exception_entry(self, exception_number: int) -> None:
        super().exception_entry(exception_number)
        self.cycles += _ENTRY_CYCLES
        if self.vtor & 0xFF or not self.pc & 1:
            raise SiliconError("the vector table is not aligned, or an entry lacks the Thumb bit")

    def exception_return(self, exc_return: int) -> None:
        super().exception_return(exc_return)
        self.cycles += _RETURN_CYCLES


class Pio(RPPIO):
    """A PIO block that keeps track of which pins its state machines drive and read."""

    driven_pins: frozenset[int] = frozenset()
    """The OUT pins of the machines that are running."""
    echo_pin: int | None = None
    """The driven pin that another running machine reads, if there is one."""
    reconfigured = True
    """Set whenever a program or a setting may have changed. Its reader clears it."""

    def reset(self) -> None:
        RPPIO.reset(self)
        self.reconfigured = True
        self._note_pins()

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        if offset in _FIFOS_AND_FLAGS:
            RPPIO.write_uint32_atomic(self, offset, value, atomic_type)
            return
        self.reconfigured = True
        machine = self.machines[_SHIFTCTRL.index(offset)] if offset in _SHIFTCTRL else None
        before = machine.shift_ctrl if machine else 0
        RPPIO.write_uint32_atomic(self, offset, value, atomic_type)
        if offset == _PIO_CTRL:
            self._note_pins()
        elif machine and (machine.shift_ctrl ^ before) & _FIFO_JOINS:
            # This empties both FIFOs on the chip, and is how the vendor's SDK clears them.
            machine.tx_fifo.reset()
            machine.rx_fifo.reset()
            self.rp2040.dma.set_dreq(machine.dreq_tx)
            self.rp2040.dma.clear_dreq(machine.dreq_rx)

    def _note_pins(self) -> None:
        running = [machine for machine in self.machines if machine.enabled]
        self.driven_pins = frozenset(machine.out_base for machine in running if machine.out_count)
        readers = [machine for machine in running if not machine.out_count]
        read = {pin for machine in readers for pin in (machine.in_base, machine.jmp_pin)}
        self.echo_pin = min(self.driven_pins & read, default=None)

    def check_interrupts(self) -> None:
        if self.irq0_int_enable or self.irq1_int_enable:  # The check is slow, and made per word.
            super().check_interrupts()


class Dma(RPDMA):
    """The DMA controller, with checks of alignment and of errata E12 and E13.

    It defers requests while the PIO runs ahead of the clock, so that each transfer happens at the
    right time.
    """

    def __init__(self, mcu: Any, caution: Callable[[str], None]) -> None:
        super().__init__(mcu, "DMA")
        self._caution = caution
        self.holding = False
        self.held: list[int] = []

    def set_dreq(self, dreq_channel: int) -> None:
        if self.holding:
            self.held.append(dreq_channel)
        elif not self.dreq.get(dreq_channel):
            self.dreq[dreq_channel] = True
            for channel in self.channels:
                if channel._treq_value == dreq_channel and channel.active:
                    channel.schedule_transfer()

    def get_timer(self, treq: int) -> float:
        # rp2040py asks after every transfer, and is slow to find that a peripheral has no timer.
        return super().get_timer(treq) if treq >= _FIRST_TIMER_REQUEST else 0

    def release(self) -> None:
        """Make the requests that were held."""
        while self.held:
            self.set_dreq(self.held.pop())

    def reset(self) -> None:
        super().reset()
        for channel in self.channels:
            channel._ctrl &= ~BUSY
            channel._trans_count = 0

    def read_uint32(self, offset: int) -> int:
        if offset >= CHANNEL_REGISTERS_SIZE:
            return 0 if offset == CHAN_ABORT else super().read_uint32(offset)
        channel, register = self.channels[offset >> 6], offset & 0x3F
        if register in _ADDRESS_REGISTERS and channel._ring_mask and channel.active:
            raise SiliconError("a DMA address was read during a ring transfer (erratum E12)")
        return channel.read_uint32(register)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == CHAN_ABORT:
            for channel in self.channels:
                if value >> channel.index & 1:
                    self._prepare_abort(channel)
        super().write_uint32(offset, value)
        if offset < CHANNEL_REGISTERS_SIZE and offset & 0x3F in TRIGGER_REGS:
            _check_alignment(self.channels[offset >> 6])

    def _prepare_abort(self, channel: RPDMAChannel) -> None:
        if channel._ctrl & EN or channel._chain_to != channel.index:
            self._caution("a DMA channel was aborted while enabled or chained (erratum E13)")
        channel._trans_count = 0


def _check_alignment(channel: RPDMAChannel) -> None:
    ring = channel._write_addr if channel._ctrl & RING_SEL else channel._read_addr
    if ring & channel._ring_mask:
        raise SiliconError(f"the DMA ring at {ring:#010x} is not aligned to its size")
    if (channel._read_addr | channel._write_addr) % channel._data_size:
        raise SiliconError("a DMA address is not aligned to the size of a transfer")


class Timer(RPTimer):
    """The timer, which refuses an alarm in the past, since that would ring 71 minutes late."""

    def __init__(self, mcu: Any, caution: Callable[[str], None]) -> None:
        super().__init__(mcu, "TIMER")
        self._caution = caution

    def write_uint32(self, offset: int, value: int) -> None:
        if offset in ALARM_REGS and int(value - self._micros()) >> 31 & 1:
            self._caution("a timer alarm was set for a time that has passed")
        super().write_uint32(offset, value)


class Ppb(RPPPB):
    """The private peripheral bus, with a system control register that only holds its value."""

    _control = 0

    def read_uint32(self, offset: int) -> int:
        return self._control if offset == _SCR else super().read_uint32(offset)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == _SCR:
            self._control = value
        else:
            super().write_uint32(offset, value)
