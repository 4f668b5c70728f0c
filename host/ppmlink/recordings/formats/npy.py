"""NumPy arrays: one channel, or a table whose longer side is time."""

import dataclasses
import tokenize
from pathlib import Path

import numpy as np

from ppmlink.errors import InputError, option
from ppmlink.recordings.column import BLOCK_ROWS, Column
from ppmlink.recordings.formats import time_axis, timebase
from ppmlink.recordings.formats.raw import MOST_CHANNELS, RawBlock
from ppmlink.recordings.recording import Recording, Sampled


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
    """Whether the first column only rises, and some other changes in nearly every row."""
    times, *levels = (next(column.chunks()) for column in columns)
    # A few samples may rise by chance.
    if len(times) < 10 or np.any(times[1:] <= times[:-1]):
        return False
    changed = np.any([values[1:] != values[:-1] for values in levels], axis=0)
    return bool(changed[:-1].all()) and all(len(np.unique(values)) <= 2 for values in levels)


def _rising_column(block: RawBlock) -> Column | None:
    """The first column, counted from its first value, if it rises as only times do."""
    if block.frames < 3:
        return None
    origin = block.rows(0, 0, 1)
    times = Column(block.frames, lambda a, b: time_axis.elapsed(block.rows(0, a, b), origin))
    head = times.part(0, min(block.frames, BLOCK_ROWS))
    rises, falls = head.summary.rises, head.summary.falls
    return times if rises > max(len(head) / 2, 20 * falls) else None
