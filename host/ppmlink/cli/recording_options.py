"""Options and output that the commands on recordings share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from ppmlink import units
from ppmlink.cli.options import parsed
from ppmlink.cli.output import warn
from ppmlink.text import printable

File = Annotated[Path, typer.Argument(metavar="FILE", help="An instrument's export, or a capture.")]
ChannelName = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The channel; by default the first that carries a signal."),
]
KnownSlotRate = Annotated[
    float | None,
    parsed(units.parse_number, "HZ", "Slots per second, to within 2%; by default estimated."),
]
SampleRate = Annotated[
    float | None,
    parsed(units.parse_number, "HZ", "Samples per second, in place of what the file says."),
]
TimeUnit = Annotated[
    str | None,
    typer.Option(metavar="UNIT", help="The unit of a text file's times: s, ms, us, ns or ps."),
]
Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="A CSV's decimal mark: comma or point.")
]
Tags = Annotated[
    bool, typer.Option("--tags", help="Each row is a photon: a time, or a detector and a time.")
]
Carrier = Annotated[
    float | None,
    parsed(units.parse_number, "HZ", "The bursts' frequency, or 0 for none; by default found."),
]


def show_rows(rows: Iterable[tuple[str, str]], warnings: Iterable[str] = ()) -> None:
    """Print each named row that has any text, then the warnings."""
    for name, text in rows:
        if text:
            print(f"{name:14} {printable(text)}")
    warn(warnings)
