"""The latest received signal, reduced to what the live page draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats, Slots
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import SyncRule
from ppmlink.modem.sync_scores import sync_scores
from ppmlink.scoring.reference.alignment import Alignment

_ROWS, _MOST_COLUMNS = 8, 64
_EYE_SLOTS, _EYE_SAMPLES = 160, 2400
# Timing recovery hands over slots up to 82,000 slots late, at up to 25 samples a slot.
_KEPT_SAMPLES = 1 << 21
_KEPT_SLOTS = 1 << 14
# Soft slots arrive in steps of thousands. Each picture plays this share of those not yet shown.
_PLAYED_SHARE = 0.1


class SignalView:
    """Keeps a bounded tail of one run's slots and samples."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._n = scheme, scheme.frame_slots
        self._window_slots = SyncRule.of(scheme).window * self._n
        self._is_marker = np.zeros(self._n, np.uint8)
        self._is_marker[[*scheme.ones, *scheme.zeros]] = 1
        self._slots: Slots = np.zeros(0, np.uint8)
        self._end = self._shown = 0
        self._alignment: Alignment | None = None
        self._expected = np.zeros(0, np.int8)
        """What each kept slot should have been, or -1 where that is not known."""
        self._centres: Floats = np.zeros(0)
        """Where each of the latest soft slots lies among the samples."""
        self._ring = np.zeros(_KEPT_SAMPLES, np.uint16)
        self._sample_count = 0

    def add_slots(self, slots: Slots, end: int, alignment: Alignment | None) -> None:
        """Take the slots before slot `end`. Those before a gap are forgotten."""
        kept = _KEPT_SLOTS + self._window_slots
        joined = end - len(slots) == self._end
        slots = slots[-kept:]
        expected = np.full(len(slots), -1, np.int8)
        if alignment is not None and (first := max(end - len(slots), alignment.earliest)) < end:
            expected[first - end :] = alignment.slots(first, end)
        if joined:
            slots = np.concatenate([self._slots, slots])[-kept:]
            expected = np.concatenate([self._expected, expected])[-kept:]
        self._slots, self._expected = slots.copy(), expected
        self._end, self._alignment = end, alignment

    def add_samples(self, samples: NDArray[Any], centres: Floats) -> None:
        """Take ADC samples, and the centres of the next slots, counted from the samples' end."""
        self._ring.put(self._sample_count + np.arange(len(samples)), samples, mode="wrap")
        self._sample_count += len(samples)
        if len(centres):
            fresh = centres + self._sample_count
            self._centres = np.concatenate([self._centres, fresh])[-_KEPT_SLOTS:]

    def picture(self) -> dict[str, Any] | None:
        """Return the latest frames, scores and waveform, or None if too few slots have come."""
        n, first = self._n, self._end - len(self._slots)
        if len(self._slots) < 2 * n:
            return None
        stop = self._end
        if len(self._centres):
            stop = max(self._shown, min(first + self._window_slots + 2 * n, stop))
            stop += round((self._end - stop) * _PLAYED_SHARE)
        self._shown = stop = min(stop, self._end)
        start = max(first, stop - self._window_slots)
        scores = np.roll(
            sync_scores(self._scheme, self._slots[start - first : stop - first]), start
        )
        origin = int(scores.argmax()) if self._alignment is None else self._alignment.origin
        stop -= (stop - origin) % n
        return {
            "scores": scores.round(3).tolist(),
            "rows": self._rows(stop - first),
            "waveform": self._waveform(self._end - stop),
        }

    def _rows(self, stop: int) -> list[str]:
        """Return the frames that end at index `stop`, in rows with a digit for each slot.

        A digit adds 1 if the slot is lit, 2 if it belongs to the marker, and 4 if it is wrong.
        """
        n = self._n
        rows_a_frame = -(-n // _MOST_COLUMNS)
        columns = -(-n // rows_a_frame)
        frames = max(1, min(_ROWS // rows_a_frame, stop // n))
        part = slice(stop - frames * n, stop)
        lit, expected = self._slots[part] > 0.5, self._expected[part]
        digits = lit + 2 * np.tile(self._is_marker, frames) + 4 * (expected == ~lit)
        text = "".join(map(str, digits.tolist()))
        whole = [text[at : at + n] for at in range(0, len(text), n)]
        return [it[at : at + columns] for it in whole for at in range(0, n, columns)][: 2 * _ROWS]

    def _waveform(self, slots_back: int) -> dict[str, list[float]] | None:
        """Return the samples that end `slots_back` slots ago, each with its time in slots."""
        centres = self._centres[: max(0, len(self._centres) - slots_back)][-_EYE_SLOTS:]
        if len(centres) < 2 or centres[0] < max(0, self._sample_count - _KEPT_SAMPLES):
            return None
        indices = np.arange(np.ceil(centres[0]), centres[-1], dtype=np.int64)[-_EYE_SAMPLES:]
        times = np.interp(indices, centres, np.arange(len(centres)))
        levels = self._ring.take(indices, mode="wrap")
        return {"times": times.round(2).tolist(), "levels": levels.tolist()}
