"""Sending and receiving packets on running boards, for both file transfer and the packet API."""

import contextlib
import math
import secrets
import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from ppmlink.boards.boards import Link
from ppmlink.boards.top_rate import Poll, agreed_rate_hz, needs_trial, top_rate
from ppmlink.device.backend import is_duplex_id
from ppmlink.device.downlink import Samples, StreamGap
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.device.session import Session
from ppmlink.errors import InputError, option
from ppmlink.modem.receiver import Delivery, Receiver
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import SyncRule
from ppmlink.packets.format import ANONYMOUS, Packet
from ppmlink.packets.reader import PacketReader
from ppmlink.transfer.link_status import LinkStatus, PacketCounter
from ppmlink.transfer.sender import Sender
from ppmlink.units import format_si

_MODES = {"host": RxMode.SLOTS, "board": RxMode.FRAMES}
# The last slots received wait on the board until they fill a message, and then cross the cable.
_LINGER_SLOTS = 8192
# A symbol that is given to an idle board waits behind dark frames, and its report waits for the
# receiver's next status. These two figures add up to a bound on both waits.
_DELAY_SLOTS, _DELAY_S = 400, 0.015
_NAMES = 0xFFFF
# A run may plan on this much from a USB port that is served without pauses, as the emulator's is.
_FAST_USB_BYTES_PER_S = 850_000


def has_both_ends(link: Link) -> bool | None:
    """Return whether the link's light goes to its own receiver, or None if that is unknown.

    One real board may face either a mirror or another board.
    """
    if link.tx is not link.rx or link.setup.loopback:
        return True
    if is_duplex_id(link.rx.identity.board_id):
        return False
    if link.rx.connection.in_process:
        return True if len(link.rx.connection.port.rig.stations) == 1 else None
    return None


class PacketSession:
    """A running link, seen as packets. Call `poll` at least twice a second.

    `own_packets` says whether packets that name this sender are delivered. With None they are,
    until a packet of another sender shows that they are only echoes.
    """

    def __init__(
        self,
        link: Link,
        session: Session,
        scheme: Scheme,
        sender: Sender | None,
        own_packets: bool | None = True,
    ) -> None:
        self.link, self.session, self._scheme, self._sender = link, session, scheme, sender
        self.slot_rate_hz = session.plan.clock.rate_hz
        self.reader = PacketReader(scheme)
        self._receiver = Receiver(scheme)
        self.packets_sent = 0
        """How many packets had left the LED at the end of the latest burst."""
        self.sending_time_s = 0.0
        """When the latest burst ended, in link time."""
        self.heard_s = 0.0
        """When frames last arrived, in link time."""
        self._first_slot: int | None = None
        self._heard_slots = 0
        self.linger_s = _LINGER_SLOTS / self.slot_rate_hz
        """How long after a packet is sent the receiver may still report it, in link time."""
        self.linger_s += link.allowances.linger_s
        self.delay_s = _DELAY_SLOTS / self.slot_rate_hz + _DELAY_S
        """A bound on the time from handing a symbol to an idle board until its far report."""
        self.echoes = 0
        """How many of this sender's own packets have been heard and ignored."""
        self._own_packets = own_packets
        self._name = sender.name if sender else ANONYMOUS
        self._counter = PacketCounter(self._name if own_packets and self._name else None)
        self._bursts: deque[tuple[float, int]] = deque()
        """When each recent burst will be overdue, and the count of packets sent up to its end."""
        self._packet_s = 0.0
        frame_s = scheme.frame_slots / self.slot_rate_hz
        # A locked receiver may hold frames back for as long as its longest window.
        self._lock_hold_s = SyncRule.of(scheme).longest * frame_s + self.delay_s
        self._longest_packet_s = self.reader.longest_symbols / scheme.symbols_per_frame * frame_s

    @property
    def status(self) -> LinkStatus:
        """The state of the link and its counts so far."""
        now_s, counter = self.session.time_s, self._counter
        return LinkStatus(
            source=self.link.source,
            time_s=now_s,
            locked=self._first_slot is not None and now_s - self.heard_s < self._lock_hold_s,
            silent_s=now_s - self._packet_s,
            packets_sent=self.packets_sent,
            packets_received=counter.received,
            packets_repaired=counter.repaired,
            packets_lost=counter.lost,
            overruns=self.session.overruns,
        )

    def poll(self) -> list[Packet]:
        """Keep the boards fed, and return the packets that have arrived."""
        packets: list[Packet] = []
        for item in self.session.poll():
            if isinstance(item, Samples):
                packets += self._read(self._receiver.feed(item.values))
            elif isinstance(item, Delivery):
                packets += self._read(item)
            elif isinstance(item, StreamGap) and item.lost is not None:
                self._receiver.gap(item.lost)
            elif isinstance(item, StreamGap) and item.restarted:
                packets += self.flush()
                self._receiver = Receiver(self._scheme)
        if self.session.time_s > self.heard_s + self._longest_packet_s + self._lock_hold_s:
            packets += self.reader.flush()  # The rest of an unfinished packet can no longer come.
        self._follow_sender()
        self._counter.damaged = self.reader.damaged
        return [packet for packet in packets if self._admit(packet)]

    def _follow_sender(self) -> None:
        """Give the sender the time, and note which of its packets have left the LED."""
        sender, now_s = self._sender, self.session.time_s
        if sender is None:
            return
        sender.now_s = now_s
        gone = self.session.sent_everything
        if sender.stays_lit:
            gone = now_s > sender.burst_end_s + self.delay_s
        if sender.handed_over > self.packets_sent and gone:
            self.packets_sent, self.sending_time_s = sender.handed_over, now_s
            self._bursts.append((now_s + self._lock_hold_s, self.packets_sent))
        while self._bursts and self._bursts[0][0] < now_s:
            self._counter.due = self._bursts.popleft()[1]

    def _admit(self, packet: Packet) -> bool:
        """Count a packet and return True, unless it is an echo that is to be ignored."""
        if packet.sender == self._name != ANONYMOUS:
            if self._own_packets is False:
                self.echoes += 1
                return False
        elif self._own_packets is None:
            self._own_packets = False
        self._counter.add(packet)
        self._packet_s = self.session.time_s
        return True

    def _read(self, delivery: Delivery) -> list[Packet]:
        if len(delivery.positions):
            self.heard_s = self.session.time_s
            if self._first_slot is None:
                self._first_slot = int(delivery.positions[0])
            self._heard_slots = int(delivery.positions[-1]) - self._first_slot
        return self.reader.feed(delivery)

    @property
    def losses(self) -> int:
        """The number of times that the instrument lost data that could have held packets.

        A board can overrun while it searches for sync in the noise after a burst. Nothing is lost
        then, so once the burst has been received to its end, only the overruns and underruns that
        the session has recorded so far count.
        """
        session, sender = self.session, self._sender
        if sender and self.packets_sent and self._heard_slots >= sender.packets_end_slot:
            return session.overruns + session.underruns
        return session.losses

    def flush(self) -> list[Packet]:
        """End the stream, and return the packets that can still be decoded from what arrived."""
        return self.reader.feed(self._receiver.flush()) + self.reader.flush()


@contextlib.contextmanager
def start_packets(
    link: Link,
    scheme: Scheme,
    *,
    sender: Sender | None,
    receive: bool,
    slot_rate_hz: float | None,
    decode: str | None,
    may_face_another: bool = False,
    own_packets: bool | None = True,
    prompt: bool = False,
    bold: bool = False,
) -> Iterator[PacketSession]:
    """Start the boards. Without `decode`, the host decodes if the slots fit through the cable.

    With `may_face_another`, what is received may come from a separate program like this one. With
    `prompt`, the boards report what they receive more often, where they can afford to. With
    `bold`, the highest rate for facing another program presumes a fast USB port at both ends.
    """
    decode = "host" if decode == "hard" else decode
    if decode is not None and decode not in _MODES:
        raise InputError(f"{option('decode', decode)} cannot carry packets; choose host or board")
    symbols = sender.symbols() if sender else None
    prompt &= all(board.identity.firmware != "micropython" for board in link.boards)
    plans = {
        name: RunPlan(
            scheme=scheme,
            send=symbols,
            receive=mode if receive else RxMode.OFF,
            prompt=prompt and name == "host",
        )
        for name, mode in _MODES.items()
        if decode in (None, name)
    }
    if not (sender and receive):
        if slot_rate_hz in (None, math.inf):
            sending = [RunPlan(scheme=scheme, send=iter(()))]
            receiving = [RunPlan(scheme=scheme, receive=mode) for mode in _MODES.values()]
            wanted_hz = slot_rate_hz or link.default_rate_hz
            slot_rate_hz = agreed_rate_hz(link, sending, receiving, wanted_hz=wanted_hz)
    elif slot_rate_hz == math.inf and may_face_another:
        slot_rate_hz = _rate_for_facing(link, plans, bold=bold)
    elif not may_face_another and needs_trial(link, slot_rate_hz):
        slot_rate_hz = _rate_by_trial(link, scheme, plans, sender.for_trial(), slot_rate_hz)
    plan = link.fit(plans, slot_rate_hz or None)[1]
    if sender:
        sender.slot_rate_hz, sender.name = plan.clock.rate_hz, _sender_name(link)
    with link.start(plan) as session:
        yield PacketSession(link, session, scheme, sender, own_packets)


def _rate_for_facing(link: Link, plans: dict[str, RunPlan], *, bold: bool) -> float:
    """Return the highest rate that a separate program like this one chooses too."""
    own_hz = link.fit(plans, math.inf)[1].clock.rate_hz
    safe_hz = agreed_rate_hz(link, plans.values(), wanted_hz=own_hz)
    if not bold:
        return safe_hz
    bold_hz = agreed_rate_hz(link, plans.values(), usb_bytes_per_s=_FAST_USB_BYTES_PER_S)
    if bold_hz <= own_hz:
        return bold_hz
    link.warnings.append(
        f"this USB port is too slow for {format_si(bold_hz, 'slot/s')}, which the far end may have "
        f"chosen; if it is not heard, give both ends {option('slot_rate_hz', safe_hz)}"
    )
    return safe_hz


def _sender_name(link: Link) -> int:
    """Return a random name for this run. On `emu://` it is fixed, so that a seeded run repeats."""
    if link.tx.connection.in_process:
        return 1 + zlib.crc32(link.tx.identity.board_id.encode()) % _NAMES
    return 1 + secrets.randbelow(_NAMES)


def _rate_by_trial(
    link: Link, scheme: Scheme, plans: dict[str, RunPlan], sender: Sender, first_hz: float | None
) -> float:
    """Find the highest slot rate, in hertz, at which trial packets flow without loss."""

    def fit(rate_hz: float | None) -> tuple[str, RunPlan]:
        place, plan = link.fit(plans, rate_hz)
        return place, replace(plan, send=sender.symbols())

    def reader(_place: str, session: Session) -> Poll:
        return PacketSession(link, session, scheme, sender).poll

    return top_rate(link, fit, reader, plans.get("host"), first_hz)[1].clock.rate_hz
