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
from ppmlink.emulator.chip.pio_shortcut import SUBCYCLE_BITS, SYNCHRONIZER_CYCLES, Edges, Shortcut
from ppmlink.emulator.chip.timebase import Timebase

# Entering and leaving the shortcut takes as long as rp2040py needs for about this many PIO cycles.
_LEAST_SHORTCUT_CYCLES = 40
_HIGH = GPIOPinState.HIGH
_write_pins = RPPIO.pin_values_changed


class Pins:
    """The PIO's two connections to the light path: the detector's input and the LED's output."""

    def __init__(self, mcu: Any, pio: Pio, timebase: Timebase) -> None:
        self._gpio, self._held, self._pio, self._timebase = mcu.gpio, mcu.dma.held, pio, timebase
        self.input_pin, self.slot_pin = 0, 0
        self.input_edges: Edges = deque()
        self.on_slot: Callable[[float, bool], None] = lambda time_ns, high: None
        """Called at each write to `slot_pin`, since two equal slots have no edge between them."""
        self._echo_edges: Edges = deque()
        self._shortcut: Shortcut | None = None
        self._shortcut_from = math.inf
        """The shortest run, in subcycles, for which the shortcut is worth taking."""
        vars(pio)["pin_values_changed"] = self._written

    def run(self, cycle: int) -> int:
        """Run until `cycle` or a DMA request, and return the cycle reached."""
        pio, held, edges, limit = self._pio, self._held, self.input_edges, cycle << SUBCYCLE_BITS
        if not (edges or held or self._echo_edges) and pio.next_due_fp > limit:
            pio.cycle_fp = limit
            return cycle
        advance, timebase, pin = pio.advance, self._timebase, self._gpio[self.input_pin]
        if pio.echo_pin is not None:
            while edges and timebase.cycle(edges[0][0]) <= cycle:
                pin.set_input_value(edges.popleft()[1])
            edges, pin = self._echo_edges, self._gpio[pio.echo_pin]
        if pio.reconfigured:
            self._prepare_shortcut()
        if limit - pio.next_due_fp > self._shortcut_from and self._shortcut and not held:
            self._shortcut.run(limit, edges, self.on_slot)
        per_ns, lag = timebase.cycles_per_ns, timebase.first_cycle + SYNCHRONIZER_CYCLES
        while not held:
            due = pio.next_due_fp
            if edges:
                edge = math.ceil(edges[0][0] * per_ns + lag) << SUBCYCLE_BITS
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
        return int(pio.cycle_fp) >> SUBCYCLE_BITS

    def _prepare_shortcut(self) -> None:
        """Decode the PIO's programs again, after one of its settings has changed."""
        pio, gpio = self._pio, self._gpio
        shortcut = Shortcut(pio, self._timebase, gpio[self.slot_pin], gpio[self.input_pin])
        self._shortcut, pio.reconfigured = shortcut if shortcut.applies else None, False
        dividers = [machine.div_fp for machine in pio.machines if machine.enabled]
        self._shortcut_from = _LEAST_SHORTCUT_CYCLES * max(dividers, default=math.inf)

    def _written(self, value: int, number: int, count: int) -> None:
        """Report a write to a pin, with its time. This replaces rp2040py's own handler."""
        pio, timebase = self._pio, self._timebase
        _write_pins(pio, value, number, count)
        time_ns = timebase.origin_ns + (pio.cycle_fp >> SUBCYCLE_BITS) * timebase.cycle_ns
        high = self._gpio[number].value is _HIGH
        if number == self.slot_pin:
            self.on_slot(time_ns, high)
        if number == pio.echo_pin:  # A pad reads back what it drives; rp2040py's does not.
            self._echo_edges.append((time_ns, high))
