"""The options on which `send` and `receive` must agree, and their place of decoding."""

from typing import Annotated

import typer

from ppmlink.cli.options import Keywords, SchemeName, SlotRate

Decode = Annotated[
    str | None,
    typer.Option(metavar="host|board", help="Where to decode; the host, if it can keep up."),
]


def transfer_options(
    scheme: SchemeName = "default", slot_rate: SlotRate = None, decode: Decode = None
) -> Keywords:
    """Gather the options that both ends of a file transfer have."""
    return {"scheme": scheme, "slot_rate_hz": slot_rate, "decode": decode}
