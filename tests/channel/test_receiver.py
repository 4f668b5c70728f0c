"""Theory for the receiver's threshold and decoder, and for fades, against plain sums."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from ppmlink import (
    Channel,
    InputError,
    load_scheme,
    measure,
    predict_ser,
    predict_window_error,
    simulate,
)
from ppmlink.channel import likelihood
from tests.channel.schemes import Z8_MARKER, ppm, unsynchronized

FADE = stats.lognorm(np.log(1.3) ** 0.5, scale=1.3**-0.5)


def test_ambient_light_lifts_both_levels_against_the_threshold():
    errors = likelihood.slot_errors(Channel(snr_db=20, ambient=0.3))
    assert (errors.miss, errors.false) == pytest.approx(stats.norm.sf([8, 2]), rel=1e-9, abs=0)
    errors = likelihood.slot_errors(Channel(photons=8, ambient=0.1))
    assert (errors.miss, errors.false) == pytest.approx((np.exp(-8.8), 1 - np.exp(-0.8)))


def test_in_both_kinds_of_noise_no_threshold_beats_the_default():
    channel, counts = Channel(photons=8, background=0.5, snr_db=18), np.arange(60)
    above = stats.norm.sf(0.5 + 8 * np.linspace(0, 1, 500)[:, None], counts, 8 / 10**0.9)
    wrong = 1 - above @ (stats.poisson.pmf(counts, 8.5) - stats.poisson.pmf(counts, 0.5))
    errors = likelihood.slot_errors(channel)
    assert errors.miss + errors.false == pytest.approx(wrong.min(), rel=1e-4)


def test_a_scheme_that_a_board_can_run_gets_the_nearest_codeword():
    scheme, given = load_scheme("aeppm-16"), np.array([[0.99, 0.01], [0.2, 0.8]])
    right = 0
    for word in itertools.product((0, 1), repeat=scheme.symbol_slots):
        nearest = scheme.codewords[(scheme.codewords != word).sum(axis=1).argmin()]
        right += given[nearest, word].prod() / scheme.alphabet
    theory = predict_ser(scheme, Channel(miss=0.2, false_pulse=0.01), soft=False)
    assert (theory.value, theory.exact) == (pytest.approx(1 - right), True)


@pytest.mark.parametrize("fade_slots", [1, 40])
@pytest.mark.parametrize(
    ("noise", "soft", "rate"),
    [
        ({"snr_db": 12}, True, lambda f: stats.norm.sf(f * 10**0.6 / 2**0.5)),
        ({"ebn0_db": 12 - 10 * np.log10(2)}, True, lambda f: stats.norm.sf(f * 10**0.6 / 2**0.5)),
        ({"photons": 5}, True, lambda f: np.exp(-5 * f) / 2),
        ({}, False, lambda f: (f < 0.5) / 2),
    ],
)
def test_ppm_in_fades_is_exact_however_quick_they_are(noise, soft, rate, fade_slots):
    channel = Channel(scintillation=0.3, fade_slots=fade_slots, **noise)
    expected, _ = integrate.quad(lambda f: rate(f) * FADE.pdf(f), 0, 20, points=[0.5])
    theory = predict_ser(ppm(2), channel, soft=soft)
    assert (theory.value, theory.exact) == (pytest.approx(expected, rel=2e-3), True)
    result = simulate(ppm(2), channel=channel, decode="soft" if soft else None, frames=3e5, seed=1)
    assert result.ser.value == pytest.approx(expected, rel=0.1)


def test_with_a_marker_fading_has_only_a_bound():
    assert not predict_ser(ppm(4, Z8_MARKER), Channel(scintillation=0.3), soft=False).exact


def test_the_model_says_so_where_no_adc_keeps_up():
    channel = Channel(front_end="breadboard", distance=0.3)
    slow, fast = (
        simulate(channel=channel, decode="soft", slot_rate_hz=rate, frames=20, seed=1).warnings
        for rate in (50e3, 1e6)
    )
    assert not slow
    assert "ADC is too slow" in fast[0]


@pytest.mark.parametrize("predict", [predict_ser, predict_window_error])
@pytest.mark.parametrize(
    ("threshold", "soft"), [(1.65, False), (-0.1, False), (np.nan, False), (0.5, True)]
)
def test_theory_refuses_the_thresholds_that_the_model_refuses(predict, threshold, soft):
    channel, decode = Channel(snr_db=12), "soft" if soft else "host"
    with pytest.raises(InputError, match="threshold") as by_model:
        simulate("ppm-8", channel=channel, decode=decode, threshold=threshold, frames=1)
    with pytest.raises(InputError) as by_theory:
        predict("ppm-8", channel, soft=soft, threshold=threshold)
    assert str(by_theory.value) == str(by_model.value)


def unmatched(result):
    return any("not matched" in warning for warning in result.warnings)


BRIGHT_FALSE_PULSES = Channel(false_pulse=0.2, photons=6, background=0.2)


@pytest.mark.parametrize(
    ("scheme", "channel", "worse"),
    [
        ("eppm-8", BRIGHT_FALSE_PULSES, True),
        ("aeppm-16", Channel(false_pulse=0.2, snr_db=14), True),
        ("aeppm-16", Channel(photons=2), True),
        (unsynchronized("aeppm-16"), Channel(flip=0.1, scintillation=0.1, fade_slots=1), True),
        (unsynchronized("eppm-8"), BRIGHT_FALSE_PULSES, False),
        ("ppm-8", BRIGHT_FALSE_PULSES, False),
        ("eppm-8", Channel(photons=3, background=0.5), False),
        ("aeppm-16", Channel(snr_db=7), False),
    ],
)
def test_a_soft_decoder_that_loses_to_hard_decisions_says_so(scheme, channel, worse):
    hard, soft = (
        simulate(scheme, channel=channel, decode=decode, frames=4000, seed=1)
        for decode in ("host", "soft")
    )
    assert (soft.ser.low > hard.ser.high) == unmatched(soft) == worse
    assert not unmatched(hard)


@pytest.mark.slow
def test_an_emulated_board_says_so_too():
    options = {"channel": BRIGHT_FALSE_PULSES, "decode": "soft", "frames": 20, "seed": 1}
    assert unmatched(measure("eppm-8", port="emu://", **options))


def test_energy_per_bit_in_a_url_means_the_same_as_the_option():
    by_url = measure("ppm-8", port="emu://?ebn0-db=8", frames=100, seed=1)
    by_option = measure("ppm-8", port="emu://", channel=Channel(ebn0_db=8), frames=100, seed=1)
    assert by_url.symbol_errors == by_option.symbol_errors > 10


def test_the_emulator_refuses_energy_per_bit_without_a_scheme(cli):
    outcome = cli("aim", "--port", "emu://", "--ebn0-db", 8, "--duration", 0.1)
    assert outcome.code == InputError.exit_code
    assert "--snr-db" in outcome.err
