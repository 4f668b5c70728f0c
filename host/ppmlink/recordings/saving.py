"""Saving a capture, so that what was recorded survives a full disk and a killed process.

While the board runs, the samples go raw into a SigMF pair whose name ends in `-unfinished`, and
which can be read at any moment. Afterwards that pair is renamed, or converted to the format that
was asked for. It is removed only once all its samples are safe under the final name.
"""

import functools
import os
import shutil
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ppmlink.errors import InputError
from ppmlink.files import drafts
from ppmlink.recordings.formats.sigmf_file import (
    ARCHIVE,
    DATA,
    META,
    pack_archive,
    read_sigmf,
    write_sigmf,
)
from ppmlink.recordings.formats.vcd_file import write_vcd
from ppmlink.recordings.recording import Recording, RecordingGap, Sampled, Samples
from ppmlink.results.wording import source_text
from ppmlink.voltages import ADC_FULL_SCALE

# If a conversion finds no room, it is tried again with these shares of the samples.
_SHARES = (1, 0.75, 0.5, 0.25, 0.1, 0.03, 0.01)


def save_capture(
    path: Path,
    pieces: Generator[Samples | RecordingGap],
    rate_hz: float,
    adc: bool,
    fields: dict[str, Any],
) -> tuple[Path, str | None]:
    """Write the pieces to `path`. Return the file that holds them, and why any are missing."""
    is_pair = path.suffix.lower() == META
    what = f"ADC readings, 0 to {ADC_FULL_SCALE}" if adc else "Comparator levels, 1 for light"
    write = functools.partial(
        write_sigmf,
        sample_rate_hz=rate_hz,
        logic=not adc,
        description=f"{what} ({source_text(fields['source'])})",
        started=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        fields=fields,
    )
    meta = Path(os.path.realpath(path)).with_name(f"{path.stem}-unfinished{META}")
    data = meta.with_suffix(DATA)
    try:
        with closing(pieces):
            full = write(meta, data, pieces)
    except BaseException as error:
        if not data.is_file() or not data.stat().st_size:
            _remove(meta, data)
        if isinstance(error, OSError):
            raise InputError(f"cannot write {meta}: {error.strerror}; make room there") from None
        raise
    problem = f"cannot write more to {path}: {full.strerror}" if full else None
    if is_pair:
        with drafts([path.with_suffix(DATA), path]) as (data_draft, meta_draft):
            shutil.move(data, data_draft)
            shutil.move(meta, meta_draft)
        return path, problem
    recording, cause, converted = read_sigmf(meta), None, meta.with_suffix(path.suffix)
    for share in _SHARES:
        count = max(1, int(share * recording.samples))
        try:
            if path.suffix.lower() != ARCHIVE:
                _write_dump(converted, recording, count, adc)
            elif share == 1:
                pack_archive(converted, path.stem, meta, data)
            else:
                _pack_part(converted, path.stem, write, _first(recording, count))
        except OSError as error:
            cause = f"cannot write all of {path}: {error.strerror}"
            _remove(converted)
            continue
        with drafts([path]) as (draft,):
            shutil.move(converted, draft)
        if cause:
            return path, f"{cause}; it has the first {count:,} samples, and {meta} has them all"
        _remove(meta, data)
        return path, problem
    return meta, f"{cause}; the samples are in {meta} instead"


def _remove(*files: Path) -> None:
    for file in files:
        with suppress(OSError):
            file.unlink()


def _first(recording: Recording, count: int) -> Iterator[Samples | RecordingGap]:
    """Yield the recording's first `count` samples, and the gaps among them."""
    (trace,) = recording.channels
    assert isinstance(trace, Sampled)
    for piece in recording.pieces(trace):
        if count <= 0:
            return
        yield piece if isinstance(piece, RecordingGap) else piece[:count]
        count -= 0 if isinstance(piece, RecordingGap) else len(piece)


def _write_dump(path: Path, recording: Recording, count: int, adc: bool) -> None:
    """Write the first `count` samples as VCD."""
    (trace,) = recording.channels
    assert isinstance(trace, Sampled)
    assert recording.ticks_hz
    # The threshold lies midway between the levels, and the quantiles ignore spikes.
    middle = float(np.quantile(next(trace.chunks()), [0.002, 0.998]).mean()) if adc else None
    pieces = _first(recording, count)
    write_vcd(path, pieces, recording.ticks_hz, threshold=middle, source=recording.source)


def _pack_part(
    path: Path,
    name: str,
    write: Callable[..., OSError | None],
    pieces: Iterator[Samples | RecordingGap],
) -> None:
    """Write some of the samples as a SigMF archive, which needs a pair of their own."""
    with TemporaryDirectory(prefix="ppmlink-") as scratch:
        meta, data = Path(scratch, "meta"), Path(scratch, "data")
        if full := write(meta, data, pieces):
            raise full
        pack_archive(path, name, meta, data)
