"""What a run reports. docs/rates.md defines each field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, TypedDict

from ppmlink.errors import InputError
from ppmlink.results import wording

RESULT_FORMAT = 1
_TITLE = "Result, with 95% intervals"


@dataclass(frozen=True)
class Rate:
    """An error rate with its 95% confidence interval.

    Attributes:
        value: The errors over the trials.
        low: The interval's lower limit.
        high: Its upper limit.
    """

    value: float
    low: float
    high: float


class RunFields(TypedDict, total=False):
    """The fields of a result that come from the run itself and not from its `Counts`.

    `frames_sent` and `payload_bps` are here for an end that only sends, which has no counts.
    """

    complete: bool
    interrupted: bool
    error: str | None
    warnings: tuple[str, ...]
    link_time_s: float
    cpu_load: float | None
    clock_offset_ppm: float | None
    pulse_stretch: float | None
    snr_db: float | None
    clipped_fraction: float | None
    calibration: dict[str, Any] | None
    marker_errors: int
    frames_sent: int
    payload_bps: float


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of one run. A field is None where nothing was observed.

    Lost frames are in neither `ser` nor `ber`, so quote those together with `sync_error_rate`, or
    quote `symbol_loss_rate`, which counts both kinds of failure.

    Attributes:
        source: `board`, `emulator` or `model`; `recording` for a file of unknown origin; `theory`
            for a sweep's point that was not run, whose `estimate` is `theory` too.
        complete: False if the run was cut short.
        scheme: The scheme's name.
        decode: `host` or `board` for hard decisions made there, or `soft`.
        seed: The seed that repeats an emulated or modelled run.
        firmware: c or micropython; if two boards differ, the sender's first, as in "c to
            micropython".
        estimate: `counted`, or `importance sampling`. In the second case the counts below are of
            draws that were made to fail often, so only the rates describe the link.
        frames_sent: Counted frames. The lead-in is not among them.
        frames_delivered: Those that were delivered at their true alignment.
        symbols: The symbols of the delivered frames.
        symbol_errors: Those that were wrong.
        bits: The bits of those symbols' numbers, `Scheme.label_bits` each.
        bit_errors: Those that were wrong.
        ties: Symbols, right or wrong, for which another was just as likely.
        ser: `symbol_errors` over `symbols`.
        ber: `bit_errors` over `bits`.
        sync_error_rate: The share of `frames_sent` not delivered at their true alignment.
        symbol_loss_rate: The wrong symbols, and all symbols of the frames that were not delivered,
            over all symbols sent.
        window_sync_error_rate: `window_errors` over `window_trials`.
        window_trials: Frames put to the one-window test: whether a frame's own slots match the
            marker strictly best at the true shift.
        window_errors: Those that failed it.
        ml_window_sync_error_rate: That test's rate when shifts are scored by likelihood.
        ml_window_errors: The frames that failed it so scored.
        lock_losses: Times that the synchronizer gave up an alignment.
        false_locks: Unbroken series of frames delivered away from the true alignment.
        overruns: Times that data was lost inside the instrument. Its frames are in no rate.
        observed_fraction: The share of the link time after the lead-in that is in the rates.
        time_to_lock_s: From the start of the signal to the first lock.
        relocks: Locks that followed a loss.
        relock_mean_s: The mean time from a loss to the next lock, any blockage included.
        relock_max_s: The longest such time.
        slot_rate_hz: The slot rate reached.
        payload_bps: Payload bits delivered per second. Wrong symbols are not deducted.
        cpu_load: The load on the board's processor, from 0 to 1.
        link_time_s: The length of the run, in the link's own time.
        counted_time_s: The part of it that `frames_sent` took, on which a verdict rests.
        clock_offset_ppm: The difference between the sender's and the receiver's clocks.
        pulse_stretch: The widening of pulses, in slots.
        snr_db: With soft decisions, 20 log10(pulse amplitude / sigma of a slot).
        clipped_fraction: With soft decisions, the share of samples at the ADC's limits.
        calibration: The saved calibration that was applied, if any.
        target_ber: The bit error rate that the run was to test for.
        verdict: The outcome of that test: `pass`, `fail` or `inconclusive`.
        warnings: Anything that limits what the figures mean.
        error: The error that cut the run short, if any.
        interrupted: Whether Ctrl-C cut the run short.
        errored_seconds: Available seconds with a bit error or a lost frame. This and the next four
            follow ITU-T G.821, and are None before a whole second of link time.
        severely_errored_seconds: Those with a lost frame, or a bit error ratio of 1e-3 or more.
        available_seconds: Seconds in which the link was available.
        unavailable_seconds: Seconds in which it was not.
        availability: The share of seconds that were available.
        marker_errors: Wrong marker slots in the synchronizer's frames. Only the board's decoder
            gives it, in place of the fields below.
        missed_pulses: Pulses that arrived dark, in all frames whose true position is known.
        false_pulses: Dark slots that arrived lit, likewise.
        missed_pulse_rate: `missed_pulses` over the pulses sent.
        false_pulse_rate: `false_pulses` over the dark slots sent.
        errors_by_slot: Both kinds together, for each slot of the frame.
        burst_lengths: (shortest, longest, count) for each class of runs of consecutive wrong
            symbols.
        sync_burst_lengths: The same for runs of frames that were not delivered at their true
            alignment.
        confusion: Counts of symbols, right ones included, at most 64 by 64: `confusion[sent //
            confusion_group][decoded // confusion_group]`.
        confusion_group: The symbols that share a row or a column of it.
    """

    source: str
    complete: bool
    scheme: str = ""
    decode: str | None = None
    seed: int | None = None
    firmware: str | None = None
    estimate: str = "counted"

    frames_sent: int = 0
    frames_delivered: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    ties: int = 0
    ser: Rate | None = None
    ber: Rate | None = None
    sync_error_rate: Rate | None = None
    symbol_loss_rate: Rate | None = None
    window_sync_error_rate: Rate | None = None
    window_trials: int = 0
    window_errors: int = 0
    ml_window_sync_error_rate: Rate | None = None
    ml_window_errors: int | None = None

    lock_losses: int = 0
    false_locks: int = 0
    overruns: int = 0
    observed_fraction: float | None = None
    time_to_lock_s: float | None = None
    relocks: int = 0
    relock_mean_s: float | None = None
    relock_max_s: float | None = None

    slot_rate_hz: float | None = None
    payload_bps: float | None = None
    cpu_load: float | None = None
    link_time_s: float | None = None
    counted_time_s: float | None = None

    clock_offset_ppm: float | None = None
    pulse_stretch: float | None = None
    snr_db: float | None = None
    clipped_fraction: float | None = None
    calibration: dict[str, Any] | None = None

    target_ber: float | None = None
    verdict: str | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    interrupted: bool = False

    errored_seconds: int | None = None
    severely_errored_seconds: int | None = None
    available_seconds: int | None = None
    unavailable_seconds: int | None = None
    availability: float | None = None

    marker_errors: int | None = None
    missed_pulses: int | None = None
    false_pulses: int | None = None
    missed_pulse_rate: Rate | None = None
    false_pulse_rate: Rate | None = None
    errors_by_slot: tuple[int, ...] | None = None
    burst_lengths: tuple[tuple[int, int, int], ...] | None = None
    sync_burst_lengths: tuple[tuple[int, int, int], ...] | None = None
    confusion: tuple[tuple[int, ...], ...] | None = None
    confusion_group: int | None = None

    def __repr__(self) -> str:
        ser, sync = map(wording.rate_text, (self.ser, self.sync_error_rate))
        parts = wording.source_text(self.source), f"SER {ser}", f"sync {sync}"
        text = "; ".join(filter(None, (*parts, wording.caveats(self))))
        return f"<Result of {self.scheme!r}: {text}>"

    def __str__(self) -> str:
        return wording.text_table(_TITLE, self._rows())

    def _repr_html_(self) -> str:
        return wording.html_table(_TITLE, self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        notes = [("Verdict", wording.verdict_text(self)), ("Error", self.error or "")]
        notes += [("Warning", warning) for warning in self.warnings]
        return wording.result_rows(self) + [note for note in notes if note[1]]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object: plain lists and numbers, with None for one that is not finite."""
        values = {spec.name: _plain(getattr(self, spec.name)) for spec in fields(self)}
        return {"format": RESULT_FORMAT, **values}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read back `to_dict()`.

        Args:
            data: The JSON object. Keys that are not fields are ignored.

        Returns:
            The result.

        Raises:
            InputError: It is not a result, or has a newer format.
        """
        try:
            if (version := data.get("format", RESULT_FORMAT)) > RESULT_FORMAT:
                raise InputError(
                    f"this result has format {version}, and this ppmlink reads up to "
                    f"format {RESULT_FORMAT}; upgrade ppmlink"
                )
            names = (spec.name for spec in fields(cls) if spec.name in data)
            return cls(**{name: _restored(name, data[name]) for name in names})
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"this is not a ppmlink result: {error}") from error


_RATE_FIELDS = frozenset(spec.name for spec in fields(Result) if spec.type == Rate | None)


def _plain(value: Any) -> Any:
    """Convert the value of a field to JSON types."""
    if isinstance(value, Rate):
        return {"value": value.value, "low": value.low, "high": value.high}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "item"):  # a NumPy scalar, which json refuses
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _restored(name: str, value: Any) -> Any:
    """Convert a JSON value back to the type of the field `name`."""
    if name in _RATE_FIELDS and value is not None:
        return Rate(value["value"], value["low"], value["high"])
    if isinstance(value, list):
        return tuple(tuple(item) if isinstance(item, list) else item for item in value)
    return value
