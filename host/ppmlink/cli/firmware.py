"""`ppmlink firmware`: save the firmware to a file."""

from pathlib import Path
from typing import Annotated

import typer

from ppmlink.cli.beacon_options import beacon_options
from ppmlink.cli.options import Json, Keywords, gathering
from ppmlink.cli.output import print_outcome
from ppmlink.text import printable


@gathering("beacon", beacon_options)
def command(
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the UF2 here, or a --micropython folder. By default, show where it is.",
        ),
    ] = None,
    *,
    beacon: Keywords,
    as_json: Json = False,
) -> None:
    """Save the firmware as a UF2 file, or as MicroPython files."""
    from ppmlink.boards.firmware import firmware_file

    file = firmware_file(output=output, **beacon)
    lines = [f"{file.path}: firmware {file.source_hash}, {file.size_bytes:,} bytes"]
    lines += [f"Beacon: {file.beacon}"] if file.beacon else []
    print_outcome(file, map(printable, lines), as_json)
