"""The `decode` command, which finds a recording's symbols, losses of sync and error rates."""

import dataclasses
import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.errors import InputError, LinkError, option
from ppmlink.files import check_distinct
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.formats.detect import open_recording
from ppmlink.recordings.frames import RecordedSpan
from ppmlink.recordings.inspect import recording_warnings
from ppmlink.recordings.packets import RecordedPacket, recorded_packets
from ppmlink.recordings.receiver_pass import ReceiverPass, best_trial, find_pattern
from ppmlink.recordings.recording import RecordedChannel, Recording, Sampled
from ppmlink.recordings.slicing import SoftTiming
from ppmlink.recordings.survey import Survey, survey
from ppmlink.results.result import Result
from ppmlink.results.summary import summarize

_RATE_FIELDS = (
    *("ser", "ber", "sync_error_rate", "symbol_loss_rate"),
    *("symbol_errors", "bits", "bit_errors"),
)
# Where no test pattern counts the wrong symbols, a warning estimates them from this share up.
_NOTABLE_SER = 0.01


@dataclass(frozen=True)
class Span:
    """Frames decoded without a break. Slots and times count from the start of the recording.

    Attributes:
        first_symbol: Where its symbols begin in `Decoded.symbols`.
        frames: How many frames it has.
        start_slot: The slot at which the first frame begins.
        start_s: The time at which it begins, or None if the recording has no time scale.
        end_s: The time at which the last frame ends, or None likewise.
        ending: `loss` of sync, `dark` for the end of a burst, a `gap` in the recording, or its
            `end`.
    """

    first_symbol: int
    frames: int
    start_slot: int
    start_s: float | None
    end_s: float | None
    ending: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Decoded:
    """A decoded recording.

    Attributes:
        symbols: The symbols of all spans, in one flat array.
        spans: The runs of frames that were decoded without a break.
        ties: Symbols for which another was just as likely.
        scheme: The scheme's name.
        source: `board` or `emulator` if `capture` made the recording; otherwise nobody can tell.
        channel: The name of the channel that was decoded.
        slot_rate_hz: The slot rate found; None if the recording has no time scale.
        carrier_hz: The frequency of the carrier that was removed, or None if there was none.
        inverted: Whether light is the low level.
        decisions: `hard` or `soft`.
        pattern: The test pattern that the payload is, such as `PRBS-23`, or None.
        result: The error rates, if the payload is a test pattern and long enough to count.
        warnings: Anything that limits what the figures mean.
        doubtful: Whether the frames fit worse than their noise explains, so that the slot rate or
            the scheme may be wrong. A warning gives the reason.
        packets: The packets that the symbols carry, in order. A test pattern is not searched.
    """

    symbols: NDArray[np.uint16] = field(repr=False)
    spans: tuple[Span, ...]
    ties: int
    scheme: str
    source: str | None
    channel: str
    slot_rate_hz: float | None
    inverted: bool
    decisions: str
    pattern: str | None
    result: Result | None
    warnings: tuple[str, ...]
    doubtful: bool = False
    carrier_hz: float | None = None
    packets: tuple[RecordedPacket, ...] = ()

    @property
    def frames(self) -> int:
        """How many frames were decoded."""
        return sum(span.frames for span in self.spans)

    @property
    def sync_losses(self) -> list[dict[str, Any]]:
        """Each break, with the index in `symbols` that it precedes, its time and its cause."""
        after = [span.first_symbol for span in self.spans[1:]] + [len(self.symbols)]
        return [
            {"symbol": symbol, "time_s": span.end_s, "cause": span.ending}
            for span, symbol in zip(self.spans, after, strict=True)
            if span is not self.spans[-1] or span.ending in ("loss", "gap")
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink decode`."""
        result = self.result.to_dict() if self.result else None
        values = {spec.name: getattr(self, spec.name) for spec in dataclasses.fields(self)}
        return values | {
            "symbols": self.symbols.tolist(),
            "spans": [dataclasses.asdict(span) for span in self.spans],
            "packets": [packet.to_dict() for packet in self.packets],
            "result": result,
            "warnings": list(self.warnings),
            "frames": self.frames,
            "sync_losses": self.sync_losses,
            "lock_losses": sum(loss["cause"] != "gap" for loss in self.sync_losses),
            "complete": True,
            **{name: result[name] if result else None for name in _RATE_FIELDS},
        }


def decode_recording(
    file: str | os.PathLike[str],
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    channel: str | None = None,
    slot_rate_hz: float | None = None,
    inverted: bool | None = None,
    sample_rate_hz: float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    tags: bool = False,
    carrier_hz: float | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Decoded:
    """Find a scheme's frames in a recording, and decode them.

    Args:
        file: An instrument's export, or a capture.
        scheme: A scheme, a built-in's name or a scheme file's path.
        channel: The name of the recorded channel; by default one that shows such frames.
        slot_rate_hz: Slots per second, to within 2%; by default estimated.
        inverted: Whether light is the low level; by default found.
        sample_rate_hz: Samples per second, in place of what the file says.
        time_unit: The unit of a text file's times: `s`, `ms`, `us`, `ns` or `ps`.
        decimal: A CSV file's decimal mark: `comma` or `point`.
        tags: The rows of a text file are photons: a time, or a detector's number and a time.
        carrier_hz: Lit slots are bursts at this frequency. By default it is found; 0 means none.
        plot: A PNG, SVG or PDF file for the waveform, with the decoded spans marked.

    Returns:
        The symbols, where they were found, their packets, and error rates for a test pattern.
        `doubtful` is true, with a warning, if the slot rate or the scheme may be wrong.

    Raises:
        InputError: The file cannot be read, or a setting cannot be used.
        LinkError: It holds no frames of the scheme.

    Example:
        >>> from ppmlink import encode_waveform
        >>> sent = list(range(16)) * 4
        >>> _ = encode_waveform("ramp.vcd", "paper-26", symbols=sent)
        >>> decode_recording("ramp.vcd", "paper-26").symbols.tolist() == sent
        True
    """
    if plot is not None:
        from ppmlink.reports.plotting import check_plot_path

        check_distinct(check_plot_path(plot), file)
    scheme = load_scheme(scheme)
    recording = open_recording(
        file,
        sample_rate_hz=sample_rate_hz,
        time_unit=time_unit,
        decimal=decimal,
        tags=tags,
        slot_rate_hz=slot_rate_hz,
    )
    found = first = survey(recording, channel, slot_rate_hz, carrier_hz)
    trial = _trial(found, scheme, inverted, slot_rate_hz)
    if not (trial and trial.merit and not trial.verdict.doubts):
        others = recording.traces if channel is None else []
        for other in _other_readings(first, others, slot_rate_hz, carrier_hz):
            rival = _trial(other, scheme, inverted, slot_rate_hz)
            if rival and rival.merit > (trial.merit if trial else 0.0):
                found, trial = other, rival
                break
    whole = None
    if trial:
        order = _pattern_order(trial.spans, scheme)
        run = functools.partial(ReceiverPass, found.recording, found.channel, trial.timing, scheme)
        whole = run(inverted=trial.inverted, order=order)
        if order is None and (order := _pattern_order(whole.spans, scheme)):
            whole = run(inverted=trial.inverted, order=order)
    if whole is None or not whole.merit:
        raise LinkError(_no_frames(os.fspath(file), recording, found, scheme, whole))
    whole.leave_out_final_darkness()
    decoded = _decoded_from(found, scheme, whole, order)
    if found.recorded is not first.recorded:
        passed = f"channel {first.channel.name} shows no such frames, so it is passed over"
        decoded = dataclasses.replace(decoded, warnings=(*decoded.warnings, passed))
    if plot is not None:
        from ppmlink.recordings.plots import plot_spans

        spans = [(*whole.ticks_of(s), s.ending) for s in whole.spans]
        plot_spans(found, spans, file, plot)
    return decoded


def _decoded_from(found: Survey, scheme: Scheme, whole: ReceiverPass, order: int | None) -> Decoded:
    """Build the result of a pass over the whole recording. `order` is its PRBS order, if any."""
    recording, timing = found.recording, whole.timing
    ticks_hz, spans, count = recording.ticks_hz, [], 0
    for span in whole.spans:
        start, end = whole.ticks_of(span)
        start_s, end_s = (start / ticks_hz, end / ticks_hz) if ticks_hz else (None, None)
        spans.append(Span(count, len(span.symbols), span.first_slot, start_s, end_s, span.ending))
        count += span.symbols.size
    slot_rate_hz = ticks_hz / whole.period if ticks_hz else None
    decisions = "soft" if isinstance(timing, SoftTiming) else "hard"
    warnings = recording_warnings(found)
    if (empty := whole.empty_segments) and not recording.source:
        warnings += (f"{empty} of its {len(recording.gaps) + 1} segments show no frames",)
    elif whole.unread_bursts:
        warnings += (f"short bursts that are no whole, clean frames: {whole.unread_bursts}",)
    if doubts := whole.verdict.doubts:
        warnings += (
            f"the slot rate or scheme may be wrong, since noise does not explain why "
            f"{' and '.join(doubts)}; check {option('scheme')} and {option('slot_rate_hz')}",
        )
    result = None
    if whole.scorer and whole.scorer.counts.frames_delivered:
        result = summarize(
            whole.scorer.counts,
            scheme,
            source=recording.source or "recording",
            slot_rate_hz=slot_rate_hz,
            complete=True,
        )
        result = dataclasses.replace(result, decode="soft" if decisions == "soft" else "host")
    elif order:
        warnings += ("the test pattern is too short for error rates; record more frames",)
    if not (result or doubts) and (expected := whole.verdict.expected_ser) >= _NOTABLE_SER:
        warnings += (f"the signal is noisy: expect errors in about {expected:.0%} of the symbols",)
    time_s_of = functools.partial(whole.time_s_of, ticks_hz=ticks_hz)
    packets, unread = recorded_packets(scheme, [] if order else whole.spans, time_s_of)
    return Decoded(
        symbols=np.concatenate([span.symbols.ravel() for span in whole.spans]),
        spans=tuple(spans),
        ties=sum(span.ties for span in whole.spans),
        scheme=scheme.name,
        source=recording.source,
        channel=found.channel.name,
        slot_rate_hz=slot_rate_hz,
        carrier_hz=found.carrier_hz,
        inverted=whole.inverted,
        decisions=decisions,
        pattern=f"PRBS-{order}" if order else None,
        result=result,
        warnings=warnings + unread,
        packets=packets,
        doubtful=bool(doubts),
    )


def _trial(
    found: Survey, scheme: Scheme, inverted: bool | None, slot_rate_hz: float | None
) -> ReceiverPass | None:
    """Return the best trial. A carrier's envelope is high in light, whatever the wiring."""
    if found.carrier_period and isinstance(found.channel, Sampled):
        inverted = False
    return best_trial(found, scheme, inverted, rate_given=slot_rate_hz is not None)


def _other_readings(
    first: Survey,
    traces: list[tuple[Recording, RecordedChannel]],
    slot_rate_hz: float | None,
    carrier_hz: float | None,
) -> Iterator[Survey]:
    """Yield what else may hold the frames, if the first survey shows none.

    A payload that never changes can look like the bursts of a carrier. And the first channel with a
    signal may be a clock or a trigger, while another holds the frames.
    """
    if first.carrier_period and carrier_hz is None:
        yield Survey(first.recording, first.recorded, slot_rate_hz)
    for part, trace in traces:
        if trace is not first.recorded:
            try:
                yield Survey(part, trace, slot_rate_hz).without_carrier(carrier_hz)
            except InputError:
                continue  # Its time axis cannot hold a given rate.


def _pattern_order(spans: list[RecordedSpan], scheme: Scheme) -> int | None:
    """Return the order of the test pattern in one of the three longest spans, or None."""
    longest = sorted(spans, key=lambda span: -len(span.symbols))[:3]
    return next(filter(None, (find_pattern(s.symbols, scheme.alphabet) for s in longest)), None)


def _no_frames(
    file: str, recording: Recording, found: Survey, scheme: Scheme, attempt: ReceiverPass | None
) -> str:
    """Return the error message for a recording without frames, with the likeliest remedy."""
    others = [trace.name for _, trace in recording.traces if trace is not found.recorded]
    advice = f", or try {option('channel')} {' or '.join(others)}" if others else ""
    start = f"{file}: no frames of scheme {scheme.name} on channel {found.channel.name}"
    if attempt and attempt.frames:
        return (
            f"{start}: a marker like its own is there, but the symbols differ; "
            f"check {option('scheme')}"
        )
    if attempt and attempt.unproven:
        return (
            f"{start} for certain: its frames fit, but are so few and short that chance could do "
            "as well; record the signal a few more times in one file"
        )
    if attempt and attempt.unread_bursts and found.best:
        return (
            f"{start}: {attempt.unread_bursts} of its signals are too short to lock on, and are "
            f"not made of whole, clean frames; check {option('scheme')} and "
            f"{option('slot_rate_hz')}, or record more frames in each{advice}"
        )
    if found.recording.format == "csv" and not found.recording.ticks_hz:
        advice += f"; if it lists durations and not samples, give {option('time_unit')}"
    if found.best is None:
        return f"{start}, which shows no slot clock; give {option('slot_rate_hz')}{advice}"
    return f"{start}; check {option('scheme')} and {option('slot_rate_hz')}{advice}"
