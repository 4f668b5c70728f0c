"""Files and packets through the firmware, on emulated boards."""

import hashlib
import io
import math
import signal

import numpy as np
import pytest

from ppmlink.channel.options import Channel
from ppmlink.errors import InputError, LinkError
from ppmlink.transfer import outer_code
from ppmlink.transfer.packet_link import open_packets
from ppmlink.transfer.result import TransferError
from ppmlink.transfer.send_receive import receive_file, send_file
from tests.transfer.transfers import distant_sender, packets_of

DATA = np.random.default_rng(1).bytes(500)


@pytest.mark.slow
def test_two_boards_with_unlike_clocks_decode_on_the_board():
    copy, channel = io.BytesIO(), Channel(clock_offset=100, flip=0.01)
    options = {"port": "emu://", "rx_port": "emu://", "decode": "board", "seed": 1}
    result = send_file(io.BytesIO(DATA), output=copy, channel=channel, **options)
    assert copy.getvalue() == DATA
    assert (result.sha256, result.source) == (hashlib.sha256(DATA).hexdigest(), "emulator")
    # It stops at the third packet, each of 420 frames of 26 slots, at 1 Mslot/s.
    assert result.goodput_bps == pytest.approx(4000 / (3 * 420 * 26e-6))


@pytest.mark.slow
def test_the_top_slot_rate_loses_nothing():
    result = send_file(
        io.BytesIO(DATA * 4), output=io.BytesIO(), port="emu://", slot_rate_hz=math.inf, seed=1
    )
    assert (result.packets_received, result.overruns) == (result.packets, 0)


def test_a_sender_alone_reports_what_it_sent_and_a_tiny_file_takes_short_packets():
    result = send_file(io.BytesIO(b"hello"), port="emu://", slot_rate_hz=5e6)
    assert (result.complete, result.size_bytes, result.packets_received) == (True, 5, None)
    assert 1 < result.link_time_s / (result.packets * 115 * 26 / 5e6) < 3


@pytest.mark.slow
def test_a_receiver_alone_may_start_late(tmp_path):
    with distant_sender("late", packets_of(DATA)) as port:
        result = receive_file(tmp_path / "copy", port=port)
    assert 0 < result.packets_received < result.packets
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [DATA]


@pytest.mark.slow
def test_a_receiver_gives_up_when_the_transfer_must_be_over(tmp_path):
    (tmp_path / "copy").write_text("older")
    with (
        distant_sender("short", packets_of(DATA)[:3]) as port,
        pytest.raises(TransferError) as caught,
    ):
        receive_file(tmp_path / "copy", port=port)
    result = caught.value.transfer
    assert result.missing_bytes == 200 * (3 - result.packets_received) > 0
    assert f"{result.missing_bytes} of 500 bytes are missing" in str(caught.value)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


def test_packets_arrive_in_order_across_a_pause():
    with open_packets(port="emu://", channel=Channel(flip=0.01), seed=1) as link:
        sent = [b"", bytes(link.max_bytes)]
        for payload in sent:
            link.send(payload)
        assert [link.receive(timeout_s=120) for _ in sent] == sent
        link.flush()
        assert link.receive(timeout_s=0) is None
        link.send(b"again")
        assert link.receive(timeout_s=120) == b"again"
        with pytest.raises(InputError, match="limit of 216"):
            link.send(bytes(217))
    with pytest.raises(LinkError, match="closed"):
        link.send(b"late")


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["add", "restore"])
def test_ctrl_c_never_discards_a_whole_file(monkeypatch, tmp_path, request, moment):
    # A shell starts a background job with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    original = getattr(outer_code.Incoming, moment)

    def interrupted(incoming, *arguments):
        result = original(incoming, *arguments)
        signal.raise_signal(signal.SIGINT)
        return result

    monkeypatch.setattr(outer_code.Incoming, moment, interrupted)
    try:
        send_file(io.BytesIO(b"hello"), output=tmp_path / "copy", port="emu://", seed=1)
    except KeyboardInterrupt:
        pytest.fail("the file was discarded")
    assert (tmp_path / "copy").read_bytes() == b"hello"
    if moment == "add":
        with pytest.raises(KeyboardInterrupt):
            send_file(io.BytesIO(DATA), output=tmp_path / "copy", port="emu://", seed=1)
        assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"hello"]


@pytest.mark.slow
def test_the_status_tells_an_idle_a_noisy_and_a_blocked_link_apart():
    def run_for(seconds):
        end_s = link.status.time_s + seconds
        while link.status.time_s < end_s:
            link.receive(timeout_s=0)
        return link.status

    with open_packets(
        port="emu://", channel=Channel(flip=0.03), max_flip=0.04, seed=1, stay_lit=True
    ) as link:
        idle = run_for(0.02)
        assert (idle.locked, idle.packets_received, idle.packets_lost) == (True, 0, 0)
        link.send(bytes(100))
        assert link.receive(timeout_s=600) == bytes(100)
        assert (link.status.packets_received, link.status.packets_repaired) == (1, 1)
        link._running.link.rx.connection.port.rig.light.blocked = True
        link.send(b"unseen")
        link.flush()
        blocked = run_for(0.03)
        assert (blocked.locked, blocked.packets_lost) == (False, 1)


@pytest.mark.slow
def test_a_board_that_faces_another_ignores_its_own_packets():
    url = "emu://?pair=wall&duplex=1&leak=1&seed=1&role="
    with open_packets(port=url + "tx") as near, open_packets(port=url + "rx") as far:
        near.send(b"question")
        near.flush()
        assert far.receive(timeout_s=600) == b"question"
        far.send(b"answer")
        far.flush()
        assert near.receive(timeout_s=600) == b"answer"
        assert (near.status.packets_received, near._running.echoes) == (1, 1)
