"""Counting bounds on a difference system of sets (DSS) with two sets."""

import math


def ceil_sqrt(value: int) -> int:
    """Return the least integer whose square is at least `value`."""
    return math.isqrt(value - 1) + 1 if value > 0 else 0


def levenshtein_bound(n: int, index: int) -> int:
    """Return the Levenshtein bound on the redundancy, sqrt(2 * index * (n - 1)), rounded up.

    >>> levenshtein_bound(37, 4)
    17
    """
    return ceil_sqrt(2 * index * (n - 1))


def pairs_needed(n: int, index: int) -> int:
    """Return the least product |zeros| * |ones| with which a marker can have this index.

    Each zero-one pair gives the differences d and -d, so one at distance n/2 counts twice.
    """
    return -(-index * (n - 1) // 2)


def least_redundancy(n: int, index: int) -> int:
    """Return the Levenshtein bound, sharpened by the fact that both sets have whole sizes."""
    return ceil_sqrt(4 * pairs_needed(n, index))


def index_ceiling(n: int, redundancy: int | None = None) -> int:
    """Return an upper bound on the index of a marker of `redundancy` slots, or of any size.

    Filling the free slots never lowers the index, and a full frame differs from each of its
    shifts in an even number of slots; so the ceiling over all sizes is even.
    """
    of_any_size = n * n // 4 // (n - 1) * 2
    if redundancy is None:
        return of_any_size
    return min(of_any_size, 2 * (redundancy * redundancy // 4) // (n - 1))
