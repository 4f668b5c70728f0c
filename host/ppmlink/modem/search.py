"""Maximum-likelihood decoding by search, for symbols that no lookup table can decide.

Each received slot has a gain, which is its log-likelihood ratio of lit against dark, to scale. A
codeword's score is the sum of the gains at its pulses, and the highest score wins.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, Flags, Integers, Slots
from ppmlink.modem.scheme import Scheme

Decisions = tuple[Integers, Flags]
"""The decided symbols, and for each a flag that says whether another was just as likely."""

# Up to this many symbols, NumPy compares whole rows of scores faster than it searches each.
SMALL_ALPHABET = 64
_SCORES_AT_ONCE = 1 << 17
_FEWEST_ROWS = 16


class CodewordSearch:
    """A search over the codewords of one scheme. Each row of an argument is one received symbol."""

    def __init__(self, scheme: Scheme) -> None:
        self._codewords = scheme.codewords
        self._is_ppm = scheme.modulation_kind == "ppm"

    def best(self, gains: Slots, tolerance: Slots | None = None) -> Decisions:
        """Return the lowest symbol that scores within `tolerance` of the best, and any ties."""
        alphabet = len(self._codewords)
        pick = self._compare if alphabet <= SMALL_ALPHABET else self._scan
        symbols, ties = np.empty(len(gains), np.int64), np.empty(len(gains), np.bool_)
        step = max(_FEWEST_ROWS, _SCORES_AT_ONCE // alphabet)
        for first in range(0, len(gains), step):
            rows = slice(first, first + step)
            symbols[rows], ties[rows] = pick(
                gains[rows], 0 if tolerance is None else tolerance[rows]
            )
        return symbols, ties

    def exact(self, patterns: Bits) -> tuple[Integers, Flags]:
        """Return the symbol of each pattern, and whether it is a codeword at all."""
        keys, order = self._sorted_keys
        wanted = _keys(patterns)
        place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return order[place], keys[place] == wanted

    def nearest_subset(self, received: Bits, pulses: int) -> tuple[Integers, Flags, Flags]:
        """Decide hard MPPM symbols without scoring every codeword.

        Return the symbols, the ties, and a flag for each decision that is valid. Among the subsets
        of slots that are nearest to the received pattern, the first in lexicographic order takes
        the lit slots from the left, and then dark ones. The second exchanges its last slot for the
        next candidate. The alphabet consists of the first subsets in that order, so these two give
        the symbol and the tie. If even the first is outside the alphabet, the caller must search in
        full.
        """
        rows = np.arange(len(received))
        preferred = np.argsort(received ^ 1, axis=1, kind="stable")
        subsets = np.zeros_like(received)
        np.put_along_axis(subsets, preferred[:, :pulses], 1, axis=1)
        symbols, settled = self.exact(subsets)
        last, following = (rows, preferred[:, pulses - 1]), (rows, preferred[:, pulses])
        subsets[last], subsets[following] = 0, 1
        return symbols, (received[last] == received[following]) & self.exact(subsets)[1], settled

    def _compare(self, gains: Slots, tolerance: Slots | int) -> Decisions:
        """Pick the best symbols of a small alphabet, by comparing whole rows of scores."""
        last = len(self._codewords) - 1
        scores = (
            np.ascontiguousarray(gains.T[: last + 1]) if self._is_ppm else self._pulses @ gains.T
        )
        best = (scores >= scores.max(axis=0) - tolerance).view(np.uint8)
        ranks = np.arange(last, -1, -1, dtype=np.uint8)[:, np.newaxis]
        return last - (best * ranks).max(axis=0), best.sum(axis=0, dtype=np.uint8) > 1

    def _scan(self, gains: Slots, tolerance: Slots | int) -> Decisions:
        """Pick the best symbols of a large alphabet, and find ties from the second-best score."""
        alphabet, rows = len(self._codewords), np.arange(len(gains))
        scores = gains[:, :alphabet].copy() if self._is_ppm else gains @ self._pulses.T
        symbols = scores.argmax(axis=1)
        least = scores[rows, symbols] - tolerance
        scores[rows, symbols] = -1 if scores.dtype.kind == "i" else -np.inf
        ties = scores[rows, scores.argmax(axis=1)] >= least
        rivals = (scores[ties] >= least[ties, np.newaxis]).argmax(axis=1)
        symbols[ties] = np.minimum(symbols[ties], rivals)
        return symbols, ties

    @cached_property
    def _pulses(self) -> NDArray[np.float32]:
        return self._codewords.astype(np.float32)

    @cached_property
    def _sorted_keys(self) -> tuple[NDArray[Any], Integers]:
        keys = _keys(self._codewords)
        order = np.argsort(keys)
        return keys[order], order


def _keys(rows: Bits) -> NDArray[Any]:
    """Pack each row into one sortable key: an integer if it fits 64 bits, or else raw bytes."""
    key_bytes = max(8, -(-rows.shape[1] // 8))
    padded = np.zeros((len(rows), 8 * key_bytes), np.uint8)
    padded[:, : rows.shape[1]] = rows
    return np.packbits(padded).view(np.uint64 if key_bytes == 8 else f"V{key_bytes}")
