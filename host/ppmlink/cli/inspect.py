"""`ppmlink inspect`: describe a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink.cli import recording_options as options
from ppmlink.cli.options import Json
from ppmlink.cli.output import print_json
from ppmlink.units import format_si

if TYPE_CHECKING:
    from ppmlink.recordings.inspect import Inspection


def recording_rows(inspection: "Inspection") -> Iterator[tuple[str, str]]:
    """Yield a recording's description as rows of a label and a text."""
    from ppmlink.results.wording import source_text, time_text

    yield "File", f"{inspection.file} ({inspection.file_format})"
    for place, note in enumerate(inspection.reading):
        yield "" if place else "Read as", note
    yield "Source", source_text(inspection.source) if inspection.source else ""
    rate = f" at {format_si(inspection.sample_rate_hz, 'S/s')}" if inspection.sample_rate_hz else ""
    length = f", {time_text(inspection.duration_s)}" if inspection.duration_s else ""
    kind = " transitions" if inspection.duration_s and not inspection.sample_rate_hz else ""
    yield "Samples", f"{inspection.samples:,}{kind}{rate}{length}"
    lost = [gap.lost for gap in inspection.gaps]
    amount = f"{sum(lost):,}" if all(lost) else "an unknown number of"
    detail = "" if kind else f", in which {amount} samples were lost"
    yield "Gaps", f"{len(lost):,}{detail}" if lost else ""
    yield (
        "Channel",
        inspection.channel
        + (f" (of {', '.join(inspection.channels)})" * (len(inspection.channels) > 1)),
    )
    yield "Carrier", format_si(inspection.carrier_hz, "Hz") if inspection.carrier_hz else ""
    if not inspection.slot_rate_hz and not inspection.samples_per_slot:
        yield "Slot rate", "none found"
        return
    rates = (
        [f"{inspection.samples_per_slot:.5g} samples a slot"] if inspection.samples_per_slot else []
    )
    if inspection.slot_rate_hz:
        slot = format_si(1 / inspection.slot_rate_hz, "s")
        rates.insert(0, f"{format_si(inspection.slot_rate_hz, 'slot/s')}, {slot} a slot")
    yield "Slot rate", ", ".join(rates)
    polarities = {False: "active high", True: "active low", None: "unclear at a duty near 50%"}
    yield "Polarity", polarities[inspection.inverted]
    if inspection.pulse_stretch is not None:
        yield "Pulse stretch", f"{inspection.pulse_stretch:+z.3f} slots"
        yield "Edge jitter", f"{inspection.jitter_slots:.3f} slots RMS, sampling included"
    yield "SNR", "" if inspection.snr_db is None else f"{inspection.snr_db:.1f} dB"


def command(
    file: options.File,
    channel: options.ChannelName = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plot the waveform and its eye as PNG, SVG or PDF."),
    ] = None,
    slot_rate: options.KnownSlotRate = None,
    sample_rate: options.SampleRate = None,
    time_unit: options.TimeUnit = None,
    decimal: options.Decimal = None,
    tags: options.Tags = False,
    carrier: options.Carrier = None,
    as_json: Json = False,
) -> None:
    """Describe a recording, and estimate its slot rate and polarity."""
    from ppmlink.recordings.inspect import inspect_recording

    inspection = inspect_recording(
        file,
        channel=channel,
        slot_rate_hz=slot_rate,
        sample_rate_hz=sample_rate,
        time_unit=time_unit,
        decimal=decimal,
        tags=tags,
        carrier_hz=carrier,
        plot=plot,
    )
    if as_json:
        print_json(inspection.to_dict())
    options.show_rows(() if as_json else recording_rows(inspection), inspection.warnings)
