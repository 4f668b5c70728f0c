"""`doctor` and `aim`, through the firmware on emulated boards."""

import math
import random

import pytest

from ppmlink.bringup.aim import aim
from ppmlink.bringup.doctor import doctor
from ppmlink.channel.front_ends import response
from ppmlink.channel.options import Channel
from ppmlink.emulator.optics.detector import Detector
from ppmlink.emulator.optics.light import Light

ORDER = ["port", "firmware", "loopback", "dark", "light", "polarity", "rise_time", "stretch"]


def values(diagnosis):
    return {name: value for check in diagnosis.checks for name, value in check.values.items()}


@pytest.mark.slow
def test_a_front_end_passes_with_its_own_figures_and_the_led_is_never_held_on(monkeypatch):
    lit_ns, since, slot = [0], [None], Light.slot

    def timed(self, time, led):
        if since[0] is None or self._slot_time is None:  # The pin rests between runs.
            since[0] = time
        lit_ns.append(time - since[0] if led else 0)
        since[0] = since[0] if led else None
        slot(self, time, led)

    monkeypatch.setattr(Light, "slot", timed)
    channel = Channel(front_end="breadboard", distance=0.8, stretch=0.1)
    diagnosis, circuit = doctor(port="emu://", channel=channel, seed=1), response("breadboard", 0.8)
    assert [(check.name, check.status) for check in diagnosis.checks] == [
        (n, "pass") for n in ORDER
    ]
    seen = values(diagnosis)
    assert seen["level_v"] == pytest.approx(circuit.dark_v, abs=0.003)
    assert seen["signal_v"] == pytest.approx(circuit.adc_signal_v, rel=0.05)
    assert seen["rise_s"] == pytest.approx(
        math.log(9) / 2 / math.pi / circuit.bandwidth_hz, rel=0.2
    )
    assert seen["stretch_slots"] == pytest.approx(0.1, abs=0.04)
    assert 0 < max(lit_ns) / 1e9 < 1e-3


@pytest.mark.parametrize(
    ("options", "check", "fault"),
    [
        (["--blocked"], "light", "blocked"),
        (["--fault", "open"], "light", "open"),
        (["--fault", "stuck-low"], "light", "stuck-low"),
        (["--fault", "stuck-high"], "dark", "stuck-high"),
        pytest.param(["--fault", "saturated"], "dark", "saturated", marks=pytest.mark.slow),
        (["--fault", "inverted"], "polarity", "inverted"),
        pytest.param(["--bandwidth", "200k"], "rise_time", "slow", marks=pytest.mark.slow),
        pytest.param(["--ambient", "1"], "dark", "threshold-low", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_each_fault_is_named(cli, options, check, fault):
    outcome = cli("doctor", "--port", "emu://", "--seed", 1, "--json", *options)
    result, at = outcome.json, ORDER.index(check)
    assert (outcome.code, result["source"], result["fault"]) == (1, "emulator", fault)
    statuses = [one["status"] for one in result["checks"]]
    assert statuses == ["pass"] * at + ["fail"] + ["skip"] * (len(ORDER) - at - 1)
    assert result["remedy"] in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("floating_v", [0.4, 3.25])
def test_a_jumper_passes_whatever_the_floating_adc_reads(cli, monkeypatch, floating_v):
    wander, start = random.Random(1).gauss, Detector.__init__

    def wire(self, *arguments):
        start(self, *arguments)
        self._dark_v, self._pulse_v, self._ceiling_v = -1.0, 6.0, 5.0

    monkeypatch.setattr(Detector, "__init__", wire)
    monkeypatch.setattr(Detector, "sample", lambda self, time: wander(floating_v, 0.03))
    outcome = cli("doctor", "--port", "emu://", "--seed", 1)
    assert outcome.code == 0
    assert "jumper" in outcome.out
    assert "WARN" not in outcome.out
    assert "emulator, not hardware" in outcome.out


@pytest.mark.slow
def test_two_boards(cli):
    outcome = cli("doctor", "--port", "emu://", "--clock-offset", 100, "--seed", 1, "--json")
    assert [check["status"] for check in outcome.json["checks"]] == ["pass"] * len(ORDER)


def test_a_missing_board_fails_the_first_check(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("ppmlink.device.discovery.find_boards", list)
    for port in ([], ["--port", tmp_path / "absent"]):
        outcome = cli("doctor", "--json", *port)
        assert (outcome.code, outcome.json["fault"], outcome.json["source"]) == (1, "no-port", None)
    assert "emu://" in cli("doctor").err


@pytest.mark.parametrize(
    "arguments",
    [
        ["doctor", "--port", "emu://", "--fault", "gremlins"],
        ["doctor", "--port", "absent", "--fault", "open"],
        ["doctor", "--port", "absent", "--blocked"],
        ["doctor", "--port", "emu://", "--slot-rate", "1G"],
        ["aim", "--port", "emu://", "--loopback"],
    ],
)
def test_mistaken_options_are_not_diagnoses(cli, arguments):
    outcome = cli(*arguments, "--json")
    assert outcome.code == 2
    assert "error" in outcome.json


@pytest.mark.parametrize("flicker", [0, pytest.param(10, marks=pytest.mark.slow)])
def test_aim_reads_the_signal_and_keeps_it_on_ctrl_c(flicker):
    def press(reading):
        raise KeyboardInterrupt

    channel = Channel(front_end="breadboard", distance=2, flicker=flicker)
    result = aim(port="emu://", channel=channel, seed=1, on_reading=press)
    assert result.interrupted
    assert result.last.signal_v == pytest.approx(response("breadboard", 2).adc_signal_v, rel=0.15)
    # The crests of such flicker lift these weak pulses over the threshold.
    assert flicker or not result.last.pulses


def test_aim_in_darkness_says_so_in_plain_lines(cli):
    outcome = cli("aim", "--port", "emu://", "--blocked", "--duration", "1ms")
    assert outcome.code == 1
    assert "emulator  no signal" in outcome.out
    assert "\x1b" not in outcome.out
