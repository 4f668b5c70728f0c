"""The `capture` command, which records a board's comparator levels or ADC samples to a file."""

import math
import os
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ppmlink.boards.boards import Link
from ppmlink.boards.emulator_url import run_seed
from ppmlink.boards.opening import open_link
from ppmlink.channel.options import Channel
from ppmlink.device import downlink
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.polling import Polling
from ppmlink.device.protocol import Limit, RxMode
from ppmlink.device.session import Session
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import MAX_ADC_RATE_HZ
from ppmlink.errors import InputError, LinkError, option
from ppmlink.files import check_writable
from ppmlink.interrupts import deferred_interrupt
from ppmlink.modem.pattern import DEFAULT_ORDER, start_state
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.formats import sigmf_file
from ppmlink.recordings.formats.vcd_file import MOST_VCD_SAMPLES
from ppmlink.recordings.inspect import Inspection, inspect_recording
from ppmlink.recordings.recording import MOST_SAMPLES, RecordingGap, Samples
from ppmlink.recordings.saving import save_capture
from ppmlink.units import format_si, whole_numbers

# At ten samples a slot, its default rate puts the ADC at its limit. The comparator can be sampled
# ten times faster.
_DEFAULT_SLOT_RATE_HZ = {RxMode.LEVELS: 500e3, RxMode.ADC12: 50e3}
# These ratios are tried in turn, from the best for an eye diagram down to the fewest that soft
# recovery needs.
_SAMPLES_PER_SLOT = (10, 8, 6, 5, 4, 3)
# The default slot rate is lowered until the link can carry this many samples a slot.
_AMPLE_SAMPLES_PER_SLOT = 5
# The default length is 1,000 frames of the default scheme. The least number of frames keeps a
# capture of long frames longer than the scorer's lead-in and look-ahead.
_DEFAULT_SLOTS = 26_000
_LEAST_DEFAULT_FRAMES = 200
_SUFFIXES = (sigmf_file.META, sigmf_file.DATA, sigmf_file.ARCHIVE, ".vcd", "")


@dataclass(frozen=True, kw_only=True)
class Captured:
    """A finished capture. What was recorded is kept also when it was cut short.

    Attributes:
        recording: What the file holds.
        complete: Whether it has all the samples that were asked for.
        interrupted: Whether Ctrl-C cut it short.
        error: What else cut it short.
        scheme: The name of the scheme that was sent; None if nothing was.
        sent_slot_rate_hz: The slot rate that it was sent at.
        seed: What set the pattern's start and an emulated link's noise.
    """

    recording: Inspection
    complete: bool
    interrupted: bool
    error: str | None
    scheme: str | None
    sent_slot_rate_hz: float | None
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object: that of `inspect`, and how the recording was made."""
        own = {name: value for name, value in vars(self).items() if name != "recording"}
        return self.recording.to_dict() | own | {"overruns": len(self.recording.gaps)}


@whole_numbers
def capture(
    output: str | os.PathLike[str],
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    port: str | None = None,
    rx_port: str | None = None,
    adc: bool = False,
    send: bool = True,
    samples: int | None = None,
    frames: int | None = None,
    duration_s: float | None = None,
    slot_rate_hz: float | None = None,
    sample_rate_hz: float | None = None,
    prbs: int = DEFAULT_ORDER,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    firmware: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Captured:
    """Record the comparator, or the ADC, while the board sends the scheme's test pattern.

    The recording ends at the first limit it reaches, or with none after 26,000 slots and at least
    200 frames.

    Args:
        output: A `.sigmf-meta`, `.sigmf` or `.vcd` file.
        scheme: A scheme, a built-in's name or a scheme file's path.
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        adc: Record the ADC, and not the comparator.
        send: False keeps the LED dark.
        samples: Stop after this many samples.
        frames: Stop after the time of this many frames.
        duration_s: Stop after this long, by the board's clock.
        slot_rate_hz: Slots per second. By default 500e3, or 50e3 with `adc`, or less if the link
            needs it.
        sample_rate_hz: Samples per second; by default the most that fit, up to 10 a slot.
        prbs: The order of the test pattern: 7, 15, 23 or 31.
        setup: How the boards are wired and tuned.
        channel: What an emulated light path does. A real one takes only `front_end`.
        firmware: A UF2 file for an emulated board to run instead of ours.
        seed: Sets the pattern's start and an emulated link's noise; by default a new one.
        on_progress: Called with the number of samples recorded and the number wanted.

    Returns:
        What was recorded; also after Ctrl-C, a failure in mid-run or a full disk.

    Raises:
        InputError: A setting cannot be used, or `output` cannot be written.
        LinkError: A board cannot be opened or started, or nothing was recorded.
    """
    path, scheme = _output_path(Path(output)), load_scheme(scheme)
    for file in (path, path.with_suffix(sigmf_file.DATA))[: 1 + (path.suffix == sigmf_file.META)]:
        check_writable(file)
    seed = run_seed(seed, port, rx_port)
    pattern = BoardPattern(order=prbs, state=start_state(prbs, seed))
    plan = RunPlan(
        scheme=scheme if send else None,
        send=pattern if send else None,
        receive=RxMode.ADC12 if adc else RxMode.LEVELS,
    )
    options: dict[str, Any] = {"channel": channel, "seed": seed, "setup": setup}
    with open_link(port, rx_port, firmware=firmware, scheme=scheme, **options) as link:
        plan, rate_hz = _choose_clocks(link, plan, slot_rate_hz, sample_rate_hz)
        frame_samples = scheme.frame_slots * rate_hz / plan.clock.rate_hz
        limits = [samples, frames and frames * frame_samples, duration_s and duration_s * rate_hz]
        default = max(_LEAST_DEFAULT_FRAMES, _DEFAULT_SLOTS // scheme.frame_slots) * frame_samples
        wanted = _checked_length(min((n for n in limits if n is not None), default=default), path)
        sent = {"scheme": scheme.name, "slot_rate_hz": plan.clock.rate_hz, "prbs": prbs}
        fields: dict[str, Any] = {"source": link.source, "board_id": link.rx.identity.board_id}
        with deferred_interrupt() as interrupt:
            stream = _SampleStream(link.start(plan), wanted, Polling(interrupt), on_progress)
            fields |= sent if send else {}
            path, full = save_capture(path, stream.pieces(), rate_hz, adc, fields)
    recording = inspect_recording(path)
    return Captured(
        recording=replace(recording, warnings=(*link.warnings, *recording.warnings)),
        complete=stream.count == wanted and not full,
        interrupted=interrupt.is_set() and stream.count < wanted,
        error="; ".join(filter(None, (stream.polling.error, full))) or None,
        scheme=scheme.name if send else None,
        sent_slot_rate_hz=plan.clock.rate_hz if send else None,
        seed=seed,
    )


def _choose_clocks(
    link: Link, plan: RunPlan, slot_rate_hz: float | None, sample_rate_hz: float | None
) -> tuple[RunPlan, float]:
    """Return the plan with its slot and sample clocks set, and the sample rate in Hz.

    A rate that was not given is the best that the link can carry. The ADC falls back to 8 bits only
    if no sample rate fits with 12.
    """
    mode, least = plan.receive, _SAMPLES_PER_SLOT[-1]
    given = None if sample_rate_hz is None else link.sample_clock(mode, sample_rate_hz)
    if slot_rate_hz is None or slot_rate_hz == math.inf:
        ratio = least if slot_rate_hz else _AMPLE_SAMPLES_PER_SLOT
        trial = link.slot_clock(min(_DEFAULT_SLOT_RATE_HZ[mode], link.default_rate_hz))
        sampling = link.sample_clock(mode, ratio * trial.rate_hz)
        sampled = replace(plan, clock=trial, sample_clock=sampling)
        most = link.ceiling(sampled, slot_rate_hz or trial.rate_hz).rate_hz
        most = min(most, slot_rate_hz or trial.rate_hz, given.rate_hz / ratio if given else most)
        plan = replace(plan, clock=link.slot_clock(max(most, 1e3), at_most=True))
    else:
        plan = replace(plan, clock=link.slot_clock(slot_rate_hz))
    fastest_levels = link.rx.identity.clock_hz / Limit.MIN_LEVEL_CYCLES
    fastest = fastest_levels if mode == RxMode.LEVELS else MAX_ADC_RATE_HZ
    rates = (min(ratio * plan.clock.rate_hz, fastest) for ratio in _SAMPLES_PER_SLOT)
    clocks = [given] if given else [link.sample_clock(mode, rate) for rate in rates]
    if mode == RxMode.ADC12:
        clocks += [replace(clock, mode=RxMode.ADC8) for clock in clocks]
    for clock in clocks:
        plan = replace(plan, receive=clock.mode, sample_clock=clock)
        if (ceiling := link.ceiling(plan, plan.clock.rate_hz)).rate_hz >= plan.clock.rate_hz:
            break
    else:
        most = clock.rate_hz * ceiling.rate_hz / plan.clock.rate_hz
        raise InputError(
            f"{format_si(clock.rate_hz, 'S/s')} is beyond {ceiling.cause}, which allows "
            f"{format_si(most, 'S/s')}; "
            f"lower {option('sample_rate_hz' if given else 'slot_rate_hz')}"
        )
    # The 5% is room for the rounding of both clocks' dividers.
    if plan.send and clock.rate_hz < 0.95 * least * plan.clock.rate_hz:
        raise InputError(
            f"{format_si(clock.rate_hz, 'S/s')} gives fewer than {least} samples a slot; "
            f"lower {option('slot_rate_hz')} to {format_si(clock.rate_hz / least, 'slot/s')}"
        )
    if plan.receive == RxMode.ADC8:
        link.warnings.append("at this sample rate the port carries only the ADC's upper 8 bits")
    return plan, clock.rate_hz


def _output_path(path: Path) -> Path:
    """Return the file to write. A SigMF pair is named by its metadata file."""
    if path.suffix.lower() not in _SUFFIXES or path.is_dir():
        raise InputError(f"{path} names no recording; end it in .sigmf-meta, .sigmf or .vcd")
    whole = path.suffix.lower() in (sigmf_file.ARCHIVE, ".vcd")
    return path if whole else path.with_suffix(sigmf_file.META)


def _checked_length(samples: float, path: Path) -> int:
    """Return the length as a whole number of samples, if the file's format can hold it."""
    most = MOST_VCD_SAMPLES if path.suffix.lower() == ".vcd" else MOST_SAMPLES
    if not 1 <= samples <= most:
        raise InputError(
            f"that is {samples:,.0f} samples, and a {path.suffix} recording holds 1 to {most:,}; "
            f"change {option('samples')}, {option('frames')} or {option('duration_s')}"
        )
    return round(samples)


@dataclass
class _SampleStream:
    """Yields a session's samples and gaps, up to the number wanted.

    After Ctrl-C or a failure it ends early instead of raising, so that the file is kept. It raises
    only if nothing was recorded.
    """

    session: Session
    wanted: int
    polling: Polling
    on_progress: Callable[[int, int], None] | None
    count: int = 0

    def pieces(self) -> Generator[Samples | RecordingGap]:
        with self.polling as polling, self.session:
            for items in polling.until(lambda: self.count >= self.wanted, self.session.poll):
                yield from self._up_to_limit(items)
        if not self.count:
            raise LinkError(polling.error) if polling.error else KeyboardInterrupt

    def _up_to_limit(self, items: list[downlink.Item]) -> Iterator[Samples | RecordingGap]:
        for item in items:
            if self.count == self.wanted:
                break
            if isinstance(item, downlink.StreamGap):
                yield RecordingGap(self.count, item.lost or 0)
            elif isinstance(item, downlink.Samples):
                values = item.values[: self.wanted - self.count]
                yield values
                self.count += len(values)
        if self.on_progress:
            self.on_progress(self.count, self.wanted)
