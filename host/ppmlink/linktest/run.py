"""What `measure` and `simulate` share: when to stop, the log, progress and the result."""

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
_OVERRUN_PATIENCE_S = 5.0
# A run that only errors can end says so when it has seen no new one for this long.
_ERROR_PATIENCE_S = 3.0
_PATCHY = Verdict("inconclusive", "too little of the run was observed for it to pass")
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
        patience_slots = _OVERRUN_PATIENCE_S * slot_rate_hz if source == "board" else 0
        self._outage_slots = max((swing.slots for swing in outages.sync), default=0.0)
        self._watchdog = RunWatchdog(
            scheme.frame_slots, patience_slots=patience_slots, outage_slots=self._outage_slots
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
        self._last_error_s, self._delay_told = 0.0, False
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
        elif self._on_progress is None and not self._delay_told and (text := self._delay_text()):
            self._delay_told = True
            warnings.warn(text, RuntimeWarning, stacklevel=2)

    @property
    def should_stop(self) -> bool:
        """Whether a limit has been reached, or never will be."""
        futile = self._is_hopeless() or self._is_swamped()
        return self._verdict is not None or futile or max(self._shares() or [0]) >= 1

    def finish(self, counts: Counts, **known: Unpack[RunFields]) -> Result:
        """Close the log and return the result, which is complete only if `known` says so."""
        link_time_s = known.get("link_time_s") or self._latest.link_time_s
        self._meter.update(counts, link_time_s)
        seconds = self._meter.result_fields()
        self._latest = Snapshot(counts, link_time_s, self._latest.locked, seconds)
        if not counts.frames_delivered:
            # Clipped noise also falls into two levels; only frames show that these were a signal.
            known |= {"snr_db": None, "clock_offset_ppm": None, "pulse_stretch": None}
        blind = counts.frames_unobserved and not counts.frames_sent
        if (blind or self._is_swamped()) and known.get("complete"):
            known |= {"complete": False, "error": _swamped_text(counts)}
        notes = [*known.pop("warnings", ()), *self._meter.warnings()]
        outcome = None
        if self._limits.target_ber is not None:
            verdict = self._final_verdict(counts)
            outcome = verdict.outcome
            notes += [verdict.reason] if verdict.reason else []
        elif self._is_hopeless():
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
        if self._target is None or counts.frames_sent < self._flicker_frames:
            return None
        if self._watchdog.dead:
            return _DEAD_LINK
        return self._target.check(counts)

    def _final_verdict(self, counts: Counts) -> Verdict:
        """The first verdict stands, unless counts that were still on their way fail the link."""
        if counts.frames_sent and not (counts.frames_delivered or self._outage_slots):
            return _DEAD_LINK
        last = self._check_target(counts)
        if last is not None and last.outcome == "fail":
            return last
        early = Verdict("inconclusive", "the run ended before the target could be judged")
        verdict = self._verdict or last or early
        return _PATCHY if verdict.outcome == "pass" and counts.patchy else verdict

    def _is_swamped(self) -> bool:
        """A lone sender, or a receiver that waits for one, has nothing to count."""
        return self._watchdog.swamped and self._latest.counts.frames_unobserved > 0

    def _is_hopeless(self) -> bool:
        """Waiting only for errors on a link that has never delivered a frame would never end."""
        limits = self._limits
        only_errors = limits.errors and limits.frames is None and limits.duration_s is None
        never_delivered = not self._latest.counts.frames_delivered
        return bool(only_errors) and self._watchdog.dead and never_delivered

    def _delay_text(self) -> str | None:
        """Why a run that only its errors can end may take very long, once that seems likely."""
        elapsed_s, limit = time.monotonic() - self._started, self._error_limit
        only_errors = self._limits == Limits(errors=self._limits.errors)
        if limit is None or not only_errors or elapsed_s < _ERROR_PATIENCE_S:
            return None
        if waiting := limit.waiting_text(self._latest.counts):
            return waiting
        if elapsed_s - self._last_error_s < max(_ERROR_PATIENCE_S, elapsed_s / 2):
            return None
        return (
            f"no symbol errors are arriving and {option('errors')} is the only limit, so this run "
            f"may never end; stop it with Ctrl-C, or add {option('frames')} or "
            f"{option('duration_s')}"
        )

    def _shares(self) -> list[float]:
        """How much of each limit is used up."""
        limits, counts = self._limits, self._latest.counts
        on_model = self._header.source == "model"
        time_s = self._latest.link_time_s if on_model else time.monotonic() - self._started
        used = (counts.frames_sent, limits.frames), (time_s, limits.duration_s)
        shares = [amount / limit for amount, limit in used if limit is not None]
        return shares if self._error_limit is None else [*shares, self._error_limit.share(counts)]

    def _progress(self) -> Progress:
        counts, shares = replace(self._latest.counts, structure=None), self._shares()
        if self._target is not None:
            share = self._target.progress(counts)
            shares += [] if share is None else [share]
        failure = self._recorder.failure if self._recorder else None
        return Progress(
            result=self._result(counts, list(filter(None, (failure, self._delay_text())))),
            locked=self._latest.locked,
            elapsed_s=time.monotonic() - self._started,
            fraction=min(1.0, max(shares)) if shares else None,
        )


def _swamped_text(counts: Counts) -> str:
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
