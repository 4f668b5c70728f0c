"""`decode`: the symbols in a recording, where sync was lost, and a test pattern's error rates."""

import dataclasses
import functools
import os

from ppmlink.errors import InputError, LinkError, option
from ppmlink.files import check_distinct
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.decoded import Decoded, decoded_from
from ppmlink.recordings.formats.detect import open_recording
from ppmlink.recordings.frames import RecordedSpan
from ppmlink.recordings.pattern import find_pattern
from ppmlink.recordings.receiver_pass import Pass, best_trial
from ppmlink.recordings.recording import Recording
from ppmlink.recordings.survey import Survey, survey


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
        plot: A PNG, SVG or PDF file for the waveform, with the decoded spans marked.

    Returns:
        The symbols, where they were found, and error rates if they are a test pattern.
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
        from ppmlink.reports.sweep_plot import check_plot_path

        check_distinct(check_plot_path(plot), file)
    scheme = load_scheme(scheme)
    recording = open_recording(
        file, sample_rate_hz=sample_rate_hz, time_unit=time_unit, decimal=decimal
    )
    found = first = survey(recording, channel, slot_rate_hz)
    trial = best_trial(found, scheme, inverted, rate_given=slot_rate_hz is not None)
    if channel is None and not (trial and trial.merit and not trial.verdict.doubts):
        merit = trial.merit if trial else 0.0
        other = _other_channel(recording, first, scheme, slot_rate_hz, inverted, least_merit=merit)
        found, trial = other or (found, trial)
    whole = None
    if trial:
        order = _pattern_order(trial.stretches, scheme)
        run = functools.partial(Pass, found.recording, found.channel, trial.timing, scheme)
        whole = run(inverted=trial.inverted, order=order)
        if order is None and (order := _pattern_order(whole.stretches, scheme)):
            whole = run(inverted=trial.inverted, order=order)
    if whole is None or not whole.merit:
        raise LinkError(_no_frames(os.fspath(file), recording, found, scheme, whole))
    whole.leave_out_final_darkness()
    decoded = decoded_from(found, scheme, whole, order)
    if found is not first:
        passed = f"channel {first.channel.name} shows no such frames, so it is passed over"
        decoded = dataclasses.replace(decoded, warnings=(*decoded.warnings, passed))
    if plot is not None:
        from ppmlink.recordings.plots import plot_spans

        spans = [(*whole.ticks_of(s), s.ending) for s in whole.stretches]
        plot_spans(found, spans, file, plot)
    return decoded


def _other_channel(
    recording: Recording,
    first: Survey,
    scheme: Scheme,
    slot_rate_hz: float | None,
    inverted: bool | None,
    *,
    least_merit: float,
) -> tuple[Survey, Pass] | None:
    """The first signal may be a clock or a trigger, with the frames on another channel."""
    for part, trace in recording.traces:
        if trace is not first.channel:
            try:
                found = Survey(part, trace, slot_rate_hz)
            except InputError:
                continue  # Its time axis cannot hold the given slot rate.
            trial = best_trial(found, scheme, inverted, rate_given=slot_rate_hz is not None)
            if trial and trial.merit > least_merit:
                return found, trial
    return None


def _pattern_order(stretches: list[RecordedSpan], scheme: Scheme) -> int | None:
    longest = sorted(stretches, key=lambda stretch: -len(stretch.symbols))[:3]
    return next(filter(None, (find_pattern(s.symbols, scheme.alphabet) for s in longest)), None)


def _no_frames(
    file: str, recording: Recording, found: Survey, scheme: Scheme, attempt: Pass | None
) -> str:
    others = [trace.name for _, trace in recording.traces if trace is not found.channel]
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
