import numpy as np
import pytest

from ppmlink.errors import LinkError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.decode import decode_recording
from ppmlink.recordings.inspect import inspect_recording
from tests.recovery.waveforms import logic_samples, random_frames

DEFAULT = load_scheme("default")


@pytest.mark.parametrize("name", ["default", "fast", "ppm-32", "nested"])
@pytest.mark.parametrize(
    ("ratio", "shape", "noise", "flicker"),
    [
        (2.4, {}, 0, 0),
        (211.7, {}, 0, 0),
        (12.3, {"stretch": 0.62}, 0, 0),
        (12.3, {"stretch": -0.45}, 0, 0),
        (9.1, {"jitter": 0.07}, 0, 0),
        (8.3, {}, 0.2, 0),
        (4.3, {}, 0.1, 2),
    ],
)
def test_rate_and_polarity_are_found(saved, name, ratio, shape, noise, flicker):
    rng, scheme = np.random.default_rng(1), load_scheme(name)
    symbols, slots = random_frames(scheme, 3000 // scheme.frame_slots + 4, rng)
    light = logic_samples(slots, ratio, rng=rng, **shape)
    hum = flicker * np.sin(2 * np.pi * 120 / 500e3 * np.arange(len(light)))
    decoded = decode_recording(saved(hum - light + rng.normal(0, noise, len(light))), scheme)
    assert decoded.symbols.tolist() == symbols
    assert decoded.inverted
    assert decoded.slot_rate_hz == pytest.approx(500e3 / ratio, rel=1e-3)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_bursts_with_phases_of_their_own(saved, noise):
    rng, sent, parts = np.random.default_rng(2), [], []
    for frames in (30, 6, 12):
        symbols, slots = random_frames(DEFAULT, frames, rng)
        sent += symbols
        parts += [np.zeros(rng.integers(2000, 9000)), logic_samples(slots, 9.7, stretch=0.3)]
    light = np.concatenate([*parts, np.zeros(999)])
    path = saved(1 - light + rng.normal(0, noise, len(light)))
    decoded, seen = decode_recording(path), inspect_recording(path)
    assert decoded.symbols.tolist() == sent
    assert [loss["symbol"] for loss in decoded.sync_losses] == [30, 36]
    assert decoded.spans[0].start_s == pytest.approx(len(parts[0]) / 500e3, abs=1e-5)
    assert seen.inverted
    assert seen.slot_rate_hz == pytest.approx(500e3 / 9.7, rel=2e-3)


def test_a_slip_is_marked_and_yields_no_false_symbols(saved):
    symbols, slots = random_frames(DEFAULT, 200, np.random.default_rng(3))
    decoded = decode_recording(saved(logic_samples(np.insert(slots, 2600, [0, 0, 0]), 5)))
    assert decoded.sync_losses == [{"symbol": 100, "time_s": pytest.approx(0.026), "cause": "loss"}]
    resumed = (decoded.spans[1].start_slot - 3) // 26
    assert resumed <= 104
    assert decoded.symbols.tolist() == symbols[:100] + symbols[resumed:]


def test_a_strong_signal_is_not_mistaken_for_its_harmonic(saved):
    rng = np.random.default_rng(8)
    light = logic_samples(random_frames(DEFAULT, 400, rng)[1], 26.03)
    path = saved(light + np.sin(np.arange(len(light)) / 20e3) + rng.normal(0, 0.1, len(light)))
    assert inspect_recording(path).samples_per_slot == pytest.approx(26.03, rel=1e-4)


@pytest.mark.parametrize("noise", [0, 0.19])
def test_a_markers_spacing_is_not_mistaken_for_the_slots(saved, noise):
    rng, ones = np.random.default_rng(10), [0, *range(8, 50, 7)]
    frames = np.zeros((100, 50), np.uint8)
    frames[:, ones] = 1
    frames[np.arange(100), rng.choice(np.setdiff1d(range(8, 50), ones)[:16], 100)] = 1
    light = logic_samples(frames.ravel(), 5.97)
    seen = inspect_recording(saved(light + rng.normal(0, noise, len(light))))
    assert seen.samples_per_slot == pytest.approx(5.97, rel=1e-3)


def test_sparse_pulses_on_a_drifting_clock_do_not_slip(saved):
    rng, scheme = np.random.default_rng(9), load_scheme("marker")
    symbols, slots = random_frames(scheme, 24, rng)
    times = np.arange(8 * len(slots)) / 8
    light = slots[(times * (1 + 1e-3 * (times / len(slots) - 1))).astype(int)]
    decoded = decode_recording(saved(light + rng.normal(0, 0.2, len(light))), scheme)
    assert decoded.symbols.tolist() == symbols


def test_a_weak_signal_is_found(saved):
    rng = np.random.default_rng(4)
    symbols, slots = random_frames(DEFAULT, 600, rng)
    light = logic_samples(slots, 6.1)
    decoded = decode_recording(saved(light + rng.normal(0, 0.75, len(light))))
    assert decoded.decisions == "soft"
    assert np.mean(decoded.symbols != symbols) < 0.02


@pytest.mark.parametrize("order", [7, 15, 23, 31])
def test_a_test_pattern_gives_error_rates(cli, saved, order):
    symbols = Prbs(order, 77).symbols(2000, 32)
    symbols[500:1500:100] ^= 3
    out = cli("decode", saved(logic_samples(modulate(DEFAULT, symbols), 4.4)), "--json").json
    assert (out["pattern"], out["symbol_errors"], out["bit_errors"]) == (f"PRBS-{order}", 10, 20)
    assert out["ser"]["low"] < 0.005 < out["ser"]["high"]
    assert (out["source"], out["result"]["source"]) == (None, "recording")


@pytest.mark.parametrize("symbols", [[0] * 300, [31] * 300, list(range(32)) * 10])
def test_other_payloads_get_no_error_rates(saved, symbols):
    decoded = decode_recording(saved(logic_samples(modulate(DEFAULT, symbols), 5.5)))
    assert (decoded.symbols.tolist(), decoded.pattern, decoded.result) == (symbols, None, None)


@pytest.mark.parametrize("kind", ["flat", "noise", "random slots", "square", "bursts", "scheme"])
def test_a_recording_without_frames_exits_1(cli, saved, kind):
    rng = np.random.default_rng(5)
    bursts = (rng.random(20_000) < 0.35) * (np.arange(20_000) % 200 < 60)
    samples = {
        "flat": np.ones(5000),
        "noise": rng.normal(size=50_000),
        "random slots": np.repeat(rng.random(3000) < 0.3, 5),
        "square": np.arange(50_000) % 130 < 65,
        "bursts": np.repeat(bursts, 5),
        "scheme": np.repeat(random_frames(load_scheme("ppm-16"), 300, rng)[1], 5),
    }
    path = saved(samples[kind])
    outcome = cli("decode", path, "--json")
    assert (outcome.code, outcome.json["complete"]) == (1, False)
    assert "no frames" in outcome.err
    if kind in ("flat", "noise"):
        assert inspect_recording(path).slot_rate_hz is None


def test_given_settings_are_obeyed(saved):
    symbols, slots = random_frames(DEFAULT, 50, np.random.default_rng(6))
    path = saved(logic_samples(slots, 5))
    assert decode_recording(path, slot_rate_hz=101e3).symbols.tolist() == symbols
    for wrong in ({"slot_rate_hz": 70e3}, {"inverted": True}):
        with pytest.raises(LinkError):
            decode_recording(path, **wrong)


@pytest.mark.parametrize("command", ["inspect", "decode"])
def test_plots(cli, saved, tmp_path, command):
    path = saved(logic_samples(random_frames(DEFAULT, 50, np.random.default_rng(7))[1], 5))
    outcome = cli(command, path, "--plot", tmp_path / "plot.png")
    assert "100 kslot/s" in outcome.out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
