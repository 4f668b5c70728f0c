import itertools

import numpy as np
import pytest
from scipy import stats

from ppmlink import Channel, Scheme, predict_ber, predict_ser, simulate
from ppmlink.channel.theory import predict


def ideal(**modulation):
    tables = {"format": 1, "name": "ideal", "sync": {"kind": "none"}, "modulation": modulation}
    return Scheme.from_dict(tables)


def brute_force(scheme, dark, lit):
    """The bit error rate over every received word, decided with ties to the lowest symbol."""
    words = np.array(list(itertools.product(range(len(dark)), repeat=scheme.symbol_slots)))
    decided = (words @ scheme.codewords.T).argmax(axis=1)
    laws = np.array([dark, lit])
    total = sum(
        laws[codeword, words].prod(axis=1) @ np.bitwise_count(decided ^ symbol)
        for symbol, codeword in enumerate(scheme.codewords)
    )
    return total / scheme.alphabet / scheme.label_bits


@pytest.mark.parametrize(
    "scheme",
    [
        ideal(kind="ppm", slots=8),
        ideal(kind="ppm", slots=7, symbols=6),
        ideal(kind="geppm", slots=8, blocks=[[0, 1, 3]]),
    ],
)
@pytest.mark.parametrize(("miss", "false"), [(0.1, 0.02), (1e-12, 3e-13)])
def test_hard_bit_errors_are_those_of_every_received_word(scheme, miss, false):
    theory = predict_ber(scheme, Channel(miss=miss, false_pulse=false), soft=False)
    expected = brute_force(scheme, [1 - false, false], [miss, 1 - miss])
    assert (theory.value, theory.exact) == (pytest.approx(expected, rel=1e-9, abs=0), True)


def test_bit_errors_of_photon_counts_allow_for_ties():
    scheme, counts = ideal(kind="ppm", slots=4), np.arange(17)
    theory = predict_ber(scheme, Channel(photons=2, background=0.3), soft=True)
    expected = brute_force(scheme, stats.poisson.pmf(counts, 0.3), stats.poisson.pmf(counts, 2.3))
    assert (theory.value, theory.exact) == (pytest.approx(expected, rel=1e-6), True)


@pytest.mark.parametrize(
    ("scheme", "powers_db"),
    [
        (ideal(kind="ook", slots=8), (6.770, 8.472)),
        (ideal(kind="ppm", slots=4), (3.884, 5.521)),
        ("ppm-16-ideal", (-0.403, 1.119)),
        ("ppm-16-guard", (-0.888, 0.634)),
    ],
)
def test_the_baselines_reach_their_rates_at_the_textbooks_power(scheme, powers_db):
    for power_db, ber in zip(powers_db, (1e-6, 1e-12), strict=True):
        theory = predict_ber(scheme, Channel(optical_snr_db=power_db), soft=True)
        assert (theory.value / ber, theory.exact) == (pytest.approx(1, rel=0.01), True)


def test_the_bound_weights_each_rival_by_its_wrong_bits():
    scheme = ideal(kind="mppm", slots=7, pulses=3, symbols=27)
    words, symbols = scheme.codewords, np.arange(27)
    distances = (words[:, None] != words).sum(axis=2)
    bits = np.bitwise_count(symbols[:, None] ^ symbols)
    expected = (bits * stats.norm.sf(10 * np.sqrt(distances) / 2)).sum() / 27 / 5
    theory = predict_ber(scheme, Channel(snr_db=20), soft=True)
    assert (theory.value / expected, theory.exact) == (pytest.approx(1), False)


@pytest.mark.parametrize(
    ("scheme", "channel", "decode"),
    [
        ("ook", Channel(snr_db=13), "soft"),
        (ideal(kind="ook", slots=4), Channel(photons=6, background=0.5, ambient=0.1), "soft"),
        (ideal(kind="ook", slots=4), Channel(miss=0.05, snr_db=14), "host"),
    ],
)
def test_on_off_keying_is_exact(scheme, channel, decode):
    frames = 10_000 if scheme == "ook" else 100_000
    result = simulate(scheme, channel=channel, decode=decode, frames=frames, seed=1)
    for rate in ("ser", "ber"):
        theory = predict.PREDICTORS[rate](scheme, channel, soft=decode == "soft")
        assert theory.exact
        assert theory.value == pytest.approx(getattr(result, rate).value, rel=0.025)


def test_fading_leaves_only_the_bits_of_on_off_keying_exact():
    scheme, channel = ideal(kind="ook", slots=8), Channel(snr_db=20, scintillation=0.1)
    assert predict_ber(scheme, channel, soft=True).exact
    assert not predict_ser(scheme, channel, soft=True).exact


@pytest.mark.parametrize("channel", [Channel(snr_db=23), Channel(photons=10, background=1)])
def test_a_threshold_that_is_measured_without_a_marker_has_no_theory(channel):
    scheme = ideal(kind="ook", slots=4, guard_slots=3)
    guarded = Scheme.from_dict(scheme.to_dict() | {"sync": {"kind": "guard"}})
    assert predict_ber(scheme, channel, soft=True).exact
    assert predict_ber(guarded, channel, soft=False).exact
    assert predict_ber(guarded, channel, soft=True) is None
