"""Signals of a frame or two, as an infrared receiver lists them."""

import numpy as np
import pytest

from ppmlink.errors import LinkError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.decode import decode_recording
from ppmlink.recordings.short_bursts import read_cut_frame


def listing(tmp_path, signals, ending="timeout 20000\n"):
    """LIRC's mode2, at 500 microseconds a slot, with stretched pulses and jitter."""
    rng, text = np.random.default_rng(1), ""
    for slots in signals:
        runs = np.diff(np.flatnonzero(np.diff(np.trim_zeros(slots), prepend=0, append=0)))
        for place, run in enumerate(runs):
            kind, stretch = (("pulse", 60), ("space", -60))[place % 2]
            text += f"{kind} {500 * run + stretch + rng.integers(-20, 20)}\n"
        text += ending
    (tmp_path / "keys.txt").write_text(text)
    return tmp_path / "keys.txt"


def keys(name, count, frames=1):
    scheme = load_scheme(name)
    size = (count, frames * scheme.symbols_per_frame)
    symbols = np.random.default_rng(2).integers(scheme.alphabet, size=size)
    return symbols.ravel().tolist(), [modulate(scheme, row).astype(int) for row in symbols]


@pytest.mark.parametrize(
    ("name", "count", "frames", "ending"),
    [
        ("default", 1, 1, ""),
        ("default", 8, 1, "timeout 20000\n"),
        ("default", 8, 1, "space 123456\n"),
        ("default", 8, 1, "space 9321\n"),
        ("eppm-8", 8, 2, "timeout 20000\n"),
        ("aeppm-16", 8, 1, "timeout 20000\n"),
        ("fast", 3, 1, "timeout 20000\n"),
    ],
)
def test_each_signal_gives_its_symbols(tmp_path, name, count, frames, ending):
    symbols, signals = keys(name, count, frames)
    decoded = decode_recording(listing(tmp_path, signals, ending), name)
    assert (decoded.symbols.tolist(), len(decoded.spans), decoded.warnings) == (symbols, count, ())
    assert decoded.slot_rate_hz == pytest.approx(2000, rel=0.01)


def test_one_flip_is_corrected_and_a_worse_frame_is_reported(tmp_path):
    symbols, signals = keys("default", 8)
    signals[2][11] = 0
    signals[5][[2, 4, 11]] ^= 1
    decoded = decode_recording(listing(tmp_path, signals, "space 123456\n"))
    assert decoded.symbols.tolist() == symbols[:5] + symbols[6:]
    assert decoded.warnings == ("short bursts that are no whole, clean frames: 1",)


def test_one_frame_among_many_other_signals_is_chance(tmp_path):
    others = (np.random.default_rng(3).random((20, 26)) < 0.35).astype(int)
    with pytest.raises(LinkError, match="too short to lock on"):
        decode_recording(listing(tmp_path, [*others, *keys("default", 1)[1]]))


def test_a_frame_with_little_redundancy_needs_company(tmp_path):
    symbols, signals = keys("ppm-8", 2)
    with pytest.raises(LinkError, match="a few more times"):
        decode_recording(listing(tmp_path, signals[:1]), "ppm-8")
    assert decode_recording(listing(tmp_path, signals), "ppm-8").symbols.tolist() == symbols


def test_a_cut_frame_is_read_if_one_codeword_alone_has_its_pulses():
    scheme = load_scheme("default")
    frame = modulate(scheme, [19])
    # The symbol's pulses are in slots 10, 15 and 22, and no other has two of them.
    assert read_cut_frame(scheme, frame[11:], 11, 0.0).tolist() == [[19]]
    assert read_cut_frame(scheme, frame[:14], 0, 0.0).tolist() == []
    assert read_cut_frame(scheme, frame[11:], 11, 0.5).tolist() == []
