"""Asks the attached boards who they are."""

from dataclasses import dataclass
from typing import Any

from ppmlink import image
from ppmlink.device.board import Board
from ppmlink.device.discovery import choose_port, find_boards, find_micropython_boards
from ppmlink.device.identity import Identity, real_id
from ppmlink.device.micropython import AtPromptError
from ppmlink.errors import PpmlinkError


@dataclass(frozen=True)
class BoardStatus:
    """A board, and its answer when asked who it is.

    Attributes:
        port: Where it is.
        board_id: Its ID, if that is known.
        identity: Its answer, or None.
        error: Why it gave none.
        micropython: It runs MicroPython, and so has no identity until a command loads our program.
    """

    port: str
    board_id: str | None
    identity: Identity | None = None
    error: str | None = None
    micropython: bool = False

    @property
    def up_to_date(self) -> bool | None:
        """Whether it runs this package's firmware."""
        return self.identity.source_hash == image.firmware_hash() if self.identity else None

    def to_dict(self) -> dict[str, Any]:
        """Return the board's entry in the JSON of `ppmlink devices`."""
        return {
            **(self.identity.to_dict() if self.identity else {}),
            "port": self.port,
            "board_id": self.board_id,
            "up_to_date": self.up_to_date,
            "error": self.error,
            "micropython": self.micropython,
        }


def identify(port: str) -> BoardStatus:
    """Identify the board on a port, whatever its protocol level."""
    with Board.open(port, any_protocol=True) as board:
        return BoardStatus(port, real_id(board.identity.board_id), board.identity)


def list_boards(*, port: str | None = None) -> list[BoardStatus]:
    """Ask the attached boards who they are. One that runs stock MicroPython is left undisturbed.

    Args:
        port: The one port to ask, instead of all.

    Returns:
        Every board, busy and silent ones included.

    Raises:
        InputError: `port` cannot be used.
        LinkError: The board on `port` cannot be reached.
    """
    # MicroPython boards are not asked, because that would disturb the programs that they run.
    untouched = [_at_prompt(board.port, board.board_id) for board in find_micropython_boards()]
    if port is not None:
        try:
            return [one for one in untouched if one.port == port] or [identify(choose_port(port))]
        except AtPromptError:
            return [_at_prompt(port, None)]
    statuses = []
    for board in find_boards():
        try:
            statuses.append(identify(board.port))
        except PpmlinkError as error:
            statuses.append(BoardStatus(board.port, board.board_id, error=str(error)))
    return statuses + untouched


def _at_prompt(port: str, board_id: str | None) -> BoardStatus:
    """Return the status of a board that runs stock MicroPython and not our program."""
    return BoardStatus(port, board_id, error=str(AtPromptError(port)), micropython=True)
