"""Finding and repairing packets in the frames that a receiver delivers.

The reader correlates the symbols with every sync word. Each match waits until its header has come,
which suggests a few lengths, and each of those is tried as soon as the stream is long enough. The
CRC decides. A false match, or a damaged length, therefore never delays a later packet.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.modem.receiver import Delivery
from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import FORMS, HEAD_BYTES, Form, Packet, PacketFormat

# A symbol's reliability: it is missing, it was one of several equal matches, or it was the best.
_LOST, _TIED, _CERTAIN = range(3)
_SYMBOL = np.dtype(
    [("slot", np.int64), ("value", np.uint16), ("reliability", np.uint8)], align=True
)
# A false sync word costs a few attempts at decoding and nothing more.
_FALSE_SYNC_PER_SYMBOL = 2e-7


def find_packets(scheme: Scheme, deliveries: Iterable[Delivery]) -> list[Packet]:
    """Return the packets of either format in all that a `Receiver` delivered, in order."""
    reader = PacketReader(scheme)
    return [packet for it in deliveries for packet in reader.feed(it)] + reader.flush()


@dataclass
class _Match:
    """A place where a sync word was found. Places count symbols from the start of the stream."""

    form: Form
    body: int
    """The place at which the body begins."""
    lengths: list[int] | None = None
    """The payload lengths that are still to be tried, or None until the header has come."""
    packet: Packet | None = None
    end: int = 0
    """The place at which the packet ends, once it has been decoded."""


class PacketReader:
    """Reads packets from a stream that may start anywhere and have frames missing."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._format = format_ = PacketFormat(scheme.payload_bits)
        self.longest_symbols = max(format_.packet_symbols(it, it.capacity) for it in FORMS)
        """The number of symbols in the longest packet."""
        words, alphabet = list(format_.sync_words.values()), 1 << scheme.payload_bits
        self._thresholds = np.array([sync_threshold(len(it), alphabet) for it in words], np.uint8)
        # Entry [i, s, f] is 1 if symbol s stands i places before the end of form f's sync word. The
        # last value of s stands for a lost symbol, which matches nothing.
        self._agreement = np.zeros((max(map(len, words)), alphabet + 1, len(words)), np.uint8)
        for column, word in enumerate(words):
            self._agreement[np.arange(len(word)), word[::-1], column] = 1
        self._stream = np.zeros(len(self._agreement), dtype=_SYMBOL)
        self._first = 0
        """The place of the first symbol that is still kept in `_stream`."""
        self._matches: list[_Match] = []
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
        apart = apart.clip(1, self.longest_symbols // scheme.symbols_per_frame + 2)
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
        """End the stream, or a burst: a last packet that lacks its tail may still be repaired."""
        return self._read(np.zeros(self.longest_symbols, dtype=_SYMBOL)) if self._matches else []

    def _read(self, fresh: NDArray[np.void]) -> list[Packet]:
        """Append symbols to the stream, and return the packets that can be decoded with them."""
        self._stream = np.concatenate([self._stream, fresh])
        self._find_sync_words(len(fresh))
        self._read_lengths()
        while self._try_lengths():
            pass
        # Packets do not overlap. A match before a good packet's end is therefore settled: it is
        # either a damaged packet, or a chance likeness inside the good one.
        packets, waiting, good_end = [], list[_Match](), 0
        for match in self._matches:
            if match.packet is not None:
                packets.append(match.packet)
                self.damaged += len(waiting)
                waiting, good_end = [], match.end
            elif match.body <= good_end:
                continue
            elif match.lengths == [] and not waiting:
                self.damaged += 1
            else:
                waiting.append(match)
        self._matches = waiting
        spent = max(0, len(self._stream) - self.longest_symbols)
        self._stream, self._first = self._stream[spent:], self._first + spent
        return packets

    def _find_sync_words(self, count: int) -> None:
        """Add a match for each sync word that ends among the last `count` symbols."""
        reach, lost = len(self._agreement), self._agreement.shape[1] - 1
        recent = self._stream[-(count + reach) :]
        heard = np.where(recent["reliability"] == _LOST, lost, recent["value"].astype(np.intp))
        scores = np.zeros((count, len(FORMS)), dtype=np.uint8)
        for back, agreement in enumerate(self._agreement):
            scores += agreement.take(heard[reach - back :][:count], axis=0)
        first_body = self._first + len(self._stream) - count + 1
        for hit in np.flatnonzero(scores >= self._thresholds).tolist():
            self._matches.append(_Match(FORMS[hit % len(FORMS)], first_body + hit // len(FORMS)))

    def _has(self, match: _Match, length: int) -> bool:
        """Return True if the stream holds all of this packet, given its payload's length."""
        symbols = self._format.symbols_for(match.form.body_bytes(length))
        return match.body + symbols <= self._first + len(self._stream)

    def _bodies(self, matches: list[_Match], size: int) -> NDArray[np.void]:
        """Return a row for each match, with the symbols of the first `size` bytes of its body."""
        starts = [match.body - self._first for match in matches]
        places = np.add.outer(starts, np.arange(self._format.symbols_for(size)))
        return self._stream.take(places, mode="clip")

    def _read_lengths(self) -> None:
        """Read the likely lengths of each match whose header has come."""
        if ready := [it for it in self._matches if it.lengths is None and self._has(it, 0)]:
            heads, format_ = self._bodies(ready, HEAD_BYTES), self._format
            values = format_.to_bytes(heads["value"], HEAD_BYTES).tolist()
            lost = format_.bytes_touched(heads["reliability"] == _LOST, HEAD_BYTES).tolist()
            for match, head, missing in zip(ready, values, lost, strict=True):
                match.lengths = format_.likely_lengths(match.form, head, missing)

    def _try_lengths(self) -> bool:
        """Try one more length for each match that has one. Return False if none had."""
        alike: dict[tuple[Form, int], list[_Match]] = defaultdict(list)
        for match in self._matches:
            for length in match.lengths or ():
                if match.lengths and self._has(match, length):
                    match.lengths.remove(length)
                    alike[match.form, length].append(match)
                    break
        for (form, length), matches in alike.items():
            self._decode(form, length, matches)
        return bool(alike)

    def _decode(self, form: Form, length: int, matches: list[_Match]) -> None:
        """Decode matches of one form and length together, and record each packet in its match.

        The first attempt erases the ties. A tie is often decided correctly, so if there are too
        many to erase, the second attempt accepts them.
        """
        for least_reliability in (_CERTAIN, _TIED):
            bodies = self._bodies(matches, form.body_bytes(length))
            erased = bodies["reliability"] < least_reliability
            packets = self._format.decode(form, length, bodies["value"], erased)
            for match, packet, slot in zip(matches, packets, bodies["slot"][:, 0], strict=True):
                if packet is not None:
                    match.packet, match.lengths = packet._replace(slot=int(slot)), []
                    match.end = match.body + bodies.shape[1]
            if not (matches := [it for it in matches if it.packet is None]):
                return


def sync_threshold(length: int, alphabet: int) -> int:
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
