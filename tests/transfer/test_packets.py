import hashlib
import zlib

import numpy as np
import pytest
import reedsolo

from ppmlink.errors import InputError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme_file import builtin_names, load_scheme
from ppmlink.transfer import packet_format
from ppmlink.transfer.packet_format import PacketFormat, PacketKind, capacity, plan_packets
from tests.transfer.transfers import as_slots, packets_in

SCHEME = load_scheme("paper-26")
PLAN = plan_packets(SCHEME)
MESSAGES = [b"", bytes(216), *(b"message %d" % i for i in range(6))]


def payloads(scheme, slots, **options):
    return [packet.payload for packet in packets_in(scheme, slots, **options)]


@pytest.mark.parametrize("bits", range(1, 17))
def test_a_packet_is_laid_out_as_documented(bits):
    content = bytes([1, 0, 2]) + b"hi".ljust(184, b"\0")
    word = reedsolo.RSCodec(64).encode(content + zlib.crc32(content).to_bytes(4, "little"))
    scrambler = hashlib.shake_128(b"ppmlink scrambler").digest(255)
    body = int.from_bytes(word, "little") ^ int.from_bytes(scrambler, "little")
    sync = int.from_bytes(hashlib.shake_128(b"ppmlink sync 64").digest(24), "little")
    parts = ((sync, max(12 * bits, 48)), (body, 2040))
    expected = [value >> at & (2**bits - 1) for value, size in parts for at in range(0, size, bits)]

    packets = PacketFormat(bits)
    symbols = packets.encode(PacketKind.MESSAGE, [b"hi"], 64)
    assert symbols.tolist() == expected
    bodies = symbols[None, packets.sync_symbols :]
    assert packets.decode(bodies, np.zeros(bodies.shape, bool), 64) == [(0, b"hi")]


@pytest.mark.parametrize("name", builtin_names())
def test_packets_survive_one_percent_of_flips_on_every_built_in_scheme(name):
    scheme = load_scheme(name)
    plan, rng = plan_packets(scheme), np.random.default_rng(1)
    sent = [rng.bytes(capacity(plan.parity)) for _ in range(40)]
    slots = as_slots(scheme, plan, PacketKind.MESSAGE, sent)
    got = payloads(scheme, slots ^ (rng.random(len(slots)) < 0.01))
    assert len(got) >= 38
    assert got == [message for message in sent if message in got]


@pytest.mark.parametrize("chunk", [333, 10_920, 10**6])
def test_how_the_stream_is_cut_does_not_matter(chunk):
    slots = as_slots(SCHEME, PLAN, PacketKind.MESSAGE, MESSAGES)
    assert payloads(SCHEME, slots[7:], chunk=chunk) == MESSAGES


def test_frames_lost_inside_a_packet_are_erasures():
    plan = plan_packets(SCHEME, max_flip=0.05)
    slots = as_slots(SCHEME, plan, PacketKind.MESSAGE, [b"hello"])
    # Darkness, and a slipped slot with it, that cost more than errors alone could repair.
    slots[4000 : 4000 + 26 * plan.parity] = 0
    assert payloads(SCHEME, np.delete(slots, 4500)) == [b"hello"]


def test_noise_holds_no_packets():
    symbols = np.random.default_rng(3).integers(32, size=200_000)
    assert payloads(SCHEME, modulate(SCHEME, symbols)) == []


def test_a_newer_format_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(packet_format, "FORMAT_VERSION", 2)
        slots = as_slots(SCHEME, PLAN, PacketKind.MESSAGE, [b"x"])
    with pytest.raises(InputError, match="packet format 2"):
        packets_in(SCHEME, slots)


def test_limits_are_named():
    with pytest.raises(InputError, match="limit of 216"):
        PLAN.format.encode(PacketKind.MESSAGE, [bytes(217)], PLAN.parity)
    with pytest.raises(InputError, match="limit is 192"):
        plan_packets(SCHEME, max_flip=0.3)
