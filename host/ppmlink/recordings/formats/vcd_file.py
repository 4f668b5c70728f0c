"""Reading and writing recordings as value change dumps (VCD), which PulseView and GTKWave open."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from vcd import writer

from ppmlink import __version__
from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.recordings.column import Column
from ppmlink.recordings.formats import timebase
from ppmlink.recordings.formats.quantities import parse_quantity, time_unit_s
from ppmlink.recordings.formats.vcd_dump import parse_dump
from ppmlink.recordings.formats.wires import wire
from ppmlink.recordings.recording import (
    Recording,
    RecordingGap,
    Samples,
    known_source,
    sampled,
    taking_time_unit,
    together,
)

VCD_FORMAT = 1
# A signal this long makes gigabytes of text, which no viewer opens.
MOST_VCD_SAMPLES = 1_000_000_000
_TIMESCALES = [(m, unit) for unit in ("s", "ms", "us", "ns", "ps", "fs") for m in (100, 10, 1)]
_OUR_COMMENT = re.compile(r"ppmlink format (\d+): (\S+) samples/s(?:, source (\w+))?")
_SIGROK_COMMENT = re.compile(r"Acquisition with \S+ channels at ([\d.]+ \w+)")
_GAP_WIRE = "gap"
_UNKNOWN_LOSS = "unknown_loss"


def read_vcd(path: Path, encoding: str, unit_s: float | None = None) -> Recording:
    """Read the wires, vectors and reals of a dump. `unit_s` overrides its timescale."""
    dump = parse_dump(path, encoding)
    tick_s, length = unit_s or dump.tick_s, dump.length
    ours, sigroks = _OUR_COMMENT.search(dump.comments), _SIGROK_COMMENT.search(dump.comments)
    if ours and int(ours[1]) > VCD_FORMAT:
        raise InputError(
            f"it has ppmlink VCD format {ours[1]}, and this ppmlink reads up to {VCD_FORMAT}; "
            "upgrade ppmlink"
        )
    rate_hz = parse_quantity(ours[2] if ours else sigroks[1] if sigroks else "")
    if rate_hz and dump.tick_s:
        return _sampled(dict(dump.series), length, rate_hz, dump.tick_s, ours)
    ticks_hz, parts, notes = 1 / tick_s if tick_s else None, [], dump.notes
    for name, (times, values) in dump.series.items():
        if values.summary.two_level:
            parts.append(wire("vcd", name, times, values, length, ticks_hz, rows=dump.rows))
            continue
        try:
            even, step = timebase.resampled(times, values, length, hold=True)
        except timebase.UnevenError:
            if len(dump.series) == 1:
                raise
            notes.append(f"{name} changes too unevenly to be read as a level")
            continue
        parts.append(
            Recording(
                format="vcd",
                channels=(sampled(name, even),),
                samples=len(even),
                ticks_hz=ticks_hz / step if ticks_hz else None,
                warnings=("it states no sample rate, so its values were resampled",),
                resampled=True,
            )
        )
    return taking_time_unit(together(parts, notes))


def _sampled(
    series: dict[str, tuple[Column, Column]],
    length: float,
    rate_hz: float,
    tick_s: float,
    ours: re.Match[str] | None,
) -> Recording:
    """Restore the samples of a dump that states their rate."""
    scale = rate_hz * tick_s
    spans = np.zeros((0, 2))
    unknown: set[float] = set()
    if ours and _GAP_WIRE in series:
        times, values = (column[:] for column in series.pop(_GAP_WIRE))
        starts = np.flatnonzero(values)
        spans = np.rint(np.append(times, length)[np.stack([starts, starts + 1], axis=1)] * scale)
        times, values = (c[:] for c in series.pop(_UNKNOWN_LOSS, (times[:0], values[:0])))
        unknown = set(np.rint(times[values > 0] * scale))
    closed = np.append(0, np.cumsum(spans[:, 1] - spans[:, 0]))
    gaps = tuple(
        RecordingGap(int(start - before), 0 if start in unknown else int(stop - start))
        for (start, stop), before in zip(spans, closed, strict=False)
    )
    samples = round(length * scale - closed[-1])

    def stored(times: Floats) -> Floats:
        index = np.rint(times * scale)
        return np.asarray(index - closed[np.searchsorted(spans[:, 1], index, "right")])

    channels = []
    for name, pair in series.items():
        levels, changes = timebase.known_rows(*pair[::-1])
        seen = levels.summary
        logic = seen.two_level and {seen.low, seen.high} <= {0, 1}
        read = functools.partial(_held, changes.mapped(stored), levels, logic)
        channels.append(dataclasses.replace(sampled(name, Column(samples, read)), logic=logic))
    return Recording(
        format="vcd",
        channels=tuple(channels),
        samples=samples,
        ticks_hz=rate_hz,
        gaps=gaps,
        source=known_source(ours[3]) if ours else None,
    )


def _held(index: Column, values: Column, logic: bool, start: int, stop: int) -> Samples:
    """Return samples `start` to `stop` of a signal that takes each value at its sample `index`."""
    first, last = np.maximum(index.searchsorted([start + 0.5, stop - 0.5]), 1).tolist()
    bounds = np.concatenate([[start], index[first:last], [stop]]).astype(np.int64)
    levels = values[first - 1 : last].astype(np.uint8 if logic else np.float32)
    return np.repeat(levels, np.diff(bounds))


def write_vcd(
    path: Path,
    pieces: Iterable[Samples | RecordingGap],
    sample_rate_hz: float,
    *,
    threshold: float | None = None,
    source: str | None = None,
) -> None:
    """Write logic levels as the wire `light`. A capture, which has a `source`, marks its gaps.

    With a `threshold` the samples are analogue: `light` is a real, and the wire `sliced` shows
    it to viewers that skip reals. During a gap the `gap` wire is high. One of unknown length lasts
    a sample, and raises `unknown_loss` too.
    """
    timescale, ticks = _timescale(sample_rate_hz)
    comment = f"ppmlink format {VCD_FORMAT}: {sample_rate_hz!r} samples/s"
    comment += f", source {source}" if source else ""
    with path.open("w", encoding="ascii", newline="\n") as file:
        dump = writer.VCDWriter(file, timescale, "", comment, f"ppmlink {__version__}")
        real = None if threshold is None else dump.register_var("ppmlink", "light", "real")
        line = dump.register_var("ppmlink", "sliced" if real else "light", "wire", 1)
        names = (_GAP_WIRE, _UNKNOWN_LOSS) if source else ()
        flags = [dump.register_var("ppmlink", name, "wire", 1, 0) for name in names]
        position = 0
        for piece in pieces:
            if isinstance(piece, RecordingGap):
                dump.change(line, round(position * ticks), "x")
                for level, length in ((1, piece.lost or 1), (0, 0)):
                    for flag in flags[: 1 if piece.lost else 2]:
                        dump.change(flag, round(position * ticks), level)
                    position += length
            elif len(piece):
                changes = np.append(0, np.flatnonzero(piece[1:] != piece[:-1]) + 1)
                for index, value in zip(changes.tolist(), piece[changes].tolist(), strict=True):
                    time = round((position + index) * ticks)
                    dump.change(line, time, value > (threshold or 0))
                    if real:
                        dump.change(real, time, value)
                position += len(piece)
        dump.close(round(position * ticks))


def _timescale(sample_rate_hz: float) -> tuple[str, float]:
    """Return the coarsest timescale that is accurate enough, and its ticks per sample.

    A finer one would waste memory in PulseView, which makes a sample of every tick.
    """
    for magnitude, unit in _TIMESCALES:
        ticks = 1 / (sample_rate_hz * magnitude * (time_unit_s(unit) or 1))
        # With 50 ticks a sample, rounding moves an edge by 1% of a sample at most.
        if ticks >= 50 or (ticks > 0.5 and math.isclose(ticks, round(ticks), rel_tol=1e-9)):
            return f"{magnitude} {unit}", ticks
    raise InputError(f"VCD cannot hold {sample_rate_hz:g} samples a second; lower the rate")
