"""Finds the slot rate for `--slot-rate max`, and MicroPython's default rate.

The calculated ceiling holds for a clean link. Errors cost a decoding board more cycles, and a
computer or its USB port may be slower than assumed, so the rate is lowered until a short trial
loses no data. Two ends that run as separate programs cannot share a trial, so each calculates the
same rate from fixed assumptions.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from ppmlink.boards.boards import Link
from ppmlink.device.plan import RunPlan
from ppmlink.device.polling import Polling
from ppmlink.device.protocol import RxMode
from ppmlink.device.session import Session
from ppmlink.device.timing import MIN_SLOT_RATE_HZ
from ppmlink.device.usb_rate import UsbBudget
from ppmlink.errors import option
from ppmlink.units import format_si

# MicroPython works in batches of 20 ms, so its load is uneven and its trial lasts at least this
# long.
_MICROPYTHON_TRIAL_S = 0.2
# A backlog can take longer than a trial to overrun, so a trial also fails on its early signs: a
# board whose processor never rests, or 40 ms of USB traffic lying unread on this computer.
_HIGHEST_LOAD, _MOST_UNREAD_BYTES = 0.95, 40_000
_STEP = 0.8
# If this many steps down do not help, the rate is not the problem, and the run reports what is.
_MOST_STEPS = 12
# Separate ends assume this throughput, because two measurements would give them different rates.
_AGREED_USB_BYTES_PER_S = 540_000

Poll = Callable[[], object]


def needs_trial(link: Link, rate_hz: float | None) -> bool:
    """Return True if a program that runs both ends should take its slot rate from `top_rate`.

    MicroPython runs from flash through a small cache, so its speed on a real board is too uncertain
    for even the default rate to be taken on trust.
    """
    micropython = any(board.identity.firmware == "micropython" for board in link.boards)
    return rate_hz == math.inf or (rate_hz is None and micropython)


def top_rate(
    link: Link,
    fit: Callable[[float | None], tuple[str, RunPlan]],
    reader: Callable[[str, Session], Poll],
    on_host: RunPlan | None,
    first_hz: float | None = math.inf,
) -> tuple[str, RunPlan]:
    """Return the place of decoding and the plan of the highest rate that passes a trial.

    `fit` gives the place and plan for a slot rate. Given the place and a session, `reader` returns
    a function that polls the session and does all the work of the real run. `on_host` is the plan
    that decodes on the host, if `fit` may choose it. The trials begin at `first_hz`, where None is
    the default rate. A step down adds a warning to the link.
    """
    place, plan = fit(first_hz)
    planned_hz = plan.clock.rate_hz
    # Decoding on the host takes the cost of errors off the board, so its top rate is never skipped.
    host_hz = link.ceiling(on_host).rate_hz if on_host else 0
    for _ in range(_MOST_STEPS):
        rate_hz = plan.clock.rate_hz
        # The run itself gives the warnings, once.
        session = replace(link, warnings=[]).start(replace(plan, frame_limit=0))
        lower_hz = rate_hz * _STEP
        if lower_hz < MIN_SLOT_RATE_HZ or _passes_trial(link, session, reader(place, session)):
            break
        lower_hz = host_hz if lower_hz < host_hz < rate_hz else lower_hz
        place, plan = fit(link.slot_clock(lower_hz, at_most=True).rate_hz)
    if plan.clock.rate_hz < planned_hz:
        link.warnings.append(
            f"the instrument would overrun at {format_si(planned_hz, 'slot/s')} on this link, so "
            f"it stepped down to {format_si(plan.clock.rate_hz, 'slot/s')} before the run"
        )
    return place, plan


def _passes_trial(link: Link, session: Session, poll: Poll) -> bool:
    """Run `session` briefly, and return True if it loses no data and builds no backlog."""
    trial_s = link.allowances.rate_trial_s
    if any(board.identity.firmware == "micropython" for board in link.boards):
        trial_s = max(trial_s, _MICROPYTHON_TRIAL_S)

    def busy_s(until_s: float) -> float:
        for _ in Polling().until(lambda: session.time_s > until_s or session.losses > 0, poll):
            pass
        return (session.cpu_load or 0.0) * session.time_s

    with session:
        # The load before the first status is left out, since the board then sends what it prepared
        # before the start.
        early_s, start_s = busy_s(0), session.time_s
        late_s = busy_s(start_s + trial_s) - early_s
        behind = link.rx.connection.backlog.size > _MOST_UNREAD_BYTES
    return not (session.losses or behind) and late_s <= _HIGHEST_LOAD * (session.time_s - start_s)


def agreed_rate_hz(
    link: Link,
    *ends: Iterable[RunPlan],
    wanted_hz: float = math.inf,
    usb_bytes_per_s: float = _AGREED_USB_BYTES_PER_S,
) -> float:
    """Return the highest rate that boards like this one could sustain at every end.

    Each of `ends` lists the plans that one end may choose from. Separate programs must reach the
    same answer, so it depends on no measurement.
    """
    link = replace(link, usb=UsbBudget(usb_bytes_per_s))
    return min(wanted_hz, *(max(link.ceiling(plan).rate_hz for plan in end) for end in ends))


def counting_plans(plan: RunPlan) -> dict[str, RunPlan]:
    """Return `plan` for each place where hard decisions' errors can be counted, the host first."""
    modes = {"host": RxMode.SLOTS, "board": RxMode.COUNTERS}
    return {place: replace(plan, receive=mode) for place, mode in modes.items()}


def agreed_pattern_rate_hz(link: Link, sending: RunPlan, wanted_hz: float = math.inf) -> float:
    """Return the rate that a lone sender of the test pattern and its receiver can both keep."""
    receiving = counting_plans(RunPlan(scheme=sending.scheme))
    return agreed_rate_hz(link, [sending], receiving.values(), wanted_hz=wanted_hz)


def lower_both_ends(rate_hz: float) -> str:
    """Return the advice for overruns when the other end is a separate program."""
    lower_hz = max(MIN_SLOT_RATE_HZ, float(f"{rate_hz / 2:.1g}"))
    lower = option("slot_rate_hz", lower_hz, typed=format_si(lower_hz, "").replace(" ", ""))
    return f"one end cannot slow down alone, so give both a lower rate, such as {lower}"
