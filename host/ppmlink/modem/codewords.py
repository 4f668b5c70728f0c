"""This module builds each modulation's codewords, which say which slots a symbol lights."""

import itertools
import math

import numpy as np

from ppmlink.arrays import Bits
from ppmlink.errors import InputError
from ppmlink.modem.scheme_fields import MAX_ALPHABET, Cyclic, Modulation, Mppm, Ook, check_positions

MAX_TABLE_SLOTS = 1 << 26
"""The limit on alphabet size times symbol length, which bounds the memory that a scheme takes."""

_DISTANCES_AT_ONCE = 1 << 22


def build_codewords(modulation: Modulation) -> Bits:
    """Return one row of slots for each symbol."""
    if isinstance(modulation, Cyclic):
        return _cyclic_shifts(modulation)
    if isinstance(modulation, Ook):
        symbols = np.arange(_alphabet(modulation, 1 << modulation.slots))
        return (symbols[:, np.newaxis] >> np.arange(modulation.slots) & 1).astype(np.uint8)
    pulses = modulation.pulses if isinstance(modulation, Mppm) else 1
    if pulses >= modulation.slots:
        raise InputError(
            f"modulation.pulses: {pulses} pulses in {modulation.slots} slots leave no choice of "
            f"codeword; use at most {modulation.slots - 1}"
        )
    alphabet = _alphabet(modulation, math.comb(modulation.slots, pulses))
    subsets = itertools.combinations(range(modulation.slots), pulses)
    flat = np.fromiter(itertools.chain.from_iterable(subsets), np.uint16, alphabet * pulses)
    codewords = np.zeros((alphabet, modulation.slots), np.uint8)
    symbols = np.arange(alphabet)
    for positions in flat.reshape(alphabet, pulses).T:
        codewords[symbols, positions] = 1
    return codewords


def _alphabet(modulation: Modulation, available: int) -> int:
    """Return the alphabet's size: `symbols`, or else the largest power of two up to `available`."""
    bits = available.bit_length() - 1
    alphabet = modulation.symbols or 1 << bits
    if alphabet > available:
        raise InputError(
            f"modulation.symbols: {alphabet} is more than the {available} codewords there are; "
            "lower it or leave it out"
        )
    most = min(MAX_ALPHABET, MAX_TABLE_SLOTS // modulation.slots)
    if alphabet > most:
        raise InputError(
            f"modulation.symbols: an alphabet of {modulation.symbols or f'2^{bits}'} is too large; "
            f"with {modulation.slots} slots set `symbols` to at most {most}"
        )
    return alphabet


def _cyclic_shifts(modulation: Cyclic) -> Bits:
    """Return the codewords of an EPPM, AEPPM or GEPPM code: every cyclic shift of each block."""
    slots, blocks = modulation.slots, list(modulation.blocks)
    if not blocks:
        raise InputError("modulation.blocks: is empty; list at least one block, like [[0, 1, 3]]")
    for number, block in enumerate(blocks):
        field = f"modulation.blocks[{number}]"
        check_positions(field, block, slots)
        if len(block) == slots:
            raise InputError(
                f"{field}: pulses every slot, so its shifts are duplicate codewords; leave one dark"
            )
    if modulation.kind == "aeppm" and len(blocks) == 1:
        blocks.append(tuple(set(range(slots)).difference(blocks[0])))
    codewords = np.empty((_alphabet(modulation, len(blocks) * slots), slots), np.uint8)
    for first, block in zip(range(0, len(codewords), slots), blocks, strict=False):
        twice = np.tile(np.bincount(block, minlength=slots).astype(np.uint8), 2)
        shifts = np.lib.stride_tricks.sliding_window_view(twice, slots)[:0:-1]
        codewords[first : first + slots] = shifts[: len(codewords) - first]
    _check_distinct(codewords)
    return codewords


def _check_distinct(codewords: Bits) -> None:
    slots = codewords.shape[1]
    seen: dict[bytes, int] = {}
    for symbol, packed in enumerate(np.packbits(codewords, axis=1)):
        earlier = seen.setdefault(packed.tobytes(), symbol)
        if earlier != symbol:
            raise InputError(
                f"modulation.blocks: duplicate codewords: symbol {symbol} (block {symbol // slots} "
                f"shifted by {symbol % slots}) equals symbol {earlier} (block {earlier // slots} "
                f"shifted by {earlier % slots}); change the block"
            )


def min_distance(modulation: Modulation, codewords: Bits) -> int:
    """Return the fewest slots in which two codewords differ."""
    if isinstance(modulation, Ook):
        return 1
    if not isinstance(modulation, Cyclic):
        return 2  # Equal weights, and the first two subsets differ in their last pulse alone.
    # Any pair can be rotated, within the alphabet, until one of the two is an unshifted block.
    slots = modulation.slots
    blocks = codewords[::slots].astype(np.float32)
    step = _DISTANCES_AT_ONCE // max(len(blocks), slots)
    least = slots
    for first in range(0, len(codewords), step):
        words = codewords[first : first + step].astype(np.float32)
        distances = words @ (1 - 2 * blocks).T + blocks.sum(axis=1)
        least = min(least, int(distances.min(where=distances > 0, initial=slots)))
    return least
