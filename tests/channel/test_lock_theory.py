"""The bounds on wrong locks, against counts."""

import math

import numpy as np
import pytest
from scipy import special

from ppmlink import InputError, Receiver, false_lock_bound, load_scheme, modulate, noise_lock_bound
from ppmlink.channel.theory import sync
from ppmlink.modem import sync_window
from ppmlink.modem.scheme_file import builtin_names
from ppmlink.modem.sync import SyncRule

PAPER = load_scheme("paper-26")


@pytest.mark.slow
def test_locks_on_noise_stay_under_their_bound(monkeypatch):
    monkeypatch.setattr(sync_window, "LOCK_BITS", 15)
    windows, rng = 10_000, np.random.default_rng(0)
    events = Receiver(PAPER).feed(rng.integers(2, size=windows * 20 * 26, dtype=np.uint8)).events
    assert 0 < sum(kind == "lock" for kind, _ in events) / windows <= noise_lock_bound(PAPER) < 0.1


def test_the_noise_bound_is_near_the_chance_of_four_flawless_markers():
    flawless = 20 * 26 * 0.5**40
    assert flawless < noise_lock_bound(PAPER) < 200 * flawless
    assert noise_lock_bound(PAPER, 0) == noise_lock_bound(PAPER, 1) == 0


@pytest.mark.parametrize("name", [name for name in builtin_names() if load_scheme(name).ones])
def test_no_density_of_random_slots_is_likely_to_lock(name):
    assert max(noise_lock_bound(name, lit) for lit in (0.03, 0.1, 0.5, 0.9)) < 1e-5


@pytest.mark.parametrize(("late", "dark", "lit"), [(5, 0, 0), (7, 1, 0), (7, 0, 1)])
def test_the_parts_of_the_false_lock_bound_against_counts(late, dark, lit):
    """In all frames but one, `dark` and `lit` data slots disagree with a late marker."""
    rule, rng, size = SyncRule.of(PAPER), np.random.default_rng(1), (2, 20_000, 26)
    ones, zeros = np.array(PAPER.ones), np.array(PAPER.zeros)
    best = np.zeros(26, bool)
    best[(ones + late) % 26], best[zeros], best[ones] = True, False, True
    frame = best.copy()
    frame[np.intersect1d((ones + late) % 26, PAPER.data_slots)[:dark]] = False
    frame[np.intersect1d((zeros + late) % 26, PAPER.data_slots)[:lit]] = True
    assert np.sum(frame != best) == dark + lit
    kind = np.array([[*sync._overlaps(PAPER)[late - 1], dark, lit]])

    def counts(frames, flip):
        sums = rng.binomial([[[frames - 1]], [[1]]], abs(np.stack([[frame], [best]]) - flip), size)
        return [
            sums[..., at % 26].sum(axis=(0, 2)) for at in (ones, zeros, ones + late, zeros + late)
        ]

    one, zero, wrong_one, wrong_zero = counts(6, 0.25)
    leads = np.mean(13 * (wrong_one - one) - 3 * (wrong_zero - zero) >= 2 * 16)
    assert leads < sync._lead_bound(rule, 6, kind, 0.25)[0] < 20 * leads

    *_, one, zero = counts(20, 0.1)
    table = np.stack([[one, 100 - one], [zero, 100 - zero]]).transpose(2, 0, 1)[:3000]
    nats = special.rel_entr(table, table.mean(axis=1, keepdims=True)).sum(axis=(1, 2))
    exact = sync._evidence_probability(rule, 20, kind, 0.1)[0]
    assert np.mean(nats >= 38 * math.log(2)) == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("name", ["paper-26", "aeppm-16", "mppm-32"])
def test_the_fewest_clashes_with_data_are_those_of_some_frame(name):
    scheme = load_scheme(name)
    frames = modulate(scheme, np.arange(scheme.alphabet)).reshape(scheme.alphabet, -1)
    kinds = np.hstack([sync._overlaps(scheme), sync._data_mismatches(scheme)])
    for shift, kind in enumerate(kinds, 1):
        seen = np.roll(frames, -shift, axis=1)
        fewest = (1 - seen[:, scheme.ones]).sum(1).min(), seen[:, scheme.zeros].sum(1).min()
        assert tuple(kind[:2] + kind[4:]) == fewest


@pytest.mark.slow
def test_false_locks_stay_under_their_bound():
    flip, trials, locks, rng = 0.2, 1000, [], np.random.default_rng(1)
    slots = modulate(PAPER, rng.choice(np.flatnonzero(~PAPER.codewords[:, :4].any(axis=1)), 20))
    for _ in range(trials):
        events = Receiver(PAPER).feed(slots ^ (rng.random(slots.size) < flip)).events
        locks += [slot for kind, slot in events if kind == "lock"]
    assert len(locks) > trials / 2
    assert np.count_nonzero(np.array(locks) % 26) / trials <= false_lock_bound(PAPER, flip) < 0.03


def test_the_false_lock_bound_is_above_the_chance_of_the_fewest_flips_that_mislead():
    assert 0.01**8 * 0.99**32 < false_lock_bound(PAPER, 0.01) < 1e-8
    assert false_lock_bound(PAPER, 0) == 0


@pytest.mark.parametrize("bound", [false_lock_bound, noise_lock_bound])
@pytest.mark.parametrize("chance", [-0.1, 1.1, math.nan])
def test_a_chance_must_be_one(bound, chance):
    with pytest.raises(InputError, match="out of range"):
        bound(PAPER, chance)
