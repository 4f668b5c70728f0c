"""Writing runs as CSV, with one row for each run or sweep point."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ppmlink.reports.sweeps import sweep_point, theory_point
from ppmlink.results.log_reader import LoggedRun
from ppmlink.results.result import Rate, Result
from ppmlink.text import printable

CSV_FORMAT = 1

_TABLES = ("errors_by_slot", "burst_lengths", "sync_burst_lengths", "confusion", "confusion_group")
# These columns came after the format's first release. They stand last, so that the others keep
# their places.
_LATER_FIELDS = (
    *("firmware", "observed_fraction", "counted_time_s"),
    *("ml_window_sync_error_rate", "ml_window_errors", "symbol_loss_rate"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def render_csv(runs: Sequence[LoggedRun]) -> bytes:
    """Return the CSV file's contents. A rate has three columns, and an unknown value is empty."""
    text = io.StringIO()
    writer = csv.writer(text)
    for number, run in enumerate(runs):
        row = _row(run)
        if number == 0:
            writer.writerow(row)
        writer.writerow(map(_cell, row.values()))
    # Excel reads UTF-8 only after a byte-order mark; scripts prefer none, so ASCII goes without.
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _row(run: LoggedRun) -> dict[str, Any]:
    header, values = run.header, run.result.to_dict()
    point, theory = sweep_point(run), theory_point(run)
    row: dict[str, Any] = {
        "run": header.run,
        "utc": header.utc,
        "command": header.command,
        "sweep_setting": point and point.setting,
        "sweep_value": point and point.value,
        "sweep_unit": point and point.unit,
    }
    for spec in fields(Result):
        if spec.type == Rate | None:
            rate = values[spec.name] or {}
            row[spec.name] = rate.get("value")
            row |= {f"{spec.name}_{end}": rate.get(end) for end in ("low", "high")}
        elif spec.name not in _TABLES:
            row[spec.name] = values[spec.name]
    row |= {
        "warnings": "; ".join(run.result.warnings),
        "theory_ser": theory and theory.value,
        "theory_exact": theory and theory.exact,
        "settings": header.settings,
        "boards": header.boards,
        "format": CSV_FORMAT,
        "ppmlink": header.host.get("ppmlink"),
        "log": str(run.path),
        "note": header.note,
    }
    later = [name for field in _LATER_FIELDS for name in (field, f"{field}_low", f"{field}_high")]
    last = {name: row.pop(name) for name in later if name in row}
    scheme, ber = run.scheme, theory_point(run, "ber")
    last |= {
        "outdated": run.outdated,
        "outdated_reason": run.outdated_reason,
        "estimate": row.pop("estimate"),
        "theory_ber": ber and ber.value,
        "theory_ber_exact": ber and ber.exact,
        "rate_bits_per_slot": scheme.symbols_per_frame * scheme.payload_bits / scheme.frame_slots,
        "duty": scheme.duty,
    }
    return row | last


def _cell(value: Any) -> Any:
    """Format a cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, bool | dict | list):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = "\n".join(map(printable, value.split("\n")))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
