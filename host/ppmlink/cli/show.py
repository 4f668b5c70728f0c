"""`ppmlink show`: draw a scheme's frame and give its figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink.cli.options import Json
from ppmlink.cli.output import print_json
from ppmlink.text import printable

if TYPE_CHECKING:
    from rich.text import Text

    from ppmlink.design.description import Description

_SLOTS_A_ROW = 64
_ROWS_SHOWN = 16
_STYLES = {"1": "bold yellow", "0": "yellow", "H": "bold magenta", "L": "magenta", "[._]": "dim"}


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _drawing(picture: str, whole: bool) -> Iterator["Text"]:
    from rich.text import Text

    shown = len(picture) if whole else min(len(picture), _SLOTS_A_ROW * _ROWS_SHOWN)
    for first in range(0, shown, _SLOTS_A_ROW):
        row = Text(picture[first : first + _SLOTS_A_ROW])
        for pattern, style in _STYLES.items():
            row.highlight_regex(pattern, style)
        yield Text.assemble((f"{first:>6}  ", "dim"), row)
    if shown < len(picture):
        yield Text(f"{'':8}and {len(picture) - shown} more slots; --whole-frame draws them")
    keys = {"1": "1 0 marker", "H": "H L outer marker", "a": "a-z symbols"}
    keys |= {"_": "_ guard", ".": ". unused"}
    yield Text(" " * 8 + "   ".join(key for c, key in keys.items() if c in picture), "dim")


def _sync_rows(d: "Description") -> Iterator[tuple[str, str]]:
    if d.index is None and d.sync_kind == "guard":
        yield "Sync", "by the darkness of the guard slots, summed over many symbols"
        return
    if d.index is None:
        yield "Sync", "ideal, so this scheme runs only on the model"
        return
    yield "Index", f"{d.index} (the bound for {d.marker_slots} marker slots is {d.index_bound})"
    labels = {"sync": "Inner marker" if len(d.markers) > 1 else "Marker", "frame": "Outer marker"}
    for marker in d.markers:
        shape = ", perfect" * marker.perfect + ", regular" * marker.regular
        yield (
            labels[marker.table],
            f"{marker.redundancy} of {marker.n} slots for index {marker.index} "
            f"(the bound is {marker.redundancy_bound}){shape}",
        )
    if d.sync_flips_tolerated is None:
        yield "Sync tolerates", "no flip: in a single frame, data can imitate the marker"
    else:
        yield "Sync tolerates", f"{_count(d.sync_flips_tolerated, 'flip')} within a single frame"


def _rows(d: "Description") -> Iterator[tuple[str, str]]:
    symbols = _count(d.symbols_per_frame, "symbol")
    unused = f", {d.unused_slots} unused" if d.unused_slots else ""
    if guards := d.frame_picture.count("_"):
        unused = f", {guards} guard{unused}"
    yield (
        "Frame",
        f"{d.frame_slots} slots: {d.marker_slots} marker, {symbols} of {d.symbol_slots}{unused}",
    )
    bits = _count(d.bits_per_symbol, "bit")
    yield "Modulation", f"{d.alphabet}-ary {d.modulation_kind.upper()}, {bits} a symbol"
    yield "Rate", f"{d.rate_bits_per_slot:.4g} bit/slot"
    yield "Overhead", f"{d.overhead:.1%}"
    peak = f" ({d.peak_duty:.1%} in the brightest frame)" if d.peak_duty != d.duty else ""
    yield "Duty", f"{d.duty:.1%}{peak}"
    yield "Longest runs", f"{d.longest_lit_run} lit, {d.longest_dark_run} dark"
    yield from _sync_rows(d)
    spectrum = ", ".join(f"{mean:.5g} at {at}" for at, mean in d.distance_spectrum.items())
    yield "Minimum distance", str(d.min_distance)
    yield "Distance spectrum", f"{spectrum} (mean neighbours at each distance)"
    yield "A symbol tolerates", _count(d.symbol_flips_tolerated, "flip")
    yield "Board can decode", "yes" if d.board_can_decode else f"no: {d.board_obstacle}"


def command(
    scheme: Annotated[
        str, typer.Argument(metavar="SCHEME", help="A scheme file or a built-in name.")
    ],
    whole_frame: Annotated[
        bool, typer.Option("--whole-frame", help="Draw every slot of a long frame.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Draw a scheme's frame, and give its rate, duty and error tolerance."""
    from ppmlink.design.description import describe_scheme

    description = describe_scheme(scheme)
    if as_json:
        print_json(description.to_dict())
        return

    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    console.print(printable(description.name), style="bold", end="\n\n")
    for line in _drawing(description.frame_picture, whole_frame):
        console.print(line, soft_wrap=True)
    console.print()
    for label, figure in _rows(description):
        console.print(f"{label:20}", style="bold", end="")
        console.print(figure, soft_wrap=True)
