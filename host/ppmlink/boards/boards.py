"""The opened boards of a link: the slot rates that they can sustain, and how a run starts.

Naming a front end, which is the circuit between a board and the light, also sets a link's polarity,
its carrier and its default slot rate.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ppmlink.boards import calibration_store
from ppmlink.channel import front_ends, modules
from ppmlink.channel.front_ends import check_duty
from ppmlink.channel.options import Channel, url_settings
from ppmlink.device import abilities
from ppmlink.device.backend import Allowances, is_emulator
from ppmlink.device.board import Board
from ppmlink.device.identity import can, real_id
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import Limit, RxMode
from ppmlink.device.session import Session
from ppmlink.device.setup import BoardSetup
from ppmlink.device.tables import TooLargeError
from ppmlink.device.timing import (
    FIRST_RELEASE_CLOCK_HZ,
    MAX_ADC_RATE_HZ,
    MIN_SLOT_RATE_HZ,
    TOLERATED_PPM,
    SampleClock,
    SlotClock,
)
from ppmlink.device.usb_rate import UsbBudget
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.units import DEFAULT_SLOT_RATE_HZ, format_si

_USUAL_CARRIER_PERIODS = 38e3 / 1500  # A slot of the ir module holds this many carrier periods.


_CLOCK_RECOVERY_MODES = (RxMode.SLOTS, RxMode.FRAMES, RxMode.COUNTERS)


def with_front_end(setup: BoardSetup, name: str | None) -> BoardSetup:
    """Return `setup` with the front end's polarity, and its carrier unless `setup` has one."""
    if name is not None:
        front_ends.check_name(name)
    module = modules.find(name)
    if module is None or setup.loopback:
        return setup
    carrier_hz = (module.carrier_hz or None) if setup.carrier is None else setup.carrier
    return replace(setup, carrier=carrier_hz, invert_rx=setup.invert_rx or module.active_low)


def default_rate_hz(setup: BoardSetup, name: str | None, *, emulated: bool) -> float:
    """Return the slot rate to aim for with the front end `name` when the user gives none.

    An emulated analogue circuit keeps the model's default, so that the two can be compared.
    """
    rate_hz = DEFAULT_SLOT_RATE_HZ
    if name is not None and not setup.loopback and (modules.find(name) or not emulated):
        rate_hz = front_ends.slot_rate_hz(name)
    if setup.carrier:
        rate_hz = min(rate_hz, max(MIN_SLOT_RATE_HZ, setup.carrier / _USUAL_CARRIER_PERIODS))
    return rate_hz


@dataclass(frozen=True)
class Ceiling:
    """The highest slot rate at which a plan works, and what bounds it."""

    rate_hz: float
    cause: str
    bound_hz: float = 0.0
    """The exact limit, which `rate_hz` rounds down to a rate that the boards can make."""

    def admits(self, rate_hz: float) -> bool:
        """Return True if `rate_hz` is within the limit, or was so on release 0.1.0.

        That release rounded rates to a 125 MHz clock, which could bring one under the limit.
        """
        if rate_hz <= FIRST_RELEASE_CLOCK_HZ / Limit.MIN_SLOT_CYCLES:
            rounded = SlotClock.nearest(rate_hz, clocks_hz=[FIRST_RELEASE_CLOCK_HZ])
            rate_hz = min(rate_hz, rounded.rate_hz)
        return bool(self.rate_hz) and rate_hz <= self.bound_hz


@dataclass
class Link:
    """A sending and a receiving board, which may be the same one.

    Give a `RunPlan` its slot rate with `fit`, and then run it with `start`.
    """

    tx: Board
    rx: Board
    setup: BoardSetup
    channel: Channel
    warnings: list[str] = field(default_factory=list)
    calibration: dict[str, Any] | None = None
    """The values that `setup` took from a saved calibration, and their origin."""
    usb: UsbBudget = field(default_factory=UsbBudget)
    front_end: str | None = None
    """The front end's name, as the channel options or an emulator's URL give it."""
    late_start_s: float = 0.0
    """How long after the receiver a probe's sender may start; probes raise it for slow ports."""

    @property
    def module(self) -> modules.Module | None:
        """The front end, if it is a ready-made one and the light goes through it."""
        return None if self.setup.loopback else modules.find(self.front_end)

    @property
    def logic_only(self) -> bool:
        """True if the receiver has only a logic output, so the threshold and the ADC are unused."""
        return bool(self.module or self.setup.carrier)

    @property
    def default_rate_hz(self) -> float:
        """The slot rate to aim for when none is given."""
        port = self.rx.connection.name
        # A beacon's image is made for a real board, so its rate is a real board's.
        beacon = is_emulator(port) and "facing" in url_settings(port)
        emulated = self.source != "board" and not beacon
        return default_rate_hz(self.setup, self.front_end, emulated=emulated)

    @property
    def conditions(self) -> calibration_store.Conditions:
        """The conditions under which a calibration must have been made to apply to this link."""
        port = self.rx.connection.name
        served = {"served_on": port} if self.rx.backend.emulated else {}
        emulated = url_settings(port) if is_emulator(port) else served
        nameless = {} if real_id(self.rx.identity.board_id) else {calibration_store.ON_PORT: port}
        module = {"front_end": self.module.name} if self.module else {}
        return calibration_store.conditions_of(self.setup, emulated) | nameless | module

    @property
    def boards(self) -> list[Board]:
        """The sender, followed by the receiver if that is a second board."""
        return list(dict.fromkeys((self.tx, self.rx)))

    @property
    def source(self) -> str:
        """The `source` of this link's results: `board` or `emulator`."""
        return "emulator" if any(board.backend.emulated for board in self.boards) else "board"

    @property
    def allowances(self) -> Allowances:
        """The waiting times and trial lengths for this link, whose boards are of one kind."""
        return self.rx.allowances

    @property
    def fastest_hz(self) -> float:
        """The highest slot rate that the boards' clocks and firmware allow."""
        identities = [board.identity for board in self.boards]
        by_clock = min(it.clock_hz for it in identities) / Limit.MIN_SLOT_CYCLES
        return min(by_clock, *(it.max_slot_rate_hz or math.inf for it in identities))

    def slot_clock(self, rate_hz: float, *, at_most: bool = False) -> SlotClock:
        """Return the nearest rate that both boards reach, with the receiver's dividers."""
        clocks_hz = [self.rx.identity.clock_hz, self.tx.identity.clock_hz]
        if self.module and rate_hz > (self.setup.carrier or math.inf):
            raise self.module.too_fast(rate_hz)
        if carrier_hz := self.setup.carrier:
            return SlotClock.with_carrier(carrier_hz, rate_hz, at_most=at_most, clocks_hz=clocks_hz)
        return SlotClock.nearest(rate_hz, at_most=at_most, clocks_hz=clocks_hz)

    def sample_clock(self, mode: RxMode, rate_hz: float) -> SampleClock:
        """Return the nearest sample rate that the receiver reaches."""
        if mode != RxMode.LEVELS and self.module is not None:
            raise self.module.refuse("the ADC")
        return SampleClock.nearest(mode, rate_hz, self.rx.identity.clock_hz)

    def ceiling(self, plan: RunPlan, wanted_hz: float = math.inf) -> Ceiling:
        """Return the highest slot rate for `plan`, which is 0 if the plan cannot run here.

        This may time the USB ports, so no run may be under way. The timing is skipped if
        `wanted_hz` needs little throughput, and the answer then holds only up to that rate.
        """
        parts = [(self.tx, plan)]
        if self.tx is not self.rx:
            parts = [(self.tx, plan.sender), (self.rx, plan.receiver)]
        parts = [(board, part.for_board(board.identity)) for board, part in parts]
        limits = [(self.fastest_hz, "the board's clock")]
        if self.setup.carrier:
            limits.append((self.setup.carrier, "the carrier"))
        if self.module is not None:
            limits.append((self.module.highest_slot_rate_hz, f"the {self.module.name} module"))
        if plan.sample_clock is not None and plan.receive != RxMode.LEVELS:
            ratio = plan.sample_clock.rate_hz / plan.clock.rate_hz
            limits.append((MAX_ADC_RATE_HZ / ratio, "the ADC"))
        for board, part in parts:
            baud = board.baud if board.identity.transport == "uart" else None
            try:
                if part.send is not None or part.receive != RxMode.OFF:
                    limits.append(abilities.highest_rate(board.identity, part, baud))
            except TooLargeError as error:
                return Ceiling(0.0, str(error))
        if not min(limits)[0]:
            return Ceiling(*min(limits))
        demands = {board: part.demand for board, part in parts}
        rate_hz, cause = min(limits + self.usb.limits(demands, min(wanted_hz, min(limits)[0])))
        if rate_hz < MIN_SLOT_RATE_HZ:
            return Ceiling(0.0, cause)
        return Ceiling(self.slot_clock(rate_hz, at_most=True).rate_hz, cause, rate_hz)

    def fit(self, plans: dict[str, RunPlan], slot_rate_hz: float | None) -> tuple[str, RunPlan]:
        """Return the name and plan of the first of `plans` that keeps up, with its clock set.

        `plans` maps each place of decoding to its plan. A `slot_rate_hz` of None means the default
        rate, or the highest that works if that is lower. Infinity means the highest that works.
        """
        wanted_hz = slot_rate_hz or self.default_rate_hz
        ceilings = {name: self.ceiling(plan, wanted_hz) for name, plan in plans.items()}
        fastest = max(ceilings, key=lambda name: ceilings[name].rate_hz)
        best = ceilings[fastest]
        if not best.rate_hz:
            on_host = self.ceiling(replace(plans[fastest], receive=RxMode.SLOTS)).rate_hz
            what = "take this scheme" if can(self.rx.identity, plans[fastest].receive) else "work"
            raise InputError(
                f"{option('decode', fastest)} cannot {what}: {best.cause}; "
                f"{option('decode', 'host')} can, "
                f"at up to {format_si(on_host, 'slot/s')}"
            )
        if slot_rate_hz is None or slot_rate_hz == math.inf:
            slot_rate_hz = min(best.rate_hz, wanted_hz)
        clock = self.slot_clock(slot_rate_hz)
        for name, plan in plans.items():
            if clock.rate_hz <= ceilings[name].rate_hz:
                return name, replace(plan, clock=clock)
            if ceilings[name].admits(slot_rate_hz):
                return name, replace(plan, clock=self.slot_clock(ceilings[name].rate_hz))
        remedy = f"which {option('slot_rate_hz', math.inf, typed='max')} gives"
        if plans[fastest].is_one_end:
            remedy = "so give both ends that, or less"
        raise InputError(
            f"{option('slot_rate_hz', clock.rate_hz, typed=format_si(clock.rate_hz, 'slot/s'))} is "
            f"beyond {best.cause} for this scheme with {option('decode', fastest)}; the highest "
            f"rate that works is {format_si(best.rate_hz, 'slot/s')}, {remedy}"
        )

    def start(self, plan: RunPlan, setup: BoardSetup | None = None) -> Session:
        """Check `plan`, and return a session that `with` starts.

        `setup` replaces the link's own setup for this session.
        """
        abilities.require(self.tx.identity, self.rx.identity, plan)
        scheme = plan.scheme
        if plan.send is not None and plan.clock.carrier_periods:
            self._check_carrier(plan)
        if scheme is not None:
            require_marker(scheme)
            if self.module is not None:
                self.warnings += filter(None, [self.module.caveat(plan.clock.rate_hz)])
            if plan.send is not None and not self.setup.loopback:
                check_duty(scheme, plan.clock.rate_hz, self.front_end)
            own_light = self.tx is self.rx and plan.send is not None
            bridged = plan.clock.longest_dark_run
            if (
                plan.receive in _CLOCK_RECOVERY_MODES
                and not own_light
                and scheme.longest_dark_run > bridged
            ):
                self.warnings.append(
                    f"scheme {scheme.name!r} has dark runs of up to {scheme.longest_dark_run} "
                    f"slots, and clock recovery bridges {bridged} at {TOLERATED_PPM} ppm; "
                    "slots may slip if the crystals differ that much"
                )
        return Session(self.tx, self.rx, plan, setup or self.setup)

    def _check_carrier(self, plan: RunPlan) -> None:
        """Warn if a carrier is sent to a receiver that is known not to demodulate it."""
        flag = option("BoardSetup.carrier")
        known = self.setup.loopback or self.front_end or self.rx.connection.in_process
        if (
            plan.receive in _CLOCK_RECOVERY_MODES
            and known
            and not (self.module and self.module.carrier_hz)
        ):
            self.warnings.append(
                f"nothing on this link turns bursts back into pulses, so expect errors; leave out "
                f"{flag}, or use {option('Channel.front_end', 'ir')}"
            )


def require_one_board(role: str, rx_port: str | None) -> None:
    """Refuse a second board for a program that is only one end of the link."""
    if role != "both" and rx_port is not None:
        raise InputError(
            f"{option('role', role)} uses one board; "
            f"name it with {option('port')}, without {option('rx_port')}"
        )


def receiver_follows_theory(setup: BoardSetup, channel: Channel, *, soft: bool) -> bool:
    """Return whether theory describes our firmware's receiver, with this setup on this channel.

    Every setting but the pins must have its default. Soft timing recovery also fits its dark level
    to the light, which fades mislead.
    """
    pins: dict[str, Any] = setup.pins
    return setup == BoardSetup(**pins) and not (soft and channel.fade_variance)


def require_marker(scheme: Scheme) -> None:
    """Refuse a scheme with ideal sync, which no board can run."""
    if scheme.sync_kind == "none":
        raise InputError(
            f'scheme {scheme.name!r} has sync.kind "none", which only `ppmlink simulate` can run; '
            "give it a marker"
        )
