"""Installs the firmware on a Pico through its boot ROM's USB drive."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ppmlink import image
from ppmlink.device import drives
from ppmlink.device.backend import is_emulator
from ppmlink.device.beacon import Beacon
from ppmlink.device.board import Board
from ppmlink.device.discovery import AttachedBoard, choose_port, find_boards
from ppmlink.device.drives import PICO, PICO_2, Drive
from ppmlink.device.identity import real_id
from ppmlink.device.inventory import BoardStatus, identify
from ppmlink.device.ports import open_port
from ppmlink.errors import InputError, LinkError, PpmlinkError, option

_BOOTSEL_BAUD = 1200
_POLL_S = 0.1
_HOLD_BOOTSEL = "hold the Pico's BOOTSEL button while you plug it in, with a cable that has data"
_PICO_2_REFUSAL = (
    "a Pico 2 (RP2350), which cannot run the C firmware; copy MicroPython from micropython.org to "
    "its drive, and use it as in `ppmlink measure --micropython`"
)


@dataclass(frozen=True)
class Flashed:
    """What `flash` did.

    Attributes:
        drive: The BOOTSEL drive that the image was copied to.
        source_hash: The source hash of the image.
        board: The board that then answered with it; None without `verify`.
        beacon: What the image sends with no host, if it is a beacon.
        warnings: What the user of a beacon should know.
    """

    drive: Path
    source_hash: str
    board: BoardStatus | None
    beacon: Beacon | None = None
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink flash`."""
        return {
            "complete": True,
            "drive": str(self.drive),
            "source_hash": self.source_hash,
            "verified": self.board is not None,
            "board": self.board.to_dict() if self.board else None,
            "beacon": self.beacon and asdict(self.beacon),
            "warnings": list(self.warnings),
        }


def install(
    content: bytes,
    port: str | None,
    drive: str | os.PathLike[str] | None,
    *,
    verify: bool,
    timeout_s: float,
    on_step: Callable[[str], None],
) -> Flashed:
    """Copy the UF2 file `content` to a board. `ppmlink.flash` explains the other arguments."""
    if not timeout_s > 0:
        raise InputError(f"a timeout of {timeout_s:g} s is not above 0; try 15s")
    folder = None if drive is None else Path(drive)
    target = _waiting_drive(port, folder)
    source_hash = image.firmware_hash()

    # Only a UART adapter is reopened by name. A USB board is discovered afresh, since by then its
    # port's name may belong to another device.
    uart = None if port in [board.port for board in find_boards()] else port
    board_id, leaving = None, []
    if target is None:
        port = choose_port(port)
        known_drives = drives.find_drives()
        on_step(f"Restarting the board on {port} into BOOTSEL mode")
        leaving = [board for board in find_boards() if board.port == port]
        board_id = _enter_bootsel(port)
        target = _await_drive(folder, known_drives, timeout_s)
    _check_model(target)

    # The system may still list the board that has just left.
    bystanders = [board for board in find_boards() if board not in leaving]
    on_step(f"Copying firmware {source_hash} to {target.path}")
    _copy(content, target)
    if not verify:
        return Flashed(target.path, source_hash, None)
    on_step("Waiting for the board to answer")
    board = _await_board(uart, board_id, bystanders, timeout_s)
    if board.identity and board.identity.source_hash != source_hash:
        raise LinkError(
            f"the board on {board.port} runs firmware {board.identity.source_hash}, "
            f"not {source_hash}; {_HOLD_BOOTSEL}, and flash it again"
        )
    return Flashed(target.path, source_hash, board)


def _waiting_drive(port: str | None, folder: Path | None) -> Drive | None:
    """Return the drive to write to, or None if a running board must be restarted first."""
    if port is not None and is_emulator(port):
        raise _emulated(port)
    if folder is not None:
        return _named_drive(port, folder)
    if port is not None:
        return None
    found = drives.find_drives()
    picos = [drive for drive in found if drive.model == PICO]
    if len(picos) > 1:
        raise InputError(
            f"{len(picos)} Picos are in BOOTSEL mode: "
            f"{', '.join(str(drive.path) for drive in picos)}; choose one with {option('drive')}"
        )
    if found:
        return (picos or found)[0]
    if drives.block_device(PICO_2):
        raise InputError(f"the board in BOOTSEL mode is {_PICO_2_REFUSAL}")
    if drives.block_device(PICO) or not find_boards():
        raise InputError(f"no BOOTSEL drive was found; {_drive_remedy()}")
    return None


def _named_drive(port: str | None, folder: Path) -> Drive | None:
    """Return the drive that the user named, or None if it will appear after a restart."""
    drive = drives.read_drive(folder)
    if drive is None and port is None:
        fault = f"has no readable {drives.INFO_FILE}" if folder.is_dir() else "is not a folder"
        raise InputError(
            f"{folder} {fault}, so it is not a BOOTSEL drive; {_HOLD_BOOTSEL}, "
            f"and give the drive named {PICO}"
        )
    if drive is not None and port in [board.port for board in find_boards()]:
        raise InputError(
            f"the board on {port} is running, so {folder} belongs to another; "
            f"give only one of {option('port')} and {option('drive')}"
        )
    return drive


def _drive_remedy() -> str:
    if device := drives.block_device(PICO):
        return f"mount the Pico with `udisksctl mount -b {device}` and run `ppmlink flash` again"
    return (
        f"{_HOLD_BOOTSEL}; if a drive named {PICO} then shows, give its path with {option('drive')}"
    )


def _check_model(drive: Drive) -> None:
    if drive.model.startswith(PICO_2):
        raise InputError(f"{drive.path} is {_PICO_2_REFUSAL}")
    if drive.model != PICO:
        raise InputError(
            f"{drive.path} belongs to another kind of board ({drive.model}); "
            f"give the drive of an RP2040, which is named {PICO}"
        )


def _emulated(port: str) -> InputError:
    return InputError(
        f"{port} is an emulated board, which cannot be flashed; "
        "`ppmlink measure --port emu:// --firmware FILE` runs another image on one"
    )


def _enter_bootsel(port: str) -> str | None:
    """Restart a ppmlink board, and return its ID."""
    attached = next((board for board in find_boards() if board.port == port), None)
    try:
        with Board.open(port, any_protocol=True) as board:
            if board.identity.emulated:
                raise _emulated(port)
            board.enter_bootsel()
            return real_id(board.identity.board_id)
    except LinkError:
        if attached is None:
            raise
    # The USB descriptors show that the board is ours, and its USB driver may work although its
    # protocol does not. Opening the port at 1200 baud asks that driver to restart the board.
    try:
        open_port(port, _BOOTSEL_BAUD).close()
    except PpmlinkError:
        if attached in find_boards():  # Otherwise it restarted while the port was being opened.
            raise
    return attached.board_id


def _attempts(timeout_s: float) -> Iterator[None]:
    """Yield once, and then every `_POLL_S` seconds until `timeout_s` has passed."""
    deadline = time.monotonic() + timeout_s
    yield
    while time.monotonic() < deadline:
        time.sleep(_POLL_S)
        yield


def _await_drive(folder: Path | None, known: list[Drive], timeout_s: float) -> Drive:
    """Wait for a BOOTSEL drive that is not among the `known` ones, and return it."""
    for _ in _attempts(timeout_s):
        for drive in [drives.read_drive(folder)] if folder else drives.find_drives():
            if drive is not None and drive not in known:
                return drive
    raise LinkError(
        f"the board was told to restart, but {folder or 'its drive'} did not show within "
        f"{timeout_s:g} s; {_drive_remedy()}"
    )


def _copy(content: bytes, drive: Drive) -> None:
    written = False
    try:
        # The file is written in place, because the boot ROM restarts as soon as it has the last
        # block.
        with (drive.path / image.FILE_NAME).open("wb") as stream:
            stream.write(content)
            stream.flush()
            written = True
            os.fsync(stream.fileno())
    except OSError as error:
        # That restart takes the drive away, which some systems report as a failure.
        if written or drives.read_drive(drive.path) is None:
            return
        raise LinkError(
            f"cannot write to {drive.path}: {error.strerror or error}; "
            "mount it so that you can write to it, and run `ppmlink flash` again"
        ) from error


def _await_board(
    uart: str | None, board_id: str | None, bystanders: list[AttachedBoard], timeout_s: float
) -> BoardStatus:
    """Wait for the flashed board to answer, and return its status.

    `bystanders` are the boards that were attached before the copy, and `uart` is an adapter's port
    to try as well.
    """
    reason = "replug it without holding BOOTSEL, and see whether `ppmlink devices` lists it"
    for _ in _attempts(timeout_s):
        arrivals = [board.port for board in find_boards() if board not in bystanders]
        for name in [*arrivals, uart] if uart else arrivals:
            try:
                status = identify(name)
            except PpmlinkError as error:
                # For a moment a new port can be busy, or not yet have its permissions.
                reason = str(error)
                continue
            if status.identity and status.identity.emulated:
                raise _emulated(name)
            # Older firmware reports only the start of a long ID.
            if (status.board_id or "").startswith(board_id or ""):
                return status
    raise LinkError(
        f"the firmware was copied, but the board did not answer within {timeout_s:g} s; {reason}"
    )
