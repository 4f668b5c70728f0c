"""Columns of numbers that may be too long for memory. Text recordings are held in them."""

import bisect
import functools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import IO, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.files import scratch_file

# A block is small enough for the processor's cache, and large enough to spread a call's cost.
BLOCK_ROWS = 1 << 16
# An ordinary file fits in this much memory, and so needs no temporary folder.
_MOST_HELD_BYTES = 8_000_000


@dataclass(frozen=True)
class Summary:
    """The statistics of a column, gathered in one pass. NaN values are ignored."""

    count: int
    first: int
    stop: int
    """The rows from `first` to `stop` hold all the numbers."""
    low: float
    high: float
    two_level: bool
    whole: bool
    rises: int
    falls: int
    counts_rows: bool
    """Whether every step is one, up or down."""


@dataclass(frozen=True, eq=False)
class Column:
    """A column that is read on demand. `read(start, stop)` gives rows that must not be changed."""

    length: int
    read: Callable[[int, int], Floats]

    @classmethod
    def of(cls, values: Floats) -> "Column":
        """Return a column that reads from an array."""
        return cls(len(values), lambda start, stop: values[start:stop])

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> Floats:
        start, stop, _ = rows.indices(self.length)
        return self.read(start, stop) if start < stop else np.zeros(0)

    def item(self, row: int) -> float:
        """Return the value in one row. A negative row counts from the end."""
        return float(self[row : row + 1 or None][0])

    def blocks(self, overlap: int = 0) -> Iterator[tuple[int, Floats]]:
        """Yield each block's first row number and its values, with `overlap` rows of the next."""
        for start in range(0, self.length - overlap, BLOCK_ROWS):
            yield start, self[start : start + BLOCK_ROWS + overlap]

    def part(self, start: int, stop: int) -> "Column":
        """Return the rows from `start` to `stop` as a column, without reading them."""
        if (start, stop) == (0, self.length):
            return self
        return Column(stop - start, lambda a, b: self.read(start + a, start + b))

    def mapped(self, function: Callable[[Floats], Floats]) -> "Column":
        """Return a column that applies `function` to the values as they are read."""
        return Column(self.length, lambda start, stop: function(self.read(start, stop)))

    def backwards(self) -> "Column":
        """Return the column in reverse order."""
        return Column(self.length, lambda a, b: self.read(self.length - b, self.length - a)[::-1])

    def steps(self) -> "Column":
        """Return the column of differences from each row to the next."""
        return Column(max(self.length - 1, 0), lambda a, b: np.diff(self.read(a, b + 1)))

    def count(self, test: Callable[[Floats], NDArray[np.bool_]]) -> int:
        """Count the values that pass the test."""
        return sum(int(np.count_nonzero(test(values))) for _, values in self.blocks())

    def rows(self, test: Callable[[Floats], NDArray[np.bool_]]) -> list[int]:
        """Return the numbers of the rows that pass the test. There should be few of them."""
        return [a + row for a, v in self.blocks() for row in np.flatnonzero(test(v)).tolist()]

    def positive_quantile(self, share: float) -> float:
        """Return a quantile of the values above zero, or 0 if there are none.

        A long column is sampled, so its quantile is an estimate.
        """
        # The stride is odd, so that it samples both kinds of row where two kinds alternate.
        stride = self.length // BLOCK_ROWS // 8 * 2 + 1
        some = np.concatenate([[], *(v[v > 0][::stride].copy() for _, v in self.blocks())])
        return float(np.quantile(some, share)) if len(some) else 0.0

    def searchsorted(
        self, values: ArrayLike, side: Literal["left", "right"] = "left"
    ) -> NDArray[np.intp]:
        """Return where each value would be inserted in a sorted column, as NumPy does."""
        wanted = np.asarray(values)
        blocks = np.maximum(np.searchsorted(self._firsts, wanted, side) - 1, 0)
        found = blocks * BLOCK_ROWS
        for start in np.unique(found).tolist():
            here = blocks == start // BLOCK_ROWS
            found[here] += np.searchsorted(self[start : start + BLOCK_ROWS], wanted[here], side)
        return found

    @functools.cached_property
    def _firsts(self) -> list[float]:
        return [self.item(start) for start in range(0, self.length, BLOCK_ROWS)]

    @functools.cached_property
    def summary(self) -> Summary:
        """The column's statistics, which cost one pass the first time they are asked for."""
        count = first = stop = rises = falls = 0
        levels: set[float] = set()
        two_level = whole = counts_rows = True
        last = np.zeros(0)
        for start, block in self.blocks():
            known = ~np.isnan(block)
            if not len(values := block if known.all() else block[known]):
                continue
            first = first if count else start + int(known.argmax())
            stop, count = start + len(known) - int(known[::-1].argmax()), count + len(values)
            low, high = float(values.min()), float(values.max())
            two_level = two_level and bool(((values == low) | (values == high)).all())
            two_level = two_level and len(levels | {low, high}) <= 2
            levels = {min(low, *levels, high), max(low, *levels, high)}
            whole = whole and bool((values == np.floor(values)).all())
            with np.errstate(invalid="ignore"):
                steps, last = np.diff(values, prepend=last), values[-1:]
            rises += int(np.count_nonzero(steps > 0))
            falls += int(np.count_nonzero(steps < 0))
            counts_rows = counts_rows and bool((np.abs(steps) == 1).all())
        low, high = min(levels, default=math.nan), max(levels, default=math.nan)
        return Summary(count, first, stop, low, high, two_level, whole, rises, falls, counts_rows)


def chained(parts: Sequence[Column]) -> Column:
    """Return one column that holds the given columns end to end."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *map(len, parts)]).tolist()

    def read(start: int, stop: int) -> Floats:
        places = range(bisect.bisect(starts, start) - 1, bisect.bisect_left(starts, stop))
        found = [parts[i][max(start - starts[i], 0) : stop - starts[i]] for i in places]
        return found[0] if len(found) == 1 else np.concatenate(found)

    return Column(starts[-1], read)


class Store:
    """Storage for columns: the first blocks stay in memory, and the rest go to a temporary file."""

    def __init__(self) -> None:
        self._held = self._written = 0
        self._file: IO[bytes] | None = None

    def keep(self, values: ArrayLike) -> Column:
        """Store a copy of the values, and return the column that reads it."""
        block = np.array(values, float)
        if self._held + block.nbytes <= _MOST_HELD_BYTES:
            self._held += block.nbytes
            return Column.of(block)
        if self._file is None:
            stack = ExitStack()
            weakref.finalize(self, _close, stack)
            self._file = stack.enter_context(scratch_file())
        offset, self._written = self._written, self._written + block.nbytes
        self._file.seek(offset)
        self._file.write(block.data)
        self._file.flush()
        return Column(len(block), functools.partial(self._read, offset))

    def _read(self, offset: int, start: int, stop: int) -> Floats:
        """Read rows from the file. A memory map would make the memory in use grow with it."""
        assert self._file
        self._file.seek(offset + 8 * start)
        return np.frombuffer(self._file.read(8 * (stop - start)))


def _close(stack: ExitStack) -> None:
    with suppress(InputError):  # A full folder was reported by the write that found it so.
        stack.close()
