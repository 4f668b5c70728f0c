"""A full-speed USB bus as a host controller drives it: frames, transactions and transfers.

Each operation that takes time is a generator, which yields the microseconds to wait.
"""

import math
import struct
from collections.abc import Generator
from typing import NamedTuple, TypeVar

from ppmlink.emulator.chip.block import SiliconError
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.emulator.chip.usb_controller import IN, PACKET_BYTES, Buffer, Handshake

T = TypeVar("T")
Steps = Generator[float, None, T]

_FRAME_US = 1000
_SOF_US = 4
# A transaction costs its data and 13 more byte times, which allows 19 full packets in a frame.
_OVERHEAD_BYTES = 13
_BYTE_US = 8 / 12
_RETRY_US = 20
_CONTROL_TIMEOUT_US = 50_000


class Request(NamedTuple):
    """A SETUP packet."""

    kind: int
    request: int
    value: int = 0
    target: int = 0
    length: int = 0


class Bus:
    """The host controller's side of the bus, which checks the device's data toggles and lengths."""

    def __init__(self, chip: Chip) -> None:
        self._usb, self._clock, self._caution = chip.usb, chip.clock, chip.caution
        self._sof_alarm = chip.clock.create_alarm(self._start_frame)
        self._frame_us = 0.0
        self.neighbour: Bus | None = None
        """The bus of another device behind the same transaction translator of a hub."""
        self.last_packet_us = -math.inf
        self.address = 0
        self.data1: dict[int, bool] = {}
        """The next toggle of each endpoint; DATA0 if absent."""

    def start_frames(self) -> None:
        """Send a SOF every millisecond from now on."""
        self._sof_alarm.schedule(0)

    def stop_frames(self) -> None:
        """Let the bus fall idle."""
        self._sof_alarm.cancel()

    def _start_frame(self) -> None:
        self._frame_us = self._clock.micros
        self._sof_alarm.schedule(_FRAME_US * 1000)
        self._usb.start_of_frame()

    def _token(self, size: int) -> Steps[None]:
        """Wait for a frame with room for the transaction."""
        if self.neighbour and self._clock.micros - self.neighbour.last_packet_us < _FRAME_US:
            yield _duration_us(PACKET_BYTES)  # They take turns.
        left_us = self._frame_us + _FRAME_US - self._clock.micros
        if 0 <= left_us < _duration_us(size):
            yield left_us + _SOF_US

    def _accepted(self, endpoint: int, buffer: Buffer) -> bool:
        """Check and advance the data toggle, and return whether the packet is new.

        A packet with the wrong toggle is taken for a repeat, so it is acknowledged and dropped.
        """
        expected = self.data1.get(endpoint, False)
        if buffer.length == PACKET_BYTES:
            self.last_packet_us = self._clock.micros
        if buffer.data1 != expected:
            self._caution(f"USB endpoint {endpoint:#04x} has the wrong data toggle")
        self.data1[endpoint] = not (buffer.data1 if endpoint & IN else expected)
        return buffer.data1 == expected

    def read(self, endpoint: int) -> Steps[bytes | Handshake]:
        """Run one IN transaction, and return its data or the reason that there were none."""
        yield from self._token(PACKET_BYTES)
        buffer = self._usb.find(self.address, endpoint)
        yield _duration_us(0 if isinstance(buffer, Handshake) else buffer.length)
        if isinstance(buffer, Handshake):
            return buffer
        accepted, data = self._accepted(endpoint, buffer), self._usb.take(buffer)
        return data if accepted else Handshake.NAK

    def write(self, endpoint: int, data: bytes) -> Steps[bytes | Handshake]:
        """Run one OUT transaction. The data cross the bus even if the device refuses them."""
        yield from self._token(len(data))
        buffer = self._usb.find(self.address, endpoint)
        yield _duration_us(len(data))
        if isinstance(buffer, Handshake):
            return buffer
        if self._accepted(endpoint, buffer):
            self._usb.give(buffer, data)
        return data

    def _stage(self, data: bytes | None) -> Steps[bytes | None]:
        """Run one stage of a control transfer, retrying after each NAK. Return None on a stall.

        The stage is an OUT transaction with `data`, or an IN transaction if `data` is None.
        """
        deadline_us = self._clock.micros + _CONTROL_TIMEOUT_US
        while self._clock.micros < deadline_us:
            outcome = yield from (self.read(IN) if data is None else self.write(0, data))
            if outcome is Handshake.SILENCE:
                raise SiliconError(f"the device left USB address {self.address} in mid-transfer")
            if outcome is not Handshake.NAK:
                return None if isinstance(outcome, Handshake) else outcome
            yield _RETRY_US
        raise SiliconError("a USB control request got neither an answer nor a stall")

    def begin(self, request: Request) -> Steps[None]:
        """Run only the SETUP stage of a control transfer."""
        yield from self._token(8)
        yield _duration_us(8)
        if not self._usb.setup(self.address, struct.pack("<BBHHH", *request)):
            raise SiliconError(f"the device does not answer at USB address {self.address}")
        self.data1[0] = self.data1[IN] = True
        yield _RETRY_US

    def control(self, request: Request, data: bytes = b"") -> Steps[bytes | None]:
        """Run a whole control transfer. Return what the device sent, or None if it stalled."""
        yield from self.begin(request)
        if not (request.kind & IN and request.length):
            if data and (yield from self._stage(data)) is None:
                return None
            self.data1[IN] = True
            status = yield from self._stage(None)
            if status:
                raise SiliconError("a USB status stage carried data")
            return status
        reply = b""
        while len(reply) < request.length:
            packet = yield from self._stage(None)
            if packet is None:
                return None
            reply += packet
            if len(packet) < PACKET_BYTES:
                break
        if len(reply) > request.length:
            raise SiliconError(
                f"a USB reply of {len(reply)} bytes exceeds wLength {request.length}"
            )
        return None if (yield from self._stage(b"")) is None else reply


def _duration_us(size: int) -> float:
    return (size + _OVERHEAD_BYTES) * _BYTE_US
