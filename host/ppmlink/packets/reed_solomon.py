"""Reed-Solomon codes of up to 255 bytes, with errors and erasures, many words at a time.

The libraries that correct errors, rather than erasures alone, decode one word at a time in
Python, far slower than a noisy link delivers them. The tests check this module against one.
The field is GF(2)[x]/(0x11D), the roots are 1, α, α², ..., and the first byte is the highest power.
A shorter word stands for one of 255 bytes that begins with zeros.
"""

import functools
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ppmlink.codes.fields import galois_field

Bytes = NDArray[np.uint8]
_Scalar = TypeVar("_Scalar", bound=np.generic)

LENGTH = 255
_WORDS_AT_ONCE = 128

_FIELD = galois_field(256)
_PRODUCTS = _FIELD.power(_FIELD.log[:, None] + _FIELD.log).astype(np.uint8)
_PRODUCTS[0] = _PRODUCTS[:, 0] = 0
_INVERSES = _FIELD.power(-_FIELD.log).astype(np.uint8)
_DEGREES = np.arange(LENGTH)[::-1]
_LOCATIONS = _FIELD.power(_DEGREES).astype(np.uint8)


def _times(a: Bytes, b: Bytes) -> Bytes:
    """Multiply bytes elementwise in GF(256)."""
    return _PRODUCTS.take(a.astype(np.uint16) << 8 | b)


class _Matrix:
    """A matrix over GF(256), for fast products with many vectors.

    All 256 multiples of each row are stored, so a product is only look-ups and XORs of 64-bit
    words.
    """

    def __init__(self, entries: NDArray[np.integer]) -> None:
        rows, self._columns = entries.shape
        padded = np.pad(entries, ((0, 0), (0, -self._columns % 8)))
        multiples = np.ascontiguousarray(_PRODUCTS[padded].transpose(0, 2, 1))
        self._multiples = multiples.reshape(rows * 256, -1).view(np.uint64)

    def apply(self, vectors: Bytes) -> Bytes:
        terms = self._multiples.take(vectors.T + 256 * np.arange(vectors.shape[1])[:, None], axis=0)
        sums: Bytes = np.bitwise_xor.reduce(terms, axis=0).view(np.uint8)
        return sums[:, : self._columns]


class ReedSolomon:
    """The code with `parity` check bytes. It repairs a word if 2·errors + erasures ≤ parity."""

    def __init__(self, parity: int) -> None:
        self.parity = parity
        self._syndromes = _Matrix(_FIELD.power(np.outer(_DEGREES, np.arange(parity))))
        self._at_each_location = _Matrix(_FIELD.power(-np.outer(np.arange(parity + 1), _DEGREES)))

    @functools.cached_property
    def _checks(self) -> _Matrix:
        """Row i is the remainder of data byte i's power of x, divided by the generator."""
        roots = _FIELD.power(np.arange(self.parity)).astype(np.uint8)
        generator = _with_factors(roots[None], self.parity)[0, 1:]
        remainders = [generator]
        while len(remainders) < LENGTH - self.parity:
            last = remainders[-1]
            remainders.append(np.pad(last[1:], (0, 1)) ^ _PRODUCTS[last[0], generator])
        return _Matrix(np.array(remainders[::-1]))

    def encode(self, data: Bytes) -> Bytes:
        """Append the check bytes to each row of at most 255 - parity bytes."""
        return np.hstack([data, self._checks.apply(_widened(data, LENGTH - self.parity))])

    def decode(self, words: Bytes, erased: NDArray[np.bool_]) -> Bytes:
        """Repair each row. One that is past repair comes back wrong, so it needs a checksum."""
        size = words.shape[1]
        words, erased = _widened(words, LENGTH), _widened(erased, LENGTH)
        repaired = words.copy()
        correctable = np.flatnonzero(erased.sum(axis=1) <= self.parity)
        for start in range(0, len(correctable), _WORDS_AT_ONCE):
            rows = correctable[start : start + _WORDS_AT_ONCE]
            syndromes = self._syndromes.apply(words[rows])
            if (damaged := syndromes.any(axis=1)).any():
                rows = rows[damaged]
                repaired[rows] ^= self._errors(syndromes[damaged], erased[rows])
        return repaired[:, LENGTH - size :]

    def _errors(self, syndromes: Bytes, erased: NDArray[np.bool_]) -> Bytes:
        """Return the error value at each byte, by a Chien search and Forney's formula."""
        locator = self._locator(syndromes, erased)
        terms = int(np.flatnonzero(locator.any(axis=0))[-1]) + 1
        locator = locator[:, :terms]
        evaluator = np.zeros_like(locator[:, :-1])
        for i in range(terms - 1):
            evaluator[:, i:] ^= _times(locator[:, i, None], syndromes[:, : terms - 1 - i])
        evaluate = self._at_each_location.apply
        odd_part = evaluate(locator * (np.arange(terms) % 2 == 1))
        errors = _times(evaluate(evaluator), _INVERSES[odd_part])
        errors[evaluate(locator) != 0] = 0
        return errors

    def _locator(self, syndromes: Bytes, erased: NDArray[np.bool_]) -> Bytes:
        """Return the errata locator, by Berlekamp-Massey started from the erasure locator."""
        erasures = erased.sum(axis=1)
        locations = np.sort(_LOCATIONS * erased, axis=1)[:, LENGTH - erasures.max() :]
        locator = _with_factors(locations, self.parity)
        correction, length = locator.copy(), erasures.copy()
        for step in range(erasures.min(), self.parity):
            started = erasures <= step
            terms = _times(locator[:, : step + 1], syndromes[:, step::-1])
            discrepancy = (np.bitwise_xor.reduce(terms, axis=1) * started)[:, None]
            correction[started, 1:] = correction[started, :-1]
            correction[started, 0] = 0
            wrong = np.flatnonzero(discrepancy)
            grows = wrong[2 * length[wrong] <= step + erasures[wrong]]
            change = _times(discrepancy[wrong], correction[wrong])
            correction[grows] = _times(_INVERSES[discrepancy[grows]], locator[grows])
            length[grows] = step + 1 + erasures[grows] - length[grows]
            locator[wrong] ^= change
        return locator


def _widened(rows: NDArray[_Scalar], size: int) -> NDArray[_Scalar]:
    """Return the rows with zeros put before them, so that each has `size` entries."""
    return np.hstack([np.zeros((len(rows), size - rows.shape[1]), rows.dtype), rows])


def _with_factors(locations: Bytes, degree: int) -> Bytes:
    """Return for each row the product of all (1 + location·x), lowest power first."""
    product = np.zeros((len(locations), degree + 1), dtype=np.uint8)
    product[:, 0] = 1
    for i in range(locations.shape[1]):
        product[:, 1 : i + 2] ^= _times(locations[:, i, None], product[:, : i + 1])
    return product


@functools.lru_cache(maxsize=16)
def reed_solomon(parity: int) -> ReedSolomon:
    """Return the code with this many check bytes. It is cached, as its tables are slow to build."""
    return ReedSolomon(parity)
