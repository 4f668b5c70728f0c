"""What any board must do. `pytest --board PORT` runs this on a real Pico, with nothing wired."""

import math

import numpy as np
import pytest

from ppmlink import image
from ppmlink.boards.opening import open_link
from ppmlink.device import framing
from ppmlink.device.board import Board, RefusedError
from ppmlink.device.downlink import Samples, StreamGap
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Kind, Limit, Refusal, RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import SampleClock
from ppmlink.linktest.board.measure import measure
from ppmlink.linktest.board.plan import Faults
from ppmlink.modem.scheme_file import load_scheme

LOOPBACK = BoardSetup(loopback=True)


@pytest.fixture(scope="module")
def scale(port):
    """A real board is fast enough for far longer runs."""
    with Board.open(port) as board:
        return 1 if board.identity.emulated else 50


def run(port, scheme="default", **options):
    result = measure(scheme, port=port, setup=LOOPBACK, seed=1, **options)
    assert result.complete, result.error
    assert result.overruns == 0
    return result


def received(session, count):
    values = []
    while sum(map(len, values)) < count:
        for item in session.poll():
            assert not isinstance(item, StreamGap)
            values += [item.values] if isinstance(item, Samples) else []
    return np.concatenate(values)[:count]


def test_it_runs_this_firmware_and_has_not_crashed(port):
    with Board.open(port) as board:
        assert board.identity.source_hash == image.firmware_hash()
        assert board.identity.reset_cause == "normal"
        assert board.identity.pins == {"led": 2, "rx": 3, "threshold": 4, "adc": 26}
        assert board.identity.board_id not in ("00" * 8, "ff" * 8)


@pytest.mark.parametrize(
    "junk",
    [b"AT\r\nAT+GCAP\r", bytes(range(256)) * 8, framing.encode(Kind.PING, 9)[:-4], bytes(100)],
    ids=["modem probe", "every byte", "half a message", "zeros"],
)
def test_stray_bytes_cost_no_later_message(port, junk):
    with Board.open(port) as board:
        board.connection.write(junk)
        token = board.send(Kind.IDENTIFY)  # Sent once: `request` would hide a loss by repeating.
        while not any(message.token == token for message in board.receive()):
            assert board.connection.silent_s < 5


def test_it_refuses_nonsense_and_carries_on(port):
    with Board.open(port) as board:
        with pytest.raises(RefusedError) as refused:
            board.request(Kind.TABLE, offset=Limit.TABLE_BYTES, data=b"x")
        assert refused.value.refusal == Refusal.BAD_TABLE
        assert not board.request(Kind.PING).running


def test_all_byte_values_cross_both_ways(port):
    # The 0x55 bytes let the receiver's clock settle.
    slots = np.unpackbits(np.array([0x55] * 16 + list(range(256)), np.uint8), bitorder="little")
    with open_link(port, setup=LOOPBACK) as link:
        plan = link.fit({"host": RunPlan(send=iter([slots]), receive=RxMode.SLOTS)}, None)[1]
        with link.start(plan) as session:
            heard = received(session, len(slots) + 64)
    assert slots[64:].tobytes() in heard.tobytes()


@pytest.mark.parametrize("decode", ["host", "board"])
@pytest.mark.parametrize("stream", [False, True], ids=["board's pattern", "streamed"])
def test_a_clean_link_has_no_errors(port, scale, decode, stream):
    result = run(port, frames=400 * scale, decode=decode, stream=stream)
    assert (result.frames_sent, result.frames_delivered) == (400 * scale, 400 * scale)
    assert result.symbol_errors == 0


@pytest.mark.parametrize("decode", ["host", "board"])
def test_injected_errors_are_counted_exactly(port, scale, decode):
    result = run(port, frames=500 * scale, decode=decode, inject=Faults("symbols", 7))
    assert (result.symbol_errors, result.sync_error_rate.value) == (7, 0)
    result = run(port, frames=500 * scale, decode=decode, inject=Faults("slots", 9))
    assert (result.missed_pulses if decode == "host" else result.marker_errors) == 9
    assert result.symbol_errors == 0


@pytest.mark.parametrize("decode", ["host", "board"])
def test_an_injected_slip_costs_frames_but_no_symbol_errors(port, scale, decode):
    result = run(port, frames=500 * scale, decode=decode, inject=Faults("slips", 2))
    assert (result.lock_losses, result.symbol_errors) == (2, 0)
    assert result.frames_sent - result.frames_delivered <= 10


def test_it_keeps_up_at_the_highest_rate(port, scale):
    result = run(port, "fast", frames=400 * scale**2, slot_rate_hz=math.inf)
    assert result.symbol_errors == result.frames_sent - result.frames_delivered == 0
    assert result.cpu_load < 0.95


def test_usb_carries_the_highest_rate_of_slots(port, scale):
    result = run(port, frames=1000 * scale, decode="host", slot_rate_hz=math.inf)
    assert result.symbol_errors == result.frames_sent - result.frames_delivered == 0


def test_the_slot_clock_agrees_with_the_timer(port, scale):
    result = run(port, frames=2000 * scale, decode="board")
    assert abs(result.clock_offset_ppm) < 50
    assert abs(result.pulse_stretch) < 0.1


def test_the_adc_samples_at_the_rate_asked_for(port, scale):
    clock = SampleClock.nearest(RxMode.ADC12, 100e3)
    plan = RunPlan(scheme=load_scheme("default"), receive=RxMode.ADC12, sample_clock=clock)
    with open_link(port) as link, link.start(plan) as session:
        samples = received(session, 5000 * scale)
        assert session.time_s == pytest.approx(len(samples) / 100e3, abs=0.1)
        assert session.time_s >= 0.95 * len(samples) / 100e3
    assert samples.max() < 4096


def test_it_stops_by_itself_when_the_host_goes_quiet(port):
    with open_link(port, setup=LOOPBACK) as link:
        plan = link.fit({"host": RunPlan(scheme=load_scheme("default"), send=BoardPattern())}, 2e3)[
            1
        ]
        with link.start(plan):
            while link.tx.connection.silent_s < 1:
                link.tx.receive()
            status = link.tx.request(Kind.PING)
    assert not status.running
    assert 1.0 <= status.time_us / 1e6 < 1.1
