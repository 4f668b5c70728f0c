"""What the boards of a link are to do in one run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ppmlink.arrays import Integers
from ppmlink.device import capacity
from ppmlink.device.identity import Identity, can
from ppmlink.device.protocol import Flag, Inject, Limit, RxMode, TxMode
from ppmlink.device.setup import DEFAULT_SAMPLE_PHASE, BoardSetup
from ppmlink.device.tables import BoardTables, board_tables, raw_tables
from ppmlink.device.timing import SampleClock, SlotClock
from ppmlink.modem.pattern import DEFAULT_ORDER
from ppmlink.modem.scheme import Scheme
from ppmlink.units import DEFAULT_SLOT_RATE_HZ, whole_numbers

_DECODING = (RxMode.FRAMES, RxMode.COUNTERS)
# A board sends a status about every `_STATUS_SLOTS` slots, within the range of `_STATUS_MS`.
_STATUS_SLOTS = 5000
_STATUS_MS, _UART_STATUS_MS = (5, 50), 200
_PROMPT_STATUS_SLOTS, _PROMPT_STATUS_MS = 2000, (2, 10)


@dataclass(frozen=True, kw_only=True)
class BoardPattern:
    """A PRBS test pattern. The board makes it, unless it is `streamed` from the host."""

    order: int = DEFAULT_ORDER
    state: int = 1
    streamed: bool = False


@whole_numbers
@dataclass(frozen=True, kw_only=True)
class Injection:
    """The faults that a sending board is told to add. `Faults.injection` makes one.

    Attributes:
        kind: What each fault is.
        count: How many there are.
        first: The frames sent before the first.
        every: The frames from one to the next.
        slot: The slot of the frame that `Inject.SLOT` inverts.
    """

    kind: Inject = Inject.NONE
    count: int = 0
    first: int = 0
    every: int = 1
    slot: int = 0


@dataclass(frozen=True, kw_only=True)
class RunPlan:
    """The settings of one run: what is sent, what is received, and at what rate.

    `send` is a test pattern, or an iterator over arrays of symbols of any length. An empty array
    means that nothing is ready yet, and the board fills the wait with dark frames. Without a
    `scheme` the arrays hold slots.
    """

    scheme: Scheme | None = None
    clock: SlotClock = SlotClock.nearest(DEFAULT_SLOT_RATE_HZ)  # noqa: RUF009 - it is immutable
    send: BoardPattern | Iterator[Integers] | None = None
    receive: RxMode = RxMode.OFF
    sample_clock: SampleClock | None = None
    """The sample rate of the LEVELS and ADC modes."""
    injection: Injection = Injection()
    prompt: bool = False
    """Ask for more frequent statuses. Received data waits for the next one, so it comes sooner."""
    # These are for COUNTERS mode.
    expect: BoardPattern | None = None
    frame_limit: int = 0
    lead_in_frames: int = 0
    keeps_sender_tables: bool = False
    """Whether a board that only decodes gets the tables of a run that also sends. It then needs no
    new upload after such a run."""
    wait_for_lock: bool = False
    # These are for `for_board` to set.
    table_bytes: int = Limit.TABLE_BYTES
    makes_patterns: bool = True

    @property
    def sender(self) -> "RunPlan":
        """The part of the plan for a board that only sends."""
        return replace(self, receive=RxMode.OFF)

    @property
    def receiver(self) -> "RunPlan":
        """The part of the plan for a board that only receives."""
        return replace(self, send=None, injection=Injection())

    def for_board(self, identity: Identity) -> "RunPlan":
        """Return the plan adapted to this board's table memory and its ability to make patterns."""
        patterns = can(identity, TxMode.PATTERN)
        return replace(self, table_bytes=identity.limits["table_bytes"], makes_patterns=patterns)

    def on(self, clock_hz: int) -> "RunPlan":
        """Return the plan with its dividers set for a system clock of `clock_hz`.

        `Link` chooses rates that both boards reach, so a failure here is a programming error.
        """
        levels = self.sample_clock if self.receive == RxMode.LEVELS else None
        # This board only samples, so it does not use the slot clock.
        if self.send is None and self.sample_clock is not None:
            clock: SlotClock | None = self.clock
        else:
            clock = self.clock.on(clock_hz)
        if clock is None or (levels is not None and levels.clock_hz != clock_hz):
            raise ValueError(f"a board at {clock_hz} Hz cannot reach this plan's rates")
        return replace(self, clock=clock)

    @property
    def decodes(self) -> bool:
        """Whether the receiving board decodes."""
        return self.receive in _DECODING

    @property
    def tables(self) -> BoardTables | None:
        """The lookup tables that one board needs for this plan, or None if it needs none."""
        send, decode = self.send is not None, self.decodes
        if not (send or decode):
            return None
        send |= self.keeps_sender_tables
        if self.scheme is None:
            return raw_tables()
        tables = board_tables(self.scheme, send=send, decode=decode)
        return tables if decode or len(tables.data) <= self.table_bytes else raw_tables()

    @property
    def tx_mode(self) -> TxMode:
        """How the board gets its symbols. The host streams a pattern that it cannot make."""
        if self.send is None or self.tables is None:
            return TxMode.OFF
        made = isinstance(self.send, BoardPattern) and not (self.send.streamed or self.tables.raw)
        return TxMode.PATTERN if made and self.makes_patterns else TxMode.STREAM

    @property
    def demand(self) -> capacity.Demand:
        """The cost of each slot to one board that runs the whole plan."""
        tables, demand = self.tables, capacity.Demand()
        if tables is not None and self.send is not None:
            demand += capacity.sending(tables, self.tx_mode)
        if tables is not None and self.decodes:
            return demand + capacity.decoding(tables, self.receive)
        if self.receive == RxMode.OFF:
            return demand
        ratio = self.sample_clock.rate_hz / self.clock.rate_hz if self.sample_clock else 1.0
        return demand + capacity.sampling(self.receive, ratio)

    @property
    def is_one_end(self) -> bool:
        """True if the plan only sends, or only receives."""
        return self.send is None or self.receive == RxMode.OFF

    def start_fields(self, setup: BoardSetup, *, over_uart: bool) -> dict[str, Any]:
        """Return the fields of the START message for one board that runs the whole plan."""
        # A board that receives its own light has no clock drift to correct.
        dark_run = self.scheme.longest_dark_run if self.scheme and self.send is None else 0
        step = self.clock.step_cycles(dark_run)
        pattern = (
            self.send if isinstance(self.send, BoardPattern) else self.expect or BoardPattern()
        )
        slots = _PROMPT_STATUS_SLOTS if self.prompt else _STATUS_SLOTS
        least_ms, most_ms = _PROMPT_STATUS_MS if self.prompt else _STATUS_MS
        status_ms = min(max(round(1000 * slots / self.clock.rate_hz), least_ms), most_ms)
        return {
            "tx_mode": self.tx_mode,
            "rx_mode": self.receive,
            "slot_cycles": self.clock.slot_cycles,
            "divider": self.clock.divider,
            "step_cycles": step,
            "carrier_periods": self.clock.carrier_periods,
            "phase_cycles": self.clock.phase_cycles(
                setup.sample_phase or DEFAULT_SAMPLE_PHASE, step
            ),
            "sample_divider": self.sample_clock.divider if self.sample_clock else 0,
            "prbs_order": pattern.order,
            "prbs_state": pattern.state,
            # The field has 64 bits, and no run lasts this long.
            "frame_limit": min(self.frame_limit, 2**63),
            "lead_in_frames": self.lead_in_frames,
            "inject": self.injection.kind,
            "inject_count": self.injection.count,
            "inject_first": self.injection.first,
            "inject_every": self.injection.every,
            "inject_slot": self.injection.slot,
            "status_ms": _UART_STATUS_MS if over_uart else status_ms,
            "flags": setup.flags | Flag.WAIT_FOR_LOCK * self.wait_for_lock,
            "led_pin": setup.led_pin,
            "rx_pin": setup.rx_pin,
            "adc_pin": setup.adc_pin,
            "reserved": bytes(5),
        }
