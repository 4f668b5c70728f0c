"""Blocks for generalized EPPM from whole orbits of a cyclic code. Their weights may differ."""

import itertools

import numpy as np

from ppmlink.codes.cyclic import Words, cyclic_codes, full_orbits, weights
from ppmlink.codes.ooc.definition import Block

_LONGEST = 255
# The zero word and short orbits cannot be used, so a code needs one dimension more than the bits.
# With further dimensions its low-weight words alone suffice, which lowers the duty cycle.
_SPARE_DIMENSIONS = 6
_MOST_DIMENSIONS = 21
_MOST_WORDS_TRIED = 1 << 24  # keeps a hopeless request to a fraction of a second
_CHOICE_FOR_RUNS = 8  # orbits looked at for each that is kept


def _longest_run(n: int, word: int) -> int:
    """Return the longest cyclic run of equal bits in a word of n bits."""
    twice = f"{word:0{n}b}" * 2
    return max(map(len, twice.split("0") + twice.split("1")))


def _chosen_orbits(n: int, words: Words, count: int, pulses: int, short_runs: bool) -> list[int]:
    """Return one word from each of up to `count` orbits, of weight at most `pulses`."""
    lit = weights(words)
    allowed = np.flatnonzero(lit <= pulses)
    if len(allowed) < count * n:
        return []
    cost = abs(2 * lit[allowed] - n) if short_runs else lit[allowed]
    orbits = full_orbits(n, words[allowed[np.argsort(cost, kind="stable")]])
    if not short_runs:
        return list(itertools.islice(orbits, count))
    choice = itertools.islice(orbits, _CHOICE_FOR_RUNS * count)
    return sorted(choice, key=lambda word: _longest_run(n, word))[:count]


def cyclic_blocks(
    bits: int, distance: int, density: float, *, short_runs: bool
) -> tuple[int, tuple[Block, ...]] | None:
    """Return the shortest length found that gives 2**bits codewords, with its best blocks.

    The best have the fewest pulses, or with `short_runs` the shortest runs of equal slots.
    """
    griesmer = sum(-(-distance // (1 << i)) for i in range(bits + 1))  # Griesmer bound
    dimensions = min(bits + _SPARE_DIMENSIONS, _MOST_DIMENSIONS)
    tried = 0

    def cost(n: int, orbits: list[int]) -> int:
        return max(_longest_run(n, word) if short_runs else word.bit_count() for word in orbits)

    for n in range(griesmer | 1, _LONGEST + 1, 2):
        if distance > density * n:  # No word but the zero word would be dim enough.
            continue
        count, choices = -(-(1 << bits) // n), []
        for words, good in cyclic_codes(n, distance, dimensions):
            if good and len(words) > 1 << bits:
                choices.append(_chosen_orbits(n, words, count, int(density * n), short_runs))
                tried += 8 * words.size  # sorting costs more than listing
            if (tried := tried + words.size + 1000) > _MOST_WORDS_TRIED:
                break
        if enough := [orbits for orbits in choices if len(orbits) == count]:
            best = min(enough, key=lambda orbits: cost(n, orbits))
            return n, tuple(tuple(i for i in range(n) if word >> i & 1) for word in best)
        if tried > _MOST_WORDS_TRIED:
            break
    return None
