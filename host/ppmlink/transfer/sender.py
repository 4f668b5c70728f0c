"""Turning packets into the stream of symbols that a board sends."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import ANONYMOUS, SEQUENCE_WRAP, Packet, PacketKind
from ppmlink.packets.plan import PacketPlan

PACKETS_AT_ONCE = 16


def take_messages(waiting: deque[bytes], plan: PacketPlan) -> list[Packet]:
    """Remove the next few payloads from a queue, and return them as packets."""
    payloads = [waiting.popleft() for _ in range(min(len(waiting), PACKETS_AT_ONCE))]
    return [Packet(PacketKind.MESSAGE, it, plan.checks_for(len(it))) for it in payloads]


class Sender:
    """Sends packets in bursts. `take` returns the next few packets, or none in a pause.

    Filler before a burst lets the receiver lock, and filler after it pushes the last packet through
    the receiver.
    """

    def __init__(self, scheme: Scheme, plan: PacketPlan, take: Callable[[], list[Packet]]) -> None:
        self._scheme, self._plan, self._take = scheme, plan, take
        self.name = ANONYMOUS
        """The number by which each packet names its sender."""
        self.lead_symbols = plan.lead_symbols
        """The length of the filler before and after each burst."""
        self.ahead_s = math.inf
        """No more packets are taken while this much air time is waiting on the board."""
        self.stays_lit = False
        """Whether pauses are filled with filler rather than darkness."""
        self.slot_rate_hz = math.inf
        self.now_s = 0.0
        """The link time, which the owner keeps up to date."""
        self.busy_until_s = 0.0
        """The link time by which the board should have taken all the symbols given so far."""
        self.handed_over = 0
        """How many packets the board had been given at the end of the latest burst."""
        self.burst_end_s = 0.0
        """The value of `busy_until_s` at the end of the latest burst."""
        self.packets_end_slot = 0.0
        """The slots sent up to the end of the latest packet, if pauses are left out."""
        self._symbols_given = 0
        # A pause must fall between bytes of the board's queue, or the uplink pads it out. The queue
        # holds either labels or slots.
        frame_bits = math.gcd(scheme.symbols_per_frame * scheme.label_bits, scheme.frame_slots)
        self._pause_step = scheme.symbols_per_frame * 8 // math.gcd(8, frame_bits)

    def for_trial(self) -> "Sender":
        """Return a sender for testing a slot rate, which never pauses.

        Its packets are empty pieces of a file, which every receiver ignores.
        """
        packet = Packet(PacketKind.FILE, b"", self._plan.parity, version=1)
        return Sender(self._scheme, self._plan, lambda: [packet] * PACKETS_AT_ONCE)

    def symbols(self) -> Iterator[Integers]:
        """Yield arrays of symbols, and an empty one whenever there is nothing to send yet."""
        count, in_burst = 0, False
        while True:
            full = self.busy_until_s - self.now_s >= self.ahead_s
            if not full and (packets := self._take()):
                if not in_burst:
                    yield self._filler(self.lead_symbols)
                named = [
                    packet._replace(sender=self.name, sequence=number % SEQUENCE_WRAP)
                    for number, packet in enumerate(packets, count)
                ]
                count, in_burst = count + len(packets), True
                symbols = self._give(self._plan.format.encode(named).astype(np.int64))
                self.packets_end_slot = self._slots(self._symbols_given)
                yield symbols
            elif not full and in_burst:
                in_burst = False
                yield self._filler(self.lead_symbols + self._to_pause(self.lead_symbols))
                self.handed_over, self.burst_end_s = count, self.busy_until_s
            elif not full and self.stays_lit:
                yield self._filler(self._plan.lock_symbols)
            elif missing := self._to_pause(0):
                yield self._filler(missing)
            else:
                yield np.empty(0, dtype=np.int64)

    def _to_pause(self, symbols: int) -> int:
        """Return how many symbols must follow the next `symbols` before the stream may pause."""
        return -(self._symbols_given + symbols) % self._pause_step

    def _slots(self, symbols: int) -> float:
        return symbols / self._scheme.symbols_per_frame * self._scheme.frame_slots

    def _filler(self, count: int) -> Integers:
        return self._give(self._plan.format.filler(count).astype(np.int64))

    def _give(self, symbols: Integers) -> Integers:
        """Account for the air time of symbols that are about to go to the board."""
        self._symbols_given += len(symbols)
        air_s = self._slots(len(symbols)) / self.slot_rate_hz
        self.busy_until_s = max(self.busy_until_s, self.now_s) + air_s
        return symbols
