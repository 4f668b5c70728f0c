"""Finding the pattern in a span of slots, without help from the synchronizer under test.

A candidate alignment comes either from correlation near a guess, or from the PRBS state that the
decoded symbols reveal. It is called proven once `evidence_bits` reaches a threshold that chance
almost never does.
"""

import math
from typing import NamedTuple

import numpy as np

from ppmlink.arrays import Flags, cyclic_correlation
from ppmlink.channel.theory.sync import marker_signs
from ppmlink.modem.decode import Decoder
from ppmlink.modem.scheme import Scheme
from ppmlink.scoring.reference.alignment import Alignment
from ppmlink.scoring.reference.prbs_state import seed_pattern

# Unrelated slots reach this much evidence for one alignment with a probability below 2^-40.
_PROOF_BITS = 40
# One attempt uses at most this many symbols. The value is empirical: more would prove a weaker
# signal, and take longer.
_MOST_SYMBOLS = 4096
# Each symbol is compared with a group of this many, so it gives at most log2(32) = 5 bits of
# evidence.
_GROUP_SYMBOLS = 32
# The slot error rate is unknown, so the evidence is taken at the best of these four. That
# overstates it by at most 2 bits.
_FLIP_RATES = (0.003, 0.1, 0.3, 0.43)


class Probe(NamedTuple):
    """A span of hard slots in which to look for the pattern. `start` numbers its first slot."""

    start: int
    lit: Flags

    @property
    def stop(self) -> int:
        """The number of the slot after the last."""
        return self.start + len(self.lit)


def evidence_bits(alignment: Alignment, probe: Probe) -> float:
    """Return the log-likelihood ratio, in bits, that the probe carries this alignment's symbols.

    The alternative is that each symbol is any one of its neighbours in the same pattern, so a span
    in which the pattern is nearly constant proves nothing. The marker takes no part, because it is
    the same whatever the symbols are.
    """
    scheme, n = alignment.scheme, alignment.scheme.frame_slots
    start = alignment.next_start(probe.start)
    frames = max(0, (probe.stop - start) // n)
    rows = probe.lit[start - probe.start :][: frames * n].reshape(frames, n)
    sent = alignment.symbols(start, frames).ravel()[-_MOST_SYMBOLS:]
    got = rows[:, scheme.data_slots].reshape(-1, scheme.symbol_slots)
    group = min(_GROUP_SYMBOLS, len(sent))
    if group < 2:
        return 0.0
    used, shape = len(sent) // group * group, (-1, group, scheme.symbol_slots)
    words = scheme.codewords[sent[-used:]].reshape(shape).astype(np.float32)
    signs = 2 * got[-used:].reshape(shape).astype(np.float32) - 1
    closeness = signs @ words.transpose(0, 2, 1)
    closeness -= closeness.max(axis=2, keepdims=True)
    own = float(np.trace(closeness, axis1=1, axis2=2).sum(dtype=np.float64))
    slopes = [math.log2((1 - flip) / flip) for flip in _FLIP_RATES]
    return max(
        slope * own - float(np.log2(np.exp2(slope * closeness).mean(axis=2)).sum())
        for slope in slopes
    )


def correlate(guess: Alignment, probe: Probe, reach: int) -> Alignment | None:
    """Return the alignment within `reach` slots of `guess` that correlates best with the probe.

    Return None if a negative peak is at least as large, as it is for an inverted signal.
    """
    expected = guess.slots(probe.start - reach, probe.stop + reach)
    size = 1 << (len(expected) - 1).bit_length()
    scores = cyclic_correlation(expected, probe.lit - probe.lit.mean(), size)[: 2 * reach + 1]
    if scores.max() <= -scores.min():
        return None
    # A short pattern fits equally well in many places: take the nearest.
    delays = reach - np.flatnonzero(scores > scores.max() - 1e-6)
    return guess.delayed(int(delays[abs(delays).argmin()]))


class Locator:
    """Finds the pattern in either of two ways: near a guess, or from the decoded symbols."""

    def __init__(self, scheme: Scheme, order: int) -> None:
        self._scheme, self._order = scheme, order
        self._decoder = Decoder(scheme)
        signs = marker_signs(scheme)
        self._marker = (signs - signs.mean()) / np.linalg.norm(signs - signs.mean())
        # The square root is about the highest of n noise scores, in standard deviations. The 2.5 is
        # an empirical margin.
        self._marker_sigmas = math.sqrt(2 * math.log(scheme.frame_slots)) + 2.5

    def marker_start(self, probe: Probe) -> int | None:
        """Return the slot where the marker puts the first frame, or None if no marker shows."""
        n = self._scheme.frame_slots
        frames = len(probe.lit) // n
        duty = np.count_nonzero(probe.lit) / max(1, len(probe.lit))
        if not frames or duty in (0, 1):
            return None
        scores = cyclic_correlation(
            probe.lit[: frames * n].reshape(frames, n).sum(axis=0), self._marker
        )
        if scores.max() < self._marker_sigmas * math.sqrt(frames * duty * (1 - duty)):
            return None
        return probe.start + int(scores.argmax())

    def near(self, guess: Alignment, probe: Probe, reach: int) -> Alignment | None:
        """Return a proven alignment within about `reach` slots of `guess`, if there is one."""
        found = correlate(guess, probe, reach)
        n = self._scheme.frame_slots
        if found and abs(found.origin - guess.origin) > reach - n:
            found = correlate(found, probe, n)  # the peak itself may lie just out of reach
        return found if found and evidence_bits(found, probe) >= _PROOF_BITS else None

    def from_symbols(self, probe: Probe, start: int, history: int) -> Alignment | None:
        """Decode the frames from slot `start` on, and return the proven alignment that they give.

        The frames may lie anywhere in the pattern. The alignment can be looked up as far back as
        slot `history`.
        """
        scheme, n = self._scheme, self._scheme.frame_slots
        frames = (probe.stop - start) // n
        skipped = max(0, frames - max(2, _MOST_SYMBOLS // scheme.symbols_per_frame))
        start, frames = start + skipped * n, frames - skipped
        rows = probe.lit[start - probe.start :][: frames * n].reshape(frames, n)
        decoded = self._decoder.decode(rows.view(np.uint8))[0].ravel()[:_MOST_SYMBOLS]
        earlier = max(0, start - history) // n + 2
        index = earlier * scheme.symbols_per_frame
        pattern = seed_pattern(decoded.astype(np.int64), scheme.alphabet, self._order, index)
        if pattern is None:
            return None
        # The marker's position can be a slot or two out, or come from a shift of an inverted
        # marker, so correlation refines it.
        found = correlate(Alignment(scheme, pattern, start - earlier * n), probe, n)
        # The seed fits by construction, so its bits are no evidence.
        return found if found and evidence_bits(found, probe) >= _PROOF_BITS + self._order else None

    def unless_outdone(self, found: Alignment, probe: Probe, start: int, history: int) -> Alignment:
        """Return `found`, or the alignment from the decoded symbols if that fits clearly better.

        Two PRBS states that differ in a few bits give similar symbols for thousands of bits. After
        the sender restarts, a span of the old pattern can therefore pass for the new one.
        """
        seeded = self.from_symbols(probe, start, history)
        if seeded and evidence_bits(seeded, probe) > evidence_bits(found, probe) + self._order:
            return seeded
        return found
