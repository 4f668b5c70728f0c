"""A link test on the model, with the same modem, statistics and result as a measurement."""

import math
import os
import pickle
import secrets
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import product
from typing import Any

from ppmlink.channel import modules
from ppmlink.channel.model import ChannelModel, Through, caveats
from ppmlink.channel.options import Channel, for_scheme
from ppmlink.channel.receiver import Sampling
from ppmlink.channel.theory.predict import predict_ber, predict_ser, theory_record
from ppmlink.device import capacity
from ppmlink.device.protocol import Limit, RxMode
from ppmlink.device.setup import DEFAULT_SAMPLE_PHASE
from ppmlink.device.timing import (
    MAX_ADC_RATE_HZ,
    MAX_SLOT_RATE_HZ,
    MIN_SLOT_RATE_HZ,
    SampleClock,
    SlotClock,
)
from ppmlink.errors import InputError, LinkError, option
from ppmlink.linktest.known_outages import known_outages
from ppmlink.linktest.model.link import ChunkCounts, ModelLink, SimulationPlan
from ppmlink.linktest.model.workers import open_workers, run_steps
from ppmlink.linktest.recorder import labelled
from ppmlink.linktest.run import Run
from ppmlink.linktest.stopping import Limits
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.modem.sync import moved
from ppmlink.results.counts import Counts
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result
from ppmlink.results.wording import SAMPLED
from ppmlink.scoring.locks import LockLog
from ppmlink.scoring.tally import Tally
from ppmlink.units import DEFAULT_SLOT_RATE_HZ, check_seed, whole_numbers
from ppmlink.voltages import ADC8_STEP, SUPPLY_V

ADC_LEAST_SAMPLES = 3
ADC_FORMS = list(product((RxMode.ADC12, RxMode.ADC8), (8, 6, 5, 4, ADC_LEAST_SAMPLES)))
"""Pairs of ADC mode and samples per slot, best first. Twelve bits matter more than more samples."""
USB_BYTES_PER_S = 910_000
"""The throughput that a run may use on the emulator's port. A real board's port is measured."""
_ADC_STEPS = {RxMode.ADC12: 1, RxMode.ADC8: ADC8_STEP}
# The firmware starts the ADC this long after the sender's state machine, whose first slot begins
# one PIO cycle later. With only three samples a slot, jitter's effect depends on this phase.
_ADC_START_S = 110e-9

DEFAULT_SLOTS = 10_000_000
_MAX_SLOT_RATE_HZ = 15.625e6  # The model has no clock, and stored sweeps rely on this `max`.
_LOWEST_SLOT_RATE_HZ, _HIGHEST_SLOT_RATE_HZ = 1.0, 1e11


@whole_numbers
def simulate(
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    frames: int | None = None,
    duration_s: float | None = None,
    errors: int | None = None,
    target_ber: float | None = None,
    min_link_time_s: float | None = None,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    threshold: float | None = None,
    channel: Channel | None = None,
    through: Through | None = None,
    rare: bool = False,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    log: str | os.PathLike[str] | None = None,
    note: str = "",
    labels: Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Send random symbols through a modelled channel, and count the errors.

    The run stops at the first limit it reaches, or with none after ten million slots.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        frames: Stop after this many counted frames.
        duration_s: Stop after this much link time.
        errors: Stop after this many symbol errors, once any fading or blockage has averaged out.
        target_ber: Stop once the bit error rate is shown to be under or over this; see
            `Result.verdict`.
        min_link_time_s: The least link time on which `target_ber` is passed.
        slot_rate_hz: Slots per second; by default 1e6, or a receiver module's own rate.
        decode: `host` for hard decisions, the default as in `measure`, or `soft`.
        threshold: The level of hard decisions, in pulse amplitudes, or in volts with a front end.
        channel: The impairments; by default none.
        through: A channel of your own, in place of `channel`. `through(slots, rng)` is given whole
            frames as a flat array of 0 and 1, and returns a level for each slot: 0 for dark, and 1
            for a pulse. With `jobs`, it must be defined at the top level of a module.
        rare: Estimate the rates by importance sampling, on one core, which reaches rates that are
            too low to count. With no limit it stops at ±10%, and with `errors` at the precision
            of that many counted errors.
        seed: The same seed gives the same counts; by default a new one.
        jobs: Processes that share the model's work; 0 for every core. The counts do not depend on
            it.
        scheduler: The address of a Dask cluster to do that work instead.
        log: A file to append the run to.
        note: Text to keep with the run in the log.
        labels: More values to log with the settings. One that contradicts a setting is refused.
        on_progress: Called a few times a second.

    Returns:
        The counts and rates. After Ctrl-C or a worker's failure they are those so far, and
        `complete` is false.

    Raises:
        InputError: A setting cannot be used, or `errors` is the only limit on a perfect channel.
        LinkError: The cluster cannot be reached, or has no workers.

    Example:
        >>> from ppmlink import Channel
        >>> result = simulate("paper-26", channel=Channel(flip=0.05), frames=2000, seed=1)
        >>> result.source, result.frames_sent
        ('model', 2000)
        >>> result.ser.low < result.ser.value < result.ser.high
        True
    """
    scheme = load_scheme(scheme)
    limits = Limits(frames, duration_s, errors, target_ber, min_link_time_s)
    channel = channel or Channel()
    model = channel_model(channel, slot_rate_hz, decode, threshold, scheme)
    model = replace(model, through=through)
    model.check(scheme)
    if through is not None and jobs != 1:
        _check_sendable(through)
    if rare:
        check_rare(model, limits, scheduler)
    elif limits == Limits():
        limits = Limits(frames=math.ceil(DEFAULT_SLOTS / scheme.frame_slots))
    elif (
        limits == Limits(errors=errors) and not (channel.changes() or through) and threshold is None
    ):
        raise InputError(
            f"a perfect channel never reaches {option('errors')}; add noise, or {option('frames')}"
        )
    check_seed(seed)
    seed = secrets.randbits(31) if seed is None else seed
    plan = SimulationPlan(
        scheme=scheme, model=model, seed=seed, frames=_frame_limit(limits, scheme, model)
    )
    settings = _settings(channel, model, labels) | ({"estimate": SAMPLED} if rare else {})
    if log is not None and through is None:
        settings = _theory_settings(scheme, model) | settings
    run = Run(
        scheme,
        command="simulate",
        source="model",
        slot_rate_hz=model.slot_rate_hz,
        limits=limits,
        settings=settings,
        seed=seed,
        outages=known_outages(scheme, model.channel, soft=model.soft, ideal=threshold is None),
        log=log,
        note=note,
        on_progress=on_progress,
    )
    if rare:
        return _estimate(run, plan, limits.errors, on_progress)
    link, warnings = ModelLink(plan), tuple(caveats(model, scheme))
    totals = _StepTotals(link)
    with open_workers(jobs, scheduler) as workers, run, closing(run_steps(link, workers)) as steps:
        try:
            for step in steps:
                events = totals.add(step)
                counts, time_s = totals.counts, totals.link_time_s
                run.update(counts, link_time_s=time_s, locked=step.locked, events=events)
                if run.should_stop or counts.frames_sent == plan.frames:
                    break
        except KeyboardInterrupt:
            return run.finish(totals.counts, complete=False, interrupted=True, warnings=warnings)
        except LinkError as error:
            return run.finish(totals.counts, complete=False, error=str(error), warnings=warnings)
        return run.finish(totals.counts, complete=True, warnings=warnings)


def check_rare(model: ChannelModel, limits: Limits, scheduler: str | None = None) -> None:
    """Raise `InputError` if importance sampling cannot serve this model with these options."""
    from ppmlink.linktest.rare.estimate import check_channel

    for name, value in (("target_ber", limits.target_ber), ("scheduler", scheduler)):
        if value is not None:
            raise InputError(
                f"{option(name)} is for counting errors; leave it out, or {option('rare', True)}"
            )
    check_channel(model)


def _estimate(
    run: Run,
    plan: SimulationPlan,
    errors: int | None,
    on_progress: Callable[[Progress], None] | None,
) -> Result:
    """Estimate the rates by importance sampling. The run counts nothing, but keeps the log."""
    from ppmlink.linktest.rare.estimate import RareRun

    sampling = RareRun(plan.scheme, plan.model, plan.seed, plan.frames, errors)
    with run:
        try:
            sampling.run(on_progress)
            ending = {"complete": True}
        except KeyboardInterrupt:
            ending = {"complete": False, "interrupted": True}
        fields = sampling.fields() | ending
        fields["warnings"] += tuple(caveats(plan.model, plan.scheme))
        return run.finish(Counts(), **fields)


def _check_sendable(through: Through) -> None:
    """Raise `InputError` if the user's channel cannot be sent to another process."""
    try:
        pickle.dumps(through)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"{option('jobs')} cannot send `through` to other processes ({error}); define it at "
            "the top level of a module"
        ) from None


def channel_model(
    channel: Channel,
    slot_rate_hz: float | None,
    decode: str | None,
    threshold: float | None,
    scheme: Scheme | None = None,
) -> ChannelModel:
    """Return the model for these options of `simulate`, with their defaults filled in."""
    usual_hz, most_hz = DEFAULT_SLOT_RATE_HZ, _MAX_SLOT_RATE_HZ
    if module := modules.find(channel.front_end):
        usual_hz, most_hz = module.slot_rate_hz, min(most_hz, module.highest_slot_rate_hz)
    rate_hz = usual_hz if slot_rate_hz is None else slot_rate_hz
    rate_hz = most_hz if rate_hz == math.inf else rate_hz
    if not _LOWEST_SLOT_RATE_HZ <= rate_hz <= _HIGHEST_SLOT_RATE_HZ:
        raise InputError(
            f"{option('slot_rate_hz', rate_hz)} is out of range; give 1 to 100G, or "
            + option("slot_rate_hz", math.inf, typed="max")
        )
    if decode not in (None, "host", "hard", "soft"):
        raise InputError(
            f"{option('decode', decode)} is not for the model; give host (hard decisions) or soft"
        )
    # Only a second board has a clock of its own, and so dark runs to bridge.
    bridged = scheme.longest_dark_run if scheme is not None and channel.clock_offset else 0
    return ChannelModel(
        channel=channel if scheme is None else for_scheme(channel, scheme),
        slot_rate_hz=rate_hz,
        soft=decode == "soft",
        threshold=threshold,
        sampling=board_sampling(rate_hz, bridged),
    )


def board_sampling(slot_rate_hz: float, bridged_slots: int) -> Sampling:
    """Return how a board on USB would sample this link, so that the model can do the same.

    The board's clock recovery must bridge dark runs of `bridged_slots`. At a slot rate that no
    board reaches, the timing is the default of `Sampling`.
    """
    sampling = Sampling(threshold_step_v=SUPPLY_V / Limit.THRESHOLD_STEPS, adc_keeps_up=False)
    if not MIN_SLOT_RATE_HZ <= slot_rate_hz <= MAX_SLOT_RATE_HZ:
        return replace(sampling, adc_keeps_up=slot_rate_hz < MIN_SLOT_RATE_HZ)
    clock = SlotClock.nearest(slot_rate_hz)
    step = clock.step_cycles(bridged_slots)
    phase = clock.phase_cycles(DEFAULT_SAMPLE_PHASE, step)
    sampling = replace(sampling, phase=phase / clock.slot_cycles, step=step / clock.slot_cycles)
    for mode, wanted in ADC_FORMS:
        sample_clock = SampleClock.nearest(mode, min(wanted * clock.rate_hz, MAX_ADC_RATE_HZ))
        samples = sample_clock.rate_hz / clock.rate_hz
        demand = capacity.sampling(mode, samples)
        most_hz, _ = demand.highest_rate(None, clock.clock_hz)
        most_hz = min(most_hz, USB_BYTES_PER_S / demand.bytes_out)
        if most_hz >= clock.rate_hz and round(samples, 2) >= ADC_LEAST_SAMPLES:
            step, lead = _ADC_STEPS[mode], 1 / clock.slot_cycles - _ADC_START_S * clock.rate_hz
            return replace(
                sampling, adc_samples=samples, adc_lead=lead, adc_step=step, adc_keeps_up=True
            )
    return sampling


def _frame_limit(limits: Limits, scheme: Scheme, model: ChannelModel) -> int | None:
    """Return the frames to count under the limits on frames and link time, if there are any."""
    caps = [] if limits.frames is None else [int(limits.frames)]
    if limits.duration_s is not None:
        slots = min(limits.duration_s * model.slot_rate_hz, 2.0**62)
        caps.append(max(1, math.ceil(round(slots / scheme.frame_slots, 6))))
    return min(caps, default=None)


def _settings(
    channel: Channel, model: ChannelModel, labels: Mapping[str, Any] | None
) -> dict[str, Any]:
    settings: dict[str, Any] = {"decode": "soft" if model.soft else "host"}
    settings["channel"] = channel.changes()
    if model.through is not None:
        function = getattr(model.through, "func", model.through)  # `partial` has no name itself.
        settings["through"] = getattr(function, "__name__", type(function).__name__)
    if model.threshold is not None:
        settings["threshold"] = model.threshold
    return labelled(settings, labels, "threshold", "estimate", "through")


def _theory_settings(scheme: Scheme, model: ChannelModel) -> dict[str, Any]:
    """Return the predicted error rates as a setting for the log, if theory has them."""
    ser, ber = (
        predict(scheme, model.channel, soft=model.soft, threshold=model.threshold)
        for predict in (predict_ser, predict_ber)
    )
    return {"theory": theory_record(ser, ber)} if ser else {}


class _StepTotals:
    """The running totals of the chunks that have been simulated."""

    def __init__(self, link: ModelLink) -> None:
        scheme = link.plan.scheme
        self.counts = Counts()
        """This is replaced in one step, so it is consistent even if Ctrl-C interrupts `add`."""
        self._frame_s = scheme.frame_slots / link.plan.model.slot_rate_hz
        self._tally, self._locks = Tally(scheme), LockLog(scheme)
        self._origin = link.fed

    @property
    def link_time_s(self) -> float:
        return self.counts.frames_sent * self._frame_s

    def add(self, step: ChunkCounts) -> list[tuple[str, int]]:
        """Add one chunk's counts, and return its events for the log, each as (kind, slot)."""
        self._tally.extend(step.tally)
        events: list[tuple[str, int]] = []
        for event, counted in step.events:
            self._locks.add([moved(event, self._origin)], counted=counted)
            name = "lock_found" if event.kind == "lock" else "lock_lost"
            events.append((name, self._origin + event.slot))
        false_locks = self._locks.add_misaligned(self._origin + step.misaligned)
        self._origin += step.slots
        self.counts = self._locks.added_to(self._tally.counts)
        return sorted(events + [("false_lock", slot) for slot in false_locks], key=lambda e: e[1])
