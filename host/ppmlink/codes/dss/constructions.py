"""Markers that come from a formula: indices 1 and 2, and the two recursive constructions."""

from collections.abc import Iterator

import numpy as np

from ppmlink.codes.dss.bounds import ceil_sqrt
from ppmlink.codes.dss.definition import Dss
from ppmlink.codes.fields import MAX_FIELD_ORDER, galois_field, prime_power
from ppmlink.errors import InputError


def index_one_dss(n: int) -> Dss:
    """Return an optimal marker of index 1.

    The ones are a run, and the zeros are a comb whose teeth are a run's length apart and reach half
    way round the frame. Each tooth supplies as many consecutive differences as the run has slots.

    >>> index_one_dss(9)
    Dss(n=9, zeros=(3, 5), ones=(1, 2))
    """
    teeth = ceil_sqrt(n // 2)
    run = -(-(n - 1) // (2 * teeth))
    return Dss.of(n, (i * run + 1 for i in range(1, teeth + 1)), range(1, run + 1))


def index_two_dss(n: int) -> Dss:
    """Return an optimal marker of index 2: a run of ones, and a comb of zeros round the frame."""
    teeth = ceil_sqrt(n - 1)
    run = -(-(n - 1) // teeth)
    return Dss.of(n, [run + 1, *(n - i * run for i in range(teeth - 1))], range(1, run + 1))


def recursive_parameters(n: int) -> Iterator[tuple[int, int]]:
    """Yield each (q, t) for which `recursive_dss` gives n = (q**(2t+2) - 1) / (q - 1) slots."""
    q = 2
    while q**3 < n:
        t = 1
        while (length := (q ** (2 * t + 2) - 1) // (q - 1)) < n:
            t += 1
        if length == n and prime_power(q) and q ** (2 * t + 2) <= MAX_FIELD_ORDER:
            yield q, t
        q += 1


def recursive_dss(base: Dss, q: int, t: int, *, extended: bool = False) -> Dss:
    """Grow a marker over Z_n, n = (Q - 1) / (q - 1) with Q = q**(t+1), to n * (Q + 1) slots.

    Each slot becomes a copy of a relative difference set with Q elements, so the index is
    min(index * Q, 2 (q - 1) |zeros| |ones|). `extended` also lights the n slots that no copy can
    reach, which adds 2 |zeros| to the second term.
    """
    big_q = q ** (t + 1)
    if t < 1 or not prime_power(q) or base.n * (q - 1) != big_q - 1:
        raise InputError(
            f"q = {q}, t = {t} does not fit a base of {base.n} slots: q must be a prime power, "
            "t at least 1, and the base (q**(t+1) - 1) / (q - 1) slots long"
        )
    step = big_q + 1
    n = base.n * step
    exponents = np.arange(big_q * big_q - 1)
    relative = exponents[galois_field(big_q * big_q).trace(exponents, big_q) == 1] % n
    zeros, ones = (
        (relative[:, None] + step * np.array(slots)).ravel() for slots in (base.zeros, base.ones)
    )
    if extended:
        (missed,) = np.setdiff1d(np.arange(step), relative % step)
        ones = np.concatenate([ones, np.arange(missed, n, step)])
    return Dss.of(n, zeros, ones)
