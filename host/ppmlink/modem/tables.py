"""These tables hold the maximum-likelihood decision for every pattern of a short hard symbol."""

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, Flags, Integers
from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme

MAX_TABLE_SYMBOL_SLOTS = 16
TIE_BIT = 15

_SYMBOL_BITS = 16
_SYMBOL_MASK = (1 << _SYMBOL_BITS) - 1
_UNREACHED = 1 << 62


def decode_table(scheme: Scheme) -> NDArray[np.uint16]:
    """Return `symbol | tie << 15` for each received pattern, whose bit i is the symbol's slot i.

    The symbol is that of the nearest codeword, and the lowest of them when there is a tie.
    """
    if scheme.symbol_slots > MAX_TABLE_SYMBOL_SLOTS or scheme.alphabet > 1 << TIE_BIT:
        raise InputError(
            f"a decoding table holds up to {1 << TIE_BIT} symbols of up to "
            f"{MAX_TABLE_SYMBOL_SLOTS} slots, and this scheme has {scheme.alphabet} of "
            f"{scheme.symbol_slots}; decode on the host"
        )
    symbols, ties = cheapest_codewords(scheme.codewords, miss_cost=1, false_cost=1)
    return (symbols | ties.astype(np.int64) << TIE_BIT).astype(np.uint16)


def cheapest_codewords(
    codewords: Bits, *, miss_cost: int, false_cost: int
) -> tuple[Integers, Flags]:
    """For every received pattern, return the lowest symbol of least cost and whether it is tied.

    A codeword costs `miss_cost` for each of its pulses that the pattern lacks, and `false_cost`
    for each pulse that only the pattern has. Costs add slot by slot, so relaxing one slot at a
    time finds every minimum in Q * 2**Q steps, however many codewords there are.
    """
    alphabet, slots = codewords.shape
    patterns = codewords @ (1 << np.arange(slots))
    # Each key holds a cost in its high bits and a symbol in its low bits. The second row numbers
    # the symbols backwards, so the two minima give the lowest and the highest of the cheapest
    # symbols. They differ exactly when there is a tie.
    keys = np.full((2, 1 << slots), _UNREACHED, np.int64)
    keys[:, patterns] = np.arange(alphabet), _SYMBOL_MASK - np.arange(alphabet)
    for slot in range(slots):
        pairs = keys.reshape(-1, 2, 1 << slot)
        dark, lit = pairs[:, 0], pairs[:, 1]
        missed, added = lit + (miss_cost << _SYMBOL_BITS), dark + (false_cost << _SYMBOL_BITS)
        np.minimum(dark, missed, out=dark)
        np.minimum(lit, added, out=lit)
    lowest, highest = keys[0] & _SYMBOL_MASK, _SYMBOL_MASK - (keys[1] & _SYMBOL_MASK)
    return lowest, lowest != highest
