"""Joins the stream's protocol to a sender of packets, whether on a board or in a model."""

import random

from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import Packet
from ppmlink.packets.plan import PacketPlan
from ppmlink.transfer.sender import Sender
from ppmlink.transfer.stream.protocol import Stream, Timing

# A link that needs this many check bytes is too noisy for a receiver to lock on a short lead-in.
_CHECKS_FOR_LONG_LEAD = 28


class Carrier:
    """Feeds `sender` with a stream's packets. It sends nothing until `start` makes the stream."""

    def __init__(self, scheme: Scheme, plan: PacketPlan) -> None:
        self._scheme, self._plan = scheme, plan
        self.sender = Sender(scheme, plan, self._take)
        self.last_packets: list[Packet] | None = None
        """If this is set, these packets are sent and the stream gives no more."""
        self._stream: Stream | None = None
        self._byte_s = 0.0

    def start(self, delay_s: float, ahead_s: float, rng: random.Random) -> Stream:
        """Return the stream for a link with this delay, whose sender queues `ahead_s` of air."""
        scheme, self.sender.ahead_s = self._scheme, ahead_s
        frame_bits = scheme.payload_bits * scheme.symbols_per_frame
        self._byte_s = 8 / frame_bits * scheme.frame_slots / self.sender.slot_rate_hz
        # A burst also has a sync word and filler, and is noticed only once the far end has locked.
        # Two ends on shared air that underestimate this time keep colliding.
        extra_symbols = 2 * self._plan.lead_symbols + self._plan.lock_symbols // 2
        extra_bytes = max(16, extra_symbols * scheme.payload_bits / 8)
        self._stream = Stream(Timing(self._byte_s, delay_s + extra_bytes * self._byte_s), rng)
        return self._stream

    def _take(self) -> list[Packet]:
        """Return the stream's next packets, until they fill the air time that may be queued."""
        sender, packets = self.sender, list[Packet]()
        if self.last_packets is not None:
            packets, self.last_packets = self.last_packets, []
            return packets
        busy_s = max(sender.busy_until_s, sender.now_s)
        while self._stream and busy_s < sender.now_s + sender.ahead_s:
            packet = self._stream.speak(sender.now_s, busy_s)
            if packet is None:
                break
            packets.append(packet)
            busy_s += packet.body_bytes * self._byte_s
        if packets:
            noisy = max(packet.checks for packet in packets) >= _CHECKS_FOR_LONG_LEAD
            sender.lead_symbols = max(self._plan.lead_symbols, noisy * self._plan.lock_symbols // 2)
        return packets
