import gc
import io
import tempfile
import tracemalloc

import numpy as np
import pytest

from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.packets.format import Packet
from ppmlink.packets.plan import plan_packets
from ppmlink.transfer import outer_code
from ppmlink.transfer.outer_code import Incoming, Outgoing
from tests.transfer.transfers import file_as_slots, packets_in, packets_of, restored

GEPPM = load_scheme("paper-26")
PPM = Scheme.from_dict(GEPPM.to_dict() | {"modulation": {"kind": "ppm", "slots": 16}})
PLAN = plan_packets(GEPPM)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [GEPPM, PPM], ids=["geppm", "ppm"])
@pytest.mark.parametrize("size", [0, 1, 168, 169, 1000, 4000, 20_000])
def test_the_defaults_survive_flips_a_blockage_and_a_late_start_together(scheme, size):
    rng = np.random.default_rng(size)
    data = rng.bytes(size)
    clean = file_as_slots(scheme, data)
    for place in np.linspace(0.1, 0.95, 9):
        slots = clean.copy()
        slots[int(place * len(slots)) :][: len(slots) // 20] = 0
        slots = (slots ^ (rng.random(len(slots)) < 0.01))[len(slots) // 10 :]
        assert restored(packets_in(scheme, slots)) == data


@pytest.mark.parametrize("place", [0, 0.37, 0.8])
def test_a_long_blockage_is_shared_among_the_groups_of_a_large_file(place):
    data = np.random.default_rng(1).bytes(2_000_000)
    packets = packets_of(data)
    start = int(place * len(packets))
    del packets[start : start + len(packets) // 5]
    assert restored(packets) == data


def test_more_protection_survives_more():
    rng = np.random.default_rng(2)
    data = rng.bytes(5000)

    def survives(**options):
        slots = file_as_slots(GEPPM, data, **options)
        slots = (slots ^ (rng.random(len(slots)) < 0.04))[len(slots) // 2 :]
        return restored(packets_in(GEPPM, slots)) == data

    assert survives(redundancy=1.5, max_flip=0.04)
    assert not survives(redundancy=1.5)
    assert not survives(max_flip=0.04)


def test_what_is_missing_is_counted_and_repeats_are_not():
    incoming = Incoming(io.BytesIO())
    for packet in packets_of(bytes(200 * 50 - 32))[:20] * 2:
        incoming.add(packet)
    assert (incoming.packets, incoming.packets_missing, incoming.ready) == (20, 30, False)
    assert incoming.restore(io.BytesIO()) is None


def test_a_wrong_piece_that_passed_its_crc_is_caught_by_the_digest():
    packets = packets_of(bytes(1000))
    packets[2] = packets[2]._replace(payload=packets[2].payload[:-1] + b"\1")
    assert restored(packets) is None


def test_leftovers_of_another_file_and_nonsense_are_dropped():
    nonsense = [Packet(1, it) for it in (b"", b"\xff" * 216, bytes(216), bytes(100))]
    assert restored(packets_of(b"a" * 900)[:3] + packets_of(b"b" * 900) + nonsense) == b"b" * 900


@pytest.mark.slow
def test_memory_is_flat_in_the_size_of_the_file(monkeypatch):
    monkeypatch.setattr(outer_code, "_MOST_PIECES_IN_GROUP", 256)

    def peak_bytes(size):
        source = io.BytesIO(bytes(size))
        with (
            tempfile.TemporaryFile() as sent,
            tempfile.TemporaryFile() as heard,
            tempfile.TemporaryFile() as whole,
        ):
            # With the collector off, the peak does not depend on when it would have run.
            gc.disable()
            tracemalloc.start()
            try:
                incoming = Incoming(heard)
                for packet in Outgoing(source, sent, PLAN, 0.3).packets():
                    incoming.add(packet)
                assert incoming.restore(whole)
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
                gc.enable()

    peak_bytes(1000)  # what is imported on first use is not part of either peak
    assert peak_bytes(1_500_000) < 1.5 * peak_bytes(150_000)
