"""The soft receiver at any gain and offset, and under fading, against a plain correlator."""

import numpy as np
import pytest

from ppmlink import simulate
from ppmlink.channel.options import Channel
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.modem.sync import SyncRule
from tests.modem.examples import traffic

NAMES = ["paper-26", "fast", "marker", "nested", "aeppm-16", "mppm-32", "ppm-16"]


def receive(scheme, slots):
    receiver = Receiver(scheme)
    parts = receiver.feed(slots), receiver.flush()
    return [np.concatenate([getattr(p, name) for p in parts]) for name in ("positions", "symbols")]


def fading(rng, size, fade_slots, log_sigma):
    """A log-normal factor that is drawn afresh every `fade_slots`, and moves smoothly between."""
    knots = np.arange(0, size + fade_slots, fade_slots)
    return np.exp(np.interp(np.arange(size), knots, rng.normal(0, log_sigma, len(knots))))


def correlator_misses(scheme, slots, frames):
    """The share of groups of `frames` aligned frames in which a wrong shift correlates best."""
    n, weights = scheme.frame_slots, np.zeros(scheme.frame_slots)
    weights[list(scheme.ones)] = 1 / len(scheme.ones)
    weights[list(scheme.zeros)] = -1 / len(scheme.zeros)
    sums = slots[: len(slots) // (frames * n) * frames * n].reshape(-1, frames, n).sum(axis=1)
    scores = sums @ np.column_stack([np.roll(weights, shift) for shift in range(n)])
    return np.mean(scores.argmax(axis=1) != 0)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sigma", [0, 0.3])
def test_gain_and_offset_change_no_frame(name, sigma):
    scheme, rng = load_scheme(name), np.random.default_rng(0)
    sent, slots = traffic(scheme, 300, rng)
    slots = rng.normal(slots, sigma)[3:]
    positions, symbols = receive(scheme, slots)
    assert len(positions) >= 295
    assert sigma or np.array_equal(symbols, sent[1:])
    for gain, offset in [(0.3, 0), (1e-9, 0), (4095, 0), (1, 7), (1e-3, -1e4), (0.05, 0.4)]:
        moved = receive(scheme, gain * slots + offset)
        assert np.array_equal(moved[0], positions)
        assert np.array_equal(moved[1], symbols)


def test_soft_slots_lock_within_five_clean_frames_at_any_level():
    scheme, rng = load_scheme("paper-26"), np.random.default_rng(1)
    for offset in range(26):
        gain, dark = 10 ** rng.uniform(-3, 3), rng.normal()
        receiver, before = Receiver(scheme), rng.normal(0, 0.05, rng.integers(5000))
        receiver.feed(gain * before + dark)
        slots = rng.normal(traffic(scheme, 6, rng)[1], 0.05)[offset:][: 5 * 26]
        [(kind, slot)] = receiver.feed(gain * slots + dark).events
        assert (kind, (slot - len(before) + offset) % 26) == ("lock", 0)


@pytest.mark.parametrize("name", NAMES)
def test_a_clean_link_loses_no_frame_while_both_levels_wander(name):
    scheme, rng = load_scheme(name), np.random.default_rng(2)
    block = SyncRule.of(scheme).window * scheme.frame_slots
    sent, slots = traffic(scheme, 200 * SyncRule.of(scheme).window, rng)
    gain = fading(rng, len(slots), 30 * block, 1.5)
    drift = np.cumsum(gain) / (30 * block)
    positions, symbols = receive(scheme, gain * slots + drift)
    assert np.array_equal(positions, scheme.frame_slots * np.arange(len(sent)))
    assert np.array_equal(symbols, sent)


@pytest.mark.parametrize("seed", range(14))
def test_the_synchronizer_is_never_much_worse_than_a_plain_correlator(seed):
    scheme, rng = load_scheme(NAMES[seed % len(NAMES)]), np.random.default_rng([3, seed])
    n, window = scheme.frame_slots, SyncRule.of(scheme).window
    sent, slots = traffic(scheme, 200 * window, rng)
    light = slots * fading(rng, len(slots), rng.integers(5, 40) * window * n, rng.uniform(0, 1))
    if seed % 2:
        soft = rng.poisson(rng.uniform(2, 30) * light + rng.uniform(0, 1))
    else:
        soft = rng.normal(light, 10 ** rng.uniform(-2, -0.3))
    positions = receive(scheme, 10 ** rng.uniform(-3, 3) * (soft + rng.normal(0, 5)))[0]
    missed = 1 - np.sum(positions % n == 0) / len(sent)
    assert missed <= 2 * correlator_misses(scheme, soft, window) + 0.01


@pytest.mark.parametrize(("snr_db", "most"), [(14, 0.04), (20, 0.01), (60, 1e-4)])
def test_a_fading_link_keeps_its_frames(snr_db, most):
    channel = Channel(snr_db=snr_db, scintillation=1, fade_slots=10_000)
    result = simulate("paper-26", channel=channel, decode="soft", frames=50_000, seed=1)
    assert result.sync_error_rate.value < most
