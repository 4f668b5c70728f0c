"""The decoder makes a maximum-likelihood decision on each symbol of an aligned frame."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ppmlink.arrays import Bits, Slots, is_soft
from ppmlink.errors import InputError
from ppmlink.modem.gather import SymbolReader, blocks
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_fields import Mppm
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.modem.search import SMALL_ALPHABET, CodewordSearch, Decisions
from ppmlink.modem.tables import cheapest_codewords

_MOST_SLOTS_TABULATED = 19
# Costs are whole numbers, so that ties are exact. The less likely kind of error costs this much.
_COST_SCALE = 1 << 24
# An error of probability 0 still needs a finite cost, because it may be received all the same.
_LEAST_PROBABILITY = 1e-300
_CERTAIN_LLR = -math.log(_LEAST_PROBABILITY)
_FLOAT32_ROUNDING = 2.0**-22


class Decoder:
    """Decides each symbol. A tie goes to the lowest symbol, and is flagged.

    Hard slots go to the nearest codeword, unless `miss` and `false` differ. Soft slots go to the
    codeword with the most light above `threshold`, which is one half in Gaussian noise. These
    options matter only when codewords differ in weight, as in AEPPM.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        miss: The probability that a pulse is lost.
        false: The probability that a dark slot reads as lit.
        threshold: The soft level that is as likely lit as dark.

    Attributes:
        scheme: The loaded scheme.

    Raises:
        InputError: The scheme cannot be loaded, or a probability is not from 0 to 1.
    """

    def __init__(
        self, scheme: SchemeLike, *, miss: float = 0.0, false: float = 0.0, threshold: float = 0.5
    ) -> None:
        self.scheme = scheme = load_scheme(scheme)
        self._threshold = threshold
        self._search = CodewordSearch(scheme)
        self._costs = _error_costs(miss, false)

    def decode(self, frames: Slots) -> Decisions:
        """Decide the symbols of aligned frames.

        Args:
            frames: An array with a row for each frame, of 0s and 1s, or of floats where dark is 0
                and lit is 1.

        Returns:
            The symbols, and whether each was a tie. Both have a row for each frame and a column for
            each of its symbols.

        Raises:
            InputError: The rows are not one frame long.
        """
        if is_soft(frames):
            return self._by_block(frames, lambda block: self._soft(block, self._threshold))
        tabulated = self.scheme.symbol_slots <= _MOST_SLOTS_TABULATED
        return self._by_block(frames, self._look_up if tabulated else self._hard)

    def decode_llr(self, frames: Slots) -> Decisions:
        """Decide the symbols of aligned frames from their slots' log-likelihood ratios.

        Args:
            frames: An array with a row for each frame, which holds for each slot log(P(received |
                lit) / P(received | dark)).

        Returns:
            The symbols and the ties, as from `decode`.

        Raises:
            InputError: The rows are not one frame long.
        """
        return self._by_block(frames, lambda block: self._soft(block, 0.0))

    def _by_block(self, frames: Slots, decide: Callable[[Slots], Decisions]) -> Decisions:
        """Apply `decide` to the frames in blocks that fit the processor's cache."""
        if frames.ndim != 2 or frames.shape[1] != self.scheme.frame_slots:
            raise InputError(
                f"frames have shape {frames.shape}; give one row of "
                f"{self.scheme.frame_slots} slots for each frame"
            )
        columns = self.scheme.symbols_per_frame
        symbols = np.empty((len(frames), columns), np.int64)
        ties = np.empty(symbols.shape, np.bool_)
        for block in blocks(frames):
            decided, tied = decide(frames[block])
            symbols[block], ties[block] = decided.reshape(-1, columns), tied.reshape(-1, columns)
        return symbols, ties

    def _look_up(self, block: Bits) -> Decisions:
        """Decide short hard symbols from a table of every pattern that can be received."""
        reader, table = _lookup(self.scheme, *self._costs)
        entries = table.take(reader.patterns(block))
        return entries >> 1, (entries & 1).astype(np.bool_)

    def _symbol_slots(self, block: Slots) -> Slots:
        """Return the data slots of a block of frames, with one row for each symbol."""
        wanted = self.scheme.data_slots
        first, last = wanted[0, 0], wanted[-1, -1]
        if last - first < wanted.size:
            block = block[:, first : last + 1]
        else:
            block = block.take(wanted, axis=1, mode="wrap")
        return block.reshape(-1, self.scheme.symbol_slots)

    def _hard(self, block: Bits) -> Decisions:
        """Decide hard symbols that are too long for a lookup table."""
        received = self._symbol_slots(block).astype(np.uint8, copy=False)
        if self.scheme.modulation_kind == "ppm":
            return self._search.best(received.view(np.int8))
        if self.scheme.alphabet <= SMALL_ALPHABET:
            return self._search.best(self._hard_gains(received))
        # Most symbols arrive intact, and finding those costs far less than scoring them.
        symbols, intact = self._search.exact(received)
        ties, rest = np.zeros_like(intact), np.flatnonzero(~intact)
        if isinstance(modulation := self.scheme.modulation, Mppm):
            nearest = self._search.nearest_subset(received[rest], modulation.pulses)
            symbols[rest], ties[rest], settled = nearest
            rest = rest[~settled]
        symbols[rest], ties[rest] = self._search.best(self._hard_gains(received[rest]))
        return symbols, ties

    def _hard_gains(self, received: Bits) -> Slots:
        """Return each slot's gain: the false-pulse cost if lit, and minus the miss cost if dark."""
        miss_cost, false_cost = self._costs
        # The sums must be exact. Unit costs are so in single precision, but scaled ones need
        # double.
        exact = np.float32 if miss_cost == false_cost else np.float64
        return received.astype(exact) * (miss_cost + false_cost) - miss_cost

    def _soft(self, block: Slots, threshold: float) -> Decisions:
        """Decide soft symbols by the greatest sum of (level - threshold) over the pulses."""
        levels = _finite(self._symbol_slots(block), threshold)
        if self.scheme.modulation_kind == "ppm":
            return self._search.best(levels)
        gains = levels - np.float32(threshold)
        # Photon counts tie often, and rounding must not decide between equal sums.
        rounding = np.abs(gains) @ np.full(gains.shape[1], _FLOAT32_ROUNDING, np.float32)
        modulation = self.scheme.modulation
        if not isinstance(modulation, Mppm) or self.scheme.alphabet <= SMALL_ALPHABET:
            return self._search.best(gains, rounding)
        # In MPPM the brightest slots are the best codeword, provided that they are in the alphabet
        # and the next brightest slot is not tied with them. Only the other symbols need a search.
        ranked = np.sort(gains, axis=1)
        weakest, runner_up = ranked[:, -modulation.pulses], ranked[:, -modulation.pulses - 1]
        symbols, in_use = self._search.exact((gains >= weakest[:, np.newaxis]).view(np.uint8))
        ties, rest = np.zeros_like(in_use), ~in_use | (weakest - runner_up <= rounding)
        symbols[rest], ties[rest] = self._search.best(gains[rest], rounding[rest])
        return symbols, ties


def _finite(levels: Slots, neutral: float) -> Slots:
    """Replace NaN with the `neutral` level, and infinities with levels that outweigh all others."""
    levels = levels.astype(np.float32, copy=False)
    if math.isfinite(levels.min()) and math.isfinite(levels.max()):
        return levels
    return np.nan_to_num(levels, nan=neutral, posinf=_CERTAIN_LLR, neginf=-_CERTAIN_LLR)


@lru_cache(maxsize=8)
def _lookup(scheme: Scheme, miss_cost: int, false_cost: int) -> tuple[SymbolReader, Slots]:
    """Return a reader of slot patterns, and the table of `symbol << 1 | tie` for each pattern."""
    symbols, ties = cheapest_codewords(scheme.codewords, miss_cost=miss_cost, false_cost=false_cost)
    entries = (symbols << 1 | ties).astype(np.min_scalar_type(2 * scheme.alphabet - 1))
    return SymbolReader(scheme.frame_slots, scheme.data_slots), entries


def _error_costs(miss: float, false: float) -> tuple[int, int]:
    """Return the costs of a missed pulse and of a false pulse, as integers.

    They are proportional to the log-likelihood that a codeword loses by each error, which is log((1
    - false) / miss) and log((1 - miss) / false).
    """
    if not (0 <= miss <= 1 and 0 <= false <= 1):
        raise InputError(f"miss and false are probabilities from 0 to 1, not {miss} and {false}")
    if miss == false or miss + false >= 1:
        # When miss + false >= 1 the channel is useless or inverts. The decoder does not assume
        # either, and uses the Hamming distance, as it does for a symmetric channel.
        return 1, 1
    miss_cost = math.log((1 - false) / max(miss, _LEAST_PROBABILITY))
    false_cost = math.log((1 - miss) / max(false, _LEAST_PROBABILITY))
    scale = _COST_SCALE / max(miss_cost, false_cost, _LEAST_PROBABILITY)
    return max(1, round(miss_cost * scale)), max(1, round(false_cost * scale))
