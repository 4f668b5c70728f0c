"""The format of a log: one JSON object a line, each with a `type` and the ID of its `run`."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ppmlink.errors import InputError

FORMAT = 1
# Every header begins with these bytes, so a log is recognised even if its first line is cut short.
_SIGNATURE = b'{"log":"ppmlink"'
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
LINE_LIMIT = 1 << 26
STRUCTURE_FIELDS = (
    *("missed_pulses", "false_pulses", "missed_pulse_rate", "false_pulse_rate", "errors_by_slot"),
    *("burst_lengths", "sync_burst_lengths", "confusion", "confusion_group"),
)
"""The fields of a result that a `structure` record holds."""


@dataclass(frozen=True, kw_only=True)
class Header:
    """Everything known about a run when it starts.

    Attributes:
        run: The ID that its records in the log share.
        utc: When it began, as ISO 8601.
        command: What made it, such as `measure` or `simulate`.
        source: `board`, `emulator` or `model`.
        scheme: The whole scheme file, as from `Scheme.to_dict`.
        slot_rate_hz: The slot rate reached.
        seed: The seed that repeats an emulated or modelled run.
        limits: The limits that were to end it, by argument name.
        settings: Its other settings, and any `labels`.
        host: The versions of the computer's software.
        boards: Each board's identity, as from `Identity.to_dict`.
        note: The user's text.
    """

    run: str
    utc: str
    command: str
    source: str
    scheme: dict[str, Any]
    slot_rate_hz: float | None = None
    seed: int | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    host: dict[str, Any] = field(default_factory=dict)
    boards: list[dict[str, Any]] = field(default_factory=list)
    note: str = ""

    def to_record(self) -> dict[str, Any]:
        """Return the header as it stands in the log."""
        return {"log": "ppmlink", "format": FORMAT, "type": "header", **vars(self)}


def check_format(record: dict[str, Any], path: Path) -> None:
    """Refuse a header that this version cannot be sure to understand."""
    found = record.get("format")
    if found != FORMAT:
        newer = isinstance(found, int | float) and found > FORMAT
        remedy = "upgrade ppmlink" if newer else "the file is damaged"
        raise InputError(
            f"{path} has log format {found!r}, and this ppmlink knows format {FORMAT}; {remedy}"
        )


def check_first_line(line: bytes, path: Path, remedy: str) -> None:
    """Refuse a file that does not begin as a log of this format does."""
    line = line.removeprefix(_BYTE_ORDER_MARK).strip()
    try:
        record = json.loads(line.decode())
    except (ValueError, RecursionError):
        if begins_as_log(line) or _SIGNATURE.startswith(line):
            return
        record = None
    if not isinstance(record, dict) or record.get("log") != "ppmlink":
        raise InputError(f"{path} is not a ppmlink log; {remedy}")
    check_format(record, path)


def begins_as_log(start: bytes) -> bool:
    """Whether these first bytes are those that ppmlink writes."""
    return start.startswith(_SIGNATURE)
