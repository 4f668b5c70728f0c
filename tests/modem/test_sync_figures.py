"""What the synchronizer achieves, against where the frames were really put."""

import numpy as np
import pytest

from ppmlink.modem.decode import Decoder
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.modem.sync import SyncRule
from tests.modem.examples import FRAMED, comb, flipped, make, ppm, traffic

PAPER = FRAMED["paper-26"]
SCHEMES = FRAMED | {"long-frames": make(ppm(16), comb(1024))}
every_scheme = pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)


def dark(slots):
    return np.zeros(slots, np.uint8)


def share_missed(scheme, slots):
    """The share of frames not delivered at their true place. The receiver wakes 7 slots late."""
    receiver, n = Receiver(scheme), scheme.frame_slots
    positions = np.append(receiver.feed(slots[7:]).positions, receiver.flush().positions)
    return 1 - np.sum((positions + 7) % n == 0) / (len(slots) // n - 1)


def test_locks_within_five_clean_frames_whatever_came_before():
    rng = np.random.default_rng(0)
    for offset in range(26):
        slots = traffic(PAPER, 6, rng)[1][offset:][: 5 * 26]
        for before in (dark(0), dark(rng.integers(5000)), rng.integers(2, size=rng.integers(5000))):
            receiver = Receiver(PAPER)
            receiver.feed(before)
            [(kind, slot)] = receiver.feed(slots).events
            assert (kind, (slot - len(before) + offset) % 26) == ("lock", 0)


@every_scheme
@pytest.mark.parametrize("sigma", [0, 0.08], ids=["hard", "soft"])
def test_a_short_burst_between_stretches_of_darkness_is_delivered_and_no_more(scheme, sigma):
    rng, n, rule = np.random.default_rng(1), scheme.frame_slots, SyncRule.of(scheme)
    frames = 6 if scheme is PAPER else 3 * rule.shortest // 2
    for start in rng.integers(2 * rule.longest * n, size=8):
        sent, burst = traffic(scheme, frames, rng)
        slots = np.concatenate([dark(start), burst, dark(2 * rule.window * n)])
        delivery = Receiver(scheme).feed(rng.normal(slots, sigma) if sigma else slots)
        assert np.array_equal(delivery.positions, start + n * np.arange(frames))
        assert np.array_equal(delivery.symbols, sent)


def test_darkness_after_a_noisy_link_is_not_delivered_though_it_fits_a_sparse_marker_better():
    scheme, rng = load_scheme("marker"), np.random.default_rng(2)
    slots = flipped(traffic(scheme, 500, rng)[1], 0.1, rng)
    positions = Receiver(scheme).feed(np.concatenate([dark(25_600), slots, dark(99_000)])).positions
    assert set(range(105, 570)) <= set(positions / 256) <= set(range(100, 600))


@every_scheme
def test_under_one_frame_in_a_hundred_is_missed_at_33_percent_flips(scheme):
    rng = np.random.default_rng(3)
    slots = traffic(scheme, 200 * SyncRule.of(scheme).window, rng)[1]
    assert share_missed(scheme, flipped(slots, 0.33, rng)) < 0.01


@pytest.mark.parametrize("noise", ["gaussian", "photons"])
@pytest.mark.parametrize("name", ["paper-26", "eppm-32", "marker", "robust"])
def test_soft_slots_lock_where_half_of_the_symbols_are_wrong(name, noise):
    scheme, rng = load_scheme(name), np.random.default_rng(4)
    sent, slots = traffic(scheme, 100 * SyncRule.of(scheme).window, rng)
    for strength in np.geomspace(3, 0.05, 30):
        if noise == "gaussian":
            soft = rng.normal(slots, 1 / strength)
        else:
            soft = rng.poisson(strength * slots) / strength
        frames = soft.astype(np.float32).reshape(len(sent), -1)
        if np.mean(Decoder(scheme).decode(frames)[0] != sent) > 0.5:
            break
    else:
        pytest.fail("the link never got bad enough")
    assert share_missed(scheme, soft) < 0.02


def unsignals(n, rng):
    """Light that is no signal: noise of many kinds, flicker, and lamps switched on and off."""
    time = np.arange(max(12_000, 150 * n))
    for sigma in (0.3, 30):
        yield rng.normal(0.5, sigma, len(time))
    yield rng.standard_cauchy(len(time))
    for period in (2, 3, n / 5, n / 2, n - 1, n, n + 0.1, 2 * n, 3 * n, 10.3 * n):
        for duty in (0.05, 0.3, 0.5, 0.8):
            wave = (time / period % 1 < duty).astype(np.uint8)
            yield wave
            yield flipped(wave, 0.05, rng)
        yield rng.normal(0.5 + 0.5 * np.sin(2 * np.pi * time / period), 0.2)
    for mean_run in (5, n, 10 * n):
        yield (np.cumsum(rng.random(len(time)) < 1 / mean_run) % 2).astype(np.uint8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper-26", "fast", "marker", "nested", "mppm-32", "long-frames"])
def test_does_not_lock_on_light_that_is_no_signal(name):
    scheme = SCHEMES.get(name) or load_scheme(name)
    lights = unsignals(scheme.frame_slots, np.random.default_rng(5))
    locks = []
    for i, slots in enumerate(lights):
        for light in (slots, 0.01 * slots - 3):
            locks += [i] * len(Receiver(scheme).feed(light).events)
    assert locks == []


@every_scheme
@pytest.mark.parametrize(("flip", "most"), [(0, 1), (0.1, 1.5)])
def test_a_slip_of_any_size_lets_few_misaligned_frames_through(scheme, flip, most):
    """The mean is held to `most`. A fixed window of mismatches lets three through when clean."""
    rng, n = np.random.default_rng(6), scheme.frame_slots
    frames, counts = 8 * SyncRule.of(scheme).window, []
    for lost in range(1, n, max(1, n // 12)):
        slots = flipped(traffic(scheme, 2 * frames, rng)[1], flip, rng)
        slots = np.delete(slots, np.s_[frames * n : frames * n + lost])
        positions = Receiver(scheme).feed(slots).positions
        after = positions[positions >= frames * n]
        counts.append(np.sum((after + lost) % n != 0))
        assert len(after) > frames / 2
    assert np.mean(counts) <= most


def test_locks_on_a_link_that_always_garbles_one_marker_slot():
    slots = traffic(PAPER, 200, np.random.default_rng(8))[1]
    slots[3::26] = 1
    assert share_missed(PAPER, slots) == 0


def test_a_slip_is_found_when_a_noisy_link_clears():
    """Five slots late, a clean frame has as many mismatches as a true one with 27% flips."""
    rng = np.random.default_rng(7)
    noisy, clean = flipped(traffic(PAPER, 300, rng)[1], 0.3, rng), traffic(PAPER, 2500, rng)[1]
    events = Receiver(PAPER).feed(np.concatenate([noisy, clean[21:]])).events
    assert (events[-1].kind, events[-1].slot % 26) == ("lock", 5)
