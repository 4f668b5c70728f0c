"""Two chips on separate clocks."""

import subprocess
import sys

import pytest

from ppmlink.channel.options import Channel
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.scheme_file import parse_scheme
from tests.emulator.boards import meddling, served


def between(scheme="default", *, channel=None, **options):
    result = measure(scheme, port="emu://", rx_port="emu://", channel=channel, seed=3, **options)
    assert result.complete, result.error
    assert result.overruns == 0
    return result


def sparse(slots, n):
    ones, zeros = list(range(1, 13)), list(range(13, n // 2 + 13, 12))
    marker = f"kind = 'dss'\nn = {n}\nzeros = {zeros}\nones = {ones}"
    modulation = f"kind = 'ppm'\nslots = {slots}"
    return parse_scheme(
        f"format = 1\nname = 'sparse'\n[sync]\n{marker}\n[modulation]\n{modulation}"
    )


@pytest.mark.parametrize(
    ("rate_hz", "ppm", "stretch", "decode"),
    [
        (5e6, 500, 0.25, "board"),
        (5e6, -500, -0.25, "board"),
        (1e6, -500, 0.25, "host"),
        (4e6, 500, -0.25, "host"),
    ],
)
@pytest.mark.slow
def test_no_errors_at_the_limits_of_drift_stretch_and_jitter(rate_hz, ppm, stretch, decode):
    channel = Channel(clock_offset=ppm, stretch=stretch, jitter=0.03)
    # The board times one pulse a millisecond, and the stretch is reported from eight of them.
    result = between(channel=channel, slot_rate_hz=rate_hz, decode=decode, frames=4000)
    assert (result.frames_delivered, result.symbol_errors) == (4000, 0)
    assert result.pulse_stretch == pytest.approx(stretch, abs=0.05)


@pytest.mark.parametrize("ppm", [-300, pytest.param(120, marks=pytest.mark.slow)])
def test_the_clock_offset_is_reported(ppm):
    result = between(channel=Channel(clock_offset=ppm), slot_rate_hz=100e3, frames=800)
    assert result.clock_offset_ppm == pytest.approx(ppm, abs=15)


@pytest.mark.slow
def test_long_dark_runs_are_bridged_or_warned_of():
    bridged = sparse(208, 232)
    result = between(bridged, channel=Channel(clock_offset=500), frames=60)
    assert (result.frames_delivered, result.symbol_errors, result.warnings) == (60, 0, ())
    beyond = sparse(512, 560)
    assert "dark runs of up to 5" in between(beyond, frames=5).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("decode", ["host", "board"])
def test_it_locks_again_after_a_blocked_beam(monkeypatch, decode):
    def block(rig):
        rig.light.blocked = True
        rig.run(40_000)
        rig.light.blocked = False

    with meddling(monkeypatch, block, after_s=0.05):
        result = between(
            channel=Channel(clock_offset=400), slot_rate_hz=200e3, frames=1200, decode=decode
        )
    blocked_frames = 0.04 * 200e3 / 26
    assert (result.lock_losses, result.relocks) == (1, 1)
    assert result.frames_sent - result.frames_delivered == pytest.approx(blocked_frames, abs=45)
    assert result.relock_max_s == pytest.approx(0.04, abs=0.01)
    assert result.symbol_errors <= 20


@pytest.mark.slow
def test_the_two_ends_may_be_separate_programs(cli):
    with served("--listen", "127.0.0.1:0", "--pair", "--clock-offset", 200) as (_, (tx, rx)):
        common = ["measure", "--slot-rate", "100k", "--prbs", "15"]
        command = [sys.executable, "-m", "ppmlink", *common, "--role", "tx", "--port", tx]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as sender:
            try:
                outcomes = [
                    cli(
                        *common,
                        "--role",
                        "rx",
                        "--port",
                        rx,
                        "--frames",
                        300,
                        "--decode",
                        decode,
                        "--json",
                    )
                    for decode in ("host", "board")
                ]
            finally:
                sender.terminate()
    for outcome in outcomes:
        assert outcome.code == 0
        assert (outcome.json["frames_delivered"], outcome.json["symbol_errors"]) == (300, 0)


def test_one_end_alone(cli):
    sent = cli("measure", "--port", "emu://", "--role", "tx", "--frames", 200, "--json")
    assert (sent.code, sent.json["ser"], sent.json["sync_error_rate"]) == (0, None, None)
    assert sent.json["frames_sent"] >= 200
    unheard = cli("measure", "--port", "emu://", "--role", "rx", "--slot-rate", "20k", "--json")
    assert (unheard.code, unheard.json["complete"]) == (1, False)
    assert "--role tx" in unheard.err
