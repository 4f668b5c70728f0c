import math
from dataclasses import fields

import numpy as np
import pytest
from scipy import stats

from ppmlink.channel import noise
from ppmlink.channel.fading import blocked_slots, fades
from ppmlink.channel.model import ChannelModel, slip_slots
from ppmlink.channel.options import PER_BIT, Channel
from ppmlink.channel.readout import read_comparator
from ppmlink.channel.receiver import Circuit, Sampling
from ppmlink.channel.waveform import Comparator, Waveform
from ppmlink.errors import InputError
from ppmlink.modem.modulate import modulate
from tests.channel.schemes import unsynchronized


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def transmit(sent, *, soft=True, **channel):
    model = ChannelModel(channel=Channel(**channel), slot_rate_hz=1e6, soft=soft)
    return model.transmit(np.asarray(sent, np.uint8), np.random.default_rng(1))


def test_gaussian_samples_are_normal_and_uncorrelated(rng):
    samples = noise.gaussian(rng, 2.0, 8_000_001) / 2
    assert samples.size == 8_000_001
    assert stats.kstest(samples[:200_000], "norm").pvalue > 1e-3
    for level in (1, 3, 4):
        beyond = np.count_nonzero(abs(samples) > level)
        assert stats.binomtest(beyond, samples.size, 2 * stats.norm.sf(level)).pvalue > 1e-3
    cosines, sines = samples[: 1 << 16].reshape(2, -1)
    assert abs(np.corrcoef(cosines**2, sines**2)[0, 1]) < 0.02


@pytest.mark.parametrize("probability", [0, 1e-300, 1e-3, 0.1, 0.6, 1])
def test_events_come_at_their_rate_at_every_index(rng, probability):
    hits = np.concatenate([noise.events(rng, probability, 50) for _ in range(4000)])
    assert stats.binomtest(hits.size, 200_000, probability).pvalue > 1e-3
    for index in (0, 49):
        assert stats.binomtest(int((hits == index).sum()), 4000, probability).pvalue > 1e-3


def test_blockage_has_its_rate_and_length_and_reads_the_same_from_anywhere():
    whole = blocked_slots(3, 0, 4_000_000, rate=1e-3, mean_slots=250)
    assert whole.mean() == pytest.approx(0.2, abs=0.015)
    assert whole.sum() / np.count_nonzero(whole[1:] & ~whole[:-1]) == pytest.approx(250, rel=0.07)
    for rate, mean_slots in ((1e-3, 250), (3e-6, 4e5)):
        whole = blocked_slots(3, 0, 4_000_000, rate=rate, mean_slots=mean_slots)
        for start in range(65_536, 3_900_000, 196_608):
            part = blocked_slots(3, start, 1000, rate=rate, mean_slots=mean_slots)
            assert np.array_equal(part, whole[start : start + 1000])


@pytest.mark.parametrize("fade_slots", [3, 1000])
def test_fades_are_log_normal_with_their_correlation_time_from_anywhere(fade_slots):
    size = 8000 * fade_slots
    whole = fades(Channel(scintillation=0.3, fade_slots=fade_slots), 3, 0, size)
    logs = np.log(whole[::fade_slots])
    assert (whole.mean(), whole.var()) == pytest.approx((1, 0.3), abs=0.04)
    assert np.corrcoef(logs[1:], logs[:-1])[0, 1] == pytest.approx(1 / math.e, abs=0.04)
    assert stats.kstest(logs[::5], "norm", (-math.log(1.3) / 2, math.log(1.3) ** 0.5)).pvalue > 1e-3
    for start in range(1, size - 500, size // 7):
        part = fades(Channel(scintillation=0.3, fade_slots=fade_slots), 3, start, 500)
        assert part == pytest.approx(whole[start : start + 500], rel=1e-6)


@pytest.mark.parametrize(("pole", "coupling"), [(0.02, 3), (0.5, 0), (3, 0), (0.2, 300)])
def test_the_waveform_matches_a_finely_stepped_circuit(rng, pole, coupling):
    fine, slots = 200, 300
    circuit = Circuit(dark_v=0, pulse_v=1, pole_s=pole, coupling_s=coupling, hysteresis_v=0.15)
    starts = np.cumsum(rng.integers(fine // 2, 3 * fine // 2, slots))
    targets, lengths = rng.random(slots), np.diff(starts, append=starts[-1] + fine)
    light, threshold = np.repeat(targets, lengths), 0.02 if coupling else 0.5
    y = mean = light.mean()
    volts, highs = [], [False]
    for x in light.tolist():
        volts.append(y)
        highs.append(y - mean * bool(coupling) > threshold + (-0.15 if highs[-1] else 0.15))
        y += (x - y) * -math.expm1(-1 / (pole * fine))
        mean += (y - mean) / (coupling * fine or 1)

    waveform = Waveform(circuit, 1, starts / fine, targets, 0)
    times = (starts[0] + np.arange(len(light))) / fine
    assert waveform.volts(times) == pytest.approx(volts, abs=1e-5)
    assert np.mean(Comparator(waveform, threshold).read(times) == highs[1:]) > 0.99


def test_a_comparator_read_mid_slot_passes_a_stretch_of_under_half_a_slot():
    def first(stretch):
        return transmit([0, 1, 0, 0] * 100, soft=False, stretch=stretch).reshape(-1, 4).mean(axis=0)

    assert first(0.35).tolist() == first(-0.35).tolist() == [0, 1, 0, 0]
    assert first(0.7).tolist() == [0, 1, 1, 0]


def test_the_clock_wanders_as_that_of_the_state_machine_does(rng):
    cycles, phase, size = 25, 13, 40_000
    sent = (rng.random(size) < 0.25).astype(np.uint8)
    times = np.arange(size) + rng.normal(0, 0.2, size) * (np.diff(sent, prepend=0) != 0)
    waveform = Waveform(
        Circuit(dark_v=0, pulse_v=1), 1, np.maximum.accumulate(times), 1.0 * sent, 0
    )
    comparator = Comparator(waveform, 0.5)
    pin = comparator.read((np.arange((size + 1) * cycles) + 0.5) / cycles).tolist()
    look, read = 0, [False]
    for _ in range(size):
        read.append(pin[look + phase])
        look += cycles + (read[-1] > read[-2]) * (-1 if pin[look] else 1)

    sampling = Sampling(phase=phase / cycles, step=1 / cycles)
    modelled = read_comparator(comparator, sent, sampling, 0, rng).values
    assert np.mean(modelled != sent) == pytest.approx(np.mean(read[1:] != sent), rel=0.15)


def test_flicker_keeps_its_phase_from_call_to_call(rng):
    model = ChannelModel(channel=Channel(flicker=1), slot_rate_hz=1e6, soft=False)
    later = model.transmit(np.zeros(5000, np.uint8), rng, start=10**12 + 2500)
    assert later.tolist() == (np.cos(2 * np.pi * np.arange(5000) / 1e4) > 0.5).tolist()


def test_misses_and_false_pulses_are_separate():
    received = transmit([0, 1] * 200_000, soft=False, miss=0.1, false_pulse=0.01)
    assert received.reshape(-1, 2).mean(axis=0) == pytest.approx([0.01, 0.9], abs=2e-3)


def test_slips_move_the_frames_that_follow(rng):
    frames = np.arange(40_000, dtype=np.float32).reshape(-1, 20)
    slots, starts, torn = slip_slots(frames, rng, 0.002)
    assert 50 < torn.sum() < 110
    assert np.array_equal(slots[starts[~torn, None] + np.arange(20)], frames[~torn])


_EXAMPLES = {
    "snr_db": {"snr_db": 10},
    "photons": {"photons": 5},
    "background": {"photons": 5, "background": 1},
    "stretch": {"stretch": 0.3},
    "bandwidth": {"bandwidth": 2e5},
    "ambient": {"photons": 5, "ambient": 1},
    "flicker_hz": {"flicker": 0.2, "flicker_hz": 120},
    "block_slots": {"block_rate": 0.01, "block_slots": 5},
    "fade_slots": {"scintillation": 0.2, "fade_slots": 5},
    "clock_offset": {"clock_offset": 5000},
    "dead_slots": {"photons": 5, "dead_slots": 0.5},
    "gamma_gamma": {"gamma_gamma": (4, 2)},
    "blocked": {"blocked": True},
    "front_end": {"front_end": "fast", "distance": 1},
    "distance": {"front_end": "breadboard", "distance": 1},
}


@pytest.mark.parametrize(
    "name", [spec.name for spec in fields(Channel) if spec.name not in ("slip", *PER_BIT)]
)
def test_every_option_acts(rng, name):
    sent, given = rng.integers(2, size=5000), _EXAMPLES.get(name, {name: 0.05})
    without = {key: value for key, value in given.items() if key != name}
    if name in ("front_end", "distance"):
        without = {"front_end": "breadboard", "distance": 1 if name == "front_end" else 2}
    assert not np.array_equal(transmit(sent, **given), transmit(sent, **without))


@pytest.mark.parametrize("channel", [{"fade_slots": 9}, {"flicker_hz": 120}, {"block_slots": 9}])
def test_an_option_that_would_not_act_is_refused(channel):
    with pytest.raises(InputError, match=next(iter(channel))):
        transmit([0], **channel)


def _poisson(levels, lit):
    return stats.poisson.pmf(np.rint(levels * 2 + 0.2), 0.2 + 2 * lit)


def _binary(levels, lit):
    return stats.bernoulli.pmf(levels, np.where(lit, 0.7, 0.01))


def _gaussian(levels, lit):
    return stats.norm.pdf(levels, lit, 0.5)


def _flipped_gaussian(levels, lit):
    return 0.9 * _gaussian(levels, lit) + 0.1 * _gaussian(levels, 1 - lit)


@pytest.mark.parametrize(
    ("channel", "soft", "density"),
    [
        (Channel(photons=2, background=0.2), True, _poisson),
        (Channel(miss=0.3, false_pulse=0.01), False, _binary),
        (Channel(miss=0.3, false_pulse=0.01), True, _binary),
        (Channel(snr_db=20 * math.log10(2)), True, _gaussian),
        (Channel(snr_db=20 * math.log10(2), flip=0.1), True, _flipped_gaussian),
    ],
)
def test_decisions_are_maximum_likelihood_when_weights_differ(rng, channel, soft, density):
    scheme = unsynchronized("aeppm-16")
    model = ChannelModel(channel=channel, slot_rate_hz=1e6, soft=soft)
    frames = model.transmit(modulate(scheme, rng.integers(16, size=3000)), rng).reshape(-1, 11)
    decided, ties = model.decoder(scheme).decode(frames)
    likelihoods = density(frames[:, None].astype(float), scheme.codewords.astype(int)).prod(axis=2)
    best = likelihoods >= likelihoods.max(axis=1, keepdims=True) * (1 - 1e-5)
    assert np.array_equal(decided.ravel(), best.argmax(axis=1))
    assert np.array_equal(ties.ravel(), best.sum(axis=1) > 1)
