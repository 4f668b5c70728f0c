"""`ppmlink receive`: a file from the link."""

from typing import Annotated

import typer

from ppmlink.cli.board_options import one_board_options
from ppmlink.cli.options import (
    Duration,
    Json,
    Keywords,
    gathering,
)
from ppmlink.cli.transfer_options import transfer_options
from ppmlink.cli.views.transfer import STANDARD_STREAM, destination, show_transfer


@gathering("link", one_board_options)
@gathering("transfer", transfer_options)
def command(
    output: Annotated[
        str, typer.Option(metavar="FILE", help="Where the file goes; - is stdout.")
    ] = STANDARD_STREAM,
    *,
    transfer: Keywords,
    link: Keywords,
    duration: Duration = None,
    as_json: Json = False,
) -> None:
    """Receive one file. Use the sender's scheme and slot rate."""
    from ppmlink.transfer.send_receive import receive_file

    target = destination(output, as_json)
    show_transfer(
        "receiving",
        lambda on_progress: receive_file(
            target,
            duration_s=duration,
            **transfer,
            **link,
            on_progress=on_progress,
        ),
        output=output,
        as_json=as_json,
    )
