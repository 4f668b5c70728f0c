"""Follows a link test from the boards' start to its result."""

import threading
import time
from collections.abc import Iterator

from ppmlink.channel.caveats import unmatched_soft_decoder
from ppmlink.device.polling import Polling
from ppmlink.device.session import Session
from ppmlink.errors import LinkError, option
from ppmlink.interrupts import deferred_interrupt
from ppmlink.link.boards import Link
from ppmlink.link.top_rate import lower_both_ends
from ppmlink.linktest.error_counters import ERROR_COUNTERS, ErrorCounter
from ppmlink.linktest.run import Run
from ppmlink.results.result import Result, RunFields
from ppmlink.units import format_si

_UPSETS = ("lock_lost", "false_lock", "slip")
_SENDER_PATIENCE_S = 60
_LONE_EMULATOR_PATIENCE_S = 0.2
_TAIL_SYMBOLS = 128  # A far receiver spends these on finding the pattern.


def run_to_end(run: Run, link: Link, session: Session, decode: str | None) -> Result:
    """Start the session, and count until the run stops. A lone sender has no `decode`."""
    counter = ERROR_COUNTERS[decode](session)
    session.prepare()  # This is no part of the duration, and Ctrl-C ends it at once.
    with run, deferred_interrupt() as interrupt:
        ending = _drive(run, counter, link, interrupt)
        counts = counter.finish()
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


def _drive(run: Run, counter: ErrorCounter, link: Link, interrupt: threading.Event) -> RunFields:
    """Run the session to its end, and return the result's fields that say how it ended."""
    session, started = counter.session, time.monotonic()
    with Polling(interrupt) as polling, session:
        for items in polling.until(lambda: run.should_stop or _sent_enough(counter), session.poll):
            for item in items:
                counter.take(item)
            counts, events = counter.counts, counter.take_events()
            steady = counter.locked and not any(kind in _UPSETS for kind, _ in events)
            session.meter.review(locked=steady)
            run.update(counts, link_time_s=session.time_s, locked=counter.locked, events=events)
            if session.plan.wait_for_lock and not counts.frames_sent:
                _check_patience(link, session, time.monotonic() - started)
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
    plan = counter.session.plan
    if counter.counts.overruns and plan.is_one_end:
        yield f"the instrument overran at this end; {lower_both_ends(plan.clock.rate_hz)}"
    if plan.wait_for_lock and counter.counts.frames_delivered and not counter.locked:
        yield (
            "the pattern was no longer arriving at the end; if the sender stopped first, the time "
            "since counts as sync errors, so let it run for longer than the receiver"
        )


def _frames_sent(counter: ErrorCounter) -> int:
    """Those after the lead-in, by the sender's clock."""
    plan = counter.session.plan
    assert plan.scheme is not None
    frames = int(counter.session.time_s * plan.clock.rate_hz / plan.scheme.frame_slots)
    return max(0, frames - plan.lead_in_frames * (1 + counter.session.overruns))


def _sent_enough(counter: ErrorCounter) -> bool:
    """A lone sender adds a tail, so that a receiver with the same limit can reach it."""
    plan = counter.session.plan
    assert plan.scheme is not None
    if type(counter) is not ErrorCounter or not plan.frame_limit:
        return False
    tail = 2 * plan.lead_in_frames + _TAIL_SYMBOLS // plan.scheme.symbols_per_frame
    return _frames_sent(counter) >= plan.frame_limit + tail


def _sender_fields(counter: ErrorCounter) -> RunFields:
    plan, frames = counter.session.plan, _frames_sent(counter)
    scheme = plan.scheme
    assert scheme is not None
    frame_bits = scheme.symbols_per_frame * scheme.payload_bits
    return {
        "frames_sent": min(frames, plan.frame_limit or frames),
        "payload_bps": plan.clock.rate_hz / scheme.frame_slots * frame_bits,
    }


def _check_patience(link: Link, session: Session, wall_s: float) -> None:
    alone = link.rx.connection.in_process and session.time_s > _LONE_EMULATOR_PATIENCE_S
    if alone or wall_s > _SENDER_PATIENCE_S:
        raise LinkError(
            f"no test pattern arrived at {format_si(session.plan.clock.rate_hz, 'slot/s')}; start "
            f"`ppmlink measure --role tx` at the other end, with the same {option('scheme')}, "
            f"{option('slot_rate_hz')} and {option('prbs')}"
        )
