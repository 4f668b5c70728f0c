"""The optical axes, dead time and gamma-gamma fading, against answers worked out elsewhere."""

import numpy as np
import pytest
from scipy import stats

from ppmlink import Channel, InputError, apply_channel, bit_llrs, modulate, predict_ser, simulate
from ppmlink.channel import fading
from ppmlink.channel.options import url_channel
from tests.channel.schemes import build

IDEAL = "ppm-16-ideal"


def test_the_optical_snr_is_the_argument_of_q_for_ideal_ook():
    ook = build({"kind": "ook", "slots": 4})
    result = simulate(ook, channel=Channel(optical_snr_db=3), decode="soft", frames=50_000, seed=1)
    assert result.ber.value == pytest.approx(stats.norm.sf(10**0.3), rel=0.05)


@pytest.mark.parametrize(("name", "optical_snr_db"), [(IDEAL, -0.403), ("ppm-16-guard", -0.888)])
def test_16_ppm_reaches_1e_6_at_the_optical_snr_that_integration_gives(name, optical_snr_db):
    ser = predict_ser(name, Channel(optical_snr_db=optical_snr_db), soft=True).value
    assert ser * 8 / 15 == pytest.approx(1e-6, rel=0.01)


def test_photons_per_bit_pay_for_the_markers_pulses_too():
    sent = modulate("paper-26", np.arange(4000) % 32)
    counts = apply_channel(sent, Channel(photons_per_bit=3), scheme="paper-26", seed=1)
    assert counts.sum() / (4000 * 5) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("dead_slots", [0.3, 2.5])
def test_steady_light_is_counted_at_the_textbook_rate_for_dead_time(dead_slots):
    counts = apply_channel(np.ones(20_000), Channel(photons=4, dead_slots=dead_slots), seed=1)
    assert counts.mean() == pytest.approx(4 / (1 + 4 * dead_slots), rel=0.01)


@pytest.mark.parametrize(
    ("dead_slots", "decode", "ser"), [(0.25, "soft", 0.011), (2, "soft", 0.138), (2, "host", 0.138)]
)
def test_dead_time_gives_the_error_rates_of_a_separate_simulation(dead_slots, decode, ser):
    channel = Channel(photons=6, background=0.02, dead_slots=dead_slots)
    result = simulate(IDEAL, channel=channel, decode=decode, frames=40_000, seed=1)
    assert result.ser.value == pytest.approx(ser, rel=0.12)
    assert predict_ser(IDEAL, channel, soft=True) is None


@pytest.mark.parametrize(("snr_db", "ser"), [(20, 9.833e-2), (30, 1.621e-2)])
def test_gamma_gamma_theory_is_the_integral(snr_db, ser):
    theory = predict_ser(IDEAL, Channel(snr_db=snr_db, gamma_gamma=(4, 2)), soft=True)
    assert (theory.value, theory.exact) == (pytest.approx(ser, rel=1e-3), True)


@pytest.mark.parametrize("shapes", [(4, 2), (0.8, 300)])
def test_fades_are_distributed_as_a_product_of_two_gamma_variables(shapes):
    rng = np.random.default_rng(1)
    products = np.prod([rng.gamma(shape, 1 / shape, 5000) for shape in shapes], axis=0)
    factors = fading.fades(Channel(gamma_gamma=shapes, fade_slots=1), 1, 0, 50_000)[::10]
    assert stats.ks_2samp(factors, products).pvalue > 0.01


def test_gamma_gamma_is_the_same_from_text_a_log_and_a_url():
    channel = Channel(gamma_gamma=(4, 2))
    assert channel == Channel(gamma_gamma=[4.0, 2]) == Channel(gamma_gamma="4, 2")
    assert channel == url_channel("emu://?gamma_gamma=4,2")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"optical_snr_db": 3, "snr_db": 3}, "both set the Gaussian noise"),
        ({"photons_per_bit": 3, "photons": 3}, "both set the signal photons"),
        ({"gamma_gamma": (4, 2), "scintillation": 1}, "both set the fading"),
        ({"gamma_gamma": 4}, "two numbers"),
        ({"gamma_gamma": "4,0"}, "two numbers"),
        ({"dead_slots": 1}, "counted photons"),
        ({"dead_slots": 1, "photons": 1e6}, "every photon"),
        ({"optical_snr_db": 3}, "depends on the scheme"),
        ({"photons_per_bit": 3}, "depends on the scheme"),
    ],
)
def test_a_channel_that_makes_no_sense_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        apply_channel([0, 1], Channel(**fields))


def test_extrinsic_ratios_are_the_posterior_ones_less_the_priors():
    scheme, rng = build({"kind": "ppm", "slots": 8}), np.random.default_rng(1)
    levels, priors = rng.normal(size=(5, 8)), rng.normal(0, 2, (5, 3))
    labels = np.arange(8)[:, None] >> np.arange(3) & 1
    # At 0 dB the likelihood of a PPM symbol is in proportion to e to the power of its slot's level.
    joint = np.exp(levels - priors @ labels.T)
    posterior = np.log(joint @ (1 - labels) / (joint @ labels))
    extrinsic = bit_llrs(scheme, levels, Channel(snr_db=0), priors=priors.ravel())
    assert extrinsic == pytest.approx((posterior - priors).ravel())


def test_known_bits_leave_two_slots_to_compare():
    scheme, levels = build({"kind": "ppm", "slots": 4}), np.array([0.1, 0.2, 0.4, 0.8])
    ratios = bit_llrs(scheme, levels, Channel(snr_db=0), priors=[np.inf, -np.inf])
    assert ratios == pytest.approx([0.4 - 0.8, 0.1 - 0.4])
    for priors in ([0.0], [np.nan, 0]):
        with pytest.raises(InputError, match="priors"):
            bit_llrs(scheme, levels, Channel(snr_db=0), priors=priors)
