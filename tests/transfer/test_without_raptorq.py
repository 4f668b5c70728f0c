"""Transfers where one end, or both, lacks the `raptorq` extra."""

import contextlib
import hashlib
import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from ppmlink.packets.format import Packet, PacketKind
from ppmlink.transfer import outer_code
from ppmlink.transfer.outer_code import Incoming
from ppmlink.transfer.result import TransferError
from ppmlink.transfer.run import TransferRun
from ppmlink.transfer.send_receive import receive_file
from tests.transfer.transfers import SCHEME, distant_sender, payloads_of, restored

raptorq = pytest.importorskip("raptorq", reason="these compare with the raptorq extra")

DATA = np.random.default_rng(1).bytes(50 * 200 - 32)  # 50 pieces, with its SHA-256
PACKET_SLOTS = 420 * 26
either_sender = pytest.mark.parametrize("sender_has", [True, False], ids=["repairs", "repeats"])
either_receiver = pytest.mark.parametrize("receiver_has", [True, False], ids=["extra", "plain"])


@contextlib.contextmanager
def library(present):
    with pytest.MonkeyPatch.context() as patch:
        if not present:
            patch.setitem(sys.modules, "raptorq", None)
        yield


def sent(sender_has, data=DATA, redundancy=0.3):
    with library(sender_has):
        return payloads_of(data, redundancy)


def index_of(payload):
    return int.from_bytes(payload[12:16], "little")


def listen(payloads, receiver_has):
    """Give a receiver a payload, or None, each packet time. Its result, and when it left."""
    session, rest = SimpleNamespace(time_s=0.0, polls=0), iter(payloads)

    def poll():
        session.polls += 1
        session.time_s = session.polls * PACKET_SLOTS / 1e6
        payload = next(rest, None)
        return (
            [Packet(PacketKind.FILE, payload, slot=session.polls * PACKET_SLOTS)] if payload else []
        )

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


def without(payloads, lost):
    return [None if place in lost else payload for place, payload in enumerate(payloads)]


@pytest.mark.parametrize(
    ("size", "digest"),
    [(0, "274d53157b9e06ce"), (5000, "e32a0e4a1c5676ed"), (900_000, "3260ffaf7cbd57f5")],
)
def test_with_the_library_the_packets_are_those_of_release_fffd0a8(size, digest):
    payloads = payloads_of(hashlib.shake_128(b"file").digest(size))
    assert hashlib.sha256(b"".join(payloads)).hexdigest().startswith(digest)


@either_sender
@either_receiver
@pytest.mark.parametrize("size", [0, 168, 169, 9000])
def test_any_two_ends_pass_a_file_of_several_groups(monkeypatch, sender_has, receiver_has, size):
    monkeypatch.setattr(outer_code, "_MOST_PIECES_IN_GROUP", 16)
    result, polls = listen(sent(sender_has, DATA[:size]), receiver_has)
    assert result.sha256 == hashlib.sha256(DATA[:size]).hexdigest()
    assert polls == result.packets_needed
    assert ["raptorq" in warning for warning in result.warnings] == [True] * (not receiver_has)


@either_sender
@either_receiver
def test_any_two_ends_pass_a_file_between_emulated_boards(sender_has, receiver_has):
    payloads, copy = sent(sender_has, DATA[:300]), io.BytesIO()
    if sender_has and not receiver_has:
        payloads = [b""] * 3 + payloads  # The receiver starts late, and must miss no data packet.
    with distant_sender(f"{sender_has}{receiver_has}", payloads) as port, library(receiver_has):
        receive_file(copy, port=port)
    assert copy.getvalue() == DATA[:300]


@either_receiver
def test_repeats_survive_a_late_start_and_a_blockage_anywhere(receiver_has):
    payloads = sent(False)
    count = len(payloads)
    for start in range(count):
        lost = {*range(count // 10), *range(start, start + count // 20)}
        assert listen(without(payloads, lost), receiver_has)[0].complete


@either_receiver
@pytest.mark.parametrize(("redundancy", "passes"), [(0.3, 1), (1, 2), (3, 4)])
def test_more_redundancy_outlasts_a_longer_blockage(receiver_has, redundancy, passes):
    payloads = sent(False, redundancy=redundancy)
    result, _ = listen(without(payloads, range(30, 30 + 50 * passes)), receiver_has)
    assert result.complete
    assert result.link_time_s == pytest.approx(len(payloads) * PACKET_SLOTS / 1e6)
    result, polls = listen(without(payloads, range(30, 31 + 50 * passes)), receiver_has)
    assert (result.missing_bytes, polls >= len(payloads)) == (200, True)
    assert "higher `redundancy`" in result.error


@pytest.mark.parametrize("place", [20, 50], ids=["within a pass", "between passes"])
def test_a_pause_of_a_repeating_sender_counts_as_link_time(place):
    payloads = without(sent(False), range(10))
    result, _ = listen([*payloads[:place], None, None, None, *payloads[place:]], False)
    assert result.link_time_s == pytest.approx((len(payloads) + 3) * PACKET_SLOTS / 1e6)


def test_no_redundancy_sends_the_file_about_once():
    assert len(sent(False, redundancy=0)) == len(sent(True, redundancy=0)) == 54


def test_repeats_suit_a_receiver_that_knows_only_raptorq():
    payloads = sent(False)
    assert int.from_bytes(payloads[0][10:12], "little") == len(payloads)
    # Such a receiver leaves when the index says that the transfer is over.
    assert all(index_of(payload) <= place for place, payload in enumerate(payloads))
    decoder = raptorq.Decoder.with_defaults(50 * 200, 200)
    answers = [decoder.decode(index_of(it).to_bytes(4) + it[16:]) for it in payloads[-50:]]
    assert answers[-1] == DATA + hashlib.sha256(DATA).digest()


def test_repair_packets_that_cannot_be_used_are_not_counted_as_progress():
    payloads = without(sent(True), {3, 17, 18})
    assert listen(payloads, True)[0].complete
    result, polls = listen(payloads, False)
    assert (result.complete, result.missing_bytes, polls) == (False, 600, len(payloads))
    assert result.packets_received == len(payloads) - 3
    assert "47 of them of use, and 50 are needed" in result.error
    assert 'pip install ".[raptorq]"' in result.error


def test_a_wrong_piece_is_caught_without_the_library():
    payloads = sent(False)
    payloads[2] = payloads[2][:-1] + bytes([payloads[2][-1] ^ 1])
    with library(False):
        assert restored(payloads) is None
