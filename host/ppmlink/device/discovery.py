"""Finds boards in the operating system's list of USB devices, without opening any port."""

import re
from dataclasses import asdict, dataclass
from typing import Any

from serial.tools import list_ports

from ppmlink.device.identity import real_id
from ppmlink.device.micropython import AtPromptError
from ppmlink.errors import InputError, option

VENDOR_ID = 0x2E8A
PRODUCT_ID = 0x000A
PRODUCT = "ppmlink"
MICROPYTHON_PRODUCT_ID = 0x0005

# Most programs built with the Pico SDK have the same IDs, so a string must match as well.
# Windows reports no product name, which is why the serial number carries ours. The name follows
# the ID's first 16 digits, as picotool needs; before release 0.3.0 it preceded the whole ID.
_SERIAL_NUMBER = re.compile(
    r"[0-9A-F]{16}PPMLINK(?:[0-9A-F]{16})?|PPMLINK(?:[0-9A-F]{16}){1,2}", re.IGNORECASE
)


@dataclass(frozen=True)
class AttachedBoard:
    """A USB device that runs ppmlink's firmware."""

    port: str
    board_id: str | None

    def __str__(self) -> str:
        return f"{self.port} (board {self.board_id})" if self.board_id else self.port

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def find_boards() -> list[AttachedBoard]:
    """Return the attached ppmlink boards, in the order of their ports' names."""
    boards = []
    for port in sorted(list_ports.comports()):
        number = _SERIAL_NUMBER.fullmatch(port.serial_number or "")
        if (port.vid, port.pid) == (VENDOR_ID, PRODUCT_ID) and (number or port.product == PRODUCT):
            digits = number and real_id(number[0].lower().replace(PRODUCT, ""))
            boards.append(AttachedBoard(port.device, digits))
    return boards


def find_micropython_boards() -> list[AttachedBoard]:
    """Return the attached RP2040 and RP2350 boards that run MicroPython, in order of port."""
    return [
        AttachedBoard(port.device, real_id((port.serial_number or "0").lower()))
        for port in sorted(list_ports.comports())
        if (port.vid, port.pid) == (VENDOR_ID, MICROPYTHON_PRODUCT_ID)
    ]


def choose_port(port: str | None, *, micropython: bool = False) -> str:
    """Return `port` or, if it is None, the port of the only attached board.

    With `micropython` it looks for a board that runs MicroPython instead of the C firmware.
    """
    if port is not None:
        if not port.strip():
            raise InputError(
                f"{option('port')} is empty; name a port that `ppmlink devices` lists, or emu://"
            )
        return port
    boards = find_micropython_boards() if micropython else find_boards()
    if not boards and micropython:
        raise InputError(
            f"no board with MicroPython was found; plug one in, or name it with {option('port')}"
        )
    if not boards and (others := find_micropython_boards()):
        raise InputError(
            f"{AtPromptError(others[0].port)}; {option('port', 'emu://')} is an emulated board"
        )
    if not boards:
        raise InputError(
            "no ppmlink board is attached; plug one in (a new Pico needs `ppmlink flash` first), "
            f"or use {option('port', 'emu://')} for an emulated board"
        )
    if len(boards) > 1:
        raise InputError(
            f"{len(boards)} boards are attached: {', '.join(map(str, boards))}; "
            f"choose one, as in {option('port', boards[0].port)}"
        )
    return boards[0].port
