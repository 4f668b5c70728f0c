"""Photon time tags, from PicoQuant's `.ptu` files and from text, counted in bins as a waveform."""

import dataclasses
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError, option
from ppmlink.recordings.formats import time_axis
from ppmlink.recordings.formats.csv.labels import read_labels
from ppmlink.recordings.formats.csv.table import read_table, readings
from ppmlink.recordings.formats.raw import MOST_CHANNELS
from ppmlink.recordings.recording import CHUNK_SAMPLES, Recording, Sampled, Samples, together
from ppmlink.recovery.photons import bunching_time, short_pulse_period

# The tags are held in memory, where each takes about 40 bytes.
_MOST_TAGS = 50_000_000
_TIME_UNIT = re.compile(r"[(\[_/ ]([munpµμ]?s)\b")
_BINS_PER_SLOT = 12
# A short pulse is spread over this many bins, since soft recovery expects one that is about a slot
# wide. The bins that are left over allow for jitter.
_SPREAD_BINS = 10
# The first and the last photon lie inside frames, so this much darkness is put on either side.
_MARGIN_BINS = 4096


def read_ptu(path: Path, slot_rate_hz: float | None) -> Recording:
    """Read a PicoQuant file that was recorded in T2 mode."""
    from ptufile import PtuFile

    # The library logs the damage that it finds, which the errors below report instead.
    if not (logger := logging.getLogger("ptufile")).handlers:
        logger.addHandler(logging.NullHandler())
    try:
        with PtuFile(path) as file:
            present = (path.stat().st_size - file.record_offset) // 4
            if file.tags["Measurement_Mode"] != 2:
                raise InputError("it was not recorded in T2 mode; record it again in that mode")
            if present < file.number_records:
                raise InputError(
                    f"it is truncated: {present:,} of {file.number_records:,} records are there; "
                    "copy or save it again"
                )
            _check_count(file.number_records)
            records, unit_s = file.decode_records(), file.global_resolution
    except InputError:
        raise
    except Exception as error:  # The library raises a different kind for each kind of damage.
        raise InputError(f"it is truncated or damaged ({error!s:.200}); save it again") from None
    if not 1e-18 < unit_s < 1:
        raise InputError("its time resolution is damaged; save it again")
    photons = records[records["channel"] >= 0]
    times = time_axis.elapsed(photons["time"], photons["time"][:1])
    return _counted("ptu", times, photons["channel"], unit_s, slot_rate_hz)


def read_text_tags(
    path: Path, encoding: str, decimal: str | None, unit_s: float | None, slot_rate_hz: float | None
) -> Recording:
    """Read rows that each hold a photon's time, and perhaps the number of its detector."""
    try:
        table = read_table(path, encoding, decimal)
    except InputError:
        # A row such as `0,1466521` could be one number elsewhere, but here it is two.
        table = read_table(path, encoding, decimal or "point")
    _check_count(len(table.values[0]))
    labels, warnings = read_labels(table), list(table.warnings)
    columns = {place: readings(cells) for place, cells in enumerate(table.values)}
    # A column that only numbers the rows is left out.
    columns = {
        place: cells
        for place, cells in columns.items()
        if cells.summary.count and not (cells.summary.counts_rows and not cells.summary.falls)
    }
    small = [
        place
        for place, cells in columns.items()
        if cells.summary.whole and cells.summary.high - cells.summary.low < MOST_CHANNELS
    ]
    if len(timed := columns.keys() - small) != 1 or len(small) > 1:
        raise InputError(
            f"with {option('tags', True)}, each row must hold a time, or a detector's number and a "
            "time; remove the other columns, or leave the option out"
        )
    (axis,) = timed
    times = columns[axis][:]
    detectors = columns[small[0]][:] if small else np.zeros(len(times))
    known = ~np.isnan(times + detectors)
    if not known.all():
        warnings.append(f"{np.count_nonzero(~known)} incomplete rows are left out")
    if np.mean(np.diff(times[known]) < 0) > 0.4:
        raise InputError("its times do not rise; save each photon's time since the start")
    # A header with spaces in it does not line up with the columns, but only the times have a unit.
    units = set(_TIME_UNIT.findall(" ".join(cell for row in table.above[-1:] for cell in row)))
    stated = time_axis.Stated(
        name=labels.names[axis],
        unit=units.pop() if len(units) == 1 else labels.units[axis],
        horizontal_unit_s=labels.horizontal_unit_s,
    )
    unit_s = 1.0 if axis in table.in_seconds else unit_s
    unit_s = unit_s or time_axis.unit_of(columns[axis], None, stated, warnings)
    recording = _counted("tags", times[known], detectors[known], unit_s, slot_rate_hz)
    takes_unit = axis not in table.in_seconds
    return together([dataclasses.replace(recording, takes_time_unit=takes_unit)], (), warnings)


def _check_count(tags: int) -> None:
    if tags > _MOST_TAGS:
        raise InputError(f"it is too large: the limit is {_MOST_TAGS:,} tags; save a shorter part")


def _counted(
    file_format: str,
    times: Floats,
    detectors: Samples,
    unit_s: float | None,
    slot_rate_hz: float | None,
) -> Recording:
    """Make a channel of each detector. If there are several, their sum comes first, as `all`."""
    if len(times) < 2 or not np.ptp(times):
        raise InputError("it holds fewer than two photons; record for longer")
    order = np.argsort(times, kind="stable")
    times, detectors = times[order] - times.min(), detectors[order]
    arrivals = {f"{number:g}": times[detectors == number] for number in np.unique(detectors)}
    # An input whose tags come like clockwork is a trigger, and sees no light.
    lit = [t for t in arrivals.values() if len(t) > 2 and np.diff(t).std() > np.diff(t).mean() / 10]
    light = np.sort(np.concatenate(lit)) if lit else times
    if len(arrivals) > 1:
        arrivals = {"all": light} | arrivals
    # The survey refuses a slot rate that is no positive number.
    known = unit_s and slot_rate_hz and 0 < slot_rate_hz < math.inf and 1 / (slot_rate_hz * unit_s)
    width, spread = _choose_bins(light, known or None)
    bins = int(times[-1] / width) + 2 * _MARGIN_BINS
    return Recording(
        format=file_format,
        channels=tuple(_binned(name, t / width, bins, spread) for name, t in arrivals.items()),
        samples=bins,
        ticks_hz=1 / (width * unit_s) if unit_s else None,
        resampled=True,
        notes=(
            f"{len(times):,} photons, counted in bins, which stand for samples",
            f"{_MARGIN_BINS:,} empty bins are put before the first photon and after the last",
        ),
    )


def _choose_bins(times: Floats, slot: float | None) -> tuple[float, int]:
    """Return the bins' width, and how many share a photon. `slot` is a slot's length, if known."""
    bunching = bunching_time(times)
    if period := short_pulse_period(times, bunching, slot):
        return period / _BINS_PER_SLOT, _SPREAD_BINS
    if not slot and bunching:
        # A detector's dead time hides the bunching within a pulse, so that it shows only later.
        hidden = np.quantile(np.diff(times), 0.01) > bunching / 8
        slot = bunching if hidden else 3 * bunching
    return (slot or float(np.ptp(times)) / len(times) or 1.0) / _BINS_PER_SLOT, 1


def _binned(name: str, places: Floats, bins: int, spread: int) -> Sampled:
    """Count the photons, whose times are in bins. Each is shared among `spread` bins around it."""
    first = places.astype(np.int64) + (_MARGIN_BINS - spread // 2)

    def chunks() -> Iterator[Samples]:
        for start in range(0, bins, CHUNK_SAMPLES):
            size, origin = min(CHUNK_SAMPLES, bins - start), start - spread
            inside = first[slice(*np.searchsorted(first, [origin, start + size]))]
            sums = np.cumsum(np.bincount(inside - origin, minlength=size + spread))
            yield ((sums[spread:] - sums[:-spread]) / spread).astype(np.float32)

    return Sampled(name, chunks, unit="photons", counts=True)
