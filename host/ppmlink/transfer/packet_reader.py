"""Finding and repairing packets in the frames that a receiver delivers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.modem.receiver import Delivery
from ppmlink.modem.scheme import Scheme
from ppmlink.transfer.packet_format import PacketFormat

# A symbol's reliability: it is missing, it was one of several equal matches, or it was the best.
_LOST, _TIED, _CERTAIN = range(3)
_SYMBOL = np.dtype(
    [("slot", np.int64), ("value", np.uint16), ("reliability", np.uint8)], align=True
)
# A false sync word costs one attempt at decoding and nothing more.
_FALSE_SYNC_PER_SYMBOL = 2e-7


class Packet(NamedTuple):
    """A packet that passed its CRC."""

    kind: int
    payload: bytes
    slot: int
    """The time of arrival, as the first slot of the frame in which the packet's body begins."""


class PacketReader:
    """Reads packets from a stream that may start anywhere and have frames missing."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._format = PacketFormat(scheme.payload_bits)
        self._sync_threshold = _sync_threshold(self._format.sync_symbols, 1 << scheme.payload_bits)
        self._waiting = np.empty(0, dtype=_SYMBOL)
        self._last_position: int | None = None
        self.damaged = 0
        """How many sync words were followed by something past repair."""

    def feed(self, delivery: Delivery) -> list[Packet]:
        """Take more frames, and return the packets that they complete, in order."""
        if not len(delivery.positions):
            return []
        scheme, positions = self._scheme, delivery.positions
        before = positions[0] if self._last_position is None else self._last_position
        self._last_position = int(positions[-1])
        # Missing frames keep their places as erasures. Rounding forgives a slipped slot.
        apart = np.rint(np.diff(positions, prepend=before) / scheme.frame_slots).astype(np.int64)
        whole_packet = self._format.packet_symbols // scheme.symbols_per_frame + 2
        apart = apart.clip(1, whole_packet)
        rows = np.cumsum(apart) - 1
        stream = np.zeros((rows[-1] + 1, scheme.symbols_per_frame), dtype=_SYMBOL)
        unused = delivery.symbols >> scheme.payload_bits > 0  # codewords that no packet sends
        stream["value"][rows] = np.where(unused, 0, delivery.symbols)
        stream["reliability"][rows] = np.where(
            unused, _LOST, np.where(delivery.ties, _TIED, _CERTAIN)
        )
        stream["slot"] = np.repeat(positions, apart)[:, None]
        return self._read(stream.ravel())

    def flush(self) -> list[Packet]:
        """End the stream: a last packet that lacks its tail may still be repaired."""
        return self._read(np.zeros(self._format.packet_symbols, dtype=_SYMBOL))

    def _read(self, fresh: NDArray[np.void]) -> list[Packet]:
        """Correlate the symbols with each sync word, and decode the body after each match."""
        stream = np.concatenate([self._waiting, fresh])
        starts = max(0, len(stream) - self._format.packet_symbols + 1)
        self._waiting = stream[starts:]
        values, reliability = stream["value"].copy(), stream["reliability"].copy()
        heard = np.where(reliability == _LOST, -1, values.astype(np.int32))
        found: dict[int, Packet] = {}
        for parity, sync_word in self._format.sync_words.items() if starts else ():
            matches = np.zeros(starts, dtype=np.uint8)
            for i, symbol in enumerate(sync_word.tolist()):
                matches += heard[i : i + starts] == symbol
            bodies = (np.flatnonzero(matches >= self._sync_threshold) + len(sync_word)).tolist()
            # The first attempt erases the ties. A tie is often decided correctly, so if there are
            # too many to erase, the second attempt accepts them.
            for least_reliability in (_CERTAIN, _TIED):
                if not bodies:
                    break
                spans = np.add.outer(bodies, np.arange(self._format.body_symbols))
                read = self._format.decode(
                    values[spans], reliability[spans] < least_reliability, parity
                )
                for at, content in zip(bodies, read, strict=True):
                    if content:
                        found[at] = Packet(*content, int(stream["slot"][at]))
                bodies = [at for at in bodies if at not in found]
            self.damaged += len(bodies)
        return [found[at] for at in sorted(found)]


def _sync_threshold(length: int, alphabet: int) -> int:
    """Return how many symbols of a sync word must match for it to count as found.

    Random symbols match binomially, each with probability 1/alphabet. The threshold is the lowest
    that they reach with a probability of at most `_FALSE_SYNC_PER_SYMBOL`.
    """
    chance = 0.0
    for matches in range(length, 0, -1):
        chance += (
            math.comb(length, matches) * (alphabet - 1) ** (length - matches) / alphabet**length
        )
        if chance > _FALSE_SYNC_PER_SYMBOL:
            break
    return matches + 1
