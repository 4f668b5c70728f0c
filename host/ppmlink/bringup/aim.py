"""A signal meter, for pointing the LED at the photodiode."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ppmlink.boards.boards import Link
from ppmlink.boards.opening import open_link
from ppmlink.bringup import probe
from ppmlink.bringup.far_end import FarEnd, check_role
from ppmlink.channel.options import Channel
from ppmlink.device.plan import RunPlan
from ppmlink.device.polling import Polling
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import MIN_SLOT_RATE_HZ
from ppmlink.errors import InputError, LinkError, option
from ppmlink.interrupts import deferred_interrupt
from ppmlink.modem.pattern import DEFAULT_ORDER
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.units import whole_numbers

_TRAIN_RATE_HZ, _TRAIN_S = 250e3, 0.003
_LEAST_PULSES = 12
_LISTEN_S = 0.01  # This holds a whole cycle of the flicker of lamps.
# This is long enough to probe the test points, and is limited because the beam is invisible.
_LONGEST_HOLD_S = 60


@dataclass(frozen=True, kw_only=True)
class AimReading:
    """One reading of the signal meter.

    Attributes:
        source: `board` or `emulator`.
        elapsed_s: Wall-clock time since aiming began.
        signal_v: LED on against LED off at the ADC; None if that is under `floor_v`.
        best_signal_v: The greatest `signal_v` so far.
        floor_v: The least signal that can be told from noise.
        dark_v: The ADC's level with the LED off. This and `floor_v` are None behind a module, which
            has no analogue output, and for a far sender with guard sync, which has no marker.
        saturated: Whether the ADC's reading is clipped.
        pulses: Whether the comparator follows the LED, at the threshold in use. For a far sender,
            this means that its pattern was found.
        good_frames: For a far sender, the share of its frames that decoded without error.
    """

    source: str
    elapsed_s: float
    signal_v: float | None
    best_signal_v: float | None
    floor_v: float | None
    dark_v: float | None
    saturated: bool
    pulses: bool
    good_frames: float | None = None


@dataclass(frozen=True, kw_only=True)
class Aiming:
    """The outcome of `aim`.

    Attributes:
        source: `board` or `emulator`.
        last: The last reading, if there was one.
        readings: How many were taken.
        light_seen: Whether the ADC or the comparator saw the LED at any time.
        held_s: How long the LED was held on, if that was asked for.
        calibration: The saved calibration that was applied, if any.
        warnings: Anything that limits what the figures mean.
        interrupted: Whether Ctrl-C ended it.
        error: The failure of a board that ended it, if any.
    """

    source: str
    last: AimReading | None
    readings: int
    light_seen: bool
    held_s: float | None = None
    calibration: dict[str, Any] | None
    warnings: tuple[str, ...]
    interrupted: bool
    error: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object, with the last reading's fields at the top."""
        fields = asdict(self)
        last = fields.pop("last") or dict.fromkeys(AimReading.__dataclass_fields__)
        return {"complete": not (self.interrupted or self.error), **last, **fields}


@whole_numbers
def aim(
    *,
    port: str | None = None,
    rx_port: str | None = None,
    role: str = "both",
    scheme: SchemeLike = "default",
    slot_rate_hz: float | None = None,
    prbs: int = DEFAULT_ORDER,
    duration_s: float | None = None,
    hold_s: float | None = None,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    seed: int | None = None,
    firmware: str | os.PathLike[str] | None = None,
    on_reading: Callable[[AimReading], None] | None = None,
) -> Aiming:
    """Read the signal of the pulsed LED, or of a far sender, until Ctrl-C or `duration_s`.

    Args:
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        role: `both`, or `rx` to listen to a far sender's test pattern while the LED stays dark.
        scheme: The far sender's scheme, or its name or path.
        slot_rate_hz: The far sender's rate; by default the front end's, or 1e6.
        prbs: The order of the far sender's pattern.
        duration_s: Stop after this long.
        hold_s: Read once, then hold the LED on this long, for a multimeter; at most 60.
        setup: How the boards are wired and tuned.
        channel: What an emulated light path does.
        seed: Makes an emulated run repeatable.
        firmware: A UF2 file for an emulated board to run instead of ours.
        on_reading: Called with each reading.

    Returns:
        The last reading, and how aiming ended; also after Ctrl-C or a board's failure.

    Raises:
        InputError: A time is out of range, both times are given, `setup` has `loopback`, or an
            argument does not suit `role`.
        LinkError: A board cannot be opened.
    """
    if setup is not None and setup.loopback:
        raise InputError(
            f"{option('BoardSetup.loopback', True)} bypasses the light, so it leaves nothing to aim"
        )
    if duration_s is not None and not duration_s > 0:
        raise InputError(
            f"{option('duration_s', duration_s)} is out of range; give a time above zero"
        )
    if hold_s is not None:
        _check_hold(hold_s, duration_s, role)
    check_role(role, rx_port, setup, scheme=scheme, slot_rate_hz=slot_rate_hz, prbs=prbs)
    far_scheme = load_scheme(scheme) if role == "rx" else None
    last: AimReading | None = None
    held_s = None
    readings, light_seen = 0, False
    with (
        open_link(
            port,
            rx_port,
            channel=channel,
            seed=seed,
            setup=setup,
            firmware=firmware,
            scheme=far_scheme,
        ) as link,
        deferred_interrupt() as interrupt,
        Polling(interrupt) as polling,
    ):
        far = FarEnd.on(link, far_scheme, slot_rate_hz, prbs) if far_scheme else None
        started = time.monotonic()
        while not interrupt.is_set() and (not last or last.elapsed_s < (duration_s or math.inf)):
            last = _read(link, far, last.best_signal_v if last else None, started)
            readings += 1
            light_seen |= last.pulses or last.signal_v is not None
            if on_reading is not None:
                on_reading(last)
            if hold_s is not None:
                held_s = _hold(link, hold_s, polling)
                break
    return Aiming(
        source=link.source,
        last=last,
        readings=readings,
        light_seen=light_seen,
        held_s=held_s,
        calibration=link.calibration,
        warnings=tuple(dict.fromkeys(link.warnings)),
        interrupted=interrupt.is_set(),
        error=polling.error,
    )


def _check_hold(hold_s: float, duration_s: float | None, role: str) -> None:
    if role == "rx":
        raise InputError(
            f"{option('hold_s')} lights the LED, which {option('role', 'rx')} keeps dark; "
            "leave out one of them"
        )
    if not 1 / MIN_SLOT_RATE_HZ <= hold_s <= _LONGEST_HOLD_S:
        raise InputError(
            f"{option('hold_s', hold_s)} is out of range; give 1 ms to {_LONGEST_HOLD_S} s"
        )
    if duration_s is not None:
        raise InputError(f"{option('hold_s')} has its own time; leave out {option('duration_s')}")


def _hold(link: Link, hold_s: float, polling: Polling) -> float:
    """Hold the LED on for `hold_s`, and return how long it was on.

    The board is sent exactly that many lit slots, so the LED goes off even if this computer hangs.
    """
    clock = link.slot_clock(MIN_SLOT_RATE_HZ)
    lit = np.ones(round(hold_s * clock.rate_hz), np.int64)
    with link.start(RunPlan(clock=clock, send=iter([lit]))) as session:
        for _ in polling.until(lambda: session.time_s >= hold_s, session.poll):
            if session.overruns:
                raise LinkError("the LED went off early, as this computer fell behind; try again")
        return min(session.time_s, hold_s)


def _read(link: Link, far: FarEnd | None, best_v: float | None, started: float) -> AimReading:
    """Take one reading: the signal at the ADC, and whether the comparator sees pulses."""
    no_level = link.logic_only or (far is not None and not far.scheme.ones)
    step = None if no_level else far.step(link) if far else probe.step(link)
    if far is None:
        train = probe.Train(link.slot_clock(min(_TRAIN_RATE_HZ, link.default_rate_hz)), 1, 4)
        duration_s = max(_TRAIN_S, _LEAST_PULSES * train.period_s)
        pulses, good_frames = probe.pulse(link, link.setup, train, duration_s).distinct, None
    else:
        heard = far.listen(link, link.setup, far.slots_in(_LISTEN_S))
        pulses, good_frames = heard.alignment is not None, heard.good_frames
    signal_v = abs(step.signal_v) if step and step.seen else None
    return AimReading(
        source=link.source,
        elapsed_s=time.monotonic() - started,
        signal_v=signal_v,
        best_signal_v=max(signal_v or 0.0, best_v or 0.0) or None,
        floor_v=step.floor_v if step else None,
        dark_v=step.dark_v if step else None,
        saturated=step is not None and step.clipped,
        pulses=pulses,
        good_frames=good_frames,
    )
