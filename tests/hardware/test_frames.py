"""Real frames from the LED pin, through the circuit in ngspice, to decoded symbols.

Of the built-in schemes, marker has the lowest duty and mppm-32 the highest.
"""

from dataclasses import replace

import numpy as np
import pytest

from hardware.generator import description, outputs, spice
from hardware.generator.budget import Budget
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs, start_state
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme

LOGIC_THRESHOLD_V = 1.65


def frames_of(name):
    scheme = load_scheme(name)
    count = (3 if scheme.frame_slots > 100 else 6) * scheme.symbols_per_frame
    symbols = Prbs(23, start_state(23, 1)).symbols(count, scheme.alphabet)
    return scheme, symbols, modulate(scheme, symbols)


def receive(simulator, circuit, sent, **light):
    """Sample GP3 as the firmware does: half a slot after the mean phase of its rising edges."""
    time, output, tap = simulator.run(spice.slots_deck(circuit, sent, **light)).waves
    slot = (time - spice.LEAD_IN_S) * circuit.slot_rate_hz
    high = output > LOGIC_THRESHOLD_V
    rises = slot[1:][high[1:] & ~high[:-1]]
    turns = np.angle(np.exp(2j * np.pi * rises).sum()) / (2 * np.pi)
    samples = np.interp(np.arange(sent.size) + turns % 1 + 0.5, slot, output)
    assert not high[slot < 0].any(), "ambient light alone tripped the comparator"
    assert min(output.min(), tap.min()) >= 0
    assert max(output.max(), tap.max()) <= 3.3
    return (samples > LOGIC_THRESHOLD_V).astype(np.uint8)


def assert_decodes(scheme, symbols, sent, received):
    np.testing.assert_array_equal(received, sent)
    receiver = Receiver(scheme)
    deliveries = [receiver.feed(received), receiver.flush()]
    decoded = np.concatenate([delivery.symbols.ravel() for delivery in deliveries])
    np.testing.assert_array_equal(decoded, symbols)


@pytest.mark.parametrize("name", ["default", "marker", "mppm-32"])
@pytest.mark.slow
def test_a_strong_signal_decodes(simulator, circuit, name):
    scheme, symbols, sent = frames_of(name)
    received = receive(simulator, circuit, sent, distance_m=circuit.near_m, flicker_hz=100)
    assert_decodes(scheme, symbols, sent, received)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "brightening"),
    [("default", True), ("default", False), ("marker", False), ("mppm-32", False)],
)
def test_the_calculated_range_decodes_in_daylight_and_flicker(
    simulator, circuit, budget, name, brightening
):
    scheme, symbols, sent = frames_of(name)
    light = {"flicker_hz": 120, "brightening": brightening}
    received = receive(simulator, circuit, sent, distance_m=budget.range_m(sent.mean()), **light)
    assert_decodes(scheme, symbols, sent, received)


@pytest.mark.slow
@pytest.mark.parametrize("towards_threshold", [1, -1])
def test_the_weakest_parts_decode_at_their_range(simulator, circuit, budget, towards_threshold):
    scheme, symbols, sent = frames_of("default")
    limits = {"weakest": 1} | {
        name: towards_threshold * int(np.sign(budget.simulated[f"{name}_shift_v"]))
        for name in spice.OFFSETS
    }
    light = {"flicker_hz": 120, "brightening": towards_threshold > 0, "limits": limits}
    distance_m = budget.weakest_range_m(sent.mean())
    received = receive(simulator, circuit, sent, distance_m=distance_m, **light)
    assert_decodes(scheme, symbols, sent, received)


@pytest.mark.slow
def test_the_weakest_parts_do_not_reach_the_typical_range(simulator, circuit, budget):
    _, _, sent = frames_of("default")
    light = {"distance_m": budget.range_m(sent.mean()), "limits": {"weakest": 1}}
    assert not receive(simulator, circuit, sent, **light).any()


def test_the_calibrated_range_decodes(simulator, circuit, budget):
    scheme, symbols, sent = frames_of("default")
    distance_m = budget.calibrated_range_m
    dark_v = budget.simulated["dark_sig_v"]
    halfway_v = dark_v + budget.signal_v(distance_m) * (0.5 - sent.mean())
    received = receive(simulator, circuit, sent, distance_m=distance_m, threshold_v=halfway_v)
    assert_decodes(scheme, symbols, sent, received)


def test_slower_amplifiers_and_more_stray_capacitance_still_decode(simulator, circuit):
    """Many figures are estimates, so the design must not rest on them."""
    amplifier = circuit.components["U1"]
    figures = dict(amplifier.part.figures)
    for name in ("gain_bandwidth_hz", "second_pole_hz", "slew_v_s"):
        figures[name] = replace(figures[name], value=0.7 * figures[name].value)
    slower = replace(amplifier, part=replace(amplifier.part, figures=figures))
    worse = replace(
        circuit,
        components=circuit.components | {"U1": slower},
        strays=[(one, other, 2 * farads) for one, other, farads in circuit.strays],
        feedback_f=circuit.most_feedback_f,
    )
    assert min(simulator.run(spice.deck(worse, "stability")).results.values()) > 40
    scheme, symbols, sent = frames_of("default")
    received = receive(simulator, worse, sent, distance_m=circuit.near_m)
    assert_decodes(scheme, symbols, sent, received)


@pytest.mark.slow
def test_a_picofarad_across_the_breadboards_gap_slows_the_link_but_does_not_break_it(simulator):
    circuit = description.load("breadboard")
    budget = Budget(circuit, outputs.stored_results("breadboard"))
    others = [stray for stray in circuit.strays if set(stray[:2]) != {"SUM", "SIG"}]
    worse = replace(circuit, strays=[*others, ("SUM", "SIG", 1e-12)])
    slowed_hz = simulator.run(spice.deck(worse, "bandwidth")).results["bandwidth_hz"]
    guide = (description.HARDWARE.parent / "docs/hardware.md").read_text("utf-8")
    assert f"a bandwidth of {budget.simulated['bandwidth_hz'] / 1e6:.1f} MHz" in guide
    assert f"With 1 pF the bandwidth is {slowed_hz / 1e6:.1f} MHz" in guide
    scheme, symbols, sent = frames_of("default")
    for distance_m in (circuit.near_m, budget.range_m(sent.mean())):
        light = {"distance_m": distance_m, "flicker_hz": 120, "brightening": False}
        assert_decodes(scheme, symbols, sent, receive(simulator, worse, sent, **light))


def test_nothing_arrives_at_half_as_far_again(simulator, circuit, budget):
    _, _, sent = frames_of("default")
    received = receive(simulator, circuit, sent, distance_m=1.5 * budget.range_m(sent.mean()))
    assert not received.any()
