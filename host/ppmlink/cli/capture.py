"""`ppmlink capture`: record a waveform with a board."""

from pathlib import Path
from typing import Annotated

import typer

from ppmlink import units
from ppmlink.cli import board_options, options
from ppmlink.cli.inspect import recording_rows
from ppmlink.cli.output import print_json, tell
from ppmlink.cli.recording_options import show_rows
from ppmlink.cli.views.progress import progress_bar
from ppmlink.errors import INTERRUPTED


@options.gathering("link", board_options.link_options)
def command(
    link: options.Keywords,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A .sigmf-meta, .sigmf or .vcd file."),
    ],
    adc: Annotated[bool, typer.Option("--adc", help="Record the ADC, not the comparator.")] = False,
    listen: Annotated[
        bool, typer.Option("--listen", help="Keep the LED dark instead of sending a test pattern.")
    ] = False,
    samples: Annotated[
        int | None, options.parsed(units.parse_count, "COUNT", "Stop after this many samples.")
    ] = None,
    frames: options.Frames = None,
    duration: options.Duration = None,
    sample_rate: Annotated[
        float | None,
        options.parsed(units.parse_number, "HZ", "Samples per second; by default 10 a slot."),
    ] = None,
    scheme: options.SchemeName = "default",
    slot_rate: options.SlotRate = None,
    prbs: options.Prbs = 23,
    as_json: options.Json = False,
) -> None:
    """Record comparator levels or ADC samples as SigMF or VCD."""
    from ppmlink.recordings.capture import capture

    with progress_bar("recording") as show:
        made = capture(
            output,
            scheme,
            adc=adc,
            send=not listen,
            samples=samples,
            frames=frames,
            duration_s=duration,
            sample_rate_hz=sample_rate,
            slot_rate_hz=slot_rate,
            prbs=prbs,
            **link,
            on_progress=lambda done, total: show(done / total, f"{done:,} of {total:,} samples"),
        )
    if as_json:
        print_json(made.to_dict())
    show_rows(() if as_json else recording_rows(made.recording), made.recording.warnings)
    if not made.complete:
        tell(f"error: {made.error or 'interrupted'}; what was recorded until then is saved")
        raise typer.Exit(INTERRUPTED if made.interrupted else 1)
