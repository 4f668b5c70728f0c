"""The two buffers of a reliable stream: bytes that await delivery, and bytes that arrived early.

Both keep a mark for each byte, rather than a list of packets, because a lost packet may be sent
again in other pieces once the number of check bytes has changed. An offset counts bytes from the
start of the stream. The end of the stream is sent as one further byte, which is never delivered.
"""

from collections.abc import Iterator
from typing import NamedTuple

WINDOW_BYTES = 1 << 18
"""The most bytes that may be on their way, which bounds the memory of both ends."""

_MISSING, _HELD, _FLYING = b"\0", b"\1", b"\2"


class Segment(NamedTuple):
    """Consecutive bytes of the stream. If `is_last`, the final one only marks the stream's end."""

    offset: int
    data: bytes
    is_last: bool


class SendBuffer:
    """Keeps each byte until the far end has delivered it, and knows which ones to send next."""

    def __init__(self) -> None:
        self.offset = 0
        """The offset of the first byte that the far end has not delivered."""
        self.ended = False
        self.resent_bytes = 0
        self._data, self._marks = bytearray(), bytearray()
        self._sent_to = 0
        self._flights: list[tuple[int, int, int]] = []
        """The packet number, first offset and end of each segment whose fate is unknown."""

    def __len__(self) -> int:
        return len(self._data)

    @property
    def unsent_bytes(self) -> int:
        """The number of bytes that have not been sent even once."""
        return self.offset + len(self._data) - self._sent_to

    def write(self, data: bytes) -> None:
        """Append bytes to the stream."""
        self._data += data
        self._marks += _MISSING * len(data)

    def end(self) -> None:
        """End the stream."""
        self.ended = True
        self.write(b"\0")

    def next_segment(self, number: int, limit: int) -> Segment | None:
        """Return the first `limit` bytes or fewer that need sending, as packet `number`."""
        marks = self._marks
        if (start := marks.find(_MISSING, 0, WINDOW_BYTES)) < 0:
            return None
        room = marks[start : min(start + limit, WINDOW_BYTES)]
        stop = start + len(room) - len(room.lstrip(_MISSING))
        marks[start:stop] = _FLYING * (stop - start)
        first, end = self.offset + start, self.offset + stop
        self._flights.append((number, first, end))
        self.resent_bytes += max(0, min(end, self._sent_to) - first)
        self._sent_to = max(self._sent_to, end)
        return Segment(first, bytes(self._data[start:stop]), self.ended and stop == len(marks))

    def acknowledge(self, delivered: int, runs: list[int], *, complete: bool, heard: int) -> None:
        """Take the far end's report, which it made after it had heard packet number `heard`.

        `runs` are the lengths of the held and missing runs that follow offset `delivered`, in turn.
        Unless the report is `complete`, it says nothing of later bytes. Light never reorders
        packets, so a byte is lost if it went out no later than that packet and is still missing.
        """
        if not self.offset <= delivered <= delivered + sum(runs) <= self._sent_to:
            return
        del self._data[: delivered - self.offset], self._marks[: delivered - self.offset]
        self.offset, marks, place = delivered, self._marks, 0
        for i, length in enumerate(runs):
            if i % 2 == 0:
                marks[place : place + length] = _HELD * length
            place += length
        undecided = []
        for number, first, end in self._flights:
            if number > heard or (not complete and end > delivered + place):
                undecided.append((number, first, end))
            elif end > delivered:
                span = slice(max(0, first - delivered), end - delivered)
                marks[span] = marks[span].replace(_FLYING, _MISSING)
        self._flights = undecided

    def rewind(self) -> int:
        """Begin a new stream with the undelivered bytes, and return how many had been sent."""
        sent = min(self._sent_to - self.offset, max(0, len(self._data) - self.ended))
        if self.ended and not self._data:
            self._data += b"\0"
        self.offset = self._sent_to = 0
        self._marks, self._flights = bytearray(len(self._data)), []
        return sent


class ReceiveBuffer:
    """Puts the segments that arrive in order, and keeps the bytes until they are delivered."""

    def __init__(self) -> None:
        self.offset = 0
        """The offset of the first byte that has not been delivered."""
        self.ended = False
        """Whether the whole stream has been delivered."""
        self._data, self._marks = bytearray(), bytearray()
        self._end: int | None = None

    def add(self, segment: Segment) -> None:
        """Keep those bytes of a segment that are still wanted."""
        start = segment.offset - self.offset
        stop = start + len(segment.data)
        if not 0 < stop <= WINDOW_BYTES or self.ended:
            return
        data, start = segment.data[max(0, -start) :], max(0, start)
        growth = bytes(max(0, stop - len(self._data)))
        self._data += growth
        self._marks += growth
        self._data[start:stop], self._marks[start:stop] = data, _HELD * len(data)
        if segment.is_last:
            self._end = self.offset + stop - 1
        self.consume(0)

    def peek(self) -> bytes:
        """Return the bytes that are next in order."""
        count = self._marks.find(_MISSING)
        data = self._data if count < 0 else self._data[:count]
        return bytes(data if self._end is None else data[: max(0, self._end - self.offset)])

    def consume(self, count: int) -> None:
        """Note that the first `count` bytes of `peek` have been delivered."""
        if self.offset + count == self._end:
            count, self.ended = count + 1, True
        del self._data[:count], self._marks[:count]
        self.offset += count

    def runs(self) -> Iterator[int]:
        """Yield the lengths of the held and missing runs of bytes in turn, the held ones first."""
        place, mark = 0, _MISSING
        while place < len(self._marks):
            change = self._marks.find(mark, place)
            change = len(self._marks) if change < 0 else change
            yield change - place
            place, mark = change, _HELD if mark == _MISSING else _MISSING
