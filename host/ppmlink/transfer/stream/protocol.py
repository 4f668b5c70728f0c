"""A reliable, ordered byte stream both ways, by selective retransmission. It does no I/O.

Each end sends *segments* of its stream, and *reports* of which bytes it holds of the other's. A
report names the latest packet that was heard, so it shows exactly which segments were lost, and
only those are sent again. No time-out ever resends data: an end that has waited too long sends a
*probe*, which is a report that asks for one in return. A blockage of any length therefore costs
only probes. docs/bridge.md explains the behaviour, and docs/packets.md gives the layout.

Each run of an end draws a random *epoch*, and every packet names the epochs of both ends. A new
epoch shows that the far end has restarted.

An end that hears its own packets shares the air with the other, as when a wall reflects both. The
two then take turns: each waits for darkness, and the one that spoke last waits longer.
"""

import enum
import itertools
import random
import struct
from dataclasses import dataclass

from ppmlink.packets.format import Form, Packet, PacketKind
from ppmlink.packets.reed_solomon import LENGTH
from ppmlink.transfer.stream.buffers import WINDOW_BYTES, ReceiveBuffer, Segment, SendBuffer
from ppmlink.transfer.stream.protection import NoiseMeter, checks_for

_HEADER = struct.Struct("<BIIHI")  # flags, own epoch, far epoch, packet number, offset
_REPORT = struct.Struct("<HB")  # the number of the latest packet heard, the noise
_RUN_BYTES = 3
_NUMBER_WRAP, _OFFSET_WRAP = 1 << 16, 1 << 32

_SEGMENTS_PER_REPORT = 10  # A busy end spends only this little of its air time on reports.
_UNSENT_S = 0.25  # The writer may be this much air time ahead.
_KEEP_ALIVE_S, _KEEP_ALIVE_PROBES = 1.0, 10
# Reports have at least this many check bytes, so that they get through when the noise rises.
_REPORT_CHECKS = 16
# Unanswered probes take these least numbers of check bytes in turn, in case noise is the cause.
_PROBE_CHECKS = (0, 0, 44, 0, 92, 0, 188, 0)
# An end stalls, and only probes, once its segments have gone unreported for this many replies'
# time. Its probes are then well protected, so that they show the far end all the noise.
_STALL_REPLIES, _STALL_CHECKS = 4, 92
# An end that has finished stays for this many probes, or for a few once the other has too.
_LINGER_PROBES, _FAREWELL_PROBES = 40, 3
_TURN_DELAYS = 8  # On shared air, a turn lasts this many one-way delays, or at least one packet.


class _Flag(enum.IntFlag):
    REPORT = 1
    LAST = 2  # A segment ends the stream, or a report lists every run.
    PROBE = 4
    FINISHED = 8
    SHARED = 16


@dataclass(frozen=True)
class Timing:
    """The two figures of a link from which all the protocol's times follow."""

    byte_s: float
    """The air time of one byte."""
    delay_s: float
    """A bound on the time from sending a packet until it is heard, apart from its air time."""


class Stream:
    """One end of the stream. Times are in seconds, by any clock of this end."""

    def __init__(self, timing: Timing, rng: random.Random) -> None:
        self._timing, self._rng = timing, rng
        self._epoch, self._far_epoch = rng.randrange(1, 1 << 32), 0
        self._out, self._in, self._meter = SendBuffer(), ReceiveBuffer(), NoiseMeter()
        self._left_over = b""
        """Bytes from before the far end restarted, which are still to be delivered."""
        self._number = self._number_heard = 0
        self._far_noise: int | None = None
        self._report_due, self._reply_checks, self._since_report = False, 0, 0
        self._unreported = 0
        """The segments sent since the far end last reported."""
        self._probes = self._probes_to_close = 0
        self._far_finished = False
        self._probe_s = self._keep_alive_s = self._air_free_s = self._turn_end_s = 0.0
        self._spoke_until_s = 0.0
        self.shares_air = False
        """Whether the ends take turns. The owner sets this when it hears its own packets."""
        self.restarts = self.bytes_in_doubt = 0
        """How often the far end has restarted, and the bytes that it may have been given twice."""
        self.bytes_sent = self.bytes_received = 0
        """The bytes that have been delivered at the far end, and at this one."""

    @property
    def connected(self) -> bool:
        """Whether a far end has been heard."""
        return bool(self._far_epoch)

    @property
    def finished(self) -> bool:
        """Whether both streams have ended and been delivered."""
        return self._out.ended and not len(self._out) and self.far_ended

    @property
    def far_ended(self) -> bool:
        """Whether the far end's stream has ended and been delivered."""
        return self._in.ended and not self._left_over

    @property
    def closed(self) -> bool:
        """Whether this end has finished, and has told the far end often enough to leave."""
        return self._probes_to_close >= (_FAREWELL_PROBES if self._far_finished else _LINGER_PROBES)

    @property
    def checks(self) -> int:
        """The check bytes in each segment. Until the far end reports, both ways are taken alike."""
        return checks_for(self._meter.code if self._far_noise is None else self._far_noise)

    @property
    def resent_bytes(self) -> int:
        """How many bytes have been sent again."""
        return self._out.resent_bytes

    @property
    def keep_alive_s(self) -> float:
        """The longest time for which a running end sends nothing."""
        return max(_KEEP_ALIVE_S, _KEEP_ALIVE_PROBES * self._reply_s)

    @property
    def room(self) -> int:
        """How many bytes `write` should be given now at the most."""
        ahead = min(max(_UNSENT_S / self._timing.byte_s, 1024), WINDOW_BYTES // 2)
        return max(0, int(ahead) - self._out.unsent_bytes)

    def write(self, data: bytes) -> None:
        """Append bytes to this end's stream."""
        self._out.write(data)

    def end(self) -> None:
        """End this end's stream."""
        if not self._out.ended:
            self._out.end()

    def peek(self) -> bytes:
        """Return the received bytes that are next in order. They stay until `consume`."""
        return self._left_over or self._in.peek()

    def consume(self, count: int) -> None:
        """Note that this many received bytes are delivered. Only then are they acknowledged."""
        self.bytes_received += count
        if self._left_over:
            self._left_over = self._left_over[count:]
        else:
            self._in.consume(count)
            self._report_due |= count > 0

    def hear(self, packet: Packet, now_s: float) -> None:
        """Take a packet that has arrived."""
        if packet.kind != PacketKind.STREAM or len(packet.payload) <= _HEADER.size:
            return
        flags, epoch, addressee, number, offset = _HEADER.unpack_from(packet.payload)
        body = packet.payload[_HEADER.size :]
        self.shares_air |= epoch == self._epoch or bool(flags & _Flag.SHARED)
        if epoch == self._epoch or (epoch != self._far_epoch and self.finished):
            return
        if epoch != self._far_epoch:
            self._meet(epoch)
        self._meter.add(packet)
        self._number_heard = number
        self._turn_end_s, self._air_free_s = 0.0, now_s + self._timing.delay_s / 2
        if flags & _Flag.PROBE:
            self._report_due, self._reply_checks = True, packet.checks
        if addressee != self._epoch:
            self._report_due = True
        elif flags & _Flag.REPORT and len(body) >= _REPORT.size:
            self._take_report(flags, offset, body)
        elif not flags & _Flag.REPORT and not self._left_over:
            offset = _nearest(offset, self._in.offset, _OFFSET_WRAP)
            self._in.add(Segment(offset, body, bool(flags & _Flag.LAST)))
            self._report_due = True

    def hear_light(self, now_s: float) -> None:
        """Note that frames were arriving at this time, so that shared air was not free."""
        self._air_free_s = max(self._air_free_s, now_s + self._timing.delay_s / 2)

    def _meet(self, epoch: int) -> None:
        """Start both streams afresh with a far end that has not been heard before."""
        if self._far_epoch:
            self.restarts += 1
            self.bytes_in_doubt += self._out.rewind()
            self._left_over += self._in.peek()
            self._in, self._far_noise, self._unreported = ReceiveBuffer(), None, 0
        self._far_epoch, self._report_due = epoch, True

    def _take_report(self, flags: int, offset: int, body: bytes) -> None:
        heard, self._far_noise = _REPORT.unpack_from(body)
        places = range(_REPORT.size, len(body), _RUN_BYTES)
        runs = [int.from_bytes(body[at : at + _RUN_BYTES], "little") for at in places]
        out = self._out
        before = max(0, len(out) - out.ended)
        out.acknowledge(
            _nearest(offset, out.offset, _OFFSET_WRAP),
            runs,
            complete=bool(flags & _Flag.LAST),
            heard=self._number - (self._number - heard) % _NUMBER_WRAP,
        )
        self.bytes_sent += before - max(0, len(out) - out.ended)
        self._probes = self._unreported = 0
        if flags & _Flag.FINISHED and not self._far_finished:
            self._far_finished, self._probes_to_close, self._probe_s = True, 0, 0.0

    def speak(self, now_s: float, busy_until_s: float) -> Packet | None:
        """Return the next packet to send, if any. The sender is busy until `busy_until_s`."""
        if self.closed or (self.shares_air and not self._has_turn(now_s, busy_until_s)):
            return None
        # Until a far end has been heard, the air may be shared without either end's knowing it.
        if not self.connected and now_s < self._air_free_s:
            return None
        packet = self._next_packet(now_s)
        if packet is not None:
            end_s = max(now_s, busy_until_s) + packet.body_bytes * self._timing.byte_s
            if now_s >= self._turn_end_s:
                self._turn_end_s = now_s + _TURN_DELAYS * self._timing.delay_s
            # The waits are random, so that two ends on shared air do not collide for ever.
            wait_s = self._reply_s * (1 + self.shares_air * self._rng.random())
            self._spoke_until_s = end_s
            self._air_free_s = self._probe_s = end_s + wait_s
            if not self.connected:
                self._probe_s += 2 * self._reply_s * self._rng.random()
            if self._far_finished:
                self._probe_s = end_s
            self._keep_alive_s = end_s + self.keep_alive_s * (1 - self._rng.random() / 4)
        return packet

    def farewell(self) -> Packet:
        """Return a last report, which tells the far end exactly what was delivered here."""
        return self._report(_Flag(0), self.checks)

    @property
    def _reply_s(self) -> float:
        """The time in which an idle far end's report arrives."""
        report_bytes = Form(2, max(self.checks, _REPORT_CHECKS)).body_bytes(
            _HEADER.size + _REPORT.size
        )
        return 2 * self._timing.delay_s + report_bytes * self._timing.byte_s

    @property
    def _patience_s(self) -> float:
        """The air time of segments within which a busy far end reports, despite a lost report."""
        reports_s = 2 * _SEGMENTS_PER_REPORT * LENGTH * self._timing.byte_s
        return reports_s + _STALL_REPLIES * self._reply_s

    def _has_turn(self, now_s: float, busy_until_s: float) -> bool:
        """Return True if this end may send on shared air, to begin a turn or to go on with one."""
        if now_s < min(self._spoke_until_s, self._turn_end_s):
            return busy_until_s < self._turn_end_s
        return now_s >= self._air_free_s

    def _next_packet(self, now_s: float) -> Packet | None:
        """Choose among a segment, a report that is owed, and a probe."""
        checks = self.checks
        overdue = self._since_report >= _SEGMENTS_PER_REPORT or self._reply_checks >= _STALL_CHECKS
        stalled = self._unreported * LENGTH * self._timing.byte_s > self._patience_s
        report_first = self._report_due and (overdue or self.shares_air)
        if self.connected and not stalled and not report_first:
            room = Form(2, checks).capacity - _HEADER.size
            if segment := self._out.next_segment(self._number + 1, room):
                self._since_report += 1
                self._unreported += 1
                return self._packet(
                    _Flag.LAST * segment.is_last, segment.offset, segment.data, checks
                )
        if self._report_due:
            return self._report(_Flag(0), max(checks, self._reply_checks))
        if now_s >= self._probe_s and (not self.connected or len(self._out) or self.finished):
            self._probes_to_close += self.finished
            least = max(_PROBE_CHECKS[self._probes % len(_PROBE_CHECKS)], _STALL_CHECKS * stalled)
            self._probes += not self._far_finished
            return self._report(_Flag.PROBE * (not self._far_finished), max(checks, least))
        return self._report(_Flag(0), checks) if now_s >= self._keep_alive_s else None

    def _report(self, flags: int, checks: int) -> Packet:
        checks = max(checks, _REPORT_CHECKS, checks_for(self._meter.code))
        most = (Form(2, checks).capacity - _HEADER.size - _REPORT.size) // _RUN_BYTES
        runs = list(itertools.islice(self._in.runs(), most + 1))
        body = _REPORT.pack(self._number_heard, self._meter.code)
        body += b"".join(run.to_bytes(_RUN_BYTES, "little") for run in runs[:most])
        flags |= _Flag.REPORT | _Flag.LAST * (len(runs) <= most) | _Flag.FINISHED * self.finished
        self._report_due, self._reply_checks, self._since_report = False, 0, 0
        return self._packet(flags, self._in.offset, body, checks)

    def _packet(self, flags: int, offset: int, body: bytes, checks: int) -> Packet:
        self._number += 1
        flags |= _Flag.SHARED * self.shares_air
        number, offset = self._number % _NUMBER_WRAP, offset % _OFFSET_WRAP
        header = _HEADER.pack(flags, self._epoch, self._far_epoch, number, offset)
        return Packet(PacketKind.STREAM, header + body, checks)


def _nearest(wrapped: int, near: int, wrap: int) -> int:
    """Return the number closest to `near` that equals `wrapped` modulo `wrap`."""
    return near + (wrapped - near + wrap // 2) % wrap - wrap // 2
