"""Each quick method of the model gives what the plain method that it replaces would."""

import numpy as np
import pytest
from scipy import stats

from ppmlink import Channel, simulate
from ppmlink.channel import noise, readout
from ppmlink.channel.receiver import Circuit
from ppmlink.channel.waveform import Waveform


@pytest.mark.parametrize(("signal", "dark"), [(5, 0.2), (0.7, 0), (900, 40), (20_000, 3)])
@pytest.mark.parametrize("bright", [np.uint8(1), np.float32(0.5)])
def test_photon_counts_are_poisson(signal, dark, bright):
    light = np.tile(np.array([0, bright], bright.dtype), 200_001)
    counts = noise.photon_counts(np.random.default_rng(3), light, signal, dark)
    for drawn, mean in ((counts[::2], dark), (counts[1::2], dark + signal * float(bright))):
        values, times = np.unique(drawn, return_counts=True)
        assert np.abs(times.cumsum() / len(drawn) - stats.poisson.cdf(values, mean)).max() < 0.004


def test_counts_rarer_than_a_cell_of_the_table_have_their_true_chance():
    counts = noise.photon_counts(np.random.default_rng(3), np.zeros(1 << 23, np.uint8), 5, 1e-5)
    assert 55 < counts.sum() < 115  # The mean is 84, and one whole cell would give 512.


@pytest.mark.parametrize("jitter", [None, 1.5])
def test_the_filter_is_the_sum_of_its_responses_to_the_steps(jitter):
    rng, pole_slots = np.random.default_rng(1), 2.5
    targets, starts, times = rng.random(300), np.arange(300.0), rng.uniform(100, 299, 500)
    if jitter:
        starts = np.maximum.accumulate(starts + rng.normal(0, jitter, 300))
    circuit = Circuit(dark_v=0, pulse_v=1, pole_s=pole_slots)
    waveform = Waveform(circuit, 1, starts if jitter else None, targets, 0)
    responses = 1 - np.exp(-np.maximum(times[:, None] - starts, 0) / pole_slots)
    assert waveform.volts(times) == pytest.approx(responses @ np.diff(targets, prepend=0), abs=1e-6)


@pytest.mark.parametrize(("start", "per_slot"), [(3.085, 8), (7.96, 4.0), (-0.3, 4), (2, 4.3)])
@pytest.mark.parametrize("pole_slots", [0, 0.4])
def test_evenly_spaced_samples_are_the_voltages_at_their_times(start, per_slot, pole_slots):
    circuit = Circuit(dark_v=0, pulse_v=1, pole_s=pole_slots)
    waveform = Waveform(circuit, 1, None, np.random.default_rng(1).random(50), 0)
    expected = waveform.volts(start + np.arange(101) / per_slot)
    assert waveform.sampled(start, per_slot, 101) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "extended"),
    [({"bandwidth": 4e5}, True), ({"bandwidth": 4e5, "flicker": 1}, False)],
)
def test_extending_a_steady_trial_gives_the_errors_of_the_whole_recovery(
    monkeypatch, options, extended
):
    """Two apertures are nearly tied on this channel, and one of them makes many more errors."""
    used, extend = [], readout._extend
    monkeypatch.setattr(readout, "_extend", lambda *given: used.append(1) or extend(*given))
    run = {"channel": Channel(snr_db=12, **options), "decode": "soft", "slot_rate_hz": 1e6}
    quick = simulate("paper-26", frames=19_000 if extended else 4000, seed=2, **run)
    assert bool(used) == extended
    if extended:
        monkeypatch.setattr(readout, "_is_steady", lambda *_: False)
        whole = simulate("paper-26", frames=19_000, seed=2, **run)
        assert quick.symbol_errors == pytest.approx(whole.symbol_errors, rel=0.1)
        assert quick.missed_pulse_rate.value == pytest.approx(
            whole.missed_pulse_rate.value, rel=0.04
        )


@pytest.mark.slow
def test_the_sample_that_places_the_clock_adds_little_to_the_scatter_between_seeds():
    channel = Channel(snr_db=12, bandwidth=400e3)
    rates = [simulate(channel=channel, frames=40_000, seed=seed).ser for seed in range(40)]
    implied = np.mean([rate.high - rate.low for rate in rates]) / (2 * 1.96)
    assert np.std([rate.value for rate in rates], ddof=1) < 1.35 * implied
