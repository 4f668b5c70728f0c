import itertools

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from ppmlink import Channel, InputError, Scheme, apply_channel, bit_llrs, load_scheme, modulate
from tests.channel.schemes import ppm


def sent_and_received(scheme, channel, frames, **options):
    count = frames * scheme.symbols_per_frame
    symbols = np.random.default_rng(5).integers(1 << scheme.payload_bits, size=count)
    levels = apply_channel(modulate(scheme, symbols), channel, seed=1, scheme=scheme, **options)
    return (symbols[:, None] >> np.arange(scheme.payload_bits) & 1).ravel(), levels


def gaussian(y, light):
    return stats.norm.pdf(y, light, 0.5)


def photons(y, light):
    return stats.poisson.pmf(y, 3 * light + 0.5)


def both(y, light):
    return sum(photons(k, light) * stats.norm.pdf(y, k, 1.5) for k in range(30))


def compared(y, light):
    return stats.bernoulli.pmf(y, stats.norm.sf(0.5, light + 0.1, 0.5))


def inverted(density, miss, false):
    def mixed(y, lit):
        chance = np.where(lit, 1 - miss, false)
        return chance * density(y, 1) + (1 - chance) * density(y, 0)

    return mixed


HALF = 20 * np.log10(2)


@pytest.mark.parametrize("name", ["aeppm-16", "nested"])
@pytest.mark.parametrize(
    ("channel", "soft", "density"),
    [
        (Channel(snr_db=HALF), True, gaussian),
        (Channel(snr_db=HALF, miss=0.2, false_pulse=0.05), True, inverted(gaussian, 0.2, 0.05)),
        (Channel(photons=3, background=0.2, ambient=0.1), True, photons),
        (Channel(photons=3, background=0.5, snr_db=HALF), True, both),
        (Channel(snr_db=HALF, ambient=0.1), False, compared),
        (Channel(flip=0.1), True, inverted(np.equal, 0.1, 0.1)),
    ],
)
def test_ratios_match_a_sum_over_the_symbols(name, channel, soft, density):
    scheme = load_scheme(name)
    _, levels = sent_and_received(scheme, channel, 3, soft=soft)
    used = np.arange(1 << scheme.payload_bits)
    expected = []
    for frame in levels.reshape(3, -1).astype(float):
        for slots in scheme.data_slots:
            chances = density(frame[slots], scheme.codewords[used].astype(int)).prod(axis=1)
            for bit in range(scheme.payload_bits):
                ones = used >> bit & 1 == 1
                expected.append(np.log(chances[~ones].sum() / chances[ones].sum()))
    assert bit_llrs(scheme, levels, channel) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("fade_slots", [1, 1000])
def test_fades_are_integrated_over_and_spare_symbols_left_out(fade_slots):
    channel = Channel(snr_db=HALF, scintillation=0.5, fade_slots=fade_slots)
    levels, fade = [0.9, 0.2, 5.0], stats.lognorm(np.log(1.5) ** 0.5, scale=1.5**-0.5)
    first, second = (
        integrate.quad(lambda f, y=y: gaussian(y, f) * fade.pdf(f), 0, 30)[0] / gaussian(y, 0)
        for y in levels[:2]
    )
    assert bit_llrs(ppm(3), levels, channel) == pytest.approx([np.log(first / second)], abs=1e-4)


def test_a_blockage_may_begin_or_end_within_a_symbol():
    marker = {"kind": "dss", "n": 8, "zeros": [1, 2], "ones": [3, 5]}
    scheme = Scheme.from_dict({"sync": marker, "modulation": {"kind": "ppm", "slots": 4}})
    channel = Channel(snr_db=HALF, flip=0.1, block_rate=0.05, block_slots=6)
    levels = np.array([0.8, 0, 0, 1, 0.9, 1, -0.2, 0.1])
    (slots,) = scheme.data_slots
    rates = np.array([[-0.05, 0.05], [1 / 6, -1 / 6]])
    moves = [linalg.expm(rates * gap) for gap in np.diff(slots)]
    chances = np.zeros(4)
    for blocked in itertools.product((0, 1), repeat=4):
        chance = [1 / 1.3, 0.3 / 1.3][blocked[0]]
        chance *= np.prod([move[blocked[i], blocked[i + 1]] for i, move in enumerate(moves)])
        clear = inverted(gaussian, 0.1, 0.1)(levels[slots], scheme.codewords)
        chances += chance * np.where(blocked, gaussian(levels[slots], 0), clear).prod(axis=1)
    expected = [
        chances[[0, 2]].sum() / chances[[1, 3]].sum(),
        chances[:2].sum() / chances[2:].sum(),
    ]
    assert bit_llrs(scheme, levels, channel) == pytest.approx(np.log(expected))


@pytest.mark.parametrize(
    ("channel", "soft"),
    [
        (Channel(ebn0_db=4), True),
        (Channel(photons=2, background=0.5, flip=0.02), True),
        (Channel(photons=3, background=0.5), False),
        (Channel(snr_db=8, scintillation=0.6, fade_slots=300), True),
        (Channel(snr_db=10, block_rate=3e-4), True),
        (Channel(snr_db=12, block_rate=0.01, block_slots=20), True),
        (Channel(photons=3, background=0.5, ambient=0.2), True),
        (Channel(snr_db=3, ambient=0.1), True),
    ],
)
def test_of_the_bits_given_a_probability_that_share_is_right(channel, soft):
    scheme = load_scheme("paper-26")
    bits, levels = sent_and_received(scheme, channel, 4000, soft=soft)
    ratios = bit_llrs(scheme, levels, channel)
    sure, right = 1 / (1 + np.exp(-abs(ratios))), (ratios < 0) == bits
    for low, high in ((0.5, 0.7), (0.7, 0.9), (0.9, 0.99), (0.99, 1)):
        among = (low <= sure) & (sure <= high)
        assert among.sum() > 100
        # The bits of one symbol are wrong together, at worst.
        spread = np.sqrt(scheme.payload_bits * (sure * (1 - sure))[among].sum())
        assert abs(right[among].sum() - sure[among].sum()) < 4 * spread


def test_a_perfect_link_gives_finite_ratios_and_a_dark_one_none():
    scheme = load_scheme("default")
    bits, levels = sent_and_received(scheme, Channel(), 20)
    ratios = bit_llrs(scheme, levels, Channel())
    assert np.isfinite(ratios).all()
    assert ((ratios < 0) == bits).all()
    assert bit_llrs(scheme, 0 * levels, Channel(blocked=True)) == pytest.approx(0 * ratios)


def test_energy_per_bit_counts_the_marker():
    # paper-26 spends 5 + 3 pulses on 5 bits, so a^2 = 10 x 2 x 5 / 8.
    noise = apply_channel(np.zeros(200_000), Channel(ebn0_db=10), seed=1, scheme="paper-26")
    assert noise.var() == pytest.approx(1 / 12.5, rel=0.02)


def test_photons_come_as_counts_in_the_shape_of_the_slots():
    slots, channel = [[0, 1]] * 20_000, Channel(photons=7, background=0.3)
    counts = apply_channel(slots, channel, seed=1)
    assert np.array_equal(counts, counts.astype(int))
    assert counts.mean(axis=0) == pytest.approx([0.3, 7.3], rel=0.05)
    assert np.array_equal(counts, apply_channel(slots, channel, seed=1))


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("slots", [[], [0], [1], [0, 1, 0]])
def test_a_few_slots_pass_through_a_filter(slots, soft):
    assert apply_channel(slots, Channel(bandwidth=1e7), seed=1, soft=soft).shape == (len(slots),)


@pytest.mark.parametrize(
    ("options", "soft"),
    [
        *[({name: 0.01}, soft) for name in ("jitter", "stretch", "flicker") for soft in (0, 1)],
        *[({"bandwidth": 2e6}, soft) for soft in (0, 1)],
        ({"clock_offset": 10}, True),
        ({"flicker": 0.5, "ambient": 1}, True),
        ({"front_end": "breadboard", "distance": 0.5}, True),
    ],
)
def test_runs_of_any_length_come_back_at_their_own_levels(options, soft):
    for slots in (np.repeat([0, 1] * 8, 700), np.ones(500), np.arange(30_000) == 20_000):
        received = apply_channel(slots, Channel(**options), seed=1, soft=bool(soft))
        assert np.abs(received - slots.astype(float)).max() < 0.2


def test_slightly_moved_edges_leave_the_noise_and_the_fades_as_they_were():
    slots, options = np.arange(20_000) % 2, {"snr_db": 20, "scintillation": 0.5}
    faded = apply_channel(slots, Channel(scintillation=0.5), seed=1)
    noise = apply_channel(slots, Channel(jitter=0.01, **options), seed=1) - faded
    unclipped = noise[faded < 3]
    assert (unclipped.mean(), unclipped.std()) == pytest.approx((0, 0.1), abs=0.003)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: apply_channel([0, 2], Channel()), "0 or 1"),
        (lambda: apply_channel([0, 1], Channel(ebn0_db=3)), "scheme"),
        (lambda: Channel(ebn0_db=3, snr_db=3), "give one"),
        (lambda: bit_llrs(ppm(4), [0.0] * 5, Channel()), "whole frames"),
        (lambda: bit_llrs(ppm(2), [0, np.nan], Channel()), "finite"),
        (lambda: bit_llrs(ppm(2), [0, 0.5], Channel(photons=3)), "counts"),
        (lambda: bit_llrs(ppm(2), [0, 0.5], Channel(bandwidth=1e5)), "filter"),
        (lambda: bit_llrs(ppm(2), [0, 1], Channel(snr_db=9), threshold=1.65), "out of range"),
        (lambda: bit_llrs(ppm(2), [0, 1], Channel(snr_db=9), threshold=np.nan), "out of range"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()
