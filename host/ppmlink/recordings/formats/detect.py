"""Opening a recording, with the reader that its content calls for.

The file's name decides only where the content cannot, as for samples without a header.
"""

import dataclasses
import math
import os
import re
from pathlib import Path

from ppmlink.errors import InputError, option
from ppmlink.recordings.formats import sigmf_file
from ppmlink.recordings.formats.csv.dialect import text_encoding
from ppmlink.recordings.formats.csv.reader import read_csv
from ppmlink.recordings.formats.durations import lists_durations, read_durations
from ppmlink.recordings.formats.matlab import is_matlab, read_matlab
from ppmlink.recordings.formats.oscilloscopes import is_oscilloscope_file, read_oscilloscope
from ppmlink.recordings.formats.quantities import time_unit_s
from ppmlink.recordings.formats.raw import (
    TYPE_BY_SUFFIX,
    could_be_floats,
    read_headerless,
    read_npy,
)
from ppmlink.recordings.formats.saleae import read_saleae
from ppmlink.recordings.formats.sigrok import read_sigrok
from ppmlink.recordings.formats.spice import is_spice, read_spice
from ppmlink.recordings.formats.time_tags import read_ptu, read_text_tags
from ppmlink.recordings.formats.vcd_file import read_vcd
from ppmlink.recordings.formats.wav import read_wav
from ppmlink.recordings.recording import Recording, together

_BY_MAGIC = {b"PK": read_sigrok, b"RIFF": read_wav, b"RF64": read_wav}
_BY_MAGIC |= {b"<SALEAE>": read_saleae}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", b"\x28\xb5\x2f\xfd")
_BINARY_SUFFIXES = (".sr", ".wav", ".npy")


def open_recording(
    path: str | os.PathLike[str],
    *,
    sample_rate_hz: float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    tags: bool = False,
    slot_rate_hz: float | None = None,
    will_sample: bool = False,
) -> Recording:
    """Open a recording in any format that is read. The options override what it says.

    An option that the file has no use for gives a warning. `slot_rate_hz` only sets the bins in
    which photons are counted. With `will_sample`, the caller samples timed transitions at
    `sample_rate_hz`, so that option is no mistake for them.
    """
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        raise InputError(f"{option('sample_rate_hz', sample_rate_hz)} must be above zero")
    unit_s = None if time_unit is None else time_unit_s(time_unit)
    if time_unit is not None and unit_s is None:
        raise InputError(f"{option('time_unit', time_unit)} is not one of s, ms, us, ns and ps")
    if decimal not in (None, "comma", "point"):
        raise InputError(f"{option('decimal', decimal)} is neither comma nor point")
    file = Path(path)
    if not file.exists() and Path(f"{file}{sigmf_file.META}").is_file():
        file = Path(f"{file}{sigmf_file.META}")
    try:
        head = _head(file)
        if head.startswith(b"PQTTTR"):
            recording = read_ptu(file, slot_rate_hz)
        elif not tags:
            recording = _read(file, head, unit_s, decimal, sample_rate_hz is not None)
        elif _is_binary(head.decode(text_encoding(head), "replace")):
            raise InputError(f"{option('tags', True)} reads text, and this is none; leave it out")
        else:
            recording = read_text_tags(file, text_encoding(head), decimal, unit_s, slot_rate_hz)
        parts = [dataclasses.replace(part, others=()) for part in (recording, *recording.others)]
        timed = [bool(part.ticks_hz and not part.sample_rate_hz) for part in parts]
        if sample_rate_hz is not None and all(timed) and not will_sample:
            raise InputError(
                f"it lists the times of its transitions; leave out {option('sample_rate_hz')}"
            )
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or file}: {error.strerror}") from None
    rates = [None if will_sample and is_timed else sample_rate_hz for is_timed in timed]
    return together(
        [_with_options(*each, time_unit, decimal) for each in zip(parts, rates, strict=True)]
    )


def _with_options(
    part: Recording, rate_hz: float | None, time_unit: str | None, decimal: str | None
) -> Recording:
    """Apply a given sample rate, and warn of each option that did nothing to these channels."""
    unused: dict[str, str] = {}
    if time_unit is not None and not part.takes_time_unit:
        unused["time_unit"] = (
            f"its time scale does not come from bare times; {option('sample_rate_hz')} sets one"
        )
    if rate_hz is not None and (part.resampled or (part.ticks_hz and not part.sample_rate_hz)):
        unused["sample_rate_hz"] = (
            f"its values have uneven times of their own; {option('time_unit')} scales those"
        )
    elif rate_hz is not None:
        part = dataclasses.replace(part, ticks_hz=rate_hz)
        if time_unit is not None:
            unused["time_unit"] = f"{option('sample_rate_hz')} replaces its times"
    if decimal is not None and part.format not in ("csv", "tags"):
        unused["decimal"] = "it is not a CSV table"
    warnings = (f"{option(name)} has no effect on this file: {why}" for name, why in unused.items())
    return dataclasses.replace(part, warnings=(*part.warnings, *warnings))


def _head(path: Path) -> bytes:
    """Return the first bytes of the file."""
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file; name the file that holds the recording")
    with path.open("rb") as file:
        return file.read(1 << 16)


def _is_binary(text: str) -> bool:
    """Text may hold a stray NUL, or a terminal's control codes, but not many."""
    return text.count("\0") > len(text) // 1000 or len(_CONTROL.findall(text)) > len(text) // 50


def _read(
    path: Path, head: bytes, unit_s: float | None, decimal: str | None, rate_is_given: bool
) -> Recording:
    """Choose the reader from the file's magic bytes or its suffix, and run it."""
    suffix = path.suffix.lower()
    if suffix in (sigmf_file.META, sigmf_file.DATA):
        return sigmf_file.read_sigmf(path)
    if not head:
        raise InputError("it is empty; save the waveform again")
    if head.startswith(_COMPRESSED) and suffix not in TYPE_BY_SUFFIX:
        raise InputError("it is compressed; unpack it first")
    for magic, reader in _BY_MAGIC.items():
        if head.startswith(magic) and b"\0" in head:
            return reader(path)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path, unit_s)
    if suffix in TYPE_BY_SUFFIX:
        return read_headerless(path)
    if suffix == sigmf_file.ARCHIVE or head[257:262] == b"ustar":
        return sigmf_file.read_sigmf(path)
    if is_oscilloscope_file(path, head):
        return _read_other_binary(path, head)
    if is_matlab(head):
        return read_matlab(path, unit_s)
    return _read_unmarked(path, head, unit_s, decimal, rate_is_given)


def _read_other_binary(path: Path, head: bytes) -> Recording:
    """Read an oscilloscope's file. Some have no magic bytes, so any binary file may be one."""
    if path.suffix.lower() not in _BINARY_SUFFIXES and (found := read_oscilloscope(path, head)):
        return found
    raise InputError(
        "it is damaged, or in no format that ppmlink reads; save it as SigMF, sigrok .sr, "
        "VCD, WAV, .npy, MATLAB or CSV, or name bare samples by their type: "
        + " ".join(TYPE_BY_SUFFIX)
    )


def _read_unmarked(
    path: Path, head: bytes, unit_s: float | None, decimal: str | None, rate_is_given: bool
) -> Recording:
    """Read a file that has no magic bytes, and so holds either text or bare samples."""
    encoding, suffix = text_encoding(head), path.suffix.lower()
    text = head.decode(encoding, "replace")
    binary = _is_binary(text)
    if is_spice(head):
        return read_spice(path)
    if (
        binary
        and suffix not in (*_BINARY_SUFFIXES, ".mat")
        and could_be_floats(head, rate_is_given)
    ):
        if rate_is_given:
            return read_headerless(path)
        raise InputError(
            f"it has no header; if it holds float32 samples, give {option('sample_rate_hz')}"
        )
    if binary or suffix in _BINARY_SUFFIXES:
        return _read_other_binary(path, head)
    if suffix == ".vcd" or "$enddefinitions" in text:
        return read_vcd(path, encoding, unit_s)
    if lists_durations(text, unit_is_given=unit_s is not None and not rate_is_given):
        return read_durations(path, encoding, unit_s)
    return read_csv(path, encoding, decimal=decimal, unit_s=unit_s, rate_is_given=rate_is_given)
