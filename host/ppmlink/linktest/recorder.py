"""The recorder keeps a run's log up to date, however busy or stalled the run itself is."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.results.counts import Counts
from ppmlink.results.g821 import G821Fields
from ppmlink.results.log_format import STRUCTURE_FIELDS, Header
from ppmlink.results.log_writer import LogWriter
from ppmlink.results.result import Result
from ppmlink.results.summary import unfinished_result

# The period is a little under a second, so that a late wake-up still leaves a record in every
# second.
PERIOD_S = 0.8
# The error structure can be large: it is saved at doubling intervals, up to this one.
_STRUCTURE_PERIOD_S = 300.0
# A link on the edge of lock can make thousands of events a second; the counts keep their totals.
_EVENTS_OF_A_KIND_PER_PERIOD = 10

Record = dict[str, Any]


def labelled(settings: Record, labels: Mapping[str, Any] | None, *unset: str) -> Record:
    """Return a run's settings with the caller's labels added. No label may contradict what ran.

    `unset` names the settings that are logged only when they are used. Their absence is information
    too, so a label may not take their names.
    """
    for name, value in (labels or {}).items():
        if settings[name] != value if name in settings else name in (*unset, "outages"):
            raise InputError(
                f"the label {name!r} would overwrite the log's record of what ran; "
                f"give it another name, or put it in {option('note')}"
            )
    return settings | dict(labels or {})


class Snapshot(NamedTuple):
    """The state of a run at one moment."""

    counts: Counts
    link_time_s: float
    locked: bool
    seconds: G821Fields


class Recorder:
    """Writes one run's records from a thread of its own.

    A failed write never stops the run: it sets `failure`, and writing is tried again.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        header: Header,
        scheme: Scheme,
        latest: Callable[[], Snapshot],
    ) -> None:
        self.failure: str | None = None
        self._writer = LogWriter(path)
        self._run, self._latest = header.run, latest
        self._summary = partial(unfinished_result, header, scheme=scheme, g821={})
        self._started = time.monotonic()
        self._structure_due_s = 0.0
        self._events: list[Record] = []
        self._event_counts: Counter[str] = Counter()
        self._events_lock = threading.Lock()
        self._header: Record | None = header.to_record()
        self._write([])
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="log", daemon=True)
        self._thread.start()

    def add_events(self, events: Iterable[tuple[str, int]]) -> None:
        """Queue events, each a kind and the slot at which it happened."""
        with self._events_lock:
            for kind, slot in events:
                self._event_counts[kind] += 1
                if self._event_counts[kind] <= _EVENTS_OF_A_KIND_PER_PERIOD:
                    self._events.append(self._record("event", {"event": kind, "slot": slot}))

    def close(self, result: Result) -> Result:
        """Write the last counts and the result. Return the result, with any log failure added."""
        self._stopping.set()
        self._thread.join()
        logged = result
        if self.failure is not None:
            logged = replace(result, warnings=(*result.warnings, f"for a time, {self.failure}"))
        last = self._record("result", {"result": logged.to_dict()})
        written = self._write([*self._due_records(), last])
        self._writer.close()
        if written:
            return logged
        trouble = f"{self.failure}; this result is not in it"
        return replace(result, error=f"{result.error}; {trouble}" if result.error else trouble)

    def _keep_writing(self) -> None:
        due = self._started + PERIOD_S
        while not self._stopping.wait(max(0.0, due - time.monotonic())):
            due = time.monotonic() + PERIOD_S
            self._write(self._due_records() + self._structure_records())

    def _due_records(self) -> list[Record]:
        """Return the queued events, followed by a record of the latest counts."""
        with self._events_lock:
            records, self._events = self._events, []
            left_out = self._event_counts.total() - len(records)
            self._event_counts.clear()
        counts, link_time_s, locked, seconds = self._latest()
        body = {
            "link_time_s": round(link_time_s, 6),
            "locked": locked,
            "counts": self._counts_to_log(counts),
        }
        body |= {"g821": seconds} if seconds else {}
        body |= {"events_left_out": left_out} if left_out else {}
        return [*records, self._record("counts", body)]

    def _structure_records(self) -> list[Record]:
        """Return a record of the error structure if one is due."""
        elapsed_s, counts = time.monotonic() - self._started, self._latest().counts
        if elapsed_s < self._structure_due_s or counts.structure is None:
            return []
        self._structure_due_s = elapsed_s + min(elapsed_s, _STRUCTURE_PERIOD_S)
        result = self._summary(counts).to_dict()
        structure = {name: result[name] for name in STRUCTURE_FIELDS}
        return [self._record("structure", {"frames_sent": counts.frames_sent, **structure})]

    def _counts_to_log(self, counts: Counts) -> Record:
        """Return the counts as JSON values.

        The spreads, which measure how errors cluster, double the size of a record. They are
        therefore included only while they widen a confidence interval.
        """
        counts = replace(counts, structure=None, missed_spreads=(), false_spreads=())
        bare = counts.to_dict(spreads=False)
        same = self._summary(Counts.from_dict(bare)) == self._summary(counts)
        return bare if same else counts.to_dict()

    def _record(self, kind: str, body: Record) -> Record:
        elapsed_s = round(time.monotonic() - self._started, 3)
        return {"type": kind, "run": self._run, "elapsed_s": elapsed_s, **body}

    def _write(self, records: list[Record]) -> bool:
        """Append the records, after the header if that is still unwritten. True on success."""
        try:
            if self._header is not None:
                self._writer.append([self._header])
                self._header = None
            if records:
                self._writer.append(records)
        except OSError as error:
            self.failure = f"cannot write the log {self._writer.path}: {error.strerror or error}"
            return False
        return True
