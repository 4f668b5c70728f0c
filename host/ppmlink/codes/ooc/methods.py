"""The table of methods that make an optical orthogonal code, and the direct constructions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ppmlink.codes.difference_sets import known_sets
from ppmlink.codes.ooc import geometry
from ppmlink.codes.ooc.definition import Block, correlation
from ppmlink.codes.ooc.triples import skolem_triples

Offers = Iterator[tuple[str, list[Block]]]
"""Pairs of a method's description and its code, whose weight is at least the one asked for."""


@dataclass(frozen=True)
class OocMethod:
    """One method of making a code.

    `reaches` describes its parameters in words, and `examples` lists (v, k, λ) triples. `offers`
    yields its codes, and is None for a search.
    """

    reaches: str
    examples: tuple[tuple[int, int, int], ...]
    offers: Callable[[int, int, int], Offers] | None = None


def _weight_one_or_two(v: int, k: int, lam: int) -> Offers:
    if k == 1:
        yield "single pulse", [(0,)]
    if k == 2:
        yield "all pairs", [(0, d) for d in range(1, (v + 1) // 2)]


def _triples(v: int, k: int, lam: int) -> Offers:
    if (k, lam) == (3, 1):
        yield "Skolem sequence", skolem_triples(v)


def _difference_sets(v: int, k: int, lam: int) -> Offers:
    for method, block in known_sets(v):
        if len(block) >= k and correlation(v, [block[:k]]) <= lam:
            yield method, [block]


def _projective(v: int, k: int, lam: int) -> Offers:
    for q, t in geometry.projective_spaces(v):
        if q + 1 >= k:
            yield f"projective geometry PG({t}, {q})", geometry.projective_lines(q, t)


def _affine(v: int, k: int, lam: int) -> Offers:
    for q, t in geometry.affine_spaces(v):
        if q >= k:
            yield f"affine geometry AG({t}, {q})", geometry.affine_lines(q, t)


def _circles(v: int, k: int, lam: int) -> Offers:
    for q, t in geometry.affine_spaces(v):
        if t == 2 and q > 2 and q + 1 >= k and lam >= 2:
            yield "Chung and Kumar's construction", geometry.circles(q)


METHODS = {
    "pairs": OocMethod("any v, k = 2, λ = 1: optimal", ((9, 2, 1),), _weight_one_or_two),
    "skolem": OocMethod(
        "v ≥ 39, k = 3, λ = 1: ⌊(v - 1)/6⌋ blocks, one fewer if v ≡ 14, 20 (mod 24); optimal",
        ((39, 3, 1), (44, 3, 1), (100, 3, 1)),
        _triples,
    ),
    "difference-set": OocMethod(
        "one block: a Paley, twin-prime, Singer, cyclotomic or Sidelnikov set",
        ((11, 5, 2), (16, 8, 4), (19, 9, 4), (35, 17, 8), (37, 10, 3)),
        _difference_sets,
    ),
    "projective": OocMethod(
        "v = (q^(t+1) - 1)/(q - 1), k = q + 1, λ = 1, q a prime power: (q^t - 1)/(q² - 1) blocks "
        "for even t, (q^t - q)/(q² - 1) for odd t; optimal",
        ((31, 3, 1), (40, 4, 1), (85, 5, 1), (121, 4, 1)),
        _projective,
    ),
    "affine": OocMethod(
        "v = q^t - 1, k = q, λ = 1, q a prime power: (q^(t-1) - 1)/(q - 1) blocks; optimal",
        ((26, 3, 1), (63, 4, 1), (124, 5, 1)),
        _affine,
    ),
    "chung-kumar": OocMethod(
        "v = q² - 1, k = q + 1, λ = 2, q a prime power: q - 2 blocks; optimal",
        ((24, 6, 2), (48, 8, 2), (80, 10, 2)),
        _circles,
    ),
    "prime": OocMethod(
        "prime v ≡ 1 (mod k(k - 1)), λ = 1, k = 4, 5, 6 and some higher: (v - 1)/(k(k - 1)) "
        "blocks; optimal",
        ((37, 4, 1), (41, 5, 1), (61, 5, 1), (151, 6, 1)),
    ),
    "search": OocMethod(
        "any v, k and λ within the limits; it reaches the optimal ⌊(v - 1)/12⌋ blocks for k = 4, "
        "λ = 1 and v ≡ 0, 6, 18 (mod 24)",
        ((18, 4, 1), (24, 4, 1), (30, 4, 1), (48, 4, 1)),
    ),
}


def constructions(v: int, k: int, lam: int, only: str | None) -> Offers:
    """Yield the codes that need no search, in order of weight.

    A code whose blocks are heavier than k is shortened by dropping pulses, which cannot raise its
    correlation.
    """
    heavier: list[tuple[str, list[Block]]] = []
    for name, method in METHODS.items():
        if method.offers and only in (None, name):
            for words, blocks in method.offers(v, k, lam):
                if blocks and len(blocks[0]) == k:
                    yield words, blocks
                elif blocks:
                    heavier.append((words, blocks))
    for words, blocks in sorted(heavier, key=lambda code: len(code[1][0])):
        yield f"shortened {words}", [block[:k] for block in blocks]
