"""Reading a log back, into results and arrays."""

import codecs
import io
import json
import os
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter
from pydantic_core import from_json

from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.results.counts import Counts
from ppmlink.results.log_format import (
    LINE_LIMIT,
    STRUCTURE_FIELDS,
    Header,
    check_first_line,
    check_format,
)
from ppmlink.results.outdated import outdated_reasons
from ppmlink.results.result import RESULT_FORMAT, Result
from ppmlink.results.summary import unfinished_result, with_symbol_loss

_TOTALS = (
    *("frames_sent", "frames_delivered", "symbols", "symbol_errors", "bits", "bit_errors"),
    *("window_trials", "window_errors", "lock_losses", "false_locks", "overruns"),
    *("frames_unobserved", "ml_window_trials", "ml_window_errors"),
)
_HISTORY = np.dtype(
    [("elapsed_s", "<f8"), ("link_time_s", "<f8"), ("locked", "?"), *((n, "<i8") for n in _TOTALS)]
)
_HISTORY_ROW = struct.Struct(f"<dd?{len(_TOTALS)}q")
_EVENTS = np.dtype([("elapsed_s", "<f8"), ("slot", "<i8"), ("event", "S16")])
_EVENT_ROW = struct.Struct("<dq16s")
_HEADER, _RESULT = TypeAdapter(Header), TypeAdapter(Result)
# Reading a line raises one of these if it was cut short, or was edited into something else.
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, RecursionError, struct.error)

Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class LoggedRun:
    """One run of a log. `history` and `events` are NumPy record arrays.

    Attributes:
        path: The log.
        header: What was known when the run started.
        scheme: The scheme, rebuilt from the header.
        result: The outcome. If none was logged it is rebuilt from the last counts, with `complete`
            false.
        history: A row for each `counts` record: the times, `locked`, and the running totals.
        events: A row for each `event` record: `elapsed_s`, `slot` and `event`.
    """

    path: Path
    header: Header
    scheme: Scheme = field(repr=False)
    result: Result
    history: NDArray[np.void] = field(repr=False)
    events: NDArray[np.void] = field(repr=False)

    @property
    def outdated(self) -> bool:
        """Whether an earlier release made this run in a way that has since been corrected."""
        return self.outdated_reason is not None

    @property
    def outdated_reason(self) -> str | None:
        """Why this release would give other rates for the run, or None if it would not."""
        return "; ".join(outdated_reasons(self.header, self.scheme, self.result)) or None

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values, with the run's ID, time, settings and note."""
        header = self.header
        origin = {"run": header.run, "log": str(self.path), "utc": header.utc}
        how = {"command": header.command, "settings": header.settings, "boards": header.boards}
        marks = {"outdated": self.outdated, "outdated_reason": self.outdated_reason}
        return self.result.to_dict() | origin | how | {"note": header.note} | marks


def load_log(
    path: str | os.PathLike[str], *, on_warning: Callable[[str], None] | None = None
) -> list[LoggedRun]:
    """Read the runs of a log. Lines that are torn or damaged are skipped.

    Args:
        path: The log.
        on_warning: Called with a message if any line is skipped.

    Returns:
        The runs, in the order in which they began.

    Raises:
        InputError: The file cannot be read, is not a log, or has a newer format.

    Example:
        >>> from ppmlink import simulate
        >>> _ = simulate("paper-26", frames=100, log="runs.jsonl", note="first try")
        >>> run = load_log("runs.jsonl")[-1]
        >>> run.header.note, run.result.source, run.result.frames_sent
        ('first try', 'model', 100)
    """
    path = Path(path)
    runs: list[_RunReader] = []
    by_id: dict[str, _RunReader] = {}
    skipped, first_skipped = 0, 0
    for number, line in _lines(path):
        try:
            record = _parse(line)
            if "format" in record:
                check_format(record, path)
            if record["type"] == "header":
                runs.append(_RunReader(record, path))
                by_id[record["run"]] = runs[-1]
            else:
                by_id[record["run"]].take(record)
        except InputError:
            raise
        except _DAMAGE:
            skipped, first_skipped = skipped + 1, first_skipped or number
    if skipped and on_warning is not None:
        more = f", and {skipped - 1:,} more" if skipped > 1 else ""
        on_warning(f"{path}: skipped line {first_skipped}, which is torn or damaged{more}")
    return [run.finish() for run in runs]


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank with its number, after checking that the file is a log."""
    try:
        with path.open("rb") as raw:
            # Windows PowerShell writes UTF-16 when logs are joined or filtered with it.
            wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            encoding = "utf-16" if wide else "utf-8-sig"
            text = io.TextIOWrapper(raw, encoding, errors="backslashreplace")
            checked = False
            for number, line in enumerate(iter(lambda: text.readline(LINE_LIMIT), ""), 1):
                if line.isspace():
                    continue
                if not checked:
                    check_first_line(
                        line.encode(), path, f"give a file written with {option('log')}"
                    )
                    checked = True
                yield number, line
    except OSError as error:
        raise InputError(
            f"cannot read the log {path}: {error.strerror or error}; "
            f"give a file written with {option('log')}"
        ) from None


def _parse(line: str) -> Any:
    try:
        return from_json(line, allow_inf_nan=False)
    except ValueError:
        # The fast parser refuses lone surrogates, which a note in a foreign encoding leaves, and
        # the byte-order mark of a log that was joined on.
        return json.loads(line.lstrip("\ufeff"), parse_constant=str)


@lru_cache(maxsize=32)
def _scheme(text: str) -> Scheme:
    return Scheme.from_dict(json.loads(text))


class _RunReader:
    """Collects the records of one run, starting from its header.

    The rows of the history and the events are packed as bytes, so that a long log needs little
    memory.
    """

    def __init__(self, record: Record, path: Path) -> None:
        self._path = path
        self._header = _HEADER.validate_python(record)
        try:
            self._scheme = _scheme(json.dumps(self._header.scheme))
        except InputError as error:
            raise InputError(f"{path}, run {self._header.run}: {error}") from None
        self._history, self._events = bytearray(), bytearray()
        self._last_counts: Record = {"counts": {}}
        self._structure: Record | None = None
        self._result: Result | None = None

    def take(self, record: Record) -> None:
        """Add a record. Types that this version does not know are passed over."""
        kind = record["type"]
        if kind == "counts":
            totals = map(record["counts"].get, _TOTALS, repeat(0))
            times = record["elapsed_s"], record["link_time_s"]
            self._history += _HISTORY_ROW.pack(*times, record["locked"], *totals)
            self._last_counts = record
        elif kind == "event":
            name = record["event"].encode("ascii")
            self._events += _EVENT_ROW.pack(record["elapsed_s"], record["slot"], name)
        elif kind == "structure":
            self._structure = record
        elif kind == "result":
            self._result = _read_result(record["result"])
            self._last_counts, self._structure = {}, None

    def finish(self) -> LoggedRun:
        try:
            result = self._result or self._result_so_far()
        except _DAMAGE:
            raise InputError(
                f"{self._path}: the last records of run {self._header.run} are damaged; "
                "delete them and try again"
            ) from None
        if result.symbol_loss_rate is None:  # Releases before 0.3 did not log it.
            result = with_symbol_loss(result, self._scheme)
        events = np.frombuffer(self._events, _EVENTS)
        return LoggedRun(
            path=self._path,
            header=self._header,
            scheme=self._scheme,
            result=result,
            history=np.frombuffer(self._history, _HISTORY),
            events=events.astype([*_EVENTS.descr[:2], ("event", "U16")]),
        )

    def _result_so_far(self) -> Result:
        """Rebuild an unfinished result from the last `counts` and `structure` records."""
        last = self._last_counts
        counts = Counts.from_dict(last["counts"])
        result = unfinished_result(self._header, counts, self._scheme, last.get("g821", {}))
        error = "the log holds no result: the run was killed, or is still going"
        values = replace(result, link_time_s=last.get("link_time_s"), error=error).to_dict()
        if self._structure is not None:
            values |= {name: self._structure.get(name) for name in STRUCTURE_FIELDS}
            if (frames := self._structure["frames_sent"]) < result.frames_sent:
                values["warnings"] = [
                    f"the error structure covers only the first {frames:,} frames"
                ]
        return _read_result(values)


def _read_result(values: Record) -> Result:
    """Read a logged result. Unlike `Result.from_dict`, this checks the type of every field."""
    if values.get("format", RESULT_FORMAT) != RESULT_FORMAT:
        return Result.from_dict(values)
    return _RESULT.validate_python(values)
