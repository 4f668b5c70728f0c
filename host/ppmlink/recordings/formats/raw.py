"""Binary samples: the blocks inside other formats, files with no header, and NumPy arrays.

`RawBlock` reads interleaved samples, as WAV, SigMF and .npy files hold them. A file with no header
holds one channel of little-endian samples, whose type its suffix names. A NumPy array is one
channel, or a table whose longer side is time.
"""

import dataclasses
import functools
import tokenize
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ppmlink.errors import InputError, option
from ppmlink.recordings.column import BLOCK_ROWS, Column
from ppmlink.recordings.formats import time_axis, timebase
from ppmlink.recordings.recording import CHUNK_SAMPLES, Recording, Sampled, Samples

# Instruments have fewer channels than this. A wider array is an image or a stack of waveforms.
MOST_CHANNELS = 64
_MOST_CHUNK_BYTES = 1 << 24
TYPE_BY_SUFFIX = {".f32": "<f4", ".f64": "<f8", ".s8": "i1", ".u8": "u1"}
TYPE_BY_SUFFIX |= {".s16": "<i2", ".u16": "<u2", ".s32": "<i4", ".cf32": "<c8"}


@dataclass(frozen=True)
class RawBlock:
    """`frames` rows of `width` values each, from byte `offset` of a file on."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    frames: int
    width: int = 1

    def __post_init__(self) -> None:
        if not 1 <= self.width <= MOST_CHANNELS:
            raise InputError(f"it has {self.width} channels; save 1 to {MOST_CHANNELS}")
        needed = self.frames * self.width * self.dtype.itemsize
        present = max(0, self.path.stat().st_size - self.offset)
        if present < needed:
            raise InputError(
                f"it is truncated: {present:,} of {needed:,} bytes of samples are there; "
                "copy or save it again"
            )

    def channels(self) -> tuple[Sampled, ...]:
        """Return the columns as channels, named CH1, CH2 and so on."""
        return tuple(
            Sampled(f"CH{column + 1}", functools.partial(self.chunks, column))
            for column in range(self.width)
        )

    def rows(self, column: int, start: int, stop: int) -> Samples:
        """Read the values of one column from row `start` up to row `stop`."""
        offset = self.offset + start * self.width * self.dtype.itemsize
        table = np.fromfile(self.path, self.dtype, (stop - start) * self.width, offset=offset)
        return as_numbers(table[column :: self.width])

    def chunks(self, column: int) -> Iterator[Samples]:
        """Yield one column in chunks. The file is read, not mapped, to keep memory small."""
        rows = min(CHUNK_SAMPLES, _MOST_CHUNK_BYTES // (self.width * self.dtype.itemsize))
        for start in range(0, self.frames, rows):
            yield self.rows(column, start, min(start + rows, self.frames))


def as_numbers(values: Samples) -> Samples:
    """Convert samples to real, finite values in native byte order, complex ones by magnitude."""
    if values.dtype.names:
        # Unsigned I and Q, as from an RTL-SDR, have their zero in the middle of the range.
        zero = np.iinfo(values.dtype[0]).max / 2 if values.dtype[0].kind == "u" else 0
        values = np.hypot(*(values[part].astype(np.float32) - zero for part in values.dtype.names))
    elif values.dtype.kind == "V":
        # Each 24-bit sample is read with the byte before it, which the shift then drops.
        padded = b"\0" + values.tobytes()
        values = np.ndarray(len(values), "<i4", padded, strides=(3,)) >> 8
    elif values.dtype.kind == "c":
        values = np.abs(values)
    elif values.dtype.kind == "b":
        values = values.view(np.uint8)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("some samples are NaN or infinite; remove or replace them")
    kind = np.float32 if values.dtype.char == "e" else values.dtype.newbyteorder("=")
    return np.ascontiguousarray(values, kind)


def could_be_floats(head: bytes, is_expected: bool) -> bool:
    """True if the bytes, read as float32, have magnitudes that measurements could have.

    Bytes that are all zero prove nothing, so for them the answer is `is_expected`.
    """
    # The magnitudes are compared as bit patterns, since some patterns raise a floating-point fault.
    # The plausible ones are zero and 1e-20 to 1e10.
    sizes = np.frombuffer(head[: len(head) // 4 * 4], "<u4") & 0x7FFFFFFF
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return is_expected
    # A few tiny values may be a filter's tail. Many mean small integers misread as floats.
    return bool(sizes.max() < 0x501502F9 and np.mean(sizes > 0x1E3CE508) > 0.9)


def read_headerless(path: Path) -> Recording:
    """Open the samples. A suffix that names no type is taken as float32, with a warning."""
    named = TYPE_BY_SUFFIX.get(path.suffix.lower())
    dtype = np.dtype(named or "<f4")
    samples, spare = divmod(path.stat().st_size, dtype.itemsize)
    if spare:
        raise InputError(f"it is truncated within a {dtype.name} sample; copy or save it again")
    note = f"it has no header, and is read as one channel of little-endian {dtype.name} samples"
    caveat = f"{note}; a suffix names another type: {' '.join(TYPE_BY_SUFFIX)}"
    return Recording(
        format="raw",
        channels=RawBlock(path, 0, dtype, samples).channels(),
        samples=samples,
        ticks_hz=None,
        notes=(note,),
        warnings=() if named else (caveat,),
    )


def read_npy(path: Path, unit_s: float | None = None) -> Recording:
    """Open an array without loading it. Pickled objects are refused.

    `unit_s` is the unit of a first column that holds times.
    """
    with path.open("rb") as file:
        try:
            old = np.lib.format.read_magic(file) == (1, 0)
            reader = np.lib.format.read_array_header_1_0
            shape, by_column, dtype = (reader if old else np.lib.format.read_array_header_2_0)(file)
        except (ValueError, tokenize.TokenError) as error:
            raise InputError(f"its header is truncated or damaged ({error})") from None
        offset = file.tell()
    if dtype.kind not in "biufc":
        raise InputError(f"it holds {dtype}, not numbers; save an array of samples")
    if len(shape) not in (1, 2) or (len(shape) == 2 and min(shape) > MOST_CHANNELS):
        raise InputError(
            f"its shape is {shape}; save one row of samples, or up to {MOST_CHANNELS} channels"
        )
    frames, width = max(shape), min(shape) if len(shape) == 2 else 1
    if len(shape) == 2 and (shape[0] >= shape[1]) == by_column:
        starts = (offset + row * frames * dtype.itemsize for row in range(width))
        blocks = [RawBlock(path, start, dtype, frames) for start in starts]
    else:
        blocks = [RawBlock(path, offset, dtype, frames, width)]
    columns = [channel for block in blocks for channel in block.channels()]
    times = _rising_column(blocks[0]) if len(columns) > 1 else None
    grid = timebase.find_grid(times) if times and not times.summary.falls else None
    if (grid is None or grid.gaps) and len(columns) > 1 and _lists_transitions(columns):
        raise InputError("it lists the times of transitions; save that table as CSV or VCD")
    rate_hz, notes = None, []
    warnings: list[str] = []
    if times and grid:
        del columns[0]
        unit_s = unit_s or time_axis.unit_of(times, grid, time_axis.Stated(), warnings)
        rate_hz = time_axis.sample_rate(grid, unit_s, None, warnings)
        notes.append("column 1: time" + (f", in units of {unit_s:g} s" if unit_s else ""))
    elif times:
        warnings.append(
            "its first column rises unevenly, so it is read as a channel and not as times; "
            f"save the table as CSV, or give {option('sample_rate_hz')}"
        )
    return Recording(
        format="npy",
        channels=tuple(dataclasses.replace(c, name=f"CH{i + 1}") for i, c in enumerate(columns)),
        samples=frames,
        ticks_hz=rate_hz,
        gaps=grid.gaps if grid else (),
        warnings=tuple(warnings),
        notes=tuple(notes),
        takes_time_unit=grid is not None,
    )


def _lists_transitions(columns: list[Sampled]) -> bool:
    """True if the first column only rises, and nearly every row changes a two-level column."""
    times, *levels = (next(column.chunks()) for column in columns)
    # A few samples may rise by chance.
    if len(times) < 10 or np.any(times[1:] <= times[:-1]):
        return False
    changed = np.any([values[1:] != values[:-1] for values in levels], axis=0)
    return bool(changed[:-1].all()) and all(len(np.unique(values)) <= 2 for values in levels)


def _rising_column(block: RawBlock) -> Column | None:
    """Return the first column, counted from its first value, if it rises as only times do."""
    if block.frames < 3:
        return None
    origin = block.rows(0, 0, 1)
    times = Column(block.frames, lambda a, b: time_axis.elapsed(block.rows(0, a, b), origin))
    head = times.part(0, min(block.frames, BLOCK_ROWS))
    rises, falls = head.summary.rises, head.summary.falls
    return times if rises > max(len(head) / 2, time_axis.ONE_WAY_RATIO * falls) else None
