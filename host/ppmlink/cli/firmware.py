"""`ppmlink firmware`: save the firmware to a file."""

from pathlib import Path
from typing import Annotated

import typer

from ppmlink.cli.options import Json
from ppmlink.cli.output import print_json
from ppmlink.text import printable


def command(
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the UF2 here; without it, show where it is."),
    ] = None,
    micropython: Annotated[
        bool,
        typer.Option("--micropython", help="Write the MicroPython files into the --output folder."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Save the firmware as a UF2 file, or as MicroPython files."""
    from ppmlink.device.flash_file import firmware_file

    file = firmware_file(output=output, micropython=micropython)
    if as_json:
        print_json(file.to_dict())
    else:
        print(printable(f"{file.path}: firmware {file.source_hash}, {file.size_bytes:,} bytes"))
