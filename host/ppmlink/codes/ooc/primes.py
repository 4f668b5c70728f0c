"""Optimal (p, k, 1) codes for primes p ≡ 1 (mod k(k - 1)): one good block, and its multiples.

If a block's differences are spread evenly over the cyclotomic classes of order j, its multiples
by 1, α**j, α**2j, ... have every difference once.
"""

import math

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.codes.fields import galois_field
from ppmlink.codes.ooc.effort import OocSearch


def from_roots_of_unity(search: OocSearch) -> None:
    """Try blocks made of one or two cosets of the u-th roots of unity, u odd, and perhaps 0.

    Their differences come u to a coset, which leaves only C(k, 2)/u classes to get right.
    """
    p, k = search.v, search.k
    field = galois_field(p)
    first, second = np.triu_indices(k, 1)
    for u in range(3, k + 1, 2):
        if k % u > 1 or k // u > 2:
            continue
        classes = len(first) // u
        roots = field.antilog[:: (p - 1) // u]
        for scale in range(2, p) if k // u == 2 else (0,):
            search.spend(10 + len(first) / 50)
            block = np.concatenate([roots, roots * scale % p, [0]])[:k]
            logs = field.log[block[first] - block[second]]
            if logs.min() >= 0 and (np.bincount(logs % classes, minlength=classes) == u).all():
                _offer_multiples(search, block, classes)


def from_cyclotomic_classes(search: OocSearch) -> None:
    """Backtrack for a block {0, 1, ...} with one difference in each class of order C(k, 2)."""
    p, classes = search.v, math.comb(search.k, 2)
    class_of = galois_field(p).log % classes

    def extend(block: Integers, slots: Integers) -> None:
        if len(block) == search.k:
            _offer_multiples(search, block, classes)
            return
        search.spend(30 + len(slots) * len(block) / 40)
        taken = np.zeros(classes, dtype=bool)
        taken[class_of[block[:, None] - block][np.triu_indices(len(block), 1)]] = True
        needed = np.sort(class_of[slots[:, None] - block], axis=1)
        slots = slots[~taken[needed].any(axis=1) & np.diff(needed).all(axis=1)]
        for i in range(len(slots) - (search.k - len(block)) + 1):
            extend(np.append(block, slots[i]), slots[i + 1 :])

    extend(np.array([0, 1]), np.arange(2, p))


def _offer_multiples(search: OocSearch, block: Integers, classes: int) -> None:
    """Offer the code made of the block multiplied by 1, α**classes, α**(2 * classes), ..."""
    p, k = search.v, search.k
    multipliers = galois_field(p).power(classes * np.arange((p - 1) // (k * (k - 1))))
    search.offer([tuple(row) for row in (np.outer(multipliers, block) % p).tolist()])
