"""Recordings in which each lit slot is a burst of a carrier."""

import numpy as np
import pytest

from ppmlink import InputError, LinkError, decode_recording, inspect_recording, load_scheme
from ppmlink.modem.modulate import modulate
from ppmlink.recovery.carrier import keyed_tone_period

RATE_HZ, CARRIER_HZ = 500e3, 38e3
SYMBOLS = np.random.default_rng(3).integers(32, size=20).tolist()
SLOTS = np.pad(modulate(load_scheme("default"), SYMBOLS), 9)


def keyed(cycles, wave=lambda turns: turns % 1 < 0.5, slots=SLOTS):
    turns = np.arange(int(len(slots) * cycles * RATE_HZ / CARRIER_HZ)) * CARRIER_HZ / RATE_HZ
    return slots[(turns / cycles).astype(int)] * wave(turns).astype(float)


def noise(values, sigma):
    return values + np.random.default_rng(4).normal(0, sigma, len(values))


def hummed(values):
    return values + 2 * np.sin(2 * np.pi * 100 * np.arange(len(values)) / RATE_HZ)


def check(file, cycles, **options):
    decoded = decode_recording(file, **options)
    assert decoded.symbols.tolist() == SYMBOLS
    for found in (decoded, inspect_recording(file, **options)):
        assert found.carrier_hz == pytest.approx(CARRIER_HZ, rel=3e-3)
        assert found.slot_rate_hz == pytest.approx(CARRIER_HZ / cycles, rel=2e-3)
    return decoded


@pytest.mark.parametrize(
    ("cycles", "duty", "inverted"), [(16, 0.5, False), (2, 0.5, True), (21.3, 0.25, True)]
)
def test_a_logic_signal(saved, cycles, duty, inverted):
    light = keyed(cycles, lambda turns: turns % 1 < duty)
    assert check(saved(1 - light if inverted else light), cycles).inverted == inverted


@pytest.mark.slow
@pytest.mark.parametrize(
    "samples",
    [
        lambda: noise(keyed(8), 0.4),
        lambda: noise(keyed(8, lambda turns: np.sin(2 * np.pi * turns)), 0.02),
        lambda: hummed(noise(keyed(8), 0.05)),
    ],
    ids=["noisy", "ac-coupled", "hum"],
)
def test_an_analogue_signal(saved, samples):
    check(saved(samples()), 8)


def test_the_option_gives_the_carrier_or_denies_it(saved):
    check(saved(keyed(1)), 1, carrier_hz=CARRIER_HZ)
    file = saved(keyed(4))
    seen = inspect_recording(file, carrier_hz=0)
    assert (seen.carrier_hz, round(seen.slot_rate_hz, -3)) == (None, 2 * CARRIER_HZ)
    with pytest.raises(LinkError):
        decode_recording(file, carrier_hz=0)
    for impossible in (-1, 1e6, float("nan")):
        with pytest.raises(InputError, match="carrier_hz"):
            inspect_recording(file, carrier_hz=impossible)


@pytest.mark.slow
def test_a_steady_tone_beside_plain_pulses_is_no_carrier(saved):
    light = keyed(8, np.ones_like)
    ripple = 0.7 * np.sin(2 * np.pi * CARRIER_HZ / RATE_HZ * np.arange(len(light)))
    assert inspect_recording(saved(noise(light + ripple, 0.1))).carrier_hz is None


def test_bursts_are_joined_across_chunks_and_not_across_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr("ppmlink.recordings.slicing._BLOCK_EDGES", 50)
    light = keyed(4)
    ticks = np.flatnonzero(np.diff(light)) + 1
    lines = ["$timescale 1us $end $var wire 1 ! led $end $enddefinitions $end", "#0 0!"]
    for start in (0, 4 * len(light)):
        lines += [f"#{start + 2} 0!", *(f"#{start + 2 * t} {light[t]:.0f}!" for t in ticks)]
        lines += [f"#{start + 2 * len(light)} x!"]
    (tmp_path / "twice.vcd").write_text("\n".join(lines))
    decoded = decode_recording(tmp_path / "twice.vcd")
    assert decoded.symbols.tolist() == 2 * SYMBOLS
    assert decoded.spans[1].start_s - decoded.spans[0].start_s == pytest.approx(
        4e-6 * len(light), rel=1e-3
    )


@pytest.mark.parametrize("samples_per_slot", [4, 7])
def test_the_side_lobe_of_plain_pulses_is_no_carrier(samples_per_slot):
    slots = modulate(load_scheme("default"), np.random.default_rng(1).integers(32, size=25))
    assert keyed_tone_period(noise(np.repeat(slots, samples_per_slot), 0.1)) is None


def test_slots_that_often_alternate_are_no_carrier(saved):
    slots = modulate(load_scheme("ppm-8"), np.random.default_rng(1).integers(8, size=200))
    seen = inspect_recording(saved(np.repeat(slots, 5)))
    assert (seen.carrier_hz, round(seen.slot_rate_hz)) == (None, RATE_HZ / 5)
