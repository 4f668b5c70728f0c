import hashlib
import zlib
from pathlib import Path

import numpy as np
import pytest
import reedsolo

from ppmlink.errors import InputError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import builtin_names, load_scheme
from ppmlink.packets import format as packet_format
from ppmlink.packets.format import CHECKS, Form, Packet, PacketFormat, PacketKind, capacity
from ppmlink.packets.plan import burst_symbols, plan_packets
from ppmlink.packets.reader import PacketReader, find_packets
from tests.transfer.transfers import as_slots, packets_in

SCHEME = load_scheme("paper-26")
PLAN = plan_packets(SCHEME)
MESSAGES = [b"", bytes(216), *(b"message %d" % i for i in range(6))]


def long_messages(scheme, plan, messages):
    return as_slots(scheme, plan, [Packet(0, it, plan.parity, version=1) for it in messages])


def payloads(scheme, slots, **options):
    return [packet.payload for packet in packets_in(scheme, slots, **options)]


@pytest.mark.parametrize("bits", range(1, 17))
def test_a_packet_of_format_1_is_laid_out_as_documented(bits):
    content = bytes([1, 0, 2]) + b"hi".ljust(184, b"\0")
    word = reedsolo.RSCodec(64).encode(content + zlib.crc32(content).to_bytes(4, "little"))
    scrambler = hashlib.shake_128(b"ppmlink scrambler").digest(255)
    body = int.from_bytes(word, "little") ^ int.from_bytes(scrambler, "little")
    sync = int.from_bytes(hashlib.shake_128(b"ppmlink sync 64").digest(24), "little")
    parts = ((sync, max(12 * bits, 48)), (body, 2040))
    expected = [value >> at & (2**bits - 1) for value, size in parts for at in range(0, size, bits)]

    check_layout(bits, Packet(PacketKind.MESSAGE, b"hi", 64, version=1), expected)


def check_layout(bits, packet, expected):
    packets, form = PacketFormat(bits), Form(packet.version, packet.checks)
    symbols = packets.encode([packet])
    assert symbols.tolist() == expected
    bodies = symbols[None, len(packets.sync_words[form]) :]
    assert packets.decode(form, 2, bodies, np.zeros(bodies.shape, bool)) == [packet]


@pytest.mark.parametrize("bits", [1, 3, 5, 8, 10, 16])
@pytest.mark.parametrize(("checks", "copies"), [(0, 0), (2, 0), (4, 1), (8, 1), (188, 6)])
def test_a_packet_of_format_2_is_laid_out_as_documented(bits, checks, copies):
    word = bytes([2, 0x23, 0x34, 0x12, 7, 2]) + b"hi"
    word += zlib.crc32(word).to_bytes(4, "little")
    word = reedsolo.RSCodec(checks).encode(word) if checks else word
    body, mask = bytearray(), 0
    for byte in bytes([2] * copies) + word:
        body.append(byte ^ mask)
        mask = (77 * mask + 51) % 256
    sync = hashlib.shake_128(b"ppmlink 2 sync %d" % checks).digest(24)
    sync_bits = max(12 * bits, 48) if checks >= 8 else max(6 * bits, 32)
    expected = [
        int.from_bytes(data, "little") >> at & (2**bits - 1)
        for data, size in ((sync, sync_bits), (body, 8 * len(body)))
        for at in range(0, size, bits)
    ]
    check_layout(bits, Packet(PacketKind.STREAM, b"hi", checks, 0x1234, 7), expected)


def test_the_example_in_the_manual_is_right():
    page = (Path(__file__).parents[2] / "docs/packets.md").read_text("utf-8")
    symbols = PacketFormat(5).encode([Packet(PacketKind.MESSAGE, b"Hi")])
    assert " ".join(map(str, symbols)) in page
    assert hashlib.shake_128(b"ppmlink 2 sync 0").digest(12).hex(" ").upper() in page


@pytest.mark.parametrize("chunk", [97, 10**6])
def test_packets_of_any_length_and_either_format_follow_each_other(chunk):
    rng = np.random.default_rng(2)
    sent = [Packet(1, b"old", 32, version=1)] + [
        Packet(0, rng.bytes(size), checks, 9, size)
        for checks in CHECKS
        for size in (Form(2, checks).capacity, 0, 1)
    ]
    slots = modulate(SCHEME, burst_symbols(SCHEME, *sent))
    assert [it._replace(slot=0) for it in packets_in(SCHEME, slots, chunk)] == sent


@pytest.mark.parametrize("name", ["default", "fast", "ppm-16"])
def test_lone_short_packets_survive_one_percent_of_flips(name):
    scheme, rng = load_scheme(name), np.random.default_rng(1)
    checks, parts = plan_packets(scheme).checks_for(1), []
    for number in range(100):
        burst = burst_symbols(scheme, Packet(0, bytes([number]), checks))
        parts += [modulate(scheme, burst), np.zeros(rng.integers(20, 3000), np.uint8)]
    slots = np.concatenate(parts)
    found = find_packets(scheme, [Receiver(scheme).feed(slots ^ (rng.random(len(slots)) < 0.01))])
    assert len(found) >= 96
    assert any(packet.repaired_bytes for packet in found)


def test_a_packet_that_is_cut_short_does_not_delay_the_next():
    cut = PLAN.format.encode([Packet(0, bytes(200), 8)])[:60]
    symbols = np.concatenate([PLAN.format.filler(4), cut, burst_symbols(SCHEME, Packet(0, b"x"))])
    reader = PacketReader(SCHEME)
    [packet] = reader.feed(Receiver(SCHEME).feed(modulate(SCHEME, symbols)))
    assert (packet.payload, reader.damaged) == (b"x", 1)


@pytest.mark.parametrize(
    "name", [it for it in builtin_names() if load_scheme(it).sync_kind != "none"]
)
def test_packets_survive_one_percent_of_flips_on_every_built_in_scheme(name):
    scheme = load_scheme(name)
    plan, rng = plan_packets(scheme), np.random.default_rng(1)
    sent = [rng.bytes(capacity(plan.parity)) for _ in range(40)]
    slots = long_messages(scheme, plan, sent)
    got = payloads(scheme, slots ^ (rng.random(len(slots)) < 0.01))
    assert len(got) >= 38
    assert got == [message for message in sent if message in got]


@pytest.mark.parametrize("chunk", [333, 10_920, 10**6])
def test_how_the_stream_is_cut_does_not_matter(chunk):
    slots = long_messages(SCHEME, PLAN, MESSAGES)
    assert payloads(SCHEME, slots[7:], chunk=chunk) == MESSAGES


def test_frames_lost_inside_a_packet_are_erasures():
    plan = plan_packets(SCHEME, max_flip=0.05)
    slots = long_messages(SCHEME, plan, [b"hello"])
    # Darkness, and a slipped slot with it, that cost more than errors alone could repair.
    slots[4000 : 4000 + 26 * plan.parity] = 0
    assert payloads(SCHEME, np.delete(slots, 4500)) == [b"hello"]


def test_noise_holds_no_packets():
    symbols = np.random.default_rng(3).integers(32, size=200_000)
    assert payloads(SCHEME, modulate(SCHEME, symbols)) == []


def test_a_newer_format_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(packet_format, "FORMAT_VERSION", 3)
        slots = modulate(SCHEME, burst_symbols(SCHEME, Packet(0, b"x")))
    with pytest.raises(InputError, match="packet format 3"):
        packets_in(SCHEME, slots)


def test_limits_are_named():
    with pytest.raises(InputError, match="limit of 216"):
        PLAN.format.encode([Packet(0, bytes(217), PLAN.parity, version=1)])
    with pytest.raises(InputError, match="limit is 192"):
        plan_packets(SCHEME, max_flip=0.3)
