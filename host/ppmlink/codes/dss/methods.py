"""The table of methods that make a marker, with the parameters that each applies to."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ppmlink.codes import cyclotomy
from ppmlink.codes.difference_sets import known_sets
from ppmlink.codes.dss.bounds import index_ceiling
from ppmlink.codes.dss.constructions import (
    index_one_dss,
    index_two_dss,
    recursive_dss,
    recursive_parameters,
)
from ppmlink.codes.dss.definition import Dss
from ppmlink.codes.fields import is_prime

Offers = Iterator[tuple[Dss | None, str]]
"""Candidate markers, each with a description of its method. The caller checks their indices."""
BaseFinder = Callable[[int, int], Dss | None]
"""A function that finds a recursion's base marker, given a frame length and an index."""


@dataclass(frozen=True)
class DssMethod:
    """One method of making a marker.

    `reaches` describes its parameters in words, and `examples` lists (n, index) pairs. `offers`
    yields its markers, and is None for a search.
    """

    reaches: str
    examples: tuple[tuple[int, int], ...]
    offers: Callable[[int, int, BaseFinder], Offers] | None = None
    promising: Callable[[int, int], bool] = lambda n, index: True
    """This returns True if the method is worth trying when no method is named."""


def _orders(n: int) -> list[int]:
    """Return the orders of cyclotomic classes worth trying, which are none unless n is prime."""
    orders = range(2, math.isqrt(n) + 2) if is_prime(n) else ()
    return [order for order in orders if (n - 1) % order == 0]


def _opposite_classes(n: int, index: int, _: BaseFinder) -> Offers:
    for order in reversed(_orders(n)):
        if order % 2 == 0 and cyclotomy.cyclotomic_index(n, order) >= index:
            yield cyclotomy.cyclotomic_dss(n, order), f"cyclotomic classes of order {order}"


def _class_unions(n: int, index: int, _: BaseFinder) -> Offers:
    for order in _orders(n):
        if order <= cyclotomy.MAX_UNION_ORDER:
            marker = cyclotomy.best_class_union(n, order, index)
            yield marker, f"union of cyclotomic classes of order {order}"


def _index_one(n: int, index: int, _: BaseFinder) -> Offers:
    yield index_one_dss(n), "index-1 construction"


def _index_two(n: int, index: int, _: BaseFinder) -> Offers:
    if index_ceiling(n) >= 2:
        yield index_two_dss(n), "index-2 construction"


def _bases(n: int, index: int, find_base: BaseFinder) -> Iterator[tuple[Dss, int, int]]:
    """Yield each base marker, with its q and t, from which a recursion gives a frame of n slots."""
    for q, t in recursive_parameters(n):
        big_q = q ** (t + 1)
        # The first base index may be enough; the second always is.
        for base_index in sorted({-(-index // big_q), -(-index // (big_q - q))}):
            if base := find_base(n // (big_q + 1), base_index):
                yield base, q, t


def _recursive(n: int, index: int, find_base: BaseFinder) -> Offers:
    for base, q, t in _bases(n, index, find_base):
        yield recursive_dss(base, q, t), f"recursive construction, q = {q}, t = {t}"


def _second_recursive(n: int, index: int, find_base: BaseFinder) -> Offers:
    for base, q, t in _bases(n, index, find_base):
        for way in (base, base.swapped()):
            marker = recursive_dss(way, q, t, extended=True)
            yield marker, f"second recursive construction, q = {q}, t = {t}"


def _difference_sets(n: int, index: int, _: BaseFinder) -> Offers:
    for method, block in known_sets(n):
        yield Dss.of(n, set(range(n)) - set(block), block), f"{method} and its complement"


def _perfect_cyclotomic(factor: int, index_factor: int) -> list[tuple[int, int]]:
    """Return (n, index_factor * m²) for the first primes n = factor * m² + 1."""
    members = ((factor * m * m + 1, index_factor * m * m) for m in range(1, 11))
    return [(n, index) for n, index in members if is_prime(n)]


METHODS = {
    "cyclotomic": DssMethod(
        "prime n: two opposite classes. Perfect and regular for n = 16m² + 1, with index 2m², "
        "and for n = 108m² + 1, with index 6m²",
        (*_perfect_cyclotomic(16, 2), *_perfect_cyclotomic(108, 6)),
        _opposite_classes,
        lambda n, index: index > 2,
    ),
    "class-union": DssMethod(
        f"prime n: any union of cyclotomic classes of order up to {cyclotomy.MAX_UNION_ORDER}",
        ((31, 5), (61, 6)),
        _class_unions,
        lambda n, index: index > 2,
    ),
    "index-1": DssMethod(
        "any n, index 1: optimal", ((9, 1), (51, 1)), _index_one, lambda n, index: index == 1
    ),
    "index-2": DssMethod(
        "any n, index 2: optimal", ((26, 2), (101, 2)), _index_two, lambda n, index: index == 2
    ),
    "recursive": DssMethod(
        "n = (q^(2t+2) - 1)/(q - 1), q a prime power",
        ((40, 8), (63, 8), (255, 16), (364, 24)),
        _recursive,
    ),
    "recursive-2": DssMethod(
        "the same n, with one more class of lit slots", ((40, 9), (364, 27)), _second_recursive
    ),
    "difference-set": DssMethod(
        "n with a known difference set: it and its complement, which leave no free slot",
        ((7, 4), (31, 16)),
        _difference_sets,
        lambda n, index: 3 * index > n,
    ),
    "search": DssMethod(
        "any n: a run and combs or random slots, then local and exhaustive search if n is small",
        ((19, 3), (64, 5)),
    ),
}
