"""This synchronizer finds symbol boundaries from the darkness of the guard slots alone.

One symbol says little, because most of its data slots are dark too. The stream is therefore cut
into blocks of `rule.window` frames, and each block is added up slot by slot. At the end of a block,
every window made of the latest blocks is fitted with two rates of light: one for the guard slots at
the darkest shift, and one for the other slots. The shortest window decides in which the two rates
surely differ, and in which that shift is surely darker than every other.

A window that confirms the lock may still hold a slip near its end, so only the frames before it are
delivered. The receiver thus runs one or two blocks behind a clean stream.
"""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Floats, Slots, is_soft
from ppmlink.modem.levels import BlindLevels, quantize
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import Aligned, Event, Lock, LockedSpan, SlotBuffer
from ppmlink.modem.sync_rule import STEPS, SyncRule

# A window decides if it has these log-likelihood ratios, in nats: first that guard slots are there
# at all, and then of the darkest shift over the next. The end of a recording settles for less.
_DECIDING_NATS, _LAST_DECIDING_NATS = (25, 12), (14, 4)
# The signal has gone if a window that should be long enough to decide shows less than this.
_GONE_NATS = 1
# Around a slip, frames are dropped until this many more pulses favour one alignment than the other.
_SLIP_MARGIN_PULSES = 2


class _Verdict(NamedTuple):
    """The shortest window that decides: its length in blocks, and its darkest shift."""

    blocks: int
    shift: int


class GuardSynchronizer(SlotBuffer):
    """The synchronizer for `sync.kind = "guard"`. How the stream is cut up does not matter to it.

    With `scale`, it delivers soft frames with dark at 0 and lit at 1.
    """

    def __init__(self, scheme: Scheme, *, scale: bool) -> None:
        super().__init__(scheme)
        self.rule = rule = SyncRule.of(scheme)
        self._block, self._most_blocks = rule.window * self._n, rule.longest // rule.window
        self._data_slots, self._guard_slots = scheme.symbol_slots, scheme.guard_slots
        self._blind, self._scale = BlindLevels(scheme), scale
        self.gap(0)

    @property
    def state(self) -> tuple[int, ...]:
        """The internal state, which together with `settled` determines all future output."""
        history = zlib.crc32(self._sums.tobytes())
        return self.locked, self._examined - self.position, history

    def gap(self, lost_slots: int) -> None:
        """Note that slots were lost here. Waiting slots are dropped, and hunting starts again."""
        self._advance(len(self._pending) + lost_slots)
        self.locked, self._examined = False, self.position
        self._sums: Floats = np.empty((0, self._n))
        """The light in each slot of a frame, summed over each recent block, newest first."""
        self._levels = 0.0, 1.0
        """The dark level and the pulse amplitude of soft slots, in the last window that decided."""

    def feed(self, slots: ArrayLike) -> Aligned:
        """Take more slots, and return all that can be decided so far."""
        self._append(slots)
        found = Aligned()
        while self._examined + self._block <= self.position + len(self._pending):
            self._examine(self.rule.window, found)
        return found

    def flush(self) -> Aligned:
        """End a recording: decide on the frames that still wait for more evidence."""
        found, end = Aligned(), self.position + len(self._pending)
        self._examine((end - self._examined) // self._n, found, last=True)
        if self.locked:
            self._deliver_until(self._signal_end(end), found)
            if len(self._pending) >= self._n:
                self._lose(found)
        return found

    def _examine(self, frames: int, found: Aligned, *, last: bool = False) -> None:
        """Add a block of `frames` frames to the history, and act on what the windows show."""
        n, start = self._n, self._examined - self.position
        block = self._pending[start : start + frames * n]
        light = self._light(block, self._blind.of(block) if is_soft(block) and frames else (0, 1))
        self._sums = np.vstack([light.sum(axis=0), self._sums[: self._most_blocks - 1]])
        self._examined += frames * n
        lengths = np.maximum(frames + self.rule.window * np.arange(len(self._sums)), 1)
        held = (self.position - self._examined) % n
        verdict, held_nats = self._judge(lengths, held, last=last)
        slipped = verdict is not None and verdict.shift != held
        long_enough = lengths * held_nats[-1] >= _DECIDING_NATS[0] * lengths[-1]
        long_enough[-1] = True
        if self.locked and not slipped and (held_nats[long_enough] < _GONE_NATS).any():
            self._deliver_until(self._signal_end(self._examined), found)
            self._lose(found)
            verdict, self._sums = None, self._sums[:1]
        if verdict is None:
            kept = self._examined - len(self._sums) * self._block
            if self.locked:
                self._deliver_until(kept, found)
            elif not self._sums.any() and not last:  # Darkness need not wait for a longer window.
                self._advance(max(0, self._examined - n - self.position))
            else:
                self._advance(max(0, kept - self.position))
            return
        first = self._examined - int(lengths[verdict.blocks - 1]) * n
        window = self._pending[max(0, first - self.position) : self._examined - self.position]
        if is_soft(window):
            self._levels = self._blind.of(window)
        if self.locked and slipped:
            self._follow_slip((verdict.shift - held) % n, found)
            self._sums = self._sums[: verdict.blocks]
        if not self.locked:
            self._advance((self._examined + verdict.shift - self.position) % n)
            contrasts = self._contrasts(self._examined)
            usual = contrasts[-int(lengths[verdict.blocks - 1]) :].mean()
            self._advance(n * int(np.append(0, contrasts - usual / 4).cumsum().argmin()))
            found.events.append(Lock.at(self.position, self._examined - self.position))
        self.locked = True
        self._deliver_until(first, found)

    def _judge(self, lengths: Slots, held: int, *, last: bool) -> tuple[_Verdict | None, Floats]:
        """Fit the windows of `lengths` frames.

        Return the verdict if there is one, and each window's evidence of guard slots at shift
        `held`.
        """
        from scipy.special import logit, rel_entr

        sums, n, data = self._sums.cumsum(axis=0), self._n, self._data_slots
        running = np.hstack([sums, sums]).cumsum(axis=1)
        in_guard = running[:, n - 1 : -1] - running[:, data - 1 : data - 1 + n]
        darkest, second = np.partition(in_guard, 1, axis=1).T[:2]
        total = running[:, n - 1]
        # The first row is for the darkest shift, and the second for the shift that is held.
        guard_light = np.array([darkest, in_guard[:, held]])
        light = np.array([guard_light, total - guard_light])
        slots = np.outer([self._guard_slots, data], lengths)[:, np.newaxis]
        mean = total / (n * lengths)
        nats = rel_entr(light, slots * mean) + rel_entr(slots - light, slots * (1 - mean))
        # Half a count is added to each rate, so that perfect darkness has finite odds.
        guard_odds, data_odds = logit((light + 0.5) / (slots + 1))
        present = np.where(guard_light < total * self._guard_slots / n, nats.sum(axis=0), 0)
        lead = (second - darkest) * (data_odds - guard_odds)[0]
        least_present, least_lead = _LAST_DECIDING_NATS if last else _DECIDING_NATS
        decides = (present[0] >= least_present) & (lead >= least_lead)
        row = int(decides.argmax())
        return _Verdict(row + 1, int(in_guard[row].argmin())) if decides[row] else None, present[1]

    def _follow_slip(self, slots: int, found: Aligned) -> None:
        """Drop a lock whose frames have come to begin `slots` later, and find where they moved.

        The frames between the last sign of the old alignment and the first of the new are lost.
        """
        old, new = (self._split(self._examined, skip)[1] for skip in (0, slots))
        against_old = np.append(0, old[: len(new)] - new).cumsum()
        plausible = against_old <= against_old.min() + _SLIP_MARGIN_PULSES
        likeliest = self.position + self._n * np.flatnonzero(plausible)
        self._deliver_until(int(likeliest[0]), found)
        self._lose(found)
        self._advance(int(likeliest[-1]) - self.position)

    def _signal_end(self, end: int) -> int:
        """Return the likeliest slot, up to `end`, at which the signal that was locked to stops."""
        contrasts = self._contrasts(end)
        usual = contrasts[: self.rule.window].mean() if len(contrasts) else 0
        excess = np.append(0, contrasts - max(usual / 4, 1 / STEPS)).cumsum()
        return self.position + self._n * int(excess.argmax())

    def _contrasts(self, end: int) -> Floats:
        """Return the light of each waiting frame's data slots, less what its guard predicts."""
        in_data, in_guard = self._split(end)
        return in_data - in_guard * (self._data_slots / self._guard_slots)

    def _split(self, end: int, skip: int = 0) -> tuple[Floats, Floats]:
        """Return the light in the data slots and in the guard slots of each waiting frame.

        The frames begin `skip` slots into the buffer, and stop by slot `end` of the stream.
        """
        light = self._light(self._pending[skip : end - self.position], self._levels)
        return light[:, : self._data_slots].sum(axis=1), light[:, self._data_slots :].sum(axis=1)

    def _light(self, slots: Slots, levels: tuple[float, float]) -> Floats:
        """Return the whole frames in `slots`, one to a row, with each slot from 0 to 1."""
        frames = slots[: len(slots) // self._n * self._n].reshape(-1, self._n)
        return quantize(frames, *levels) / STEPS if is_soft(frames) else frames.astype(np.float64)

    def _deliver_until(self, end: int, found: Aligned) -> None:
        frames = self._frames()[: max(0, end - self.position) // self._n]
        self._deliver(frames, found)
        if len(frames) and self._scale and is_soft(frames):
            dark, amplitude = self._levels
            found.spans[-1] = LockedSpan(found.spans[-1][0], (frames - dark) / (amplitude or 1))

    def _lose(self, found: Aligned) -> None:
        found.events.append(Event("loss", self.position))
        self.locked = False
