"""Removing a carrier from a recorded channel. `recovery/carrier.py` explains the two methods."""

import math
from collections.abc import Iterator

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError, option
from ppmlink.recordings.column import Store, chained
from ppmlink.recordings.recording import (
    Gap,
    RecordedChannel,
    Recording,
    Sampled,
    TimeGap,
    Transitions,
)
from ppmlink.recordings.slicing import Ending, edge_stream
from ppmlink.recovery.carrier import Bursts, envelope, join_pulses


def given_carrier_period(
    recording: Recording, channel: RecordedChannel, carrier_hz: float
) -> float:
    """Return the period, in ticks, of the carrier that the user gave."""
    given = option("carrier_hz", carrier_hz)
    if not 0 < carrier_hz < math.inf:
        raise InputError(f"{given} must be a frequency, or 0 for no carrier")
    if recording.ticks_hz is None:
        scale = "sample_rate_hz" if isinstance(channel, Sampled) else "time_unit"
        raise InputError(f"the file has no time scale for {given}; give {option(scale)} too")
    period = recording.ticks_hz / carrier_hz
    if isinstance(channel, Sampled) and not 2 <= period <= recording.samples / 4:
        raise InputError(
            f"{given} does not fit the recording; give "
            f"{4 * recording.ticks_hz / recording.samples:g} to {recording.ticks_hz / 2:g}, "
            "or leave it out"
        )
    return period


def envelope_of(channel: Sampled, period: float) -> Sampled:
    """Return the channel's envelope, sample for sample. Light is its high level."""
    return Sampled(
        channel.name,
        lambda: (envelope(chunk, period) for chunk in channel.chunks()),
        unit=channel.unit,
    )


def joined_bursts(
    recording: Recording, channel: RecordedChannel, band: tuple[float, float], bursts: Bursts
) -> Transitions:
    """Return the channel with each burst as one pulse, which lasts for its whole cycles."""
    gaps = channel.gaps if isinstance(channel, Transitions) else recording.gaps
    store = Store()
    times = chained([store.keep(part) for part in _burst_edges(recording, channel, band, bursts)])
    length = channel.length if isinstance(channel, Transitions) else recording.samples
    return Transitions(
        channel.name,
        times,
        not bursts.lit_high,
        length,
        tuple(TimeGap(gap.at, gap.lost) for gap in gaps),
        channel.implied if isinstance(channel, Transitions) else 0.0,
    )


def _burst_edges(
    recording: Recording, channel: RecordedChannel, band: tuple[float, float], bursts: Bursts
) -> Iterator[Floats]:
    """Yield the start and the end of each burst. The last one is held, since it may continue."""
    held: Floats | None = None
    origin = 0.0
    for item in edge_stream(recording, channel, band):
        if isinstance(item, Gap):
            origin = item.at
            continue
        if isinstance(item, Ending):
            done = np.zeros(0) if held is None else np.append(held, [item.at] * (len(held) % 2))
            held, end = None, item.at
        else:
            if held is None:
                held = np.zeros(int(item.starts_high == bursts.lit_high))
            times = join_pulses(np.concatenate([held, item.times]), bursts)
            done, held = np.split(times, [max(len(times) - 1, 0) // 2 * 2])
            end = math.inf
        done[1::2] += bursts.period - bursts.pulse
        yield done.clip(0, end) + origin
