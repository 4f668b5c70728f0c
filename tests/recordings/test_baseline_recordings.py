"""Recordings of the schemes that have no DSS: OOK, and PPM with guard slots alone."""

import numpy as np
import pytest

from ppmlink import InputError, LinkError, decode_recording, load_scheme, modulate

pytestmark = pytest.mark.slow


def recorded(tmp_path, name, frames, flip=0.0):
    scheme, rng = load_scheme(name), np.random.default_rng(1)
    symbols = rng.integers(scheme.alphabet, size=frames * scheme.symbols_per_frame)
    slots = modulate(scheme, symbols)
    samples = np.repeat(np.pad(slots ^ (rng.random(len(slots)) < flip), 1000), 6)
    np.save(tmp_path / "scope.npy", 1 + 0.3 * samples + rng.normal(0, 0.01, len(samples)))
    return tmp_path / "scope.npy", symbols


@pytest.mark.parametrize(("name", "frames"), [("ook", 20), ("ppm-16-guard", 400)])
def test_every_symbol_is_read(tmp_path, name, frames):
    path, symbols = recorded(tmp_path, name, frames)
    assert list(decode_recording(path, name, sample_rate_hz=6e5).symbols) == symbols.tolist()


def test_guard_slots_in_heavy_noise_are_not_read_at_twice_their_rate(tmp_path):
    path, _ = recorded(tmp_path, "ppm-16-guard", 2000, flip=0.1)
    decoded = decode_recording(path, "ppm-16-guard", sample_rate_hz=6e5)
    assert decoded.slot_rate_hz == pytest.approx(1e5, rel=1e-3)


@pytest.mark.parametrize(("name", "frames"), [("robust", 300), ("ppm-16-guard", 20)])
def test_the_darkest_slots_of_another_signal_do_not_pass_for_guard_slots(tmp_path, name, frames):
    with pytest.raises((InputError, LinkError), match="no frames"):
        decode_recording(recorded(tmp_path, name, frames)[0], "ppm-16-guard", sample_rate_hz=6e5)
