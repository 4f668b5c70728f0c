"""Checking decoded frames against the noise that their own markers show.

A receiver that tolerates noise also locks on a signal that merely resembles its scheme, or on the
right signal at a multiple of its slot rate. The mismatches tell these cases apart. Noise strikes
every slot of a frame alike, whereas a wrong rate or scheme always spoils the same slots.

The marker's slots are known, so they are a sample of what the channel does to a lit and to a dark
slot. We send the decoded symbols through that sample and decode them again, which is a bootstrap.
It shows how many mismatches, ties and wrong symbols this noise would cause by itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Flags, Integers, Slots
from ppmlink.modem.decode import Decoder
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme
from ppmlink.scoring.tally import lit_slots

# An excess counts only beyond this many standard deviations of its sampling error.
_SIGMAS = 4.0
# The bootstrap repeats a short sample to this many symbols, which resolves an error rate of 1%.
_BOOTSTRAP_SYMBOLS = 2000
# A frame's noise is drawn from the markers of this many frames on each side, so it follows a fade.
_NEIGHBOUR_FRAMES = 30

# The limits below are empirical. Slow edges make errors depend on the neighbouring slots, so even
# a right decode departs somewhat from independent noise, and that must raise no alarm.
# Marker slots of one level may differ by this much in their error rates.
_MOST_MARKER_SPREAD = 0.4
# They may not differ at all if this share of the marker is wrong, as it is in a chance lock.
_POOR_MARKER = 0.18
# A symbol of another code differs in at least one slot, so half a slot a symbol divides the two.
_MOST_EXTRA_MISMATCHES = 0.5
# Far fewer mismatches a symbol are enough if they are ten times those that the noise causes.
_FEW_MISMATCHES, _FAR_BEYOND_NOISE = 0.05, 10
_MOST_EXTRA_TIES = 0.05
# Below this marker contrast, noise alone makes the synchronizer lose frames.
_LOCKING_CONTRAST = 0.6
# A recording may hold other signals too, but a chance lock leaves nearly all pulses unread.
_MOST_UNREAD_SHARE = 2 / 3

# A frame sample holds at most this many slots, which bounds the cost of the check.
_SAMPLE_SLOTS = 1 << 17
_LEAST_SAMPLE_FRAMES = 64
_TOO_SLOW = "the signal changes more slowly than these slots would"


@dataclass(frozen=True)
class Verdict:
    """The outcome of the check.

    Attributes:
        doubts: Each way in which the frames fit worse than their noise explains, as a clause.
        expected_ser: The share of symbols that the noise alone would make wrong.
    """

    doubts: tuple[str, ...] = ()
    expected_ser: float = 0.0


class FrameSample:
    """A bounded sample of frames, spread evenly over a recording of any length."""

    def __init__(self, frame_slots: int) -> None:
        self._room = max(_SAMPLE_SLOTS // frame_slots, _LEAST_SAMPLE_FRAMES)
        self._parts: list[tuple[Integers, Slots]] = []
        self._stride, self._seen, self._kept = 1, 0, 0

    def add(self, positions: Integers, frames: Slots) -> None:
        """Offer more frames, one to a row, with the slots at which they begin."""
        some = slice(-self._seen % self._stride, None, self._stride)
        self._parts.append((positions[some].copy(), frames[some].copy()))
        self._seen += len(frames)
        self._kept += len(self._parts[-1][0])
        while self._kept > self._room:
            positions, frames = (column[::2] for column in self._joined())
            self._parts, self._kept = [(positions, frames)], len(frames)
            self._stride *= 2

    def within(self, bounds: list[int]) -> Slots:
        """Return the frames that begin inside a span. `bounds` lists starts and ends by turns."""
        if not self._parts:
            return np.zeros((0, 0), np.uint8)
        positions, frames = self._joined()
        return frames.compress(np.searchsorted(bounds, positions, "right") % 2, axis=0)

    def _joined(self) -> tuple[Integers, Slots]:
        positions, frames = zip(*self._parts, strict=True)
        return np.concatenate(positions), np.concatenate(frames)


def check_frames(scheme: Scheme, frames: Slots, unread: tuple[int, int], pulses: int) -> Verdict:
    """Compare aligned frames, one to a row, with what the noise in their markers explains.

    `unread` gives the lit slots and all the slots that lie outside the decoded frames, and
    `pulses` gives the lit slots inside them.
    """
    if not (len(frames) and scheme.zeros):
        return Verdict()
    symbols, ties, wrong = _decode(scheme, frames)
    if not scheme.ones:  # Without lit marker slots, there is no noise to rebuild the frames from.
        clean = modulate(scheme, symbols).reshape(frames.shape)
        too_few_lone = 4 * _lone_slots(frames).sum() < _lone_slots(clean).sum()
        return Verdict((_TOO_SLOW,) * bool(too_few_lone))
    enough = min(_BOOTSTRAP_SYMBOLS // scheme.symbols_per_frame, _SAMPLE_SLOTS // frames.shape[1])
    rows = np.resize(np.arange(len(frames)), max(len(frames), enough))
    rebuilt = _resample(scheme, frames, symbols, rows)
    again, noise_ties, noise_wrong = _decode(scheme, rebuilt)
    missed, false = wrong[:, list(scheme.ones)], wrong[:, list(scheme.zeros)]
    # The noise is known only as well as the smaller half of the marker measures it.
    known = min(missed.size, false.size)
    doubts = []

    poor = missed.mean() + false.mean() > 2 * _POOR_MARKER
    if max(_significant_spread(missed), _significant_spread(false)) > (
        0 if poor else _MOST_MARKER_SPREAD
    ):
        doubts.append("the marker's mismatches keep to the same slots")

    # At a multiple of the true rate, each slot repeats its neighbour, so few stand alone.
    lone, noise_lone = _lone_slots(frames), _lone_slots(rebuilt)
    if _significant_excess(noise_lone, lone, lone.size) > lone.mean():
        doubts.append(_TOO_SLOW)

    data, noise_data = (errors[:, scheme.data_slots] for errors in (wrong, noise_wrong))
    extra = _significant_excess(data, noise_data, known) * scheme.symbol_slots
    far_beyond = data.mean() > _FAR_BEYOND_NOISE * noise_data.mean()
    if extra > (_FEW_MISMATCHES if far_beyond else _MOST_EXTRA_MISMATCHES):
        doubts.append("the symbols fit this scheme worse than its marker does")
    elif _significant_excess(ties, noise_ties, len(frames)) > _MOST_EXTRA_TIES:
        doubts.append(f"{ties.mean():.0%} of the symbols are ties")

    unread_pulses = unread[0] - float(false.mean()) * unread[1]
    lockable = 1 - missed.mean() - false.mean() > _LOCKING_CONTRAST
    if lockable and unread_pulses > _MOST_UNREAD_SHARE * (unread_pulses + pulses):
        doubts.append("most of the pulses lie outside the decoded frames")
    return Verdict(tuple(doubts), float(np.mean(again != symbols[rows])))


def _decode(scheme: Scheme, frames: Slots) -> tuple[Slots, Flags, Flags]:
    """Return the symbols, their ties, and the slots that differ from those symbols' own."""
    symbols, ties = Decoder(scheme).decode(frames)
    sent = modulate(scheme, symbols).reshape(frames.shape).view(np.bool_)
    return symbols, ties, lit_slots(frames) != sent


def _resample(scheme: Scheme, frames: Slots, symbols: Slots, rows: NDArray[np.intp]) -> Slots:
    """Rebuild the frames in `rows`, each slot from a nearby marker slot of the same level."""
    # The seed is fixed so that a recording always gets the same verdict.
    rng = np.random.default_rng(0)
    sent = modulate(scheme, symbols[rows]).reshape(len(rows), -1)
    width = min(2 * _NEIGHBOUR_FRAMES, len(frames))
    first = np.clip(rows - _NEIGHBOUR_FRAMES, 0, len(frames) - width)[:, None]
    place = first + width * rng.random(sent.shape)
    lit, dark = (
        frames[:, list(level)].take((place * len(level)).astype(np.intp), mode="clip")
        for level in (scheme.ones, scheme.zeros)
    )
    return np.where(sent, lit, dark)


def _lone_slots(frames: Slots) -> Flags:
    """Mark the slots that differ from both of their neighbours."""
    changes = np.diff(lit_slots(frames), axis=1)
    return changes[:, 1:] & changes[:, :-1]


def _significant_spread(wrong: Flags) -> float:
    """Return the range of the columns' error rates, or 0 if sampling error explains it."""
    rates = wrong.mean(axis=0)
    spread, pooled = float(np.ptp(rates)), float(rates.max() + rates.min()) / 2
    return spread if spread > _SIGMAS * math.sqrt(2 * pooled * (1 - pooled) / len(wrong)) else 0.0


def _significant_excess(seen: Flags, usual: Flags, usual_trials: int) -> float:
    """Return how far one rate exceeds another, or 0 if sampling error explains it."""
    rate, other = float(seen.mean()), float(usual.mean())
    variance = rate * (1 - rate) / min(seen.size, usual.size) + other * (1 - other) / usual_trials
    return rate - other if rate - other > _SIGMAS * math.sqrt(variance) else 0.0
