"""The slot rates and sample rates that a board can reach, and how its clock recovery is tuned."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ppmlink.device.protocol import Limit, RxMode
from ppmlink.errors import InputError, option
from ppmlink.units import format_si

MIN_SLOT_RATE_HZ = 1e3
MAX_SLOT_RATE_HZ = Limit.CLOCK_HZ / Limit.MIN_SLOT_CYCLES
MAX_ADC_RATE_HZ = Limit.ADC_CLOCK_HZ / Limit.ADC_CONVERSION_CYCLES
TOLERATED_PPM = 500
MIN_CARRIER_HZ, MAX_CARRIER_HZ = 10e3, 1e6
FIRST_RELEASE_CLOCK_HZ = 125_000_000
"""The clock of release 0.1.0. Users' scripts hold rates chosen for it, which must stay valid."""

# Fewer PIO cycles to a slot would make the recovered clock's steps coarse.
_FEWEST_FINE_CYCLES = 20
# A carrier may be off by this share; a receiver module's filter passes 5% either way.
_CARRIER_TOLERANCE = 0.015
# The receiver's PIO program needs this many cycles after a sample, besides its step.
_PROGRAM_CYCLES = 3
_RATE_TOLERANCE = 50e-6  # Two boards' rates may differ by as much as their crystals do.


@dataclass(frozen=True)
class SlotClock:
    """A slot rate that a board can make exactly.

    A slot lasts `slot_cycles` PIO cycles, each of `divider` system cycles. Both are whole numbers,
    so no edge jitters.
    """

    slot_cycles: int
    divider: int
    clock_hz: int = Limit.CLOCK_HZ
    carrier_periods: int = 0
    """The number of carrier periods in a slot; 0 without a carrier."""

    @classmethod
    def nearest(
        cls, rate_hz: float, *, at_most: bool = False, clocks_hz: Sequence[int] = (Limit.CLOCK_HZ,)
    ) -> "SlotClock":
        """Return the clock nearest to `rate_hz`, or with `at_most` the fastest not above it.

        Boards with each of the system clocks `clocks_hz` can reach the rate. The dividers are for
        the first of them.
        """
        clock_hz, fastest_hz = clocks_hz[0], min(clocks_hz) / Limit.MIN_SLOT_CYCLES
        if not MIN_SLOT_RATE_HZ <= rate_hz <= fastest_hz * 1.001:
            raise InputError(
                f"{option('slot_rate_hz', rate_hz)} is out of range; give "
                f"{MIN_SLOT_RATE_HZ / 1e3:g}k to {fastest_hz / 1e6:g}M, or max"
            )
        slower = math.ceil(clock_hz / rate_hz * (1 - 1e-9))
        periods = heapq.merge(
            range(slower, Limit.MAX_DIVIDER * Limit.MIN_SLOT_CYCLES),
            range(0 if at_most else slower - 1, 0, -1),
            key=lambda period: abs(clock_hz / period - rate_hz),
        )
        for period in periods:
            clock = cls._of_period(period, clock_hz)
            fine = clock and (clock.divider == 1 or clock.slot_cycles >= _FEWEST_FINE_CYCLES)
            if clock and fine and all(map(clock.on, clocks_hz)):
                return clock
        raise InputError("these boards' clocks have no slot rate in common; use two of one kind")

    @classmethod
    def with_carrier(
        cls, carrier_hz: float, rate_hz: float, *, at_most: bool, clocks_hz: Sequence[int]
    ) -> "SlotClock":
        """Do as `nearest`, among the rates whose slots hold whole periods of about `carrier_hz`."""
        if not MIN_SLOT_RATE_HZ * (1 - _CARRIER_TOLERANCE) <= rate_hz <= carrier_hz * 1.05:
            raise InputError(
                f"{option('slot_rate_hz', rate_hz)} is out of range with "
                f"{option('BoardSetup.carrier', carrier_hz)}; "
                f"give {MIN_SLOT_RATE_HZ / 1e3:g}k to {carrier_hz / 1e3:g}k"
            )
        clock_hz, steps = clocks_hz[0], Limit.CARRIER_STEPS
        exact = clock_hz / steps / carrier_hz
        slack = max(0.5, exact * _CARRIER_TOLERANCE)
        found = []
        for divider in range(math.ceil(exact - slack), math.floor(exact + slack) + 1):
            wanted = round(clock_hz / steps / divider / rate_hz)
            # One of any four consecutive counts makes a slot a multiple of 32 system cycles, which
            # gives clock recovery fine enough steps.
            for periods in range(max(1, wanted - 4), wanted + 5):
                plain = cls._of_period(steps * divider * periods, clock_hz)
                if plain is None or plain.slot_cycles < _FEWEST_FINE_CYCLES:
                    continue
                clock = replace(plain, carrier_periods=periods)
                too_fast = at_most and clock.rate_hz > rate_hz * (1 + 1e-9)
                if not too_fast and all(map(clock.on, clocks_hz)):
                    found.append(clock)
        if not found:
            raise InputError("these boards' clocks have no carrier in common; use two of one kind")
        return min(
            found,
            key=lambda one: (
                abs(one.rate_hz / rate_hz - 1) + abs(one.carrier_hz / carrier_hz - 1) / 10
            ),
        )

    @classmethod
    def _of_period(cls, period: int, clock_hz: int) -> "SlotClock | None":
        """Factor `period` system cycles into the most PIO cycles a slot, or return None."""
        choices = range(min(period, Limit.MAX_SLOT_CYCLES), Limit.MIN_SLOT_CYCLES - 1, -1)
        return next((cls(n, period // n, clock_hz) for n in choices if period % n == 0), None)

    def on(self, clock_hz: int) -> "SlotClock | None":
        """Return the same rate for another system clock, or None if that cannot reach it."""
        if clock_hz == self.clock_hz:
            return self
        period = clock_hz / self.rate_hz
        matches = abs(round(period) / period - 1) <= _RATE_TOLERANCE
        if not matches or round(period) % (Limit.CARRIER_STEPS * self.carrier_periods or 1):
            return None
        clock = self._of_period(round(period), clock_hz)
        return clock and replace(clock, carrier_periods=self.carrier_periods)

    @property
    def period_cycles(self) -> int:
        """The number of system cycles in a slot."""
        return self.slot_cycles * self.divider

    @property
    def rate_hz(self) -> float:
        """The number of slots per second."""
        return self.clock_hz / self.period_cycles

    @property
    def carrier_hz(self) -> float:
        """The frequency of a burst; 0 without a carrier."""
        return self.carrier_periods * self.rate_hz

    @property
    def longest_dark_run(self) -> int:
        """The most slots between rising edges at which clock recovery tracks `TOLERATED_PPM`."""
        return int(self._largest_step / self.slot_cycles / (TOLERATED_PPM * 1e-6))

    @property
    def _largest_step(self) -> int:
        return min(Limit.MAX_STEP_CYCLES, self.slot_cycles // 8)

    def step_cycles(self, dark_run_slots: int) -> int:
        """Return the least correction per rising edge that cancels the drift of a dark run."""
        drift_cycles = dark_run_slots * TOLERATED_PPM * 1e-6 * self.slot_cycles
        return min(max(1, math.ceil(drift_cycles)), self._largest_step)

    def phase_cycles(self, phase: float, step_cycles: int) -> int:
        """Return the reachable sampling point nearest to `phase` slots, in PIO cycles."""
        earliest = max(1, self.slot_cycles - Limit.MAX_PHASE_CYCLES)
        latest = min(Limit.MAX_PHASE_CYCLES, self.slot_cycles - step_cycles - _PROGRAM_CYCLES)
        return min(max(math.floor(phase * self.slot_cycles + 0.5), earliest), latest)


@dataclass(frozen=True)
class SampleClock:
    """The rate of oversampled comparator levels, or of the ADC."""

    mode: RxMode
    divider: int
    clock_hz: int = Limit.CLOCK_HZ
    """The receiving board's system clock."""

    @classmethod
    def nearest(cls, mode: RxMode, rate_hz: float, clock_hz: int = Limit.CLOCK_HZ) -> "SampleClock":
        """Return the reachable sample clock nearest to `rate_hz`."""
        least = Limit.MIN_LEVEL_CYCLES if mode == RxMode.LEVELS else Limit.ADC_CONVERSION_CYCLES
        slowest = cls(mode, Limit.MAX_DIVIDER, min(clock_hz, FIRST_RELEASE_CLOCK_HZ)).rate_hz
        fastest = cls(mode, least, clock_hz).rate_hz
        if not slowest <= rate_hz <= fastest:
            raise InputError(
                f"a sample rate of {format_si(rate_hz, 'S/s')} is out of range; "
                f"give {format_si(slowest, 'S/s')} to {format_si(fastest, 'S/s')}"
            )
        divider = cls(mode, 1, clock_hz).rate_hz / rate_hz
        step = 1 if round(divider) <= Limit.MAX_DIVIDER else 2
        return cls(mode, step * round(divider / step), clock_hz)

    @property
    def rate_hz(self) -> float:
        """The number of samples per second."""
        return (self.clock_hz if self.mode == RxMode.LEVELS else Limit.ADC_CLOCK_HZ) / self.divider
