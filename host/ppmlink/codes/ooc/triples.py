"""Optimal (v, 3, 1) codes, from Skolem sequences."""

from ppmlink.codes.ooc.definition import Block

_LEAST_ORDER = 6  # below it the runs of the formulas collide, and search is instant


def skolem_triples(v: int) -> list[Block]:
    """Return the largest (v, 3, 1) code, or no blocks if v is too short for the formulas.

    The n pairs (a, b) of a Skolem sequence have each difference from 1 to n, so the blocks
    {0, a + n, b + n} have each from 1 to 3n. A hooked sequence has 3n + 1 in place of 3n,
    which is its own negative if v = 6n + 2. Those are the lengths that hold one block fewer.
    """
    n = (v - 1) // 6
    if v % 24 in (14, 20):
        n -= 1
    return [(0, a + n, b + n) for a, b in _skolem_pairs(n)] if n >= _LEAST_ORDER else []


def _skolem_pairs(n: int) -> list[tuple[int, int]]:
    """Return pairs that cover 1..2n, or 1..2n-1 and 2n+1 if n ≡ 2, 3 (mod 4)."""
    s = (n + 1) // 4
    # A run (a, b, count) stands for the nested pairs (a, b), (a + 1, b - 1), ...
    if n % 4 == 1:
        runs = [(4 * s + 2, 8 * s + 2, 2 * s), (1, 4 * s, s), (s + 3, 3 * s, s - 2)]
        singles = [(s + 1, s + 2), (2 * s + 1, 6 * s + 2), (2 * s + 2, 4 * s + 1)]
    elif n % 4 == 2:
        runs = [(1, 4 * s + 1, 2 * s), (4 * s + 4, 8 * s + 3, s - 1), (5 * s + 3, 7 * s + 2, s - 1)]
        singles = [(2 * s + 1, 6 * s + 2), (4 * s + 2, 6 * s + 3), (4 * s + 3, 8 * s + 5)]
        singles.append((7 * s + 3, 7 * s + 4))
    else:
        runs = [(1, 4 * s - 2, s - 2), (s + 2, 3 * s - 1, s - 2)]
        singles = [(s - 1, 3 * s), (s, s + 1), (2 * s, 4 * s - 1)]
        if n % 4 == 0:
            runs.append((4 * s, 8 * s, 2 * s))
            singles.append((2 * s + 1, 6 * s))
        else:
            runs.append((4 * s + 1, 8 * s - 3, 2 * s - 2))
            singles += [(2 * s + 1, 6 * s - 1), (4 * s, 8 * s - 1)]
    return singles + [(a + i, b - i) for a, b, count in runs for i in range(count)]
