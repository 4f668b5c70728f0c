"""This module correlates received slots with the marker, for the synchronizer.

It counts the mismatches of single frames at a known alignment, and scores windows of frames at
every cyclic shift when the alignment is not known.
"""

import numpy as np

from ppmlink.arrays import Bits, Flags, Integers, Slots, cyclic_correlation, is_soft
from ppmlink.modem.gather import MarkerReader, PatternFinder
from ppmlink.modem.levels import BlindLevels, Levels, quantize
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import STEPS, SyncRule
from ppmlink.modem.sync_window import Window, most_lit_zeros

# Above this many marker slots, correlating by FFT is quicker than adding up each slot.
_MOST_SLOTS_ADDED = 200
# Up to this many pairs of a shift and a marker slot, a table of indices correlates fastest.
_MOST_INDEXED = 1 << 15
# The search for a soft trigger discards the failed positions after every so many marker slots.
_FIRST_TRIGGER_SLOTS = 8
_LOWEST_SCORE = np.iinfo(np.int64).min


def unit_of(slots: Slots) -> int:
    """Return what a wholly lit slot counts for: 1 if the slots are hard, and 16 if soft."""
    return STEPS if is_soft(slots) else 1


def _may_lock(most: Integers, ones: Integers, zeros: Integers, unit: int) -> Flags:
    """Return which pairs of sums could lock, by the table `most` from `most_lit_zeros`.

    Fractions of a soft slot are rounded in favour of a lock, so that none is missed.
    """
    return zeros // unit <= most.take((ones + (unit - 1)) // unit, mode="clip")


class MarkerEvidence:
    """A correlator that compares frames with the marker of one scheme."""

    def __init__(self, scheme: Scheme) -> None:
        self.rule = rule = SyncRule.of(scheme)
        self._n = n = scheme.frame_slots
        self._ones, self._zeros = scheme.ones, scheme.zeros
        self._marker = np.array(self._ones + self._zeros)
        self._signs = np.repeat(np.array([-1, 1], np.float32), [rule.ones, rule.zeros])
        self._reader = MarkerReader(n, scheme.zeros, scheme.ones)
        self._weights = np.array([rule.one_weight, rule.one_weight - STEPS], np.int64)
        """A shift's score, in sixteenths, for each count under its ones and under its zeros."""
        indexed = n * len(self._marker) <= _MOST_INDEXED
        self._shifted = (self._marker[:, np.newaxis] + np.arange(n)) % n if indexed else None
        # Ones and zeros are tested alternately, so that a wrong position fails early whether the
        # slots are mostly lit or mostly dark.
        turns = np.tile(np.r_[: rule.ones, : rule.zeros], rule.cue).argsort(kind="stable")
        trigger = (n * np.arange(rule.cue)[:, np.newaxis] + self._marker).ravel()
        self._trigger_slots, self._trigger_lit = (
            trigger[turns],
            np.tile(self._signs < 0, rule.cue)[turns],
        )
        self._trigger = PatternFinder(self._trigger_slots, self._trigger_lit)
        self.levels = BlindLevels(scheme)

    def mismatches(self, frames: Slots, levels: Levels) -> Integers:
        """Return each frame's dark ones and lit zeros, in sixteenths."""
        if not is_soft(frames):
            return STEPS * self._reader.mismatches(frames)
        marker = quantize(frames.T[self._marker], *levels)
        return (
            np.asarray(self._signs.dot(marker.astype(np.float32)), np.int64)
            + self.rule.ones * STEPS
        )

    def contrasts(self, frames: Slots, levels: Levels) -> Integers:
        """Return each frame's contrast, on the scale of a `Window` of one frame."""
        marker, ones = frames[:, self._marker], self.rule.ones
        marker = (quantize(marker, *levels) if is_soft(marker) else marker).astype(np.int64)
        return np.asarray(
            marker[:, :ones].sum(1) * self.rule.zeros - marker[:, ones:].sum(1) * ones
        )

    def window(self, slots: Slots) -> Window:
        """Add up the frames in `slots` slot by slot, and score the marker at every shift."""
        rule, n = self.rule, self._n
        counts, levels = self._counts(slots)
        sums = np.add.reduce(counts.reshape(-1, n), axis=0, dtype=np.int64)
        if self._shifted is None:
            totals = self._correlate(sums[np.newaxis])[..., 0]
        else:
            totals = np.add.reduceat(sums[self._shifted], [0, rule.ones])
        scores = self._weights.dot(totals)
        best = int(scores.argmax())
        top, scores[best] = scores.item(best), _LOWEST_SCORE
        under = sums.take(self._marker + best, mode="wrap")
        ones, zeros = totals.item(0, best), totals.item(1, best)
        return Window(
            rule=rule,
            frames=len(slots) // n,
            unit=unit_of(slots),
            best=best,
            lead=top - scores.item(scores.argmax()),
            ones=ones,
            zeros=zeros,
            squares=int(under.dot(under)),
            data=int(np.add.reduce(sums)) - ones - zeros,
            data_slots=n - len(self._marker),
            contrast_at_zero=totals.item(0, 0) * rule.zeros - totals.item(1, 0) * rule.ones,
            levels=levels,
        )

    def candidate_blocks(self, slots: Slots) -> Flags:
        """Return, for each block of a hunt, whether a window that ends with it could lock.

        This is a quick screen: it may pass a window that does not lock, but never rejects one that
        does. `slots` must begin at the start of a tile.
        """
        rule, unit = self.rule, unit_of(slots)
        blocks = self._counts(slots)[0].reshape(-1, rule.window, self._n)
        found = np.zeros(len(blocks), np.bool_)
        if not blocks.max(initial=0):
            return found
        # `einsum` is much quicker here than `sum`, which works on one short row at a time.
        sums = np.einsum("bfs->bs", blocks if unit == 1 else blocks.astype(np.uint16))
        small = (rule.longest * max(rule.ones, rule.zeros) + 1) * unit <= 1 << 16
        sums = sums.astype(np.uint16 if small else np.uint32)
        sizes = [length // rule.window for length in rule.block_lengths]
        tiles = [sums] + [
            np.einsum("tbs->ts", sums[: len(sums) // size * size].reshape(-1, size, self._n))
            for size in sizes[1:]
        ]
        totals, first = self._correlate(np.concatenate(tiles)), 0
        # Most noise fails even with the best ones and the best zeros of different shifts.
        most_ones, least_zeros = totals[0].max(axis=0), totals[1].min(axis=0)
        for size, tile in zip(sizes, tiles, strict=True):
            most, rows = most_lit_zeros(rule, size * rule.window), slice(first, first + len(tile))
            near = np.flatnonzero(_may_lock(most, most_ones[rows], least_zeros[rows], unit))
            if len(near):
                one, zero = totals[:, :, first + near]
                scores = self._weights[0] * one + self._weights[1] * zero
                best = scores.argmax(axis=0), np.arange(len(near))
                found[size * near + size - 1] |= _may_lock(most, one[best], zero[best], unit)
            first += len(tile)
        return found

    def first_trigger(self, slots: Slots) -> int | None:
        """Return the first slot at which `rule.cue` whole frames with error-free markers begin."""
        count = len(slots) - self.rule.cue * self._n + 1
        if count <= 0:
            return None
        if is_soft(slots):
            return self._first_soft_trigger(slots, count)
        return self._trigger.first(slots.view(np.bool_), count)

    def _first_soft_trigger(self, slots: Slots, count: int) -> int | None:
        """Return the first trigger among soft slots, whose levels are not known yet.

        Soft markers are error-free if the level halfway between the mean of their ones and the mean
        of their zeros parts all the ones from all the zeros. Few places have even their dimmest
        one above their brightest zero, so that quicker test comes first.
        """
        dimmest_one, brightest_zero = np.full((2, count), [[np.inf], [-np.inf]], slots.dtype)
        starts = None
        for compared, (slot, lit) in enumerate(
            zip(self._trigger_slots, self._trigger_lit, strict=True), 1
        ):
            values = slots[slot : slot + count] if starts is None else slots[starts + slot]
            if lit:
                np.minimum(dimmest_one, values, out=dimmest_one)
            else:
                np.maximum(brightest_zero, values, out=brightest_zero)
            if compared % _FIRST_TRIGGER_SLOTS == 0 or compared == len(self._trigger_slots):
                fits = np.flatnonzero(dimmest_one > brightest_zero)
                if not len(fits):
                    return None
                starts = fits if starts is None else starts[fits]
                dimmest_one, brightest_zero = dimmest_one[fits], brightest_zero[fits]
        assert starts is not None
        with np.errstate(all="ignore"):
            ones, zeros = (
                slots[starts[:, np.newaxis] + self._trigger_slots[chosen]].mean(axis=1)
                for chosen in (self._trigger_lit, ~self._trigger_lit)
            )
            halfway = (ones + zeros) / 2
        triggers = starts[(dimmest_one > halfway) & (halfway > brightest_zero)]
        return int(triggers[0]) if len(triggers) else None

    def _counts(self, slots: Slots) -> tuple[Bits, Levels]:
        """Return the slots as whole numbers, and the levels at their end.

        Soft slots are quantized between their own levels. Whole blocks are measured one by one, so
        that a long window follows a fade and a block counts the same in every window.
        """
        if not is_soft(slots) or not len(slots):
            return np.asarray(slots, np.uint8), Levels()
        block = self.rule.window * self._n
        rows = slots.reshape(-1, len(slots) if len(slots) % block else block)
        dark, amplitude = self.levels.of_rows(rows)
        return quantize(rows, dark, amplitude), Levels(dark.item(-1), amplitude.item(-1))

    def _correlate(self, sums: Integers) -> Integers:
        """Return the cyclic correlation of each row of `sums` with the ones and with the zeros.

        The result's axes are the set (ones, then zeros), the shift and the row.
        """
        n = self._n
        twice = np.empty((2 * n, len(sums)), sums.dtype)
        twice[:n] = sums.T
        twice[n:] = twice[:n]
        totals = np.zeros((2, n, len(sums)), sums.dtype)
        for total, slots in zip(totals, (self._ones, self._zeros), strict=True):
            if len(slots) > _MOST_SLOTS_ADDED:
                marker = np.bincount(slots, minlength=n)
                total[:] = np.rint(cyclic_correlation(sums, marker).T)
            else:
                for slot in slots:
                    total += twice[slot : slot + n]
        return totals
