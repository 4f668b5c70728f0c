"""The options of `flash` and `firmware` that store a beacon in the image."""

from typing import Annotated, Any

import typer

from ppmlink.cli.board_options import with_setup
from ppmlink.cli.options import Keywords, SlotRate


@with_setup
def beacon_options(
    *,
    beacon: Annotated[
        bool, typer.Option("--beacon", help="Send the test pattern from power-up, with no host.")
    ] = False,
    scheme: Annotated[
        str | None,
        typer.Option("--scheme", metavar="SCHEME", help="The beacon's scheme, if not default."),
    ] = None,
    slot_rate: SlotRate = None,
    prbs: Annotated[
        int | None, typer.Option(metavar="ORDER", help="The beacon's pattern: 7, 15, 23 or 31.")
    ] = None,
    front_end: Annotated[
        str | None, typer.Option(metavar="NAME", help="The beacon's front end, such as ir.")
    ] = None,
    setup: Any,
) -> Keywords:
    """Gather the options that store a beacon in an image."""
    pattern = {"scheme": scheme, "slot_rate_hz": slot_rate, "prbs": prbs}
    return {"beacon": beacon, **pattern, "front_end": front_end, "setup": setup}
