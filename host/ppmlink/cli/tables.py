"""`ppmlink tables`: export a scheme's lookup tables, or a whole modem, for other firmware."""

from pathlib import Path
from typing import Annotated

import typer

from ppmlink.cli.options import Json
from ppmlink.cli.output import print_json, warn
from ppmlink.errors import InputError
from ppmlink.text import printable


def command(
    scheme: Annotated[
        str, typer.Argument(metavar="SCHEME", help="A scheme file or a built-in name.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A .h, .py, .json or .npz file, or a library's folder. Without it, stdout.",
        ),
    ] = None,
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="c, micropython, json, npz, or library for Arduino, PlatformIO and CMake. "
            "By default the file's extension, or c.",
        ),
    ] = None,
    prefix: Annotated[
        str, typer.Option(metavar="NAME", help="The start of every name in C.")
    ] = "ppm",
    decode_table: Annotated[
        bool, typer.Option(help="Include the decoding table, which takes up to 128 KiB.")
    ] = True,
    as_json: Json = False,
) -> None:
    """Export a scheme as C, MicroPython, JSON or .npz tables, or as an Arduino library."""
    from ppmlink.design.library import library_warnings
    from ppmlink.design.tables import export_tables, format_named, write_tables
    from ppmlink.modem.scheme_file import load_scheme

    if output is not None:
        written = write_tables(
            scheme, output, file_format=file_format, prefix=prefix, with_decode_table=decode_table
        )
        warnings = library_warnings(load_scheme(scheme)) if written == "library" else []
        warn(warnings)
        if as_json:
            extra = {"warnings": warnings} if written == "library" else {}
            print_json({"output": str(output), "file_format": written, **extra})
        else:
            print(printable(f"Wrote {output}"))
        return
    chosen = format_named(file_format or ("json" if as_json else "c"))
    if chosen == "library":
        raise InputError("a library cannot be printed; add --output FOLDER")
    if chosen == "npz" or (as_json and chosen != "json"):
        beside = " beside --json" if as_json else ""
        raise InputError(f"{chosen} tables cannot be printed{beside}; add --output FILE")
    content = export_tables(scheme, chosen, prefix=prefix, with_decode_table=decode_table)
    print(content.decode(), end="")
