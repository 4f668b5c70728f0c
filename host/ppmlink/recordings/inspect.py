"""The `inspect` command, which describes a recording without knowing its scheme."""

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

from ppmlink.errors import option
from ppmlink.files import check_distinct
from ppmlink.recordings.formats.detect import open_recording
from ppmlink.recordings.recording import RecordingGap, Transitions
from ppmlink.recordings.slicing import EdgeTiming, SoftTiming
from ppmlink.recordings.survey import Survey, survey

# With less skew the duty is near one half, and only a marker can tell which level is light.
_LEAST_POLARITY_SKEW = 0.08


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """What a recording holds. A field is None where neither the file nor the waveform says.

    Attributes:
        file: Its path.
        file_format: The format that it was read as, such as `csv`, `vcd` or `sigmf`.
        source: `board` or `emulator` if `capture` made it.
        samples: Its length.
        sample_rate_hz: Samples per second.
        duration_s: Its length in time.
        channels: The names of its channels.
        channel: The one that the fields below describe.
        slot_rate_hz: The estimated slot rate.
        carrier_hz: The carrier that was removed before the other estimates were made, if any.
        samples_per_slot: The estimated length of a slot; None if the file holds only edges.
        inverted: Whether light is the low level.
        pulse_stretch: The widening of pulses, in slots.
        jitter_slots: The RMS jitter of edges.
        snr_db: For analogue samples, 20 log10(pulse amplitude / sigma of a slot).
        gaps: Where samples are missing.
        warnings: Anything that limits what the figures mean.
        reading: How the file was read: what was taken as time, as signal and as missing.
    """

    file: str
    file_format: str
    source: str | None
    samples: int
    sample_rate_hz: float | None
    duration_s: float | None
    channels: tuple[str, ...]
    channel: str
    slot_rate_hz: float | None = None
    carrier_hz: float | None = None
    samples_per_slot: float | None = None
    inverted: bool | None = None
    pulse_stretch: float | None = None
    jitter_slots: float | None = None
    snr_db: float | None = None
    gaps: tuple[RecordingGap, ...] = ()
    warnings: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink inspect`."""
        gaps = [{"sample": gap.at, "lost_samples": gap.lost or None} for gap in self.gaps]
        lists = {"channels": list(self.channels), "warnings": list(self.warnings), "gaps": gaps}
        return dataclasses.asdict(self) | lists | {"reading": list(self.reading)}


def inspect_recording(
    file: str | os.PathLike[str],
    *,
    channel: str | None = None,
    slot_rate_hz: float | None = None,
    sample_rate_hz: float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    tags: bool = False,
    carrier_hz: float | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Inspection:
    """Describe a recording, and estimate the slot rate and polarity of one channel.

    Args:
        file: An instrument's export, or a capture.
        channel: The name of the recorded channel; by default the first that carries a signal.
        slot_rate_hz: Slots per second, to within 2%; by default estimated.
        sample_rate_hz: Samples per second, in place of what the file says.
        time_unit: The unit of a text file's times: `s`, `ms`, `us`, `ns` or `ps`.
        decimal: A CSV file's decimal mark: `comma` or `point`.
        tags: The rows of a text file are photons: a time, or a detector's number and a time.
        carrier_hz: Lit slots are bursts at this frequency. By default it is found; 0 means none.
        plot: A PNG, SVG or PDF file for the waveform and its eye diagram.

    Returns:
        What the file says of itself, and what its waveform shows.

    Raises:
        InputError: The file cannot be read, or a setting cannot be used.
    """
    if plot is not None:
        from ppmlink.reports.plotting import check_plot_path

        check_distinct(check_plot_path(plot), file)
    recording = open_recording(
        file,
        sample_rate_hz=sample_rate_hz,
        time_unit=time_unit,
        decimal=decimal,
        tags=tags,
        slot_rate_hz=slot_rate_hz,
    )
    found = survey(recording, channel, slot_rate_hz, carrier_hz)
    names = tuple(trace.name for _, trace in recording.traces)
    recording, warnings = found.recording, recording_warnings(found)
    if found.unsure:
        warnings += (
            "the slot rate is unsure, since the signal's edges do not confirm it; "
            "decoding checks it against the scheme",
        )
    inspection = Inspection(
        file=os.fspath(file),
        file_format=recording.format,
        source=recording.source,
        samples=recording.samples,
        sample_rate_hz=recording.sample_rate_hz,
        duration_s=recording.duration_s,
        channels=names,
        channel=found.channel.name,
        carrier_hz=found.carrier_hz,
        gaps=recording.gaps,
        reading=recording.notes,
        warnings=warnings,
        **_estimates(found),
    )
    if plot is not None:
        from ppmlink.recordings.plots import plot_inspection

        plot_inspection(found, file, plot)
    return inspection


def recording_warnings(found: Survey) -> tuple[str, ...]:
    """Return the reader's warnings, and advice on supplying the time scale if it is missing."""
    recording = found.recording
    if recording.ticks_hz:
        return recording.warnings
    advice = f"{option('sample_rate_hz')} supplies it"
    if isinstance(recording.channels[0], Transitions):
        advice = (
            f"{option('time_unit')} supplies it, or {option('sample_rate_hz')} for sample numbers"
        )
    elif recording.resampled:
        advice = f"{option('time_unit')} supplies it"
    elif recording.takes_time_unit:
        advice = f"{option('time_unit')} or {advice}"
    missing = f"the file has no time scale, so rates and times are unknown; {advice}"
    if found.carrier_period:
        missing = f"a carrier was removed, but {missing}"
    return (*recording.warnings, missing)


def _estimates(found: Survey) -> dict[str, Any]:
    """Return the fields of `Inspection` that come from the survey's best guess at the timing."""
    if (guess := found.best) is None:
        return {}
    timing, ticks_hz = guess.timing, found.recording.ticks_hz
    values: dict[str, Any] = {
        "slot_rate_hz": ticks_hz / timing.period if ticks_hz else None,
        "samples_per_slot": None if isinstance(found.recorded, Transitions) else timing.period,
        "inverted": guess.inverted if abs(guess.skew) > _LEAST_POLARITY_SKEW else None,
    }
    if isinstance(timing, EdgeTiming):
        stretch = -timing.grid.stretch if values["inverted"] else timing.grid.stretch
        values |= {"pulse_stretch": stretch, "jitter_slots": timing.grid.jitter}
    if isinstance(timing, SoftTiming):
        values["snr_db"] = timing.snr_db
    return values
