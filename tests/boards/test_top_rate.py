"""`--slot-rate max`, with both ends in one program and with one end in each."""

import io
import math
from dataclasses import replace

import pytest

from ppmlink.boards import top_rate
from ppmlink.channel.options import Channel
from ppmlink.device import capacity
from ppmlink.device.backend import ALLOWANCES, Backend
from ppmlink.device.board_run import BoardRun
from ppmlink.device.identity import Identity
from ppmlink.device.session import Session
from ppmlink.errors import InputError
from ppmlink.linktest.board.measure import measure
from ppmlink.transfer.packet_link import open_packets
from ppmlink.transfer.send_receive import receive_file, send_file
from tests.device.test_sending import BRIGHT
from tests.emulator.boards import meddling

MAX = {"port": "emu://", "slot_rate_hz": math.inf, "seed": 1}
slow = pytest.mark.slow


class StartedError(Exception):
    pass


@pytest.fixture
def first_rate(monkeypatch):
    """Gives the slot rate at which a function would first start a board."""

    def prepare(run):
        raise StartedError(run.plan.clock.rate_hz)

    def rate_of(function, *arguments, **options):
        with pytest.raises(StartedError) as caught:
            function(*arguments, **MAX | options)
        return caught.value.args[0]

    monkeypatch.setattr(BoardRun, "prepare", prepare)
    return rate_of


@slow
def test_a_transfer_steps_down_to_a_rate_that_holds(monkeypatch):
    monkeypatch.setattr(capacity, "decoding", lambda *_: capacity.Demand())
    monkeypatch.setattr("ppmlink.device.uplink._QUEUED_S", 0.02)
    copy, noisy = io.BytesIO(), Channel(flip=0.05)
    result = send_file(io.BytesIO(bytes(100)), output=copy, channel=noisy, max_flip=0.05, **MAX)
    assert copy.getvalue() == bytes(100)
    # At the rate that it comes to, the board still overruns in the noise after the last packet.
    assert (result.packets_received, result.overruns) == (result.packets, 0)
    assert "stepped down" in result.warnings[0]


@slow
def test_a_computer_that_leaves_data_unread_is_stepped_down_for(monkeypatch):
    poll = Session.poll

    def falling_behind(session):
        if session.plan.clock.rate_hz > 6e6:
            session._rx.board.connection.backlog.put(bytes(100_000))
        return poll(session)

    monkeypatch.setattr(Session, "poll", falling_behind)
    assert 5e6 < measure(decode="host", frames=10, **MAX).slot_rate_hz < 6e6


def test_no_trial_drives_the_led_beyond_its_rating(first_rate):
    with pytest.raises(InputError, match="rated for a duty"):
        first_rate(measure, BRIGHT, decode="board")


@slow
def test_separate_ends_of_a_link_test_choose_one_rate(first_rate):
    """A board sends this scheme far faster than it decodes it, so USB bounds the receiver."""
    ports = {"tx": "emu://", "rx": "emu://?retry_us=125"}
    tx_hz, rx_hz = (first_rate(measure, "ppm-32", role=it, port=ports[it]) for it in ports)
    assert 4e6 < tx_hz == rx_hz


@slow
def test_separate_ends_of_a_transfer_choose_one_rate(first_rate):
    tx_hz = first_rate(send_file, io.BytesIO(b"x"), scheme="ppm-32")
    rx = {"scheme": "ppm-32", "port": "emu://?retry_us=125", "duration_s": 1}
    assert 4e6 < tx_hz == first_rate(receive_file, io.BytesIO(), **rx)


@slow
def test_packet_links_that_may_face_each_other_choose_one_rate(first_rate):
    def enter(**options):
        with open_packets("fast", **options):
            pass

    assert first_rate(enter) == first_rate(enter, port="emu://?retry_us=500")


@slow
def test_an_end_that_cannot_keep_the_common_rate_says_so():
    result = measure("fast", role="tx", stream=True, frames=10, **MAX)
    assert result.slot_rate_hz < 25e6
    assert "25 Mslot/s; give both the lower rate" in result.warnings[0]
    with pytest.raises(InputError, match="give both ends that"):
        receive_file(io.BytesIO(), decode="host", duration_s=1, **MAX)


@slow
def test_a_lone_receiver_that_overruns_says_to_slow_both_ends(monkeypatch):
    def stall(rig):
        rig.stations[0].host.reading = False
        rig.run(50_000)
        rig.stations[0].host.reading = True

    impatient = replace(ALLOWANCES[Backend.IN_PROCESS], lone_wait_s=0.08)
    monkeypatch.setitem(ALLOWANCES, Backend.IN_PROCESS, impatient)
    with meddling(monkeypatch, stall, after_s=0):
        result = measure("ppm-32", role="rx", **MAX)
    assert result.overruns
    assert "give both a lower rate, such as slot_rate_hz=2e+06" in result.warnings[0]
    assert "no test pattern arrived at 4.167 Mslot/s" in result.error


@pytest.mark.parametrize("rate_hz", [1001, 1500, 69e3, 1e6, 25e6])
def test_the_advised_rate_is_lower_and_allowed(rate_hz):
    assert 1e3 <= float(top_rate.lower_both_ends(rate_hz).rpartition("=")[2]) < rate_hz


@slow
@pytest.mark.parametrize(
    ("firmware", "role", "asked_hz", "expected_hz"),
    [
        ("micropython", "both", None, 640e3),
        ("micropython", "both", 1e6, 1e6),
        ("micropython", "tx", None, 1e6),
        ("c", "both", None, 1e6),
    ],
)
def test_only_micropythons_default_rate_is_tried_first(
    monkeypatch, first_rate, firmware, role, asked_hz, expected_hz
):
    monkeypatch.setattr(Identity, "firmware", property(lambda _: firmware, lambda *_: None))
    monkeypatch.setattr(capacity, "micropython_rate", lambda *_: 2e6)
    monkeypatch.setattr(top_rate, "_passes_trial", lambda _, it, __: it.plan.clock.rate_hz < 7e5)
    rate_hz = first_rate(measure, role=role, slot_rate_hz=asked_hz)
    assert rate_hz == pytest.approx(expected_hz, rel=0.02)
