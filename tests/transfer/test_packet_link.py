"""The thread that attends to a real board, against a stand-in for the running link."""

import time
from collections import deque
from types import SimpleNamespace

import pytest

from ppmlink.errors import LinkError
from ppmlink.packets.format import Packet, PacketKind
from ppmlink.transfer.link_status import PacketCounter
from ppmlink.transfer.packet_link import PacketLink


class Mirror:
    """Receives whatever is sent, each time after a piece of someone's file."""

    link = SimpleNamespace(tx=SimpleNamespace(connection=SimpleNamespace(in_process=False)))
    slot_rate_hz = 1e6

    def __init__(self):
        self.outbox, self.packets_sent, self.unplugged = deque(), 0, False

    def poll(self):
        if self.unplugged:
            raise LinkError("unplugged")
        if not self.outbox:
            time.sleep(0.001)
            return []
        self.packets_sent += 1
        return [
            Packet(PacketKind.FILE, b"piece", 0),
            Packet(PacketKind.MESSAGE, self.outbox.popleft(), 0),
        ]


def test_packets_flow_in_the_background_and_a_failure_reaches_the_caller():
    mirror = Mirror()
    link = PacketLink(mirror, mirror.outbox, 216)
    sent = [b"%d" % i for i in range(1000)]
    try:
        for payload in sent:
            link.send(payload)
        link.flush()
        assert [link.receive(timeout_s=60) for _ in sent] == sent
        assert link.receive(timeout_s=0.01) is None
    finally:
        mirror.unplugged = True
    with pytest.raises(LinkError, match="unplugged"):
        link.receive()


def test_lost_packets_are_counted_by_their_numbers_across_the_wrap():
    counter = PacketCounter(None)
    for sequence in (250, 251, 255, 2):
        counter.add(Packet(0, b"", sender=7, sequence=sequence, repaired_bytes=sequence % 2))
    assert (counter.received, counter.repaired, counter.lost) == (4, 2, 5)
    counter.damaged = 1
    assert counter.lost == 6
    counter.add(Packet(0, b"", sender=7, sequence=5))
    assert counter.lost == 7


def test_own_packets_are_counted_as_lost_once_overdue_however_many():
    counter = PacketCounter(7)
    counter.due = 300
    assert counter.lost == 300
    counter.add(Packet(0, b"", sender=7, sequence=301 % 256))
    assert counter.lost == 301
