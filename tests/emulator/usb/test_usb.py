"""The USB driver before the strict host."""

import random

import pytest

from ppmlink.boards.opening import open_link
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Kind, RxMode
from ppmlink.emulator.chip.usb_controller import IN, Handshake
from ppmlink.emulator.usb.bus import Request
from ppmlink.emulator.usb.systems import (
    GET_LINE_CODING,
    SET_LINE_CODING,
    control_lines,
    line_coding,
)
from ppmlink.emulator.wiring import HOSTS
from ppmlink.modem.scheme_file import load_scheme
from tests.emulator.bench import Bench
from tests.emulator.boards import rig_of

BULK_IN, BULK_OUT = 0x82, 0x02
CLEAR, SET = 1, 3
DATA = random.Random(1).randbytes(4000)


def configuration(length):
    return Request(IN, 6, 0x0200, 0, length)


@pytest.fixture
def bench():
    return Bench().start()


@pytest.mark.parametrize("system", HOSTS)
def test_each_system_enumerates_it_and_opens_its_port(system):
    bench = Bench(host=system).start()
    identity = bench.identify()
    serial = f"{identity.board_id.upper()}PPMLINK"
    assert bench.host.port.strings == ["ppmlink", "ppmlink", serial]
    assert bench.host.port.device[8:12] == bytes.fromhex("8a2e0a00")


@pytest.mark.parametrize(
    "delay_us",
    [
        pytest.param(0, marks=pytest.mark.slow),
        pytest.param(30, marks=pytest.mark.slow),
        250,
        pytest.param(900, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("fault", ["reset", "suspend"])
def test_a_bus_reset_or_suspend_in_mid_stream_stops_the_run_only(fault, delay_us):
    plan = RunPlan(scheme=load_scheme("default"), send=BoardPattern(), receive=RxMode.SLOTS)
    with open_link("emu://") as link, link.start(plan):
        bench = Bench(rig=rig_of(link.tx))
        bench.rig.run(4000 + delay_us)
        if fault == "reset":
            bench.host.reset_bus()
        else:
            bench.do(bench.host.suspend(20_000))
        assert not bench.start().ask(Kind.PING).running
        assert bench.identify().reset_cause == "normal"


def test_a_host_that_stops_reading_loses_nothing_and_holds_nothing_up(bench):
    bench.host.reading = False
    bench.queue(DATA)
    bench.rig.run(600_000)  # longer than the watchdog waits
    assert bench.control(GET_LINE_CODING) == line_coding(115_200)
    bench.host.reading = True
    bench.host.wake()
    bench.rig.run(10_000)
    assert bench.host.from_board == DATA


def halt(bench, endpoint, request):
    """Set or clear the halt, and return what the endpoint's status and a token then give."""
    bus = bench.host.bus
    assert (yield from bus.control(Request(0x02, request, target=endpoint))) == b""
    if request == CLEAR:
        bus.data1[endpoint] = False
    status = yield from bus.control(Request(0x82, 0, target=endpoint, length=2))
    return status, bench.chip.usb.find(bus.address, endpoint) is Handshake.STALL


@pytest.mark.parametrize("endpoint", [BULK_IN, BULK_OUT, 0x81])
@pytest.mark.parametrize("traffic", [1, 2], ids=["odd toggle", "even toggle"])
def test_a_halt_stalls_until_cleared_and_loses_no_data(bench, endpoint, traffic):
    def halt_and_clear():
        bench.queue(DATA[:200])
        yield 1000
        return [(yield from halt(bench, endpoint, SET)), (yield from halt(bench, endpoint, CLEAR))]

    for _ in range(traffic):
        bench.ask(Kind.THRESHOLD, pin=4, level=1)
    assert bench.do(halt_and_clear()) == [(b"\1\0", True), (b"\0\0", False)]
    bench.rig.run(2000)
    assert bench.host.from_board == DATA[:200]
    bench.identify()


def test_unknown_and_malformed_requests_are_stalled(bench):
    for request in [
        Request(IN, 6, 0x0F00, 0, 5),  # BOS descriptor
        Request(IN, 6, 0x0201, 0, 9),  # a second configuration
        Request(IN, 6, 0x0309, 0x0409, 255),  # a string that it lacks
        Request(0xC0, 1, length=8),  # vendor
        Request(0x40, 1),
        Request(0, 7, 0x0100, length=18),  # SET_DESCRIPTOR
        Request(0, 3, 1),  # remote wake-up
        Request(0, 9, 2),
        Request(0x01, 11, 1, 1),  # an alternate setting
        Request(0x81, 10, 0, 3, 1),  # a fourth interface
        Request(0x21, 1),  # picotool's request, to the serial port
        Request(0x21, 0x22, 3, 2),  # and the other way round
        Request(0x02, CLEAR, 0, 0x85),
        Request(0x21, 0x20, length=8),
    ]:
        assert bench.control(request, bytes(request.length * (request.kind < IN))) is None, request
        assert bench.control(Request(IN, 8, length=1)) == b"\1"
    bench.identify()


def test_the_lesser_requests_are_answered(bench):
    for request, reply in [
        (Request(IN, 0, length=2), b"\0\0"),
        (Request(0x81, 0, 0, 1, 2), b"\0\0"),
        (Request(0x82, 0, 0, IN, 2), b"\0\0"),
        (Request(0x81, 10, 0, 1, 1), b"\0"),
        (Request(0x21, 0x23, 100), b""),  # SEND_BREAK
        (control_lines(raised=False), b""),
    ]:
        assert bench.control(request) == reply, request
    bench.identify()


def test_a_control_reply_is_clipped_to_any_length(bench):
    whole = bench.control(configuration(0xFFFF))
    assert len(whole) == 84
    for length in (0, 1, 63, 64, 65, 84, 128):
        assert bench.control(configuration(length)) == whole[:length]


@pytest.mark.parametrize(
    ("request_", "packets"),
    [
        *((configuration(255), packets) for packets in range(3)),
        (SET_LINE_CODING, 0),
        (Request(0, 5, 99), 0),
        (Request(0xC0, 1, length=8), 0),
    ],
    ids=["unread", "half read", "no status", "no data", "address", "stalled"],
)
def test_an_abandoned_control_transfer_leaves_no_trace(bench, request_, packets):
    def abandon():
        yield from bench.host.bus.begin(request_)
        for _ in range(packets):
            yield from bench.host.bus.read(IN)
            yield 20

    bench.do(abandon())
    assert bench.control(GET_LINE_CODING) == line_coding(115_200)
    bench.identify()


def test_data_that_ends_on_a_full_packet_still_reaches_the_program():
    bench = Bench(host="windows").start()
    for size in (63, 64, 65, 128, 1024):
        assert bench.read_queued(DATA[:size]) == DATA[:size]


def arming_times_us(bench, monkeypatch):
    """When in its frame each packet is offered from now on, and in which frame."""
    usb, times = bench.chip.usb, []
    checked = usb._checked_buffer

    def note(index, half, value, cycle):
        if index == 2 * (BULK_IN & 15):
            times.append(((bench.chip.timebase.ns(cycle) - usb._sof_ns) / 1000, usb._sof_ns))
        return checked(index, half, value, cycle)

    monkeypatch.setattr(usb, "_checked_buffer", note)
    return times


def test_a_frame_carries_no_more_than_full_speed_allows(bench, monkeypatch):
    times = arming_times_us(bench, monkeypatch)
    assert bench.read_queued(DATA) == DATA
    frames = [frame for _, frame in times]
    assert 10 <= max(map(frames.count, frames)) <= 19

    def flood():  # Refused or not, a packet takes its time on the bus.
        start_us = bench.chip.clock.micros
        for _ in range(190):
            yield from bench.host.bus.write(BULK_OUT, bytes(64))
        return bench.chip.clock.micros - start_us

    assert bench.do(flood()) == pytest.approx(10_000, abs=100)


@pytest.mark.parametrize("masked_us", [0, 150])
def test_nothing_is_offered_late_in_a_frame_even_after_a_late_sof(bench, monkeypatch, masked_us):
    """Erratum RP2040-E15."""
    times, core, usb = arming_times_us(bench, monkeypatch), bench.chip.core, bench.chip.usb
    bench.queue(DATA)
    for _ in range(4):
        bench.chip.run_to(usb._sof_ns + 995_000)
        enabled, core.enabled_interrupts = core.enabled_interrupts, 0
        bench.chip.run_to(bench.chip.now_ns + (10 + masked_us) * 1000)
        core.enabled_interrupts, core.interrupts_updated = enabled, True
    assert 700 < max(time_us for time_us, _ in times) < 800


@pytest.mark.parametrize(("baud", "restarts"), [(1200, True), (2400, False)])
def test_1200_baud_restarts_it_for_flashing_after_the_status_stage(bench, baud, restarts):
    assert bench.control(SET_LINE_CODING, line_coding(baud)) == b""
    assert bench.control(control_lines(raised=False)) == b""
    bench.rig.run(50_000)
    assert (bench.chip.in_bootsel, bench.chip.usb.attached) == (restarts, not restarts)


@pytest.mark.parametrize("to_bootsel", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_picotool_finds_its_interface_and_resets_the_board(bench, to_bootsel):
    interface = bench.control(configuration(255))[-9:]
    assert (interface[1], interface[5:8]) == (4, b"\xff\0\1")
    port = bench.host.port
    bench.host.submit(bench.host.bus.control(Request(0x21, 2 - to_bootsel, 0, interface[2])))
    bench.until(lambda: bench.host.port is not port)
    if to_bootsel:
        bench.until(lambda: bench.chip.in_bootsel)
    else:
        assert bench.start().identify().reset_cause == "normal"
