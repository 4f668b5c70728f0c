"""Short experiments on a link: send a known pattern for some milliseconds and keep what arrives."""

import math
import secrets
from dataclasses import dataclass, replace

import numpy as np

from ppmlink.boards.boards import Link
from ppmlink.bringup import probe_signals
from ppmlink.bringup.probe_signals import Darkness, Pulse, StepResponse, Waveform
from ppmlink.device.downlink import Samples, StreamGap
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.polling import Polling
from ppmlink.device.protocol import Kind, Limit, RxMode
from ppmlink.device.session import Session
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import SampleClock, SlotClock
from ppmlink.errors import LinkError, option
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import DEFAULT_ORDER, Prbs, start_state
from ppmlink.modem.scheme import Scheme
from ppmlink.voltages import ADC_STEPS, SUPPLY_V

# An AC-coupled front end needs a millisecond to find the pattern's mean, and clock recovery needs
# some dozens of edges.
_SETTLE_S, _SETTLE_SLOTS = 1e-3, 300
# Slow ports raise the allowed start lag up to this, which the sender's queue must outlast.
_LATEST_START_S = 0.8
_ATTEMPTS = 5
_QUEUED_SLOTS = 8 * (Limit.QUEUE_BYTES - 2 * Limit.DATA_BYTES)
_LEVEL_SAMPLES = 2048
_GOLDEN_RATIO_PART = (math.sqrt(5) - 1) / 2

# 50 ms holds whole cycles of 100 Hz and of 120 Hz. The tone, 1053 Hz, is a harmonic of neither.
ADC_RATE_HZ, _ADC_SAMPLES = 20e3, 1000
_TONE_LIT, _TONE_SLOTS = 5, 19


@dataclass(frozen=True)
class Train:
    """A periodic pulse train, in which the first `lit` of every `period` slots are lit."""

    clock: SlotClock
    lit: int
    period: int

    @property
    def period_s(self) -> float:
        return self.period / self.clock.rate_hz


@dataclass(frozen=True)
class SlotCount:
    """Recovered slots, compared with those that were sent."""

    slots: int
    errors: int
    lit_share: float


def slot_errors(
    link: Link, setup: BoardSetup, scheme: Scheme, clock: SlotClock, slots: int
) -> SlotCount:
    """Send the scheme's test pattern, and count wrong slots before any decoding."""
    # Each count on a real board has a pattern of its own, which no neighbour can be sending.
    seed = secrets.randbits(31) if link.source == "board" else 0
    pattern = BoardPattern(state=start_state(DEFAULT_ORDER, seed))
    plan = RunPlan(scheme=scheme, clock=clock, send=pattern, receive=RxMode.SLOTS)
    seen, skipped, _ = receive_slots(link, setup, plan, slots)
    frames = (skipped + len(seen) + _SETTLE_SLOTS) // scheme.frame_slots + 1
    prbs = Prbs(pattern.order, pattern.state)
    sent = modulate(scheme, prbs.symbols(frames * scheme.symbols_per_frame, scheme.alphabet))
    return SlotCount(slots, probe_signals.least_errors(seen, sent), float(np.nanmean(seen)))


def receive_slots(
    link: Link, setup: BoardSetup, plan: RunPlan, slots: int
) -> tuple[Waveform, int, Session]:
    """Run `plan`. Return its slots, how many were skipped while it settled, and its session."""
    settle_s = max(_SETTLE_S, _SETTLE_SLOTS / plan.clock.rate_hz)
    for _ in range(_ATTEMPTS):
        with link.start(plan, setup) as session:
            skip = math.ceil((_sender_start_s(link, plan) + settle_s) * plan.clock.rate_hz)
            seen = _collect(session, skip, slots)
        if seen is not None:
            return seen, skip, session
    raise _overrun()


def pulse(link: Link, setup: BoardSetup, train: Train, duration_s: float) -> Pulse:
    """Send `train`, and return its typical pulse at the comparator, timed to a few nanoseconds."""
    clock_hz = link.rx.identity.clock_hz
    period_cycles = round(train.period_s * clock_hz)
    divider = spreading_divider(period_cycles, duration_s * clock_hz / _LEVEL_SAMPLES)
    clock = SampleClock(RxMode.LEVELS, divider, clock_hz)
    levels = _record(link, setup, train, clock, _LEVEL_SAMPLES)
    return probe_signals.fold_pulse(levels, divider / period_cycles, one_clock=link.tx is link.rx)


def fastest_train_hz(link: Link, duration_s: float) -> float:
    """Return the highest slot rate at which a `pulse` probe this long fits the sender's queue."""
    return _QUEUED_SLOTS / (1.2 * duration_s + _SETTLE_S + _start_lag_s(link))


def lit_in_darkness(link: Link, setup: BoardSetup) -> float:
    """Return the share of 20 ms for which the comparator reports light with the LED off."""
    clock = link.sample_clock(RxMode.LEVELS, 50e3)
    return float(_record(link, setup, None, clock, 1000).mean())


def darkness(link: Link) -> Darkness:
    """Measure the ADC's input with the LED off."""
    return probe_signals.describe_darkness(volts(link, None), ADC_RATE_HZ)


def step(link: Link) -> StepResponse:
    """Measure the ADC's response to pulses of 250 us."""
    train = Train(link.slot_clock(ADC_RATE_HZ), _TONE_LIT, _TONE_SLOTS)
    return probe_signals.fold_step(volts(link, train), train.lit, train.period)


def at_threshold(link: Link, level_v: float) -> BoardSetup:
    """Return the link's setup with its threshold at `level_v`, clipped to the supply."""
    return replace(link.setup, threshold=min(max(level_v, 0.0), SUPPLY_V))


def volts(link: Link, train: Train | None, clock: SampleClock | None = None) -> Waveform:
    """Return a record of the ADC's input, while `train` is sent or the LED is off."""
    clock = clock or link.sample_clock(RxMode.ADC12, ADC_RATE_HZ)
    return _record(link, link.setup, train, clock, _ADC_SAMPLES) * (SUPPLY_V / ADC_STEPS)


def spreading_divider(period_cycles: int, roughly: float) -> int:
    """Return a sample period of about `roughly` cycles that covers a pattern's phases evenly.

    This is equivalent-time sampling: slow samples of a repeating signal do the work of fast ones,
    even through a UART. The period is coprime to the pattern's, and advances the phase by as near
    the golden ratio as possible.
    """
    first = max(Limit.MIN_LEVEL_CYCLES, math.ceil(roughly))
    coprime = (n for n in range(first, first + first // 8 + 8) if math.gcd(n, period_cycles) == 1)
    return min(coprime, key=lambda n: abs(n / period_cycles % 1 - _GOLDEN_RATIO_PART))


def _start_lag_s(link: Link) -> float:
    """Return how long after the receiver the sender is allowed to start."""
    if link.tx is link.rx:
        return 0.0
    return max(link.allowances.probe_start_lag_s, link.late_start_s)


def _sender_start_s(link: Link, plan: RunPlan) -> float:
    """Return a time, on the receiver's clock, by which the sender had started."""
    if link.tx is link.rx or plan.send is None:
        return 0.0
    return float(link.rx.request(Kind.PING).time_us) / 1e6


def _record(
    link: Link, setup: BoardSetup, train: Train | None, clock: SampleClock, count: int
) -> Waveform:
    """Return `count` samples without a gap, taken while `train` is sent or the LED is off.

    The whole train is queued on the board before the start, so a slow host cannot interrupt it.
    """
    for _ in range(_ATTEMPTS):
        plan = RunPlan(receive=clock.mode, sample_clock=clock)
        if train is not None:
            length_s = _start_lag_s(link) + _SETTLE_S + (count + 2) / clock.rate_hz
            periods = math.ceil(length_s / train.period_s) + 1
            slots = np.tile(np.arange(train.period) < train.lit, periods).astype(np.int64)
            plan = replace(plan, clock=train.clock, send=iter([slots]))
        with link.start(plan, setup) as session:
            start_s = _sender_start_s(link, plan)
            if late := start_s > _start_lag_s(link):
                link.late_start_s = min(1.5 * start_s, _LATEST_START_S)
                continue
            seen = _collect(session, math.ceil((start_s + _SETTLE_S) * clock.rate_hz), count)
        if seen is not None and len(seen) == count:
            return seen
    if late:
        raise LinkError(
            f"the second board started {start_s * 1000:.0f} ms after the first, because the ports "
            "answer slowly; plug both boards into this computer directly, and close busy programs"
        )
    raise _overrun()


def _collect(session: Session, skip: int, count: int) -> Waveform | None:
    """Return `count` samples after the first `skip`, with NaN added for any that were lost.

    The result is None if an unknown number was lost, as on a restart.
    """
    pieces: list[Waveform] = []
    position = kept = 0

    def enough() -> bool:
        return kept >= count

    for items in Polling().until(enough, session.poll):
        for item in items:
            if isinstance(item, Samples):
                piece = item.values[max(0, skip - position) :][: count - kept]
                pieces.append(piece.astype(np.float64))
                position, kept = position + len(item.values), kept + len(piece)
            elif isinstance(item, StreamGap) and kept < count:
                if item.lost is None:
                    return None
                position += item.lost
                pieces.append(np.full(min(item.lost, max(0, position - skip)), np.nan))
    return np.concatenate(pieces)


def _overrun() -> LinkError:
    return LinkError(
        f"the board lost data in {_ATTEMPTS} attempts in a row; "
        f"lower {option('slot_rate_hz')}, raise {option('BoardSetup.baud')}, "
        "or use a USB port without a hub"
    )
