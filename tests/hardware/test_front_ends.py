"""The host's view of the circuits."""

import math
from dataclasses import dataclass

import pytest

from hardware.generator.description import NAMES
from ppmlink.channel.front_ends import check_duty, names, response
from ppmlink.errors import InputError
from ppmlink.modem.scheme_file import builtin_names, load_scheme, parse_scheme

NEARLY_ALWAYS_LIT = """
format = 1
name = "bright"
[sync]
kind = "none"
[modulation]
kind = "mppm"
slots = 16
pulses = 15
"""


@dataclass
class Pulses:
    sustained_duty: float
    longest_lit_run: int
    name: str = "pulses"


def test_the_host_knows_every_circuit():
    assert names() == NAMES


def test_the_signal_is_the_simulated_one_and_falls_with_the_square_of_distance(circuit, budget):
    near, twice = response(circuit.name, circuit.near_m), response(circuit.name, 2 * circuit.near_m)
    step_v = budget.simulated["lit_gp26_v"] - budget.simulated["dark_gp26_v"]
    assert near.adc_signal_v == pytest.approx(step_v, rel=0.01)
    assert near.signal_v == pytest.approx(4 * twice.signal_v)


@pytest.mark.parametrize("signal", ["weak", "strong"])
@pytest.mark.parametrize(("pattern", "duty"), [("sparse", 1 / 32), ("dense", 1 / 2)])
def test_one_pole_stretches_pulses_as_the_circuit_does(circuit, budget, signal, pattern, duty):
    model = response(circuit.name, circuit.far_m if signal == "weak" else circuit.near_m)
    tau_s = 1 / (2 * math.pi * model.bandwidth_hz)
    crossing = duty + (model.threshold_v - model.dark_v) / model.signal_v
    half_band = model.hysteresis_v / 2 / model.signal_v
    rises_s = -tau_s * math.log(1 - crossing - half_band)
    falls_s = -tau_s * math.log(crossing - half_band)
    simulated_s = budget.simulated[f"{signal}_{pattern}_stretch_s"]
    assert abs(falls_s - rises_s + model.stretch_s - simulated_s) * circuit.slot_rate_hz < 0.04


@pytest.mark.parametrize(("share", "sync_error_rate"), [(0.9, 0), (1.5, 1)])
def test_the_model_reaches_about_the_calculated_range(cli, circuit, budget, share, sync_error_rate):
    distance_m = share * budget.range_m(load_scheme("default").duty)
    link = ["--front-end", circuit.name, "--distance", distance_m]
    result = cli("simulate", *link, "--slot-rate", circuit.slot_rate_hz, "--frames", 500, "--json")
    assert result.json["sync_error_rate"]["value"] == sync_error_rate
    assert result.json["symbol_errors"] == 0


@pytest.mark.parametrize("distance_m", [0, -1, math.nan, math.inf, 1e-200])
def test_a_senseless_distance_is_refused(distance_m):
    with pytest.raises(InputError, match="distance="):
        response("fast", distance_m)


def test_an_unknown_front_end_is_refused_with_the_choices():
    with pytest.raises(InputError, match="breadboard or fast"):
        response("slow", 1)
    with pytest.raises(InputError, match="breadboard or fast"):
        check_duty(Pulses(0.1, 1), 1e6, "slow")


@pytest.mark.parametrize("name", builtin_names())
def test_every_built_in_scheme_suits_the_led(name):
    for slot_rate_hz in (2.5e3 if name == "ook" else 1e3, math.inf):
        check_duty(load_scheme(name), slot_rate_hz)


@pytest.mark.parametrize("front_end", [None, "breadboard"])
def test_too_high_a_duty_is_refused(front_end):
    with pytest.raises(InputError, match=r"'bright' .* 93\.8% .* 63 mA.* 81%; use fewer pulses"):
        check_duty(parse_scheme(NEARLY_ALWAYS_LIT), 1e6, front_end)


def test_the_fast_front_ends_led_may_stay_lit():
    check_duty(Pulses(1, 10**9), 1e3, "fast")


def test_too_long_a_pulse_is_refused_with_a_rate_that_works():
    with pytest.raises(InputError, match=r"100 ms; give a `slot_rate_hz` of at least 5000$"):
        check_duty(Pulses(0.1, 500), 2e3)
    check_duty(Pulses(0.1, 500), 5e3)
