"""Slots and decoded frames on their way to the host, against the Python modem."""

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from ppmlink.device.downlink import Downlink, Samples, StreamGap
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.device.tables import TooLargeError, board_tables
from ppmlink.device.timing import SampleClock
from ppmlink.modem.receiver import Delivery, Receiver
from ppmlink.modem.scheme_file import builtin_names, load_scheme
from tests.core.native import Action, whole_words
from tests.modem.examples import FRAMED, comb, dss_schemes, make, mppm, ppm, traffic
from tests.modem.test_receiver import rough_link

PAPER = load_scheme("paper-26")
SCHEMES = FRAMED | {name: load_scheme(name) for name in builtin_names() if load_scheme(name).ones}
SCHEMES |= {"1024-slots": make(ppm(60), comb(1024)), "15-bit": make(mppm(16, 8), comb(30))}


def items(board, downlink):
    return [item for message in board.take() for item in downlink.take(message)]


def assert_same_frames(deliveries, scheme, slots, first_position=0):
    wanted = Receiver(scheme).feed(slots)
    assert all(isinstance(delivery, Delivery) for delivery in deliveries)
    for name, offset in (("positions", first_position), ("symbols", 0), ("ties", 0)):
        got = [row for delivery in deliveries for row in getattr(delivery, name).tolist()]
        assert got == (getattr(wanted, name) + offset).tolist()


def compare_on_a_rough_link(board, scheme, seed):
    slots = whole_words(rough_link(scheme, np.random.default_rng(seed)))
    plan = RunPlan(scheme=scheme, receive=RxMode.FRAMES)
    for stride, status_ms in ((1, 1), (997, 100)):
        board.start(plan, status_ms=status_ms)
        board.receive(slots, stride=stride)
        board.drain()
        assert_same_frames(items(board, Downlink(plan)), scheme, slots)


@pytest.mark.parametrize("name", SCHEMES)
def test_frames_are_the_modems_however_the_slots_arrive(board, name):
    for seed in range(2):
        compare_on_a_rough_link(board, SCHEMES[name], seed)


@settings(
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(scheme=dss_schemes(), seed=st.integers(0, 99))
def test_frames_are_the_modems_for_made_up_schemes(board, scheme, seed):
    try:
        board_tables(scheme, send=False, decode=True)
    except TooLargeError:
        assume(False)
    compare_on_a_rough_link(board, scheme, seed)


@pytest.mark.parametrize("edge_bits", [32, 35, 37], ids=["slots", "bytes", "words"])
def test_positions_and_sequence_numbers_pass_2_to_the_32(board, edge_bits):
    plan, first_word = RunPlan(scheme=PAPER, receive=RxMode.FRAMES), 2 ** (edge_bits - 5) - 300
    slots = whole_words(rough_link(PAPER, np.random.default_rng(edge_bits)))
    board.start(plan, status_ms=1)
    board.do(Action.LEAP, first_word)
    board.do(Action.AGE, 2**32 - 4)
    board.receive(slots)
    board.drain()
    gap, *deliveries = items(board, Downlink(plan))
    assert gap == StreamGap(None)
    assert_same_frames(deliveries, PAPER, slots, 32 * first_word)


@pytest.mark.parametrize("mode", [RxMode.SLOTS, RxMode.LEVELS])
def test_raw_slots_arrive_unchanged(board, mode):
    data = bytes(range(256)) + bytes(1024) + b"\xff" * 1024 + np.random.default_rng(0).bytes(40_004)
    for run in (252, 253, 254, 255, 507, 508, 509):  # around the longest block of the encoding
        data += (b"\x01" * run + b"\0") * 4
    slots = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
    plan = RunPlan(receive=mode, sample_clock=SampleClock.nearest(RxMode.LEVELS, 1e6))
    board.start(plan, status_ms=7)
    board.receive(slots, stride=37)
    board.drain()
    got = np.concatenate([item.values for item in items(board, Downlink(plan))])
    assert np.array_equal(got, slots)


def with_a_pause_in_reading(board, plan, slots, paused_slots):
    board.start(plan)
    board.receive(slots[:32_000])
    board.do(Action.LISTEN, False)
    board.receive(slots[32_000:][:paused_slots])
    board.do(Action.LISTEN, True)
    board.receive(slots[32_000 + paused_slots :])
    board.drain()
    return items(board, Downlink(plan))


@pytest.mark.parametrize(("paused_slots", "gaps"), [(96_000, 0), (320_000, 1)])
def test_a_host_that_stops_reading_loses_slots_only_in_marked_gaps(board, paused_slots, gaps):
    slots = np.random.default_rng(1).integers(2, size=480_000, dtype=np.uint8)
    got = with_a_pause_in_reading(board, RunPlan(receive=RxMode.SLOTS), slots, paused_slots)
    position = 0
    for item in got:
        if isinstance(item, Samples):
            assert np.array_equal(item.values, slots[position:][: len(item.values)])
        position += len(item.values) if isinstance(item, Samples) else item.lost
    assert position == len(slots)
    assert sum(isinstance(item, StreamGap) for item in got) == gaps


def test_a_host_that_stops_reading_gets_no_wrong_frame(board):
    symbols, slots = traffic(PAPER, 25_600, np.random.default_rng(2))
    plan = RunPlan(scheme=PAPER, receive=RxMode.FRAMES)
    got = with_a_pause_in_reading(board, plan, slots, 480_000)
    assert sum(isinstance(item, StreamGap) for item in got) == 1
    for delivery in (item for item in got if isinstance(item, Delivery)):
        assert np.array_equal(delivery.symbols, symbols[delivery.positions // 26])
    assert got[-1].positions[-1] == len(slots) - 26
    assert board.status().overruns >= 1


def test_a_hardware_stall_shows_as_a_gap_even_if_all_had_been_read(board):
    plan = RunPlan(receive=RxMode.SLOTS)
    board.start(plan)
    board.receive(np.ones(4096, np.uint8))
    board.do(Action.STALL)
    board.drain()
    board.receive(np.ones(8192, np.uint8))
    assert [type(item) for item in items(board, Downlink(plan))][:3] == [
        Samples,
        StreamGap,
        Samples,
    ]
    assert board.status().overruns == 1
