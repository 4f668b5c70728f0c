"""Reading the CSV files of oscilloscopes and logic analysers as recordings, and writing CSV.

`table` loads the numbers, `labels` reads the text around them, and `columns` decides what each
column is. This module then turns each signal into a channel. Evenly spaced rows become samples.
Unevenly spaced rows become transitions if the signal has two levels, and are resampled otherwise.
"""

import bisect
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ppmlink.errors import InputError
from ppmlink.recordings.column import Column, Store, chained
from ppmlink.recordings.formats import time_axis, timebase
from ppmlink.recordings.formats.csv.columns import Group, describe, find_groups
from ppmlink.recordings.formats.csv.labels import Labels, read_labels
from ppmlink.recordings.formats.csv.table import Table, filled_rows, read_table
from ppmlink.recordings.formats.wires import bits_of, wire
from ppmlink.recordings.levels import match_segments
from ppmlink.recordings.recording import (
    Recording,
    RecordingGap,
    Samples,
    sampled,
    taking_time_unit,
    together,
)

_SEGMENT_NAME = re.compile(r"(seg(ment)?|frame|step|run|sweep)[\W_]*\d+", re.IGNORECASE)
_SEGMENT_TIMES = re.compile(r"time ?since ?seg", re.IGNORECASE)


def read_csv(
    path: Path,
    encoding: str,
    *,
    decimal: str | None = None,
    unit_s: float | None = None,
    rate_is_given: bool = False,
) -> Recording:
    """Read a table. `unit_s` overrides the unit of its times.

    With `rate_is_given`, times that make no sense are passed over and the rows taken as they come.
    """
    blocks = []
    for table in _channel_blocks(read_table(path, encoding, decimal)):
        labels = read_labels(table)
        groups = find_groups(table, labels)
        notes = describe(table, labels, groups)
        strays = [f"the row {row!r} is no row of numbers, and is left out" for row in labels.strays]
        if stacked := _stacked_segments(table, labels, groups):
            blocks.append(together([_read_group(*stacked, unit_s, rate_is_given)], notes, strays))
            continue
        parts = []
        for group in groups:
            if len(groups) > 1 and table.values[group.axes[-1]].summary.count < 2:
                notes.append(
                    f"{', '.join(group.names.values())}: no more than one row, so not read"
                )
            else:
                parts.append(_read_group(table, group, unit_s, rate_is_given))
        blocks.append(together(parts, notes, table.warnings + strays))
    return together(blocks)


def read_timed_columns(file_format: str, names: list[str], values: list[Column]) -> Recording:
    """Read columns from another format as a table would be. The first holds times in seconds."""
    places = list(range(len(names)))
    labels = Labels(names, [""] * len(names), None, None, None, [], "", [])
    table = Table(values, places, [], [], [0], [], {}, [])
    group = Group([0], dict(enumerate(names[1:], 1)), [], labels, lists_durations=False)
    whole = _read_group(table, group, None, rate_is_given=False)
    parts = (whole, *whole.others)
    return together([dataclasses.replace(part, format=file_format, others=()) for part in parts])


def _channel_blocks(table: Table) -> list[Table]:
    """Split a table in which each channel follows the last under its own header, as Hantek's do."""
    if not table.titles or not read_labels(table).channel:
        return [table]
    bounds = itertools.pairwise([0, *table.titles, len(table.values[0])])
    blocks = [
        dataclasses.replace(
            table, values=[column.part(*rows) for column in table.values], above=above, titles={}
        )
        for rows, above in zip(bounds, [table.above, *table.titles.values()], strict=True)
    ]
    names = {read_labels(block).channel for block in blocks} - {""}
    return blocks if len(names) == len(blocks) else [table]


def _stacked_segments(
    table: Table, labels: Labels, groups: list[Group]
) -> tuple[Table, Group] | None:
    """Put segments that stand side by side one after another, or return None if there are none.

    Only the headings distinguish such segments from separate channels.
    """
    columns = [(group.axes[-1], c) for group in groups if group.axes for c in group.names]
    names = [labels.names[signal] for _, signal in columns]
    timed = any(_SEGMENT_TIMES.search(row[0]) for row in table.above) and len(set(names)) == 1
    if len(names) < 2 or table.titles or not (timed or all(map(_SEGMENT_NAME.fullmatch, names))):
        return None
    lengths = [table.values[signal].summary.stop for _, signal in columns]
    values, (axis, signal) = list(table.values), columns[0]
    for place, parts in zip(columns[0], zip(*columns, strict=True), strict=True):
        values[place] = chained(
            [table.values[c].part(0, rows) for c, rows in zip(parts, lengths, strict=True)]
        )
    titles = {row: [[""]] for row in itertools.accumulate(lengths[:-1])}
    group = dataclasses.replace(
        groups[0], axes=[axis], names={signal: groups[0].names[signal] if timed else "all"}
    )
    return dataclasses.replace(table, values=values, titles=titles), group


def _read_group(table: Table, group: Group, unit_s: float | None, rate_is_given: bool) -> Recording:
    """Make a recording from the signals that share one time axis."""
    labels = group.labels
    values, first_row, warnings = filled_rows(table, group.axes, list(group.names))
    rows = max(map(len, values.values()))
    if labels.record_length and len(table.values[0]) < labels.record_length - 1:
        warnings.append(
            f"the file states {labels.record_length:.0f} samples and holds {rows}; "
            "it may be truncated"
        )
    starts = [
        row - first_row
        for row in table.titles
        if 0 < row - first_row < rows
        and not (group.axes and _is_page_break(table, table.values[group.axes[-1]], row))
    ]
    times, notes = None, []
    if group.axes:
        values, times, starts = _in_order(values, group, starts)
        if times.item(-1) == 0 or times.steps().count(lambda step: step < 0):
            if not rate_is_given:
                raise InputError(time_axis.disorder(values[group.axes[-1]]))
            times, starts, notes = None, [], ["its times are out of order, and are not used"]
    signals, units = _signals(values, group)
    if starts:
        notes.append(f"{len(starts) + 1} segments, in order, with a gap between them")
        for name, column in signals.items():
            if not group.words and (scaled := match_segments(column, starts)):
                signals[name] = scaled
                notes.append(f"the segments of {name} are scaled to common levels")
    gaps = [RecordingGap(row, 0) for row in starts]
    if times is None:
        stated = labels.interval_s if not group.axes else None
        rate_hz = timebase.rate_of(stated, 0) if stated else None
        return together([_from_even_rows(signals, units, rate_hz, gaps)], notes, warnings)

    held = bool(group.words)
    grid = None if _lists_transitions(signals, starts, held) else timebase.find_grid(times)
    axis = group.axes[-1]
    # Cells such as "200 ns", and dates, were turned into seconds as they were read.
    in_seconds = axis in table.in_seconds
    stated_axis = time_axis.Stated(
        name=labels.names[axis],
        unit=labels.units[axis],
        interval_s=labels.interval_s,
        horizontal_unit_s=labels.horizontal_unit_s,
    )
    unit_s = 1.0 if in_seconds else unit_s
    unit_s = unit_s or time_axis.unit_of(table.values[axis], grid, stated_axis, warnings)
    if unit_s:
        notes.append(f"times are in units of {unit_s:g} s")
    if grid:
        rate_hz = time_axis.sample_rate(grid, unit_s, labels.interval_s, warnings)
        recording = _from_even_rows(signals, units, rate_hz, [*grid.gaps, *gaps])
    else:
        recording = _from_uneven_rows(times, signals, unit_s, starts, hold=held)
    return together([recording if in_seconds else taking_time_unit(recording)], notes, warnings)


def _is_page_break(table: Table, times: Column, row: int) -> bool:
    """True if the text before a row only repeats the heading, while the times continue."""
    if not all(cells in table.above for cells in table.titles[row]):
        return False
    # Some rows on each side show how long a step may be; a simulator's grow by doubling.
    before, after = np.diff(times[max(row - 50, 0) : row]), np.diff(times[row : row + 50])
    longest = max(before.max(initial=0), after.max(initial=0))
    return bool(0 < times.item(row) - times.item(row - 1) < 2.1 * longest)


def _in_order(
    values: dict[int, Column], group: Group, starts: list[int]
) -> tuple[dict[int, Column], Column, list[int]]:
    """Return the columns in time order, the times from zero, and the rows that begin segments."""
    axis = values[group.axes[-1]]
    if group.lists_durations:
        # Each level begins when the one before it ends, and a last row marks the end.
        values = {c: chained([v, v.part(len(v) - 1, len(v))]) for c, v in values.items()}
        store, ends = Store(), [Column.of(np.zeros(1))]
        for _, block in axis.blocks():
            ends.append(store.keep(ends[-1].item(-1) + np.cumsum(block)))
        values[group.axes[-1]] = chained(ends)
    elif axis.summary.falls > axis.summary.rises:
        values = {place: column.backwards() for place, column in values.items()}
        starts = [len(axis) - row for row in reversed(starts)]
    return values, *time_axis.join_segments(values[group.axes[-1]], starts)


def _signals(values: dict[int, Column], group: Group) -> tuple[dict[str, Column], dict[str, str]]:
    """Return each channel's values, with NaN where there are no data, and the channels' units."""
    signals: dict[str, Column] = {}
    for column, name in group.names.items():
        if (cells := values[column]).summary.count:
            signals |= bits_of(name, cells) if column in group.words else {name: cells}
    if not signals:
        raise InputError("every cell says that there are no data; export a channel that was on")
    return signals, {name: group.labels.units[column] for column, name in group.names.items()}


def _lists_transitions(signals: dict[str, Column], starts: list[int], are_words: bool) -> bool:
    """True if the table has a row for each change of level, and not for each sample.

    Such a list repeats a row only to mark where a segment begins or ends.
    """
    if not are_words and not all(column.summary.two_level for column in signals.values()):
        return False
    repeats = 0
    for blocks in zip(*(column.blocks(overlap=1) for column in signals.values()), strict=True):
        repeats += int(np.all([values[1:] == values[:-1] for _, values in blocks], axis=0).sum())
        if repeats > 2 + 2 * len(starts):
            return False
    return True


def _from_even_rows(
    signals: dict[str, Column],
    units: dict[str, str],
    rate_hz: float | None,
    gaps: list[RecordingGap],
) -> Recording:
    """Make a recording in which each row is a sample. Rows with no data become further gaps."""
    return together(
        [_even_channel(n, v, units.get(n, ""), rate_hz, gaps) for n, v in signals.items()]
    )


def _from_uneven_rows(
    times: Column,
    signals: dict[str, Column],
    unit_s: float | None,
    starts: list[int],
    *,
    hold: bool,
) -> Recording:
    """Make a recording from rows at uneven times. With `hold`, a value lasts until the next."""
    parts, notes = [], []
    for name, column in signals.items():
        try:
            parts.append(_uneven_channel(name, times, column, unit_s, starts, hold))
        except timebase.UnevenError:
            if not hold or len(signals) == 1:
                raise
            notes.append(f"{name} changes too unevenly to be read as a level")
    return together(parts, notes)


def _missing_spans(values: Column) -> list[list[int]]:
    """Return the first row of each span that has no data, and the row after that span."""
    if values.summary.count == len(values):
        return []
    ends = Column.of(np.zeros(1))
    flags = chained([ends, values.mapped(lambda v: np.isnan(v).astype(float)), ends])
    rows = flags.steps().rows(lambda step: step != 0)
    return [rows[place : place + 2] for place in range(0, len(rows), 2)]


def _even_channel(
    name: str, values: Column, unit: str, rate_hz: float | None, gaps: list[RecordingGap]
) -> Recording:
    """Drop the rows with no data, and renumber the gaps to match the samples that remain."""
    runs = _missing_spans(values)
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


def _uneven_channel(
    name: str, times: Column, values: Column, unit_s: float | None, starts: list[int], hold: bool
) -> Recording:
    """Keep a two-level signal as its transitions, and resample any other."""
    length = times.item(-1)
    if values.summary.two_level:
        return wire("csv", name, times, values, length, unit_s and 1 / unit_s, starts=starts)
    even, step = timebase.resampled(times, values, length, hold=hold)
    breaks = [*starts, *(stop for _, stop in _missing_spans(values) if stop < len(values))]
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


def write_csv(path: Path, levels: Iterable[Samples], sample_rate_hz: float) -> None:
    """Write one row of time and level for each sample."""
    done = 0
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write("Time (s),light\n")
        for chunk in levels:
            times = (np.arange(done, done + len(chunk)) / sample_rate_hz).tolist()
            file.writelines(map("{:.12g},{}\n".format, times, chunk.tolist()))
            done += len(chunk)
