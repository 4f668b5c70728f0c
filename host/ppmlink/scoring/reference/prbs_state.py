"""Recovering the state of a PRBS from decoded symbols, some of which are wrong.

A state with one wrong bit differs from the right sequence only sparsely for thousands of bits, so
a fair match proves little. The state that is accepted matches best of all those tried, and the
symbols confirm it in three separate places.
"""

import numpy as np

from ppmlink.arrays import Flags, Integers
from ppmlink.modem.pattern import TAPS, Prbs
from ppmlink.scoring.reference.alignment import ReferencePattern, labels_of, run_recurrence

# A seed is a candidate state, read from the decoded bits. It is ranked by predicting this many
# times its own length. The value is empirical: more gives a surer ranking, and takes longer.
_SEEDS_PREDICTED = 3
# This many of the best seeds are compared with all the symbols. The value is empirical: fewer can
# miss the right one in noise, and more take longer.
_FINALISTS = 8
# A seed matches the symbols that it came from by construction, so two further places must agree.
_CONFIRMATIONS = 3


def seed_pattern(
    symbols: Integers, alphabet: int, order: int, index: int
) -> ReferencePattern | None:
    """Return the pattern whose symbols from `index` on match the noisy `symbols`, or None."""
    width = (alphabet - 1).bit_length()
    seed_symbols = -(-order // width)
    if len(symbols) < _CONFIRMATIONS * seed_symbols:
        return None
    best, best_matches = None, np.zeros(len(symbols), np.bool_)
    for start, state in _promising_seeds(symbols, alphabet, order):
        pattern = ReferencePattern(Prbs(order, state), alphabet, index + start)
        matches = pattern.symbols(index, index + len(symbols)) == symbols
        if matches.sum() > best_matches.sum():
            best, best_matches = pattern, matches
        if matches.all():
            break
    return best if _separate_runs(best_matches, seed_symbols) >= _CONFIRMATIONS else None


def _promising_seeds(symbols: Integers, alphabet: int, order: int) -> list[tuple[int, int]]:
    """Try the bits at every symbol as a state, and rank them by how well they predict the next.

    Where the alphabet is no power of two, a seed is right only if no value was skipped inside it.
    """
    width = (alphabet - 1).bit_length()
    seed_symbols = -(-order // width)
    bits = (symbols[:, None] >> np.arange(width) & 1).astype(np.uint8).ravel()
    seeds = np.lib.stride_tricks.sliding_window_view(bits, order)[::width].T
    tries = seed_symbols + max(8, _SEEDS_PREDICTED * seed_symbols)
    labels = labels_of(run_recurrence(seeds, tries * width, TAPS[order]), width)[seed_symbols:]
    kept = labels < alphabet
    places = np.arange(seeds.shape[1]) + seed_symbols - 1 + kept.cumsum(axis=0)
    right = (labels == np.append(symbols, -1).take(places, mode="clip")).sum(axis=0)
    beyond_chance = (right - kept.sum(axis=0) / alphabet) * seeds.any(axis=0)
    ranked = np.argsort(-beyond_chance, kind="stable")[:_FINALISTS]
    return [
        (int(start), int(labels_of(seeds[:, start], order)[0]))
        for start in ranked
        # The threshold is empirical: a lower one spends time on hopeless seeds, and a higher one
        # loses the right seed in noise.
        if beyond_chance[start] > len(labels) / 8
    ]


def _separate_runs(matches: Flags, length: int) -> int:
    """Return how many runs of `length` consecutive matches fit without overlapping."""
    breaks = np.flatnonzero(np.concatenate(([True], ~matches, [True])))
    return int(((np.diff(breaks) - 1) // length).sum())
