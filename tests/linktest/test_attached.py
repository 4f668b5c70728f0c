"""Naming a front end: on the emulator, in the model, and on a port that is neither."""

import json
from dataclasses import replace

import pytest

from ppmlink import BoardSetup, Channel, InputError, measure, simulate
from ppmlink.boards import boards
from ppmlink.channel import modules
from tests.emulator.boards import served

IR, FIBRE = Channel(front_end="ir"), Channel(front_end="fibre")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "rate_hz", "frames"),
    [
        (["ir"], 1500, 30),
        (["fibre"], 10e6, 300),
        (["breadboard", "--distance", 0.8], 1e6, 300),
        (["fast", "--distance", 0.5, "--slot-rate", "10M"], 10e6, 300),
    ],
)
def test_frames_cross_each_front_end(cli, options, rate_hz, frames):
    link = ["--port", "emu://", "--front-end", *options, "--seed", 1]
    result = cli("measure", *link, "--frames", frames, "--json").json
    assert (result["frames_delivered"], result["symbol_errors"]) == (frames, 0)
    assert result["slot_rate_hz"] == pytest.approx(rate_hz, rel=1e-3)
    assert not result["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("delay", "stretch", "options"),
    [
        (7, -5, {"decode": "board"}),
        (7, 6, {}),
        (15, -5, {"scheme": "marker"}),
        (15, 6, {"decode": "board"}),
        (13, -5, {"rx_port": "emu://?clock_offset=200"}),
    ],
)
def test_timing_recovery_takes_the_extremes_of_the_ir_module(monkeypatch, delay, stretch, options):
    """The data sheet's bounds are in periods of the carrier."""
    part = replace(modules.find("ir"), delay_s=delay / 38e3, stretch_s=stretch / 38e3)
    monkeypatch.setitem(modules.known(), "ir", part)
    result = measure(port="emu://", channel=IR, frames=24, seed=1, **options)
    assert (result.frames_delivered, result.symbol_errors, result.lock_losses) == (24, 0, 0)
    assert result.pulse_stretch == pytest.approx(stretch / 38e3 * 1500, abs=0.02)


@pytest.mark.slow
def test_a_board_takes_its_settings_from_the_name_and_the_log_records_them(tmp_path):
    log = tmp_path / "run.jsonl"
    with served("--listen", "127.0.0.1:0", "--front-end", "ir") as (_, [port]):
        result = measure(port=port, channel=IR, frames=10, log=log)
        with pytest.raises(InputError, match="acts on the emulator"):
            measure(port=port, channel=replace(IR, distance=2))
    assert (result.frames_delivered, result.symbol_errors) == (10, 0)
    settings = json.loads(log.read_text().splitlines()[0])["settings"]
    assert (settings["front_end"], settings["setup"]["invert_rx"]) == ("ir", True)
    assert settings["carrier_hz"] == pytest.approx(25 * result.slot_rate_hz)


@pytest.mark.parametrize(
    ("name", "emulated", "rate_hz"),
    [("fast", False, 10e6), ("fast", True, 1e6), ("breadboard", False, 1e6), (None, False, 1e6)],
)
def test_a_circuit_brings_only_its_rate(name, emulated, rate_hz):
    assert boards.with_front_end(BoardSetup(), name) == BoardSetup()
    assert boards.default_rate_hz(BoardSetup(), name, emulated=emulated) == rate_hz


def test_a_given_carrier_replaces_the_modules():
    assert boards.with_front_end(BoardSetup(carrier=0), "ir").carrier == 0
    assert boards.with_front_end(BoardSetup(carrier=36e3), "ir").carrier == 36e3


@pytest.mark.parametrize(("channel", "near", "far"), [(IR, 5, 9), (FIBRE, 70, 97)])
def test_a_modelled_module_works_up_to_its_range(channel, near, far):
    good, bad = (
        simulate(channel=replace(channel, distance=metres, ambient=5), frames=100, seed=1)
        for metres in (near, far)
    )
    assert (good.frames_delivered, good.symbol_errors) == (100, 0)
    assert bad.frames_delivered - bad.symbol_errors < 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": IR, "decode": "soft"}, "only a logic output"),
        ({"channel": FIBRE, "threshold": 1}, "only a logic output"),
        ({"channel": IR, "slot_rate_hz": 5e3}, "beyond the ir module"),
        ({"channel": Channel(front_end="fast")}, "go together"),
        ({"channel": Channel(front_end="fiber")}, "choose ir, fibre, breadboard or fast"),
    ],
)
def test_the_model_refuses_what_a_front_end_cannot_do(options, message):
    with pytest.raises(InputError, match=message):
        simulate(frames=1, **options)
