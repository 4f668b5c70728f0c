"""`ppmlink decode`: the symbols and packets in a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink.cli import recording_options as options
from ppmlink.cli.options import Json, SchemeName
from ppmlink.cli.output import print_json
from ppmlink.text import printable
from ppmlink.units import format_si

if TYPE_CHECKING:
    from ppmlink.recordings.decode import Decoded

_SHOWN_SYMBOLS = 200
_SHOWN_SPANS = 20
_SHOWN_PACKETS = 100
_ENDINGS = {"loss": "sync lost", "dark": "sync lost: dark", "gap": "gap in the recording"}


def _rows(decoded: "Decoded") -> Iterator[tuple[str, str]]:
    from ppmlink.results import wording

    yield "Source", wording.source_text(decoded.source) if decoded.source else ""
    yield "Scheme", f"{decoded.scheme}, {decoded.decisions} decisions"
    yield "Channel", f"{decoded.channel}, active {'low' if decoded.inverted else 'high'}"
    yield "Carrier", format_si(decoded.carrier_hz, "Hz") if decoded.carrier_hz else ""
    yield "Slot rate", format_si(decoded.slot_rate_hz, "slot/s") if decoded.slot_rate_hz else ""
    counts = f"{decoded.frames:,} frames, {len(decoded.symbols):,} symbols, {decoded.ties:,} ties"
    yield "Decoded", f"{counts}, {len(decoded.sync_losses):,} sync losses"
    packets = f"{count:,} packet{'s' * (count > 1)}" if (count := len(decoded.packets)) else ""
    yield "Payload", decoded.pattern or packets or "no known test pattern, so no error rates"
    for name, rate, detail in wording.rate_rows(decoded.result) if decoded.result else ():
        yield name, f"{rate}  {detail}".rstrip()


def _symbol_lines(decoded: "Decoded", everything: bool) -> Iterator[str]:
    spans = decoded.spans if everything else decoded.spans[:_SHOWN_SPANS]
    per_frame = len(decoded.symbols) // decoded.frames
    for span in spans:
        count = span.frames * per_frame
        shown = count if everything else min(count, _SHOWN_SYMBOLS // len(spans))
        symbols = decoded.symbols[span.first_symbol : span.first_symbol + shown]
        for start in range(0, shown, 20):
            yield " ".join(map(str, symbols[start : start + 20].tolist()))
        if shown < count:
            yield f"... and {count - shown:,} more; --all prints them"
        if span.ending in _ENDINGS:
            when = "" if span.end_s is None else f" at {format_si(span.end_s, 's')}"
            final = span.ending == "dark" and span is decoded.spans[-1]
            yield f"-- {'the signal ends' if final else _ENDINGS[span.ending]}{when}"
    if len(spans) < len(decoded.spans):
        yield f"... and {len(decoded.spans) - len(spans):,} more spans; --all prints them"


def _packet_lines(decoded: "Decoded", everything: bool) -> Iterator[str]:
    """Yield a line for each packet. A payload that is not printable text is shown in hex."""
    shown = decoded.packets if everything else decoded.packets[:_SHOWN_PACKETS]
    for packet in shown:
        when = "" if packet.time_s is None else f" at {format_si(packet.time_s, 's')}"
        sender = f" from {packet.sender}" if packet.sender else ""
        repaired = f", bytes repaired: {packet.repaired_bytes}" if packet.repaired_bytes else ""
        text = packet.text or ""
        is_text = "".join(text.split()).isprintable() and text
        content = printable(text) if is_text else f"(hex) {packet.payload.hex(' ')}"
        label = f"{packet.kind} #{packet.sequence}{sender}{when}{repaired}"
        yield f"{label}: {content if packet.payload else '(empty)'}"
    if len(shown) < len(decoded.packets):
        yield f"... and {len(decoded.packets) - len(shown):,} more packets; --all prints them"


def command(
    file: options.File,
    scheme: SchemeName = "default",
    channel: options.ChannelName = None,
    slot_rate: options.KnownSlotRate = None,
    inverted: Annotated[
        bool | None,
        typer.Option("--active-low/--active-high", help="The polarity; by default found."),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every symbol and packet.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plot where frames were found, as PNG, SVG or PDF."),
    ] = None,
    sample_rate: options.SampleRate = None,
    time_unit: options.TimeUnit = None,
    decimal: options.Decimal = None,
    tags: options.Tags = False,
    carrier: options.Carrier = None,
    as_json: Json = False,
) -> None:
    """Decode a recording's symbols and packets, with error rates for a test pattern."""
    from ppmlink.recordings.decode import decode_recording

    decoded = decode_recording(
        file,
        scheme,
        inverted=inverted,
        plot=plot,
        channel=channel,
        slot_rate_hz=slot_rate,
        sample_rate_hz=sample_rate,
        time_unit=time_unit,
        decimal=decimal,
        tags=tags,
        carrier_hz=carrier,
    )
    options.show_rows(() if as_json else _rows(decoded), decoded.warnings)
    if as_json:
        print_json(decoded.to_dict())
        return
    print()
    for line in _symbol_lines(decoded, everything):
        print(line)
    if decoded.packets:
        print("", *_packet_lines(decoded, everything), sep="\n")
