"""A fade in an analogue recording is no darkness."""

import numpy as np
import pytest
from scipy.io import wavfile

from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.decode import decode_recording
from ppmlink.recordings.fades import follow_fades


@pytest.mark.parametrize(
    ("name", "slots"),
    [
        ("ppm-16", 20_000),
        ("aeppm-16", 20_000),
        # This one takes several steps of soft recovery, each with a scale of its own.
        pytest.param("default", 300_000, marks=pytest.mark.slow),
    ],
)
def test_every_frame_is_read_through_a_twentyfold_fade(tmp_path, name, slots):
    rng, scheme = np.random.default_rng(1), load_scheme(name)
    symbols = Prbs(23, 77).symbols(slots // scheme.frame_slots, scheme.alphabet)
    light = np.repeat(modulate(scheme, symbols), 3)
    times = np.arange(len(light)) / 3
    height = 20 ** (np.sin(times / 1500) / 2) * 4 ** (-times / 150_000)
    samples = 0.3 + light * height + rng.normal(0, 0.001, len(light))
    wavfile.write(tmp_path / "fade.wav", 300_000, samples.astype(np.float32))
    decoded = decode_recording(tmp_path / "fade.wav", scheme)
    assert (decoded.symbols.tolist(), decoded.warnings) == (symbols.tolist(), ())
    assert decoded.result.missed_pulse_rate.value == 0


@pytest.mark.parametrize("name", ["default", "marker", "robust"])
@pytest.mark.parametrize("hum", [0, 0.1])
def test_darkness_is_not_amplified(name, hum):
    noise = np.random.default_rng(2).normal(0, 0.01, 50_000)
    dark = (noise + hum * np.sin(np.arange(50_000) / 20)).astype(np.float32)
    assert follow_fades(load_scheme(name), dark).max() < 0.2
