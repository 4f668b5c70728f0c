"""A strict USB host with a serial port open on the emulated chip."""

import math
from collections import deque

from ppmlink.emulator.chip.block import SiliconError
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.emulator.chip.usb_controller import (
    BUS_RESET,
    PACKET_BYTES,
    RESUME,
    SUSPENDED,
    Handshake,
)
from ppmlink.emulator.usb.bus import Bus, Steps
from ppmlink.emulator.usb.systems import Enumeration

_DEBOUNCE_US = 1000  # Real hosts wait 100 ms; the device does nothing meanwhile.
_RESET_US = 10_000
_RECOVERY_US = 10_000
_SUSPEND_US = 3000
_POLL_US = 10  # from a buffer becoming available to the host's next token
_UNTIL_CHANGE = math.inf
# A read ends at a short packet or at this size; until then the program sees none of it.
_READ_BYTES = {"linux": 128, "windows": 4096, "macos": 4096}
# Beyond this much unread data, the system stops asking for more.
_UNREAD_BYTES = 16 * 1024


class UsbHost:
    """The computer's end of the port. A program calls `send`, and reads from `from_board`."""

    def __init__(self, chip: Chip, system: str, *, busy: bool = False, retry_us: int = 0) -> None:
        self._usb, self._system, self._clock = chip.usb, system, chip.clock
        self._busy, self._retry_us = busy, retry_us
        self._retry_at_us: dict[int, float] = {}
        self.bus = Bus(chip)
        self.to_board = bytearray()
        self.from_board = bytearray()
        self.reading = True
        self.port: Enumeration | None = None
        """Set while the port is open. A program that holds an earlier one has lost its device."""
        self._jobs: deque[Steps[object]] = deque()
        self._steps: Steps[None] | None = None
        self._waits = self._suspended = False
        self._plugged = True
        self._alarm = chip.clock.create_alarm(self._step)
        chip.usb.on_change = self.wake

    def send(self, data: bytes) -> None:
        """Start these bytes on their way to the board."""
        self.to_board += data
        self.wake()

    def submit(self, job: Steps[object]) -> None:
        """Run these steps, such as `bus.control(...)`, between two bulk transactions."""
        self._jobs.append(job)
        self.wake()

    def wake(self) -> None:
        """Resume the host after a change that it may be waiting for."""
        if (self._usb.attached and self._plugged) != (self._steps is not None):
            self._restart()
        elif self._waits:
            self._waits = False
            self._alarm.schedule(_POLL_US * 1000)

    def plug(self, plugged: bool) -> None:
        """Connect or cut the data lines. The board keeps its power, and sees a cut as a suspend."""
        self._plugged = plugged
        if not plugged:
            self._usb.signal(SUSPENDED)
        self.wake()

    def reset_bus(self) -> None:
        """Reset the device and enumerate it afresh, whatever is under way."""
        self._restart()

    def suspend(self, duration_us: float) -> Steps[None]:
        """Suspend the bus for a while. The result is a job to pass to `submit`."""
        self.bus.stop_frames()
        yield _SUSPEND_US
        self._usb.signal(SUSPENDED)
        yield duration_us
        self._usb.signal(RESUME | SUSPENDED)  # The second is raised by any change of that state.
        self.bus.start_frames()
        yield _RECOVERY_US

    def _restart(self) -> None:
        self.port = None
        self._waits = False
        self.to_board.clear()
        self._jobs.clear()
        self.bus.stop_frames()
        self._alarm.cancel()
        self._steps = self._serve() if self._usb.attached and self._plugged else None
        if self._steps is not None:
            self._alarm.schedule(_DEBOUNCE_US * 1000)

    def _step(self) -> None:
        wait_us = _UNTIL_CHANGE if self._steps is None else next(self._steps, _UNTIL_CHANGE)
        self._waits = wait_us == _UNTIL_CHANGE
        if not self._waits:
            self._alarm.schedule(wait_us * 1000)

    def _reset(self) -> Steps[None]:
        self.bus.stop_frames()
        self._usb.signal(BUS_RESET)
        self._usb.line.drive(in_reset=True)
        yield _RESET_US
        self._usb.line.drive(in_reset=False, busy=self._busy)
        self.bus.address = 0
        self.bus.start_frames()
        yield _RECOVERY_US

    def _serve(self) -> Steps[None]:
        """Enumerate the device, and then move bulk data in both directions for ever."""
        port = Enumeration(self.bus, self._reset)
        yield from port.run(self._system)
        self.from_board.clear()
        self.port = port
        unfinished = bytearray()
        while True:
            while self._jobs:
                yield from self._jobs.popleft()
            started_us = self._clock.micros
            if self.to_board and self._due(port.bulk_out):
                packet = bytes(self.to_board[:PACKET_BYTES])
                outcome = yield from self.bus.write(port.bulk_out, packet)
                if self._moved(port.bulk_out, outcome) is not None:
                    del self.to_board[: len(packet)]
            if self._wants_data() and self._due(port.bulk_in):
                data = self._moved(port.bulk_in, (yield from self.bus.read(port.bulk_in)))
                unfinished += data or b""
                short = data is not None and len(data) < PACKET_BYTES
                if short or len(unfinished) >= _READ_BYTES[self._system]:
                    self.from_board += unfinished
                    unfinished.clear()
            if not (self._jobs or self.to_board or self._has_data(port)):
                if self._due(port.bulk_in):  # Its next token would have found nothing.
                    self._moved(port.bulk_in, Handshake.NAK)
                yield _UNTIL_CHANGE
            elif self._clock.micros == started_us:
                yield _POLL_US

    def _due(self, endpoint: int) -> bool:
        """True if the endpoint's wait after its last NAK is over."""
        return bool(self._clock.micros >= self._retry_at_us.get(endpoint, 0))

    def _moved(self, endpoint: int, outcome: bytes | Handshake) -> bytes | None:
        """Return the transaction's data. After a NAK, delay the retry and return None."""
        if outcome is Handshake.NAK:
            self._retry_at_us[endpoint] = self._clock.micros + self._retry_us
            return None
        if isinstance(outcome, Handshake):
            raise SiliconError(f"a bulk endpoint of the open port answered with {outcome.name}")
        return outcome

    def _wants_data(self) -> bool:
        return self.reading and len(self.from_board) < _UNREAD_BYTES

    def _has_data(self, port: Enumeration) -> bool:
        waiting = self._usb.find(self.bus.address, port.bulk_in) is not Handshake.NAK
        return waiting and self._wants_data()
