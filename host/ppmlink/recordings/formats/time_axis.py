"""The time axis of a table, in CSV, NumPy or MATLAB: its segments, its unit and the sample rate.

A reader finds the column of times and passes on what the file says about it. The rules for what
those times mean are here, so that the same table has the same rate in every format.
"""

import itertools
import math
import re
from dataclasses import dataclass

import numpy as np

from ppmlink.errors import option
from ppmlink.recordings.column import Column, chained
from ppmlink.recordings.formats import timebase
from ppmlink.recordings.formats.quantities import time_unit_s
from ppmlink.recordings.recording import Samples

INDEX_NAME = re.compile(r"index|sequence|sample|point|^(no|n|i|#)\.?$", re.IGNORECASE)
TIME_NAME = re.compile(r"time|zeit|temps|tiempo|second|^(t|x|x.axis)\d?$|^t_", re.IGNORECASE)
# A column of times steps backwards only where a segment begins. It therefore has more than this
# many steps forwards for each step backwards, which a real signal does not.
ONE_WAY_RATIO = 20
_SECONDS_PER_UNIT = (1.0, 1e-3, 1e-6, 1e-9, 1e-12)
# Times that restart after fewer rows than this are taken to be out of order, and not to be
# segments. The value is empirical.
_LEAST_SEGMENT_ROWS = 8


@dataclass(frozen=True, kw_only=True)
class Stated:
    """What a file says about a column of times, apart from the times themselves."""

    name: str = ""
    unit: str = ""
    interval_s: float | None = None
    """The time between samples, if a setting gives it."""
    horizontal_unit_s: float | None = None
    """The unit that a setting gives for times in general."""


def elapsed(times: Samples, origin: Samples) -> Samples:
    """Return the times since `origin`, as floats.

    Integers are subtracted before the conversion, because a float cannot hold the nanoseconds since
    1970 exactly.
    """
    exact = np.int64 if times.dtype.kind in "iu" else np.float64
    return np.asarray(times.astype(exact) - origin.astype(exact), np.float64)


def join_segments(times: Column, starts: list[int]) -> tuple[Column, list[int]]:
    """Lay the segments end to end from time zero. Return the times and the later segments' rows.

    A segment begins at each of `starts`, and wherever the times return to their beginning.
    """
    first, again = times.item(0), []
    for start, block in times.blocks(overlap=1) if times.summary.falls else ():
        # A trigger falls anywhere between two samples, so the times need only return to within a
        # twentieth of a segment.
        returns = np.abs(block[1:] - first) < 0.05 * (block[:-1] - first)
        again += (np.flatnonzero(returns) + start + 1).tolist()
    if np.diff([0, *again, len(times)]).min() >= _LEAST_SEGMENT_ROWS:
        starts = sorted({*starts, *again})

    def moved(part: Column, to: float) -> Column:
        begin = part.item(0)
        return part.mapped(lambda values: values - begin + to)

    parts, origin = [], 0.0
    for rows in itertools.pairwise([0, *starts, len(times)]):
        parts.append(moved(part := times.part(*rows), origin))
        span = part.item(-1) - part.item(0)
        origin += span + span / max(len(part) - 1, 1)
    return chained(parts), starts


def disorder(times: Column) -> str:
    """Return the error message for times that are out of order."""
    falls = (a + int(np.argmax(v < 0)) for a, v in times.steps().blocks() if np.any(v < 0))
    before, after = times[(row := next(falls, 0)) : row + 2]
    return (
        f"its times neither rise nor fall throughout: {after:g} follows {before:g} "
        f"in row {row + 2} of the table; "
        f"sort the rows, or give {option('sample_rate_hz')} to ignore the times"
    )


def unit_of(
    times: Column, grid: timebase.Grid | None, stated: Stated, warnings: list[str]
) -> float | None:
    """Infer the seconds per unit of the times, or return None if the file does not show it.

    This applies when the user has given no unit. The column's own label outranks the settings.
    """
    name, unit = stated.name, stated.unit
    if labelled := time_unit_s(unit) or time_unit_s(name):
        return labelled
    whole = times.summary.whole or not times.steps().count(lambda step: step > np.floor(step))
    if whole and (INDEX_NAME.search(f"{name}{unit}") or (grid and math.isclose(grid.step, 1))):
        return stated.interval_s
    if stated.interval_s and grid:
        for scale in _SECONDS_PER_UNIT:
            # Settings are printed with few digits, and units lie a factor of 1,000 apart.
            if math.isclose(grid.step * scale, stated.interval_s, rel_tol=0.02):
                return scale
    # Whole numbers are seldom seconds, and nothing says what else they are.
    if stated.horizontal_unit_s or whole:
        return stated.horizontal_unit_s
    # A short word in brackets is a unit, if perhaps in a code page that was not recognised.
    if re.fullmatch(r"[^\s\d]{1,5}", unit):
        warnings.append(f"the unit {unit!r} of its times is not known; give {option('time_unit')}")
        return None
    warnings.append(
        f"the times have no unit and are taken as seconds; {option('time_unit')} changes that"
    )
    return 1.0


def sample_rate(
    grid: timebase.Grid, unit_s: float | None, interval_s: float | None, warnings: list[str]
) -> float | None:
    """Return the sample rate in hertz. A stated interval that agrees with the times refines it."""
    if unit_s is None:
        return None
    step_s, slack_s = grid.step * unit_s, grid.slack * unit_s
    # The slack is a quarter of what rounding could do, so this allows twice that.
    if interval_s and abs(interval_s - step_s) <= 8 * slack_s:
        return timebase.rate_of(interval_s, 0)
    # A difference under 1% only means that the setting was printed with few digits.
    if interval_s and not math.isclose(interval_s, step_s, rel_tol=0.01):
        warnings.append(
            f"the times step by {step_s:.4g} s but the settings state {interval_s:.4g} s; "
            f"the times are used, and {option('sample_rate_hz')} overrides both"
        )
    return timebase.rate_of(step_s, slack_s)
