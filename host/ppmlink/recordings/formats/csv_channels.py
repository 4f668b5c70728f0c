"""A table's signals as channels: samples with gaps, transitions, or resampled values."""

import bisect
from collections import Counter

import numpy as np

from ppmlink.recordings.column import Column, chained
from ppmlink.recordings.formats import timebase
from ppmlink.recordings.formats.wires import wire
from ppmlink.recordings.recording import Recording, RecordingGap, sampled, together


def lists_transitions(signals: dict[str, Column], starts: list[int], are_words: bool) -> bool:
    """Such a list repeats a row only to mark where a segment begins or ends."""
    if not are_words and not all(column.summary.two_level for column in signals.values()):
        return False
    repeats = 0
    for blocks in zip(*(column.blocks(overlap=1) for column in signals.values()), strict=True):
        repeats += int(np.all([values[1:] == values[:-1] for _, values in blocks], axis=0).sum())
        if repeats > 2 + 2 * len(starts):
            return False
    return True


def evenly(
    signals: dict[str, Column],
    units: dict[str, str],
    rate_hz: float | None,
    gaps: list[RecordingGap],
) -> Recording:
    """Each row is a sample. Rows with no data become gaps too."""
    return together([_evenly(n, v, units.get(n, ""), rate_hz, gaps) for n, v in signals.items()])


def unevenly(
    times: Column,
    signals: dict[str, Column],
    unit_s: float | None,
    starts: list[int],
    *,
    hold: bool,
) -> Recording:
    """Each row has its own time. With `hold`, a value lasts until the next."""
    parts, notes = [], []
    for name, column in signals.items():
        try:
            parts.append(_unevenly(name, times, column, unit_s, starts, hold))
        except timebase.UnevenError:
            if not hold or len(signals) == 1:
                raise
            notes.append(f"{name} changes too unevenly to be read as a level")
    return together(parts, notes)


def _missing(values: Column) -> list[list[int]]:
    """The first row of each run that has no data, and the row after it."""
    if values.summary.count == len(values):
        return []
    ends = Column.of(np.zeros(1))
    flags = chained([ends, values.mapped(lambda v: np.isnan(v).astype(float)), ends])
    rows = flags.steps().rows(lambda step: step != 0)
    return [rows[place : place + 2] for place in range(0, len(rows), 2)]


def _evenly(
    name: str, values: Column, unit: str, rate_hz: float | None, gaps: list[RecordingGap]
) -> Recording:
    runs = _missing(values)
    firsts, dropped = [a for a, _ in runs], np.cumsum([0, *(b - a for a, b in runs)]).tolist()
    lost: Counter[int] = Counter()
    for row, count in (*((gap.at, gap.lost) for gap in gaps), *((a, b - a) for a, b in runs)):
        before = bisect.bisect_left(firsts, row)
        lost[max(row, runs[before - 1][1] if before else 0) - dropped[before]] += count
    (values,) = timebase.known_rows(values)
    return Recording(
        format="csv",
        channels=(sampled(name, values, unit),),
        samples=len(values),
        ticks_hz=rate_hz,
        gaps=tuple(RecordingGap(at, lost[at]) for at in sorted(lost) if 0 < at < len(values)),
    )


def _unevenly(
    name: str, times: Column, values: Column, unit_s: float | None, starts: list[int], hold: bool
) -> Recording:
    length = times.item(-1)
    if values.summary.two_level:
        return wire("csv", name, times, values, length, unit_s and 1 / unit_s, starts=starts)
    even, step = timebase.resampled(times, values, length, hold=hold)
    breaks = [*starts, *(stop for _, stop in _missing(values) if stop < len(values))]
    places = sorted({round(times.item(row) / step) for row in breaks})
    return Recording(
        format="csv",
        channels=(sampled(name, even),),
        samples=len(even),
        ticks_hz=1 / (step * unit_s) if unit_s else None,
        gaps=tuple(RecordingGap(at, 0) for at in places),
        warnings=(f"its {len(values)} rows are unevenly spaced and were resampled",),
        resampled=True,
    )
