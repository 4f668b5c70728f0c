"""Interleaved binary samples, as WAV, .npy and SigMF files hold them."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ppmlink.errors import InputError
from ppmlink.recordings.recording import CHUNK_SAMPLES, Sampled, Samples

# More than instruments have; a wider array is an image or a stack of waveforms.
MOST_CHANNELS = 64
_MOST_CHUNK_BYTES = 1 << 24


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
        """The columns, named CH1 and up."""
        return tuple(
            Sampled(f"CH{column + 1}", functools.partial(self.chunks, column))
            for column in range(self.width)
        )

    def rows(self, column: int, start: int, stop: int) -> Samples:
        """Some consecutive values of one column."""
        offset = self.offset + start * self.width * self.dtype.itemsize
        table = np.fromfile(self.path, self.dtype, (stop - start) * self.width, offset=offset)
        return as_numbers(table[column :: self.width])

    def chunks(self, column: int) -> Iterator[Samples]:
        """One column. It is read, not mapped, so that memory in use stays small."""
        rows = min(CHUNK_SAMPLES, _MOST_CHUNK_BYTES // (self.width * self.dtype.itemsize))
        for start in range(0, self.frames, rows):
            yield self.rows(column, start, min(start + rows, self.frames))


def as_numbers(values: Samples) -> Samples:
    """Real, finite values in native byte order. Complex samples give their magnitude."""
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
