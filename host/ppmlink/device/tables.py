"""Compiles a scheme into the lookup tables that firmware/core/tables.h reads.

The firmware knows no modulation. A frame is cut into pieces of up to 31 slots, each of which
depends on one symbol only. To send a piece, the board looks up its slots by the symbol's label. To
receive one, it looks up each byte of slots and adds the results, which gathers the codeword's bits
and counts the marker's errors in one word. A last table, or a search, turns the codeword into a
symbol. A codeword of more than 24 slots is received in chunks of 24.
"""

import dataclasses
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Integers
from ppmlink.device.protocol import PIECE, Limit, Method
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import SyncRule
from ppmlink.modem.tables import MAX_TABLE_SYMBOL_SLOTS, TIE_BIT, decode_table

_BYTE_TIE_BIT = 7
_DESCRIPTOR = (
    *("tx_pieces", "rx_pieces", "decode_table", "marker", "tx_piece_count", "rx_piece_count"),
    "method",
    *(field.name for field in dataclasses.fields(SyncRule)),
)


class TooLargeError(Exception):
    """The scheme does not fit the board; the message says in what way."""


@dataclass(frozen=True)
class BoardTables:
    """The bytes to upload, and the fields of the SCHEME message that describes them."""

    data: bytes
    fields: dict[str, int]
    raw: bool = False
    """True if the host modulates, and each "symbol" that the board gets is eight slots."""


class _Piece(NamedTuple):
    """Slots `start` to `stop` of a frame, with data of one `group`; `last` ends that group."""

    start: int
    stop: int
    group: int
    last: bool


class _Memory:
    """The board's table memory. Tables that are equal are stored once."""

    def __init__(self) -> None:
        self.data = bytearray()
        self._offsets: dict[bytes, int] = {}

    def store(self, table: bytes) -> int:
        """Add a table at a word boundary, unless it is there already, and return its offset."""
        if table not in self._offsets:
            self._offsets[table] = len(self.data)
            self.data += table + bytes(-len(table) % 4)
        if len(self.data) > Limit.TABLE_BYTES:
            raise TooLargeError(f"its tables exceed the board's {Limit.TABLE_BYTES // 1024} KiB")
        return self._offsets[table]

    def store_pieces(self, pieces: list[_Piece], tables: Iterator[NDArray[Any]]) -> int:
        """Store each piece's table, then the list of the pieces, and return that list's offset."""
        records = b""
        for piece, table in zip(pieces, tables, strict=True):
            offset = self.store(table.astype("<u4").tobytes())
            slots = piece.stop - piece.start
            records += PIECE.build({"table": offset, "slots": slots, "advance": piece.last})
        return self.store(records)

    def finish(self, fields: dict[str, int], *, raw: bool = False) -> BoardTables:
        checked = {"table_bytes": len(self.data), "table_crc": zlib.crc32(self.data)}
        return BoardTables(bytes(self.data), dict.fromkeys(_DESCRIPTOR, 0) | fields | checked, raw)


def _pieces(frame_slots: int, groups: list[Integers]) -> list[_Piece]:
    """Cut a frame into the fewest pieces such that none holds data slots of two groups.

    A group is the data slots of one symbol for a sender, and of one chunk for a receiver.
    """
    pieces, start = [], 0
    for number, slots in enumerate(groups):
        bound = int(groups[number + 1][0]) if number + 1 < len(groups) else frame_slots
        needed = int(slots[-1]) + 1 if number + 1 < len(groups) else frame_slots
        while start < needed:
            stop = min(start + Limit.PIECE_SLOTS, bound)
            pieces.append(_Piece(start, stop, number, stop >= needed))
            start = stop
    return pieces


def _sizes(scheme: Scheme) -> dict[str, int]:
    """Return the SCHEME fields that give the frame's sizes, if the board can hold such a frame."""
    if scheme.symbols_per_frame > Limit.BATCH_SYMBOLS or scheme.frame_slots > Limit.FRAME_SLOTS:
        raise TooLargeError(
            f"the board's frames hold up to {Limit.BATCH_SYMBOLS} symbols "
            f"in {Limit.FRAME_SLOTS} slots"
        )
    return {
        "alphabet": scheme.alphabet,
        "frame_slots": scheme.frame_slots,
        "frame_symbols": scheme.symbols_per_frame,
        "symbol_slots": scheme.symbol_slots,
        "label_bits": scheme.label_bits,
    }


def _add_sender(memory: _Memory, scheme: Scheme) -> dict[str, int]:
    """Store the tables from labels to slots, and return their SCHEME fields."""

    def table(piece: _Piece) -> Integers:
        slots = scheme.data_slots[piece.group]
        inside = (slots >= piece.start) & (slots < piece.stop)
        marker = sum(1 << (i - piece.start) for i in scheme.ones if piece.start <= i < piece.stop)
        words = np.full(1 << scheme.label_bits, marker, np.int64)
        words[: scheme.alphabet] += scheme.codewords[:, inside] @ (1 << slots[inside] - piece.start)
        return words

    pieces = _pieces(scheme.frame_slots, list(scheme.data_slots))
    offset = memory.store_pieces(pieces, map(table, pieces))
    return {"tx_pieces": offset, "tx_piece_count": len(pieces)}


def _add_decoder(memory: _Memory, scheme: Scheme, chunks: int) -> dict[str, int]:
    """Store the table from received words to symbols, or the codewords if that is too large."""
    if scheme.symbol_slots <= MAX_TABLE_SYMBOL_SLOTS and scheme.alphabet <= 1 << TIE_BIT:
        method, table = Method.WORD_TABLE, decode_table(scheme).astype("<u2")
        if scheme.alphabet <= 1 << _BYTE_TIE_BIT:
            method = Method.BYTE_TABLE
            table = (table | table >> TIE_BIT << _BYTE_TIE_BIT).astype(np.uint8)
    elif scheme.alphabet * chunks <= Limit.SEARCH_WORDS:
        bits = np.zeros((scheme.alphabet, chunks * Limit.CHUNK_SLOTS), np.int64)
        bits[:, : scheme.symbol_slots] = scheme.codewords
        words = bits.reshape(-1, Limit.CHUNK_SLOTS) @ (1 << np.arange(Limit.CHUNK_SLOTS))
        method, table = Method.SEARCH, words.astype("<u4")
    else:
        raise TooLargeError(
            f"{scheme.alphabet} codewords of {scheme.symbol_slots} slots are too many to search"
        )
    return {"method": method, "decode_table": memory.store(table.tobytes())}


def _add_receiver(memory: _Memory, scheme: Scheme) -> dict[str, int]:
    """Store the receiver's tables and the marker, and return their SCHEME fields."""
    if scheme.zeros and not scheme.ones:
        raise TooLargeError("only the host can synchronize on guard slots")
    n, rule = scheme.frame_slots, SyncRule.of(scheme)
    cuts = range(0, scheme.symbol_slots, Limit.CHUNK_SLOTS)
    groups = [slots[cut : cut + Limit.CHUNK_SLOTS] for slots in scheme.data_slots for cut in cuts]
    if n > Limit.DECODE_FRAME_SLOTS or len(groups) > Limit.BATCH_SYMBOLS:
        raise TooLargeError(f"the board decodes frames of up to {Limit.DECODE_FRAME_SLOTS} slots")
    if (rule.longest + 2 * rule.window) * n >= 6 * Limit.RX_RING_BYTES:
        raise TooLargeError(f"its marker needs a window of {rule.window * n} slots")

    # These are what each slot adds to its piece's sum if it is lit, and if it is dark. A data slot
    # adds its bit of the codeword, and a wrong marker slot adds one to the count above those bits.
    if_lit, if_dark = np.zeros((2, n), np.int64)
    if_lit[list(scheme.zeros)] = if_dark[list(scheme.ones)] = 1 << Limit.CHUNK_SLOTS
    for slots in groups:
        if_lit[slots] = 1 << np.arange(len(slots))
    lit = np.arange(256)[:, None] >> np.arange(8) & 1

    def table(piece: _Piece) -> Integers:
        weights = np.zeros((2, 32), np.int64)
        weights[:, : piece.stop - piece.start] = [
            w[piece.start : piece.stop] for w in (if_lit, if_dark)
        ]
        return np.asarray(lit @ weights[0].reshape(4, 8).T + (1 - lit) @ weights[1].reshape(4, 8).T)

    pieces = _pieces(n, groups)
    return _add_decoder(memory, scheme, len(cuts)) | {
        "rx_pieces": memory.store_pieces(pieces, map(table, pieces)),
        "rx_piece_count": len(pieces),
        "marker": memory.store(np.array([*scheme.ones, *scheme.zeros], "<u2").tobytes()),
        **dataclasses.asdict(rule),
    }


def raw_tables() -> BoardTables:
    """Return tables that send each byte of a stream as eight slots, the lowest bit first."""
    memory, pieces = _Memory(), [_Piece(0, 8, 0, True)]
    fields = {"alphabet": 256, "frame_slots": 8, "frame_symbols": 1, "symbol_slots": 8}
    fields |= {"tx_pieces": memory.store_pieces(pieces, iter([np.arange(256)]))}
    return memory.finish(fields | {"label_bits": 8, "tx_piece_count": 1}, raw=True)


@lru_cache(maxsize=8)
def board_tables(scheme: Scheme, *, send: bool, decode: bool) -> BoardTables:
    """Return the tables with which a board can send `scheme`, decode it, or both.

    It raises `TooLargeError` if the board is to decode and cannot. Sending always works, because
    the host modulates a scheme whose tables do not fit.
    """
    memory = _Memory()
    try:
        fields = _sizes(scheme)
        if send:
            fields |= _add_sender(memory, scheme)
        if decode:
            fields |= _add_receiver(memory, scheme)
    except TooLargeError:
        if decode:
            raise
        return raw_tables()
    return memory.finish(fields)
