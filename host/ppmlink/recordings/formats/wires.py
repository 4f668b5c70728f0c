"""Logic channels from levels at listed times, from lengths of runs, or from the bits of words."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.recordings.column import Column, Store, chained
from ppmlink.recordings.recording import Recording, RecordingGap, TimeGap, Transitions

# A float holds whole numbers exactly up to this many bits.
WORD_BITS = 53


def wire(
    file_format: str,
    name: str,
    times: Column,
    values: Column,
    length: float,
    ticks_hz: float | None,
    *,
    rows: int | None = None,
    starts: Iterable[int] = (),
) -> Recording:
    """Make a logic channel from values that each hold until the next.

    NaN means that there are no data, and becomes a gap. The rows in `starts` begin new segments.
    """
    seen, cuts, store = values.summary, np.array(list(starts), int), Store()
    threshold = seen.low if seen.low < seen.high else 0
    starts_high = is_high = values.item(seen.first) > threshold
    # An unknown level that is short beside the known ones is an edge in a timing simulation.
    spans = Column(len(times) - 1, lambda a, b: np.diff(times[a : b + 1]) + 0 * values[a:b])
    brief = spans.positive_quantile(0.5) / 4 if seen.count < seen.stop - seen.first else 0.0
    # Times still count from the start of the file.
    unknown_since = math.nan
    gaps = [TimeGap(0.0, lost)] if (lost := times.item(seen.first)) else []
    edges, listed, count = [], [], 0
    for offset, block in values.part(seen.first, seen.stop).blocks():
        start = seen.first + offset
        at, known = times[start : start + len(block)], ~np.isnan(block)
        kept = np.flatnonzero(known)
        # Find when the unknown rows before each known row began, and those at the block's end.
        since = np.append(at, math.nan)[np.append(0, kept + 1)]
        since[0] = since[0] if math.isnan(unknown_since) else unknown_since
        unknown_since, missing = since[-1], at[kept] - since[:-1]
        missing[missing <= brief] = 0
        total = lost + np.cumsum(np.append(0, missing))
        stored, levels, lost = at[kept] - total[1:], block[kept] > threshold, total[-1]
        changes = np.flatnonzero(np.diff(levels, prepend=is_high))
        is_high ^= bool(len(changes) % 2)
        begins = (missing > 0) | (np.isin(kept + start, cuts) & (kept + offset > 0))
        for row in np.flatnonzero(begins).tolist():
            gaps.append(TimeGap(float(stored[row]), float(missing[row])))
            listed.append(RecordingGap(count + int(np.searchsorted(changes, row)), 0))
        edges.append(store.keep(stored[changes]))
        count += len(changes)
    end = times.item(seen.stop) if seen.stop < len(times) else length
    return Recording(
        format=file_format,
        channels=(Transitions(name, chained(edges), starts_high, float(end - lost), tuple(gaps)),),
        samples=rows or len(times),
        ticks_hz=ticks_hz,
        gaps=tuple(listed),
    )


def runs(name: str, lengths: Floats, *, starts_high: bool) -> Transitions:
    """Make a logic channel from the lengths of its alternating high and low levels."""
    if not len(lengths) or not np.all(np.isfinite(lengths) & (lengths >= 0)):
        raise InputError(f"the run lengths of {name} are damaged; export it again")
    ends = np.cumsum(lengths, dtype=float)
    return Transitions(name, ends[:-1], starts_high, float(ends[-1]))


def joined(
    file_format: str,
    pieces: Sequence[Transitions],
    lost: Sequence[float],
    ticks_hz: float | None,
) -> Recording:
    """Join the pieces of one channel. `lost` has the ticks missing after each, or 0 if unknown."""
    first = pieces[0]
    parts, origin, count = [first.times[:]], first.length, len(first.times)
    gaps, listed = [], []
    for piece, missing in zip(pieces[1:], lost, strict=False):
        gaps.append(TimeGap(origin, missing))
        if origin:
            listed.append(RecordingGap(count, 0))
        if piece.starts_high != first.starts_high ^ bool(count % 2):
            parts.append(np.array([origin]))
            count += 1
        parts.append(piece.times[:] + origin)
        origin, count = origin + piece.length, count + len(piece.times)
    times = np.concatenate(parts) if gaps else first.times
    implied = sum(piece.implied for piece in pieces)
    return Recording(
        format=file_format,
        channels=(Transitions(first.name, times, first.starts_high, origin, tuple(gaps), implied),),
        samples=count + 1,
        ticks_hz=ticks_hz,
        gaps=tuple(listed),
    )


def bits_of(name: str, words: Column, numbers: Sequence[int] = ()) -> dict[str, Column]:
    """Return a word and each of its changing bits as channels, the likelier reading first.

    `numbers` names the bits from the least significant on. NaN means that there are no data.
    """
    seen = words.summary
    if not 0 <= seen.low <= seen.high < 2**WORD_BITS:
        raise InputError(f"{name} is no word of up to {WORD_BITS} bits; export fewer channels")
    if seen.two_level and seen.high <= 1:
        return {name: words}
    moving, flipped, last = 0, 0, np.zeros(0, np.uint64)
    for _, block in words.blocks():
        whole = np.append(last, block[~np.isnan(block)].astype(np.uint64))
        flips, last = whole[1:] ^ whole[:-1], whole[-1:]
        moving |= int(np.bitwise_or.reduce(flips))
        flipped += int(np.bitwise_count(flips).sum())
    stem = name.split("[")[0].strip()
    bits = {
        f"{stem}[{numbers[bit] if bit < len(numbers) else bit}]": bit_of(words, bit)
        for bit in range(moving.bit_length())
        if moving >> bit & 1
    }
    # Separate lines change one or two at a time, and a converter's bits several at once.
    if not bits or flipped > 2 * (seen.rises + seen.falls):
        return {name: words} | bits
    return bits | {name: words}


def bit_of(words: Column, bit: int) -> Column:
    """Return one bit of each word."""

    def level(values: Floats) -> Floats:
        shifted = np.floor(values / 2.0**bit)
        return np.asarray(shifted - 2 * np.floor(shifted / 2))

    return words.mapped(level)
