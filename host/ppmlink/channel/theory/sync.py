"""These formulas give the probability of synchronization errors, for hard slots.

The one-window test compares each wrong shift of the marker with the true one in a single frame.
Three sets of slots decide it. On d slots (at least the marker's index) the two shifts demand
opposite values. Only the true shift covers another t slots, and only the wrong shift covers t slots
that carry data. The bounds add up, over the wrong shifts, the exact probability that one scores at
least as well as the true one.

The bounds on false locks are for a hunt of one block, which is `SyncRule.window` frames. They add
up every window that may end in that block: one of each length on the hunt's own schedule, and those
that a trigger (a run of error-free markers) may start.

If the flip probability is at most 1/2, a wrong shift does no worse when more of the sent slots
agree with it. Each wrong shift is therefore given the most favourable codewords in every whole
frame of a window, and perfectly matching data in the partial frames at the window's ends.
"""

import functools
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Integers, cyclic_correlation
from ppmlink.channel.likelihood import Crossover
from ppmlink.channel.theory.symbols import binomial
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.modem.sync_rule import STEPS, SyncRule
from ppmlink.modem.sync_window import LEAST_LEAD, most_lit_zeros

MAX_ENUMERATED_SLOTS = 16
_MAX_CONVOLUTIONS = 20_000
_MAX_AVERAGING_WORK = 1 << 27
# Longer windows are bounded by their lead alone, which is then the tighter bound.
_MOST_CONVOLVED_SLOTS = 2048
# Past this many products of a shift, a slot and a codeword, any data is taken to be possible.
_MOST_PRODUCTS = 1 << 27
# Chernoff's bound holds at any slope; the best of these is near enough to the best of all.
_SLOPES = np.geomspace(1e-3, 20, 120)


Distribution = NDArray[np.float64]


def window_error(scheme: Scheme, crossover: Crossover) -> float:
    """Return the exact one-window error rate with random data, over all 2^n received frames."""
    n = scheme.frame_slots
    words = (np.arange(1 << n)[:, None] >> np.arange(n)) & 1
    given = np.array([[1 - crossover.false, crossover.false], [crossover.miss, 1 - crossover.miss]])
    signs = marker_signs(scheme)
    fixed = np.setdiff1d(np.arange(n), scheme.data_slots)
    chance = given[(signs[fixed] > 0).astype(int), words[:, fixed]].prod(axis=1)
    symbol_words = (
        np.arange(1 << scheme.symbol_slots)[:, None] >> np.arange(scheme.symbol_slots)
    ) & 1
    of_symbol = sum(given[word, symbol_words].prod(axis=1) for word in scheme.codewords)
    for slots in scheme.data_slots:
        received = words[:, slots] @ (1 << np.arange(slots.size))
        chance *= np.asarray(of_symbol)[received] / scheme.alphabet
    scores = words @ np.stack([np.roll(signs, shift) for shift in range(n)], axis=1)
    return float(chance[scores[:, 1:].max(axis=1) >= scores[:, 0]].sum())


def window_error_bound(scheme: Scheme, flip: float) -> float:
    """Bound the one-window error rate with random data, for a flip probability up to 1/2.

    For very long frames it takes the worst data instead, which is quicker and looser.
    """
    convolutions = scheme.frame_slots * scheme.symbols_per_frame
    if (
        convolutions > _MAX_CONVOLUTIONS
        or convolutions * scheme.codewords.size > _MAX_AVERAGING_WORK
    ):
        return _worst_data_bound(scheme, flip)
    total = 0.0
    for (opposed, alone), disagreeing in _data_disagreements(scheme).items():
        mismatches = np.zeros(alone + 1)
        for count in np.flatnonzero(disagreeing).tolist():
            after_flips = np.convolve(binomial(count, 1 - flip), binomial(alone - count, flip))
            mismatches += disagreeing[count] * after_flips
        total += _wrong_shift_wins(opposed, mismatches, flip)
    return min(total, 1.0)


def marker_signs(scheme: Scheme) -> NDArray[np.int64]:
    """Return one frame with +1 at the marker's ones, -1 at its zeros and 0 elsewhere."""
    signs = np.zeros(scheme.frame_slots, np.int64)
    signs[list(scheme.ones)] = 1
    signs[list(scheme.zeros)] = -1
    return signs


def _overlap(signs: NDArray[np.int64], shifted: NDArray[np.int64]) -> tuple[int, int]:
    """Return (d, t) for one wrong shift, as the module's docstring defines them."""
    return int((signs * shifted < 0).sum()), int(((signs == 0) & (shifted != 0)).sum())


def _worst_data_bound(scheme: Scheme, flip: float) -> float:
    """Bound the one-window error rate when the data agrees fully with every wrong shift."""
    signs = marker_signs(scheme)
    kinds = Counter(_overlap(signs, np.roll(signs, shift)) for shift in range(1, signs.size))
    total = sum(
        shifts * _wrong_shift_wins(opposed, binomial(alone, flip), flip)
        for (opposed, alone), shifts in kinds.items()
    )
    return min(total, 1.0)


@functools.lru_cache(maxsize=16)
def _data_disagreements(scheme: Scheme) -> dict[tuple[int, int], Distribution]:
    """Return the distribution of the number of data slots that contradict a wrong shift.

    The distributions of all shifts with the same (d, t) are summed under that key.
    """
    signs = marker_signs(scheme)
    unused = signs == 0
    unused[scheme.data_slots] = False
    codewords = scheme.codewords.astype(np.int64)
    totals: dict[tuple[int, int], Distribution] = {}
    for shift in range(1, signs.size):
        shifted = np.roll(signs, shift)
        kind = _overlap(signs, shifted)
        distribution = np.ones(1)
        for wanted in shifted[scheme.data_slots]:
            wrong = (wanted > 0).sum() - codewords @ wanted
            distribution = np.convolve(distribution, np.bincount(wrong) / scheme.alphabet)
        always = int((shifted[unused] > 0).sum())
        total = totals.setdefault(kind, np.zeros(kind[1] + 1))
        total[always : always + distribution.size] += distribution
    return totals


def _wrong_shift_wins(opposed: int, mismatches: Distribution, flip: float) -> float:
    """Return the probability that a wrong shift scores at least as well as the true one.

    `mismatches` is the distribution of its mismatches on data slots.
    """
    alone = mismatches.size - 1
    # Each flip of an opposed slot moves one mismatch from the wrong shift to the true one.
    from_opposed = np.zeros(2 * opposed + 1)
    from_opposed[::2] = binomial(opposed, flip)
    gain = np.convolve(from_opposed, binomial(alone, flip))
    at_least = np.append(np.cumsum(gain[::-1])[::-1], 0)
    needed = np.minimum(opposed + np.arange(alone + 1), gain.size)
    return float(mismatches @ at_least[needed])


def false_lock_bound(scheme: SchemeLike, flip: float) -> float:
    """Bound the chance that a receiver locks on a signal at a wrong shift, whatever the data.

    Args:
        scheme: The scheme, or its name or path.
        flip: The chance that a slot is inverted, from 0 to 1/2.

    Returns:
        An upper bound for a hunt of one synchronizer window (20 frames of `paper-26`). For a
        longer hunt, multiply it by the number of windows.

    Raises:
        InputError: The scheme has no marker, or `flip` is out of range.
    """
    scheme = load_scheme(scheme)
    rule = _marker_rule(scheme)
    if not 0 <= flip <= 0.5:
        raise InputError(f"{option('flip', flip)} is out of range; give 0 to 0.5")
    if flip == 0:
        return 0.0
    every_shift = np.hstack([_overlaps(scheme), _data_mismatches(scheme)])
    kinds, shifts = np.unique(every_shift, axis=0, return_counts=True)
    true_trigger = (1 - flip) ** (rule.cue * (rule.ones + rule.zeros))
    flips_needed = _window_mismatches(rule.cue, kinds).sum(axis=1)
    wrong_triggers = true_trigger * (flip / (1 - flip)) ** flips_needed
    total = any_short = 0.0
    for frames in sorted({*rule.short_lengths, *rule.block_lengths}):
        leads, enough = _lead_bound(rule, frames, kinds, flip), np.ones(len(kinds))
        if frames * (rule.ones + rule.zeros) <= _MOST_CONVOLVED_SLOTS:
            enough = _evidence_probability(rule, frames, kinds, flip)
        one_window = float(shifts @ np.minimum(leads, enough))
        total += one_window
        if frames <= rule.window:
            any_short += one_window
            # Error-free true markers only make it harder for a wrong shift to lead.
            total += rule.window * float(shifts @ np.minimum(true_trigger * leads, enough))
    return min(total + rule.window * float(shifts @ np.minimum(wrong_triggers, any_short)), 1.0)


def _marker_rule(scheme: Scheme) -> SyncRule:
    """Return the synchronizer's rule, if it is the one for markers, which the bounds describe."""
    if scheme.zeros and not scheme.ones:
        raise InputError(f"{scheme.name!r} has no marker, and guard sync has no bound; simulate it")
    return SyncRule.of(scheme)


def noise_lock_bound(scheme: SchemeLike, lit: float = 0.5) -> float:
    """Bound the chance that a receiver locks where there is no signal, only random slots.

    Args:
        scheme: The scheme, or its name or path.
        lit: The chance that a slot is lit, from 0 to 1.

    Returns:
        An upper bound for a hunt of one synchronizer window (20 frames of `paper-26`). For a
        longer hunt, multiply it by the number of windows.

    Raises:
        InputError: The scheme has no marker, or `lit` is out of range.
    """
    scheme = load_scheme(scheme)
    rule, n = _marker_rule(scheme), scheme.frame_slots
    if not 0 <= lit <= 1:
        raise InputError(f"lit={lit:g} is out of range; give 0 to 1")
    trigger = (lit**rule.ones * (1 - lit) ** rule.zeros) ** rule.cue
    total = 0.0
    for frames in sorted({*rule.short_lengths, *rule.block_lengths}):
        ones, zeros = binomial(frames * rule.ones, lit), binomial(frames * rule.zeros, lit)
        one_window = n * _pass_probability(most_lit_zeros(rule, frames), ones, zeros)
        total += one_window + (frames <= rule.window) * rule.window * n * min(trigger, one_window)
    return min(total, 1.0)


def _pass_probability(most: Integers, ones: Distribution, zeros: Distribution) -> float:
    """Return the probability that at most `most[k]` zeros are lit, where k ones are lit."""
    return float(ones @ np.append(0, np.cumsum(zeros))[most + 1])


def _overlaps(scheme: Scheme) -> Integers:
    """Count how each wrong shift overlaps the true marker, with one row per shift.

    The columns count its ones on true zeros, its zeros on true ones, its ones on true ones, and its
    zeros on true zeros.
    """
    n = scheme.frame_slots
    one, zero = (np.bincount(at, minlength=n) for at in (scheme.ones, scheme.zeros))
    true, shifted = np.array([zero, one, one, zero]), np.array([one, zero, one, zero])
    return np.rint(cyclic_correlation(true, shifted)).astype(np.int64).T[1:]


def _data_mismatches(scheme: Scheme) -> Integers:
    """Return each wrong shift's fewest possible ones on dark data, and zeros on lit data."""
    n = scheme.frame_slots
    fewest = np.zeros((2, n - 1), np.int64)
    if n * scheme.symbols_per_frame * scheme.codewords.size <= _MOST_PRODUCTS:
        lit = scheme.codewords.T.astype(np.float32)
        for total, at, wrong in zip(
            fewest, (scheme.ones, scheme.zeros), (1 - lit, lit), strict=True
        ):
            marked = np.bincount(at, minlength=n).astype(np.float32)
            for shift in range(1, n):
                total[shift - 1] = (marked[scheme.data_slots - shift] @ wrong).min(axis=1).sum()
    return fewest.T


def _window_mismatches(frames: int, kinds: Integers) -> Integers:
    """Return the fewest ones sent dark, and zeros sent lit, in a window at each kind of shift.

    A row of `kinds` holds the four columns of `_overlaps`, and then the two of `_data_mismatches`.
    """
    return frames * kinds[:, :2] + (frames - 1) * kinds[:, 4:]


def _lead_bound(rule: SyncRule, frames: int, kinds: Integers, flip: float) -> Distribution:
    """Return Chernoff's bound on the probability that each kind of shift leads the true one."""
    on_zeros, on_ones, ones, zeros = frames * kinds.T[:4]
    dark_ones, lit_zeros = _window_mismatches(frames, kinds).T
    other_ones, other_zeros = frames * rule.ones - ones, frames * rule.zeros - zeros
    one, zero = rule.one_weight / STEPS, 1 - rule.one_weight / STEPS
    # A flip adds one of these gains to the wrong shift's lead. `slots` counts the slots of each.
    gains = np.array([1, one, zero, -one, -zero])
    slots = [
        on_zeros + on_ones,
        other_ones - on_ones + dark_ones - on_zeros,
        other_zeros - on_zeros + lit_zeros - on_ones,
        other_ones - dark_ones,
        other_zeros - lit_zeros,
    ]
    behind = one * dark_ones + zero * lit_zeros + LEAST_LEAD
    logs = np.log1p(flip * np.expm1(np.outer(_SLOPES, gains)))
    exponents = logs @ np.array(slots) - np.outer(_SLOPES, behind)
    return np.asarray(np.exp(np.minimum(exponents.min(axis=0), 0)))


def _evidence_probability(
    rule: SyncRule, frames: int, kinds: Integers, flip: float
) -> Distribution:
    """Return the probability that each kind of shift gathers enough evidence for a lock."""

    def lit(slots: int, sent_lit: int) -> Distribution:
        return np.convolve(binomial(sent_lit, 1 - flip), binomial(slots - sent_lit, flip))

    most, ones, zeros = most_lit_zeros(rule, frames), frames * rule.ones, frames * rule.zeros
    clashes, kind = np.unique(_window_mismatches(frames, kinds), axis=0, return_inverse=True)
    chances = [
        _pass_probability(most, lit(ones, ones - dark_ones), lit(zeros, lit_zeros))
        for dark_ones, lit_zeros in clashes.tolist()
    ]
    return np.asarray(np.array(chances)[kind.ravel()])
