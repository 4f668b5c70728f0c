"""`ppmlink send`: a file over the link."""

import sys
from typing import Annotated

import typer

from ppmlink import units
from ppmlink.cli.board_options import link_options
from ppmlink.cli.options import (
    Json,
    Keywords,
    gathering,
    parsed,
)
from ppmlink.cli.transfer_options import transfer_options
from ppmlink.cli.views.transfer import STANDARD_STREAM, destination, show_transfer


@gathering("link", link_options)
@gathering("transfer", transfer_options)
def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="What to send; - is stdin.")],
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="Receive too, into this file; - is stdout.")
    ] = None,
    *,
    transfer: Keywords,
    link: Keywords,
    redundancy: Annotated[
        float | None,
        parsed(units.parse_number, "SHARE", "Repair packets per data packet; 0.3 unless given."),
    ] = None,
    max_flip: Annotated[
        float | None,
        parsed(units.parse_number, "P", "The slot flip probability to survive; 0.01 unless given."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Send a file, with enough redundancy for noise, a blockage and a late receiver."""
    from ppmlink.transfer.outer_code import DEFAULT_REDUNDANCY
    from ppmlink.transfer.send_receive import send_file

    copy = None if output is None else destination(output, as_json)
    show_transfer(
        "sending",
        lambda on_progress: send_file(
            sys.stdin.buffer if file == STANDARD_STREAM else file,
            output=copy,
            redundancy=DEFAULT_REDUNDANCY if redundancy is None else redundancy,
            max_flip=max_flip,
            **transfer,
            **link,
            on_progress=on_progress,
        ),
        output=output,
        as_json=as_json,
    )
