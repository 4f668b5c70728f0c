"""A link test through the real firmware, on a board or on the emulator.

`measure` checks its arguments, opens the boards and plans the run. `run_to_end` then polls the
boards and passes what arrives to an error counter, until the `Run` says to stop.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

from ppmlink.boards.boards import Link, require_marker, require_one_board
from ppmlink.boards.emulator_url import run_seed
from ppmlink.boards.opening import open_link
from ppmlink.boards.own_light import slots_to_recognize
from ppmlink.boards.top_rate import lower_both_ends
from ppmlink.channel.model import unmatched_soft_decoder
from ppmlink.channel.options import Channel
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.polling import Polling
from ppmlink.device.session import Session
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, LinkError, option
from ppmlink.interrupts import deferred_interrupt
from ppmlink.linktest.board.error_counters import ERROR_COUNTERS, ErrorCounter
from ppmlink.linktest.board.own_counts import OwnCounts
from ppmlink.linktest.board.plan import Faults, choose_plan
from ppmlink.linktest.board.watcher import Watcher
from ppmlink.linktest.known_outages import link_outages
from ppmlink.linktest.recorder import labelled
from ppmlink.linktest.run import Run
from ppmlink.linktest.stopping import Limits
from ppmlink.modem.pattern import DEFAULT_ORDER, start_state
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result, RunFields
from ppmlink.scoring.reference.tracker import lead_in_frames
from ppmlink.units import check_seed, format_si, whole_numbers

_LOCK_DISTURBANCES = ("lock_lost", "false_lock", "slip")
_SENDER_TIMEOUT_S = 60
_NO_PATTERN = "no test pattern arrived"
_TAIL_SYMBOLS = 128  # A far receiver spends these on finding the pattern.

DEFAULT_SLOTS = 260_000
_DEFAULT_CARRIER_SLOTS = 5200  # A few seconds, at the rates that a carrier allows.
_LEAST_DEFAULT_FRAMES = 100
_DECODERS, _ROLES = ("host", "board", "soft"), ("both", "tx", "rx")


@whole_numbers
def measure(
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    port: str | None = None,
    rx_port: str | None = None,
    frames: int | None = None,
    duration_s: float | None = None,
    errors: int | None = None,
    target_ber: float | None = None,
    min_link_time_s: float | None = None,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    role: str = "both",
    prbs: int = DEFAULT_ORDER,
    stream: bool = False,
    inject: Faults | None = None,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    firmware: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    log: str | os.PathLike[str] | None = None,
    note: str = "",
    labels: Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Send a PRBS pattern over the link, and count the errors.

    The run stops at the first limit it reaches. With none it sends 260,000 slots (5,200 on a
    carrier) and at least 100 frames, or as `tx` goes on until Ctrl-C.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        frames: Stop after this many counted frames.
        duration_s: Stop after this much wall-clock time.
        errors: Stop after this many symbol errors, once any known fading or blockage has
            averaged out.
        target_ber: Stop once the bit error rate is shown to be under or over this; see
            `Result.verdict`.
        min_link_time_s: The least link time on which `target_ber` is passed.
        slot_rate_hz: Slots per second, or `math.inf` for the most that holds on this link; as one
            end, for the most that both ends of a clean link keep. By default 1e6 or the front
            end's rate, or less if the link needs it.
        decode: `host`, `board` or `soft`; by default the first of the first two that keeps up.
            `hard` is another name for `host`.
        role: `both`, or `tx` or `rx` to be one end only.
        prbs: The order of the test pattern: 7, 15, 23 or 31.
        stream: Send the pattern from the host, instead of having the board make it.
        inject: Errors to add on purpose, to prove the counters.
        setup: How the boards are wired and tuned.
        channel: What an emulated light path does. A real one takes only `front_end`.
        firmware: A UF2 file for an emulated board to run instead of ours.
        seed: Sets the pattern's start and an emulated link's noise; by default a new one.
        log: A file to append the run to.
        note: Text to keep with the run in the log.
        labels: More values to log with the settings. One that contradicts a setting is refused.
        on_progress: Called a few times a second.

    Returns:
        The counts and rates. After Ctrl-C or a failure in mid-run they are those so far, and
        `complete` is false.

    Raises:
        InputError: A setting cannot be used, or the scheme has no marker.
        LinkError: A board cannot be opened or started, or another sender's pattern arrives before
            the run and could not be told from this link's own.

    Example:
        >>> result = measure("paper-26", port="emu://", frames=100, seed=1)
        >>> result.source, result.frames_sent, result.symbol_errors
        ('emulator', 100, 0)
    """
    scheme = load_scheme(scheme)
    decode = "host" if decode == "hard" else decode
    _check_choices(scheme, decode, role, rx_port, seed)
    asked = Limits(frames, duration_s, errors, target_ber, min_link_time_s)
    watcher = on_progress if isinstance(on_progress, Watcher) else None
    limits = _limits_or_default(asked, scheme, role, None if watcher else DEFAULT_SLOTS)
    seed = run_seed(seed, port, rx_port)
    pattern = BoardPattern(order=prbs, state=start_state(prbs, seed), streamed=stream)
    plan = RunPlan(
        scheme=scheme,
        send=None if role == "rx" else pattern,
        expect=pattern,
        frame_limit=limits.frames or 0,
        lead_in_frames=lead_in_frames(scheme),
        wait_for_lock=role == "rx",
    )
    with open_link(
        port, rx_port, channel=channel, seed=seed, setup=setup, firmware=firmware, scheme=scheme
    ) as link:
        if link.setup.carrier and not watcher:
            limits = _limits_or_default(asked, scheme, role, _DEFAULT_CARRIER_SLOTS)
            plan = replace(plan, frame_limit=limits.frames or 0)
        decode, plan = choose_plan(link, plan, role, decode, slot_rate_hz)
        if inject is not None:
            plan = _with_faults(plan, inject, link)
        session = link.start(plan)
        settings: dict[str, Any] = {"decode": decode, "role": role, "prbs": prbs, "stream": stream}
        settings |= {"port": port, "rx_port": rx_port, "inject": inject and asdict(inject)}
        settings |= {"setup": asdict(link.setup), "channel": link.channel.changes()}
        if link.front_end is not None:
            settings["front_end"] = link.front_end
        if plan.clock.carrier_hz:
            settings["carrier_hz"] = plan.clock.carrier_hz
        run = Run(
            scheme,
            command="measure",
            source=link.source,
            slot_rate_hz=plan.clock.rate_hz,
            limits=limits,
            settings=labelled(settings, labels, "front_end", "carrier_hz"),
            seed=seed,
            outages=link_outages(link, scheme, soft=decode == "soft"),
            boards=[board.identity.to_dict() for board in link.boards],
            log=log,
            note=note,
            on_progress=on_progress,
        )
        in_sweep = "sweep" in (labels or {})
        return run_to_end(run, link, session, decode, in_sweep=in_sweep, watcher=watcher)


def _check_choices(
    scheme: Scheme, decode: str | None, role: str, rx_port: str | None, seed: int | None
) -> None:
    require_marker(scheme)
    if decode not in (None, *_DECODERS):
        raise InputError(f"{option('decode', decode)} is unknown; choose {', '.join(_DECODERS)}")
    if role not in _ROLES:
        raise InputError(f"{option('role', role)} is unknown; choose {', '.join(_ROLES)}")
    require_one_board(role, rx_port)
    check_seed(seed)


def _limits_or_default(
    limits: Limits, scheme: Scheme, role: str, default_slots: int | None
) -> Limits:
    """Return the limits given, or else the default length, which a lone sender does not have."""
    if role == "tx" and (limits.errors or limits.target_ber):
        raise InputError(
            f"{option('role', 'tx')} sees no errors; "
            f"stop it with {option('frames')}, {option('duration_s')} or Ctrl-C"
        )
    if role == "tx" or default_slots is None or limits != Limits():
        return limits
    return Limits(frames=max(_LEAST_DEFAULT_FRAMES, default_slots // scheme.frame_slots))


def _with_faults(plan: RunPlan, faults: Faults, link: Link) -> RunPlan:
    """Return the plan with the injected faults scheduled among the counted frames."""
    assert plan.scheme is not None
    tables = plan.sender.tables
    if tables is None or tables.raw:
        raise InputError(
            f"{option('inject')} needs a board that sends, and a scheme whose tables fit it"
        )
    # A second board may start counting somewhat after the first has begun to send.
    lag_s = 0.0 if link.tx is link.rx else link.allowances.injection_start_lag_s
    unseen_slots = lag_s * plan.clock.rate_hz
    skipped = math.ceil(unseen_slots / plan.scheme.frame_slots)
    return replace(plan, injection=faults.injection(plan.scheme, plan.frame_limit or None, skipped))


def run_to_end(
    run: Run,
    link: Link,
    session: Session,
    decode: str | None,
    *,
    in_sweep: bool = False,
    watcher: Watcher | None = None,
) -> Result:
    """Start the session, and count until the run stops. For a lone sender, `decode` is None.

    If a far sender's pattern never arrives, the run has failed. The exception is a point
    `in_sweep`, for which that is a finding: the point is out of range, and the sweep goes on.
    """
    counter = ERROR_COUNTERS[decode](session)
    own = OwnCounts(link, counter, decode)
    own.check_before()
    if watcher is not None:
        counter.watcher = watcher
        watcher.begin(link, session.plan, decode)
    session.prepare()  # This does not count towards the duration, and Ctrl-C ends it at once.
    with run, deferred_interrupt() as interrupt:
        ending = _poll_to_end(run, counter, own, link, interrupt)
        if in_sweep and (error := ending.get("error") or "").startswith(_NO_PATTERN):
            ending = {"complete": True, "warnings": (error,)}
        counts = counter.finish()
        if reason := own.check_after(counts, boards_answer=not ending.get("error")):
            run.withdraw()
            return run.finish(
                own.counts,
                complete=False,
                interrupted=interrupt.is_set(),
                error=reason,
                warnings=tuple(link.warnings),
                link_time_s=own.link_time_s,
            )
        fields = counter.result_fields() | ending
        warnings = (*link.warnings, *fields.get("warnings", ()), *_warnings(link, counter))
        if decode == "soft":
            assert session.plan.scheme is not None
            warnings += tuple(unmatched_soft_decoder(session.plan.scheme, link.channel))
        fields |= {"warnings": warnings, "cpu_load": session.cpu_load}
        if decode is None:
            fields |= _sender_fields(counter)
        elif decode != "soft":
            fields |= {"calibration": link.calibration}
        return run.finish(counts, **fields | {"link_time_s": session.time_s})


def _poll_to_end(
    run: Run, counter: ErrorCounter, own: OwnCounts, link: Link, interrupt: threading.Event
) -> RunFields:
    """Run the session to its end, and return the result's fields that say how it ended."""
    session, started = counter.session, time.monotonic()
    with Polling(interrupt) as polling, session:
        for items in polling.until(lambda: run.should_stop or _sent_enough(counter), session.poll):
            for item in items:
                counter.take(item)
            counts, events = counter.counts, counter.take_events()
            if not own.update(counts):
                break
            steady = counter.locked and not any(kind in _LOCK_DISTURBANCES for kind, _ in events)
            session.meter.review(locked=steady)
            run.update(counts, link_time_s=session.time_s, locked=counter.locked, events=events)
            if counter.watcher is not None and not counter.watcher.step(locked=counter.locked):
                break
            if session.plan.wait_for_lock and not counts.frames_sent:
                _check_sender_timeout(link, session, time.monotonic() - started)
    if polling.error is not None:
        slot = round(session.time_s * session.plan.clock.rate_hz)
        events = [*counter.take_events(), ("reset", slot)] if session.time_s else []
        run.update(counter.counts, link_time_s=session.time_s, locked=False, events=events)
        return {"complete": False, "error": polling.error}
    return {"complete": not interrupt.is_set(), "interrupted": interrupt.is_set()}


def _warnings(link: Link, counter: ErrorCounter) -> Iterator[str]:
    if link.rx.connection.backlog.overflows and counter.session.overruns:
        yield (
            "this computer could not decode as fast as the link ran, so parts of the run count "
            f"nowhere; lower {option('slot_rate_hz')}"
        )
    if counter.attribution is not None and counter.attribution.lost_track:
        yield (
            "after a long outage the pattern was found too far from its place to be recognized as "
            "this link's own; if another board was sending nearby, its frames may have been counted"
        )
    plan = counter.session.plan
    if counter.counts.overruns and plan.is_one_end:
        yield f"the instrument overran at this end; {lower_both_ends(plan.clock.rate_hz)}"
    if plan.wait_for_lock and counter.counts.frames_delivered and not counter.locked:
        yield (
            "the pattern was no longer arriving at the end; if the sender stopped first, the time "
            "since counts as sync errors, so let it run for longer than the receiver"
        )


def _frames_sent(counter: ErrorCounter) -> int:
    """Return the frames sent after the lead-in, as calculated from the sender's clock."""
    plan = counter.session.plan
    assert plan.scheme is not None
    frames = int(counter.session.time_s * plan.clock.rate_hz / plan.scheme.frame_slots)
    return max(0, frames - plan.lead_in_frames * (1 + counter.session.overruns))


def _sent_enough(counter: ErrorCounter) -> bool:
    """True if a lone sender has reached its frame limit and sent a tail of extra frames.

    The tail lets a receiver that was given the same limit reach it too.
    """
    plan = counter.session.plan
    assert plan.scheme is not None
    if type(counter) is not ErrorCounter or not plan.frame_limit:
        return False
    tail = 2 * plan.lead_in_frames + _TAIL_SYMBOLS // plan.scheme.symbols_per_frame
    return _frames_sent(counter) >= plan.frame_limit + tail


def _sender_fields(counter: ErrorCounter) -> RunFields:
    """Return the result's fields for a lone sender, which has no counts to derive them from."""
    plan, frames = counter.session.plan, _frames_sent(counter)
    scheme = plan.scheme
    assert scheme is not None
    frame_bits = scheme.symbols_per_frame * scheme.payload_bits
    return {
        "frames_sent": min(frames, plan.frame_limit or frames),
        "payload_bps": plan.clock.rate_hz / scheme.frame_slots * frame_bits,
    }


def _check_sender_timeout(link: Link, session: Session, wall_s: float) -> None:
    """Raise `LinkError` if a lone receiver has waited too long for the test pattern."""
    scheme, wait_s = session.plan.scheme, link.allowances.lone_wait_s
    assert scheme is not None
    # A slow link needs longer than the usual wait just to lock and to recognize the pattern.
    slots = 2 * (lead_in_frames(scheme) * scheme.frame_slots + slots_to_recognize(scheme))
    waited = session.time_s > wait_s or wall_s > _SENDER_TIMEOUT_S
    if waited and (not session.time_s or session.time_s * session.plan.clock.rate_hz > slots):
        raise LinkError(
            f"{_NO_PATTERN} at {format_si(session.plan.clock.rate_hz, 'slot/s')}; start "
            f"`ppmlink measure --role tx` or a beacon at the other end, with the same "
            f"{option('scheme')}, {option('slot_rate_hz')} and {option('prbs')}"
        )
