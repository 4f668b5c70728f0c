"""Choosing among equivalent markers.

Multiplying a marker by a unit modulo n, shifting it or swapping its sets keeps its index. The
choice still matters, because long runs shift the baseline of an AC-coupled receiver, and every
pulse costs optical power.
"""

import math

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.codes.dss.definition import Dss

_MOST_SLOTS_MAPPED = 1 << 20


def _runs_and_gaps(n: int, slots: tuple[int, ...], units: Integers) -> tuple[Integers, Integers]:
    """Return the longest cyclic run and the widest gap of the set multiplied by each unit."""
    mapped = np.sort(units[:, None] * np.array(slots) % n, axis=1)
    steps = np.tile(np.diff(mapped, axis=1, append=mapped[:, :1] + n), 2)
    places = np.arange(steps.shape[1])
    last_break = np.maximum.accumulate(np.where(steps > 1, places, -1), axis=1)
    return (places - last_break).max(axis=1) + 1, steps.max(axis=1)


def ranked_equivalents(marker: Dss, count: int) -> list[Dss]:
    """Return the best `count` equivalent markers, each shifted to start with a pulse.

    They are ranked by longest run, then pulses, then longest lit run, then the widest gap between
    pulses. A very long frame tries an even sample of the units.
    """
    n = marker.n
    # A unit and its negative give mirror images.
    units = np.array([u for u in range(1, n // 2 + 1) if math.gcd(u, n) == 1])
    units = units[:: 1 + len(units) * marker.redundancy // _MOST_SLOTS_MAPPED]
    ways = (marker, marker.swapped())
    runs, gaps = zip(*(_runs_and_gaps(n, way.ones, units) for way in ways), strict=True)
    longest = np.tile(np.maximum(*runs), 2)
    pulses = np.repeat([len(way.ones) for way in ways], len(units))
    order = np.lexsort((np.concatenate(gaps), np.concatenate(runs), pulses, longest))
    chosen = [(ways[i // len(units)], int(units[i % len(units)])) for i in order[:count]]
    return [way.mapped(unit, -min(unit * x % n for x in way.ones)) for way, unit in chosen]
