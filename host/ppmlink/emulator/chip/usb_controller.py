"""The chip's USB device controller, at the level of transactions, with the silicon's rules."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar

from rp2040py.irq import IRQ

from ppmlink.emulator.chip.block import Block, ChipInterface, SiliconError
from ppmlink.emulator.chip.usb_line import UsbLine

_ADDR_ENDP, _MAIN_CTRL, _SOF_RD, _SIE_CTRL, _SIE_STATUS = 0x00, 0x40, 0x48, 0x4C, 0x50
_BUFF_STATUS, _EP_STALL_ARM, _MUXING, _PWR, _INTE, _INTS = 0x58, 0x68, 0x74, 0x78, 0x90, 0x98
_BUFF_CPU_SHOULD_HANDLE = 0x5C
_PULLUP_EN, _EP0_INT_1BUF = 1 << 16, 1 << 29
SUSPENDED, RESUME, _SETUP_REC, BUS_RESET = 1 << 4, 1 << 11, 1 << 17, 1 << 19
_INTERRUPT_OF = {SUSPENDED: 1 << 14, RESUME: 1 << 15, _SETUP_REC: 1 << 16, BUS_RESET: 1 << 12}
_BUFF_INTERRUPT, _SOF_INTERRUPT = 1 << 4, 1 << 17
# What must be set before the pull-up: register, bits, name.
_PRECONDITIONS = (
    (_MUXING, 0b1001, "TO_PHY and SOFTCON"),
    (_PWR, 0b1100, "the VBUS override"),
    (_MAIN_CTRL, 0b1, "CONTROLLER_EN"),
    (_SIE_CTRL, _EP0_INT_1BUF, "EP0_INT_1BUF"),
)

_BUFFER_CONTROLS, _EP0_BUFFER, _FIRST_FREE_BUFFER = 0x80, 0x100, 0x180
_LENGTH, _AVAILABLE, _STALL, _DATA1, _FULL = 0x3FF, 1 << 10, 1 << 11, 1 << 13, 1 << 15
_FIRST = 1 << 12  # in the first half of a buffer control: start again from this half
_ENABLE, _DOUBLE_BUFFERED = 1 << 31, 1 << 30
_INTERRUPT_PER_BUFFER, _INTERRUPT_PER_PAIR = 1 << 29, 1 << 28
_BULK = 2
_SETTLE_CYCLES = 12
_E15_WINDOW_US = (800, 998)
PACKET_BYTES = 64
IN = 0x80


class Handshake(Enum):
    """Why a transaction moved no data."""

    NAK = 1
    STALL = 2
    SILENCE = 3


@dataclass(frozen=True)
class Buffer:
    """An endpoint's buffer, which the firmware has made available."""

    index: int  # 2 * endpoint number, plus 1 for OUT
    half: int  # 1 for the second buffer of a double-buffered endpoint
    offset: int
    length: int
    data1: bool


class UsbController(Block):
    """The device's side of the bus.

    The host calls `find` when it sends a token, and `take` or `give` when the transaction ends.
    """

    WRITE_TO_CLEAR: ClassVar[frozenset[int]] = frozenset({_SIE_STATUS, _BUFF_STATUS})

    def __init__(self, chip: ChipInterface) -> None:
        super().__init__(chip)
        self.on_change: Callable[[], None] = lambda: None
        """Called when the pull-up changes or a buffer becomes available."""
        self.line = UsbLine(chip)
        self._memory = chip.mcu.usb_dpram
        # By index and half: each buffer control's value and the cycle of its last change.
        self._controls: dict[tuple[int, int], tuple[int, int]] = {}
        self._armed: dict[tuple[int, int], Buffer] = {}
        # By index: the half to use next, and one that completed while BUFF_STATUS was still set.
        self._turn: dict[int, int] = {}
        self._unannounced: dict[int, int] = {}
        self._sof_ns = 0.0
        self._sof_pending = self._attached = False

    @property
    def attached(self) -> bool:
        """Whether the pull-up is on."""
        return self._attached

    def reset(self) -> None:
        super().reset()
        for state in (self._controls, self._armed, self._turn, self._unannounced):
            state.clear()
        self._sof_pending = False
        self.line.route(self.registers)
        self._update()

    def read(self, offset: int) -> int:
        if offset == _SIE_STATUS:
            return super().read(offset) | self.line.status
        if offset == _SOF_RD:
            self._sof_pending = False
            self._update()
        return self._interrupts() if offset == _INTS else super().read(offset)

    def write(self, offset: int, value: int) -> None:
        super().write(offset, value)
        if offset >= _MUXING:
            self.line.route(self.registers)
        if offset == _BUFF_STATUS:
            for index in [index for index in self._unannounced if value >> index & 1]:
                self._announce(index, self._unannounced.pop(index))
        self._update()

    def _interrupts(self) -> int:
        registers = self.registers
        raw = _SOF_INTERRUPT * self._sof_pending | _BUFF_INTERRUPT * bool(
            registers.get(_BUFF_STATUS)
        )
        if status := registers.get(_SIE_STATUS):
            raw |= sum(bit for flag, bit in _INTERRUPT_OF.items() if status & flag)
        return raw & registers.get(_INTE, 0)

    def _update(self) -> None:
        self.chip.mcu.set_interrupt(IRQ.USBCTRL, bool(self._interrupts()))
        if self._attached != bool(self.registers.get(_SIE_CTRL, 0) & _PULLUP_EN):
            self._attached = not self._attached
            if self._attached:
                self._check_ready()
            self.on_change()

    def _check_ready(self) -> None:
        for offset, bits, name in _PRECONDITIONS:
            if self.read(offset) & bits != bits:
                raise SiliconError(f"the USB pull-up was enabled before {name}")
        if any(self._memory[8:_EP0_BUFFER]):
            self.chip.caution("the USB pull-up was enabled before buffer memory was cleared")

    def signal(self, flag: int) -> None:
        """Set the status flag that says that the bus was reset, suspended or resumed."""
        self.registers[_SIE_STATUS] = self.registers.get(_SIE_STATUS, 0) | flag
        self._update()

    def start_of_frame(self) -> None:
        """Take a start-of-frame (SOF) packet."""
        self._sof_pending, self._sof_ns = True, self.chip.clock.nanos
        self._update()

    def setup(self, address: int, packet: bytes) -> bool:
        """Take a SETUP transaction, and return whether the device answered."""
        if address != self.read(_ADDR_ENDP) & 0x7F or not self.line.hears_host:
            return False
        self._memory[:8] = packet
        self.registers[_EP_STALL_ARM] = 0
        self.signal(_SETUP_REC)
        return True

    def find(self, address: int, endpoint: int) -> Buffer | Handshake:
        """Return the buffer that a token for this endpoint would use, or why there is none."""
        index = 2 * (endpoint & 15) + (not endpoint & IN)
        enabled = self._endpoint_control(index) & _ENABLE
        if address != self.registers.get(_ADDR_ENDP, 0) & 0x7F or not enabled:
            return Handshake.SILENCE
        stall_armed = index > 1 or self.read(_EP_STALL_ARM) >> index & 1
        if self._control(index, 0) & _STALL and stall_armed:
            return Handshake.STALL
        return self._armed.get((index, self._next_half(index)), Handshake.NAK)

    def take(self, buffer: Buffer) -> bytes:
        """End an IN transaction."""
        data = bytes(self._memory[buffer.offset : buffer.offset + buffer.length])
        self._complete(buffer, buffer.length)
        return data

    def give(self, buffer: Buffer, data: bytes) -> None:
        """End an OUT transaction."""
        if len(data) > buffer.length:
            raise SiliconError(f"{len(data)} bytes arrived for a USB buffer of {buffer.length}")
        self._memory[buffer.offset : buffer.offset + len(data)] = data
        self._complete(buffer, len(data) | _FULL)

    def _complete(self, buffer: Buffer, status: int) -> None:
        """Hand a buffer back to the firmware, and raise its interrupt if one is due."""
        index, half = buffer.index, buffer.half
        if self._armed.pop((index, half), None) is not buffer:
            raise SiliconError("a USB buffer was withdrawn while the host was using it")
        self._set_control(index, half, status | _DATA1 * buffer.data1)
        endpoint = self._endpoint_control(index)
        if endpoint & _DOUBLE_BUFFERED:
            self._turn[index] = 1 - half
        if endpoint & _INTERRUPT_PER_BUFFER or (half and endpoint & _INTERRUPT_PER_PAIR):
            if self.read(_BUFF_STATUS) >> index & 1 and endpoint & _DOUBLE_BUFFERED:
                self._unannounced[index] = half
            else:
                self._announce(index, half)
        self._update()

    def _announce(self, index: int, half: int) -> None:
        """Flag a completed buffer in BUFF_STATUS, and record which half it was."""
        self.registers[_BUFF_STATUS] = self.read(_BUFF_STATUS) | 1 << index
        others = self.read(_BUFF_CPU_SHOULD_HANDLE) & ~(1 << index)
        self.registers[_BUFF_CPU_SHOULD_HANDLE] = others | half << index

    def _endpoint_control(self, index: int) -> int:
        if index < 2:
            return _ENABLE | _INTERRUPT_PER_BUFFER
        return int.from_bytes(self._memory[4 * index : 4 * index + 4], "little")

    def _control(self, index: int, half: int) -> int:
        return self._controls.get((index, half), (0, 0))[0]

    def _set_control(self, index: int, half: int, value: int) -> None:
        struct.pack_into("<H", self._memory, _BUFFER_CONTROLS + 4 * index + 2 * half, value)
        self._controls[index, half] = (value, self.chip.core.cycles)

    def _next_half(self, index: int) -> int:
        double = self._endpoint_control(index) & _DOUBLE_BUFFERED
        return self._turn.get(index, 0) if double and not self._control(index, 0) & _FIRST else 0

    def dpram_updated(self, offset: int, value: int) -> None:
        """rp2040py calls this after each write to buffer memory, with the whole word."""
        if offset >= _EP0_BUFFER:
            for buffer in self._armed.values():
                if buffer.offset <= offset < buffer.offset + buffer.length:
                    raise SiliconError("a USB buffer was written to while it was available")
        elif offset >= _BUFFER_CONTROLS:
            index = (offset - _BUFFER_CONTROLS) // 4
            halves = enumerate((value & 0xFFFF, value >> 16 & 0xFFFF))
            # Before catching up, in which the other half may complete.
            changed = [(half, new) for half, new in halves if new != self._control(index, half)]
            self.chip.catch_up()
            for half, new in changed:
                self._control_written(index, half, new)
            self.on_change()
        elif objection := self.chip.resets.objection("USBCTRL"):
            self.chip.object_to(objection)

    def _control_written(self, index: int, half: int, value: int) -> None:
        """Take a write to one half of a buffer control word, which may arm that buffer."""
        cycle = self.chip.core.cycles
        before, since = self._controls.get((index, half), (0, 0))
        self._set_control(index, half, value)
        self._armed.pop((index, half), None)
        if value & _AVAILABLE:
            # The controller cannot come to this half while it waits for the other.
            watched = half == self._next_half(index) or (index, 1 - half) in self._armed
            if watched and (before != value & ~_AVAILABLE or cycle - since < _SETTLE_CYCLES):
                raise SiliconError(
                    f"AVAILABLE was set less than {_SETTLE_CYCLES} cycles after the rest of a USB "
                    "buffer's control word"
                )
            self._armed[index, half] = self._checked_buffer(index, half, value, cycle)

    def _checked_buffer(self, index: int, half: int, value: int, cycle: int) -> Buffer:
        """Return the buffer that a control word arms, after checking it against the rules."""
        is_in, control = index % 2 == 0, self._endpoint_control(index)
        if bool(value & _FULL) != is_in:
            raise SiliconError("FULL must be set in a USB IN buffer, and clear in an OUT buffer")
        if value & _LENGTH > PACKET_BYTES:
            raise SiliconError(f"a USB buffer of {value & _LENGTH} bytes exceeds a packet")
        if half and not control & _DOUBLE_BUFFERED:
            raise SiliconError("a second USB buffer was armed on a single-buffered endpoint")
        offset = _EP0_BUFFER
        if index > 1:
            offset, kind = (control & 0xFFFF) + half * PACKET_BYTES, control >> 26 & 3
            shared = any(other.offset == offset for other in self._armed.values())
            if offset % PACKET_BYTES or offset < _FIRST_FREE_BUFFER or shared:
                raise SiliconError("a USB endpoint needs aligned buffers of its own")
            if kind < _BULK:
                raise SiliconError("a serial port's endpoints are of the bulk or interrupt type")
            in_frame_us = (self.chip.clocks.timebase.ns(cycle) - self._sof_ns) / 1000
            if is_in and kind == _BULK and _E15_WINDOW_US[0] <= in_frame_us <= _E15_WINDOW_US[1]:
                self.chip.caution("a bulk IN buffer was armed late in a frame (erratum E15)")
        return Buffer(index, half, offset, value & _LENGTH, bool(value & _DATA1))
