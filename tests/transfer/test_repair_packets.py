"""The two codes that make repair packets, with and without the `raptorq` extra at each end."""

import contextlib
import hashlib
import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import reedsolo

from ppmlink.channel.fading import dimming
from ppmlink.channel.options import Channel
from ppmlink.packets.format import PacketKind
from ppmlink.transfer import outer_code
from ppmlink.transfer.outer_code import Incoming, Outgoing
from ppmlink.transfer.result import TransferError
from ppmlink.transfer.run import TransferRun
from tests.transfer.transfers import PLAN, SCHEME, packets_of, restored

pytest.importorskip("raptorq", reason="these compare with the raptorq extra")

DATA = np.random.default_rng(1).bytes(250 * 200 - 32)  # 250 pieces, with its SHA-256
PACKET_SLOTS = 420 * 26
either_sender = pytest.mark.parametrize("sender_has", [True, False], ids=["extra", "plain"])
either_receiver = pytest.mark.parametrize("receiver_has", [True, False], ids=["extra", "plain"])


@contextlib.contextmanager
def library(present):
    with pytest.MonkeyPatch.context() as patch:
        if not present:
            patch.setitem(sys.modules, "raptorq", None)
        yield


def sent(sender_has, data=DATA, redundancy=0.3):
    with library(sender_has):
        return packets_of(data, redundancy)


def listen(packets, receiver_has):
    """Give a receiver a packet, or None, each packet time. Its result, and when it left."""
    session, rest = SimpleNamespace(time_s=0.0, polls=0), iter(packets)

    def poll():
        session.polls += 1
        session.time_s = session.polls * PACKET_SLOTS / 1e6
        packet = next(rest, None)
        return [packet._replace(slot=session.polls * PACKET_SLOTS)] if packet else []

    running = SimpleNamespace(
        session=session,
        poll=poll,
        flush=list,
        slot_rate_hz=1e6,
        linger_s=0,
        packets_sent=0,
        losses=0,
        link=SimpleNamespace(source="emulator", warnings=[]),
        reader=SimpleNamespace(damaged=0),
    )
    with library(receiver_has):
        run = TransferRun(running, SCHEME, None, Incoming(io.BytesIO()))
        run.run(None, None)
        try:
            return run.finish(io.BytesIO()), session.polls
        except TransferError as error:
            return error.transfer, session.polls


def without(packets, lost):
    return [None if place in lost else packet for place, packet in enumerate(packets)]


def test_with_the_library_a_large_file_has_the_packets_of_release_fffd0a8():
    packets = packets_of(hashlib.shake_128(b"file").digest(900_000))
    assert {(it.version, it.kind, it.checks) for it in packets} == {(1, PacketKind.FILE, 32)}
    digest = hashlib.sha256(b"".join(it.payload for it in packets))
    assert digest.hexdigest().startswith("3260ffaf7cbd57f5")


def test_stripes_are_laid_out_as_documented():
    packets = sent(False)
    assert len(packets) == 393
    assert [it.kind for it in packets] == [PacketKind.FILE] * 250 + [PacketKind.FILE_REPAIR] * 143
    for stripe in (packets[0::2], packets[1::2]):
        word = bytes(it.payload[16 + 77] for it in stripe)
        assert reedsolo.RSCodec(len(word) - 125).encode(word[:125]) == word


@either_sender
@either_receiver
@pytest.mark.parametrize("size", [0, 167, 168, 169, len(DATA)])
def test_any_two_ends_pass_a_file_of_several_groups(monkeypatch, sender_has, receiver_has, size):
    monkeypatch.setattr(outer_code, "_MOST_PIECES_IN_GROUP", 100)
    result, polls = listen(sent(sender_has, DATA[:size]), receiver_has)
    assert result.sha256 == hashlib.sha256(DATA[:size]).hexdigest()
    assert (polls, result.warnings) == (result.packets_needed, ())


def test_a_plain_install_survives_the_blockages_of_a_busy_room():
    data, channel = DATA[:4096], Channel(block_rate=2e-5, block_slots=5000)
    packets = sent(False, data)
    for seed in range(30):
        light = dimming(channel, seed, 0, len(packets) * PACKET_SLOTS).reshape(len(packets), -1)
        lost = set(np.flatnonzero(light.min(axis=1) == 0))
        assert lost
        assert listen(without(packets, lost), False)[0].complete


@pytest.mark.parametrize("start", [0, 101, 250])
def test_every_repair_packet_of_a_stripe_stands_in_for_a_lost_one(start):
    packets = sent(False)
    assert listen(without(packets, range(start, start + 142)), False)[0].complete
    result, _ = listen(without(packets, range(start - 1, start + 145)), False)
    assert not result.complete
    assert "higher `redundancy`" in result.error


def test_no_redundancy_sends_the_file_about_once():
    assert len(sent(False, redundancy=0)) == len(sent(True, redundancy=0)) == 254


@pytest.mark.parametrize("pause", [0, 3])
def test_a_sender_of_release_43a898b_may_repeat_its_data_packets(pause):
    data = sent(True)[:250]
    first_pass = without(data, range(10))
    packets = [*first_pass[:20], *[None] * pause, *first_pass[20:], *data]
    result, _ = listen(packets, False)
    assert result.link_time_s == pytest.approx((result.packets + pause) * PACKET_SLOTS / 1e6)


def test_raptorq_repair_packets_that_cannot_be_used_are_not_counted_as_progress():
    packets = without(sent(True), {3, 17, 18})
    assert listen(packets, True)[0].complete
    result, polls = listen(packets, False)
    assert (result.complete, result.missing_bytes, polls) == (False, 600, len(packets))
    assert result.packets_received == len(packets) - 3
    assert "247 of them of use, and 250 are needed" in result.error
    assert 'pip install ".[raptorq]"' in result.error


def test_the_same_file_from_a_neighbour_is_not_taken_for_this_links():
    ours = Outgoing(io.BytesIO(b"hello"), io.BytesIO(), PLAN, 0.3, tag=b"ours")
    incoming = Incoming(io.BytesIO())
    assert not any(incoming.add(packet, ours.layout) for packet in packets_of(b"hello"))
    assert (incoming.ready, incoming.foreign > 0) == (False, True)
    assert restored(ours.packets()) == b"hello"
