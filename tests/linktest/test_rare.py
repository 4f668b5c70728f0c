import csv
import itertools
import json

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ppmlink import (
    Channel,
    InputError,
    Scheme,
    load_log,
    load_scheme,
    modulate,
    predict_ber,
    predict_ser,
    predict_window_error,
    report,
    simulate,
    sweep,
)

RATES = ("ser", "ber", "window_sync_error_rate", "ml_window_sync_error_rate")
SHORT = Scheme.from_dict(
    {
        "format": 1,
        "name": "short",
        "sync": {"kind": "dss", "n": 8, "zeros": [1, 2], "ones": [3, 5]},
        "modulation": {"kind": "ppm", "slots": 4},
    }
)
slow = pytest.mark.slow


def ideal(name):
    return Scheme.from_dict(load_scheme(name).to_dict() | {"sync": {"kind": "none"}})


def sigma(rate):
    return (rate.high - rate.low) / 4


@pytest.mark.parametrize(
    ("scheme", "decode", "channel"),
    [
        ("ppm-16-ideal", "soft", Channel(snr_db=20.4)),
        pytest.param("paper-26", "host", Channel(miss=1e-6, false_pulse=1e-8), marks=slow),
        ("ppm-16-ideal", "soft", Channel(photons=40, background=0.5, ambient=0.02)),
        pytest.param("ppm-16-ideal", "soft", Channel(photons=300, background=800), marks=slow),
        pytest.param("ppm-16-ideal", "soft", Channel(snr_db=80, gamma_gamma=(8, 4)), marks=slow),
        pytest.param("ppm-16-ideal", "host", Channel(scintillation=0.01), marks=slow),
        pytest.param(ideal("ook"), "soft", Channel(optical_snr_db=8.5), marks=slow),
    ],
)
def test_rates_near_1e_12_are_the_exact_ones_within_a_tenth(scheme, decode, channel):
    result = simulate(scheme, channel=channel, decode=decode, rare=True, seed=1)
    assert (result.estimate, result.sync_error_rate) == ("importance sampling", None)
    for rate, predict in ((result.ser, predict_ser), (result.ber, predict_ber)):
        theory = predict(scheme, channel, soft=decode == "soft")
        assert theory.exact
        assert theory.value < 1e-10
        assert abs(rate.value - theory.value) < 3.5 * sigma(rate)
        assert 0.9 * rate.value <= rate.low < rate.high <= 1.1 * rate.value


@slow
@pytest.mark.parametrize(
    ("scheme", "decode", "channel", "runs"),
    [
        (SHORT, "host", Channel(flip=1e-12), 100),
        (ideal("ppm-8"), "soft", Channel(snr_db=20), 200),
        (ideal("ppm-8"), "soft", Channel(photons=150, background=1, scintillation=0.1), 60),
    ],
)
def test_the_estimates_are_unbiased_and_their_intervals_cover(scheme, decode, channel, runs):
    options = {"channel": channel, "decode": decode, "rare": True, "frames": 1000}
    results = [simulate(scheme, seed=seed, **options) for seed in range(runs)]
    for name, predict in zip(RATES, (predict_ser, predict_ber, predict_window_error), strict=False):
        if (theory := predict(scheme, channel, soft=decode == "soft")) is None:
            continue
        rates = [getattr(result, name) for result in results]
        ratios = np.array([rate.value / theory.value for rate in rates])
        assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / runs**0.5
        covered = sum(rate.low <= theory.value <= rate.high for rate in rates)
        assert covered >= stats.binom.ppf(0.002, runs, 0.95)
        assert np.mean([sigma(rate) for rate in rates]) < 1.5 * ratios.std() * theory.value


@slow
def test_soft_window_errors_meet_their_union_bound_when_they_are_rare():
    scheme, noise = load_scheme("paper-26"), 10 ** (-23.5 / 20)
    signs = np.zeros(26)
    signs[list(scheme.ones)], signs[list(scheme.zeros)] = 1, -1
    frames = np.tile(signs > 0, (32, 1)).astype(float)
    frames[:, scheme.data_slots[0]] = scheme.codewords
    leads = np.array([np.roll(signs, shift) - signs for shift in range(1, 26)])
    bound = stats.norm.cdf(frames @ leads.T / np.linalg.norm(leads, axis=1) / noise).sum() / 32
    result = simulate(scheme, channel=Channel(snr_db=23.5), decode="soft", rare=True, seed=1)
    assert bound < 1e-11
    assert result.window_sync_error_rate.value / bound == pytest.approx(1, abs=0.12)


def faded_pair_error(weights, noise, channel, rng):
    """The chance that noise beats the weighted sum of faded pulses, sampled around its peaks."""
    slots, variance = np.flatnonzero(weights), np.log1p(channel.scintillation)
    root = np.linalg.cholesky(np.exp(-np.abs(slots[:, None] - slots) / channel.fade_slots))

    def log_chance(x):
        return log_ndtr(-np.exp(variance**0.5 * x @ root.T - variance / 2) @ weights[slots] / noise)

    starts = [np.zeros(len(slots)), *4 * root[weights[slots] < 0]]
    peaks = np.array([minimize(lambda x: x @ x / 2 - log_chance(x), x0).x for x0 in starts])
    x = rng.choice(peaks, 4000) + rng.standard_normal((4000, len(slots)))
    ratios = np.exp(x @ peaks.T - (peaks**2).sum(axis=1) / 2).mean(axis=1)
    return np.mean(np.exp(log_chance(x)) / ratios)


@slow
def test_the_intervals_cover_when_a_fade_is_shorter_than_a_frame():
    # One bright pulse of the data is then the likeliest way for a wrong shift to win.
    scheme, channel = load_scheme("geppm-8"), Channel(snr_db=28, scintillation=0.05, fade_slots=2)
    rng, noise, signs = np.random.default_rng(1), 10 ** (-28 / 20), np.zeros(19)
    signs[list(scheme.ones)], signs[list(scheme.zeros)] = 1, -1
    frames = modulate(scheme, range(8)).reshape(8, 19).astype(float)
    leads = {
        "ser": [(one, one - other) for one, other in itertools.permutations(frames, 2)],
        RATES[2]: list(
            itertools.product(frames, [signs - np.roll(signs, k) for k in range(1, 19)])
        ),
    }
    options = {"channel": channel, "decode": "soft", "rare": True, "frames": 5000}
    results = [simulate(scheme, seed=seed, **options) for seed in range(10)]
    for name, pairs in leads.items():
        union = sum(
            faded_pair_error(sent * lead, noise * np.linalg.norm(lead), channel, rng) / 8
            for sent, lead in pairs
        )
        rates = [getattr(result, name) for result in results]
        assert sum(rate.low <= union <= rate.high for rate in rates) >= 8, name
        assert np.median([rate.value for rate in rates]) / union == pytest.approx(1, abs=0.2), name


@slow
@pytest.mark.parametrize(
    ("scheme", "channel", "words"),
    [
        ("ppm-16-ideal", Channel(snr_db=20), "did not reach ±25% in 100 draws"),
        ("marker", Channel(snr_db=20, scintillation=0.1, fade_slots=100), "within so long a frame"),
    ],
)
def test_an_interval_that_may_be_too_narrow_has_a_warning(scheme, channel, words):
    result = simulate(scheme, channel=channel, decode="soft", rare=True, frames=100, seed=1)
    assert any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("scheme", "decode", "channel"),
    [
        pytest.param("paper-26", "soft", Channel(snr_db=10), marks=slow),
        pytest.param("nested", "host", Channel(miss=0.3, false_pulse=0.15), marks=slow),
        pytest.param("aeppm-16", "soft", Channel(photons=4, background=1), marks=slow),
        pytest.param("marker", "soft", Channel(snr_db=12, flip=0.003), marks=slow),
        pytest.param("ppm-16-guard", "soft", Channel(snr_db=12), marks=slow),
        pytest.param(
            "paper-26", "soft", Channel(snr_db=13, scintillation=0.2, fade_slots=5), marks=slow
        ),
        pytest.param(
            "geppm-8",
            "host",
            Channel(photons=5, background=0.5, gamma_gamma=(20, 8), fade_slots=40),
            marks=slow,
        ),
    ],
)
def test_every_rate_agrees_with_counting(scheme, decode, channel):
    options = {"channel": channel, "decode": decode, "seed": 1}
    sampled = simulate(scheme, rare=True, **options)
    counted = simulate(scheme, frames=4_000_000 // load_scheme(scheme).frame_slots, **options)
    for name in RATES:
        one, other = getattr(sampled, name), getattr(counted, name)
        assert other.high < 1.6 * other.value
        assert abs(one.value - other.value) < 3.5 * np.hypot(sigma(one), sigma(other)), name


@slow
@pytest.mark.parametrize(("decode", "snr_db"), [("host", None), ("soft", 32)])
def test_very_rare_flips_of_unequal_effect_are_all_drawn(decode, snr_db):
    # When flips come singly, the rate is the flip probability times the flips that fail a frame.
    scheme, flip = load_scheme("paper-26"), 1e-12
    signs = np.zeros(26)
    signs[list(scheme.ones)], signs[list(scheme.zeros)] = 1, -1
    frames = modulate(scheme, range(32)).reshape(32, 1, 26) ^ np.eye(26, dtype=np.uint8)
    levels = frames.reshape(-1, 26).astype(float)
    if snr_db:
        noise = np.random.default_rng(1).normal(0, 10 ** (-snr_db / 20), (40, *levels.shape))
        levels = (levels + noise).reshape(-1, 26)
    scores = levels @ np.array([np.roll(signs, shift) for shift in range(26)]).T
    expected = 26 * flip * np.mean(scores[:, 1:].max(axis=1) >= scores[:, 0])
    channel = Channel(flip=flip, snr_db=snr_db)
    result = simulate(scheme, channel=channel, decode=decode, rare=True, seed=1)
    assert result.window_sync_error_rate.value / expected == pytest.approx(1, abs=0.13)


def test_a_perfect_channel_gets_a_bound():
    result = simulate("ppm-16-ideal", rare=True)
    assert (result.ser.value, result.ser.high, result.warnings) == (0, 1e-30, ())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channel": Channel(slip=1e-4)}, "slip"),
        ({"channel": Channel(snr_db=20, bandwidth=1e6)}, "bandwidth"),
        ({"channel": Channel(photons=9, dead_slots=1)}, "dead_slots"),
        ({"channel": Channel(photons=9, snr_db=20), "decode": "soft"}, "both photon counting"),
        ({"through": lambda slots, rng: slots}, "through"),
        ({"target_ber": 1e-9}, "target_ber"),
    ],
)
def test_what_cannot_be_weighted_is_refused_by_name(options, words):
    with pytest.raises(InputError, match=words):
        simulate(rare=True, **options)


def test_ctrl_c_keeps_the_estimate_so_far():
    def interrupt(progress):
        raise KeyboardInterrupt

    result = simulate(SHORT, channel=Channel(flip=1e-9), rare=True, on_progress=interrupt)
    assert result.interrupted
    assert result.ser.value == pytest.approx(2.25e-9, rel=0.3)


def test_a_sampled_sweep_is_logged_reported_and_resumed_apart_from_a_counted_one(tmp_path):
    log = tmp_path / "log.jsonl"
    options = {"schemes": SHORT, "model": True, "frames": 600, "seed": 1, "log": log}
    (first,) = sweep("flip", [1e-9], rare=True, **options).points
    (counted,) = sweep("flip", [1e-9], **options).points
    (again,) = sweep("flip", [1e-9], rare=True, **options).points
    assert (counted.resumed, again.resumed) == (False, True)
    assert again.result == first.result == load_log(log)[0].result
    assert again.theory_ber == first.theory_ber
    report(log, output=tmp_path / "out.csv")
    sampled, plain = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (sampled["estimate"], plain["estimate"]) == ("importance sampling", "counted")
    assert (sampled["rate_bits_per_slot"], sampled["duty"]) == ("0.25", "0.375")
    assert float(sampled["ber"]) == pytest.approx(float(sampled["theory_ber"]), rel=0.3)


def test_the_command_says_how_it_estimated_and_shows_no_counts(cli):
    line = ["simulate", "--scheme", "ppm-16-ideal", "--flip", "1e-13", "--rare", "--seed", "1"]
    outcome = cli(*line)
    assert outcome.code == 0
    assert "importance sampling" in outcome.out
    assert " symbols" not in outcome.out
    assert json.loads(cli(*line, "--json").out)["sync_error_rate"] is None
