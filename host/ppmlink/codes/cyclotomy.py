"""Cyclotomic classes of a prime field, and the markers made from them.

For a primitive root α modulo p, the class C_i of order e holds the powers α**(i + e * t).
Multiplication permutes the classes, so between two unions of classes all the differences in one
class occur equally often. Only e counts then decide a marker's index.
"""

from collections.abc import Iterable

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.codes.dss.definition import Dss
from ppmlink.codes.fields import galois_field, is_prime
from ppmlink.errors import InputError

# Up to this order, every assignment of the classes to dark, lit and free can be tried at once.
# Higher orders are left to the local search over orbits.
MAX_UNION_ORDER = 10


def _check(p: int, order: int) -> None:
    if order < 1 or not is_prime(p) or (p - 1) % order:
        raise InputError(
            f"classes of order {order} need a prime that is 1 modulo {order}, which {p} is not"
        )


def cyclotomic_classes(p: int, order: int) -> Integers:
    """Return the classes as rows: row i holds α**(i + order * t), α the least primitive root."""
    _check(p, order)
    return galois_field(p).antilog.reshape(-1, order).T


def cyclotomic_numbers(p: int, order: int) -> Integers:
    """Return the table whose entry (i, j) is the size of the intersection of C_i + 1 with C_j."""
    _check(p, order)
    classes = galois_field(p).log[1:] % order
    pairs = classes[:-1] * order + classes[1:]
    return np.bincount(pairs, minlength=order * order).reshape(order, order)


def class_union_dss(p: int, order: int, dark: Iterable[int], lit: Iterable[int]) -> Dss:
    """Return the marker whose two sets are unions of the classes with these numbers."""
    classes = cyclotomic_classes(p, order)
    return Dss.of(p, classes[list(dark)].ravel(), classes[list(lit)].ravel())


def cyclotomic_dss(p: int, order: int) -> Dss:
    """Return the marker made of the classes C_0 and C_(order/2), for an even order.

    Order 4 is perfect for a prime 16m² + 1, and order 6 for a prime 108m² + 1.

    >>> cyclotomic_dss(109, 6).index
    6
    """
    if order % 2:
        raise InputError(f"the order is {order}, but a pair of opposite classes needs an even one")
    return class_union_dss(p, order, [0], [order // 2])


def cyclotomic_index(p: int, order: int) -> int:
    """Return the index of `cyclotomic_dss`, computed from the cyclotomic numbers."""
    half = order // 2
    column = cyclotomic_numbers(p, order)[:, half]
    return int((column[:half] + column[half:]).min())


def best_class_union(p: int, order: int, index: int) -> Dss | None:
    """Return the smallest union of classes, with or without slot 0, that has the index, if any."""
    numbers = cyclotomic_numbers(p, order)
    # Slot 0 is one more item to set. pairs[k, i, j] counts the x in item j for which x + d is
    # in item i, where d is any one difference in class k.
    pairs = np.zeros((order, order + 1, order + 1), dtype=np.float32)
    minus_one = (p - 1) // 2 % order
    for k in range(order):
        pairs[k, :order, :order] = np.roll(numbers.T, (k, k), axis=(0, 1))
        pairs[k, k, order] = pairs[k, order, (k + minus_one) % order] = 1
    pairs += pairs.transpose(0, 2, 1)

    # Each item is free (0), dark (1) or lit (2). Multiplying by a unit and swapping the sets
    # keep the index, so class 0 can be taken as dark.
    others = np.indices((3,) * order, dtype=np.int8).reshape(order, -1).T
    assignments = np.hstack([np.ones((len(others), 1), dtype=np.int8), others])
    for table in pairs:
        assignments = assignments[
            (((assignments == 1) @ table) * (assignments == 2)).sum(axis=1) >= index
        ]
    if not len(assignments):
        return None
    items = [*cyclotomic_classes(p, order), np.zeros(1, dtype=np.int64)]
    best = assignments[np.argmin((assignments > 0) @ np.array([len(item) for item in items]))]
    dark, lit = (np.concatenate([items[i] for i in np.flatnonzero(best == s)]) for s in (1, 2))
    return Dss.of(p, dark, lit)
