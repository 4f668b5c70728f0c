"""The board distrusts the host."""

import re
import zlib
from pathlib import Path

import numpy as np
import pytest

from ppmlink.device import framing
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import MAGIC, MESSAGES, Kind, Limit, Refusal, RxMode, Transport
from ppmlink.modem.scheme_file import load_scheme
from tests.core.native import Action, start_fields

SCHEME = load_scheme("ppm-8")
PLAN = RunPlan(
    scheme=SCHEME, send=BoardPattern(state=99), receive=RxMode.COUNTERS, lead_in_frames=60
)
TABLES = PLAN.tables
TIMEOUT_US = 1000 * Limit.HOST_TIMEOUT_MS
PING = framing.encode(Kind.PING, 0x1234)


def packet(kind, body=b""):
    return framing.frame(bytes([kind, 0, 7, 0]) + body)


def assert_works(board):
    """With the tables that it already has."""
    assert board.running or not board.refusal(Kind.START, **start_fields(PLAN))
    board.run(20_000)
    tally = board.counters().tally
    assert tally.frames_delivered == tally.frames_sent > 500
    assert tally.symbol_errors == 0


def answered_pings(board):
    return sum(message.token == 0x1234 for message in board.take())


def test_identify_and_its_answer_are_frozen(board):
    board.write(bytes.fromhex("00 02 01 02 01 05 38 89 e3 80 00"))
    (message,) = board.take()
    body = MESSAGES[Kind.IDENTITY].build(message.body)
    assert (message.kind, message.token, len(body)) == (0x81, 1, 56)
    assert body[:8] == MAGIC == b"ppmlink\0"
    assert body[16:28] == b"mockmock" + Limit.PROTOCOL_LEVEL.to_bytes(4, "little")


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind < Kind.IDENTITY])
def test_every_wrong_length_is_refused(board, kind):
    board.upload(TABLES)
    least = sum(field.sizeof() for field in MESSAGES[kind].subcons if field.name != "data")
    most = least + Limit.DATA_BYTES * (kind in (Kind.TABLE, Kind.SYMBOLS, Kind.PROBE))
    lengths = [n for n in (*range(70), *range(510, 529)) if not least <= n <= most]
    board.take()
    board.write(b"".join(packet(kind, bytes(length)) for length in lengths))
    assert [body.refusal for body in board.take(Kind.ERROR)] == [Refusal.BAD_LENGTH] * len(lengths)
    assert_works(board)


def test_unknown_commands_are_refused_and_the_boards_own_kinds_ignored(board):
    kinds = [0, *range(Kind.ASK_BEACON + 1, 256)]
    board.write(b"".join(map(packet, kinds)))
    replies = [(message.body.command, message.body.refusal) for message in board.take()]
    assert replies == [(kind, Refusal.UNKNOWN_COMMAND) for kind in kinds if kind < 0x80]


def test_rest_and_probe_are_checked_and_refused_in_a_run(board):
    rest = {"led_pin": 2, "invert_led": 1, "low_ripple": 1}
    for change in ({"led_pin": 25}, {"led_pin": 30}, {"led_pin": 23}):
        assert board.refusal(Kind.REST, **rest | change) == Refusal.BAD_PIN
    assert board.refusal(Kind.REST, **rest | {"invert_led": 2}) == Refusal.BAD_VALUE
    assert board.refusal(Kind.PROBE, reply_bytes=513, data=b"") == Refusal.BAD_VALUE
    assert not board.refusal(Kind.PROBE, reply_bytes=512, data=bytes(512))
    board.start(PLAN)
    assert board.refusal(Kind.REST, **rest) == Refusal.RUNNING
    assert board.refusal(Kind.PROBE, reply_bytes=0, data=b"") == Refusal.RUNNING
    assert_works(board)


def test_commands_out_of_order_are_refused(board):
    assert board.refusal(Kind.START, **start_fields(PLAN)) == Refusal.NO_SCHEME
    assert board.refusal(Kind.SYMBOLS, position=0, data=b"x") == Refusal.NO_SCHEME
    assert board.refusal(Kind.SCHEME, **TABLES.fields) == Refusal.BAD_TABLE
    board.upload(TABLES)
    assert board.refusal(Kind.SYMBOLS, position=1, data=b"x") == Refusal.OUT_OF_SEQUENCE
    board.store(TABLES.data[:4])
    assert board.refusal(Kind.START, **start_fields(PLAN)) == Refusal.NO_SCHEME
    board.start(PLAN)
    for transport in Transport:
        for kind, fields in (
            (Kind.START, start_fields(PLAN)),
            (Kind.SCHEME, TABLES.fields),
            (Kind.TABLE, {"offset": 0, "data": bytes(512)}),
            (Kind.SYMBOLS, {"position": 0, "data": b"x"}),
        ):
            assert board.refusal(kind, transport, **fields) == Refusal.RUNNING
    assert board.refusal(Kind.THRESHOLD, level=1, pin=2) == Refusal.BAD_PIN
    assert_works(board)


def test_writes_outside_the_tables_are_refused(board):
    board.upload(TABLES)
    for offset in (Limit.TABLE_BYTES - 511, Limit.TABLE_BYTES + 1, 2**31, 2**32 - 256):
        assert board.refusal(Kind.TABLE, offset=offset, data=bytes(512)) == Refusal.BAD_TABLE
    assert_works(board)


def test_bad_descriptors_are_refused(board):
    board.upload(TABLES)
    offsets = (1, len(TABLES.data), 2**32 - 4)
    changes = dict.fromkeys(("tx_pieces", "rx_pieces", "decode_table", "marker"), offsets) | {
        "table_bytes": (0, Limit.TABLE_BYTES + 1),
        "table_crc": (0,),
        "alphabet": (0, 1, 4, 9, 2**32 - 1),
        "tx_piece_count": (2, 65535),
        "rx_piece_count": (0, 2, 65535),
        "frame_slots": (0, 18, 20, 65535),
        "frame_symbols": (0, 2, 65535),
        "symbol_slots": (0, 16, 17, 65535),
        "label_bits": (0, 4, 33),
        "method": (4,),
        "ones": (0, 65535),
        "zeros": (0, 65535),
        "window": (0, 3, 97),
        "shortest": (0, 21),
        "longest": (0, 60, 280),
        "cue": (0, 5),
        "rise": (0, 6),
        "one_weight": (0, 16),
        "data_share": (17,),
    }
    assert changes.keys() == TABLES.fields.keys()
    for name, values in changes.items():
        for value in values:
            assert board.refusal(Kind.SCHEME, **TABLES.fields | {name: value}), (name, value)
    assert_works(board)


@pytest.mark.parametrize(
    ("table", "offset", "value"),
    [
        *((pieces, 0, b"\xfc\xff\xff\xff") for pieces in ("tx_pieces", "rx_pieces")),
        *((pieces, 0, b"\x02") for pieces in ("tx_pieces", "rx_pieces")),
        *((pieces, 4, b"\x20") for pieces in ("tx_pieces", "rx_pieces")),
        *((pieces, 6, b"\x02") for pieces in ("tx_pieces", "rx_pieces")),
        ("marker", 2, bytes([SCHEME.frame_slots])),
    ],
)
def test_bad_indices_are_refused_though_the_checksum_is_right(board, table, offset, value):
    data, at = bytearray(TABLES.data), TABLES.fields[table] + offset
    data[at : at + len(value)] = value
    board.store(bytes(data))
    fields = TABLES.fields | {"table_crc": zlib.crc32(data)}
    assert board.refusal(Kind.SCHEME, **fields) == Refusal.BAD_TABLE
    assert board.refusal(Kind.START, **start_fields(PLAN)) == Refusal.NO_SCHEME


def test_bad_settings_are_refused(board):
    board.upload(TABLES)
    assert not board.refusal(Kind.THRESHOLD, level=512, pin=4)
    values = [{"tx_mode": 3}, {"rx_mode": 7}, {"divider": 0}, {"status_ms": 0}, {"prbs_order": 9}]
    values += [{"slot_cycles": 7}, {"slot_cycles": 40}, {"phase_cycles": 0}, {"step_cycles": 5}]
    values += [{"prbs_state": 1 << 23}, {"inject": 4}, {"inject": 1, "inject_slot": 19}]
    values += [{"inject": 3, "inject_every": 0}, {"rx_mode": RxMode.ADC8, "sample_divider": 95}]
    pins = [{"led_pin": pin} for pin in (0, 1, 3, 4, 25, 26, 30, 255)] + [{"adc_pin": 5}]
    for changes, refusal in ((values, Refusal.BAD_VALUE), (pins, Refusal.BAD_PIN)):
        for change in changes:
            assert board.refusal(Kind.START, **start_fields(PLAN, **change)) == refusal, change
    assert board.refusal(Kind.THRESHOLD, level=1025, pin=4) == Refusal.BAD_VALUE
    assert board.refusal(Kind.THRESHOLD, level=0, pin=25) == Refusal.BAD_PIN
    assert board.refusal(Kind.BAUD, Transport.UART, baud=0) == Refusal.BAD_VALUE
    assert (board.running, board.threshold, board.baud) == (False, 512, Limit.DEFAULT_BAUD)
    assert_works(board)


def test_stray_bytes_before_a_message_cost_nothing(board):
    long_message = framing.encode(Kind.TABLE, 1, offset=0, data=bytes(range(256)) * 2)
    strays = [b"AT+GCAP\r", b"\x7e\x00\x78\xf0\x7e", bytes(range(256)), bytes(3000), b"\xff" * 3000]
    strays += [b"\x01" * 3000, packet(Kind.TABLE, b"x" * 600), np.random.default_rng(0).bytes(9000)]
    strays += [long_message[:cut] for cut in range(len(long_message) - 1)]
    board.write(b"".join(stray + PING for stray in strays))
    assert [message.token for message in board.take()] == [0x1234] * len(strays)


def test_damage_inside_a_message_costs_only_that_message(board):
    message = framing.encode(Kind.THRESHOLD, 1, level=300, pin=4)
    damaged = [
        message[:at] + bytes([value]) + message[at + replaced :]
        for at in range(2, len(message) - 1)
        for value in range(0, 256, 5)
        for replaced in (0, 1)
        if value != message[at]
    ]
    board.write(b"".join(bad + PING for bad in damaged))
    assert [message.token for message in board.take()] == [0x1234] * len(damaged)
    assert board.threshold == 0


def test_a_message_may_arrive_a_byte_at_a_time_beside_another_on_the_other_port(board):
    for byte in PING:
        for transport in Transport:
            board.write(bytes([byte]), transport)
    assert [len(board.take(Kind.STATUS, transport)) for transport in Transport] == [1, 1]


def test_runs_of_every_length_between_zeros_pass(board):
    fields = RunPlan(send=iter(())).tables.fields
    data = RunPlan(send=iter(())).tables.data
    for run in (*range(236, 260), *range(490, 513)):
        tail = b"\x55" * run
        board.store(data)
        assert not board.refusal(Kind.TABLE, offset=len(data), data=tail)
        sizes = {"table_bytes": len(data + tail), "table_crc": zlib.crc32(data + tail)}
        assert not board.refusal(Kind.SCHEME, **fields | sizes)


def test_an_echo_gets_no_answer_and_keeps_no_run_alive(board):
    board.start(PLAN, status_ms=60_000)
    board.ask(Kind.PING)
    echo = board.raw[Transport.USB]
    board.take()
    for _ in range(3):
        board.do(Action.WAIT, TIMEOUT_US // 2)
        board.write(echo)
    assert (board.take(), board.running) == ([], False)


@pytest.mark.parametrize("owner", Transport)
@pytest.mark.parametrize("age_us", [0, 2**32 - TIMEOUT_US // 2], ids=["new", "timer-wraps"])
def test_a_run_ends_a_second_after_its_own_hosts_last_message(board, owner, age_us):
    board.do(Action.WAIT, age_us)
    board.start(PLAN, transport=owner)
    for _ in range(3):
        board.do(Action.WAIT, TIMEOUT_US)
        assert board.ask(Kind.PING, owner).body.running
    board.do(Action.WAIT, TIMEOUT_US)
    assert board.ask(Kind.PING, 1 - owner).body.running
    board.do(Action.WAIT, 1)
    assert not board.running
    board.do(Action.WAIT, 5000)
    assert board.status().time_us == 4 * TIMEOUT_US + 1
    assert_works(board)


def test_statuses_keep_their_pace_past_2_to_the_32_microseconds(board):
    board.start(RunPlan(), status_ms=10)
    board.do(Action.LEAP, (2**32 - 50_000) // 32)
    board.take()
    for _ in range(100):
        board.do(Action.WAIT, 1000)
    times = [status.time_us for status in board.take(Kind.STATUS)]
    assert np.diff(times).tolist() == [10_000] * 9
    assert times[0] < 2**32 < times[-1]


def test_only_losing_its_own_host_ends_a_run(board):
    board.start(PLAN)
    board.do(Action.HOST_LOST, Transport.UART)
    assert board.running
    board.do(Action.HOST_LOST, Transport.USB)
    assert not board.running


def test_the_baud_rate_returns_to_its_default_when_the_host_is_gone(board):
    assert not board.refusal(Kind.BAUD, Transport.UART, baud=1_000_000)
    assert board.baud == 1_000_000
    board.do(Action.WAIT, TIMEOUT_US + 1)
    assert board.baud == Limit.DEFAULT_BAUD


def test_bootsel_darkens_the_led_first(board):
    board.start(PLAN)
    assert not board.refusal(Kind.BOOTSEL)
    assert (board.running, board.bootsels) == (False, 1)


def test_commands_wait_while_the_host_does_not_read_and_none_is_lost(board):
    board.do(Action.LISTEN, False)
    board.write(PING * 150)
    board.do(Action.LISTEN, True)
    assert answered_pings(board) == 150


def test_a_host_that_writes_but_never_reads_loses_its_run(board):
    board.start(PLAN)
    board.do(Action.LISTEN, False)
    board.run(4_000_000, stride=64)
    assert not board.running


def test_the_documented_messages_and_refusals_are_the_declared_ones():
    text = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
    messages = re.findall(r"^\| 0x(\w\w) \| `(\w+)`", text, re.MULTILINE)
    assert [(int(number, 16), name) for number, name in messages] == [(k, k.name) for k in Kind]
    refusals = re.findall(r"^\| (\d+) \| `(\w+)`", text, re.MULTILINE)
    assert [(int(number), name) for number, name in refusals] == [(r, r.name) for r in Refusal if r]
