"""The link under faults of the host, the cable and the board."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading

import pytest
from rp2040py.peripherals.timer import RPTimer

from ppmlink.boards.opening import open_link
from ppmlink.device import board as board_module
from ppmlink.device import framing
from ppmlink.device.board import Board
from ppmlink.device.protocol import Kind
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, LinkError
from ppmlink.linktest.board.measure import measure
from tests.emulator.boards import meddling, rig_of, served

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or terminals")


def assert_clean(result, frames):
    assert result.complete, result.error
    assert (result.frames_sent, result.frames_delivered) == (frames, frames)
    assert result.symbol_errors == result.lock_losses == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "frames", "stall_s"),
    [
        ({"decode": "host", "slot_rate_hz": 4e6}, 3000, 0.045),
        ({"decode": "soft", "slot_rate_hz": 20e3}, 100, 0.08),
        ({"decode": "host", "slot_rate_hz": 10e3, "stream": True}, 300, 1.05),
        ({"decode": "board", "slot_rate_hz": 5e3}, 300, 1.05),
        ({"decode": "board", "slot_rate_hz": 5e3, "rx_port": "emu://"}, 300, 1.05),
        ({"decode": "host", "slot_rate_hz": 5e3, "rx_port": "emu://"}, 300, 1.05),
    ],
    ids=["ring", "adc", "time-out", "counters", "two counting", "two streaming"],
)
def test_a_stalled_host_gives_overruns_and_no_errors(monkeypatch, options, frames, stall_s):
    small = "ppm-8" if options["decode"] == "board" else "default"  # Its tables upload quickly.

    def stall(rig):
        for station in rig.stations:
            station.host.reading = False
        rig.run(stall_s * 1e6)
        for station in rig.stations:
            station.host.reading = True

    with meddling(monkeypatch, stall, after_s=0.005):
        result = measure(small, port="emu://", frames=frames, seed=1, **options)
    assert_clean(result, frames)
    assert result.overruns >= 1


@pytest.mark.slow
def test_a_starved_sender_gives_an_overrun_and_no_errors(monkeypatch):
    monkeypatch.setattr("ppmlink.device.uplink._QUEUED_S", 0)
    with meddling(monkeypatch, lambda rig: rig.run(100_000), after_s=0.005):
        result = measure("fast", port="emu://", frames=500, slot_rate_hz=400e3, stream=True, seed=1)
    assert_clean(result, 500)
    assert result.overruns == 1


@pytest.mark.slow
@pytest.mark.parametrize("stream", [False, True])
def test_damaged_messages_are_overruns_or_are_sent_again(monkeypatch, stream):
    def damage(rig):
        host = rig.stations[0].host
        rig.run(30_000)
        host.from_board[len(host.from_board) // 2 : len(host.from_board) // 2 + 300] = b"oops"
        send = host.send
        spoiled = []

        def spoil(data):
            if len(data) > 400 and not spoiled:
                spoiled.append(data := data[:100] + b"\0" + data[100:])
            send(data)

        host.send = spoil

    with meddling(monkeypatch, damage, after_s=0.01):
        result = measure(port="emu://", frames=2500, slot_rate_hz=500e3, stream=stream, seed=1)
    assert_clean(result, 2500)
    assert result.overruns == 1


@pytest.mark.parametrize(
    ("fault", "port"),
    [
        (lambda station: station.host.plug(False), "emu://"),
        pytest.param(lambda station: station.host.reset_bus(), "emu://", marks=pytest.mark.slow),
        pytest.param(lambda station: station.chip.reset(), "emu://", marks=pytest.mark.slow),
        pytest.param(
            lambda station: station.chip.reset(), "emu://?via=uart", marks=pytest.mark.slow
        ),
    ],
    ids=["unplugged", "bus reset", "board reset", "board reset on the UART"],
)
def test_losing_the_board_ends_the_run_with_its_counts(monkeypatch, cli, fault, port):
    rigs = []

    def strike(rig):
        rigs.append(rig)
        fault(rig.stations[0])

    with meddling(monkeypatch, strike, after_s=0.3):
        outcome = cli("measure", "--port", port, "--frames", "1M", "--slot-rate", "25k", "--json")
    assert (outcome.code, outcome.json["complete"]) == (1, False)
    assert outcome.json["symbols"] > 100
    assert outcome.json["symbol_errors"] == 0
    assert "reset" in outcome.err

    rigs[0].stations[0].host.plug(True)
    monkeypatch.setattr("ppmlink.emulator.protocol_emu.Rig", lambda *_, **__: rigs[0])
    assert_clean(measure(port=port, frames=100, slot_rate_hz=25e3), 100)


@pytest.mark.slow
@pytest.mark.parametrize(("baud", "decode"), [(None, "board"), (921_600, "host")])
def test_the_same_protocol_runs_over_the_uart(baud, decode):
    setup = BoardSetup(baud=baud)
    result = measure("ppm-8", port="emu://?via=uart", setup=setup, frames=500, slot_rate_hz=200e3)
    assert_clean(result, 500)
    assert (result.decode, result.overruns) == (decode, 0)


def test_a_rate_beyond_the_uart_is_refused():
    with pytest.raises(InputError, match=r"UART at 115200 baud.*highest rate that works is 6\d"):
        measure(port="emu://?via=uart", decode="host", slot_rate_hz=1e6)


@pytest.mark.slow
def test_streaming_continues_across_the_timers_wrap(monkeypatch):
    reset = RPTimer.reset

    def near_the_wrap(timer):
        reset(timer)
        timer._epoch_nanos -= (2**32 - 180_000) * 1000

    monkeypatch.setattr(RPTimer, "reset", near_the_wrap)
    result = measure(port="emu://", frames=1500, slot_rate_hz=200e3)
    assert_clean(result, 1500)
    assert result.overruns == 0
    assert result.link_time_s == pytest.approx(1560 * 26 / 200e3, abs=0.04)
    assert abs(result.clock_offset_ppm) < 20


def test_an_echo_of_the_boards_own_messages_is_ignored():
    with Board.open("emu://") as board:
        status = board.request(Kind.PING)
        board.connection.write(framing.encode(Kind.STATUS, 5, **status))
        board.pause(0.02)
        assert board.receive() == []


def test_another_protocol_level_is_named(monkeypatch):
    class Newer:
        DEFAULT_BAUD, MAX_BAUD, PROTOCOL_LEVEL = 115_200, 1_000_000, 3

    monkeypatch.setattr(board_module, "Limit", Newer)
    with pytest.raises(LinkError, match=r"level 2.*level 3.*ppmlink flash"):
        Board.open("emu://")
    with Board.open("emu://", any_protocol=True) as board:
        board.enter_bootsel()
        rig_of(board).run(200_000)
        assert rig_of(board).stations[0].chip.in_bootsel


@pytest.mark.parametrize("echo", [False, True], ids=["silent", "echoing"])
def test_a_device_that_is_not_ours_is_named(monkeypatch, cli, echo):
    monkeypatch.setattr(board_module, "_ATTEMPTS", 1)

    def serve(listener):
        with listener.accept()[0] as client:
            while data := client.recv(100):
                client.sendall(data * echo)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        outcome = cli("measure", "--port", f"socket://127.0.0.1:{listener.getsockname()[1]}")
    assert outcome.code == 1
    assert "does not answer as a ppmlink board" in outcome.err


def measuring(port):
    """A long measurement in a process of its own, once it has shown some progress."""
    command = [
        sys.executable,
        "-m",
        "ppmlink",
        "measure",
        "--port",
        port,
        "--frames",
        "1G",
        "--json",
    ]
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    next(line for line in process.stderr if "locked" in line and " 0 frames" not in line)
    return process


@pytest.mark.slow
@posix
def test_a_served_board_outlives_its_clients_and_they_outlive_it(cli):
    with served("--pty") as (server, (port,)):
        with measuring(port) as killed:
            assert "is busy" in cli("measure", "--port", port).err
            killed.kill()
        assert "acts on the emulator" in cli("measure", "--port", port, "--flip", 0.1).err

        for number in (signal.SIGINT, signal.SIGTERM):
            with measuring(port) as interrupted:
                interrupted.send_signal(number)
                result = json.loads(interrupted.communicate()[0])
            assert (interrupted.returncode, result["complete"]) == (130, False)
            assert (result["source"], result["symbol_errors"]) == ("emulator", 0)
            assert result["symbols"] > 0

        with measuring(port) as orphan:
            os.kill(server.pid, signal.SIGKILL)
            result = json.loads(orphan.communicate()[0])
        assert (orphan.returncode, result["complete"], result["symbol_errors"]) == (1, False, 0)
        assert result["symbols"] > 0


def test_real_and_emulated_ports_do_not_mix():
    with pytest.raises(InputError, match="two of one kind"), open_link("emu://", "COM3"):
        pass
