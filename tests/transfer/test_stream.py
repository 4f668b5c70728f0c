"""The reliable stream, through the real modem and the model's channel."""

import random

import numpy as np
import pytest

from ppmlink.transfer.stream import buffers, protocol
from ppmlink.transfer.stream.protocol import Stream, Timing
from tests.transfer import modelled_stream
from tests.transfer.modelled_stream import Air, End

BLOCKAGES = {"block_rate": 2e-5, "block_slots": 5000}
PAYLOAD_BYTES_PER_S = 1e6 / 26 * 5 / 8


def data(size, seed):
    return np.random.default_rng(seed).bytes(size)


def exchange(size, seed=0, **conditions):
    """Send `size` bytes each way, check them, and return the link."""
    air = Air(
        End(data(size, 1), 2 * seed), End(data(size, 2), 2 * seed + 1), seed=seed, **conditions
    )
    air.run()
    assert [bytes(end.got) for end in air.ends] == [data(size, 2), data(size, 1)]
    assert all(end.stream.bytes_sent == end.stream.bytes_received == size for end in air.ends)
    return air


def test_a_clean_link_resends_nothing_and_both_ends_close():
    air = exchange(2000)
    assert [(end.stream.resent_bytes, end.stream.checks) for end in air.ends] == [(0, 4)] * 2
    air.run(lambda: all(end.stream.closed for end in air.ends), limit_s=air.time_s + 0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("conditions", "share"), [({}, 0.75), (BLOCKAGES, 0.5)])
def test_goodput_both_ways_at_once(conditions, share):
    assert 60_000 / exchange(60_000, **conditions).time_s > share * PAYLOAD_BYTES_PER_S


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("leak", [False, True])
def test_flips_slips_and_blockages_together_spoil_no_byte(seed, leak):
    air = exchange(4000, seed, flip=0.02, slip=1e-4, leak=leak, **BLOCKAGES)
    assert sum(end.stream.resent_bytes for end in air.ends) > 0
    assert [end.stream.shares_air for end in air.ends] == [leak, leak]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["ook", "ppm-16-guard", "fast"])
def test_slow_shared_air_leaves_time_for_a_long_filler_and_a_slow_lock(monkeypatch, scheme):
    monkeypatch.setattr(modelled_stream, "RATE_HZ", 2e4)
    monkeypatch.setattr(modelled_stream, "STEP_SLOTS", 200)
    air = Air(End(data(300, 1), 0, scheme), End(data(300, 2), 1, scheme), leak=True)
    air.run(limit_s=40)
    assert [bytes(end.got) for end in air.ends] == [data(300, 2), data(300, 1)]
    assert max(end.carrier.sender.handed_over for end in air.ends) <= 10


@pytest.mark.slow
def test_the_check_bytes_follow_the_noise_up_and_down():
    near, far = End(data(60_000, 1), 1), End(b"", 2)
    air, checks = Air(near, far), []
    for flip in (0, 0.05, 0):
        air.channel = type(air.channel)(flip=flip)
        goal = len(far.got) + 6000
        air.run(lambda goal=goal: len(far.got) > goal + 6000 * (len(checks) == 2))
        checks.append(near.stream.checks)
    assert checks[0] == 4
    assert checks[1] >= 60
    assert checks[2] <= 16
    assert far.got == data(60_000, 1)[: len(far.got)]


class Wire:
    """Two streams that exchange packets directly, each lost with probability `loss`."""

    def __init__(self, seed, loss):
        self.rng, self.loss, self.now_s = random.Random(seed), loss, 0.0
        self.ends = [self.new_end(), self.new_end()]
        self.unwritten, self.got, self.reads = [b"", b""], [bytearray(), bytearray()], True

    def new_end(self):
        return Stream(Timing(byte_s=4e-5, delay_s=0.01), self.rng)

    def run(self, steps):
        for _ in range(steps):
            self.now_s += 0.01
            for i, end in enumerate(self.ends):
                room = end.room
                end.write(self.unwritten[i][:room])
                self.unwritten[i] = self.unwritten[i][room:]
                if not self.unwritten[i]:
                    end.end()
                packet = end.speak(self.now_s, self.now_s)
                if packet and self.rng.random() >= self.loss:
                    self.ends[1 - i].hear(packet, self.now_s)
                if self.reads:
                    self.got[i] += (part := end.peek()[: self.rng.randrange(1, 900)])
                    end.consume(len(part))


@pytest.mark.parametrize("seed", range(6))
def test_any_pattern_of_loss_spoils_no_byte_even_as_the_numbers_wrap(monkeypatch, seed):
    monkeypatch.setattr(protocol, "_NUMBER_WRAP", 256)
    monkeypatch.setattr(protocol, "_OFFSET_WRAP", 1 << 13)
    monkeypatch.setattr(buffers, "WINDOW_BYTES", 3000)
    wire = Wire(seed, loss=seed / 10)
    wire.unwritten = [data(20_000, 1), data(seed * 1000, 2)]
    wire.run(1500)
    assert wire.got == [data(seed * 1000, 2), data(20_000, 1)]
    assert all(end.closed for end in wire.ends)


def test_a_blockage_of_minutes_is_waited_out_and_holds_the_writer_back():
    wire = Wire(1, loss=0)
    wire.unwritten[0] = data(60_000, 1)
    wire.run(20)
    wire.loss = 1
    wire.run(12_000)
    assert len(wire.unwritten[0]) > 35_000
    wire.loss = 0
    wire.run(400)
    assert wire.got[1] == data(60_000, 1)


def test_a_reader_that_stalls_holds_the_writer_back():
    wire = Wire(1, loss=0)
    wire.unwritten[0], wire.reads = data(400_000, 1), False
    wire.run(1600)
    assert 400_000 - len(wire.unwritten[0]) < buffers.WINDOW_BYTES + 10_000
    wire.reads = True
    wire.run(1600)
    assert wire.got[1] == data(400_000, 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("says_farewell", [True, False])
def test_after_a_restart_the_stream_goes_on_where_delivery_was_last_confirmed(seed, says_farewell):
    wire, sent = Wire(seed, loss=0.2), data(20_000, 1)
    wire.unwritten = [sent, data(30_000, 2)]
    wire.run(50 + seed)
    survivor, before = wire.ends[0], bytes(wire.got[1])
    if says_farewell:
        survivor.hear(wire.ends[1].farewell(), wire.now_s)
    wire.ends[1], wire.got[1], wire.unwritten[1] = wire.new_end(), bytearray(), b"new life"
    wire.run(400)
    assert (survivor.restarts, survivor.finished) == (1, True)
    assert sent.startswith(before)
    assert sent.endswith(wire.got[1])
    repeated = len(before) + len(wire.got[1]) - len(sent)
    assert 0 <= repeated <= (0 if says_farewell else survivor.bytes_in_doubt)
    assert wire.got[0].endswith(b"new life")
    assert data(30_000, 2).startswith(wire.got[0][:-8])
