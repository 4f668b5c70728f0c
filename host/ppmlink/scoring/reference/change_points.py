"""Change-point detection: finding the slots at which an alignment starts and stops fitting.

Each slot adds a log-likelihood ratio to a running sum, which compares the alignment with unrelated
slots. The sum rises while the alignment holds and falls where it does not, so its turning points
are the most likely change points. On a clean link, one wrong slot outweighs about a frame of right
ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Flags, largest_rise
from ppmlink.scoring.reference.alignment import Alignment
from ppmlink.scoring.reference.locate import Probe

# This floor on the slot error rates keeps the logarithms finite. It caps the weight of one wrong
# slot at about 14 nats.
_LEAST_RATE = 1e-6
# A clock slip moves the stream by a slot or two; longer ones are found by correlation.
_NEAR_SLIPS = (1, -1, 2, -2)
# A slipped alignment must beat the old one by this log-likelihood ratio, which independent noise
# reaches once in 10^12.
_WIN_NATS = 28
# On a clean link 28 nats are only 3 slots, so a lead of this many slots is needed as well. The
# value is empirical: a lower one takes bursts for slips, and a higher one misses slips.
_LEAST_WIN_SLOTS = 8
# The slipped alignment must also beat unrelated slots by this log-likelihood ratio, which chance
# reaches about once in 10^6.
_FIT_NATS = 14


class SlotErrorRates(NamedTuple):
    """The shares of pulses that are missed and of dark slots that are lit."""

    miss: float
    false: float

    @property
    def contrast(self) -> float:
        """The chance of light in a pulse less that in a dark slot: 1 if clean, near 0 in noise."""
        # The floor keeps the monitor's margin, which is a divisor, above zero.
        return max(1 - self.miss - self.false, 0.01)


class AlignmentFit(NamedTuple):
    """An alignment, a slot up to which it is seen to hold, and the slot error rates there."""

    alignment: Alignment
    stop: int
    noise: SlotErrorRates


def fit_within(alignment: Alignment, probe: Probe) -> AlignmentFit:
    """Find the part of the probe that the alignment fits best, and measure the noise on it."""
    expected = alignment.slots(probe.start, probe.stop)
    part, noise = slice(0, len(expected)), _slot_error_rates(probe.lit, expected)
    # Slots that do not fit inflate the first estimate, and that blurs the first bounds.
    for _ in range(3):
        best = slice(0, len(expected))
        for same_marker in (True, False):
            fit = _cumulative_llr(alignment, probe, expected, noise, same_marker=same_marker)
            start, stop = largest_rise(fit[best.start : best.stop + 1])
            best = slice(best.start + start, best.start + stop)
        if best.start == best.stop or best == part:
            break
        part, noise = best, _slot_error_rates(probe.lit[best], expected[best])
    return AlignmentFit(alignment, probe.start + part.stop, noise)


def first_near_slip(
    old: Alignment, probe: Probe, noise: SlotErrorRates, *, by_payload: bool = False
) -> AlignmentFit | None:
    """Find the earliest slip of one or two slots, even if another undoes it a frame later.

    With `by_payload`, only the data slots count as evidence for the new alignment. The marker
    cannot tell a slip of one slot from a slip of a frame and a slot.
    """
    reach = max(_NEAR_SLIPS)
    around = old.slots(probe.start - reach, probe.stop + reach)
    old_right = around[reach:-reach] == probe.lit
    flip = max((1 - noise.contrast) / 2, _LEAST_RATE)
    needed = max(_LEAST_WIN_SLOTS, _WIN_NATS / math.log((1 - flip) / flip))
    slips = []
    for delay in _NEAR_SLIPS:
        expected = around[reach - delay :][: len(probe.lit)]
        lead = _cumulative((expected == probe.lit).view(np.int8) - old_right.view(np.int8))
        proven = lead - np.minimum.accumulate(lead) >= needed
        if proven.any():
            fit = _cumulative_llr(
                old.delayed(delay), probe, expected, noise, same_marker=by_payload
            )
            proven &= fit - np.minimum.accumulate(fit) >= _FIT_NATS
        if proven.any():
            slips.append(
                AlignmentFit(old.delayed(delay), probe.start + int(proven.argmax()), noise)
            )
    return min(slips, key=lambda slip: slip.stop, default=None)


def worst_part(alignment: Alignment, probe: Probe, noise: SlotErrorRates) -> Probe | None:
    """Return the span whose data fit the alignment worst, or None if noise can explain it."""
    expected = alignment.slots(probe.start, probe.stop)
    fit = _cumulative_llr(alignment, probe, expected, noise, same_marker=True)
    start, stop = largest_rise(-fit)
    part = Probe(probe.start + start, probe.lit[start:stop])
    return part if fit[start] - fit[stop] > _WIN_NATS else None


def locate_start(new: AlignmentFit, probe: Probe) -> int:
    """Return the slot from which `new` holds, in a probe that ends at `new.stop`."""
    expected = new.alignment.slots(probe.start, probe.stop)
    fit = _cumulative_llr(new.alignment, probe, expected, new.noise, same_marker=True)
    return probe.start + int(fit.argmin())


def locate_change(
    old: Alignment, noise: SlotErrorRates, new: AlignmentFit, probe: Probe
) -> tuple[int, int]:
    """The slots where `old` ends and where `new` starts, in a probe that ends at `new.stop`.

    What lies between them fits neither: inserted slots, or another slip.
    """
    before = old.slots(probe.start, probe.stop)
    after = new.alignment.slots(probe.start, probe.stop)
    lead = _cumulative((before == probe.lit).view(np.int8) - (after == probe.lit).view(np.int8))
    cuts = np.flatnonzero(lead == lead.max())
    marker_moved = (new.alignment.origin - old.origin) % old.scheme.frame_slots != 0
    old_fits, new_fits = [], []
    for same_marker in [True, False] if marker_moved else [True]:
        old_fit = _cumulative_llr(old, probe, before, noise, same_marker=same_marker)
        new_fit = _cumulative_llr(new.alignment, probe, after, new.noise, same_marker=same_marker)
        old_fits.append(old_fit[: cuts[-1] + 1])
        new_fits.append(-new_fit[cuts[0] :][::-1])  # backwards from the probe's end
    return probe.start + _peak(old_fits[0], old_fits[-1]), probe.stop - _peak(
        new_fits[0], new_fits[-1]
    )


def _peak(by_payload: NDArray[np.float64], by_all_slots: NDArray[np.float64]) -> int:
    """Return the index at which an alignment stops fitting, from two cumulative LLRs.

    The sum over all slots gives the sharper estimate, but the marker goes on fitting after a slip
    of whole frames. An earlier peak of the data slots' sum is therefore taken if it is clear.
    """
    peak = int(by_all_slots.argmax())
    earlier = int(by_payload[: peak + 1].argmax())
    return earlier if by_payload[earlier] - by_payload[peak] > _FIT_NATS else peak


def _slot_error_rates(lit: Flags, expected: Flags) -> SlotErrorRates:
    pulses = int(np.count_nonzero(expected))
    miss = np.count_nonzero(expected & ~lit) / max(pulses, 1)
    false = np.count_nonzero(lit & ~expected) / max(len(lit) - pulses, 1)
    return SlotErrorRates(*np.clip([miss, false], _LEAST_RATE, 1 - _LEAST_RATE).tolist())


def _cumulative(steps: NDArray[np.generic]) -> NDArray[np.float64]:
    """Return the array whose element i is the sum of the first i steps."""
    total = np.zeros(len(steps) + 1)
    np.cumsum(steps, dtype=np.float64, out=total[1:])
    return total


def _cumulative_llr(
    alignment: Alignment, probe: Probe, expected: Flags, noise: SlotErrorRates, *, same_marker: bool
) -> NDArray[np.float64]:
    """Return the cumulative log-likelihood ratio, in nats, of `expected` against unrelated slots.

    Both hypotheses pass through the same noise. With `same_marker`, the unrelated slots have their
    marker in the same place, so only the data slots count.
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
    return _cumulative(ratios.take(cases))
