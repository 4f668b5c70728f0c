import numpy as np
import pytest

from ppmlink.recovery.hum import fit_hum
from ppmlink.recovery.timing import SlotRecovery
from tests.recovery.waveforms import HUM_SHAPES, logic_samples, mains_phase, ppm_slots


@pytest.mark.parametrize("shape", HUM_SHAPES)
@pytest.mark.parametrize(
    ("mains_hz", "sample_rate_hz", "duration_s"),
    [(49.6, 3300, 4.3), (60.4, 48e3, 0.7), (50.1, 500e3, 0.06)],
)
def test_the_fit_follows_the_hum(shape, mains_hz, sample_rate_hz, duration_s):
    count = round(duration_s * sample_rate_hz)
    hum = 10 * HUM_SHAPES[shape](mains_phase(count, sample_rate_hz, mains_hz))
    noisy = hum + np.random.default_rng(1).normal(700, 0.3, count)
    assert np.std(fit_hum(noisy, sample_rate_hz) - hum) < 0.1


def test_noise_drift_and_other_tones_are_not_hum():
    time = np.arange(20_000) / 10e3
    noise = np.random.default_rng(2).normal(size=len(time))
    for samples in (noise, noise + 30 * time, noise + np.sin(2 * np.pi * 77 * time), 0 * time):
        assert fit_hum(samples, 10e3) is None


@pytest.mark.parametrize("shape", ["sine", "square"])
def test_a_stream_loses_under_half_a_decibel_to_hum(shape):
    rng = np.random.default_rng(3)
    _, slots = ppm_slots(4, 3000, rng)
    light = logic_samples(slots, 4) + rng.normal(0, 0.4, 4 * len(slots))
    recovery = SlotRecovery(4, sample_rate_hz=4000, duty=0.25, full_scale=None, resolution=1e-6)
    hum = 10 * HUM_SHAPES[shape](mains_phase(len(light), 4000, 59.93))
    soft = np.concatenate([recovery.feed(light + hum), recovery.flush()])
    assert np.std(soft - slots) < 0.2 * 10 ** (0.5 / 20)


def test_hum_alone_shows_no_pulses():
    hum = 10 * HUM_SHAPES["square"](mains_phase(30_000, 8000, 50.04))
    recovery = SlotRecovery(4, sample_rate_hz=8000, full_scale=None, resolution=1e-6)
    recovery.feed(hum + np.random.default_rng(4).normal(0, 0.3, len(hum)))
    assert len(recovery.flush()) > 0
    assert recovery.snr_db is None
