"""The binary files that oscilloscopes save, which the RigolWFM library reads for many makers.

The library is imported only when such a file is opened, because that takes half a second. This
module adds what the library leaves to its caller: limits, checks for truncation, and segments.
"""

import contextlib
import io
import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ppmlink.errors import InputError
from ppmlink.recordings.formats.raw import RawBlock, as_numbers
from ppmlink.recordings.formats.timebase import rate_of
from ppmlink.recordings.recording import Recording, RecordingGap, Samples, sampled, together

# The library loads the whole file, and needs up to 30 bytes of memory for each of its bytes.
_MOST_BYTES = 250_000_000
# Each of a FastFrame file's frames costs a reading of the whole file.
_MOST_FRAME_BYTES = 2_000_000_000
_SUFFIXES = (".wfm", ".trc", ".wdf")
# These marks identify files that could otherwise pass for text or for bare samples.
_MARK = re.compile(
    rb"[AR]G\d\d.{4,12}\0|.{0,64}WAVEDESC\0|:.{0,4000}:CURVE? #|<\?xml.{0,999}<Database"
    rb"|.{0,999}\$PublicInfo",
    re.DOTALL,
)
_ISF_CURVE = re.compile(rb":CURVE? #([1-9])")
_ISF_OTHER_NUMBERS = re.compile(rb"BN_F(MT)? (RP|FP)|ENC(DG)? ASC")
# A Siglent SDS1000X-E's file opens with four flags, and holds the sample rate's unit at 0x104.
_SIGLENT_UNIT = re.compile(rb"([\0\1]\0\0\0){4}.{240}[\6-\13]\0\0\0(?P<unit>.{4})", re.DOTALL)
_ROHDE_SCHWARZ_TYPES = {0: "i1", 1: "<i2", 4: "<f4"}


def is_oscilloscope_file(path: Path, head: bytes) -> bool:
    """True if the name or the first bytes are those of an oscilloscope's own file."""
    named = path.suffix.lower() in _SUFFIXES and b"\0" in head
    named |= path.name.lower().endswith((".isf", ".wfm.bin", ".wvf"))
    return named or bool(_MARK.match(head))


def read_oscilloscope(path: Path, head: bytes) -> Recording | None:
    """Read every channel, or return None if the library does not recognise the file."""
    # Two makers save the samples in one file and their description in another.
    if path.name.lower().endswith(".wfm.bin"):
        settings = path.with_name(path.name[: -len(".wfm.bin")] + path.suffix)
        if not settings.is_file():
            return _rohde_schwarz_samples(path, head, settings)
        path = settings
    elif path.suffix.lower() in (".wvf", ".hdr"):
        return _yokogawa_pair(path)
    size = max(
        file.stat().st_size for file in (path, path.with_suffix(".Wfm.bin")) if file.exists()
    )
    frames = _parse(path, size)
    if not frames and size <= _MOST_BYTES and (siglent := _SIGLENT_UNIT.match(head)):
        # The instrument leaves that unit unset, and the library then does not know the file.
        content = bytearray(path.read_bytes())
        content[slice(*siglent.span("unit"))] = bytes(4)
        with TemporaryDirectory(prefix="ppmlink-") as scratch:
            (mended := Path(scratch, "mended.bin")).write_bytes(content)
            frames = _parse(mended, size)
    if not frames:
        return None
    scope, name = frames[0], ""
    if scope.parser_name == "tek_isf":
        name = _checked_isf_source(head, size)
    elif scope.parser_name == "yokogawa_wfm":
        # The library counts the samples back from the file's end, even into the two header lines.
        header_bytes = len(b"".join(head.splitlines(True)[:2]))
        if size < header_bytes + 4 * scope.channels[0].points:
            raise InputError("it is truncated; copy or save it again")
    segments = _lecroy_segments(head) if scope.parser_name == "lecroy_trc" else len(frames)
    parts = []
    for place, channel in enumerate(scope.channels):
        if channel.volts is not None and len(channel.volts):
            volts = np.concatenate([frame.channels[place].volts for frame in frames])
            unit = channel.unit.name.upper() if len(channel.unit.name) == 1 else ""
            label = name or channel.name.replace(" ", "")
            parts.append(_trace(label, volts, channel.seconds_per_point, segments, unit))
    for label in scope.logic_channels:
        levels = np.concatenate([frame.logic_channels[label] for frame in frames])
        parts.append(_trace(label, levels, scope.logic_seconds_per_point, segments, ""))
    notes = [f"the waveform file of a {scope.header_name}"]
    notes += [f"{segments} segments, in order, with a gap between them"] if segments > 1 else []
    return together(parts, notes)


def _parse(path: Path, size: int) -> list[Any]:
    """Return the library's reading of each frame in the file, or none if its format is unknown."""
    from RigolWFM import wfm

    try:
        wfm.detect_model(str(path))
    except wfm.Parse_WFM_Error:
        return []
    with _library_reading(size):
        first = wfm.Wfm.from_file(str(path))
        if first.frame_count * size > _MOST_FRAME_BYTES:
            raise ValueError(f"{first.frame_count:,} frames are too many")
        later = range(1, first.frame_count)
        return [first, *(wfm.Wfm.from_file(str(path), frame=frame) for frame in later)]


@contextlib.contextmanager
def _library_reading(size: int) -> Iterator[None]:
    """Silence the library while it reads `size` bytes, and turn its failures into refusals."""
    if size > _MOST_BYTES:
        raise InputError(
            f"it is too large: the limit for oscilloscopes' files is {_MOST_BYTES:,} bytes; "
            "save fewer channels or a shorter part"
        )
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    except Exception as error:  # The library raises a different kind for each kind of damage.
        cause = str(error).split(". ")[0][:200] or type(error).__name__
        raise InputError(
            f"it is truncated, damaged or of a kind that cannot be read ({cause}); "
            "save it again, or as CSV"
        ) from None


def _yokogawa_pair(path: Path) -> Recording:
    """Read every trace and block. The library's own reader fails, but it can find each block."""
    from RigolWFM.yokogawa_hdr import parse_hdr, wvf_byte_offset

    suffixes = (".HDR", ".WVF") if path.suffix.isupper() else (".hdr", ".wvf")
    settings, samples = map(path.with_suffix, suffixes)
    if missing := [file.name for file in (settings, samples) if not file.is_file()]:
        raise InputError(f"it cannot be read without {missing[0]}; put that file beside it")
    traces = []
    with _library_reading(samples.stat().st_size):
        header, content = parse_hdr(str(settings)), samples.read_bytes()
        for row, group in enumerate(header.groups):
            for column, trace in enumerate(group.traces):
                if trace.v_data_type.is_logic:
                    continue
                dtype, blocks = (
                    header.byte_order + trace.v_data_type.numpy_dtype,
                    group.block_number,
                )
                starts = (wvf_byte_offset(header, row, column, block) for block in range(blocks))
                codes = [np.frombuffer(content, dtype, trace.block_size, at) for at in starts]
                volts = np.concatenate(codes) * trace.v_resolution + trace.v_offset
                traces.append((trace.name, volts, trace.h_resolution, blocks, trace.v_unit))
    return together([_trace(*each) for each in traces], [f"the waveform file of a {header.model}"])


def _trace(name: str, values: Samples, step_s: float | None, segments: int, unit: str) -> Recording:
    """Return one channel, which is made of `segments` parts of equal length."""
    if not step_s or not 1e-18 < step_s < 1e6 or segments > len(values) or len(values) % segments:
        raise InputError("its time base is damaged; save it again")
    length = len(values) // segments
    return Recording(
        format="oscilloscope",
        channels=(sampled(name, as_numbers(values), unit),),
        samples=len(values),
        # Many makers store the interval as a float32, which is good to seven digits.
        ticks_hz=rate_of(step_s, 1e-7 * step_s),
        gaps=tuple(RecordingGap(at, 0) for at in range(length, len(values), length)),
    )


def _checked_isf_source(head: bytes, size: int) -> str:
    """Refuse an ISF file that the library would misread, and return the name of its channel."""
    curve = _ISF_CURVE.search(head)
    count = head[curve.end() : curve.end() + int(curve[1])] if curve else b""
    if not curve or not count.isdigit() or size < (end := curve.end() + len(count) + int(count)):
        raise InputError("it is truncated; copy or save it again")
    if size > end + 100 or _ISF_OTHER_NUMBERS.search(head, 0, curve.start()):
        raise InputError(
            "it holds several waveforms, or numbers that are not signed integers; "
            "save one channel with the Save button, or save it as CSV"
        )
    source = re.search(rb'WFID? "(\w+)', head[: curve.start()])
    return source[1].decode().upper() if source else ""


def _lecroy_segments(head: bytes) -> int:
    """Return the number of segments, which the library joins as if no time lay between them."""
    block = head[head.index(b"WAVEDESC") :]
    place = 144 if block[16:26] == b"LECROY_2_3" else 112
    return max(1, int(struct.unpack_from("<i" if block[34] else ">i", block, place)[0]))


def _rohde_schwarz_samples(path: Path, head: bytes, settings: Path) -> Recording:
    """Read the samples alone. Eight bytes before them give their type and their number."""
    code, count = struct.unpack("<II", head[:8].ljust(8, b"\0"))
    if code not in _ROHDE_SCHWARZ_TYPES or not count:
        raise InputError(f"it cannot be read without {settings.name}; put that file beside it")
    dtype = np.dtype(_ROHDE_SCHWARZ_TYPES[code])
    # Rounding up makes a file that ends within a channel count as truncated.
    width = max(1, -(-(path.stat().st_size - 8) // (count * dtype.itemsize)))
    return Recording(
        format="oscilloscope",
        channels=RawBlock(path, 8, dtype, count, width).channels(),
        samples=count,
        ticks_hz=None,
        notes=(f"Rohde & Schwarz samples, without their settings, which are in {settings.name}",),
    )
