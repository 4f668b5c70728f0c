"""Optimal codes from the lines and circles of finite geometries.

The points are the powers of a primitive element α, so multiplying by α is a cyclic shift.
Two lines meet in at most one point; one line from each full orbit is therefore a code.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.codes.fields import MAX_FIELD_ORDER, Field, galois_field, prime_power
from ppmlink.codes.ooc.definition import Block


def affine_spaces(v: int) -> Iterator[tuple[int, int]]:
    """Yield each (q, t) with v = q**t - 1, q a prime power and t >= 2."""
    if found := prime_power(v + 1):
        p, degree = found
        yield from ((p ** (degree // t), t) for t in range(2, degree + 1) if degree % t == 0)


def projective_spaces(v: int) -> Iterator[tuple[int, int]]:
    """Yield each (q, t) with v = (q**(t + 1) - 1)/(q - 1) and t >= 2, within the field limit."""
    for q in range(2, math.isqrt(v) + 1):
        order = v * (q - 1) + 1
        t = round(math.log(order, q)) - 1
        if q ** (t + 1) == order <= MAX_FIELD_ORDER and prime_power(q):
            yield q, t


def affine_lines(q: int, t: int) -> list[Block]:
    """Return the (q**t - 1, q, 1) code of the lines of AG(t, q) that miss the origin."""
    field = galois_field(q**t)
    v = field.order - 1
    minus_one = field.characteristic - 1

    def line(d: int) -> Integers:
        direction = field.log[field.add(field.power(d), minus_one)]
        others = field.log[field.add(1, field.power(direction + _scalars(field, q)))]
        return np.append(others, 0)

    return _orbits(v, line, skip_multiples_of=v // (q - 1))


def projective_lines(q: int, t: int) -> list[Block]:
    """Return the ((q**(t + 1) - 1)/(q - 1), q + 1, 1) code of the lines of PG(t, q)."""
    field = galois_field(q ** (t + 1))
    v = (field.order - 1) // (q - 1)

    def line(d: int) -> Integers:
        others = field.log[field.add(1, field.power(d + _scalars(field, q)))] % v
        return np.append(others, (0, d))

    # For odd t the subfield GF(q²) is a line, and its orbit is short.
    return _orbits(v, line, skip_multiples_of=v // (q + 1) if t % 2 else v)


def circles(q: int) -> list[Block]:
    """Return Chung and Kumar's (q**2 - 1, q + 1, 2) code: circles about 1 that miss the origin.

    A circle is the points of GF(q²) at one norm from its centre; two meet in at most two points.
    """
    field = galois_field(q * q)
    unit_circle = np.arange(0, q * q - 1, q - 1)
    radii = np.arange(1, q - 1)[:, None]
    points = field.log[field.add(1, field.power(radii + unit_circle))]
    return [tuple(circle) for circle in points.tolist()]


def _scalars(field: Field, q: int) -> Integers:
    """Return the logarithms of the nonzero elements of the subfield GF(q)."""
    return np.arange(0, field.order - 1, (field.order - 1) // (q - 1))


def _orbits(v: int, line: Callable[[int], Integers], skip_multiples_of: int) -> list[Block]:
    """Return the line through points 0 and d, for each difference d that no earlier line has."""
    covered = np.arange(v) % skip_multiples_of == 0
    blocks = []
    for d in range(1, v):
        if not covered[d]:
            points = line(d)
            covered[points[:, None] - points] = True
            blocks.append(tuple(points.tolist()))
    return blocks
