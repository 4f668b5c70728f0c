"""sigrok session files: a zip archive of settings and numbered chunks of samples."""

import configparser
import functools
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ppmlink.errors import InputError
from ppmlink.recordings.formats.quantities import parse_quantity
from ppmlink.recordings.formats.raw import as_numbers
from ppmlink.recordings.recording import CHUNK_SAMPLES, Recording, Sampled, Samples

_NEWEST_VERSION = 2
_MOST_SETTINGS_BYTES = 1 << 20
# Idle logic channels really do shrink a thousandfold, so the ratio alone proves nothing.
_HARMLESS_BYTES = 500_000_000
_MOST_EXPANSION = 200
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
_DAMAGED = "the archive is truncated or damaged ({}); copy or save it again"


def read_sigrok(path: Path) -> Recording:
    """Open a .sr file with its logic and analogue channels."""
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
            _check_expansion(sum(sizes.values()), path.stat().st_size)
            device = _device(archive, sizes)
    except _ZIP_FAULTS as error:
        raise InputError(_DAMAGED.format(error)) from None
    channels, lengths = [], []
    changing = functools.cache(functools.partial(_changing_bits, path))

    def is_idle(parts: tuple[str, ...], unit: int, bit: int) -> bool:
        return not (changing(parts, unit, 1) >> bit & 1 or changing(parts, unit, None) >> bit & 1)

    for key, name in device.items():
        if not (match := re.fullmatch(r"(probe|analog)(\d{1,4})", key)):
            continue
        logic, number = match[1] == "probe", int(match[2])
        unit = _unit_size(device, number) if logic else 4
        stem = device.get("capturefile", "logic-1") if logic else f"analog-1-{number}"
        parts = _parts(stem, sizes)
        count, odd = divmod(sum(sizes[part] for part in parts), unit)
        if odd:
            raise InputError(_DAMAGED.format(f"{stem} ends within a sample"))
        if count:
            bit = number - 1 if logic else None
            chunks = functools.partial(_read, path, parts, unit, bit)
            idle = None if bit is None else functools.partial(is_idle, tuple(parts), unit, bit)
            channels.append(Sampled(name, chunks, logic, is_idle=idle))
            lengths.append(count)
    rate = device.get("samplerate")
    return Recording(
        format="sigrok",
        channels=tuple(channels),
        samples=max(lengths, default=0),
        ticks_hz=(parse_quantity(rate) or None) if rate else None,
    )


def _check_expansion(expanded: int, packed: int) -> None:
    """Refuse an archive that would expand to an unreasonable size."""
    if expanded > max(_HARMLESS_BYTES, _MOST_EXPANSION * packed):
        raise InputError(
            f"the archive expands from {packed:,} to {expanded:,} bytes, and beyond "
            f"{_HARMLESS_BYTES:,} the limit is {_MOST_EXPANSION} times; save a shorter part"
        )


def _device(archive: zipfile.ZipFile, sizes: dict[str, int]) -> dict[str, str]:
    """Return the settings of the session's first device."""
    if "metadata" not in sizes:
        raise InputError("it is a zip archive but no sigrok session; unpack the recording in it")
    if max(sizes["metadata"], sizes.get("version", 0)) > _MOST_SETTINGS_BYTES:
        raise InputError(_DAMAGED.format("its settings are too large"))
    version = archive.read("version").strip()[:9] if "version" in sizes else b""
    if version.isdigit() and int(version) > _NEWEST_VERSION:
        raise InputError(
            f"it has sigrok format {int(version)}, and ppmlink reads up to {_NEWEST_VERSION}; "
            "export it as VCD or CSV"
        )
    settings = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        settings.read_string(archive.read("metadata").decode("utf-8-sig", "replace"))
        return dict(settings["device 1"])
    except (configparser.Error, KeyError):
        raise InputError(_DAMAGED.format("its settings name no device")) from None


def _unit_size(device: dict[str, str], probe: int) -> int:
    """Return the bytes in each logic sample, which must have a bit for this probe."""
    text = device.get("unitsize", "1")
    if not re.fullmatch(r"[0-9]{1,2}", text) or not 1 <= probe <= 8 * int(text):
        raise InputError(_DAMAGED.format(f"probe {probe} does not fit a unit size of {text}"))
    return int(text)


def _parts(stem: str, sizes: dict[str, int]) -> list[str]:
    """Return the names of a channel's chunks in numerical order, which is not alphabetical."""
    if stem in sizes:
        return [stem]
    count = sum(1 for name in sizes if re.fullmatch(re.escape(stem) + r"-\d+", name))
    parts = [f"{stem}-{number + 1}" for number in range(count)]
    if missing := [part for part in parts if part not in sizes]:
        raise InputError(_DAMAGED.format(f"{missing[0]} is missing"))
    return parts


def _read(path: Path, parts: list[str], unit: int, bit: int | None) -> Iterator[Samples]:
    """Yield one bit of each logic sample, or analogue samples if `bit` is None."""
    for data in _bytes(path, parts, unit * CHUNK_SAMPLES):
        if bit is None:
            yield as_numbers(np.frombuffer(data, "<f4"))
        else:
            yield np.frombuffer(data, np.uint8)[bit // 8 :: unit] >> (bit % 8) & 1


def _changing_bits(path: Path, parts: Sequence[str], unit: int, chunks: int | None) -> int:
    """Return a mask of the logic channels that change in the first `chunks`, or in all if None.

    One pass over the file answers for every channel.
    """
    ever, always = [0] * unit, [0xFF] * unit
    for data in itertools.islice(_bytes(path, parts, unit * CHUNK_SAMPLES), chunks):
        for byte in range(unit):
            values = np.frombuffer(data, np.uint8)[byte::unit]
            ever[byte] |= int(np.bitwise_or.reduce(values))
            always[byte] &= int(np.bitwise_and.reduce(values))
    return int.from_bytes(ever, "little") ^ int.from_bytes(always, "little")


def _bytes(path: Path, parts: Sequence[str], size: int) -> Iterator[bytearray]:
    """Yield the content of the parts, joined and cut into pieces of `size` bytes."""
    held = bytearray()
    try:
        with zipfile.ZipFile(path) as archive:
            for part in parts:
                with archive.open(part) as file:
                    while data := file.read(size - len(held)):
                        held += data
                        if len(held) == size:
                            yield held
                            held = bytearray()
                    if file.tell() != archive.getinfo(part).file_size:
                        raise EOFError(f"{part} is shorter than it claims")
    except _ZIP_FAULTS as error:
        raise InputError(_DAMAGED.format(error)) from None
    if held:
        yield held
