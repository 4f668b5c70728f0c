"""Slicing a recorded channel into slots: by its edges if it is clean, or by soft recovery."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Slots
from ppmlink.errors import InputError, option
from ppmlink.recordings.recording import (
    Gap,
    RecordedChannel,
    Recording,
    RecordingGap,
    Sampled,
    Samples,
    Transitions,
)
from ppmlink.recovery.edges import EdgeFinder, Edges, EdgeSlicer, LevelRuns, SlotGrid
from ppmlink.recovery.timing import SlotRecovery

# These three only bound the memory of one step, while spreading the cost of a call.
_BLOCK_SLOTS = 1 << 20
_BLOCK_EDGES = 1 << 16
_SOFT_STEP_SLOTS = 1 << 16
# A few edges can stand for any number of slots: a wrong slot rate must fail, not run for hours.
_MOST_SLOTS = 2_000_000_000


@dataclass(frozen=True)
class EdgeTiming:
    """The timing of a channel that is sliced by its edges.

    A sampled channel also needs `band`, the two thresholds of the comparator that finds the edges.
    """

    grid: SlotGrid
    band: tuple[float, float] = (0.5, 0.5)

    @property
    def period(self) -> float:
        """The slot period in ticks."""
        return self.grid.period


@dataclass(frozen=True)
class SoftTiming:
    """The timing of a channel that is sliced by `SlotRecovery`. The period is in samples."""

    period: float
    resolution: float
    snr_db: float | None = None


Timing = EdgeTiming | SoftTiming


@dataclass(frozen=True, eq=False)
class SlotBlock:
    """A block of slots, with points that tie it to the recording's time axis.

    `boundaries` are positions in slots from the block's start, and `ticks` are their stored times,
    which leave out the time lost in gaps.
    """

    slots: Slots
    boundaries: NDArray[np.float64]
    ticks: NDArray[np.float64]


@dataclass(frozen=True)
class Ending:
    """The tick, counted from the last gap, at which a segment of edges ends."""

    at: float


def edge_stream(
    recording: Recording, channel: RecordedChannel, band: tuple[float, float]
) -> Iterator[Edges | Ending | Gap]:
    """Yield the channel's edges, timed from the last gap.

    An `Ending` precedes each gap and the end of the recording.
    """
    if isinstance(channel, Transitions):
        yield from _listed_edges(channel)
        return
    finder, length = EdgeFinder(*band), 0
    for piece in recording.pieces(channel):
        if isinstance(piece, RecordingGap):
            yield from (Ending(length), piece)
            finder, length = EdgeFinder(*band), 0
        else:
            yield finder.feed(piece)
            length += len(piece)
    yield Ending(length)


def _listed_edges(channel: Transitions) -> Iterator[Edges | Ending | Gap]:
    """Yield the edge stream of a channel that is already stored as transitions."""
    times, cuts = channel.times, [gap.at for gap in channel.gaps]
    firsts = [0, *times.searchsorted(cuts, "right").tolist()]
    stops = [*times.searchsorted(cuts).tolist(), len(times)]
    origin = 0.0
    for first, stop, gap in zip(firsts, stops, (*channel.gaps, None), strict=True):
        high = channel.starts_high ^ bool(first % 2)
        for start in range(first, max(stop, first + 1), _BLOCK_EDGES):
            yield Edges(times[start : min(start + _BLOCK_EDGES, stop)] - origin, high)
        yield Ending((gap.at if gap else channel.length) - origin)
        if gap:
            yield gap
            origin = gap.at


def slot_stream(
    recording: Recording,
    channel: RecordedChannel,
    timing: Timing,
    *,
    inverted: bool,
    duty: float | None,
) -> Iterator[SlotBlock | Gap]:
    """Return an iterator over the channel's slots, with light as 1, and its gaps."""
    if isinstance(timing, EdgeTiming):
        length = channel.length if isinstance(channel, Transitions) else recording.samples
        if length / timing.period > _MOST_SLOTS:
            raise InputError(
                f"the recording lasts {length / timing.period:.3g} slots, and the limit is "
                f"{_MOST_SLOTS:.3g}; save a shorter part, or check {option('slot_rate_hz')}"
            )
        return _slice_by_edges(edge_stream(recording, channel, timing.band), timing.grid, inverted)
    assert isinstance(channel, Sampled)
    step_slots = max(4096, min(_SOFT_STEP_SLOTS, int(_BLOCK_SLOTS / timing.period)))
    recovery = SlotRecovery(
        timing.period,
        sample_rate_hz=recording.sample_rate_hz,
        duty=duty,
        full_scale=None,
        resolution=timing.resolution,
        step_slots=step_slots,
        whole_slots=channel.counts,
    )
    # Each step of the recovery has a scale of its own. Half a step's samples complete at most one
    # step, so the scale never jumps within a block, and a fade can be followed along it.
    portion = int(step_slots * timing.period / 2)
    return _slice_softly(recording.pieces(channel), recovery, inverted, portion)


def _slice_by_edges(
    stream: Iterable[Edges | Ending | Gap], grid: SlotGrid, inverted: bool
) -> Iterator[SlotBlock | Gap]:
    """Turn a stream of edges into hard slots, starting the clock afresh after each gap."""
    slicer, origin = None, 0.0
    for item in stream:
        if isinstance(item, Gap):
            slicer, origin = None, item.at
            yield item
        elif isinstance(item, Edges):
            slicer = slicer or EdgeSlicer(grid, item.starts_high)
            yield from _runs_to_slots(slicer.feed(item.times), origin, grid.period, inverted)
        elif slicer:
            yield from _runs_to_slots(slicer.flush(item.at), origin, grid.period, inverted)


def _runs_to_slots(
    runs: LevelRuns, origin: float, period: float, inverted: bool
) -> Iterator[SlotBlock]:
    """Expand runs into slots, in blocks, since one idle run may be too long for memory."""
    ends = np.cumsum(runs.lengths)
    levels = np.zeros(len(ends), np.uint8)
    levels[int(runs.starts_high == inverted) :: 2] = 1
    for start in range(0, int(ends[-1]) if len(ends) else 0, _BLOCK_SLOTS):
        first, last = np.searchsorted(ends, [start + 1, start + _BLOCK_SLOTS])
        some = slice(first, last + 1)
        within = np.minimum(ends[some] - start, _BLOCK_SLOTS)
        slots = np.repeat(levels[some], np.diff(within, prepend=0))
        boundaries = np.append(0.0, within)
        ticks = np.append(runs.ends[first], runs.ends[some]) + origin
        ticks[[0, -1]] -= (ends[some][[0, -1]] - start - boundaries[[0, -1]]) * period
        yield SlotBlock(slots, boundaries, ticks)


def _slice_softly(
    pieces: Iterable[Samples | RecordingGap], recovery: SlotRecovery, inverted: bool, portion: int
) -> Iterator[SlotBlock | RecordingGap]:
    """Turn samples into soft slots, giving `recovery` at most `portion` samples at a time."""

    def block(slots: Slots) -> Iterator[SlotBlock]:
        if len(slots):
            ticks = recovery.last_centres + (origin + 0.5)
            yield SlotBlock(slots, np.arange(0.5, len(slots), dtype=float), ticks)

    origin = 0
    for piece in pieces:
        if isinstance(piece, RecordingGap):
            yield from block(recovery.flush())
            yield piece
            origin = piece.at
            continue
        for start in range(0, len(piece), portion):
            samples = piece[start : start + portion]
            if inverted:
                samples = -samples if samples.dtype.kind == "f" else ~samples
            yield from block(recovery.feed(samples))
    yield from block(recovery.flush())
