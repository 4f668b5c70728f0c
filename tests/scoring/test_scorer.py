"""The scorer's rates, against exact values and against a receiver whose input is known."""

import tracemalloc

import numpy as np
import pytest

from ppmlink.errors import InputError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import parse_scheme
from ppmlink.results.summary import summarize
from ppmlink.scoring.scorer import Scorer
from tests.scoring.links import (
    PAPER,
    PAPER_MARKER,
    SHAPES,
    Z8,
    flipped,
    pattern_slots,
    ppm,
    scheme,
    score,
    slipped,
    state_of,
)

PPM16 = scheme(PAPER_MARKER, ppm(16))


def result_of(scheme, counts):
    return summarize(counts, scheme, source="model", slot_rate_hz=1e6, complete=True)


def assert_agrees(errors, trials, exact):
    assert abs(errors - trials * exact) < 3.5 * np.sqrt(trials * exact * (1 - exact))


@pytest.mark.parametrize(
    ("scheme", "flip", "exact"),
    [
        (PAPER, 0.01, 3.11035e-3),
        (PAPER, 0.05, 6.51951e-2),
        (PPM16, 0.001, 8.39608e-3),
        (PPM16, 0.05, 3.33703e-1),
        (Z8, 0.01, 2.23255e-2),
        (Z8, 0.05, 1.08188e-1),
    ],
)
def test_symbol_error_rate_is_the_exact_one(scheme, flip, exact):
    counts = score(scheme, flipped(pattern_slots(scheme, 100_500), flip), frames=100_000)
    assert counts.frames_sent == 100_000
    assert_agrees(counts.symbol_errors, counts.symbols, exact)
    assert_agrees(counts.structure.missed_pulses, counts.structure.pulses, flip)
    assert_agrees(counts.structure.false_pulses, counts.structure.dark_slots, flip)


@pytest.mark.parametrize(
    ("flip", "exact"), [(0.001, 3.99400e-3), (0.01, 3.94040e-2), (0.05, 1.85494e-1)]
)
def test_window_sync_error_rate_is_the_exact_one(flip, exact):
    counts = score(Z8, flipped(pattern_slots(Z8, 200_500), flip), frames=200_000)
    assert counts.window_trials == 200_000
    assert_agrees(counts.window_errors, counts.window_trials, exact)


@pytest.mark.parametrize(("snr_db", "exact"), [(10, 1.06128e-1), (14, 2.53753e-3)])
def test_soft_symbol_error_rate_is_the_exact_one(snr_db, exact):
    slots = pattern_slots(PPM16, 60_000)
    noise = np.random.default_rng(2).normal(0, 10 ** (-snr_db / 20), len(slots))
    counts = score(PPM16, slots + noise)
    assert counts.frames_delivered == counts.frames_sent
    assert_agrees(counts.symbol_errors, counts.symbols, exact)


def with_blockages(slots, flip):
    slots = slots.copy()
    for start, length in [(9_000, 40), (20_000, 700), (41_000, 9_000), (90_000, 100_000)]:
        slots[start : start + length] = 0
    return flipped(slots, flip)


@pytest.mark.parametrize("flip", [0, 0.05, 0.2, 0.3, 0.35])
def test_finding_the_reference_leaves_no_frame_out(flip):
    """However bad the frames, the counts are those of someone who knew where they were."""
    first, frames = Scorer(PAPER).lead_in_frames, 9_000
    slots = with_blockages(pattern_slots(PAPER, 12_000), flip)
    counts = score(PAPER, slots, state=state_of(), frames=frames)

    sent = Prbs(23, state_of()).symbols(12_000, PAPER.alphabet)
    delivery = Receiver(PAPER).feed(slots)
    frame, offset = np.divmod(delivery.positions, 26)
    aligned = (offset == 0) & (frame >= first) & (frame < first + frames)
    assert counts.window_trials == counts.frames_sent == frames
    assert counts.frames_delivered == aligned.sum()
    assert counts.symbol_errors == (delivery.symbols[aligned, 0] != sent[frame[aligned]]).sum()
    assert counts.ties == delivery.ties[aligned].sum()
    assert counts.symbol_errors or flip == 0.35


@pytest.mark.parametrize("late", [-50_000, 0, 50_000])
def test_a_known_state_is_found_where_nothing_decodes(late):
    slots = pattern_slots(PAPER, 5_000)
    slots = np.concatenate([np.zeros(max(late, 0), np.uint8), slots[max(-late, 0) :]])
    counts = score(PAPER, flipped(slots, 0.35), state=state_of(), frames=2_000)
    assert counts.frames_sent == 2_000
    assert counts.window_trials > 1_990
    assert_agrees(counts.structure.missed_pulses, counts.structure.pulses, 0.35)


def test_a_clean_link_has_no_errors_and_an_upper_bound():
    result = result_of(PAPER, score(PAPER, pattern_slots(PAPER, 1_200), frames=1_000))
    assert (result.symbols, result.symbol_errors, result.frames_delivered) == (1_000, 0, 1_000)
    assert result.ser.high == pytest.approx(1 - 0.025 ** (1 / 1_000))
    assert result.sync_error_rate.value == result.window_sync_error_rate.value == 0
    assert result.payload_bps == pytest.approx(1e6 * 5 / 26)
    assert result.time_to_lock_s == pytest.approx(4 * 26e-6)
    assert not result.warnings


@pytest.mark.parametrize("state", [None, 1])
def test_a_dark_link_counts_frames_by_the_clock(state):
    result = result_of(PAPER, score(PAPER, np.zeros(9_000, np.uint8), state=state, frames=200))
    assert (result.frames_sent, result.sync_error_rate.value, result.payload_bps) == (200, 1, 0)
    assert result.ser is result.ber is result.window_sync_error_rate is None


def test_waiting_for_lock_counts_nothing_before_the_pattern():
    scorer = Scorer(PAPER, wait_for_lock=True, frames=500)
    scorer.feed(np.zeros(300_000, np.uint8))
    scorer.gap(1_000)
    scorer.feed(np.zeros(100_000, np.uint8))
    assert scorer.counts.frames_sent == 0
    scorer.feed(pattern_slots(PAPER, 1_500))
    assert scorer.done
    assert scorer.counts.frames_delivered == 500
    assert scorer.counts.first_lock_slots <= 2 * 20 * 26


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.slow
def test_what_is_not_the_pattern_gives_no_symbol_error_rate(name):
    shape = SHAPES[name]
    frames = 30_000 // shape.frame_slots + 60
    slots = pattern_slots(shape, frames)
    constant = modulate(shape, np.zeros((frames, shape.symbols_per_frame), int))
    others = [flipped(slots, 0.5), 1 - slots, pattern_slots(shape, frames, order=15)]
    for other in [*others, flipped(constant, 0.01)]:
        assert score(shape, other, state=state_of()).symbols == 0


def test_a_locked_receiver_with_the_wrong_pattern_gets_a_warning():
    result = result_of(PAPER, score(PAPER, pattern_slots(PAPER, 4_000, order=31), frames=500))
    assert result.ser is None
    assert result.sync_error_rate.value == 1
    assert "same scheme and pattern" in result.warnings[0]


def test_other_data_after_the_pattern_makes_no_symbol_errors():
    slots = np.concatenate([pattern_slots(PAPER, 500), pattern_slots(PAPER, 6_000, order=15)])
    counts = score(PAPER, slots)
    assert counts.symbol_errors <= 1
    assert counts.sync_errors > 3_000


def eventful_stream(soft):
    slots = with_blockages(pattern_slots(PAPER, 9_000), 0)
    for at, by in [(200_000, 1), (60_000, -26), (30_000, 333), (14_000, -1), (13_900, 1)]:
        slots = slipped(slots, at, by)
    slots = np.concatenate([np.zeros(3_001, np.uint8), slots])
    if soft:
        return (slots + np.random.default_rng(5).normal(0, 0.3, len(slots))).astype(np.float32)
    return flipped(slots, 0.06)


@pytest.mark.slow
@pytest.mark.parametrize("soft", [False, True])
def test_counts_and_events_do_not_depend_on_chunking(soft):
    slots = eventful_stream(soft)
    outcomes = []
    for pieces in (1, 7, 900):
        scorer = Scorer(PAPER, state=state_of())
        for part, lost in ((slots[:70_000], 500), (slots[70_500:], None)):
            cuts = np.sort(np.random.default_rng(pieces).integers(0, len(part), pieces))
            for piece in np.split(part, cuts):
                scorer.feed(piece)
            if lost:
                scorer.gap(lost)
        outcomes.append((scorer.finish(), scorer.take_events()))
    assert outcomes[0] == outcomes[1] == outcomes[2]
    kinds = {kind for kind, _ in outcomes[0][1]}
    assert kinds == {"lock_found", "lock_lost", "false_lock", "slip", "overrun"}


def test_counts_lag_by_little_more_than_a_window():
    scorer = Scorer(PAPER, state=state_of())
    for fed, frames in enumerate(pattern_slots(PAPER, 400).reshape(40, -1), 1):
        scorer.feed(frames)
        assert scorer.counts.frames_sent == max(0, 10 * fed - 60 - 21)


@pytest.mark.parametrize("name", ["paper", "3 symbols"])
@pytest.mark.parametrize("state", [None, state_of()])
def test_an_interrupted_run_invents_no_sync_errors(name, state):
    slots = pattern_slots(SHAPES[name], 200)
    for stop in range(0, len(slots), 173):
        counts = score(SHAPES[name], slots[:stop], state=state)
        assert counts.sync_errors == counts.symbol_errors == 0


def test_memory_stays_flat():
    prbs, scorer, peaks = Prbs(), Scorer(PAPER), []
    tracemalloc.start()
    for _ in range(2):
        for _ in range(30):
            scorer.feed(flipped(modulate(PAPER, prbs.symbols(5_000, 32)), 0.02))
        for _ in range(10):
            scorer.feed(np.zeros(5_000 * 26, np.uint8))
            prbs.symbols(5_000, 32)
        peaks.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert peaks[1] < peaks[0] + 200_000


def test_bad_input_is_refused():
    ideal = parse_scheme(f'format = 1\nname = "x"\n[sync]\nkind = "none"\n[modulation]\n{ppm(4)}')
    for attempt in (
        lambda: Scorer(ideal),
        lambda: Scorer(PAPER, order=9),
        lambda: Scorer(PAPER, state=0),
        lambda: Scorer(PAPER).feed(np.zeros((2, 26))),
    ):
        with pytest.raises(InputError):
            attempt()
