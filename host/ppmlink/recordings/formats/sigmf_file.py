"""SigMF recordings: a .sigmf-meta and .sigmf-data pair, or both in one .sigmf archive."""

import hashlib
import json
import re
import tarfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ppmlink import __version__
from ppmlink.errors import InputError
from ppmlink.recordings.formats.raw import RawBlock
from ppmlink.recordings.recording import Recording, RecordingGap, Samples, check_size, known_source

META = ".sigmf-meta"
DATA = ".sigmf-data"
ARCHIVE = ".sigmf"
_EXTENSION = {"name": "ppmlink", "version": "1.0.0", "optional": True}
_DATATYPE = re.compile(r"([rc])([fiu])(8|16|32|64)(?:_(le|be))?")
_MOST_META_BYTES = 1 << 26
_GAP_LABEL = "gap"
# The finished metadata is longer than the provisional one by less than this, and by less than this
# again for each gap.
_SPARE_META_BYTES = 512


def read_sigmf(path: Path) -> Recording:
    """Open either file of a pair, or an archive.

    The `sigmf` package is left out here: it takes longer to import than most recordings take to
    decode, and it maps the samples into memory.
    """
    try:
        if path.suffix.lower() in (META, DATA):
            return _read_pair(path)
        return _read_archive(path)
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"its SigMF metadata is truncated or invalid ({error!r})") from None
    except tarfile.TarError as error:
        raise InputError(f"the archive is truncated or damaged ({error}); copy it again") from None


def _read_pair(path: Path) -> Recording:
    meta_path = _present(path.with_suffix(META))
    _check_meta_size(meta_path.stat().st_size)
    meta = json.loads(meta_path.read_bytes())
    # Only the name counts: metadata does not get to choose a folder.
    name = Path(meta["global"].get("core:dataset") or path.with_suffix(DATA)).name
    data_path = _present(path.with_name(name))
    return _recording(meta, data_path, 0, data_path.stat().st_size)


def _present(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path.name} is missing; keep both files of a SigMF recording together")
    return path


def _read_archive(path: Path) -> Recording:
    with tarfile.open(path, "r:") as archive:
        members = {m.name: m for m in archive if m.isreg() and not m.issparse()}
        metas = [name for name in members if name.endswith(META)]
        if len(metas) != 1 or (data := metas[0].removesuffix(META) + DATA) not in members:
            raise InputError(
                "the archive is truncated, or does not hold exactly one SigMF recording; "
                "unpack it and name a .sigmf-meta file"
            )
    _check_meta_size(members[metas[0]].size)
    with path.open("rb") as file:
        file.seek(members[metas[0]].offset_data)
        meta = json.loads(file.read(members[metas[0]].size))
    return _recording(meta, path, members[data].offset_data, members[data].size)


def _check_meta_size(size: int) -> None:
    if size > _MOST_META_BYTES:
        raise InputError(f"its metadata is too large: {size:,} bytes, over {_MOST_META_BYTES:,}")


def _recording(meta: dict[str, Any], path: Path, offset: int, size: int) -> Recording:
    """Make a recording from metadata, and from the `size` bytes at `offset` in the data's file."""
    about, captures = meta["global"], meta.get("captures") or [{"core:sample_start": 0}]
    _check_versions(about)
    dtype, width = _dtype(about["core:datatype"]), int(about.get("core:num_channels", 1))
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError("it has headers among its samples; convert it to a conforming dataset")
    header = int(captures[0].get("core:header_bytes", 0))
    body = size - header - int(about.get("core:trailing_bytes", 0))
    frames, odd = divmod(body, dtype.itemsize * max(width, 1))
    check_size(frames)
    first = int(about.get("core:offset", 0))
    needed = max(int(about.get("ppmlink:samples", 0)), captures[-1]["core:sample_start"] - first)
    if odd or frames < needed or header < 0:
        raise InputError(f"its data is truncated after {frames:,} samples; copy it again")
    if "core:sha512" in about and _digest(path, offset, size) != about["core:sha512"].lower():
        raise InputError("its data is truncated or altered: the checksum differs; copy it again")
    rate_hz = about.get("core:sample_rate")
    return Recording(
        format="sigmf",
        channels=RawBlock(path, offset + header, dtype, frames, width).channels(),
        samples=frames,
        ticks_hz=None if rate_hz is None else float(rate_hz),
        gaps=_gaps(captures, first),
        source=known_source(about.get("ppmlink:source")),
    )


def _check_versions(about: dict[str, Any]) -> None:
    versions = {"SigMF": about.get("core:version", "1")}
    for extension in about.get("core:extensions", ()):
        if isinstance(extension, dict) and extension["name"] == _EXTENSION["name"]:
            versions["ppmlink extension"] = extension["version"]
    for name, version in versions.items():
        if int(version.lstrip("v").split(".")[0]) > 1:
            raise InputError(
                f"it has {name} version {version}, and this ppmlink reads version 1; "
                "upgrade ppmlink"
            )


def _dtype(datatype: str) -> np.dtype[Any]:
    if not (match := _DATATYPE.fullmatch(datatype)):
        raise InputError(f"{datatype!r} is no SigMF datatype; write it like ru16_le or rf32_le")
    part = f"{'>' if match[4] == 'be' else '<'}{match[2]}{int(match[3]) // 8}"
    return np.dtype([("i", part), ("q", part)] if match[1] == "c" else part)


def _digest(path: Path, offset: int, size: int) -> str:
    digest = hashlib.sha512()
    with path.open("rb") as file:
        file.seek(offset)
        while size and (data := file.read(min(size, 1 << 20))):
            digest.update(data)
            size -= len(data)
    return digest.hexdigest()


def _gaps(captures: list[dict[str, Any]], first: int) -> tuple[RecordingGap, ...]:
    """Find the gaps. Each later capture follows one, unless its global index shows no loss."""
    gaps = []
    ahead = int(captures[0].get("core:global_index", 0)) - int(captures[0]["core:sample_start"])
    for capture in sorted(captures[1:], key=lambda capture: capture["core:sample_start"]):
        start = int(capture["core:sample_start"])
        known = "core:global_index" in capture
        lost = int(capture.get("ppmlink:lost_samples", 0))
        if known:
            lost = int(capture["core:global_index"]) - start - ahead
        if lost or not known:
            gaps.append(RecordingGap(max(start - first, 0), max(lost, 0)))
        ahead += lost
    return tuple(gaps)


def write_sigmf(
    meta_path: Path,
    data_path: Path,
    pieces: Iterable[Samples | RecordingGap],
    sample_rate_hz: float,
    *,
    logic: bool,
    description: str,
    started: str,
    fields: Mapping[str, Any],
) -> OSError | None:
    """Write a pair. Each gap starts a new capture segment and gets an annotation.

    `started` is an ISO 8601 time in UTC, and `fields` go into the `ppmlink` namespace. The pair
    is readable while it grows. If the disk fills, it is finished with the samples that had room,
    and the error is returned.
    """
    from sigmf import SigMFFile

    captures: dict[int, dict[str, Any]] = {0: {"core:global_index": 0, "core:datetime": started}}
    about = {
        "core:datatype": "ru8" if logic else "ru16_le",
        "core:sample_rate": sample_rate_hz,
        "core:recorder": f"ppmlink {__version__}",
        "core:description": description,
        "core:extensions": [_EXTENSION],
    }
    about |= {f"ppmlink:{name}": value for name, value in fields.items() if value is not None}
    gaps: list[RecordingGap] = []
    dtype, digest, samples, full = np.dtype("u1" if logic else "<u2"), hashlib.sha512(), 0, None
    # The data is not buffered, so that it is known exactly how much of it had room.
    with data_path.open("wb", buffering=0) as file:
        meta_path.write_bytes(b"")
        _describe_so_far(meta_path, about, captures)
        try:
            for piece in pieces:
                if not isinstance(piece, RecordingGap):
                    data = piece.astype(dtype).tobytes()
                    while data:
                        written = file.write(data)
                        digest.update(data[:written])
                        data = data[written:]
                    samples += len(piece)
                elif samples:
                    gap = RecordingGap(samples, piece.lost)
                    losses = [earlier.lost for earlier in (*gaps, gap)]
                    capture = {"core:global_index": samples + sum(losses)} if all(losses) else {}
                    capture["ppmlink:lost_samples"] = gap.lost
                    _describe_so_far(meta_path, about, captures | {samples: capture})
                    captures[samples] = capture
                    gaps.append(gap)
        except OSError as error:
            full, samples = error, file.tell() // dtype.itemsize
            file.truncate(samples * dtype.itemsize)
    if full and not samples:
        raise full
    checksum = _digest(data_path, 0, samples * dtype.itemsize) if full else digest.hexdigest()
    about |= {"core:sha512": checksum, "ppmlink:samples": samples}
    recording = SigMFFile(global_info=about)
    for start, capture in captures.items():
        recording.add_capture(start, capture)
    for gap in gaps:
        comment = f"overrun: {gap.lost or 'an unknown number of'} samples were lost before this one"
        recording.add_annotation(
            gap.at, metadata={"core:label": _GAP_LABEL, "core:comment": comment}
        )
    recording.validate()
    meta_path.write_text(recording.dumps() + "\n", encoding="utf-8")
    return full


def _describe_so_far(
    path: Path, about: dict[str, Any], captures: dict[int, dict[str, Any]]
) -> None:
    """Write provisional metadata, padded to keep room on the disk for the finished one."""
    segments = [{"core:sample_start": start} | capture for start, capture in captures.items()]
    whole = {"global": about | {"core:version": "1.2.0"}, "captures": segments, "annotations": []}
    with path.open("r+b") as file:
        file.write(json.dumps(whole).encode() + b" " * (_SPARE_META_BYTES * (len(captures) + 1)))


def pack_archive(path: Path, name: str, meta_path: Path, data_path: Path) -> None:
    """Put a pair into an archive, as the recording `name`."""

    def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
        return member.replace(mode=0o644, uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        archive.add(data_path, f"{name}/{name}{DATA}", filter=anonymous)
        archive.add(meta_path, f"{name}/{name}{META}", filter=anonymous)
