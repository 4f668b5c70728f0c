"""Loading one channel of a recording as an array, for analyses of the user's own."""

import math
import os
import warnings

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError, option
from ppmlink.recordings.formats.detect import open_recording
from ppmlink.recordings.recording import Recording, RecordingGap, Sampled, Transitions
from ppmlink.recordings.survey import survey

# The samples are returned as one array, which then takes 4 GB.
_MOST_SAMPLES = 500_000_000
# A list of transitions is sampled this finely unless a rate is given.
_SAMPLES_IN_SHORT_RUN = 10


def load_recording(
    path: str | os.PathLike[str],
    *,
    channel: str | None = None,
    slot_rate_hz: float | None = None,
    sample_rate_hz: float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    tags: bool = False,
    carrier_hz: float | None = None,
) -> tuple[Floats, float | None]:
    """Read one channel of a recording, in any format that `inspect_recording` reads.

    A list of transitions is sampled as 0 and 1, and photons are counted in bins. A gap is filled
    with one NaN for each lost sample, or with a single one if their number is unknown. Doubts about
    how the file was read are issued as warnings.

    Args:
        path: An instrument's export, or a capture.
        channel: The name of the recorded channel; by default the first that carries a signal.
        slot_rate_hz: Slots per second, which sets the bins for photons; by default estimated.
        sample_rate_hz: Samples per second, in place of what the file says. A list of timed
            transitions is sampled at this rate; by default ten times in its short pulses.
        time_unit: The unit of a text file's times: `s`, `ms`, `us`, `ns` or `ps`.
        decimal: A CSV file's decimal mark: `comma` or `point`.
        tags: The rows of a text file are photons: a time, or a detector's number and a time.
        carrier_hz: A carrier to remove. By default the samples are returned as they were recorded.

    Returns:
        The samples in the file's own unit, and their rate in hertz, which is None if the file has
        no time scale.

    Raises:
        InputError: The file cannot be read, a setting cannot be used, or the channel has more than
            500 million samples.

    Example:
        >>> from ppmlink import encode_waveform
        >>> _ = encode_waveform("pattern.csv", "paper-26", frames=100, slot_rate_hz=4800)
        >>> samples, rate_hz = load_recording("pattern.csv")
        >>> len(samples), rate_hz
        (26000, 48000.0)
    """
    recording = open_recording(
        path,
        sample_rate_hz=sample_rate_hz,
        time_unit=time_unit,
        decimal=decimal,
        tags=tags,
        slot_rate_hz=slot_rate_hz,
        will_sample=True,
    )
    found = survey(recording, channel, slot_rate_hz, carrier_hz)
    recording, trace = found.recording, found.channel if carrier_hz else found.recorded
    for text in recording.warnings:
        warnings.warn(f"{path}: {text}", stacklevel=2)
    if isinstance(trace, Sampled):
        return _joined(recording, trace), recording.ticks_hz
    if isinstance(found.recorded, Sampled) or not recording.ticks_hz:
        step = 1.0 if isinstance(found.recorded, Sampled) else _fine_step(trace)
    else:
        step = recording.ticks_hz / sample_rate_hz if sample_rate_hz else _fine_step(trace)
    return _levels(trace, step), recording.ticks_hz and recording.ticks_hz / step


def _check_length(samples: float) -> None:
    if samples > _MOST_SAMPLES:
        raise InputError(
            f"the channel has {samples:,.0f} samples, and the limit is {_MOST_SAMPLES:,}; save a "
            f"shorter part, or give a list of transitions a lower {option('sample_rate_hz')}"
        )


def _joined(recording: Recording, trace: Sampled) -> Floats:
    """Return all the samples of a channel, with NaN in its gaps."""
    _check_length(recording.samples + sum(gap.lost for gap in recording.gaps))
    parts = (
        np.full(piece.lost or 1, np.nan) if isinstance(piece, RecordingGap) else piece
        for piece in recording.pieces(trace)
    )
    return np.concatenate(list(parts), dtype=float)


def _fine_step(trace: Transitions) -> float:
    """Return a sample interval, in ticks, that resolves the short runs. It is a power of ten."""
    runs = np.diff(trace.times[:], prepend=0, append=trace.length)
    short = float(np.quantile(runs[runs > 0], 0.1)) if runs.any() else 1.0
    return float(10.0 ** math.floor(math.log10(short / _SAMPLES_IN_SHORT_RUN) + 1e-9))


def _levels(trace: Transitions, step: float) -> Floats:
    """Sample the transitions every `step` ticks, with NaN in the gaps."""
    _check_length((trace.length + sum(gap.lost for gap in trace.gaps)) / step)
    ends = np.rint(np.append(trace.times[:], trace.length) / step).astype(np.int64)
    levels = np.repeat((np.arange(len(ends)) + trace.starts_high) % 2.0, np.diff(ends, prepend=0))
    places = np.array([round(gap.at / step) for gap in trace.gaps], np.intp)
    lost = np.array([max(1, round(gap.lost / step)) for gap in trace.gaps], np.intp)
    return np.insert(levels, np.repeat(places, lost), np.nan)
