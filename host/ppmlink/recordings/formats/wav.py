"""Reading and writing WAV files.

The standard library reads neither floating-point nor RF64 files, so the chunks are parsed here.
"""

import struct
import wave
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ppmlink.errors import InputError
from ppmlink.recordings.formats.raw import RawBlock
from ppmlink.recordings.recording import Recording, Samples

MOST_WAV_SAMPLES = (1 << 31) - 32
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 8): "u1", (_PCM, 16): "<i2", (_PCM, 24): "V3", (_PCM, 32): "<i4"}
_TYPES |= {(_FLOAT, 32): "<f4", (_FLOAT, 64): "<f8"}
# A program that writes to a pipe cannot know the length, and puts one of these in its place.
_UNKNOWN_SIZES = (0, 0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
# A real file has a handful of chunks, so more than this many mean that it is damaged.
_MOST_CHUNKS = 1000


def read_wav(path: Path) -> Recording:
    """Open a PCM or floating-point WAV or RF64 file."""
    layout, long_size, offset = b"", None, 12
    with path.open("rb") as file:
        for _ in range(_MOST_CHUNKS):
            file.seek(offset)
            head = file.read(48)
            if len(head) < 8:
                break
            name, size = struct.unpack_from("<4sI", head)
            if name == b"fmt ":
                layout = head[8 : 8 + size]
            elif name == b"ds64":
                long_size = int.from_bytes(head[16:24], "little")
            elif name == b"data" and len(layout) >= 16:
                return _samples(path, layout, offset + 8, long_size or size)
            offset += 8 + size + size % 2
    raise InputError("it is truncated or damaged: no samples follow its header; save it again")


def _samples(path: Path, layout: bytes, offset: int, size: int) -> Recording:
    """Open the data chunk at `offset`, whose format the `fmt ` chunk `layout` describes."""
    coding, width, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(layout[24:26], "little")
    if (coding, bits) not in _TYPES:
        raise InputError(
            f"its samples are {bits}-bit with WAV coding {coding}; save it as PCM or floating point"
        )
    if size in _UNKNOWN_SIZES:
        size = path.stat().st_size - offset
    frames = size // (max(width, 1) * bits // 8)
    block = RawBlock(path, offset, np.dtype(_TYPES[coding, bits]), frames, width)
    return Recording(format="wav", channels=block.channels(), samples=frames, ticks_hz=rate_hz)


def write_wav(path: Path, levels: Iterable[Samples], sample_rate_hz: int) -> None:
    """Write levels of 0 and 1 as 16-bit samples at negative and positive full scale."""
    scale = np.array([-32767, 32767], np.int16)
    with path.open("wb") as file, wave.open(file, "wb") as writer:
        writer.setparams((1, 2, sample_rate_hz, 0, "NONE", ""))
        for chunk in levels:
            writer.writeframesraw(scale[chunk].tobytes())
