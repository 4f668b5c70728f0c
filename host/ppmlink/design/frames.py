"""Wrapping some symbols in the shortest frame whose marker has a given index."""

import contextlib
import operator
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import lru_cache

from ppmlink.codes.dss.bounds import least_redundancy
from ppmlink.codes.dss.definition import Dss
from ppmlink.codes.dss.design import MAX_SLOTS, find_dss
from ppmlink.codes.dss.equivalents import ranked_equivalents
from ppmlink.codes.outcomes import NotFoundError
from ppmlink.design.modulations import Code
from ppmlink.modem.scheme import Scheme

_SHIFTS_TRIED = 5
_MOST_SLOTS_ARRANGED = 1 << 17


def shortest_frame(data_slots: int, index: int) -> int:
    """Return a lower bound on the length of a frame with these data slots and this index."""
    n = data_slots + 2 * index
    while (needed := data_slots + least_redundancy(n, index)) > n:
        n = needed
    return n


@lru_cache(maxsize=256)
def marker_around(data_slots: int, index: int, seed: int) -> Dss | None:
    """Return a marker that leaves exactly `data_slots` free, or None if the frame is too long."""
    n = shortest_frame(data_slots, index)
    while n <= MAX_SLOTS:
        needed = n + 1
        with contextlib.suppress(NotFoundError):
            # With no time budget the clock plays no part, so a design always repeats.
            found = find_dss(n, index, time_budget_s=0, seed=seed)
            needed = data_slots + found.redundancy
            if needed <= n:
                # Spare slots would stay dark anyway, and as zeros they strengthen the marker.
                spare = sorted({*range(n)} - {*found.zeros, *found.ones})[data_slots:]
                return Dss.of(n, [*found.zeros, *spare], found.ones)
        n = needed + (needed - n) // 4
    return None


@lru_cache(maxsize=256)
def arrangements(code: Code, marker: Dss, equivalents: int) -> tuple[Scheme, ...]:
    """Return schemes with this marker or an equivalent one, shortest runs first.

    Of those tried, only the Pareto front in run lengths and peak duty cycle is kept.
    """
    # Each arrangement rebuilds the codewords and the frame, so large ones get fewer tries.
    affordable = _MOST_SLOTS_ARRANGED // ((code.slots << code.bits) + 8 * marker.n)
    markers = [marker] + [
        equivalent.mapped(1, step * marker.n // _SHIFTS_TRIED)
        for equivalent in ranked_equivalents(marker, min(equivalents, affordable))
        for step in range(_SHIFTS_TRIED)
    ]
    name, modulation = f"{code.kind}-{1 << code.bits}-in-{marker.n}", code.table()
    schemes = (
        Scheme.from_dict(
            {"name": name, "sync": {"kind": "dss"} | asdict(m), "modulation": modulation}
        )
        for m in markers
    )
    return tuple(pareto_front(schemes, _runs_and_duty))


def _runs_and_duty(scheme: Scheme) -> tuple[float, ...]:
    lit, dark = scheme.longest_lit_run, scheme.longest_dark_run
    return max(lit, dark), lit, scheme.peak_duty


def pareto_front(
    schemes: Iterable[Scheme], costs: Callable[[Scheme], tuple[float, ...]]
) -> list[Scheme]:
    """Return, in order of cost, the schemes that no earlier one equals or beats in every cost."""
    kept: list[Scheme] = []
    for scheme in sorted(schemes, key=costs):
        if not any(all(map(operator.le, costs(other), costs(scheme))) for other in kept):
            kept.append(scheme)
    return kept
