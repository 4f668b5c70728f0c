"""An example: a board exchanges lines of text with another, or with `ppmlink bridge --one-way`.

It needs a scheme's tables, from `ppmlink tables default --output ppm_tables.py`. Then call
`Link().receive()` on one board, and `Link().send("Hello")` on the other.

A line travels as the simplest packet of docs/packets.md, which has a CRC and no check bytes.
"""

from binascii import crc32, unhexlify

import ppm_protocol as p
import ppm_tables as tables
from ppm_board import Board
from ppm_rings import Receiver
from utime import sleep_ms

SLOT_RATE_HZ = 100_000
LED_PIN, RX_PIN, THRESHOLD_PIN = 2, 3, 4
THRESHOLD_LEVEL = p.LIMIT_THRESHOLD_STEPS // 2

# Each ready-made front end has a slot rate, a carrier, and an output that may be low for light.
FRONT_ENDS = {"ir": (1500, 38_000, True)}

_LEAD_IN_FRAMES, _LOCK_FRAMES = 4, 2
_SYNC_WORD = unhexlify("1AE04831EC2883B4AC28F75A")
_MESSAGE = 0x20  # format 2, kind 0
_LONGEST_LINE, _HEADER_BYTES, _CRC_BYTES, _MOST_EXTRA_LENGTHS = 245, 6, 4, 6
_SYMBOL_BITS = len(bin(tables.ALPHABET)) - len("0b1")
_QUIET_BYTES = 32 + tables.FRAME_SLOTS // 16 * 4  # of darkness, which end a burst


def _masked(data: bytes) -> bytes:
    """Scramble the bytes of a packet's body, or unscramble them."""
    result, mask = bytearray(data), 0
    for i in range(len(result)):
        result[i] ^= mask
        mask = (77 * mask + 51) & 255
    return bytes(result)


def _symbols(data: bytes) -> "list[int]":
    """Split bytes into symbols, lowest bit first."""
    number = int.from_bytes(data, "little")
    return [(number >> at) % (1 << _SYMBOL_BITS) for at in range(0, 8 * len(data), _SYMBOL_BITS)]


def _body(symbols: "list[int]", first: int, size: int) -> bytes:
    """Return the first `size` bytes of a body that begins at symbol `first`, unscrambled."""
    number = 0
    for symbol in reversed(symbols[first : first + 8 * size // _SYMBOL_BITS + 1]):
        number = number << _SYMBOL_BITS | symbol % (1 << _SYMBOL_BITS)
    return _masked(number.to_bytes(size + 2, "little")[:size])


def encode(text: str, sender: int = 0, sequence: int = 0) -> bytearray:
    """Return the slots of a burst that carries the line, eight to a byte."""
    line, per_frame = text.encode(), tables.SYMBOLS_PER_FRAME
    if len(line) > _LONGEST_LINE:
        raise ValueError("a line holds up to 245 bytes")
    packet = bytes([len(line), _MESSAGE, sender & 255, sender >> 8, sequence, len(line)]) + line
    symbols = [0] * (_LEAD_IN_FRAMES * per_frame)
    symbols += _symbols(_SYNC_WORD)[: max(6, -(-32 // _SYMBOL_BITS))]
    symbols += _symbols(_masked(packet + crc32(packet).to_bytes(_CRC_BYTES, "little")))
    symbols += [0] * (_LOCK_FRAMES * per_frame)
    symbols += [0] * (-len(symbols) % per_frame)
    light, at = bytearray(len(symbols) // per_frame * tables.FRAME_SLOTS // 8 + 1), 0
    for first in range(0, len(symbols), per_frame):
        for slot in tables.encode_frame(symbols[first : first + per_frame]):
            light[at >> 3] |= slot << (at & 7)
            at += 1
    return light


def _messages(symbols: "list[int]") -> "list[bytes]":
    """Return the payloads of the intact messages among the symbols.

    A computer's packets have check bytes, and with them other sync words and further copies of
    their length. The CRC alone finds a packet, so this needs to know none of those.
    """
    found = []
    for first in range(len(symbols)):
        head = _body(symbols, first, _MOST_EXTRA_LENGTHS + _HEADER_BYTES)
        for at in range(_MOST_EXTRA_LENGTHS + 1):
            if head[at + 1] == _MESSAGE and head[at] == head[at + _HEADER_BYTES - 1]:
                packet = _body(symbols, first, at + _HEADER_BYTES + head[at] + _CRC_BYTES)[at:]
                if crc32(packet[:-_CRC_BYTES]) == int.from_bytes(packet[-_CRC_BYTES:], "little"):
                    found.append(packet[_HEADER_BYTES:-_CRC_BYTES])
    return found


def decode(light: bytes) -> "list[bytes]":
    """Return the intact messages in the bursts that lie anywhere in `light`."""
    size = tables.FRAME_SLOTS
    count = 8 * len(light) - size + 1

    def frame(start: int) -> "list[int]":
        return [light[at >> 3] >> (at & 7) & 1 for at in range(start, start + size)]

    def aligned(start: int) -> bool:
        starts = range(start, start + _LOCK_FRAMES * size, size)
        return all(at < count and not tables.marker_mismatches(frame(at)) for at in starts)

    symbols: list[int] = []
    start, locked = 0, False
    while start < count:
        locked = locked or aligned(start)
        if locked:
            slots = frame(start)
            symbols += tables.decode_frame(slots)
            locked = any(slots)  # The next burst may have another alignment.
        start += size if locked else 1
    return _messages(symbols)


class _Run:
    """What `Board.start` takes from the host's START message."""

    led_pin, rx_pin, step_cycles = LED_PIN, RX_PIN, 2
    tx_mode = rx_mode = 0

    def __init__(self, clock_hz: int, rate_hz: float, carrier_hz: float, invert_rx: bool) -> None:
        self.flags = p.FLAG_INVERT_RX if invert_rx else 0
        self.carrier_periods = round(carrier_hz / rate_hz)
        # A slot must hold whole periods of the carrier, each of which has a fixed number of steps.
        unit = p.LIMIT_CARRIER_STEPS * self.carrier_periods or 1
        wanted = clock_hz / rate_hz
        nearest = round(wanted / unit) * unit
        fits = [
            (abs(period - wanted), -cycles, period)
            for period in range(max(unit, nearest - 16 * unit), nearest + 17 * unit, unit)
            for cycles in range(16, p.LIMIT_MAX_SLOT_CYCLES + 1)
            if period % cycles == 0 and period // cycles <= p.LIMIT_MAX_DIVIDER
        ]
        if not fits or min(fits)[0] > wanted / 200:
            raise ValueError("this board's clock cannot make that slot rate")
        _, cycles, period = min(fits)
        self.slot_cycles, self.divider, self.phase_cycles = -cycles, period // -cycles, -cycles // 2


class Link:
    """Make one, and send and receive with it in turn.

    `Link("ir")` takes that front end's rate, carrier and polarity. Any of them may also be given.
    """

    def __init__(
        self,
        front_end: "str | None" = None,
        slot_rate_hz: "float | None" = None,
        carrier_hz: "float | None" = None,
        invert_rx: bool = False,
    ) -> None:
        if front_end and front_end not in FRONT_ENDS:
            raise ValueError("only ir is known by name; give slot_rate_hz for another front end")
        rate, carrier, inverted = FRONT_ENDS[front_end] if front_end else (SLOT_RATE_HZ, 0, False)
        self._board = board = Board()
        self._run = _Run(
            board.clock_hz,
            slot_rate_hz or rate,
            carrier if carrier_hz is None else carrier_hz,
            invert_rx or inverted,
        )
        self._sender, self._sequence = 1 + crc32(board.board_id) % 0xFFFF, 0
        self._unread: list[bytes] = []
        board.set_threshold(THRESHOLD_PIN, THRESHOLD_LEVEL)

    def _start(self, tx_mode: int, rx_mode: int) -> None:
        self._run.tx_mode, self._run.rx_mode = tx_mode, rx_mode
        self._board.start(self._run)

    def send(self, text: str) -> None:
        """Returns once the line has left the LED."""
        board = self._board
        light = encode(text, self._sender, self._sequence) + bytes(2 * _QUIET_BYTES)
        if len(light) > len(board.tx_ring):
            raise ValueError("the line is too long for this scheme")
        board.tx_ring[: len(light)] = light
        self._sequence = (self._sequence + 1) % 256
        try:
            self._start(p.TX_MODE_STREAM, p.RX_MODE_OFF)
            while board.tx_bytes() < len(light) - _QUIET_BYTES:
                sleep_ms(1)
        finally:
            board.stop()

    def receive(self) -> str:
        """Waits for an intact line."""
        board, burst, piece = self._board, b"", memoryview(bytearray(_QUIET_BYTES))
        receiver = Receiver(board.rx_ring, board.rx_bytes)
        try:
            self._start(p.TX_MODE_OFF, p.RX_MODE_SLOTS)
            while not self._unread:
                while receiver.waiting() < len(piece):
                    sleep_ms(5)
                burst = (burst + bytes(piece[: receiver.take(piece)])).lstrip(b"\0")
                if burst.endswith(bytes(_QUIET_BYTES)) or len(burst) > len(board.rx_ring):
                    self._unread, burst = decode(burst), b""
        finally:
            board.stop()
        return self._unread.pop(0).decode()
