"""Finding the even spacing in a list of times, and resampling values whose times have none."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.recordings.column import Column, Store, chained
from ppmlink.recordings.recording import RecordingGap

# Resampling may give this many samples, or four for each row if that is more. A short list of
# uneven times then cannot take minutes to decode.
_MOST_RESAMPLED = 30_000_000
# This many rows at each end hold several steps, even of times that are printed with few digits.
_END_ROWS = 2000
# The shortest pulse of a simulation gets this many samples, which times its edges to 3% of it.
_SAMPLES_IN_PULSE = 16


class UnevenError(InputError):
    """The times are too uneven for the values to be resampled."""


@dataclass(frozen=True)
class Grid:
    """Evenly spaced times. The true step lies within `slack` of `step`."""

    step: float
    slack: float
    gaps: tuple[RecordingGap, ...] = ()


def find_grid(times: Column) -> Grid | None:
    """Find the even spacing of ascending times despite their rounding, or return None.

    The times are split where rows are missing. A line is fitted to the longest span, and every span
    must follow that slope to within the rounding.
    """
    steps = times.steps()
    # Times printed to a few digits are coarsest at one of the ends.
    ends = (Column.of(steps[:_END_ROWS]), Column.of(steps[-_END_ROWS:]), steps)
    rounding = max(part.positive_quantile(0.5) for part in ends)
    if (repeats := _most_rows_at_one_time(steps)) > 2:
        rounding = max(rounding, 2 * repeats * (times.item(-1) - times.item(0)) / len(steps))
    # A missing row doubles a step. Over one in a hundred means that the rows are just uneven.
    count = steps.count(lambda step: step > 1.75 * rounding)
    jumps = steps.rows(lambda step: step > 1.75 * rounding) if 0 < count <= len(times) / 100 else []
    bounds = [0, *(jump + 1 for jump in jumps), len(times)]
    spans = [times.part(start, stop) for start, stop in itertools.pairwise(bounds)]
    step, worst = _slope(longest := max(spans, key=len)), 0.0
    for span in spans:
        low, high = math.inf, -math.inf
        for start, block in span.blocks():
            error = block - step * np.arange(start, start + len(block))
            low, high = min(low, float(error.min())), max(high, float(error.max()))
            # Rounding moves a time by up to one step in all. The quarter is a margin.
            if step <= 0 or (worst := max(worst, high - low)) > 1.25 * max(step, rounding):
                return None
    gaps = tuple(RecordingGap(i + 1, round(steps.item(i) / step) - 1) for i in jumps)
    return Grid(step, worst / len(longest) / 4, gaps)


def _most_rows_at_one_time(steps: Column) -> int:
    """Return the length of the longest run of equal times, which shows how coarse they are."""
    most, last = 0, -1
    for start, block in steps.blocks():
        if len(moves := np.flatnonzero(block) + start):
            most, last = max(most, int(np.diff(moves, prepend=last).max())), int(moves[-1])
    return max(most, len(steps) - last)


def _slope(times: Column) -> float:
    """Return the time per row, as the slope of a least-squares line."""
    count, origin, total = len(times), times.item(0), 0.0
    for start, block in times.blocks():
        total += float((np.arange(start, start + len(block)) - (count - 1) / 2) @ (block - origin))
    return total / (count * (count**2 - 1) / 12)


def rate_of(step_s: float, slack_s: float) -> float:
    """Return the roundest rate whose step is within the slack: 5 MHz, not 4.99999987 MHz."""
    rates = (float(f"{1 / step_s:.{digits}g}") for digits in range(1, 13))
    return next(r for r in rates if abs(1 / r - step_s) <= max(slack_s, 1e-10 * step_s))


def known_rows(values: Column, *others: Column) -> list[Column]:
    """Return the columns without the rows in which `values` is NaN."""
    if values.summary.count == len(values):
        return [values, *others]
    store = Store()
    return [
        chained([store.keep(column[a : a + len(v)][~np.isnan(v)]) for a, v in values.blocks()])
        for column in (values, *others)
    ]


def resampled(times: Column, values: Column, length: float, *, hold: bool) -> tuple[Column, float]:
    """Put unevenly spaced values on a grid, and return its step too. NaN is passed over."""
    values, times = known_rows(values, times)
    if not (step := times.steps().positive_quantile(0.25)):
        raise UnevenError("its values all have one time; export the whole waveform")
    # A value that is held marks an edge, which may lie anywhere; so sample between them too.
    # A simulator crowds its rows around the edges, far closer than its pulses need.
    enough = 0.0 if hold else _shortest_pulse(times, values) / _SAMPLES_IN_PULSE
    # Small pulses on a large step show at none of the levels, but in the number of rows.
    enough = min(enough, length / len(times) / 2)
    step = max(step / 4 if hold else step, enough, length / max(_MOST_RESAMPLED, 4 * len(times)))
    if not math.isfinite(step) or step > max(enough, 2 * times.steps().positive_quantile(0.5)):
        raise UnevenError("its times are too uneven to resample; export evenly spaced samples")

    def read(start: int, stop: int) -> Floats:
        return on_grid(times, values, np.arange(start, stop) * step + hold * step / 2, hold=hold)

    return Column(int(length / step) + 1, read), step


def on_grid(times: Column, values: Column, grid: Floats, *, hold: bool) -> Floats:
    """Evaluate the signal at the `grid` times, by zero-order hold or by linear interpolation."""
    first, last = times.searchsorted(grid[[0, -1]]).tolist()
    rows = slice(max(first - 1, 0), last + 1)
    if hold:
        bounds = np.searchsorted(grid, times[rows][1:], "right")
        return np.repeat(values[rows], np.diff(bounds, prepend=0, append=len(grid)))
    return np.asarray(np.interp(grid, times[rows], values[rows]))


def _shortest_pulse(times: Column, values: Column) -> float:
    """Return the least time between two crossings of one level, or 0 if there are no two.

    The levels tried are a quarter, a half and three quarters of the way up the signal's range.
    """
    low, high = values.summary.low, values.summary.high

    def intervals(level: float) -> Iterator[float]:
        last = np.zeros(0)
        for start, block in values.blocks(overlap=1):
            rows, at = np.flatnonzero(np.diff(block > level)), times[start : start + len(block)]
            share = (level - block[rows]) / (block[rows + 1] - block[rows])
            crossings = np.append(last, at[rows] + share * (at[rows + 1] - at[rows]))
            last = crossings[-1:]
            yield float(np.diff(crossings).min(initial=math.inf))

    levels = np.linspace(low, high, 5)[1:-1].tolist()
    shortest = min(
        (interval for level in levels for interval in intervals(level)), default=math.inf
    )
    return shortest if shortest < math.inf else 0.0
