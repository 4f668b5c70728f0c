"""Streams the host's symbols to a board, as fast as its queue empties.

The stream is a go-back-N protocol over byte positions. The board reports how many bytes it has
received and how many it has modulated. The host keeps every byte until it is acknowledged, and
after a loss it resends from the first missing one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ppmlink.arrays import Bits, Integers
from ppmlink.device.board import Board
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Kind, Limit
from ppmlink.errors import InputError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs

_WRAP = 1 << 32
_PATTERN_SLOTS = 1 << 14
# The board's queue holds about this much link time; more would only add delay.
_QUEUED_S = 0.25
_UART_QUEUED_S = 1.0
_MESSAGES_AT_ONCE = 16


class Uplink:
    """The sending side of one board's symbol stream."""

    def __init__(self, board: Board, plan: RunPlan) -> None:
        assert plan.send is not None
        assert plan.tables is not None
        self._board, self._scheme, self._raw = board, plan.scheme, plan.tables.raw
        self._source = (
            self._symbols(plan.send) if isinstance(plan.send, BoardPattern) else plan.send
        )
        fields = plan.tables.fields
        self._frame_bits = fields["frame_symbols"] * fields["label_bits"]
        queued_s = _UART_QUEUED_S if board.identity.transport == "uart" else _QUEUED_S
        wanted = int(plan.demand.bytes_in * plan.clock.rate_hz * queued_s)
        self._queue_bytes = min(board.identity.limits["queue_bytes"], wanted + 4 * Limit.DATA_BYTES)
        self._spare_symbols: Integers = np.zeros(0, np.int64)
        self._spare_bits: Bits = np.zeros(0, np.uint8)
        self.exhausted = False
        self.underruns = 0
        """How often the board's queue was seen to run empty while the source had more to send."""
        self.restart()

    def restart(self) -> None:
        """Begin again at position 0, after the board's queue has been emptied."""
        self._unacknowledged = bytearray()
        self._received = self._consumed = self._sent = 0
        self._payload_bits = self._fault_end_slot = 0
        # These are the byte positions at which the source had nothing ready.
        self._pauses: set[int] = set()
        self._spare_bits = self._spare_bits[:0]

    @property
    def drained(self) -> bool:
        """Whether the board has modulated everything that the source has given so far."""
        return 8 * self._consumed >= self._payload_bits

    def acknowledge(self, status: Any) -> None:
        """Take the queue positions from a status."""
        taken = (status.queue_received - self._received) % _WRAP
        del self._unacknowledged[:taken]
        self._received += taken
        self._pauses = {at for at in self._pauses if at >= self._consumed}
        self._consumed += (status.queue_consumed - self._consumed) % _WRAP
        self._sent = max(self._sent, self._received)
        if status.running and status.fault_end_slot > self._fault_end_slot:
            self._fault_end_slot = status.fault_end_slot
            # Dark frames are no underrun if the source paused here. The board may stop up to a
            # frame before the pause, since it sends only whole frames.
            reach = self._consumed + self._frame_bits // 8
            self.underruns += not any(at <= reach for at in self._pauses)

    def resend(self, status: Any, sent_before: int) -> None:
        """Go back to the first missing byte if the board has fewer than `sent_before`.

        `status` must answer a ping that was sent after that many bytes.
        """
        self.acknowledge(status)
        if self._received < sent_before:
            self._sent = self._received

    @property
    def sent(self) -> int:
        """The position of the next byte to go out."""
        return self._sent

    def top_up(self) -> bool:
        """Send a batch of bytes if the board has room, and return True if any were sent."""
        room = self._consumed + self._queue_bytes - self._sent
        if room < Limit.DATA_BYTES:
            return False
        room = min(room - room % Limit.DATA_BYTES, _MESSAGES_AT_ONCE * Limit.DATA_BYTES)
        start = self._sent - self._received
        while len(self._unacknowledged) < start + room and self._draw():
            pass
        data = bytes(self._unacknowledged[start : start + room])
        for offset in range(0, len(data), Limit.DATA_BYTES):
            piece = data[offset : offset + Limit.DATA_BYTES]
            self._board.send(Kind.SYMBOLS, position=self._sent % _WRAP, data=piece)
            self._sent += len(piece)
        return bool(data)

    def _symbols(self, pattern: BoardPattern) -> Iterator[Integers]:
        assert self._scheme is not None
        prbs, scheme = Prbs(pattern.order, pattern.state), self._scheme
        frames = _PATTERN_SLOTS // scheme.frame_slots + 1
        while True:
            yield prbs.symbols(frames * scheme.symbols_per_frame, scheme.alphabet)

    def _draw(self) -> bool:
        """Append the source's next array to the stream, or return False if it has none ready."""
        symbols = None if self.exhausted else next(self._source, None)
        self.exhausted = symbols is None
        if symbols is not None and len(symbols):
            self._append(self._bits(np.asarray(symbols)))
            return True
        if self.exhausted and self._scheme is not None and len(self._spare_symbols):
            missing = self._scheme.symbols_per_frame - len(self._spare_symbols)
            self._append(self._bits(np.zeros(missing, np.int64)))
        # The stream pauses. Frames of symbol 0 push the last real one out of a part-filled byte.
        while len(self._spare_bits):
            self._append(np.zeros(1 if self._raw else self._frame_bits, np.uint8))
        self._pauses.add(self._received + len(self._unacknowledged))
        return False

    def _bits(self, symbols: Integers) -> Bits:
        """Return the stream's bits for whole frames of `symbols`, and keep the rest for later."""
        scheme = self._scheme
        if scheme is None:
            return np.asarray(symbols != 0, np.uint8)
        if symbols.size and not 0 <= symbols.min() <= symbols.max() < scheme.alphabet:
            raise InputError(f"symbols of {scheme.name!r} run from 0 to {scheme.alphabet - 1}")
        symbols = np.concatenate([self._spare_symbols, symbols])
        whole = len(symbols) - len(symbols) % scheme.symbols_per_frame
        symbols, self._spare_symbols = symbols[:whole], symbols[whole:]
        if self._raw:
            return modulate(scheme, symbols)
        bits = np.unpackbits(symbols.astype("<u2").view(np.uint8), bitorder="little")
        return bits.reshape(-1, 16)[:, : scheme.label_bits].ravel()

    def _append(self, bits: Bits) -> None:
        """Pack `bits` into the stream's bytes, and keep any that do not fill a byte."""
        self._payload_bits += len(bits)
        bits = np.concatenate([self._spare_bits, bits])
        whole = len(bits) - len(bits) % 8
        self._unacknowledged += np.packbits(bits[:whole], bitorder="little").tobytes()
        self._spare_bits = bits[whole:]
