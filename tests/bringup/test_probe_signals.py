"""The analyses, on signals whose answers are known by construction."""

import numpy as np
import pytest

from ppmlink.bringup import probe_signals
from ppmlink.bringup.calibrate_search import highest_passing, region_centre
from ppmlink.bringup.probe_signals import find_swing
from ppmlink.reports.calibration_plot import ErrorMap, map_lines, save_map


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_slot_errors_are_counted_at_an_unknown_offset_and_across_a_gap(rng):
    sent = (rng.random(9000) < 0.3).astype(np.uint8)
    seen = sent[1234:6234].astype(float)
    seen[[5, 700, 2100, 4999]] = 1 - seen[[5, 700, 2100, 4999]]
    seen[2000:2500] = np.nan
    assert probe_signals.least_errors(seen, sent) == 3


@pytest.mark.parametrize("start", [0.0, 0.4, 0.9])
@pytest.mark.parametrize("ppm", [0, 80, -3000])
def test_a_pulse_is_timed_finely_from_slow_samples(start, ppm):
    nominal = 213 / 2000
    levels = ((np.arange(2048) * nominal * (1 + ppm * 1e-6) - start) % 1 < 0.2713).astype(float)
    pulse = probe_signals.fold_pulse(levels, nominal, one_clock=not ppm)
    assert pulse.distinct
    assert pulse.width == pytest.approx(0.2713, abs=0.003)


def test_wrong_samples_do_not_widen_a_pulse(rng):
    levels = (np.arange(2048) * 213 / 2000 % 1 < 0.25) ^ (rng.random(2048) < 0.1)
    pulse = probe_signals.fold_pulse(levels.astype(float), 213 / 2000, one_clock=True)
    assert pulse.width == pytest.approx(0.25, abs=0.004)
    assert pulse.mismatch == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("lit", [0, 0.3, 0.5, 1])
@pytest.mark.parametrize("one_clock", [True, False])
def test_noise_and_steady_levels_are_not_pulses(rng, lit, one_clock):
    levels = (rng.random(2048) < lit).astype(float)
    assert not probe_signals.fold_pulse(levels, 213 / 2000, one_clock=one_clock).distinct


@pytest.mark.parametrize("signal_v", [0.005, -0.02, 0])
@pytest.mark.parametrize("flicker_hz", [100, 120])
def test_a_small_step_is_found_under_strong_flicker(rng, signal_v, flicker_hz):
    samples = np.arange(1000)
    dark = 1.6 + 0.3 * np.sin(2 * np.pi * flicker_hz * samples / 20e3) + rng.normal(0, 0.0023, 1000)
    step = probe_signals.fold_step(dark + signal_v * ((samples + 7) % 19 < 5), 5, 19)
    assert step.seen == bool(signal_v)
    assert step.signal_v == pytest.approx(signal_v, abs=0.001)
    darkness = probe_signals.describe_darkness(dark, 20e3)
    assert darkness.flicker_hz == flicker_hz
    assert (darkness.flicker_v, darkness.noise_v) == pytest.approx((0.3, 0.0023), rel=0.1)


@pytest.mark.parametrize(("low", "high"), [(1.4, 1.9), (1.56, 1.62), (0.1, 3.0), (-1, 2), (-1, 4)])
def test_the_swing_is_found_in_few_probes(low, high):
    tried = []

    def share_above(volts):
        tried.append(volts)
        return 1.0 if volts < low else 0.25 if volts < high else 0.0

    swing = find_swing(share_above, 0.9, 0.1)
    expected = (max(low, 0), min(high, 3.3))
    assert (swing.low_v, swing.high_v) == pytest.approx(expected, abs=(high - low) / 16)
    assert swing.unbounded == (high > 3.3)
    assert len(tried) <= 20


def error_map(*rows, scheme="default"):
    return ErrorMap(
        source="emulator",
        scheme=scheme,
        slot_rate_hz=1e6,
        thresholds_v=tuple(1 + n / 10 for n in range(len(rows))),
        phases=tuple((n + 1) / 10 for n in range(len(rows[0]))),
        errors=tuple(tuple(0 if cell == "." else 40 for cell in row) for row in rows),
        slots=3000,
    )


def test_the_centre_is_that_of_the_largest_region():
    centre = region_centre(error_map(".######", "###...#", "###...#", "###...#", "#######"))
    assert (centre.threshold_v, centre.phase) == pytest.approx((1.2, 0.5), abs=0.002)
    assert region_centre(error_map("##", "##")) is None


def test_the_centre_of_a_ring_is_on_the_ring():
    centre = region_centre(error_map("...", ".#.", "..."))
    assert (centre.threshold_v, centre.phase) != pytest.approx((1.1, 0.2), abs=0.01)


@pytest.mark.parametrize("limit", range(11))
def test_the_highest_rate_is_found_from_above_or_below(limit):
    assert highest_passing(list(range(1, 11)), 5, lambda rate: rate <= limit) == (limit or None)


def test_the_map_says_its_source_and_what_a_clean_cell_proves(tmp_path):
    errors = error_map("##", "#.", scheme="$x^$\x1b")
    text = "\n".join(map_lines(errors, (1.1, 0.2)))
    assert "1.100 V    40     [.]" in text
    assert "\x1b" not in text
    save_map(errors, (1.1, 0.2), tmp_path / "map.svg")
    for shown in (text, (tmp_path / "map.svg").read_text(encoding="utf-8")):
        assert "emulator, not hardware" in shown
        assert "no error in 3,000 slots" in shown
        assert "1.23e-3" in shown  # 1 - 0.025 ** (1 / 3000)
