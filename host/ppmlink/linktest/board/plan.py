"""The plan of a test on a board: where it is decoded, at what rate, and with which faults."""

import math
from dataclasses import dataclass, replace

from ppmlink.boards.boards import Link
from ppmlink.boards.top_rate import (
    Poll,
    agreed_pattern_rate_hz,
    counting_plans,
    needs_trial,
    top_rate,
)
from ppmlink.device.plan import BoardPattern, Injection, RunPlan
from ppmlink.device.protocol import Inject, RxMode
from ppmlink.device.session import Session
from ppmlink.device.timing import MAX_ADC_RATE_HZ
from ppmlink.errors import InputError, option
from ppmlink.linktest.board.error_counters import ERROR_COUNTERS
from ppmlink.linktest.model.simulate import ADC_FORMS, ADC_LEAST_SAMPLES
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.modem.sync import SyncRule
from ppmlink.scoring.reference.tracker import lead_in_frames
from ppmlink.units import format_si, whole_numbers

SOFT_SLOT_RATE_HZ = 50e3
_FAULTS = {"slots": Inject.SLOT, "symbols": Inject.SYMBOL, "slips": Inject.SLIP}


@whole_numbers
@dataclass(frozen=True)
class Faults:
    """Errors that the sending board adds on purpose, to prove the counters.

    Attributes:
        kind: `slots` (a marker pulse is dropped), `symbols` (a wrong codeword is sent) or `slips`
            (a dark slot is inserted).
        count: How many, from 1.

    Raises:
        InputError: The kind is unknown, or the count is out of range.
    """

    kind: str
    count: int = 1

    def __post_init__(self) -> None:
        if self.kind not in _FAULTS or not 1 <= self.count < 1 << 31:
            raise InputError(
                f"cannot inject {self.count} {self.kind}; give a count from 1 and one of "
                f"{', '.join(_FAULTS)}, as in "
                + option("inject", Faults("symbols", 10), typed="symbols=10")
            )

    @whole_numbers
    def injection(self, scheme: SchemeLike, frames: int | None, skipped_frames: int) -> Injection:
        """Schedule the faults at equal intervals among the counted frames.

        Args:
            scheme: A scheme, a built-in's name or a scheme file's path.
            frames: The counted frames of the run, or None if it has no such limit.
            skipped_frames: More frames to leave clean after the lead-in.

        Returns:
            What the sending board is told.

        Raises:
            InputError: `frames` leaves no room for them, or the scheme cannot be used.
        """
        scheme = load_scheme(scheme)
        window = SyncRule.of(scheme).window
        if self.kind == "slots" and not scheme.ones:
            raise InputError(f"{scheme.name!r} has no marker pulse to drop; inject another kind")
        every = 4 * window if self.kind == "slips" else window
        margin = skipped_frames + 2 * window
        needed = margin + (self.count + 1) * every
        if frames is not None and frames < needed:
            raise InputError(
                f"{option('frames', frames)} leaves no room for {self.count} injected {self.kind}; "
                f"give at least {needed}"
            )
        first = lead_in_frames(scheme) + margin
        return Injection(
            kind=_FAULTS[self.kind],
            count=self.count,
            first=first,
            every=every,
            slot=min(scheme.ones, default=0),
        )


def choose_plan(
    link: Link, plan: RunPlan, role: str, decode: str | None, rate_hz: float | None
) -> tuple[str | None, RunPlan]:
    """Return the place of decoding, which is None for a lone sender, and the completed plan."""

    def fit(rate_hz: float | None) -> tuple[str, RunPlan]:
        if role == "tx":
            return link.fit({"host": plan}, rate_hz)
        return _fit_receiver(link, plan, decode, rate_hz)

    # MicroPython and soft decisions have limits that the other end cannot know.
    agrees = role != "both" and decode != "soft" and link.tx.identity.firmware != "micropython"
    if role == "both" and needs_trial(link, rate_hz):
        on_host = None if decode else replace(plan, receive=RxMode.SLOTS)
        place, fitted = top_rate(link, fit, _trial_poll, on_host, rate_hz)
    elif rate_hz == math.inf or (rate_hz is None and agrees):
        place, fitted = fit(_rate_as_one_end(link, plan, rate_hz, fit(rate_hz)[1].clock.rate_hz))
    else:
        place, fitted = fit(rate_hz)
    return None if role == "tx" else place, fitted


def _trial_poll(place: str, session: Session) -> Poll:
    """Return a poll that decodes as the real run will, so that a trial loads the host equally."""
    counter = ERROR_COUNTERS[place](session)

    def poll() -> None:
        for item in session.poll():
            counter.take(item)

    return poll


def _rate_as_one_end(link: Link, plan: RunPlan, asked_hz: float | None, own_hz: float) -> float:
    """Return what the default (None) or `max` means when the other end is a separate program.

    Both ends calculate the same rate. If this end can only keep the lower `own_hz`, it takes that
    rate and warns.
    """
    sending = RunPlan(scheme=plan.scheme, send=BoardPattern())
    wanted_hz = asked_hz or link.slot_clock(link.default_rate_hz).rate_hz
    agreed_hz = agreed_pattern_rate_hz(link, sending, wanted_hz)
    if own_hz < agreed_hz:
        link.warnings.append(
            f"this end keeps only {format_si(own_hz, 'slot/s')} with its options and its port, "
            f"while the other may choose {format_si(agreed_hz, 'slot/s')}; give both the lower "
            f"rate as a number, with {option('slot_rate_hz')}"
        )
    return min(own_hz, agreed_hz)


def _fit_receiver(
    link: Link, plan: RunPlan, decode: str | None, rate_hz: float | None
) -> tuple[str, RunPlan]:
    """Choose the place of decoding. The host is preferred, because it gives every statistic."""
    if decode == "soft":
        if link.module is not None:
            raise link.module.refuse(option("decode", "soft"))
        return "soft", _fit_soft(link, plan, rate_hz)
    candidates = counting_plans(plan)
    return link.fit(candidates if decode is None else {decode: candidates[decode]}, rate_hz)


def _fit_soft(link: Link, plan: RunPlan, rate_hz: float | None) -> RunPlan:
    """Return the plan for soft decisions, with the best ADC format that the link can carry.

    The slot rate is checked against the least demanding format: 8 bits, and the fewest samples.
    """
    leanest = replace(
        plan,
        receive=RxMode.ADC8,
        clock=link.slot_clock(MAX_ADC_RATE_HZ / ADC_LEAST_SAMPLES),
        sample_clock=link.sample_clock(RxMode.ADC8, MAX_ADC_RATE_HZ),
    )
    if rate_hz is None:
        rate_hz = min(SOFT_SLOT_RATE_HZ, link.ceiling(leanest, SOFT_SLOT_RATE_HZ).rate_hz)
    plan = link.fit({"soft": leanest}, rate_hz)[1]
    for mode, ratio in ADC_FORMS:
        sample_rate_hz = min(ratio * plan.clock.rate_hz, MAX_ADC_RATE_HZ)
        plan = replace(plan, receive=mode, sample_clock=link.sample_clock(mode, sample_rate_hz))
        if link.ceiling(plan, plan.clock.rate_hz).rate_hz >= plan.clock.rate_hz:
            break
    return plan
