"""`ppmlink flash`: install the firmware on a Pico."""

from pathlib import Path
from typing import Annotated

import typer

from ppmlink import units
from ppmlink.cli.beacon_options import beacon_options
from ppmlink.cli.options import Json, Keywords, gathering, parsed
from ppmlink.cli.output import print_outcome, tell
from ppmlink.text import printable


@gathering("beacon", beacon_options)
def command(
    drive: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="The BOOTSEL drive, if it is not found by itself."),
    ] = None,
    port: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="The running board to flash, if there are several."),
    ] = None,
    verify: Annotated[
        bool, typer.Option(help="Wait for the board to answer with the new firmware.")
    ] = True,
    timeout: Annotated[
        float, parsed(units.parse_duration, "TIME", "Seconds to wait for the drive or the board.")
    ] = 15,
    *,
    beacon: Keywords,
    as_json: Json = False,
) -> None:
    """Install the firmware on a Pico. Hold BOOTSEL while plugging in a new one."""
    from ppmlink.boards.firmware import flash

    done = flash(port=port, drive=drive, verify=verify, timeout_s=timeout, on_step=tell, **beacon)
    if board := done.board:
        lines = [f"Board {board.board_id} on {board.port} runs firmware {done.source_hash}"]
    else:
        lines = [f"Copied firmware {done.source_hash} to {done.drive}; not verified"]
    lines += [f"Beacon: {done.beacon}"] if done.beacon else []
    print_outcome(done, map(printable, lines), as_json)
