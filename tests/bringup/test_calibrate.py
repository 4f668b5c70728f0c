"""Calibrating an emulated link, and what becomes of the saved result."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ppmlink.boards import calibration_store
from ppmlink.boards.boards import Link
from ppmlink.boards.calibration_store import SavedCalibration, conditions_of
from ppmlink.boards.opening import open_link
from ppmlink.bringup import calibrate_search
from ppmlink.bringup.calibrate_search import CalibrationSearch, Setting
from ppmlink.bringup.probe import SlotCount
from ppmlink.bringup.probe_signals import Swing
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError
from ppmlink.modem.scheme_file import load_scheme

BOARD = b"EMULATE\0".hex()
SAVED = SavedCalibration(
    threshold_v=1.7,
    sample_phase=0.6,
    scheme="default",
    slot_rate_hz=1e6,
    recommended_slot_rate_hz=None,
    made="2026-01-02T03:04:05Z",
    conditions=conditions_of(BoardSetup(), {}),
)


@pytest.fixture(autouse=True)
def _empty_store(tmp_path, monkeypatch):
    monkeypatch.setenv(calibration_store.FOLDER_VARIABLE, str(tmp_path / "configuration"))


def applied(setup, **emulated):
    warnings = []
    setup, used = calibration_store.apply(setup, BOARD, conditions_of(setup, emulated), warnings)
    return setup.threshold, setup.sample_phase, used, warnings


@pytest.fixture
def _coarse(monkeypatch):
    monkeypatch.setattr(calibrate_search, "_THRESHOLD_SHARES", np.linspace(-0.1, 1.1, 5))
    monkeypatch.setattr(calibrate_search, "_PHASES", np.array([0.5]))
    monkeypatch.setattr(calibrate_search.CalibrationSearch, "try_rates", lambda *_: (None, []))


@pytest.mark.slow
@pytest.mark.usefixtures("_coarse")
@pytest.mark.parametrize(("front_end", "bounded"), [("fast", True), ("breadboard", False)])
def test_the_threshold_stays_in_the_comparators_range(cli, front_end, bounded):
    link = ["--port", "emu://", "--front-end", front_end, "--distance", 0.22, "--seed", 1]
    found = cli("calibrate", *link, "--scheme", "marker", "--slots", 500, "--json").json
    assert found["check_errors"] == 0
    assert (found["threshold_v"] <= 2.1) == bounded
    assert (max(found["error_map"]["thresholds_v"]) <= 2.1) == bounded


@pytest.mark.slow
@pytest.mark.usefixtures("_coarse")
def test_a_board_with_an_unnamed_front_end_is_warned_of_a_high_threshold(cli, monkeypatch):
    monkeypatch.setattr(Link, "source", "board")
    found = cli("calibrate", "--port", "emu://", "--ambient", 1.5, "--slots", 500, "--json").json
    assert found["threshold_v"] > 2.1
    [warning] = found["warnings"]
    assert "fast front end, its comparator may not be good above 2.1 V" in warning


@pytest.mark.slow
def test_calibration_rescues_a_link_and_measure_says_so(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(calibrate_search, "_THRESHOLD_SHARES", np.linspace(-0.1, 1.1, 4))
    monkeypatch.setattr(calibrate_search, "_PHASES", np.array([0.2, 0.5, 0.7]))
    monkeypatch.setattr(calibrate_search, "_RATES_HZ", [])
    # Pulses run from 1.9 to 2.4 V, and reach 0.3 slots into the next slot.
    link = ["--port", "emu://", "--ambient", 1, "--stretch", 0.3, "--seed", 1, "--json"]
    assert cli("measure", *link, "--frames", 100).code == 1

    found = cli("calibrate", *link, "--slots", 500, "--plot", tmp_path / "map.png").json
    assert found["threshold_v"] == pytest.approx(2.15, abs=0.03)
    assert found["sample_phase"] == pytest.approx(0.62, abs=0.05)
    assert found["check_errors"] == 0
    assert found["recommended_slot_rate_hz"] >= 1e6
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")

    result = cli("measure", *link, "--frames", 100).json
    assert (result["symbol_errors"], result["frames_delivered"]) == (0, 100)
    assert result["calibration"]["threshold_v"] == found["threshold_v"]
    assert cli("measure", "--port", "emu://", "--frames", 100, "--json").json["calibration"] is None
    assert cli("calibrate", *link, "--forget").json == {"forgotten": True}
    assert calibration_store.load(BOARD) == []


def test_a_dark_link_fails_and_keeps_the_old_calibration(cli):
    before = calibration_store.save(BOARD, SAVED).read_bytes()
    outcome = cli("calibrate", "--port", "emu://?fault=open", "--slot-rate", "1M", "--json")
    assert (outcome.code, outcome.json["threshold_v"]) == (1, None)
    assert calibration_store.path_of(BOARD).read_bytes() == before


def test_the_users_settings_come_first(monkeypatch):
    calibration_store.save(BOARD, SAVED)
    assert applied(BoardSetup())[:2] == (1.7, 0.6)
    threshold, phase, used, _ = applied(BoardSetup(threshold=0))
    assert (threshold, phase, "threshold_v" in used) == (0, 0.6, False)
    assert applied(BoardSetup(threshold=1, sample_phase=0.4)) == (1, 0.4, None, [])
    assert applied(BoardSetup(loopback=True)) == (None, None, None, [])
    monkeypatch.setenv(calibration_store.IGNORE_VARIABLE, "1")
    assert applied(BoardSetup()) == (None, None, None, [])


@pytest.mark.parametrize("setup", [BoardSetup(rx_pin=7), BoardSetup(invert_rx=True)])
def test_other_wiring_is_told_that_it_has_no_calibration(setup):
    calibration_store.save(BOARD, SAVED)
    *settings, warnings = applied(setup)
    assert settings == [None, None, None]
    assert "other pins or polarity" in warnings[0]


def test_each_emulated_channel_keeps_its_own():
    slow = conditions_of(BoardSetup(), {"bandwidth": "200k", "seed": "1"})
    calibration_store.save(BOARD, SAVED)
    calibration_store.save(BOARD, replace(SAVED, threshold_v=2.0, conditions=slow))
    calibration_store.save(BOARD, replace(SAVED, threshold_v=2.1, conditions=slow))
    assert len(calibration_store.load(BOARD)) == 2
    assert applied(BoardSetup())[0] == 1.7
    assert applied(BoardSetup(), bandwidth="200000.0", seed="2")[0] == 2.1
    assert applied(BoardSetup(), bandwidth="300k") == (None, None, None, [])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:40], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace("1.7", "17"), "threshold_v"),
        (lambda text: text.replace("1000000.0", "NaN"), "slot_rate_hz"),
        (lambda text: text.replace('"scheme"', '"remark": "mine", "scheme"'), "remark"),
        (lambda text: json.dumps({"format": 2}), "format 2"),
    ],
)
def test_a_bad_file_is_named_and_never_overwritten(spoil, message):
    path = calibration_store.save(BOARD, SAVED)
    path.write_text(spoiled := spoil(path.read_text()))
    with pytest.raises(InputError, match=message):
        calibration_store.save(BOARD, SAVED)
    threshold, _, _, warnings = applied(BoardSetup())
    assert threshold is None
    assert str(path) in warnings[0]
    assert path.read_text() == spoiled


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_still_reads(encoding):
    path = calibration_store.save(BOARD, SAVED)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert calibration_store.load(BOARD) == [SAVED]


@pytest.mark.parametrize(
    "options", [["--threshold", 1], ["--loopback"], ["--slots", 3], ["--plot", "map.txt"], []]
)
def test_calibrate_refuses_before_it_starts(cli, options):
    if not options:
        calibration_store.save(BOARD, SAVED).write_text("{")
    assert cli("calibrate", "--port", "emu://", *options).code == 2


def test_the_recommended_rate_is_near_the_links_own_limit(monkeypatch):
    def count(_search, clock, _setting, slots):
        return SlotCount(slots, int(clock.rate_hz > limit_hz), 0.3)

    monkeypatch.setattr(CalibrationSearch, "count", count)
    with open_link("emu://") as link:
        search = CalibrationSearch(link, load_scheme("default"), None, lambda *_: None)
        for limit_hz in (10e6, 17e6, 20e6):
            found = search.try_rates(link.slot_clock(1e6), Swing(1, 2), Setting(1.5, 0.5), 25e6)
            assert 0.95 * limit_hz < found[0] <= limit_hz
