"""Stepping the PIO in time with the edges at its input, and reporting the slots that it sends.

This is the emulator's innermost loop, which is why it keeps so much in local names.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from rp2040py.gpio_pin import GPIOPinState
from rp2040py.peripherals.pio import RPPIO

from ppmlink.emulator.chip.adapted import Pio
from ppmlink.emulator.chip.timebase import Timebase

_SUBCYCLE_BITS = 8  # rp2040py counts PIO time in 256ths of a cycle
_SYNCHRONIZER_CYCLES = 2
_HIGH = GPIOPinState.HIGH
_write_pins = RPPIO.pin_values_changed

Edges = deque[tuple[float, bool]]
"""Edges in time order, each as its time in nanoseconds and the level after it."""


class Pins:
    """The PIO's two connections to the light path: the detector's input and the LED's output."""

    def __init__(self, mcu: Any, pio: Pio, timebase: Timebase) -> None:
        self._gpio, self._held, self._pio, self._timebase = mcu.gpio, mcu.dma.held, pio, timebase
        self.input_pin, self.slot_pin = 0, 0
        self.input_edges: Edges = deque()
        self.on_slot: Callable[[float, bool], None] = lambda time_ns, high: None
        """Called at each write to `slot_pin`, since two equal slots have no edge between them."""
        self._echo_edges: Edges = deque()
        vars(pio)["pin_values_changed"] = self._written

    def run(self, cycle: int) -> int:
        """Run until `cycle` or a DMA request, and return the cycle reached."""
        pio, held, advance, timebase = self._pio, self._held, self._pio.advance, self._timebase
        edges, pin = self.input_edges, self._gpio[self.input_pin]
        if pio.echo_pin is not None:
            while edges and timebase.cycle(edges[0][0]) <= cycle:
                pin.set_input_value(edges.popleft()[1])
            edges, pin = self._echo_edges, self._gpio[pio.echo_pin]
        limit, ceil = cycle << _SUBCYCLE_BITS, math.ceil
        per_ns, lag = timebase.cycles_per_ns, timebase.first_cycle + _SYNCHRONIZER_CYCLES
        while not held:
            due = pio.next_due_fp
            if edges:
                edge = ceil(edges[0][0] * per_ns + lag) << _SUBCYCLE_BITS
                if edge <= due and edge <= limit:
                    if edge > pio.cycle_fp:
                        pio.cycle_fp = edge
                    pin.set_input_value(edges.popleft()[1])
                    continue
            if due > limit:
                pio.cycle_fp = limit
                return cycle
            pio.cycle_fp = due
            advance(0)
        return int(pio.cycle_fp) >> _SUBCYCLE_BITS

    def _written(self, value: int, number: int, count: int) -> None:
        """Report a write to a pin, with its time. This replaces rp2040py's own handler."""
        pio, timebase = self._pio, self._timebase
        _write_pins(pio, value, number, count)
        time_ns = timebase.origin_ns + (pio.cycle_fp >> _SUBCYCLE_BITS) * timebase.cycle_ns
        high = self._gpio[number].value is _HIGH
        if number == self.slot_pin:
            self.on_slot(time_ns, high)
        if number == pio.echo_pin:  # A pad reads back what it drives; rp2040py's does not.
            self._echo_edges.append((time_ns, high))
