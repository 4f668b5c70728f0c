"""Change-point detection: the slot at which an alignment starts and stops fitting.

Each slot adds its log-likelihood ratio to a running sum, and the sum's turning points are the
most likely change points. On a clean link one wrong slot outweighs a frame or so of right ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Flags, largest_rise
from ppmlink.scoring.reference.alignment import Alignment
from ppmlink.scoring.reference.locate import Probe

# Keeps the logarithms finite, and so caps what one wrong slot weighs at about 14 nats.
_LEAST_RATE = 1e-6
# A clock slip moves the stream by a slot or two; longer ones are found by correlation.
_NEAR_SLIPS = (1, -1, 2, -2)
# A slipped alignment must beat the old one by this: independent noise does so once in 10^12.
_WIN_NATS = 28
# On a clean link 28 nats are only 3 slots. Empirical: bursts taken for slips, against slips missed.
_LEAST_WIN_SLOTS = 8
# It must also fit in its own right by this, which unrelated slots do about once in 10^6.
_FIT_NATS = 14


class Noise(NamedTuple):
    """The shares of pulses that are missed and of dark slots that are lit."""

    miss: float
    false: float

    @property
    def contrast(self) -> float:
        """1 on a clean link, 0 where the slots say nothing."""
        # The floor keeps the monitor's margin, which is a divisor, above zero.
        return max(1 - self.miss - self.false, 0.01)


class Fit(NamedTuple):
    """An alignment, a slot up to which it is seen to hold, and the noise there."""

    alignment: Alignment
    stop: int
    noise: Noise


def fit_within(alignment: Alignment, probe: Probe) -> Fit:
    """Measure the noise on the part of the probe that the alignment fits best."""
    expected = alignment.slots(probe.start, probe.stop)
    part, noise = slice(0, len(expected)), _noise(probe.lit, expected)
    # Slots that do not fit inflate the first estimate, and that blurs the first bounds.
    for _ in range(3):
        best = slice(0, len(expected))
        for same_marker in (True, False):
            fit = _running_fit(alignment, probe, expected, noise, same_marker=same_marker)
            start, stop = largest_rise(fit[best.start : best.stop + 1])
            best = slice(best.start + start, best.start + stop)
        if best.start == best.stop or best == part:
            break
        part, noise = best, _noise(probe.lit[best], expected[best])
    return Fit(alignment, probe.start + part.stop, noise)


def first_near_slip(
    old: Alignment, probe: Probe, noise: Noise, *, by_payload: bool = False
) -> Fit | None:
    """The earliest slip of a slot or two, even if another undoes it a frame later.

    With `by_payload` the marker is no evidence, since a slip of a frame and a slot moves it alike.
    """
    reach = max(_NEAR_SLIPS)
    around = old.slots(probe.start - reach, probe.stop + reach)
    old_right = around[reach:-reach] == probe.lit
    flip = max((1 - noise.contrast) / 2, _LEAST_RATE)
    needed = max(_LEAST_WIN_SLOTS, _WIN_NATS / math.log((1 - flip) / flip))
    slips = []
    for delay in _NEAR_SLIPS:
        expected = around[reach - delay :][: len(probe.lit)]
        lead = _running((expected == probe.lit).view(np.int8) - old_right.view(np.int8))
        proven = lead - np.minimum.accumulate(lead) >= needed
        if proven.any():
            fit = _running_fit(old.delayed(delay), probe, expected, noise, same_marker=by_payload)
            proven &= fit - np.minimum.accumulate(fit) >= _FIT_NATS
        if proven.any():
            slips.append(Fit(old.delayed(delay), probe.start + int(proven.argmax()), noise))
    return min(slips, key=lambda slip: slip.stop, default=None)


def worst_part(alignment: Alignment, probe: Probe, noise: Noise) -> Probe | None:
    """The part of the probe whose payload fits the alignment least, if that is not just noise."""
    expected = alignment.slots(probe.start, probe.stop)
    fit = _running_fit(alignment, probe, expected, noise, same_marker=True)
    start, stop = largest_rise(-fit)
    part = Probe(probe.start + start, probe.lit[start:stop])
    return part if fit[start] - fit[stop] > _WIN_NATS else None


def locate_start(new: Fit, probe: Probe) -> int:
    """The slot from which `new` holds, in a probe that ends at `new.stop`."""
    expected = new.alignment.slots(probe.start, probe.stop)
    fit = _running_fit(new.alignment, probe, expected, new.noise, same_marker=True)
    return probe.start + int(fit.argmin())


def locate_change(old: Alignment, noise: Noise, new: Fit, probe: Probe) -> tuple[int, int]:
    """The slots where `old` ends and where `new` starts, in a probe that ends at `new.stop`.

    What lies between them fits neither: inserted slots, or another slip.
    """
    before = old.slots(probe.start, probe.stop)
    after = new.alignment.slots(probe.start, probe.stop)
    lead = _running((before == probe.lit).view(np.int8) - (after == probe.lit).view(np.int8))
    cuts = np.flatnonzero(lead == lead.max())
    marker_moved = (new.alignment.origin - old.origin) % old.scheme.frame_slots != 0
    old_fits, new_fits = [], []
    for same_marker in [True, False] if marker_moved else [True]:
        old_fit = _running_fit(old, probe, before, noise, same_marker=same_marker)
        new_fit = _running_fit(new.alignment, probe, after, new.noise, same_marker=same_marker)
        old_fits.append(old_fit[: cuts[-1] + 1])
        new_fits.append(-new_fit[cuts[0] :][::-1])  # backwards from the probe's end
    return probe.start + _peak(old_fits[0], old_fits[-1]), probe.stop - _peak(
        new_fits[0], new_fits[-1]
    )


def _peak(by_payload: NDArray[np.float64], by_all_slots: NDArray[np.float64]) -> int:
    """Where a fit ends. The marker sharpens the estimate, but still fits if a whole frame slips."""
    peak = int(by_all_slots.argmax())
    earlier = int(by_payload[: peak + 1].argmax())
    return earlier if by_payload[earlier] - by_payload[peak] > _FIT_NATS else peak


def _noise(lit: Flags, expected: Flags) -> Noise:
    pulses = int(np.count_nonzero(expected))
    miss = np.count_nonzero(expected & ~lit) / max(pulses, 1)
    false = np.count_nonzero(lit & ~expected) / max(len(lit) - pulses, 1)
    return Noise(*np.clip([miss, false], _LEAST_RATE, 1 - _LEAST_RATE).tolist())


def _running(steps: NDArray[np.generic]) -> NDArray[np.float64]:
    """`[i]` is the sum of the first i steps."""
    total = np.zeros(len(steps) + 1)
    np.cumsum(steps, dtype=np.float64, out=total[1:])
    return total


def _running_fit(
    alignment: Alignment, probe: Probe, expected: Flags, noise: Noise, *, same_marker: bool
) -> NDArray[np.float64]:
    """The log-likelihood ratio of `expected` against unrelated slots through the same noise.

    With `same_marker`, the unrelated slots have their marker in place, so only the data count.
    """
    scheme = alignment.scheme
    chance = np.full(1, scheme.duty)
    if same_marker:
        chance = np.zeros(scheme.frame_slots)
        chance[list(scheme.ones)] = 1
        chance[scheme.data_slots] = scheme.codewords.mean(axis=0)
        chance = np.roll(chance, alignment.origin - probe.start)
    if_sent = np.array([noise.false, 1 - noise.miss])
    if_unrelated = (noise.false + chance * (1 - noise.miss - noise.false))[:, None]
    ratios = np.log(np.hstack([(1 - if_sent) / (1 - if_unrelated), if_sent / if_unrelated]))
    cases = (2 * probe.lit.view(np.uint8) + expected.view(np.uint8)).astype(np.intp)
    if same_marker:
        cases += np.tile(4 * np.arange(len(chance)), len(cases) // len(chance) + 1)[: len(cases)]
    return _running(ratios.take(cases))
