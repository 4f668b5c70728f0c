"""`ppmlink devices`: list the attached boards."""

from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink.cli.options import Json
from ppmlink.cli.output import print_json
from ppmlink.text import printable

if TYPE_CHECKING:
    from ppmlink.device.inventory import BoardStatus

_CHIPS = {1: "RP2040 B0 or B1", 2: "RP2040 B2"}
_NONE_FOUND = (
    "No board is attached. For a new Pico, hold BOOTSEL while you plug it in",
    "and run `ppmlink flash`. With no hardware, use --port emu://.",
)


def _board_lines(board: "BoardStatus") -> list[str]:
    lines = [f"{board.port}: board {board.board_id or 'of unknown ID'}"]
    if board.micropython:
        return [
            *lines,
            "  firmware    MicroPython; add --micropython to a command to use it as it is",
        ]
    if (identity := board.identity) is None:
        return lines + [f"  {line}" for line in str(board.error).split("\n")]
    if identity.emulated:
        lines[0] += " (emulated)"
    state = "up to date" if board.up_to_date else "not this package's; run `ppmlink flash`"
    if identity.firmware == "micropython":
        state = "up to date" if board.up_to_date else "not this package's; add --micropython"
        return [*lines, f"  firmware    {identity.source_hash} on MicroPython, {state}"]
    fault = f" at {identity.fault_address:#010x}" if identity.reset_cause == "fault" else ""
    lines += [
        f"  firmware    {identity.source_hash}, protocol {identity.protocol_level}, {state}",
        f"  chip        {_CHIPS.get(identity.chip_revision, 'RP2040')}",
        f"  last reset  {identity.reset_cause}{fault}",
    ]
    if (beacon := identity.beacon) is None:
        return lines
    if beacon.state == "damaged":
        return [
            *lines,
            "  beacon      damaged, so the LED stays dark; run `ppmlink flash --beacon`",
        ]
    return [*lines, f"  beacon      {beacon.state}: {beacon}"]


def _print_udev_rule(as_json: bool) -> None:
    from ppmlink.device.ports import udev_rule

    if as_json:
        print_json({"udev_rule": udev_rule()})
    else:
        print(udev_rule(), end="")


def command(
    port: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="Identify only the board on this port or URL."),
    ] = None,
    udev_rule: Annotated[
        bool, typer.Option("--udev-rule", help="Print the rule that gives Linux users access.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the attached boards, and Picos waiting to be flashed."""
    if udev_rule:
        _print_udev_rule(as_json)
        return
    from ppmlink.device.drives import PICO, find_drives
    from ppmlink.device.inventory import list_boards

    boards = list_boards(port=port)
    drives = find_drives() if port is None else []
    if as_json:
        print_json(
            {
                "boards": [board.to_dict() for board in boards],
                "drives": [drive.to_dict() for drive in drives],
            }
        )
        return
    lines = [line for board in boards for line in _board_lines(board)]
    for drive in drives:
        if drive.model == PICO:
            lines.append(f"{drive.path}: a Pico in BOOTSEL mode; run `ppmlink flash`")
        else:
            remedy = "copy MicroPython to it, and then give commands --micropython"
            lines.append(f"{drive.path}: a Pico 2 in BOOTSEL mode; {remedy}")
    print(*map(printable, lines or _NONE_FOUND), sep="\n")
