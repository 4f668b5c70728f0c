"""An infrared receiver's lists of durations, as one channel with a gap between its signals."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ppmlink.errors import InputError, option
from ppmlink.recordings.formats.duration_text import Form, Signal, parse_signals
from ppmlink.recordings.formats.wires import joined, runs
from ppmlink.recordings.recording import Recording, Transitions, taking_time_unit, together

# The lists are held in memory. This is days of infrared traffic.
_MOST_BYTES = 200_000_000
# Arduino-IRremote's unit.
_TICK_US = 50


def read_durations(path: Path, encoding: str, unit_s: float | None) -> Recording:
    """Read every signal in order. Each one that has a name is also a channel by itself."""
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"it is too large: the limit is {_MOST_BYTES:,} bytes; split it")
    with path.open(encoding=encoding, errors="replace") as file:
        found, skipped, warnings, stated_s = parse_signals(file)
    if not found:
        raise InputError("it holds no raw durations, at most decoded keys; record the signal raw")
    counts = {f: sum(len(s.lengths) for s in found if s.form == f) for f in Form}
    # Two forms of the same signals differ by a leading or trailing space at most.
    form = next(f for f in Form if counts[f] >= 0.8 * max(counts.values()))
    signals = [signal for signal in found if signal.form == form]
    for signal in signals:
        if len(signal.lengths) < signal.stated - 1:
            warnings.append(
                f"{signal.name or 'a signal'} states {signal.stated} durations and holds "
                f"{len(signal.lengths)}; it may be truncated"
            )
    unit_s = unit_s or stated_s or 1e-6 * (_TICK_US if "ticks" in form else 1)
    notes = [
        f"pulses and spaces in units of {unit_s * 1e6:g} µs; {option('time_unit')} changes that"
    ]
    if len(signals) > 1:
        notes.append(f"{len(signals)} signals, in order, with a gap between them")
    if len(found) > len(signals):
        notes.append(
            f"signals listed as {form} are read, and {len(found) - len(signals)} others not"
        )
    if skipped:
        notes.append(f"lines of other text: {skipped}")
    names = [signal.name for signal in signals]
    apart = len(signals) > 1 and all(names) and len(set(names)) == len(names)
    pieces = [_trace(signal) for signal in signals]
    whole = [replace(pieces[0], name="all" if apart else names[0] or "IR"), *pieces[1:]]
    parts = [joined("durations", whole, [0.0] * len(pieces), 1 / unit_s)]
    parts += [joined("durations", [piece], [], 1 / unit_s) for piece in pieces if apart]
    return taking_time_unit(together(parts, notes, warnings))


def _trace(signal: Signal) -> Transitions:
    """A list ends because the light stayed off, so the last frame's dark slots are added."""
    lengths, implied = np.array(signal.lengths), 0.0
    if len(lengths) % 2 and len(lengths) > 3:
        spaces = lengths[3::2]
        # Spaces far beyond the usual ones are pauses, and no part of a frame.
        implied = float(spaces[spaces < 50 * np.median(spaces) + 1].max())
        lengths = np.append(lengths, implied)
    lit = bool(lengths[0])
    return replace(runs(signal.name, lengths[0 if lit else 1 :], starts_high=lit), implied=implied)
