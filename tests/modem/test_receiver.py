import pickle

import numpy as np
import pytest

from ppmlink.errors import InputError
from ppmlink.modem.decode import Decoder
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.sync import SyncRule
from tests.modem.examples import CCSDS, FRAMED, comb, flipped, make, ppm, traffic
from tests.modem.plain_rule import PlainRule

PAPER = FRAMED["paper-26"]
every_scheme = pytest.mark.parametrize("scheme", FRAMED.values(), ids=FRAMED)


def receive(scheme, slots, cuts=(), *, flush=False):
    receiver = Receiver(scheme)
    deliveries = [receiver.feed(part) for part in np.split(slots, sorted(cuts))]
    if flush:
        deliveries.append(receiver.flush())
    return (
        np.concatenate([delivery.positions for delivery in deliveries]),
        np.concatenate([delivery.symbols for delivery in deliveries]),
        [event for delivery in deliveries for event in delivery.events],
        receiver,
    )


def rough_link(scheme, rng):
    """Stretches of signal at all levels of noise, with slips, darkness and glare between."""
    window, parts = SyncRule.of(scheme).window, []
    for flip in rng.permutation([0, 0, 0.01, 0.03, 0.1, 0.1, 0.2, 0.25, 0.25, 0.35, 0.5]):
        slots = traffic(scheme, rng.integers(1, 10 * window), rng)[1]
        parts.append(flipped(slots, flip, rng)[rng.choice([0, 0, 1, rng.integers(len(slots))]) :])
        if rng.random() < 0.3:
            length = rng.integers(3 * window * scheme.frame_slots)
            parts.append(np.full(length, rng.integers(2), np.uint8))
    return np.concatenate(parts)


@every_scheme
@pytest.mark.parametrize("soft", [False, True], ids=["hard", "soft"])
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(it, marks=pytest.mark.slow) for it in (2, 3))]
)
def test_follows_the_plain_rule_however_the_stream_is_cut(scheme, soft, seed):
    rng = np.random.default_rng(seed)
    slots = rough_link(scheme, rng)
    if soft:
        slots = rng.normal(slots, 0.25)
    flush = seed % 2 == 1
    plain = PlainRule(scheme, slots, recording_ends=flush)
    frames = slots[np.array(plain.positions)[:, None] + np.arange(scheme.frame_slots)]
    states = set()
    for pieces in (0, 7, 150):
        cuts = rng.integers(len(slots), size=pieces)
        positions, symbols, events, receiver = receive(scheme, slots, cuts, flush=flush)
        assert positions.tolist() == plain.positions
        assert events == plain.events
        assert [event.wait_slots for event in events if event.kind == "lock"] == plain.waits
        assert receiver.locked == plain.locked
        assert receiver.position == plain.settled()
        if not soft or np.ptp(scheme.codewords.sum(axis=1).astype(int)) == 0:
            assert np.array_equal(symbols, Decoder(scheme).decode(frames)[0])
        states.add(receiver.state)
    assert len(states) == 1


@pytest.mark.slow
def test_follows_the_plain_rule_through_long_batches_and_slot_by_slot():
    rng = np.random.default_rng(1)
    slots = flipped(traffic(PAPER, 25_000, rng)[1], 0.17, rng)
    assert receive(PAPER, slots)[0].tolist() == PlainRule(PAPER, slots).positions
    soft = rng.normal(traffic(PAPER, 6000, rng)[1] * np.geomspace(9, 0.5, 26 * 6000), 0.3)
    assert receive(PAPER, soft, [50_000])[0].tolist() == PlainRule(PAPER, soft).positions
    start = slots[:3000]
    assert receive(PAPER, start, range(3000))[0].tolist() == PlainRule(PAPER, start).positions


@every_scheme
def test_starts_at_any_offset_and_loses_no_whole_frame(scheme):
    n = scheme.frame_slots
    sent, slots = traffic(scheme, SyncRule.of(scheme).window + 3, np.random.default_rng(2))
    for offset in range(1, n + 1, max(1, n // 50)):
        positions, symbols, events, _ = receive(scheme, slots[offset:])
        assert np.array_equal(symbols, sent[1:])
        assert np.array_equal(positions + offset, n * np.arange(1, len(sent)))
        assert events == [("lock", n - offset)]


@pytest.mark.parametrize(
    "sync", [comb(4096), {"kind": "marker", "sequence": CCSDS, "every": 3780}], ids=["dss", "ccsds"]
)
def test_long_frames(sync):
    scheme = make(ppm(16), sync)
    sent, slots = traffic(scheme, 7, np.random.default_rng(3))
    assert np.array_equal(receive(scheme, slots[1234:])[1], sent[1:])


def test_delivers_nine_frames_in_ten_at_ten_percent_flips():
    rng = np.random.default_rng(4)
    slots = flipped(traffic(PAPER, 100_000, rng)[1], 0.1, rng)
    positions = receive(PAPER, slots[11:])[0]
    assert np.all((positions + 11) % 26 == 0)
    assert len(positions) > 99_900


@every_scheme
@pytest.mark.parametrize("lit_share", [0, 0.02, 0.3, 0.5, 1])
def test_does_not_lock_on_darkness_steady_light_or_random_slots(scheme, lit_share):
    slots = (np.random.default_rng(5).random(1_000_000) < lit_share).astype(np.uint8)
    positions, _, events, receiver = receive(scheme, slots, flush=True)
    assert (len(positions), events, receiver.locked) == (0, [], False)


@every_scheme
@pytest.mark.parametrize("slip", [-1, 1])
def test_recovers_from_a_slipped_slot(scheme, slip):
    n, (sent, slots) = scheme.frame_slots, traffic(scheme, 200, np.random.default_rng(6))
    slots = np.delete(slots, 100 * n) if slip < 0 else np.insert(slots, 100 * n, 0)
    positions, symbols, events, _ = receive(scheme, slots)
    assert [event.kind for event in events] == ["lock", "loss", "lock"]
    after = (positions - slip) % n == 0
    assert after.sum() >= 95
    assert np.array_equal(symbols[after], sent[-after.sum() :])


def test_holds_lock_through_bad_frames():
    slots = traffic(PAPER, 200, np.random.default_rng(7))[1]
    slots[26 * 50 : 26 * 54] ^= 1
    slots[26 * 100 : 26 * 110] = 0
    positions, _, events, _ = receive(PAPER, slots)
    assert (len(positions), events) == (200, [("lock", 0)])


@every_scheme
def test_flush_decodes_a_five_frame_recording(scheme):
    sent, slots = traffic(scheme, 6, np.random.default_rng(8))
    for recording in (slots[3:], slots[3:].astype(np.float32)):
        assert np.array_equal(receive(scheme, recording, flush=True)[1], sent[1:])


def test_flush_rarely_locks_on_a_short_recording_of_noise():
    rng = np.random.default_rng(9)
    recordings = (rng.integers(2, size=26 * (1 + trial % 19)) for trial in range(950))
    assert sum(receive(PAPER, slots, flush=True)[3].locked for slots in recordings) <= 1


def test_a_gap_restarts_the_hunt_and_keeps_count_of_slots():
    sent, slots = traffic(PAPER, 100, np.random.default_rng(10))
    receiver = Receiver(PAPER)
    receiver.feed(slots[:1000])
    receiver.gap(333)
    assert not receiver.locked
    delivery = receiver.feed(slots[1333:])
    assert delivery.events == (("lock", 52 * 26),)
    assert np.array_equal(delivery.symbols, sent[52:])


def test_without_a_marker_every_frame_is_delivered_from_slot_0():
    scheme = make(ppm(8))
    sent, slots = traffic(scheme, 50, np.random.default_rng(11))
    positions, symbols, events, receiver = receive(scheme, slots[:203], [3, 100])
    assert (positions.tolist(), events, receiver.locked) == (list(range(0, 200, 8)), [], True)
    assert np.array_equal(symbols, sent[:25])
    receiver.gap(14)
    assert len(receiver.feed(slots[217:219]).positions) == 0
    assert np.array_equal(receiver.feed(slots[219:]).symbols, sent[28:])
    with pytest.raises(InputError, match="only the model"):
        SyncRule.of(scheme)


def test_a_pickled_receiver_carries_on_and_the_callers_buffer_is_its_own():
    sent, slots = traffic(PAPER, 60, np.random.default_rng(12))
    receiver, buffer = Receiver(PAPER), slots[:300].copy()
    done = len(receiver.feed(buffer).symbols)
    buffer[:] = 1
    assert np.array_equal(
        pickle.loads(pickle.dumps(receiver)).feed(slots[300:]).symbols, sent[done:]
    )


def test_missing_and_wild_soft_slots_do_not_upset_the_lock():
    slots = traffic(PAPER, 100, np.random.default_rng(13))[1].astype(np.float32)
    slots[[26 * 40, 26 * 50 + 8, 26 * 60, 26 * 70 + 9]] = np.nan, np.nan, np.inf, -np.inf
    assert len(receive(PAPER, slots)[0]) == 100


def test_the_constants_of_the_26_slot_scheme():
    rule = SyncRule.of(PAPER)
    assert (rule.cue, rule.short_lengths, rule.block_lengths) == (
        2,
        [4, 6, 9, 14, 20],
        [20, 60, 120],
    )
    assert (rule.rise, rule.one_weight, rule.data_share) == (2, 13, 10)


@pytest.mark.parametrize(("dark", "lit", "kind"), [(0, 255, np.uint8), (0, 256, int), (-1, 1, int)])
def test_any_positive_integer_is_a_lit_slot(dark, lit, kind):
    sent, slots = traffic(PAPER, 60, np.random.default_rng(14))
    assert np.array_equal(receive(PAPER, np.where(slots, lit, dark).astype(kind), [700])[1], sent)
