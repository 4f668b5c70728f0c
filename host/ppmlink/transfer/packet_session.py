"""Sending and receiving packets on running boards, for both file transfer and the packet API."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.boards.boards import Link
from ppmlink.boards.top_rate import Poll, agreed_rate_hz, top_rate
from ppmlink.device.downlink import Samples, StreamGap
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.device.session import Session
from ppmlink.errors import InputError, option
from ppmlink.modem.receiver import Delivery, Receiver
from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import Form, Packet, PacketKind
from ppmlink.packets.plan import PacketPlan
from ppmlink.packets.reader import PacketReader

PACKETS_AT_ONCE = 16

_MODES = {"host": RxMode.SLOTS, "board": RxMode.FRAMES}
# The last slots received wait on the board until they fill a message, and then cross the cable.
_LINGER_SLOTS = 8192


class Sender:
    """Turns payloads into symbols. `take` returns the next few payloads, or none in a pause."""

    def __init__(
        self, scheme: Scheme, plan: PacketPlan, kind: PacketKind, take: Callable[[], list[bytes]]
    ) -> None:
        self._scheme, self._plan, self._kind, self._take = scheme, plan, kind, take
        self._filler = plan.format.filler(plan.lock_symbols + scheme.symbols_per_frame)
        self.handed_over = 0
        """How many packets the board had been given at the latest pause."""

    @property
    def burst_slots(self) -> float:
        """The slots from the leading filler to the last packet's end, if all went as one burst."""
        symbols = len(self._filler) + self.handed_over * self._plan.format.packet_symbols(
            Form(1, self._plan.parity), 0
        )
        return symbols / self._scheme.symbols_per_frame * self._scheme.frame_slots

    def for_trial(self) -> "Sender":
        """Return a sender for testing a slot rate, which never pauses.

        Its packets are empty pieces of a file, which every receiver ignores.
        """
        return Sender(self._scheme, self._plan, PacketKind.FILE, lambda: [b""] * PACKETS_AT_ONCE)

    def symbols(self) -> Iterator[Integers]:
        """Yield bursts of packets, and an empty array at each pause.

        Filler before a burst lets the receiver lock, and filler after it pushes the last packet
        through the receiver.
        """
        plan, count = self._plan, 0
        while True:
            if payloads := self._take():
                yield self._filler.astype(np.int64)
                while payloads:
                    count += len(payloads)
                    yield plan.format.encode(
                        [Packet(self._kind, it, plan.parity, version=1) for it in payloads]
                    ).astype(np.int64)
                    payloads = self._take()
                yield self._filler.astype(np.int64)
            self.handed_over = count
            yield np.empty(0, dtype=np.int64)


class PacketSession:
    """A running link, seen as packets. Call `poll` at least twice a second."""

    def __init__(self, link: Link, session: Session, scheme: Scheme, sender: Sender | None) -> None:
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
        sender, session = self._sender, self.session
        if sender and sender.handed_over > self.packets_sent and session.sent_everything:
            self.packets_sent, self.sending_time_s = sender.handed_over, session.time_s
        return packets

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
        if sender and self.packets_sent and self._heard_slots >= sender.burst_slots:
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
) -> Iterator[PacketSession]:
    """Start the boards. Without `decode`, the host decodes if the slots fit through the cable.

    With `may_face_another`, what is received may come from a separate program like this one.
    """
    decode = "host" if decode == "hard" else decode
    if decode is not None and decode not in _MODES:
        raise InputError(f"{option('decode', decode)} cannot carry packets; choose host or board")
    symbols = sender.symbols() if sender else None
    plans = {
        name: RunPlan(scheme=scheme, send=symbols, receive=mode if receive else RxMode.OFF)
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
        own_hz = link.fit(plans, math.inf)[1].clock.rate_hz
        slot_rate_hz = agreed_rate_hz(link, plans.values(), wanted_hz=own_hz)
    elif slot_rate_hz == math.inf:
        slot_rate_hz = _rate_by_trial(link, scheme, plans, sender.for_trial())
    with link.start(link.fit(plans, slot_rate_hz or None)[1]) as session:
        yield PacketSession(link, session, scheme, sender)


def _rate_by_trial(link: Link, scheme: Scheme, plans: dict[str, RunPlan], sender: Sender) -> float:
    """Find the highest slot rate, in hertz, at which trial packets flow without loss."""

    def fit(rate_hz: float) -> tuple[str, RunPlan]:
        place, plan = link.fit(plans, rate_hz)
        return place, replace(plan, send=sender.symbols())

    def reader(_place: str, session: Session) -> Poll:
        return PacketSession(link, session, scheme, sender).poll

    return top_rate(link, fit, reader, plans.get("host"))[1].clock.rate_hz
