"""The text that describes a result, which the terminal, notebooks and reports all share."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ppmlink.text import printable
from ppmlink.units import format_si

if TYPE_CHECKING:
    from ppmlink.results.result import Rate, Result

_SOURCES = {
    "board": "measured on a board",
    "emulator": "emulator, not hardware",
    "model": "model, not hardware",
}
# A run's first second may be all lead-in, so only a run this long is sure to have counted one.
_SURELY_A_SECOND_S = 2
_NEGLIGIBLE_SHARE = 1e-6
INTERVALS_KEY = (
    "[low, high] is a 95% interval; < is its upper end, where no error was seen.",
    "Lock is lost many frames at a time, so the bound on sync errors is the wider one.",
)
SAMPLED, THEORY = "importance sampling", "theory"
SAMPLED_KEY = (
    "[low, high] is a 95% interval; < is an upper bound.",
    "Every frame is at its true alignment, so there is no rate of sync errors.",
)
SENT_ONLY = "this end only sends; the receiving end has the error rates"


def sent_only(result: Result) -> bool:
    """Whether this is the sending end of a link whose receiver is on another computer."""
    return result.decode is None and result.sync_error_rate is None


def decisions_text(result: Result) -> str:
    """Say whether slot decisions were hard or soft. The text is empty if nothing was received."""
    if result.decode is None:
        return ""
    return "soft decisions" if result.decode == "soft" else "hard decisions"


def decode_text(result: Result) -> str:
    """Name the value of `--decode`, and add "hard decisions" to `host` or `board`."""
    if result.decode is None:
        return ""
    meaning = "" if result.decode == "soft" else f" ({decisions_text(result)})"
    return f"{result.decode} decoding{meaning}"


def source_text(source: str) -> str:
    """Say where a figure came from, and whether that was hardware."""
    return _SOURCES.get(source, source)


def status_text(result: Result) -> str:
    """Say how the run ended."""
    if result.complete:
        return "complete"
    return "interrupted" if result.interrupted else "unfinished"


def ratio_text(value: float, digits: int = 3) -> str:
    """Format a ratio to `digits` significant digits, as in `1.36e-3`."""
    if value == 0 or value >= 0.1:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def lower_limit(rate: Rate) -> float:
    """The interval's lower limit, or 0 if it is under a millionth of the rate.

    Errors that amount to a small part of one independent burst give a limit such as 1e-200,
    which says only that the rate has no useful lower bound.
    """
    return rate.low if rate.low >= _NEGLIGIBLE_SHARE * rate.value else 0.0


def rate_text(rate: Rate | None) -> str:
    """Format a rate with its interval, or only the upper limit if no error was seen."""
    if rate is None:
        return "not observed"
    if rate.value == 0:
        return f"< {ratio_text(rate.high)}"
    # A narrow interval gets the digits that it takes to tell its ends apart.
    lowest = lower_limit(rate)
    apart = (n for n in range(3, 9) if ratio_text(lowest, n) != ratio_text(rate.high, n))
    digits = next(apart, 9)
    value, low, high = (ratio_text(x, digits) for x in (rate.value, lowest, rate.high))
    return f"{value} [{low}, {high}]"


def time_text(seconds: float) -> str:
    """Format a length of time, as in `312 us`, `42.1 s` or `2 h 05 min`."""
    if seconds < 60:
        return format_si(float(f"{seconds:.3g}"), "s")
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest:02d} s"
    return f"{minutes // 60} h {minutes % 60:02d} min"


def caveats(result: Result) -> str:
    """Say briefly if a run is unfinished or has an error or warnings, for a one-line summary."""
    return _joined(
        not result.complete and status_text(result),
        bool(result.error) and "with an error",
        bool(result.warnings) and "with warnings",
    )


def result_rows(result: Result) -> list[tuple[str, str]]:
    """Return (name, text) rows for the source, the scheme and the error rates."""
    rates = rate_rows(result)
    width = max(len(text) for _, text, _ in rates)
    return [
        ("Source", source_text(result.source)),
        *([] if result.firmware in (None, "c") else [("Firmware", str(result.firmware))]),
        *([("Estimate", SAMPLED)] if result.estimate == SAMPLED else []),
        ("Scheme", _joined(result.scheme, decode_text(result) or False)),
        *([] if result.complete else [("Status", status_text(result))]),
        *((name, f"{text:{width}}  {counts}".rstrip()) for name, text, counts in rates),
    ]


def text_table(title: str, rows: Sequence[Sequence[str]]) -> str:
    """Format a title above aligned columns of plain text."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join([printable(title), *lines])


def html_table(title: str, rows: Sequence[Sequence[str]]) -> str:
    """Format a title and rows as an HTML table, for a notebook."""
    cell = '<td style="text-align: left; white-space: pre-wrap">{}</td>'.format
    lines = ("".join(cell(html.escape(printable(text))) for text in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{html.escape(printable(title))}</caption>{body}</table>"


def rate_rows(result: Result) -> list[tuple[str, str, str]]:
    """Return a row for each error rate: its name, its value and interval, and its counts."""
    if sent_only(result):
        # The count is known only once the run has ended.
        frames = f"{result.frames_sent:,} frames" if result.frames_sent else "test pattern"
        return [("Sent", frames, SENT_ONLY)]
    lost = result.frames_sent - result.frames_delivered
    rates = [
        ("Symbol errors", result.ser, result.symbol_errors, result.symbols, "symbols"),
        ("Bit errors", result.ber, result.bit_errors, result.bits, "bits"),
        ("Sync errors", result.sync_error_rate, lost, result.frames_sent, "frames"),
    ]
    if (loss := result.symbol_loss_rate) is not None and result.symbols:
        sent = result.symbols * result.frames_sent // max(result.frames_delivered, 1)
        missing = sent - result.symbols + result.symbol_errors
        rates.append(("Symbol loss", loss, missing, sent, "symbols"))
    if (window := result.window_sync_error_rate) is not None:
        rates.append(("Window sync", window, result.window_errors, result.window_trials, "frames"))
    if (window := result.ml_window_sync_error_rate) is not None:
        errors = result.ml_window_errors or 0
        rates.append(("ML window sync", window, errors, result.window_trials, "frames"))
    if result.estimate == SAMPLED:  # The errors among the draws say nothing about the link.
        return [(name, rate_text(rate), "") for name, rate, *_ in rates if name != "Sync errors"]
    rows = [
        (name, rate_text(rate), f"{errors:,} of {trials:,} {unit}" if rate else "")
        for name, rate, errors, trials, unit in rates
    ]
    slots = (
        ("Missed pulses", result.missed_pulse_rate, result.missed_pulses),
        ("False pulses", result.false_pulse_rate, result.false_pulses),
    )
    return rows + [
        (name, rate_text(rate), f"{seen or 0:,} seen") for name, rate, seen in slots if rate
    ]


def throughput_text(result: Result) -> str:
    """State the payload rate and the slot rate, in the link's own time, and the CPU load."""
    return _joined(
        result.payload_bps is not None and f"{format_si(result.payload_bps, 'bit/s')} payload",
        result.slot_rate_hz is not None and format_si(result.slot_rate_hz, "slot/s"),
        result.cpu_load is not None and f"CPU load {result.cpu_load:.0%}",
    )


def events_text(result: Result) -> str:
    """State the numbers of lock losses, false locks and overruns."""
    if result.estimate == SAMPLED:
        return ""
    if sent_only(result):
        return f"overruns {result.overruns:,}"
    seen = result.observed_fraction
    return _joined(
        f"lock losses {result.lock_losses:,}, false locks {result.false_locks:,}",
        f"overruns {result.overruns:,}",
        seen is not None and seen < 1 and f"{percent_text(seen, 1)} observed",
    )


def detail_rows(result: Result) -> list[tuple[str, str]]:
    """Return (name, text) rows for what a result holds besides its error rates."""
    return [(name, text) for name, text in _details(result) if text]


def _details(result: Result) -> Iterator[tuple[str, str]]:
    yield "Ties", f"{result.ties:,}" if result.ties else ""
    yield "Marker errors", f"{result.marker_errors:,}" if result.marker_errors else ""
    yield "Throughput", throughput_text(result)
    yield "Link time", time_text(result.link_time_s) if result.link_time_s else ""
    yield "Lock", _lock_text(result)
    yield "Events", events_text(result)
    yield "G.821", _seconds_text(result)
    yield "Signal", _signal_text(result)
    yield "Calibration", _calibration_text(result.calibration or {})
    yield "Seed", "" if result.seed is None else str(result.seed)
    yield "Verdict", verdict_text(result)


def _calibration_text(used: Mapping[str, Any]) -> str:
    return _joined(
        "threshold_v" in used and f"threshold {used['threshold_v']} V",
        "sample_phase" in used and f"sampling phase {used['sample_phase']} slots",
        "made" in used and f"made {used['made']} with scheme {used.get('scheme')}",
    )


def verdict_text(result: Result) -> str:
    """Say whether the target was met. The text is empty if the run had no target."""
    if result.verdict is None or (target := result.target_ber) is None:
        return ""
    if result.verdict == "pass":
        counted_s = result.counted_time_s
        basis = f", over {time_text(counted_s)} of link time" if counted_s else ""
        return f"PASS: BER is below {target:g}, at 95% confidence{basis}"
    if result.verdict != "fail":
        return f"INCONCLUSIVE: BER is not shown to be above or below {target:g}"
    if result.ber is not None and result.ber.low > target:
        return f"FAIL: BER is above {target:g}, at 95% confidence"
    return f"FAIL: the link does not meet a BER of {target:g}"


def _lock_text(result: Result) -> str:
    first, mean, longest = result.time_to_lock_s, result.relock_mean_s, result.relock_max_s
    return _joined(
        first is not None and f"first after {time_text(first)}",
        mean is not None and f"found again in {time_text(mean)} on average",
        longest is not None and f"{time_text(longest)} at worst",
    )


def percent_text(share: float, decimals: int = 4) -> str:
    """Format a percentage, rounded down so that a share below 1 never shows as 100%."""
    return f"{math.floor(share * 10 ** (decimals + 2) + 1e-6) / 10**decimals:g}%"


def _seconds_text(result: Result) -> str:
    if result.availability is None:
        if sent_only(result) or not result.link_time_s or not result.frames_sent:
            return ""
        if result.link_time_s < _SURELY_A_SECOND_S:
            return "none: it needs a whole second of counted link time"
        return "none: the counts came too seldom to tell the seconds apart"
    total = (result.available_seconds or 0) + (result.unavailable_seconds or 0)
    return (
        f"{percent_text(result.availability)} of {total:,} s available, "
        f"{result.errored_seconds or 0:,} errored, "
        f"{result.severely_errored_seconds or 0:,} severely errored"
    )


def _signal_text(result: Result) -> str:
    return _joined(
        result.snr_db is not None and f"SNR {result.snr_db:.1f} dB",
        result.clipped_fraction is not None and f"{result.clipped_fraction:.1%} clipped",
        result.clock_offset_ppm is not None and f"clock offset {result.clock_offset_ppm:+zg} ppm",
        result.pulse_stretch is not None and f"pulse stretch {result.pulse_stretch:+z.2f} slots",
    )


def _joined(*parts: str | bool) -> str:
    """Join the texts with commas. A part that does not apply is given as False."""
    return ", ".join(part for part in parts if isinstance(part, str))
