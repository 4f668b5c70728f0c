"""Estimates the slot rate that a board's processor and UART can sustain.

Each job costs some processor cycles and some bytes of traffic per slot. The highest rate is the
available cycles or bytes per second divided by that cost. `usb_rate` gives the limit of USB.
"""

from dataclasses import dataclass

from ppmlink.device.protocol import Limit, Method, RxMode, TxMode
from ppmlink.device.tables import BoardTables, TooLargeError, board_tables
from ppmlink.modem.scheme import Scheme

_UART_SHARE = 0.75  # This share of the line is left for data, after framing and status messages.
# The costs below come from the emulator, which has no bus contention, so a plan may use only this
# share of the processor.
MOST_LOAD = 0.85

# `_FIXED_LOAD` is a share of the processor. The others are system cycles for each symbol, byte,
# slot or table piece, fitted to the emulator and rounded up. A test holds the firmware to them.
_FIXED_LOAD = 0.02
_PRBS_SYMBOL = 14
_UNPACK_SYMBOL, _UNPACK_BYTE = 22, 16
_TX_PIECE, _TX_WHOLE_FRAME = 38, 31
_RX_SLOT, _RX_PIECE, _JOIN_PIECE = 1.2, 38, 18
_DECODE_SYMBOL = {Method.BYTE_TABLE: 17, Method.WORD_TABLE: 14, Method.SEARCH: 40}
_SEARCH_CODEWORD, _SEARCH_WORD = 30, 42
_CHECK_SYMBOL = 10
_PACK_SYMBOL, _PACK_BYTE = 24, 10
_WIRE_BYTE = 50

# These are the same costs for MicroPython, whose console costs far more than anything else.
_PYTHON_FIXED_LOAD = 0.12
_PYTHON_BYTE_IN, _PYTHON_BYTE_OUT, _PYTHON_PIECE = 1400, 320, 400

_SAMPLE_BYTES = {RxMode.LEVELS: 1 / 8, RxMode.ADC8: 1.0, RxMode.ADC12: 2.0}


@dataclass(frozen=True)
class Demand:
    """The cost of one slot to a board: system cycles, and bytes from and to the host."""

    cycles: float = 0.0
    bytes_in: float = 0.0
    bytes_out: float = 0.0

    def __add__(self, other: "Demand") -> "Demand":
        return Demand(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def highest_rate(self, baud: int | None, clock_hz: int) -> tuple[float, str]:
        """Return the highest slot rate that can be sustained, and what limits it.

        `baud` is the UART's bit rate, or None for a USB port.
        """
        traffic = self.bytes_in + self.bytes_out
        cycles = self.cycles + _WIRE_BYTE * traffic
        limits = [((MOST_LOAD - _FIXED_LOAD) * clock_hz / cycles, "the board's processor")]
        if traffic and baud is not None:
            busier = max(self.bytes_in, self.bytes_out)
            limits.append((_UART_SHARE * baud / 10 / busier, f"the UART at {baud} baud"))
        return min(limits)


def micropython_rate(demand: Demand, pieces_per_slot: float, clock_hz: int) -> float:
    """Return the highest slot rate that the MicroPython firmware can sustain."""
    cycles = _PYTHON_BYTE_IN * demand.bytes_in + _PYTHON_BYTE_OUT * demand.bytes_out
    cycles += _PYTHON_PIECE * pieces_per_slot
    return (MOST_LOAD - _PYTHON_FIXED_LOAD) * clock_hz / cycles


def _prbs_cycles_per_symbol(fields: dict[str, int]) -> float:
    """Return the mean cycles to draw a symbol. A label beyond the alphabet is drawn again."""
    return _PRBS_SYMBOL * 2.0 ** fields["label_bits"] / fields["alphabet"]


def sending(tables: BoardTables, mode: TxMode) -> Demand:
    """Return the cost per slot of sending a test pattern or the host's symbols."""
    fields = tables.fields
    symbols, slots = fields["frame_symbols"], fields["frame_slots"]
    pieces = fields["tx_piece_count"]
    cycles = _TX_PIECE * pieces if pieces > 1 else _TX_WHOLE_FRAME
    if mode == TxMode.PATTERN:
        return Demand((cycles + symbols * _prbs_cycles_per_symbol(fields)) / slots)
    data_bytes = symbols * fields["label_bits"] / 8
    unpacking = symbols * _UNPACK_SYMBOL + data_bytes * _UNPACK_BYTE
    return Demand((cycles + unpacking) / slots, bytes_in=data_bytes / slots)


def decoding(tables: BoardTables, mode: RxMode) -> Demand:
    """Return the cost per slot of decoding a clean link. A dark link costs less."""
    fields = tables.fields
    symbols, slots, method = fields["frame_symbols"], fields["frame_slots"], fields["method"]
    per_symbol: float = _DECODE_SYMBOL[Method(method)]
    chunks, pieces = -(-fields["symbol_slots"] // Limit.CHUNK_SLOTS), fields["rx_piece_count"]
    if method == Method.SEARCH:
        per_symbol += fields["alphabet"] * (_SEARCH_CODEWORD + chunks * _SEARCH_WORD)
    per_piece = _RX_PIECE + _JOIN_PIECE * (pieces > symbols * chunks)
    cycles = _RX_SLOT * slots + pieces * per_piece + symbols * per_symbol
    if mode == RxMode.COUNTERS:
        return Demand(
            (cycles + symbols * (_CHECK_SYMBOL + _prbs_cycles_per_symbol(fields))) / slots
        )
    data_bytes = symbols * (fields["label_bits"] + 1) / 8
    packing = symbols * _PACK_SYMBOL + data_bytes * _PACK_BYTE
    return Demand((cycles + packing) / slots, bytes_out=data_bytes / slots)


def sampling(mode: RxMode, samples_per_slot: float = 1.0) -> Demand:
    """Return the cost per slot of forwarding recovered slots, comparator levels or ADC samples."""
    return Demand(bytes_out=samples_per_slot * _SAMPLE_BYTES.get(mode, 1 / 8))


def board_decode_obstacle(scheme: Scheme, *, also_send: bool = True) -> str | None:
    """Return the reason why a board cannot decode this scheme, or None if it can."""
    if scheme.sync_kind == "none":
        return "it has no marker"
    try:
        board_tables(scheme, send=also_send, decode=True)
    except TooLargeError as error:
        return str(error)
    return None
