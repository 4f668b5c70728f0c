"""Cyclic difference sets and almost difference sets: the one-block codes behind EPPM.

A difference set meets every nonzero shift of itself in the same number of slots. For an almost
difference set that number takes two neighbouring values.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.codes.fields import galois_field, is_prime, prime_power
from ppmlink.codes.ooc.definition import Block, autocorrelation
from ppmlink.codes.ooc.geometry import projective_spaces

# For some primes these unions of cyclotomic classes, given as (order, classes), are difference sets
# or almost so. Which rotation of a union works depends on the primitive root.
_UNIONS = (
    (2, (0,)),
    (4, (0,)),
    (4, (0, 1)),
    (6, (0,)),
    (6, (0, 1, 3)),
    (6, (0, 3, 5)),
    (8, (0,)),
)


def cyclotomic_set(p: int, order: int, classes: Sequence[int]) -> Block:
    """Return the residues modulo the prime p whose logarithm, modulo `order`, is in `classes`."""
    powers = galois_field(p).antilog.reshape(-1, order)
    return _block(powers[:, list(classes)].ravel())


def paley_set(p: int) -> Block:
    """Return the squares modulo a prime p ≡ 3 (mod 4), a (p, (p-1)/2, (p-3)/4) difference set.

    >>> paley_set(11)
    (1, 3, 4, 5, 9)
    """
    return cyclotomic_set(p, 2, (0,))


def singer_set(q: int, t: int) -> Block:
    """Return the Singer difference set: the points of trace zero, a hyperplane of PG(t, q)."""
    v = (q ** (t + 1) - 1) // (q - 1)
    return _block(np.flatnonzero(galois_field(q ** (t + 1)).trace(np.arange(v), q) == 0))


def twin_prime_set(p: int) -> Block:
    """Return the (v, (v-1)/2, (v-3)/4) difference set for v = p(p + 2), both factors prime."""
    slots = np.arange(p * (p + 2))
    first, second = (galois_field(prime).log[slots % prime] for prime in (p, p + 2))
    alike = (first >= 0) & (first % 2 == second % 2)
    return _block(np.flatnonzero((second < 0) | alike))


def sidelnikov_set(q: int) -> Block:
    """Return the almost difference set of the i for which α**i + 1 is no square in GF(q), q odd."""
    field = galois_field(q)
    logs = field.log[field.add(field.antilog, 1)]
    return _block(np.flatnonzero((logs >= 0) & (logs % 2 == 1)))


def known_sets(v: int) -> list[tuple[str, Block]]:
    """Return the name and block of every known (almost) difference set of length v."""
    found = []
    for family, block in _candidates(v):
        overlaps = autocorrelation(v, block)[1:]
        spread = overlaps.max() - overlaps.min()
        if len(block) > 1 and spread <= 1:
            found.append((f"{family} {'almost ' if spread else ''}difference set", block))
    return found


def _candidates(v: int) -> Iterator[tuple[str, Block]]:
    """Yield each family's block of length v. The caller must check its autocorrelation."""
    if is_prime(v) and v % 4 == 3:
        yield "Paley", paley_set(v)
    for q, t in projective_spaces(v):
        yield "Singer", singer_set(q, t)
    p = math.isqrt(v + 1) - 1
    if p * (p + 2) == v and is_prime(p) and is_prime(p + 2):
        yield "twin-prime", twin_prime_set(p)
    if is_prime(v):
        for (order, classes), zero in itertools.product(_UNIONS, ((), (0,))):
            if v % order == 1:
                yield "cyclotomic", zero + cyclotomic_set(v, order, classes)
    if v % 2 == 0 and prime_power(v + 1):
        yield "Sidelnikov", sidelnikov_set(v + 1)


def _block(slots: Integers) -> Block:
    return tuple(sorted(slots.tolist()))
