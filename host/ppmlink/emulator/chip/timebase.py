"""Converts between a chip's cycles and its nanoseconds, at whatever clk_sys is at present."""

import math

_ROUNDING_CYCLES = 1e-3  # A time that is a whole cycle must not be taken for the next one.


class Timebase:
    """The conversion between cycles and nanoseconds, which both count from power-on.

    It holds only for times since the latest change of frequency.
    """

    def __init__(self, hz: float) -> None:
        self.origin_ns = self.cycle_ns = 0.0
        self.change(0, hz)

    def change(self, cycle: int, hz: float) -> None:
        """Set the clock's frequency from `cycle` on."""
        now_ns = self.ns(cycle)
        self.cycle_ns, self.cycles_per_ns = 1e9 / hz, hz / 1e9
        self.origin_ns = now_ns - cycle * self.cycle_ns
        self.first_cycle = -self.origin_ns * self.cycles_per_ns - _ROUNDING_CYCLES

    def ns(self, cycle: int) -> float:
        """Return the time at which a cycle begins."""
        return self.origin_ns + cycle * self.cycle_ns

    def cycle(self, time_ns: float) -> int:
        """Return the first cycle that begins at this time or later."""
        return math.ceil(time_ns * self.cycles_per_ns + self.first_cycle)
