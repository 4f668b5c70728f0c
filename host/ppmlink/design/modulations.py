"""The modulations worth considering for a number of bits and a minimum distance."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from ppmlink.codes.difference_sets import known_sets
from ppmlink.codes.ooc.definition import Block, correlation, johnson_bound
from ppmlink.codes.ooc.design import find_ooc
from ppmlink.codes.outcomes import NotFoundError
from ppmlink.design.cyclic_blocks import cyclic_blocks
from ppmlink.errors import InputError
from ppmlink.modem.codewords import MAX_TABLE_SLOTS
from ppmlink.modem.scheme_fields import MAX_SYMBOL_SLOTS

_MOST_PULSES_SEARCHED = 12
_MOST_BLOCKS_SEARCHED = 1024
_LENGTHS_TRIED = 12


@dataclass(frozen=True)
class Code:
    """A modulation with 2**bits symbols. `pulses` is that of its brightest codeword."""

    kind: str
    bits: int
    slots: int
    pulses: int
    blocks: tuple[Block, ...] = ()

    def table(self) -> dict[str, Any]:
        """Return the `[modulation]` table of a scheme file."""
        table: dict[str, Any] = {"kind": self.kind, "slots": self.slots, "symbols": 1 << self.bits}
        if self.kind == "mppm":
            table["pulses"] = self.pulses
        if self.blocks:
            table["blocks"] = self.blocks
        return table


def _longest_symbol(bits: int) -> int:
    """Return the most slots that a symbol may have if its codeword table is to fit."""
    return min(MAX_SYMBOL_SLOTS, MAX_TABLE_SLOTS >> bits)


def _uncoded(bits: int, density: float) -> Iterator[Code]:
    """Yield the shortest PPM or multipulse PPM for each weight that shortens the symbol."""
    lengths = range(_longest_symbol(bits) + 1)
    shortest = len(lengths)
    for pulses in range(1, bits + 1):
        slots = bisect.bisect_left(lengths, 1 << bits, key=lambda q: math.comb(q, pulses))
        slots = max(slots, math.ceil(pulses / density))
        if slots < shortest:
            shortest = slots
            yield Code("ppm" if pulses == 1 else "mppm", bits, slots, pulses)


def _from_one_set(bits: int, distance: int) -> Iterator[Code]:
    """Yield the shortest code from one difference set's shifts, without and with complements."""
    symbols = 1 << bits
    for with_complement, least in ((False, symbols), (True, symbols // 2)):
        least = max(least, 2 * distance - 2)
        most = symbols - 1 if with_complement else _longest_symbol(bits)
        for v in range(least, min(most, _longest_symbol(bits)) + 1):
            codes = []
            for _, block in known_sets(v):
                k, overlap = len(block), correlation(v, [block])
                apart = 2 * (k - overlap)
                if not with_complement and apart >= distance:
                    kind = "eppm" if k * (k - 1) == overlap * (v - 1) else "geppm"
                    codes.append(Code(kind, bits, v, k, (block,)))
                # A known set's overlaps differ by at most 1, so the least is the mean's floor.
                opposite = v - 2 * (k - k * (k - 1) // (v - 1))
                if with_complement and min(apart, opposite) >= distance:
                    codes.append(Code("aeppm", bits, v, max(k, v - k), (block,)))
            if codes:
                yield min(codes, key=lambda code: code.pulses)
                break


def _from_blocks(bits: int, pulses: int, overlap: int, density: float) -> Code | None:
    """Return a short optical orthogonal code with enough blocks, if a brief search finds one."""
    symbols, lengths = 1 << bits, range(_longest_symbol(bits) + 1)
    slots = bisect.bisect_left(
        lengths,
        symbols,
        lo=max(2 * pulses, math.ceil(pulses / density)),
        key=lambda v: v * johnson_bound(v, pulses, overlap),
    )
    for attempt in range(_LENGTHS_TRIED):
        wanted = -(-symbols // slots)
        if slots not in lengths or wanted > _MOST_BLOCKS_SEARCHED:
            break
        try:
            found = find_ooc(slots, pulses, overlap, time_budget_s=0, enough=wanted)
            if found.interrupted:
                raise KeyboardInterrupt
            blocks = found.blocks
        except (InputError, NotFoundError):
            blocks = ()
        if len(blocks) >= wanted:
            return Code("geppm", bits, slots, pulses, tuple(blocks[:wanted]))
        slots += 1 + slots * attempt // 32
    return None


@cache
def candidate_codes(
    bits: int, distance: int, density: float = 1.0, *, short_runs: bool = False
) -> tuple[Code, ...]:
    """Return codes of at least this distance, with at most `density` of a symbol's slots lit.

    With `short_runs`, a cyclic code is also offered by those of its words whose runs are shortest.
    """
    codes = list(_uncoded(bits, density)) if distance <= 2 else []
    # More overlap gives more codewords for the length, which a large alphabet needs.
    for overlap in range(1, max(3, bits // 2) + 1) if distance > 2 else ():
        pulses = overlap + (distance + 1) // 2
        if pulses <= _MOST_PULSES_SEARCHED and (
            code := _from_blocks(bits, pulses, overlap, density)
        ):
            codes.append(code)
    # One set gives a distance of about half the alphabet, which may be far more than is wanted.
    if density >= 0.5 and (not codes or 1 << bits <= 16 * distance):
        codes += _from_one_set(bits, distance)
    for for_runs in {False, short_runs} if distance > 2 else ():
        if found := cyclic_blocks(bits, distance, density, short_runs=for_runs):
            slots, blocks = found
            codes.append(Code("geppm", bits, slots, max(map(len, blocks)), blocks))
    return tuple(code for code in codes if code.pulses <= density * code.slots)
