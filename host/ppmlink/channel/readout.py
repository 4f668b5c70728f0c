"""These readers turn a waveform into one value per slot, as a board's timing recovery does.

Slot k of the waveform starts near time k. The model keeps each value with the slot that it came
from, so it never slips. The readers estimate how often a real receiver would.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, Floats, Integers
from ppmlink.channel import noise
from ppmlink.channel.receiver import Sampling
from ppmlink.channel.waveform import TIMES_AT_ONCE, Comparator, Waveform
from ppmlink.recovery.timing import APERTURES, SlotRecovery, running_sums, slot_means
from ppmlink.voltages import ADC_STEPS, SUPPLY_V

# A first sample of this many slots finds the phases that the clock takes. A second gives their
# probabilities. Its error is shared by all slots, so it must be small beside their own scatter.
_PILOT_SLOTS = 4096
_SECOND_PILOT_SLOTS, _SLOTS_PER_PILOT_SLOT = 16_384, 8
_RARE_PHASE = 1e-2
# The clock wanders by steps, so it keeps about the same phase for this long.
_STEADY_SLOTS = 16
_NEVER = 1e-9
_MOST_DELAY_SLOTS = 8
# The trial of the ADC's timing recovery is this many times as long as the recovery's latency. It
# is extended only over a waveform that is longer again by the second factor.
_TRIAL_LATENCIES, _LEAST_TRIALS = 2.4, 3
# The trial's first slots are left out, since the recovery has seen nothing before them.
_UNSETTLED_SLOTS = 1024
# A trial is steady if its timing stays within this range, in slots, and if one gain and one offset
# give its values to within this RMS error, in pulse amplitudes.
_STEADY_TIMING_SLOTS, _STEADY_LEVEL = 0.25, 0.02


class Readout(NamedTuple):
    """A readout holds the slots, and an estimate of how often a real receiver would slip."""

    values: Bits | NDArray[np.float32]
    slips_per_slot: float


def read_comparator(
    comparator: Comparator, sent: Bits, sampling: Sampling, drift: float, rng: np.random.Generator
) -> Readout:
    """Return hard decisions. The receiver's clock gains `drift` slots in each slot.

    After a dark slot, the board's `recover` program looks at the comparator where a rising edge
    belongs. Light there moves the clock one step earlier, even if the pulse has ended by the time
    that the slot is read. Light that comes only after the look moves it one step later. The phase
    is therefore a random walk, and the chances of each step, counted on a sample of slots, give
    its distribution and how often it escapes into the next slot.
    """
    count = round(1 / sampling.step)

    def step_chances(places: Integers, slots: int) -> Floats:
        """Return two rows: the chances of an early and of a late step at each of these phases."""
        pilot, shares = _pilot_slots(groups, slots, rng)
        looks, chances = (places[:, None] + 0.5) / count, np.zeros((2, len(places)))
        reads, size = looks + sampling.phase, 2 * TIMES_AT_ONCE // len(places)
        # Times that lie in the same slot are quicker to read together.
        for slot, first in itertools.product(np.unique(reads // 1), range(0, len(pilot), size)):
            rows, some = reads[:, 0] // 1 == slot, slice(first, first + size)
            before, at_look, at_read = (
                comparator.read(times[rows], pilot[some]) for times in (reads - 1, looks, reads)
            )
            chances[:, rows] += (
                np.array([at_look > before, at_read > (before | at_look)]) @ shares[some]
            )
        return chances

    def settle(early: Floats, late: Floats) -> tuple[Integers, Floats, float]:
        # Drift is steady: it cancels steps against it before it adds steps of its own.
        if drift > 0:
            late, early = _add_drift(late, early, drift * count)
        else:
            early, late = _add_drift(early, late, -drift * count)
        return _phase_distribution(late + _NEVER, early + _NEVER)

    groups = _pilot_groups(sent)
    steps = step_chances(np.arange(count), _PILOT_SLOTS)
    offsets, chances, _ = settle(*steps)
    usual = offsets[chances > _RARE_PHASE]
    places = np.arange(usual[0] - 1, usual[-1] + 2)[:count] % count
    larger = max(_SECOND_PILOT_SLOTS, len(sent) // _SLOTS_PER_PILOT_SLOT)
    steps[:, places] = step_chances(places, larger)
    offsets, chances, slips_per_slot = settle(*steps)
    phases = (offsets + 0.5) / count + sampling.phase

    pilot = _pilot_slots(groups, _PILOT_SLOTS, rng)[0]
    rises = sent[pilot] > sent[pilot - 1]
    seen = comparator.read(
        phases[chances.argmax()] + np.arange(-2, _MOST_DELAY_SLOTS)[:, None], pilot
    )
    delay = int(((seen[1:] > seen[:-1]) & rises).sum(axis=1).argmax()) - 1
    drawn = rng.choice(phases + delay, -(-len(sent) // _STEADY_SLOTS), p=chances)
    starts, within = drawn + _STEADY_SLOTS * np.arange(len(drawn)), np.arange(_STEADY_SLOTS)
    # The slots are read a piece at a time, so that their times stay in the processor's cache.
    pieces = np.array_split(starts, -(-len(sent) // TIMES_AT_ONCE))
    values = np.concatenate([comparator.read(piece, within[:, None]).T for piece in pieces])
    return Readout(values.ravel()[: len(sent)].view(np.uint8), slips_per_slot)


def _pilot_groups(sent: Bits) -> list[Integers]:
    """Return the indices of the slots beside rising edges, and those of the other slots."""
    rises = sent > np.roll(sent, 1)
    beside = rises | np.roll(rises, 1) | np.roll(rises, -1)
    return [group for group in map(np.flatnonzero, (beside, ~beside)) if group.size]


def _pilot_slots(
    groups: list[Integers], slots: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """Return a sample of slot indices, and the fraction of all slots that each represents.

    Each group gives an equal part of the sample, so that it holds enough rising edges however long
    the runs of equal slots are.
    """
    size, total = slots // len(groups), sum(group.size for group in groups)
    places = (np.arange(size) + rng.random(size)) / size
    pilot = np.concatenate([group.take((places * group.size).astype(np.intp)) for group in groups])
    return pilot, np.repeat([group.size / total / size for group in groups], size)


def _add_drift(against: Floats, along: Floats, steps: float) -> tuple[Floats, Floats]:
    """Return the probabilities of a step against and along a drift of `steps` steps per slot."""
    return np.maximum(against - steps, 0), along + np.maximum(steps - against, 0)


def _phase_distribution(up: Floats, down: Floats) -> tuple[NDArray[np.int64], Floats, float]:
    """Solve the random walk of the clock's phase, which lies on a ring of one slot.

    `up` and `down` are the probabilities of a step from each phase. Return the phases around the
    stable one, their stationary probabilities, and the rate per slot at which the walk goes all the
    way round, which is a slip.
    """
    count, push = len(up), up - down
    home = int(np.cumsum(push - push.mean()).argmax())
    turn = np.arange(count)
    sides, escapes = [], 0.0
    for way, out, back in ((-1, down, up), (1, up, down)):
        places = (home + way * turn) % count
        ratios = out[places[:-1]] / back[places[1:]]
        weights = np.exp(np.clip(np.cumsum(np.log(np.append(1, ratios))), -300, 300))
        escapes += 1 / float(np.sum(1 / (weights * out[places])))
        sides.append(weights[: count // 2])
    weights = np.concatenate([sides[0][:0:-1], sides[1]])
    offsets = home + np.arange(1 - count // 2, count // 2)
    return offsets, weights / weights.sum(), escapes / float(weights.sum())


def read_adc(
    waveform: Waveform,
    sent: Bits,
    sampling: Sampling,
    slot_rate_hz: float,
    drift: float,
    rng: np.random.Generator,
    *,
    steady: bool,
) -> Readout:
    """Return soft decisions, made by the timing recovery that a board's samples go through.

    A `steady` channel has no flicker, fades or blockage. The recovery would find the same timing
    and baseline all along it, so it searches only in a trial, and `_extend` does the rest.
    """
    step, ratio = sampling.adc_step, sampling.adc_samples * (1 + drift)
    recovery = SlotRecovery(
        sampling.adc_samples,
        sample_rate_hz=sampling.adc_samples * slot_rate_hz,
        duty=float(sent.mean()),
        full_scale=ADC_STEPS - step,
        resolution=step,
    )

    start = 1 / ratio - sampling.adc_lead  # This is the time of the first sample.

    def sample(first: int, end: int) -> NDArray[np.uint16]:
        volts = waveform.sampled(start + first / ratio, ratio, end - first)
        if waveform.circuit.adc_noise_v:
            volts += noise.gaussian(rng, waveform.circuit.adc_noise_v, len(volts))
        volts *= ADC_STEPS / SUPPLY_V
        return volts.clip(0, ADC_STEPS - 1, out=volts).astype(np.uint16) // step * step

    total = math.ceil(len(sent) * ratio)
    tried = min(total, round(_TRIAL_LATENCIES * recovery.latency_slots * ratio))
    trial = sample(0, tried)
    parts = [(recovery.feed(trial), recovery.last_centres)]
    if (
        steady
        and total >= _LEAST_TRIALS * tried
        and _is_steady(recovery, trial, parts[0][0], ratio)
    ):
        parts = list(_extend(recovery, ratio, len(sent), sample))
    else:
        for first in range(tried, total, TIMES_AT_ONCE):
            codes = sample(first, min(first + TIMES_AT_ONCE, total))
            parts.append((recovery.feed(codes), recovery.last_centres))
        parts.append((recovery.flush(), recovery.last_centres))
    values, centres = map(np.concatenate, zip(*parts, strict=True))
    times = start + centres / ratio

    usual = float(np.angle(np.exp(2j * np.pi * times[:: len(times) // _PILOT_SLOTS + 1]).sum()))
    # Each slot takes the value nearest to its usual time, so the next value takes over midway.
    takeovers = ((times[1:] + times[:-1]) / 2 + (1 - usual / (2 * np.pi))).astype(np.intp)
    nearest = np.bincount(takeovers.clip(0), minlength=len(sent)).cumsum()[: len(sent)]
    slips = np.count_nonzero(np.diff(nearest[2:-2]) != 1)
    values = values[nearest]
    weights = sent - np.float32(sent.mean())
    delay = int(
        np.argmax([values[k:] @ weights[: len(sent) - k] for k in range(_MOST_DELAY_SLOTS)])
    )
    return Readout(np.roll(values, -delay), slips / len(sent))


def _timing(recovery: SlotRecovery, ratio: float) -> Floats:
    """Return how many samples each settled slot of a trial lies after a multiple of `ratio`."""
    centres = recovery.last_centres
    return np.asarray(centres - ratio * np.arange(len(centres)))[_UNSETTLED_SLOTS:]


def _is_steady(
    recovery: SlotRecovery, trial: NDArray[np.uint16], values: NDArray[np.float32], ratio: float
) -> bool:
    """Return whether the recovery made `values` from the samples `trial` with nothing to follow.

    The timing must have stayed in place. Each value must be the mean of the samples within one
    aperture, with one gain and one offset, which shows that the baseline was flat.
    """
    if not recovery.strong or np.ptp(_timing(recovery, ratio)) > _STEADY_TIMING_SLOTS * ratio:
        return False
    sums, settled = running_sums(trial), slice(_UNSETTLED_SLOTS, None)
    for aperture in APERTURES:
        means = slot_means(sums, recovery.last_centres[settled], aperture * ratio)
        means -= means.mean()
        gain = float(means @ values[settled]) / (float(means @ means) or 1)
        if np.std(values[settled] - gain * means) < _STEADY_LEVEL:
            return True
    return False


def _extend(
    recovery: SlotRecovery,
    ratio: float,
    slots: int,
    sample: Callable[[int, int], NDArray[np.uint16]],
) -> Iterator[tuple[NDArray[np.float32], Floats]]:
    """Yield the values and centres of all slots, with a steady trial's timing errors repeated.

    The aperture and the levels are chosen afresh as often as on a board. Where two apertures are
    nearly tied, one choice for the whole waveform would make the error rate vary far too much.
    """
    centres = ratio * np.arange(slots) + np.resize(_timing(recovery, ratio), slots)
    for some in np.array_split(centres, math.ceil(slots / recovery.aperture_slots)):
        first = math.floor(some[0] - ratio)
        sums = running_sums(sample(first, math.ceil(some[-1] + ratio)))
        yield recovery.read_steady(sums, some - first), some


def read_middles(
    waveform: Waveform, slots: int, width: float, slot_rate_hz: float, samples: int
) -> Floats:
    """Return the mean voltage over the middle half of each slot, given perfect timing.

    Pulses are `width` slots long. A pole of time constant t delays the interval of that length
    which holds most of a pulse by t ln(2 - exp(-width / t)).
    """
    pole = waveform.circuit.pole_s * slot_rate_hz
    delay = pole * math.log(2 - math.exp(-width / pole)) if pole else 0.0
    middles = np.arange(slots) + width / 2 + delay
    offsets = ((np.arange(samples) + 0.5) / samples - 0.5) * min(width, 1) / 2
    return np.asarray(sum(waveform.volts(middles + offset) for offset in offsets) / samples)
