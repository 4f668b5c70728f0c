"""Binary cyclic codes of odd length: Hamming, BCH, quadratic-residue, Golay and all the others.

A polynomial over GF(2), and a word, is an integer whose bit i is the coefficient of x**i.
"""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
"""Each row is one codeword, packed 64 slots to an element."""


def _divide(a: int, b: int) -> tuple[int, int]:
    """Return the quotient and remainder of two polynomials over GF(2)."""
    quotient = 0
    while (shift := a.bit_length() - b.bit_length()) >= 0:
        quotient, a = quotient | 1 << shift, a ^ b << shift
    return quotient, a


def _gcd(a: int, b: int) -> int:
    while b:
        a, b = b, _divide(a, b)[1]
    return a


@functools.cache
def factors(n: int) -> tuple[int, ...]:
    """Return the irreducible factors of x**n + 1 for an odd n, in increasing order.

    The sum of x**i over a cyclotomic coset is idempotent, and such sums tell all factors apart.

    >>> [f"{factor:b}" for factor in factors(7)]
    ['11', '1011', '1101']
    """
    found = [1 << n | 1]
    for idempotent in {sum({1 << (i << j) % n for j in range(n)}) for i in range(1, n)}:
        parts = (_gcd(factor, idempotent ^ value) for factor in found for value in (0, 1))
        found = [part for part in parts if part > 1]
    return tuple(sorted(found))


def _extended(words: Words, generator: int, rows: int) -> Words:
    """Return the linear span of `words` and the first `rows` shifts of `generator`."""
    size = words[0].nbytes
    for shift in range(rows):
        row = np.frombuffer((generator << shift).to_bytes(size, "little"), "<u8")
        words = np.concatenate([words, words ^ row])
    return words


def weights(words: Words) -> NDArray[np.int64]:
    """Return the Hamming weight of each word, which is its number of pulses."""
    return np.asarray(np.bitwise_count(words).sum(axis=1, dtype=np.int64))


def cyclic_codes(n: int, distance: int, most_dimensions: int) -> Iterator[tuple[Words, bool]]:
    """Yield each cyclic code of odd length n that is tried, and whether it has the distance.

    Every cyclic code is a direct sum of minimal ones, so codes are grown by one minimal code at a
    time. A code that has a nonzero word of weight below `distance` is not grown further.
    """

    def grow(words: Words, unused: tuple[int, ...]) -> Iterator[tuple[Words, bool]]:
        for place, factor in enumerate(unused):
            degree = factor.bit_length() - 1
            if len(words) << degree > 1 << most_dimensions:
                return
            generator = _divide(1 << n | 1, factor)[0]
            # Every shift of a low-weight word is a codeword, so a small subcode usually has one.
            for rows in sorted({min(degree, 2), degree}):
                larger = _extended(words, generator, rows)
                if not (good := bool(weights(larger[len(words) :]).min() >= distance)):
                    break
            yield larger, good
            if good:
                yield from grow(larger, unused[place + 1 :])

    return grow(np.zeros((1, -(-n // 64)), np.uint64), factors(n))


def full_orbits(n: int, words: Words) -> Iterator[int]:
    """Yield the first word of each orbit that has n distinct cyclic shifts, in the order given."""
    seen: set[int] = set()
    for row in words:
        if (word := int.from_bytes(row.astype("<u8").tobytes(), "little")) not in seen:
            shifts = {(word | word << n) >> shift & (1 << n) - 1 for shift in range(n)}
            seen |= shifts
            if len(shifts) == n:
                yield word
