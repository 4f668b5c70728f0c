"""A frame's layout says which slots belong to the marker, and which to each symbol."""

from dataclasses import dataclass, replace

import numpy as np

from ppmlink.arrays import Bits, Integers, cyclic_correlation, read_only
from ppmlink.codes.dss import definition as dss
from ppmlink.errors import InputError
from ppmlink.modem.scheme_fields import (
    MAX_FRAME_SLOTS,
    DssFields,
    GuardSync,
    Marker,
    Sync,
    check_positions,
)


@dataclass(frozen=True, eq=False)
class Layout:
    """The slot numbers of a frame's parts. Slots that are in none of the arrays stay dark."""

    frame_slots: int
    zeros: Integers
    ones: Integers
    data_slots: Integers
    """The slots that carry data, with one row for each symbol of the frame."""
    guards: Integers
    """The dark slots after each symbol. Where they serve for sync, they are among `zeros` too."""


def build_layout(sync: Sync, frame: DssFields | None, codewords: Bits, guard_slots: int) -> Layout:
    """Lay out the `[sync]` table, inside the `[frame]` table if there is one."""
    symbol_slots = codewords.shape[1]
    nothing, guards = np.empty(0, np.int64), symbol_slots + np.arange(guard_slots)
    layout = Layout(
        symbol_slots + guard_slots, nothing, nothing, np.arange(symbol_slots)[np.newaxis], guards
    )
    if isinstance(sync, DssFields):
        layout = _inside_dss(
            "sync", sync, layout, "a guarded symbol" if guard_slots else "a symbol"
        )
    elif isinstance(sync, Marker):
        layout = _after_marker(sync, codewords, guard_slots)
    elif isinstance(sync, GuardSync):
        _check_guard(codewords, guard_slots)
        layout = replace(layout, zeros=guards)
    elif frame is not None:
        raise InputError('frame: needs inner frames, but sync.kind is "none"; remove one of them')
    if frame is not None:
        layout = _inside_dss("frame", frame, layout, "an inner frame")
    read_only(layout.data_slots)
    return layout


def _inside_dss(table: str, marker: DssFields, inner: Layout, inner_name: str) -> Layout:
    """Fill the free slots of a DSS with as many copies of `inner` as fit."""
    check_positions(f"{table}.zeros", marker.zeros, marker.n)
    check_positions(f"{table}.ones", marker.ones, marker.n)
    if both := set(marker.zeros) & set(marker.ones):
        raise InputError(
            f"{table}.zeros and {table}.ones overlap: slot {min(both)} is in both; keep it in one"
        )
    differences = dss.outer_differences(marker.n, marker.zeros, marker.ones)[1:]
    if differences.min() == 0:
        raise InputError(
            f"{table}.zeros and {table}.ones have index 0: no zero and one are "
            f"{differences.argmin() + 1} apart, so data can imitate the marker at that shift; "
            f"`ppmlink dss {marker.n} 1` gives sets that work"
        )
    free = np.delete(np.arange(marker.n), marker.zeros + marker.ones)
    copies = len(free) // inner.frame_slots
    if copies == 0:
        raise InputError(
            f"{table}.n: no room for {inner_name} of {inner.frame_slots} slots: the marker leaves "
            f"{len(free)} of {marker.n} slots free; use a longer frame or fewer slots"
        )
    places = free[: copies * inner.frame_slots].reshape(copies, -1)
    return Layout(
        frame_slots=marker.n,
        zeros=np.sort(np.append(marker.zeros, places[:, inner.zeros])),
        ones=np.sort(np.append(marker.ones, places[:, inner.ones])),
        data_slots=places.take(inner.data_slots, axis=1).reshape(-1, inner.data_slots.shape[1]),
        guards=places[:, inner.guards].ravel(),
    )


def guard_lead(codewords: Bits, guard_slots: int) -> float:
    """Return the fewest pulses, on average, that a wrong alignment puts in the guard slots."""
    guard = np.append(np.zeros(codewords.shape[1]), np.ones(guard_slots))
    pulses = cyclic_correlation(codewords.sum(axis=0), guard, len(guard))
    return round(float(pulses[1:].min())) / len(codewords)


def _check_guard(codewords: Bits, guard_slots: int) -> None:
    """Refuse guard slots that cannot show where a symbol begins."""
    if not guard_slots:
        raise InputError(
            'modulation.guard_slots: is needed for sync.kind "guard"; give at least 1. '
            "A quarter of `slots` is usual"
        )
    if not guard_lead(codewords, guard_slots):
        raise InputError(
            f"modulation.symbols: no codeword lights slot {codewords.any(axis=0).argmin()}, so the "
            "guard slots cannot be told from their neighbours; use more symbols or fewer slots"
        )


def _after_marker(marker: Marker, codewords: Bits, guard_slots: int) -> Layout:
    """Lay out a conventional frame, in which a fixed preamble is followed by the data symbols."""
    alphabet, symbol_slots = codewords.shape
    if not marker.sequence:
        raise InputError("sync.sequence: is empty; list at least one symbol")
    if max(marker.sequence) >= alphabet:
        raise InputError(
            f"sync.sequence: symbol {max(marker.sequence)} is not in the alphabet; "
            f"use 0 to {alphabet - 1}"
        )
    frame_slots = (len(marker.sequence) + marker.every) * (symbol_slots + guard_slots)
    if frame_slots > MAX_FRAME_SLOTS:
        raise InputError(
            f"sync.every: the frame would have {frame_slots} slots, and the limit is "
            f"{MAX_FRAME_SLOTS}; send the marker more often"
        )
    rows = np.arange(frame_slots).reshape(-1, symbol_slots + guard_slots)
    places = rows[:, :symbol_slots]
    preamble, lit = places[: len(marker.sequence)], codewords[list(marker.sequence)] > 0
    if lit.all() or not lit.any():
        raise InputError("sync.sequence: needs both lit and dark slots; choose other symbols")
    return Layout(
        frame_slots=frame_slots,
        zeros=preamble[~lit],
        ones=preamble[lit],
        data_slots=places[len(preamble) :].copy(),
        guards=rows[:, symbol_slots:].ravel(),
    )


def longest_run(layout: Layout, codewords: Bits, level: int) -> int:
    """Return the most slots in a row that any payload can hold at `level`, across frames.

    OOK without a marker can stay at one level for ever, and the result is then three frames.
    """
    n, symbol_slots = layout.frame_slots, codewords.shape[1]
    # A run that covers slot t must end before slot ends[t]. The value 3 * n means no such bound.
    ends = np.arange(n) if level else np.full(n, 3 * n)
    ends[layout.ones] = 3 * n if level else layout.ones
    reach = np.zeros(len(codewords), np.int64)
    for slot in reversed(range(symbol_slots)):
        reach = (reach + 1) * (codewords[:, slot] == level)
        end = slot + int(reach.max())
        ends[layout.data_slots[:, slot]] = (
            layout.data_slots[:, end] if end < symbol_slots else 3 * n
        )
    first_end = np.minimum.accumulate(np.append(ends, ends + n)[::-1])[::-1]
    return int((first_end[:n] - np.arange(n)).max())
