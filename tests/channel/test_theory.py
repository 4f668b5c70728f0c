import itertools
import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

from ppmlink.channel.likelihood import Crossover
from ppmlink.channel.options import Channel
from ppmlink.channel.theory import symbols, sync
from ppmlink.channel.theory.predict import predict_ser, predict_window_error
from ppmlink.codes.spectrum import distance_spectrum
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme_file import builtin_names, load_scheme
from tests.channel import schemes
from tests.channel.schemes import FLIPS, Z8_MARKER, geppm, paper_bound, ppm, unsynchronized


@pytest.mark.parametrize(("scheme", "rates"), schemes.FLIP_SER)
def test_flips_give_the_reference_values(scheme, rates):
    for flip, rate in zip(FLIPS, rates, strict=True):
        predicted = predict_ser(scheme, Channel(flip=flip), soft=False)
        assert predicted.exact
        assert predicted.value == pytest.approx(rate, rel=1e-5)


@pytest.mark.parametrize(("slots", "snr_db", "rate"), schemes.GAUSSIAN_SER)
def test_gaussian_noise_gives_the_reference_values(slots, snr_db, rate):
    predicted = predict_ser(ppm(slots), Channel(snr_db=snr_db), soft=True)
    assert predicted.exact
    assert predicted.value == pytest.approx(rate, rel=1e-5)


def test_the_window_test_gives_the_reference_values():
    for flip, rate in zip(FLIPS, schemes.Z8_WINDOW_ERRORS, strict=True):
        predicted = predict_window_error(ppm(4, Z8_MARKER), Channel(flip=flip), soft=False)
        assert predicted.exact
        assert predicted.value == pytest.approx(rate, rel=1e-5)


@pytest.mark.parametrize(
    ("v", "blocks"), [(8, [[0, 1, 3]]), (16, [[0, 1, 3, 7]]), (16, [[0, 1, 3], [0, 4, 9]])]
)
@pytest.mark.parametrize("ratio", [1.0, 3.0, 8.0])
def test_the_papers_closed_form_is_the_union_bound_for_lambda_1(v, blocks, ratio):
    scheme = geppm(v, *blocks)
    pair = partial(symbols.gaussian_pair, amplitude_over_sigma=ratio)
    bound = symbols.union_bound(distance_spectrum(scheme.codewords), pair)
    gamma = symbols.paper_gamma(ratio, v, scheme.alphabet)
    closed = paper_bound(v, len(blocks[0]), len(blocks), gamma)
    assert closed == pytest.approx(bound, rel=1e-9, abs=0)


def test_exact_rates_keep_their_precision_far_down():
    nearest = 15 * stats.norm.sf(15 / math.sqrt(2))
    assert symbols.equidistant_gaussian(16, 2, 15) == pytest.approx(nearest, rel=1e-5, abs=0)
    assert symbols.ppm_binary(16, Crossover(0, 1e-15)) == pytest.approx(7.5e-15, rel=1e-9, abs=0)
    assert symbols.ppm_poisson(16, 40, 0) == pytest.approx(math.exp(-40) * 15 / 16, rel=1e-9, abs=0)


@pytest.mark.parametrize("crossover", [Crossover(0.02, 0.02), Crossover(0.1, 0.003)])
def test_enumeration_matches_a_plain_sum_and_stays_under_the_bound(crossover):
    miss, false = crossover.miss, crossover.false
    given = np.array([[1 - false, false], [miss, 1 - miss]])
    for scheme, even in ((unsynchronized("aeppm-16"), False), (geppm(8, [0, 1, 3]), True)):
        words = itertools.product((0, 1), repeat=scheme.symbol_slots)
        right = sum(given[scheme.codewords, word].prod(axis=1).max() for word in words)
        rate = symbols.enumerated_binary(scheme.codewords, crossover)
        assert rate == pytest.approx(1 - right / scheme.alphabet)
        pair = partial(symbols.binary_pair, crossover=crossover, constant_weight=even)
        assert rate <= symbols.union_bound(distance_spectrum(scheme.codewords), pair)


def test_photon_counting_between_two_words_is_a_skellam_tail():
    difference = stats.skellam(3 * (2.0 + 0.4), 3 * 0.4)
    expected = difference.cdf(-1) + difference.pmf(0) / 2
    assert symbols.poisson_pair(6, 2.0, 0.4, constant_weight=True) == pytest.approx(expected)
    assert symbols.poisson_pair(6, 2.0, 0.4, constant_weight=False) > expected


@pytest.mark.parametrize("name", builtin_names())
def test_every_builtin_has_theory_that_is_a_probability(name):
    scheme = load_scheme(name)
    for channel in (Channel(), Channel(snr_db=-40), Channel(snr_db=120), Channel(photons=1e6)):
        assert 0 <= predict_ser(scheme, channel, soft=True).value <= 1


@pytest.mark.parametrize(
    "channel", [Channel(bandwidth=1e5), Channel(blocked=True), Channel(snr_db=9, photons=5)]
)
def test_there_is_no_theory_for_other_channels(channel):
    assert predict_ser(ppm(4), channel, soft=True) is None


@pytest.mark.parametrize("flip", FLIPS)
def test_the_window_bound_is_above_the_exact_rate_and_near_it(flip):
    scheme = ppm(4, Z8_MARKER)
    rate = sync.window_error(scheme, Crossover(flip, flip))
    assert rate <= sync.window_error_bound(scheme, flip) < 3 * rate


def test_the_window_bound_is_the_sum_over_shifts():
    scheme = ppm(2, {"kind": "dss", "n": 13, "zeros": [1, 2, 11], "ones": [3, 5, 7]})
    signs = np.isin(range(13), scheme.ones).astype(int) - np.isin(range(13), scheme.zeros)
    words = np.array(list(itertools.product((0, 1), repeat=13)))
    frames = modulate(scheme, list(itertools.product(range(2), repeat=3))).reshape(-1, 13)
    flips = (words[:, None] != frames).sum(axis=2)
    chance = (0.03**flips * 0.97 ** (13 - flips)).mean(axis=1)
    total = sum(chance[words @ np.roll(signs, s) >= words @ signs].sum() for s in range(1, 13))
    assert sync.window_error_bound(scheme, 0.03) == pytest.approx(total)
