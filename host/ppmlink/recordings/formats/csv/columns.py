"""The role of each column of a table, and the column of times that each signal belongs to."""

import dataclasses
import re
from dataclasses import dataclass

import numpy as np

from ppmlink.errors import InputError, option
from ppmlink.recordings.formats.csv.dialect import NO_DATA
from ppmlink.recordings.formats.csv.labels import Labels, read_labels
from ppmlink.recordings.formats.csv.table import Table, readings
from ppmlink.recordings.formats.quantities import time_unit_s
from ppmlink.recordings.formats.time_axis import INDEX_NAME, ONE_WAY_RATIO, TIME_NAME

_DURATION_NAME = re.compile(r"duration|dauer|durée|width", re.IGNORECASE)
_DETECTOR_NAME = re.compile(
    r"((ch|chan|channel|det|detector|input)s?([\W_]*(id|no|number))?)?", re.I
)
_WORD_NAME = re.compile(
    r"\[dec|(?<![a-z])(word|bus|port|gpio|pod\b|d\d+ ?[-:] ?d?\d)|\[\d+:\d+\]", re.IGNORECASE
)


@dataclass(frozen=True)
class Group:
    """Signals that share one time axis. A column is given by its index in the table's `values`."""

    axes: list[int]
    """The columns that count rows or tell the time. The best one for timing comes last."""
    names: dict[int, str]
    words: list[int]
    """The signals whose bits are channels too."""
    labels: Labels
    lists_durations: bool


def find_groups(table: Table, labels: Labels) -> list[Group]:
    """Group the signals by their time axis.

    Most tables are one group. A column of times between two signals begins another.
    """
    axes = _axis_columns(table, labels)
    signals = [column for column in range(len(table.columns)) if column not in axes]
    if not signals:
        raise InputError(
            "it holds times but no signal; export a channel too, or give "
            f"{option('tags', True)} if each row is the time tag of a photon"
        )
    if axes and len(signals) == 1 and _are_time_tags(table, labels, axes[-1], signals[0]):
        raise InputError(
            "it looks like a list of photons, each with a detector's number and a time; give "
            f"{option('tags', True)}, or head column {table.columns[signals[0]] + 1} "
            "`light` if it is the signal"
        )
    names = _names(labels, signals)
    times_lead = 0 in axes
    runs: list[list[int]] = [[0]]
    for column in range(1, len(table.columns)):
        if (column in axes) == times_lead != (column - 1 in axes):
            runs.append([])
        runs[-1].append(column)
    if len(runs) > 1 and len({column in axes for column in runs[-1]}) == 1:
        runs[-2:] = [runs[-2] + runs[-1]]
    if len(runs) == 1 and len(clocks := _different_times(table, labels, axes)) > 1:
        if len(clocks) == len(signals):
            runs = [list(pair) for pair in zip(clocks, signals, strict=True)]
        else:
            raise InputError(
                f"columns {' and '.join(str(table.columns[c] + 1) for c in clocks)} hold different "
                "times; put each just before its own signals, or remove all but one"
            )
    groups = []
    for run in runs:
        own = [column for column in axes if column in run]
        named = {column: names[column] for column in run if column in names}
        words = [c for c in named if c in table.words or _is_decimal_word(table, c, named[c])]
        durations = bool(own and _lists_durations(table, labels, own[-1]))
        local = labels if len(runs) == 1 else _own_settings(table, labels, run)
        groups.append(Group(own, named, words, local, durations))
    return groups


def _axis_columns(table: Table, labels: Labels) -> list[int]:
    """Return the columns that hold times or row numbers, with the best one for timing last."""
    axes, unnamed = [], []
    for column, (name, unit) in enumerate(zip(labels.names, labels.units, strict=True)):
        seen = readings(table.values[column]).summary
        # Times may run forwards or backwards, but nearly all their steps go the same way.
        ramp = max(seen.rises, seen.falls) > max(1, ONE_WAY_RATIO * min(seen.rises, seen.falls))
        named = bool(TIME_NAME.search(name) or time_unit_s(unit) or time_unit_s(name))
        leads = len(labels.names) > 1 and name == labels.names[0]
        if column in table.words:
            continue
        if ramp or (named and leads and (column == 0 or (name and not seen.falls))):
            axes.append((named and not seen.counts_rows, named, -column))
            if name and not named and not leads and not INDEX_NAME.search(name):
                unnamed.append(column)
    if not axes and len(labels.names) > 1:
        return [c for c in range(len(labels.names)) if _lists_durations(table, labels, c)][:1]
    # Beside a column that is called time, a rising column with another name is a signal.
    timed = any(named for _, named, _ in axes)
    return [-column for *_, column in sorted(axes) if not (timed and -column in unnamed)]


def _are_time_tags(table: Table, labels: Labels, axis: int, column: int) -> bool:
    """True if the times are random, and so are the small whole numbers beside them.

    A level changes in every row of a list of transitions, and hardly ever in two successive rows of
    samples. The detector that sees a photon does not depend on the one that saw the last.
    """
    numbers, steps = table.values[column][:5000], np.diff(table.values[axis][:5000])
    if len(numbers) < 50 or not _DETECTOR_NAME.fullmatch(labels.names[column]):
        return False
    if not (np.ptp(numbers) < 64 and np.all(numbers % 1 == 0) and np.all(steps >= 0)):
        return False
    changes, (short, long) = np.diff(numbers) != 0, np.quantile(steps, [0.1, 0.9])
    share = changes.mean()
    independent = share < 0.95 and np.mean(changes[1:] & changes[:-1]) >= share**2 / 2
    return bool(independent and len(np.unique(steps)) > 20 and long > 3 * short)


def _different_times(table: Table, labels: Labels, axes: list[int]) -> list[int]:
    """Return the time columns that are numbered like channels, if their sample intervals differ."""
    named = [c for c in sorted(axes) if TIME_NAME.search(labels.names[c])]
    kinds = {(re.sub(r"\d+", "#", labels.names[c]), labels.units[c]) for c in named}
    if len(named) < 2 or len(kinds) > 1:
        return []
    steps = {f"{table.values[c].steps().positive_quantile(0.5):.3g}" for c in named}
    return named if len(steps) > 1 else []


def _lists_durations(table: Table, labels: Labels, column: int) -> bool:
    """True if the column holds how long each level lasts, and not when it begins."""
    seen = table.values[column].summary
    return bool(_DURATION_NAME.search(labels.names[column]) and seen.low >= 0 and seen.falls)


def _is_decimal_word(table: Table, column: int, name: str) -> bool:
    """True if the column holds a logic analyser's parallel word, written in decimal."""
    from_analyser = any("logic analy" in row[0].lower() for row in table.above)
    if not _WORD_NAME.search(name) and not from_analyser:
        return False
    seen = readings(table.values[column]).summary
    if not _WORD_NAME.search(name) and seen.two_level:
        return False
    return seen.whole and seen.low >= 0


def _own_settings(table: Table, labels: Labels, run: list[int]) -> Labels:
    """Return the labels of one of several waveforms, whose settings stand left of its numbers."""
    start = table.columns[run[0] - 1] + 1 if run[0] else 0
    stop = table.columns[run[-1]] + 1
    own = read_labels(
        dataclasses.replace(
            table,
            columns=[table.columns[column] - start for column in run],
            above=[row[start:stop] for row in table.above if any(row[start:stop])],
            beside=[row[start:stop] for row in table.beside],
        )
    )
    return dataclasses.replace(
        labels,
        interval_s=own.interval_s,
        record_length=own.record_length,
        horizontal_unit_s=own.horizontal_unit_s or labels.horizontal_unit_s,
    )


def _names(labels: Labels, signals: list[int]) -> dict[int, str]:
    """Name each signal from its heading, or else from the settings, or else as CH1, CH2, ..."""
    names = [labels.names[column] for column in signals]
    if labels.channel and names in ([""], ["Volt"], ["Voltage"], ["Value"]):
        return {signals[0]: labels.channel}
    unusable = not all(names) or len(set(names)) < len(names)
    if (unusable or names in (["Value"], ["logic"])) and len(set(labels.sources)) == len(names):
        names = list(dict.fromkeys(labels.sources))
    elif unusable:
        names = [f"CH{place + 1}" for place in range(len(names))]
    return dict(zip(signals, names, strict=True))


def describe(table: Table, labels: Labels, groups: list[Group]) -> list[str]:
    """Return notes that tell the user how each column was read, and which were not read."""
    notes = []
    for group in groups:
        roles = dict.fromkeys(group.axes, "not used") | group.names
        roles |= dict.fromkeys(group.axes[-1:], "durations" if group.lists_durations else "time")
        for column in group.names:
            seen = table.values[column].summary
            roles[column] += ", a word whose changing bits are channels" * (column in group.words)
            if seen.low == NO_DATA:
                never = seen.high == NO_DATA
                roles[column] += ", with no data" if never else ", with gaps where it is X"
        notes.append("; ".join(f"column {table.columns[c] + 1}: {roles[c]}" for c in sorted(roles)))
        if not group.axes:
            stated = f", every {labels.interval_s:g} s as stated" if labels.interval_s else ""
            if not stated and len(table.columns) == 1 and table.values[0].summary.low >= 1:
                stated += f"; {option('time_unit')} reads whole numbers as durations instead"
            notes.append(f"no column of times: each row is a sample{stated}")
    filled = {c for row in table.above[-1:] + table.beside for c, cell in enumerate(row) if cell}
    if unread := sorted(filled - set(table.columns)):
        notes.append(
            f"text, settings or empty, so not read: column {', '.join(str(c + 1) for c in unread)}"
        )
    return notes
