"""The one definition of the wire protocol. The firmware's header is generated from it.

Integers are little-endian and naturally aligned, so C reads a message in place. A message
that ends in `data` takes the rest of the packet. docs/protocol.md explains the exchange.
"""

from enum import IntEnum

from construct import Bytes, GreedyBytes, Int8ul, Int16ul, Int32ul, Int64sl, Int64ul, Struct


class Limit(IntEnum):
    """Numbers that both ends must agree on."""

    PROTOCOL_LEVEL = 2
    CLOCK_HZ = 200_000_000  # of this firmware; a host uses the one that its board reports
    ADC_CLOCK_HZ = 48_000_000
    ADC_CONVERSION_CYCLES = 96
    DATA_BYTES = 512  # in one message
    TABLE_BYTES = 144 * 1024
    QUEUE_BYTES = 32 * 1024
    TX_RING_BYTES = 8 * 1024
    RX_RING_BYTES = 16 * 1024
    BATCH_SYMBOLS = 512
    FRAME_SLOTS = 4096
    DECODE_FRAME_SLOTS = 1024
    PIECE_SLOTS = 31
    CHUNK_SLOTS = 24
    SEARCH_WORDS = 2048
    WINDOW_FRAMES = 255
    MIN_LEVEL_CYCLES = 4
    MAX_DIVIDER = 0xFFFF  # but levels may have any even divider up to twice this
    MIN_SLOT_CYCLES = 8
    MAX_SLOT_CYCLES = 39
    MAX_PHASE_CYCLES = 30  # also from the sampling point to the slot's end
    MAX_STEP_CYCLES = 4
    CARRIER_STEPS = 8  # PIO cycles in a period of the carrier
    THRESHOLD_STEPS = 1024
    HOST_TIMEOUT_MS = 1000
    DEFAULT_BAUD = 115_200
    MAX_BAUD = 1_000_000
    GPIO_COUNT = 30
    FIRST_ADC_PIN = 26
    REGULATOR_PIN = 23  # high puts a Pico's regulator in its low-ripple mode
    SHORT_ID_BYTES = 8
    ID_BYTES = 16
    BEACON_MAGIC = 0x6E636270  # "pbcn", with which a beacon's settings begin
    BEACON_VERSION = 1
    BEACON_BYTES = 160 * 1024  # the largest tables, and the commands that carry them


class Kind(IntEnum):
    """Message types. The board ignores its own, with the top bit set, so an echo is harmless."""

    IDENTIFY = 0x01
    PING = 0x02
    STOP = 0x03
    TABLE = 0x04
    SCHEME = 0x05
    START = 0x06
    SYMBOLS = 0x07
    THRESHOLD = 0x08
    BAUD = 0x09
    BOOTSEL = 0x0A
    DESCRIBE = 0x0B
    REST = 0x0C
    PROBE = 0x0D
    ASK_BEACON = 0x0E

    IDENTITY = 0x81
    DONE = 0x82
    ERROR = 0x83
    STATUS = 0x84
    SAMPLES = 0x85
    FRAMES = 0x86
    COUNTERS = 0x87
    DESCRIPTION = 0x88
    FILLER = 0x89
    BEACON = 0x8A


class Refusal(IntEnum):
    """Why the board refused a command."""

    NONE = 0
    UNKNOWN_COMMAND = 1
    BAD_LENGTH = 2
    BAD_VALUE = 3
    BAD_TABLE = 4
    BAD_PIN = 5
    RUNNING = 6
    NO_SCHEME = 7
    OUT_OF_SEQUENCE = 8
    QUEUE_FULL = 9


class Transport(IntEnum):
    USB = 0
    UART = 1


class ResetCause(IntEnum):
    NORMAL = 0
    WATCHDOG = 1
    FAULT = 2


class Method(IntEnum):
    """How the board turns a received word into a symbol."""

    NONE = 0
    BYTE_TABLE = 1
    WORD_TABLE = 2
    SEARCH = 3


class TxMode(IntEnum):
    OFF = 0
    STREAM = 1
    PATTERN = 2


class RxMode(IntEnum):
    OFF = 0
    SLOTS = 1
    LEVELS = 2
    ADC8 = 3
    ADC12 = 4
    FRAMES = 5
    COUNTERS = 6


class Inject(IntEnum):
    """The kind of error that a sending board adds on purpose.

    Attributes:
        NONE: No error.
        SLOT: One slot of a frame is inverted.
        SYMBOL: A frame's first symbol is replaced by another.
        SLIP: A dark slot is inserted before a frame.
    """

    NONE = 0
    SLOT = 1
    SYMBOL = 2
    SLIP = 3


class Flag(IntEnum):
    """Bits of `Start.flags`."""

    INVERT_LED = 1
    INVERT_RX = 2
    LOOPBACK = 4
    WAIT_FOR_LOCK = 8


class Firmware(IntEnum):
    """Which of the project's programs a board runs."""

    C = 0
    MICROPYTHON = 1


class Feature(IntEnum):
    """Bits of `Description.features`: what a firmware can do besides its modes."""

    INVERT_LED = 1
    INVERT_RX = 2
    LOOPBACK = 4
    WAIT_FOR_LOCK = 8
    INJECT = 16
    THRESHOLD = 32
    UART = 64
    BOOTSEL = 128
    REST = 256
    PROBE = 512
    CARRIER = 1024
    BEACON = 2048  # set only while the board holds a beacon's settings


class BeaconState(IntEnum):
    """What a board's stored beacon is doing. It waits while a host uses the board."""

    NONE = 0
    DAMAGED = 1
    WAITING = 2
    SENDING = 3


ENUMS = (
    *(Limit, Kind, Refusal, Transport, ResetCause, Method),
    *(TxMode, RxMode, Inject, Flag, Firmware, Feature, BeaconState),
)

# A reply repeats its command's token; a message the board sends unasked has token 0.
HEADER = Struct("kind" / Int8ul, "reserved" / Int8ul, "token" / Int16ul)

# What the board has counted in a pattern test.
TALLY = Struct(
    "frames_sent" / Int64ul,
    "frames_delivered" / Int64ul,
    "symbol_errors" / Int64ul,
    "bit_errors" / Int64ul,
    "bit_error_squares" / Int64ul,
    "ties" / Int64ul,
    "symbol_error_runs" / Int64ul,
    "symbol_error_run_squares" / Int64ul,
)

# Inside the uploaded tables: a run of slots that depends on one symbol only. A sender's table
# has a word of slots for each label. A receiver's has [256][4] words, one for each value of each
# byte of the piece: codeword bits | marker errors << 24.
PIECE = Struct(
    "table" / Int32ul,  # byte offset
    "slots" / Int16ul,
    "advance" / Int16ul,  # 1 if the piece ends a symbol (sending) or a chunk of one (receiving)
)

# A beacon's settings in flash begin with this. `bytes` and `crc` cover what follows: the body of a
# BEACON message, and then commands, each of which is padded to a multiple of 8 bytes.
STORED_BEACON = Struct(
    "magic" / Int32ul,
    "version" / Int16ul,
    "protocol_level" / Int16ul,
    "bytes" / Int32ul,
    "crc" / Int32ul,
)
STORED_COMMAND = Struct("kind" / Int32ul, "bytes" / Int32ul)

RECORDS = {"header": HEADER, "tally": TALLY, "piece": PIECE}
RECORDS |= {"stored_beacon": STORED_BEACON, "stored_command": STORED_COMMAND}

MESSAGES = {
    Kind.IDENTIFY: Struct(),
    Kind.PING: Struct(),
    Kind.STOP: Struct(),
    Kind.TABLE: Struct("offset" / Int32ul, "data" / GreedyBytes),
    Kind.SCHEME: Struct(
        "table_bytes" / Int32ul,
        "table_crc" / Int32ul,
        "alphabet" / Int32ul,
        # Byte offsets into the tables.
        "tx_pieces" / Int32ul,
        "rx_pieces" / Int32ul,
        "decode_table" / Int32ul,
        "marker" / Int32ul,  # 16-bit slot numbers: the ones, then the zeros
        "tx_piece_count" / Int16ul,  # 0: this board cannot send the scheme
        "rx_piece_count" / Int16ul,
        "frame_slots" / Int16ul,
        "frame_symbols" / Int16ul,
        "symbol_slots" / Int16ul,
        "label_bits" / Int16ul,
        "method" / Int16ul,
        "ones" / Int16ul,
        "zeros" / Int16ul,
        # The synchronizer's constants, as modem/sync_rule.py names them.
        "window" / Int16ul,
        "shortest" / Int16ul,
        "longest" / Int16ul,
        "cue" / Int16ul,
        "rise" / Int16ul,
        "one_weight" / Int16ul,
        "data_share" / Int16ul,
    ),
    Kind.START: Struct(
        "frame_limit" / Int64ul,  # frames to count; 0: no limit
        "prbs_state" / Int32ul,
        "lead_in_frames" / Int32ul,
        "sample_divider" / Int32ul,  # system cycles per level, or ADC cycles per sample
        "inject_first" / Int32ul,  # frame number
        "inject_every" / Int32ul,  # frames
        "inject_count" / Int32ul,
        "inject_slot" / Int16ul,
        "divider" / Int16ul,  # system cycles per PIO cycle
        "status_ms" / Int16ul,
        "carrier_periods" / Int16ul,  # in a slot; 0: no carrier
        "slot_cycles" / Int8ul,  # PIO cycles per slot
        "phase_cycles" / Int8ul,  # from a rising edge to the sampling point
        "step_cycles" / Int8ul,  # clock correction per rising edge
        "tx_mode" / Int8ul,
        "rx_mode" / Int8ul,
        "prbs_order" / Int8ul,
        "inject" / Int8ul,
        "flags" / Int8ul,
        "led_pin" / Int8ul,
        "rx_pin" / Int8ul,
        "adc_pin" / Int8ul,
        "reserved" / Bytes(5),
    ),
    Kind.SYMBOLS: Struct("position" / Int32ul, "data" / GreedyBytes),
    Kind.THRESHOLD: Struct("level" / Int16ul, "pin" / Int16ul),
    Kind.BAUD: Struct("baud" / Int32ul),
    Kind.BOOTSEL: Struct(),
    Kind.DESCRIBE: Struct(),
    Kind.REST: Struct("led_pin" / Int16ul, "invert_led" / Int8ul, "low_ripple" / Int8ul),
    Kind.PROBE: Struct("reply_bytes" / Int32ul, "data" / GreedyBytes),
    Kind.ASK_BEACON: Struct(),
    # Frozen for all releases, like IDENTIFY and the framing: it is how a mismatch is noticed.
    Kind.IDENTITY: Struct(
        "magic" / Bytes(8),
        "source_hash" / Bytes(8),
        "board_id" / Bytes(8),
        "protocol_level" / Int32ul,
        "clock_hz" / Int32ul,
        "table_bytes" / Int32ul,
        "queue_bytes" / Int32ul,
        "fault_address" / Int32ul,
        "data_bytes" / Int16ul,
        "frame_slots" / Int16ul,
        "led_pin" / Int8ul,
        "rx_pin" / Int8ul,
        "threshold_pin" / Int8ul,
        "adc_pin" / Int8ul,
        "chip_revision" / Int8ul,
        "reset_cause" / Int8ul,
        "transport" / Int8ul,
        "min_slot_cycles" / Int8ul,
    ),
    Kind.DESCRIPTION: Struct(
        "board_id" / Bytes(Limit.ID_BYTES.value),  # a short one is followed by zeros
        "max_slot_rate_hz" / Int32ul,
        "features" / Int32ul,
        "tx_modes" / Int16ul,  # bit n: mode n
        "rx_modes" / Int16ul,
        "firmware" / Int8ul,
        "reserved" / Bytes(3),
    ),
    Kind.FILLER: Struct("time_us" / Int64ul, "data" / GreedyBytes),  # since the board's reset
    Kind.BEACON: Struct(
        "period_cycles" / Int32ul,  # system cycles in a slot
        "carrier_periods" / Int32ul,
        "scheme" / Bytes(68),  # its name in UTF-8, followed by zeros
        "front_end" / Bytes(16),  # likewise
        "prbs_order" / Int8ul,
        "led_pin" / Int8ul,
        "invert_led" / Int8ul,
        "state" / Int8ul,  # without intact settings, the other fields are zero
    ),
    Kind.DONE: Struct(),
    Kind.ERROR: Struct("refusal" / Int16ul, "command" / Int16ul),
    Kind.STATUS: Struct(
        "time_us" / Int64ul,  # since START, like every count here
        "idle_us" / Int64ul,
        "tx_slots" / Int64ul,  # handed to the PIO
        "data_end_slot" / Int64ul,  # where the last streamed frame ends
        "fault_end_slot" / Int64ul,  # where the last filler frame or replayed slot ends
        "stamp_bytes" / Int64ul,  # the receive ring had taken this many bytes ...
        "stamp_us" / Int64ul,  # ... at this time
        "stretch_sum" / Int64sl,  # pulse widths beyond whole slots, in half system cycles
        "stretch_count" / Int64ul,
        "overruns" / Int64ul,  # times that the processor or the DMA fell behind
        "queue_received" / Int32ul,  # byte positions, modulo 2**32
        "queue_consumed" / Int32ul,
        "runs" / Int32ul,  # STARTs since the board's reset
        "running" / Int32ul,
    ),
    Kind.SAMPLES: Struct("position" / Int64ul, "data" / GreedyBytes),
    Kind.FRAMES: Struct(
        "position" / Int64ul,  # of the first frame, in slots
        "sequence" / Int32ul,  # skips a number where slots were lost
        "count" / Int32ul,
        "data" / GreedyBytes,  # per symbol: its label, then a tie bit
    ),
    Kind.COUNTERS: Struct(
        "tally" / TALLY,
        "sync_error_runs" / Int64ul,
        "sync_error_run_squares" / Int64ul,
        "lock_losses" / Int64ul,
        "false_locks" / Int64ul,
        "frames_unverified" / Int64ul,
        "marker_errors" / Int64ul,
        "first_lock_slots" / Int64ul,
        "relocks" / Int64ul,
        "relock_slots" / Int64ul,
        "relock_max_slots" / Int64ul,
        "has_locked" / Int32ul,
        "locked" / Int32ul,
    ),
}

MAGIC = b"ppmlink\0"
