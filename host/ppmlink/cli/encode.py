"""`ppmlink encode`: write a scheme's waveform."""

from pathlib import Path
from typing import Annotated

import typer

from ppmlink import units
from ppmlink.cli.options import Json, SchemeName, parsed
from ppmlink.cli.output import print_json
from ppmlink.cli.recording_options import show_rows


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .wav, .csv or .vcd file.")
    ],
    scheme: SchemeName = "default",
    frames: Annotated[
        int | None, parsed(units.parse_count, "COUNT", "Frames of test pattern; 1000 by default.")
    ] = None,
    symbols: Annotated[
        str | None,
        typer.Option(metavar="LIST|FILE", help="Symbols to send in place of the test pattern."),
    ] = None,
    slot_rate: Annotated[
        float, parsed(units.parse_number, "HZ", "Slots per second.")
    ] = units.DEFAULT_SLOT_RATE_HZ,
    sample_rate: Annotated[
        float | None,
        parsed(units.parse_number, "HZ", "Samples per second; by default 10 a slot."),
    ] = None,
    prbs: Annotated[
        int, typer.Option(metavar="ORDER", help="The test pattern's order: 7, 15, 23 or 31.")
    ] = 23,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Where the test pattern starts.")
    ] = 0,
    inverted: Annotated[
        bool, typer.Option("--active-low", help="Make light the low level.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a scheme's waveform as WAV, CSV or VCD, for a signal generator."""
    from ppmlink.recordings.encode import encode_waveform

    written = encode_waveform(
        output,
        scheme,
        symbols=symbols,
        frames=frames,
        slot_rate_hz=slot_rate,
        sample_rate_hz=sample_rate,
        prbs=prbs,
        seed=seed,
        inverted=inverted,
    )
    if as_json:
        print_json(written.to_dict())
        return
    rate, length = units.format_si(written.sample_rate_hz, "S/s"), written.duration_s
    show_rows(
        [
            ("File", written.file),
            ("Scheme", f"{written.scheme} at {units.format_si(slot_rate, 'slot/s')}"),
            ("Payload", f"{written.frames:,} frames of {written.pattern or 'the given symbols'}"),
            ("Samples", f"{written.samples:,} at {rate}, {units.format_si(length, 's')}"),
        ]
    )
