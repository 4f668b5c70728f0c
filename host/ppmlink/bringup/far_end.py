"""Probes of a link whose sender is not ours, such as a beacon or `measure --role tx`.

Such a sender cannot be asked for darkness or for a pulse train. Every figure therefore comes from
its test pattern: the receiver finds its place in the pattern, and so knows what was sent. The
receiving board's own LED stays dark.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppmlink.boards.boards import Link, require_marker, require_one_board
from ppmlink.boards.own_light import slots_to_recognize
from ppmlink.boards.top_rate import agreed_pattern_rate_hz, counting_plans
from ppmlink.bringup import probe, probe_signals
from ppmlink.bringup.probe import SlotCount
from ppmlink.bringup.probe_signals import StepResponse, Waveform
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Limit, RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import TOLERATED_PPM, SampleClock, SlotClock
from ppmlink.errors import InputError, option
from ppmlink.modem.decode import Decoder
from ppmlink.modem.pattern import DEFAULT_ORDER, TAPS, Prbs
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.scoring.reference.alignment import Alignment
from ppmlink.scoring.reference.locate import Locator, Probe

_MOST_SLOTS = 100_000  # The board's ring buffer holds this many, however slow its port is.


def check_role(role: str, rx_port: str | None, setup: BoardSetup | None, **pattern: Any) -> None:
    """Refuse a role that cannot work. `pattern` holds the arguments that describe a far sender."""
    if role not in ("both", "rx"):
        raise InputError(
            f"{option('role', role)} is not for this command; choose both or rx, and at the far "
            "end run `ppmlink measure --role tx` or a beacon"
        )
    require_one_board(role, rx_port)
    if role == "rx" and setup is not None and setup.loopback:
        raise InputError(
            f"{option('BoardSetup.loopback', True)} bypasses the receiver, so no far sender can be "
            "heard; leave it out"
        )
    load_scheme(pattern.get("scheme") or "default")  # A scheme that does not exist is said first.
    for name, value in pattern.items():
        if role == "both" and value not in (None, "default", DEFAULT_ORDER):
            raise InputError(
                f"{option(name)} describes a far sender here; add {option('role', 'rx')}, "
                "or leave it out"
            )


@dataclass(frozen=True)
class Reception:
    """A stretch of recovered slots, and the place of the test pattern in them if it was found."""

    slots: Waveform
    """Each is 0 or 1, or NaN if it was lost inside the instrument."""
    alignment: Alignment | None
    pulse_stretch: float | None

    @property
    def lit_share(self) -> float:
        return float(np.nanmean(self.slots))

    @property
    def good_frames(self) -> float:
        """The share of frames whose symbols all decode correctly; 0 if no pattern was found."""
        if self.alignment is None:
            return 0.0
        scheme, start = self.alignment.scheme, self.alignment.next_start(0)
        frames = (len(self.slots) - start) // scheme.frame_slots
        rows = self.slots[start:][: frames * scheme.frame_slots].reshape(frames, -1)
        decoded = Decoder(scheme).decode((rows == 1).view(np.uint8))[0].reshape(frames, -1)
        right = (decoded == self.alignment.symbols(start, frames)).all(axis=1)
        whole = ~np.isnan(rows).any(axis=1)
        return float(right[whole].sum() / max(1, whole.sum()))


@dataclass(frozen=True)
class FarEnd:
    """What a far sender is expected to send."""

    scheme: Scheme
    clock: SlotClock
    order: int = DEFAULT_ORDER

    @classmethod
    def on(cls, link: Link, scheme: SchemeLike, rate_hz: float | None, order: int) -> "FarEnd":
        """Describe the sender, whose rate is by default that of `measure --role rx`."""
        scheme = load_scheme(scheme)
        require_marker(scheme)
        Prbs(order)  # This refuses an unknown order.
        if rate_hz == math.inf:
            raise InputError(
                f"{option('slot_rate_hz', math.inf, typed='max')} cannot describe a far sender; "
                "give the rate that it reports, as a number"
            )
        clock = link.fit(counting_plans(RunPlan(scheme=scheme)), rate_hz)[1].clock
        if rate_hz is None and link.rx.identity.firmware != "micropython":
            sending = RunPlan(scheme=scheme, send=BoardPattern())
            clock = link.slot_clock(agreed_pattern_rate_hz(link, sending, clock.rate_hz))
        return cls(scheme, clock, order)

    def slots_in(self, duration_s: float) -> int:
        """Return the slots of a reading this long, or more if the pattern needs more to show."""
        slots = min(round(duration_s * self.clock.rate_hz), _MOST_SLOTS)
        return max(slots, slots_to_recognize(self.scheme))

    def listen(self, link: Link, setup: BoardSetup, slots: int) -> Reception:
        """Receive `slots` slots, and look for the pattern in them."""
        plan = RunPlan(scheme=self.scheme, clock=self.clock, receive=RxMode.SLOTS)
        seen, _, session = probe.receive_slots(link, setup, plan, slots)
        return Reception(seen, self._find(seen, self.order), session.meter.pulse_stretch)

    def order_in(self, slots: Waveform) -> int | None:
        """Return the order of whichever test pattern the slots carry, or None if there is none."""
        return next((order for order in TAPS if self._find(slots, order)), None)

    def slot_errors(self, link: Link, setup: BoardSetup, slots: int) -> SlotCount:
        """Count wrong slots. If the pattern is not found, every pulse counts as wrong."""
        heard = self.listen(link, setup, slots)
        errors = round(slots * max(self.scheme.duty, abs(heard.lit_share - self.scheme.duty)))
        if heard.alignment is not None:
            errors = int(np.nansum(abs(heard.slots - heard.alignment.slots(0, len(heard.slots)))))
        return SlotCount(slots, errors, heard.lit_share)

    def step(self, link: Link) -> StepResponse:
        """Measure the dark level and the pulses' height at the ADC, from the frames' marker.

        Guard sync has no slot that is always lit, so it gives no height.
        """
        scheme, rate_hz = self.scheme, self.clock.rate_hz
        frame_cycles = Limit.ADC_CLOCK_HZ * scheme.frame_slots / rate_hz
        roughly = Limit.ADC_CLOCK_HZ / min(probe.ADC_RATE_HZ, 2 * rate_hz)
        clock = SampleClock(RxMode.ADC12, probe.spreading_divider(round(frame_cycles), roughly))
        volts = probe.volts(link, None, clock)
        if not scheme.ones:
            return StepResponse(float(np.median(volts)), 0.0, math.inf)
        profile = np.zeros(scheme.frame_slots)
        profile[scheme.data_slots], profile[list(scheme.ones)] = scheme.codewords.mean(axis=0), 1
        return probe_signals.fold_frames(volts, rate_hz / clock.rate_hz, profile, TOLERATED_PPM)

    def _find(self, slots: Waveform, order: int) -> Alignment | None:
        locator, lit = Locator(self.scheme, order), Probe(0, slots == 1)
        marker = locator.marker_start(lit)
        return None if marker is None else locator.from_symbols(lit, marker, 0)
