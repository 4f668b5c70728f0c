"""Finite fields as logarithm tables, and the little number theory that they need.

Trial division serves for every size allowed here, and spares users an algebra library.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Integers
from ppmlink.errors import InputError

MAX_FIELD_ORDER = 1 << 22
_TABLE_ROWS_AT_ONCE = 4096


def factorize(n: int) -> dict[int, int]:
    """Return the exponent of each prime factor of n, in increasing order of the primes."""
    exponents: dict[int, int] = {}
    divisor = 2
    while divisor * divisor <= n:
        if n % divisor:
            divisor += 1
        else:
            exponents[divisor] = exponents.get(divisor, 0) + 1
            n //= divisor
    if n > 1:
        exponents[n] = exponents.get(n, 0) + 1
    return exponents


def is_prime(n: int) -> bool:
    """Return True if n is prime."""
    return factorize(n) == {n: 1}


def prime_power(n: int) -> tuple[int, int] | None:
    """Return (p, k) if n = p**k for a prime p and k >= 1, and otherwise None."""
    exponents = factorize(n)
    return exponents.popitem() if len(exponents) == 1 else None


@dataclass(frozen=True, eq=False)
class Field:
    """GF(p**degree) with a primitive element α; `galois_field` builds one.

    An element is an integer whose base-p digits are its coefficients of 1, α, α², ...
    so the elements of a prime field are the usual residues.
    """

    characteristic: int
    degree: int
    antilog: Integers
    """antilog[i] = α**i for 0 <= i < order - 1."""
    log: Integers
    """log[α**i] = i, and log[0] = -1."""

    @property
    def order(self) -> int:
        """The number of elements."""
        return len(self.log)

    def power(self, exponents: ArrayLike) -> Integers:
        """Return α raised to each of these exponents, which may be any integers."""
        return self.antilog[np.asarray(exponents, dtype=np.int64) % (self.order - 1)]

    def add(self, a: ArrayLike, b: ArrayLike) -> Integers:
        """Return the field sums of `a` and `b`, element by element."""
        left, right = np.asarray(a, dtype=np.int64), np.asarray(b, dtype=np.int64)
        p = self.characteristic
        if p == 2:
            return left ^ right
        places = [p**digit for digit in range(self.degree)]
        return np.asarray(sum((left // place + right // place) % p * place for place in places))

    def trace(self, exponents: ArrayLike, subfield_order: int) -> Integers:
        """Return the trace of α**i down to a subfield, for each exponent i."""
        conjugate = np.asarray(exponents, dtype=np.int64) % (self.order - 1)
        total = self.power(conjugate)
        reached = subfield_order
        while reached < self.order:
            conjugate = conjugate * subfield_order % (self.order - 1)
            total = self.add(total, self.power(conjugate))
            reached *= subfield_order
        return total


@functools.lru_cache(maxsize=8)
def galois_field(order: int) -> Field:
    """Return the field of this order. In a prime field, α is the least primitive root.

    >>> galois_field(8).antilog.tolist()
    [1, 2, 4, 3, 6, 7, 5]
    """
    if order > MAX_FIELD_ORDER:
        raise InputError(f"a field of order {order} is past the limit of {MAX_FIELD_ORDER}")
    if (found := prime_power(order)) is None:
        raise InputError(f"no field has order {order}; the order must be a power of a prime")
    p, degree = found
    antilog = _powers(_primitive_matrix(p, degree), p)
    log = np.full(order, -1, dtype=np.int64)
    log[antilog] = np.arange(order - 1)
    antilog.flags.writeable = log.flags.writeable = False
    return Field(p, degree, antilog, log)


def _primitive_matrix(p: int, degree: int) -> Integers:
    """Return the first companion matrix of order p**degree - 1, which multiplies by α."""
    period = p**degree - 1
    shorter = [period // prime for prime in factorize(period)]
    identity = np.eye(degree, dtype=np.int64)
    matrix = np.eye(degree, k=1, dtype=np.int64)
    # x**degree = constant is never primitive in an extension field.
    for reduction in range(1 if degree == 1 else p, period + 1):
        matrix[-1] = reduction // p ** np.arange(degree) % p
        if np.array_equal(_matrix_power(matrix, period, p), identity) and not any(
            np.array_equal(_matrix_power(matrix, exponent, p), identity) for exponent in shorter
        ):
            return matrix
    raise AssertionError("every finite field has a primitive element")


def _matrix_power(matrix: Integers, exponent: int, p: int) -> Integers:
    result = np.eye(len(matrix), dtype=np.int64)
    for bit in f"{exponent:b}":
        result = result @ result % p
        if bit == "1":
            result = result @ matrix % p
    return result


def _powers(matrix: Integers, p: int) -> Integers:
    """Return α**0, α**1, ... as integers, where `matrix` multiplies a row of digits by α."""
    period = p ** len(matrix) - 1
    digits = np.eye(1, len(matrix), dtype=np.int64)
    while len(digits) < min(period, _TABLE_ROWS_AT_ONCE):
        digits = np.vstack([digits, digits @ matrix % p])
        matrix = matrix @ matrix % p
    places = p ** np.arange(len(matrix))
    pieces = []
    for _ in range(0, period, len(digits)):
        pieces.append(digits @ places)
        digits = digits @ matrix % p
    return np.concatenate(pieces)[:period]
