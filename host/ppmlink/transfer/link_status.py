"""The state of a running packet link, and the counting of its packets."""

from dataclasses import asdict, dataclass
from typing import Any

from ppmlink.packets.format import ANONYMOUS, SEQUENCE_WRAP, Packet


@dataclass(frozen=True, kw_only=True)
class LinkStatus:
    """What a packet link has seen so far.

    On a noisy link `packets_repaired` rises, and then `packets_lost`. On a blocked link `locked` is
    false and `silent_s` grows although the far end is sending. On an idle link nothing is lost.

    Attributes:
        source: `board` or `emulator`.
        time_s: How long the link has run, by the board's clock.
        locked: Whether the receiver holds a lock, so that frames are arriving.
        silent_s: The link time since a packet last arrived, or since the start if none has.
        packets_sent: The packets that have left the LED, up to the end of the latest burst.
        packets_received: The packets that arrived whole. Ignored echoes are not among them.
        packets_repaired: Those of them in which the check bytes corrected something.
        packets_lost: The packets that are known not to have arrived. One that left no trace is
            counted when the next one arrives, or soon after sending if this program has both ends.
        overruns: Times that data was lost inside the instrument, and not on the light path.
    """

    source: str
    time_s: float
    locked: bool
    silent_s: float
    packets_sent: int
    packets_received: int
    packets_repaired: int
    packets_lost: int
    overruns: int

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a JSON object."""
        return asdict(self)


class PacketCounter:
    """Counts the packets that arrive, and infers how many did not.

    A gap in a sender's sequence numbers gives the loss exactly, but only modulo 256 and only once
    a later packet has come. Until then, the count rests on the sync words that led to no packet,
    and on this program's own packets that are overdue.
    """

    def __init__(self, own_name: int | None) -> None:
        self.received = self.repaired = 0
        self.damaged = 0
        """The reader's count of damaged packets, which the owner keeps up to date."""
        self.due = 0
        """How many of this program's own packets should have come back by now."""
        self._lost = self._damaged_before = 0
        self._own_name = own_name
        self._next = {} if own_name is None else {own_name: 0}
        """For each sender, the number that its next packet should have, without wrapping."""

    @property
    def lost(self) -> int:
        """The number of packets that are known not to have arrived."""
        return self._lost + self._suspected()

    def _suspected(self) -> int:
        """Return how many packets seem to have been lost since the last one that arrived."""
        overdue = 0 if self._own_name is None else self.due - self._next[self._own_name]
        return max(self.damaged - self._damaged_before, overdue)

    def add(self, packet: Packet) -> None:
        """Count a packet that has arrived, and those that were lost before it."""
        missed = self._suspected()
        if packet.sender in self._next:
            gap = (packet.sequence - self._next[packet.sender]) % SEQUENCE_WRAP
            missed = gap + SEQUENCE_WRAP * max(0, round((missed - gap) / SEQUENCE_WRAP))
            self._next[packet.sender] += missed + 1
        elif packet.sender != ANONYMOUS:
            self._next[packet.sender] = packet.sequence + 1
        self._lost, self._damaged_before = self._lost + missed, self.damaged
        self.received += 1
        self.repaired += packet.repaired_bytes > 0
