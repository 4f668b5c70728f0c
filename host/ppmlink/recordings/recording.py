"""The form that every recording takes once it is opened, whatever its file format.

Samples stay on disk and are read in chunks. Time is counted in ticks: a tick is one sample where
there is a sample rate, and the file's unit of time where it lists only transitions.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.errors import InputError, option
from ppmlink.recordings.column import Column

Samples = NDArray[Any]

# The chunk size bounds the memory of one step, while spreading the cost of a call.
CHUNK_SAMPLES = 1 << 20
# Reading this many samples takes minutes. A header that states more is probably damaged.
MOST_SAMPLES = 4_000_000_000


@dataclass(frozen=True)
class RecordingGap:
    """A place where a recording lacks samples.

    Attributes:
        at: The stored sample that follows it.
        lost: How many are missing; 0 if that is unknown.
    """

    at: int
    lost: int


@dataclass(frozen=True)
class TimeGap:
    """A gap among transitions, at stored tick `at`. It lasts `lost` ticks, or 0 if unknown."""

    at: float
    lost: float


Gap = RecordingGap | TimeGap


@dataclass(frozen=True)
class Sampled:
    """A channel sampled at a steady rate. Each call of `chunks` reads it from its start."""

    name: str
    chunks: Callable[[], Iterator[Samples]]
    logic: bool = False
    unit: str = ""
    is_idle: Callable[[], bool] | None = None
    """Whether it never changes. A reader may know that sooner than a pass would."""
    counts: bool = False
    """Whether the samples count photons. A count of zero does not prove darkness."""


@dataclass(frozen=True, eq=False)
class Transitions:
    """A logic channel stored as the times, in ticks, at which it changes."""

    name: str
    times: NDArray[np.float64] | Column
    starts_high: bool
    length: float
    gaps: tuple[TimeGap, ...] = ()
    implied: float = 0.0
    """How much of `length` is darkness that the file implies but does not time."""


RecordedChannel = Sampled | Transitions


@dataclass(frozen=True, kw_only=True)
class Recording:
    """A set of channels that share one time axis, which is counted in ticks."""

    format: str
    channels: tuple[RecordedChannel, ...]
    samples: int
    ticks_hz: float | None
    gaps: tuple[RecordingGap, ...] = ()
    source: str | None = None
    """`board` or `emulator`, only if the file itself says so."""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """How the file was read."""
    takes_time_unit: bool = False
    """Whether its time scale comes from bare numbers, to which a given unit is applied."""
    resampled: bool = False
    """Whether its samples were interpolated from unevenly timed values."""
    others: tuple["Recording", ...] = ()
    """The file's further channels, which have time axes or gaps of their own."""

    def __post_init__(self) -> None:
        if not self.channels or self.samples < 1:
            raise InputError("it holds no samples; save the waveform again")
        check_size(self.samples)
        if self.ticks_hz is not None and not 0 < self.ticks_hz < math.inf:
            raise InputError(f"its sample rate is {self.ticks_hz:g}; it must be above zero")

    @property
    def sample_rate_hz(self) -> float | None:
        """The sample rate, or None if the file does not give it or stores only transitions."""
        return self.ticks_hz if any(isinstance(c, Sampled) for c in self.channels) else None

    @property
    def duration_s(self) -> float | None:
        """The time from the first sample to the last, gaps included, or None if it is unknown."""
        first = self.channels[0]
        ticks: float = self.samples + sum(gap.lost for gap in self.gaps)
        if isinstance(first, Transitions):
            ticks = first.length - first.implied + sum(gap.lost for gap in first.gaps)
        return ticks / self.ticks_hz if self.ticks_hz else None

    @property
    def traces(self) -> list[tuple["Recording", RecordedChannel]]:
        """Every channel in the file, with the recording that gives it its time axis."""
        return [(part, trace) for part in (self, *self.others) for trace in part.channels]

    def channel(self, wanted: str) -> tuple["Recording", RecordedChannel]:
        """Find one of `traces` by its name, by the number in its name, or by its place from 1."""
        names, wanted = [trace.name for _, trace in self.traces], wanted.strip()
        for spellings in (
            names,
            [name.casefold() for name in names],
            [re.sub(r"\D", "", name) for name in names],
            [str(place + 1) for place in range(len(names))],
        ):
            for spelling in (wanted, wanted.casefold()):
                if spelling and spellings.count(spelling) == 1:
                    return self.traces[spellings.index(spelling)]
        raise InputError(
            f"there is no channel {wanted!r}; give {option('channel')} {' or '.join(names)}"
        )

    def pieces(self, channel: Sampled) -> Iterator[Samples | RecordingGap]:
        """Yield the channel's chunks, cut at each gap, with the gaps between them."""
        gaps, position = list(reversed(self.gaps)), 0
        for chunk in channel.chunks():
            start = 0
            while gaps and (cut := gaps[-1].at - position) < len(chunk):
                if cut > start:
                    yield chunk[start:cut]
                start = cut
                yield gaps.pop()
            if start < len(chunk):
                yield chunk[start:]
            position += len(chunk)


def together(
    parts: Sequence[Recording], notes: Iterable[str] = (), warnings: Iterable[str] = ()
) -> Recording:
    """Join the recordings of one file into one. The notes and warnings apply to all of them."""
    if not parts:
        raise InputError("it holds no samples; save the waveform again")
    shared_notes, shared_warnings = tuple(notes), tuple(warnings)
    first, *others = (
        dataclasses.replace(
            part,
            notes=shared_notes + part.notes,
            warnings=shared_warnings + part.warnings,
            others=(),
        )
        for whole in parts
        for part in (whole, *whole.others)
    )
    return dataclasses.replace(first, others=tuple(others))


def taking_time_unit(recording: Recording) -> Recording:
    """Return the recording with `takes_time_unit` set for all its channels."""
    others = tuple(map(taking_time_unit, recording.others))
    return dataclasses.replace(recording, takes_time_unit=True, others=others)


def check_size(samples: int) -> None:
    """Refuse a recording that would take too long to read."""
    if samples > MOST_SAMPLES:
        raise InputError(
            f"it is too large: {samples:,} samples, and the limit is {MOST_SAMPLES:,}; "
            "save a shorter part"
        )


def sampled(name: str, values: Samples | Column, unit: str = "") -> Sampled:
    """Return a channel made of samples that have already been read."""

    def chunks() -> Iterator[Samples]:
        for start in range(0, len(values), CHUNK_SAMPLES):
            yield values[start : start + CHUNK_SAMPLES]

    return Sampled(name, chunks, unit=unit)


def known_source(claim: object) -> str | None:
    """Return the source that a file claims if it is one that `capture` writes, or else None."""
    return str(claim) if claim in ("board", "emulator") else None
