"""The two ways in which a bridge moves bytes between an endpoint and a running link."""

import random
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import PacketKind
from ppmlink.packets.plan import PacketPlan
from ppmlink.transfer.link_status import LinkStatus
from ppmlink.transfer.packet_session import PacketSession
from ppmlink.transfer.sender import PACKETS_AT_ONCE, Sender, take_messages
from ppmlink.transfer.stream.carrier import Carrier
from ppmlink.transfer.stream.endpoints import Pump

_SILENT_KEEP_ALIVES = 3
_MOST_UNWRITTEN = 1 << 16
_LAST_WRITE_S, _FAREWELL_S = 0.5, 5.0


@dataclass(frozen=True, kw_only=True)
class BridgeStatus(LinkStatus):
    """The state of a bridge. It has the attributes of `LinkStatus` too.

    Attributes:
        endpoint: What the light is joined to: a terminal's path, HOST:PORT, or a device's name.
        state: `waiting` for the far end, `connected`, `silent` if it is no longer heard, or
            `finished`. A one-way bridge is `one-way` until it has finished.
        slot_rate_hz: The rate reached, which the other end must use too.
        bytes_sent: The bytes that the far end has delivered, or on a one-way bridge those queued.
        bytes_received: The bytes that this end has delivered.
        bytes_resent: The bytes that had to be sent again.
        check_bytes: The check bytes that a full packet gets at present.
        takes_turns: Whether the ends take turns, because one of them hears its own light.
        restarts: How often the far end has restarted.
        bytes_in_doubt: The bytes that were sent to both the old and the new far end, because the
            old one had not confirmed their delivery.
        warnings: Anything that limits what the figures mean.
    """

    endpoint: str
    state: str
    slot_rate_hz: float
    bytes_sent: int
    bytes_received: int
    bytes_resent: int = 0
    check_bytes: int
    takes_turns: bool = False
    restarts: int = 0
    bytes_in_doubt: int = 0
    warnings: tuple[str, ...]


def _status(running: PacketSession, **more: Any) -> BridgeStatus:
    warnings, rate_hz = tuple(running.link.warnings), running.slot_rate_hz
    return BridgeStatus(**running.status.to_dict(), **more, slot_rate_hz=rate_hz, warnings=warnings)


class StreamRelay:
    """Carries a reliable stream both ways. Call `step` until `done`."""

    def __init__(
        self, carrier: Carrier, running: PacketSession, pump: Pump, rng: random.Random
    ) -> None:
        self._carrier, self._running, self._pump = carrier, running, pump
        ahead_s = running.link.allowances.send_ahead_s
        self._stream = carrier.start(running.delay_s + ahead_s / 2, ahead_s, rng)
        self._output_ended = False

    @property
    def done(self) -> bool:
        """Whether both streams are delivered, and the last report has left the LED."""
        return self._stream.closed and self._all_sent

    @property
    def _all_sent(self) -> bool:
        session = self._running.session
        return session.time_s > self._carrier.sender.busy_until_s and session.sent_everything

    def step(self) -> None:
        """Attend to the board once, and move what can be moved without waiting."""
        running, stream, pump = self._running, self._stream, self._pump
        for packet in running.poll():
            stream.hear(packet, running.session.time_s)
        stream.hear_light(running.heard_s)
        stream.shares_air |= running.echoes > 0
        pump.check()
        while stream.room and (chunk := pump.read()) is not None:
            if chunk:
                stream.write(chunk)
            else:
                stream.end()
        idle = pump.idle.is_set()  # This is read first, so that the count is final if it is set.
        stream.consume(pump.written - stream.bytes_received)
        if idle and (data := stream.peek()):
            pump.write(data)
        elif idle and stream.far_ended and not self._output_ended:
            self._output_ended = True
            pump.write(b"")

    def leave(self) -> None:
        """Before stopping early, report what was delivered, so that none of it is sent again."""
        self._pump.close()
        self._pump.idle.wait(_LAST_WRITE_S)
        self._stream.consume(self._pump.written - self._stream.bytes_received)
        if self._stream.connected:
            self._carrier.last_packets = [self._stream.farewell()] * 2
            give_up_s = time.monotonic() + _FAREWELL_S
            while (
                self._carrier.last_packets or not self._all_sent
            ) and time.monotonic() < give_up_s:
                self._running.poll()

    def status(self, endpoint: str) -> BridgeStatus:
        """Return the state of the bridge."""
        stream = self._stream
        silent = self._running.status.silent_s > _SILENT_KEEP_ALIVES * stream.keep_alive_s
        state = ("silent" if silent else "connected") if stream.connected else "waiting"
        return _status(
            self._running,
            endpoint=endpoint,
            state="finished" if stream.finished else state,
            bytes_sent=stream.bytes_sent,
            bytes_received=stream.bytes_received,
            bytes_resent=stream.resent_bytes,
            check_bytes=stream.checks,
            takes_turns=stream.shares_air,
            restarts=stream.restarts,
            bytes_in_doubt=stream.bytes_in_doubt,
        )


class Lines:
    """The lines of a one-way bridge that wait to be sent, and the sender that takes them."""

    def __init__(self, scheme: Scheme, plan: PacketPlan) -> None:
        self.plan, self.waiting = plan, deque[bytes]()
        self.sender = Sender(scheme, plan, lambda: take_messages(self.waiting, plan))


class LineRelay:
    """Sends each line as a message, and writes each message as a line. Nothing is sent twice."""

    def __init__(self, lines: Lines, running: PacketSession, pump: Pump) -> None:
        self._lines, self._running, self._pump = lines, running, pump
        self._unfinished = b""
        self._unwritten: deque[bytes] = deque(maxlen=_MOST_UNWRITTEN)
        self._count = self._bytes_sent = self._bytes_received = 0
        self._input_ended = False
        self._refusal: InputError | None = None

    @property
    def done(self) -> bool:
        """Whether the input has ended and been sent. After an empty input, it listens on."""
        running = self._running
        if not (self._input_ended and running.packets_sent == self._count):
            return False
        heard_out = running.session.time_s > running.sending_time_s + 2 * running.delay_s
        over = heard_out and not self._unwritten and self._pump.idle.is_set()
        if over and self._refusal:
            raise self._refusal
        return over and self._count > 0

    def step(self) -> None:
        """Attend to the board once, and move what can be moved without waiting."""
        pump = self._pump
        for packet in self._running.poll():
            if packet.kind == PacketKind.MESSAGE:
                self._unwritten.append(packet.payload.removesuffix(b"\n") + b"\n")
                self._bytes_received += len(packet.payload)
        pump.check()
        if self._unwritten and pump.idle.is_set():
            pump.write(b"".join(self._unwritten))
            self._unwritten.clear()
        has_room = len(self._lines.waiting) < PACKETS_AT_ONCE and not self._input_ended
        if has_room and (chunk := pump.read()) is not None:
            self._queue(chunk)

    def _queue(self, chunk: bytes) -> None:
        """Queue the lines that a chunk of input completes. No bytes mean the end of the input."""
        limit, self._input_ended = self._lines.plan.max_bytes, not chunk
        *lines, self._unfinished = (self._unfinished + chunk).split(b"\n")
        if self._unfinished and (not chunk or len(self._unfinished) > limit):
            lines.append(self._unfinished)
        for line in lines:
            if len(line) > limit:
                self._input_ended = True
                self._refusal = InputError(
                    f"line {self._count + 1} is past the limit of {limit} bytes for one message, "
                    "so only the lines before it were sent; split it"
                )
                return
            self._lines.waiting.append(line)
            self._count += 1
            self._bytes_sent += len(line)

    def leave(self) -> None:
        """Before stopping early, write the messages that have arrived."""
        if self._pump.idle.wait(_LAST_WRITE_S) and self._unwritten:
            self._pump.write(b"".join(self._unwritten))
            self._pump.idle.wait(_LAST_WRITE_S)

    def status(self, endpoint: str) -> BridgeStatus:
        """Return the state of the bridge."""
        plan = self._lines.plan
        return _status(
            self._running,
            endpoint=endpoint,
            state="one-way",
            bytes_sent=self._bytes_sent,
            bytes_received=self._bytes_received,
            check_bytes=plan.checks_for(plan.max_bytes),
        )
