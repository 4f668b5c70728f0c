"""What a board says about itself, at this protocol level and at the first."""

import contextlib
import socket
import struct
import threading

import pytest

from ppmlink.device import framing
from ppmlink.device.board import Board
from ppmlink.device.identity import can
from ppmlink.device.protocol import Feature, Limit, RxMode, TxMode

LEVEL_1_IDENTITY = struct.pack(
    "<8s8s8s5I2H8B",
    *(b"ppmlink", b"old hash", bytes.fromhex("e660583883265a2b")),
    *(1, 125_000_000, 147_456, 32_768, 0, 512, 4096),
    *(2, 3, 4, 26, 2, 0, 0, 8),
)


@pytest.fixture
def level_1_board():
    """Its port, and the kinds of command that it has been sent."""
    heard = []

    def serve(listener):
        deframer = framing.Deframer()
        with contextlib.suppress(OSError), listener.accept()[0] as client:
            while data := client.recv(100):
                for message in deframer.feed(data):
                    heard.append(message.kind)
                    kind, body = (0x81, LEVEL_1_IDENTITY) if message.kind == 1 else (0x82, b"")
                    client.sendall(framing.frame(struct.pack("<BxH", kind, message.token) + body))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        yield f"socket://127.0.0.1:{listener.getsockname()[1]}", heard


def test_a_level_1_board_is_listed(cli, level_1_board):
    port, heard = level_1_board
    (board,) = cli("devices", "--port", port, "--json").json["boards"]
    assert (board["board_id"], board["protocol_level"]) == ("e660583883265a2b", 1)
    assert (board["up_to_date"], board["firmware"], board["features"]) == (False, None, [])
    assert set(heard) == {0x01}


@pytest.mark.parametrize("command", ["devices", "measure", "doctor"])
def test_the_user_of_a_level_1_board_is_told_to_reflash(cli, level_1_board, command):
    port, heard = level_1_board
    outcome = cli(command, "--port", port)
    assert "ppmlink flash" in outcome.out + outcome.err
    assert set(heard) == {0x01}


def test_a_level_1_board_is_restarted_by_the_command_that_it_knows(level_1_board):
    port, heard = level_1_board
    with Board.open(port, any_protocol=True) as board:
        board.enter_bootsel()
    assert set(heard) == {0x01, 0x0A}


def test_the_c_firmware_can_do_everything():
    with Board.open("emu://") as board:
        identity = board.identity
    assert (identity.protocol_level, identity.firmware) == (2, "c")
    lacking = [what for what in (*TxMode, *RxMode, *Feature) if not can(identity, what)]
    assert lacking == [Feature.BEACON]  # The plain image holds none.
    assert identity.max_slot_rate_hz == identity.limits["clock_hz"] // Limit.MIN_SLOT_CYCLES
