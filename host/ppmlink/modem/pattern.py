"""Pseudo-random test patterns, which a receiver can check without hearing from the sender."""

import hashlib

import numpy as np

from ppmlink.arrays import Bits, Integers
from ppmlink.errors import InputError

TAPS = {7: 6, 15: 14, 23: 18, 31: 28}
DEFAULT_ORDER = 23


def _period(order: int) -> int:
    if order not in TAPS:
        raise InputError(f"there is no PRBS-{order}; use {', '.join(map(str, TAPS))}")
    return (1 << order) - 1


def start_state(order: int, seed: int) -> int:
    """Return a nonzero state that looks unrelated to those of nearby seeds."""
    digest = hashlib.sha256(str(seed).encode()).digest()
    return int.from_bytes(digest, "little") % _period(order) + 1


class Prbs:
    """The maximal-length sequence b[i] = b[i - order] ^ b[i - tap], not inverted.

    `state` holds the next `order` bits of output, the first in bit 0; it starts as all ones.

    >>> Prbs(7).bits(16).tolist()
    [1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 0, 0]
    """

    def __init__(self, order: int = DEFAULT_ORDER, state: int | None = None) -> None:
        self.order = order
        self.period = _period(order)
        self.state = self.period if state is None else int(state)
        if not 1 <= self.state <= self.period:
            raise InputError(f"a PRBS-{order} state is from 1 to {self.period}, not {state}")

    def bits(self, count: int) -> Bits:
        """Return the next `count` bits."""
        packed = self._peek(count)
        self._consume(packed, count)
        return np.unpackbits(packed, count=count, bitorder="little")

    def symbols(self, count: int, alphabet: int) -> Integers:
        """Return the next `count` symbols.

        Each takes ceil(log2(alphabet)) bits, the first of them its lowest. Values outside the
        alphabet are skipped, so that all symbols are equally likely.
        """
        width = (alphabet - 1).bit_length()
        if alphabet == 1 << width:
            packed = self._peek(count * width)
            self._consume(packed, count * width)
            return _fields(packed, count, width)
        parts = [np.empty(0, np.int64)]
        while count > 0:
            tries = (count << width) // alphabet + 64
            packed = self._peek(tries * width)
            values = _fields(packed, tries, width)
            kept = np.flatnonzero(values < alphabet)[:count]
            count -= len(kept)
            self._consume(packed, (tries if count else int(kept[-1]) + 1) * width)
            parts.append(values[kept])
        return np.concatenate(parts)

    def _peek(self, bits: int) -> Bits:
        """Return the next `bits` bits and 32 more bytes, packed, without advancing the state."""
        order, tap = self.order, TAPS[self.order]
        head, known = self.state, order
        while known < 8 * order:
            fresh = (head >> (known - order)) ^ (head >> (known - tap))
            head |= (fresh & ((1 << tap) - 1)) << known
            known += tap
        packed = np.empty(bits // 8 + 33, np.uint8)
        packed[:order] = np.frombuffer(head.to_bytes(2 * order, "little"), np.uint8, order)
        # Over GF(2), squaring the generator polynomial doubles both lags. The recurrence therefore
        # holds between whole bytes too, and between ever longer runs of bytes.
        filled = order
        while filled < len(packed):
            if filled >= 2 * order:
                order, tap = 2 * order, 2 * tap
            size = min(tap, len(packed) - filled)
            far, near = packed[filled - order :][:size], packed[filled - tap :][:size]
            np.bitwise_xor(far, near, out=packed[filled : filled + size])
            filled += size
        return packed

    def _consume(self, packed: Bits, bits: int) -> None:
        """Advance the state by `bits` bits, reading the new state from the output of `_peek`."""
        byte, bit = divmod(int(bits), 8)
        following = int.from_bytes(packed[byte : byte + 5].tobytes(), "little")
        self.state = (following >> bit) & self.period


def _fields(packed: Bits, count: int, width: int) -> Integers:
    """Split packed bits into `count` values of `width` bits. Eight values fill `width` bytes."""
    groups = -(-count // 8)
    values = np.empty((groups, 8), np.int64)
    for place in range(8):
        byte, bit = divmod(place * width, 8)
        words = np.ndarray(groups, "<u4", packed, byte, (width,))
        values[:, place] = (words >> bit) & ((1 << width) - 1)
    return values.ravel()[:count]
