"""A stored beacon in the natively built core: what it sends, and how it shares the board."""

import random
import struct
import zlib

import numpy as np
import pytest

from ppmlink.boards.beacon import plan_beacon
from ppmlink.device import framing
from ppmlink.device.beacon import Beacon, stored_settings
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Feature, Kind, Limit, Refusal, RxMode, Transport, TxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.scheme_file import load_scheme
from tests.core.native import Action, start_fields

PAPER = load_scheme("paper-26")
PLAN = plan_beacon(PAPER, None, 23, None, BoardSetup())
SETTINGS = PLAN.settings()


def pattern(plan, slots):
    """The first slots of a beacon, from the host's own modulator."""
    scheme, sent = plan.run.scheme, plan.run.send
    count = (slots // scheme.frame_slots + 1) * scheme.symbols_per_frame
    return modulate(scheme, Prbs(sent.order, sent.state).symbols(count, scheme.alphabet))[:slots]


def light(board, slots):
    """What the LED sends next, while the host says nothing."""
    return board.do(Action.LOOP, 4, bytes(slots // 8))


def state(board):
    return Beacon.from_message(board.ask(Kind.ASK_BEACON).body).state


def resealed(settings):
    contents = bytes(settings[16:])
    return bytes(settings[:8]) + struct.pack("<II", len(contents), zlib.crc32(contents)) + contents


@pytest.mark.parametrize(("name", "order"), [("paper-26", 23), ("ppm-32", 7), ("robust", 31)])
def test_it_sends_the_pattern_for_longer_than_a_silent_host_is_allowed(board, name, order):
    plan = plan_beacon(load_scheme(name), 20e3, order, None, BoardSetup())
    board.do(Action.FLASH, data=plan.settings())
    assert np.array_equal(light(board, 64_000), pattern(plan, 64_000))
    assert board.inbox == [[], []]


def test_questions_and_a_lost_bus_do_not_interrupt_it(board):
    board.do(Action.FLASH, data=SETTINGS)
    sent = [light(board, 3200)]
    board.ask(Kind.IDENTIFY)
    assert board.ask(Kind.DESCRIBE).body.features & Feature.BEACON
    assert Beacon.from_message(board.ask(Kind.ASK_BEACON).body).slot_rate_hz == 1e6
    board.write(b"AT+GCAP\r")
    for transport in Transport:
        board.do(Action.HOST_LOST, transport)
        sent.append(light(board, 3200))
    assert np.array_equal(np.concatenate(sent), pattern(PLAN, 9600))


def test_the_pattern_is_unbroken_where_the_count_of_words_wraps(board):
    board.do(Action.FLASH, data=SETTINGS)
    sent = [light(board, 3200)]
    for words in (2**31 - 2048, 2**31 - 4096):
        board.do(Action.SKIP, words)
        sent.append(light(board, 32 * 4096))
    assert np.array_equal(np.concatenate(sent), pattern(PLAN, 3200 + 64 * 4096))
    assert board.status().tx_slots > 32 * 2**32


@pytest.mark.parametrize("transport", Transport)
def test_a_host_takes_over_and_the_beacon_resumes_a_second_after_it(board, transport):
    board.do(Action.FLASH, data=SETTINGS)
    other = RunPlan(scheme=load_scheme("ppm-32"), send=BoardPattern())
    board.start(other, transport=transport)
    assert (state(board), board.status().runs) == ("waiting", 1)
    board.ask(Kind.STOP, transport)
    for _ in range(3):
        board.do(Action.WAIT, 990_000)
        assert not board.running
        board.ask(Kind.PING, transport)
    board.do(Action.WAIT, 1_001_000)
    assert state(board) == "sending"
    assert np.array_equal(light(board, 3200), pattern(PLAN, 3200))


def test_a_host_that_stalled_finds_its_run_stopped_and_not_the_beacons(board):
    board.do(Action.FLASH, data=SETTINGS)
    other = RunPlan(scheme=load_scheme("ppm-32"), send=BoardPattern())
    board.start(other)
    board.do(Action.WAIT, 1_001_000)
    assert light(board, 3200).any()
    status = board.status()
    assert (status.running, status.runs, status.time_us) == (0, 1, 0)
    assert board.refusal(Kind.START, **start_fields(other)) == Refusal.NO_SCHEME


def test_a_command_that_stops_it_waits_for_room_for_its_long_reply(board):
    board.do(Action.FLASH, data=SETTINGS)
    board.do(Action.LISTEN, False)
    board.write(framing.encode(Kind.ASK_BEACON, 1) * 16)  # Their replies nearly fill the port.
    board.write(framing.encode(Kind.PROBE, 2, reply_bytes=Limit.DATA_BYTES, data=b""))
    board.do(Action.LISTEN, True)
    assert [message.kind for message in board.take()] == [Kind.BEACON] * 16 + [Kind.FILLER]


def test_no_damaged_byte_lights_the_led(board):
    for at in [*range(20), *range(20, len(SETTINGS), 7)]:
        damaged = bytearray(SETTINGS)
        damaged[at] ^= 1 << at % 8
        board.do(Action.FLASH, data=damaged)
        assert (board.running, state(board)) == (0, "none" if at < 4 else "damaged")
    for foreign in (b"\0", b"\xff", random.Random(1).randbytes(4096)):
        board.do(Action.FLASH, data=foreign)
        assert not board.running
        assert not board.ask(Kind.DESCRIBE).body.features & Feature.BEACON


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        (Kind.START, {"led_pin": 25}),
        (Kind.START, {"prbs_state": 0}),
        (Kind.START, {"tx_mode": TxMode.STREAM}),
        (Kind.START, {"rx_mode": RxMode.SLOTS}),
        (Kind.BOOTSEL, None),
        (Kind.STOP, None),
    ],
)
def test_intact_settings_that_are_no_beacon_are_refused(board, kind, changes):
    tables = PLAN.tables
    commands = [(Kind.TABLE, {"offset": 0, "data": tables.data}), (Kind.SCHEME, tables.fields)]
    start = (Kind.START, start_fields(PLAN.run))
    board.do(Action.FLASH, data=stored_settings(PLAN.beacon, [*commands, start]))
    assert board.running
    commands += [(kind, {} if changes is None else start[1] | changes), start]
    board.do(Action.FLASH, data=stored_settings(PLAN.beacon, commands))
    assert (board.running, board.bootsels, state(board)) == (0, 0, "damaged")


def test_nonsense_under_a_right_crc_breaks_no_promise(board):
    rng, states = random.Random(2), set()
    for _ in range(300):
        altered = bytearray(SETTINGS[: rng.choice([len(SETTINGS), 8 * rng.randrange(3, 50)])])
        altered[rng.randrange(16, len(altered))] = rng.randrange(256)
        board.do(Action.FLASH, data=resealed(altered))
        light(board, 64)
        states.add(state(board))
    assert states == {"sending", "damaged"}
