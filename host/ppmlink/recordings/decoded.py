"""What `decode` returns."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.errors import option
from ppmlink.modem.scheme import Scheme
from ppmlink.recordings.inspect import recording_warnings
from ppmlink.recordings.receiver_pass import Pass
from ppmlink.recordings.slicing import SoftTiming
from ppmlink.recordings.survey import Survey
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
        start_slot: The slot at which the first begins.
        start_s: The time of that; None if the recording has no time scale.
        end_s: The time at which the last ends, likewise.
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
        spans: The stretches that were decoded without a break.
        ties: Symbols for which another was just as likely.
        scheme: The scheme's name.
        source: `board` or `emulator` if `capture` made the recording; otherwise nobody can tell.
        channel: The name of the channel that was decoded.
        slot_rate_hz: The slot rate found; None if the recording has no time scale.
        inverted: Whether light is the low level.
        decisions: `hard` or `soft`.
        pattern: The test pattern that the payload is, such as `PRBS-23`, or None.
        result: The error rates, if the payload is a test pattern and long enough to count.
        warnings: Anything that limits what the figures mean.
        doubtful: Whether the frames fit worse than their noise explains, so that the slot rate or
            the scheme may be wrong. A warning gives the reason.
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
            "result": result,
            "warnings": list(self.warnings),
            "frames": self.frames,
            "sync_losses": self.sync_losses,
            "lock_losses": sum(loss["cause"] != "gap" for loss in self.sync_losses),
            "complete": True,
            **{name: result[name] if result else None for name in _RATE_FIELDS},
        }


def decoded_from(found: Survey, scheme: Scheme, whole: Pass, order: int | None) -> Decoded:
    """The result of a pass over the whole recording. `order` is that of its test pattern."""
    recording, timing = found.recording, whole.timing
    ticks_hz, spans, count = recording.ticks_hz, [], 0
    for stretch in whole.stretches:
        start, end = whole.ticks_of(stretch)
        start_s, end_s = (start / ticks_hz, end / ticks_hz) if ticks_hz else (None, None)
        spans.append(
            Span(count, len(stretch.symbols), stretch.first_slot, start_s, end_s, stretch.ending)
        )
        count += stretch.symbols.size
    slot_rate_hz = ticks_hz / whole.period if ticks_hz else None
    decisions = "soft" if isinstance(timing, SoftTiming) else "hard"
    warnings = recording_warnings(recording)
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
    return Decoded(
        symbols=np.concatenate([stretch.symbols.ravel() for stretch in whole.stretches]),
        spans=tuple(spans),
        ties=sum(stretch.ties for stretch in whole.stretches),
        scheme=scheme.name,
        source=recording.source,
        channel=found.channel.name,
        slot_rate_hz=slot_rate_hz,
        inverted=whole.inverted,
        decisions=decisions,
        pattern=f"PRBS-{order}" if order else None,
        result=result,
        warnings=warnings,
        doubtful=bool(doubts),
    )
