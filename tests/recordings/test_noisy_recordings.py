"""Recordings whose slot rate is hidden by noise, or whose pulses ride on mains hum."""

import numpy as np
import pytest
from scipy.io import wavfile

from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.decode import decode_recording
from ppmlink.recordings.inspect import inspect_recording
from tests.recovery.waveforms import HUM_SHAPES, logic_samples, mains_phase


def noisy_light(name, slots, ratio, snr_db, rng):
    scheme = load_scheme(name)
    count = slots // scheme.frame_slots * scheme.symbols_per_frame
    symbols = rng.integers(scheme.alphabet, size=count)
    light = logic_samples(modulate(scheme, symbols), ratio)
    return symbols, light + rng.normal(0, np.sqrt(ratio) * 10 ** (-snr_db / 20), len(light))


def save(folder, light, sample_rate_hz, rng):
    """Write the light with a random polarity, gain and offset."""
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)
    samples = gain * (light + rng.uniform(-20, 20))
    wavfile.write(folder / "light.wav", round(sample_rate_hz), samples.astype(np.float32))
    return folder / "light.wav"


@pytest.mark.parametrize(
    ("name", "slots", "ratio", "snr_db"),
    [
        ("default", 3000, 3, 15),
        ("default", 3000, 50, 15),
        pytest.param("default", 1200, 200, 15, marks=pytest.mark.slow),
        ("fast", 3000, 23.7, 17),
        ("ppm-16", 3500, 10, 8.5),
        ("marker", 2100, 13.4, 14),
    ],
)
def test_a_noisy_recording_gets_its_own_slot_rate(tmp_path, name, slots, ratio, snr_db):
    rng = np.random.default_rng(1)
    symbols, light = noisy_light(name, slots, ratio, snr_db, rng)
    path = save(tmp_path, light, 1e6, rng)
    assert inspect_recording(path).samples_per_slot == pytest.approx(ratio, rel=1e-3)
    if snr_db > 12:
        assert np.mean(decode_recording(path, name).symbols != symbols) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "constant", "stretch", "snr_db", "sure"),
    [
        ("default", False, 0.0, 17, True),
        ("default", True, 0.3, np.inf, True),
        ("fast", False, 0.52, 24, False),
        ("ppm-8", False, -0.45, 15, False),
        ("ppm-32", False, 0.45, 12, False),
        ("marker", True, 0.0, 24, False),
        ("marker", True, 0.0, np.inf, False),
    ],
)
def test_inspect_is_right_or_unsure(tmp_path, name, constant, stretch, snr_db, sure):
    rng, scheme = np.random.default_rng(1), load_scheme(name)
    count = 3000 // scheme.frame_slots * scheme.symbols_per_frame
    symbols = np.full(count, 12) if constant else rng.integers(scheme.alphabet, size=count)
    light = logic_samples(modulate(scheme, symbols), 11.1, stretch=stretch)
    light = light + rng.normal(0, np.sqrt(11.1) * 10 ** (-snr_db / 20), len(light))
    found = inspect_recording(path := save(tmp_path, light, 1.11e6, rng))
    right = found.slot_rate_hz == pytest.approx(1e5, rel=1e-3)
    unsure = any("unsure" in warning for warning in found.warnings)
    assert (right and not unsure) if sure else (right or unsure)
    assert not inspect_recording(path, slot_rate_hz=1e5).warnings


def test_a_weak_burst_between_idle_stretches_gets_its_slot_rate(tmp_path):
    rng = np.random.default_rng(2)
    _, light = noisy_light("robust", 1900, 12, 10, rng)
    before, after = rng.normal(0, np.sqrt(12 / 10), (2, 15_000))
    path = save(tmp_path, np.concatenate([before, light, after]), 1e6, rng)
    assert inspect_recording(path).samples_per_slot == pytest.approx(12, rel=1e-3)


@pytest.mark.slow
def test_a_strong_fading_signal_is_not_taken_for_a_high_harmonic(tmp_path):
    rng = np.random.default_rng(5)
    _, light = noisy_light("default", 1700, 88.6, np.inf, rng)
    light *= np.exp(1.2 * np.sin(np.arange(len(light)) / 40_000) - 1.2)
    path = save(tmp_path, light + rng.normal(0, 0.2, len(light)), 1e6, rng)
    assert inspect_recording(path).samples_per_slot == pytest.approx(88.6, rel=1e-3)


def test_a_marker_confirms_a_clock_whose_pulses_are_too_faint_to_see(tmp_path):
    rng = np.random.default_rng(3)
    _, light = noisy_light("geppm-8", 2800, 12.3, 4.5, rng)
    decoded = decode_recording(save(tmp_path, light, 1e6, rng), "geppm-8")
    assert decoded.slot_rate_hz == pytest.approx(1e6 / 12.3, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_noisy_recordings_get_their_slot_rate(tmp_path, seed):
    rng = np.random.default_rng(seed)
    name = rng.choice(["default", "fast", "robust", "nested", "ppm-8", "ppm-32", "eppm-16"])
    ratio = np.exp(rng.uniform(np.log(3), np.log(200)))
    _, light = noisy_light(str(name), 2000, ratio, rng.uniform(10, 24), rng)
    seen = inspect_recording(save(tmp_path, light, 1e6, rng))
    assert seen.samples_per_slot == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "slot_rate_hz", "ratio", "shape", "mains_hz", "height"),
    [
        pytest.param("default", 1000, 3.3, "sine", 50.13, 10, marks=pytest.mark.slow),
        ("default", 1000, 8, "square", 59.9, 10),
        pytest.param("ppm-16", 2000, 12, "rectified", 49.8, 10, marks=pytest.mark.slow),
        ("fast", 4800, 10, "distorted", 60.07, 1),
        ("default", 31_000, 5, "square", 50.02, 10),
        # These frames repeat at 50 Hz, so the marker itself looks like hum.
        pytest.param("robust", 2000, 10, "sine", 50, 0, marks=pytest.mark.slow),
    ],
)
def test_mains_hum_is_removed(tmp_path, name, slot_rate_hz, ratio, shape, mains_hz, height):
    rng, sample_rate_hz = np.random.default_rng(4), slot_rate_hz * ratio
    symbols, light = noisy_light(name, 3000, ratio, 20, rng)
    light += height * HUM_SHAPES[shape](mains_phase(len(light), sample_rate_hz, mains_hz))
    path = save(tmp_path, light, sample_rate_hz, rng)
    assert decode_recording(path, name).symbols.tolist() == symbols.tolist()
    seen = inspect_recording(path)
    assert seen.slot_rate_hz == pytest.approx(slot_rate_hz, rel=1e-3)
    assert seen.snr_db == pytest.approx(20, abs=1)


def test_the_reference_recording_with_hum(reference_data):
    folder = reference_data / "captures" / "instruments"
    sent = [int(word) for word in (folder / "symbols.txt").read_text().split()]
    assert decode_recording(folder / "mains-hum.csv").symbols.tolist() == sent
