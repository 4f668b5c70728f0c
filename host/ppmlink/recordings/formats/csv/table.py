"""Finding the table of numbers in an instrument's text export, and loading it.

The table may have settings above or beside it, titles between its segments, and a footer. Some of
its cells may hold no reading, because they are empty, out of range, or marked as having no data.
`filled_rows` deals with those.
"""

import dataclasses
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.recordings.column import Column, Store, chained
from ppmlink.recordings.formats.csv.dialect import BLANK, CLOCK_TIME, NO_DATA, Dialect, find_dialect
from ppmlink.recordings.formats.timebase import known_rows, on_grid

# The head of the file is longer than any instrument's settings, so it ends in rows of numbers.
_HEAD_CHARACTERS = 1 << 18
# A batch is small enough to bound memory, and large enough to spread the cost of a NumPy call.
_BATCH_CHARACTERS = 1 << 20
# More text than a summary or a simulator's statistics is a second table, which must not be lost.
_MOST_FOOTER_ROWS = 50
_UNITS_ROW = re.compile(r"\W?[munpµμ]?s\W?$")
_COMMENT = ("#", "%", "//")
_SEGMENT_TITLE = re.compile(
    r"\W*(step information|(step|segment|frame|waveform|run|sweep|record|trace|acquisition|capture)"
    r"\W*(no\W*)?\d|channel\s*[:=])",
    re.IGNORECASE,
)
# No instrument fills this many rows with the settings that it prints beside a table.
_LONGER_THAN_SETTINGS = 30
# SCPI instruments print a value this large for a reading that is out of range or absent.
_OVERLOAD = 9e37


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers, NaN where a cell is empty, and the text around them."""

    values: list[Column]
    columns: list[int]
    """Where each column of `values` stands among the cells of a row."""
    above: list[list[str]]
    beside: list[list[str]]
    """The first rows of numbers, next to which some instruments print their settings."""
    in_seconds: list[int]
    """The columns of `values` whose cells are dates, or carry a unit of time of their own."""
    warnings: list[str]
    titles: dict[int, list[list[str]]]
    """The text that introduces each further segment, by the row of `values` that follows it."""
    words: list[int]
    """The columns of `values` that were written in hexadecimal or binary."""


def read_table(path: Path, encoding: str, decimal: str | None) -> Table:
    """Load the numbers. `decimal` is `comma` or `point`, or None to find out."""
    with path.open(encoding=encoding, errors="replace") as file:
        text = file.read(_HEAD_CHARACTERS)
        head = text.split("\n")[: -1 if len(text) == _HEAD_CHARACTERS else None]
        filled = [line for line in head if line.strip(BLANK) and not line.startswith(_COMMENT)]
        dialect, columns = find_dialect(filled, decimal)
        start = _first_row(head, dialect, columns)
        columns = _with_short_columns(head, start, dialect, columns)
        if len(text) == _HEAD_CHARACTERS:
            columns = _with_late_columns(path, dialect, columns)
        file.seek(0)
        above = [_heading(file.readline(), dialect) for _ in range(start)]
        beside = [dialect.cells(line) for line in head[start : start + 40]]
        if CLOCK_TIME.fullmatch(first := beside[0][columns[0]]):
            # Seconds since 1970 would leave a float no digits for nanoseconds.
            epoch_s = math.floor(dialect.number(first) or 0)
            dialect = dataclasses.replace(dialect, epoch_s=epoch_s)
        batches = iter(lambda: file.readlines(_BATCH_CHARACTERS), [])
        loader = _Loader(dialect, columns, above)
        values, warnings = loader.load(batches, start + 1)
    timed = [place for place, column in enumerate(columns) if _states_times(beside, column)]
    above = [row for row in above if any(row)]
    while above and _is_spoilt_row(above[-1], dialect):
        above.pop()
    words = [place for place, column in enumerate(columns) if column in dialect.radixes]
    return Table(values, list(columns), above, beside, timed, warnings, loader.titles, words)


def _states_times(rows: list[list[str]], column: int) -> bool:
    """True if the column's cells are dates or carry a unit of time.

    The majority decides, since a first cell such as `0` or `0s` is often spelled unlike the rest.
    """
    cells = [row[column] for row in rows if column < len(row) and row[column]]
    timed = sum(
        cell.lower().endswith(("s", "sec")) or bool(CLOCK_TIME.fullmatch(cell)) for cell in cells
    )
    return 2 * timed > len(cells)


def _is_spoilt_row(cells: list[str], dialect: Dialect) -> bool:
    """True if a row above the table is an incomplete row of data, and not a heading.

    It has either a time and no samples, as Keysight's first rows do, or samples and a damaged time.
    """
    if 0 in dialect.numeric(cells[0]):
        return True
    is_key = dialect.number(cells[0]) is None and re.search(r"[^\W\d]{2}", cells[0])
    is_error = re.fullmatch(r"#[A-Z/0]+[!?]", cells[0])
    fractions = any((dialect.number(cell) or 0) % 1 > 0 for cell in cells[1:])
    return fractions and bool(is_error or not is_key)


def _heading(line: str, dialect: Dialect) -> list[str]:
    """Split a heading into cells. ngspice puts spaces in headings, but tabs between numbers."""
    cells = dialect.cells(line)
    return line.split() if len(cells) == 1 and line.startswith("Index  ") else cells


def _with_short_columns(
    head: list[str], start: int, dialect: Dialect, columns: tuple[int, ...]
) -> tuple[int, ...]:
    """Add the columns that end before the others do, as a channel with its own times may."""
    lines = [line for line in head[start : start + 200] if line.strip(BLANK)]
    lines = lines[:_LONGER_THAN_SETTINGS]
    # The names are in the last row above the table, or in the one before if units follow them.
    headers = [dialect.cells(line) for line in head[:start] if line.strip(BLANK)][-2:]
    if headers and not _UNITS_ROW.match(headers[-1][0]):
        headers = headers[-1:]
    rows, found = [dialect.cells(line) for line in lines], set(columns)
    for column in set(dialect.numeric(lines[0])) - found:
        cells = [dialect.number(row[column], column) for row in rows if column < len(row)]
        filled = [cell for cell in cells if cell is not None and not math.isnan(cell)]
        named = any(len(h) > max(column, columns[-1]) and h[column] for h in headers)
        unbroken = None not in cells and cells[: len(filled)] == filled
        if len(filled) == _LONGER_THAN_SETTINGS or (named and unbroken):
            found.add(column)
    return tuple(sorted(found))


def _with_late_columns(path: Path, dialect: Dialect, columns: tuple[int, ...]) -> tuple[int, ...]:
    """Add the columns that are empty throughout the head, and filled in the file's last rows."""
    with path.open("rb") as file:
        file.seek(-min(_HEAD_CHARACTERS, path.stat().st_size), os.SEEK_END)
        # Numbers are ASCII in every encoding, but for the zeros of the wider ones.
        lines = file.read().replace(b"\0", b"").decode("ascii", "replace").splitlines()
    rows = lines[1:-_MOST_FOOTER_ROWS][-_LONGER_THAN_SETTINGS:]
    late = set.intersection(*(set(dialect.numeric(row)) for row in rows or [""]))
    return tuple(sorted({*columns, *late}))


def _first_row(head: list[str], dialect: Dialect, columns: tuple[int, ...]) -> int:
    """Return the index of the line from which numbers fill the table's columns, row after row."""
    filled = (i for i, line in enumerate(head) if line.strip(BLANK))
    run: list[int] = []
    for index in filled:
        numeric = dialect.numeric(head[index])
        if columns[0] in numeric and (run or len(set(columns) & set(numeric)) >= len(columns[:2])):
            run.append(index)
        # Three rows are a table with a flaw, unless they have names, as settings do.
        elif len(run) >= 3 and not any(dialect.cells(head[run[0]])[: columns[0]]):
            break
        else:
            run.clear()
        # No instrument has so many numeric settings in a row.
        if len(run) == 8:
            break
    if not run:
        raise InputError("it holds no table of numbers; export the waveform's samples")
    return run[0]


class _Loader:
    """Reads the rows, and sorts the text among them into segments' titles and a footer."""

    def __init__(self, dialect: Dialect, columns: tuple[int, ...], above: list[list[str]]) -> None:
        self.titles: dict[int, list[list[str]]] = {}
        self._dialect, self._columns, self._above = dialect, columns, above
        self._footer: list[tuple[int, str]] = []
        self._rows = 0

    def load(
        self, batches: Iterator[list[str]], line_number: int
    ) -> tuple[list[Column], list[str]]:
        """Return the columns and any warnings. `line_number` is that of the first line given."""
        dialect, columns, footer = self._dialect, self._columns, self._footer
        store, parts, last_line = Store(), [], "\n"
        for lines in batches:
            part = None if footer else _load_plain(lines, dialect, columns)
            part = self._by_cell(lines, line_number) if part is None else part
            parts.append([store.keep(cells) for cells in part.T])
            self._rows += len(part)
            line_number, last_line = line_number + len(lines), lines[-1]
        values = [chained(blocks) for blocks in zip(*parts, strict=True)]
        self.titles.pop(self._rows, None)
        ignored = [f"text after the table is ignored, from line {n}" for n, _ in footer[:1]]
        ends_abruptly = not last_line.endswith("\n") and columns[0] in dialect.numeric(last_line)
        garbled = len(footer) == 1 and footer[0][0] == line_number - 1
        # A row may be short because its last channels have ended, as they had in the row before.
        ragged = self._rows > 1 and math.isnan(values[-1].item(-2))
        short = len(dialect.cells(last_line)) <= columns[-1] and not ragged
        if ends_abruptly and (garbled or short):
            raise InputError(
                f"it is truncated within line {line_number - 1}; "
                "copy it again, or remove that line to read the rest"
            )
        return values, ignored

    def _by_cell(self, lines: list[str], first_number: int) -> NDArray[np.float64]:
        """Parse a batch one cell at a time, which is slow but copes with text and with units."""
        dialect, columns, footer = self._dialect, self._columns, self._footer
        rows: list[list[float | None]] = []
        for line_number, line in enumerate(lines, first_number):
            if not line.strip(BLANK):
                continue
            cells, at = dialect.cells(line), self._rows + len(rows)
            row = [dialect.number(cells[i], i) if i < len(cells) else math.nan for i in columns]
            comment = line.startswith(_COMMENT)
            if comment or None in row or all(n is None or math.isnan(n) for n in row):
                begins = _SEGMENT_TITLE.match(line) and (
                    comment or row[0] is None or not columns[0]
                )
                heading = _heading(line, dialect)
                if at and (at in self.titles or begins or heading in self._above):
                    self.titles.setdefault(at, []).append(heading)
                    footer.clear()
                    continue
                if comment:
                    continue
            if None in row:
                footer.append((line_number, cells[columns[row.index(None)]]))
            if footer and (None not in row or len(footer) > _MOST_FOOTER_ROWS):
                raise InputError(
                    f"line {footer[0][0]} has {footer[0][1][:40]!r} where a number belongs; "
                    "correct or remove that line"
                )
            if not footer:
                rows.append(row)
        return np.array(rows, float).reshape(-1, len(columns))


def _load_plain(
    lines: list[str], dialect: Dialect, columns: tuple[int, ...]
) -> NDArray[np.float64] | None:
    """Parse a batch quickly with NumPy, or return None if any cell is not a plain number."""
    if dialect.radixes:
        return None
    if dialect.decimal_comma:
        if dialect.separator == ",":
            return None
        lines = [line.replace(",", ".") for line in lines]
    if not (lines := [line for line in lines if line.strip(BLANK)]):
        return None
    try:
        return np.loadtxt(
            lines, delimiter=dialect.separator, usecols=columns, ndmin=2, comments=None
        )
    except ValueError:
        return None


def readings(cells: Column) -> Column:
    """Return the cells, with NaN for each that is out of range or marked as having no data."""
    if not NO_DATA < cells.summary.low <= cells.summary.high < _OVERLOAD:
        return cells.mapped(lambda v: np.where((v > NO_DATA) & (v < _OVERLOAD), v, np.nan))
    return cells


def filled_rows(
    table: Table, axes: list[int], signals: list[int]
) -> tuple[dict[int, Column], int, list[str]]:
    """Drop empty rows at the ends, and fill empty or overloaded cells between them.

    Return those columns, with NaN where there are no data, the first row's place, and warnings.
    """
    used = [seen for column in signals if (seen := table.values[column].summary).count]
    if max((seen.count for seen in used), default=0) < 2:
        raise InputError("it holds fewer than two samples; export the whole waveform")
    first, stop = min(seen.first for seen in used), max(seen.stop for seen in used)
    values, warnings = {}, []
    for column in axes + signals:
        cells = values[column] = table.values[column].part(first, stop)
        if (good := readings(cells)).summary.count == len(cells):
            continue
        if bad := cells.count(lambda v: ~(np.abs(v) < _OVERLOAD)):
            warnings.append(
                f"column {table.columns[column] + 1} has {bad} empty or "
                "out-of-range cells, filled from the others"
            )
        if column in axes and good.summary.count:
            values[column] = _interpolated(good)
        else:
            values[column] = _held(cells, good) if bad else good
    return values, first, warnings


def _interpolated(good: Column) -> Column:
    """Fill the missing times by linear interpolation between the known ones."""

    def places(start: int, stop: int) -> Floats:
        return np.arange(start, stop, dtype=float)

    known, rows = known_rows(good, Column(len(good), places))
    return Column(len(good), lambda a, b: on_grid(rows, known, places(a, b), hold=False))


def _held(cells: Column, good: Column) -> Column:
    """Fill each empty cell with the one before it, and clip overloads to the range of readings."""
    seen, store, parts = good.summary, Store(), []
    last = good.item(seen.first) if seen.count else 0.0
    low, high = (seen.low, seen.high) if seen.count else (0.0, 0.0)
    for _, block in cells.blocks():
        both = np.append(last, block)
        both = both[np.maximum.accumulate(np.arange(len(both)) * ~np.isnan(both))]
        last = both[-1]
        parts.append(store.keep(np.where(both == NO_DATA, np.nan, both.clip(low, high))[1:]))
    return chained(parts)
