"""Saleae Logic 2's binary export of one channel, digital or analogue, in versions 0 and 1."""

import itertools
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ppmlink.errors import InputError
from ppmlink.recordings.formats.raw import RawBlock
from ppmlink.recordings.formats.wires import joined
from ppmlink.recordings.recording import (
    Recording,
    RecordingGap,
    Sampled,
    Samples,
    Transitions,
    together,
)

_DAMAGED = "it is truncated or damaged; export it again"
_KINDS = ("digital", "analogue")


def read_saleae(path: Path) -> Recording:
    """Open an export. Version 1 holds several segments, with gaps between them."""
    with path.open("rb") as file:
        version, kind = _fields(file, "<8xii")
        if version not in (0, 1) or kind not in (0, 1):
            raise InputError(
                f"it has Saleae format {version} and type {kind}, and ppmlink reads 0 and 1 of "
                "each; export it as binary or CSV from Logic 2"
            )
        count = _fields(file, "<Q")[0] if version else 1
        if not count:
            raise InputError("it holds no samples; export a channel that was on")
        recording = (_analogue if kind else _digital)(path, file, version, count)
    segments = f", in {count} segments" if count > 1 else ""
    return together([recording], [f"Saleae's {_KINDS[kind]} export, version {version}{segments}"])


def _fields(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    """Read and unpack the next fields of the file, which have the `struct` format `layout`."""
    data = file.read(struct.calcsize(layout))
    if len(data) < struct.calcsize(layout):
        raise InputError(_DAMAGED)
    return struct.unpack(layout, data)


def _digital(path: Path, file: BinaryIO, version: int, count: int) -> Recording:
    """Read `count` segments, each of which is a header and the times of its edges in seconds."""
    pieces, spans = [], []
    for _ in range(count):
        high, begin_s, end_s, edges = _fields(file, "<I8xddQ" if version else "<IddQ")
        if file.tell() + 8 * edges > path.stat().st_size or not 0 <= end_s - begin_s < math.inf:
            raise InputError(_DAMAGED)
        times = np.fromfile(file, "<f8", edges)
        times -= begin_s
        if edges and not (
            np.all(times[1:] >= times[:-1]) and 0 <= times[0] <= times[-1] < math.inf
        ):
            raise InputError(_DAMAGED)
        length = float(times.max(initial=end_s - begin_s))
        pieces.append(Transitions("CH1", times, bool(high), length))
        spans.append((begin_s, end_s))
    lost = [max(after[0] - before[1], 0.0) for before, after in itertools.pairwise(spans)]
    return joined("saleae", pieces, lost, 1.0)


def _analogue(path: Path, file: BinaryIO, version: int, count: int) -> Recording:
    """Read `count` segments, each of which is a header and float32 samples in volts."""
    blocks: list[RawBlock] = []
    rates, gaps, samples, end_s = set(), [], 0, 0.0
    for _ in range(count):
        begin_s, rate_hz, downsample, length = _fields(file, "<d8xdqQ" if version else "<dQQQ")
        if not (0 < rate_hz < 1e15 and downsample > 0 and abs(begin_s) < 1e15):
            raise InputError(_DAMAGED)
        rate_hz /= downsample
        rates.add(rate_hz)
        if samples and length and (lost := round((begin_s - end_s) * rate_hz)):
            gaps.append(RecordingGap(samples, max(lost, 0)))
        blocks.append(RawBlock(path, file.tell(), np.dtype("<f4"), length))
        file.seek(4 * length, 1)
        samples, end_s = samples + length, begin_s + length / rate_hz
    if len(rates) > 1:
        raise InputError("its waveforms have different sample rates; export them one at a time")

    def chunks() -> Iterator[Samples]:
        for block in blocks:
            yield from block.chunks(0)

    return Recording(
        format="saleae",
        channels=(Sampled("CH1", chunks, unit="V"),),
        samples=samples,
        ticks_hz=rates.pop(),
        gaps=tuple(gaps),
    )
