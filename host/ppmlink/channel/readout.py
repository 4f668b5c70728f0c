"""These readers turn a waveform into one value per slot, as a board's timing recovery does.

Slot k of the waveform starts near time k. The model keeps each value with the slot that it came
from, so it never slips. The readers estimate how often a real receiver would.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Bits, Floats, Integers
from ppmlink.channel import noise
from ppmlink.channel.receiver import Sampling
from ppmlink.channel.waveform import Comparator, Waveform
from ppmlink.recovery.timing import SlotRecovery
from ppmlink.voltages import ADC_STEPS, SUPPLY_V

# A sample of this many slots finds the phase at which the clock settles, to about 0.01 slot.
_PILOT_SLOTS = 4096
# The clock wanders by steps, so it keeps about the same phase for this long.
_STEADY_SLOTS = 16
_NEVER = 1e-9
_MOST_DELAY_SLOTS = 8
_SAMPLES_AT_ONCE = 1 << 18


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
    pilot, shares = _pilot_slots(sent, rng)
    looks = pilot + (np.arange(count)[:, None] + 0.5) / count
    reads = looks + sampling.phase
    after_dark, lit_at_look = ~comparator.read(reads - 1), comparator.read(looks)
    early = (after_dark & lit_at_look) @ shares
    late = (after_dark & ~lit_at_look & comparator.read(reads)) @ shares
    # Drift is steady: it cancels steps against it before it adds steps of its own.
    if drift > 0:
        late, early = _add_drift(late, early, drift * count)
    else:
        early, late = _add_drift(early, late, -drift * count)
    offsets, chances, slips_per_slot = _phase_distribution(late + _NEVER, early + _NEVER)
    phases = (offsets + 0.5) / count + sampling.phase

    usual, rises = pilot + phases[chances.argmax()], sent[pilot] > sent[pilot - 1]
    seen = comparator.read(usual + np.arange(-2, _MOST_DELAY_SLOTS)[:, None])
    delay = int(((seen[1:] > seen[:-1]) & rises).sum(axis=1).argmax()) - 1
    drawn = rng.choice(phases + delay, -(-len(sent) // _STEADY_SLOTS), p=chances)
    times = np.arange(len(sent)) + np.repeat(drawn, _STEADY_SLOTS)[: len(sent)]
    return Readout(comparator.read(times).view(np.uint8), slips_per_slot)


def _pilot_slots(sent: Bits, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """Return a sample of slot indices, and the fraction of all slots that each represents.

    Half of the sample lies beside rising edges, so that it holds enough of them however long the
    runs of equal slots are.
    """
    rises = sent > np.roll(sent, 1)
    beside = rises | np.roll(rises, 1) | np.roll(rises, -1)
    groups = [group for group in map(np.flatnonzero, (beside, ~beside)) if group.size]
    size = _PILOT_SLOTS // len(groups)
    pilot = np.concatenate([np.sort(rng.choice(group, size)) for group in groups])
    return pilot, np.repeat([group.size / len(sent) / size for group in groups], size)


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
) -> Readout:
    """Return soft decisions, made by the timing recovery that a board's samples go through."""
    step, ratio = sampling.adc_step, sampling.adc_samples * (1 + drift)
    recovery = SlotRecovery(
        sampling.adc_samples,
        sample_rate_hz=sampling.adc_samples * slot_rate_hz,
        duty=float(sent.mean()),
        full_scale=ADC_STEPS - step,
        resolution=step,
    )

    def time_of(samples: NDArray[Any]) -> Floats:
        return np.asarray((samples + 1) / ratio - sampling.adc_lead)

    parts, total = [], math.ceil(len(sent) * ratio)
    for first in range(0, total, _SAMPLES_AT_ONCE):
        volts = waveform.volts(time_of(np.arange(first, min(first + _SAMPLES_AT_ONCE, total))))
        if waveform.circuit.adc_noise_v:
            volts = volts + noise.gaussian(rng, waveform.circuit.adc_noise_v, len(volts))
        codes = np.clip(volts * (ADC_STEPS / SUPPLY_V), 0, ADC_STEPS - 1).astype(np.uint16)
        parts.append((recovery.feed(codes // step * step), recovery.last_centres))
    parts.append((recovery.flush(), recovery.last_centres))
    values, centres = map(np.concatenate, zip(*parts, strict=True))
    times = time_of(centres)

    usual = float(np.angle(np.exp(2j * np.pi * times[:: len(times) // _PILOT_SLOTS + 1]).sum()))
    wanted = np.arange(len(sent)) + usual / (2 * np.pi)
    nearest = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(np.intp)
    slips = np.count_nonzero(np.diff(nearest[2:-2]) != 1)
    values = values[nearest]
    weights = sent - np.float32(sent.mean())
    delay = max(range(_MOST_DELAY_SLOTS), key=lambda whole: np.roll(values, -whole) @ weights)
    return Readout(np.roll(values, -delay), slips / len(sent))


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
