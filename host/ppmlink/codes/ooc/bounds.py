"""Proved limits on the size of an optical orthogonal code, some below the Johnson bound."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ppmlink.codes.fields import factorize
from ppmlink.codes.ooc.definition import johnson_bound


class SizeBound(NamedTuple):
    """No code has more than `blocks` blocks, by the argument named in `proof`."""

    blocks: int
    proof: str


def size_limit(v: int, k: int, lam: int) -> SizeBound:
    """Return the tightest known upper bound on the number of blocks, for 0 <= λ < k <= v/2."""
    return min(_limits(v, k, lam), key=lambda limit: limit.blocks)


def _limits(v: int, k: int, lam: int) -> Iterator[SizeBound]:
    """Yield every upper bound that applies to these parameters."""
    johnson = johnson_bound(v, k, lam)
    yield SizeBound(johnson, "the Johnson bound")
    # With t blocks a codeword meets the other tv - 1 in k(tk - 1) slots, at most λ for each.
    if k * k > lam * v:
        yield SizeBound((k - lam) // (k * k - lam * v), "the mean correlation")
    # Centred codewords then meet at right angles or wider, and at most 2(v - 1) such fit.
    if k * k == lam * v:
        yield SizeBound(1, "the Rankin bound")
    if k * (k - 1) == lam * (v - 1) and _fails_mann_test(v, k - lam):
        yield SizeBound(0, "Mann's test for difference sets")
    if lam == 1 and v % 2 == 0 and johnson and not _parities_fit(v, k, johnson):
        yield SizeBound(johnson - 1, "the count of odd differences")


def _fails_mann_test(v: int, order: int) -> bool:
    """Return True if Mann's test rules out a cyclic difference set of this order, k - λ.

    If some power of a prime is -1 modulo a divisor of v, that prime must divide the order an even
    number of times.
    """
    return any(
        divisor == 2 or any(pow(prime, j, divisor) == divisor - 1 for j in range(divisor))
        for prime, exponent in factorize(order).items()
        if exponent % 2
        for divisor in factorize(v)
    )


def _parities_fit(v: int, k: int, blocks: int) -> bool:
    """Return True if `blocks` blocks can share out the odd and the even differences of an even v.

    A block with a odd slots takes a(k - a) odd differences, and the rest of its differences are
    even. This test is why a code of weight 3 has one block fewer at v ≡ 14, 20 (mod 24).
    """
    differences = (v - 1) // 2
    odd = (differences + 1) // 2
    fewest_odd = max(0, blocks * math.comb(k, 2) - (differences - odd))
    totals = 1  # bit s is set if the blocks so far can take s odd differences
    for _ in range(blocks):
        before = totals
        for a in range(1, k // 2 + 1):
            totals |= before << a * (k - a)
    return bool((totals & ((2 << odd) - 1)) >> fewest_odd)
