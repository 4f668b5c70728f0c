"""`aim`, `doctor` and `calibrate` at the receiving end of a sender that runs by itself."""

import numpy as np
import pytest

from ppmlink import (
    BoardSetup,
    Channel,
    InputError,
    aim,
    calibrate,
    doctor,
    measure,
    predict_ser,
    sweep,
)
from ppmlink.boards import calibration_store
from ppmlink.boards.opening import open_link
from ppmlink.boards.own_light import FOREIGN_LIGHT
from ppmlink.bringup import calibrate_search
from ppmlink.bringup.far_end import FarEnd
from ppmlink.bringup.probe_signals import Swing, fold_frames
from ppmlink.cli.views import beeper
from ppmlink.device.plan import RunPlan
from ppmlink.device.timing import SlotClock
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.scheme_file import load_scheme
from tests.bringup.test_calibrate import BOARD, SAVED
from tests.neighbours import lit_by_another_board


@pytest.fixture(autouse=True)
def _empty_store(tmp_path, monkeypatch):
    monkeypatch.setenv(calibration_store.FOLDER_VARIABLE, str(tmp_path))


@pytest.fixture
def _small_map(monkeypatch):
    monkeypatch.setattr(calibrate_search, "_THRESHOLD_SHARES", np.array([-0.3, 0.5, 1.3]))
    monkeypatch.setattr(calibrate_search, "_PHASES", np.array([0.5]))
    monkeypatch.setattr(calibrate_search, "find_swing", lambda *_: Swing(1.4, 1.9))


@pytest.mark.parametrize("height_v", [0.05, -0.2, 0.0])
def test_slow_samples_of_fast_frames_give_the_pulse_height(height_v):
    scheme, rng = load_scheme("paper-26"), np.random.default_rng(1)
    slots = modulate(scheme, rng.integers(scheme.alphabet, size=3000))
    at = (11.3 + 52.771 * (1 + 180e-6) * np.arange(1000)).astype(int)
    volts = 1.5 + height_v * slots[at] + rng.normal(0, 0.003, len(at))
    step = fold_frames(volts, 52.771, slots.reshape(3000, -1).mean(axis=0), 500)
    assert step.seen == bool(height_v)
    assert (step.dark_v, step.signal_v) == pytest.approx((1.5, height_v), abs=0.002)


@pytest.mark.parametrize("name", ["ook", "ppm-16-guard"])
def test_the_shortest_reading_shows_the_pattern(name):
    scheme, rng = load_scheme(name), np.random.default_rng(1)
    far = FarEnd(scheme, SlotClock.nearest(1e3))
    slots = modulate(scheme, Prbs(23, 0x5A5A5).symbols(2800, scheme.alphabet))
    for start in rng.integers(10_000, size=3):
        assert far.order_in(slots[start:][: far.slots_in(0)].astype(float)) == 23


def test_the_bell_rings_faster_for_a_stronger_signal_and_not_without_one(monkeypatch, capsys):
    def rings(strength):
        bell = beeper.Beeper()
        for tick in range(300):
            monkeypatch.setattr(beeper.time, "monotonic", lambda tick=tick: tick / 100)
            bell.sound(strength)
        return capsys.readouterr().err.count("\a")

    assert 0 == rings(None) < rings(0.0) < rings(0.5) < rings(1.0) <= 25


@pytest.mark.parametrize(
    ("command", "arguments", "words"),
    [
        (aim, {"role": "tx"}, "choose both or rx"),
        (aim, {"role": "rx", "hold_s": 1}, "keeps dark"),
        (aim, {"slot_rate_hz": 1e5}, "describes a far sender"),
        (doctor, {"scheme": "robust"}, "describes a far sender"),
        (doctor, {"role": "rx", "setup": BoardSetup(loopback=True)}, "bypasses"),
        (calibrate, {"role": "rx", "rx_port": "emu://"}, "uses one board"),
        (sweep, {"role": "rx", "setting": "slot_rate", "values": [1e5]}, "cannot change"),
        (sweep, {"role": "tx", "setting": "flip", "values": [0.1]}, "no errors to count"),
    ],
)
def test_what_does_not_suit_the_role_is_refused(command, arguments, words):
    with pytest.raises(InputError, match=words):
        command(port="emu://", **arguments)


@pytest.mark.slow
def test_aim_reads_the_far_signal_and_keeps_its_led_dark(monkeypatch, cli):
    with lit_by_another_board("clock_offset=80") as port:
        start_fields = RunPlan.start_fields
        sent = []
        monkeypatch.setattr(
            RunPlan,
            "start_fields",
            lambda plan, *a, **k: sent.append(plan.send) or start_fields(plan, *a, **k),
        )
        done = cli("aim", "--role", "rx", "--beep", "--duration", "1ms", "--port", port, "--json")
    assert (done.code, done.json["good_frames"], set(sent)) == (0, 1.0, {None})
    assert done.json["signal_v"] == pytest.approx(0.5, rel=0.02)  # The emulator's pulse height.
    assert "\a" in done.err


@pytest.mark.slow
def test_with_no_marker_pulses_aim_gives_good_frames_and_no_level():
    with lit_by_another_board(scheme="ppm-16-guard") as port:
        last = aim(port=port, role="rx", scheme="ppm-16-guard", duration_s=1e-9).last
    assert (last.good_frames, last.signal_v, last.floor_v) == (1.0, None, None)


@pytest.mark.slow
def test_good_frames_and_slot_errors_agree_with_the_channel():
    with lit_by_another_board("flip=0.05", "paper-26") as port, open_link(port) as link:
        far = FarEnd.on(link, "paper-26", None, 23)
        good = far.listen(link, link.setup, 40_000).good_frames
        errors = far.slot_errors(link, link.setup, 10_000).errors
    theory = predict_ser("paper-26", Channel(flip=0.05), soft=False)
    assert 1 - good == pytest.approx(theory.value, rel=0.4)
    assert errors == pytest.approx(500, abs=80)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "arguments", "fault"),
    [
        ("front_end=fibre", {"slot_rate_hz": 2e5}, None),
        ("front_end=fibre", {"slot_rate_hz": 1e5}, "no-pattern"),
        ("front_end=fibre", {"slot_rate_hz": 2e5, "prbs": 15}, "other-prbs"),
        ("fault=inverted", {"slot_rate_hz": 2e5}, "inverted"),
        ("", {"slot_rate_hz": 2e5, "setup": BoardSetup(threshold=2.5)}, "threshold-high"),
    ],
)
def test_doctor_names_why_the_far_pattern_is_missing(settings, arguments, fault):
    with lit_by_another_board(settings, rate_hz=2e5) as port:
        diagnosis = doctor(port=port, role="rx", **arguments)
    assert diagnosis.to_dict()["fault"] == fault
    assert fault != "threshold-high" or "calibrate --role rx" in diagnosis.failure.remedy


@pytest.mark.slow
@pytest.mark.usefixtures("_small_map")
def test_calibrate_takes_a_far_pattern_only_when_asked_to():
    with lit_by_another_board() as port:
        refused = calibrate(port=port, slot_rate_hz=1e6, slots=500)
    assert (refused.error.startswith(FOREIGN_LIGHT), refused.saved_to) == (True, None)
    with lit_by_another_board() as port:
        found = calibrate(port=port, role="rx", slots=500)
    assert found.threshold_v == pytest.approx(1.65, abs=0.02)
    assert (found.check_errors, found.recommended_slot_rate_hz) == (0, 1e6)
    assert [bool(row[0]) for row in found.error_map.errors] == [True, False, True]


@pytest.mark.slow
def test_a_module_is_not_told_to_repeat_another_front_ends_calibration():
    calibration_store.save(BOARD, SAVED)
    with open_link("emu://", channel=Channel(front_end="ir")) as link:
        assert link.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["paper-26", "ppm-16-guard"])
def test_the_default_rate_is_that_of_a_lone_sender(scheme):
    port = "emu://?front_end=fibre"
    sent = measure(scheme, port=port, role="tx", frames=10, seed=1)
    with open_link(port) as link:
        assert FarEnd.on(link, scheme, None, 23).clock.rate_hz == sent.slot_rate_hz
