"""The bookkeeping of one link test, which `measure` and `simulate` share.

The caller produces the counts. A `Run` decides when to stop, keeps the log, reports progress and
builds the result.
"""

import os
import platform
import secrets
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from types import TracebackType
from typing import Any, Self, Unpack

import ppmlink
from ppmlink.channel.receiver import VERSION
from ppmlink.errors import option
from ppmlink.linktest.error_limit import ErrorLimit
from ppmlink.linktest.recorder import Recorder, Snapshot
from ppmlink.linktest.stopping import Limits, RunWatchdog, Target, Verdict
from ppmlink.modem.scheme import Scheme
from ppmlink.results.counts import Counts
from ppmlink.results.g821 import SecondMeter
from ppmlink.results.intervals import clopper_pearson
from ppmlink.results.log_format import Header
from ppmlink.results.outages import NO_OUTAGES, Outages
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result, RunFields
from ppmlink.results.summary import unfinished_result

_PROGRESS_PERIOD_S = 0.2
# A busy computer can cause a flurry of overruns on a real board, which must not end a long run.
_OVERRUN_GRACE_S = 5.0
# A run whose only limit is a number of errors warns when it has seen no new error for this long.
_LONG_RUN_WARNING_S = 3.0
_POORLY_OBSERVED = Verdict("inconclusive", "too little of the run was observed for it to pass")
_DEAD_LINK = Verdict("fail", "the link delivers no frames")


class Run:
    """One run, as a context manager: `update` it as counts arrive, then `finish` it.

    A duration is link time on the model, and wall-clock time elsewhere. Apart from that,
    `should_stop` depends on the updates alone, so a seeded run repeats exactly.
    """

    def __init__(
        self,
        scheme: Scheme,
        *,
        command: str,
        source: str,
        slot_rate_hz: float,
        limits: Limits,
        settings: Mapping[str, Any],
        seed: int | None,
        outages: Outages = NO_OUTAGES,
        boards: Sequence[Mapping[str, Any]] = (),
        log: str | os.PathLike[str] | None = None,
        note: str = "",
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self._scheme, self._limits, self._log = scheme, limits, log
        self._on_progress = on_progress
        self._header = Header(
            run=f"r{secrets.token_hex(6)}",
            utc=datetime.now(UTC).isoformat(timespec="seconds"),
            command=command,
            source=source,
            scheme=scheme.to_dict(),
            slot_rate_hz=slot_rate_hz,
            seed=seed,
            limits={name: value for name, value in vars(limits).items() if value is not None},
            settings=dict(settings) | outages.to_settings(),
            host=_host_versions(),
            boards=[dict(board) for board in boards],
            note=note,
        )
        grace_slots = _OVERRUN_GRACE_S * slot_rate_hz if source == "board" else 0
        self._outage_slots = max((fluctuation.slots for fluctuation in outages.sync), default=0.0)
        self._watchdog = RunWatchdog(
            scheme.frame_slots, grace_slots=grace_slots, outage_slots=self._outage_slots
        )
        self._target = None
        if limits.target_ber is not None:
            least_frames = (limits.min_link_time_s or 0) * slot_rate_hz / scheme.frame_slots
            self._target = Target(scheme, limits.target_ber, outages, round(least_frames, 6))
        self._error_limit = None
        if limits.errors is not None:
            self._error_limit = ErrorLimit(
                limits.errors, outages, frame_slots=scheme.frame_slots, slot_rate_hz=slot_rate_hz
            )
        self._last_error_s, self._long_run_warned = 0.0, False
        self._flicker_frames = outages.flicker_s * slot_rate_hz / scheme.frame_slots
        self._slot_rate_hz = slot_rate_hz
        self._meter = SecondMeter()
        self._latest = Snapshot(Counts(), 0.0, False, {})
        self._verdict: Verdict | None = None
        self._recorder: Recorder | None = None
        self._started = self._progress_due = time.monotonic()

    def __enter__(self) -> Self:
        # This loads SciPy now. Mid-run, the pause could overrun a board's buffers.
        clopper_pearson(0, 1)
        if self._log is not None:
            self._recorder = Recorder(self._log, self._header, self._scheme, lambda: self._latest)
        self._started = self._progress_due = time.monotonic()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._recorder is not None:
            interrupted = isinstance(error, KeyboardInterrupt)
            reason = None if error is None or interrupted else str(error) or repr(error)
            self.finish(self._latest.counts, complete=False, interrupted=interrupted, error=reason)

    def update(
        self,
        counts: Counts,
        *,
        link_time_s: float,
        locked: bool,
        events: Iterable[tuple[str, int]] = (),
    ) -> None:
        """Take the cumulative counts, and the (kind, slot) events since the last update."""
        if counts.symbol_errors > self._latest.counts.symbol_errors:
            self._last_error_s = time.monotonic() - self._started
        self._meter.update(counts, link_time_s)
        self._latest = Snapshot(counts, link_time_s, locked, self._meter.result_fields())
        self._watchdog.update(counts, link_time_s * self._slot_rate_hz)
        if self._verdict is None:
            self._verdict = self._check_target(counts)
        if self._recorder is not None:
            self._recorder.add_events(events)
        if self._on_progress is not None and time.monotonic() >= self._progress_due:
            self._on_progress(self._progress())
            self._progress_due = time.monotonic() + _PROGRESS_PERIOD_S
        elif (
            self._on_progress is None
            and not self._long_run_warned
            and (text := self._long_run_warning())
        ):
            self._long_run_warned = True
            warnings.warn(text, RuntimeWarning, stacklevel=2)

    @property
    def should_stop(self) -> bool:
        """True if a limit has been reached, or if going on could not reach one."""
        futile = self._errors_cannot_arrive() or self._is_overloaded()
        return self._verdict is not None or futile or max(self._limit_fractions() or [0]) >= 1

    def withdraw(self) -> None:
        """Take back the verdict and the G.821 seconds, because their counts were not the link's."""
        self._verdict, self._meter = Verdict("inconclusive"), SecondMeter()

    def finish(self, counts: Counts, **known: Unpack[RunFields]) -> Result:
        """Close the log and return the result, which is complete only if `known` says so."""
        link_time_s = known.get("link_time_s") or self._latest.link_time_s
        self._meter.update(counts, link_time_s)
        seconds = self._meter.result_fields()
        self._latest = Snapshot(counts, link_time_s, self._latest.locked, seconds)
        if not counts.frames_delivered:
            # Clipped noise also falls into two levels; only frames show that these were a signal.
            known |= {"snr_db": None, "clock_offset_ppm": None, "pulse_stretch": None}
        nothing_observed = counts.frames_unobserved and not counts.frames_sent
        if (nothing_observed or self._is_overloaded()) and known.get("complete"):
            known |= {"complete": False, "error": _overload_text(counts)}
        notes = [*known.pop("warnings", ()), *self._meter.warnings()]
        outcome = None
        if self._limits.target_ber is not None:
            verdict = self._final_verdict(counts)
            outcome = verdict.outcome
            notes += [verdict.reason] if verdict.reason else []
        elif self._errors_cannot_arrive():
            notes.append("stopped because no frame arrives, so no errors can be counted")
        if self._error_limit is not None and (bias := self._error_limit.bias_text(counts)):
            notes.append(bias)
        result = replace(self._result(counts, notes), verdict=outcome, **known)
        recorder, self._recorder = self._recorder, None
        return result if recorder is None else recorder.close(result)

    def _result(self, counts: Counts, notes: Sequence[str]) -> Result:
        result = unfinished_result(self._header, counts, self._scheme, self._latest.seconds)
        link_time_s = self._latest.link_time_s
        return replace(result, link_time_s=link_time_s, warnings=(*notes, *result.warnings))

    def _check_target(self, counts: Counts) -> Verdict | None:
        """Return the verdict on the target bit error ratio, or None if there is none yet.

        No verdict is given before one whole period of any known flicker has been counted.
        """
        if self._target is None or counts.frames_sent < self._flicker_frames:
            return None
        if self._watchdog.dead:
            return _DEAD_LINK
        return self._target.check(counts)

    def _final_verdict(self, counts: Counts) -> Verdict:
        """Return the first verdict, unless the counts that arrived after it fail the link."""
        if counts.frames_sent and not (counts.frames_delivered or self._outage_slots):
            return _DEAD_LINK
        last = self._check_target(counts)
        if last is not None and last.outcome == "fail":
            return last
        early = Verdict("inconclusive", "the run ended before the target could be judged")
        verdict = self._verdict or last or early
        return _POORLY_OBSERVED if verdict.outcome == "pass" and counts.under_observed else verdict

    def _is_overloaded(self) -> bool:
        """True if overruns keep the instrument from counting frames that it should count.

        A lone sender, or a receiver that still waits for its sender, has no such frames.
        """
        return self._watchdog.overloaded and self._latest.counts.frames_unobserved > 0

    def _errors_cannot_arrive(self) -> bool:
        """True if the run waits only for errors, on a link that never delivered a frame."""
        limits = self._limits
        only_errors = limits.errors and limits.frames is None and limits.duration_s is None
        never_delivered = not self._latest.counts.frames_delivered
        return bool(only_errors) and self._watchdog.dead and never_delivered

    def _long_run_warning(self) -> str | None:
        """Return a warning if the only limit is a number of errors and its end seems far off."""
        elapsed_s, limit = time.monotonic() - self._started, self._error_limit
        only_errors = self._limits == Limits(errors=self._limits.errors)
        if limit is None or not only_errors or elapsed_s < _LONG_RUN_WARNING_S:
            return None
        if waiting := limit.waiting_text(self._latest.counts):
            return waiting
        if elapsed_s - self._last_error_s < max(_LONG_RUN_WARNING_S, elapsed_s / 2):
            return None
        return (
            f"no symbol errors are arriving and {option('errors')} is the only limit, so this run "
            f"may never end; stop it with Ctrl-C, or add {option('frames')} or "
            f"{option('duration_s')}"
        )

    def _limit_fractions(self) -> list[float]:
        """Return the fraction of each limit that has been used up."""
        limits, counts = self._limits, self._latest.counts
        on_model = self._header.source == "model"
        time_s = self._latest.link_time_s if on_model else time.monotonic() - self._started
        used = (counts.frames_sent, limits.frames), (time_s, limits.duration_s)
        shares = [amount / limit for amount, limit in used if limit is not None]
        return shares if self._error_limit is None else [*shares, self._error_limit.share(counts)]

    def _progress(self) -> Progress:
        counts, shares = replace(self._latest.counts, structure=None), self._limit_fractions()
        if self._target is not None:
            share = self._target.progress(counts)
            shares += [] if share is None else [share]
        failure = self._recorder.failure if self._recorder else None
        return Progress(
            result=self._result(counts, list(filter(None, (failure, self._long_run_warning())))),
            locked=self._latest.locked,
            elapsed_s=time.monotonic() - self._started,
            fraction=min(1.0, max(shares)) if shares else None,
        )


def _overload_text(counts: Counts) -> str:
    amount = "next to nothing more" if counts.frames_sent else "nothing"
    return (
        f"the instrument cannot keep up with this link: it overran {counts.overruns:,} times, and "
        f"could count {amount}; lower {option('slot_rate_hz')}"
    )


def _host_versions() -> dict[str, str | int]:
    import numpy

    return {
        "ppmlink": ppmlink.__version__,
        "receiver": VERSION,
        "python": platform.python_version(),
        "numpy": numpy.__version__,
        "system": platform.system(),
    }
